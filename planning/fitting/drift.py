"""The hidden state of a drifting level: an Ornstein-Uhlenbeck process on a grid, which now and then starts afresh."""

import numpy as np
from scipy import special

from stockgym.arrays import Floats

GRID = np.linspace(-3, 3, 17)
LONG_RUN: Floats = special.softmax(-(GRID**2) / 2)
"""[state]: the stationary law, which is standard normal."""
JUMPS = 0.05
"""Beside its small steps, the state starts afresh at this share of its rate."""


def _diagonalised_generator() -> tuple[Floats, Floats, Floats]:
    """The generator of a reversible walk that forgets at a rate of about 1, as left @ diag(eigenvalues) @ right."""
    roots = np.sqrt(LONG_RUN)
    neighbours = (np.eye(len(GRID), k=1) + np.eye(len(GRID), k=-1)) / (GRID[1] - GRID[0]) ** 2
    symmetric = neighbours - np.diag(neighbours @ roots / roots)
    eigenvalues, vectors = np.linalg.eigh(symmetric)
    return vectors / roots[:, None], np.minimum(eigenvalues, 0), vectors.T * roots


_LEFT, _EIGENVALUES, _RIGHT = _diagonalised_generator()


def drift_chain(log_rate: float) -> Floats:
    """[state, next state]: one period's moves, if the walk forgets at a rate of exp(log_rate)."""
    rate = np.exp(log_rate)
    steps = (_LEFT * np.exp(rate * _EIGENVALUES) @ _RIGHT).clip(min=0)
    afresh = -np.expm1(-JUMPS * rate)
    return np.asarray((1 - afresh) * steps + afresh * LONG_RUN)
