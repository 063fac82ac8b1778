"""Where a policy loses its money: its regrets, added up by situation and decision. A map is an estimate."""

import math
from typing import Any, NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.exact.simulation import WARM_UP
from stockgym.family import family_of
from stockgym.scoring.matching import matched
from stockgym.scoring.players import Player
from stockgym.scoring.regrets import decision_regret
from stockgym.scoring.scorers import scorer
from stockgym.simulation import SCORE_STREAM, generator

DECISIONS = 16_000
"""About how many are simulated."""
FEWEST_EPISODES = 8
TAIL = 0.01
LONGEST = 2000
"""An episode ends when the discount factor has fallen to TAIL, or after LONGEST periods."""
BINS = 12


class LossMap(NamedTuple):
    """A table of what a policy loses, with a situation in each row and a decision in each column."""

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
        return family_of(match.player.model).loss_map(match.player, seed)


def regret_map(player: Player, seed: int) -> LossMap | None:
    """A player's regrets, added up over the two axes that the model's family names. None if no solver has values."""
    model = player.model
    regret = decision_regret(model, player.sees_rewards)
    if regret is None:
        return None
    family = family_of(model)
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
    episodes = player.batch_sizes(max(DECISIONS // int(np.count_nonzero(weights)), FEWEST_EPISODES))[0]
    losses = []
    places = []
    for weight, period in zip(weights, player.periods(model.begin(episodes, rng), rng), strict=False):
        if weight:
            losses.append(weight * regret.of(period) / episodes)
            places.append(family.coordinates(period.state, period.actions))

    situation, decision = places[0]
    rows, row_names = binned([place[situation] for place in places])
    columns, column_names = binned([place[decision] for place in places])
    cells: Any = np.full((len(row_names), len(column_names)), None)
    cells[rows, columns] = 0.0
    np.add.at(cells, (rows, columns), np.concatenate(losses).astype(object))
    return LossMap(title, situation, decision, row_names, column_names, cells.tolist())


def binned(parts: list[Floats | Ints]) -> tuple[Ints, list[str]]:
    """The bin of each of the values in `parts`, and the bins' names."""
    values = np.concatenate(parts).round().astype(np.int64)
    low = int(values.min())
    high = int(values.max())
    step = math.ceil((high - low + 1) / BINS)
    names = [f"{first}" if step == 1 else f"{first}\u2013{first + step - 1}" for first in range(low, high + 1, step)]
    return (values - low) // step, names
