"""A rolling-horizon policy for `tours`: plan the coming days' tours, drive the first, and plan again tomorrow.

Each period takes four steps.

1. Forecast each customer's demand, from all that has been seen.
2. Price each customer's replenishment cycles: the expected holding and shortage between any two visits (`cycles`).
3. Choose the visits and their order on the planned days, so that tours and cycles cost least together (`schedule`).
4. Load today's tour, up to each customer's newsvendor level for the time until its next visit.

Step 2 needs a price for the visits that are in no planned tour: emergency ones, and those after the planned days. Both
are multiples of the customer's *detour*: what a visit adds to the last plan's tours, averaged with the mean of all
customers. The constants were tuned on generated instances.
"""

from typing import Any, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from stockgym.agents.routing.cycles import cycle_tables, next_visit_after_window, within_window
from stockgym.agents.routing.schedule import Search, best_tours
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.checked import Checked
from stockgym.laws.seasonal import seasonal_forecast
from stockgym.models.tours import Tours
from stockgym.policy import Policy
from stockgym.routing.tour import random_state

DAYS_BEYOND = 5
"""How many days the forecast looks past the planned ones."""
EMERGENCY_PRICE = 2.0
"""The price of an emergency visit, as a multiple of the customer's detour."""
LATER_VISIT_PRICE = 1.3
"""The price of a visit after the planned days, as a multiple of the customer's detour."""
OVERLOAD_PRICE = 10.0
"""A day's overload costs OVERLOAD_PRICE * mean penalty * overload^2 / vehicle capacity."""
FIRST_TEMPERATURE = 1.0
"""The annealing's first temperature, as a multiple of the mean detour."""
LAST_TEMPERATURE = 0.05
"""The annealing's last temperature, in the same unit."""
STEPS = 40
"""The search's steps for each customer at an effort of 1, besides one to warm up."""
FIRST_DAY_STEPS = 4
"""The first day has no plan to start from, so it searches a second time, with this many times as many steps."""
SEED_SPACING = 7919
"""Each period's search has a seed of its own, and the option `seed` moves them all by this much."""
BISECTIONS = 40
LEAST_DEVIATION = 1e-3
TINY = 1e-9

# Nominal seconds for a decision without its search, and for a step of the search. Each grows with the customers.
DECISION_WORK = 2.2e-3
CUSTOMER_WORK = 4e-5
STEP_WORK = 2e-6
STEP_WORK_BY_CUSTOMERS = 4e-8

Routes = list[Ints]
"""For each planned day, the nodes that are visited, in order and without the depot. Customer 0 is node 1."""


class LookaheadOptions(Checked):
    """How far `lookahead` plans, and how hard it searches."""

    days: int = Field(default=6, ge=1, le=30)
    """How many days' tours are planned."""
    effort: float = Field(default=1.0, ge=0, le=1000)
    """How long the search runs, against the default."""
    seed: int = Field(default=0, ge=0)


def decision_work(model: Tours, effort: float) -> float:
    """The nominal seconds of one decision, on average over an episode."""
    steps = model.size * (1 + effort * STEPS) * (1 + FIRST_DAY_STEPS / model.horizon)
    return DECISION_WORK + CUSTOMER_WORK * model.size + steps * (STEP_WORK + STEP_WORK_BY_CUSTOMERS * model.size)


class _Memory(NamedTuple):
    """What one episode carries from a period to the next."""

    history: Floats
    """[period, customer]: all demands so far."""
    routes: Routes
    """The last plan, with the tour that was driven."""


