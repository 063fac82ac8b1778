"""Finite Markov decision processes, solved with error bounds (Puterman 1994, chapters 4, 6 and 8).

With the Bellman operator

    (T v)(s) = max over a of reward(s, a) + discount * sum_s' transition(s, a, s') * v(s')

and d = T v - v for any v, the optimum lies within T v + discount / (1 - discount) * [min d, max d] (MacQueen 1966), and
the best long-run average reward within [min d, max d] at discount 1 (Odoni 1969). The greedy policy reaches the lower
end.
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
"""The most periods times states in backward induction."""
LARGEST = 1e100
"""The largest size of a reward."""
DAMPING = 0.8
"""Relative value iteration takes this share of a full step, which keeps a periodic chain from cycling."""

# Nominal seconds, for the work clock.
STEP_SECONDS = 2e-5
ENTRY_SECONDS = 2e-9  # for each reward and probability in a sweep
SOLVING_SECONDS = 5e-8  # for each probability in a linear solve


@dataclass(frozen=True, eq=False)
class MDPSolution:
    """Values and a policy for a `FiniteMDP`, with a bound on their error."""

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
    """A Markov decision process with finitely many states and actions, whose rewards are to be maximised.

    Where many pairs of a state and an action share a law, as when only the level ordered up to matters, give each law
    once as a row of `transition`, and the row of each pair in `after`.

    Args:
        reward: [state, action], with -inf where an action is not allowed.
        transition: [state, action, next state]; or a matrix, sparse or not, with the row `state * actions + action`.
        after: [state, action]: each pair's row of the matrix, which is its post-decision state.

    Example:
        A state that pays 5 and may last, or pays 10 once, before one that costs 1 for ever:

        >>> mdp = FiniteMDP(
        ...     reward=[[5, 10], [-1, -float("inf")]],
        ...     transition=[[[0.5, 0.5], [0, 1]], [[0, 1], [0, 1]]],
        ... )
        >>> found = mdp.policy_iteration(discount=0.95)
        >>> found.values.round(2).tolist(), found.policy.tolist()
        ([-8.57, -20.0], [0, 0])
    """

    def __init__(self, reward: Any, transition: Any, after: Any = None) -> None:
        self.reward = _array("reward", reward).astype(float)
        law = transition if sparse.issparse(transition) else _array("transition", transition)
        _check_reward(self.reward)
        law, self.after = _as_rows(law, after, *self.reward.shape)
        self.transition = _rescaled(law, self.after, allowed=np.isfinite(self.reward))

    def bellman_operator(self, values: Floats, discount: float) -> tuple[Floats, Ints]:
        """Apply one Bellman backup, T, to `values[state]`.

        Returns:
            The new values and the greedy policy, both [state].
        """
        future = discount * (self.transition @ values)
        q_values = self.reward + future[self.after]
        spend(STEP_SECONDS + ENTRY_SECONDS * (q_values.size + self.transition.nnz))
        policy = q_values.argmax(axis=1)
        return q_values[np.arange(len(policy)), policy], policy

    def evaluate_policy(self, policy: Any, discount: float) -> MDPSolution:
        """Find the values of one policy, by solving v = reward + discount * transition v.

        Args:
            policy: [state]: the action to take there, for ever.
            discount: From 0 to below 1.
        """
        discount = _Settings(discount=discount).discount
        policy = self._checked_policy(policy)
        states = np.arange(len(policy))
        reward = self.reward[states, policy]
        if np.isinf(reward).any():
            raise InputError(f"the policy takes a forbidden action in state {np.isinf(reward).argmax()}")

        chain = discount * self.transition[self.after[states, policy]]
        spend(STEP_SECONDS + SOLVING_SECONDS * chain.nnz)
        values = np.atleast_1d(spsolve(sparse.eye_array(len(states), format="csr") - chain, reward))
        residual = abs(reward + chain @ values - values).max()
        return MDPSolution(values=values, policy=policy, error=_error(residual, values, discount))

    def policy_iteration(self, discount: float, seconds: float = math.inf) -> MDPSolution:
        """Find the discounted optimum to within rounding, by Howard's policy iteration.

        Args:
            discount: From 0 to below 1.
            seconds: After this long, it returns the latest policy with its values.
        """
        settings = _Settings(discount=discount, seconds=seconds)
        discount = settings.discount
        deadline = now() + settings.seconds
        policy = self.reward.argmax(axis=1)
        seen = set()
        while policy.tobytes() not in seen:
            seen.add(policy.tobytes())
            found = self.evaluate_policy(policy, discount)
            best, greedy = self.bellman_operator(found.values, discount)
            # Actions that tie to within rounding would otherwise take turns for a long time.
            advantage = best - found.values
            policy = np.where(advantage > ROUNDING * abs(found.values).max(), greedy, policy)
            if now() >= deadline:
                break
        error = max(_error(abs(advantage).max(), found.values, discount), found.error)
        return MDPSolution(values=found.values, policy=found.policy, error=error, converged=policy.tobytes() in seen)

    def value_iteration(self, discount: float, tolerance: float = 1e-8, sweeps: int = 100_000) -> MDPSolution:
        """Find the discounted optimum by value iteration. The values returned are the middle of MacQueen's bounds.

        Args:
            discount: From 0 to below 1.
            tolerance: It stops when `error`, less its allowance for rounding, is within this.
            sweeps: The most backups.
        """
        settings = _Settings(discount=discount, tolerance=tolerance, sweeps=sweeps)
        discount = settings.discount
        values = np.zeros(len(self.reward))
        for _ in range(settings.sweeps):
            new, policy = self.bellman_operator(values, discount)
            tail = discount / (1 - discount) * (new - values)
            values = new
            half_width = float(np.ptp(tail)) / 2
            if half_width <= settings.tolerance:
                break
        values = values + (tail.min() + tail.max()) / 2
        error = half_width + _error(0, values, discount)
        return MDPSolution(values=values, policy=policy, error=error, converged=half_width <= settings.tolerance)

    def backward_induction(
        self, horizon: int, discount: float = 1, final: Any = 0, seconds: float = math.inf
    ) -> MDPSolution:
        """Find the optimum over a finite horizon.

        Args:
            horizon: The number of periods.
            discount: From 0 to 1.
            final: The reward after the last period: one number, or [state].
            seconds: After this long, the values of the earlier periods are extrapolated, with a larger `error`.

        Returns:
            A solution whose `values` and `policy` are [period, state].
        """
        deadline = now() + _Settings(seconds=seconds).seconds
        settings = _FiniteSettings(discount=discount, horizon=horizon)
        horizon = settings.horizon
        discount = settings.discount
        final = _array("final", final)
        states = len(self.reward)
        if horizon * states > MAX_VALUES:
            raise TooLargeError(f"{horizon:,} periods of {states:,} states are past the limit of {MAX_VALUES:,} values")
        if final.shape not in ((), (states,)) or not (abs(final) <= LARGEST).all():
            raise InputError(f"final must be a finite number, or one for each of {states} states")

        values = np.empty((horizon + 1, states))
        policy = np.empty((horizon, states), np.int64)
        values[horizon] = final
        for period in reversed(range(horizon)):
            values[period], policy[period] = self.bellman_operator(values[period + 1], discount)
            if period and now() >= deadline:
                # Each further backup adds between the least and the most of this one's change, discounted once more.
                change = values[period] - values[period + 1]
                weights = np.cumsum(discount ** np.arange(1, period + 1))[::-1]
                values[:period] = values[period] + weights[:, None] * (change.min() + change.max()) / 2
                policy[:period] = policy[period]
                error = float(weights[0] * np.ptp(change)) / 2 + _error(0, values, discount, horizon)
                return MDPSolution(values=values[:-1], policy=policy, error=error, converged=False)
        return MDPSolution(values=values[:-1], policy=policy, error=_error(0, values, discount, horizon))

    def relative_value_iteration(self, tolerance: float = 1e-8, sweeps: int = 100_000) -> MDPSolution:
        """Find the best long-run average reward.

        It converges if that is the same from every state. The error bound holds for each state in any case.

        Args:
            tolerance: It stops when `error`, less its allowance for rounding, is within this.
            sweeps: The most backups.

        Returns:
            A solution with an `average`, whose `values` are relative to state 0.
        """
        settings = _Settings(tolerance=tolerance, sweeps=sweeps)
        values = np.zeros(len(self.reward))
        for _ in range(settings.sweeps):
            new, policy = self.bellman_operator(values, 1)
            change = new - values
            half_width = float(np.ptp(change)) / 2
            if half_width <= settings.tolerance:
                break
            values = values + DAMPING * (change - change[0])
        return MDPSolution(
            values=values,
            policy=policy,
            error=half_width + _error(0, new, discount=0),
            converged=half_width <= settings.tolerance,
            average=float(change.min() + change.max()) / 2,
        )

    def _checked_policy(self, policy: Any) -> Ints:
        states, actions = self.reward.shape
        checked = _array("policy", policy)
        if not _holds_indices(checked, (states,), actions):
            raise InputError(f"a policy is an action, 0 to {actions - 1}, for each of {states} states")
        return checked


def _array(name: str, value: Any) -> Array:
    """A user's numbers as an array."""
    with suppress(ValueError):
        array = np.array(value)
        if array.dtype.kind in "iuf":
            return array
    raise InputError(f"{name} must hold numbers, in rows of the same length")


