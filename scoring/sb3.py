"""For training with Stable-Baselines3: `GapCallback`, and `RecordRegret` on a `VecEnv`. Importing this loads torch."""

import random
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from pydantic import Field
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, unwrap_vec_normalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from stockgym.checked import Checked
from stockgym.errors import ScoreWarning
from stockgym.exact import Solution
from stockgym.scoring.evaluation import MAX_EPISODES, evaluate_briefly
from stockgym.scoring.ledger import Ledger, with_regrets
from stockgym.scoring.score import Score

SHARE = 0.04
"""Of the time of training, that scores take unless `every` is given."""
EFFORT = 256
"""The work of one score, in episodes of usual length on the kernel."""


class _Schedule(Checked):
    every: int | None = Field(ge=1)
    episodes: int | None = Field(ge=2, le=MAX_EPISODES)
    seed: int = Field(ge=0)


class GapCallback(BaseCallback):
    """Logs an agent's value and its gap to the optimum as it learns, under `score/` in TensorBoard.

    Each score is a short simulation in a copy of the environment, on the same demands. Training goes exactly as it
    would without it. The last score is of the final weights.

    Args:
        env: Where to score: anything that `evaluate` takes first. By default, the agent's own environment. A
            `VecNormalize` in it borrows the agent's statistics.
        every: The steps from one score to the next. By default they are spaced to take about 4% of the time.
            As the child of another callback, it scores whenever that one calls it.
        episodes: For each score. By default, a few hundred, or fewer behind wrappers that step one at a time.
        seed: For the simulations.
        optimum: The solution to measure the gap against, if you have one.
    """

    def __init__(
        self,
        env: Any = None,
        *,
        every: int | None = None,
        episodes: int | None = None,
        seed: int = 0,
        optimum: Solution | None = None,
    ) -> None:
        super().__init__()
        self.where = env
        self.schedule = _Schedule(every=every, episodes=episodes, seed=seed)
        self.optimum = optimum
        self.scores: list[tuple[int, Score]] = []
        """Each with the steps that had been taken."""
        self._due = 0.0
        self._warned: set[str] = set()

    def _on_training_start(self) -> None:
        self._score()  # at once, so that an environment which cannot be scored is refused before any training is lost

    def _on_rollout_start(self) -> None:
        every = self.schedule.every
        if self.parent is not None:
            is_due = False
        elif every is None:
            is_due = time.perf_counter() >= self._due
        else:
            is_due = self.model.num_timesteps // every > self.scores[-1][0] // every
        if is_due:
            self._score()

    def _on_step(self) -> bool:
        if self.parent is not None:  # such as EveryNTimesteps, which calls this when a score is due
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()

    def _score(self) -> None:
        began = time.perf_counter()
        agent = self.model
        where = self.training_env if self.where is None else self.where
        with _leaving_no_trace(agent.policy), _with_statistics_of(agent, where):
            score = evaluate_briefly(where, agent, EFFORT, self.schedule.seed, self.optimum, self.schedule.episodes)
        self.scores.append((agent.num_timesteps, score))
        for tag, figure in score.charted().items():
            self.logger.record(tag, figure)
        self.logger.dump(agent.num_timesteps)
        for warning in score.warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                warnings.warn(warning, ScoreWarning, stacklevel=2)
        ended = time.perf_counter()
        self._due = ended + (ended - began) / SHARE


@contextmanager
def _with_statistics_of(agent: BaseAlgorithm, env: Any) -> Iterator[None]:
    """In this block, an environment's `VecNormalize` has the statistics of the agent's own, as in `EvalCallback`."""
    own = agent.get_vec_normalize_env()
    other = unwrap_vec_normalize(env) if isinstance(env, VecEnv) else None
    if own is None or other is None or not (own.norm_obs and other.norm_obs):
        yield
        return
    kept = other.obs_rms
    other.obs_rms = own.obs_rms
    try:
        yield
    finally:
        other.obs_rms = kept


@contextmanager
def _leaving_no_trace(network: torch.nn.Module) -> Iterator[None]:
    """Put back what `predict` or a wrapper may move: the global generators, and each layer's training mode."""
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    modes = {layer: layer.training for layer in network.modules()}
    try:
        with torch.random.fork_rng(devices=range(torch.cuda.device_count())):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        for layer, mode in modes.items():
            layer.training = mode


class RecordVecEnvRegret(VecEnvWrapper):
    """What `RecordRegret` makes of a `VecEnv`."""

    def __init__(self, venv: VecEnv) -> None:
        self._ledger = Ledger(venv)
        super().__init__(venv)

    @property
    def baseline(self) -> float:
        """As in `RecordRegret`."""
        return self._ledger.baseline

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, rewards, dones, with_regrets(infos, self._ledger.settle())
