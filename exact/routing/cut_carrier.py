"""The carrier for any number of customers, relaxed to a linear program whose rows have Lagrange multipliers.

With x for a period's edges, y for its visits, q for its loads and Q for the vehicle, every tour satisfies

    the edges at customer i        =  2 y_i
    the edges at the depot        <=  2
    the edges that leave a set S  >=  2 y_k            for a customer k in S  (a subtour cut)
    the edges that leave a set S  >=  2 q(S) / Q                              (a capacity cut)

where S is any set of customers. Whatever the multipliers, with those of the inequalities not negative, a tour's length
is at least the sum of the negative reduced costs of the edges, plus a price on each visit and each unit. So no row has
to be met, and any cuts may be left out. Those that the search's mean flows violate are added as it goes.
"""

from copy import deepcopy
from typing import NamedTuple, Self

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import compiled, exact_helper
from stockgym.exact.routing.carrier import Carrier, most_carried, usual_detour
from stockgym.exact.routing.customers import Prices, Response
from stockgym.models.tours import Tours

CUTS_FOR_A_NODE = 6
"""Each period has room for this many cuts, times the nodes."""
UNUSED = -1
"""The anchor of a place that holds no cut."""
CAPACITY = 0
"""The anchor of a capacity cut. That of a subtour cut is the node of its customer k."""
CUT_EVERY = 10
"""How many rounds lie between two searches for cuts."""
VIOLATION = 0.02
MOMENTUM = 0.5
INEQUALITY_STEP = 0.3
"""The step of an inequality's multiplier, as a share of that of a customer's."""
EDGE_STEP = 0.15
"""An edge's flow moves by its reduced cost in detours, times this over the square root of the step."""
FLOW_MEMORY = 0.15
"""The weight of the last round in the mean flows."""
AVERAGED = 20
"""The mean multipliers are over about the last round in this many."""

# Nominal seconds for one period.
ROUND_WORK = 1e-5
PAIR_WORK = 3e-8
TRIPLE_WORK = 4e-11


class _Flows(NamedTuple):
    """A fractional tour in each period."""

    edges: Floats
    """[period, node, lower node]"""
    visits: Floats
    """[period, node]"""
    shares: Floats
    """[period, node]: of the vehicle."""


class CutCarrier(Carrier):
    """Bounds each period's problem by weak duality.

    Its multipliers are by [period, row]. The rows are the nodes, from the depot, and then the places for cuts.
    """

    def __init__(self, model: Tours) -> None:
        periods = model.horizon
        self.nodes = model.size + 1
        places = CUTS_FOR_A_NODE * self.nodes
        self.distance = model.distance
        self.vehicle = max(most_carried(model), 1)
        self.detour = usual_detour(model)
        self.members = np.zeros((periods, places, self.nodes), bool)
        self.anchors = np.full((periods, places), UNUSED)

        self.is_equation = np.isin(np.arange(self.nodes + places), range(1, self.nodes))
        self.multipliers = np.zeros((periods, self.nodes + places))
        self.multipliers[:, self.is_equation] = np.sort(model.distance[1:], axis=1)[:, 1] / 2
        self.mean_multipliers = self.multipliers.copy()
        self.violations = np.zeros(self.multipliers.shape)
        self.crossings = np.zeros(self.multipliers.shape)
        self.edges = np.zeros((periods, self.nodes, self.nodes))
        by_node = (periods, self.nodes)
        self.mean_flows = _Flows(edges=self.edges.copy(), visits=np.zeros(by_node), shares=np.zeros(by_node))
        self.rounds = 0

    def offer(self, step: float) -> tuple[Prices, float]:
        visit, share = np.zeros((2, *self.mean_flows.visits.shape))
        edge_step = EDGE_STEP / self.detour / np.sqrt(step)
        cuts = self.members, self.anchors
        cost = _price(self.distance, self.multipliers, *cuts, edge_step, self.edges, self.crossings, visit, share)
        prices = Prices(visit=visit[:, 1:, None].copy(), unit=share[:, 1:] / self.vehicle, width=self.vehicle + 1)
        return prices, cost

    def adjust(self, response: Response, step: float, progress: float) -> None:
        visits, shares = np.zeros((2, *self.mean_flows.visits.shape))
        visits[:, 1:] = response.visits[:, :, 0]
        shares[:, 1:] = response.loads / self.vehicle
        violations = _violations(self.members, self.anchors, visits, shares, self.crossings)
        self.violations = MOMENTUM * self.violations + (1 - MOMENTUM) * violations
        moved = self.multipliers + step * self.detour * np.where(self.is_equation, 1, INEQUALITY_STEP) * self.violations
        self.multipliers = np.where(self.is_equation, moved, moved.clip(min=0))

        self.rounds += 1
        self.mean_multipliers += min(AVERAGED / self.rounds, 1) * (self.multipliers - self.mean_multipliers)
        for mean, last in zip(self.mean_flows, (self.edges, visits, shares), strict=True):
            mean[:] += FLOW_MEMORY * (last - mean)
        if self.rounds % CUT_EVERY == 0:
            for period in range(len(self.edges)):
                self._add_cuts(period)

    def settle(self) -> None:
        """Take the mean of the last multipliers, in which their swings cancel."""
        self.multipliers = self.mean_multipliers.copy()

    def work(self) -> float:
        return round_work(len(self.edges), self.nodes)

    def for_one_path(self, seconds: float) -> Self:
        other = deepcopy(self)
        other.rounds = 0
        return other

    def _add_cuts(self, period: int) -> None:
        """Put new violated cuts in the places of those without a multiplier, the slackest first."""
        members = self.members[period]
        anchors = self.anchors[period]
        violations = self.violations[period, self.nodes :]
        mean_multipliers = self.mean_multipliers[period, self.nodes :]
        sets, new_anchors = _violated_cuts(*(flow[period] for flow in self.mean_flows))
        is_new = ~_are_held(sets, new_anchors, members, anchors)

        is_free = (self.multipliers[period, self.nodes :] == 0) & (mean_multipliers < 1e-3 * self.detour)
        order = np.argsort(np.where(anchors == UNUSED, -np.inf, violations), kind="stable")
        places = order[is_free[order]][: is_new.sum()]
        members[places] = sets[is_new][: len(places)]
        anchors[places] = new_anchors[is_new][: len(places)]
        violations[places] = 0
        mean_multipliers[places] = 0


