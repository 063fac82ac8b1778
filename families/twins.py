"""The built-in models' `features` and `masks` in torch, since an export can trace neither NumPy nor Numba.

Each computes in the precision of its original, so that a network gets the very same inputs. A family that is not
here can give its own by overriding `in_torch`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from stockgym.agents.export.features import Function, NotTraceableError, constant, in_torch
from stockgym.families.base import Family
from stockgym.families.counts import CountsFamily
from stockgym.families.demand import MarkovDemandFamily
from stockgym.families.direct import STEPS, DirectFamily
from stockgym.families.direct_turns import FEW_VEHICLES, TurnsFamily
from stockgym.families.encoding import NEAR_ZERO, Encoding
from stockgym.families.lost_sales import LostSalesFamily
from stockgym.families.pomdp import PomdpFamily
from stockgym.families.routing import RoutingFamily
from stockgym.families.two_item import TwoItemFamily
from stockgym.models import Model
from stockgym.models.censored import Censored
from stockgym.models.counts import Counts
from stockgym.models.direct import DirectDelivery
from stockgym.models.direct_turns import Turns
from stockgym.models.lost_sales import LostSales
from stockgym.models.pomdp import Pomdp
from stockgym.models.routing import Routing
from stockgym.models.substitution import Substitution
from stockgym.models.tabular import Tabular
from stockgym.models.two_item import TwoItem

MAX_TURNS = 200
"""A program holds a copy of the network's steps for each customer of the sequential form."""


def twin_of(function: Callable[..., Any], model: Model) -> Function | None:
    """A bound `features` or `masks` in torch. None if it is not one of ours."""
    twin = TWINS.get(getattr(function, "__func__", function))
    return None if twin is None else partial(twin, model)


def _encoded(model: Model, seen: Tensor) -> Tensor:
    encoding = Encoding(model.observation_space)
    values = seen.double()
    linear = (values - constant(encoding.middle)) / constant(encoding.half_range)
    scaled = torch.where(constant(encoding.is_squashed), torch.asinh(values / NEAR_ZERO), linear)
    risen = values[:, constant(encoding.ramp_columns)] - constant(encoding.ramp_starts)
    ramps = (risen / constant(encoding.ramp_lengths)).clamp(0, 1)
    return torch.cat([scaled, 2 * ramps - 1], dim=1).float()


def _centred(parts: list[Tensor]) -> Tensor:
    """Side by side, and moved from [0, 1] to [-1, 1]."""
    return 2 * torch.cat([part.float() for part in parts], dim=1) - 1


def _with_time(model: Tabular, parts: list[Tensor], seen: Tensor) -> Tensor:
    if model.horizon:
        left = seen[:, -1:].double()
        parts = [*parts, (model.horizon - left) / model.horizon, left <= torch.arange(1, 5)]
    return _centred(parts)


def _belief(model: Tabular, seen: Tensor, first: int, size: int) -> Tensor:
    """From the column `first` on. A raw observation has one value there, which is taken at face value."""
    if model.observation == "raw":
        return (seen[:, first, None] == torch.arange(size)).double()
    return seen[:, first : first + size].double()


def _markov_demand(model: Censored | Substitution, seen: Tensor) -> Tensor:
    levels = model.choices.ravel().tolist()
    parts = [seen[:, item, None] <= torch.arange(top - 1) for item, top in enumerate(levels)]
    parts.append(_belief(model, seen, len(levels), model.demands) @ constant(model.running_sums[0]))
    if model.observation == "raw":
        parts.append(seen / constant(model.observation_space.high))
    return _with_time(model, parts, seen)


def _counts(model: Counts, seen: Tensor) -> Tensor:
    size = model.capacity + 1
    is_raw = model.observation == "raw"
    parts = [_belief(model, seen, 0 if is_raw else 1, size).cumsum(dim=1)]
    if is_raw:
        parts.append(seen[:, 1:2] <= torch.arange(size))
    return _with_time(model, parts, seen)


def _two_item(model: TwoItem, seen: Tensor) -> Tensor:
    return _with_time(model, [_levels_from_stock(model, seen)], seen)


def _pomdp(model: Pomdp, seen: Tensor) -> Tensor:
    actions, states, signals = model.arrays()[2].shape
    parts = [seen[:, :states]]
    if model.observation == "raw":
        parts = [seen[:, :1] == torch.arange(signals + 1), seen[:, 1:2] == torch.arange(actions + 1)]
    return _with_time(model, parts, seen)


def _lost_sales(model: LostSales, seen: Tensor) -> Tensor:
    periods = torch.arange(1, model.lead_time + 1).double()
    ahead = (seen.cumsum(dim=1) - model.mean_demand * periods) / (model.demand_deviation * periods.sqrt())
    each = (seen - model.mean_demand).double() / model.demand_deviation
    return torch.cat([ahead, each], dim=1).float()


