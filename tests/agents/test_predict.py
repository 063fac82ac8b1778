"""A policy in Stable-Baselines3's loops."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

import stockgym
from stockgym.agents import as_policy, named_policy
from stockgym.agents.options import make_learner, preset
from stockgym.envs import SB3VecEnv

ID = "stockgym/CensoredDemand-v0"


class Counting(stockgym.Policy):
    """Its level is the number of the period, and its memory has no rows."""

    def act(self, observations, memory=None):
        period = 0 if memory is None else memory["period"] + 1
        return np.full(len(observations), period), {"period": period}


@pytest.mark.parametrize("agent", ["ppo", "recurrent-ppo", "rollout"])
def test_evaluate_policy_gets_the_returns_of_a_plain_loop(agent):
    model = stockgym.scenario("censored", horizon=6)
    policy = make_learner(model, preset(agent, model, {}), 0)
    assert as_policy(policy) is policy
    envs = gym.make_vec(ID, 4, scenario=model)
    expected = []
    for seed in (3, None):
        observations, _ = envs.reset(seed=seed)
        memory = None
        returns = np.zeros(4)
        for _ in range(6):
            actions, memory = policy.act(observations, memory)
            observations, rewards, *_ = envs.step(actions)
            returns += rewards
        expected += returns.tolist()
    for_sb3 = SB3VecEnv(envs)
    for_sb3.seed(3)
    assert evaluate_policy(policy, for_sb3, 8, return_episode_rewards=True)[0] == expected


def test_one_observation_gets_one_action():
    env = Monitor(gym.make("stockgym/TwoItem-v0", horizon=3))
    policy = named_policy(env.unwrapped.model, "myopic")
    observation, _ = env.reset(seed=0)
    action, state = policy.predict(observation)
    assert (action.tolist(), state) == (policy(observation).tolist(), None)
    assert evaluate_policy(policy, env, 2, return_episode_rewards=True)[1] == [3, 3]


def test_memory_is_cleared_for_just_the_rows_that_start():
    state = None
    for starts, periods in [("111", [0, 0, 0]), ("010", [1, 0, 1]), ("100", [0, 1, 2]), ("000", [1, 2, 3])]:
        actions, state = Counting().predict(np.zeros((3, 2)), state, [start == "1" for start in starts])
        assert actions.tolist() == periods


def test_episodes_of_unequal_length_each_get_their_own_memory():
    lengths = iter([2, 3])
    envs = make_vec_env(lambda: gym.make(ID, max_episode_steps=next(lengths), persistence=1), 2)
    returns, steps = evaluate_policy(Counting(), envs, 6, return_episode_rewards=True)
    assert set(zip(steps, returns, strict=True)) == {(2, 2 * 1), (3, 2 * (1 + 2))}  # each unit sells, and earns 2


def test_what_it_cannot_do_is_refused():
    model = stockgym.scenario("censored")
    policy = make_learner(model, preset("ppo", model, {}), 0)
    with pytest.raises(stockgym.InputError, match="deterministic=True"):
        policy.predict(np.zeros(12), deterministic=False)
    with pytest.raises(stockgym.InputError, match=r"shape \(12,\)"):
        policy.predict(np.zeros(3))
    with pytest.raises(stockgym.InputError, match="last returned"):
        Counting().predict(np.zeros((3, 2)), Counting().predict(np.zeros((2, 2)))[1])
