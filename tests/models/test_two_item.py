import gymnasium as gym
import numpy as np
import pytest
from oracles import brute_force_two_item, random_two_item

import stockgym
from stockgym.exact import solve
from stockgym.lab import evaluate


@pytest.mark.parametrize(("keys", "cost"), [([], -5980), (["--set", "switch=0.5"], -5920)])
def test_the_optimal_costs_of_ortizs_examples(cli, keys, cost):
    best = cli.json("solve", "two-item", *keys)
    assert best["sense"] == "cost"
    assert cost - 1e-7 < best["lower"] <= cost <= best["upper"] < cost + 1e-7


@pytest.mark.parametrize("seed", range(20))
def test_the_solver_and_its_policy_equal_brute_force(seed):
    model = random_two_item(seed, horizon=1 + seed % 4, capacity=[None, [5, 3]][seed % 2])
    best = solve(model)
    truth = brute_force_two_item(model)
    assert best.lower <= truth <= best.upper < best.lower + 1e-8
    assert evaluate(model, best.policy).value == pytest.approx(truth, abs=1e-8)


def test_holding_is_charged_after_ordering_and_the_reward_is_the_cost_negated():
    env = gym.make("stockgym/TwoItem-v0", switch=1, capacity=[6, 8])
    env.reset(seed=0)
    observation, reward, *_ = env.step([1, 7])
    assert (observation.tolist(), reward) == ([0, 2], 200 + 5 * 300 - (160 + 6) - 7 * (200 + 20))
    observation, reward, *_ = env.step([6, 0])
    assert (observation.tolist(), reward) == ([2, 0], 4 * 200 + 2 * 300 - 6 * (160 + 6) - 2 * 20)


def test_a_worse_policy_has_a_higher_cost_and_a_positive_gap():
    score = evaluate("two-item", lambda seen: np.tile([4, 2], (len(seen), 1)))
    assert (score.value, score.gap, score.stderr) == (pytest.approx(-5920), pytest.approx(60 / 5980), 0)


@pytest.mark.parametrize(
    ("switch", "last_row"),
    [("uniform", [1 / 3] * 3), (0.5, [0.25, 0.5, 0.25]), ([[1], [0, 1], [0.5, 0, 0.5]], [0.5, 0, 0.5])],
)
def test_the_ways_to_give_switching(switch, last_row):
    model = stockgym.scenario("two-item", demand=[2, 1], switch=switch)
    assert model.switch_law[2] == pytest.approx(last_row)
    assert stockgym.scenario("two-item", **model.settings()) == model


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"demand": [5, 2]}, "rows for up to 4 .* set switch to a chance"),
        ({"switch": 1.5}, "switch should be a chance"),
        ({"switch": float("nan")}, "switch should be a chance"),
        ({"switch": "binomial"}, "switch should be a chance"),
        ({"switch": None}, "switch should be a chance"),
        ({"switch": []}, "switch must be a table"),
        ({"switch": [0.5, 0.5]}, "switch must be a table"),
        ({"switch": [[0.5, 0.5], [0, 1]], "demand": [1, 1]}, r"switch\[0\]\[1\] must be 0"),
        ({"switch": [[1], [0.5, 0.4]], "demand": [1, 1]}, r"switch\[1\] sums to 0.9"),
        ({"demand": [60, 60], "switch": 0.5}, "7,381 pairs of levels"),
    ],
)
def test_bad_keys_are_refused_by_name(keys, message):
    with pytest.raises(stockgym.InputError, match=message):
        stockgym.scenario("two-item", **keys)
