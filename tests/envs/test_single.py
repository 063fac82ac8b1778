import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import stockgym

ID = "stockgym/CensoredDemand-v0"


def path(env, steps=30):
    return [(env.step(step % 9)[:2]) for step in range(steps)]


@pytest.mark.parametrize("observation", ["belief", "raw", "state"])
@pytest.mark.parametrize("keys", [{}, {"horizon": 1}, {"horizon": 20, "signal_error": 0.3}, {"max_demand": 0}], ids=str)
def test_both_libraries_checkers_pass_without_a_warning(observation, keys):
    env = gym.make(ID, observation=observation, **keys)
    check_env(env.unwrapped)
    check_sb3_env(env, warn=True)


def test_keys_files_and_models_all_make_an_environment(tmp_path):
    (tmp_path / "shop.toml").write_text('scenario = "censored"\nholding = 0.5')
    model = stockgym.scenario("censored", holding=0.5)
    for keywords in ({"holding": 0.5}, {"scenario": str(tmp_path / "shop.toml")}, {"scenario": model}):
        assert gym.make(ID, **keywords).unwrapped.model == model


def test_the_seeded_path_of_v0_never_changes():
    env = gym.make(ID, observation="raw", persistence=0.5, signal_error=0.3)
    env.reset(seed=0)
    observations, rewards = zip(*path(env, 9), strict=True)
    assert rewards == (0, 2, 4, 6, -6, 7, 9, -3, 10)
    assert [observation[3] for observation in observations] == [5, 0, 8, 3, 8, 0, 1, 5, 6]


def test_a_problem_without_an_end_truncates_and_never_terminates():
    env = gym.make(ID)
    env.reset(seed=0)
    assert [env.step(5)[2:4] for _ in range(1000)] == [(False, False)] * 999 + [(False, True)]


def test_a_horizon_terminates():
    env = gym.make(ID, horizon=3)
    env.reset(seed=0)
    assert [env.step(5)[2:4] for _ in range(3)] == [(False, False), (False, False), (True, False)]
    with pytest.raises(gym.error.ResetNeeded):
        env.step(5)


@pytest.mark.parametrize("action", [11, -1, 2.5, float("nan"), "5", None, True, [5], np.int64(11), 10**30], ids=repr)
def test_an_action_outside_the_space_is_refused_and_changes_nothing(action):
    env = gym.make(ID).unwrapped
    twin = gym.make(ID).unwrapped
    env.reset(seed=1)
    twin.reset(seed=1)
    with pytest.raises(stockgym.InputError, match="action"):
        env.step(action)
    np.testing.assert_equal(path(env), path(twin))


@pytest.mark.parametrize("action", [5, np.int32(5), np.uint8(5), np.array(5), 5.0], ids=repr)
def test_any_whole_number_is_an_action(action):
    env = gym.make(ID, persistence=1).unwrapped
    env.reset(seed=0)
    assert env.step(action)[1] == 10


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike(clone):
    env = gym.make(ID, signal_error=0.2)
    env.reset(seed=3)
    path(env)
    twin = clone(env)
    np.testing.assert_equal(path(env), path(twin))


def test_rendering(capsys):
    frames = {}
    for mode in ("ansi", "human", "rgb_array"):
        env = gym.make(ID, render_mode=mode, persistence=1)
        env.reset(seed=0)
        first = env.render() if mode == "rgb_array" else None
        env.step(7)
        frames[mode] = env.render()
    assert frames["ansi"] == "period 1: stock 2, last sales 5, last demand 5"
    assert frames["ansi"] in capsys.readouterr().out
    assert (frames["rgb_array"].shape, frames["rgb_array"].dtype) == ((320, 640, 3), np.uint8)
    assert not np.array_equal(first, frames["rgb_array"])
