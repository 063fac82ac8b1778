"""The cases are those of Böttcher, Asikis and Fragkos. The optima are from a separate value iteration."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest

import stockgym
from stockgym.agents import named_policy
from stockgym.exact import solve
from stockgym.lab import evaluate

OPTIMA = {
    (2, 5, 95, 4): (16.7698, 19.7333, 22.8240),
    (3, 5, 95, 8): (32.6039, 38.6072, 44.4420),
    (3, 15, 85, 4): (39.4787, 44.5729, 50.8840),
    (4, 5, 495, 4): (16.8931, 20.6122, 25.0398),
    (4, 5, 495, 8): (32.7100, 39.3448, 47.5240),
}
"""By lead time, holding, penalty and largest demand; at premiums of 5, 10 and 20."""
CASES = [
    pytest.param(case, premium, optimum, marks=[pytest.mark.slow] * (case[3] == 8))
    for case, optima in OPTIMA.items()
    for premium, optimum in zip((5, 10, 20), optima, strict=True)
]


@pytest.mark.parametrize(("case", "premium", "optimum"), CASES, ids=str)
def test_the_optimum(case, premium, optimum):
    keys = dict(zip(("lead_time", "holding", "penalty", "max_demand"), case, strict=True))
    best = solve(stockgym.scenario("dual-sourcing", premium=premium, **keys), seconds=600)
    assert (best.lower, best.upper) == pytest.approx((optimum, optimum), abs=5e-5)


def test_a_regular_order_serves_the_demand_a_lead_time_later_and_an_expedited_one_todays():
    env = gym.make("stockgym/DualSourcing-v0", lead_time=3, probabilities=[0, 0, 1], details=True)
    env.reset(seed=0)
    steps = [env.step(np.array(action)) for action in ([2, 3], [1, 0], [0, 0], [0, 4])]
    assert [seen.tolist() for seen, *_ in steps] == [[1, 0, 2], [-1, 2, 1], [-1, 1, 0], [2, 0, 0]]
    assert [reward for _, reward, *_ in steps] == [-35, -95, -285, -45]
    assert [info["ordering"] + info["holding"] + info["shortage"] for *_, info in steps] == [35, 95, 285, 45]


def test_the_net_stock_is_cut_off_and_a_start_can_be_set():
    env = gym.make("stockgym/DualSourcing-v0", probabilities=[0, 1])
    assert env.reset(seed=0, options={"stock": 3, "open_orders": [1]})[0].tolist() == [3, 1]
    assert [env.step(np.array([1, 2]))[0][0] for _ in range(3)] == [5, 5, 5]
    assert [env.step(np.array([0, 0]))[0][0] for _ in range(12)][-1] == -4


def test_without_a_premium_it_is_the_newsvendor():
    assert solve(stockgym.scenario("dual-sourcing", premium=0)).lower == pytest.approx(5 * 2)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"premium": 20, "holding": 15, "penalty": 85}, {"lead_time": 1}], ids=str)
def test_the_search_finds_the_best_rule_of_a_whole_grid(keys):
    model = stockgym.scenario("dual-sourcing", max_demand=3, **keys)

    def cost(name, **levels):
        return evaluate(model, named_policy(model, name, **levels)).value

    grid = {
        (expedited, regular, cap): cost("capped-dual-index", expedited=expedited, regular=regular, cap=cap)
        for expedited, regular, cap in product(range(4), range(2, 10), (1, 2, 3))
    }
    assert cost("capped-dual-index") <= min(grid.values()) + 1e-8
    assert cost("dual-index") <= min(value for (*_, cap), value in grid.items() if cap == 3) + 1e-8


def test_with_one_period_of_lead_time_the_dual_index_rule_is_optimal():
    model = stockgym.scenario("dual-sourcing", lead_time=1)
    assert evaluate(model, named_policy(model, "dual-index")).gap < 1e-8


@pytest.mark.slow
def test_past_the_solvers_limit_the_rules_are_tuned_and_scored_by_simulation():
    model = stockgym.scenario("dual-sourcing", lead_time=12)
    with pytest.warns(stockgym.lab.ScoreWarning, match="too many states"):
        score = evaluate(model, named_policy(model, "capped-dual-index"))
    assert 19.7333 < score.value < 30  # the optimum at lead time 2, and expediting everything


@pytest.mark.slow
def test_rollout_comes_within_a_fifth_of_a_percent(cli):
    assert cli.json("train", "dual-sourcing", "--agent", "rollout")["gap"] < 0.002


def test_probabilities_must_fit_max_demand():
    with pytest.raises(stockgym.InputError, match="needs 5 entries"):
        stockgym.scenario("dual-sourcing", probabilities=[0.5, 0.5], max_demand=4)


def test_the_search_moves_off_a_high_expedited_level():
    model = stockgym.scenario("dual-sourcing")
    found, other = (named_policy(model, "dual-index", expedited=12, **more) for more in ({}, {"regular": 16}))
    assert evaluate(model, found).value <= evaluate(model, other).value + 1e-8


def test_a_subclass_with_another_transition_gets_no_details():
    class Dearer(type(stockgym.scenario("dual-sourcing"))):
        def transition(self, state, actions, shocks):
            after, rewards = super().transition(state, actions, shocks)
            return after, rewards - actions[:, 0]

    with pytest.raises(stockgym.InputError, match="its own period_details"):
        gym.make("stockgym/DualSourcing-v0", scenario=Dearer(), details=True)
