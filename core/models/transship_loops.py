"""The compiled loops that end a period with transshipment. Node 0 is the depot, and customer n is node n + 1.

Covering shortages from surpluses is a transportation problem. It is solved by successive shortest paths (Ahuja,
Magnanti and Orlin 1993, chapter 9): send stock along the cheapest path from a surplus to a shortage, until none is left
or a unit costs as much as losing it.
"""

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import compiled, exact_helper
from stockgym.models.routing import HOLDING_COST, SHORTAGE_COST, TRANSSHIPMENT_COST

TINY = 1e-9
"""Smaller amounts and savings count as rounding errors."""
NO_NODE = -1


@compiled
def settle(
    depot: Floats, balance: Floats, paid: Floats, cost: Floats, penalty: float, holding: Floats, depot_holding: float
) -> None:
    """Transship, and then charge for what is held and what is lost.

    Args:
        depot: [row]: its stock, which becomes its closing stock.
        balance: [row, customer]: the level less the demand, which becomes the closing stock.
        paid: [row, cost]: zeros, which get all of `COSTS` but routing.
        cost: [node, node]: of transshipping a unit.
        penalty: For a unit lost.
        holding: [customer]: for a unit of closing stock.
        depot_holding: For a unit of the depot's closing stock.
    """
    nodes = np.empty((len(depot), len(cost)))
    for row in range(len(depot)):
        for node in range(len(cost)):
            nodes[row, node] = balance[row, node - 1] if node else depot[row]
    moving_costs = cover_shortages(nodes, cost, penalty)
    for row in range(len(depot)):
        depot[row] = max(nodes[row, 0], 0)
        paid[row, HOLDING_COST] = depot_holding * depot[row]
        paid[row, TRANSSHIPMENT_COST] = moving_costs[row]
        for customer in range(len(holding)):
            balance[row, customer] = max(nodes[row, customer + 1], 0)
            paid[row, HOLDING_COST] += holding[customer] * balance[row, customer]
            paid[row, SHORTAGE_COST] += penalty * max(-nodes[row, customer + 1], 0)


@compiled
def cover_shortages(balances: Floats, cost: Floats, penalty: float) -> Floats:
    """Move surpluses to shortages at the least cost, while a unit costs less than the penalty.

    Args:
        balances: [row, node]: a surplus, or below 0 a shortage. It is changed in place.
        cost: [node, node]: of moving a unit.
        penalty: For a unit of shortage that is left.

    Returns:
        [row]: what the moves cost.
    """
    size = balances.shape[1]
    paid = np.zeros(len(balances))
    sent = np.empty((size, size))
    distance = np.empty(size)
    previous = np.empty(size, np.int64)
    for row in range(len(balances)):
        balance = balances[row]
        is_short = balance < 0
        sent[:] = 0
        while balance.min() < -TINY:
            _shortest_paths(balance, is_short, sent, cost, distance, previous)
            end = _nearest_shortage(balance, distance, penalty)
            if end == NO_NODE:
                break
            amount = _augment(balance, is_short, sent, previous, end)
            paid[row] += amount * distance[end]
    return paid


@exact_helper
def _shortest_paths(
    balance: Floats, is_short: Array, sent: Floats, cost: Floats, distance: Floats, previous: Ints
) -> None:
    """Fill in each node's distance from the nearest surplus, and the node before it on that path.

    It is the Bellman-Ford algorithm, since taking back what was `sent[source, sink]` has a negative cost.
    """
    size = len(balance)
    for node in range(size):
        distance[node] = 0.0 if balance[node] > TINY else np.inf
        previous[node] = NO_NODE
    changed = True
    while changed:
        changed = False
        for sink in range(size):
            if not is_short[sink]:
                continue
            for source in range(size):
                if not is_short[source] and distance[source] + cost[source, sink] < distance[sink] - TINY:
                    distance[sink] = distance[source] + cost[source, sink]
                    previous[sink] = source
                    changed = True
                if sent[source, sink] > TINY and distance[sink] - cost[source, sink] < distance[source] - TINY:
                    distance[source] = distance[sink] - cost[source, sink]
                    previous[source] = sink
                    changed = True


@exact_helper
def _nearest_shortage(balance: Floats, distance: Floats, penalty: float) -> int:
    """The node whose shortage is the cheapest to cover, or `NO_NODE` if none costs less than the penalty."""
    nearest = NO_NODE
    least = penalty
    for node in range(len(balance)):
        if balance[node] < -TINY and distance[node] < least:
            nearest = node
            least = distance[node]
    return nearest


@exact_helper
def _augment(balance: Floats, is_short: Array, sent: Floats, previous: Ints, end: int) -> float:
    """Send as much as the shortest path to `end` can carry, and return that amount."""
    amount: float = -balance[end]
    start = end
    while previous[start] != NO_NODE:
        if not is_short[start]:  # this step takes back what was sent
            amount = min(amount, sent[start, previous[start]])
        start = previous[start]
    amount = min(amount, balance[start])

    balance[start] -= amount
    balance[end] += amount
    node = end
    while previous[node] != NO_NODE:
        if is_short[node]:
            sent[previous[node], node] += amount
        else:
            sent[node, previous[node]] -= amount
        node = previous[node]
    return amount
