"""The choices of `rollout` on tours, in torch. Each step mirrors the one of that name in `agents/rollout/tours.py`."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from stockgym.agents.export.features import constant
from stockgym.agents.rollout.tours import LEAST_LOAD, SLACK, TourView


class TourActor(nn.Module):
    """Each customer's features, the network's gain for each load, and the loads that fit the vehicle."""

    def __init__(self, view: TourView, network: nn.Module) -> None:
        super().__init__()
        self.view = view
        self.network = network

    def forward(self, observations: Tensor) -> Tensor:
        view = self.view
        model = view.model
        seen = observations.double()
        period = model.horizon - seen[:, -1].long()
        stock = seen[:, 1 : 1 + model.size]
        last = seen[:, 1 + model.size : 1 + 2 * model.size]
        room = seen[:, 0].clamp(max=model.vehicle)
        gains = self.network(self._features(period, room, stock, last)) * constant(view.units).float()[:, None]
        loads = constant(view.levels)[period] - stock[:, :, None]
        chosen = _fill(nn.functional.pad(gains, (1, 0)), nn.functional.pad(loads, (1, 0)), room)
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
        left = (model.horizon - period[:, None]).double()
        needs = constant(view.needs)[now]
        spreads = constant(view.spreads)[now]
        safety = [((stock - needs[:, cover]) / spreads[:, cover]).clamp(-3, 3) / 2 for cover in (0, 3)]
        due = [part < 0.5 for part in safety]
        room = room.clamp(min=1e-9)[:, None]
        surprise = (last - constant(view.needs[:, 0])[before]) / constant(view.spreads[:, 0])[before]
        at_risk = constant(model.penalties) * (needs[:, 0] + spreads[:, 0] - stock).clamp(min=0)
        parts = [
            *safety,
            *((part / daily).clamp(max=6) - 1.5 for part in (stock, capacity, needs[:, 0], needs[:, 3])),
            (at_risk / units).clamp(max=20) / 5,
            (5 * spreads[:, 0] / daily).clamp(max=3),
            (surprise * (period > 0)[:, None]).clamp(-3, 3) / 2,
            constant(np.log1p(model.penalties * view.daily / view.units) - 1.5),
            constant(4 * model.holding * view.daily / view.units),
            (4 * model.data.depot.holding * daily / units).clamp(max=4),
            *((self._detours(part) / units).clamp(max=6) - 1 for part in due),
            *(4 * part.double().mean(dim=1, keepdim=True) - 2 for part in due),
            *((((capacity - stock) * part).sum(dim=1, keepdim=True) / room).clamp(max=3) * 2 - 2 for part in due),
            (daily.sum() / room).clamp(max=3),
            *(left <= periods for periods in range(1, 5)),
            left.clamp(max=10) / 10,
        ]
        return torch.stack([part.float().expand_as(stock) for part in parts], dim=2)

    def _detours(self, due: Tensor) -> Tensor:
        near = constant(self.view.near)
        distance = constant(self.view.model.distance)
        own = torch.arange(1, len(near) + 1)
        is_stop = nn.functional.pad(due, (1, 0), value=True)[:, near]
        rank = is_stop.cumsum(dim=2) * is_stop
        nearest = (near * (rank == 1)).sum(dim=2)
        has_two = (rank == 2).any(dim=2)
        is_remote = distance[0][nearest] > 4 * distance[own, nearest]
        first = nearest * (has_two | is_remote)
        second = torch.where(has_two, (near * (rank == 2)).sum(dim=2), nearest)
        return distance[own, first] + distance[own, second] - distance[first, second]


def _fill(gains: Tensor, loads: Tensor, room: Tensor) -> Tensor:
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
