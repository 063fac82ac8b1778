"""The sequential form of direct deliveries, in torch."""

import torch
from torch import Tensor, nn

from stockgym.agents.export.features import NotTraceableError, constant
from stockgym.models.direct_turns import Turns

MAX_TURNS = 200
"""A program holds a copy of the network's steps for each customer."""


class DayActor(nn.Module):
    """`WholeDays` in torch: it asks an actor for the sequential form once for each customer."""

    def __init__(self, turns: Turns, actor: nn.Module) -> None:
        super().__init__()
        if turns.days.size > MAX_TURNS:
            raise NotTraceableError(f"it asks its network for each customer in turn, and the limit is {MAX_TURNS}")
        self.turns = turns
        self.actor = actor

    def forward(self, observations: Tensor) -> Tensor:
        """`[row, customer]`: the day's deliveries, from the stocks."""
        days = self.turns.days
        stock = observations
        vehicles = torch.full_like(stock[:, :1], days.vehicles * days.copies)
        deliveries = []
        for turn in range(days.size):
            seen = torch.cat([torch.full_like(vehicles, turn), vehicles, stock], dim=1)
            units = torch.minimum(self.actor(seen)[:, None], largest_delivery(self.turns, seen))
            trips = (units + days.vehicle_capacity - 1) // days.vehicle_capacity
            stock = stock + units * (torch.arange(days.size) == turn)
            vehicles = vehicles - trips
            deliveries.append(units)
        return torch.cat(deliveries, dim=1)


def largest_delivery(model: Turns, observations: Tensor) -> Tensor:
    """`[row, 1]`: the most that the customer whose turn it is has room for, and that the vehicles left can carry."""
    turn = observations[:, :1].long()
    vehicles = observations[:, 1:2].long()
    stock = observations.gather(1, 2 + turn).long()
    room = constant(model.days.choices - 1)[turn] - stock
    return torch.minimum(room, vehicles * model.days.vehicle_capacity)
