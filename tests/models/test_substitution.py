import gymnasium as gym
import numpy as np
import pytest
from oracles import brute_force_substitution, random_substitution
from scipy import stats

import stockgym
from stockgym import InputError
from stockgym.exact import solve
from stockgym.exact.observed import transition_matrix
from stockgym.lab import evaluate

ID = "stockgym/Substitution-v0"
MODEL = stockgym.scenario("substitution")


@pytest.mark.parametrize(
    ("keys", "observed", "design", "optimum"),
    [
        ({}, 1681.210014, 1635.194490, (1644.974, 1645.053)),
        ({"switch": 0.8, "price": [130, 200], "holding": [1, 5]}, 1732.397654, 1233.226921, (1690.08, 1693.15)),
    ],
)
def test_checked_values(keys, observed, design, optimum):
    """From separate implementations."""
    model = MODEL.replace(**keys)
    assert solve(model, "observed").value == pytest.approx(observed, abs=1e-6)
    assert solve(model, "k-design", k=2).value == pytest.approx(design, abs=1e-6)
    best = solve(model, gap=1e-6, beliefs=1500)
    assert max(best.lower, optimum[0]) <= min(best.upper, optimum[1])
    assert best.upper - best.lower < (optimum[1] - optimum[0]) / 10


@pytest.mark.parametrize("seed", range(16))
def test_solvers_and_the_policy_equal_brute_force(seed):
    longer = {"horizon": 3, "max_demand": [2, 0], "second_demand": [1], "signal": None, "signal_error": None}
    model = random_substitution(seed, **({"horizon": 2} if seed % 4 else longer))
    truth = brute_force_substitution(model)
    for best in (solve(model, gap=0), solve(model, "gamma")):
        assert best.lower <= truth <= best.upper < best.lower + 1e-7
        assert evaluate(model, best.policy, optimum=best).value == pytest.approx(truth, abs=1e-5)
    assert solve(model, "k-design", k=0).value == pytest.approx(brute_force_substitution(model, k=0), abs=1e-9)


def test_switchers_buy_item_2_and_its_sales_are_evidence_of_item_1s_demand():
    model = MODEL.replace(second_demand=[1, 0, 0], persistence=0)  # after 2: 0, 1, 3, 4 with 1/6, 1/3, 1/3, 1/6
    state, reward = model.step(model.begin(1), np.array([[2, 3]]), np.array([[4, 0, 1]]))
    assert reward.item() == 2 * (150 - 120) + 200 - 3 * 160
    assert model.observe(state)[0] == pytest.approx([0, 2, 0, 0, 0, 2 / 3, 1 / 3])


def test_the_sampler_follows_the_tables_and_the_belief_is_the_posterior():
    model = MODEL.replace(persistence=0.4, signal_error=0.5)
    rng = np.random.default_rng(0)
    count = 200_000
    state = model.begin(count)
    actions = np.tile([1, 3], (count, 1))
    tables = model.tables
    state, rewards = model.step(state, actions, model.draw(state, actions, rng))
    stock, demand, belief = model.locate(state)
    level = 1 * 7 + 3
    law = transition_matrix(tables).toarray()[level * 5 + 2]
    seen = np.bincount(stock * 5 + demand, minlength=len(law))
    assert not seen[law == 0].any()
    assert stats.chisquare(seen[law > 0], count * law[law > 0]).pvalue > 1e-4
    assert stats.ttest_1samp(rewards, tables.reward[level, 2]).pvalue > 1e-4

    state, _ = model.step(state, actions, model.draw(state, actions, rng))
    _, demand, belief = model.locate(state)
    for value in range(5):
        for rows in np.array_split(np.argsort(belief[:, value], kind="stable"), 5):
            chance = belief[rows, value]
            assert abs((demand[rows] == value).sum() - chance.sum()) <= 4.5 * np.sqrt(chance @ (1 - chance)) + 1e-6


@pytest.mark.parametrize("action", [[5, 0], [0, 7], [1, 1.5], [1], 1, [[1, 1]]], ids=str)
def test_an_action_outside_the_space_is_refused(action):
    env = gym.make(ID).unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match="action"):
        env.step(action)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"holding": 1}, "holding should be a list"),
        ({"holding": [1]}, r"holding\[1\] is missing"),
        ({"price": [1, float("nan")]}, r"price\[1\] should be a finite number"),
        ({"max_demand": [13, 2]}, r"max_demand\[0\] should be less than or equal to 12"),
        ({"second_demand": [0.5, 0.5]}, "needs 3 entries"),
        ({"second_demand": [0.5, 0.6, 0]}, "sums to 1.1"),
        ({"transition": np.eye(3)}, r"needs \(5, 5\)"),
    ],
)
def test_bad_keys_are_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        stockgym.scenario("substitution", **keys)
