"""A lower bound on the least average cost at any lead time, by value iteration on cutting planes.

With fractional orders allowed the problem is convex (Zipkin 2008), and no dearer. Let h be the maximum of some affine
functions of the state s = (x, q_1..q_L-1), the *cuts*, and T the Bellman operator. Choose for each demand any one cut,
and whether to count the shelf as sold out. The mean of what they give is affine in s and the order z, and nowhere above
the true mean. So is any mixture of two such functions, and with a slope of 0 in z it is a cut below Th at *every*
state. This is the backup of stochastic dual dynamic programming (Pereira and Pinto 1991). The choice about the shelf is
safe because no cut's slope in the stock is below -penalty, which every backup preserves.

Each round replaces each cut by a mixture of itself and a backup, so h_n+1 <= (1 - STEP) h_n + STEP T h_n. Under the
stationary law of an optimal policy, with its average cost g, E Th <= E h + g for any h. Starting from h_0 = 0,

    E h_n <= n * STEP * g,

which `Cuts.bound` solves for g. That holds wherever the backups are made, and the places only decide how tight it is.
Each cut has a *point*, at which it is backed up. The choices of the backups make a Markov chain on the cuts, and as in
Lloyd's algorithm, each point moves to the mean of the states for which that chain chooses its cut. A cut that is seldom
chosen gives its place to one half of a busy one.
"""

import math
from functools import partial

import numpy as np

from stockgym.arrays import Array, Floats
from stockgym.clock import counts_work, now, spend
from stockgym.exact.pipeline.backups import Demand, back_up, pass_on
from stockgym.exact.pipeline.optimum import with_lead_time
from stockgym.exact.pipeline.projection import roughly_projected_stock
from stockgym.exact.pipeline.table import optimal_extent
from stockgym.exact.solution import ROUNDING
from stockgym.exact.threads import in_parts, solver_threads
from stockgym.models.lost_sales import LostSales

STEP = 0.9
"""The weight of a backup in a cut. With 1, the slopes swing with the period of the lead time."""
POINT_STEP = 0.1
"""How far the points and their weights move in a round."""
STILL_LEAD_TIMES = 1.5
"""Points stay still while h_n looks ahead less than this many lead times, since its best orders are then too low."""
IDLE = 0.05
"""A cut is given up if its weight is below this share of the mean."""
SPLIT_SHARE = 0.05
"""The most cuts that are split in a round, as a share of all."""
SPLIT_DISTANCE = 0.1
"""How far the halves of a split point move, in standard deviations of demand."""
FIRST_LEAD_TIMES = 4
"""How long the episodes are that end at the first points."""
FIRST_GAIN = 0.7
FIRST_NOISE = 0.1
"""Of their orders, in standard deviations of demand."""
SAFE_LEAD_TIME = 10
SAFE_CUTS = 400
PERIODS_FOR_A_DOUBLING = 2
"""How much longer a lead time is tried for each doubling of the cuts beyond `SAFE_CUTS`."""
SAFE_SHARE = 0.25
"""Of the seconds, if a longer lead time follows."""
ANCHORS = 12
"""The first cuts keep their points, from empty to twice the usual. Without them all points can run together."""
FEWEST_CUTS = 64
MOST_CUTS = 50_000
ROUNDS_FOR_EACH_PERIOD = 9
PILOT_SHARE = 0.15
"""The share of the rounds that only serve to find good points."""
OVERRUN = 4
"""If time is left after this many times the planned rounds, more would gain next to nothing."""
THREADED_FROM = 1000
"""The fewest cuts that are worth several threads."""
DEMAND_GROUPS = 20
"""Neighbouring demands share their choice of a cut, so that a backup's work does not grow with the mean demand."""
SEARCHES = 3.5
"""About how many orders a backup tries."""


