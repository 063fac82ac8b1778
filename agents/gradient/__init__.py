"""The `gradient` agent, which differentiates the cost through the simulator. Importing this loads no torch.

options.py     its options, and what it asks of a family
relaxation.py  a model's own transition, run on torch with its whole numbers relaxed
actor.py       what a network must provide, and one for any model
tree.py        the network for a tree of stock points, which all points share
learner.py     the training loop
"""
