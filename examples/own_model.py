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
        return self.blank_states(count=1, columns=2), np.ones(1)

    def draw(self, state, actions, rng):
        uniforms = rng.random(len(state))
        return (uniforms * (self.max_demand + 1)).astype(int)

    def advance(self, state, actions, demand):
        level = self.levels(state, actions)
        left = np.maximum(level - demand, 0)
        has_ordered = level > state[:, STOCK]
        rewards = self.margin * (level - left) - self.holding * left - self.setup * has_ordered

        after = np.zeros_like(state)
        after[:, STOCK] = left
        return after, rewards

    def features(self, observations):
        stock_is_at_most = observations[:, :1] <= np.arange(self.capacity)
        return self.with_time([stock_is_at_most], observations)

    def describe(self, state):
        chart = Bars(title="units", labels=["stock"], heights=state[STOCK:], top=self.capacity)
        return f"stock {state[STOCK]:.0f}", [chart]

    # The same law for the solvers. Nothing is hidden, so there is one hidden state.

    @cached_property
    def tables(self):
        units = np.arange(self.capacity + 1)

        # [stock, level]: a level above the stock costs the setup, and one below it is not allowed.
        entry = np.where(units > units[:, None], -self.setup, -np.inf)
        np.fill_diagonal(entry, 0)

        # There is an outcome for each pair of a level and a demand.
        level, demand = np.indices((len(units), self.max_demand + 1)).reshape(2, -1)
        chance = np.full(len(level), 1 / (self.max_demand + 1))
        left = np.maximum(level - demand, 0)
        profit = self.margin * (level - left) - self.holding * left
        expected_profit = np.bincount(level, weights=chance * profit)

        return Tables(
            entry=entry,
            reward=expected_profit[:, None],
            moves=np.ones((1, 1, 1)),
            outcomes=Outcomes(level=level, move=np.zeros_like(level), likelihood=chance[:, None], stock=left),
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
        stock = state[:, STOCK].astype(int)
        hidden = np.zeros(len(state), int)
        belief = np.ones((len(state), 1))
        return stock, hidden, belief

    def read(self, observations):
        stock = observations[:, 0].astype(int)
        belief = np.ones((len(observations), 1))
        return Situation(period=self.period_of(observations), stock=stock, belief=belief)


stockgym.register(SetupCost, "examples/SetupCost-v0")

if __name__ == "__main__":
    model = gym.make("examples/SetupCost-v0", setup=20).unwrapped.model
    best = stockgym.exact.solve(model)
    stocks = np.arange(model.capacity + 1, dtype=np.float32)[:, None]
    print("The optimal level for each stock:", best.policy(stocks))

    run = stockgym.lab.Run.create(model, "rollout", options={"steps": 1_500_000})
    stockgym.lab.train(run)
    score = stockgym.lab.evaluate(model, run.policy())
    print(f"The agent earns {score.value:.2f}, which is {score.gap:.2%} below the optimum of {score.upper:.2f}.")
