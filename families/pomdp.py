"""The `pomdp` scenario."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.families.base import Presets
from stockgym.families.tabular import TabularFamily
from stockgym.models.charts import Bars
from stockgym.models.pomdp import ACTION, BELIEF, SIGNAL, Pomdp

if TYPE_CHECKING:
    from torch import Tensor


class PomdpFamily(TabularFamily):
    """A plain POMDP, from arrays or from a `.pomdp` file."""

    model: Pomdp
    presets: ClassVar[Presets] = {"ppo": {"gae_lambda": 0.8}}

    def features(self, observations: Observations) -> Observations:
        """The belief; or from a raw observation, one-hot codes of the last signal and action."""
        _, _, emission = self.model.arrays()[:3]
        actions, states, signals = emission.shape
        parts: list[Array] = [observations[:, :states]]
        if self.model.observation == "raw":
            parts = [observations[:, :1] == np.arange(signals + 1), observations[:, 1:2] == np.arange(actions + 1)]
        return self.model.with_time(parts, observations)

    def features_in_torch(self, observations: Tensor) -> Tensor:
        import torch

        _, _, emission = self.model.arrays()[:3]
        actions, states, signals = emission.shape
        parts = [observations[:, :states]]
        if self.model.observation == "raw":
            last_signal = observations[:, :1] == torch.arange(signals + 1)
            last_action = observations[:, 1:2] == torch.arange(actions + 1)
            parts = [last_signal, last_action]
        return self.with_time_in_torch(parts, observations)

    def describe(self, state: Floats) -> tuple[str, list[Bars]]:
        belief = state[BELIEF:]
        last = f"last action {state[ACTION] - 1:.0f}, signal {state[SIGNAL] - 1:.0f}, " if state[ACTION] else ""
        labels = [str(index) for index in range(len(belief))]
        chart = Bars("belief about the state", labels=labels, heights=belief, top=1)
        return f"{last}likeliest state {belief.argmax()} ({belief.max():.0%})", [chart]

    def coordinates(self, state: Floats, actions: Ints) -> dict[str, Array]:
        return {"likeliest state": state[:, BELIEF:].argmax(axis=1), "action": actions}
