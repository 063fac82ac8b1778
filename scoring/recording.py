"""`RecordRegret`: what each step loses against the optimum, in `info`, for a training loop of one's own."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from stockgym.scoring.ledger import Ledger, with_regrets
from stockgym.scoring.wrapped.layers import is_environment


class RecordRegret(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Puts what each step loses against the optimum into `info["regret"]`.

    It wraps a single environment, a vector one or a `VecEnv`, outside or between any other wrappers. Regret is in
    money, and is worked out at the innermost environment, from the action that really arrived. On average, an
    episode's discounted regrets add up to the distance from `baseline` to the agent's value. For a long-run average,
    the mean regret of a step is that distance. It is worked out from the true state, so do not show it to the agent.
    """

    def __new__(cls, env: Any = None) -> Any:
        if isinstance(env, VectorEnv):
            return RecordVectorRegret(env)
        if is_environment(env) and not isinstance(env, gymnasium.Env):
            from stockgym.scoring.sb3 import RecordVecEnvRegret

            return RecordVecEnvRegret(env)
        return super().__new__(cls)

    def __init__(self, env: Any) -> None:
        self._ledger = Ledger(env)
        RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)

    @property
    def baseline(self) -> float:
        """The value that regret is counted from: the optimum, or a bound on it where the solver has no more."""
        return self._ledger.baseline

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, info | {"regret": float(self._ledger.settle()[0])}


class RecordVectorRegret(VectorWrapper):
    """What `RecordRegret` makes of a vector environment. A step that only resets has no regret."""

    def __init__(self, env: Any) -> None:
        self._ledger = Ledger(env)
        super().__init__(env)

    @property
    def baseline(self) -> float:
        """As in `RecordRegret`."""
        return self._ledger.baseline

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Any]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        regrets = self._ledger.settle()
        if isinstance(info, list):  # from DictInfoToList
            return observations, rewards, terminated, truncated, with_regrets(info, regrets)
        recorded = {"regret": regrets, "_regret": np.ones(len(regrets), bool)}
        return observations, rewards, terminated, truncated, info | recorded
