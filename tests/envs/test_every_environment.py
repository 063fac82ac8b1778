"""What every environment promises about copies, seeds and the arrays that it returns."""

import copy
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import SubprocVecEnv

from stockgym.scenarios import SCENARIOS

IDS = sorted({entry.environment for entry in SCENARIOS.values()})
FORMS = [*((own, {}) for own in IDS), ("stockgym/DirectDelivery-v0", {"sequential": True})]
every_form = pytest.mark.parametrize(("name", "keys"), FORMS, ids=str)


def make(name, keys, batched):
    return gym.make_vec(name, 3, **keys) if batched else gym.make(name, **keys)


def walk(env, steps=25, seed=0):
    """Each result as returned, and a copy made at the time."""
    env.action_space.seed(seed)
    results = []
    copies = []
    for _ in range(steps):
        action = env.action_space.sample()
        result = env.step(action)
        results.append(result)
        copies.append(copy.deepcopy(result))
        if isinstance(action, np.ndarray):
            action[...] = 0  # the caller's to reuse
        if np.ndim(result[2]) == 0 and result[2]:
            env.reset()
    return results, copies


@every_form
@pytest.mark.parametrize("batched", [False, True])
def test_a_copy_goes_on_alike_a_seed_repeats_and_no_returned_array_changes(name, keys, batched):
    env = make(name, keys, batched)
    twin = make(name, keys, batched)
    first, _ = env.reset(seed=7)
    kept = first.copy()
    np.testing.assert_equal(kept, twin.reset(seed=7)[0])
    results, copies = walk(env, 2)
    for observation, *_ in walk(twin, 2)[0]:
        observation[...] = -1  # what is returned is no part of the state
    clones = twin, copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    later, later_copies = walk(env, seed=1)
    np.testing.assert_equal((first, results, later), (kept, copies, later_copies))
    for clone in clones:
        np.testing.assert_equal(walk(clone, seed=1)[0], later)


@every_form
def test_a_period_is_the_draw_the_step_and_the_report(name, keys):
    envs = gym.make_vec(name, 50, **keys)
    model = envs.unwrapped.model
    space = envs.action_space
    state = model.begin(50, np.random.default_rng(0))
    for seed in range(3):
        actions = model.checked_actions(space.sample(), 50)
        rngs = [np.random.default_rng(seed) for _ in range(2)]
        after, rewards = model.step(state, actions, model.draw(state, actions, rngs[0]))
        np.testing.assert_equal(
            model.play(state, actions, rngs[1]), (after, model.observe(after), rewards, model.report(after, actions))
        )
        state = after


@pytest.mark.slow
@pytest.mark.parametrize("name", IDS)
def test_in_subprocesses_it_takes_the_same_paths(name):
    paths = []
    for mode, more in (("sync", {}), ("async", {"context": "spawn"})):
        envs = gym.make_vec(name, 2, vectorization_mode=mode, vector_kwargs=more)
        envs.reset(seed=3)
        paths.append(walk(envs)[0])
        envs.close()
    np.testing.assert_equal(*paths)


@pytest.mark.slow
def test_stable_baselines_subprocesses_find_it_by_its_module():
    envs = SubprocVecEnv([partial(gym.make, f"stockgym:{IDS[0]}")], "spawn")
    env = gym.make(IDS[0])
    envs.seed(3)
    envs.reset()
    env.reset(seed=3)
    assert [envs.step([6])[1][0] for _ in range(30)] == [env.step(6)[1] for _ in range(30)]
    envs.close()
