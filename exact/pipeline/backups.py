"""The compiled loops of `cuts.py`.

A cut is a row of slopes, for the stock and each open order, and then a height. A *plane* is the same with a slope for
the new order before the height. The *outcomes* of a stock x are the groups of demands up to x, and last a sell-out.
"""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import compiled, exact_helper

Terms = tuple[float, float, float, float]
"""The holding cost, the penalty, the largest order and the largest position."""

REFINEMENTS = 1
"""How many more orders a backup tries, once it has one on each side of the best."""
SIGN_BIT = 31
MAGNITUDE = 2**31 - 1
INDEX_BITS = 32
INDEX = 2**32 - 1
LEAST_KEY = -(2**63)


class Demand(NamedTuple):
    """A period's demand, in groups of neighbours."""

    starts: Ints
    """[group]: its least demand."""
    at_least: Floats
    """[units]: the chance of at least so many."""
    units_below: Floats
    """[units]: the sum of demand times chance, over the demands below so many."""
    mean: float


@exact_helper
def _outcome(demand: Demand, stock: float, group: int) -> tuple[float, float]:
    """The chance of the demands in a group that the stock meets, and the sum of demand times chance over them."""
    met = int(stock) + 1
    first = min(demand.starts[group], met)
    end = min(demand.starts[group + 1], met) if group + 1 < len(demand.starts) else met
    return demand.at_least[first] - demand.at_least[end], demand.units_below[end] - demand.units_below[first]


@exact_helper
def _highest(heights: Array, slopes: Array, stock: float) -> int:
    """The cut with the most `heights + slopes * stock`.

    A value's bits go into the top half of a whole number, in a way that keeps their order, and its index into the
    other half. The largest of those is found in vector instructions.
    """
    at = np.float32(stock)
    best = np.int64(LEAST_KEY)
    for cut in range(len(heights)):
        bits = np.float32(heights[cut] + slopes[cut] * at).view(np.int32)
        ordered = np.int32(bits ^ ((bits >> SIGN_BIT) & MAGNITUDE))
        best = max(best, np.int64((np.int64(ordered) << INDEX_BITS) | cut))
    return int(best & INDEX)


@exact_helper
def _plane(
    cuts: Floats,
    heights: Array,
    slopes: Array,
    point: Floats,
    demand: Demand,
    terms: Terms,
    plane: Floats,
    chosen: Array,
) -> None:
    """Fill in the plane of a period's cost plus h at the next state, and the cut `chosen` for each outcome.

    Args:
        cuts: [cut, column + 1].
        heights: [cut]: its value at the next state's open orders, with no stock. It only guides the choice.
        slopes: [cut]: its slope in the stock, likewise.
        point: [column]: the state at which the plane should be tight.
        demand: Its law.
        terms: The costs and limits.
        plane: [column + 2].
        chosen: [group + 1].
    """
    holding = terms[0]
    penalty = terms[1]
    stock = point[0]
    plane[:] = 0.0
    for group in range(len(demand.starts)):
        chance, units = _outcome(demand, stock, group)
        if chance > 0:
            cut = _highest(heights, slopes, stock - units / chance + point[1])
            chosen[group] = cut
            for column in range(cuts.shape[1]):
                plane[column + 1] += chance * cuts[cut, column]
            plane[0] += chance * (holding + cuts[cut, 0])
            plane[-1] -= units * (holding + cuts[cut, 0])

    met = int(stock) + 1
    cut = _highest(heights, slopes, point[1])
    chosen[-1] = cut
    for column in range(cuts.shape[1]):
        plane[column + 1] += demand.at_least[met] * cuts[cut, column]
    plane[0] -= penalty * demand.at_least[met]
    plane[-1] += penalty * (demand.mean - demand.units_below[met])


@exact_helper
def _crossing(planes: Floats, point: Floats) -> float:
    """The order at which the falling plane, `planes[0]`, meets the rising one."""
    difference = planes[0, -1] - planes[1, -1]
    for column in range(len(point)):
        difference += (planes[0, column] - planes[1, column]) * point[column]
    return float(difference / (planes[1, -2] - planes[0, -2]))


