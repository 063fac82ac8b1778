"""The agent `rollout`. `learner.py` has the method; the other files say how a network meets each kind of model."""
