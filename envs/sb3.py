"""The batched environments, as Stable-Baselines3 wants them."""

from collections.abc import Sequence
from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from stockgym.arrays import Array
from stockgym.envs.vector import InventoryVectorEnv
from stockgym.errors import InputError
from stockgym.models import Model


class SB3VecEnv(VecEnv):
    """A Stable-Baselines3 `VecEnv` around a batched stockgym environment.

    It restarts episodes in the step that ends them, marks truncation so that learners bootstrap, and reports each
    episode's return and length. One seed sets the whole batch, so neighbouring seeds share no stream.

    Args:
        envs: What `gymnasium.make_vec` returns for a stockgym id.
        details: Turns on that option of `envs`.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any], *, details: bool = False) -> None:
        if not isinstance(getattr(envs, "unwrapped", None), InventoryVectorEnv):
            raise InputError(f'SB3VecEnv wraps the result of gymnasium.make_vec("stockgym/..."), not {envs}')
        self.envs = envs
        if details:
            self._inner.details = details
        self._actions: Array = np.empty(0)
        self._returns = np.zeros(envs.num_envs)
        self._length = 0
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    @property
    def _inner(self) -> InventoryVectorEnv:
        return cast(InventoryVectorEnv, self.envs.unwrapped)

    @property
    def model(self) -> Model:
        """The model of `envs`. Assigning to it changes theirs."""
        return self._inner.model

    @model.setter
    def model(self, model: Model) -> None:
        self._inner.model = model

    def _batch_options(self) -> dict[str, Any] | None:
        """What `set_options` gave, once, with a row for each episode where they differ."""
        given = [options or {} for options in self._options]
        self._reset_options()
        first = given[0]
        if not any(given):
            return None
        if all(options is first for options in given):
            return first
        if len(given) != self.num_envs or any(options.keys() != first.keys() for options in given):
            raise InputError(f"set_options takes one dict, or a list of {self.num_envs} that all have the same keys")
        return {key: [options[key] for options in given] for key in first}

    def _clear_totals(self) -> None:
        self._returns[:] = 0
        self._length = 0

    def reset(self) -> Array:
        observations, _ = self.envs.reset(seed=self._seeds[0], options=self._batch_options())
        self._reset_seeds()
        self._clear_totals()
        return np.asarray(observations)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        self._returns += rewards
        self._length += 1
        done = terminated | truncated
        infos = self._by_episode(info.get("final_info", info))
        if done[0]:  # they all end together
            final_observations = info.get("final_obs", observations)
            for entry, last, total in zip(infos, final_observations, self._returns, strict=True):
                entry["terminal_observation"] = last
                entry["TimeLimit.truncated"] = not terminated[0]
                entry["episode"] = {"r": float(total), "l": self._length}
            self._clear_totals()
            if "final_obs" not in info:
                observations, _ = self.envs.reset()
        return observations, rewards.astype(np.float32), done, infos

    def _by_episode(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        """Gymnasium's dict of arrays, as a dict for each episode."""
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key, rows in info.items():
            if not key.startswith("_") and isinstance(rows, np.ndarray):
                for entry, row in zip(infos, rows, strict=True):
                    entry[key] = row
        return infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[Array | None]:
        return cast(Sequence[Array], self.envs.render()) or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name in type(self.model).model_fields and not hasattr(self._inner, attr_name):
            mend = f'set_attr("model", model.replace({attr_name}=...))'
            raise InputError(f"{attr_name} is a key of the model, which is frozen; use {mend}")
        setattr(self._whole_batch(indices), attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name == "action_masks":
            masks = self._inner.action_masks()
            return list(masks[list(self._get_indices(indices))])
        method = getattr(self._whole_batch(indices), method_name)
        return [method(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        # It does a Monitor's job, and Stable-Baselines3 warns unless it hears so.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def _whole_batch(self, indices: VecEnvIndices) -> object:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError("the batch is one object, so it cannot be changed for only some indices")
        return self.envs.unwrapped
