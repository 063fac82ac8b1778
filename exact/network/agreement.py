"""The solvers read a network's keys. That is right for a subclass only if it plays as the plain network does."""

import numpy as np

from stockgym.exact.agreement.law import Law, differ, is_sample_of
from stockgym.models.network import Network
from stockgym.simulation import CHECK_STREAM, Period, generator

SAMPLES = 20_000
MOST_NUMBERS = 2**22
STANDARD_ERRORS = 8


class NetworkLaw(Law):
    """The model is compared with a plain `Network` that has the same keys."""

    model: Network

    def __init__(self, model: Network) -> None:
        super().__init__(model)
        self._plain = Network(**{key: value for key, value in model.settings().items() if key in Network.model_fields})

    def check_start(self, rng: np.random.Generator) -> None:
        if self.model.begin(1).shape != self._plain.begin(1).shape:
            raise self.fault("the columns of a state")
        if self.model.discount != 1 or self.model.horizon:
            raise self.fault("the aim, which is the long-run average")
        if not np.array_equal(self.model.shipment_limit, self._plain.shipment_limit):
            raise self.fault("the limits on shipments")
        if not all(map(np.array_equal, self.model.demand_laws, self._plain.demand_laws)):
            raise self.fault("the law of demand")

    def check_step(self, period: Period) -> None:
        state = period.state
        after, observations, rewards, _ = self.model.play(state, period.actions, generator(period.number, CHECK_STREAM))
        demand = self.model.draw(state, period.actions, generator(period.number, CHECK_STREAM))
        plain_after, plain_rewards = self._plain.advance(state, period.actions, demand)
        self.check_rows(np.asarray(differ(after, plain_after, 1).any(axis=1)), "next state", period)
        self.check_rows(differ(rewards, plain_rewards, 0), "reward", period)
        if not np.array_equal(observations, self._plain.observe(after)):
            raise self.fault("what a policy sees")

    def check_sampler(self, period: Period, rng: np.random.Generator) -> None:
        plain = self._plain
        many = period.rows(np.zeros(min(SAMPLES, MOST_NUMBERS // period.state.shape[1]), int))
        demands = self.model.draw(many.state, many.actions, rng)
        for label, sample, law in zip(plain.labels, demands.T, plain.demand_laws, strict=True):
            if not is_sample_of(sample, np.arange(len(law)), law):
                raise self.fault(f"the demand at {label}")
        variance = plain.deviation_below[plain.tree.root] ** 2
        squares = (demands.sum(axis=1) - plain.mean_demand.sum()) ** 2
        if abs(squares.mean() - variance) > STANDARD_ERRORS * max(squares.std(), variance) / len(squares) ** 0.5 + 1e-9:
            raise self.fault("the leaves' demands being independent")
