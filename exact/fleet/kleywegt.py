"""The value approximation of Kleywegt, Nori and Savelsbergh 1998, section 3.

A round simulates the current policy, and then:

1. estimates p(k | x), the chance that a customer with stock x is sent k vehicles;
2. solves each customer's MDP in which that many are on offer, for V_i(x, k);
3. shares out the fleet to maximise sum_i V_i(x_i, k_i) (the knapsack, equation 3), and from the second round on, fits
   the weights of V(x) = w_0 + sum_i w_i V_i(x_i, k_i) (equation 5);
4. takes as the new policy the best of today's profit plus tomorrow's discounted V (equation 4).

Where all states fit in a table, step 4 is exact, by the factored operator. Otherwise a few tomorrows are drawn, and in
each the knapsack's price of a vehicle stands in for the other customers. That leaves a knapsack for today as well.
"""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.errors import InputError, TooLargeError
from stockgym.exact.fleet.customers import solve_customers
from stockgym.exact.fleet.factored import Factored, bytes_needed, every_state, expectation
from stockgym.exact.fleet.knapsack import LevelPolicy, knapsack_policy, share_fleet
from stockgym.exact.fleet.lagrangian import lagrangian_bound
from stockgym.exact.fleet.optimum import evaluate_table, table_policy
from stockgym.exact.fleet.weights import Days, Fit, fit_weights
from stockgym.exact.simulation import simulated_losses
from stockgym.learner import Learner, Options, check_arrays
from stockgym.models import Model
from stockgym.models.direct import DirectDelivery, direct

