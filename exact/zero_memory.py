"""Zero-memory rules, or memoryless policies, which act on the latest reading alone (Ortiz 2008, sections 2.4 and 2.5).

With hidden state i and reading z, the rule delta is worth gamma(i, z), the solution of (Lemma 1)

    gamma(i, z) = reward(i, delta(z)) + discount * sum_j P(j | i, delta(z)) * sum_k P(k | j) * gamma(j, k).

The inner sum, the *state value* of j before it is read, depends on j alone. So the linear system has one unknown for
each hidden state.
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

MAX_TERMS = 1000
RESTARTS = 16
"""How many random rules the search starts from, besides the plain ones."""
FINALISTS = 4
"""How many of the rules found it goes on to improve one reading at a time."""
CANDIDATES = 8
"""How many actions it evaluates for one reading in one pass."""
WORTHWHILE = 1e-9
"""The least gain that it goes on for, as a share of the largest value that a rule could have."""

# Nominal seconds to value some rules, for the work clock.
SYSTEM_SECONDS = 3e-5
ENTRY_SECONDS = 3e-8  # for each entry of their linear systems


@dataclass(frozen=True, eq=False)
class PowerSeries:
    """A rule's values as a function of the error rate epsilon (Proposition 1)."""

    terms: Floats
    """[power, hidden, reading]: the coefficients, which the thesis calls alpha."""
    radius: float
    """The series converges for error rates below this. It is at least the thesis's (1 - discount) / (2 * discount)."""
    better_readings: Verdict
    """What better readings do while errors are rare, by the signs of the first-order term."""

    def at(self, error: float) -> Floats:
        """[hidden, reading]: the sum of the terms held, at this error rate."""
        powers = float(error) ** np.arange(len(self.terms))
        return np.tensordot(powers, self.terms, 1)


