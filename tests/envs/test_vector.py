import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import stockgym
from stockgym.envs import InventoryVectorEnv

ID = "stockgym/CensoredDemand-v0"


def test_make_vec_gives_the_native_batch():
    envs = gym.make_vec(ID, num_envs=4096, holding=0.5)
    assert isinstance(envs, InventoryVectorEnv)
    envs.reset(seed=0)
    observations, rewards, *_ = envs.step(np.full(4096, 7))
    assert observations in envs.observation_space
    assert set(rewards) == {14 * sales - 84 for sales in range(2, 8)}


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("keys", [{"horizon": 4, "salvage": 3}, {"max_episode_steps": 5, "signal_error": 0.3}], ids=str)
def test_a_batch_of_one_is_gymnasiums_own_vector_form_of_the_single_environment(mode, keys):
    native = gym.make_vec(ID, num_envs=1, autoreset_mode=mode, **keys)
    wrapped = gym.make_vec(ID, num_envs=1, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **keys)
    np.testing.assert_equal(native.reset(seed=5), wrapped.reset(seed=5))
    for step in range(40):
        *ours, info = native.step(np.array([step % 8]))
        *theirs, their_info = wrapped.step(np.array([step % 8]))
        np.testing.assert_equal(ours, theirs)
        assert info.keys() == their_info.keys()
        np.testing.assert_equal(list(info.get("final_obs", [])), list(their_info.get("final_obs", [])))


def test_demand_does_not_depend_on_the_actions():
    paths = []
    for action in (0, 9):
        envs = gym.make_vec(ID, num_envs=50, observation="state")
        envs.reset(seed=0)
        paths.append([envs.step(np.full(50, action))[0][:, 1:] for _ in range(20)])
    assert np.array_equal(*paths)


def test_returned_arrays_stay_as_they_were():
    envs = gym.make_vec(ID, num_envs=8, max_episode_steps=2)
    envs.reset(seed=list(range(8)))
    first = envs.step(np.full(8, 7))[:4]
    copies = [array.copy() for array in first]
    for _ in range(5):
        envs.step(np.full(8, 3))
    np.testing.assert_equal(first, copies)


@pytest.mark.parametrize(
    ("actions", "message"),
    [([1, 2, 11], "action 11 is outside"), ([1, 2], "3 actions"), (1, "3 actions"), ([1, [2], 3], "3 actions")],
)
def test_bad_actions_are_refused(actions, message):
    envs = gym.make_vec(ID, num_envs=3)
    envs.reset(seed=0)
    with pytest.raises(stockgym.InputError, match=message):
        envs.step(actions)


def test_a_batch_past_the_limit_or_a_partial_reset_is_refused():
    with pytest.raises(stockgym.InputError, match="num_envs should be less"):
        gym.make_vec(ID, num_envs=10**10)
    with pytest.raises(stockgym.InputError, match="reset_mask"):
        gym.make_vec(ID, num_envs=2).reset(options={"reset_mask": np.array([True, False])})


def test_each_episode_renders():
    envs = gym.make_vec(ID, num_envs=2, render_mode="ansi", persistence=1)
    envs.reset(seed=0)
    envs.step([6, 7])
    assert [frame[:17] for frame in envs.render()] == ["period 1: stock 1", "period 1: stock 2"]


def test_a_list_of_seeds_has_one_for_each_episode_or_none():
    envs = gym.make_vec(ID, num_envs=2)
    assert envs.reset(seed=[None, None])[0].shape == (2, 12)
    with pytest.raises(stockgym.InputError, match="a list of 2"):
        envs.reset(seed=[1])
