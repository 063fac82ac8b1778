"""From a fitted demand to an order, by the solver that suits it."""

import math
from functools import cached_property

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.exact.bracket import Bracket, close_bracket
from stockgym.exact.greedy import VectorPolicy
from stockgym.exact.observed import solve_observed
from stockgym.exact.pipeline.optimum import iterate_values
from stockgym.exact.pipeline.table import table_shape
from stockgym.models.censored import Censored
from stockgym.models.lost_sales import MAX_POSITION, LostSales
from stockgym.models.tabular import Situation
from stockgym.planning.cover import Cover
from stockgym.planning.decision import Decision
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.fitting.sticky import Sticky
from stockgym.planning.later_orders import LaterOrders, Schedule
from stockgym.planning.limits import Limits
from stockgym.planning.myopic import MarkovForecast, outlook
from stockgym.planning.periods import WEEK, Calendar
from stockgym.planning.seeing import gains_from_seeing
from stockgym.planning.service import Cycles, Thresholds, find_thresholds
from stockgym.planning.splitting import coarsened, moments
from stockgym.planning.terms import DIGITS, Terms
from stockgym.planning.timeline import Costs, Timeline
from stockgym.policy import Policy

LEVELS = 200
"""Beyond this many, demand is counted in packs."""
FEWEST_STEPS = 3
FINER = 5
"""If a long tail leaves the mean demand fewer steps, which would round small sales away, they are made finer."""
SIMULATED_LEVELS = 50
"""The same limit, for simulating what seeing is worth."""
RARITY = 1e-4
"""No order is for a demand rarer than this."""
AHEAD = 7
"""The periods that a forecast covers, if any quantity arrives at once."""
BRACKET_DISCOUNT = 0.98
"""How far ahead the bracket solver looks, if the terms have no discount. It puts no cost on money."""
FEWEST_A_YEAR = 1.0
"""An item whose forecast comes to fewer counts a year is not stocked for the sake of a fill rate."""

# The table of later orders.
FEWEST_CYCLES = 4
MOST_CYCLES = 400
MOST_CHANCES = 100_000
"""The size of the forecast that is added for an order that lasts long."""
WORK = 30_000_000
PLAIN_WORK = 2_000_000
"""Its multiplications, with limits on the orders and without."""
MOST_TRIED = 20
"""The orders that it is asked about. Between them, it is interpolated."""
BELOW = 3
ABOVE = 1
"""How far they reach from the best order for the cover alone, in standard deviations of the cover's demand."""

# The lost-sales problems that are solved exactly.
MAX_EXACT_LEAD_TIME = 11
MAX_EXACT_TABLE = 100_000
MAX_CHANCE_OF_NONE = 0.98
"""With demand more often 0, the stock would hardly move."""


