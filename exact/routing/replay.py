"""Running a policy on given demands."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.exact.solution import Plan
from stockgym.models.routing import Routing
from stockgym.models.routing_loops import LOADS, PAID, SEEN, STOCK, TOUR
from stockgym.policy import Policy
from stockgym.simulation import SCORE_STREAM, Period, generator, play

BATCH = 2**23
"""The most numbers of state that are run at once."""


class Replay(NamedTuple):
    """What a policy paid and did in some whole episodes."""

    costs: Floats
    """[episode, cost], in the order of `COSTS`."""
    plan: Plan
    """The first episode's."""
    bad_luck: Floats
    """[episode]: a control variate. It is the shortages' cost less its mean, if demand is sampled."""


def replay(model: Routing, policy: Policy, demands: Floats) -> Replay:
    """Run a policy for one episode on each of these [episode, period, customer] demands."""
    if len(demands) > 1 and demands.size > BATCH:
        first, second = (replay(model, policy, half) for half in np.array_split(demands, 2))
        return Replay(
            costs=np.vstack([first.costs, second.costs]),
            plan=first.plan,
            bad_luck=np.concatenate([first.bad_luck, second.bad_luck]),
        )
    return tally(model, play(model, policy, model.facing(demands), generator(0, SCORE_STREAM)))


def tally(model: Routing, periods: Iterable[Period]) -> Replay:
    """Add up what was paid and done in the periods of whole episodes."""
    paid = []
    bad_luck = []
    plan = []
    for period in periods:
        loads = model.block(period.after, LOADS)
        level = model.block(period.state, STOCK) + loads
        paid.append(period.after[:, PAID].copy())
        bad_luck.append(model.bad_luck(period.number, level, model.block(period.after, SEEN)))

        stops = model.block(period.after, TOUR)[0].astype(np.int64)
        first_loads = loads[0].astype(int) if model.whole_units else loads[0]
        plan.append(plan_step(stops[stops > 0], first_loads))
    return Replay(costs=np.sum(paid, axis=0), plan=plan, bad_luck=np.sum(bad_luck, axis=0))


def plan_step(stops: Ints, loads: Floats | Ints) -> dict[str, list[Any]]:
    """One period of a `Plan`, from the nodes in visiting order and the loads by customer."""
    return {"tour": stops.tolist(), "loads": loads[stops - 1].tolist()}


def sampled_demands(model: Routing, episodes: int, seed: int, stream: tuple[int, ...] = SCORE_STREAM) -> Floats:
    """[episode, period, customer]: the demands of this seed, in this stream of random numbers."""
    return model.sample(episodes, generator(seed, stream))
