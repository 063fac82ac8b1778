"""A policy for `tours` with a few customers, by point-based value iteration over plans.

A *plan* is a tour for each remaining period. While one is followed, the customers hardly interact, so its cost to go is
a sum of one function of each customer's level. The policy holds some plans for each period, and values the levels y at

    W_t(y) = the least over plans k of the sum over customers n of cost[k, n, y_n],

much as a POMDP solver values a belief by the best of its alpha vectors. Each period it takes the tour, loads and plan
that cost least together, among all subsets of the customers.

A *sweep* makes all plans anew, backwards in time. For each of some levels, it finds the next period's best decision
and puts that in front of its plan. The levels are those that the best policies so far have met, and others met on
tours that were chosen with noise. The values are estimates and bound nothing. The constants were tuned on generated
instances other than the default.
"""

from typing import Any, NamedTuple

import numpy as np

from stockgym import clock
from stockgym.agents.routing.plan_loops import (
    CROWDED_PRICES,
    LOAD_PRICES,
    Decision,
    Plans,
    before_delivery,
    decide,
    screening_table,
)
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.exact.routing.carrier import most_carried
from stockgym.exact.routing.customers import before_demand, tables_fit, under_the_law, without_rare_demands
from stockgym.exact.routing.relaxation import unit_costs
from stockgym.models.tours import Tours
from stockgym.policy import Policy
from stockgym.routing.subsets import MOST_CUSTOMERS, subset_lengths

POINTS = 60
"""How many paths of levels a sweep makes plans for."""
TRIAL_EPISODES = 24
"""Each sweep's policy is tried on the same this many episodes."""
ELITE = 4
"""How many of the best policies pass on their levels."""
ELITE_POINTS = 6
"""How many paths each of them passes on."""
FINAL_EPISODES = 200
"""In a long search, the elite are told apart on this many."""
FEWEST_SWEEPS = 3
MOST_SWEEPS = 150
RESTART_EVERY = 25
"""A long search starts afresh after this many sweeps, and at last joins the best of all its starts."""
EXPLORATION = 0.7
"""The chance that an exploring episode chooses a period's tour with noise."""
CORRECTED_SHARE = 0.3
"""In this last share of a start's sweeps, each new plan's cost is corrected by the best decisions on some demands."""
CORRECTION_PAIRS = 2
"""Of antithetic demands."""
JITTER = 0.3
"""A plan is made for a demand that differs from the mean by this share of the usual noise."""
CROWDING = 0.2
"""The second derivative of the charge for a changed load, as a share of the mean penalty over the mean deviation."""
GRAIN = 0.02
"""Decisions with a nearly full vehicle count as one if their loads differ by less than this share of it."""
MOST_COSTS = 2**24
"""The most numbers in all plans of a policy."""

# Nominal seconds.
DECISION_WORK = 1.5e-5
SUBSET_WORK = 1.8e-8
SUM_WORK = 2e-10
BACKUP_WORK = 3e-5
LEVEL_WORK = 3e-8
LEVEL_PAIR_WORK = 1.5e-10


class PlansPolicy(Policy):
    """Takes the best tour and loads against each period's plans. It uses none of the demands to come."""

    observation = "stocks"
    deterministic = True

    def __init__(self, model: Tours, plans: list[Plans]) -> None:
        self.model = model.showing("stocks")
        self.observation_space = self.model.observation_space
        self.plans = plans
        self.levels = model.capacity.astype(np.int64) + 1
        self.lengths = subset_lengths(model.distance)

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        seen = self.model.read(observations)
        stocks = seen.stock.astype(np.int64)
        rooms = np.minimum(seen.depot, most_carried(self.model)).astype(int)
        loads = np.empty(stocks.shape)
        for row, period in enumerate(seen.period.clip(max=len(self.plans) - 1)):
            loads[row] = _decide(self.plans[period], self.levels, self.lengths, stocks[row], rooms[row]).loads
        return self.model.actions_for(seen.stock, loads), None


class _Tried(NamedTuple):
    """A sweep's plans, with their mean cost on the trial episodes and `levels[episode, period, customer]` there."""

    cost: float
    plans: list[Plans]
    levels: Ints


