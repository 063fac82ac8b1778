"""Fitting the weights of a linear value function to a policy's simulated days.

Each day gives features x, tomorrow's features x' (as they came, or their mean), and a reward g. The *difference* is
g + discount * x' . w - x . w. TD(lambda) moves the weights along it, in small steps. LSTD(lambda) solves for the point
where those moves cancel, and the Bellman-error method for the least sum of its squares.

Customers' values are large, nearly constant and correlated, which is why plain TD converges so slowly on them. So the
fit is done on features that are centred and whitened, for the weights' distance from 1. The fixed points are the same.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from stockgym.arrays import Floats

Fit = Literal["td", "bellman", "lstd"]

BATCH = 32
FLAT = 1e-8
"""Directions with less than this share of the largest variance keep their weights."""


class Days(NamedTuple):
    """Episodes side by side. The features leave out the constant."""

    today: Floats  # [day, episode, feature]
    tomorrow: Floats
    reward: Floats  # [day, episode]


def fit_weights(days: Days, discount: float, method: Fit, trace: float, passes: int) -> tuple[Floats, float]:
    """The constant followed by the features' weights, and the root mean square of the differences."""
    flat = days.today.reshape(-1, days.today.shape[2])
    mean = flat.mean(axis=0)
    variances, axes = np.linalg.eigh((flat - mean).T @ (flat - mean) / len(flat))
    varied = variances > max(FLAT * variances[-1], (FLAT * abs(mean).max()) ** 2)
    whiten = axes[:, varied] / np.sqrt(variances[varied])
    today, tomorrow = (np.insert((part - mean) @ whiten, 0, 1, axis=2) for part in days[:2])
    drop = today - discount * tomorrow
    reward = days.reward + (discount * days.tomorrow - days.today).sum(axis=2)

    traces = today.copy()
    for day in range(1, len(traces)):
        traces[day] += discount * trace * traces[day - 1]
    if method == "td":
        found = _temporal_differences(traces, drop, reward, discount, passes)
    else:
        rows = (traces if method == "lstd" else drop).reshape(len(flat), -1).T
        found = np.linalg.lstsq(rows @ drop.reshape(len(flat), -1), rows @ reward.ravel())[0]
    extra = whiten @ found[1:]
    return np.concatenate([[found[0] - mean @ extra], 1 + extra]), float(np.sqrt(np.mean((reward - drop @ found) ** 2)))


def _temporal_differences(traces: Floats, drop: Floats, reward: Floats, discount: float, passes: int) -> Floats:
    """Replay the days in small batches, with a step that falls from pass to pass. Returns the last pass's mean."""
    size, batches = traces.shape[2], math.ceil(reward.size / BATCH)
    rows = np.random.default_rng(0).permutation(np.dstack([traces, drop, reward]).reshape(reward.size, -1))
    # A change in the constant shows in the difference only by 1 - discount, so its step makes up for that.
    steps = np.insert(np.ones(size - 1), 0, 1 / (1 - discount)) / traces[..., 0].mean() / (BATCH + size) / 2
    weights = np.zeros(size)
    for done in range(passes):
        mean = np.zeros(size)
        for batch in np.array_split(rows, batches):
            weights += steps / (1 + done) * ((batch[:, -1] - batch[:, size:-1] @ weights) @ batch[:, :size])
            mean += weights / batches
    return mean
