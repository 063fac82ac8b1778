"""Adding your own model: one class and one line give both environments, a solver, training and evaluation."""

from functools import cached_property
from typing import ClassVar

import gymnasium as gym
import numpy as np
from pydantic import Field

import stockgym
from stockgym.models.base import Money
from stockgym.models.charts import Bars
from stockgym.models.tabular import Situation, Tabular
from stockgym.tables import Outcomes, Tables

STOCK = 1  # Column 0 of a state counts the periods left.


class SetupCost(Tabular):
    """Each order has a fixed cost. The action is the level to order up to, and demand is uniform."""

    name: ClassVar[str] = "setup-cost"
    shows_all: ClassVar[bool] = True

    capacity: int = Field(default=12, ge=1, le=100)
    max_demand: int = Field(default=4, ge=0, le=100)
    setup: Money = 10.0
    holding: Money = 1.0
    margin: Money = 8.0

    # The kernel, which runs a batch of episodes.

    @cached_property
    def action_space(self):
        return gym.spaces.Discrete(self.capacity + 1)

    def shown_columns(self):
        return {STOCK: self.capacity}

    def starts(self):
        return self.blank_states(1, 2), np.ones(1)

    def draw(self, state, actions, rng):
        return (rng.random(len(state)) * (self.max_demand + 1)).astype(int)

    def advance(self, state, actions, demand):
        level, after = self.levels(state, actions), np.zeros_like(state)
        after[:, STOCK] = left = np.maximum(level - demand, 0)
        return after, self.margin * (level - left) - self.holding * left - self.setup * (level > state[:, STOCK])

    def features(self, observations):
        return self.with_time([observations[:, :1] <= np.arange(self.capacity)], observations)

    def describe(self, state):
        return f"stock {state[STOCK]:.0f}", [Bars("units", ["stock"], state[STOCK:], self.capacity)]

    # The same law for the solvers. Nothing is hidden, so there is one hidden state.

    @cached_property
    def tables(self):
        units, chance = np.arange(self.capacity + 1), 1 / (self.max_demand + 1)
        level, demand = np.indices((len(units), self.max_demand + 1)).reshape(2, -1)
        left = np.maximum(level - demand, 0)
        return Tables(
            entry=np.select([units > units[:, None], units == units[:, None]], [-self.setup, 0.0], -np.inf),
            reward=np.bincount(level, chance * (self.margin * (level - left) - self.holding * left))[:, None],
            moves=np.ones((1, 1, 1)),
            outcomes=Outcomes(level, 0 * level, np.full((len(level), 1), chance), left),
            final=np.zeros(len(units)),
            discount=self.discount,
            horizon=self.horizon,
            start=0,
            prior=np.ones(1),
            actions=units,
        )

    def branches(self, state, actions):
        rows, demand = np.indices((len(state), self.max_demand + 1)).reshape(2, -1)
        return rows, demand, np.full(len(rows), 1 / (self.max_demand + 1))

    def levels(self, state, actions):
        return np.maximum(state[:, STOCK].astype(int), actions)

    def locate(self, state):
        return state[:, STOCK].astype(int), np.zeros(len(state), int), np.ones((len(state), 1))

    def read(self, observations):
        return Situation(self.period_of(observations), observations[:, 0].astype(int), np.ones((len(observations), 1)))


stockgym.register(SetupCost, "examples/SetupCost-v0")

if __name__ == "__main__":
    model = gym.make("examples/SetupCost-v0", setup=20).unwrapped.model
    best = stockgym.exact.solve(model)
    print("The optimal level for each stock:", best.policy(np.arange(13, dtype=np.float32)[:, None]))

    run = stockgym.lab.Run.create(model, "rollout", options={"steps": 1_500_000})
    stockgym.lab.train(run)
    score = stockgym.lab.evaluate(model, run.policy())
    print(f"The agent earns {score.value:.2f}, which is {score.gap:.2%} below the optimum of {score.upper:.2f}.")
