"""Random cases for `evaluate`: a scenario, a stack of wrappers and a kind of policy; and a plain loop to hold it to.

The plain loop steps the environment and adds up the innermost rewards. It shares no code with `stockgym.scoring`.
"""

import warnings
from collections import Counter
from functools import partial
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces, wrappers
from gymnasium.vector import SyncVectorEnv, VectorEnv, VectorWrapper
from oracles import random_counts, random_direct, random_model, random_pomdp, random_substitution, random_two_item
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecFrameStack, VecMonitor, VecNormalize

import stockgym
from stockgym.envs import InventoryEnv, InventoryVectorEnv, SB3VecEnv
from stockgym.exact import Solution
from stockgym.lab import ScoreWarning, evaluate

DISCOUNT = 0.75
PERIODS = 60
"""What is left of a discounted value after these is 3e-8 of it."""
WARM_UP, COUNTED = 100, 150
EPISODES = 384
STANDARD_ERRORS = 5

WELL_BEHAVED = ["function", "random", "rarely random", "memory", "random memory", "ppo", "masked ppo", "recurrent ppo"]
ILL_BEHAVED = ["shared draw", "counter", "last observation", "batch mean"]
FORMS = ["model", "single", "factory", "sync", "dummy", "vector", "sb3"]


def draw_model(rng):
    """A model, and whether it is played one customer at a time."""
    seed = int(rng.integers(10**6))
    family = rng.choice(["tabular"] * 5 + ["lost-sales", "direct", "sequential", "tours", "transship"])
    if family == "tabular":
        make = rng.choice([random_model, random_counts, random_substitution, random_two_item, random_pomdp])
        keys = {"discount": DISCOUNT, "horizon": rng.choice([None, None, 6])}
        if make is not random_two_item:
            keys["observation"] = str(rng.choice(["belief", "raw", "state"]))
        return make(seed, **keys), False
    if family == "lost-sales":
        lead_time = int(rng.integers(1, 4))
        return stockgym.scenario("lost-sales", mean=2, lead_time=lead_time, max_position=9, max_order=4), False
    if family in ("direct", "sequential"):
        return random_direct(seed, discount=DISCOUNT), family == "sequential"
    keys = {"demand": "recorded"} if family == "tours" and rng.random() < 0.5 else {}
    return stockgym.scenario(str(family), customers=3, periods=3, instance_seed=seed, **keys), False


# Wrappers such as users write.