def affordable_sweeps(model: Tours, seconds: float) -> int:
    """How many sweeps fit in these nominal seconds; 0 if they are too few, or the model is too large."""
    if model.size > MOST_CUSTOMERS or not tables_fit(model):
        return 0
    if POINTS * model.horizon * model.size * (model.capacity.max() + 1) > MOST_COSTS:
        return 0
    sweeps = int(min(seconds / _sweep_work(model), MOST_SWEEPS))
    return sweeps if sweeps >= FEWEST_SWEEPS else 0


def fit_plans(model: Tours, sweeps: int, rng: np.random.Generator, deadline: float = np.inf) -> PlansPolicy:
    """The best policy of so many sweeps, for a model that `has_demand_law`. It stops early at `deadline`."""
    search = _Search(model, rng, deadline)
    starts = sweeps // RESTART_EVERY - 1
    elite: list[_Tried] = []
    if starts > 1:
        for _ in range(starts):
            if elite and clock.now() >= deadline:
                break
            elite += search.improve([], RESTART_EVERY)[:1]
        sweeps -= starts * RESTART_EVERY
    elite = search.improve(elite, sweeps)
    if sweeps >= RESTART_EVERY and clock.now() < deadline:
        demands = model.sample(FINAL_EPISODES, rng)
        elite.sort(key=lambda tried: search.run(tried.plans, demands).cost)
    return PlansPolicy(model, elite[0].plans)


def _decide(plans: Plans, levels: Ints, lengths: Floats, stock: Ints, room: int) -> Decision:
    """`decide`, with its work counted."""
    decision = decide(plans, levels, lengths, stock, room)
    clock.spend(DECISION_WORK + SUBSET_WORK * len(lengths) + SUM_WORK * decision.sums)
    return decision


def _backup_work(levels: Array) -> float:
    """The nominal seconds to make one plan."""
    return float(BACKUP_WORK + LEVEL_WORK * levels.sum() + LEVEL_PAIR_WORK * (levels**2).sum())


def _sweep_work(model: Tours) -> float:
    """About the nominal seconds of a sweep and its episodes, where the vehicle is seldom much too small."""
    decisions = 2 * POINTS + CORRECTED_SHARE * CORRECTION_PAIRS * POINTS
    decision = DECISION_WORK + SUBSET_WORK * 2**model.size + SUM_WORK * (model.capacity**2).sum() / 4
    return float(model.horizon * (decisions * decision + POINTS / 2 * _backup_work(model.capacity + 1)))


