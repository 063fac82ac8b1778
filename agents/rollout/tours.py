"""Tours: one network says what a visit with each load gains at any customer, and a knapsack shares out the vehicle.

A gain includes what the visit adds to the tour. So the network sees how near the customers are who need one anyway.
Q(o, a) is the sum of the chosen visits' gains, and V(o) is a sum over customers too.
"""

from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from stockgym.agents.rollout.view import View
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.compiled import compiled
from stockgym.models.routing import Routing
from stockgym.routing.instance import Depot, Instance

TRAINING_CUSTOMERS = 10
"""The most customers in an instance that is trained on. Their tours are few enough to be remembered."""
TRAINING_PERIODS = 12
"""The most periods of a generated instance."""
COVERS = np.array([(1, 0), (1, 1.3), (1, 2.6), (2, 0), (2, 1.3), (2, 2.6), (3, 0), (3, 2), (4, 2), (1000, 2)])
"""The levels that a visit can fill to. A *cover* (n, z) is n periods' mean demand, plus z standard deviations of it.

The periods end at the horizon, and the level at the customer's capacity.
"""
ONE_DAY = 0
"""The row of `COVERS` with today's mean demand."""
TWO_DAYS = 3
"""The row of `COVERS` with the mean demand of today and tomorrow."""
DUE_BELOW = 0.5
"""A customer is due for a visit if its safety feature is below this, which is one deviation of safety stock."""
NEIGHBOURS = 8
"""How many of a customer's nearest nodes are searched for two that are due."""
REMOTE = 4
"""A neighbour is remote if it is this many times as far from the depot as from the customer."""
LEAST_NOISE = 0.1
"""The standard deviation of the noise on the first alternative's gains, as a share of a customer's unit of money."""
MOST_NOISE = 1.0
"""The standard deviation of the noise on the last alternative's gains, in the same unit."""
DROPPED = 0.4
"""How often the alternative to a visit is no visit, rather than whatever looks next best."""
DECISIVE = 100
"""A change in a gain, in a customer's units of money, that outweighs any other."""
LEAST_LOAD = 1e-3
"""A smaller load is not worth a visit."""
SLACK = 1e-6
"""By how much rounding may overfill the vehicle."""


