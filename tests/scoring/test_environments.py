"""`evaluate` on environments, and on agents that carry wrappers."""

import copy
import pickle
import threading
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from oracles import fixed_level_value
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from score_draws import Noisy, ShowReward
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import stockgym
from stockgym import InputError
from stockgym.agents import named_policy
from stockgym.envs import InventoryEnv, SB3VecEnv
from stockgym.exact import solve
from stockgym.lab import ScoreWarning, evaluate, loss_map

ID = "stockgym/CensoredDemand-v0"
MODEL = stockgym.scenario("censored", max_demand=4, discount=0.8, observation="state")


def make(model=MODEL, **keywords):
    return gym.make(ID, scenario=model, **keywords)


def always(level):
    return lambda observations: np.full(len(observations), level)


def last_demand(observations):
    return observations[:, 1:6].argmax(axis=1)


def likeliest(agent):
    return lambda observations: agent.predict(observations, deterministic=True)[0]


def plus_one(env):
    return wrappers.TransformAction(env, lambda action: action + 1, spaces.Discrete(3))


def stacked(env):
    return wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2))


def agrees(score, truth):
    return abs(score.value - truth) <= 4 * score.stderr + 1e-7


@pytest.mark.parametrize(
    "where",
    [
        make,
        lambda: make,
        lambda: make(max_episode_steps=2),
        lambda: wrappers.ClipReward(wrappers.NormalizeReward(make()), 0, 1),
        lambda: gym.make_vec(ID, num_envs=3, scenario=MODEL, max_episode_steps=2),
        lambda: gym.make_vec(ID, num_envs=3, scenario=MODEL, vectorization_mode="sync"),
        lambda: VecNormalize(make_vec_env(make, 2), norm_obs=False),
        lambda: SB3VecEnv(gym.make_vec(ID, num_envs=3, scenario=MODEL)),
    ],
)
def test_rewards_and_time_limits_do_not_change_a_value(where):
    assert evaluate(where(), last_demand) == evaluate(MODEL, last_demand)


@pytest.mark.parametrize("vectorise", [lambda env: env, lambda env: DummyVecEnv([lambda: env])])
def test_wrappers_without_memory_keep_a_value_exact(vectorise):
    env = vectorise(wrappers.TransformObservation(plus_one(make()), np.negative, None))
    score = evaluate(env, lambda seen: last_demand(-seen) % 3)
    assert score == evaluate(MODEL, lambda seen: last_demand(seen) % 3 + 1)
    assert score.episodes == 0


def test_wrappers_with_memory_or_noise_are_simulated():
    truth = evaluate(MODEL, last_demand).value
    score = evaluate(stacked(make(max_episode_steps=2)), lambda seen: last_demand(seen[:, 6:]))
    assert score.episodes
    assert agrees(score, truth)
    noisy = evaluate(Noisy(make()), last_demand)
    assert noisy.value < truth - 4 * noisy.stderr
    assert noisy == evaluate(Noisy(make()), last_demand)


def test_a_function_with_memory_of_its_own_is_not_taken_for_one_without():
    def delayed():
        kept = []

        def delay(observation):
            kept[:] = [*kept[-1:], observation]
            return kept[0]

        return wrappers.TransformObservation(make(), delay, None)

    def two_periods_ago(observations, memory=None):
        return last_demand(observations if memory is None else memory), observations

    by_hand = type("Late", (), {"act": staticmethod(two_periods_ago)})()
    score = evaluate(delayed(), last_demand)
    assert score.episodes
    assert agrees(score, evaluate(MODEL, by_hand).value)


def test_a_wrapper_of_ones_own_that_ends_episodes_does_not_change_a_value():
    class Short(gym.Wrapper):
        def step(self, action):
            observation, reward, _, truncated, info = self.env.step(action)
            return observation, reward, True, truncated, info

    env = VecFrameStack(DummyVecEnv([lambda: Monitor(Short(make()))] * 3), 2)
    unlimited = VecFrameStack(DummyVecEnv([make] * 3), 2)
    assert evaluate(env, last_demand, episodes=60) == evaluate(unlimited, last_demand, episodes=60)


