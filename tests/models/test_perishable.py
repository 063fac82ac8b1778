"""The two models of stock that ages: their periods, their laws, their keys, and what their learners are given."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from perishable_oracle import dense, pair_period, random_pair, random_single, single_period
from scipy import stats
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import stockgym
from stockgym import InputError, scenario
from stockgym.agents import export_policy, named_policy
from stockgym.agents.options import make_learner, preset
from stockgym.envs import InventoryEnv, InventoryVectorEnv
from stockgym.exact.agreement import check_agreement
from stockgym.family import family_of
from stockgym.lab import evaluate
from stockgym.models.perishable import Perishable
from stockgym.scenarios import SCENARIOS

ONE = "perishable"
PAIR = "perishable-pair"
EDGES = [
    (ONE, {"life": 1}),
    (ONE, {"life": 3, "lead_time": 3, "issue": "lifo", "discount": 1}),
    (ONE, {"max_order": 0}),
    (ONE, {"max_order": 200, "mean": 80}),
    (ONE, {"probabilities": [1], "cost": 0, "penalty": 0, "waste": 0, "holding": 0}),
    (PAIR, {"life": 1, "switch": 1}),
    (PAIR, {"life": 3, "max_order": [0, 3], "mean": [0.1, 9], "switch": 0}),
]


def random_periods(model, count=40, periods=8):
    rng = np.random.default_rng(0)
    state = model.begin(count)
    for _ in range(periods):
        actions = rng.integers(model.choices, size=(count, *model.choices.shape))
        shocks = model.draw(state, actions, rng)
        after, rewards = model.step(state, actions, shocks)
        yield model.observe(state), actions, shocks, model.observe(after), rewards
        state = after


@pytest.mark.parametrize(
    ("issue", "after", "wasted", "kept"), [("fifo", [1, 4, 6, 7], 0, 5), ("lifo", [2, 0, 6, 7], 3, 2)]
)
def test_a_period_worked_by_hand(issue, after, wasted, kept):
    env = InventoryEnv(ONE, life=3, lead_time=2, issue=issue, probabilities=[0, 0, 0, 0, 1], details=True)
    assert env.reset(seed=0, options={"stock": [3, 2, 4], "open_orders": [6]})[0].tolist() == [3, 2, 4, 6]
    observation, reward, _, _, info = env.step(7)
    assert observation.tolist() == after
    assert reward == -(3 * 7 + 7 * wasted + kept)
    parts = {"ordering": 21, "holding": kept, "shortage": 0, "waste": 7 * wasted}
    assert info == {"order": 7, "sales": 4, "wasted": wasted, **parts}


@pytest.mark.parametrize("seed", range(12))
def test_the_kernels_do_what_a_list_of_units_does(seed):
    for make, period in ((random_single, single_period), (random_pair, pair_period)):
        model = make(np.random.default_rng(seed))
        for held, actions, shocks, after, rewards in random_periods(model, count=10):
            demands = shocks if shocks.ndim == 1 else np.column_stack([shocks[:, 0] + shocks[:, 2], shocks[:, 1]])
            for row, state in enumerate(held.astype(int).tolist()):
                expected, reward = period(model, state, actions[row], demands[row])
                assert after[row].tolist() == list(expected)
                assert rewards[row] == pytest.approx(reward)


@pytest.mark.parametrize("make", [random_single, random_pair])
@pytest.mark.parametrize("seed", range(6))
def test_book_rewards_are_the_mean_rewards_with_the_stocks_cost_as_a_potential(make, seed):
    model = make(np.random.default_rng(seed))
    states, actions, moves, rewards = dense(model)
    worth = states @ np.repeat(model.cost, states.shape[1] // np.size(model.cost))
    held = states.repeat(len(actions), axis=0).astype(np.float32)
    orders = np.concatenate([actions] * len(states))
    shaped = rewards + model.discount * moves @ worth - worth[:, None]
    np.testing.assert_allclose(model.mean_rewards(held, orders), rewards.ravel(), atol=1e-11)
    np.testing.assert_allclose(model.book_rewards(held, orders), shaped.ravel(), atol=1e-11)


@pytest.mark.parametrize(("mean", "variation"), [(4, 0.5), (80, 0.5), (0.1, 3)])
def test_demand_is_a_rounded_gamma_that_is_cut_off_at_100(mean, variation):
    model = scenario(ONE, mean=mean, variation=variation)
    below = stats.gamma.cdf(np.arange(100) + 0.5, 1 / variation**2, scale=mean * variation**2)
    law = np.pad(model.demand_law, (0, 101 - len(model.demand_law)))
    np.testing.assert_allclose(law.cumsum(), [*below, 1], atol=1e-14)
    count = 100_000
    demands = model.draw(model.begin(count), np.zeros(count, np.int64), np.random.default_rng(0))
    assert abs(np.bincount(demands, minlength=101).cumsum() / count - law.cumsum()).max() < 2 / count**0.5


def test_those_who_switch_from_an_empty_shelf_are_a_thinned_poisson_stream():
    model = scenario(PAIR, mean=[2, 6], switch=0.3)
    count = 100_000
    shocks = model.draw(model.begin(count), np.zeros((count, 2), np.int64), np.random.default_rng(0))
    for counts, mean in zip(shocks.T, (2, 6, 6 * 0.3), strict=True):
        shares = np.bincount(counts).cumsum() / count
        assert abs(shares - stats.poisson.cdf(np.arange(len(shares)), mean)).max() < 2 / count**0.5


@pytest.mark.parametrize(("name", "keys"), [(ONE, {}), (PAIR, {}), *EDGES], ids=str)
def test_the_kernel_and_the_sampler_follow_the_solvers_law_and_both_checkers_pass(name, keys):
    check_agreement(scenario(name, **keys))
    env = gym.make(SCENARIOS[name].environment, **keys)
    check_env(env.unwrapped, skip_render_check=bool(keys))
    check_sb3_env(env, warn=True)


@pytest.mark.parametrize(("name", "keys"), [(ONE, {"life": 3, "issue": "lifo"}), (PAIR, {}), *EDGES], ids=str)
def test_every_unit_is_sold_wasted_or_still_held_and_the_details_add_up(name, keys):
    envs = InventoryVectorEnv(name, 50, details=True, **keys)
    envs.action_space.seed(0)
    envs.reset(seed=0)
    unaccounted = 0
    for _ in range(10):
        held, rewards, _, _, info = envs.step(envs.action_space.sample())
        costs = sum(info.get(key, 0) for key in ("ordering", "holding", "shortage", "waste"))
        np.testing.assert_allclose(info.get("revenue", 0) - costs, rewards)
        assert info["wasted"].min() >= 0
        unaccounted += (info["order"] - info["sales"] - info["wasted"]).reshape(50, -1).sum(axis=1)
        np.testing.assert_equal(held.sum(axis=1), unaccounted)


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        (ONE, {"life": 0}, "life should be greater than or equal to 1"),
        (ONE, {"lead_time": 0}, "lead_time should be greater than or equal to 1"),
        (ONE, {"issue": "random"}, "issue should be 'fifo' or 'lifo'"),
        (ONE, {"waste": -1}, "waste should be greater"),
        (ONE, {"variation": 0}, "variation should be greater"),
        (ONE, {"discount": 0.9999999}, "for the average, give 1"),
        (ONE, {"probabilities": [0.5, 0.4]}, "sums to 0.9"),
        (ONE, {"probabilities": [0.5, 0.5], "mean": 3}, "takes the place of mean"),
        (PAIR, {"mean": 5}, "mean should be a list"),
        (PAIR, {"max_order": [3, -1]}, r"max_order\[1\] should be greater"),
        (PAIR, {"switch": 1.5}, "switch should be less"),
    ],
    ids=str,
)
def test_bad_keys_are_refused(name, keys, words):
    with pytest.raises(InputError, match=words):
        scenario(name, **keys)


def test_a_start_must_fit_the_observation():
    env = InventoryEnv(PAIR, max_order=[4, 2])
    assert env.reset(options={"stock": [4, 3, 2, 1]})[0].tolist() == [4, 3, 2, 1]
    with pytest.raises(InputError, match=r"from 0 to \[4, 4, 2, 2\]"):
        env.reset(options={"stock": [1, 2, 3, 4]})
    with pytest.raises(InputError, match="stock must be a list of 2 numbers"):
        InventoryEnv(ONE).reset(options={"stock": 3})


def test_the_rules_order_what_their_levels_and_the_expected_waste_call_for():
    held = np.array([7, 1, 5, 2], np.float32)
    fifo = scenario(ONE, life=3, lead_time=2, probabilities=[0, 0.5, 0, 0.5], max_order=20)
    assert named_policy(fifo, "base-stock", level=18)(held) == 3
    assert named_policy(fifo, "waste-aware", level=18)(held) == 3 + 5  # two of the oldest are sold, and then the next
    assert named_policy(fifo.replace(issue="lifo"), "waste-aware", level=18)(held) == 3 + 7 + 1
    assert named_policy(scenario(PAIR), "base-stock", level=[9, 30])(held).tolist() == [1, 10]
    assert named_policy(scenario(PAIR), "waste-aware", level=[9, 9])(held).tolist() == [1 + 2, 2]
    with pytest.raises(InputError, match="needs the perishable scenario"):
        named_policy(scenario("zipkin"), "waste-aware")


@pytest.mark.parametrize("rule", ["base-stock", "waste-aware"])
@pytest.mark.parametrize("keys", [{}, {"issue": "lifo", "lead_time": 2, "penalty": 12}, {"penalty": 2}], ids=str)
def test_the_tuned_level_is_the_best_of_all(rule, keys):
    model = scenario(ONE, **keys)
    scores = family_of(model).scorer()
    profits = [scores.exact(named_policy(model, rule, level=level)).estimate.profit for level in range(20)]
    assert scores.exact(named_policy(model, rule)).estimate.profit == pytest.approx(max(profits))


def test_a_cap_is_tuned_beside_a_level_and_what_is_given_stays():
    model = scenario(ONE, lead_time=2)
    scores = family_of(model).scorer()

    def profit(**options):
        return scores.exact(named_policy(model, "capped-base-stock", **options)).estimate.profit

    profits = np.array([[profit(level=level, cap=cap) for cap in range(2, 6)] for level in range(8, 15)])
    assert profit() == pytest.approx(profits.max())
    assert profit(level=9) == pytest.approx(profits[1].max())
    assert profit(cap=5) == pytest.approx(profits[:, 3].max())


def test_the_search_finds_that_one_item_can_serve_everyone():
    model = scenario(PAIR, life=1, switch=1)
    assert evaluate(model, named_policy(model, "waste-aware")).gap == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(("name", "keys"), EDGES, ids=str)
def test_pictures_and_a_round_of_rollout_work_at_the_edges(name, keys):
    model = scenario(name, **keys)
    learner = make_learner(model, preset("rollout", model, {"batches": 2, "batch_size": 8}), 0)
    assert np.isfinite(list(learner.train_stage().values())).all()
    for picture in model.policy_maps(learner):
        assert 0 <= picture.decisions.min() <= picture.decisions.max() <= np.max(model.max_order)
    *_, (held, *_) = random_periods(model)
    family = family_of(model)
    np.testing.assert_allclose(family.features_in_torch(torch.from_numpy(held)), family.features(held), atol=1e-6)
    assert "oldest first" in model.describe(model.begin(1)[0])[0]


def test_a_subclass_with_other_dynamics_learns_from_its_own_rewards():
    class WithFee(Perishable):
        def advance(self, state, actions, shocks):
            after, rewards = super().advance(state, actions, shocks)
            return after, rewards - 9 * (actions > 0)

    held, actions, _, _, rewards = next(random_periods(WithFee()))
    assert family_of(WithFee()).learning_rewards(held, actions, rewards) is rewards


def test_a_pomdp_file_is_refused(tmp_path):
    for name in (ONE, PAIR):
        with pytest.raises(InputError, match=f"a .pomdp file needs .* not {name}"):
            stockgym.export(name, tmp_path / "copy.pomdp")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "keys"), [(ONE, {"life": 3, "lead_time": 2, "max_order": 50}), (PAIR, {})], ids=str)
def test_rollout_beats_the_best_rule_and_its_export_acts_alike(name, keys, tmp_path):
    model = scenario(name, **keys)
    options = preset("rollout", model, {"steps": 2_000_000})
    learner = make_learner(model, options, 0)
    while learner.steps < options.steps:
        learner.train_stage()
    assert evaluate(model, learner).gap < evaluate(model, named_policy(model, "waste-aware")).gap / 3

    export_policy(model, learner, tmp_path / "agent.pt2")
    *_, (held, *_) = random_periods(model)
    np.testing.assert_equal(
        torch.export.load(tmp_path / "agent.pt2").module()(torch.tensor(held)).numpy(), learner(held)
    )
