"""The optimum over all states, and any policy's values, by modified policy iteration with the factored operator.

After a sweep that changed the values by d, the fixed point is within discount / (1 - discount) * [min d, max d] of
them, and the greedy policy reaches the lower end (MacQueen's bounds; Puterman 1994, sections 6.5 and 6.6).
"""

import math
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.clock import now, spend
from stockgym.exact.fleet.factored import Factored, every_state, expectation
from stockgym.exact.fleet.knapsack import LevelPolicy
from stockgym.exact.fleet.lagrangian import lagrangian_bound
from stockgym.exact.solution import ROUNDING, Solution
from stockgym.models.direct import DirectDelivery
from stockgym.models.direct_law import Fleet
from stockgym.policy import Policy

SWEEPS = 8
"""The most sweeps of evaluation after each maximum. They cost far less."""
SPAN_REDUCTION = 30
"""Those sweeps end once the span of their changes is this many times smaller than the maximum's."""
HORIZONS = 40
"""After this many times 1 / (1 - discount) sweeps, the first guess has no weight left."""

SWEEP_SECONDS = 5e-5
"""Nominal seconds for any sweep."""
MEAN_SECONDS = 1.5e-9
"""Nominal seconds for each state and customer in an expectation."""
MAXIMUM_SECONDS = 8e-10
"""Nominal seconds for each comparison in a maximum."""


def solve_exactly(model: DirectDelivery, gap: float, seconds: float) -> Solution:
    """Bracket the optimum by modified policy iteration, from the values of the Lagrangian bound.

    Args:
        model: The problem.
        gap: The relative width at which to stop.
        seconds: When to stop in any case, after at least one sweep.

    Raises:
        TooLargeError: If a table of all states does not fit.
    """
    fleet = model.fleet
    table = Factored(fleet)
    _warm_up()
    began = now()
    start = table.index(fleet.start[None])[0]
    future_weight = fleet.discount / (1 - fleet.discount)
    comparisons = table.states * sum(table.sizes) / 2 * min(fleet.vehicles, fleet.most_trips * model.size)

    bound = lagrangian_bound(model, deadline=began + seconds / 2)
    values = table.summed(bound.values)
    while True:
        later = table.later(values)
        improved, chosen = table.maximise(later)
        spend(_sweep_seconds(improved, fleet) + MAXIMUM_SECONDS * comparisons)

        least_change, most_change = _range(improved - values)
        span = most_change - least_change
        noise = _sweep_rounding(improved, fleet)
        rounding = noise * (1 + future_weight) + ROUNDING * future_weight * max(-least_change, most_change)
        lower = improved[start] + future_weight * least_change - rounding
        upper = improved[start] + future_weight * most_change + rounding
        upper = min(upper, bound.start + bound.error)
        closed = upper - lower <= gap * min(abs(lower), abs(upper)) or span <= noise
        if closed or now() >= began + seconds:
            break

        values = evaluate_table(
            reward=improved - later[chosen],
            chosen=chosen,
            laws=table.laws,
            fleet=fleet,
            guess=improved,
            span=span / SPAN_REDUCTION,
            sweeps=SWEEPS,
        )

    return Solution(
        lower=float(lower),
        upper=float(upper),
        policy=table_policy(model, chosen),
        seconds=now() - began,
        stopped=None if closed else "the time limit",
        rounding=rounding,
    )


def table_policy(model: DirectDelivery, chosen: Array) -> LevelPolicy:
    """The policy that looks its levels up: `chosen[state]` is their index in a table."""
    return LevelPolicy(model, partial(_look_up, Factored(model.fleet), chosen))


def _look_up(table: Factored, chosen: Array, stock: Ints) -> Ints:
    return table.stocks(chosen[table.index(stock)])


def evaluate_table(
    reward: Floats,
    chosen: Array,
    laws: Sequence[Floats],
    fleet: Fleet,
    guess: Floats | None = None,
    span: float = 0,
    sweeps: float = math.inf,
) -> Floats:
    """A policy's values, by iterating its Bellman equation. By default they are right to within rounding.

    Args:
        reward: [state]: the day's expected profit.
        chosen: [state]: the index of the policy's levels.
        laws: Each customer's `law[level, stock]`.
        fleet: The model's law, for its discount factor and its scale.
        guess: [state]: the values to begin with. By default, `reward`.
        span: Stop once a sweep changes all values alike, to within this.
        sweeps: Stop after this many in any case.

    Returns:
        [state]: the middle of MacQueen's bounds.
    """
    discount = fleet.discount
    values = reward if guess is None else guess
    for _ in range(int(min(sweeps, HORIZONS / (1 - discount)))):
        updated = reward + discount * expectation(values, laws)[chosen]
        spend(_sweep_seconds(updated, fleet))
        least_change, most_change = _range(updated - values)
        values = updated
        if most_change - least_change <= max(span, _sweep_rounding(values, fleet)):
            break
    return np.asarray(values + discount / (1 - discount) * (least_change + most_change) / 2)


def policy_values(model: DirectDelivery, policy: Policy) -> Floats | None:
    """The exact values of a policy that is not random, each from a day that follows one without shortages.

    Returns:
        An array with an axis for each customer's stock, or None if the policy has memory.
    """
    fleet = model.fleet
    table = Factored(fleet)
    sees_shortages = model.observation == "shortages"
    laws = _laws_with_shortage(table) if sees_shortages else table.laws
    sizes = [law.shape[1] for law in laws]

    rewards = []
    chosen = []
    for places in every_state(sizes):
        stock = places % table.sizes
        ran_short = places == table.sizes
        observations = np.hstack([stock, ran_short] if sees_shortages else [stock], dtype=np.float32)
        actions, memory = model.decide(policy, observations, None)
        if memory is not None:
            return None
        level = stock + model.repaired(stock, actions)
        rewards.append(fleet.profits(stock, level).sum(axis=1))
        chosen.append(table.index(level))

    values = evaluate_table(np.concatenate(rewards), np.concatenate(chosen), laws, fleet)
    without_shortages = tuple(slice(size) for size in table.sizes)
    return values.reshape(sizes)[without_shortages]


def _laws_with_shortage(table: Factored) -> list[Floats]:
    """Each customer's `law[level, stock]`, in which having run short is one more stock, after the largest."""
    laws = []
    for kind, law in zip(table.fleet.kind, table.laws, strict=True):
        short = table.fleet.short[kind, : len(law)]
        just_sold_out = law[:, 0] - short
        laws.append(np.column_stack([just_sold_out, law[:, 1:], short]))
    return laws


def _sweep_seconds(values: Floats, fleet: Fleet) -> float:
    return SWEEP_SECONDS + MEAN_SECONDS * values.size * len(fleet.kind)


def _range(values: Floats) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _sweep_rounding(values: Floats, fleet: Fleet) -> float:
    """The allowance for rounding in one sweep, which takes a step for each customer."""
    least, most = _range(values)
    scale = max(-least, most, float(abs(fleet.worth).max()))
    return ROUNDING * len(fleet.kind) * scale


@cache
def _warm_up() -> None:
    """Compile or load the loop on a problem with one customer, so that no solve is charged for that."""
    fleet = Fleet(
        kind=np.zeros(1, np.int64),
        start=np.zeros(1, np.int64),
        capacity=np.ones(1, np.int64),
        worth=np.zeros((1, 2)),
        closing=np.eye(2)[None],
        short=np.zeros((1, 2)),
        revenue=np.zeros(1),
        trip_cost=np.zeros(1),
        load=1,
        vehicles=1,
        discount=0.5,
    )
    Factored(fleet).maximise(np.zeros(2))
