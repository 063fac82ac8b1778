"""The approximate policy iteration of Kleywegt, Nori and Savelsbergh 1998, section 3.

A round simulates the current policy, and then:

1. estimates p(k | x), the chance that a customer with stock x is sent k vehicles;
2. solves each customer's MDP in which that many are on offer, for V_i(x, k);
3. from the second round on, fits the weights of V(x) = w_0 + sum_i w_i V_i(x_i, k_i) (`weights.py`);
4. takes as the new policy the one that is greedy for V (`approximation.py`).
"""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.errors import InputError, TooLargeError
from stockgym.exact.fleet.approximation import MAX_WEIGHTS, Approximation
from stockgym.exact.fleet.knapsack import LevelPolicy, knapsack_policy
from stockgym.exact.fleet.lagrangian import lagrangian_bound
from stockgym.exact.fleet.weights import Days, Fit, fit_weights
from stockgym.exact.simulation import simulated_losses
from stockgym.learner import Learner, Options, check_arrays
from stockgym.models import Model
from stockgym.models.direct import DirectDelivery, direct

MAX_ROUND = 2**26
"""The most days times customers in a round."""
RANKING_SHARE = 1 / 8
"""The share of a full simulation's episodes by which rounds are ranked, where there is no table."""


class KleywegtOptions(Options):
    """Kleywegt's value approximation, for direct deliveries."""

    steps: int = Field(default=51_200, ge=1, le=10**12)
    """Simulated days in all. A round takes episodes * days of them."""
    episodes: int = Field(default=3200, ge=1, le=10**6)
    """Episodes that run side by side."""
    days: int = Field(default=2, ge=1, le=10_000)
    """Days of each in a round."""
    starts: Literal["random", "scenario"] = "random"
    """Where episodes begin. Short ones from random stocks fit all states; the paper's long ones, those it visits."""
    prior: float = Field(default=1.0, gt=0)
    """How many observations the last round's chances of a vehicle count for. The first are uniform."""
    weights: Fit = "td"
    """How the weights are fitted: td for TD(lambda), bellman for the Bellman error, or lstd for LSTD(lambda)."""
    differences: Literal["expected", "sampled"] = "expected"
    """Whether td and lstd use tomorrow's mean value or the one that came. bellman always uses the mean."""
    trace: float = Field(default=0.5, ge=0, le=1)
    """Lambda."""
    passes: int = Field(default=20, ge=1, le=10_000)
    """How often td replays a round's days."""
    samples: int = Field(default=4, ge=1, le=1024)
    """Tomorrows drawn for a mean, where there are too many states for a table."""

    @property
    def rollout(self) -> int:
        """How many days a round simulates."""
        return self.episodes * self.days

    def check_fit(self, model: Model) -> None:
        longest = MAX_ROUND // direct(model, "kleywegt").size
        if self.rollout > longest:
            raise TooLargeError(
                f"a round is too long for this many customers; give episodes * days at most {longest:,}"
            )


