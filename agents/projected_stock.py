"""A rule for lost sales that orders against the stock that is expected to be left when the order arrives.

With a `gain` of 1 it is the projected inventory level policy of van Jaarsveld and Arts (2024). A lower gain spreads
the answer to an unusual demand over several orders, as the optimal policy does.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from pydantic import Field

from stockgym.agents.rule import Rule
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.exact.pipeline.projection import arrival_costs, nominal_projection_seconds, projected_stock
from stockgym.models import Model
from stockgym.models.lost_sales import LostSales, lost_sales
from stockgym.policy import FunctionPolicy, Policy
from stockgym.simulation import SOLVER_STREAM, generator

MOST_EPISODES = 64
FEWEST_EPISODES = 8
SEARCH_SECONDS = 3
"""The nominal work in the projections of a search, if that many episodes allow it."""
WARM_UP = 4
PERIODS = 16
"""Of the episodes that compare rules, in units of the time that an order takes to show."""
FEWEST_PERIODS = 128
USUAL_GAIN = 0.7
LEVEL_TRIALS = 12
"""How many levels are tried at the first gain."""
JOINT_TRIALS = 24
"""How many pairs of a level and a gain are tried after that."""
DEVIATIONS = 6
"""The highest level that is tried is this many standard deviations of demand above the newsvendor's."""


@dataclass(frozen=True)
class Towards:
    """The orders `level - gain * projected stock`, rounded."""

    model: LostSales
    level: float
    gain: float

    def __call__(self, held: Observations) -> Ints:
        return self.orders(held, projected_stock(self.model, held))

    def orders(self, held: Array, law: Floats) -> Ints:
        """[row]: from the observations and their `projected_stock`."""
        wanted = np.rint(self.level - self.gain * (law @ np.arange(law.shape[1])))
        return self.model.cut_orders(held, wanted.clip(0, int(self.model.choices) - 1))


class ProjectedStock(Rule):
    """For lost sales: order a level, less a share of the stock that is expected to be left when the order arrives."""

    level: float | None = Field(default=None, ge=0, le=1e9)
    """The order if nothing will be left. None for the best."""
    gain: float | None = Field(default=None, ge=0, le=10)
    """That share. None for the best."""

    def policy(self, model: Model) -> Policy:
        best = best_rule(lost_sales(model, "projected-stock"), self.level, self.gain)
        policy = FunctionPolicy(best)
        policy.observation_space = model.observation_space
        policy.deterministic = True
        policy.remark = f"It orders {best.level:.2f}, less {best.gain:.2f} times the stock expected at its arrival."
        return policy


@lru_cache(maxsize=16)
def best_rule(model: LostSales, level: float | None, gain: float | None) -> Towards:
    """Search for the parameters that are None, on the same demands. The result is not proved to be the best."""
    from scipy.optimize import minimize, minimize_scalar  # which are slow to import

    def cost(level: float, gain: float) -> float:
        return _average_cost(Towards(model, level, gain))

    def least(function: object, highest: float) -> float:
        found = minimize_scalar(function, bounds=(0, highest), method="bounded", options={"maxiter": LEVEL_TRIALS})
        return float(found.x)

    if level is not None:
        return Towards(model, level, least(lambda own: cost(level, own), 2) if gain is None else gain)
    first_gain = USUAL_GAIN if gain is None else gain
    highest = (model.newsvendor(1) + DEVIATIONS * model.demand_deviation) * max(first_gain, 1)
    first_level = least(lambda own: cost(own, first_gain), highest)
    if gain is not None:
        return Towards(model, first_level, gain)

    # A change of the gain is tried together with the change of level that keeps the mean order about the same.
    usual_stock = max(first_level - model.mean_demand, 0) / first_gain
    simplex = [
        [first_level, first_gain],
        [first_level + 0.1 * model.demand_deviation, first_gain],
        [first_level + 0.1 * usual_stock, first_gain + 0.1],
    ]
    options = {"initial_simplex": simplex, "maxfev": JOINT_TRIALS}
    found = minimize(
        lambda pair: cost(*pair), simplex[0], method="Nelder-Mead", bounds=[(0, None)] * 2, options=options
    )
    return Towards(model, level=float(found.x[0]), gain=float(found.x[1]))


def nominal_search_seconds(model: LostSales) -> float:
    """The work in `best_rule`, with both parameters left to it."""
    for_a_period = 5e-5 + _episodes(model) * nominal_projection_seconds(model)
    return (LEVEL_TRIALS + JOINT_TRIALS) * sum(_lengths(model)) * for_a_period


def _episodes(model: LostSales) -> int:
    for_one = (LEVEL_TRIALS + JOINT_TRIALS) * sum(_lengths(model)) * nominal_projection_seconds(model)
    return int(np.clip(SEARCH_SECONDS / for_one, FEWEST_EPISODES, MOST_EPISODES))


def _lengths(model: LostSales) -> tuple[int, int]:
    """The periods of the warm-up, and those that count."""
    delay = model.lead_time + 1
    counted = max(PERIODS * delay, FEWEST_PERIODS)
    return counted * WARM_UP // PERIODS, counted


def _average_cost(rule: Towards) -> float:
    """The mean of `arrival_costs`, on demands that are the same for all rules."""
    model = rule.model
    warm_up, counted = _lengths(model)
    rng = generator(0, SOLVER_STREAM)
    state = model.begin(_episodes(model), rng)
    total = 0.0
    for period in range(warm_up + counted):
        held = model.observe(state)
        law = projected_stock(model, held)
        orders = rule.orders(held, law)
        if period >= warm_up:
            total += float(arrival_costs(model, law, orders).mean())
        state, _ = model.step(state, orders, model.draw(state, orders, rng))
    return total / counted
