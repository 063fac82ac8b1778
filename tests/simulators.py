"""Small simulators, and a brute-force solver for them that shares no code with the package."""

from functools import cached_property
from typing import ClassVar

import numpy as np
from gymnasium.spaces import Box, Discrete

import stockgym


class Backlog(stockgym.Simulator):
    """Its best level is 8, where it pays 4 a period for holding: an optimum of -4 / 0.05."""

    name: ClassVar[str] = "backlog"
    holding: float = 1.0
    penalty: float = 9.0
    discount: float = 0.95

    def spaces(self):
        return Box(-20, 20, (1,)), Discrete(10)

    def start(self):
        return np.zeros(1)

    def law(self):
        return np.arange(9), np.full(9, 1 / 9)

    def transition(self, state, actions, demand):
        stock = (state[:, 0] + actions - demand).clip(-20, 20)
        return stock[:, None], -np.maximum(self.holding * stock, -self.penalty * stock)


class Continuous(Backlog):
    name: ClassVar[str] = "continuous"

    def spaces(self):
        return Box(-20, 20, (1,)), Box(0, 9, (1,))

    def sample(self, count, rng):
        return rng.normal(4, 2, count)

    def transition(self, state, actions, demand):
        return super().transition(state, actions[:, 0], demand)


class Unbounded(Backlog):
    name: ClassVar[str] = "unbounded"

    def spaces(self):
        return Box(-np.inf, np.inf, (1,)), Discrete(10)

    def transition(self, state, actions, demand):
        stock = state[:, 0] + actions - demand
        return stock[:, None], -np.maximum(stock, -9 * stock)


class Hidden(Backlog):
    """Demand is 3 higher in a busy season, which goes unseen, and changes when the shock is 0."""

    name: ClassVar[str] = "hidden"

    def start(self):
        return np.zeros(2)

    def observe(self, state):
        return state[:, :1]

    def transition(self, state, actions, shocks):
        stock, rewards = super().transition(state, actions, shocks // 2 + 3 * state[:, 1])
        return np.column_stack([stock, abs(state[:, 1] - (shocks == 0))]), rewards


class Drawn(stockgym.Simulator):
    """A random finite MDP. Every state can lead to state 0, so its best long-run average is the same from all."""

    name: ClassVar[str] = "drawn"
    seed: int = 0

    @cached_property
    def tables(self):
        rng = np.random.default_rng(self.seed)
        states, actions, shocks = rng.integers([1, 1, 2], [12, 5, 5])
        following = rng.integers(states, size=(states, actions, shocks))
        following[:, :, 0] = 0
        rewards = rng.normal(size=following.shape) * 10.0 ** rng.integers(-3, 6)
        allowed = rng.random((states, actions)) < 0.6
        allowed[np.arange(states), rng.integers(actions, size=states)] = True
        return following, rewards, rng.dirichlet(np.ones(shocks)), rng.dirichlet(np.ones(min(states, 2))), allowed

    def spaces(self):
        return Box(-11, 0, (1,)), Discrete(self.tables[0].shape[1])

    def start(self):
        chances = self.tables[3]
        return -np.arange(len(chances))[:, None], chances

    def law(self):
        chances = self.tables[2]
        return np.arange(len(chances)), chances

    def transition(self, state, actions, shocks):
        following, rewards, *_ = self.tables
        place = -state[:, 0].astype(int), actions, shocks
        return -following[place][:, None], rewards[place]


class DrawnWithMasks(Drawn):
    def masks(self, observations):
        return self.tables[4][-observations.sum(axis=1).astype(int)]


def brute_force(model, actions=None):
    """The optimum of a `Drawn`, or the value of taking `actions[state]`, by plain value iteration."""
    following, rewards, chances, start, allowed = model.tables
    if not isinstance(model, DrawnWithMasks):
        allowed = np.ones_like(allowed)
    values = np.zeros(len(rewards))
    for _ in range(model.horizon or 4000):
        worth = (rewards + model.discount * values[following]) @ chances
        worth = np.where(allowed, worth, -np.inf)
        earlier = values
        values = worth.max(axis=1) if actions is None else worth[np.arange(len(worth)), actions]
    is_average = model.discount == 1 and not model.horizon
    return (values - earlier)[0] if is_average else start @ values[: len(start)]
