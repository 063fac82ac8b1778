"""Each learner's way from observations to actions, as one torch module."""

import math

import torch
from torch import Tensor, nn

from stockgym.agents.export.features import Function, NotTraceableError, constant, in_torch
from stockgym.agents.gradient.learner import GradientLearner
from stockgym.agents.rollout.learner import GreedyPolicy
from stockgym.agents.rollout.view import ListedView
from stockgym.agents.sb3_learner import SB3Learner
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
        """The action for each row."""
        return self.choose(self.network(self.features(observations)), observations)

    def choose(self, scores: Tensor, observations: Tensor) -> Tensor:
        """The model's actions, from the network's `scores[row, output]`."""
        if not self.outputs:
            middle, half_range = family_of(self.model).action_range()
            return constant(middle) + constant(half_range) * scores.clamp(-1, 1)
        sizes = self.model.choices.ravel().tolist()
        is_joint = len(self.outputs) < len(sizes)
        if self.masks:
            allowed = self.masks(observations)
            if is_joint:
                allowed = _joint(allowed, sizes)
            scores = scores.masked_fill(~allowed, -math.inf)
        chosen = torch.stack([part.argmax(dim=1) for part in torch.split(scores, self.outputs, 1)], dim=1)
        if is_joint:
            strides = [math.prod(sizes[part + 1 :]) for part in range(len(sizes))]
            chosen = chosen // constant(strides) % constant(sizes)
        return chosen if self.model.choices.ndim else chosen[:, 0]


def _joint(masks: Tensor, sizes: list[int]) -> Tensor:
    """`Model.joint_masks` in torch."""
    joint, *others = torch.split(masks, sizes, 1)
    for part in others:
        joint = (joint[:, :, None] & part[:, None]).flatten(1)
    return joint


class RecurrentActor(nn.Module):
    """An actor with an LSTM before its network. `memory[row]` is the LSTM's output, and then its cell."""

    def __init__(self, actor: Actor, lstm: nn.LSTM) -> None:
        super().__init__()
        self.actor = actor
        self.cell = nn.utils.skip_init(nn.LSTMCell, lstm.input_size, lstm.hidden_size)  # type: ignore[no-untyped-call]
        self.cell.load_state_dict({name.removesuffix("_l0"): own for name, own in lstm.state_dict().items()})

    def blank_memory(self, count: int) -> Tensor:
        """`[count, 2, unit]`: the memory at the start of an episode."""
        return torch.zeros(count, 2, self.cell.hidden_size)

    def forward(self, observations: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """The action for each row, and the memory for the next period."""
        output, cell = self.cell(self.actor.features(observations), (memory[:, 0], memory[:, 1]))
        return self.actor.choose(self.actor.network(output), observations), torch.stack([output, cell], dim=1)


def actor_of(policy: Policy, features: Function | None, masks: Function | None) -> nn.Module:
    """The module that acts as `policy` does. `features` and `masks` take the place of the built-in ones."""
    if isinstance(policy, SB3Learner):
        return _sb3_actor(policy, features, masks)
    if isinstance(policy, GreedyPolicy):
        return _rollout_actor(policy, features, masks)
    if isinstance(policy, GradientLearner):
        return policy.actor
    raise NotTraceableError("it is not a network")


def _sb3_actor(policy: SB3Learner, features: Function | None, masks: Function | None) -> nn.Module:
    model = policy.model
    masks = (masks or in_torch(model, "masks")) if policy.uses_masks else None
    features = features or in_torch(model, "features")
    actor = Actor(model, policy.network(), outputs=policy.envs.outputs, features=features, masks=masks)
    lstm = getattr(policy.algorithm.policy, "lstm_actor", None)
    if lstm is not None:
        return RecurrentActor(actor, lstm)
    return family_of(model).traced_whole_periods(actor)


def _rollout_actor(policy: GreedyPolicy, features: Function | None, masks: Function | None) -> nn.Module:
    view = policy.view
    traced = family_of(view.model).traced_rollout(view, policy.actor)
    if traced is not None:
        return traced
    if not isinstance(view, ListedView):
        raise NotTraceableError("its decisions are a knapsack solver's, which is not a network")
    features = features or in_torch(view.model, "features")
    masks = masks or in_torch(view.model, "masks")
    return Actor(view.model, policy.actor, outputs=[view.outputs], features=features, masks=masks)
