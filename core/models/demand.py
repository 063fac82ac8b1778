"""Markov demand and noisy signals of it (Ortiz 2008, sections 3.3 and 3.7)."""

import numpy as np

from stockgym.arrays import Floats


def drifting_chain(max_demand: int, persistence: float, spread: int) -> Floats:
    """Demand stays with probability `persistence` (zeta), or else moves by up to `spread` (r).

    The sides that have room are equally likely, and on each the chance of a step falls linearly with its length.
    """
    chain = np.zeros((max_demand + 1, max_demand + 1))
    for demand, row in enumerate(chain):
        sides = [(sign, min(spread, room)) for sign, room in ((-1, demand), (1, max_demand - demand)) if room]
        row[demand] = persistence if sides else 1
        for sign, reach in sides:
            steps = np.arange(1, reach + 1)
            row[demand + sign * steps] = (1 - persistence) / len(sides) * steps[::-1] / steps.sum()
    return chain


def noisy_signal(max_demand: int, error: float) -> Floats:
    """[demand, signal]: the true demand, or with probability `error` one of the other values, uniformly."""
    if max_demand == 0:
        return np.ones((1, 1))
    return np.where(np.eye(max_demand + 1, dtype=bool), 1 - error, error / max_demand)
