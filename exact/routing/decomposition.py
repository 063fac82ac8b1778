"""Lower bounds for `tours` by Lagrangian decomposition into the customers and the carrier.

Put a price on every delivery. A policy's cost is then what the customers pay, for their stocks and their deliveries,
plus the carrier's tours less its takings. So for any prices,

    E[cost] >= the sum of each customer's least expected cost  +  the sum of each period's least cost to the carrier.

`customers` solves the first part, and a `Carrier` bounds the second. The depot's stock and the vehicle also have
multipliers, on the expected loads. Subgradient steps raise the bound, which holds wherever they stop.

Under the law of demand, that bounds every policy that does not see today's demand. With one path, it bounds hindsight.

The customers' values W and V also give a penalty on hindsight, as in information relaxation: a period that opens with
the level y and meets the demand d costs W_t(y) - V_{t+1}(max(y - d, 0)). Its mean over d is the true expected cost, so
a policy that does not see d pays the same on average. On each path, the old prices give just the old bound, and prices
of the path's own can only raise it. The mean of those gains is estimated from a sample of paths.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from stockgym import clock
from stockgym.arrays import Floats
from stockgym.exact.routing.carrier import Carrier, most_carried
from stockgym.exact.routing.confidence import margin
from stockgym.exact.routing.customers import (
    Customers,
    Response,
    in_hindsight,
    respond,
    response_work,
    tables_fit,
    under_the_law,
    without_rare_demands,
)
from stockgym.exact.routing.cut_carrier import CUT_EVERY, CutCarrier, round_work
from stockgym.exact.routing.relaxation import cost_of_idle_depot, unit_costs
from stockgym.exact.routing.subset_carrier import SubsetCarrier
from stockgym.models.tours import Tours
from stockgym.routing.subsets import MOST_CUSTOMERS

FEWEST_ROUNDS = 40
"""With time for fewer, the bounds of `relaxation` are as good."""
FEWEST_SUBSET_ROUNDS = 200
"""With time for fewer, `CutCarrier` is as good."""
MOST_ROUNDS = 4000
PATH_ROUNDS = 400
"""The most for one path with a penalty, which starts from good prices."""
FEWEST_PATHS = 16
MOST_PATHS = 128
FIRST_STEP = 0.3
FIRST_PATH_STEP = 0.05
LAST_STEP = 0.004
"""Steps fall geometrically to this. All are shares of a usual detour."""
LIMIT_STEP = 0.3
"""The step of a multiplier on the loads, as a share of the mean penalty, for each unit of those steps."""

# Nominal seconds.
ROUND_WORK = 1.5e-4
TABLE_WORK = 1e-7
"""For each period, customer and level."""


class Dual(NamedTuple):
    """A lower bound, and where the search for it ended."""

    bound: float
    response: Response
    """The customers', at the prices that give the bound."""
    carrier: Carrier
    limit_prices: Floats
    """[2, period]: the multipliers on the vehicle and on the depot's stock."""


def policy_bound(model: Tours, deadline: float, most_rounds: int = MOST_ROUNDS) -> Dual | None:
    """A certain bound on the expected cost of every policy that does not see today's demand.

    Args:
        model: A scenario that `has_demand_law`.
        deadline: On `clock.now`.
        most_rounds: Of subgradient steps.

    Returns:
        None if the problem is too large for the memory or the time.
    """
    if not can_decompose(model, deadline - clock.now()):
        return None
    return _from_scratch(model, under_the_law(model), deadline, most_rounds)


def path_bound(model: Tours, demand: Floats, deadline: float, most_rounds: int = MOST_ROUNDS) -> float:
    """A bound on the cost of one who knows `demand[period, customer]`; -inf if the problem is too large."""
    if most_rounds < FEWEST_ROUNDS or not can_decompose(model, deadline - clock.now()):
        return -np.inf
    return _from_scratch(model, in_hindsight(model, demand), deadline, most_rounds).bound


def penalised_bound(
    model: Tours, dual: Dual, rng: np.random.Generator, deadline: float, most_rounds: int = PATH_ROUNDS
) -> float:
    """A confidence bound on what `policy_bound` bounds, from hindsight with a penalty; -inf if time is too short."""
    path_work = most_rounds * (_least_round_work(model) + dual.carrier.work() / 2)
    count = int(min((deadline - clock.now()) / path_work, MOST_PATHS))
    if count < FEWEST_PATHS:
        return -np.inf
    gains = np.zeros(count)
    for done, demand in enumerate(model.sample(count, rng)):
        now = clock.now()
        if now < deadline:
            gains[done] = penalised_gain(model, dual, demand, now + (deadline - now) / (count - done), most_rounds)
    # No gain is below 0, so an event that the sample missed takes away no more than the mean.
    return float(dual.bound + gains.mean() - margin(gains, gains.mean()))


