"""Any `Simulator`: a certificate where its states can be listed, and plain simulation where they cannot."""

import hashlib
import inspect
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

from stockgym.agents.gradient.options import ArrayDynamics
from stockgym.arrays import Array, Floats
from stockgym.errors import InputError, TooLargeError
from stockgym.exact.agreement.purity import Purity
from stockgym.exact.methods import Limits
from stockgym.exact.reachable.listing import why_not_finite
from stockgym.exact.reachable.optimum import solve_reachable
from stockgym.exact.reference import solved_reference
from stockgym.exact.solution import Solution
from stockgym.families.base import Family, Presets
from stockgym.formats.text import read_text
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
        best = solved_reference(self.model)
        if best.policy.observation not in (None, self.model.observation):
            raise InputError(f"{self.model.name} hides part of its state, so no optimal policy is known; train one")
        policy = super().optimal_policy()
        if best.stopped:
            policy.remark = f"The solver stopped at {best.stopped}, so this policy may fall short of the optimum."
        return policy

    @property
    def shows_all(self) -> bool:
        return self.model.observation == "state" or not self.model.has_observe

    def dynamics(self) -> object:
        return type(self.model.as_written())

    def has_dynamics_of(self, other: Any) -> bool:
        return bool(self.model.as_written() == other.as_written())

    def version(self) -> list[str]:
        """Digests of the files that hold the class and its parents, and of how it behaves, which other files affect."""
        texts = [" ".join(f"{number:.6g}" for number in self.model.fingerprint)]
        for parent in type(self.model).__mro__:
            if parent not in Simulator.__mro__ and not parent.__module__.startswith("stockgym."):
                with suppress(InputError, OSError, TypeError):  # it was typed at a prompt
                    texts.append(read_text(Path(inspect.getfile(parent))))
        return [hashlib.sha256(text.encode()).hexdigest() for text in dict.fromkeys(texts)]

    def array_dynamics(self) -> ArrayDynamics:
        """The author's own methods, with the clock handled around them."""
        model = self.model
        written = model.as_written()

        def with_clock(own: Any, state: Any, elapsed: int) -> Any:
            xp = state.__array_namespace__()
            return xp.concat([own, state[:, -1:] - elapsed], axis=1) if model.horizon else own

        def transition(state: Any, actions: Any, shocks: Any) -> tuple[Any, Any]:
            after, rewards, *_ = written.transition(model.without_clock(state), actions, shocks)
            return with_clock(after, state, elapsed=1), rewards

        def observe(state: Any) -> Any:
            if not model.has_observe:
                return state
            return with_clock(written.observe(model.without_clock(state)), state, elapsed=0)

        return ArrayDynamics(transition=transition, observe=observe)

    def effective_actions(self, state: Floats, actions: Array) -> Array:
        return self.model.allowed_actions(state, actions)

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
