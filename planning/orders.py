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
from stockgym.planning.fitting.sticky import Sticky
from stockgym.planning.myopic import MarkovForecast, outlook
from stockgym.planning.periods import WEEK, Calendar
from stockgym.planning.seeing import gains_from_seeing
from stockgym.planning.terms import Terms
from stockgym.policy import Policy

LEVELS = 200
"""Beyond this many, demand is counted in packs."""
SIMULATED_LEVELS = 50
"""The same limit, for simulating what seeing is worth."""
RARITY = 1e-4
"""No order is for a demand rarer than this."""
AHEAD = 7
"""The periods that a forecast covers, from the order's arrival."""
BRACKET_DISCOUNT = 0.98
"""How far ahead the bracket solver looks, if the terms have no discount. It puts no cost on money."""

# The lost-sales problems that are solved exactly.
MAX_EXACT_LEAD_TIME = 11
MAX_EXACT_TABLE = 100_000
MAX_CHANCE_OF_NONE = 0.98
"""With demand more often 0, the stock would hardly move."""


class Decision(NamedTuple):
    """An order, and what is expected in the period in which it arrives. Quantities are in counts."""

    order: float
    demand: float
    sales: float
    left: float
    missed: float
    """The demand that goes unmet before then."""
    pack: int
    """The step in which the order was worked out."""
    method: str


