"""Whether a model's kernel and its tables tell the same story. Solvers and scores take the tables at their word."""

import numpy as np

from stockgym.errors import InputError
from stockgym.exact.observed import transition_matrix
from stockgym.exact.problem import is_built_in
from stockgym.models import Model
from stockgym.models.tabular import Tabular
from stockgym.policy import Policy

EPISODES, PERIODS = 32, 12


def check_law(model: Model, policy: Policy | None = None) -> None:
    """An error unless a user's model follows the law that the solvers read."""
    if policy is None and isinstance(model, Tabular) and not is_built_in(model):
        check_agreement(model)


def check_agreement(model: Tabular) -> None:
    """An error unless each step of some random episodes has the tables' mean reward and law of the next state."""
    tables, rng = model.tables, np.random.default_rng(0)
    state, size, laws = model.begin(EPISODES, rng), len(tables.prior), transition_matrix(tables)
    for period in range(1, min(model.horizon or PERIODS, PERIODS) + 1):
        actions = rng.integers(model.choices, size=(EPISODES, *model.choices.shape))
        (stock, hidden, _), level = model.locate(state), model.levels(state, actions)
        law, mean = laws[level * size + hidden].toarray(), tables.entry[stock, level] + tables.reward[level, hidden]
        if period == model.horizon:
            mean = mean + tables.discount * law @ tables.final.repeat(size)
        rows, shocks, chances = model.branches(state, actions)
        after, rewards = model.step(state[rows], actions[rows], shocks)
        reached = np.zeros_like(law)
        np.add.at(reached, (rows, np.dot([size, 1], model.locate(after)[:2])), chances)
        earned = np.bincount(rows, chances * rewards)
        for what, wrong in (
            ("reward", ~np.isclose(earned, mean)),
            ("next state", abs(reached - law).sum(axis=1) > 1e-6),
        ):
            if wrong.any():
                where = f"action {actions[wrong.argmax()]} in the state {state[wrong.argmax()].tolist()}"
                raise InputError(f"in {model.name}, tables and advance disagree about the {what} of {where}")
        state = model.step(state, actions, model.draw(state, actions, rng))[0]
