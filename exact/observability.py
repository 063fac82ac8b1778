"""What it would be worth to see the hidden state: from the bracket, and by Ortiz (2008), sections 3.6 and 4.6."""

from dataclasses import dataclass
from typing import Any, NamedTuple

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
DECIMALS = 12
"""Beliefs that agree to this many decimals are one."""


@dataclass(frozen=True)
class Gain:
    """A certified range for what seeing the hidden state adds to the optimum, from the start state."""

    lower: float
    upper: float
    shares: tuple[float, float] | None
    """The range as a share of the optimum's size; None if the optimum may be 0."""


@dataclass(frozen=True)
class DesignBounds:
    """The thesis's bounds on the value of observing, as shares, with the K design in place of the optimum.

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


class _DesignChain(NamedTuple):
    """The Markov chain of the situations that a K design meets. The start comes first."""

    stock: Ints  # [situation]
    belief: Floats  # [situation, hidden]
    reward: Floats  # [situation]
    transition: Any  # [situation, next situation], sparse


def value_of_observing(model: Model | str, optimum: Solution | None = None) -> Gain:
    """Bracket what seeing the hidden state would add to the optimum: the value of perfect information about it.

    Args:
        model: A model with a hidden state, or the name of such a scenario.
        optimum: A solution with both ends, for this model with the state hidden. By default, the model's reference.

    Returns:
        The gain's `lower` and `upper` ends, and those as `shares` of the optimum.

    Example:
        >>> gain = value_of_observing("censored")
        >>> round(gain.lower, 1), round(gain.upper, 1)
        (8.7, 8.7)
    """
    model = tabular(scenario(model), "the value of observing").showing("belief")
    if optimum is not None and optimum.problem is not None:
        optimum.problem.check(model)
    best = (optimum or reference(model)).in_sense("profit")
    observed = solve_observed(model.tables)
    if best.lower is None or best.upper is None:
        raise InputError("the value of observing needs both ends of the optimum, as the method bracket gives")

    lower = max(observed.start - observed.error - best.upper, 0)
    upper = observed.start + observed.error - best.lower
    if best.lower <= 0 <= best.upper:
        return Gain(lower=lower, upper=upper, shares=None)
    least, most = sorted((abs(best.lower), abs(best.upper)))
    return Gain(lower=lower, upper=upper, shares=(lower / most, upper / least))


def design_bounds(model: Model | str, k: int = 2, **options: Any) -> DesignBounds:
    """Find the bounds of Ortiz (2008) on the value of observing, which put the K design in place of the optimum.

    Args:
        model: A model without a horizon in which selling out hides demand, or the name of such a scenario.
        k: How many sell-outs in a row the design allows.
        options: Passed to `solve`, with the method `k-design`.

    Returns:
        The bounds as shares of the design's value: `from_start`, `mean_of_ratios` and `ratio_of_means`.

    Example:
        >>> bounds = design_bounds("censored", k=2)
        >>> round(bounds.design, 2), round(bounds.from_start, 3)
        (180.57, 0.069)
    """
    model = tabular(scenario(model), "the K design")
    if model.horizon:
        raise InputError("the thesis's bounds average over the long run, so they need a scenario without a horizon")
    design = solve(model, "k-design", k=k, **options)
    if design.stopped:
        raise TooLargeError(f"the K design stopped at {design.stopped}; give a smaller k, or more seconds")
    assert isinstance(design.policy, KDesignPolicy)

    chain = _design_chain(model, design.policy)
    size = len(chain.stock)
    system = sparse.eye_array(size, format="csr") - model.discount * chain.transition
    values = np.atleast_1d(spsolve(system, chain.reward))
    observed = np.einsum("nh,nh->n", chain.belief, solve_observed(model.tables).by_stock[0, chain.stock])
    gains = observed - values

    weights = long_run_law(chain.transition, start=np.eye(1, size)[0])
    mean_value = weights @ values
    has_ratio = (weights > 0) & (values != 0)
    return DesignBounds(
        design=float(values[0]),
        from_start=float(gains[0] / values[0]) if values[0] > design.rounding else None,
        mean_of_ratios=float(weights[has_ratio] @ (gains[has_ratio] / values[has_ratio])),
        ratio_of_means=float(weights @ gains / mean_value) if mean_value > design.rounding else None,
        lowest_value=float(values[weights > 0].min()),
    )


def _design_chain(model: Tabular, policy: KDesignPolicy) -> _DesignChain:
    """List the situations that the design meets, breadth first. Each is a row: count, stock, then the belief."""
    tables = model.tables
    outcomes = tables.outcomes
    frontier = np.concatenate([[0, tables.start], tables.prior])[None]
    number = {frontier[0].round(DECIMALS).tobytes(): 0}
    stocks = []
    beliefs = []
    rewards = []
    edges = []
    while len(frontier):
        count, stock = frontier[:, :2].T.astype(int)
        belief = frontier[:, 2:]
        situation = Situation(period=np.zeros_like(count), stock=policy.index[count, stock], belief=belief)
        level = model.index_of(policy.choose(situation))
        stocks.append(stock)
        beliefs.append(belief)
        rewards.append(tables.entry[stock, level] + np.einsum("nh,nh->n", belief, tables.reward[level]))

        # Bayes' rule, for each outcome that can follow.
        source, outcome = np.nonzero(level[:, None] == outcomes.level)
        joint = (belief @ tables.moves)[outcomes.move[outcome], source] * outcomes.likelihood[outcome]
        possible = joint.any(axis=1)
        source = source[possible]
        joint = joint[possible]
        chance = joint.sum(axis=1)
        next_stock = outcomes.stock[outcome[possible]]
        next_count = policy.count_after(count[source], next_stock)
        successors = np.column_stack([next_count, next_stock, joint / chance[:, None]])

        # The successors not met before get the next numbers, and are the next frontier.
        known = len(number)
        target = np.array([number.setdefault(row.tobytes(), len(number)) for row in successors.round(DECIMALS)])
        if len(number) > MAX_SITUATIONS:
            raise TooLargeError(f"the K design meets more than {MAX_SITUATIONS:,} beliefs; give a smaller k")
        edges.append((chance, known - len(frontier) + source, target))
        reached, first = np.unique(target, return_index=True)
        frontier = successors[first[reached >= known]]

    chance, source, target = map(np.concatenate, zip(*edges, strict=True))
    return _DesignChain(
        stock=np.concatenate(stocks),
        belief=np.vstack(beliefs),
        reward=np.concatenate(rewards),
        transition=sparse.csr_array((chance, (source, target)), shape=(len(number), len(number))),
    )
