"""Finite Markov decision processes, solved with error bounds.

With the Bellman operator

    (T v)(s) = max over a of reward(s, a) + discount * sum_s' transition(s, a, s') * v(s')

and d = T v - v for any v, the optimum lies within T v + discount / (1 - discount) * [min d, max d] (MacQueen), and
the best long-run average reward within [min d, max d] at discount 1 (Odoni). The greedy policy reaches the lower end.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field
from scipy import sparse
from scipy.sparse.linalg import spsolve

from stockgym.arrays import Array, Floats, Ints
from stockgym.checked import Checked
from stockgym.clock import now, spend
from stockgym.errors import InputError, TooLargeError
from stockgym.exact.solution import ROUNDING, total_weight
from stockgym.probability import ROW_TOLERANCE

MAX_VALUES = 10**8
LARGEST = 1e100
STEP_SECONDS, ENTRY_SECONDS, SOLVING_SECONDS = 2e-5, 2e-9, 5e-8
"""Nominal seconds: for any step; for each reward and probability in a sweep; for each probability in a linear solve."""


@dataclass(frozen=True, eq=False)
class MDPSolution:
    values: Floats
    """[state], or with a horizon [period, state]. For a long-run average, the relative values."""
    policy: Ints
    """An action for each entry of `values`."""
    error: float
    """How far `values`, or `average`, can be from the truth, and how far below them the policy's worth can be."""
    converged: bool = True
    """False if the limit on sweeps or seconds came before the tolerance. The error bound holds all the same."""
    average: float | None = None
    """The best long-run average reward per period."""


class _Settings(Checked):
    discount: float = Field(default=0.0, ge=0, lt=1)
    tolerance: float = Field(default=0.0, ge=0)
    sweeps: int = Field(default=1, ge=1)
    seconds: float = Field(default=0.0, ge=0, allow_inf_nan=True)


class _FiniteSettings(Checked):
    discount: float = Field(ge=0, le=1)
    horizon: int = Field(ge=1)