def round_work(periods: int, nodes: int) -> float:
    """The nominal seconds of an offer and an adjustment, on average."""
    return periods * (ROUND_WORK + PAIR_WORK * nodes**2 + TRIPLE_WORK * nodes**3)


@compiled
def _price(
    distance: Floats,
    multipliers: Floats,
    members: Array,
    anchors: Ints,
    edge_step: float,
    edges: Floats,
    crossings: Floats,
    visit: Floats,
    share: Floats,
) -> float:
    """The bound on the carrier's cost. It also takes a proximal step in the edges' flows, which steer the search.

    Args:
        distance: [node, node].
        multipliers: [period, row].
        members: [period, place, node]: each cut's set.
        anchors: [period, place].
        edge_step: By how much a flow falls for a unit of reduced cost.
        edges: [period, node, lower node]: the flows.
        crossings: [period, row]: gets the flow at each node and out of each set, extrapolated by the step.
        visit: [period, node]: zeros, which become the price of a visit.
        share: [period, node]: zeros, which become the price of the whole vehicle's load.
    """
    nodes = len(distance)
    reduced = np.empty((nodes, nodes))
    potential = np.empty(nodes)
    tails = np.empty(nodes * nodes, np.uint32)
    heads = np.empty(nodes * nodes, np.uint32)
    flows = np.empty(nodes * nodes)
    cost = 0.0
    for t in range(len(multipliers)):
        _spread(distance, multipliers[t], members[t], anchors[t], reduced, potential, visit[t], share[t])
        cost -= 2 * multipliers[t, 0]
        used = 0
        crossings[t] = 0
        for i in range(nodes):
            for j in range(i):
                reduced_cost = reduced[i, j] - potential[i] - potential[j]
                old = edges[t, i, j]
                if reduced_cost < 0 or old > 0:
                    most_uses = 2 if j == 0 else 1  # a tour of one stop takes the same edge out and back
                    cost += most_uses * min(reduced_cost, 0)
                    edges[t, i, j] = min(max(old - edge_step * reduced_cost, 0), most_uses)
                    tails[used] = i
                    heads[used] = j
                    flows[used] = 2 * edges[t, i, j] - old
                    crossings[t, i] += flows[used]
                    crossings[t, j] += flows[used]
                    used += 1
        for place in range(anchors.shape[1]):
            if anchors[t, place] != UNUSED:
                inside = members[t, place]
                leaving = 0.0
                for edge in range(used):
                    leaving += flows[edge] * (inside[tails[edge]] != inside[heads[edge]])
                crossings[t, nodes + place] = leaving
    return cost


