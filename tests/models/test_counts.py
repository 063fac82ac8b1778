import gymnasium as gym
import numpy as np
import pytest
from oracles import brute_force_counts, random_counts

import stockgym
from stockgym.agents import named_policy
from stockgym.exact import solve
from stockgym.lab import evaluate

MODEL = stockgym.scenario("counts")


@pytest.mark.parametrize(("success", "levels"), [(0.2, [7, 6, 5]), (0.5, [13, 12, 11]), (0.8, [18, 18, 17])])
def test_order_up_to_levels_match_ortiz_table_1(success, levels):
    counts = np.column_stack([np.arange(21), np.zeros(21)])
    for holding, level in zip([1.6, 8, 16], levels, strict=True):
        orders = named_policy(MODEL.replace(success=success, holding=holding), "coc")(counts)
        assert orders.tolist() == np.maximum(level - np.arange(21), 0).tolist()


def test_checked_values(cli):
    """From separate implementations."""
    assert solve(MODEL, "observed").value == pytest.approx(37019.6261, abs=5e-5)
    for offset, value in ((0, 35994.5281), (2, 35792.7859)):
        score = cli.json("eval", "counts", "--policy", "coc", "--option", f"offset={offset}")
        assert (score["value"], score["stderr"]) == (pytest.approx(value, abs=5e-5), 0)


@pytest.mark.parametrize(
    ("keys", "lower", "upper"),
    [({}, 36429.0, 36530.1), ({"success": 0.2, "holding": 16, "reach": 10, "error": 0.5}, 11508.7, 11824.3)],
)
def test_the_bracket_lies_within_sarsops(keys, lower, upper):
    best = solve(MODEL.replace(**keys), gap=0, beliefs=300)
    assert lower < best.lower < best.upper < upper


@pytest.mark.parametrize("seed", range(20))
def test_solvers_and_the_policy_equal_brute_force(seed):
    model = random_counts(seed, horizon=3)
    truth = brute_force_counts(model)
    for best in (solve(model, gap=0), solve(model, "gamma")):
        assert best.lower <= truth <= best.upper < best.lower + 1e-7
        assert evaluate(model, best.policy, optimum=best).value == pytest.approx(truth, abs=1e-4)


def test_the_excess_is_paid_for_and_lost_and_the_belief_is_bayess():
    model = MODEL.replace(capacity=2, demand=[0.5, 0.5], error=0.4, reach=1)
    state, reward = model.step(model.begin(1), np.array([2]), np.array([[0, 1]]))
    # The stock is 1 or 2. A count of 1 has chance 0.6 from the first, and 0.4 from the second.
    assert model.observe(state)[0] == pytest.approx([1, 0, 0.6, 0.4])
    _, reward = model.step(state, np.array([2]), np.array([[5, 0]]))
    assert reward.item() == 2 * 200 - 2 * 160 - 2 * 8


@pytest.mark.parametrize("observation", ["belief", "raw"])
def test_nothing_shown_depends_on_the_stock_or_the_sales(observation):
    model = MODEL.replace(observation=observation)
    state, _ = model.step(model.begin(2), np.array([12, 12]), np.array([[8, 3], [11, 3]]))
    assert model.locate(state)[1].tolist() == [4, 1]
    assert np.array_equal(*model.observe(state))
    assert model.describe(state[0])[0] == model.describe(state[1])[0]


def test_counts_follow_equation_1_and_the_belief_is_calibrated():
    rng = np.random.default_rng(0)
    count = 100_000
    state = MODEL.begin(count)
    orders = np.full(count, 11)
    for _ in range(3):
        state, _ = MODEL.step(state, orders, MODEL.draw(state, orders, rng))
    _, stock, belief = MODEL.locate(state)
    counted = MODEL.observe(state)[:, 0].astype(int)
    shares = np.bincount(counted[stock == 2], minlength=21) / np.sum(stock == 2)
    assert shares == pytest.approx([0.3 / 7] * 2 + [0.7] + [0.3 / 7] * 5 + [0] * 13, abs=0.015)
    for value in range(8):
        for rows in np.array_split(np.argsort(belief[:, value], kind="stable"), 5):
            chance = belief[rows, value]
            assert abs((stock[rows] == value).sum() - chance.sum()) <= 4.5 * np.sqrt(chance @ (1 - chance)) + 1e-6


def test_with_the_state_in_view_the_count_is_true():
    env = gym.make("stockgym/NoisyCounts-v0", observation="state", error=1)
    env.reset(seed=0)
    for observation in (env.step(12)[0] for _ in range(20)):
        assert observation[1 + int(observation[0])] == 1


def test_a_table_takes_the_place_of_its_keys_and_they_take_it_back():
    own = MODEL.replace(error=0.1, capacity=7).replace(miscount=np.eye(3), demand=[0, 1])
    assert own.capacity == 2
    assert not own.settings().keys() & {"error", "reach", "trials", "success"}
    assert stockgym.scenario("counts", **own.settings()).settings() == own.settings()
    assert own.replace(error=0.2).miscount is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"demand": [0.5, 0.5], "trials": 3}, "demand takes the place of trials"),
        ({"miscount": np.eye(3), "error": 0.1}, "miscount takes the place of error"),
        ({"miscount": np.eye(3), "capacity": 5}, r"needs \(6, 6\)"),
        ({"miscount": [[0.5, 0.4], [0, 1]]}, r"miscount\[0\] sums to 0.9"),
        ({"demand": 3}, "demand must be a table"),
        ({"capacity": 101}, "capacity should be less than or equal to 100"),
    ],
)
def test_bad_keys_are_refused_by_name(keys, message):
    with pytest.raises(stockgym.InputError, match=message):
        stockgym.scenario("counts", **keys)