TABLE_BYTES = 2**28
"""The look-ahead is exact if its tables fit in this."""
MAX_WEIGHTS = 64
"""Beyond this many kinds of customer, kinds share their weights."""
MAX_ROUND = 2**26
"""The most days times customers in a round."""
BATCH = 2**21
"""About the most numbers that a step of the sampled look-ahead holds."""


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
        return self.episodes * self.days

    def check_fit(self, model: Model) -> None:
        if self.rollout > (fitting := MAX_ROUND // direct(model, "kleywegt").size):
            raise TooLargeError(
                f"a round is too long for this many customers; give episodes * days at most {fitting:,}"
            )


class Approximation:
    """Equation 5, and the policy of equation 4."""

    def __init__(self, model: DirectDelivery, offer: Floats, samples: int) -> None:
        self.model, self.fleet = model, model.fleet
        self.worth = self.fleet.looking_ahead(solve_customers(self.fleet, offer=offer).values)
        self.group = np.arange(len(self.worth)) % MAX_WEIGHTS
        self.table = Factored(self.fleet) if bytes_needed(self.fleet) <= TABLE_BYTES else None
        # The same tomorrows serve every decision, so that the policy is a function of the stocks.
        self.demands = model.draw(np.empty((samples, 0)), self.fleet.kind, np.random.default_rng(0))

    def features(self, stock: Ints) -> Floats:
        """[row, group]: the sum over its customers of V_i(x_i, k_i), with the vehicles shared out by equation 3."""
        own = self.fleet.profits(stock, share_fleet(self.fleet, stock, self.worth)[0], self.worth)
        return np.asarray(own @ np.eye(self.group.max() + 1)[self.group[self.fleet.kind]])

    def mean_features(self, level: Ints) -> Floats:
        """Tomorrow's, after these levels."""
        if self.table is None:
            return np.asarray(np.mean([self.features((level - demand).clip(min=0)) for demand in self.demands], axis=0))
        return np.asarray(self._means[self.table.index(level)])

    @cached_property
    def _features(self) -> Floats:
        return np.vstack([self.features(stock) for stock in every_state(self.fleet.sizes)])

    @cached_property
    def _means(self) -> Floats:
        assert self.table is not None
        return np.column_stack([expectation(column.copy(), self.table.laws) for column in self._features.T])

    def policy(self, weights: Floats) -> tuple[LevelPolicy, float | None]:
        """And with a table, the mean of its exact values over all states."""
        if self.table is None:
            return LevelPolicy(self.model, partial(self._look_ahead, weights[1:][self.group])), None
        later = self.table.later(weights[0] + self._features @ weights[1:])
        best, chosen = self.table.maximise(later)
        values = evaluate_table(best - later[chosen], chosen, self.table.laws, self.fleet, best)
        return table_policy(self.model, chosen), float(values.mean())

    @cached_property
    def _by_trips(self) -> Floats:
        """[trips, kind, stock]: V_i with just that many trips, or -inf where there is no room for them."""
        fleet, stock = self.fleet, np.arange(self.worth.shape[1])
        units = stock - stock[:, None]
        worth = np.where((units >= 0) & (stock <= fleet.capacity[:, None, None]), self.worth[:, None], -np.inf)
        counts = np.arange(fleet.most_trips + 1)
        best = np.array([np.where(fleet.trips(units) == trips, worth, -np.inf).max(axis=2) for trips in counts])
        best[0] = self.worth
        return np.asarray(best - np.outer(fleet.revenue, stock) - np.outer(counts, fleet.trip_cost)[..., None])

    def _look_ahead(self, weight: Floats, stock: Ints) -> Ints:
        fleet, by_trips, kinds = self.fleet, self._by_trips, len(self.worth)
        if len(stock) > 1 and len(stock) * max(by_trips.size, stock.shape[1]) > BATCH:
            return np.vstack([self._look_ahead(weight, half) for half in np.array_split(stock, 2)])
        likely, _ = share_fleet(fleet, stock, self.worth)
        trips, values = np.arange(len(by_trips))[:, None, None], np.zeros((len(stock), *self.worth.shape))
        for demand in self.demands:
            _, price = share_fleet(fleet, (likely - demand).clip(min=0), self.worth)
            toll = price[:, None, None, None] * trips
            taken = (by_trips - toll).argmax(axis=1)
            own = by_trips[taken, np.arange(kinds)[:, None], np.arange(by_trips.shape[2])]
            # A vehicle taken is lost to another customer, whose weight is about the mean.
            values += weight[:, None] * own - weight.mean() * price[:, None, None] * taken
        worth = fleet.looking_ahead(values / len(self.demands)).reshape(-1, self.worth.shape[1])
        return share_fleet(fleet, stock, worth, kinds * np.arange(len(stock))[:, None] + fleet.kind)[0]


class Kleywegt(Learner):
    """Approximate policy iteration, from the myopic policy. As a policy, it is the best round's."""

    observation = "stocks"

    def __init__(self, model: Model, options: KleywegtOptions, seed: int) -> None:
        options.check_fit(model)
        self.model, self.options, self.seed = direct(model, "kleywegt").showing("stocks"), options, seed
        self.observation_space, fleet = self.model.observation_space, self.model.fleet
        self.offer = np.full((*fleet.worth.shape, fleet.most_trips + 1), 1 / (fleet.most_trips + 1))
        self.weights = np.insert(np.ones(min(len(fleet.worth), MAX_WEIGHTS)), 0, 0)
        self.best_offer, self.best_weights, self.best_score, self.done = self.offer, self.weights, 0.0, 0
        self.latest = self.best = knapsack_policy(self.model, fleet.worth)

    @property
    def steps(self) -> int:
        return self.done

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        return self.best.act(observations)

    def approximation(self) -> Approximation:
        """By the latest chances of a vehicle."""
        return Approximation(self.model, self.offer, self.options.samples)

    def train_stage(self) -> dict[str, float]:
        """One round."""
        fleet, options, statistics = self.model.fleet, self.options, {}
        stock, level, closing = self._simulate()
        counts = options.prior * self.offer
        np.add.at(counts, (fleet.kind, stock, fleet.trips(level - stock)), 1)
        self.offer = counts / counts.sum(axis=2, keepdims=True)
        value = self.approximation()
        if self.done:
            expected = options.differences == "expected" or options.weights == "bellman"
            tomorrow = map(value.mean_features, level) if expected else map(value.features, closing)
            reward = np.array([fleet.profits(*day).sum(axis=1) for day in zip(stock, level, strict=True)])
            days = Days(np.array([value.features(today) for today in stock]), np.array(list(tomorrow)), reward)
            self.weights, error = fit_weights(days, fleet.discount, options.weights, options.trace, options.passes)
            statistics["train/bellman_error"] = error
        self.latest, score = value.policy(self.weights)
        score = self._simulated_value() if score is None else score
        if not self.done or score > self.best_score:
            self.best, self.best_offer, self.best_weights, self.best_score = (
                self.latest,
                self.offer,
                self.weights,
                score,
            )
        self.done += options.rollout
        return statistics | {"train/round_value": score} | {f"weights/{n}": w for n, w in enumerate(self.weights)}

    def _simulate(self) -> Ints:
        """The opening stocks, levels and closing stocks, by day and episode."""
        model, rng = self.model, np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.done,)))
        state, days = model.begin(self.options.episodes), []
        if self.options.starts == "random":
            state = model.holding(rng.integers(model.choices, size=(len(state), model.size)))
        for _ in range(self.options.days):
            stock = model.stocks(state)
            units = self.latest.levels(stock) - stock
            state, _ = model.step(state, units, model.draw(state, units, rng))
            days.append(np.array([stock, stock + units, model.stocks(state)], np.int16))
        return np.stack(days, axis=1).astype(np.int64)

    def _simulated_value(self) -> float:
        """Every round meets the same demands, which are not those of any later score."""
        bound = lagrangian_bound(self.model)
        episodes = math.ceil(bound.episodes() / 8)
        return bound.start - float(
            simulated_losses(self.model, self.latest, bound.regret, episodes, self.seed, ()).mean()
        )

    def checkpoint(self) -> dict[str, Array]:
        names = "offer", "weights", "best_offer", "best_weights", "best_score"
        return {"steps": np.array(self.done)} | {name: np.array(getattr(self, name)) for name in names}

    def restore(self, arrays: Mapping[str, Array]) -> None:
        check_arrays(arrays, self.checkpoint())
        for name in ("offer", "best_offer"):
            if (arrays[name] < 0).any() or not np.allclose(arrays[name].sum(axis=2), 1):
                raise InputError(f"{name} holds impossible numbers")
        self.offer, self.weights, self.done = arrays["offer"], arrays["weights"], int(arrays["steps"])
        self.best_offer, self.best_weights = arrays["best_offer"], arrays["best_weights"]
        self.best_score = float(arrays["best_score"])
        if self.done:
            self.latest, self.best = (
                Approximation(self.model, offer, self.options.samples).policy(weights)[0]
                for offer, weights in ((self.offer, self.weights), (self.best_offer, self.best_weights))
            )
