"""Orders that reach a fill rate in the long run.

The rule is to place the least order under which the expected *shortfall*, the share of the covered demand that is not
met, is at most a threshold. Packs, a minimum and stock that is carried over all leave more on the shelf than that asks
for. So the threshold is raised until the rule, simulated under the forecast, reaches the fill rate and no more.

With a slow item or a large minimum, one more unit can move the fill rate by many points, and no threshold hits it. Then
two thresholds take turns at random, as the optimal policy of a constrained Markov decision process does.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.compiled import compiled
from stockgym.planning.later_orders import Schedule
from stockgym.planning.limits import Limits
from stockgym.planning.splitting import coarsened, moments
from stockgym.planning.timeline import Timeline

NEVER = 1.001
"""A threshold under which nothing is ever ordered."""
CLOSE = 0.05
"""The relative error in the long run's shortfall at which the search ends."""
CLOSEST = 0.003
"""The most that this may be, as a share of demand."""
MOST_OVER = 0.01
MOST_UNDER = 0.005
"""How far a single threshold may leave the fill rate above or below the one asked for."""
NARROW = 0.02
"""The relative difference of two thresholds at which the fill rate is taken to jump between them."""
MOST_TRIALS = 10
LEVELS_PER_DEVIATION = 4
"""The steps that it takes to span the standard deviation of a cycle's demand."""
ORDERS_SIMULATED = 1000
"""The orders that a simulation should see, if the limits on its cycles and on its work allow."""
FEWEST_CYCLES = 500
MOST_CYCLES = 40_000
WORK = 10_000_000
"""About how many multiplications a simulation may take."""
NEGLIGIBLE = 1e-6
"""The chance of a stock that is left out of a projection."""


class Thresholds(NamedTuple):
    """The shortfall that an order may leave: `lax` with a chance of `chance`, and otherwise `strict`."""

    strict: float
    lax: float
    chance: float = 0.0


class Cycles(NamedTuple):
    """The laws of demand in some order cycles, which repeat for ever. Each runs from an arrival to the next."""

    tails: Floats
    """[cycle, demand], until an order is placed."""
    heads: Floats
    """[cycle, demand], from then on."""
    wholes: Floats
    """[cycle, demand]"""

    @classmethod
    def of(cls, timeline: Timeline, schedule: Schedule, count: int) -> "Cycles":
        """The first few cycles from an order's arrival."""
        tail = schedule.cycle - schedule.head(schedule.on_their_way)
        starts = schedule.arrival + schedule.cycle * np.arange(count)
        spans = (0, tail), (tail, schedule.cycle), (0, schedule.cycle)
        return cls(*(_stacked([timeline.total(at + first, at + last) for at in starts]) for first, last in spans))


def find_thresholds(cycles: Cycles, waiting: int, limits: Limits, service: float, keeps: bool) -> Thresholds:
    """The thresholds under which the long run's fill rate is the one asked for.

    Args:
        cycles: The demand.
        waiting: How many earlier orders are on their way when one is placed.
        limits: The orders that can be placed, in the steps of the laws.
        service: The fill rate.
        keeps: Whether what is left at the end of a cycle can still be sold.
    """
    allowed = 1 - service
    close = min(CLOSE * allowed, CLOSEST)
    simulate = _simulator(cycles, waiting, limits, keeps)

    def excess(threshold: float) -> float:
        return simulate(Thresholds(threshold, threshold)) - allowed

    strict = _Trial(allowed, excess(allowed))
    if strict.excess >= -close:
        return Thresholds(allowed, allowed)
    strict, lax = _narrowed(excess, strict, _Trial(NEVER, service), close, _scaled_guess(allowed))
    if min(-strict.excess, lax.excess) <= close:
        best = min(strict, lax, key=lambda trial: abs(trial.excess))
        return Thresholds(best.at, best.at)
    if -strict.excess <= MOST_OVER:
        return Thresholds(strict.at, strict.at)
    if lax.excess <= min(MOST_UNDER, allowed / 4):
        return Thresholds(lax.at, lax.at)

    def mixed(chance: float) -> float:
        return simulate(Thresholds(strict.at, lax.at, chance)) - allowed

    ends = _narrowed(mixed, _Trial(0.0, strict.excess), _Trial(1.0, lax.excess), close, _middle)
    return Thresholds(strict.at, lax.at, min(ends, key=lambda trial: abs(trial.excess)).at)


