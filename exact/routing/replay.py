"""Running a policy on given demands."""

from typing import Any, NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.exact.simulation import SCORE_STREAM
from stockgym.models.routing import COSTS, Routing
from stockgym.models.routing_loops import LOADS, PAID, STOCK, TOUR
from stockgym.policy import Policy

BATCH = 2**23
"""The most numbers of state that are run at once."""

Plan = list[dict[str, list[Any]]]
"""For each period, the `tour`, with the first customer as 1, and the `loads` in the same order."""


class Replay(NamedTuple):
    costs: Floats
    """[episode, cost], in the order of `COSTS`."""
    plan: Plan
    """The first episode's."""
    bad_luck: Floats
    """[episode]: a part of the shortage's cost whose mean is 0, if demand is sampled."""


def replay(model: Routing, policy: Policy, demands: Floats) -> Replay:
    if len(demands) > 1 and demands.size > BATCH:
        first, second = (replay(model, policy, half) for half in np.array_split(demands, 2))
        return Replay(
            np.vstack([first.costs, second.costs]), first.plan, np.concatenate([first.bad_luck, second.bad_luck])
        )
    state, memory, costs, plan = model.facing(demands), None, np.zeros((len(demands), len(COSTS))), []
    bad_luck = np.zeros(len(demands))
    for period in range(model.horizon):
        actions, memory = model.decide(policy, model.observe(state), memory)
        stock, (state, _) = model.block(state, STOCK), model.step(state, actions, demands[:, period])
        bad_luck += model.bad_luck(period, stock + model.block(state, LOADS), demands[:, period])
        costs += state[:, PAID]
        stops, loads = (model.block(state, block)[0] for block in (TOUR, LOADS))
        plan.append(plan_step(stops[stops > 0].astype(np.int64), loads.astype(int) if model.whole_units else loads))
    return Replay(costs, plan, bad_luck)


def plan_step(stops: Ints, loads: Floats | Ints) -> dict[str, list[Any]]:
    return {"tour": stops.tolist(), "loads": loads[stops - 1].tolist()}


def sampled_demands(model: Routing, episodes: int, seed: int, stream: tuple[int, ...] = SCORE_STREAM) -> Floats:
    return model.sample(episodes, np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream)))
