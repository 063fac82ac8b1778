"""Our policy for `tours`. Each period it forecasts demand, plans the coming days' tours, and carries out the first.

A customer's time is cut into *stretches* between visits. A stretch's cost is the expected holding and shortage, with
the visit leaving the newsvendor's level for its length. On a later day of it, a customer who turns out to be low can be
rescued by an extra visit, so that day's shortage costs no more than one. Beyond the planned days, a dynamic program for
each customer goes on at a flat price for a visit. Both prices come from the detours in the last plan's tours.
"""

import math
from typing import Any

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from stockgym.agents.routing.schedule import Stretches, anneal, empty_schedule
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.checked import Checked
from stockgym.compiled import compiled
from stockgym.laws.seasonal import seasonal_forecast
from stockgym.models.tours import Tours
from stockgym.policy import Policy

# Tuned on generated instances.
BEYOND = 5
"""How many days the customers' own programs look past the planned ones."""
RESCUE, VISIT = 2.0, 1.3
"""The price of an extra visit, and of one beyond the planned days, as multiples of the customer's mean detour."""
HEAT = 1.0, 0.05
"""The first and last temperature, as multiples of all customers' mean detour."""
CROWDING = 10.0
"""A day's load above the vehicle costs this much, times the mean penalty, times its square over the vehicle's."""
LARGEST, STEPS, FIRST = 20, 40, 4
"""The most customers moved in a step; the steps for each customer; and how many times as many on the first day."""
FLOOR = 0.1
"""The share of a shortage that a rescue still leaves to pay, so that no plan counts on one."""
NODES = np.array([-1.75, -1.04, -0.6, -0.19, 0.19, 0.6, 1.04, 1.75]) / 1.06
"""Equally likely values of a standard normal."""
DECISION_WORK, CUSTOMER_WORK = 2.2e-3, 4e-5
"""Nominal seconds for a decision without its search: a fixed part, and one for each customer."""
STEP_WORK, STEP_WORK_BY_CUSTOMERS = 2e-6, 4e-8
"""Likewise for a step of the search."""


class LookaheadOptions(Checked):
    days: int = Field(default=6, ge=1, le=30)
    """How many days' tours are planned."""
    effort: float = Field(default=1.0, ge=0, le=1000)
    """How long the search runs, against the default."""
    seed: int = Field(default=0, ge=0)


def decision_work(model: Tours, effort: float) -> float:
    """The nominal seconds of one decision, on average over an episode."""
    steps = model.size * (1 + effort * STEPS) * (1 + FIRST / model.horizon)
    return DECISION_WORK + CUSTOMER_WORK * model.size + steps * (STEP_WORK + STEP_WORK_BY_CUSTOMERS * model.size)


class Lookahead(Policy):
    """Its memory is each episode's demands so far, and its last plan. It keeps nothing of the model's future."""

    observation, deterministic = "stocks", True

    def __init__(self, model: Tours, options: LookaheadOptions) -> None:
        model, self.options = model.showing("stocks"), options
        self.observation_space, self.read, self.actions_for = model.observation_space, model.read, model.actions_for
        self.past, self.distance, self.capacity = model.past, model.distance, model.capacity
        self.horizon, self.vehicle, self.production = model.horizon, model.vehicle, model.production
        # A unit at a customer is not at the depot, and one that is not sold stays there to the end.
        self.depot_holding = model.data.depot.holding * (model.accounting == "standard")
        self.holding, self.penalties = model.holding - self.depot_holding, model.penalties
        self.near = 1 + np.argsort(self.distance[:, 1:] - np.eye(len(self.distance))[:, 1:], axis=1, kind="stable")

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Any]:
        seen, loads, kept = self.read(observations), [], []
        for row, (period, depot, stock, last, _) in enumerate(zip(*seen, strict=True)):
            history, routes = (np.vstack([memory[row][0], last]), memory[row][1]) if memory else (self.past, None)
            load, routes = self._decide(self.horizon - period, depot, stock, history, routes)
            loads.append(load)
            kept.append((history, routes))
        return self.actions_for(seen.stock, np.array(loads)), kept

    def _decide(
        self, left: int, depot: float, stock: Floats, history: Floats, routes: list[Ints] | None
    ) -> tuple[Floats, list[Ints]]:
        """Today's loads, and the tours from today on."""
        days, state = min(self.options.days, left), np.array([1 + (7919 * self.options.seed + left) % 2147483646])
        mean, deviation = seasonal_forecast(history, min(left, days + BEYOND))
        variance = np.maximum(deviation, 1e-3) ** 2
        penalty = self.penalties + self.depot_holding * (left - np.arange(len(mean)))[:, None]
        room = np.minimum(self.vehicle, [depot, *self.production[self.horizon - left + 1 :][: days - 1] + depot])
        crowding = CROWDING * self.penalties.mean() / max(self.vehicle, 1)
        steps = int(self.options.effort * STEPS * len(stock)) + len(stock)

        rounds, kept = ([steps], routes[1:]) if routes else ([steps, FIRST * steps], [])
        for count in rounds:
            detours = self._detours(routes)
            tables = _stretches(stock, self.capacity, self.holding, penalty, mean, variance, RESCUE * detours, FLOOR)
            plan, stretches = empty_schedule(len(self.distance), days), _within(days, *tables, VISIT * detours)
            for day, route in enumerate(kept[:days]):
                plan.route[day, 1 : len(route) + 1], plan.stops[day] = route, len(route)
            heat = HEAT[0] * detours.mean() + 1e-9, HEAT[1] * detours.mean() + 1e-9
            best = anneal(self.distance, self.near, stretches, plan, room, crowding, count, heat, LARGEST, state)
            routes = kept = [route[1 : 1 + route[1:].argmin()] for route in best]
        assert routes is not None

        visited, until = routes[0] - 1, np.zeros(len(stock), int)
        until[:] = days + (tables[0][:, 1, days:] + _onward(tables[0], VISIT * detours)[:, days:]).argmin(axis=1)
        for day in range(days - 1, 0, -1):
            until[routes[day] - 1] = day
        need, spread = (part.cumsum(axis=0)[until - 1, np.arange(len(stock))] for part in (mean, variance))
        return self._loads(visited, stock, need, np.sqrt(spread), until, room[0]), routes

    def _loads(self, visited: Ints, stock: Floats, need: Floats, spread: Floats, days: Ints, room: float) -> Floats:
        """Each stretch's newsvendor level, with a price on a unit of load that makes them all fit."""

        def at(price: float) -> Floats:
            risk = ((self.holding * days + price) / np.maximum(self.penalties, 1e-9)).clip(1e-9, 1)
            level = np.floor(np.minimum(need - spread * ndtri(risk), self.capacity) + 0.5)
            return np.asarray(np.isin(np.arange(len(stock)), visited) * (level - stock).clip(min=0))

        low, high = 0.0, float(self.penalties.max() + abs(self.holding * days).max()) + 1
        if at(low).sum() <= room:
            return at(low)
        for _ in range(40):
            low, high = (middle, high) if at(middle := (low + high) / 2).sum() > room else (low, middle)
        loads, more = at(high), at(low) - at(high)
        return np.asarray(loads + (np.floor(room) - loads.sum() - (more.cumsum() - more)).clip(0, more))

    def _detours(self, routes: list[Ints] | None) -> Floats:
        """What a visit adds to a tour, on average over the planned days. At first, a guess from the neighbours."""
        distance, customers = self.distance, np.arange(1, len(self.distance))
        if routes is None:
            return np.asarray(np.sort(distance[1:], axis=1)[:, 1:4].mean(axis=1))
        total = np.zeros(len(customers))
        for route in routes:
            tour = np.concatenate([[0], route, [0]])
            added = (distance[1:, tour[:-1]] + distance[1:, tour[1:]] - distance[tour[:-1], tour[1:]]).min(axis=1)
            added[route - 1] = distance[tour[:-2], route] + distance[route, tour[2:]] - distance[tour[:-2], tour[2:]]
            total += added.clip(min=0)
        # A customer's own detour swings from plan to plan, so half of the price is the mean of all.
        return np.asarray((total + total.mean()) / 2 / len(routes))


