"""Each learner's way from observations to actions, as one torch module."""

import math

import torch
from torch import Tensor, nn

from stockgym.agents.export.features import Function, NotTraceableError, constant, in_torch
from stockgym.agents.rollout.learner import Greedy
from stockgym.agents.rollout.view import Listed
from stockgym.agents.sb3_learner import SB3Learner
from stockgym.agents.shaping import box_scale
from stockgym.family import family_of
from stockgym.models import Model
from stockgym.policy import Policy


class Actor(nn.Module):
    """Features, a network, and the best of the actions that the masks allow.

    `outputs` is how many of the network's outputs each choice is among: one choice of a whole action, one for each
    part of it, or none if the actions are continuous.
    """

    def __init__(
        self, model: Model, network: nn.Module, outputs: list[int], features: Function, masks: Function | None
    ) -> None:
        super().__init__()
        self.model = model
        self.network = network
        self.outputs = outputs
        self.features = features
        self.masks = masks

    def forward(self, observations: Tensor) -> Tensor:
        return self.choose(self.network(self.features(observations)), observations)

    def choose(self, scores: Tensor, observations: Tensor) -> Tensor:
        if not self.outputs:
            middle, half_range = box_scale(self.model)
            return constant(middle) + constant(half_range) * scores.clamp(-1, 1)
        sizes = self.model.choices.ravel().tolist()
        is_joint = len(self.outputs) < len(sizes)
        if self.masks:
            allowed = self.masks(observations)
            scores = scores.masked_fill(~(_joint(allowed, sizes) if is_joint else allowed), -math.inf)
        chosen = torch.stack([part.argmax(dim=1) for part in torch.split(scores, self.outputs, 1)], dim=1)
        if is_joint:
            strides = [math.prod(sizes[part + 1 :]) for part in range(len(sizes))]
            chosen = chosen // constant(strides) % constant(sizes)
        return chosen if self.model.choices.ndim else chosen[:, 0]


def _joint(masks: Tensor, sizes: list[int]) -> Tensor:
    """As `Model.joint_masks`."""
    joint, *others = torch.split(masks, sizes, 1)
    for part in others:
        joint = (joint[:, :, None] & part[:, None]).flatten(1)
    return joint


class RecurrentActor(nn.Module):
    """With an LSTM before the network. `memory[row]` is its output, and then its cell."""

    def __init__(self, actor: Actor, lstm: nn.LSTM) -> None:
        super().__init__()
        self.actor = actor
        self.cell = nn.utils.skip_init(nn.LSTMCell, lstm.input_size, lstm.hidden_size)  # type: ignore[no-untyped-call]
        self.cell.load_state_dict({name.removesuffix("_l0"): own for name, own in lstm.state_dict().items()})

    def blank_memory(self, count: int) -> Tensor:
        return torch.zeros(count, 2, self.cell.hidden_size)

    def forward(self, observations: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        output, cell = self.cell(self.actor.features(observations), (memory[:, 0], memory[:, 1]))
        return self.actor.choose(self.actor.network(output), observations), torch.stack([output, cell], dim=1)


def actor_of(policy: Policy, features: Function | None, masks: Function | None) -> nn.Module:
    """The module that acts as `policy` does. `features` and `masks` take the place of the built-in ones."""
    if isinstance(policy, SB3Learner):
        model = policy.model
        masks = (masks or in_torch(model, "masks")) if policy.uses_masks else None
        actor = Actor(model, policy.network(), policy.envs.outputs, features or in_torch(model, "features"), masks)
        lstm = getattr(policy.algorithm.policy, "lstm_actor", None)
        if lstm is not None:
            return RecurrentActor(actor, lstm)
        return family_of(model).traced_whole_periods(actor)
    if not isinstance(policy, Greedy):
        raise NotTraceableError("it is not a network")
    view = policy.view
    traced = family_of(view.model).traced_rollout(view, policy.actor)
    if traced is not None:
        return traced
    if not isinstance(view, Listed):
        raise NotTraceableError("its decisions are a knapsack solver's, which is not a network")
    features = features or in_torch(view.model, "features")
    return Actor(view.model, policy.actor, [view.outputs], features, masks or in_torch(view.model, "masks"))