def test_observations_may_be_dictionaries():
    space = spaces.Dict({"all": MODEL.observation_space, "stock": spaces.Discrete(5)})
    env = wrappers.TransformObservation(make(), lambda seen: {"all": seen, "stock": int(seen[0])}, space)
    assert evaluate(env, lambda seen: last_demand(seen["all"])) == evaluate(MODEL, last_demand)
    assert evaluate(env, PPO("MultiInputPolicy", env, seed=0)).episodes == 0


def test_the_callers_environment_is_left_as_it_was(tmp_path):
    def trajectory(scored):
        log = tmp_path / f"{scored}.monitor.csv"
        inner = DummyVecEnv(
            [lambda: Monitor(Noisy(wrappers.NormalizeObservation(make(max_episode_steps=4))), str(log))]
        )
        env = VecNormalize(VecFrameStack(inner, 2))
        env.seed(0)
        seen = [env.reset()]
        for step in range(12):
            if scored and step == 6:
                evaluate(env, always(2), episodes=8)
            seen.append(env.step(np.array([step % 5]))[0])
        env.close()
        return seen, pickle.dumps(env.obs_rms), len(log.read_text().splitlines())

    np.testing.assert_equal(trajectory(True), trajectory(False))


def test_a_function_that_gives_the_callers_environment_does_not_close_it():
    closed = []

    class Closing(gym.Wrapper):
        def close(self):
            closed.append(self)

    own = Closing(make())
    evaluate(lambda: plus_one(own), always(1))
    assert not closed
    evaluate(lambda: Closing(make()), always(1))
    assert len(closed) == 2


