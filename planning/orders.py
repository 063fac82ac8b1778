"""From a fitted demand to an order, by the solver that suits it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.exact.bracket import Bracket, close_bracket
from stockgym.exact.greedy import VectorPolicy
from stockgym.exact.observed import solve_observed
from stockgym.exact.pipeline.optimum import iterate_values, table_shape
from stockgym.models.censored import Censored
from stockgym.models.lost_sales import MAX_POSITION, LostSales
from stockgym.models.tabular import Situation
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.fitting.levels import Levels
from stockgym.planning.fitting.sticky import Sticky
from stockgym.planning.myopic import MarkovForecast, outlook
from stockgym.planning.periods import Calendar
from stockgym.planning.terms import Terms
from stockgym.policy import Policy
from stockgym.probability import cumulative

LEVELS = 200
"""Beyond this many, demand is counted in packs."""
RARITY = 1e-4
"""No order is for a demand rarer than this."""
AHEAD = 7
"""The periods that a forecast covers, from the order's arrival."""
PATIENCE = 0.98
"""How far ahead the bracket solver looks, as a discount, if the terms have none. It puts no cost on money."""
SMALL_TABLE = 100_000
PATHS, PERIODS = 64, 60
"""Simulated, for what seeing is worth."""


class Decision(NamedTuple):
    """Quantities are in counts. Expectations are for the period in which the order arrives."""

    order: float
    demand: float
    sales: float
    left: float
    missed: float
    """The demand that goes unmet before then."""
    pack: int
    method: str