@exact_helper
def _spread(
    distance: Floats,
    multipliers: Floats,
    members: Array,
    anchors: Ints,
    reduced: Floats,
    potential: Floats,
    visit: Floats,
    share: Floats,
) -> None:
    """Fill in one period's prices. An edge's reduced cost is then `reduced` less the `potential` of both its ends."""
    nodes = len(distance)
    # A cut's multiplier comes off an edge at each end in its set, and goes back on twice if both are.
    for i in range(nodes):
        potential[i] = multipliers[i]
        visit[i] = 2 * multipliers[i]
        for j in range(i):
            reduced[i, j] = distance[i, j]
    potential[0] = -multipliers[0]
    for place in range(len(anchors)):
        weight = multipliers[nodes + place]
        if weight == 0:
            continue
        inside = members[place]
        if anchors[place] > CAPACITY:
            visit[anchors[place]] += 2 * weight
        for i in range(nodes):
            if inside[i]:
                potential[i] += weight
                share[i] += 2 * weight * (anchors[place] == CAPACITY)
                for j in range(i):
                    reduced[i, j] += 2 * weight * inside[j]


@compiled
def _violations(members: Array, anchors: Ints, visits: Floats, shares: Floats, crossings: Floats) -> Floats:
    """[period, row]: by how much each row is violated, which is the slope of the bound in its multiplier."""
    periods, places, nodes = members.shape
    violations = -crossings
    for t in range(periods):
        violations[t, 0] = crossings[t, 0] - 2
        for i in range(1, nodes):
            violations[t, i] += 2 * visits[t, i]
        for place in range(places):
            if anchors[t, place] == CAPACITY:
                for i in range(nodes):
                    violations[t, nodes + place] += 2 * shares[t, i] * members[t, place, i]
            elif anchors[t, place] != UNUSED:
                violations[t, nodes + place] += 2 * visits[t, anchors[t, place]]
    return violations


@compiled
def _violated_cuts(edges: Floats, visits: Floats, shares: Floats) -> tuple[Array, Ints]:
    """Some cuts that one period's flows violate: their sets by [cut, node], and their anchors.

    Customers are merged into ever larger sets, those with the most flow between them first, and each set is tried.
    """
    nodes = len(visits)
    between = edges + edges.T
    leaving = between.sum(axis=1)
    load = shares.copy()
    anchor = np.arange(nodes)  # each set's most visited customer
    label = np.arange(nodes)
    sets = np.empty((3 * nodes, nodes), np.bool_)
    anchors = np.empty(3 * nodes, np.int64)
    found = 0
    for _ in range(nodes - 2):
        closest = -np.inf
        kept = 0
        merged = 0
        for i in range(1, nodes):
            if label[i] == i:
                for j in range(1, i):
                    if between[i, j] > 0 and label[j] == j:
                        closeness = between[i, j] - min(visits[anchor[i]], visits[anchor[j]])
                        if closeness > closest:
                            closest = closeness
                            kept = i
                            merged = j
        if kept == 0:
            break
        leaving[kept] += leaving[merged] - 2 * between[kept, merged]
        load[kept] += load[merged]
        if visits[anchor[merged]] > visits[anchor[kept]]:
            anchor[kept] = anchor[merged]
        for i in range(nodes):
            between[kept, i] += between[merged, i]
            between[i, kept] = between[kept, i]
            if label[i] == merged:
                label[i] = kept
        for own_anchor, needed in ((anchor[kept], visits[anchor[kept]]), (CAPACITY, load[kept])):
            if leaving[kept] < 2 * needed - VIOLATION:
                for i in range(nodes):
                    sets[found, i] = label[i] == kept
                anchors[found] = own_anchor
                found += 1
    return sets[:found], anchors[:found]


@compiled
def _are_held(sets: Array, anchors: Ints, held_sets: Array, held_anchors: Ints) -> Array:
    """[cut]: whether it is among the held ones."""
    is_held = np.zeros(len(anchors), np.bool_)
    for cut in range(len(anchors)):
        for place in range(len(held_anchors)):
            if held_anchors[place] == anchors[cut]:
                node = 0
                while node < sets.shape[1] and sets[cut, node] == held_sets[place, node]:
                    node += 1
                is_held[cut] |= node == sets.shape[1]
    return is_held
