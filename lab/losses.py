"""Where a policy loses its money.

With W the solver's values, a decision loses W(now) - E[reward + discount * W(next)], and a policy's whole loss is the
discounted sum of that along its paths. A map adds those terms up by situation and decision. It is an estimate.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.exact.fleet.factored import Factored, bytes_needed
from stockgym.exact.fleet.optimum import policy_values
from stockgym.exact.greedy import VectorPolicy
from stockgym.exact.pipeline.averages import WARM_UP, expected_rise
from stockgym.exact.pipeline.optimum import Table, fits, iterate_values
from stockgym.exact.routing.replay import sampled_demands
from stockgym.exact.simulation import SCORE_STREAM, Regret
from stockgym.lab.evaluation import best_known, matched
from stockgym.lab.scorers import TABLE_BYTES, RegretScorer, scorer
from stockgym.models import Model
from stockgym.models.direct import DirectDelivery
from stockgym.models.lost_sales import LostSales
from stockgym.models.routing import COSTS, Routing
from stockgym.models.routing_loops import PAID
from stockgym.models.tabular import Tabular
from stockgym.policy import Policy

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


def loss_map(model: Model | str, policy: Any, seed: int = 0) -> LossMap | None:
    """None if no solver's values are there to compare with. With tours, it maps the costs themselves."""
    _, model, policy = matched(model, policy)
    if isinstance(model, Routing):
        return _costs_by_period(model, policy, seed)
    if (regret := _regret(model)) is None:
        return None
    if isinstance(model, LostSales):
        warm_up = WARM_UP * (model.lead_time + 1)
        weights, title = np.repeat([0, 1 / warm_up], warm_up), "loss in a period"
    else:
        periods = model.horizon or min(math.ceil(math.log(TAIL, model.discount or TAIL)), LONGEST)
        weights, title = model.discount ** np.arange(periods), "discounted loss"

    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=SCORE_STREAM))
    state, memory, losses, places = (
        model.begin(max(DECISIONS // int(np.count_nonzero(weights)), FEWEST), rng),
        None,
        [],
        [],
    )
    for period, weight in enumerate(weights):
        actions, memory = model.decide(policy, model.observe(state), memory)
        if weight:
            losses.append(weight * regret(period, state, actions) / len(state))
            places.append(model.coordinates(state, actions))
        state = model.step(state, actions, model.draw(state, actions, rng))[0]

    axes = list(places[0])
    (rows, row_names), (columns, column_names) = (_binned([place[axis] for place in places]) for axis in axes)
    cells: Any = np.full((len(row_names), len(column_names)), None)
    cells[rows, columns] = 0.0
    np.add.at(cells, (rows, columns), np.concatenate(losses).astype(object))
    return LossMap(title, axes[0], axes[1], row_names, column_names, cells.tolist())


def _binned(parts: list[Floats | Ints]) -> tuple[Ints, list[str]]:
    values = np.concatenate(parts).round().astype(np.int64)
    low, high = int(values.min()), int(values.max())
    step = math.ceil((high - low + 1) / BINS)
    names = [f"{first}" if step == 1 else f"{first}\u2013{first + step - 1}" for first in range(low, high + 1, step)]
    return (values - low) // step, names


def _regret(model: Model) -> Regret | None:
    if isinstance(model, LostSales):
        if not fits(model):
            return None
        best, values = iterate_values(model, 1e-7, math.inf)
        return partial(_pipeline_regret, model, values, best.lower or 0)
    if isinstance(model, DirectDelivery) and bytes_needed(model.fleet) <= TABLE_BYTES:
        return _fleet_regret(model.showing("stocks"))
    if isinstance(model, Tabular) and not model.shows_all:
        best = best_known(model.showing("belief"))
        if best.value is None and isinstance(best.policy, VectorPolicy):
            return partial(_belief_regret, model, best.policy)
    found = scorer(model)  # with nothing hidden, or against a bound
    return found.regret if isinstance(found, RegretScorer) else None


def _pipeline_regret(model: LostSales, values: Table, least: float, _: int, state: Floats, actions: Ints) -> Floats:
    pipeline = model.pipelines(model.observe(state), actions)
    return np.asarray(model.costs[pipeline[:, 0]] + expected_rise(model, values, pipeline) - least)


def _fleet_regret(model: DirectDelivery) -> Callable[[int, Floats, Ints], Floats]:
    table, values = Factored(model.fleet), policy_values(model, best_known(model).policy)
    assert values is not None
    now, later = values.ravel(), table.later(values.ravel())

    def regret(_: int, state: Floats, actions: Ints) -> Floats:
        level = (stock := model.stocks(state)) + model.repaired(stock, actions)
        return np.asarray(
            now[table.index(stock)] - model.fleet.profits(stock, level).sum(axis=1) - later[table.index(level)]
        )

    return regret


def _belief_regret(model: Tabular, best: VectorPolicy, period: int, state: Floats, actions: Ints) -> Floats:
    tables, (stock, _, belief), level = model.tables, model.locate(state), model.levels(state, actions)
    now, outcomes = period if model.horizon else 0, tables.outcomes
    row, outcome = np.nonzero(level[:, None] == outcomes.level)
    after = np.einsum("ni,nij->nj", belief[row], tables.moves[outcomes.move[outcome]]) * outcomes.likelihood[outcome]
    later = after.sum(axis=1) * tables.final[outcomes.stock[outcome]]
    if period + 1 != model.horizon:
        later = best.values(now + bool(model.horizon), outcomes.stock[outcome], after)
    earned = tables.entry[stock, level] + (belief * tables.reward[level]).sum(axis=1)
    return np.asarray(best.values(now, stock, belief) - earned - model.discount * np.bincount(row, later, len(state)))


def _costs_by_period(model: Routing, policy: Policy, seed: int) -> LossMap:
    count = scorer(model).episodes(512)
    demands, chances = model.paths() or (sampled_demands(model, count, seed), np.full(count, 1 / count))
    state, memory, paid = model.facing(demands), None, []
    for period in range(model.horizon):
        actions, memory = model.decide(policy, model.observe(state), memory)
        state, _ = model.step(state, actions, demands[:, period])
        paid.append(chances @ state[:, PAID])
    columns, names = _binned([np.arange(1, model.horizon + 1)])
    kinds = list(COSTS[: 3 if model.transshipment_costs is None else 4])
    cells = [np.bincount(columns, costs).tolist() for costs in np.transpose(paid)[: len(kinds)]]
    return LossMap("cost", "kind", "period", kinds, names, cells)