def penalised_gain(model: Tours, dual: Dual, demand: Floats, deadline: float, most_rounds: int) -> float:
    """What prices of its own add to the bound, on the path `demand[period, customer]` with the penalty."""
    values = dual.response.values
    left = (np.arange(values.shape[2]) - demand[..., None]).clip(min=0).astype(int)
    stage = dual.response.level_values - np.take_along_axis(values[1:], left, axis=2)
    customers = in_hindsight(model, demand)._replace(stage=stage)
    carrier = dual.carrier.for_one_path(deadline - clock.now())
    found = ascend(model, customers, carrier, deadline, most_rounds, start=dual)
    return max(found.bound - dual.bound, 0)


def can_decompose(model: Tours, seconds: float) -> bool:
    """Whether the tables fit in memory, and enough rounds in these seconds."""
    return tables_fit(model) and FEWEST_ROUNDS * _least_round_work(model) <= seconds


@cache
def warm_up() -> None:
    """Compile the loops, so that no search loses its seconds to that."""
    model = Tours(customers=3, periods=1)
    with clock.counting_work():  # which no enclosing count is charged for
        for carrier in (CutCarrier(model), SubsetCarrier(model, 0)):
            ascend(model, under_the_law(model), carrier, np.inf, CUT_EVERY)


def _least_round_work(model: Tours) -> float:
    """About the nominal seconds of a round with `CutCarrier`."""
    outcomes = np.minimum(model.demand_outcomes() / 4, model.capacity + 1)
    customers = response_work(model.capacity + 1, np.tile(outcomes, (model.horizon, 1)), buckets=1)
    return ROUND_WORK + customers + round_work(model.horizon, model.size + 1)


def _from_scratch(model: Tours, customers: Customers, deadline: float, most_rounds: int) -> Dual:
    """The search, with the best carrier that there is time for."""
    seconds = deadline - clock.now()
    carrier: Carrier = CutCarrier(model)
    if model.size <= MOST_CUSTOMERS:
        by_subsets = SubsetCarrier(model, seconds)
        if FEWEST_SUBSET_ROUNDS * by_subsets.work() <= seconds:
            carrier = by_subsets
    return ascend(model, customers, carrier, deadline, most_rounds)


def ascend(
    model: Tours, customers: Customers, carrier: Carrier, deadline: float, most_rounds: int, start: Dual | None = None
) -> Dual:
    """Take subgradient steps under a shortened law of demand, and bound by the best prices under the true one.

    Args:
        model: The scenario.
        customers: Their problems.
        carrier: It has the first prices, and is changed.
        deadline: On `clock.now`.
        most_rounds: At least 1.
        start: The search that the carrier comes from, if any. Steps are then smaller.
    """
    first_step = FIRST_STEP if start is None else FIRST_PATH_STEP
    limit_prices = np.zeros((2, model.horizon)) if start is None else start.limit_prices
    clock.spend(TABLE_WORK * customers.stage.size)
    started = clock.now()
    rough = without_rare_demands(customers)
    outcomes = np.count_nonzero(rough.chances, axis=2)
    vehicle = most_carried(model)
    limits = np.array([np.full(model.horizon, vehicle), model.data.depot.stock + model.production[:-1].cumsum()])
    idle = cost_of_idle_depot(model)
    unit = unit_costs(model)

    best = -np.inf
    progress = 0.0
    for done in range(most_rounds + 1):
        is_last = progress >= 1
        if is_last:
            carrier.settle()
        step = first_step * (LAST_STEP / first_step) ** min(progress, 1)
        prices, others = carrier.offer(step)
        by_vehicle, by_depot = limit_prices
        prices = prices._replace(unit=prices.unit + (unit + by_vehicle + by_depot[::-1].cumsum()[::-1])[:, None])
        others += idle - float((limit_prices * limits).sum())
        response = respond(rough, prices)
        if others + response.cost > best:
            best = others + response.cost
            best_prices = prices
            best_others = others
        if is_last:
            break

        carried = response.loads.sum(axis=1)
        excess = ((np.array([carried, carried.cumsum()]) - limits) / max(vehicle, 1)).clip(-1, 1)
        excess[1] /= model.horizon  # a load pays the depot's multipliers of all later periods
        limit_prices = (limit_prices + LIMIT_STEP * step * model.penalties.mean() * excess).clip(min=0)
        carrier.adjust(response, step, progress)
        clock.spend(ROUND_WORK + carrier.work() + response_work(rough.levels, outcomes, prices.visit.shape[2]))
        progress = max((done + 1) / most_rounds, (clock.now() - started) / max(deadline - started, 1e-9))

    response = respond(customers, best_prices)
    return Dual(bound=best_others + response.cost, response=response, carrier=carrier, limit_prices=limit_prices)
