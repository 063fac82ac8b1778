"""A model of your own. Run this file, or try: stockgym train backlog --import examples/backlog.py"""

from typing import ClassVar

import numpy as np
from gymnasium.spaces import Box, Discrete

import stockgym


class Backlog(stockgym.Simulator):
    """One item whose orders arrive at once, and whose unmet demand waits."""

    name: ClassVar[str] = "backlog"
    holding: float = 1.0
    penalty: float = 9.0

    def spaces(self):
        return Box(-20, 20, (1,)), Discrete(10)

    def start(self):
        return np.zeros(1)

    def law(self):
        return np.arange(9), np.full(9, 1 / 9)

    def transition(self, state, actions, demand):
        stock = (state[:, 0] + actions - demand).clip(-20, 20)
        cost = np.maximum(self.holding * stock, -self.penalty * stock)
        return stock[:, None], -cost


class NormalBacklog(Backlog):
    """The same with normal demand and orders of any size. Its states cannot be listed, so it has no certificate."""

    name: ClassVar[str] = "normal-backlog"

    def spaces(self):
        return Box(-20, 20, (1,)), Box(0, 9, (1,))

    def sample(self, count, rng):
        return rng.normal(4, 2, count).clip(min=0)

    def transition(self, state, actions, demand):
        return super().transition(state, actions[:, 0], demand)


stockgym.register(Backlog, "examples/Backlog-v0")
stockgym.register(NormalBacklog, "examples/NormalBacklog-v0")

if __name__ == "__main__":
    best = stockgym.exact.solve(Backlog())
    print(f"The optimum is {best.upper:.4f}. With 3 in stock, order {best.policy(np.array([3]))}.")

    score = stockgym.lab.evaluate(Backlog(), lambda stock: (6 - stock[:, 0]).clip(0, 9))
    print(f"Ordering up to 6 earns {score.value:.4f}, a gap of {score.gap:.1%}.")
