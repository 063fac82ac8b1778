"""Playing a policy in copies of a user's environment, so that the original is left as it was.

layers.py   the wrappers around the innermost environments, and which of them can matter to a value
cloning.py  independent copies of any object
copies.py   a copy that is ready to be played, behind one interface for the three kinds of environment
tape.py     the innermost episodes of a copy, which keep what really happened
player.py   many copies played side by side
clocks.py   noticing observations that count the steps
probe.py    wrappers without memory, asked about one observation at a time, for an exact value
"""
