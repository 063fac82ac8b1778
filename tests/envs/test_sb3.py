import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy

import stockgym
from stockgym.envs import SB3VecEnv

ID = "stockgym/CensoredDemand-v0"


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("keys", "truncated"), [({"max_episode_steps": 2}, True), ({"horizon": 2}, False)])
def test_an_ending_restarts_in_the_same_step_and_says_whether_to_bootstrap(mode, keys, truncated):
    envs = SB3VecEnv(gym.make_vec(ID, num_envs=3, persistence=1, autoreset_mode=mode, **keys))
    start = envs.reset()
    for _ in range(2):
        assert not envs.step(np.full(3, 7))[2].any()
        observations, rewards, done, infos = envs.step(np.full(3, 7))
        assert done.all()
        assert np.array_equal(observations, start)
        assert rewards.tolist() == [70 - 60 - 2] * 3
        assert [info["TimeLimit.truncated"] for info in infos] == [truncated] * 3
        assert infos[0]["terminal_observation"][0] == 2
        assert infos[0]["episode"] == {"r": 70 - 84 + 8, "l": 2}


def test_a_seed_repeats_and_its_neighbour_shares_no_path():
    def paths(seed):
        envs = SB3VecEnv(gym.make_vec(ID, num_envs=4, persistence=0.2))
        envs.seed(seed)
        envs.reset()
        return {tuple(path) for path in np.array([envs.step(np.full(4, 10))[1] for _ in range(30)]).T}

    assert paths(0) == paths(0)
    assert not paths(0) & paths(1)


def test_stable_baselines_own_evaluation_runs_without_a_warning():
    envs = SB3VecEnv(gym.make_vec(ID, num_envs=4, horizon=5))
    _, lengths = evaluate_policy(PPO("MlpPolicy", envs, seed=0), envs, 8, return_episode_rewards=True)
    assert lengths == [5] * 8


def test_only_a_native_batch_is_taken():
    with pytest.raises(stockgym.InputError, match="make_vec"):
        SB3VecEnv(gym.make(ID))
