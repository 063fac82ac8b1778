"""`RecordRegret` and `GapCallback`."""

import copy

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from score_draws import Noisy
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import CallbackList, EveryNTimesteps
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecEnv, VecFrameStack, VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import stockgym
from stockgym.agents import named_policy
from stockgym.envs import InventoryEnv, InventoryVectorEnv, SB3VecEnv
from stockgym.exact import solve
from stockgym.lab import GapCallback, RecordRegret, evaluate

ID = "stockgym/CensoredDemand-v0"
MODEL = stockgym.scenario("censored", max_demand=4, discount=0.8)
COUNTS = stockgym.scenario("counts", capacity=4, trials=4, reach=2, discount=0.8)


def always(action):
    return lambda observations: np.broadcast_to(action, (len(observations), *np.shape(action)))


def regrets(envs, policy, steps):
    """[step, episode]"""
    seen, _ = envs.reset(seed=0)
    found = []
    for _ in range(steps):
        seen, _, _, _, info = envs.step(policy(seen))
        found.append(info["regret"])
    return np.array(found)


@pytest.mark.parametrize(
    ("model", "action"),
    [
        (MODEL, 3),
        (MODEL.replace(observation="raw", horizon=5, salvage=3), 3),
        (MODEL.replace(observation="state"), 1),
        (COUNTS, 2),
        (stockgym.scenario("direct-1", discount=0.8), [3, 2, 4]),
        (stockgym.scenario("tours", customers=3, periods=3), [0.5, -1, 1]),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_discounted_regrets_add_up_to_the_loss_against_the_optimum(model, action):
    envs = RecordRegret(InventoryVectorEnv(model, 2000))
    steps = model.horizon or 50
    totals = model.discount ** np.arange(steps) @ regrets(envs, always(action), steps)
    score = evaluate(model, always(action))
    noise = np.hypot(totals.std() / 2000**0.5, score.stderr)
    assert totals.mean() == pytest.approx(model.sign * (envs.baseline - score.value), abs=4 * noise + 0.02)
    assert envs.baseline == pytest.approx(score.lower, rel=1e-3)


def test_the_mean_regret_of_a_step_is_the_loss_in_the_long_run():
    model = stockgym.scenario("lost-sales")
    policy = named_policy(model, "base-stock")
    score = evaluate(model, policy)
    found = regrets(RecordRegret(InventoryVectorEnv(model, 500)), policy, 200)
    assert found.min() > -1e-5
    assert found[50:].mean() == pytest.approx(score.value - score.lower, rel=0.03)
    assert regrets(RecordRegret(InventoryVectorEnv(model, 8)), solve(model).policy, 50).max() < 1e-5


def test_a_days_regret_comes_with_its_last_step():
    model = stockgym.scenario("direct-1")
    by_turn = regrets(RecordRegret(InventoryVectorEnv(model, 4, sequential=True)), always(2), 3)
    by_day = regrets(RecordRegret(InventoryVectorEnv(model, 4)), always([2, 2, 2]), 1)
    assert by_turn == pytest.approx(np.vstack([np.zeros((2, 4)), by_day]))


def test_regret_is_of_the_action_that_arrives_in_every_kind_of_environment():
    def single():
        return wrappers.TransformAction(InventoryEnv(MODEL), lambda action: action + 1, gym.spaces.Discrete(4))

    (first,) = regrets(RecordRegret(InventoryVectorEnv(MODEL)), always(4), 1)[0]
    assert first > 1
    env = RecordRegret(single())
    for each in (env, copy.deepcopy(env)):
        each.reset()
        assert each.step(3)[4]["regret"] == pytest.approx(first)
    assert regrets(RecordRegret(gym.vector.SyncVectorEnv([single] * 2)), always(3), 1) == pytest.approx(first)
    native = VecNormalize(SB3VecEnv(InventoryVectorEnv(MODEL, 2)))
    for envs, action in ((RecordRegret(make_vec_env(single, 2)), 3), (RecordRegret(native), 4)):
        assert isinstance(envs, VecEnv)
        envs.reset()
        assert [info["regret"] for info in envs.step(np.full(2, action))[3]] == pytest.approx([first] * 2)
    assert evaluate(env, always(3)) == evaluate(MODEL, always(4))


def test_regret_follows_a_new_model():
    env = RecordRegret(InventoryEnv(MODEL))
    env.unwrapped.model = MODEL.replace(price=30)
    assert env.baseline == pytest.approx(solve(MODEL.replace(price=30)).lower, rel=1e-4)


@pytest.mark.parametrize("given", ["censored", gym.make("CartPole-v1")], ids=type)
def test_record_regret_refuses_what_is_not_our_environment(given):
    with pytest.raises(stockgym.InputError, match="environment"):
        RecordRegret(given)


class GloballyNoisy(gym.ObservationWrapper):
    def observation(self, seen):
        return seen + np.float32(np.random.rand() + torch.rand(1).item()) / 100  # noqa: NPY002


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_the_callback_logs_the_gap_and_leaves_training_as_it_was(algorithm, tmp_path):
    def trained(callback):
        envs = make_vec_env(lambda: GloballyNoisy(Noisy(gym.make(ID, scenario=MODEL))), 2)
        keys = {"n_steps": 32} if algorithm is PPO else {"learning_starts": 16}
        agent = algorithm("MlpPolicy", VecNormalize(VecFrameStack(envs, 2)), seed=0, tensorboard_log=tmp_path, **keys)
        return agent.learn(256, callback=callback, tb_log_name=str(bool(callback)))

    callback = GapCallback(every=100, episodes=8)
    watched, alone = trained(callback), trained(None)
    torch.testing.assert_close(watched.policy.state_dict(), alone.policy.state_dict(), rtol=0, atol=0)
    assert [steps // 50 for steps, _ in callback.scores] == ([0, 2, 5] if algorithm is PPO else [0, 2, 4, 5])
    events = EventAccumulator(str(tmp_path / "True_1")).Reload().Scalars("score/gap_percent")
    assert [event.value for event in events] == pytest.approx([100 * score.gap for _, score in callback.scores])
    for agent in (watched, alone):
        agent.logger.close()


def test_the_callbacks_last_score_is_the_trained_agents():
    callback = GapCallback()
    agent = PPO("MlpPolicy", gym.make(ID, scenario=MODEL), n_steps=64, seed=0).learn(128, callback=callback)
    steps, score = callback.scores[-1]
    assert steps == 128
    assert abs(score.value - evaluate(MODEL, agent).value) <= 4 * score.stderr + 1e-9


def test_the_callback_lends_the_agents_statistics_and_obeys_a_parent():
    def normalised():
        return VecNormalize(make_vec_env(lambda: gym.make(ID, scenario=MODEL), 2))

    apart = normalised()
    own, lent = GapCallback(), GapCallback(apart)
    callback = EveryNTimesteps(64, CallbackList([own, lent]))
    PPO("MlpPolicy", normalised(), n_steps=32, seed=0).learn(128, callback=callback)
    assert own.scores == lent.scores
    assert [steps for steps, _ in own.scores][:3] == [0, 64, 128]
    assert apart.obs_rms.count < 1


def test_an_environment_that_records_regret_can_be_made_again_from_its_spec():
    env = gym.make(RecordRegret(gym.make(ID, scenario=MODEL)).spec)
    env.reset()
    assert env.step(0)[4]["regret"] > 0