def _onward(cost: Floats, visit: Floats) -> Floats:
    """[customer, day]: the least cost from a visit on that day to the end, at a flat price for each visit."""
    onward = np.zeros(cost.shape[:2])
    for day in reversed(range(cost.shape[1] - 1)):
        onward[:, day] = visit + (cost[:, day + 1, day + 1 :] + onward[:, day + 1 :]).min(axis=1)
    return onward


def _within(days: int, cost: Floats, level: Floats, left: Floats, visit: Floats) -> Stretches:
    """The tables for the planned days. The last column is the best of all later visits, and row 0 the depot's."""
    total = cost + np.where(np.arange(cost.shape[1]) >= days, _onward(cost, visit), 0)[:, None]
    ends = np.tile(np.arange(days + 1), (len(cost), days + 1, 1))
    ends[..., days] += total[:, : days + 1, days:].argmin(axis=2)
    parts = (np.take_along_axis(table[:, : days + 1], ends, axis=2) for table in (total, level, left))
    return Stretches(*(np.pad(part, ((1, 0), (0, 0), (0, 0))) for part in parts))


@compiled
def _short(stock: float, mean: float, deviation: float) -> float:
    """The expected amount by which normal demand exceeds the stock."""
    z = (stock - mean) / deviation
    if abs(z) > 5:
        return max(mean - stock, 0.0)
    return deviation * (math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * math.erfc(z / math.sqrt(2)) / 2)


@compiled
def _stretches(
    stock: Floats,
    capacity: Floats,
    holding: Floats,
    penalty: Floats,
    mean: Floats,
    variance: Floats,
    rescue: Floats,
    floor: float,
) -> tuple[Floats, Floats, Floats]:
    """The tables of `Stretches` over all forecast days, by customer."""
    days, size = mean.shape
    cost, level, left = np.zeros((3, size, days + 1, days + 1))
    for n in range(size):
        for start in range(days + 1):
            first = max(start - 1, 0)
            held = max(stock[n] - mean[:first, n].sum(), 0.0)  # a visit takes no stock away
            for end in range(start, days + 1):
                top = held
                if start:
                    # The normal quantile of the newsvendor's risk, to within about 0.1 where it matters.
                    risk = min(max(holding[n] * (end - first) / max(penalty[first, n], 1e-9), 1e-9), 0.5)
                    safety = math.sqrt(variance[first:end, n].sum()) * 5.06 * ((1 - risk) ** 0.135 - risk**0.135)
                    top = max(min(mean[first:end, n].sum() + safety, capacity[n]), held)
                used, spread, total, closing = 0.0, 0.0, 0.0, top
                for day in range(first, end):
                    deviation, risked = math.sqrt(variance[day, n]), 0.0
                    for z in NODES:
                        lost = penalty[day, n] * _short(
                            max(top - used + z * math.sqrt(spread), 0), mean[day, n], deviation
                        )
                        risked += (min(lost, rescue[n] + lost * floor) if day > first else lost) / len(NODES)
                    used, spread = used + mean[day, n], spread + variance[day, n]
                    closing = top - used + _short(top, used, math.sqrt(spread))
                    total += risked + holding[n] * closing
                cost[n, start, end], level[n, start, end], left[n, start, end] = total, top, closing
    return cost, level, left
