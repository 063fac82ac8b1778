"""Where a policy loses its money: its regrets, added up by situation and decision. A map is an estimate."""

import math
from typing import Any, NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.exact.simulation import WARM_UP
from stockgym.models.routing import COSTS, Routing
from stockgym.models.routing_loops import PAID
from stockgym.scoring.matching import matched
from stockgym.scoring.players import Player
from stockgym.scoring.regrets import Regret, decision_regret
from stockgym.scoring.scorers import scorer
from stockgym.simulation import SCORE_STREAM, generator

DECISIONS, FEWEST = 16_000, 8
"""About how many are simulated, and in how few episodes at least."""
TAIL, LONGEST = 0.01, 2000
"""An episode ends when the discount factor has fallen to TAIL, or after LONGEST periods."""
BINS = 12


class LossMap(NamedTuple):
    title: str
    rows: str
    columns: str
    row_names: list[str]
    column_names: list[str]
    cells: list[list[float | None]]
    """In money; None where the policy never goes."""


def loss_map(model: Any, policy: Any, seed: int = 0) -> LossMap | None:
    """A map of a policy's losses, or with tours of its costs. None if no solver's values are there to compare with.

    The model and the policy are as in `evaluate`.
    """
    with matched(model, policy) as match:
        player = match.player
        if isinstance(player.model, Routing):
            return _costs_by_period(player.model, player, seed)
        regret = decision_regret(player.model, player.sees_rewards)
        return None if regret is None else _losses_by_place(player, regret, seed)


def _losses_by_place(player: Player, regret: Regret, seed: int) -> LossMap:
    model = player.model
    scores = scorer(model)
    if scores.is_average:
        title = "loss in a period"
        warm_up = WARM_UP * scores.delay
        weights = np.repeat([0, 1 / warm_up], warm_up)
    else:
        title = "discounted loss"
        length = model.horizon or min(math.ceil(math.log(TAIL, model.discount or TAIL)), LONGEST)
        weights = model.discount ** np.arange(length)

    rng = generator(seed, SCORE_STREAM)
    episodes = player.batch_sizes(max(DECISIONS // int(np.count_nonzero(weights)), FEWEST))[0]
    losses = []
    places = []
    for weight, period in zip(weights, player.periods(model.begin(episodes, rng), rng), strict=False):
        if weight:
            losses.append(weight * regret.of(period) / episodes)
            places.append(model.coordinates(period.state, period.actions))

    situation, decision = places[0]
    rows, row_names = _binned([place[situation] for place in places])
    columns, column_names = _binned([place[decision] for place in places])
    cells: Any = np.full((len(row_names), len(column_names)), None)
    cells[rows, columns] = 0.0
    np.add.at(cells, (rows, columns), np.concatenate(losses).astype(object))
    return LossMap(title, situation, decision, row_names, column_names, cells.tolist())


def _binned(parts: list[Floats | Ints]) -> tuple[Ints, list[str]]:
    values = np.concatenate(parts).round().astype(np.int64)
    low, high = int(values.min()), int(values.max())
    step = math.ceil((high - low + 1) / BINS)
    names = [f"{first}" if step == 1 else f"{first}\u2013{first + step - 1}" for first in range(low, high + 1, step)]
    return (values - low) // step, names


def _costs_by_period(model: Routing, player: Player, seed: int) -> LossMap:
    rng = generator(seed, SCORE_STREAM)
    count = scorer(model).episodes(512)
    demands, chances = model.paths() or (model.sample(count, rng), np.full(count, 1 / count))
    paid = [chances @ period.after[:, PAID] for period in player.periods(model.facing(demands), rng)]
    columns, names = _binned([np.arange(1, model.horizon + 1)])
    kinds = list(COSTS[: 3 if model.transshipment_costs is None else 4])
    cells = [np.bincount(columns, costs).tolist() for costs in np.transpose(paid)[: len(kinds)]]
    return LossMap("cost", "kind", "period", kinds, names, cells)
