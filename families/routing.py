"""What `tours` and `transship` share: one vehicle's tours, bracketed by hindsight and by our best policy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from stockgym.agents.routing import rules as routing_rules
from stockgym.agents.rule import SECONDS, Rule
from stockgym.arrays import Floats, Observations
from stockgym.exact.agreement.deliveries import RoutingLaw
from stockgym.exact.methods import Limits, Method
from stockgym.exact.problem import Problem
from stockgym.exact.solution import Solution
from stockgym.families.base import Family
from stockgym.families.routing_bracket import best_policy, quick_hindsight, solve_by_hindsight
from stockgym.models import Model
from stockgym.models import routing_loops as loops
from stockgym.models.base import PERIODS_LEFT
from stockgym.models.charts import Chart, Map
from stockgym.models.routing import COSTS, Routing, routing
from stockgym.models.routing_loops import BLOCKS, COMING, LOADS, PAID, STOCK, TOUR
from stockgym.policy import Policy
from stockgym.scoring.losses import LossMap, binned
from stockgym.scoring.players import Player
from stockgym.scoring.scorers import scorer
from stockgym.scoring.scorers.routing import RoutingScorer
from stockgym.simulation import SCORE_STREAM, generator

if TYPE_CHECKING:
    from torch import Tensor, nn

    from stockgym.agents.rollout.view import View

ROLLOUT_NUMBERS = 64
"""For each period. `rollout` learns on a few customers at a time, however many there are."""
MAP_EFFORT = 512
MOST_LISTED = 10
"""The most stops that a line of text lists."""


class Hindsight(Method):
    """For tours and transship: from the best plan for one who knew all demands, to our best policy."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        found = solve_by_hindsight(routing(model, "hindsight"), limits.gap, limits.seconds)
        return replace(found, problem=Problem(model, in_hindsight=True)).in_sense("profit")


class RoutingFamily(Family):
    """Models with tours."""

    model: Routing
    law = RoutingLaw
    gap_note = "Gaps are against the bound from hindsight, which no policy can be expected to reach."
    methods: ClassVar[Mapping[str, type[Method]]] = {"hindsight": Hindsight}
    rules: ClassVar[Mapping[str, type[Rule]]] = {
        "fixed": routing_rules.Fixed,
        "order-up-to": routing_rules.OrderUpTo,
        "reorder": routing_rules.Reorder,
        "foresight-demand": routing_rules.ForesightDemand,
        "foresight-reorder": routing_rules.ForesightReorder,
    }

    def bracket(self, limits: Limits, beliefs: int | None) -> Solution:
        return Hindsight().maximise(self.model, limits)

    def reference(self) -> Solution:
        return quick_hindsight(self.model)

    def optimal_policy(self) -> Policy:
        return best_policy(self.model, SECONDS)

    def scorer(self) -> RoutingScorer:
        return RoutingScorer(self.model)

    def loss_map(self, player: Player, seed: int) -> LossMap:
        """No solver has values for every state, so this is a map of costs, by their kind and period."""
        model = self.model
        rng = generator(seed, SCORE_STREAM)
        count = scorer(model).episodes(MAP_EFFORT)
        demands, chances = model.paths() or (model.sample(count, rng), np.full(count, 1 / count))
        paid = [chances @ period.after[:, PAID] for period in player.periods(model.facing(demands), rng)]
        columns, names = binned([np.arange(1, model.horizon + 1)])
        kinds = list(COSTS[:-1] if model.transshipment_costs is None else COSTS)
        cells = [np.bincount(columns, costs).tolist() for costs in np.transpose(paid)[: len(kinds)]]
        return LossMap(title="cost", rows="kind", columns="period", row_names=kinds, column_names=names, cells=cells)

    def features(self, observations: Observations) -> Observations:
        """For each customer: its stock, as a share of its capacity and of its usual demand; and its demands."""
        model = self.model
        known_demands = observations.shape[1] - 2 - model.size
        features = np.empty((len(observations), 3 * model.size + known_demands + 5), np.float32)
        loops.features(observations.astype(float), model.usual_demand, model.capacity, float(model.vehicle), features)
        return features

    def features_in_torch(self, observations: Tensor) -> Tensor:
        import torch

        from stockgym.agents.export.features import constant

        model = self.model
        seen = observations.double()
        depot = seen[:, :1]
        stock = seen[:, 1 : 1 + model.size]
        demands = seen[:, 1 + model.size : -1]
        left = seen[:, -1:]
        period = (model.horizon - left[:, 0].long()).clamp(max=model.horizon - 1)
        usual = constant(model.usual_demand)[period]
        full = constant(model.capacity).clamp(min=1)
        parts = [
            stock / full,
            (stock / usual.clamp(min=1e-9) - 0.5).clamp(0, 1),
            usual / full,
            (demands / full.repeat(demands.shape[1] // model.size)).clamp(max=2),
            (depot / max(model.vehicle, 1)).clamp(max=1),
            left / model.horizon,
            (left <= torch.arange(1, 4)).double(),
        ]
        return (2 * torch.cat(parts, dim=1) - 1).float()

    def resample_hidden_state(self, state: Floats, rng: np.random.Generator) -> Floats:
        """A state holds the demands to come, which are drawn anew."""
        model = self.model
        period = model.horizon - state[:, PERIODS_LEFT, None].astype(int)
        demands = np.pad(model.sample(len(state), rng), ((0, 0), (0, model.horizon), (0, 0)))
        coming = demands[np.arange(len(state))[:, None], period + np.arange(model.horizon)]
        state = state.copy()
        state[:, BLOCKS + COMING * model.size :] = coming.reshape(len(state), -1)
        return state

    def rollout_view(self) -> type[View]:
        from stockgym.agents.rollout.tours import TourView

        return TourView

    def rollout_row_size(self) -> int:
        return ROLLOUT_NUMBERS * self.model.horizon

    def traced_rollout(self, view: Any, actor: nn.Module) -> nn.Module:
        from stockgym.agents.export.tours import TourActor

        return TourActor(view, actor)

    def describe(self, state: Floats) -> tuple[str, list[Chart]]:
        model = self.model
        stock, loads, order = (model.block(state[None], block)[0] for block in (STOCK, LOADS, TOUR))
        tour = order[order > 0].astype(int)
        stops = tour.tolist() if len(tour) <= MOST_LISTED else f"of {len(tour)} stops"
        text = f"tour {stops} carried {loads.sum():.0f}, {stock.sum():.0f} in stock, cost {state[PAID].sum():.2f}"
        title = "the last tour; darker customers are fuller"
        return text, [Map(title, places=model.data.places, shades=stock / model.capacity.clip(1), tour=tour)]