def test_an_environment_that_cannot_be_copied_needs_a_function():
    class Counting(gym.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.numbers = (number for number in range(10**9))
            self.lock = threading.Lock()

        def step(self, action):
            return self.env.step(action + 1)

    with pytest.raises(InputError, match="a function that makes a new one"):
        evaluate(Counting(make()), always(2))
    assert agrees(evaluate(lambda: Counting(make()), always(2)), fixed_level_value(MODEL, 3))


def test_an_adapter_that_holds_an_environment_is_seen_through():
    class Adapter(gym.Env):
        def __init__(self):
            self.shop = make()
            self.observation_space = self.shop.observation_space
            self.action_space = spaces.Discrete(2)

        def reset(self, *, seed=None, options=None):
            return self.shop.reset(seed=seed)

        def step(self, action):
            return self.shop.step(3 * action)

    assert agrees(evaluate(Adapter(), always(1)), fixed_level_value(MODEL, 3))


def test_the_users_own_masks_count():
    env = ActionMasker(make(), lambda _: np.arange(5) == 3)
    agent = MaskablePPO("MlpPolicy", env, seed=0)
    for where in (env, MODEL):
        assert evaluate(where, agent).value == pytest.approx(fixed_level_value(MODEL, 3))


def test_an_agent_is_scored_on_the_given_model_inside_its_own_wrappers():
    agent = PPO("MlpPolicy", plus_one(make()), seed=0)
    other = MODEL.replace(price=30)
    assert evaluate(other, agent) == evaluate(other, lambda seen: likeliest(agent)(seen) + 1)
    assert agent.get_env().get_attr("model") == [MODEL]
    with pytest.raises(InputError, match="its own model"):
        evaluate(MODEL.replace(max_demand=5), agent)


def test_continuous_actions_behind_a_wrapper_keep_their_plan():
    env = gym.make("stockgym/Tours-v0", customers=3, periods=3, demand="recorded")
    env = wrappers.RescaleAction(env, np.float32(0), np.float32(1))
    agent = SAC("MlpPolicy", env, seed=0, buffer_size=10)
    by_hand = evaluate(env.unwrapped.model, lambda seen: 2 * likeliest(agent)(seen) - 1)
    score = evaluate(env, agent)
    assert (score.value, score.plan) == (pytest.approx(by_hand.value), by_hand.plan)


def test_the_sequential_form_is_scored_by_whole_days():
    env = gym.make("stockgym/DirectDelivery-v0", sequential=True, discount=0.5)
    by_hand = evaluate(env, always(2))
    assert evaluate(plus_one(env), always(1)) == by_hand
    assert agrees(evaluate(stacked(env), always(2), episodes=16), by_hand.value)


def test_a_saved_agent_without_its_wrappers_is_refused(tmp_path):
    def reloaded(trained_in, **keywords):
        PPO("MlpPolicy", trained_in, n_steps=16, batch_size=16, seed=0).learn(32).save(tmp_path / "agent")
        return PPO.load(tmp_path / "agent", **keywords)

    with pytest.raises(InputError, match=r"VecNormalize\.load"):
        evaluate(MODEL, reloaded(VecNormalize(DummyVecEnv([make]))))
    with pytest.raises(InputError, match="the agent's actions are Discrete"):
        evaluate(MODEL, reloaded(plus_one(make())))
    with pytest.warns(ScoreWarning, match="VecNormalize that is missing"):
        evaluate(MODEL, reloaded(VecNormalize(DummyVecEnv([make])), env=make()))
    with pytest.warns(ScoreWarning, match="has no normaliser"):
        evaluate(make(), reloaded(VecNormalize(DummyVecEnv([make]))))
    with pytest.warns(ScoreWarning, match="no statistics yet"):
        evaluate(lambda: VecNormalize(DummyVecEnv([make])), reloaded(VecNormalize(DummyVecEnv([make]))))
    assert not evaluate(MODEL, reloaded(VecNormalize(DummyVecEnv([make]), norm_obs=False))).warnings


def test_statistics_that_are_not_the_agents_get_a_warning(tmp_path):
    def normalised(**keywords):
        return VecNormalize(make_vec_env(make, 2), **keywords)

    agent = PPO("MlpPolicy", normalised(), n_steps=64, batch_size=128, n_epochs=1, seed=0).learn(256)
    agent.save(tmp_path / "agent")
    agent.get_env().save(tmp_path / "statistics")
    reset_once, shifted = normalised(), VecNormalize.load(tmp_path / "statistics", make_vec_env(make, 2))
    reset_once.reset()
    assert evaluate(shifted, PPO.load(tmp_path / "agent")) == evaluate(shifted, agent) == evaluate(MODEL, agent)
    shifted.obs_rms.mean += 1
    for env, scored in [
        (normalised(training=False), agent),
        (reset_once, agent),
        (shifted, agent),
        (make(), agent),
        (wrappers.TransformAction(make(), int, None), agent),
        (wrappers.TransformAction(make(), int, None), PPO.load(tmp_path / "agent")),
        (make(), PPO.load(tmp_path / "agent", env=make())),
        (MODEL, PPO.load(tmp_path / "agent", env=normalised())),
    ]:
        with pytest.warns(ScoreWarning, match=r"VecNormalize\.load"):
            evaluate(env, scored, episodes=2)


def test_a_clock_that_runs_past_its_limit_gets_a_warning():
    with pytest.warns(ScoreWarning, match="count the steps"):
        evaluate(wrappers.TimeAwareObservation(make(max_episode_steps=10)), always(2), episodes=8)
    assert not evaluate(wrappers.TimeAwareObservation(make()), always(2), episodes=8).warnings


def test_a_policy_that_asks_the_original_for_masks_gets_a_warning():
    env = make()
    env.reset()
    with pytest.warns(ScoreWarning, match="stands still"):
        evaluate(env, lambda seen: np.full(len(seen), env.unwrapped.action_masks().argmax()))
    assert "action_masks" not in vars(env.unwrapped)


def test_a_wrapper_may_look_ahead_in_a_deep_copy():
    class Trying(gym.Wrapper):
        def step(self, action):
            copy.deepcopy(self.env).step(0)
            return self.env.step(action)

    assert agrees(evaluate(Trying(make()), always(3), episodes=16), fixed_level_value(MODEL, 3))


def test_a_wrapper_that_makes_a_new_environment_is_out_of_reach():
    class Rebuilding(gym.Wrapper):
        def reset(self, **keywords):
            self.env = make()
            return self.env.reset(**keywords)

    with pytest.raises(InputError, match="makes a new environment"):
        evaluate(Rebuilding(make()), always(3))
    with pytest.warns(ScoreWarning, match="without its wrappers"):
        assert not evaluate(MODEL, PPO("MlpPolicy", Rebuilding(make()))).episodes


def test_a_wrapper_that_only_widens_the_space_changes_nothing():
    env = gym.Wrapper(make())
    env.observation_space = spaces.Box(-9, 9, MODEL.observation_space.shape)
    agent = PPO("MlpPolicy", env, seed=0)
    assert evaluate(env, agent) == evaluate(MODEL, agent) == evaluate(MODEL, likeliest(agent))


def test_an_environments_id_stands_for_its_model():
    assert evaluate(ID, always(3)) == evaluate("censored", always(3))


@pytest.mark.slow
def test_subprocesses_are_scored_if_nothing_in_them_matters_and_are_never_harmed():
    model = MODEL

    def clipped():
        return wrappers.ClipReward(InventoryEnv(model), 0, 1)

    plain = VecFrameStack(make_vec_env(clipped, 2, vec_env_cls=SubprocVecEnv), 2)
    assert agrees(evaluate(plain, always(3)), fixed_level_value(MODEL, 3))
    same_spaces = partial(wrappers.TransformObservation, func=lambda seen: seen / 2, observation_space=None)
    changed = make_vec_env(partial(InventoryEnv, MODEL), 2, wrapper_class=same_spaces, vec_env_cls=SubprocVecEnv)
    with pytest.raises(InputError, match=r"TransformObservation runs in the subprocesses.*DummyVecEnv"):
        evaluate(changed, always(3))
    with pytest.warns(ScoreWarning, match="without its wrappers"):
        evaluate(MODEL, PPO("MlpPolicy", changed))
    in_gymnasium = gym.vector.AsyncVectorEnv([partial(InventoryEnv, MODEL)] * 2, context="spawn")
    assert evaluate(in_gymnasium, always(3)) == evaluate(MODEL, always(3))
    agent = PPO("MlpPolicy", plain, seed=0)
    before = evaluate(MODEL, agent, episodes=8)
    for env in (plain, changed, in_gymnasium):
        assert env.reset() is not None
        env.close()
    assert evaluate(MODEL, agent, episodes=8) == before
    with pytest.raises(InputError, match="is closed"):
        evaluate(plain, agent)


def test_an_agent_that_learns_the_stock_from_its_rewards_is_scored_without_bias():
    """Counts say little here, and a reward much. Averaging regret over the belief would miss what the agent knows."""
    model = stockgym.scenario(
        "counts", capacity=4, trials=2, error=1, reach=4, discount=0.8, price=20, cost=1, holding=3, observation="raw"
    )

    def from_reward(seen):
        return 2 * (seen[:, -1] > 0)

    envs = gym.vector.SyncVectorEnv([lambda: ShowReward(InventoryEnv(model))] * 800)
    seen, _ = envs.reset(seed=0)
    totals = 0
    for period in range(40):
        seen, rewards, *_ = envs.step(from_reward(seen) + (period == 0))
        totals = totals + 0.8**period * rewards

    class Starting:
        def act(self, seen, memory=None):
            return from_reward(seen) + (memory is None), True

    score = evaluate(ShowReward(InventoryEnv(model)), Starting(), episodes=800)
    noise = np.hypot(score.stderr, totals.std() / 800**0.5)
    assert abs(score.value - totals.mean()) < 4 * noise


def test_a_wrapper_that_peeks_at_the_hidden_state_does_not_bias_the_score():
    hidden = MODEL.replace(observation="belief")

    class Peeking(gym.ObservationWrapper):
        def observation(self, seen):
            return np.append(seen[0], np.eye(5)[hidden.locate(self.unwrapped._episodes.state)[1][0]])

    assert agrees(evaluate(Peeking(make(hidden)), last_demand), evaluate(MODEL, last_demand).value)


def test_a_draw_that_a_vector_wrapper_shares_gets_a_warning():
    rng = np.random.default_rng(0)
    envs = gym.make_vec(ID, num_envs=256, scenario=MODEL)
    envs = wrappers.vector.TransformAction(envs, lambda actions: actions * (rng.random() < 0.7))
    with pytest.warns(ScoreWarning, match="move together"):
        evaluate(envs, last_demand)


def test_a_wrapper_that_changes_the_model_gets_a_warning():
    class Randomised(gym.Wrapper):
        def reset(self, **keywords):
            self.unwrapped.model = MODEL.replace(price=20)
            return self.env.reset(**keywords)

    with pytest.warns(ScoreWarning, match="changes the environment's model"):
        assert agrees(evaluate(Randomised(make()), always(3)), fixed_level_value(MODEL, 3))


@pytest.mark.parametrize("name", ["optimal", "always 6"])
def test_the_error_through_wrappers_is_under_a_tenth_of_plain_simulations(name):
    model = stockgym.scenario("censored")
    policy = solve(model).policy if name == "optimal" else always(6)
    envs = gym.make_vec(ID, num_envs=200)
    seen, _ = envs.reset(seed=0)
    totals = 0
    for period in range(100):
        seen, rewards, *_ = envs.step(policy(seen))
        totals = totals + 0.95**period * rewards
    score = evaluate(VecFrameStack(SB3VecEnv(envs), 2), lambda frames: policy(frames[:, 12:]), episodes=200)
    assert agrees(score, evaluate(model, policy).value)
    assert score.stderr < totals.std() / 200**0.5 / 10


@pytest.mark.parametrize(
    "model",
    [
        MODEL.replace(observation="belief"),
        stockgym.scenario("counts", capacity=4, trials=4, discount=0.8, observation="raw"),
    ],
)
def test_the_error_through_wrappers_is_honest(model):
    def policy(seen):
        return (seen[:, :4].argmax(axis=1) + 1 + seen[:, 0]).clip(max=4).astype(int)

    truth = evaluate(model, policy, optimum=solve(model, "observed"))
    assert not truth.episodes
    envs = wrappers.vector.TransformObservation(gym.make_vec(ID, num_envs=25, scenario=model), np.copy)
    scores = [evaluate(envs, policy, episodes=100, seed=seed, optimum=solve(model, "observed")) for seed in range(40)]
    errors = np.array([(score.value - truth.value) / score.stderr for score in scores])
    assert abs(errors.mean()) < 4 / 40**0.5
    assert 0.7 < errors.std() < 1.4


def test_a_loss_map_is_of_the_actions_that_arrive():
    assert loss_map(plus_one(make()), always(2)).column_names == loss_map(MODEL, always(3)).column_names


@pytest.mark.parametrize(
    ("where", "policy", "message"),
    [
        (lambda: gym.make("CartPole-v1"), always(0), "no stockgym environment inside"),
        (lambda: lambda: 3, always(0), "must return an environment"),
        (lambda: DummyVecEnv([make, lambda: make(MODEL.replace(price=20))]), always(0), "different models"),
        (make, named_policy(MODEL, "sales-as-demand"), 'observation="raw"'),
        (lambda: plus_one(make()), lambda seen: 1, "one for each observation"),
        (lambda: plus_one(make()), always(4), "action 5 is outside"),
    ],
)
def test_what_cannot_be_scored_is_refused(where, policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(where(), policy)
