"""Policies in which each customer orders on its own, and the vehicle is shared out if the orders do not fit."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from stockgym.arrays import Array, Floats, Observations
from stockgym.models.routing import Routing, Seen
from stockgym.policy import Policy

Priority = Literal["bof", "lsf", "eqd"]
"""Big orders first, least storage first, or an equal quantity off every order."""


def share_of(capacity: Floats, fraction: float) -> Floats:
    """A fraction of each capacity, rounded half up as the decimal numbers would be."""
    return np.asarray(np.floor(np.round(fraction * capacity, 6) + 0.5))


class OrderPolicy(Policy):
    """Cuts each order to the customer's room, and then shares out the vehicle.

    Args:
        model: The scenario.
        orders: Gives what is asked for, by [row, customer] or by [customer].
        priority: Who is served if the orders do not fit.
        observation: What `orders` must be shown.
    """

    deterministic = True

    def __init__(self, model: Routing, orders: Callable[[Seen], Floats], priority: Priority, observation: str) -> None:
        self.model = model.showing(observation)
        self.orders = orders
        self.priority = priority
        self.observation = observation
        self.observation_space = self.model.observation_space

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        model = self.model
        seen = model.read(observations)
        orders = np.minimum(self.orders(seen), model.capacity - seen.stock).clip(min=0)
        room = np.minimum(model.vehicle, seen.depot)[:, None]
        if model.whole_units:
            room = np.floor(room)

        if self.priority == "eqd":
            loads = _cut_equally(orders, room)
        elif self.priority == "bof":
            loads = _serve_in_turn(orders, room, rank=-orders)
        else:
            loads = _serve_in_turn(orders, room, rank=np.broadcast_to(model.capacity, orders.shape))
        return model.actions_for(seen.stock, loads), None


def _serve_in_turn(orders: Floats, room: Floats, rank: Floats) -> Floats:
    """The loads if orders are filled from the lowest rank up, until the room is used."""
    queue = np.argsort(rank, axis=1, kind="stable")
    asked = np.take_along_axis(orders, queue, axis=1)
    asked_earlier = asked.cumsum(axis=1) - asked
    loads = np.empty(orders.shape)
    np.put_along_axis(loads, queue, (room - asked_earlier).clip(0, asked), axis=1)
    return loads


def _cut_equally(orders: Floats, room: Floats) -> Floats:
    """The loads after taking the fewest whole units off every order that make the total fit."""
    largest_first = -np.sort(-orders, axis=1)
    # The k largest orders must fit on their own, for every k.
    excess = largest_first.cumsum(axis=1) - room
    cut = (excess / np.arange(1, orders.shape[1] + 1)).max(axis=1, keepdims=True)
    whole_cut = np.ceil(cut).clip(min=0)
    return np.asarray((orders - whole_cut).clip(min=0))
