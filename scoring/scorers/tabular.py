"""Scores on a model with tables. The control variate is the completely observed optimum."""

from collections.abc import Iterator
from functools import partial
from typing import ClassVar

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.exact.greedy import VectorPolicy
from stockgym.exact.observed import ObservedValues, solve_observed
from stockgym.exact.reference import best_known, solved_reference
from stockgym.exact.simulation import discount_weights
from stockgym.exact.zero_memory import ZeroMemory
from stockgym.models.tabular import Tabular
from stockgym.policy import Policy
from stockgym.scoring.scorers.base import Exact, Regret, Scorer
from stockgym.scoring.scorers.chain import exact_loss, zero_memory_rule
from stockgym.scoring.scorers.own_values import Visits
from stockgym.simulation import Period

STANDARD_ERRORS = 4
"""A policy that does this much better on the true hidden state than on its posterior is taken to know more."""


class TabularScorer(Scorer):
    """Regret is averaged over the posterior of the hidden state, where the policy can know no more than that."""

    model: Tabular
    has_law: ClassVar[bool] = True

    def __init__(self, model: Tabular) -> None:
        super().__init__(model)
        tables = model.tables
        self.values = solve_observed(tables)
        self.start = self.values.start
        entry = tables.entry[np.isfinite(tables.entry)]
        self.largest_reward = float(abs(entry).max() + abs(tables.reward).max() + abs(tables.final).max())

    def gains(self, period: Period, sees_rewards: bool) -> Floats:
        stock, hidden, belief = self.model.locate(period.state)
        regret = self.values.regret(period.number, stock, self.model.levels(period.state, period.actions))
        if sees_rewards:
            return np.asarray(-regret[np.arange(len(regret)), hidden])
        return np.asarray(-np.einsum("nh,nh->n", belief, regret))

    def discounted_gains(self, periods: Iterator[Period], lengths: Ints, sees_rewards: bool) -> Floats:
        """Averaging over the posterior takes out much noise, and is biased if the policy knows better.

        So behind wrappers it is used only where rewards reveal nothing, and the run itself shows no such knowledge.
        The posterior of a user's model is never relied on, since nothing has checked it.
        """
        model = self.model
        if model.is_built_in and not sees_rewards:
            return super().discounted_gains(periods, lengths, sees_rewards)
        on_truth = _Tally(self.values, len(lengths))
        on_posterior = _Tally(self.values, len(lengths)) if model.is_built_in and not model.rewards_reveal else None
        for weights, period in zip(discount_weights(model, lengths), periods, strict=False):
            stock, hidden, belief = model.locate(period.state)
            level = model.levels(period.state, period.actions)
            is_true = np.arange(len(model.tables.prior)) == hidden[:, None]
            on_truth.add(period.number, stock, level, weights[:, None] * is_true)
            if on_posterior:
                on_posterior.add(period.number, stock, level, weights[:, None] * belief)
        if on_posterior is None:
            return on_truth.steadied()
        advantage = on_truth.gains - on_posterior.gains
        noise = STANDARD_ERRORS * advantage.std(ddof=1) / len(advantage) ** 0.5 if len(advantage) > 1 else 0
        knows_more = abs(advantage.mean()) > noise + 1e-9 * self.largest_reward
        return on_truth.steadied() if knows_more else on_posterior.steadied()

    def regret(self, sees_rewards: bool) -> Regret:
        """Against the values of the beliefs where a solver has them, and otherwise against the observed optimum."""
        model = self.model
        informed = sees_rewards and model.rewards_reveal
        if not model.shows_all and best_known(model.showing("belief")).value is None:
            best = solved_reference(model.showing("belief")).policy
            if isinstance(best, VectorPolicy):
                start = best.values(0, np.array([model.tables.start]), model.tables.prior[None])
                return Regret(float(start[0]), partial(_belief_regret, model, best, informed))
        return Regret(self.start, lambda period: -self.gains(period, informed))

    def can_be_exact(self) -> bool:
        return True

    def exact(self, policy: Policy) -> Exact | None:
        rule = zero_memory_rule(self.model, policy)
        if rule is not None:
            return self.discounted(ZeroMemory(self.model).value(rule))
        loss = exact_loss(self.model, policy, self.values)
        return None if loss is None else self.discounted(self.start - loss)


class _Tally:
    """The gains of a batch of episodes so far, under one way to spread each period over the hidden states."""

    def __init__(self, values: ObservedValues, episodes: int) -> None:
        self.values = values
        self.gains = np.zeros(episodes)
        self.visits = Visits(values, episodes) if Visits.fit(values, episodes) else None

    def add(self, period: int, stock: Ints, level: Ints, shares: Floats) -> None:
        self.gains -= (shares * self.values.regret(period, stock, level)).sum(axis=1)
        if self.visits:
            self.visits.add(stock, level, shares)

    def steadied(self) -> Floats:
        return self.visits.steadied(self.gains) if self.visits else self.gains


def _belief_regret(model: Tabular, best: VectorPolicy, informed: bool, period: Period) -> Floats:
    """W is a function of the belief. For an `informed` policy, the mean is taken given the true hidden state."""
    tables = model.tables
    outcomes = tables.outcomes
    stock, hidden, belief = model.locate(period.state)
    level = model.levels(period.state, period.actions)
    now = period.number if model.horizon else 0
    known = np.eye(len(tables.prior))[hidden] if informed else belief

    row, outcome = np.nonzero(level[:, None] == outcomes.level)
    moves = tables.moves[outcomes.move[outcome]]
    after = np.einsum("ni,nij->nj", belief[row], moves) * outcomes.likelihood[outcome]
    chance = np.einsum("ni,nij,nj->n", known[row], moves, outcomes.likelihood[outcome])
    if period.number + 1 == model.horizon:
        later = tables.final[outcomes.stock[outcome]]
    else:
        after /= after.sum(axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
        later = best.values(now + bool(model.horizon), outcomes.stock[outcome], after)

    earned = tables.entry[stock, level] + (known * tables.reward[level]).sum(axis=1)
    expected_later = np.bincount(row, chance * later, len(stock))
    return np.asarray(best.values(now, stock, belief) - earned - model.discount * expected_later)
