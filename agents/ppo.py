"""PPO from Stable-Baselines3, plain or with memory or masks, on the batched environment.

Training goes in *stages* of whole episodes. Each stage seeds every generator from the run's seed and the steps so
far. So the weights and the optimiser's moments are all that a run must store to go on exactly as if never stopped.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from stockgym.agents.options import MaskablePPOOptions, PPOOptions, RecurrentPPOOptions
from stockgym.agents.shaping import Shaped
from stockgym.arrays import Array, Observations
from stockgym.envs import InventoryVectorEnv
from stockgym.envs.sb3 import SB3VecEnv
from stockgym.learner import Learner, check_arrays
from stockgym.models import Model
from stockgym.models.direct import direct
from stockgym.models.direct_turns import WholeDays
from stockgym.policy import FunctionPolicy

MOMENTS = ("step", "exp_avg", "exp_avg_sq")


class PPOLearner(Learner):
    """A network that can be trained further. As a policy, it takes its most likely action."""

    def __init__(self, model: Model, options: PPOOptions, seed: int) -> None:
        self.model, self.options, self.seed, self.observation = model, options, seed, model.observation
        self.observation_space = model.observation_space
        self.episode_steps = model.horizon or options.episode_steps
        plain = SB3VecEnv(InventoryVectorEnv(model.for_training(), options.n_envs, self.episode_steps))
        self.envs = Shaped(plain, model, options.joint_actions)
        self.envs.calibrate(options.reward_scale)
        shared = {"n_steps", "batch_size", "n_epochs", "gae_lambda", "clip_range", "vf_coef", "max_grad_norm"}
        network = {
            "net_arch": [options.width] * options.depth,
            "activation_fn": torch.nn.ReLU,
            "optimizer_kwargs": {"eps": 1e-5, "fused": True},
        }
        with _seeded(np.random.SeedSequence(seed)):
            self.ppo = self._build(
                network, gamma=model.learning_discount, device="cpu", **options.model_dump(include=shared)
            )
        self.ppo.set_logger(Logger(None, []))

    def _build(self, network: dict[str, Any], **settings: Any) -> PPO | RecurrentPPO | MaskablePPO:
        return PPO("MlpPolicy", self.envs, policy_kwargs=network, **settings)

    @property
    def steps(self) -> int:
        return self.ppo.num_timesteps

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Any]:
        network = self.ppo.policy
        with torch.no_grad(), _one_thread():
            inputs, memory = self._recall(torch.from_numpy(self.model.features(observations)), memory)
            logits = self._allowed(network.action_net(network.mlp_extractor.forward_actor(inputs)), observations)
            chosen = logits
            if self.envs.outputs:
                chosen = torch.stack([part.argmax(dim=1) for part in torch.split(logits, self.envs.outputs, 1)], dim=1)
        return self.envs.actions(chosen.numpy()), memory

    def _recall(self, features: torch.Tensor, memory: Any) -> tuple[torch.Tensor, Any]:
        """The input of the hidden layers, and the memory for the next period."""
        return features, None

    def _allowed(self, logits: torch.Tensor, observations: Observations) -> torch.Tensor:
        return logits

    def train_stage(self) -> dict[str, float]:
        """Train on one batch of episodes, or what is left of the steps. Returns the last update's statistics."""
        options, seeds = self.options, np.random.SeedSequence(self.seed, spawn_key=(self.steps,))
        with _seeded(seeds) as env_seed:
            self.envs.seed(env_seed)
            self.ppo.set_env(self.envs, force_reset=True)
            for _ in range(math.ceil(self.episode_steps / options.n_steps)):
                if (left := 1 - self.steps / options.steps) <= 0:
                    break
                self.ppo.lr_schedule = lambda _, rate=options.learning_rate * left: rate  # type: ignore[misc]
                self.ppo.ent_coef = options.ent_coef * left
                self.ppo.learn(options.rollout, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
        return {name: float(value) for name, value in self.ppo.logger.name_to_value.items()}

    def checkpoint(self) -> dict[str, Array]:
        network, arrays = self.ppo.policy, {"steps": np.array(self.steps)}
        for name, weights in network.named_parameters():
            arrays[f"weights/{name}"] = weights.detach().numpy().copy()
            for moment in MOMENTS:
                blank = torch.zeros(() if moment == "step" else weights.shape)
                arrays[f"{moment}/{name}"] = network.optimizer.state.get(weights, {}).get(moment, blank).numpy().copy()
        return arrays

    def restore(self, arrays: Mapping[str, Array]) -> None:
        check_arrays(arrays, self.checkpoint())
        network = self.ppo.policy
        for name, weights in network.named_parameters():
            weights.data.copy_(torch.tensor(arrays[f"weights/{name}"]))
            network.optimizer.state[weights] = {moment: torch.tensor(arrays[f"{moment}/{name}"]) for moment in MOMENTS}
        self.ppo.num_timesteps = int(arrays["steps"])


class RecurrentLearner(PPOLearner):
    """With an LSTM before the hidden layers. A stage's episodes all start afresh, so no memory need be stored."""

    options: RecurrentPPOOptions

    def _build(self, network: dict[str, Any], **settings: Any) -> RecurrentPPO:
        network = network | {"lstm_hidden_size": self.options.memory}
        return RecurrentPPO("MlpLstmPolicy", self.envs, policy_kwargs=network, **settings)

    def _recall(self, features: torch.Tensor, memory: Any) -> tuple[torch.Tensor, Any]:
        lstm = self.ppo.policy.get_submodule("lstm_actor")
        output, memory = lstm(features[None], memory)
        return output[0], memory


class MaskableLearner(PPOLearner):
    """It learns on the sequential form, and as a policy decides whole days."""

    def __init__(self, model: Model, options: PPOOptions, seed: int) -> None:
        turns = direct(model, "maskable-ppo").one_at_a_time()
        super().__init__(turns, options, seed)
        self.whole_days = WholeDays(turns, FunctionPolicy(lambda seen: PPOLearner.act(self, seen)[0]))
        self.observation_space = self.whole_days.observation_space

    def _build(self, network: dict[str, Any], **settings: Any) -> MaskablePPO:
        return MaskablePPO("MlpPolicy", self.envs, policy_kwargs=network, **settings)

    def _allowed(self, logits: torch.Tensor, observations: Observations) -> torch.Tensor:
        return logits.masked_fill(torch.from_numpy(~self.model.masks(observations)), -math.inf)

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Any]:
        return self.whole_days.act(observations, memory)


LEARNERS = {PPOOptions: PPOLearner, RecurrentPPOOptions: RecurrentLearner, MaskablePPOOptions: MaskableLearner}


@contextmanager
def _one_thread() -> Iterator[None]:
    """The networks are too small to gain from threads, and their number would change the sums' last bits."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def _seeded(seeds: np.random.SeedSequence) -> Iterator[int]:
    """Seed the global generators that Stable-Baselines3 uses, and put them back after. Yields one more seed."""
    for_torch, for_numpy, spare = map(int, seeds.generate_state(3))
    saved = np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]), _one_thread():
            torch.manual_seed(for_torch)
            np.random.seed(for_numpy)  # noqa: NPY002
            yield spare
    finally:
        np.random.set_state(saved)  # noqa: NPY002
