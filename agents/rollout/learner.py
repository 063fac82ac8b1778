"""Policy iteration by rollouts with common random numbers.

Demand does not depend on what is ordered, so actions can be tried on the same demands, and luck cancels in their
difference. In each round the agent walks through some episodes. In the states that it meets, it tries its own choice
beside the closest calls, each for a few periods, and lets a critic value what follows. The actor is then fitted to the
differences, most closely where they are small. It meets nothing of a model but the simulator and its features.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from stockgym.agents.networks import Weights, one_thread, seeded
from stockgym.agents.rollout.options import RolloutOptions
from stockgym.agents.rollout.strata import Stratified
from stockgym.agents.rollout.view import Listed, View
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.family import family_of
from stockgym.learner import Learner, check_arrays
from stockgym.models import Model
from stockgym.policy import Policy


class Lesson(NamedTuple):
    """A batch of states of one model, and if it has a horizon, of one period."""

    view: View
    observations: Observations
    rivals: Ints
    returns: Tensor
    """[rival, row]"""


class Network(nn.Module):
    """Hidden layers beside a linear one, which carries trends beyond the inputs seen. It starts at 0."""

    def __init__(self, inputs: int, outputs: int, width: int, depth: int) -> None:
        super().__init__()
        layers = [layer for size in [inputs] + [width] * (depth - 1) for layer in (nn.Linear(size, width), nn.SiLU())]
        self.hidden, self.last = nn.Sequential(*layers), nn.Linear(width, outputs)
        self.linear = nn.Linear(inputs, outputs, bias=False)
        for weights in (*self.last.parameters(), self.linear.weight):
            nn.init.zeros_(weights)

    def forward(self, features: Tensor) -> Tensor:
        outputs: Tensor = self.last(self.hidden(features)) + self.linear(features)
        return outputs


class Greedy(Policy):
    """An actor's best choices."""

    deterministic = True

    def __init__(self, view: View, actor: nn.Module) -> None:
        self.view, self.actor = view, actor
        self.observation, self.observation_space = view.model.observation, view.model.observation_space

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        with torch.no_grad(), one_thread():
            return self.view.actions(observations, self.view.choose(self.actor, observations)), None


