"""The carrier's side of the bound in `decomposition`: in each period, it sells deliveries and pays for the tour."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from stockgym.exact.routing.customers import Prices, Response
from stockgym.models.tours import Tours


class Carrier(ABC):
    """Holds the prices of deliveries, and moves them towards those at which it sells what the customers buy."""

    @abstractmethod
    def offer(self, step: float) -> tuple[Prices, float]:
        """The prices, and a lower bound on all periods' tours less their takings, whatever is delivered.

        Args:
            step: The size of the coming step, as a share of a detour. It does not change what is returned.
        """

    @abstractmethod
    def adjust(self, response: Response, step: float, progress: float) -> None:
        """Move the prices, given the customers' response to the last offer and the share of the search that is done."""

    @abstractmethod
    def settle(self) -> None:
        """Take the prices that are likely to be best, once the search is over."""

    @abstractmethod
    def work(self) -> float:
        """The nominal seconds of an offer and an adjustment, on average."""

    @abstractmethod
    def for_one_path(self, seconds: float) -> Self:
        """A copy that goes on from these prices, in a search of about these seconds."""


def most_carried(model: Tours) -> int:
    """The most units that a tour can deliver."""
    return int(min(model.vehicle, model.capacity.sum()))


def usual_detour(model: Tours) -> float:
    """The scale of the price of a visit: a customer's mean distance to its three nearest nodes, or 1 if that is 0."""
    return float(np.sort(model.distance[1:], axis=1)[:, 1:4].mean()) or 1.0