class FiniteMDP:
    """Rewards to maximise: `reward[state, action]`, with -inf where an action is not allowed.

    `transition` is `[state, action, next state]`, or a matrix, sparse or not, with the row `state * actions + action`.
    Where many pairs share a law, as when only the level ordered up to matters, give each law once as a row of the
    matrix, and the row of each pair in `after[state, action]`.
    """

    def __init__(self, reward: Any, transition: Any, after: Any = None) -> None:
        self.reward = _array("reward", reward).astype(float)
        law = transition if sparse.issparse(transition) else _array("transition", transition)
        if self.reward.ndim != 2 or not self.reward.size:
            raise InputError(f"reward must be a table by state and action, not of shape {self.reward.shape}")
        (states, actions), allowed = self.reward.shape, abs(self.reward) <= LARGEST
        if not ((allowed | np.isneginf(self.reward)).all() and allowed.any(axis=1).all()):
            raise InputError(
                "reward must be finite (to 1e100), or -inf to forbid an action, and each state must allow one"
            )
        if after is None and law.shape in ((states, actions, states), (states * actions, states)):
            law, after = law.reshape(-1, states), np.arange(states * actions).reshape(states, actions)
        elif after is None or law.shape[1:] != (states,):
            raise InputError(
                f"transition has shape {law.shape}, which does not fit {states} states and {actions} actions"
            )
        self.after = _array("after", after)
        fits = self.after.shape == self.reward.shape and self.after.dtype.kind in "iu"
        if not (fits and self.after.min() >= 0 and self.after.max() < law.shape[0]):
            raise InputError(f"after must hold a row of transition, 0 to {law.shape[0] - 1}, for each state and action")

        law = sparse.csr_array(law, dtype=float)
        if not ((law.data >= 0) & (law.data < np.inf)).all():
            raise InputError("transition must hold probabilities, between 0 and 1")
        sums = law.sum(axis=1)
        if len(wrong := np.argwhere(allowed & (abs(sums - 1) > ROW_TOLERANCE)[self.after])):
            (state, action), total = wrong[0], sums[self.after[*wrong[0]]]
            raise InputError(f"transition from state {state} under action {action} sums to {total:g}, not 1")
        law = law.copy()
        law.data /= np.repeat(np.where(sums > 0, sums, 1), np.diff(law.indptr))
        self.transition = law

    def bellman_operator(self, values: Floats, discount: float) -> tuple[Floats, Ints]:
        """T v, and the greedy policy."""
        worth = self.reward + (discount * (self.transition @ values))[self.after]
        spend(STEP_SECONDS + ENTRY_SECONDS * (worth.size + self.transition.nnz))
        policy = worth.argmax(axis=1)
        return worth[np.arange(len(policy)), policy], policy

    def evaluate_policy(self, policy: Any, discount: float) -> MDPSolution:
        """The values of taking `policy[state]` for ever, by one linear solve."""
        discount, states = _Settings(discount=discount).discount, np.arange(len(self.reward))
        policy = _array("policy", policy)
        fits = policy.shape == states.shape and policy.dtype.kind in "iu"
        if not (fits and (policy >= 0).all() and (policy < self.reward.shape[1]).all()):
            raise InputError(
                f"a policy is an action, 0 to {self.reward.shape[1] - 1}, for each of {len(states)} states"
            )
        reward, chain = self.reward[states, policy], discount * self.transition[self.after[states, policy]]
        if np.isinf(reward).any():
            raise InputError(f"the policy takes a forbidden action in state {np.isinf(reward).argmax()}")
        spend(STEP_SECONDS + SOLVING_SECONDS * chain.nnz)
        values = np.atleast_1d(spsolve(sparse.eye_array(len(states), format="csr") - chain, reward))
        return MDPSolution(values, policy, _error(abs(reward + chain @ values - values).max(), values, discount))

    def policy_iteration(self, discount: float, seconds: float = math.inf) -> MDPSolution:
        """The optimum, to within rounding; or after `seconds`, the latest policy with its values."""
        settings = _Settings(discount=discount, seconds=seconds)
        discount, deadline = settings.discount, now() + settings.seconds
        policy, seen = self.reward.argmax(axis=1), set()
        while policy.tobytes() not in seen:
            seen.add(policy.tobytes())
            found = self.evaluate_policy(policy, discount)
            best, greedy = self.bellman_operator(found.values, discount)
            # Actions that tie to within rounding would otherwise take turns for a long time.
            policy = np.where(best - found.values > ROUNDING * abs(found.values).max(), greedy, policy)
            if now() >= deadline:
                break
        error = _error(abs(best - found.values).max(), found.values, discount)
        return MDPSolution(found.values, found.policy, max(error, found.error), policy.tobytes() in seen)

    def value_iteration(self, discount: float, tolerance: float = 1e-8, sweeps: int = 100_000) -> MDPSolution:
        """Stops when `error`, less its allowance for rounding, is within `tolerance`."""
        settings = _Settings(discount=discount, tolerance=tolerance, sweeps=sweeps)
        discount, values = settings.discount, np.zeros(len(self.reward))
        for _ in range(settings.sweeps):
            new, policy = self.bellman_operator(values, discount)
            change, values = discount / (1 - discount) * (new - values), new
            if converged := bool(np.ptp(change) / 2 <= settings.tolerance):
                break
        values = values + (change.min() + change.max()) / 2
        return MDPSolution(values, policy, float(np.ptp(change)) / 2 + _error(0, values, discount), converged)

    def backward_induction(
        self, horizon: int, discount: float = 1, final: Any = 0, seconds: float = math.inf
    ) -> MDPSolution:
        """`final[state]` is the reward after the last period. After `seconds`, earlier periods are extrapolated."""
        deadline = now() + _Settings(seconds=seconds).seconds
        settings, final = _FiniteSettings(discount=discount, horizon=horizon), _array("final", final)
        horizon, discount, states = settings.horizon, settings.discount, len(self.reward)
        if horizon * states > MAX_VALUES:
            raise TooLargeError(f"{horizon:,} periods of {states:,} states are past the limit of {MAX_VALUES:,} values")
        if final.shape not in ((), (states,)) or not (abs(final) <= LARGEST).all():
            raise InputError(f"final must be a finite number, or one for each of {states} states")
        values, policy = np.empty((horizon + 1, states)), np.empty((horizon, states), np.int64)
        values[horizon] = final
        for period in reversed(range(horizon)):
            values[period], policy[period] = self.bellman_operator(values[period + 1], discount)
            if period and now() >= deadline:
                # Each further backup adds between the least and the most of this one's change, discounted once more.
                change = values[period] - values[period + 1]
                ahead = np.cumsum(discount ** np.arange(1, period + 1))[::-1]
                values[:period] = values[period] + ahead[:, None] * (change.min() + change.max()) / 2
                policy[:period] = policy[period]
                error = float(ahead[0] * np.ptp(change)) / 2 + _error(0, values, discount, horizon)
                return MDPSolution(values[:-1], policy, error, converged=False)
        return MDPSolution(values[:-1], policy, _error(0, values, discount, horizon))

    def relative_value_iteration(self, tolerance: float = 1e-8, sweeps: int = 100_000) -> MDPSolution:
        """The best long-run average. It converges if that is the same from every state; the bound holds for each."""
        settings, values = _Settings(tolerance=tolerance, sweeps=sweeps), np.zeros(len(self.reward))
        for _ in range(settings.sweeps):
            new, policy = self.bellman_operator(values, 1)
            change = new - values
            if converged := bool(np.ptp(change) / 2 <= settings.tolerance):
                break
            # Stopping short of a full step keeps a periodic chain from cycling.
            values = values + 0.8 * (change - change[0])
        error = float(np.ptp(change)) / 2 + _error(0, new, 0)
        return MDPSolution(values, policy, error, converged, float(change.min() + change.max()) / 2)


def _array(name: str, value: Any) -> Array:
    with suppress(ValueError):
        if (array := np.array(value)).dtype.kind in "iuf":
            return array
    raise InputError(f"{name} must hold numbers, in rows of the same length")


def _error(residual: float, values: Floats, discount: float, horizon: int | None = None) -> float:
    return float(residual + ROUNDING * abs(values).max()) * total_weight(discount, horizon)
