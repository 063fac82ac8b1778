from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from oracles import fixed_level_value, random_model
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

import stockgym
from stockgym.agents import named_policy
from stockgym.envs import SB3VecEnv
from stockgym.exact import simulation, solve
from stockgym.lab import ScoreWarning, evaluate
from stockgym.scoring.scorers import chain

ID = "stockgym/CensoredDemand-v0"
MODEL = stockgym.scenario("censored")


def always(level):
    return lambda observations: np.full(len(observations), level)


def plain_average(model, act, episodes=4000, steps=150):
    """The mean discounted reward in the environment itself, and its standard error."""
    envs = gym.make_vec(ID, num_envs=episodes, scenario=model)
    observations, _ = envs.reset(seed=0)
    totals = np.zeros(episodes)
    for step in range(steps):
        observations, rewards, *_ = envs.step(act(observations))
        totals += model.discount**step * rewards
    return totals.mean(), totals.std() / episodes**0.5


@pytest.mark.parametrize("seed", range(25))
def test_exact_values_equal_plain_iteration(seed):
    model = random_model(seed, largest=5, observation=["raw", "state"][seed % 2], horizon=None if seed % 3 else 7)
    level = seed % (model.max_demand + 1)
    score = evaluate(model, always(level), optimum=solve(model, "observed"))
    assert (score.stderr, score.episodes) == (0, 0)
    assert score.value == pytest.approx(fixed_level_value(model, level), abs=1e-9)


@pytest.mark.parametrize("level", [0, 3, 6, 10])
def test_a_chain_of_beliefs_is_exact_too(level):
    score = evaluate(MODEL, always(level))
    assert score.stderr == 0
    assert score.value == pytest.approx(fixed_level_value(MODEL, level), abs=1e-7)
    assert score.gap == (score.upper - score.value) / score.upper
    assert score.sense == "profit"


def test_a_chain_that_was_cut_too_early_is_not_called_exact(monkeypatch):
    monkeypatch.setattr(chain, "UNCUT", 0)
    monkeypatch.setattr(chain, "UNLIKELY", 1e-3)
    assert evaluate(MODEL, always(3)).stderr > 0


@pytest.mark.parametrize("keys", [{"signal_error": 0.3}, {"horizon": 9, "salvage": 4}, {"discount": 0}], ids=str)
def test_simulation_is_unbiased(keys):
    model = MODEL.replace(**keys)
    score = evaluate(model, always(4), episodes=4000, optimum=solve(model, "observed"))
    assert abs(score.value - fixed_level_value(model, 4)) <= 4 * score.stderr + 1e-9


def test_the_tail_is_not_left_out(monkeypatch):
    """Here half of the value lies beyond the plain periods."""
    monkeypatch.setattr(simulation, "ROULETTE", 0.5)
    score = evaluate(MODEL, always(0), episodes=20_000)
    assert abs(score.value) <= 4 * score.stderr < 4


def test_the_standard_error_is_honest():
    truth = fixed_level_value(MODEL, 6)
    scores = [evaluate(MODEL, always(6), episodes=200, seed=seed) for seed in range(40)]
    assert 0.7 < np.std([(score.value - truth) / score.stderr for score in scores]) < 1.3


def test_the_control_variate_keeps_the_mean_and_removes_the_noise():
    policy = solve(MODEL).policy
    plain, noise = plain_average(MODEL, policy)
    score = evaluate(MODEL, policy, episodes=4000)
    assert abs(score.value - plain) < 4 * noise
    assert score.stderr < noise / 30


def test_policies_meet_the_same_demands():
    seen = {}
    for level in (2, 9):
        demands = seen[level] = []

        def record(observations, level=level, demands=demands):
            demands.append(observations[:, 1:])
            return np.full(len(observations), level)

        evaluate(MODEL.replace(observation="state"), record, episodes=50, seed=3)
    assert np.array_equal(seen[2], seen[9])


@pytest.mark.parametrize("chance", [0.5, 0.002])
def test_a_random_function_is_simulated(chance):
    rng = np.random.default_rng(0)
    score = evaluate(MODEL.replace(observation="state"), lambda seen: 5 + (rng.random(len(seen)) < chance))
    assert score.stderr > 0


@pytest.mark.parametrize("seed", range(5))
def test_a_function_that_draws_once_a_call_is_not_called_exact(seed):
    rng, model = np.random.default_rng(seed), MODEL.replace(observation="raw")
    with pytest.warns(ScoreWarning, match="a draw that they share"):
        score = evaluate(model, lambda seen: np.full(len(seen), 10 if rng.random() < 0.05 else 5))
    assert score.episodes


def test_paths_too_unlikely_for_a_belief_never_reach_the_policy():
    transition = np.eye(5)
    transition[2, 3] = transition[3, 4] = 1e-170

    def policy(seen):
        assert np.isfinite(seen).all()
        return np.where(seen[:, -1] == 2, 4, 0)

    score = evaluate(stockgym.scenario("censored", transition=transition, horizon=4, discount=1), policy)
    assert (score.value, score.episodes) == (pytest.approx(2 * 14 - 4 * 12 + 2 * 14 - 2), 0)


