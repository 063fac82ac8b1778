"""Minimum cuts, which find the subtour constraints that a fractional tour violates."""

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import compiled

VIOLATION = 0.02
"""A cut counts only if the flow falls short by this much. A whole solution's falls short by 2, or not at all."""
LEAST_CAPACITY = 1e-9


@compiled
def min_cut(capacity: Floats, sink: int) -> tuple[float, Array]:
    """The maximum flow from node 0 to the sink, by shortest augmenting paths (Edmonds and Karp 1972).

    Args:
        capacity: [from, to].
        sink: A node other than 0.

    Returns:
        The flow, and for each node whether it is on the sink's side of a minimum cut.
    """
    size = len(capacity)
    residual = capacity.copy()
    flow = 0.0
    onward = np.empty(size, np.int64)  # each node's next one on the way to the sink, or -1
    queue = np.empty(size, np.int64)
    while True:
        # Search breadth first, backwards from the sink.
        onward[:] = -1
        onward[sink] = sink
        queue[0] = sink
        queued = 1
        done = 0
        while done < queued and onward[0] < 0:
            for node in range(size):
                if onward[node] < 0 and residual[node, queue[done]] > LEAST_CAPACITY:
                    onward[node] = queue[done]
                    queue[queued] = node
                    queued += 1
            done += 1
        if onward[0] < 0:
            return flow, onward >= 0

        bottleneck = np.inf
        node = 0
        while node != sink:
            bottleneck = min(bottleneck, residual[node, onward[node]])
            node = onward[node]

        flow += bottleneck
        node = 0
        while node != sink:
            residual[node, onward[node]] -= bottleneck
            residual[onward[node], node] += bottleneck
            node = onward[node]


@compiled
def subtours(weights: Floats, visit: Floats) -> tuple[Array, Ints]:
    """Sets of nodes into which less can flow from node 0 than twice one of their visits. The fullest are tried first.

    Args:
        weights: [node, node]: how much each edge is used.
        visit: [node]: how much each is visited.

    Returns:
        The members by [set, node], and for each set the node whose visit shows it.
    """
    size = len(visit)
    sets = np.empty((size, size), np.bool_)
    anchors = np.empty(size, np.int64)
    found = 0
    untried = visit.copy()
    untried[0] = 0
    while untried.max() > VIOLATION:
        anchor = int(untried.argmax())
        untried[anchor] = 0
        flow, inside = min_cut(weights, anchor)
        if flow < 2 * visit[anchor] - VIOLATION:
            for node in range(size):
                sets[found, node] = inside[node]
                if inside[node]:
                    untried[node] = 0
            anchors[found] = anchor
            found += 1
    return sets[:found], anchors[:found]
