"""The named policies for models with tours: ours, and the rules of Roldán, Basagoiti and Coelho 2016, Table 1."""

from abc import abstractmethod
from functools import partial
from statistics import NormalDist
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from stockgym.agents.routing.lookahead import Lookahead, LookaheadOptions
from stockgym.agents.routing.orders import OrderPolicy, Priority, share_of
from stockgym.agents.rule import SECONDS, Rule
from stockgym.arrays import Floats
from stockgym.clock import counting_work, real_time
from stockgym.errors import InputError, TooLargeError
from stockgym.exact import solve
from stockgym.models import Model
from stockgym.models.routing import Routing, Seen, routing
from stockgym.models.tours import tours
from stockgym.policy import Policy


class _Ordering(Rule):
    """A rule in which each customer orders on its own."""

    sees: ClassVar[str] = "stocks"

    priority: Priority = "lsf"
    """If the orders do not fit: bof serves the biggest first, lsf the least capacity, and eqd cuts all equally."""

    @abstractmethod
    def orders(self, model: Routing, seen: Seen) -> Floats:
        """[row, customer] or [customer]: what is asked for, before it is cut to the room that there is."""

    def policy(self, model: Model) -> Policy:
        problem = routing(model, "this rule")
        return OrderPolicy(problem, partial(self.orders, problem), self.priority, self.sees)


class Fixed(_Ordering):
    """With tours: every customer gets a fraction of its capacity, every period."""

    fraction: float = Field(default=0.5, ge=0, le=1)

    def orders(self, model: Routing, seen: Seen) -> Floats:
        return share_of(model.capacity, self.fraction)


class OrderUpTo(_Ordering):
    """With tours: every customer is filled, every period."""

    def orders(self, model: Routing, seen: Seen) -> Floats:
        return model.capacity


class Reorder(_Ordering):
    """With tours: a customer is filled once its stock is below a point."""

    point: Literal["fraction", "mean", "safety"] = "fraction"
    """A fraction of the capacity, the mean of past demand, or that plus a safety stock."""
    fraction: float = Field(default=0.5, ge=0, le=1)
    service: float = Field(default=0.95, gt=0, lt=1)
    """For safety: the chance that the point covers a period's demand, if that were normal."""

    def policy(self, model: Model) -> Policy:
        for option, point in (("fraction", "fraction"), ("service", "safety")):
            if option in self.model_fields_set and self.point != point:
                raise InputError(f"{option} applies only with point={point}")
        if self.point != "fraction" and routing(model, "this rule").past is None:
            raise InputError(f"point={self.point} needs past demand, which only the tours scenario has")
        return super().policy(model)

    def orders(self, model: Routing, seen: Seen) -> Floats:
        return np.asarray(model.capacity * (seen.stock < self._reorder_point(model)))

    def _reorder_point(self, model: Routing) -> Floats:
        if self.point == "fraction":
            return share_of(model.capacity, self.fraction)
        assert model.past is not None
        safety_factor = NormalDist().inv_cdf(self.service) if self.point == "safety" else 0
        return np.asarray(model.past.mean(axis=0) + safety_factor * model.past.std(axis=0, ddof=1))


class ForesightDemand(_Ordering):
    """With tours: every customer gets today's demand. It sees the future."""

    sees: ClassVar[str] = "foresight"

    def orders(self, model: Routing, seen: Seen) -> Floats:
        return seen.foresight


class ForesightReorder(ForesightDemand):
    """With tours: a customer is filled if its stock is below today's demand. It sees the future."""

    def orders(self, model: Routing, seen: Seen) -> Floats:
        return np.asarray(model.capacity * (seen.stock < seen.foresight))


class LookaheadRule(Rule, LookaheadOptions):
    """For tours: forecasts demand, and plans the coming days' visits, loads and tours together."""

    def policy(self, model: Model) -> Policy:
        return Lookahead(tours(model, "lookahead"), self)


class TwoStage(Rule):
    """For transship: the tours and loads that are best in the paper's two-stage problem."""

    seconds: float = Field(default=SECONDS, ge=0)
    """If it is given, real time. The default is counted in work, so that the plan is the same on a busy machine."""

    def policy(self, model: Model) -> Policy:
        with real_time() if "seconds" in self.model_fields_set else counting_work():
            best = solve(model, "extensive", seconds=self.seconds)
        if best.plan is None:
            raise TooLargeError(f"the solver stopped at {best.stopped} before it had a plan; give more seconds")
        return best.policy
