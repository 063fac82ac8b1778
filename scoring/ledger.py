"""Adding up regret at the innermost environments, for the wrappers that report it."""

from typing import Any

import gymnasium
import numpy as np

from stockgym.arrays import Floats
from stockgym.errors import InputError
from stockgym.models import Model
from stockgym.scoring.regrets import any_regret
from stockgym.scoring.wrapped.layers import Stack, has_subprocesses, is_environment
from stockgym.scoring.wrapped.tape import WholePeriods, whole_periods
from stockgym.simulation import Period


class _Account:
    """The regret that one innermost environment has run up since it was last read."""

    def __init__(self, episodes: int) -> None:
        self.owed = np.zeros(episodes)
        self.periods = WholePeriods()

    def __call__(self, model: Model, step: Period) -> None:
        period = self.periods.completed_by(model, step)
        if period is not None:
            self.owed = self.owed + any_regret(whole_periods(model)).of(period)


class Ledger:
    """The regrets of all the episodes inside an environment."""

    def __init__(self, env: Any) -> None:
        if not is_environment(env):
            raise InputError(f"RecordRegret wraps an environment, not {env!r:.80}")
        if has_subprocesses(env):
            raise InputError("RecordRegret cannot see into subprocesses; wrap each environment in them instead")
        stack = Stack(env)
        stack.check_is_ours()
        if stack.rows != (1 if isinstance(env, gymnasium.Env) else env.num_envs):
            raise InputError(
                "this environment does not have one row for each episode in it; wrap the one that it holds"
            )
        self.inner = stack.inner
        self.accounts = []
        for inner in self.inner:
            any_regret(whole_periods(inner.model))  # solve now, and not in the first step
            self.accounts.append(_Account(inner._episodes.count))
            inner._episodes.watchers.append(self.accounts[-1])

    @property
    def baseline(self) -> float:
        """The value that regret is counted from, for the first episode, as a profit or a cost as the model has it."""
        model = whole_periods(self.inner[0].model)
        return model.sign * any_regret(model).baseline

    def settle(self) -> Floats:
        """[episode]: the regret since the last call."""
        owed = np.concatenate([account.owed for account in self.accounts])
        for account in self.accounts:
            account.owed = np.zeros_like(account.owed)
        return owed


def with_regrets(infos: Any, regrets: Floats) -> list[dict[str, Any]]:
    """Each episode's `info`, with its regret."""
    return [info | {"regret": regret} for info, regret in zip(infos, regrets.tolist(), strict=True)]
