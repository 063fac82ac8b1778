"""A period's cost with its luck taken out, and a confidence bound on a policy's long-run average.

With backlog, the functions of `balance.py` give each decision a *regret*: the sum of all points' C and of the holding
on what is kept, less the F of the points that are no leaves, less the root's least C. It is never negative, and any
policy's average cost is the balance bound plus its average regret. Where some holding is free, a term is added whose
sum is the transit paid by unsold stock. With lost sales, the leaves' costs are replaced by their expectations.
"""

import math
from functools import lru_cache

import numpy as np

from stockgym.arrays import Floats
from stockgym.clock import now
from stockgym.exact.network.balance import balance, least_cost, newsvendor
from stockgym.exact.network.convex import Stacked
from stockgym.exact.simulation import PERIODS, WARM_UP, LongRun, assured_cost, long_run_means, settled_means
from stockgym.models.network import Network
from stockgym.policy import Policy
from stockgym.simulation import SOLVER_STREAM, Period, generator, play

EPISODES = 512
"""In a batch."""
FEWEST_EPISODES = 16
MOST_BATCHES = 64
PERIOD_SECONDS = 2e-4
"""The nominal work in a period of a batch, beside that for each number of its states."""
NUMBER_SECONDS = 1e-7
START_MARGIN = 2
RARE = 1e-6
"""A surprise is priced as a demand that is passed with this chance."""


class SteadyCosts:
    """A measure of each period, whose long-run average is the cost's under any policy."""

    def __init__(self, model: Network) -> None:
        self.model = model
        tree = model.tree
        self._inner = np.flatnonzero(~tree.is_leaf)
        self._holding = np.array(model.holding, float)
        self._transit = tree.of_parents(self._holding) * model.lead_time
        if model.lost_sales:
            laws = model.demand_laws
            self._shelves = Stacked([newsvendor(laws[i], model.holding[i], model.penalty[i]) for i in tree.leaves])
        else:
            relaxed = balance(model)
            self._of_position = Stacked(relaxed.functions.of_position)
            self._of_stock = Stacked([relaxed.functions.of_stock[point] for point in self._inner])
            self._constant = relaxed.cost - least_cost(model, relaxed.functions)

    def __call__(self, period: Period) -> Floats:
        """`[episode]`."""
        return self._expected(period) if self.model.lost_sales else self._with_regret(period)

    def _expected(self, period: Period) -> Floats:
        """The holding on the road and above the leaves is certain, and the leaves' costs are averaged over demand."""
        model = self.model
        shipments = model.shipments(period.state, period.actions)
        before_demand = model.flows.close(np, period.state.T, shipments, 0)
        shelves = before_demand.columns[model.tree.leaves].T
        certain = before_demand.holding - shelves @ self._holding[model.tree.leaves]
        return np.asarray(certain + self._shelves.total(shelves))

    def _with_regret(self, period: Period) -> Floats:
        model = self.model
        inner = self._inner
        shipments = model.shipments(period.state, period.actions)
        before = model.echelon_positions(period.state)
        stocks = (before - model.flows.on_the_road(period.state))[:, inner]
        kept = period.state[:, inner] - shipments.from_point[inner].T
        costs = self._of_position.total(before + shipments.to_point.T) - self._of_stock.total(stocks)
        costs += self._constant + kept @ self._holding[inner]
        if not self._holding.all():  # Stock can pile up for free, so more than is sold may pay for its transit.
            costs += (model.echelon_positions(period.after) - before) @ self._transit
        return costs


steady_costs = lru_cache(maxsize=2)(SteadyCosts)


def delay(model: Network) -> int:
    """About how many periods a decision takes to show. It is also long enough for a warm-up to forget the start.

    Periods without demand bring no progress. First stocks go at the mean demand, and a backlog as the limits allow.
    """
    no_demand = math.prod(law[0] for law in model.demand_laws)
    first = np.array(model.start or [0] * model.tree.size, float)
    to_sell = model.tree.echelon_sums(first.clip(min=0)) / model.mean_below
    to_serve = model.tree.echelon_sums(-first.clip(max=0)) / (model.shipment_limit - model.mean_below).clip(min=1e-9)
    forgetting = START_MARGIN * max(to_sell.max(), to_serve.max()) / WARM_UP
    return math.ceil(max((model.total_lead_time + 1) / (1 - no_demand), forgetting))


def surprise_cost(model: Network) -> float:
    """What a rare event can add to an episode's mean, by a rule of thumb, since these costs have no limit.

    The event is one leaf's largest likely demand, short or left over for as long as a decision takes to show.
    """
    costs = []
    for leaf in model.tree.leaves:
        rare_demand = 1 + model.demand_laws[leaf].cumsum().searchsorted(1 - RARE)
        costs.append(rare_demand * max(model.penalty[leaf], *model.holding))
    return float(max(costs) / PERIODS)


def nominal_seconds(model: Network, episodes: int, periods: int) -> float:
    """The work in playing a rule, and measuring its costs."""
    return periods * (PERIOD_SECONDS + NUMBER_SECONDS * episodes * (model.tree.size + sum(model.lead_time)))


def assured_average(model: Network, policy: Policy, seconds: float, seed: int) -> float | None:
    """The `assured_cost` of a policy. None if the seconds allow too few episodes, or their average does not settle."""
    deadline = now() + seconds
    length = (WARM_UP + PERIODS) * delay(model)
    episodes = EPISODES
    while episodes >= FEWEST_EPISODES and nominal_seconds(model, episodes, length) > seconds:
        episodes //= 2
    if episodes < FEWEST_EPISODES:
        return None

    rng = generator(seed, SOLVER_STREAM)

    def batch() -> LongRun:
        periods = play(model, policy, model.begin(episodes), rng)
        return long_run_means(periods, steady_costs(model), delay(model), is_unbounded=True)

    means = settled_means(batch, nominal_seconds(model, episodes, length), deadline, MOST_BATCHES)
    return None if means is None else assured_cost(means, surprise_cost(model))
