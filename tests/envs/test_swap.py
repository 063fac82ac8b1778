"""Changing the model of a live environment."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from stable_baselines3.common.env_util import make_vec_env

import stockgym
from stockgym.envs import InventoryEnv, InventoryVectorEnv, SB3VecEnv

ID = "stockgym/LostSales-v0"
KEYS = {"probabilities": [0, 0, 1], "max_position": 8}  # two units are asked for in every period


def with_penalty(penalty):
    return stockgym.scenario("lost-sales", penalty=penalty, **KEYS)


def test_the_next_step_follows_the_new_model_in_every_kind_of_environment():
    env = gym.make(ID, **KEYS)
    envs = gym.make_vec(ID, 2, **KEYS)
    for_sb3 = SB3VecEnv(gym.make_vec(ID, 2, **KEYS))
    dummy = make_vec_env(lambda: gym.make(ID, **KEYS), 2)
    for own in (env, envs, for_sb3, dummy):
        own.reset()
    for penalty in (19, 3):
        model = with_penalty(penalty)
        env.unwrapped.model = model
        envs.unwrapped.model = model
        for_sb3.set_attr("model", model)
        dummy.env_method("set_wrapper_attr", "model", model)
        assert env.step(0)[1] == -2 * penalty
        for own in (envs, for_sb3, dummy):
            assert own.step(np.zeros(2, int))[1].tolist() == [-2 * penalty] * 2
    for_sb3.model = with_penalty(5)
    assert for_sb3.step(np.zeros(2, int))[1].tolist() == [-10, -10]


def test_an_episode_keeps_its_stock_and_its_period():
    env = InventoryEnv("censored", persistence=1, horizon=2)
    env.reset()
    env.step(8)  # 5 are sold
    env.model = env.model.replace(holding=7)
    assert env.step(5)[1:3] == (14 * 5 - 12 * 2 - 7 * 3, True)


@pytest.mark.parametrize(
    ("name", "keys"),
    [("counts", {"reach": 1}), ("transship", {"variation": 0.5}), ("pomdp", {"prior": [1, 0]})],
)
def test_episodes_that_the_new_model_cannot_take_over_need_a_reset(name, keys):
    envs = InventoryVectorEnv(name, 3)
    fresh = InventoryVectorEnv(name, 3, **keys)
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    envs.model = fresh.model
    actions = envs.action_space.sample()
    with pytest.raises(ResetNeeded, match="take over"):
        envs.step(actions)
    np.testing.assert_equal(envs.reset(seed=1), fresh.reset(seed=1))
    np.testing.assert_equal(envs.step(actions), fresh.step(actions))


def test_a_sequential_environment_stays_sequential():
    env = InventoryEnv("direct-2", sequential=True)
    env.model = stockgym.scenario("direct-2", discount=0.5)
    assert env.model.days.discount == 0.5
    env.model = env.model.replace(discount=0.25)
    assert env.model.days.discount == 0.25


def test_other_spaces_and_other_things_are_refused_and_nothing_changes():
    envs = SB3VecEnv(gym.make_vec(ID, 2, **KEYS))
    envs.reset()
    for name, value, message in [
        ("model", with_penalty(1).replace(lead_time=3), "observation_space"),
        ("model", with_penalty(1).replace(max_order=3), "action_space"),
        ("model", None, "a scenario is"),
        ("penalty", 1, "model.replace"),
    ]:
        with pytest.raises(stockgym.InputError, match=message):
            envs.set_attr(name, value)
    assert envs.step(np.zeros(2, int))[1].tolist() == [-18, -18]
