"""A simulator's law is its own `transition`. That is true of its table only if the method is a pure function."""

import numpy as np

from stockgym.arrays import Floats
from stockgym.exact.agreement.law import Law
from stockgym.models.simulator import Simulator
from stockgym.models.simulator_trial import check_is_pure, check_is_unchanged
from stockgym.simulation import CHECK_STREAM, Period, generator


class Purity(Law):
    """Rows must come out the same in any batch. Starts and shocks are drawn from what the solver reads."""

    model: Simulator

    def __init__(self, model: Simulator) -> None:
        super().__init__(model)
        check_is_unchanged(model.as_written())

    def check_start(self, rng: np.random.Generator) -> None:
        pass

    def check_step(self, period: Period) -> None:
        shocks = self.model.draw(period.state, period.actions, generator(period.number, CHECK_STREAM))
        check_is_pure(self.model.as_written(), period.state, period.actions, shocks)

    def check_sampler(self, period: Period, rng: np.random.Generator) -> None:
        pass

    def mean_rewards(self, period: Period) -> Floats:
        """`[episode]`: over all shocks."""
        assert self.model.listed_shocks is not None
        total = np.zeros(len(period.state))
        for shock, probability in zip(*self.model.listed_shocks, strict=True):
            shocks = np.repeat(shock[None], len(total), axis=0)
            total += probability * self.model.step(period.state, period.actions, shocks)[1]
        return total
