"""What all inventory models promise alike."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from oracles import random_counts, random_model, random_pomdp, random_substitution, random_two_item
from scipy import stats
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import stockgym
from stockgym.exact import solve
from stockgym.exact.agreement import check_agreement
from stockgym.exact.observed import transition_matrix
from stockgym.scenarios import SCENARIOS

SMALL = {
    "counts": {"capacity": 4, "trials": 4, "reach": 2, "discount": 0.8},
    "substitution": {"max_demand": [2, 1], "discount": 0.8},
    "two-item": {"discount": 0.8},
}
EDGES = [
    ("counts", {"capacity": 0}),
    ("substitution", {"max_demand": [0, 0]}),
    ("substitution", {"signal_error": 0.2}),
    ("two-item", {"demand": [0, 0]}),
]


@pytest.mark.parametrize("observation", ["belief", "raw", "state"])
@pytest.mark.parametrize(
    ("name", "keys"), [*((name, keys) for name in SMALL for keys in ({}, {"horizon": 3})), *EDGES], ids=str
)
def test_both_libraries_checkers_pass_without_a_warning(name, keys, observation):
    env = gym.make(SCENARIOS[name].environment, observation=observation, **keys)
    check_env(env.unwrapped, skip_render_check=observation != "belief" or bool(keys))
    check_sb3_env(env, warn=True)


@pytest.mark.parametrize("name", ["censored", *SMALL])
def test_the_sampler_and_the_branches_follow_the_tables(name):
    model = stockgym.scenario(name)
    rng = np.random.default_rng(0)
    count = 50_000
    tables = model.tables
    state = model.begin(1)
    size = len(model.tables.prior)
    laws = transition_matrix(tables).toarray()
    for _ in range(8):
        action = rng.integers(model.choices)[None]
        stock, hidden, _ = model.locate(state)
        level = model.levels(state, action)
        law = laws[level * size + hidden][0]
        mean = (tables.entry[stock, level] + tables.reward[level, hidden]).item()

        rows, shocks, chances = model.branches(state, action)
        after, rewards = model.step(state[rows], action[rows], shocks)
        assert np.bincount(np.dot([size, 1], model.locate(after)[:2]), chances, len(law)) == pytest.approx(law)
        assert chances @ rewards == pytest.approx(mean)

        many = state.repeat(count, axis=0)
        actions = action.repeat(count, axis=0)
        after, _ = model.step(many, actions, model.draw(many, actions, rng))
        seen = np.bincount(np.dot([size, 1], model.locate(after)[:2]), minlength=len(law))
        assert (stats.binom.cdf(seen, count, law.clip(max=1)) > 1e-6).all()
        assert (stats.binom.sf(seen - 1, count, law.clip(max=1)) > 1e-6).all()
        state = after[:1]


@pytest.mark.parametrize("name", SMALL)
def test_written_and_read_back_it_keeps_its_optimum(name, tmp_path):
    model = stockgym.scenario(name, **SMALL[name])
    stockgym.export(model, tmp_path / "copy.pomdp")
    copy = solve(tmp_path / "copy.pomdp", gap=1e-7)
    best = solve(model, gap=1e-7).in_sense("profit")
    assert copy.lower == pytest.approx(best.lower, rel=2e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rows"), [("counts", 5), ("substitution", 4), ("two-item", 2)])
def test_it_trains_and_eval_agrees(cli, name, rows):
    settings = [part for key, value in SMALL[name].items() for part in ("--set", f"{key}={value}")]
    result = cli.json("train", name, *settings, "--steps", "100000")
    assert result["gap"] < 0.1
    assert len(result["table"]) == rows
    assert cli.json("eval", result["run"])["value"] == result["value"]


@pytest.mark.parametrize("environment", sorted({entry.environment for entry in SCENARIOS.values()}))
def test_every_environment_passes_both_checkers_and_has_a_native_batched_form(environment):
    env = gym.make(environment)
    check_env(env.unwrapped, skip_render_check=True)
    check_sb3_env(env, warn=True)
    envs = gym.make_vec(environment, num_envs=3)
    envs.reset(seed=0)
    assert type(envs) is stockgym.envs.InventoryVectorEnv
    assert envs.step(envs.action_space.sample())[0] in envs.observation_space


@pytest.mark.parametrize("make", [random_model, random_counts, random_substitution, random_two_item, random_pomdp])
def test_the_kernel_agrees_with_the_tables_up_to_the_salvage_at_the_horizon(make):
    for seed in range(20):
        model = make(seed, horizon=3)
        check_agreement(model)
    wrong = stockgym.scenario(model)
    vars(wrong)["tables"] = replace(model.tables, reward=model.tables.reward + 0.1)
    with pytest.raises(stockgym.InputError, match="disagree about the reward"):
        check_agreement(wrong)