class ZeroMemory:
    """The zero-memory rules of a model: their exact values, and a search for the best.

    A *rule* is an array with an action for each reading, such as an order for each stock count. Values are profits.

    Args:
        model: A model with noisy counts and no horizon, or the name of such a scenario.

    Example:
        >>> rules = ZeroMemory("counts")
        >>> round(rules.value(rules.trusting_rule()), 2)  # order as if the count were right
        35994.53
        >>> rules.values(rules.trusting_rule()).shape  # by true stock and count
        (21, 21)
    """

    def __init__(self, model: Model | str) -> None:
        self.model = tabular(scenario(model), "a zero-memory rule")
        self.tables = self.model.tables
        if self.tables.readings is None or self.model.horizon:
            raise InputError("zero-memory rules need a scenario with noisy counts and no horizon")
        self.readings = self.tables.readings
        self.law = self.readings.law
        self.hidden = np.arange(len(self.law))

    def values(self, rule: Any) -> Floats:
        """The value of `rule[reading]` from each [hidden, reading], which the thesis calls gamma."""
        rule = self._checked(rule)
        return np.asarray(self._q_values(rule)[rule].T)

    def value(self, rule: Any) -> float:
        """The value of `rule[reading]` from the start, where the reading is true."""
        rule = self._checked(rule)
        state_values = self._state_values(*self._chain(rule))
        return float(self._start_value(rule, state_values))

    def visits(self, rule: Any) -> Floats:
        """The expected discounted visits to each [hidden, reading], from the start and under `rule[reading]`."""
        rule = self._checked(rule)
        tables = self.tables
        _, chain = self._chain(rule)
        system = np.eye(len(self.hidden)) - tables.discount * chain
        second_period = tables.discount * tables.prior @ tables.moves[rule, self.hidden]
        later = np.linalg.solve(system.T, second_period)
        return np.asarray(later[:, None] * self.law + np.diag(tables.prior))

    def trusting_rule(self) -> Ints:
        """The rule that takes each reading for the truth: the completely observed optimum, the thesis's COC*."""
        return np.asarray(solve_observed(self.tables).by_level[0].argmax(axis=0))

    def power_series(self, rule: Any, terms: int = 2) -> PowerSeries:
        """Expand a rule's values as a power series in the error rate.

        Args:
            rule: [reading]: an action.
            terms: How many terms to find, from 2 to 1000. The first is the value with true readings.
        """
        rule = self._checked(rule)
        if not (isinstance(terms, int | np.integer) and 2 <= terms <= MAX_TERMS):
            raise InputError(f"terms should be a whole number from 2 to {MAX_TERMS}, not {terms!r}")
        identity = np.eye(len(self.hidden))
        shift = self.readings.mistakes - identity  # the derivative of the readings' law
        moves = self.tables.discount * self.tables.moves[rule]  # [reading, hidden, next hidden]
        # From a reward that comes once on reaching each state, to the values with true readings from then on.
        carry = moves.transpose(1, 0, 2) @ np.linalg.inv(identity - moves[self.hidden, self.hidden])

        reward = self.tables.reward[rule].T
        series = [reward + carry @ reward.diagonal()]
        with np.errstate(over="ignore", invalid="ignore"):
            while len(series) < terms:
                series.append(carry @ (shift * series[-1]).sum(axis=1))

        term_to_term = np.einsum("jz,jzk->jk", shift, carry)
        spectral_radius = float(abs(np.linalg.eigvals(term_to_term)).max())
        noise = 100 * ROUNDING * abs(series[0]).max() / (1 - self.tables.discount)
        return PowerSeries(
            terms=np.array(series),
            radius=1 / spectral_radius if spectral_radius else np.inf,
            better_readings=_verdict(series[1], noise),
        )

    def search(self, seconds: float = math.inf) -> Ints:
        """Find a good rule by local search, from the trusting rule, the best constant one and random ones.

        Args:
            seconds: After this long, it returns the best so far.

        Returns:
            [reading]: an action. That no rule is better is not proved.
        """
        deadline = now() + seconds
        actions = len(self.tables.reward)
        size = len(self.hidden)
        trusting = self.trusting_rule()
        constant = max((np.full(size, action) for action in range(actions)), key=self.value)
        drawn = np.random.default_rng(0).integers(actions, size=(RESTARTS, size))

        rules = [self._improve_all_readings(rule, deadline) for rule in (trusting, constant, *drawn)]
        distinct = {rule.tobytes(): rule for rule in rules}.values()
        finalists = sorted(distinct, key=self.value)[-FINALISTS:]
        best = max((self._improve_each_reading(rule, deadline) for rule in finalists), key=self.value)

        # At a reading that never comes, the search leaves whatever it began with.
        comes = self.visits(best).sum(axis=0) > ROUNDING
        return np.where(comes, best, trusting)

    def policy(self, rule: Any) -> Policy:
        """The policy that follows `rule[reading]`. It takes `raw` observations."""
        return _RulePolicy(self.model, self._checked(rule))

    def _checked(self, rule: Any) -> Ints:
        return self.model.checked_actions(rule, len(self.hidden))

    def _chain(self, rule: Ints) -> tuple[Floats, Floats]:
        """The rule's `reward[hidden]` and `chain[hidden, next hidden]`, averaged over the readings."""
        reward = (self.law * self.tables.reward[rule].T).sum(axis=1)
        chain = np.einsum("iz,zij->ij", self.law, self.tables.moves[rule])
        return reward, chain

    def _state_values(self, reward: Floats, chain: Floats) -> Floats:
        """[..., hidden]: the values before the reading, for one chain or a batch."""
        system = np.eye(len(self.hidden)) - self.tables.discount * chain
        spend(SYSTEM_SECONDS + ENTRY_SECONDS * system.size)
        return np.asarray(np.linalg.solve(system, reward[..., None])[..., 0], float)

    def _start_value(self, rules: Ints, state_values: Floats) -> Floats:
        """The value from the start, for one rule or a batch."""
        tables = self.tables
        hidden = np.flatnonzero(tables.prior)
        actions = rules[..., hidden]
        future = (tables.moves[actions, hidden] @ state_values[..., None])[..., 0]
        by_hidden = tables.reward[actions, hidden] + tables.discount * future
        return np.asarray(by_hidden @ tables.prior[hidden])

    def _q_values(self, rule: Ints) -> Floats:
        """[action, hidden]: the value of taking the action now, and following the rule after."""
        state_values = self._state_values(*self._chain(rule))
        return self.tables.reward + self.tables.discount * self.tables.moves @ state_values

    def _policy_gradient(self, rule: Ints) -> Floats:
        """[reading, action]: the first-order effect on the value of using the action for that reading."""
        return np.asarray(self.visits(rule).T @ self._q_values(rule).T)

    def _improve_all_readings(self, rule: Ints, deadline: float) -> Ints:
        """Take greedy steps, as in policy iteration, while they gain. Unlike with a seen state, they may not."""
        while now() < deadline:
            greedy = self._policy_gradient(rule).argmax(axis=1)
            if not self._gains(self.value(greedy), self.value(rule)):
                break
            rule = greedy
        return rule

    def _improve_each_reading(self, rule: Ints, deadline: float) -> Ints:
        """Change one reading's action at a time, by exact values, until no change gains."""
        tables = self.tables
        best_value = self.value(rule)
        changed = True
        while changed:
            changed = False
            reward, chain = self._chain(rule)
            candidates = np.argsort(-self._policy_gradient(rule), axis=1)[:, :CANDIDATES]
            for reading, actions in enumerate(candidates):
                if now() >= deadline:
                    return rule
                chance = self.law[:, reading]
                old_action = rule[reading]
                trials = np.where(self.hidden == reading, actions[:, None], rule)
                rewards = reward + chance * (tables.reward[actions] - tables.reward[old_action])
                chains = chain + chance[:, None] * (tables.moves[actions] - tables.moves[old_action])
                values = self._start_value(trials, self._state_values(rewards, chains))
                best = values.argmax()
                if self._gains(values[best], best_value):
                    rule = trials[best]
                    reward = rewards[best]
                    chain = chains[best]
                    best_value = values[best]
                    changed = True
        return rule

    def _gains(self, new: float, old: float) -> bool:
        return bool(new - old > WORTHWHILE * abs(self.tables.reward).max() / (1 - self.tables.discount))


def _verdict(slope: Floats, noise: float) -> Verdict:
    """What better readings do, given the values' derivative in the error rate."""
    helps = (slope < -noise).any()
    hurts = (slope > noise).any()
    if helps and hurts:
        return "help in some states and hurt in others"
    if helps:
        return "help"
    if hurts:
        return "hurt"
    return "make no difference"


class _RulePolicy(Policy):
    observation = "raw"

    def __init__(self, model: Tabular, rule: Ints) -> None:
        self.model = model.showing("raw")
        self.rule = rule
        self.observation_space = self.model.observation_space

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        readings = self.model.read(observations).belief.argmax(axis=1)
        return self.rule[readings], None
