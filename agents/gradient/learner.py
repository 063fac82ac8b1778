"""Policy optimisation by differentiating through the simulator: HDPO (Alvo, Russo and Kanoria, 2023).

Demand does not depend on the policy. So once it is drawn, an episode's cost is a function of the network's weights
theta, and its gradient is exact, with none of the noise of trying actions at random. An update follows

    sum over decisions t < periods of  d a_t / d theta * d/d a_t [ sum over k >= t of gamma^(k - t) cost_k ],

where k runs `settling` periods further, and later decisions respond as the policy does. The episodes go on from one
update to the next, so the states are those of the long run. With a discount, each starts again with a chance of
1 - gamma a period, which weighs states as the discounted value does. With a horizon, an update is a whole episode.

Training is on the relaxation of `relaxation.py`. The policy that is scored rounds, and acts in the real environment.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from stockgym.agents.gradient.options import GradientOptions
from stockgym.agents.gradient.relaxation import Relaxation
from stockgym.agents.networks import Weights, one_thread, seeded
from stockgym.arrays import Array, Observations
from stockgym.errors import InputError
from stockgym.family import family_of
from stockgym.learner import Learner, check_arrays
from stockgym.models import Model

STAGE_UPDATES = 10
ADAM_BETAS = (0.9, 0.99)
RESTARTING = 0.1
"""In this first share of training, episodes often start again, so that an early mistake does not trap them."""
OUTLIER = 2
"""A gradient is cut to this many times the usual length."""
LENGTH_SMOOTHING = 0.9


class GradientLearner(Learner):
    """The agent `gradient`."""

    deterministic = True

    def __init__(self, model: Model, options: GradientOptions, seed: int) -> None:
        self.model = model
        self.options = options
        self.seed = seed
        self.observation = model.observation
        self.observation_space = model.observation_space
        self.relaxation = Relaxation(model)
        with seeded(np.random.SeedSequence(seed)) as start_seed:
            self.actor = family_of(model).gradient_actor(options.width, options.depth)
        self.optimizer = torch.optim.Adam(self.actor.parameters(), betas=ADAM_BETAS, fused=True)
        self.weights = Weights(dict([*self.actor.named_parameters(), *self.actor.named_buffers()]), [self.optimizer])
        self._steps = 0
        self._state = model.begin(options.batch_size, np.random.default_rng(start_seed))
        self._usual_length = 0.0

    @property
    def steps(self) -> int:
        return self._steps

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        with torch.no_grad(), one_thread():
            return self.actor(torch.tensor(observations)).numpy(), None

    def train_stage(self) -> dict[str, float]:
        """Make a few updates. Returns the mean reward in the relaxation, and the usual length of a gradient."""
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self._steps,)))
        rewards: list[float] = []
        with one_thread():
            while len(rewards) < STAGE_UPDATES and self._steps < self.options.steps:
                rewards.append(self._update(rng))
                self._steps += self.options.batch_size * self.options.unrolled(self.model)
        return {"train/relaxed_reward": float(np.mean(rewards or 0)), "train/gradient_length": self._usual_length}

    def _update(self, rng: np.random.Generator) -> float:
        done = self._steps / self.options.steps
        self._restart_some(done, rng)
        reward = self._unroll(rng)
        self.optimizer.zero_grad()
        (-reward).backward()  # type: ignore[no-untyped-call]
        self._normalise_gradient()
        self.optimizer.param_groups[0]["lr"] = self.options.learning_rate * (1 - done) ** 2
        self.optimizer.step()
        return reward.item()

    def _restart_some(self, done: float, rng: np.random.Generator) -> None:
        """Start episodes again, when this share of the training is done."""
        model = self.model
        going_on = min(model.discount ** self.options.unrolled(model), done / RESTARTING)
        restarts = rng.random(len(self._state)) >= (0 if model.horizon else going_on)
        self._state = np.where(restarts[:, None], model.begin(len(restarts), rng), self._state)

    def _unroll(self, rng: np.random.Generator) -> Tensor:
        """Play the next periods. Returns the mean reward, whose gradient is the one to follow."""
        model = self.model
        deciding = model.horizon or self.options.periods
        state = torch.tensor(self._state)
        rewards = []
        for period in range(self.options.unrolled(model)):
            self.actor.requires_grad_(period < deciding)
            actions = self.actor.relaxed(self.relaxation.observe(state))
            shocks = model.draw(state.detach().numpy(), actions.detach().numpy(), rng)
            state, reward = self.relaxation.step(state, actions, shocks)
            rewards.append(reward)
            if model.discount < 1:  # The state keeps its value, and the gradient from later periods is discounted.
                state = torch.lerp(state.detach(), state, model.discount)
        self.actor.requires_grad_(True)
        self._state = state.detach().numpy()
        return torch.stack(rewards).mean()

    def _normalise_gradient(self) -> None:
        """Divide it by its usual length, so that neither the unit of money nor one bad batch matters."""
        gradients = [weights.grad for weights in self.actor.parameters() if weights.grad is not None]
        length = float(torch.nn.utils.get_total_norm(gradients))
        if not np.isfinite(length):
            raise InputError(
                f"the gradient of {self.model.name} is not a number. Look in its transition for a root, a logarithm or"
                " a division at 0, also in the branch of a where that is not taken"
            )
        usual = self._usual_length or length
        kept = min(length, OUTLIER * usual)
        self._usual_length = LENGTH_SMOOTHING * usual + (1 - LENGTH_SMOOTHING) * kept
        if length:
            for gradient in gradients:
                gradient.mul_(kept / length / usual)

    def checkpoint(self) -> dict[str, Array]:
        progress = {"steps": np.array(self._steps), "usual_length": np.array(self._usual_length)}
        return progress | {"state": np.array(self._state, order="C")} | self.weights.arrays()

    def restore(self, arrays: Mapping[str, Array]) -> None:
        check_arrays(arrays, self.checkpoint())
        self.weights.load(arrays)
        self._steps = int(arrays["steps"])
        self._usual_length = float(arrays["usual_length"])
        self._state = arrays["state"]
