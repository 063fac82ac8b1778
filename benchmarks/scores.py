"""Are scores true for anyone's agent? `python benchmarks/scores.py [draws [FIRST [COUNT]] | noise | callback]`

draws     scores on random scenarios, wrappers and policies, against a plain loop
noise     the standard error through wrappers on `censored`, against plain simulation's for the same steps
callback  what `GapCallback` adds to a PPO run of about a minute
"""

import sys
import time
from collections import Counter
from pathlib import Path

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from stockgym.lab import GapCallback, evaluate

sys.path.append(str(Path(__file__).parents[1] / "tests"))
ID = "stockgym/CensoredDemand-v0"


def draws(first=0, count=500):
    from score_draws import WELL_BEHAVED, check

    tally = Counter()
    for seed in range(int(first), int(first) + int(count)):
        found = check(seed)
        tally["well behaved" if found.case.policy in WELL_BEHAVED else "ill behaved"] += 1
        tally["exact"] += not found.score.episodes
        tally["warned"] += bool(found.score.warnings)
        tally["wrong without a warning"] += found.is_wrong
        tally["well behaved, and warned"] += found.is_false_alarm
        if found.is_wrong or found.is_false_alarm:
            print(found, flush=True)
    print(*(f"{name}: {number}" for name, number in tally.items()), sep="\n")


def wrapped(count):
    return VecNormalize(VecFrameStack(make_vec_env(ID, count, seed=0), 2), gamma=0.95)


def new_agent(env):
    return PPO("MlpPolicy", env, n_steps=128, batch_size=512, gamma=0.95, learning_rate=2e-3, seed=0)


def plain_stderr(agent, episodes):
    """Of the mean discounted reward, in as many episodes of 100 periods: about what `evaluate` counts of each."""
    env = wrapped(episodes)
    env.obs_rms = agent.get_env().obs_rms
    env.training = env.norm_reward = False
    observations = env.reset()
    totals = np.zeros(episodes)
    for period in range(100):
        observations, rewards, _, _ = env.step(agent.predict(observations, deterministic=True)[0])
        totals += 0.95**period * rewards
    return totals.std(ddof=1) / episodes**0.5


def noise(episodes=512):
    print("| steps of training | gap | standard error | plain simulation's | ratio |\n| --- | --- | --- | --- | --- |")
    agent = new_agent(wrapped(16))
    for steps in (2048, 30_000, 200_000):
        agent.learn(steps - agent.num_timesteps, reset_num_timesteps=False)
        score = evaluate(agent.get_env(), agent, episodes=episodes)
        plain = plain_stderr(agent, episodes)
        print(f"| {steps:,} | {score.gap:.1%} | {score.stderr:.3f} | {plain:.3f} | {score.stderr / plain:.3f} |")


class TimedCallback(GapCallback):
    seconds = 0.0

    def _score(self):
        began = time.perf_counter()
        super()._score()
        self.seconds += time.perf_counter() - began


def callback(steps=100_000):
    """The callback's own time is taken within the run, since two runs differ by more than it on a noisy machine."""
    makers = {"one environment": lambda: gym.make(ID), "16, stacked and normalised": lambda: wrapped(16)}
    print("| environment | without | with | of which scoring | added | scores | same weights |\n" + "| --- " * 7 + "|")
    for (name, make), factor in zip(makers.items(), (1, 6), strict=True):
        agents, seconds, watcher = [], [], TimedCallback()
        for given in (watcher, None):
            agents.append(PPO("MlpPolicy", make(), seed=0) if factor == 1 else new_agent(make()))
            began = time.perf_counter()
            agents[-1].learn(int(steps) * factor, callback=given)
            seconds.append(time.perf_counter() - began)
        pairs = zip(*(agent.policy.parameters() for agent in agents), strict=True)
        same = all(torch.equal(first, second) for first, second in pairs)
        added = watcher.seconds / (seconds[0] - watcher.seconds)
        cells = [f"{seconds[1]:.1f} s", f"{seconds[0]:.1f} s", f"{watcher.seconds:.1f} s", f"{added:.1%}"]
        print("|", " | ".join([name, *cells, str(len(watcher.scores)), str(same)]), "|")


if __name__ == "__main__":
    torch.set_num_threads(1)
    {"draws": draws, "noise": noise, "callback": callback}[sys.argv[1] if sys.argv[1:] else "draws"](*sys.argv[2:])