class _Trial(NamedTuple):
    """By how much the long run's shortfall passes the one that is allowed, at a threshold or a chance."""

    at: float
    excess: float


_Guess = Callable[[_Trial, _Trial], float | None]


def _narrowed(
    excess: Callable[[float], float], low: _Trial, high: _Trial, close: float, guess: _Guess
) -> tuple[_Trial, _Trial]:
    """A narrower bracket about the root of a rising function. `guess` gives the next point, or None to stop."""
    for _ in range(MOST_TRIALS):
        point = guess(low, high)
        if point is None or min(-low.excess, high.excess) <= close:
            break
        trial = _Trial(point, excess(point))
        if trial.excess <= 0:
            low = trial
        else:
            high = trial
    return low, high


def _middle(low: _Trial, high: _Trial) -> float:
    return (low.at + high.at) / 2


def _scaled_guess(allowed: float) -> _Guess:
    """A guess that takes the shortfall to be in proportion to the threshold, and keeps off the bracket's ends."""

    def guess(low: _Trial, high: _Trial) -> float | None:
        width = high.at / low.at
        if width < 1 + NARROW:
            return None
        if high.at < NEVER:
            return low.at * math.sqrt(width)
        wanted = allowed / max(allowed + low.excess, NEGLIGIBLE)
        return low.at * min(max(wanted, width**0.2), math.sqrt(width))

    return guess


def _simulator(cycles: Cycles, waiting: int, limits: Limits, keeps: bool) -> Callable[[Thresholds], float]:
    """A function that gives the long run's shortfall under some thresholds, always with the same random numbers."""
    means, variances = moments(cycles.wholes)
    deviation = math.sqrt(variances.mean())
    stride = max(int(deviation / LEVELS_PER_DEVIATION), 1)
    tails, heads, wholes = (_stacked([coarsened(law, stride) for law in laws]) for laws in cycles)
    at_least = wholes[:, ::-1].cumsum(axis=1)[:, ::-1]
    lost = np.ascontiguousarray(at_least[:, ::-1].cumsum(axis=1)[:, ::-1] - at_least)
    limits = limits.in_steps(stride)
    orders = limits.near(np.append(np.arange(0, wholes.shape[1], 1 / stride), wholes.shape[1] + limits.pack))

    lasts = max(limits.least * stride / max(means.mean(), NEGLIGIBLE), 1 / max(1 - cycles.wholes[:, 0].mean(), 1e-3))
    spread = 8 * deviation / stride + 2
    work = spread * math.sqrt(waiting + 1) * (waiting * spread + 10)
    count = int(max(min(ORDERS_SIMULATED * lasts, MOST_CYCLES, WORK / work), FEWEST_CYCLES))
    draws = _uniforms()[:count]

    def simulate(thresholds: Thresholds) -> float:
        limit = np.where(draws[:, 3] < thresholds.chance, thresholds.lax, thresholds.strict)
        return _shortfall(tails, heads, lost, orders, limit, draws, waiting, keeps)

    return simulate


@cache
def _uniforms() -> Floats:
    """[cycle, use]: for the two demands, for rounding an order to a step, and for the choice of threshold."""
    return np.random.default_rng(0).random((MOST_CYCLES, 4))


def _stacked(laws: list[Floats]) -> Floats:
    stacked = np.zeros((len(laws), max(map(len, laws))))
    for row, law in zip(stacked, laws, strict=True):
        row[: len(law)] = law
    return stacked