class Cuts:
    """The cuts of one model, with their points. `improve` does a round, and `bound` holds after any number of them."""

    def __init__(self, model: LostSales, count: int) -> None:
        self.model = model
        self.extent = optimal_extent(model)
        self.demand = _grouped_demand(model)
        self.rng = np.random.default_rng(0)
        self.slopes_and_heights = np.zeros((count, model.lead_time + 1))
        """[cut, column + 1]: the slopes, and last the value at the empty state, less `height`."""
        self.height = 0.0
        self.periods = 0.0
        """n * STEP."""
        self.rounding = 0.0
        """The most by which rounding has raised a cut."""
        self.points = self._first_points(count)
        """[cut, column]"""
        self.points[:ANCHORS] = self._within_limits(self.points[:ANCHORS] * np.linspace(0, 2, ANCHORS)[:, None])
        self.orders = self.points[:, -1].copy()
        """[cut]: the best order at its point."""
        self.weights = np.full(count, 1 / count)
        """[cut]: how often the chain is at it."""

    def improve(self, threads: int = 1) -> None:
        """Back up every cut, move the points, and split some."""
        model = self.model
        cuts = self.slopes_and_heights
        count = len(cuts)
        backups = np.empty_like(cuts)
        chosen = np.empty((count, 2, len(self.demand.starts) + 1), np.int32)
        shares = np.empty(count)
        by_column = np.ascontiguousarray(cuts.T / (model.holding + model.penalty), np.float32)
        terms = model.holding, model.penalty, float(self.extent.order), float(self.extent.position)
        first_move = model.demand_deviation / 4
        loop = partial(back_up, cuts, by_column, self.points, self.demand, terms, first_move)
        in_parts(partial(loop, self.orders, backups, chosen, shares), count, threads if count >= THREADED_FROM else 1)
        spend(round_seconds(model, count))

        cuts += STEP * (backups - cuts)
        self.periods += STEP
        lift = float(cuts[:, -1].max())
        cuts[:, -1] -= lift
        self.height += lift
        largest = abs(cuts[:, -1]).max() + abs(self.height) + self._largest_linear_part()
        self.rounding += ROUNDING * float(largest)

        if self.periods > STILL_LEAD_TIMES * (model.lead_time + 1):
            self._move_points(chosen, shares)
            self._split()

    def restart(self) -> None:
        """Go back to h_0 = 0 and keep the points, so that rounds with poor points no longer hold the bound down."""
        self.slopes_and_heights[:] = 0
        self.height = 0.0
        self.periods = 0.0
        self.rounding = 0.0

    def _move_points(self, chosen: Array, shares: Floats) -> None:
        flows = np.zeros_like(self.slopes_and_heights)
        pass_on(self.points, self.orders, self.weights, chosen, shares, self.demand, flows)
        kept = (1 - POINT_STEP) * self.weights
        self.weights = kept + POINT_STEP * flows[:, -1]
        sums = kept[:, None] * self.points + POINT_STEP * flows[:, :-1]
        self.points[ANCHORS:] = sums[ANCHORS:] / self.weights[ANCHORS:, None]

    def bound(self) -> float:
        """The lower bound on the least average cost g.

        Let u and l be an optimal policy's mean left-over and lost demand, so that g = holding * u + penalty * l. Its
        mean order is m - l, where m is the mean demand, and its mean stock is u + m - l. So for a cut with the height
        b, the slope a_0 in the stock and slopes that add up to A, E h_n <= n * STEP * g gives

            b + A * m <= n * STEP * g - a_0 * u + A * l <= g * (n * STEP + max(-a_0 / holding, A / penalty)).

        Where holding costs next to nothing, it is sharper to use that u is at most the largest position.
        """
        model = self.model
        if not model.penalty:
            return 0.0
        slopes = self.slopes_and_heights[:, :-1]
        total = slopes.sum(axis=1)
        at_mean = self.slopes_and_heights[:, -1] + self.height + total * model.mean_demand - self.rounding
        falling = (-slopes[:, 0]).clip(min=0)
        rising = total.clip(min=0)
        by_costs = at_mean / (self.periods + np.maximum(falling / model.holding, rising / model.penalty))
        by_position = (at_mean - falling * self.extent.position) / (self.periods + rising / model.penalty)
        return float(np.maximum(by_costs, by_position).max(initial=0))

    def _largest_linear_part(self) -> float:
        """No sum of a slope or a cost, times a quantity, is larger in a backup."""
        model = self.model
        steepest = abs(self.slopes_and_heights[:, :-1]).max() + model.holding + model.penalty
        return float(steepest * (self.extent.position + model.mean_demand))

    def _split(self) -> None:
        """Halve some busy cuts. One half of each takes the place of an idle cut."""
        count = len(self.weights)
        lightest = ANCHORS + np.argsort(self.weights[ANCHORS:], kind="stable")[: math.ceil(SPLIT_SHARE * count)]
        idle = lightest[self.weights[lightest] < IDLE / count]
        chances = self.weights.copy()
        chances[idle] = 0
        busy = self.rng.choice(count, len(idle), replace=False, p=chances / chances.sum())

        self.weights[busy] /= 2
        for by_cut in (self.slopes_and_heights, self.points, self.orders, self.weights):
            by_cut[idle] = by_cut[busy]
        self.weights /= self.weights.sum()
        moves = self.rng.normal(0, SPLIT_DISTANCE * self.model.demand_deviation, self.points[idle].shape)
        self.points[idle] = self._within_limits(self.points[idle] + moves)
        moves[busy < ANCHORS] = 0
        self.points[busy] = self._within_limits(self.points[busy] - moves)

    def _first_points(self, count: int) -> Floats:
        """States near those of a good policy, which orders against the stock that it expects to be left."""
        model = self.model
        chances = model.demand_chances / model.demand_chances.sum()
        level = model.mean_demand + FIRST_GAIN * (model.newsvendor(1) - model.mean_demand)
        points = np.full((count, model.lead_time), float(min(model.mean_demand, self.extent.order)))
        for _ in range(FIRST_LEAD_TIMES * (model.lead_time + 1)):
            orders = level - FIRST_GAIN * roughly_projected_stock(model, points)
            orders += self.rng.normal(0, FIRST_NOISE * model.demand_deviation, count)
            left = (points[:, 0] - self.rng.choice(len(chances), count, p=chances)).clip(min=0)
            points = np.column_stack([left + points[:, 1], points[:, 2:], orders.clip(0, self.extent.order)])
        return self._within_limits(points)

    def _within_limits(self, points: Floats) -> Floats:
        points = points.clip(min=0)
        positions = points.sum(axis=1, keepdims=True)
        limit = max(self.extent.position, 1)
        return np.asarray(points * (limit / np.maximum(positions, limit)))