def _direct(model: DirectDelivery, seen: Tensor) -> Tensor:
    capacity = (model.choices - 1).clip(min=1)
    steps = min(int(capacity.max()), STEPS)
    filled = seen[:, : model.size, None].double() * steps / constant(capacity)[:, None] - torch.arange(steps)
    return (2 * torch.cat([filled.clamp(0, 1).flatten(1), seen[:, model.size :]], dim=1) - 1).float()


def _turns(model: Turns, seen: Tensor) -> Tensor:
    vehicles = seen[:, 1:2]
    parts = [
        seen[:, :1] == torch.arange(model.days.size),
        vehicles / float(model.observation_space.high[1]),
        vehicles <= torch.arange(FEW_VEHICLES),
        _uncut_deliveries(model, seen),
    ]
    return torch.cat([_centred(parts), in_torch(model.days, "features")(seen[:, 2:])], dim=1)


def _routing(model: Routing, seen: Tensor) -> Tensor:
    seen = seen.double()
    stock = seen[:, 1 : 1 + model.size]
    demands = seen[:, 1 + model.size : -1]
    left = seen[:, -1:]
    period = (model.horizon - left[:, 0].long()).clamp(max=model.horizon - 1)
    usual = constant(model.usual_demand)[period]
    full = constant(model.capacity).clamp(min=1)
    parts = [
        stock / full,
        (stock / usual.clamp(min=1e-9) - 0.5).clamp(0, 1),
        usual / full,
        (demands / full.repeat(demands.shape[1] // model.size)).clamp(max=2),
        (seen[:, :1] / max(model.vehicle, 1)).clamp(max=1),
        left / model.horizon,
        (left <= torch.arange(1, 4)).double(),
    ]
    return (2 * torch.cat(parts, dim=1) - 1).float()


def _all_actions(model: Model, seen: Tensor) -> Tensor:
    return torch.ones(seen.shape[0], int(model.choices.sum()), dtype=torch.bool)


def _levels_from_stock(model: Tabular, seen: Tensor) -> Tensor:
    levels = model.choices.ravel().tolist()
    return torch.cat([seen[:, item, None] <= torch.arange(top) for item, top in enumerate(levels)], dim=1)


def _uncut_orders(model: LostSales, seen: Tensor) -> Tensor:
    return seen.sum(dim=1, keepdim=True) <= model.position_cap - torch.arange(int(model.choices))


def _uncut_deliveries(model: Turns, seen: Tensor) -> Tensor:
    return torch.arange(int(model.choices)) <= largest_delivery(model, seen)


def largest_delivery(model: Turns, seen: Tensor) -> Tensor:
    """[row, 1]: to the customer whose turn it is."""
    turn = seen[:, :1].long()
    room = constant(model.days.choices - 1)[turn] - seen.gather(1, 2 + turn).long()
    return torch.minimum(room, seen[:, 1:2].long() * model.days.vehicle_capacity)


class DayActor(nn.Module):
    """As `WholeDays`: an actor for the sequential form, asked once for each customer."""

    def __init__(self, turns: Turns, actor: nn.Module) -> None:
        super().__init__()
        if turns.days.size > MAX_TURNS:
            raise NotTraceableError(f"it asks its network for each customer in turn, and the limit is {MAX_TURNS}")
        self.turns = turns
        self.actor = actor

    def forward(self, observations: Tensor) -> Tensor:
        days = self.turns.days
        stock = observations
        vehicles = torch.full_like(stock[:, :1], days.vehicles * days.copies)
        deliveries = []
        for turn in range(days.size):
            seen = torch.cat([torch.full_like(vehicles, turn), vehicles, stock], dim=1)
            units = torch.minimum(self.actor(seen)[:, None], largest_delivery(self.turns, seen))
            stock = stock + units * (torch.arange(days.size) == turn)
            vehicles = vehicles - (units + days.vehicle_capacity - 1) // days.vehicle_capacity
            deliveries.append(units)
        return torch.cat(deliveries, dim=1)


TWINS: dict[Callable[..., Any], Callable[..., Tensor]] = {
    Family.features: _encoded,
    CountsFamily.features: _counts,
    DirectFamily.features: _direct,
    LostSalesFamily.features: _lost_sales,
    MarkovDemandFamily.features: _markov_demand,
    PomdpFamily.features: _pomdp,
    RoutingFamily.features: _routing,
    TurnsFamily.features: _turns,
    TwoItemFamily.features: _two_item,
    Censored.masks: _levels_from_stock,
    LostSales.masks: _uncut_orders,
    Model.masks: _all_actions,
    Substitution.masks: _levels_from_stock,
    Turns.masks: _uncut_deliveries,
    TwoItem.masks: _levels_from_stock,
}
"""By the method and not the class, so that a subclass's own method is never taken for its parent's."""
