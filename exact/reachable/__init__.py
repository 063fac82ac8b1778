"""Dynamic programming for a `Simulator`, on the states that can be reached from its start.

index.py      a hash table that numbers states
listing.py    the breadth-first search that lists them, with every action's reward and next states
iteration.py  the optimal values on such a table: discounted, by long-run average, or over a horizon
policies.py   a policy from a table of actions, and any policy's exact value
multichain.py bounds from the start, where the long-run average differs between states
optimum.py    the certificate
"""