def _holds_indices(array: Array, shape: tuple[int, ...], count: int) -> bool:
    """Whether the array has this shape, and holds whole numbers from 0 to below `count`."""
    return bool(array.shape == shape and array.dtype.kind in "iu" and array.min() >= 0 and array.max() < count)


def _check_reward(reward: Floats) -> None:
    if reward.ndim != 2 or not reward.size:
        raise InputError(f"reward must be a table by state and action, not of shape {reward.shape}")
    allowed = abs(reward) <= LARGEST
    if not ((allowed | np.isneginf(reward)).all() and allowed.any(axis=1).all()):
        raise InputError("reward must be finite (to 1e100), or -inf to forbid an action, and each state must allow one")


def _as_rows(law: Any, after: Any, states: int, actions: int) -> tuple[Any, Array]:
    """Any of the forms of `transition` as a matrix, [row, next state], with the row of each [state, action]."""
    if after is None and law.shape in ((states, actions, states), (states * actions, states)):
        return law.reshape(-1, states), np.arange(states * actions).reshape(states, actions)
    if after is None or law.shape[1:] != (states,):
        raise InputError(f"transition has shape {law.shape}, which does not fit {states} states and {actions} actions")
    rows = _array("after", after)
    if not _holds_indices(rows, (states, actions), law.shape[0]):
        raise InputError(f"after must hold a row of transition, 0 to {law.shape[0] - 1}, for each state and action")
    return law, rows


def _rescaled(law: Any, after: Array, allowed: Array) -> Any:
    """A CSR copy of the matrix, with rows that sum to 1. Those of allowed actions must nearly do so already."""
    law = sparse.csr_array(law, dtype=float)
    if not ((law.data >= 0) & (law.data < np.inf)).all():
        raise InputError("transition must hold probabilities, between 0 and 1")
    sums = law.sum(axis=1)
    wrong = allowed & (abs(sums - 1) > ROW_TOLERANCE)[after]
    if wrong.any():
        state, action = np.argwhere(wrong)[0]
        total = sums[after[state, action]]
        raise InputError(f"transition from state {state} under action {action} sums to {total:g}, not 1")
    law = law.copy()
    law.data /= np.repeat(np.where(sums > 0, sums, 1), np.diff(law.indptr))
    return law


def _error(residual: float, values: Floats, discount: float, horizon: int | None = None) -> float:
    """What a Bellman residual and the rounding in one backup can add up to, over all periods."""
    return float(residual + ROUNDING * abs(values).max()) * total_weight(discount, horizon)
