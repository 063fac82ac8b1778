"""The `rollout` agent of stock that ages, in torch."""

from typing import TYPE_CHECKING

from torch import Tensor, nn

from stockgym.agents.export.features import constant, in_torch

if TYPE_CHECKING:
    from stockgym.agents.rollout.perishable import AgeingView


class AgeingActor(nn.Module):
    """`AgeingView.choose`, and then its `actions`."""

    def __init__(self, view: "AgeingView", actor: nn.Module) -> None:
        super().__init__()
        self.view = view
        self.actor = actor
        self.features = in_torch(view.model, "features")

    def forward(self, observations: Tensor) -> Tensor:
        """The action for each row."""
        outputs = self.actor(self.features(observations))
        scores = constant(self.view.prior).addmm(outputs, constant(self.view.basis))
        return constant(self.view.all_actions)[scores.argmax(dim=1)]
