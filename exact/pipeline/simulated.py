"""An upper confidence bound on a policy's long-run average cost, from independent episodes.

An event that the sample missed is charged at the cost of an empty shelf, or a full one, for as long as an order takes
to show.
"""

import math
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.clock import now
from stockgym.exact.pipeline.projection import arrival_costs, is_affordable, nominal_projection_seconds, projected_stock
from stockgym.exact.simulation import PERIODS, WARM_UP, LongRun, assured_cost, long_run_means, settled_means
from stockgym.models.lost_sales import LostSales
from stockgym.policy import Policy
from stockgym.simulation import SOLVER_STREAM, Period, generator, play

EPISODES = 256
"""In a batch."""
FEWEST_EPISODES = 32
MOST_BATCHES = 32
PERIOD_SECONDS = 1e-4
"""The nominal work in a period of a batch, beside its projections."""


class Simulated(NamedTuple):
    """What the episodes say of a policy's long-run average cost."""

    mean: float
    upper: float
    """It holds with `CONFIDENCE`."""


def simulate_average(model: LostSales, policy: Policy, seconds: float, seed: int) -> Simulated | None:
    """Simulate as many episodes as the seconds allow. None if those are too few, or the average does not settle.

    Args:
        model: The problem.
        policy: It should take no more work for a decision than a projection does.
        seconds: On the clock of `stockgym.clock`.
        seed: Above 0 for demands other than those on which the rules were tuned.
    """
    deadline = now() + seconds
    delay = math.ceil((model.lead_time + 1) / model.at_least[1])  # Periods without demand bring no progress.
    length = (WARM_UP + PERIODS) * delay
    projects = is_affordable(model)
    for_a_state = 2 * nominal_projection_seconds(model) if projects else 2e-7
    episodes = int(min((seconds / length - PERIOD_SECONDS) / for_a_state, EPISODES))
    if episodes < FEWEST_EPISODES:
        return None

    highest_stock = 0

    def costs(period: Period) -> Floats:
        nonlocal highest_stock
        held = model.observe(period.state)
        highest_stock = max(highest_stock, int(model.pipelines(held, period.actions).sum(axis=1).max()))
        return expected_costs(model, period, projects)

    rng = generator(seed, SOLVER_STREAM)

    def batch() -> LongRun:
        return long_run_means(play(model, policy, model.begin(episodes, rng), rng), costs, delay)

    means = settled_means(batch, length * (PERIOD_SECONDS + episodes * for_a_state), deadline, MOST_BATCHES)
    if means is None:
        return None
    surprise = model.costs[: highest_stock + 1].max() / PERIODS
    return Simulated(mean=float(means.mean()), upper=assured_cost(means, surprise))


def expected_costs(model: LostSales, period: Period, projects: bool) -> Floats:
    """[episode]: the expected cost of this period; or if it `projects`, of the one in which this order arrives."""
    held = model.observe(period.state)
    if projects:
        return arrival_costs(model, projected_stock(model, held), model.cut_orders(held, period.actions))
    return np.asarray(model.costs[model.pipelines(held, period.actions)[:, 0]])