class TourView(View):
    """How the networks meet a model with tours: they are applied to each customer on its own.

    A choice has a number for each customer: 0 for no visit, or 1 plus a row of `COVERS`.
    """

    model: Routing
    outputs = len(COVERS)

    def __init__(self, model: Routing) -> None:
        model = model.showing("stocks")
        self.model = model
        self.cover_mean = _over_covers(model.usual_demand)
        """[period, cover, customer]: the mean demand of the cover's periods."""
        self.cover_deviation = np.sqrt(_over_covers(model.demand_deviation**2)) + 1e-6
        """[period, cover, customer]: the standard deviation of that demand, with the periods independent."""
        levels = self.cover_mean + COVERS[:, 1:] * self.cover_deviation
        if model.whole_units:
            levels = levels.round()
        self.levels = np.minimum(levels, model.capacity).transpose(0, 2, 1)
        """[period, customer, cover]"""

        to_others = model.distance[1:] + np.diag(np.full(model.size + 1, np.inf))[1:]
        self.near = np.argsort(to_others, axis=1, kind="stable")[:, : min(NEIGHBOURS, model.size)].copy()
        """[customer, rank]: its nearest nodes."""
        self.daily = np.maximum(model.usual_demand.mean(axis=0), 1e-3)
        """[customer]: its mean demand in a period."""
        to_three_nearest = np.sort(to_others, axis=1)[:, : min(3, model.size)].mean(axis=1)
        self.units = to_three_nearest + 2 * model.holding * self.daily + 1e-9
        """[customer]: its unit of money, which is about what a visit costs."""
        self.inputs = self._features(model.observe(model.begin(1))).shape[2]

    def _features(self, observations: Observations) -> Tensor:
        """[row, customer, feature]. None has a unit, or grows with the number of customers."""
        model = self.model
        daily = self.daily
        units = self.units
        seen = model.read(observations)
        stock = seen.stock
        now = seen.period.clip(max=model.horizon - 1)
        periods_left = model.horizon - seen.period[:, None]
        room = np.maximum(np.minimum(seen.depot, model.vehicle), 1e-9)[:, None]

        today = self.cover_mean[now, ONE_DAY]
        today_deviation = self.cover_deviation[now, ONE_DAY]
        two_days = self.cover_mean[now, TWO_DAYS]
        safety_today = ((stock - today) / today_deviation).clip(-3, 3) / 2
        safety_two_days = ((stock - two_days) / self.cover_deviation[now, TWO_DAYS]).clip(-3, 3) / 2
        due_today = safety_today < DUE_BELOW
        due_soon = safety_two_days < DUE_BELOW
        shortfall = (today + today_deviation - stock).clip(min=0)
        last_error = (seen.last_demand - self.cover_mean[now - 1, ONE_DAY]) / self.cover_deviation[now - 1, ONE_DAY]

        def in_days(amount: Floats) -> Array:
            return np.asarray(np.minimum(amount / daily, 6) - 1.5)

        def detour(due: Array) -> Array:
            return np.asarray(np.minimum(_detours(due, self.near, model.distance) / units, 6) - 1)

        def share(due: Array) -> Array:
            return np.asarray(4 * due.mean(axis=1, keepdims=True) - 2)

        def vehicle_use(due: Array) -> Array:
            to_fill = ((model.capacity - stock) * due).sum(axis=1, keepdims=True)
            return np.asarray(np.minimum(to_fill / room, 3) * 2 - 2)

        # Stored weights depend on this order.
        named = {
            "safety today": safety_today,
            "safety over two days": safety_two_days,
            "stock": in_days(stock),
            "capacity": in_days(model.capacity),
            "demand today": in_days(today),
            "demand over two days": in_days(two_days),
            "cost of the shortfall": np.minimum(model.penalties * shortfall / units, 20) / 5,
            "variation": np.minimum(5 * today_deviation / daily, 3),
            "last forecast error": (last_error * (seen.period > 0)[:, None]).clip(-3, 3) / 2,
            "penalty": np.log1p(model.penalties * daily / units) - 1.5,
            "holding": 4 * model.holding * daily / units,
            "depot's holding": np.minimum(4 * model.data.depot.holding * daily / units, 4),
            "detour from those due today": detour(due_today),
            "detour from those due soon": detour(due_soon),
            "share due today": share(due_today),
            "share due soon": share(due_soon),
            "vehicle use of those due today": vehicle_use(due_today),
            "vehicle use of those due soon": vehicle_use(due_soon),
            "vehicle use of a day's demand": np.minimum(daily.sum() / room, 3),
            **{f"at most {few} periods left": periods_left <= few for few in range(1, 5)},
            "periods left": np.minimum(periods_left, 10) / 10,
        }
        features = np.empty((len(named), *stock.shape), np.float32)
        for place, feature in enumerate(named.values()):
            features[place] = feature
        return torch.from_numpy(features).permute(1, 2, 0).contiguous()

    def _gains(self, actor: nn.Module, observations: Observations) -> Tensor:
        """[row, customer, choice]: in money, against no visit."""
        gains = actor(self._features(observations)) * torch.from_numpy(self.units).float()[:, None]
        return nn.functional.pad(gains, (1, 0))

    def _best_that_fit(self, observations: Observations, gains: Array) -> Ints:
        """[row, customer]: the knapsack's choices for these gains."""
        seen = self.model.read(observations)
        room = np.minimum(seen.depot, self.model.vehicle)
        return _knapsack(gains, self.levels, seen.period, np.ascontiguousarray(seen.stock), room)

    def choose(self, actor: nn.Module, observations: Observations) -> Ints:
        return self._best_that_fit(observations, self._gains(actor, observations).numpy())

    def candidates(self, actor: nn.Module, observations: Observations, count: int, rng: np.random.Generator) -> Ints:
        """The knapsack's answers when one customer must choose otherwise, and its gains are blurred."""
        gains = self._gains(actor, observations).numpy()
        best = self._best_that_fit(observations, gains)
        rows = np.arange(len(observations))
        choices = [best]
        for noise in np.geomspace(LEAST_NOISE, MOST_NOISE, count - 1):
            customer = rng.integers(self.model.size, size=len(rows))
            unit = self.units[customer]
            blurred = gains.copy()
            blurred[rows, customer] += noise * unit[:, None] * rng.normal(size=(len(rows), gains.shape[2]))
            chosen = best[rows, customer]
            dropped = (chosen > 0) & (rng.random(len(rows)) < DROPPED)
            blurred[rows, customer, chosen] -= DECISIVE * unit
            blurred[rows, customer, 0] += DECISIVE * unit * dropped
            choices.append(self._best_that_fit(observations, blurred))
        return np.array(choices)

    def actions(self, observations: Observations, choices: Ints) -> Array:
        seen = self.model.read(observations)
        levels = self.levels[seen.period[:, None], np.arange(self.model.size), choices - 1]
        loads = (levels - seen.stock) * (choices > 0)
        return self.model.actions_for(seen.stock, loads)

    def action_values(self, actor: nn.Module, observations: Observations, candidates: Ints) -> Tensor:
        by_customer = torch.from_numpy(candidates).permute(1, 2, 0)
        gains = self._gains(actor, observations).gather(2, by_customer)
        return gains.sum(dim=1).T

    def state_values(self, critic: nn.Module, observations: Observations) -> Tensor:
        values: Tensor = critic(self._features(observations))[..., 0]
        return values @ torch.from_numpy(self.units).float()

    def for_training(self, variety: float, rng: np.random.Generator) -> Self:
        model = self.model
        if rng.random() < variety:
            customers = int(5 * 40 ** rng.random())  # log-uniform from 5 to 200
            seed = int(rng.integers(2**32, 2**62))  # which nobody would type, so that a generated scenario stays unseen
            periods = min(model.horizon, TRAINING_PERIODS)
            model = model.replace(
                instance=None, vehicle_capacity=None, periods=periods, customers=customers, instance_seed=seed
            )
        if model.size > TRAINING_CUSTOMERS:
            centre = int(rng.integers(model.size))
            model = model.replace(instance=_neighbourhood(model, centre), vehicle_capacity=None)
        model = model.for_training()
        return self if model is self.model else type(self)(model)


