"""The `chain` and `warehouse` scenarios."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from stockgym.agents.gradient.options import ArrayDynamics, fitting_batch
from stockgym.agents.network_rules import EchelonBaseStock, LocalBaseStock
from stockgym.agents.rule import Rule
from stockgym.arrays import Array, Floats, Observations
from stockgym.exact.methods import Limits, Method, solve
from stockgym.exact.network.agreement import NetworkLaw
from stockgym.exact.solution import Solution
from stockgym.families import network_bracket
from stockgym.families.base import Baseline, Family, Presets
from stockgym.models.charts import Graph
from stockgym.models.network import LEAST_DEVIATION, Network
from stockgym.scoring.scorers.network import NetworkScorer

if TYPE_CHECKING:
    from torch import Tensor

    from stockgym.agents.gradient.actor import Actor

REFERENCE_GAP = 1e-5
REFERENCE_SECONDS = 20
REACH = 4
"""The agents of Stable-Baselines3 can ship at least this many deviations more than the mean demand."""
MOST_WRITTEN = 8
"""The most points whose stocks a frame's line of text lists."""
POINTS_IN_A_BATCH = 2048
"""`gradient` runs about this many points side by side, over all episodes."""
FEWEST_EPISODES = 16
WIDTH = 32
DEPTH = 2
UPDATES = 500
CHAIN_UPDATES = 300
"""A chain with backlog has only its levels to learn."""
MOST_PERIODS = 20_000
"""Longer lead times get fewer updates, so that a run has about this many periods in a row."""


class NetworkFamily(Family):
    """A tree of stock points."""

    model: Network
    methods: ClassVar[Mapping[str, type[Method]]] = {"balance": network_bracket.BalanceBound}
    rules: ClassVar[Mapping[str, type[Rule]]] = {
        "echelon-base-stock": EchelonBaseStock,
        "local-base-stock": LocalBaseStock,
    }
    baselines = (Baseline("echelon-base-stock", "echelon-base-stock"), Baseline("local-base-stock", "local-base-stock"))
    law = NetworkLaw

    @property
    def presets(self) -> Presets:  # type: ignore[override]
        """The periods of `gradient` follow the lead times, and its batch the number of points."""
        model = self.model
        periods = 2 * model.total_lead_time + 8
        settling = model.total_lead_time + 3
        episodes = max(POINTS_IN_A_BATCH // model.tree.size, FEWEST_EPISODES)
        episodes = max(min(episodes, fitting_batch(model, periods + settling, WIDTH * DEPTH)), 1)
        updates = CHAIN_UPDATES if model.tree.is_chain and not model.lost_sales else UPDATES
        updates = int(np.clip(MOST_PERIODS // (periods + settling), CHAIN_UPDATES, updates))
        return {
            "gradient": {
                "steps": updates * episodes * (periods + settling),
                "batch_size": episodes,
                "periods": periods,
                "settling": settling,
                "learning_rate": 0.02,
                "width": WIDTH,
                "depth": DEPTH,
            },
            "ppo": {"steps": 3_000_000, "gae_lambda": 0.8, "ent_coef": 0},
            "recurrent-ppo": {"ent_coef": 0},
            # In longer episodes, its first policies' stocks wander too far for it to learn from.
            "a2c": {
                "n_envs": 128,
                "episode_steps": 32,
                "n_steps": 16,
                "learning_rate": 1e-3,
                "gae_lambda": 0.8,
                "ent_coef": 0,
            },
        }

    def bracket(self, limits: Limits, beliefs: int | None) -> Solution:
        return network_bracket.best_bracket(self.model, limits).in_sense("profit")

    def solve_exactly(self, limits: Limits) -> Solution:
        return network_bracket.exact_bracket(self.model, limits).in_sense("profit")

    def reference(self) -> Solution:
        return solve(self.model, gap=REFERENCE_GAP, seconds=REFERENCE_SECONDS)

    def scorer(self) -> NetworkScorer:
        return NetworkScorer(self.model)

    # What a learner sees.

    @cached_property
    def _standard(self) -> tuple[Floats, Floats]:
        """The usual value and spread of each column of a state, and then of each echelon position."""
        model = self.model
        points = np.concatenate([np.arange(model.tree.size), model.flows.destination])
        covered, spread = model.lead_time_demand
        centre = np.append(model.mean_below[points], covered)
        return centre, np.append(model.deviation_below[points], spread).clip(min=LEAST_DEVIATION)

    def features(self, observations: Observations) -> Observations:
        """The observations and the echelon positions, in deviations from their usual values, with far ones drawn in."""
        state = observations.astype(float)
        centre, spread = self._standard
        values = np.hstack([state, self.model.echelon_positions(state)])
        return np.asarray(np.arcsinh((values - centre) / spread), np.float32)

    def features_in_torch(self, observations: Tensor) -> Tensor:
        import torch

        from stockgym.agents.export.features import constant

        state = observations.double()
        centre, spread = self._standard
        counted = self.model.echelon_positions(np.eye(state.shape[1]))
        values = torch.cat([state, state @ constant(counted)], dim=1)
        return ((values - constant(centre)) / constant(spread)).asinh().float()

    def action_range(self) -> tuple[Array, Array]:
        """A learner starts at the mean demand, and not at half the limit, which would bury the network in stock."""
        model = self.model
        reach = np.maximum(model.mean_below, REACH * model.deviation_below).clip(min=1)
        return model.actions_for(model.mean_below), 2 * reach / model.shipment_limit

    def array_dynamics(self) -> ArrayDynamics:
        return ArrayDynamics(transition=self.model.transition, observe=lambda state: state[:, : self.model.flows.shown])

    def gradient_actor(self, width: int, depth: int) -> Actor:
        from stockgym.agents.gradient.tree import TreeActor

        return TreeActor(self.model, width, depth)

    # Pictures.

    def describe(self, state: Floats) -> tuple[str, list[Graph]]:
        model = self.model
        tree = model.tree
        stocks = state[: tree.size]
        on_the_road = model.flows.on_the_road(state[None])[0]
        # The leaves are spread evenly, and each other point stands level with the middle of its own.
        heights = np.zeros(tree.size)
        heights[tree.top_down[tree.is_leaf[tree.top_down]]] = 1 - (np.arange(len(tree.leaves)) + 0.5) / len(tree.leaves)
        heights = tree.echelon_sums(heights) / tree.echelon_sums(tree.is_leaf.astype(float))
        chart = Graph(
            title="net stock, and the last shipments (with all that is on the road)",
            parents=tree.parent,
            places=np.column_stack([tree.depth + 1, heights]),
            labels=model.labels,
            stocks=stocks,
            flows=state[model.flows.shown :],
            on_the_road=on_the_road,
        )
        if tree.size > MOST_WRITTEN:
            totals = (stocks.clip(min=0).sum(), -stocks.clip(max=0).sum(), on_the_road.sum())
            return "{:z.0f} in stock, {:z.0f} waiting, {:z.0f} on the road".format(*totals), [chart]
        return f"net stock {stocks.astype(int).tolist()}, on the road {on_the_road.astype(int).tolist()}", [chart]

    def coordinates(self, state: Floats, actions: Array) -> dict[str, Array]:
        root = self.model.tree.root
        return {
            "the root's echelon position": self.model.echelon_positions(state)[:, root],
            "its order": self.model.shipments(state, actions).to_point[root],
        }
