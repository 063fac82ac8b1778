"""The choices of `rollout` on tours, in torch. Each step mirrors the one of that name in `agents/rollout/tours.py`."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from stockgym.agents.export.features import constant
from stockgym.agents.rollout.tours import DUE_BELOW, LEAST_LOAD, ONE_DAY, REMOTE, SLACK, TWO_DAYS, TourView


class TourActor(nn.Module):
    """A trained `rollout` policy for tours as one module, from observations to actions."""

    def __init__(self, view: TourView, network: nn.Module) -> None:
        super().__init__()
        self.view = view
        self.network = network

    def forward(self, observations: Tensor) -> Tensor:
        """[row, customer]: the actions for the loads that gain most and fit the vehicle."""
        view = self.view
        model = view.model
        seen = observations.double()
        period = model.horizon - seen[:, -1].long()
        stock = seen[:, 1 : 1 + model.size]
        last = seen[:, 1 + model.size : 1 + 2 * model.size]
        room = seen[:, 0].clamp(max=model.vehicle)
        gains = self.network(self._features(period, room, stock, last)) * constant(view.units).float()[:, None]
        loads = constant(view.levels)[period] - stock[:, :, None]
        chosen = _knapsack(nn.functional.pad(gains, (1, 0)), nn.functional.pad(loads, (1, 0)), room)
        free = constant(model.capacity) - stock
        return torch.where((chosen > 0) & (free > 0), chosen / free, -1).clamp(max=1)

    def _features(self, period: Tensor, room: Tensor, stock: Tensor, last: Tensor) -> Tensor:
        """[row, customer, feature]"""
        view = self.view
        model = view.model
        daily = constant(view.daily)
        units = constant(view.units)
        capacity = constant(model.capacity)
        now = period.clamp(max=model.horizon - 1)
        before = (now - 1).clamp(min=0)
        periods_left = (model.horizon - period[:, None]).double()
        room = room.clamp(min=1e-9)[:, None]

        mean = constant(view.cover_mean)[now]
        deviation = constant(view.cover_deviation)[now]
        today = mean[:, ONE_DAY]
        two_days = mean[:, TWO_DAYS]
        safety_today = ((stock - today) / deviation[:, ONE_DAY]).clamp(-3, 3) / 2
        safety_two_days = ((stock - two_days) / deviation[:, TWO_DAYS]).clamp(-3, 3) / 2
        due_today = safety_today < DUE_BELOW
        due_soon = safety_two_days < DUE_BELOW
        shortfall = (today + deviation[:, ONE_DAY] - stock).clamp(min=0)
        last_mean = constant(view.cover_mean[:, ONE_DAY])[before]
        last_error = (last - last_mean) / constant(view.cover_deviation[:, ONE_DAY])[before]

        def in_days(amount: Tensor) -> Tensor:
            return (amount / daily).clamp(max=6) - 1.5

        def detour(due: Tensor) -> Tensor:
            return (self._detours(due) / units).clamp(max=6) - 1

        def share(due: Tensor) -> Tensor:
            return 4 * due.double().mean(dim=1, keepdim=True) - 2

        def vehicle_use(due: Tensor) -> Tensor:
            to_fill = ((capacity - stock) * due).sum(dim=1, keepdim=True)
            return (to_fill / room).clamp(max=3) * 2 - 2

        named = {
            "safety today": safety_today,
            "safety over two days": safety_two_days,
            "stock": in_days(stock),
            "capacity": in_days(capacity),
            "demand today": in_days(today),
            "demand over two days": in_days(two_days),
            "cost of the shortfall": (constant(model.penalties) * shortfall / units).clamp(max=20) / 5,
            "variation": (5 * deviation[:, ONE_DAY] / daily).clamp(max=3),
            "last forecast error": (last_error * (period > 0)[:, None]).clamp(-3, 3) / 2,
            "penalty": constant(np.log1p(model.penalties * view.daily / view.units) - 1.5),
            "holding": constant(4 * model.holding * view.daily / view.units),
            "depot's holding": (4 * model.data.depot.holding * daily / units).clamp(max=4),
            "detour from those due today": detour(due_today),
            "detour from those due soon": detour(due_soon),
            "share due today": share(due_today),
            "share due soon": share(due_soon),
            "vehicle use of those due today": vehicle_use(due_today),
            "vehicle use of those due soon": vehicle_use(due_soon),
            "vehicle use of a day's demand": (daily.sum() / room).clamp(max=3),
            **{f"at most {few} periods left": periods_left <= few for few in range(1, 5)},
            "periods left": periods_left.clamp(max=10) / 10,
        }
        return torch.stack([feature.float().expand_as(stock) for feature in named.values()], dim=2)

    def _detours(self, due: Tensor) -> Tensor:
        """[row, customer]: the way to it from between its two nearest neighbours who are due."""
        near = constant(self.view.near)
        distance = constant(self.view.model.distance)
        own = torch.arange(1, len(near) + 1)
        is_stop = nn.functional.pad(due, (1, 0), value=True)[:, near]
        rank = is_stop.cumsum(dim=2) * is_stop
        nearest = (near * (rank == 1)).sum(dim=2)
        has_two = (rank == 2).any(dim=2)
        is_remote = distance[0][nearest] > REMOTE * distance[own, nearest]
        first = nearest * (has_two | is_remote)
        second = torch.where(has_two, (near * (rank == 2)).sum(dim=2), nearest)
        return distance[own, first] + distance[own, second] - distance[first, second]


def _knapsack(gains: Tensor, loads: Tensor, room: Tensor) -> Tensor:
    """[row, customer]: the chosen loads, from the gain and the load of each `[row, customer, choice]`."""
    _, size, options = gains.shape
    allowed = (loads > LEAST_LOAD) | (torch.arange(options) == 0)

    def taken(table: Tensor, chosen: Tensor) -> Tensor:
        return table.gather(2, chosen[:, :, None])

    def excess(chosen: Tensor) -> Tensor:
        return taken(loads, chosen).sum(dim=1) - room[:, None]

    def any_is_over(chosen: Tensor) -> Tensor:
        return (excess(chosen) > SLACK).any()

    def cut(chosen: Tensor) -> tuple[Tensor]:
        over = excess(chosen)
        freed = taken(loads, chosen) - loads
        losses = (taken(gains, chosen) - gains) / torch.minimum(freed, over[:, :, None])
        least = losses.masked_fill(~(allowed & (freed > 0)), math.inf).flatten(1).argmin(dim=1, keepdim=True)
        is_cut = (torch.arange(size) == least // options) & (over > SLACK)
        return (torch.where(is_cut, least % options, chosen),)

    best = gains.masked_fill(~allowed, -math.inf).argmax(dim=2)
    (chosen,) = torch.while_loop(any_is_over, cut, (best,))  # type: ignore[no-untyped-call]
    return taken(loads, chosen)[:, :, 0]