class Planner:
    """One item's orders. A *belief* is about the last period's state, and `period` is the next."""

    def __init__(self, demand: Demand, calendar: Calendar, terms: Terms) -> None:
        self.demand = demand
        self.calendar = calendar
        self.terms = terms

    def arrival(self, period: int) -> int:
        """The first open period that an order placed now can serve."""
        periods = period + self.terms.lead_time + np.arange(WEEK)
        return int(periods[self.calendar.is_open(periods).argmax()])

    def decide(self, belief: Floats, period: int, stock: float, arrivals: Floats) -> Decision:
        """The next order: an exact solver's where one applies, and otherwise the myopic rule's.

        Args:
            belief: [state], about the last period.
            period: The period that comes next.
            stock: On hand, in counts.
            arrivals: [period of the lead time], the open orders, in counts.
        """
        demand = self.demand
        terms = self.terms
        lead = self.arrival(period) - period
        periods = period + np.arange(lead + AHEAD)
        arrivals = np.pad(arrivals, (0, lead - len(arrivals)))
        first_belief = belief @ demand.chain
        belief_on_arrival = first_belief @ np.linalg.matrix_power(demand.chain, lead)
        if terms.perishable:  # each period stands alone
            periods = periods[lead : lead + 1]
            first_belief = belief_on_arrival
            lead = 0
            stock = 0
            arrivals = arrivals[:0]

        top = self._largest_demand(periods, belief_on_arrival)
        pack, held = _in_packs(stock, arrivals, top)
        laws = demand.laws(self.calendar, periods, pack, math.ceil(top / pack))
        forecast = MarkovForecast(belief=first_belief, chain=demand.chain, laws=laws)
        found = outlook(
            forecast,
            stock=held[0],
            arrivals=held[1:],
            margin=max(terms.margin, 0),
            overage=terms.overage,
            discount=terms.discount or 1,
        )

        may_be_exact = pack == 1 and terms.margin > 0 and not self.calendar.shut
        exact = self._exact_order(belief, held) if may_be_exact else None
        order, method = exact or (found.best, "forecast")
        order = min(order, len(found.sales) - 1)

        uncounted = stock + arrivals.sum() - pack * held.sum()
        means = forecast.marginals @ np.arange(laws.shape[2])
        sold_before = held.sum() - found.sales[0] - found.left[0]
        return Decision(
            order=max(pack * order - uncounted, 0) if order else 0,
            demand=pack * float(means[lead]),
            sales=pack * float(found.sales[order]),
            left=max(pack * float(found.left[order]) + (0 if order else uncounted), 0),
            missed=pack * float(means[:lead].sum() - sold_before),
            pack=pack,
            method=method,
        )

    def value_of_seeing(self, period: int) -> tuple[float, float]:
        """What it would add to a period's profit, in money times counts, to see lost demand; and the error of that.

        It is for orders that arrive at once. Where periods are independent, one says nothing of the next, and it is 0.
        """
        if len(self.demand.first) == 1 or self.terms.margin <= 0:
            return 0.0, 0.0
        if self.is_censored_model:
            observed = solve_observed(self._censored.tables).start
            middle = (self._bracket.lower + self._bracket.upper) / 2
            error = (self._bracket.upper - self._bracket.lower) / 2
            money_per_period = (self.terms.margin + self.terms.overage) * (1 - self._censored.discount)
            return max(observed - middle, 0) * money_per_period, error * money_per_period

        arrival = np.array([self.arrival(period)])
        top = self.demand.top(self.calendar, arrival, self.demand.first, 10 * RARITY)
        pack = math.ceil(top / SIMULATED_LEVELS)
        laws = self.demand.laws(self.calendar, arrival, pack, math.ceil(top / pack))[0]
        gains = pack * gains_from_seeing(self.demand, laws, self.terms)
        return max(float(gains.mean()), 0), float(gains.std(ddof=1) / math.sqrt(len(gains)))

    @property
    def is_censored_model(self) -> bool:
        """Whether the demand and the terms are those of the `censored` model."""
        return isinstance(self.demand, Sticky) and not self.terms.lead_time and self.terms.margin > 0

    @cached_property
    def bracket_policy(self) -> VectorPolicy:
        """The bracket solver's policy for that model."""
        return VectorPolicy(self._censored, self._censored.tables, self._bracket.vectors)

    def _largest_demand(self, periods: Ints, belief: Floats) -> int:
        """Where the forecast is cut off. A far tail must not make the packs coarse where the order lies."""
        near_rarity = max((1 - self.terms.critical_ratio) / 10, RARITY)
        far = self.demand.top(self.calendar, periods, belief, RARITY)
        near = self.demand.top(self.calendar, periods, belief, near_rarity)
        return min(far, max(3 * near, LEVELS))

    def _exact_order(self, belief: Floats, held: Ints) -> tuple[int, str] | None:
        """The order of an exact solver, and the method's name, if the demand and the terms are one of its models."""
        if self.is_censored_model:
            stock = min(held[0], len(belief) - 1)
            level = self.bracket_policy.choose(Situation(np.zeros(1, int), np.array([stock]), belief[None]))
            return int(level[0] - stock), "bracket"
        if self._lost_sales_policy is not None:
            observation = np.array([held[0] + held[1], *held[2:]], np.float32)
            return int(self._lost_sales_policy(observation)), "exact"
        return None

    @cached_property
    def _censored(self) -> Censored:
        """The model, with the cost of buying taken out of the price, which moves every policy's value alike."""
        terms = self.terms
        discount = terms.discount or BRACKET_DISCOUNT
        money = terms.margin + terms.overage
        return Censored(
            transition=self.demand.chain.tolist(),
            price=terms.margin / money,
            cost=0,
            holding=terms.overage / discount / money,
            discount=discount,
        )

    @cached_property
    def _bracket(self) -> Bracket:
        return close_bracket(self._censored.tables, gap=5e-4, beliefs=200)

    @cached_property
    def _lost_sales_policy(self) -> Policy | None:
        """The optimal policy, if this is a small `lost-sales` problem."""
        demand = self.demand
        terms = self.terms
        ratio = terms.critical_ratio
        if not demand.is_steady:
            return None
        if terms.perishable or not 0 < terms.lead_time <= MAX_EXACT_LEAD_TIME or ratio >= 1 - RARITY:
            return None

        any_period = np.zeros(1, np.int64)
        top = demand.top(self.calendar, any_period, demand.first, rarity=1e-8)
        if top * (terms.lead_time + 1) > MAX_POSITION:
            return None
        law = demand.laws(self.calendar, any_period, pack=1, top=top)[0, 0]
        if law[0] > MAX_CHANCE_OF_NONE:
            return None
        model = LostSales(probabilities=law, holding=1 - ratio, penalty=ratio, lead_time=terms.lead_time)
        if math.prod(table_shape(model)) > MAX_EXACT_TABLE:
            return None
        return iterate_values(model, 1e-5, math.inf)[0].policy


def _in_packs(stock: float, arrivals: Floats, top: int) -> tuple[int, Ints]:
    """The size of a pack; and the stock, then each arrival, in packs.

    What no demand of up to `top` a period can reach before the order arrives is left out.
    """
    reachable = (len(arrivals) + 1) * top
    held = np.diff(np.minimum(np.cumsum([stock, *arrivals]), reachable), prepend=0)
    pack = math.ceil(max(top / LEVELS, held.sum() / (4 * LEVELS), 1))
    return pack, np.diff(np.rint(held.cumsum() / pack), prepend=0).astype(np.int64)
