"""Base-stock rules for a tree of stock points, and the search for their levels."""

import heapq
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
from pydantic import Field

from stockgym.agents.rule import Rule
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.clock import counting_work, now, spend
from stockgym.compiled import compiled, exact_helper
from stockgym.errors import InputError
from stockgym.exact.network.balance import Balance, balance
from stockgym.exact.network.convex import Stacked
from stockgym.exact.network.lost_sales import priced_balance
from stockgym.exact.network.simulated import delay, nominal_seconds, steady_costs
from stockgym.exact.simulation import add_up
from stockgym.models import Model
from stockgym.models.network import Network, network
from stockgym.policy import Policy
from stockgym.simulation import SOLVER_STREAM, generator, play

PRICING_SECONDS = 2
WARM_UP = 4
PERIODS = 16
"""Of the episodes that compare levels, in units of the time that a decision takes to show."""
MOST_EPISODES = 1024
FEWEST_EPISODES = 16
COMPARISONS = 100
"""The episodes are so many that about this many sets of levels can be tried."""


@lru_cache(maxsize=4)
def relaxed(model: Network) -> Balance:
    """The relaxation whose levels a search starts from, and whose costs share out scarce stock."""
    if not model.lost_sales:
        return balance(model)
    with counting_work():
        return priced_balance(model, PRICING_SECONDS)


class BaseStock(Policy):
    """A rule with a level for each point."""

    deterministic = True

    def __init__(self, model: Network, levels: Ints) -> None:
        self.model = model
        self.levels = levels
        self.observation_space = model.observation_space
        self.remark = f"Its levels are {levels.tolist()}."

    @abstractmethod
    def requests(self, state: Floats) -> Floats:
        """`[row, point]`: the shipments that it asks for, in units."""

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        return self.model.actions_for(self.requests(observations.astype(float))), None


class EchelonPolicy(BaseStock):
    """Each echelon position is raised to its level. Scarce units go where the relaxation values them most."""

    def __init__(self, model: Network, levels: Ints, relaxation: Balance | None = None) -> None:
        super().__init__(model, levels)
        self._costs = Stacked((relaxation or relaxed(model)).functions.of_position)
        self._children = np.array([child for own in model.tree.children for child in own], np.int64)
        self._ends = np.cumsum([0, *map(len, model.tree.children)])

    def requests(self, state: Floats) -> Floats:
        positions = self.model.echelon_positions(state).astype(np.int64, order="C")
        wanted = (self.levels - positions).clip(0, self.model.shipment_limit).astype(np.int64)
        stocks = state[:, : self.model.tree.size].astype(np.int64, order="C")
        costs = (self._costs.slopes, self._costs.firsts, self._costs.offsets, self._costs.lengths)
        _ration(wanted, positions, stocks, self._children, self._ends, costs)
        return wanted.astype(float)


Slopes = tuple[Floats, Ints, Ints, Ints]
"""The `slopes`, `firsts`, `offsets` and `lengths` of a `Stacked`."""


@compiled
def _ration(wanted: Ints, positions: Ints, stocks: Ints, children: Ints, ends: Ints, costs: Slopes) -> None:
    """Cut `wanted[row, point]` to each parent's stock. Its `children` run from `ends[parent]` to the next end."""
    for row in range(len(wanted)):
        for parent in range(len(ends) - 1):
            if ends[parent] < ends[parent + 1]:
                own = children[ends[parent] : ends[parent + 1]]
                _give_up(wanted[row], positions[row], own, stocks[row, parent], costs)


