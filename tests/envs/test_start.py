"""Setting the first state through the options of `reset`."""

import gymnasium as gym
import numpy as np
import pytest

import stockgym
from stockgym.envs import InventoryEnv, InventoryVectorEnv, SB3VecEnv

STARTS = [
    ("lost-sales", {"lead_time": 3}, {"stock": 4, "open_orders": [1, 2]}, [4, 1, 2]),
    ("lost-sales", {"lead_time": 1}, {"stock": 4, "open_orders": []}, [4]),
    ("censored", {"max_demand": 2}, {"stock": 2}, [2, 0, 1, 0]),
    ("censored", {"max_demand": 2, "horizon": 4}, {"stock": 1, "last_demand": 2}, [1, 0, 0, 1, 4]),
    ("counts", {"capacity": 2}, {"stock": 2}, [2, 0, 0, 1]),
    ("substitution", {}, {"stock": [1, 5], "last_demand": 0}, [1, 5, 1, 0, 0, 0, 0]),
    ("two-item", {}, {"stock": [3, 6]}, [3, 6]),
    ("direct-1", {}, {"stock": [5, 0, 2]}, [5, 0, 2]),
    ("direct-1", {"sequential": True, "vehicles": 2}, {"stock": [5, 0, 2]}, [0, 2, 5, 0, 2]),
    ("pomdp", {}, {"belief": [0.25, 0.75]}, [0.25, 0.75]),
]


@pytest.mark.parametrize(("name", "keys", "options", "shown"), STARTS, ids=str)
def test_an_episode_begins_where_it_is_told_to_and_the_next_one_as_usual(name, keys, options, shown):
    env = InventoryEnv(name, **keys)
    usual = env.reset(seed=0)[0].tolist()
    assert env.reset(options=options)[0].tolist() == shown
    assert env.step(env.action_space.sample())[0] in env.observation_space
    assert env.reset()[0].tolist() == usual
    assert InventoryVectorEnv(name, 2, **keys).reset(options=options)[0].tolist() == [shown] * 2


def test_the_dynamics_go_on_from_that_start():
    env = InventoryEnv("censored", persistence=1)
    env.reset(options={"stock": 9, "last_demand": 3})
    assert env.step(0)[1] == 14 * 3 - 9
    env = InventoryEnv("tours", customers=2)
    env.reset(options={"stock": [0, 0]})
    observation, _, _, _, info = env.step(np.array([-1.0, -1.0]))
    assert info["shortage"] == pytest.approx(observation[3:5] @ env.model.penalties)


@pytest.mark.parametrize("keys", [{}, {"error": 1, "reach": 1}])
def test_a_counted_start_gives_the_belief_of_an_order_that_size(keys):
    for stock in (7, 20):
        ordered, started = (InventoryVectorEnv("counts", 50, **keys) for _ in range(2))
        ordered.reset(seed=0)
        started.reset(seed=0, options={"stock": stock})
        np.testing.assert_allclose(started.step(np.full(50, 0))[0], ordered.step(np.full(50, stock))[0])


def test_a_hidden_state_is_drawn_from_the_belief_and_not_shown():
    envs = InventoryVectorEnv("pomdp", 4000)
    observations, _ = envs.reset(seed=0, options={"belief": [0.25, 0.75]})
    assert len(np.unique(observations, axis=0)) == 1
    met_the_tiger = envs.step(np.ones(4000, int))[1] == -100
    assert met_the_tiger.mean() == pytest.approx(0.25, abs=0.03)  # over 4 standard errors


def test_each_episode_of_a_batch_can_have_its_own():
    envs = gym.make_vec("stockgym/TwoItem-v0", 2)
    rows = [[1, 2], [3, 4]]
    assert envs.reset(options={"stock": rows, "reset_mask": np.ones(2, bool)})[0].tolist() == rows
    for_sb3 = SB3VecEnv(envs)
    for_sb3.set_options([{"stock": row} for row in rows])
    assert for_sb3.reset().tolist() == rows
    for_sb3.set_options({"stock": np.array([1, 2])})
    assert for_sb3.reset().tolist() == [[1, 2]] * 2
    assert for_sb3.reset().tolist() == [[0, 0]] * 2
    for_sb3.set_options([{"stock": [1, 2]}, {}])
    with pytest.raises(stockgym.InputError, match="same keys"):
        for_sb3.reset()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lost-sales", {"stok": 1}, "did you mean 'stock'"),
        ("lost-sales", {"stock": 10, "open_orders": [15]}, "add up to 25"),
        *(("lost-sales", {"stock": value}, "whole numbers from 0") for value in (-1, 0.5, 1000, np.nan)),
        *(("lost-sales", {"stock": value}, "must be a number") for value in ("3", None, True, [1, 2, 3], [[1], 2])),
        ("lost-sales", [("stock", 1)], "must be a dict"),
        ("direct-1", {"stock": 1}, "a list of 3"),
        ("tours", {"demand": 1}, "unknown reset option"),
        ("transship", {"stock": [0] * 5}, "takes no options"),
        ("pomdp", {"belief": [0.5, 0.6]}, "add up to 1"),
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", [InventoryEnv, InventoryVectorEnv])
def test_bad_options_are_refused_and_the_episode_goes_on(kind, name, options, message):
    env = kind(name)
    twin = kind(name)
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(stockgym.InputError, match=message):
        env.reset(seed=1, options=options)
    action = env.action_space.sample()
    np.testing.assert_equal(env.step(action), twin.step(action))
