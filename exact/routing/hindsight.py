"""No policy costs less than the best plan for one who knew all demands: a bound from hindsight.

Where it fits, that plan's MILP is solved, or bounded when the time is up. At any size, a relaxation charges each visit
half of the customer's two shortest edges and drops the vehicle's limit, which leaves a small dynamic program for each
customer. A toll that one end of an edge pays the other cancels along any tour, so tolls can raise that bound.
"""

import time
from functools import lru_cache, partial

import numpy as np
from scipy.special import stdtrit

from stockgym.arrays import Array, Floats
from stockgym.compiled import compiled
from stockgym.exact.routing.lookahead import Lookahead, LookaheadOptions
from stockgym.exact.routing.orders import OrderPolicy
from stockgym.exact.routing.planning import MAX_COLUMNS, TOLERANCE, Planner, columns_needed
from stockgym.exact.routing.replay import replay, sampled_demands
from stockgym.exact.routing.stocks import Stocks
from stockgym.exact.routing.two_stage import PlanPolicy
from stockgym.exact.simulation import SOLVER_STREAM
from stockgym.exact.solution import Solution
from stockgym.models.routing import Routing, Seen
from stockgym.models.tours import Tours
from stockgym.models.transship import Transship
from stockgym.policy import Policy

CONFIDENCE = 0.999
WORK, FEWEST, MOST, BOUNDED = 3200, 5, 128, 16
"""Sampled demand gets episodes for about WORK customers and periods in all, and hindsight is found on BOUNDED."""
DECISIONS_A_SECOND = 1000
"""For one customer and period, by lookahead at full effort. With less time than that takes, it makes less."""
COLUMNS_A_SECOND = 4000
"""The MILP is tried on a scenario of `tours` if it has about a second for this many columns."""
ROUNDS = 200
REMARK = "The lower end is the bound from hindsight, which no policy can be expected to reach."


