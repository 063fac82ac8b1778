"""A policy's long-run average cost: exactly, on the chain of the states that it reaches, or by simulation.

A state's *key* has its stock as the last digit, so what is left of a stock adds to the next state's key.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stockgym.arrays import Floats, Ints
from stockgym.exact.markov import long_run_law
from stockgym.exact.pipeline.optimum import STEP, Table
from stockgym.exact.simulation import long_run_means
from stockgym.models.lost_sales import LostSales
from stockgym.policy import Policy
from stockgym.simulation import Period

MAX_MOVES = 20_000_000
SWEEPS, TOLERANCE = 3000, 1e-10
SOLVABLE = 20_000
"""The most states of a chain that is solved directly, if the sweeps do not settle."""


class Chain(NamedTuple):
    """The states that a policy reaches. The first is the start."""

    moves: Any
    """[state, next state]: sparse."""
    costs: Floats
    """[state]: expected, for the period."""

    def average(self) -> float | None:
        """The long-run average cost from the start. None if the chain is too large to settle."""
        values = np.zeros(len(self.costs))
        for _ in range(SWEEPS):
            change = self.costs + self.moves @ values - values
            if np.ptp(change) <= TOLERANCE * self.costs.max():
                return float(change.min() + change.max()) / 2
            values += STEP * (change - change[0])
        if len(values) > SOLVABLE:
            return None
        law = long_run_law(self.moves, np.eye(1, len(values))[0])
        return float(law @ self.costs) if abs(law @ self.moves - law).sum() <= TOLERANCE else None

    def total(self, weights: Floats) -> float:
        """The expected sum of the first periods' costs from the start, each times its weight."""
        values = np.zeros(len(self.costs))
        for weight in weights[::-1]:
            values = weight * self.costs + self.moves @ values
        return float(values[0])


def exact_average(model: LostSales, policy: Policy) -> float | None:
    """For a policy that is not random. None if it has memory, or if its chain is too large."""
    chain = list_chain(model, policy)
    return None if chain is None else chain.average()


def list_chain(model: LostSales, policy: Policy) -> Chain | None:
    """For a policy that is not random, breadth first. None if it has memory, or makes over `MAX_MOVES` moves."""
    radix = model.position_cap + 1
    if radix**model.lead_time >= 2**62:
        return None
    digits = radix ** np.arange(model.lead_time)
    wave = known = np.zeros(1, np.int64)
    waves, sold_out, moves = [], [], 0
    while len(wave):
        stock = wave % radix
        moves += int((stock + 1).sum())
        if moves > MAX_MOVES:
            return None
        held = wave[:, None] // digits % radix
        actions, memory = model.decide(policy, held.astype(np.float32), None)
        if memory is not None:
            return None
        waves.append(wave)
        sold_out.append(model.pipelines(held, actions)[:, 1:] @ digits)

        reached = _covered(sold_out[-1], stock)
        places = np.searchsorted(known, reached)
        is_new = known.take(places, mode="clip") != reached
        wave = reached[is_new]
        known = np.insert(known, places[is_new], wave)

    keys = np.concatenate(waves)
    stock = keys % radix
    starts = np.concatenate([[0], (stock + 1).cumsum()])
    left = _counting(stock + 1)
    # The next states of one state have keys in a row, so they are neighbours among the sorted keys too.
    places = np.searchsorted(known, np.concatenate(sold_out)).repeat(stock + 1) + left
    chances = model.closing[stock.repeat(stock + 1), left]
    return Chain(sparse.csr_array((chances, np.argsort(keys)[places], starts), (len(keys),) * 2), model.costs[stock])


def _covered(firsts: Ints, widths: Ints) -> Ints:
    """The whole numbers in any of the intervals [first, first + width], in order and each once."""
    order = np.argsort(firsts)
    lasts = np.maximum.accumulate((firsts + widths)[order])
    firsts = np.maximum(firsts[order], np.concatenate([[0], lasts[:-1] + 1]))
    lengths = lasts + 1 - firsts
    return np.asarray(firsts.repeat(lengths) + _counting(lengths))


def _counting(lengths: Ints) -> Ints:
    """0, 1, ... up to each length, one after the other."""
    return np.asarray(np.arange(lengths.sum()) - (lengths.cumsum() - lengths).repeat(lengths))


def simulated_averages(model: LostSales, periods: Iterator[Period], values: Table | None) -> Floats:
    """Each episode's mean cost after a warm-up. Any `values` cancel in the long run, and good ones take the noise."""
    return long_run_means(periods, lambda period: steadied_costs(model, values, period), model.lead_time + 1)


def steadied_costs(model: LostSales, values: Table | None, period: Period) -> Floats:
    """[episode]: the period's expected cost, plus the expected rise in the relative `values`, if there are any."""
    pipeline = model.pipelines(model.observe(period.state), period.actions)
    stock = pipeline[:, 0]
    if values is None:
        return np.asarray(model.costs[stock])
    left = np.arange(stock.max() + 1)
    following = pipeline[:, None, 1:] + np.outer(left, np.arange(model.lead_time) == 0)
    rise = (model.closing[stock, : len(left)] * values(following)).sum(axis=1) - values(pipeline[:, :-1])
    return np.asarray(model.costs[stock] + rise)
