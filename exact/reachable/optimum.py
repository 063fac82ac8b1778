"""The certificate for a simulator whose states can be listed."""

import math
from functools import cache

import numpy as np

from stockgym.clock import counting_work, now
from stockgym.exact.reachable.index import RowIndex
from stockgym.exact.reachable.iteration import UNEVEN, Values, induct, iterate
from stockgym.exact.reachable.listing import Listing, Table, listing_of
from stockgym.exact.reachable.multichain import average_from_start, far_sighted_choices
from stockgym.exact.reachable.policies import Observer, TablePolicy, policy_value
from stockgym.exact.solution import Solution
from stockgym.models.simulator import Simulator

GRACE_SECONDS = 2
"""Listing may always take this long, since there is no bound at all before it ends."""
HIDDEN = "Part of the state is hidden. This is the optimum with that part in view, which no policy can beat."


def solve_reachable(model: Simulator, gap: float, seconds: float) -> Solution:
    """The optimum in profits. If part of the state is hidden, only the optimistic end, and a policy that sees it all.

    Raises:
        InputError: If the states cannot be listed.
    """
    _compile()
    began = now()
    listing = listing_of(model, began + max(seconds, GRACE_SECONDS))
    found = optimal_values(listing, gap, began + seconds)
    observer = Observer(model, listing)
    is_hidden = observer.hides
    if is_hidden:
        observer = Observer(model.showing("state"), listing)
    policy = TablePolicy(observer, listing, found.choices)

    lower = found.lower
    upper = found.upper
    stopped = found.stopped
    if stopped == UNEVEN:
        upper = min(upper, average_from_start(listing.table, found.values[0]) + found.rounding)
        far_sighted = TablePolicy(observer, listing, [far_sighted_choices(listing.table, found.values[0])])
        assured = {own: _assured(observer.model, listing, own) for own in (policy, far_sighted)}
        policy = max(assured, key=lambda own: assured[own])
        lower = assured[policy]
        stopped = None if upper - lower <= gap * abs(upper) else stopped
    elif observer.merges and not is_hidden:  # rounding to an observation gave some states another's action
        lower = _assured(model, listing, policy)
    return Solution(
        lower=None if is_hidden or lower == -math.inf else lower,
        upper=upper,
        policy=policy,
        seconds=now() - began,
        stopped=stopped,
        rounding=found.rounding,
        remark=HIDDEN if is_hidden else None,
    )


def _assured(model: Simulator, listing: Listing, policy: TablePolicy) -> float:
    """What a policy is sure to earn; -inf if its value cannot be worked out."""
    reached = policy_value(model, listing, policy)
    return -math.inf if reached is None else reached.lower


def optimal_values(listing: Listing, gap: float, deadline: float) -> Values:
    """The values with the whole state in view, by the criterion that the model's keys set."""
    model = listing.model
    if model.horizon:
        return induct(listing.table, listing.periods, model.discount, deadline)
    return iterate(listing.table, float(model.discount), gap, deadline)


@cache
def _compile() -> None:
    """Run the loops once, so that no solve loses its seconds to compiling them."""
    index = RowIndex(1)
    index.add(np.zeros((1, 1)))
    index.find(np.zeros((1, 1)))
    swapping = np.array([1, 0], np.int32).reshape(2, 1, 1)
    with counting_work():
        iterate(Table(np.eye(2, 1), swapping, probabilities=np.ones(1), start=np.ones(1)), 0.5, 1, deadline=1)
