"""What it would be worth to see the hidden state: from the bracket, and by the thesis's bounds (sections 3.6, 4.6)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from stockgym.arrays import Floats, Ints
from stockgym.errors import InputError, TooLargeError
from stockgym.exact.k_design.counted import KDesignPolicy
from stockgym.exact.markov import long_run_law
from stockgym.exact.methods import solve
from stockgym.exact.observed import solve_observed
from stockgym.exact.reference import reference
from stockgym.exact.solution import Solution
from stockgym.models.base import Model
from stockgym.models.tabular import Situation, Tabular, tabular
from stockgym.scenarios import scenario

MAX_SITUATIONS = 200_000


@dataclass(frozen=True)
class Gain:
    """A certified range for what seeing the hidden state adds to the optimum, from the start state."""

    lower: float
    upper: float
    shares: tuple[float, float] | None
    """The same range as a share of the optimum's size; None if the optimum may be 0."""


@dataclass(frozen=True)
class DesignBounds:
    """The thesis's bounds on that gain, as shares, with the K design in place of the optimum.

    Where states are averaged, the weights w are the long-run law of the design's own chain.
    """

    design: float
    """The design's value from the start state."""
    from_start: float | None
    """observed / design - 1, from the start state (equations 5 and 13). None unless the design earns more than 0."""
    mean_of_ratios: float
    """sum(w * (observed / design - 1)): equations 7 and 15. It means nothing unless `lowest_value` is above 0."""
    ratio_of_means: float | None
    """sum(w * observed) / sum(w * design) - 1. None unless the design earns more than 0 on average."""
    lowest_value: float
    """The design's value in the worst state that it keeps visiting."""


def value_of_observing(model: Model | str, optimum: Solution | None = None) -> Gain:
    """`optimum` is a solution with both ends, if you have one. It must be this model's, with the state hidden."""
    model = tabular(scenario(model), "the value of observing").showing("belief")
    if optimum is not None and optimum.problem is not None:
        optimum.problem.check(model)
    best, observed = (optimum or reference(model)).in_sense("profit"), solve_observed(model.tables)
    if best.lower is None or best.upper is None:
        raise InputError("the value of observing needs both ends of the optimum, as the method bracket gives")
    lower, upper = max(observed.start - observed.error - best.upper, 0), observed.start + observed.error - best.lower
    if best.lower <= 0 <= best.upper:
        return Gain(lower, upper, None)
    least, most = sorted((abs(best.lower), abs(best.upper)))
    return Gain(lower, upper, (lower / most, upper / least))


def design_bounds(model: Model | str, k: int = 2, **options: Any) -> DesignBounds:
    """`options` go to `solve`, with the method `k-design`."""
    model = tabular(scenario(model), "the K design")
    if model.horizon:
        raise InputError("the thesis's bounds average over the long run, so they need a scenario without a horizon")
    design = solve(model, "k-design", k=k, **options)
    if design.stopped:
        raise TooLargeError(f"the K design stopped at {design.stopped}; give a smaller k, or more seconds")
    assert isinstance(design.policy, KDesignPolicy)
    stock, belief, reward, chain = _list_situations(model, design.policy)
    values = np.atleast_1d(spsolve(sparse.eye_array(len(stock), format="csr") - model.discount * chain, reward))
    observed = np.einsum("nh,nh->n", belief, solve_observed(model.tables).by_stock[0, stock])
    weights = long_run_law(chain, np.eye(1, len(stock))[0])
    kept, gains, mean = (weights > 0) & (values != 0), observed - values, weights @ values
    return DesignBounds(
        design=float(values[0]),
        from_start=float(gains[0] / values[0]) if values[0] > design.rounding else None,
        mean_of_ratios=float(weights[kept] @ (gains[kept] / values[kept])),
        ratio_of_means=float(weights @ gains / mean) if mean > design.rounding else None,
        lowest_value=float(values[weights > 0].min()),
    )


def _list_situations(model: Tabular, policy: KDesignPolicy) -> tuple[Ints, Floats, Floats, Any]:
    """The stocks, beliefs and rewards that the design meets, with the start first, and its chain among them."""
    tables, outcomes = model.tables, model.tables.outcomes
    wave = np.concatenate([[0, tables.start], tables.prior])[None]  # count, stock, belief
    number, waves, rewards, edges = {wave[0].round(12).tobytes(): 0}, [], [], []
    while len(wave):
        (count, stock), belief = wave[:, :2].T.astype(int), wave[:, 2:]
        level = model.index_of(policy.choose(Situation(0 * count, policy.index[count, stock], belief)))
        waves.append(wave)
        rewards.append(tables.entry[stock, level] + np.einsum("nh,nh->n", belief, tables.reward[level]))

        source, outcome = np.nonzero(level[:, None] == outcomes.level)
        ahead = (belief @ tables.moves)[outcomes.move[outcome], source] * outcomes.likelihood[outcome]
        source, outcome, ahead = (part[ahead.any(axis=1)] for part in (source, outcome, ahead))
        chance, stock, known = ahead.sum(axis=1), outcomes.stock[outcome], len(number)
        wave = np.column_stack([policy.count_after(count[source], stock), stock, ahead / chance[:, None]])
        target = np.array([number.setdefault(row.tobytes(), len(number)) for row in wave.round(12)])
        if len(number) > MAX_SITUATIONS:
            raise TooLargeError(f"the K design meets more than {MAX_SITUATIONS:,} beliefs; give a smaller k")
        edges.append((chance, known - len(count) + source, target))
        reached, first = np.unique(target, return_index=True)
        wave = wave[first[reached >= known]]
    chance, source, target = map(np.concatenate, zip(*edges, strict=True))
    listed, chain = np.vstack(waves), sparse.csr_array((chance, (source, target)), (len(number),) * 2)
    return listed[:, 1].astype(int), listed[:, 2:], np.concatenate(rewards), chain