class Tap(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.rewards = []

    def step(self, action):
        result = self.env.step(action)
        self.rewards.append([result[1]])
        return result


class VectorTap(VectorWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.rewards = []

    def step(self, actions):
        result = self.env.step(actions)
        self.rewards.append(result[1].copy())
        return result


class ShowReward(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = unbounded(spaces.flatdim(env.observation_space) + 1)

    def reset(self, **keywords):
        observation, info = self.env.reset(**keywords)
        return np.append(observation, 0).astype(np.float32), info

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return np.append(observation, reward).astype(np.float32), reward, *rest


class Noisy(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = unbounded(*env.observation_space.shape)
        self.rng = np.random.default_rng()

    def reset(self, *, seed=None, options=None):
        if seed is not None:
            self.rng = np.random.default_rng([seed, 1])
        return super().reset(seed=seed, options=options)

    def observation(self, observation):
        return (observation + self.rng.normal(0, 0.5, observation.shape)).astype(np.float32)


class Twice(gym.Wrapper):
    def step(self, action):
        result = self.env.step(action)
        return result if result[2] or result[3] else self.env.step(action)


class Sticky(gym.Wrapper):
    def reset(self, **keywords):
        self.last = None
        return self.env.reset(**keywords)

    def step(self, action):
        if self.last is None or self.np_random.random() > 0.4:
            self.last = np.copy(action)
        return self.env.step(self.last)


def unbounded(*shape):
    return spaces.Box(-np.inf, np.inf, shape, np.float32)


def mirrored(space):
    if isinstance(space, spaces.Box):
        return lambda action: -action
    top = (space.n if isinstance(space, spaces.Discrete) else space.nvec) - 1
    return lambda action: top - action


def fit(statistics):
    statistics.mean[...] = 0.7
    statistics.var[...] = 0.3
    statistics.count = 50


def normalised(env, frozen, library=wrappers):
    env = library.NormalizeObservation(env)
    fit(env.obs_rms)
    env.update_running_mean = not frozen
    return env


def vec_normalised(env, frozen):
    env = VecNormalize(env, training=not frozen)
    fit(env.obs_rms)
    return env


def odd_choices(env):
    space = env.action_space
    sizes = [space.n] if isinstance(space, spaces.Discrete) else space.nvec
    return np.concatenate([(np.arange(size) % 2 == 1) | (size == 1) for size in sizes])


# Each takes an environment, and whether it is for the plain loop: which has no time limit, and frozen statistics.
SINGLE = {
    "halved": lambda env, plain: wrappers.TransformObservation(env, lambda seen: seen / 2, env.observation_space),
    "mirrored": lambda env, plain: wrappers.TransformAction(env, mirrored(env.action_space), env.action_space),
    "stacked": lambda env, plain: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 3)),
    "normalised": normalised,
    "delayed": lambda env, plain: wrappers.DelayObservation(env, 1),
    "scaled reward": lambda env, plain: wrappers.TransformReward(env, lambda reward: reward / 7 + 1),
    "time limit": lambda env, plain: env if plain else wrappers.TimeLimit(env, 2),
    "monitor": lambda env, plain: Monitor(env),
    "shows reward": lambda env, plain: ShowReward(env),
    "noisy": lambda env, plain: Noisy(env),
    "twice": lambda env, plain: Twice(env),
    "sticky": lambda env, plain: Sticky(env),
    "masker": lambda env, plain: env if isinstance(env.action_space, spaces.Box) else ActionMasker(env, odd_choices),
}
VECTOR = {
    "halved": lambda env, plain: wrappers.vector.TransformObservation(env, lambda seen: seen / 2),
    "mirrored": lambda env, plain: wrappers.vector.TransformAction(env, mirrored(env.single_action_space)),
    "normalised": lambda env, plain: normalised(env, plain, wrappers.vector),
    "normalised reward": lambda env, plain: wrappers.vector.NormalizeReward(env),
    "statistics": lambda env, plain: wrappers.vector.RecordEpisodeStatistics(env),
}
VEC_ENV = {
    "stacked": lambda env, plain: VecFrameStack(env, 2),
    "normalised": vec_normalised,
    "monitor": lambda env, plain: VecMonitor(env),
}


class Case(NamedTuple):
    seed: int
    model: stockgym.models.Model
    sequential: bool
    form: str
    single: list
    vector: list
    vec_env: list
    policy: str
    episodes: int | None

    def environment(self, count, plain=False):
        """The wrapped environment, with `count` episodes if it is a vector one, and the taps inside it."""
        taps = []

        def tapped(env, tap):
            taps.append(tap(env))
            return taps[-1] if plain else env

        def single():
            env = tapped(InventoryEnv(self.model, sequential=self.sequential), Tap)
            for name in self.single:
                env = SINGLE[name](env, plain)
            return env

        if self.form in ("vector", "sb3"):
            limit = None if plain else 3
            env = tapped(InventoryVectorEnv(self.model, count, limit, sequential=self.sequential), VectorTap)
        elif self.form == "dummy":
            env = DummyVecEnv([single] * count)
        elif self.form == "sync" or plain:
            env = SyncVectorEnv([single] * count)
        else:
            return single(), taps
        for name in self.vector:
            env = VECTOR[name](env, plain)
        env = SB3VecEnv(env) if self.form == "sb3" else env
        for name in self.vec_env:
            env = VEC_ENV[name](env, plain)
        return env, taps


def draw_case(seed):
    rng = np.random.default_rng([seed, 12])
    model, sequential = draw_model(rng)
    form = str(rng.choice(FORMS))

    def some(names, most, *forms):
        return rng.choice(list(names), rng.integers(most + 1), replace=False).tolist() if form in forms else []

    policy = str(rng.choice(WELL_BEHAVED * 2 + ILL_BEHAVED))
    if policy == "masked ppo" and isinstance(model.action_space, spaces.Box):
        policy = "ppo"
    return Case(
        seed=seed,
        model=model,
        sequential=sequential,
        form=form,
        single=some(SINGLE, 4, "single", "factory", "sync", "dummy"),
        vector=some(VECTOR, 2, "sync", "vector", "sb3"),
        vec_env=some(VEC_ENV, 2, "dummy", "sb3"),
        policy=policy,
        episodes=rng.choice([None, None, 200]),
    )


# Policies.


class Remembering(stockgym.Policy):
    """It acts on a running mean of what it has seen, which may start from a draw of its own."""

    def __init__(self, rule, rng=None):
        self.rule = rule
        self.rng = rng

    def act(self, observations, memory=None):
        if memory is None:
            memory = {"mean": observations + (self.rng.normal(size=observations.shape) if self.rng else 0)}
        memory["mean"] = 0.6 * memory["mean"] + 0.4 * observations
        return self.rule(memory["mean"]), memory


class Spaces(gym.Env):
    def __init__(self, observation_space, action_space):
        self.observation_space = observation_space
        self.action_space = action_space

    def action_masks(self):
        raise NotImplementedError


def make_policy(case, stream, observation_space, action_space):
    """A new one each time, which is the same but for its `stream` of random numbers."""
    rng = np.random.default_rng([case.seed, 1])
    shape = action_space.shape
    weights = rng.normal(size=(observation_space.shape[0], int(np.prod(shape))))
    offsets = rng.random(weights.shape[1])
    rng = np.random.default_rng([case.seed, 2, stream])

    def actions_at(shares):
        if isinstance(action_space, spaces.Box):
            return 2 * shares - 1
        choices = action_space.n if isinstance(action_space, spaces.Discrete) else action_space.nvec
        return np.minimum(shares.reshape(-1, *shape) * choices, choices - 1).astype(int)

    def rule(observations):
        return actions_at((np.sin(observations.astype(float) @ weights + 6 * offsets) + 1) / 2)

    def exploring(observations, chance):
        actions = rule(observations)
        explores = rng.random(len(observations)) < chance
        actions[explores] = actions_at(rng.random((explores.sum(), weights.shape[1])))
        return actions

    def most(observations):
        return actions_at(np.ones((len(observations), weights.shape[1])))

    kept = Counter()

    def counting(observations):
        kept["calls"] += 1
        return most(observations) if kept["calls"] <= 2 else rule(observations)

    def trailing(observations):
        last = kept.get("last", observations)
        kept["last"] = observations.copy()
        return rule(last if last.shape == observations.shape else observations)

    if case.policy.endswith("ppo"):
        kind = {"ppo": PPO, "masked ppo": MaskablePPO, "recurrent ppo": RecurrentPPO}[case.policy]
        keys = {"net_arch": [8]} | ({"lstm_hidden_size": 4} if kind is RecurrentPPO else {})
        network = "MlpLstmPolicy" if kind is RecurrentPPO else "MlpPolicy"
        agent = kind(network, Spaces(observation_space, action_space), seed=case.seed, policy_kwargs=keys)
        agent.env = None
        return agent
    return {
        "function": rule,
        "random": lambda observations: exploring(observations, 0.3),
        "rarely random": lambda observations: exploring(observations, 0.01),
        "memory": Remembering(rule),
        "random memory": Remembering(rule, rng),
        "shared draw": lambda observations: most(observations) if rng.random() < 0.2 else rule(observations),
        "counter": counting,
        "last observation": trailing,
        "batch mean": lambda observations: rule(observations - observations.mean(axis=0)),
    }[case.policy]


def spaces_of(env):
    if isinstance(env, VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


# The plain loop.


def masks_of(env):
    if isinstance(env, VecEnv):
        return np.stack(env.env_method("action_masks"))
    inner = env.unwrapped
    return np.stack(inner.call("action_masks")) if isinstance(inner, SyncVectorEnv) else inner.action_masks()


def plain_values(case, count, seed):
    """The values of `count` episodes that are played together, by a new policy."""
    model = case.model
    env, taps = case.environment(count, plain=True)
    policy = make_policy(case, 1 + seed, *spaces_of(env))
    is_average = model.discount == 1 and not model.horizon
    periods = model.horizon or (WARM_UP + COUNTED if is_average else PERIODS)
    turns = model.size if case.sequential else 1

    if isinstance(env, VecEnv):
        env.seed(seed)
        observations = env.reset()
    else:
        observations, _ = env.reset(seed=seed)
    memory = None
    first = np.ones(count, bool)
    while len(taps[0].rewards) < periods * turns:
        if isinstance(policy, MaskablePPO):
            actions, _ = policy.predict(observations, deterministic=True, action_masks=masks_of(env))
        elif hasattr(policy, "policy"):
            actions, memory = policy.predict(observations, memory, first, deterministic=True)
        elif isinstance(policy, Remembering):
            actions, memory = policy.act(observations, memory)
        else:
            actions = policy(observations)
        observations = env.step(actions)[0]
        first[:] = False

    rewards = np.hstack([np.array(tap.rewards[: periods * turns]) for tap in taps])
    rewards = rewards.reshape(periods, turns, count).sum(axis=1)
    total = rewards[WARM_UP:].mean(axis=0) if is_average else model.discount ** np.arange(periods) @ rewards
    return total if model.sense == "profit" else -total


class Finding(NamedTuple):
    case: Case
    score: stockgym.lab.Score
    truth: float | None
    """None where the score has a warning, and the policy deserves it."""
    error: float = 0

    @property
    def is_wrong(self):
        if self.truth is None or self.score.warnings:
            return False
        allowed = STANDARD_ERRORS * np.hypot(self.error, self.score.stderr)
        return abs(self.score.value - self.truth) > allowed + 1e-4 * max(abs(self.truth), 1)

    @property
    def is_false_alarm(self):
        return bool(self.score.warnings) and self.case.policy in WELL_BEHAVED


def new_environment(case):
    return case.environment(5)[0]


def check(seed):
    case = draw_case(seed)
    env, _ = case.environment(5)
    policy = make_policy(case, 0, *spaces_of(env))
    where = env.model if case.form == "model" else env
    if case.form == "factory":
        where = partial(new_environment, case)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScoreWarning)
        score = evaluate(where, policy, episodes=case.episodes, seed=seed, optimum=Solution(None, None, policy, 0))

    if case.policy in WELL_BEHAVED:
        values = plain_values(case, EPISODES * (8 if case.form in ("vector", "sb3") else 1), seed)
    elif score.warnings:
        return Finding(case, score, None)
    else:  # what such a policy is worth is what it earns in an episode of its own
        values = np.concatenate([plain_values(case, 1, seed + episode) for episode in range(EPISODES)])
    return Finding(case, score, values.mean(), values.std(ddof=1) / len(values) ** 0.5)
