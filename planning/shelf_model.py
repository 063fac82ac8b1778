"""An item with a shelf life as a `perishable` model. Its orders and its exported scenario both come from here."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.exact import solve
from stockgym.models.perishable import Perishable
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.periods import Calendar
from stockgym.planning.shelf import Lot
from stockgym.planning.terms import Terms
from stockgym.policy import Policy

RARITY = 1e-4
"""The guess at the largest order is for no demand rarer than this."""
TAIL = 1e-6
"""The chance of the demand that is cut off."""
MAX_DEMAND = 300
MAX_EXACT_STATES = 20_000
EXACT_GAP = 1e-6


class Optimum(NamedTuple):
    """The optimal policy of an item's model, in counts."""

    policy: Policy
    max_order: int
    """The model's. It leaves the policy room."""


def steady_law(demand: Demand, calendar: Calendar) -> Floats | None:
    """[demand]: the law of every period, if they are all alike and independent, and it has few enough values."""
    if not demand.is_steady or calendar.shut:
        return None
    any_period = np.zeros(1, np.int64)
    top = demand.top(calendar, any_period, demand.first, rarity=TAIL)
    if top > MAX_DEMAND:
        return None
    return np.asarray(demand.laws(calendar, any_period, pack=1, top=max(top, 1))[0, 0])


def perishable_model(law: Floats, terms: Terms, life: int, lead_time: int, size: float, max_order: int) -> Perishable:
    """The model of an item. Without a discount in the terms, it has the long-run average.

    Args:
        law: [demand], the same in every period.
        terms: The item's money.
        life: Its shelf life.
        lead_time: At least 1.
        size: How many of the terms' units make one of the model's.
        max_order: The largest order, in the model's units.
    """
    discount = terms.discount or 1
    # What a wasted unit still fetches comes off the cost and the price alike, since every unit is sold or wasted.
    salvage = max(-terms.waste_cost, 0)
    cost = terms.cost - salvage
    return Perishable(
        life=life,
        lead_time=lead_time,
        cost=size * cost * discount**lead_time,  # the model pays when it orders, and a shop on delivery
        penalty=size * max(terms.price - salvage, 0),
        waste=size * max(terms.waste_cost, 0),
        holding=size * (discount * terms.holding + (1 - discount) * salvage),
        max_order=max_order,
        discount=discount,
        probabilities=law.tolist(),
    )


def small_optimum(law: Floats, terms: Terms, life: int, lead_time: int) -> Optimum | None:
    """Solve an item's model, if it is small enough. The arguments are those of `perishable_model`.

    The order is largest when nothing is in stock or on its way. The model is widened until that one is below its
    limit, or the limit covers any period's demand.
    """
    empty = np.zeros(life + lead_time - 1, np.float32)
    max_order = guessed_largest_order(law, terms, life) + 1
    while (max_order + 1) ** len(empty) <= MAX_EXACT_STATES:
        model = perishable_model(law, terms, life, lead_time, size=1, max_order=max_order)
        policy = solve(model, gap=EXACT_GAP).policy
        if policy(empty) < max_order or max_order >= len(law):
            return Optimum(policy, max_order)
        max_order += 1
    return None


def guessed_largest_order(law: Floats, terms: Terms, life: int) -> int:
    """About the optimum's largest order. It is no bound: the optimum often passes it by a unit or two.

    A unit that is not needed in its first period could have come fresher with the next order. So the last unit's chance
    of a sale in that period is set against holding it otherwise, and the chance that it would expire even if nothing
    else were on the shelf.
    """
    over_life = law
    for _ in range(life - 1):
        over_life = np.convolve(over_life, law)[: len(law)]
    unsold = law.cumsum()
    losses = terms.waste_loss * over_life.cumsum()
    if life > 1:
        losses += terms.overage * unsold
    gains = terms.margin * (1 - unsold)
    return int(np.sum((gains > losses) & (unsold < 1 - RARITY)))


def observation(lots: Sequence[Lot], life: int, lead_time: int) -> Floats | None:
    """The stock by age and the open orders, as the model shows them; or None, if a lot has no place among those."""
    shown = np.zeros(life + lead_time - 1)
    for lot in lots:
        is_regular = lot.expires == math.floor(lot.expires) and lot.arrives == max(lot.expires - life, 0)
        if not is_regular or lot.expires > len(shown):
            return None
        shown[int(lot.expires) - 1] += lot.quantity
    return np.asarray(np.diff(np.rint(shown.cumsum()), prepend=0))