class Kleywegt(Learner):
    """Approximate policy iteration, from the myopic policy. As a policy, it is the best round's."""

    observation = "stocks"

    def __init__(self, model: Model, options: KleywegtOptions, seed: int) -> None:
        options.check_fit(model)
        self.model: DirectDelivery = direct(model, "kleywegt").showing("stocks")
        self.options = options
        self.seed = seed
        self.observation_space = self.model.observation_space
        self.days_done = 0

        fleet = self.model.fleet
        kinds, size = fleet.worth.shape
        choices = fleet.most_trips + 1
        self.offer: Floats = np.full((kinds, size, choices), 1 / choices)
        """[kind, stock, k]: p(k | x)."""
        self.weights: Floats = np.insert(np.ones(min(kinds, MAX_WEIGHTS)), 0, 0)
        """The constant, then a weight for each group of customers."""
        self.latest = knapsack_policy(self.model, fleet.worth)
        """The latest round's policy, which the next round simulates."""

        self.best = self.latest
        self.best_offer = self.offer
        self.best_weights = self.weights
        self.best_score = 0.0

    @property
    def steps(self) -> int:
        return self.days_done

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        return self.best.act(observations)

    def approximation(self) -> Approximation:
        """The value function's features, by the latest chances of a vehicle."""
        return Approximation(self.model, self.offer, self.options.samples)

    def train_stage(self) -> dict[str, float]:
        """Do one round, and return what TensorBoard shows of it."""
        is_first_round = self.days_done == 0
        statistics = {}
        stock, level, closing = self._simulate()
        self.offer = self._estimate_offer(stock, level)
        approximation = self.approximation()
        if not is_first_round:
            self.weights, statistics["train/bellman_error"] = self._fit_weights(approximation, stock, level, closing)

        self.latest, score = approximation.policy(self.weights)
        if score is None:
            score = self._simulated_value()
        if is_first_round or score > self.best_score:
            self._keep_as_best(score)
        self.days_done += self.options.rollout

        statistics["train/round_value"] = score
        return statistics | {f"weights/{number}": weight for number, weight in enumerate(self.weights)}

    def checkpoint(self) -> dict[str, Array]:
        return {
            "steps": np.array(self.days_done),
            "offer": np.array(self.offer),
            "weights": np.array(self.weights),
            "best_offer": np.array(self.best_offer),
            "best_weights": np.array(self.best_weights),
            "best_score": np.array(self.best_score),
        }

    def restore(self, arrays: Mapping[str, Array]) -> None:
        check_arrays(arrays, self.checkpoint())
        for name in ("offer", "best_offer"):
            if (arrays[name] < 0).any() or not np.allclose(arrays[name].sum(axis=2), 1):
                raise InputError(f"{name} holds impossible numbers")
        self.days_done = int(arrays["steps"])
        self.offer = arrays["offer"]
        self.weights = arrays["weights"]
        self.best_offer = arrays["best_offer"]
        self.best_weights = arrays["best_weights"]
        self.best_score = float(arrays["best_score"])
        if self.days_done:
            self.latest = self._greedy_policy(self.offer, self.weights)
            self.best = self._greedy_policy(self.best_offer, self.best_weights)

    def _keep_as_best(self, score: float) -> None:
        self.best = self.latest
        self.best_offer = self.offer
        self.best_weights = self.weights
        self.best_score = score

    def _greedy_policy(self, offer: Floats, weights: Floats) -> LevelPolicy:
        policy, _ = Approximation(self.model, offer, self.options.samples).policy(weights)
        return policy

    def _simulate(self) -> Ints:
        """[3, day, episode, customer]: the opening stocks, the levels and the closing stocks of the latest policy."""
        model = self.model
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.days_done,)))
        state = model.begin(self.options.episodes)
        if self.options.starts == "random":
            state = model.holding(rng.integers(model.choices, size=(len(state), model.size)))
        days = []
        for _ in range(self.options.days):
            stock = model.stocks(state)
            level = self.latest.levels(stock)
            units = level - stock
            state, _ = model.step(state, units, model.draw(state, units, rng))
            days.append(np.array([stock, level, model.stocks(state)], np.int16))
        return np.stack(days, axis=1).astype(np.int64)

    def _estimate_offer(self, stock: Ints, level: Ints) -> Floats:
        """p(k | x) from the trips that were made, with the last round's estimate as a prior."""
        fleet = self.model.fleet
        counts = self.options.prior * self.offer
        np.add.at(counts, (fleet.kind, stock, fleet.trips(level - stock)), 1)
        return np.asarray(counts / counts.sum(axis=2, keepdims=True))

    def _fit_weights(
        self, approximation: Approximation, stock: Ints, level: Ints, closing: Ints
    ) -> tuple[Floats, float]:
        """The weights that fit the simulated days, and the root mean square of their TD errors."""
        fleet = self.model.fleet
        options = self.options
        if options.differences == "expected" or options.weights == "bellman":
            tomorrow = [approximation.mean_features(day) for day in level]
        else:
            tomorrow = [approximation.features(day) for day in closing]
        today = [approximation.features(day) for day in stock]
        reward = [fleet.profits(before, after).sum(axis=1) for before, after in zip(stock, level, strict=True)]
        days = Days(today=np.array(today), tomorrow=np.array(tomorrow), reward=np.array(reward))
        return fit_weights(days, fleet.discount, options.weights, options.trace, options.passes)

    def _simulated_value(self) -> float:
        """The latest policy's value. Every round meets the same demands, which are not those of any later score."""
        bound = lagrangian_bound(self.model)
        episodes = math.ceil(bound.episodes() * RANKING_SHARE)
        losses = simulated_losses(self.model, self.latest, bound.regret, episodes, self.seed, stream=())
        return bound.start - float(losses.mean())
