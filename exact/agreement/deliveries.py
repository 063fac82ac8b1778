"""Laws with too many shocks to list. They are checked on the demands that are drawn."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from stockgym.arrays import Floats
from stockgym.exact.agreement.law import NUMBERS, Law, are_implausible, differ, is_sample_of
from stockgym.models.direct import DirectDelivery
from stockgym.models.routing import Routing
from stockgym.simulation import CHECK_STREAM, Period, generator

TESTED_CUSTOMERS = 64
ROUTING_KERNEL = ("advance", "begin", "draw", "facing", "observe", "play", "settle", "starts", "step", "tour")
"""The methods whose work the routing solvers repeat from the model's numbers."""


class FleetLaw(Law):
    """The model's `fleet`. Given the demands, a day's profit is its mean plus the luck in holding and shortage."""

    model: DirectDelivery

    def check_start(self, rng: np.random.Generator) -> None:
        if (self.model.discount, self.model.horizon) != (self.model.fleet.discount, None):
            raise self.fault("the discount or the horizon")
        episodes = max(NUMBERS // 64 // self.model.size, 1)
        if (self.model.stocks(self.model.begin(episodes, rng)) != self.model.fleet.start).any():
            raise self.fault("the start")

    @cached_property
    def _mean_left(self) -> Floats:
        """[kind, level]"""
        closing = self.model.fleet.closing
        return np.asarray(closing @ np.arange(closing.shape[2]))

    @cached_property
    def _mean_demand(self) -> Floats:
        """[customer]"""
        law = self.model.demand_law
        return np.asarray(law @ np.arange(law.shape[1]))[self.model.fleet.kind]

    def mean_rewards(self, period: Period) -> Floats:
        """[episode]: by the law."""
        stock = self.model.stocks(period.state)
        level = stock + self.model.repaired(stock, period.actions)
        return np.asarray(self.model.fleet.profits(stock, level).sum(axis=1))

    def check_step(self, period: Period) -> None:
        model = self.model
        fleet = model.fleet
        stock = model.stocks(period.state)
        delivered = model.repaired(stock, period.actions)
        level = stock + delivered
        beyond_limits = (level > fleet.capacity[fleet.kind]).any(axis=1) | (delivered < 0).any(axis=1)
        beyond_limits |= fleet.trips(delivered).sum(axis=1) > fleet.vehicles
        # The solvers take any delivery within the limits to be possible.
        allowed = DirectDelivery.repaired(model, stock, period.actions)
        self.check_rows(beyond_limits | (model.repaired(stock, allowed) != allowed).any(axis=1), "delivery", period)

        demand = model.draw(period.state, period.actions, generator(period.number, CHECK_STREAM))
        if np.shape(demand) != level.shape:
            raise self.fault("the form of a shock")
        after, seen, rewards, _ = model.play(period.state, period.actions, generator(period.number, CHECK_STREAM))
        left = (level - demand).clip(min=0)
        self.check_rows((model.stocks(after) != left).any(axis=1), "next state", period)
        self.check_rows((seen[:, : model.size] != left).any(axis=1), "observation", period)

        extra_left = left - self._mean_left[fleet.kind, level]
        extra_short = extra_left + demand - self._mean_demand
        holding = model.money[:, 2]
        penalty = model.money[:, 3]
        expected = self.mean_rewards(period) - extra_left @ holding - extra_short @ penalty
        scale = abs(fleet.profits(stock, level)).sum(axis=1) + 1e-3 * float(abs(fleet.worth).max())
        self.check_rows(differ(rewards, expected, scale), "reward", period)

    def check_sampler(self, period: Period, rng: np.random.Generator) -> None:
        model = self.model
        many = period.rows(np.zeros(max(NUMBERS // period.state.shape[1], 2), np.int64))
        demand = model.draw(many.state, many.actions, rng)
        customers = np.unique(np.linspace(0, model.size - 1, TESTED_CUSTOMERS).astype(int))
        laws = model.demand_law[model.fleet.kind[customers]]
        units = np.arange(laws.shape[1])
        if not all(is_sample_of(demand[:, each], units, law) for each, law in zip(customers, laws, strict=True)):
            raise self.fault("the law of demand")

        is_high = (demand[:, customers] > self._mean_demand[customers]).astype(np.int64)
        chance = (laws * (units > self._mean_demand[customers, None])).sum(axis=1)
        pairs = np.triu_indices(len(customers), 1)
        if are_implausible((is_high.T @ is_high)[pairs], len(demand), np.outer(chance, chance)[pairs]):
            raise self.fault("whether the customers' demands are independent")


class RoutingLaw(Law):
    """The solvers for tours describe our own kernel, on the model's distances, costs and demands."""

    model: Routing
    follows_policies: ClassVar[bool] = False

    @cached_property
    def _described(self) -> Routing:
        """The same model, but with the kernel of the built-in class that it comes from."""
        own = type(self.model)
        built_in = next(parent for parent in own.__mro__ if parent.__module__.startswith("stockgym."))
        if built_in is own:
            return self.model
        kernel = {name: getattr(built_in, name) for name in ROUTING_KERNEL}
        described: Routing = type(own.__name__, (own,), kernel | {"__module__": own.__module__})(
            **self.model.model_dump(exclude_unset=True)
        )
        return described

    def check_start(self, rng: np.random.Generator) -> None:
        first, second = (model.begin(2, generator(0, CHECK_STREAM)) for model in (self.model, self._described))
        if self.model.discount != 1:
            raise self.fault("the discount")
        if not np.array_equal(first, second):
            raise self.fault("the start")

    def check_step(self, period: Period) -> None:
        after, seen, rewards, _ = self._described.play(period.state, period.actions, generator(0, CHECK_STREAM))
        self.check_rows(differ(period.rewards, rewards, 0), "reward", period)
        self.check_rows(np.asarray(differ(period.after, after, 1e-3).any(axis=1)), "next state", period)
        if not np.array_equal(self.model.observe(after), seen):
            raise self.fault("what is observed")

    def check_sampler(self, period: Period, rng: np.random.Generator) -> None:
        """Where the solvers list the paths of demand, episodes must follow one of them, at its chance."""
        paths = self.model.paths()
        if paths is None or period.number:
            return
        demands, chances = paths
        mix = rng.random(demands[0].size)
        sample = self.model.sample(max(NUMBERS // 8 // mix.size, 2), rng).reshape(-1, mix.size) @ mix
        listed = demands.reshape(-1, mix.size) @ mix
        rounding = 1e-9 * float(listed.max())
        if not (is_sample_of(sample, listed, chances, rounding) and is_sample_of(-sample, -listed, chances, rounding)):
            raise self.fault("the law of demand")