class _Search:
    """The sweeps for one model."""

    def __init__(self, model: Tours, rng: np.random.Generator, deadline: float) -> None:
        self.model = model
        self.rng = rng
        self.deadline = deadline
        self.customers = without_rare_demands(under_the_law(model))
        self.levels = self.customers.levels
        self.lengths = subset_lengths(model.distance)
        self.members = np.arange(2**model.size)[:, None] >> np.arange(model.size) & 1
        self.unit = unit_costs(model)
        self.bought = self.unit[:, None] * np.arange(self.levels.max())
        """[period, level]: the cost of that many units."""
        penalty = float(model.penalties.mean()) or 1.0
        self.load_prices = penalty * np.array(LOAD_PRICES)
        self.crowding = CROWDING * penalty / max(float(model.demand_deviation.mean()), 0.1)
        self.vehicle = most_carried(model)
        self.trial_demands = model.sample(TRIAL_EPISODES, rng)

    def improve(self, elite: list[_Tried], sweeps: int) -> list[_Tried]:
        """The best policies after more sweeps, the best first. With none to start from, levels are drawn at random."""
        elite = sorted(elite, key=lambda tried: tried.cost)
        plans = elite[0].plans if elite else None
        for sweep in range(sweeps):
            if elite and clock.now() >= self.deadline:
                break
            points = self._random_levels() if plans is None else self._met_levels(elite, plans)
            plans = self._sweep(points, is_corrected=sweep >= (1 - CORRECTED_SHARE) * sweeps)
            elite = sorted([*elite, self.run(plans, self.trial_demands)], key=lambda tried: tried.cost)[:ELITE]
        return elite

    def run(self, plans: list[Plans], demands: Floats, exploration: float = 0) -> _Tried:
        """Follow the plans on `demands[episode, period, customer]`. The cost leaves out a constant."""
        model = self.model
        levels = np.empty(demands.shape, np.int64)
        stocks = np.tile(self.customers.stock, (len(demands), 1))
        depot = np.full(len(demands), model.data.depot.stock)
        cost = 0.0
        for t, own in enumerate(plans):
            depot += model.production[t]
            rooms = np.minimum(depot, self.vehicle).astype(int)
            for episode, stock in enumerate(stocks):
                lengths = self._noisy_lengths() if self.rng.random() < exploration else self.lengths
                levels[episode, t] = stock + _decide(own, self.levels, lengths, stock, rooms[episode]).loads
            loads = levels[:, t] - stocks
            depot -= loads.sum(axis=1)
            cost += self.lengths[(loads > 0) @ (1 << np.arange(model.size))].sum() + self.unit[t] * loads.sum()
            cost += self.customers.stage[t, np.arange(model.size), levels[:, t]].sum()
            stocks = (levels[:, t] - demands[:, t]).clip(min=0).astype(np.int64)
        return _Tried(cost=cost / len(demands), plans=plans, levels=levels)

    def _noisy_lengths(self) -> Floats:
        """[subset]: all tours scaled by a random factor, with a random prize or toll at each customer."""
        tolls = self.rng.normal(0, self.lengths[-1] / self.model.size, self.model.size)
        return np.asarray(self.lengths * self.rng.uniform(0.3, 1.7) + self.members @ tolls)

    def _random_levels(self) -> Floats:
        """[point, period, customer]: half of them full."""
        shape = (POINTS, self.model.horizon, self.model.size)
        return self.model.capacity * np.where(self.rng.random(shape) < 0.5, 1, self.rng.uniform(0.3, 1, shape))

    def _met_levels(self, elite: list[_Tried], plans: list[Plans]) -> Floats:
        """[point, period, customer]: some that the elite met, and some from exploring with these plans."""
        met = np.vstack([self.rng.permutation(tried.levels)[:ELITE_POINTS] for tried in elite])
        explored = self.run(plans, self.model.sample(POINTS - len(met), self.rng), EXPLORATION).levels
        return np.vstack([met, explored]).astype(float)

    def _sweep(self, points: Floats, is_corrected: bool) -> list[Plans]:
        """Each period's plans, for `points[point, period, customer]`."""
        model = self.model
        plans = [self._as_plans(self.customers.stage[-1:] + self.bought[-1], 0)]
        for t in reversed(range(model.horizon - 1)):
            following = plans[0]
            noise = self.rng.normal(size=(CORRECTION_PAIRS, model.size))
            stocks = self._after_demand(t, points[:, t], JITTER * self.rng.normal(size=points[:, t].shape))
            costs = {}
            load_prices = []
            for level, stock in zip(points[:, t], stocks, strict=True):
                decision = self._decide(following, stock)
                load_prices.append(decision.load_price)
                key = self._key(decision)
                if key in costs:
                    continue
                planned = following.cost[decision.plan]
                before = before_delivery(planned, self.levels, self.lengths, decision, self.vehicle, self.crowding)
                if is_corrected:
                    others = self._after_demand(t, level, np.vstack([noise, -noise]))
                    best = np.mean([self._decide(following, other).cost for other in others])
                    before[0] += best - before[np.arange(model.size), others].sum(axis=1).mean()
                costs[key] = before_demand(self.customers, t, before - self.bought[t + 1]) + self.bought[t]
            clock.spend(len(costs) * _backup_work(self.levels))
            plans.insert(0, self._as_plans(np.array(list(costs.values())), float(np.median(load_prices))))
        return plans

    def _decide(self, plans: Plans, stock: Ints) -> Decision:
        return _decide(plans, self.levels, self.lengths, stock, self.vehicle)

    def _after_demand(self, period: int, levels: Floats, deviations: Floats) -> Ints:
        """The stocks that are left by demands which are so many deviations from their means."""
        demands = self.model.usual_demand[period] + self.model.demand_deviation[period] * deviations
        return np.asarray((levels - demands).round().clip(0, self.model.capacity).astype(np.int64))

    def _key(self, decision: Decision) -> tuple[int, ...]:
        """What decisions share if their plans would be nearly the same."""
        grain = max(GRAIN * self.vehicle, 1)
        is_crowded = decision.loads.sum() > self.vehicle - 2 * grain
        return (decision.plan, decision.subset, *(decision.loads // grain * is_crowded).tolist())

    def _as_plans(self, cost: Floats, usual_load_price: float) -> Plans:
        load_prices = np.maximum(self.load_prices, usual_load_price * np.array(CROWDED_PRICES))
        return Plans(cost=cost, screen=screening_table(cost, self.levels, load_prices), load_prices=load_prices)