class Planner:
    """One item's orders. A *belief* is about the last period's state, and `period` is the next.

    Args:
        demand: The item's fitted demand, in counts.
        calendar: Its periods.
        terms: Its money and the limits on its orders.
        unit: How many of the terms' units make one count.
        seed: Items with different seeds do not take turns in step, where a fill rate takes two orders by turns.
    """

    def __init__(self, demand: Demand, calendar: Calendar, terms: Terms, unit: float = 1.0, seed: int = 0) -> None:
        self.demand = demand
        self.calendar = calendar
        self.terms = terms
        self.limits = Limits.of(terms, unit)
        self.unit = unit
        self.seed = seed
        self._thresholds: dict[bytes, Thresholds] = {}

    def arrival(self, period: int) -> int:
        """The first open period that an order placed now can serve."""
        periods = period + math.floor(self.terms.lead_time) + np.arange(WEEK)
        return int(periods[self.calendar.is_open(periods).argmax()])

    def schedule(self, period: int) -> Schedule:
        """When the orders arrive. One that would cover only shut days waits for the next open day."""
        terms = self.terms
        opens = self.arrival(period) - period
        arrival = opens if opens >= terms.lead_time + terms.order_every else terms.lead_time
        # What perishes is gone when the next order comes, so nothing that happens in the lead time matters.
        return Schedule(arrival=arrival, cycle=terms.order_every, lead_time=0 if terms.perishable else terms.lead_time)

    def decide(
        self, belief: Floats, period: int, stock: float, arrivals: Floats, due: Floats | None = None
    ) -> Decision:
        """The next order, by the solver that suits the demand and the terms.

        Args:
            belief: [state], about the last period.
            period: The period that comes next.
            stock: On hand, in counts.
            arrivals: [open order], in counts.
            due: [open order], the periods that pass before it arrives. By default they are 0, 1, 2 and so on.
        """
        terms = self.terms
        schedule = self.schedule(period)
        times = np.arange(len(arrivals)) if due is None else due
        first_belief = belief @ self.demand.chain
        supplies = {0.0: float(stock)}
        for time, quantity in sorted(zip(np.round(times, DIGITS).tolist(), arrivals.tolist(), strict=True)):
            if quantity:
                supplies[max(time, 0)] = supplies.get(max(time, 0), 0) + quantity

        if terms.perishable:  # each cycle stands alone
            skipped = math.floor(schedule.arrival)
            period += skipped
            first_belief = first_belief @ np.linalg.matrix_power(self.demand.chain, skipped)
            supplies[0] -= stock
            fresh = {time: quantity for time, quantity in supplies.items() if time >= schedule.arrival}
            supplies = {round(time - skipped, DIGITS): quantity for time, quantity in fresh.items()}
            schedule = schedule._replace(arrival=round(schedule.arrival - skipped, DIGITS))

        if terms.is_plain and not schedule.lead_time and not any(supplies):
            return self._decide_overnight(belief, first_belief, period, int(schedule.arrival), supplies.get(0, 0))
        cover = self._cover(first_belief, period, schedule, supplies)
        if terms.service is not None:
            return self._decide_for_service(cover, period, terms.service)
        exact = self._exact_order(cover, supplies)
        if exact is not None:
            return _decision(cover, exact, "exact")
        return _decision(cover, self._cheapest_order(cover, period, supplies), "forecast")

    def turn(self, period: int) -> float:
        """A uniform draw, for rules that take turns. It rests on the date, so a file always gets the same order."""
        date = abs(self.calendar.origin + period * self.calendar.step)
        return float(np.random.default_rng([self.seed, date]).random())

    def stepped_laws(self, periods: Ints, belief: Floats, schedule: Schedule) -> tuple[Floats, int]:
        """The laws of [period, state, demand in steps], and the counts in a step. `belief` is for the first period."""
        demand = self.demand
        on_arrival = belief @ np.linalg.matrix_power(demand.chain, math.floor(schedule.arrival))
        top = self._largest_demand(periods, on_arrival)
        step = math.ceil(top / LEVELS)
        laws = demand.laws(self.calendar, periods, step, math.ceil(top / step))
        if step > 1 and (moments(laws)[0] @ on_arrival).mean() < FEWEST_STEPS:
            step = math.ceil(step / FINER)
            laws = demand.laws(self.calendar, periods, step, math.ceil(top / step))
        return laws, step

    def value_of_seeing(self, period: int) -> tuple[float, float]:
        """What it would add to a period's profit, in money times counts, to see lost demand; and the error of that.

        It is for orders that arrive at once. Where periods are independent, one says nothing of the next, and it is 0.
        """
        if len(self.demand.first) == 1 or self.terms.margin <= 0 or not self.terms.has_prices:
            return 0.0, 0.0
        if self.is_censored_model:
            observed = solve_observed(self._censored.tables).start
            middle = (self._bracket.lower + self._bracket.upper) / 2
            error = (self._bracket.upper - self._bracket.lower) / 2
            money_per_period = (self.terms.margin + self.terms.overage) * (1 - self._censored.discount)
            return max(observed - middle, 0) * money_per_period, error * money_per_period

        arrival = np.array([self.arrival(period)])
        top = max(self.demand.top(self.calendar, arrival, self.demand.first, 10 * RARITY), 1)
        pack = math.ceil(top / SIMULATED_LEVELS)
        laws = self.demand.laws(self.calendar, arrival, pack, math.ceil(top / pack))[0]
        gains = pack * gains_from_seeing(self.demand, laws, self.terms)
        return max(float(gains.mean()), 0), float(gains.std(ddof=1) / math.sqrt(len(gains)))

    @property
    def is_censored_model(self) -> bool:
        """Whether the demand and the terms are those of the `censored` model."""
        terms = self.terms
        return isinstance(self.demand, Sticky) and terms.is_plain and not terms.lead_time and terms.margin > 0

    @cached_property
    def bracket_policy(self) -> VectorPolicy:
        """The bracket solver's policy for that model."""
        return VectorPolicy(self._censored, self._censored.tables, self._bracket.vectors)

    def _decide_overnight(self, belief: Floats, first_belief: Floats, period: int, shut: int, stock: float) -> Decision:
        """The order, if any quantity arrives at once in every period. `shut` days pass before it is needed."""
        demand = self.demand
        terms = self.terms
        periods = period + np.arange(1 if terms.perishable else shut + AHEAD)
        top = self._largest_demand(periods, first_belief @ np.linalg.matrix_power(demand.chain, shut))
        pack = math.ceil(top / LEVELS)
        held = round(min(stock, (shut + 1) * top) / pack)
        laws = demand.laws(self.calendar, periods, pack, math.ceil(top / pack))
        forecast = MarkovForecast(belief=first_belief, chain=demand.chain, laws=laws)
        found = outlook(
            forecast,
            stock=held,
            arrivals=np.zeros(shut, np.int64),
            margin=max(terms.margin, 0),
            overage=terms.overage,
            discount=terms.discount or 1,
        )

        order = found.best
        method = "forecast"
        if self.is_censored_model and pack == 1 and not self.calendar.shut:
            known = min(held, len(belief) - 1)
            level = self.bracket_policy.choose(Situation(np.zeros(1, int), np.array([known]), belief[None]))
            order = min(int(level[0] - known), len(found.sales) - 1)
            method = "bracket"

        uncounted = stock - pack * held
        left = max(pack * float(found.left[order]) + (0 if order else uncounted), 0)
        return Decision(
            order=max(pack * order - uncounted, 0) if order else 0,
            demand=pack * float(forecast.marginals[shut] @ np.arange(laws.shape[2])),
            sales=pack * float(found.sales[order]),
            left=left,
            missed=0.0,
            pack=pack,
            method=method,
            held=left,
        )

    def _cover(self, belief: Floats, period: int, schedule: Schedule, supplies: dict[float, float]) -> Cover:
        """What each order would bring, under a forecast for the cycles that every solver needs."""
        periods = period + np.arange(math.ceil(schedule.arrival + self._cycles_forecast * schedule.cycle))
        laws, step = self.stepped_laws(periods, belief, schedule)
        return Cover(MarkovForecast(belief=belief, chain=self.demand.chain, laws=laws), step, schedule, supplies)

    @property
    def _cycles_forecast(self) -> int:
        """How many cycles the forecast covers, from the order's arrival. Short ones must make up whole weeks."""
        terms = self.terms
        if self.calendar.has_weekdays and terms.order_every < WEEK:
            return WEEK
        if terms.perishable or terms.service is not None:
            return 1
        return FEWEST_CYCLES

    def _largest_demand(self, periods: Ints, belief: Floats) -> int:
        """Where the forecast is cut off. A far tail must not make the packs coarse where the order lies."""
        terms = self.terms
        rarity = RARITY if terms.service is None else RARITY * min(10 * (1 - terms.service), 1)
        far = max(self.demand.top(self.calendar, periods, belief, rarity), 1)
        if far <= LEVELS or terms.service is not None:
            return far
        near_rarity = max((1 - terms.critical_ratio) / 10 / terms.order_every, RARITY)
        near = self.demand.top(self.calendar, periods, belief, near_rarity)
        return min(far, max(3 * near, LEVELS))

    def _decide_for_service(self, cover: Cover, period: int, service: float) -> Decision:
        """The least order that leaves no more than the shortfall at which the long run reaches the fill rate."""
        schedule = cover.schedule
        if cover.demand * self.calendar.per_year / schedule.cycle < FEWEST_A_YEAR:
            return _decision(cover, 0.0, "service")
        cycles = Cycles.of(cover.timeline, schedule, self._cycles_forecast)
        key = b"".join(laws.tobytes() for laws in (np.array(cover.step), *cycles))
        if key not in self._thresholds:
            limits = self.limits.in_steps(cover.step)
            keeps = not self.terms.perishable
            self._thresholds[key] = find_thresholds(cycles, schedule.on_their_way, limits, service, keeps)
        thresholds = self._thresholds[key]

        strict, lax = (cover.least_order(shortfall, self.limits) for shortfall in thresholds[:2])
        if strict == lax:
            return _decision(cover, strict, "service")
        if self.turn(period) < thresholds.chance:
            return _decision(cover, lax, "service")._replace(other_order=strict)
        return _decision(cover, strict, "service")._replace(other_order=lax)

    def _exact_order(self, cover: Cover, supplies: dict[float, float]) -> float | None:
        """The optimal order, if the demand, the terms and the open orders are those of a small `lost-sales` problem."""
        times = range(int(self.terms.lead_time))
        fits = self.terms.is_plain and cover.step == 1 and not self.calendar.shut and supplies.keys() <= set(times)
        if not fits or self._lost_sales_policy is None:
            return None
        observation = np.array([cover.timeline.arrivals.get(time, 0) for time in times], np.float32)
        order = int(self._lost_sales_policy(observation))
        return max(order - cover.uncounted, 0) if order else 0

    def _cheapest_order(self, cover: Cover, period: int, supplies: dict[float, float]) -> float:
        """The order with the least expected cost, over its own cover and all that follows."""
        terms = self.terms
        if terms.margin <= 0 or cover.is_met:
            return 0.0
        orders = cover.orders(self.limits)
        least_holding = RARITY * terms.margin / terms.order_every
        if terms.perishable:
            spoilage = max(terms.cost, least_holding) * cover.left(orders)
            return float(orders[np.argmin(cover.cost(orders, Costs(terms.margin, terms.holding)) + spoilage)])

        costs = Costs(lost=terms.margin, holding=max(terms.overage, least_holding), discount=terms.discount or 1)
        own_costs = cover.cost(orders, costs)
        best = int(own_costs[1:].argmin()) + 1
        lowest = orders[best] - BELOW * cover.deviation - self.limits.pack
        highest = orders[best] + ABOVE * cover.deviation + max(self.limits.least, cover.step)
        near = np.flatnonzero((orders == 0) | ((lowest <= orders) & (orders <= highest)))
        tried = orders[near[np.unique(np.linspace(1, len(near) - 1, MOST_TRIED).round().astype(np.int64))]]
        tried = np.append(0, tried)

        later = self._later_orders(cover, period, supplies, costs)
        on_grid = np.maximum(tried + cover.uncounted * (later.start == cover.schedule.arrival), 0) / cover.step
        later_costs = cover.step * later.cost(cover.stock_at(later.start), on_grid)
        totals = own_costs[near] + np.interp(orders[near], tried, later_costs)
        return float(orders[near[totals.argmin()]])

    def _later_orders(self, cover: Cover, period: int, supplies: dict[float, float], costs: Costs) -> LaterOrders:
        """The table of later orders. It looks ahead for as long as two of the least orders last."""
        schedule = cover.schedule
        forecast = cover.timeline.forecast
        laws = forecast.marginals
        limits = self.limits.in_steps(cover.step)
        block = self._cycles_forecast
        per_cycle = schedule.cycle * moments(laws[math.floor(schedule.arrival) :])[0].mean()
        last_due = (max(supplies, default=0) - schedule.arrival) / schedule.cycle
        lasts = min(limits.least / max(per_cycle, RARITY), AHEAD if self.terms.is_plain else MOST_CYCLES)
        cycles = min(math.ceil(max(block - 1, 2 * lasts + 1, min(last_due, 2 * lasts + block))), MOST_CYCLES)

        # Where those last long, the season in which they are sold matters.
        affordable = min(MOST_CHANCES / forecast.laws[0].size, self.calendar.per_year)
        blocks = int(min(lasts, affordable / schedule.cycle) / block + 0.5)
        if blocks and not (self.demand.is_steady or self.terms.is_plain):
            periods = period + len(laws) + np.arange(blocks * block * schedule.cycle)
            top = self._largest_demand(periods, forecast.beliefs[-1])
            levels = max(min(math.ceil(top / cover.step), 2 * LEVELS), laws.shape[1] - 1)
            far_laws = self.demand.laws(self.calendar, periods, cover.fine_step, levels * cover.stride)
            far = MarkovForecast(belief=forecast.beliefs[-1], chain=forecast.chain, laws=far_laws)
            near = np.pad(laws, [(0, 0), (0, levels + 1 - laws.shape[1])])
            laws = np.vstack([near, *(coarsened(law, cover.stride) for law in far.marginals)])

        independent = MarkovForecast(belief=np.ones(1), chain=np.ones((1, 1)), laws=laws[:, None].copy())
        arrivals = {time: quantity / cover.step for time, quantity in supplies.items() if quantity}
        work = PLAIN_WORK if self.terms.is_plain else WORK
        return LaterOrders(Timeline(independent, arrivals), schedule, limits, costs, cycles, work)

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
        if not demand.is_steady or terms.margin <= 0:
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
        model = LostSales(probabilities=law, holding=1 - ratio, penalty=ratio, lead_time=int(terms.lead_time))
        if math.prod(table_shape(model)) > MAX_EXACT_TABLE:
            return None
        return iterate_values(model, 1e-5, math.inf)[0].policy


def _decision(cover: Cover, order: float, method: str) -> Decision:
    orders = np.array([order])
    return Decision(
        order=order,
        demand=cover.demand,
        sales=cover.demand - float(cover.lost(orders)[0]),
        left=float(cover.left(orders)[0]),
        missed=cover.missed,
        pack=cover.step,
        method=method,
        held=float(cover.held(orders)[0]),
    )
