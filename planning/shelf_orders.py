"""The orders of an item with a shelf life.

Three methods are tried in turn: the optimum of the `perishable` model, if the item is a small one of those; the order
for stock that keeps, if nothing could then expire; and otherwise a simulation of the shelf under the forecast.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from stockgym.arrays import Floats
from stockgym.planning.decision import Decision
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.orders import FEWEST_A_YEAR, MAX_CHANCE_OF_NONE, RARITY, Planner
from stockgym.planning.periods import WEEK, Calendar
from stockgym.planning.shelf import BY_RULE, Lot, Rule, Shelf
from stockgym.planning.shelf_forecast import Laws
from stockgym.planning.shelf_model import MAX_EXACT_STATES, Optimum, observation, small_optimum, steady_law
from stockgym.planning.shelf_search import (
    ShelfCosts,
    cheapest_order,
    profit_horizon,
    rule_for_service,
    service_horizon,
)
from stockgym.planning.terms import DIGITS, Terms

MONTH = 4 * WEEK
"""Beyond the first two such spans, a daily forecast repeats the first week of each."""
LONGER = 4
"""The factor by which the time grows that stock is given to sell in, until it is the shelf life."""
UNLIKELY = 1e-3
NO_WASTE = 1e-4
"""The share of the stock and the orders that may be expected to expire, for the item to be planned as if it kept."""


def planner_for(demand: Demand, calendar: Calendar, terms: Terms, unit: float = 1.0, seed: int = 0) -> Planner:
    """The planner that suits an item's terms. The arguments are those of `Planner`."""
    kind = Planner if terms.shelf_life is None else ShelfPlanner
    return kind(demand, calendar, terms, unit, seed)