class RolloutLearner(Greedy, Learner):
    def __init__(self, model: Model, options: RolloutOptions, seed: int) -> None:
        self.options, self.seed, self.taken = options, seed, 0
        view = family_of(model).rollout_view()(model)
        with seeded(np.random.SeedSequence(seed)):
            actor, self.critic = (
                Network(view.inputs, size, options.width, options.depth) for size in (view.outputs, 1)
            )
        super().__init__(view, actor)
        both = dict(nn.ModuleDict({"actor": actor, "critic": self.critic}).named_parameters())
        self.adam = torch.optim.Adam(both.values(), betas=(0.9, 0.99), fused=True)
        self.weights = Weights(both, [self.adam])

    @property
    def steps(self) -> int:
        return self.taken

    def train_stage(self) -> dict[str, float]:
        """One round."""
        options = self.options
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.taken,)))
        lessons = []
        with torch.no_grad(), one_thread():
            for _ in range(options.walks):
                view = self.view.practice(options.variety, rng)
                for state in self._walk(view, rng):
                    observations = view.model.observations_of(state)
                    rivals = view.rivals(self.actor, observations, options.rivals, rng)
                    lessons.append(Lesson(view, observations, rivals, self._roll_out(view, state, rivals, rng)))

        self.adam.param_groups[0]["lr"] = options.learning_rate * max(1 - self.taken / options.steps, 0) ** 2
        losses = []
        with one_thread():
            for _ in range(options.epochs):
                for place in rng.permutation(len(lessons)):
                    loss = self._losses(lessons[place])
                    self.adam.zero_grad()
                    loss.sum().backward()  # type: ignore[no-untyped-call]
                    self.adam.step()
                    losses.append(loss.tolist())
        self.taken += options.rollout
        return dict(zip(("train/actor_loss", "train/critic_loss"), np.mean(losses, axis=0).tolist(), strict=True))

    def _walk(self, view: View, rng: np.random.Generator) -> Floats:
        """[batch, row]: states that the policy meets, when it sometimes takes a rival's choice."""
        model, options, rows = view.model, self.options, np.arange(self.options.batch_size)
        states = [model.begin(len(rows), rng)]
        for _ in range((model.horizon or options.episode_steps) - 1):
            observations = model.observations_of(states[-1])
            taken = rng.integers(1, options.rivals, len(rows)) * (rng.random(len(rows)) < options.exploration)
            actions = view.actions(
                observations, view.rivals(self.actor, observations, options.rivals, rng)[taken, rows]
            )
            states.append(model.step(states[-1], actions, model.draw(states[-1], actions, rng))[0])
        met = np.array(states)
        if not model.horizon:
            met = rng.permutation(np.concatenate(met)).reshape(met.shape)
        return met[np.resize(rng.permutation(len(met)), options.batches)]

    def _roll_out(self, view: View, state: Floats, rivals: Ints, rng: np.random.Generator) -> Tensor:
        """[rival, row]: the mean return, beyond the book value, of taking a choice and then following the policy."""
        model, samples, count = view.model, self.options.samples, len(rivals)
        family = family_of(model)
        left = int(model.periods_left(state)[0]) if model.horizon else self.options.periods + 1
        state = family.resample_hidden_state(
            state.repeat(samples, axis=0), Stratified(int(rng.integers(2**63)), samples)
        )
        state = np.tile(state, (count, 1))
        observations, choices = model.observations_of(state), np.concatenate(rivals.repeat(samples, axis=1))
        returns, weight = -view.book_value(observations), 1.0
        for period in range(min(self.options.periods, left)):
            actions = view.actions(observations, view.choose(self.actor, observations) if period else choices)
            luck = Stratified(int(rng.integers(2**63)), samples)  # the same for every rival
            parts = zip(np.split(state, count), np.split(actions, count), strict=True)
            shocks = np.concatenate([model.draw(*part, luck.rewind()) for part in parts])
            state, rewards = model.step(state, actions, shocks)
            observations = model.observations_of(state)
            returns += weight * (rewards - family.reward_baseline(observations))
            weight *= model.discount
        if self.options.periods < left:
            returns += weight * (view.book_value(observations) + view.value(self.critic, observations).numpy())
        means = returns.reshape(count, -1, samples).mean(axis=2)
        return torch.from_numpy(means - means[0].mean()).float()

    def _losses(self, lesson: Lesson) -> Tensor:
        """The actor's and the critic's, each against the size of what it predicts."""
        view, observations, rivals, returns = lesson
        worth = view.worth(self.actor, observations, rivals)
        expected, found = worth[1:] - worth[0], returns[1:] - returns[0]
        # Weights that depended on a row's own returns would bias the fit, so they go by what was expected.
        usual = found.abs().mean() + 1e-30
        errors = (expected - found) / (expected.detach().abs() + self.options.closeness * usual)
        value = view.value(self.critic, observations)
        spread = (returns[0] - returns[0].median()).abs().median() + self.options.closeness * usual
        weights = 1 / (spread + (value - value.median()).abs().detach() / 2) ** 2
        misses = value - returns[0]
        misses = misses - misses @ weights / weights.sum()
        return torch.stack([errors.square().mean(), (weights * misses.square()).mean()])

    def serves(self, model: Model) -> bool:
        return not isinstance(self.view, Listed) and family_of(model).rollout_view() is type(self.view)

    def serving(self, model: Model) -> Policy:
        is_other = self.serves(model) and model is not self.view.model
        return Greedy(type(self.view)(model), self.actor) if is_other else self

    def checkpoint(self) -> dict[str, Array]:
        return {"steps": np.array(self.taken)} | self.weights.arrays()

    def restore(self, arrays: Mapping[str, Array]) -> None:
        check_arrays(arrays, self.checkpoint())
        self.weights.load(arrays)
        self.taken = int(arrays["steps"])
