import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from scipy import stats
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import stockgym
from stockgym.agents import export_policy, named_policy
from stockgym.agents.options import make_learner, preset
from stockgym.agents.rollout.pipeline import PipelineView
from stockgym.exact import solve
from stockgym.family import family_of
from stockgym.lab import evaluate
from stockgym.models.zipkin import Zipkin

ID = "stockgym/LostSales-v1"


def trained(model, agent="rollout", **options):
    learner = make_learner(model, preset(agent, model, options), 0)
    while learner.steps < options["steps"]:
        learner.train_stage()
    return learner


@pytest.mark.parametrize(
    ("keys", "order", "position"),
    [
        ({}, 40, 120),
        ({"penalty": 39, "holding": 0.1}, 40, 120),
        ({"lead_time": 0}, 40, 40),
        ({"lead_time": 30, "mean": 20}, 160, 4960),
        ({"probabilities": [0.1, 0.2, 0.3, 0.4]}, 16, 48),
        ({"mean": 0.05}, 1, 3),
        ({"max_order": 6}, 6, 120),
        ({"max_order": 50}, 50, 150),
        ({"max_position": 30}, 40, 30),
    ],
    ids=str,
)
def test_the_limits_follow_from_the_demand_alone(keys, order, position):
    env = gym.make(ID, **keys)
    assert (env.action_space.n, env.observation_space.high.max()) == (order + 1, position)


def test_a_position_past_the_limit_is_refused():
    with pytest.raises(stockgym.InputError, match="above 20,000; count in packs"):
        Zipkin(mean=1000)


@pytest.mark.parametrize("keys", [{}, {"lead_time": 0}, {"lead_time": 10, "distribution": "geometric"}], ids=str)
def test_both_libraries_checkers_pass_without_a_warning(keys):
    env = gym.make(ID, **keys)
    check_env(env.unwrapped)
    check_sb3_env(env, warn=True)


def test_version_0_has_gymnasiums_notice_and_no_lead_time_of_0():
    with pytest.warns(DeprecationWarning, match="upgrading to version `v1`"):
        gym.make("stockgym/LostSales-v0")
    with pytest.raises(stockgym.InputError, match="lead_time"):
        stockgym.scenario("lost-sales", lead_time=0)


@pytest.mark.parametrize("lead_time", [1, 2, 3, 4])
@pytest.mark.parametrize("keys", [{"penalty": 4}, {"penalty": 39}, {"distribution": "geometric"}], ids=str)
def test_the_optima_are_those_of_version_0(keys, lead_time):
    new, old = (
        solve(stockgym.scenario(name, lead_time=lead_time, **keys), gap=1e-8) for name in ("zipkin", "lost-sales")
    )
    assert new.lower == pytest.approx(old.lower, rel=1e-7)


def test_always_ordering_the_most_is_ruinous():
    score = evaluate(Zipkin(penalty=39), lambda seen: np.full(len(seen), 40))
    assert score.value == pytest.approx(120 - 3 * 5, abs=1e-6)  # the position, less three periods' demand
    assert not score.warnings


def test_without_a_lead_time_it_is_the_newsvendors_problem():
    model, demand = Zipkin(lead_time=0), np.arange(60)
    least = min(stats.poisson.pmf(demand, 5) @ np.maximum(y - demand, 9 * (demand - y)) for y in range(20))
    assert solve(model, gap=1e-9).lower == pytest.approx(least)
    for name in ("optimal", "base-stock", "capped-base-stock"):
        assert evaluate(model, named_policy(model, name)).value == pytest.approx(least)

    env = gym.make(ID, lead_time=0, probabilities=[0, 0, 0, 1], max_position=8, details=True)
    env.reset(seed=0, options={"stock": 2})
    seen, reward, *_, info = env.step(20)
    assert (seen.tolist(), reward, info["order"], info["sales"]) == ([5], -5, 6, 3)


