"""A policy's long-run average cost: exactly, on the chain of the states that it reaches, or by simulation."""

import numpy as np
from scipy import sparse

from stockgym.arrays import Floats, Ints
from stockgym.exact.markov import long_run_law
from stockgym.exact.pipeline.optimum import STEP, Table
from stockgym.models.lost_sales import LostSales
from stockgym.policy import ROWS, Policy, repeated_questions

MAX_MOVES = 20_000_000
SWEEPS, TOLERANCE = 3000, 1e-10
SOLVABLE = 20_000
"""The most states of a chain that is solved directly, if the sweeps do not settle."""
WARM_UP, PERIODS = 20, 100
"""Of a simulated episode, for each period of the lead time plus 1."""
DOUBLINGS = 5
"""While the two halves of the episodes clearly differ, all of it counts as warm-up, and twice as much follows."""


def exact_average(model: LostSales, policy: Policy) -> float | None:
    """None if the policy is random or has memory, or if its chain is too large to settle."""
    radix, lead = model.position_cap + 1, model.lead_time
    if radix**lead >= 2**62:
        return None
    # A state's key has its stock as the last digit, so what is left of a stock adds to the next state's key.
    digits, known, wave, waves, moves = radix ** np.arange(lead), np.zeros(1, np.int64), np.zeros(1, np.int64), [], 0
    while len(wave):
        held = wave[:, None] // digits % radix
        actions, memory = model.decide(policy, held.astype(np.float32), None)
        if memory is not None or (moves := moves + int((held[:, 0] + 1).sum())) > MAX_MOVES:
            return None
        row, left = np.nonzero(np.arange(radix) <= held[:, :1])
        following = (model.pipelines(held, actions)[:, 1:] @ digits)[row] + left
        waves.append((wave, actions, following, model.closing[held[row, 0], left]))
        wave = np.setdiff1d(following, known)
        known = np.concatenate([known, wave])
    keys, actions, following, chances = map(np.concatenate, zip(*waves, strict=True))
    for rows in np.random.default_rng(0).integers(len(keys), size=(repeated_questions(policy), ROWS)):
        again, _ = model.decide(policy, (keys[rows, None] // digits % radix).astype(np.float32), None)
        if not np.array_equal(again, actions[rows]):
            return None

    order, stock = np.argsort(keys), keys % radix
    targets, starts = order[np.searchsorted(keys[order], following)], np.concatenate([[0], (stock + 1).cumsum()])
    chain, costs, values = (
        sparse.csr_array((chances, targets, starts), (len(keys),) * 2),
        model.costs[stock],
        0.0 * keys,
    )
    for _ in range(SWEEPS):
        change = costs + chain @ values - values
        if np.ptp(change) <= TOLERANCE * costs.max():
            return float(change.min() + change.max()) / 2
        values += STEP * (change - change[0])
    if len(keys) > SOLVABLE:
        return None
    law = long_run_law(chain, np.eye(1, len(keys))[0])
    return float(law @ costs) if abs(law @ chain - law).sum() <= TOLERANCE else None


def simulated_averages(
    model: LostSales, policy: Policy, values: Table | None, episodes: int, seeds: np.random.SeedSequence
) -> Floats:
    """Each episode's mean cost after a warm-up. Any `values` cancel in the long run, and good ones take the noise."""
    rng, warm_up, periods = np.random.default_rng(seeds), *(each * (model.lead_time + 1) for each in (WARM_UP, PERIODS))
    state, memory = model.begin(episodes), None

    def mean_of(length: int) -> Floats:
        nonlocal state, memory
        total = np.zeros(episodes)
        for _ in range(length):
            held = model.observe(state)
            actions, memory = model.decide(policy, held.copy(), memory)
            pipeline = model.pipelines(held, actions)
            total += model.costs[pipeline[:, 0]] + (0 if values is None else expected_rise(model, values, pipeline))
            state, _ = model.step(state, actions, model.draw(state, actions, rng))
        return total / length

    mean_of(warm_up)
    for doubling in range(DOUBLINGS + 1):
        first, second = (mean_of(periods * 2**doubling // 2) for _ in range(2))
        if abs((rise := second - first).mean()) <= 4 * rise.std() / episodes**0.5 + 1e-6 * abs(second).mean():
            break
    return (first + second) / 2


def expected_rise(model: LostSales, values: Table, pipeline: Ints) -> Floats:
    stock, left = pipeline[:, 0], np.arange(pipeline[:, 0].max() + 1)
    following = pipeline[:, None, 1:] + np.outer(left, np.arange(model.lead_time) == 0)
    return np.asarray((model.closing[stock, : len(left)] * values(following)).sum(axis=1) - values(pipeline[:, :-1]))
