"""The sequential form of direct deliveries. It is learnt in steps, and solved and scored in whole days."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from stockgym.arrays import Floats, Observations
from stockgym.families.base import Family
from stockgym.families.direct import MOST_LISTED
from stockgym.family import family_of
from stockgym.models import Model
from stockgym.models.charts import Chart
from stockgym.models.direct_turns import STOCK, TURN, VEHICLES, Turns, WholeDays
from stockgym.policy import Policy
from stockgym.simulation import Period

if TYPE_CHECKING:
    from torch import Tensor, nn

FEW_VEHICLES = 4
"""Below this many, a network sees exactly how many are left."""


class TurnsFamily(Family):
    """A day as one step for each customer."""

    model: Turns
    masks_class = Turns

    @cached_property
    def _days(self) -> Family:
        return family_of(self.model.days)

    def features(self, observations: Observations) -> Observations:
        """Whose turn it is, the vehicles left and the deliveries that fit, and then the features of the stocks."""
        model = self.model
        turn = observations[:, :1]
        vehicles = observations[:, 1:2]
        parts = [
            turn == np.arange(model.days.size),
            vehicles / model.observation_space.high[1],
            vehicles <= np.arange(FEW_VEHICLES),
            model.masks(observations),
        ]
        own = 2 * np.hstack(parts, dtype=np.float32) - 1
        return np.hstack([own, self._days.features(observations[:, 2:])])

    def features_in_torch(self, observations: Tensor) -> Tensor:
        import torch

        from stockgym.agents.export.features import centred, in_torch

        model = self.model
        turn = observations[:, :1]
        vehicles = observations[:, 1:2]
        parts = [
            turn == torch.arange(model.days.size),
            vehicles / float(model.observation_space.high[1]),
            vehicles <= torch.arange(FEW_VEHICLES),
            in_torch(model, "masks")(observations),
        ]
        of_stocks = in_torch(model.days, "features")(observations[:, 2:])
        return torch.cat([centred(parts), of_stocks], dim=1)

    def masks_in_torch(self, observations: Tensor) -> Tensor:
        import torch

        from stockgym.agents.export.turns import largest_delivery

        return torch.arange(int(self.model.choices)) <= largest_delivery(self.model, observations)

    def whole_periods(self) -> Model:
        return self.model.days

    def deciding_whole_periods(self, policy: Policy) -> Policy:
        return WholeDays(self.model, policy)

    def traced_whole_periods(self, actor: nn.Module) -> nn.Module:
        from stockgym.agents.export.turns import DayActor

        return DayActor(self.model, actor)

    def first_steps(self, state: Floats) -> Floats:
        return self.model.morning(self.model.days.stocks(state))

    def completed_period(self, earlier: list[Period], step: Period) -> Period | None:
        """`earlier` holds the day's first step, with the day's rewards so far."""
        size = self.model.days.size
        day, turn = divmod(step.number, size)
        if not turn:
            earlier[:] = [step]
        elif earlier:
            earlier[0] = earlier[0]._replace(rewards=earlier[0].rewards + step.rewards)
        if not earlier or turn + 1 < size:
            return None
        opening, deliveries, closing = self.model.whole_day(earlier[0].state, step.after)
        return Period(number=day, state=opening, actions=deliveries, rewards=earlier[0].rewards, after=closing)

    def describe(self, state: Floats) -> tuple[str, Sequence[Chart]]:
        days = self.model.days
        stock, delivered = state[STOCK:].reshape(2, -1)
        day = days.holding(stock[None])[0]
        day[-days.size :] = delivered
        stocks = stock.astype(int).tolist() if days.size <= MOST_LISTED else f"{stock.sum():,.0f}"
        text = f"customer {state[TURN] + 1:.0f}'s turn, {state[VEHICLES]:.0f} vehicles left, stocks {stocks}"
        return text, self._days.describe(day)[1]