def solve_by_hindsight(
    model: Routing, gap: float, seconds: float, effort: float = 1, most_columns: int = MAX_COLUMNS
) -> Solution:
    """In costs: from hindsight to our best policy. Where demand is sampled, both ends are confidence bounds."""
    began, listed, size = time.perf_counter(), model.paths(), model.size * model.horizon
    count = min(max(WORK // size, FEWEST), MOST)
    demands, chances = listed or (sampled_demands(model, count, 0, SOLVER_STREAM), np.full(count, 1 / count))
    policy = best_policy(model, seconds / 3, min(effort, seconds / 2 * DECISIONS_A_SECOND / size / len(demands)))
    shown, lows, stopped = model.showing("stocks"), [], None
    found, bounded = replay(shown, policy, demands), len(demands) if listed else min(count, BOUNDED)
    for done, (demand, cost) in enumerate(zip(demands[:bounded], found.costs.sum(axis=1), strict=False)):
        now = time.perf_counter()
        low, cut_short = _bound(
            model, demand, cost, gap, now + max(began + seconds - now, 0) / (bounded - done), most_columns
        )
        lows.append(low)
        stopped = stopped or cut_short
    if listed:
        lower, upper = float(chances @ lows), float(chances @ found.costs.sum(axis=1))
    else:
        lower, upper = -_upper_limit(-np.array(lows)), _upper_limit(found.costs.sum(axis=1) - found.bad_luck)
    rounding, confidence = TOLERANCE * max(abs(upper), 1), None if listed else CONFIDENCE
    ends, seconds = (lower - rounding, upper + rounding), time.perf_counter() - began
    return Solution(*ends, policy, seconds, None, stopped, rounding, "cost", confidence, remark=REMARK)


def _upper_limit(sample: Floats) -> float:
    """On the mean, by Student's t, with half of the risk."""
    return float(
        sample.mean() + stdtrit(len(sample) - 1, (1 + CONFIDENCE) / 2) * sample.std(ddof=1) / len(sample) ** 0.5
    )


@lru_cache(maxsize=4)
def best_policy(model: Routing, seconds: float, effort: float = 1) -> Policy:
    """For `transship`, the cheapest on its scenarios of some reorder points and the two-stage plan with lost sales."""
    if isinstance(model, Tours):
        return Lookahead(model, LookaheadOptions(effort=effort))
    assert isinstance(model, Transship)
    (demands, chances), stocks = model.planned_paths(), Stocks(model, lost_sales=True)
    policies: list[Policy] = [
        OrderPolicy(model, partial(_filling, model.capacity, share), "lsf", "stocks")
        for share in (0, 0.25, 0.5, 0.75, 1)
    ]
    if columns_needed(stocks, len(demands)) <= MAX_COLUMNS:
        planned = Planner(stocks, demands, chances).solve(1e-4, time.perf_counter() + seconds)
        policies.append(PlanPolicy(model, planned.best.loads))
    return min(policies, key=lambda own: chances @ replay(model.showing("stocks"), own, demands).costs.sum(axis=1))


def _filling(capacity: Floats, share: float, seen: Seen) -> Floats:
    return np.asarray(capacity * (seen.stock < share * capacity))


def _bound(
    model: Routing, demand: Floats, reached: float, gap: float, deadline: float, most_columns: int
) -> tuple[float, str | None]:
    """And the limit that stopped it, if any. `reached` is some policy's cost."""
    stocks, lower = Stocks(model, lost_sales=True), model.depot_charges.least
    if isinstance(model, Tours):
        lower, left = relaxed_bound(model, demand, reached, deadline), deadline - time.perf_counter()
        if columns_needed(stocks, 1) > most_columns:
            return lower, "the limit on columns"
        if columns_needed(stocks, 1) > COLUMNS_A_SECOND * left:
            return lower, "the time limit"
    elif columns_needed(stocks, 1) > MAX_COLUMNS:
        return lower, "the limit on columns"
    found = Planner(stocks, demand[None], np.ones(1)).solve(gap, deadline)
    return max(lower, found.lower), found.stopped


def relaxed_bound(model: Tours, demand: Floats, reached: float, deadline: float) -> float:
    """The best over some subgradient steps on the tolls, one for each customer and period."""
    charges = model.depot_charges
    # A unit delivered saves the depot's holding on it to the end.
    per_unit = charges.load - charges.stock * np.arange(model.horizon, 0, -1)
    constant = charges.constant + charges.stock * (model.data.depot.stock + model.production[:-1].cumsum()).sum()
    tolls, best, step = np.zeros((model.horizon, model.size)), -np.inf, 0.5
    sizes = model.data.column("stock"), model.capacity, model.holding, model.penalties
    for _ in range(ROUNDS):
        prices, chosen = _two_shortest(model.distance, tolls)
        cost, visits = _lot_sizes(demand, prices, per_unit, *sizes)
        step *= 1 if constant + cost > best else 0.9
        best = max(best, constant + cost)
        slope = -visits
        np.add.at(slope, (np.arange(model.horizon)[:, None, None], chosen), visits[..., None] / 2)
        if time.perf_counter() >= deadline or not slope.any():
            break
        tolls += step * (reached - constant - cost) / (slope**2).sum() * slope
    return float(best)


@compiled
def _two_shortest(distance: Floats, tolls: Floats) -> tuple[Floats, Array]:
    """[period, customer]: the price of a visit, and the customers at the far ends of its two edges."""
    prices, chosen = np.empty(tolls.shape), np.zeros((len(tolls), tolls.shape[1], 2), np.int64)
    for period in range(len(tolls)):
        for n in range(tolls.shape[1]):
            # Both edges may lead to the depot. It pays no half and no toll, so the customer stands in for it.
            first = second = 2 * distance[n + 1, 0] + tolls[period, n]
            picks = n, n
            for other in range(tolls.shape[1]):
                cost = np.inf if other == n else distance[n + 1, other + 1] + tolls[period, other]
                if cost < first:
                    first, second, picks = cost, first, (other, picks[0])
                elif cost < second:
                    second, picks = cost, (picks[0], other)
            prices[period, n] = (first + second) / 2 - tolls[period, n]
            chosen[period, n, 0], chosen[period, n, 1] = picks
    return prices, chosen


@compiled
def _lot_sizes(
    demand: Floats, prices: Floats, per_unit: Floats, stock: Floats, capacity: Floats, holding: Floats, penalty: Floats
) -> tuple[float, Floats]:
    """The least cost of all customers, each on its own, and its visits."""
    periods, total, visits = len(demand), 0.0, np.zeros(demand.shape)
    for n in range(len(stock)):
        top = int(capacity[n])
        later, now, target = np.zeros(top + 1), np.empty(top + 1), np.empty((periods, top + 1), np.int32)
        for t in range(periods - 1, -1, -1):
            best, pick, need = np.inf, top, int(demand[t, n])
            for level in range(top, -1, -1):
                left = max(level - need, 0)
                now[level] = holding[n] * left + penalty[n] * max(need - level, 0) + later[left]
                if now[level] + per_unit[t] * level < best:
                    best, pick = now[level] + per_unit[t] * level, level
                target[t, level] = -1
                if prices[t, n] + best - per_unit[t] * level < now[level]:
                    now[level], target[t, level] = prices[t, n] + best - per_unit[t] * level, pick
            later, now = now, later
        level = int(stock[n])
        total += later[level]
        for t in range(periods):
            visits[t, n] = target[t, level] >= 0
            level = max(max(target[t, level], level) - int(demand[t, n]), 0)
    return total, visits