def test_memory_is_carried_in_an_array_or_in_anything_else():
    class Alternating(stockgym.Policy):
        def act(self, observations, memory=None):
            memory = np.zeros(len(observations), int) if memory is None else 1 - memory
            return 10 * memory, memory

    class Counting:
        def act(self, observations, memory=None):
            period = memory or 0
            return np.full(len(observations), 10 * (period % 2)), period + 1

    exact, simulated = evaluate(MODEL, Alternating()), evaluate(MODEL, Counting())
    assert exact.stderr == 0
    assert abs(exact.value - simulated.value) < 4 * simulated.stderr


def test_a_policy_that_sees_the_state_is_scored_against_the_observed_optimum():
    score = evaluate(MODEL, named_policy(MODEL, "observed"))
    assert [score.value, score.upper] == pytest.approx([193.035192] * 2, abs=1e-6)


def test_sales_as_demand_is_the_observed_rule_on_last_sales():
    informed, rule = named_policy(MODEL, "observed"), named_policy(MODEL, "sales-as-demand")
    raw = MODEL.replace(observation="raw")
    by_hand = evaluate(raw, lambda seen: informed(np.column_stack([seen[:, 0], np.eye(11)[seen[:, 1].astype(int)]])))
    assert evaluate(MODEL, rule).value == by_hand.value < 160


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_stable_baselines_model_is_scored_on_its_likeliest_action(algorithm):
    agent = algorithm("MlpPolicy", gym.make(ID), seed=0)
    assert evaluate(MODEL, agent) == evaluate(MODEL, lambda seen: agent.predict(seen, deterministic=True)[0])


def test_a_models_normalisation_is_applied():
    envs = VecNormalize(SB3VecEnv(gym.make_vec(ID, num_envs=8, observation="state")))
    agent, model = PPO("MlpPolicy", envs, n_steps=32, seed=0).learn(256), MODEL.replace(observation="state")
    by_hand = evaluate(model, lambda seen: agent.predict(envs.normalize_obs(seen), deterministic=True)[0])
    assert evaluate(model, agent) == by_hand != evaluate(model, lambda seen: agent.predict(seen, deterministic=True)[0])


def test_a_recurrent_model_keeps_its_state():
    model = MODEL.replace(observation="raw", horizon=12, persistence=1)
    env = gym.make(ID, scenario=model)
    agent = RecurrentPPO("MlpLstmPolicy", env, seed=0, policy_kwargs={"lstm_hidden_size": 8})
    (observation, _), state, total = env.reset(seed=0), None, 0
    for period in range(12):
        action, state = agent.predict(observation, state, np.array([period == 0]), deterministic=True)
        observation, reward, *_ = env.step(action)
        total += 0.95**period * reward
    assert evaluate(model, agent, episodes=2).value == pytest.approx(total)


def test_where_the_solver_does_not_fit_the_observed_bound_serves(monkeypatch):
    monkeypatch.setattr("stockgym.exact.bracket.search.MEMORY", 1000)
    model = MODEL.replace(holding=1.25)
    score = evaluate(model, always(10))
    assert (score.lower, score.upper) == (pytest.approx(score.value, abs=1e-4), solve(model, "observed").upper)


@pytest.mark.parametrize(
    ("policy", "keywords", "message"),
    [
        (always(11), {}, "action 11 is outside"),
        (always(float("nan")), {"episodes": 5}, "action nan is outside"),
        (lambda _: 5, {}, "one for each observation"),
        ("k-design", {}, "expected a Policy"),
        (SimpleNamespace(act=lambda seen: seen), {}, "expected a Policy"),
        (SimpleNamespace(act=lambda seen, memory: np.zeros(len(seen))), {}, "must return a pair"),
        (always(5), {"episodes": 1}, "episodes should be greater"),
        (always(5), {"seed": -1}, "seed should be greater"),
    ],
)
def test_bad_policies_and_settings_are_refused(policy, keywords, message):
    with pytest.raises(stockgym.InputError, match=message):
        evaluate(MODEL, policy, **keywords)


def test_an_agent_for_another_observation_is_refused():
    with pytest.raises(stockgym.InputError, match=r"env\.unwrapped\.model"):
        evaluate(MODEL, PPO("MlpPolicy", gym.make(ID, observation="raw")))


def test_an_agent_for_wrapped_observations_is_refused_without_its_wrappers():
    agent = PPO("MlpPolicy", gym.wrappers.NormalizeObservation(gym.make(ID)))
    agent.env = None
    with pytest.raises(stockgym.InputError, match="wrapper"):
        evaluate(MODEL, agent)


@pytest.mark.parametrize("keys", [{"max_demand": 5}, {"max_demand": 20}, {"horizon": 5}], ids=str)
def test_a_solvers_policy_for_other_observations_is_refused(keys):
    with pytest.raises(stockgym.InputError, match="its own model"):
        evaluate(MODEL.replace(**keys), solve(MODEL).policy)
