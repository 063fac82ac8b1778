"""Policies in which each customer orders on its own, and the vehicle is shared out if the orders do not fit."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from stockgym.arrays import Array, Floats, Observations
from stockgym.models.routing import Routing, Seen
from stockgym.policy import Policy

Priority = Literal["bof", "lsf", "eqd"]


def share_of(capacity: Floats, fraction: float) -> Floats:
    """Rounded half up, as the decimal numbers would be."""
    return np.asarray(np.floor(np.round(fraction * capacity, 6) + 0.5))


class OrderPolicy(Policy):
    """Each order is cut to the customer's room, and then the vehicle is shared out."""

    deterministic = True

    def __init__(self, model: Routing, orders: Callable[[Seen], Floats], priority: Priority, observation: str) -> None:
        self.model, self.orders, self.priority = model.showing(observation), orders, priority
        self.observation, self.observation_space = observation, self.model.observation_space

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        model, seen = self.model, self.model.read(observations)
        orders = np.minimum(self.orders(seen), model.capacity - seen.stock).clip(min=0)
        most = np.minimum(model.vehicle, seen.depot)[:, None]
        most = np.floor(most) if model.whole_units else most
        if self.priority == "eqd":
            return model.actions_for(seen.stock, _cut_equally(orders, most)), None
        rank = -orders if self.priority == "bof" else np.broadcast_to(model.capacity, orders.shape)
        queue = np.argsort(rank, axis=1, kind="stable")
        asked = np.take_along_axis(orders, queue, axis=1)
        np.put_along_axis(orders, queue, (most - (asked.cumsum(axis=1) - asked)).clip(0, asked), axis=1)
        return model.actions_for(seen.stock, orders), None


def _cut_equally(orders: Floats, most: Floats) -> Floats:
    """The fewest whole units off every order that make the total fit."""
    largest = -np.sort(-orders, axis=1)
    cut = ((largest.cumsum(axis=1) - most) / np.arange(1, orders.shape[1] + 1)).max(axis=1, keepdims=True)
    return np.asarray((orders - np.ceil(cut).clip(min=0)).clip(min=0))
