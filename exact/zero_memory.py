"""Zero-memory rules, which act on the latest reading alone (Ortiz 2008, sections 2.4 and 2.5).

With hidden state i and reading z, the rule delta is worth gamma(i, z), the solution of (Lemma 1)

    gamma(i, z) = reward(i, delta(z)) + discount * sum_j P(j | i, delta(z)) * sum_k P(k | j) * gamma(j, k).

The inner sum depends on j alone, so the linear system has one unknown for each hidden state.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.clock import now, spend
from stockgym.errors import InputError
from stockgym.exact.observed import solve_observed
from stockgym.exact.solution import ROUNDING
from stockgym.models import Model
from stockgym.models.tabular import Tabular, tabular
from stockgym.policy import Policy
from stockgym.scenarios import scenario

Verdict = Literal["help", "hurt", "make no difference", "help in some states and hurt in others"]

RESTARTS = 16
"""How many random rules the search starts from, besides the plain ones."""
CANDIDATES = 8
"""How many actions it evaluates for one reading in one pass."""
WORTHWHILE = 1e-9
"""The least gain that it goes on for, as a share of the largest value that a rule could have."""
SYSTEM_SECONDS, ENTRY_SECONDS = 3e-5, 3e-8
"""Nominal seconds to value some rules: in any case, and for each entry of their linear systems."""


@dataclass(frozen=True, eq=False)
class PowerSeries:
    """A rule's values as a function of the error rate epsilon (Proposition 1)."""

    terms: Floats
    """[power, hidden, reading]: alpha."""
    radius: float
    """The series converges for error rates below this. It is at least the thesis's (1 - discount) / (2 * discount)."""
    better_readings: Verdict
    """What they do while errors are rare, by the signs of the first-order term."""

    def at(self, error: float) -> Floats:
        """[hidden, reading]: the sum of the terms held."""
        return np.tensordot(float(error) ** np.arange(len(self.terms)), self.terms, 1)


