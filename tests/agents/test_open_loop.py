import itertools
from typing import ClassVar

import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from simulators import Backlog, Drawn, DrawnWithMasks

import stockgym
from stockgym.agents import named_policy
from stockgym.agents.open_loop.racing import Racer, period_weights
from stockgym.agents.open_loop.schedule import Schedule
from stockgym.lab import evaluate
from stockgym.scenarios import SCENARIOS


class Target(stockgym.Simulator):
    """It pays the squared distance to a target that follows a calendar, and noise that no action changes."""

    name: ClassVar[str] = "target"
    targets: tuple[tuple[float, ...], ...] = ((3.0,),)
    repeats_from: int = 0
    whole: bool = True
    top: int = 9
    discount: float = 0.9

    def spaces(self):
        parts = len(self.targets[0])
        return Box(0, 99, (1,)), MultiDiscrete([self.top + 1] * parts) if self.whole else Box(-2, self.top, (parts,))

    def start(self):
        return np.zeros(1)

    def sample(self, count, rng):
        return rng.normal(0, 1000, count)

    def transition(self, state, actions, noise):
        distance = ((actions - np.array(self.targets)[state[:, 0].astype(int)]) ** 2).sum(axis=1)
        return np.where(state + 1 < len(self.targets), state + 1, self.repeats_from), noise - distance


class Newsvendor(stockgym.Simulator):
    """Demand is uniform from 0 to 9, and the critical ratio is 0.75: the best order is 7."""

    name: ClassVar[str] = "newsvendor"
    horizon: int | None = 3

    def spaces(self):
        return Box(0, 1, (1,)), Discrete(10)

    def start(self):
        return np.zeros(1)

    def law(self):
        return np.arange(10), np.full(10, 0.1)

    def transition(self, state, actions, demand):
        return state, -np.maximum(actions - demand, 3.0 * (demand - actions))


def played(policy, periods):
    memory = None
    actions = []
    for _ in range(periods):
        action, memory = policy.act(np.zeros((1, 1)), memory)
        actions.append(action[0].tolist())
    return actions


def test_a_schedule_plays_its_opening_once_and_has_one_shortest_form():
    schedule = Schedule(np.array([7, 1, 2, 1, 2, 1, 2]), opening=3)
    expected = [7, *[1, 2] * 6]
    assert [played(own, 13) for own in (schedule, schedule.unrolled(6), schedule.rolled_up())] == [expected] * 3
    assert str(schedule.rolled_up()) == "7, then the cycle 1, 2"
    assert Schedule(np.array([4, 4])).rolled_up().act(np.zeros((2, 1)))[1] is None


@pytest.mark.parametrize("discount", [0, 0.5, 0.95, 0.9999, 1])
def test_the_weights_add_up_to_the_criterions_and_favour_no_phase_of_a_long_run(discount):
    weights = period_weights(Backlog(discount=discount))
    assert weights.sum() == pytest.approx(1 if discount == 1 else 1 / (1 - discount))
    if discount == 1:
        assert np.bincount(np.arange(len(weights)) % 7, weights) == pytest.approx(1 / 7, rel=1e-3)


@pytest.mark.parametrize("name", ["censored", "counts", "direct-1", "tours"])
def test_candidates_meet_the_same_luck_in_any_batch_and_each_race_has_its_own(name, monkeypatch):
    model = stockgym.scenario(name)
    action = np.full((1, *model.action_space.shape), 1.0 if name == "tours" else model.choices - 1)
    twins = [Schedule(action), Schedule(0 * action), Schedule(action)]
    racer = Racer(model)
    together = racer.profits(twins, 4)
    assert (together[0] == together[2]).all()
    assert (together[0] != racer.profits(twins, 4)[0]).any()
    monkeypatch.setattr("stockgym.agents.open_loop.racing.BATCH_NUMBERS", 1)
    assert (Racer(model).profits(twins, 4) == together).all()


