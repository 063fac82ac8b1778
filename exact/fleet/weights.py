"""Fitting the weights of a linear value function to a policy's simulated days.

Each day gives features x, tomorrow's features x' (as they came, or their mean), and a reward g. The *TD error* is
g + discount * x' . w - x . w. TD(lambda) (Sutton 1988) moves the weights along it, in small steps. LSTD(lambda) (Boyan
2002) solves for the point where those moves cancel, and the Bellman-error method for the least sum of its squares.

Customers' values are large, nearly constant and correlated, which is why plain TD converges so slowly on them. So the
fit is done on features that are centred and whitened, for the weights' distance from 1. The fixed points are the same.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from stockgym.arrays import Floats

Fit = Literal["td", "bellman", "lstd"]

BATCH = 32
"""How many days make one step of TD(lambda)."""
FLAT = 1e-8
"""Directions with less than this share of the largest variance keep their weights."""


class Days(NamedTuple):
    """The simulated days of episodes that ran side by side. The features leave out the constant."""

    today: Floats
    """[day, episode, feature]"""
    tomorrow: Floats
    """[day, episode, feature]"""
    reward: Floats
    """[day, episode]"""


def fit_weights(days: Days, discount: float, method: Fit, trace: float, passes: int) -> tuple[Floats, float]:
    """Fit a linear value function to the days.

    Args:
        days: The features and rewards.
        discount: The model's.
        method: `td`, `lstd` or `bellman`.
        trace: Lambda, by which eligibility traces decay.
        passes: How often `td` replays the days.

    Returns:
        The constant followed by the features' weights; and the root mean square of the TD errors.
    """
    mean, whitening = _whitening(days.today.reshape(-1, days.today.shape[2]))

    def whitened_with_constant(features: Floats) -> Floats:
        return np.insert((features - mean) @ whitening, 0, 1, axis=2)

    # The TD errors are `initial_errors - drop @ correction`, where no correction means weights of 1.
    today = whitened_with_constant(days.today)
    drop = today - discount * whitened_with_constant(days.tomorrow)
    initial_errors = days.reward + (discount * days.tomorrow - days.today).sum(axis=2)

    traces = today.copy()
    for day in range(1, len(traces)):
        traces[day] += discount * trace * traces[day - 1]

    if method == "td":
        correction = _temporal_differences(traces, drop, initial_errors, discount, passes)
    else:
        correction = _least_squares(traces if method == "lstd" else drop, drop, initial_errors)

    beyond_one = whitening @ correction[1:]
    constant = correction[0] - mean @ beyond_one
    errors = initial_errors - drop @ correction
    return np.concatenate([[constant], 1 + beyond_one]), float(np.sqrt(np.mean(errors**2)))


def _whitening(features: Floats) -> tuple[Floats, Floats]:
    """The mean of `features[sample, feature]`, and a matrix [feature, direction] that gives them unit covariance."""
    mean = features.mean(axis=0)
    covariance = (features - mean).T @ (features - mean) / len(features)
    variances, directions = np.linalg.eigh(covariance)
    varied = variances > max(FLAT * variances[-1], (FLAT * abs(mean).max()) ** 2)
    return mean, directions[:, varied] / np.sqrt(variances[varied])


def _least_squares(instruments: Floats, drop: Floats, initial_errors: Floats) -> Floats:
    """The correction that makes the TD errors orthogonal to `instruments[day, episode, feature]`."""
    samples = initial_errors.size
    projection = instruments.reshape(samples, -1).T
    matrix = projection @ drop.reshape(samples, -1)
    return np.asarray(np.linalg.lstsq(matrix, projection @ initial_errors.ravel())[0])


def _temporal_differences(traces: Floats, drop: Floats, initial_errors: Floats, discount: float, passes: int) -> Floats:
    """Replay the days in small batches, with a step that falls from pass to pass. Returns the last pass's mean."""
    size = traces.shape[2]
    samples = np.dstack([traces, drop, initial_errors]).reshape(initial_errors.size, -1)
    shuffled = np.random.default_rng(0).permutation(samples)
    batches = np.array_split(shuffled, math.ceil(len(shuffled) / BATCH))

    # A change in the constant shows in the TD error only by 1 - discount, so its step makes up for that.
    steps = np.ones(size)
    steps[0] = 1 / (1 - discount)
    steps = steps / traces[..., 0].mean() / (BATCH + size) / 2

    correction = np.zeros(size)
    for done in range(passes):
        mean = np.zeros(size)
        for batch in batches:
            batch_traces = batch[:, :size]
            batch_drop = batch[:, size:-1]
            errors = batch[:, -1] - batch_drop @ correction
            correction += steps / (1 + done) * (errors @ batch_traces)
            mean += correction / len(batches)
    return mean