class Lookahead(Policy):
    """Plans the coming days' visits, loads and tours together, and carries out the first day.

    It uses only what a dispatcher would know, and none of the demands to come.
    """

    observation = "stocks"
    deterministic = True

    def __init__(self, model: Tours, options: LookaheadOptions) -> None:
        model = model.showing("stocks")
        self.options = options
        self.observation_space = model.observation_space
        self.read = model.read
        self.actions_for = model.actions_for
        self.past = model.past
        self.distance = model.distance
        self.capacity = model.capacity
        self.horizon = model.horizon
        self.vehicle = model.vehicle
        self.production = model.production
        self.penalties = model.penalties
        self.depot_holding = model.depot_charges.stock
        self.holding = model.holding - self.depot_holding
        """[customer]: the echelon holding cost, since a unit at a customer is not at the depot."""
        itself = np.eye(len(self.distance))[:, 1:]
        self.nearest = 1 + np.argsort(self.distance[:, 1:] - itself, axis=1, kind="stable")
        """[node, rank]: the customers' nodes by their distance. Each customer comes first in its own row."""

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Any]:
        seen = self.read(observations)
        loads = np.empty(seen.stock.shape)
        remembered = []
        for row, period in enumerate(seen.period):
            if memory:
                history = np.vstack([memory[row].history, seen.last_demand[row]])
                routes = memory[row].routes
            else:
                history = self.past
                routes = []
            loads[row], routes = self._decide(period, seen.depot[row], seen.stock[row], history, routes)
            remembered.append(_Memory(history=history, routes=routes))
        return self.actions_for(seen.stock, loads), remembered

    def _decide(
        self, period: int, depot: float, stock: Floats, history: Floats, routes: Routes
    ) -> tuple[Floats, Routes]:
        """Today's loads and the new plan, from today's stocks and yesterday's plan, which is empty at first."""
        periods_left = self.horizon - period
        days = min(self.options.days, periods_left)

        mean, deviation = seasonal_forecast(history, min(periods_left, days + DAYS_BEYOND))
        variance = np.maximum(deviation, LEAST_DEVIATION) ** 2
        # A unit that is not sold also stays at the depot to the end.
        penalty = self.penalties + self.depot_holding * (periods_left - np.arange(len(mean)))[:, None]

        # A rough guess for a later day: today's stock plus that day's production, whatever comes and goes in between.
        supply = depot + np.append(0, self.production[period + 1 : period + days])
        room = np.minimum(self.vehicle, supply)
        overload_price = OVERLOAD_PRICE * self.penalties.mean() / max(self.vehicle, 1)
        random = random_state(SEED_SPACING * self.options.seed + periods_left)
        steps = int(self.options.effort * STEPS * len(stock)) + len(stock)
        searches = [steps] if routes else [steps, FIRST_DAY_STEPS * steps]

        start = routes[1:]  # yesterday's plan, without the tour that was driven
        for search_steps in searches:
            detours = self._detours(routes)
            visit_price = LATER_VISIT_PRICE * detours
            emergency_price = EMERGENCY_PRICE * detours
            cycles = cycle_tables(stock, self.capacity, self.holding, penalty, mean, variance, emergency_price)
            search = Search(
                steps=search_steps,
                first_temperature=FIRST_TEMPERATURE * detours.mean() + TINY,
                last_temperature=LAST_TEMPERATURE * detours.mean() + TINY,
                overload_price=overload_price,
            )
            window = within_window(cycles, days, visit_price)
            routes = best_tours(self.distance, self.nearest, window, room, start, search, random)
            start = routes

        next_visit = next_visit_after_window(cycles, days, visit_price)
        for day in range(days - 1, 0, -1):
            next_visit[routes[day] - 1] = day
        customers = np.arange(len(stock))
        cycle_mean = mean.cumsum(axis=0)[next_visit - 1, customers]
        cycle_deviation = np.sqrt(variance.cumsum(axis=0)[next_visit - 1, customers])
        visited = np.isin(customers, routes[0] - 1)
        return self._loads(visited, stock, cycle_mean, cycle_deviation, next_visit, room[0]), routes

    def _loads(self, visited: Array, stock: Floats, mean: Floats, deviation: Floats, days: Ints, room: float) -> Floats:
        """Today's loads: a newsvendor for each visited customer, who all share the vehicle.

        A customer is filled to the level that runs out with a chance of (holding * days + price) / penalty. The price
        is the Lagrange multiplier of the vehicle: the least at which all loads fit. Unlike in `cycles`, the penalty is
        the customer's own, without the depot's holding, and the safety stock may be negative.

        Args:
            visited: [customer]: whether it is on today's tour.
            stock: [customer].
            mean: [customer]: the mean demand until its next visit.
            deviation: [customer]: the standard deviation of that demand.
            days: [customer]: until its next visit.
            room: The most that the tour can carry.
        """

        def loads_at(price: float) -> Floats:
            stockout_chance = ((self.holding * days + price) / np.maximum(self.penalties, TINY)).clip(TINY, 1)
            level = np.minimum(mean - deviation * ndtri(stockout_chance), self.capacity)
            whole_level = np.floor(level + 0.5)
            return np.asarray(visited * (whole_level - stock).clip(min=0))

        wanted = loads_at(0.0)
        if wanted.sum() <= room:
            return wanted

        low = 0.0
        high = float(self.penalties.max() + abs(self.holding * days).max()) + 1  # at which nobody wants a load
        for _ in range(BISECTIONS):
            price = (low + high) / 2
            if loads_at(price).sum() > room:
                low = price
            else:
                high = price

        # Loads jump at that price, so the room that is left goes in turn to those who want more just below it.
        loads = loads_at(high)
        more = loads_at(low) - loads
        spare = np.floor(room) - loads.sum()
        taken_by_earlier = more.cumsum() - more
        return np.asarray(loads + (spare - taken_by_earlier).clip(0, more))

    def _detours(self, routes: Routes) -> Floats:
        """[customer]: what a visit adds to a tour, on average over the planned days, shrunk halfway to the mean."""
        if not routes:
            # A guess: the mean distance to its three nearest nodes.
            return np.asarray(np.sort(self.distance[1:], axis=1)[:, 1:4].mean(axis=1))
        total = np.zeros(len(self.capacity))
        for route in routes:
            total += _detours_from(self.distance, route)
        # A customer's own detour swings from plan to plan, so half of the price is the mean of all.
        return np.asarray((total + total.mean()) / 2 / len(routes))


def _detours_from(distance: Floats, route: Ints) -> Floats:
    """[customer]: what leaving it out of this tour would save, or else what its cheapest insertion would cost."""
    tour = np.concatenate([[0], route, [0]])
    tails = tour[:-1]
    heads = tour[1:]
    detours = (distance[1:, tails] + distance[1:, heads] - distance[tails, heads]).min(axis=1)

    before = tour[:-2]
    after = tour[2:]
    detours[route - 1] = distance[before, route] + distance[route, after] - distance[before, after]
    return np.asarray(detours.clip(min=0))
