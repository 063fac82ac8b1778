"""Any `Simulator`: a certificate where its states can be listed, and plain simulation where they cannot."""

import inspect
from contextlib import suppress
from typing import ClassVar

from stockgym.errors import InputError, TooLargeError
from stockgym.exact.agreement.purity import Purity
from stockgym.exact.methods import Limits
from stockgym.exact.reachable.listing import why_not_finite
from stockgym.exact.reachable.optimum import solve_reachable
from stockgym.exact.reference import solved_reference
from stockgym.exact.solution import Solution
from stockgym.families.base import Family, Presets
from stockgym.models.simulator import Simulator
from stockgym.policy import Policy
from stockgym.scoring.scorers import Scorer
from stockgym.scoring.scorers.simulator import SimulatorScorer


class SimulatorFamily(Family):
    """Models that are given by their `transition` alone."""

    model: Simulator
    law = Purity
    presets: ClassVar[Presets] = {
        "ppo": {"gae_lambda": 0.8},
        "a2c": {"n_steps": 8, "gae_lambda": 0.8},
    }

    def solve_exactly(self, limits: Limits) -> Solution:
        return solve_reachable(self.model, limits.gap, limits.seconds)

    def optimal_policy(self) -> Policy:
        if solved_reference(self.model).policy.observation not in (None, self.model.observation):
            raise InputError(f"{self.model.name} hides part of its state, so no optimal policy is known; train one")
        return super().optimal_policy()

    @property
    def shows_all(self) -> bool:
        return self.model.observation == "state" or not self.model.has_observe

    def source_files(self) -> list[str]:
        files = []
        for parent in type(self.model).__mro__:
            if issubclass(parent, Simulator) and not parent.__module__.startswith("stockgym."):
                with suppress(OSError, TypeError):  # it was typed at a prompt
                    files.append(inspect.getfile(parent))
        return list(dict.fromkeys(files))

    def scorer(self) -> Scorer:
        reason = why_not_finite(self.model)
        if reason is None:
            try:
                return SimulatorScorer(self.model)
            except TooLargeError as error:
                reason = str(error)
        plain = Scorer(self.model)
        plain.why_plain = reason
        return plain