@compiled
def _give_up(wanted: Ints, positions: Ints, children: Ints, stock: int, costs: Slopes) -> None:
    """Lower some children's `wanted[point]` to a stock, by giving up the units that save least.

    Of n children who are together n k units over, the one whose k-th last unit saves least gives up at least k in a
    best allocation. So they go k at a time, and k halves. Between equal savings, the higher position gives way.
    """
    excess = -stock
    for child in children:
        excess += wanted[child]
    while excess > 0:
        step = max(excess // (2 * len(children)), 1)
        savings = [_saving(costs, child, positions[child], wanted[child], step) for child in children if wanted[child]]
        heapq.heapify(savings)
        while excess >= (len(children) * step if step > 1 else 1):
            child = heapq.heappop(savings)[2]
            given_up = min(step, wanted[child])
            wanted[child] -= given_up
            excess -= given_up
            if wanted[child]:
                heapq.heappush(savings, _saving(costs, child, positions[child], wanted[child], step))


@exact_helper
def _saving(costs: Slopes, point: int, position: int, wanted: int, step: int) -> tuple[float, int, int]:
    """What the unit that is `step` from the last saves, as an entry of the heap."""
    slopes, firsts, offsets, lengths = costs
    level = position + max(wanted - step, 0)
    return -slopes[offsets[point] + min(max(level - firsts[point], 0), lengths[point] - 1)], -level, point


class LocalPolicy(BaseStock):
    """Each point sees only its own stock, the goods on their way to it, and what its children ask of it.

    It orders what brings those back to its level. A parent's scarce units are shared in proportion to the requests.
    """

    def requests(self, state: Floats) -> Floats:
        model = self.model
        tree = model.tree
        short = self.levels - state[:, : tree.size] - model.flows.on_the_road(state)
        for depth in range(tree.depth.max(), 0, -1):
            layer = np.flatnonzero(tree.depth == depth)
            np.add.at(short.T, tree.parent[layer], short.T[layer].clip(min=0))
        return np.asarray(short.clip(min=0))


class _Tuned(Rule):
    """The options that both rules have."""

    levels: tuple[int, ...] | None = None
    """One for each point; none to search for them."""
    seconds: float = Field(default=8, ge=0, le=86_400)
    """About how long that search may take. They are counted in work, so it repeats on a busy machine."""

    def given_levels(self, model: Network) -> Ints | None:
        """`levels`, checked."""
        if self.levels is not None and len(self.levels) != model.tree.size:
            raise InputError(f"levels has {len(self.levels)} entries; give one for each of {model.tree.size} points")
        return None if self.levels is None else np.array(self.levels)


class EchelonBaseStock(_Tuned):
    """Raise each echelon position to a level, and give scarce units to the children where they save most."""

    def policy(self, model: Model) -> EchelonPolicy:
        problem = network(model, "echelon-base-stock")
        levels = self.given_levels(problem)
        return EchelonPolicy(problem, echelon_levels(problem, self.seconds) if levels is None else levels)


class LocalBaseStock(_Tuned):
    """Each point reorders by what it sees itself, and scarce units are shared in proportion."""

    def policy(self, model: Model) -> LocalPolicy:
        problem = network(model, "local-base-stock")
        levels = self.given_levels(problem)
        return LocalPolicy(problem, local_levels(problem, self.seconds) if levels is None else levels)


@lru_cache(maxsize=4)
def echelon_levels(model: Network, seconds: float) -> Ints:
    """The best that a search finds. In a chain with backlog, Clark and Scarf's need none."""
    first = relaxed(model).levels
    if model.tree.is_chain and not model.lost_sales:
        return first
    return _searched(model, first, lambda levels: EchelonPolicy(model, levels), seconds)


@lru_cache(maxsize=4)
def local_levels(model: Network, seconds: float) -> Ints:
    """The best that a search finds. It moves their sums at and below each point, as it does echelon levels."""
    tree = model.tree
    first = relaxed(model).levels
    if tree.is_chain and not model.lost_sales:  # Then the two rules are the same.
        return tree.local_parts(first)
    best = _searched(model, first, lambda sums: LocalPolicy(model, tree.local_parts(sums)), seconds)
    return tree.local_parts(best)


def _searched(model: Network, levels: Ints, policy_of: Callable[[Ints], Policy], seconds: float) -> Ints:
    """The end of a pattern search on common random numbers. A move that helps is doubled for as long as it does."""
    length = (WARM_UP + PERIODS) * delay(model)
    episodes = MOST_EPISODES
    while episodes > FEWEST_EPISODES and COMPARISONS * nominal_seconds(model, episodes, length) > seconds:
        episodes //= 2
    work = nominal_seconds(model, episodes, length)
    if 2 * work > seconds:
        return levels
    weights = np.arange(length) >= WARM_UP * delay(model)
    known: dict[bytes, float] = {}

    def cost(tried: Ints) -> float:
        if tried.tobytes() not in known:
            if now() + work > seconds:
                return math.inf
            spend(work)
            periods = play(model, policy_of(tried), model.begin(episodes), generator(0, SOLVER_STREAM))
            known[tried.tobytes()] = float(add_up(periods, weights, steady_costs(model)).mean())
        return known[tried.tobytes()]

    def along(best: Ints, step: Ints) -> Ints:
        while (best + step).min() >= 0 and cost(best + step) < cost(best):
            best = best + step
            step = 2 * step
        return best

    with counting_work():
        before = math.inf
        while cost(levels) < before:
            before = cost(levels)
            for move in islice(_moves(model), int(seconds / work)):
                levels = along(along(levels, move), -move)
    return levels


def _moves(model: Network) -> Iterator[Ints]:
    """Changes of the levels: of one layer, and then of one point; each alone, and with the points above following."""
    tree = model.tree
    steps = np.maximum(model.deviation_below // 8, 1)
    layers = (tree.depth == depth for depth in range(tree.depth.max() + 1))
    points = (np.arange(tree.size) == point for point in np.argsort(-model.mean_below, kind="stable"))
    for groups in (layers, points):
        for moved in groups:
            yield (steps * moved).astype(np.int64)
            yield tree.echelon_sums(steps * moved).astype(np.int64)