class ShelfPlanner(Planner):
    """The orders of an item whose units expire a fixed time after they arrive."""

    @cached_property
    def life(self) -> float:
        """The shelf life, in periods."""
        return self.terms.shelf_life or math.inf

    def decide(
        self, belief: Floats, period: int, stock: float, arrivals: Floats, due: Floats | None = None
    ) -> Decision:
        """The next order. The `stock` is fresh, and an arrival that was `due` at -2 has been here for two periods."""
        times = np.arange(len(arrivals)) if due is None else due
        supplies = zip([stock, *arrivals.tolist()], [0.0, *times.tolist()], strict=True)
        lots = [Lot(quantity, max(time, 0), time + self.life) for quantity, time in supplies]
        return self.decide_for_lots(belief, period, lots)

    def decide_for_lots(self, belief: Floats, period: int, lots: Sequence[Lot]) -> Decision:
        """The next order, given the stock and the open orders. The other arguments are those of `decide`."""
        terms = self.terms
        lots = [Lot(lot.quantity, round(lot.arrives, DIGITS), round(lot.expires, DIGITS)) for lot in lots]
        lots = [lot for lot in lots if lot.quantity > 0 and lot.expires > lot.arrives]
        exact = self._optimal_order(lots)
        if exact is not None:
            return self._decision(self._shelf(belief, period, lots, self.life), exact, "exact")
        as_if_it_kept = self._decide_if_nothing_expires(belief, period, lots)
        if as_if_it_kept is not None:
            return as_if_it_kept

        schedule = self.schedule(period)
        if terms.service is not None:
            shelf = self._shelf(belief, period, lots, self.life, service_horizon(schedule, self.life))
            return self._decide_by_rule(shelf, period, terms.service)
        if terms.margin <= 0:
            return self._decision(self._shelf(belief, period, lots, self.life), 0.0, "simulation")
        shelf = self._shelf(belief, period, lots, self.life, profit_horizon(schedule, self.life))
        costs = ShelfCosts(
            lost=terms.margin,
            wasted=max(terms.waste_loss, RARITY * terms.margin),
            holding=max(terms.overage, RARITY * terms.margin / terms.order_every),
            discount=terms.discount or 1,
        )
        return self._decision(shelf, cheapest_order(shelf, costs), "simulation")

    def value_of_seeing(self, period: int) -> tuple[float, float]:
        """0, as it is not worked out for stock that ages."""
        return 0.0, 0.0

    @property
    def is_censored_model(self) -> bool:
        """False, since stock keeps in that model."""
        return False

    def _decide_by_rule(self, shelf: Shelf, period: int, service: float) -> Decision:
        """The order of the rule that reaches a fill rate."""
        if shelf.paths.mean.sum() / shelf.edges[-1] * self.calendar.per_year < FEWEST_A_YEAR:
            return self._decision(shelf, 0.0, "simulation")
        rule = rule_for_service(shelf, service)
        order = shelf.run(BY_RULE, Rule(rule.safety), count=1).order
        other = shelf.run(BY_RULE, Rule(rule.lax), count=1).order if rule.chance else order
        if order == other:
            return self._decision(shelf, order, "simulation")
        if self.turn(period) < rule.chance:
            return self._decision(shelf, other, "simulation")._replace(other_order=order)
        return self._decision(shelf, order, "simulation")._replace(other_order=other)

    def _decide_if_nothing_expires(self, belief: Floats, period: int, lots: Sequence[Lot]) -> Decision | None:
        """The decision for stock that keeps, if all of it is as good as sure to be sold in time.

        A long life is costly to simulate, and most stock is gone far sooner. So shorter lives are tried first.
        """
        schedule = self.schedule(period)
        if self.life <= schedule.cycle:
            return None
        decision = None
        life = 0.0
        while life < self.life:
            life = min(LONGER * max(life, schedule.cycle, WEEK), self.life)
            hurried = [lot._replace(expires=min(lot.expires, lot.arrives + life)) for lot in lots]
            shelf = self._shelf(belief, period, hurried, life)
            demands = shelf.paths.demands
            most_needed = np.quantile(demands[shelf.between(0, schedule.end)].sum(axis=0), 0.9)
            if np.quantile(demands.sum(axis=0), UNLIKELY) <= most_needed:
                continue
            quantities, due, _ = np.array(lots, float).reshape(-1, 3).T
            decision = decision or self._as_if_it_kept.decide(belief, period, 0, quantities, due)
            if shelf.run(decision.order).wasted.sum() <= NO_WASTE * (quantities.sum() + decision.order):
                return decision
        return None

    @cached_property
    def _as_if_it_kept(self) -> Planner:
        return Planner(self.demand, self.calendar, self.terms, self.unit, self.seed)

    def _shelf(self, belief: Floats, period: int, lots: Sequence[Lot], life: float, horizon: float = 0.0) -> Shelf:
        """The simulated shelf, up to a horizon, and at least until the next order has expired and its cycle ended."""
        schedule = self.schedule(period)
        horizon = round(max(horizon, schedule.arrival + life, schedule.end), DIGITS)
        first_belief = belief @ self.demand.chain
        ahead = np.arange(math.ceil(horizon))
        if self.demand.is_steady:
            ahead = ahead % WEEK if self.calendar.shut else 0 * ahead
        elif self.calendar.has_weekdays:
            ahead = np.where(ahead < 2 * MONTH, ahead, ahead - ahead % MONTH + ahead % WEEK)
        ahead, kinds = np.unique(ahead, return_inverse=True)
        table, step = self.stepped_laws(period + ahead, first_belief, schedule)
        return Shelf(
            laws=Laws(table=table, kinds=kinds, step=step, chain=self.demand.chain),
            belief=first_belief,
            lots=lots,
            schedule=schedule,
            life=life,
            limits=self.limits,
            horizon=horizon,
        )

    def _decision(self, shelf: Shelf, order: float, method: str) -> Decision:
        """What an order is expected to bring. Later ones are sold after it, so they have no bearing on that."""
        schedule = shelf.schedule
        outcome = shelf.run(order)
        cover = shelf.between(schedule.arrival, schedule.end)
        drawn = shelf.paths.demands[cover].mean(axis=1).sum()
        demand = float(shelf.paths.mean[cover].sum())
        until_expiry = shelf.between(0, schedule.arrival + shelf.life)
        expiring = float(shelf.run(0.0).wasted[until_expiry].sum())
        return Decision(
            order=order,
            demand=demand,
            sales=demand * float(1 - outcome.lost[cover].sum() / drawn) if drawn else 0.0,
            left=float(outcome.held[cover][-1] + outcome.wasted[cover].sum()),
            missed=float(outcome.lost[shelf.between(0, schedule.arrival)].sum()),
            pack=1,
            method=method,
            held=float(outcome.held[cover] @ np.diff(shelf.edges)[cover]),
            wasted=max(float(outcome.wasted[until_expiry].sum()) - expiring, 0),
            expiring=expiring,
        )

    def _optimal_order(self, lots: Sequence[Lot]) -> float | None:
        """The optimal order, if the demand, the terms and the lots are those of a small `perishable` problem."""
        if self._optimum is None:
            return None
        policy, most = self._optimum
        shown = observation(lots, int(self.life), int(self.terms.lead_time))
        if shown is None or shown.max() > most:
            return None
        return int(policy(shown.astype(np.float32)))

    @cached_property
    def _optimum(self) -> Optimum | None:
        """The optimal policy and its model's largest order, if this is a small `perishable` problem."""
        terms = self.terms
        fits = terms.is_plain and terms.margin > 0 and terms.lead_time >= 1 and self.life % 1 == 0
        if not fits or self.life + terms.lead_time > math.log2(MAX_EXACT_STATES):
            return None
        law = steady_law(self.demand, self.calendar)
        if law is None or law[0] > MAX_CHANCE_OF_NONE:
            return None
        return small_optimum(law, terms, int(self.life), int(terms.lead_time))