def test_few_actions_are_all_tried():
    policy = named_policy(Newsvendor(), "constant")
    assert policy.remark == "It ignores its observation, and plays always 7. All 10 actions were simulated."
    assert str(named_policy(Newsvendor(), "open-loop")) == "always 7"


@pytest.mark.parametrize("kind", [Drawn, DrawnWithMasks])
@pytest.mark.parametrize("seed", range(4))
def test_the_constant_is_the_best_by_exact_values(kind, seed):
    model = kind(seed=seed, discount=0.8)
    values = [evaluate(model, Schedule(np.array([action]))).value for action in range(model.action_space.n)]
    assert evaluate(model, named_policy(model, "constant")).value == max(values)


@pytest.mark.parametrize(
    ("keys", "tolerance"),
    [
        ({"targets": [[3, 0, 9, 5, 8, 1]]}, 0),
        ({"targets": [[123_457]], "top": 10**6}, 0),
        ({"targets": [[-1.3, 4.25, 9]], "whole": False}, 11 / 256),
    ],
)
def test_many_actions_are_searched_and_it_says_so(keys, tolerance):
    policy = named_policy(Target(**keys), "constant", seconds=2)
    assert policy.actions == pytest.approx(np.array(keys["targets"]), abs=tolerance)
    assert "a better one may exist" in policy.remark


@pytest.mark.parametrize(
    "keys",
    [
        {"targets": [[1], [6], [2]], "discount": 1},
        {"targets": [[9], [0], [4]], "repeats_from": 2},
        {"targets": [[1, 2], [8, 0], [3, 3], [0, 7]], "horizon": 4},
    ],
)
def test_a_cycle_an_opening_and_a_plan_for_each_period_are_found(keys):
    model = Target(**keys)
    expected = Schedule(np.array(keys["targets"]), model.repeats_from)
    periods = model.horizon or 12
    assert played(named_policy(model, "open-loop", seconds=2, cycle=3), periods) == played(expected, periods)


def test_a_rate_between_two_orders_is_found():
    """For a rate r below the mean of 5, Kingman's formula gives a cost near 2.5 / (5 - r) + 39 (5 - r): r is 4.75."""
    policy = named_policy(stockgym.scenario("lost-sales", penalty=39, max_position=200), "open-loop", seconds=1)
    assert 4.65 < policy.actions.mean() < 4.85


@pytest.mark.slow
def test_on_a_small_inventory_problem_it_is_the_best_of_all_plans():
    model = stockgym.scenario("counts", capacity=3, trials=2, horizon=3, observation="raw")
    plans = [Schedule(np.array(plan), 2) for plan in itertools.product(range(4), repeat=3)]
    best = max(evaluate(model, plan).value for plan in plans)
    assert evaluate(model, named_policy(model, "constant")).value < best
    assert evaluate(model, named_policy(model, "open-loop", seconds=1)).value == pytest.approx(best)


def test_it_repeats_and_never_reads_the_recorded_demand():
    model = stockgym.scenario("tours", customers=3, periods=4, demand="recorded")
    data = model.data.model_dump()
    for customer in data["customers"]:
        customer["demand"] = [0] * 4
    idle = stockgym.scenario("tours", instance=data, demand="recorded")
    first, second = (named_policy(own, "constant", seconds=0.2).actions for own in (model, idle))
    assert (first == second).all()
    assert (first > 0).any()


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in SCENARIOS if not name.startswith("direct-") or name == "direct-4"])
def test_it_gives_valid_actions_in_every_scenario(name):
    model = stockgym.scenario(name)
    policy = named_policy(model, "open-loop", seconds=0.3)
    assert all(model.action_space.contains(action.astype(model.action_space.dtype)) for action in policy.actions)


def test_without_time_there_is_still_a_policy():
    assert "Only some actions" in named_policy(stockgym.scenario("direct-5"), "constant", seconds=0).remark
