"""The value and gap of any policy. `stockgym.lab` exports the public names.

evaluation.py   `evaluate`: a value beside the optimum
states.py       `evaluate_states`
score.py        what it returns
matching.py     from a model or an environment, and an agent, to a player
mismatches.py   signs that an agent was trained on other observations
players.py      a policy playing on the model's kernel
wrapped/        a policy playing in copies of a user's environment
measuring.py    from a player to a value: exact where that is earned, and simulated otherwise
audit.py        asking a policy again, to see whether it is random or keeps state
witness.py      comparing its answers for an exact value with those that it gave in play
batches.py      batches that are dictionaries or tuples
scorers/        for each structure of model, its exact values and its control variate
regrets.py      what each decision loses against the optimum
losses.py       `loss_map`
recording.py    `RecordRegret`, whose accounts are in ledger.py
sb3.py          `GapCallback`
"""