@pytest.mark.parametrize("keys", [{"penalty": 39}, {"distribution": "geometric", "penalty": 4}], ids=str)
def test_projected_stock_is_near_the_optimum_and_keeps_what_it_is_given(keys):
    model = Zipkin(lead_time=3, **keys)
    assert evaluate(model, named_policy(model, "projected-stock")).gap < 0.003
    assert " 1.00 times" in named_policy(model, "projected-stock", gain=1).remark
    assert "orders 7.00," in named_policy(model, "projected-stock", level=7).remark
    assert named_policy(model, "projected-stock", level=7, gain=0)(np.float32([[9, 9, 9]])).tolist() == [7]


@pytest.mark.parametrize("rule", ["base-stock", "capped-base-stock"])
def test_a_search_by_simulation_finds_as_good_a_rule_as_an_exact_one(rule, monkeypatch):
    exact = named_policy(Zipkin(lead_time=3), rule)
    monkeypatch.setattr("stockgym.agents.base_stock.EXACT_MOVES", 0)
    simulated = named_policy(Zipkin(lead_time=3, max_position=161), rule)
    assert simulated.remark == exact.remark


def test_a_score_by_projection_is_what_the_environment_pays():
    model = Zipkin(lead_time=8, mean=3, distribution="geometric")
    policy = named_policy(model, "capped-base-stock", level=30, cap=3)
    score = evaluate(model, policy, episodes=128, optimum=solve(model, seconds=0))
    envs = gym.make_vec(ID, 4000, scenario=model)
    (seen, _), costs = envs.reset(seed=0), 0
    for period in range(700):
        seen, rewards, *_ = envs.step(policy(seen))
        costs -= rewards * (period >= 200) / 500
    assert costs.mean() == pytest.approx(score.value, abs=4 * np.hypot(costs.std() / 4000**0.5, score.stderr))
    assert score.stderr < costs.std() / 128**0.5 / 2


@pytest.mark.parametrize("lead_time", [0, 3])
def test_rollout_comes_near_the_optimum_and_is_exported(lead_time, tmp_path):
    model = Zipkin(lead_time=lead_time)
    learner = trained(model, steps=600_000)
    assert evaluate(model, learner).gap < 0.003
    export_policy(model, learner, tmp_path / "policy.pt2")
    seen = np.random.default_rng(0).integers(0, 9, (200, max(lead_time, 1))).astype(np.float32)
    assert (
        torch.export.load(tmp_path / "policy.pt2").module()(torch.from_numpy(seen)).tolist() == learner(seen).tolist()
    )


class WithSetup(Zipkin):
    def advance(self, state, actions, shocks):
        after, rewards = super().advance(state, actions, shocks)
        return after, rewards - 20 * (actions > 0)


def test_a_learner_on_other_dynamics_is_paid_their_own_rewards():
    seen, orders, rewards = np.zeros((1, 2), np.float32), np.array([0]), np.array([-1.0])
    assert family_of(Zipkin()).learning_rewards(seen, orders, rewards) == pytest.approx([-45])
    assert family_of(WithSetup()).learning_rewards(seen, orders, rewards) == [-1]
    assert family_of(Zipkin()).rollout_view() is PipelineView is not family_of(WithSetup()).rollout_view()


@pytest.mark.parametrize(
    ("keys", "projects"), [({"mean": 300}, True), ({"lead_time": 0}, True), ({"lead_time": 100}, False)], ids=str
)
def test_large_problems_have_the_same_features_in_torch_and_no_projection_that_takes_hours(keys, projects):
    model = Zipkin(**keys)
    family = family_of(model)
    seen = np.random.default_rng(0).poisson(model.mean, (64, model.columns)).astype(np.float32)
    assert family.features_in_torch(torch.from_numpy(seen)).numpy() == pytest.approx(family.features(seen), abs=1e-4)
    assert ("projected-stock" in [baseline.rule for baseline in family.baselines]) == projects
    assert (family.rollout_view() is PipelineView) == projects