@compiled
def _shortfall(
    tails: Floats, heads: Floats, lost: Floats, orders: Floats, limit: Floats, draws: Floats, waiting: int, keeps: bool
) -> float:
    """The share of demand that the rule fails to meet. Each cycle counts with what was expected at its order.

    Args:
        tails: [cycle, demand], as in `Cycles`.
        heads: [cycle, demand], as in `Cycles`.
        lost: [cycle, stock], the demand that a stock is expected to miss in a whole cycle.
        orders: Those that can be placed, rising from 0.
        limit: [simulated cycle], the threshold.
        draws: [simulated cycle, use], uniform.
        waiting: How many earlier orders are on their way when one is placed.
        keeps: Whether what is left at the end of a cycle can still be sold.
    """
    kinds = len(lost)
    placed = np.zeros(len(draws) + waiting, np.int64)  # by the cycle at whose start they arrive
    certain = np.ones(1)
    stock = 0
    missed = 0.0
    wanted = 0.0
    for now in range(len(draws)):
        # The law of the stock when this order arrives. Its first entry is for a stock of `least`.
        law, least = _projected(certain, stock, heads[(now - 1) % kinds])
        for cycle in range(now, now + waiting):
            law, least = _projected(law, least + placed[cycle], tails[cycle % kinds])
            law, least = _projected(law, least, heads[cycle % kinds])

        losses = lost[(now + waiting) % kinds]
        low = -1
        high = len(orders) - 1
        middle = 0
        while high - low > 1:
            if _mean_at(losses, law, least + orders[middle]) <= limit[now] * losses[0]:
                high = middle
            else:
                low = middle
            middle = (low + high) // 2
        placed[now + waiting] = int(orders[high] + draws[now, 2])
        if now > 2 * waiting:
            missed += _mean_at(losses, law, least + orders[high])
            wanted += losses[0]

        stock = max(stock - _drawn(heads[(now - 1) % kinds], draws[now, 0]), 0) + placed[now]
        stock = max(stock - _drawn(tails[now % kinds], draws[now, 1]), 0) * keeps
    return missed / wanted if wanted > 0 else 0.0


@compiled
def _projected(law: Floats, least: int, demands: Floats) -> tuple[Floats, int]:
    """The law of the stock after a demand, and the least stock that it has an entry for."""
    if demands[0] > 1 - NEGLIGIBLE:
        return law, least
    lowest = max(least - len(demands) + 1, 0)
    after = np.zeros(least + len(law) - lowest)
    at_most = law.cumsum()
    for demand in range(len(demands)):
        if demands[demand] > NEGLIGIBLE:
            chance = demands[demand]
            emptied = min(max(demand - least, 0), len(law))
            if emptied:
                after[0] += chance * at_most[emptied - 1]
            sources = law[emptied:]
            targets = after[max(least + emptied - demand - lowest, 0) :]
            for place in range(len(sources)):
                targets[place] += chance * sources[place]
    first = 0
    last = len(after)
    while after[first] < NEGLIGIBLE:
        first += 1
    while after[last - 1] < NEGLIGIBLE:
        last -= 1
    return after[first:last], lowest + first


@compiled
def _mean_at(losses: Floats, law: Floats, least: float) -> float:
    """The mean of `losses` at a stock of `least` plus a draw from `law`. Beyond their end, nothing is lost."""
    whole = int(min(least, len(losses)))
    part = least - whole
    mean = 0.0
    for place in range(min(len(law), len(losses) - 1 - whole)):
        mean += law[place] * ((1 - part) * losses[whole + place] + part * losses[whole + place + 1])
    return mean


@compiled
def _drawn(law: Floats, uniform: float) -> int:
    for demand in range(len(law)):
        uniform -= law[demand]
        if uniform < 0:
            return demand
    return len(law) - 1