@exact_helper
def _minimise_order(planes: Floats, share: float, terms: Terms, is_full: bool, cut: Floats) -> None:
    """Fill in a cut that is below a mixture of two planes at every order allowed.

    Args:
        planes: [side, column + 2]: one that falls with the order, and one that does not.
        share: The weight of the first.
        terms: The costs and limits.
        is_full: Whether the position limits the order at the point, and not the largest order.
        cut: [column + 1].
    """
    slope = min(share * planes[0, -2] + (1 - share) * planes[1, -2], 0.0)
    for column in range(len(cut) - 1):
        cut[column] = share * planes[0, column] + (1 - share) * planes[1, column] - slope * is_full
    cut[-1] = share * planes[0, -1] + (1 - share) * planes[1, -1] + slope * (terms[3] if is_full else terms[2])


@compiled
def back_up(
    cuts: Floats,
    by_column: Array,
    points: Floats,
    demand: Demand,
    terms: Terms,
    first_move: float,
    orders: Floats,
    backups: Floats,
    chosen: Array,
    shares: Floats,
    first: int,
    end: int,
) -> None:
    """Back up the cuts in `range(first, end)`, each at its point.

    The search for the best order moves downhill in growing steps until the slope changes its sign, and then goes to
    where the planes from the two sides meet.

    Args:
        cuts: [cut, column + 1].
        by_column: The same, transposed, in single precision and in any unit of money.
        points: [cut, column].
        demand: Its law.
        terms: The costs and limits.
        first_move: The first step of the search.
        orders: [cut]: where the search begins. It is set to where it ends.
        backups: [cut, column + 1]: set to the new cuts.
        chosen: [cut, side, outcome]: set to the cuts that the falling plane and the rising one chose.
        shares: [cut]: set to the weight of the falling plane.
        first: The first cut.
        end: One more than the last.
    """
    columns = points.shape[1]
    without_order = np.empty(len(cuts), np.float32)
    heights = np.empty(len(cuts), np.float32)
    planes = np.zeros((3, columns + 2))  # falling, rising, and the one being tried
    trial = np.zeros(chosen.shape[2], np.int32)
    for cut in range(first, end):
        point = points[cut]
        _add_scaled(by_column[columns], by_column[0], 0.0, without_order)
        for column in range(2, columns):
            _add_scaled(without_order, by_column[column - 1], point[column], without_order)
        room = max(terms[3] - point.sum(), 0.0)
        largest = min(terms[2], room)

        order = min(orders[cut], largest)
        move = first_move
        tried = 0
        sides_found = 0
        planes[:] = 0.0
        chosen[cut] = 0
        while tried <= REFINEMENTS:
            _add_scaled(without_order, by_column[columns - 1], order, heights)
            _plane(cuts, heights, by_column[0], point, demand, terms, planes[2], trial)
            side = 0 if planes[2, -2] < 0 else 1
            _copy(planes[2], planes[side])
            _copy(trial, chosen[cut, side])
            sides_found |= 1 << side
            before = order
            if sides_found == 3:
                order = min(max(_crossing(planes, point), 0.0), largest)
                shares[cut] = planes[1, -2] / (planes[1, -2] - planes[0, -2])
                tried += 1
                continue
            order = min(max(order + move * (1 - 2 * side), 0.0), largest)
            shares[cut] = 1 - side
            move *= 2
            if order == before:
                break
        orders[cut] = order
        _minimise_order(planes, shares[cut], terms, room < terms[2], backups[cut])


@exact_helper
def _add_scaled(base: Array, slopes: Array, amount: float, total: Array) -> None:
    factor = np.float32(amount)
    for cut in range(len(base)):
        total[cut] = base[cut] + slopes[cut] * factor


@exact_helper
def _copy(source: Array, target: Array) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@compiled
def pass_on(
    points: Floats, orders: Floats, weights: Floats, chosen: Array, shares: Floats, demand: Demand, flows: Floats
) -> None:
    """Take a step of the chain on the cuts, with the arguments that `back_up` set.

    `flows[cut]` gets the sum of weight times next state, over the outcomes that chose the cut; and last, of weights.
    """
    columns = points.shape[1]
    groups = len(demand.starts)
    for cut in range(len(points)):
        stock = points[cut, 0]
        for outcome in range(groups + 1):
            chance = demand.at_least[int(stock) + 1]
            left = 0.0
            if outcome < groups:
                chance, units = _outcome(demand, stock, outcome)
                left = stock * chance - units
            if chance <= 0:
                continue
            for side in range(2):
                weight = weights[cut] * (1 - shares[cut] if side else shares[cut])
                flow = flows[chosen[cut, side, outcome]]
                flow[0] += weight * left
                for column in range(1, columns):
                    flow[column - 1] += weight * chance * points[cut, column]
                flow[columns - 1] += weight * chance * orders[cut]
                flow[columns] += weight * chance