def bound_by_cuts(model: LostSales, seconds: float, enough: float = math.inf) -> float:
    """A lower bound on the least average cost of a model whose lead time is at least 2.

    Each period of a long lead time takes many more cuts, and with too few the bound is weaker than that of a shorter
    one, which bounds this problem too. So a lead time that is known to be safe goes first, and then the longest that
    the seconds are likely to allow.

    Args:
        model: The problem.
        seconds: When to stop, on the clock of `stockgym.clock`. They also decide the number of cuts.
        enough: A bound at which to stop early.
    """
    deadline = now() + seconds
    safe = with_lead_time(model, min(model.lead_time, SAFE_LEAD_TIME))
    doublings = math.log2(_affordable_count(safe, seconds) / SAFE_CUTS)
    longest = min(model.lead_time, SAFE_LEAD_TIME + int(PERIODS_FOR_A_DOUBLING * doublings))
    if longest <= SAFE_LEAD_TIME:
        return _iterate(safe, seconds, enough)
    first = _iterate(safe, SAFE_SHARE * seconds, enough)
    return first if first >= enough else max(first, _iterate(with_lead_time(model, longest), deadline - now(), enough))


def _iterate(model: LostSales, seconds: float, enough: float) -> float:
    """The best bound of a short run that finds the points, and of a long one from there."""
    began = now()
    threads = solver_threads()
    count = _affordable_count(model, seconds)
    rounds = _planned_rounds(model, count)
    cuts = Cuts(model, count)
    best = 0.0
    for share, most_rounds in ((PILOT_SHARE, PILOT_SHARE * rounds), (1, OVERRUN * rounds)):
        cuts.restart()
        for _ in range(int(most_rounds)):
            cuts.improve(threads)
            best = max(best, cuts.bound())
            if best >= enough or now() >= began + share * seconds:
                break
    return best


def _planned_rounds(model: LostSales, count: int) -> float:
    """The bound's loss falls as 1 / rounds, and about as the cube root of the count. This keeps the two in balance."""
    return float(ROUNDS_FOR_EACH_PERIOD * (model.lead_time + 1) * np.cbrt(count))


def _affordable_count(model: LostSales, seconds: float) -> int:
    """The most cuts whose planned rounds fit into the seconds."""
    threads = 1 if counts_work() else solver_threads()
    count = FEWEST_CUTS
    while count < MOST_CUTS:
        more = count + count // 16
        speed = threads if more >= THREADED_FROM else 1
        if _planned_rounds(model, more) * round_seconds(model, more) > speed * seconds:
            break
        count = more
    return count


def round_seconds(model: LostSales, count: int) -> float:
    """The nominal work in a round with so many cuts."""
    groups = min(DEMAND_GROUPS, len(model.demand_chances))
    for_a_pair = 1e-10 * (model.lead_time + SEARCHES * groups)
    for_a_cut = 1e-8 * SEARCHES * groups * (2 + model.lead_time / 10)
    return 3e-4 + count * (for_a_cut + count * for_a_pair)


def _grouped_demand(model: LostSales) -> Demand:
    """Groups that are narrow where demand is likely: their widths go with the cube root of 1 / chance."""
    chances = model.demand_chances
    shares = np.cbrt(chances).cumsum()
    edges = np.searchsorted(shares, shares[-1] * np.arange(1, DEMAND_GROUPS) / DEMAND_GROUPS, side="right")
    at_least = model.at_least
    below = np.append(0, (np.arange(len(chances)) * chances).cumsum())
    return Demand(
        starts=np.unique(np.append(0, edges)).astype(np.int64),
        at_least=at_least,
        units_below=np.pad(below, (0, len(at_least)), mode="edge")[: len(at_least)],
        mean=float(model.mean_demand),
    )