class Planner:
    """One item's orders. A *belief* is about the last period's state, and `period` is the next."""

    def __init__(self, demand: Demand, calendar: Calendar, terms: Terms) -> None:
        self.demand, self.calendar, self.terms = demand, calendar, terms

    def arrival(self, period: int) -> int:
        """The first open period that an order placed now can serve."""
        periods = period + self.terms.lead_time + np.arange(7)
        return int(periods[self.calendar.is_open(periods).argmax()])

    def decide(self, belief: Floats, period: int, stock: float, arrivals: Floats) -> Decision:
        """`arrivals` has an entry for each period of the lead time."""
        demand, terms, lead = self.demand, self.terms, self.arrival(period) - period
        ahead = belief @ demand.chain
        arriving = ahead @ np.linalg.matrix_power(demand.chain, lead)
        periods, arrivals = period + np.arange(lead + AHEAD), np.pad(arrivals, (0, lead - len(arrivals)))
        if terms.perishable:  # each period stands alone
            periods, ahead, lead, stock, arrivals = periods[lead : lead + 1], arriving, 0, 0, arrivals[:0]
        # A far tail must not make the packs coarse where the order lies.
        rarities = RARITY, max((1 - terms.critical_share) / 10, RARITY)
        far, near = (demand.top(self.calendar, periods, arriving, rarity) for rarity in rarities)
        top = min(far, max(3 * near, LEVELS))
        # What no demand can reach before the order arrives is only carried along.
        held = np.diff(np.minimum(np.cumsum([stock, *arrivals]), (lead + 1) * top), prepend=0)
        pack = math.ceil(max(top / LEVELS, held.sum() / (4 * LEVELS), 1))
        packs = np.diff(np.rint(held.cumsum() / pack), prepend=0).astype(np.int64)
        forecast = MarkovForecast(ahead, demand.chain, demand.laws(self.calendar, periods, pack, math.ceil(top / pack)))
        found = outlook(forecast, packs[0], packs[1:], max(terms.margin, 0), terms.overage, terms.discount or 1)

        order, method = found.best, "forecast"
        if pack == 1 and terms.margin > 0 and not self.calendar.shut and (solved := self._solved(belief, packs)):
            order, method = min(solved[0], len(found.sales) - 1), solved[1]
        spare = stock + arrivals.sum() - pack * packs.sum()
        means = forecast.marginals @ np.arange(forecast.laws.shape[2])
        sold_before = packs.sum() - found.sales[0] - found.left[0]
        return Decision(
            order=max(pack * order - spare, 0) if order else 0,
            demand=pack * float(means[lead]),
            sales=pack * float(found.sales[order]),
            left=max(pack * float(found.left[order]) + spare * (not order), 0),
            missed=pack * float(means[:lead].sum() - sold_before),
            pack=pack,
            method=method,
        )

    def _solved(self, belief: Floats, held: Ints) -> tuple[int, str] | None:
        """The order of an exact solver, if the demand and the terms are one of its models."""
        if self.is_censored_model:
            stock = min(held[0], len(belief) - 1)
            level = self.bracket_policy.choose(Situation(np.zeros(1, int), np.array([stock]), belief[None]))
            return int(level[0] - stock), "bracket"
        if self._pipeline_policy is not None:
            return int(self._pipeline_policy(np.array([held[0] + held[1], *held[2:]], np.float32))), "exact"
        return None

    @property
    def is_censored_model(self) -> bool:
        return isinstance(self.demand, Sticky) and not self.terms.lead_time and self.terms.margin > 0

    @cached_property
    def _censored(self) -> Censored:
        """With the cost of buying taken out of the price, which moves every policy's value by the same amount."""
        discount, terms = self.terms.discount or PATIENCE, self.terms
        money = np.array([terms.margin, terms.overage / discount]) / (terms.margin + terms.overage)
        return Censored(
            transition=self.demand.chain.tolist(), price=money[0], cost=0, holding=money[1], discount=discount
        )

    @cached_property
    def _bracket(self) -> Bracket:
        return close_bracket(self._censored.tables, gap=5e-4, beliefs=200)

    @cached_property
    def bracket_policy(self) -> VectorPolicy:
        return VectorPolicy(self._censored, self._censored.tables, self._bracket.vectors)

    @cached_property
    def _pipeline_policy(self) -> Policy | None:
        demand, terms, now = self.demand, self.terms, np.zeros(1, np.int64)
        steady = isinstance(demand, Levels) and not (demand.form.drift or demand.form.weekdays or demand.form.is_yearly)
        if terms.perishable or not (steady and 0 < terms.lead_time < 12 and terms.critical_share < 1 - RARITY):
            return None
        if (top := demand.top(self.calendar, now, demand.first, 1e-8)) * (terms.lead_time + 1) > MAX_POSITION:
            return None
        if (law := demand.laws(self.calendar, now, 1, top)[0, 0])[0] > 0.98:  # its chain would hardly move
            return None
        share = terms.critical_share
        model = LostSales(probabilities=law, holding=1 - share, penalty=share, lead_time=terms.lead_time)
        return iterate_values(model, 1e-5, math.inf)[0].policy if math.prod(table_shape(model)) <= SMALL_TABLE else None

    def value_of_seeing(self, period: int) -> tuple[float, float]:
        """What it would add to a period's profit, in money times counts, to see lost demand; and the error of that.

        It is for orders that arrive at once. Where periods are independent, one says nothing of the next, and it is 0.
        """
        if len(self.demand.first) == 1 or self.terms.margin <= 0:
            return 0.0, 0.0
        if self.is_censored_model:
            model, found = self._censored, self._bracket
            observed, money = (
                solve_observed(model.tables).start,
                (self.terms.margin + self.terms.overage) * (1 - model.discount),
            )
            return max(observed - (found.lower + found.upper) / 2, 0) * money, (found.upper - found.lower) / 2 * money
        now = np.array([self.arrival(period)])
        top = self.demand.top(self.calendar, now, self.demand.first, 10 * RARITY)
        pack = math.ceil(top / 50)
        laws = self.demand.laws(self.calendar, now, pack, math.ceil(top / pack))[0]
        gains = pack * _gains_from_seeing(self.demand, laws, self.terms)
        return max(float(gains.mean()), 0), float(gains.std(ddof=1) / math.sqrt(PATHS))


def _gains_from_seeing(demand: Demand, laws: Floats, terms: Terms) -> Floats:
    """[path]: of two newsvendors who meet the same demands, the lead of the one who sees them all.

    Both are scored under the belief of the one who sees, which has the same mean as the true demand and far less noise.
    """
    rng, units, rows = np.random.default_rng(0), np.arange(laws.shape[1]), np.arange(PATHS)
    tails = laws[:, ::-1].cumsum(axis=1)[:, ::-1]
    sales = tails.cumsum(axis=1) - 1
    profits = terms.margin * sales - terms.overage * (units - sales)
    seeing, blind, gains = *np.tile(demand.first, (2, PATHS, 1)), np.zeros((PERIODS, PATHS))
    for gain in gains:
        worth, level = seeing @ profits, (blind @ profits).argmax(axis=1)
        gain[:] = worth.max(axis=1) - worth[rows, level]
        came = (cumulative(seeing @ laws) <= rng.random((PATHS, 1))).sum(axis=1)
        seen = laws.T[came]
        seeing, blind = (
            own / own.sum(axis=1, keepdims=True) @ demand.chain
            for own in (seeing * seen, blind * np.where((came < level)[:, None], seen, tails.T[level]))
        )
    return np.asarray(gains[PERIODS // 4 :].mean(axis=0))
