"""A player is a policy together with the place where it acts. It gives periods, which is all that scorers need."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.models import Model
from stockgym.policy import Policy
from stockgym.simulation import Period, play

KERNEL_EFFORT = 8192
"""How many episodes of usual length are simulated on a kernel, by default."""


@dataclass(frozen=True)
class Player(ABC):
    """A policy, and what carries its actions to a model."""

    model: Model
    """The model whose periods are played. It shows the observations that the policy needs."""
    policy: Policy
    watchers: tuple[Callable[[Period], None], ...] = ()
    """Each is shown every period that is played."""
    sees_rewards: bool = False
    """Whether a period's reward could reach the policy, as it can through a wrapper."""

    def periods(self, state: Floats, rng: np.random.Generator, lengths: Ints | None = None) -> Iterator[Period]:
        """The periods of a batch of episodes: up to the model's horizon, or without an end.

        Args:
            state: `[episode, column]`, in the first period.
            rng: For the shocks.
            lengths: How many periods matter in each episode. After those, its rows may just repeat an earlier period.
        """
        for period in self._play(state, rng, lengths):
            for watcher in self.watchers:
                watcher(period)
            yield period

    @abstractmethod
    def _play(self, state: Floats, rng: np.random.Generator, lengths: Ints | None) -> Iterator[Period]:
        """The same periods, before the watchers see them."""

    def can_be_a_policy(self) -> bool:
        """Whether `as_policy` could succeed."""
        return True

    @abstractmethod
    def as_policy(self, played: Iterable[Period]) -> Policy | None:
        """A policy of the model's own observations that acts as the player did in `played`, if there is one."""

    def batch_sizes(self, episodes: int) -> list[int]:
        """How to split this many episodes into batches that can be played at once."""
        return [episodes]

    def effort(self) -> int:
        """How many episodes of usual length make a simulation of a few seconds."""
        return KERNEL_EFFORT

    def trial_episodes(self, wanted: int) -> int:
        """How many episodes to play in a trial, where the scorer wants this many."""
        return wanted

    def groups(self, episodes: int) -> int:
        """How many groups of a batch are sure to be independent. Episode i is in group `i % groups`."""
        return episodes

    def warnings(self) -> list[str]:
        """What has come to light in play that a score should mention."""
        return []

    def asking(self, policy: Policy) -> Self:
        """The same player with another policy."""
        return replace(self, policy=policy)

    def watched_by(self, watcher: Callable[[Period], None]) -> Self:
        """The same player with one more watcher."""
        return replace(self, watchers=(*self.watchers, watcher))


@dataclass(frozen=True)
class KernelPlayer(Player):
    """A policy that is given the model's own observations, and whose actions arrive as they are."""

    def _play(self, state: Floats, rng: np.random.Generator, lengths: Ints | None) -> Iterator[Period]:
        return play(self.model, self.policy, state, rng)

    def as_policy(self, played: Iterable[Period]) -> Policy:
        return self.policy
