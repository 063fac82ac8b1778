"""Models with tables: what `counts`, `censored`, `substitution`, `two-item`, `pomdp` and a user's `Tabular` share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from stockgym.agents import tabular_rules
from stockgym.agents.rule import Rule
from stockgym.arrays import Array, Floats
from stockgym.errors import InputError
from stockgym.exact import tabular as solvers
from stockgym.exact.agreement.listed import TablesLaw
from stockgym.exact.greedy import VectorPolicy
from stockgym.exact.methods import Limits, Method, solve
from stockgym.exact.solution import Solution
from stockgym.families import findings
from stockgym.families.base import REFERENCE_SECONDS, Analysis, Family
from stockgym.models.tabular import Tabular
from stockgym.policy import Policy
from stockgym.probability import cumulative
from stockgym.scoring.scorers.tabular import TabularScorer

if TYPE_CHECKING:
    from torch import Tensor

REFERENCE_GAP = 1e-5
REFERENCE_BELIEFS = 1000
"""For each period of a horizon."""
MAX_VECTOR_BYTES = 2**26
"""A larger policy is not kept on disk."""


class TabularFamily(Family):
    """Solvers over beliefs, and exact values from a policy's Markov chain."""

    model: Tabular
    law = TablesLaw
    methods: ClassVar[Mapping[str, type[Method]]] = {
        "observed": solvers.Observed,
        "k-design": solvers.KDesign,
        "gamma": solvers.Gamma,
        "zero-memory": solvers.BestZeroMemory,
    }
    rules: ClassVar[Mapping[str, type[Rule]]] = {
        "k-design": tabular_rules.KDesign,
        "sales-as-demand": tabular_rules.SalesAsDemand,
        "coc": tabular_rules.Coc,
        "zero-memory": tabular_rules.BestZeroMemory,
        "myopic": tabular_rules.Myopic,
        "observed": tabular_rules.Observed,
    }
    analyses: ClassVar[Sequence[Analysis]] = (findings.observing, findings.design, findings.counting)

    def bracket(self, limits: Limits, beliefs: int | None) -> Solution:
        if self.model.shows_all:
            return self.solve_exactly(limits)
        return solvers.belief_solution(self.model, limits, beliefs)

    def solve_exactly(self, limits: Limits) -> Solution:
        if not self.model.shows_all:
            raise InputError(f"{self.model.name} has a hidden state, so use --method bracket or gamma")
        return solvers.observed_solution(self.model, limits.seconds, report_value=False)

    def reference(self) -> Solution:
        beliefs = REFERENCE_BELIEFS * (self.model.horizon or 1)
        return solve(self.model, gap=REFERENCE_GAP, seconds=REFERENCE_SECONDS, beliefs=beliefs)

    def fallback_reference(self) -> Solution:
        return solve(self.model, "observed")

    def policy_as_arrays(self, policy: Policy) -> dict[str, Array]:
        """Each period's gamma vectors and their levels; or nothing, if they would not rebuild it or are too large."""
        if type(policy) is not VectorPolicy or policy.tables is not self.model.tables:
            return {}
        if sum(columns.nbytes for _, columns in policy.periods) > MAX_VECTOR_BYTES:
            return {}
        arrays = {"observation": np.array(policy.observation), "periods": np.array(len(policy.periods))}
        for period, (starts, columns) in enumerate(policy.periods):
            counts = np.diff(starts, append=columns.shape[1])
            arrays[f"levels{period}"] = np.repeat(np.arange(len(starts)), counts)
            arrays[f"vectors{period}"] = columns.T
        return arrays

    def policy_from_arrays(self, arrays: Mapping[str, Array]) -> Policy:
        periods = range(int(arrays["periods"]))
        vectors = [(arrays[f"levels{period}"], arrays[f"vectors{period}"]) for period in periods]
        return VectorPolicy(self.model, self.model.tables, vectors, arrays["observation"].item())

    def bounds(self) -> dict[str, float]:
        if len(self.model.tables.prior) == 1:
            return {}
        observed = solve(self.model, "observed").value
        assert observed is not None
        return {"completely observed": observed}

    @property
    def shows_all(self) -> bool:
        return self.model.shows_all

    def scorer(self) -> TabularScorer:
        return TabularScorer(self.model)

    def resample_hidden_state(self, state: Floats, rng: np.random.Generator) -> Floats:
        model = self.model
        if model.hidden_column is None:
            return state
        _, _, belief = model.locate(state)
        state = state.copy()
        state[:, model.hidden_column] = (cumulative(belief) <= rng.random((len(state), 1))).sum(axis=1)
        return state

    # Parts of the subclasses' `features_in_torch` and `masks_in_torch`.

    def belief_in_torch(self, observations: Tensor, first: int, size: int) -> Tensor:
        """`[row, size]`: the belief that begins at the column `first`. A raw reading there is taken at face value."""
        import torch

        if self.model.observation == "raw":
            return (observations[:, first, None] == torch.arange(size)).double()
        return observations[:, first : first + size].double()

    def with_time_in_torch(self, parts: list[Tensor], observations: Tensor) -> Tensor:
        """`Tabular.with_time` in torch."""
        import torch

        from stockgym.agents.export.features import centred

        horizon = self.model.horizon
        if horizon:
            left = observations[:, -1:].double()
            parts = [*parts, (horizon - left) / horizon, left <= torch.arange(1, 5)]
        return centred(parts)

    def levels_from_in_torch(self, observations: Tensor) -> Tensor:
        """`Tabular.levels_from` in torch: for each item, the levels that are not below its stock."""
        import torch

        levels = self.model.choices.ravel().tolist()
        return torch.cat([observations[:, item, None] <= torch.arange(top) for item, top in enumerate(levels)], dim=1)