def _over_covers(by_period: Floats) -> Floats:
    """[period, cover, customer]: the sums of a [period, customer] table, over each cover's periods from each period."""
    horizon, size = by_period.shape
    so_far = np.vstack([np.zeros(size), by_period.cumsum(axis=0)])
    begin = np.arange(horizon)[:, None]
    end = np.minimum(begin + COVERS[:, 0].astype(int), horizon)
    return np.asarray(so_far[end] - so_far[begin])


def _neighbourhood(model: Routing, centre: int) -> Instance:
    """The customers near one, with their share of the vehicle and the depot, which moves to the next nearest."""
    *near, beyond = np.argsort(model.distance[1 + centre, 1:], kind="stable")[: TRAINING_CUSTOMERS + 1]
    share = model.usual_demand[:, near].sum() / max(model.usual_demand.sum(), 1e-9)
    depot = model.data.depot
    moved = Depot(
        x=model.data.customers[beyond].x,
        y=model.data.customers[beyond].y,
        holding=depot.holding,
        stock=round(share * depot.stock),
        production=tuple((share * np.array(depot.production)).round().tolist()),
    )
    customers = tuple(model.data.customers[place] for place in near)
    return Instance(vehicle_capacity=round(share * model.vehicle), depot=moved, customers=customers)


@compiled
def _detours(due: Array, near: Ints, distance: Floats) -> Floats:
    """[row, customer]: the cost of inserting it between the two nearest nodes in `near` that are due.

    The depot counts as due. If no node in `near` is, the cost is a round trip from the depot.
    """
    detours = np.empty(due.shape)
    for row, customer in np.ndindex(len(due), len(near)):
        own = customer + 1
        first = 0
        second = 0
        found = 0
        for node in near[customer]:
            if found < 2 and (node == 0 or due[row, node - 1]):
                first = second
                second = node
                found += 1
        # With only one, the way is between it and the depot; or if it is remote, from it and back.
        if found == 1 and distance[0, second] > REMOTE * distance[own, second]:
            first = second
        detours[row, customer] = distance[own, first] + distance[own, second] - distance[first, second]
    return detours


@compiled
def _knapsack(gains: Array, levels: Floats, period: Ints, stock: Floats, room: Floats) -> Ints:
    """[row, customer]: choices whose loads fit, by a greedy rule for the multiple-choice knapsack.

    Each customer takes its best choice. Then, until they fit, the cut is made that loses least for each unit it frees.
    Units freed beyond the overload do not count.

    Args:
        gains: [row, customer, choice].
        levels: [period, customer, cover].
        period: [row].
        stock: [row, customer].
        room: [row]: the most that the tour can carry.
    """
    rows, size, options = gains.shape
    choices = np.zeros((rows, size), np.int64)
    loads = np.zeros((size, options))
    for row in range(rows):
        chosen = choices[row]
        total = 0.0
        for n in range(size):
            for option in range(1, options):
                loads[n, option] = levels[period[row], n, option - 1] - stock[row, n]
                if loads[n, option] > LEAST_LOAD and gains[row, n, option] > gains[row, n, chosen[n]]:
                    chosen[n] = option
            total += loads[n, chosen[n]]

        while total > room[row] + SLACK:
            least_loss = np.inf
            cut_customer = 0
            cut_to = 0
            for n in range(size):
                if chosen[n] == 0:
                    continue
                for option in range(options):
                    freed = loads[n, chosen[n]] - loads[n, option]
                    if freed > 0 and (option == 0 or loads[n, option] > LEAST_LOAD):
                        loss = (gains[row, n, chosen[n]] - gains[row, n, option]) / min(freed, total - room[row])
                        if loss < least_loss:
                            least_loss = loss
                            cut_customer = n
                            cut_to = option
            total -= loads[cut_customer, chosen[cut_customer]]
            total += loads[cut_customer, cut_to]
            chosen[cut_customer] = cut_to
    return choices
