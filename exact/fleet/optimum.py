"""The optimum over all states, and any policy's values, by modified policy iteration with the factored operator.

After a sweep that changed the values by d, the fixed point is within discount / (1 - discount) * [min d, max d] of
them (MacQueen's bounds), and the greedy policy reaches the lower end.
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
SWEEP_SECONDS, MEAN_SECONDS, MAXIMUM_SECONDS = 5e-5, 1.5e-9, 8e-10
"""Nominal seconds: for any sweep; for each state and customer in a mean; and for each comparison in a maximum."""


def solve_exactly(model: DirectDelivery, gap: float, seconds: float) -> Solution:
    table, fleet = Factored(model.fleet), model.fleet
    _warm_up()
    began, start, ahead = now(), table.index(fleet.start[None])[0], fleet.discount / (1 - fleet.discount)
    bound = lagrangian_bound(model, began + seconds / 2)
    comparisons = table.states * sum(table.sizes) / 2 * min(fleet.vehicles, fleet.most_trips * model.size)
    values, ceiling = table.summed(bound.values), bound.start + bound.error
    while True:
        later = table.later(values)
        new, chosen = table.maximise(later)
        spend(_sweep_seconds(new, fleet) + MAXIMUM_SECONDS * comparisons)
        low, high = _range(new - values)
        noise = _noise(new, fleet)
        rounding = noise * (1 + ahead) + ROUNDING * ahead * max(-low, high)
        lower, upper = new[start] + ahead * low - rounding, min(new[start] + ahead * high + rounding, ceiling)
        closed = upper - lower <= gap * min(abs(lower), abs(upper)) or high - low <= noise
        if closed or now() >= began + seconds:
            stopped, seconds = None if closed else "the time limit", now() - began
            return Solution(float(lower), float(upper), table_policy(model, chosen), seconds, None, stopped, rounding)
        values = evaluate_table(new - later[chosen], chosen, table.laws, fleet, new, (high - low) / 30, SWEEPS)


def table_policy(model: DirectDelivery, chosen: Array) -> LevelPolicy:
    """From the index of each state's levels."""
    return LevelPolicy(model, partial(_look_up, Factored(model.fleet), chosen))


def _look_up(table: Factored, chosen: Array, stock: Ints) -> Ints:
    return table.stocks(chosen[table.index(stock)])


def evaluate_table(
    reward: Floats,
    chosen: Array,
    laws: Sequence[Floats],
    fleet: Fleet,
    values: Floats | None = None,
    span: float = 0,
    sweeps: float = math.inf,
) -> Floats:
    """A policy's values, to within rounding; or from a guess, until they change alike to within `span`."""
    values, discount = reward if values is None else values, fleet.discount
    for _ in range(int(min(sweeps, 40 / (1 - discount)))):
        new = reward + discount * expectation(values, laws)[chosen]
        spend(_sweep_seconds(new, fleet))
        (low, high), values = _range(new - values), new
        if high - low <= max(span, _noise(new, fleet)):
            break
    return np.asarray(values + discount / (1 - discount) * (low + high) / 2)


def policy_values(model: DirectDelivery, policy: Policy) -> Floats | None:
    """The values of a policy that is not random, with an axis for each customer's stock. None if it has memory.

    Each is from a day that follows one without shortages.
    """
    table, fleet = Factored(model.fleet), model.fleet
    # To a policy that sees shortages, having run short is one more stock, after the largest.
    flagged = model.observation == "shortages"
    sizes, laws, rewards, chosen = np.add(table.sizes, flagged).tolist(), table.laws, [], []
    if flagged:
        short = [fleet.short[kind, : len(law)] for kind, law in zip(fleet.kind, laws, strict=True)]
        laws = [np.column_stack([law[:, 0] - out, law[:, 1:], out]) for law, out in zip(laws, short, strict=True)]

    def levels(places: Ints) -> tuple[Ints, Ints | None]:
        stock = places % table.sizes
        seen = np.hstack([stock, places == table.sizes] if flagged else [stock], dtype=np.float32)
        actions, memory = model.decide(policy, seen, None)
        return stock, stock + model.repaired(stock, actions) if memory is None else None

    for places in every_state(sizes):
        stock, level = levels(places)
        if level is None:
            return None
        rewards.append(fleet.profits(stock, level).sum(axis=1))
        chosen.append(table.index(level))
    values = evaluate_table(np.concatenate(rewards), np.concatenate(chosen), laws, fleet)
    return values.reshape(sizes)[tuple(map(slice, table.sizes))]


def _sweep_seconds(values: Floats, fleet: Fleet) -> float:
    return SWEEP_SECONDS + MEAN_SECONDS * values.size * len(fleet.kind)


def _range(values: Floats) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _noise(values: Floats, fleet: Fleet) -> float:
    """The allowance for rounding in one sweep, which takes a step for each customer."""
    low, high = _range(values)
    return ROUNDING * len(fleet.kind) * max(-low, high, float(abs(fleet.worth).max()))


@cache
def _warm_up() -> None:
    """Compile or load the loop on a problem with one customer, so that no solve is charged for that."""
    zero, nothing = np.zeros(1, np.int64), np.zeros((1, 2))
    fleet = Fleet(zero, zero, zero + 1, nothing, np.eye(2)[None], nothing, nothing[0, :1], nothing[0, :1], 1, 1, 0.5)
    Factored(fleet).maximise(nothing[0])