class ZeroMemory:
    """The zero-memory rules of a model without a horizon. A rule is an action for each reading; values are profits."""

    def __init__(self, model: Model | str) -> None:
        self.model = tabular(scenario(model), "a zero-memory rule")
        self.tables = self.model.tables
        if self.tables.readings is None or self.model.horizon:
            raise InputError("zero-memory rules need a scenario with noisy counts and no horizon")
        self.readings, self.law = self.tables.readings, self.tables.readings.law
        self.hidden = np.arange(len(self.law))

    def values(self, rule: Any) -> Floats:
        """[hidden, reading]: gamma."""
        rule = self._checked(rule)
        return np.asarray(self._worth(self._before_reading(*self._chain(rule)))[rule].T)

    def value(self, rule: Any) -> float:
        """From the start, where the reading is true."""
        rule = self._checked(rule)
        return float(self._from_start(rule, self._before_reading(*self._chain(rule))))

    def visits(self, rule: Any) -> Floats:
        """[hidden, reading]: the expected discounted number."""
        rule, tables = self._checked(rule), self.tables
        system = np.eye(len(self.hidden)) - tables.discount * self._chain(rule)[1]
        later = np.linalg.solve(system.T, tables.discount * tables.prior @ tables.moves[rule, self.hidden])
        return np.asarray(later[:, None] * self.law + np.diag(tables.prior))

    def trusting_rule(self) -> Ints:
        """The completely observed optimum, applied to the reading: the thesis's COC*."""
        return np.asarray(solve_observed(self.tables).by_level[0].argmax(axis=0))

    def power_series(self, rule: Any, terms: int = 2) -> PowerSeries:
        rule, exact = self._checked(rule), np.eye(len(self.hidden))
        if not (isinstance(terms, int | np.integer) and 2 <= terms <= 1000):
            raise InputError(f"terms should be a whole number from 2 to 1000, not {terms!r}")
        moves, shift = self.tables.discount * self.tables.moves[rule], self.readings.mistakes - exact
        # From a reward that comes once on reaching each state, to the values with true readings from then on.
        carry = moves.transpose(1, 0, 2) @ np.linalg.inv(exact - moves[self.hidden, self.hidden])
        reward = self.tables.reward[rule].T
        series = [reward + carry @ reward.diagonal()]
        with np.errstate(over="ignore", invalid="ignore"):
            while len(series) < terms:
                series.append(carry @ (shift * series[-1]).sum(axis=1))
        growth = float(abs(np.linalg.eigvals(np.einsum("jz,jzk->jk", shift, carry))).max())
        noise = 100 * ROUNDING * abs(series[0]).max() / (1 - self.tables.discount)
        helps, hurts = (series[1] < -noise).any(), (series[1] > noise).any()
        verdicts: list[Verdict] = ["make no difference", "help", "hurt", "help in some states and hurt in others"]
        return PowerSeries(np.array(series), 1 / growth if growth else np.inf, verdicts[helps + 2 * hurts])

    def search(self, seconds: float = math.inf) -> Ints:
        """The best rule that a local search finds, from the rule for true readings, a constant and random ones.

        After `seconds` it returns the best so far.
        """
        deadline = now() + seconds
        actions, size = len(self.tables.reward), len(self.hidden)
        trusting = self.trusting_rule()
        constant = max((np.full(size, action) for action in range(actions)), key=self.value)
        drawn = np.random.default_rng(0).integers(actions, size=(RESTARTS, size))
        rules = [self._iterate(rule, deadline) for rule in (trusting, constant, *drawn)]
        best = sorted({rule.tobytes(): rule for rule in rules}.values(), key=self.value)[-4:]
        rule = max((self._polish(rule, deadline) for rule in best), key=self.value)
        # At a reading that never comes, the search leaves whatever it began with.
        return np.where(self.visits(rule).sum(axis=0) > ROUNDING, rule, trusting)

    def policy(self, rule: Any) -> Policy:
        return _RulePolicy(self.model, self._checked(rule))

    def _checked(self, rule: Any) -> Ints:
        return self.model.checked_actions(rule, len(self.hidden))

    def _chain(self, rule: Ints) -> tuple[Floats, Floats]:
        """The reward and the law of the next hidden state, from each hidden state before it is read."""
        moves = np.einsum("iz,zij->ij", self.law, self.tables.moves[rule])
        return (self.law * self.tables.reward[rule].T).sum(axis=1), moves

    def _before_reading(self, reward: Floats, moves: Floats) -> Floats:
        system = np.eye(len(self.hidden)) - self.tables.discount * moves
        spend(SYSTEM_SECONDS + ENTRY_SECONDS * system.size)
        return np.asarray(np.linalg.solve(system, reward[..., None])[..., 0], float)

    def _from_start(self, rules: Ints, later: Floats) -> Floats:
        """Like `_before_reading`, it takes one rule or a batch."""
        tables, hidden = self.tables, np.flatnonzero(self.tables.prior)
        first = rules[..., hidden], hidden
        worth = tables.reward[first] + tables.discount * (tables.moves[first] @ later[..., None])[..., 0]
        return np.asarray(worth @ tables.prior[hidden])

    def _worth(self, later: Floats) -> Floats:
        """[action, hidden]: of taking the action now, and following the rule after."""
        return self.tables.reward + self.tables.discount * self.tables.moves @ later

    def _promise(self, rule: Ints) -> Floats:
        """[reading, action]: the first-order effect on the value of using the action for that reading."""
        return np.asarray(self.visits(rule).T @ self._worth(self._before_reading(*self._chain(rule))).T)

    def _iterate(self, rule: Ints, deadline: float) -> Ints:
        """Change all readings at once, while that gains. Unlike with a seen state, it may not."""
        while now() < deadline:
            greedy = self._promise(rule).argmax(axis=1)
            if not self._gains(self.value(greedy), self.value(rule)):
                break
            rule = greedy
        return rule

    def _polish(self, rule: Ints, deadline: float) -> Ints:
        """Change one reading at a time, by exact values, until none gains."""
        tables, best, changed = self.tables, self.value(rule), True
        while changed:
            changed, (reward, moves) = False, self._chain(rule)
            for reading, actions in enumerate(np.argsort(-self._promise(rule), axis=1)[:, :CANDIDATES]):
                if now() >= deadline:
                    return rule
                share, old = self.law[:, reading], rule[reading]
                trials = np.where(self.hidden == reading, actions[:, None], rule)
                rewards = reward + share * (tables.reward[actions] - tables.reward[old])
                chains = moves + share[:, None] * (tables.moves[actions] - tables.moves[old])
                values = self._from_start(trials, self._before_reading(rewards, chains))
                if self._gains(values[pick := values.argmax()], best):
                    rule, reward, moves, best, changed = trials[pick], rewards[pick], chains[pick], values[pick], True
        return rule

    def _gains(self, new: float, old: float) -> bool:
        return bool(new - old > WORTHWHILE * abs(self.tables.reward).max() / (1 - self.tables.discount))


class _RulePolicy(Policy):
    observation = "raw"

    def __init__(self, model: Tabular, rule: Ints) -> None:
        self.model, self.rule = model.showing("raw"), rule
        self.observation_space = self.model.observation_space

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        return self.rule[self.model.read(observations).belief.argmax(axis=1)], None
