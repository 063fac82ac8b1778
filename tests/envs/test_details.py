"""What `details=True` adds to `info`."""

import gymnasium as gym
import numpy as np
import pytest

import stockgym
from stockgym.envs import InventoryEnv, InventoryVectorEnv, SB3VecEnv
from stockgym.models.lost_sales import LostSales
from stockgym.scenarios import SCENARIOS

GAINS = ("revenue", "salvage")
COSTS = ("ordering", "holding", "shortage", "waste", "routing", "transshipment")
ALL_SHOWN = [
    *((name, {}) for name in SCENARIOS if name not in ("counts", "pomdp")),
    ("censored", {"horizon": 3, "salvage": 5, "observation": "raw"}),
    ("substitution", {"horizon": 3, "salvage": [5, 7]}),
    ("counts", {"observation": "state"}),
    ("counts", {"error": 0}),
    ("lost-sales", {"lead_time": 1}),
    ("direct-4", {"sequential": True}),
    ("tours", {"accounting": "roldan"}),
    ("transship", {"transshipment": False}),
]


def steps(name, keys, count=200, periods=9):
    """Under random actions: the observations, the actions, and what the step returned."""
    envs = InventoryVectorEnv(name, count, details=True, **keys)
    envs.action_space.seed(0)
    observations, _ = envs.reset(seed=0)
    for _ in range(min(periods, envs.model.horizon or periods)):
        actions = envs.action_space.sample()
        after, rewards, _, _, info = envs.step(actions)
        yield observations, actions, after, rewards, {key: info[key] for key in info if not key.startswith("_")}
        observations = after


@pytest.mark.parametrize(("name", "keys"), ALL_SHOWN, ids=str)
def test_the_parts_add_up_to_the_reward_and_change_nothing_else(name, keys):
    plain = InventoryVectorEnv(name, 200, **keys)
    plain.reset(seed=0)
    for _, actions, after, rewards, info in steps(name, keys):
        gains = sum(info.get(key, 0) for key in GAINS)
        costs = sum(info.get(key, 0) for key in COSTS)
        np.testing.assert_allclose(gains - costs, rewards, atol=1e-9)
        assert info["order"].shape == actions.shape
        assert info["order"].min() >= 0
        assert name == "dual-sourcing" or info["sales"].min() >= 0  # its demand waits, so it has no sales
        usual = plain.step(actions)
        np.testing.assert_equal(usual[:2], (after, rewards))
        assert "order" not in usual[4]


@pytest.mark.parametrize(
    ("name", "stock"),
    [
        ("censored", 0),
        ("substitution", slice(2)),
        ("two-item", slice(2)),
        ("direct-5", slice(5)),
        ("tours", slice(1, 11)),
    ],
    ids=str,
)
def test_stock_changes_by_the_order_less_the_sales(name, stock):
    for before, _, after, _, info in steps(name, {}):
        np.testing.assert_equal(after[:, stock] - before[:, stock], info["order"] - info["sales"])


def test_transshipped_units_are_sold():
    moved = 0
    for _, _, after, _, info in steps("transship", {"penalty": 30, "variation": 1}):
        lost = (after[:, 6:11] - info["sales"]).sum(axis=1)
        np.testing.assert_allclose(30 * lost, info["shortage"], atol=1e-2)  # observations have 7 digits
        moved += info["transshipment"].sum()
    assert moved > 0


def test_a_period_of_lost_sales_by_hand():
    env = gym.make("stockgym/LostSales-v0", probabilities=[0, 0, 0, 1], max_position=6, holding=2, details=True)
    env.reset(options={"stock": 4})
    assert env.step(5)[4] == {"order": 2, "sales": 3, "holding": 2, "shortage": 0}
    assert env.step(0)[4] == {"order": 0, "sales": 1, "holding": 0, "shortage": 18}


def test_a_day_of_deliveries_by_hand_in_both_forms():
    customer = {"capacity": 5, "demand": [0, 0, 0, 1], "revenue": 10, "trip_cost": 7, "holding": 2, "penalty": 4}
    keys = {"customers": [customer] * 2, "vehicles": 3, "vehicle_capacity": 2, "discount": 0.5, "details": True}
    money = {"revenue": 50, "routing": 21, "holding": 4 + 1 + 1, "shortage": 0.5 * 4 * 2}
    env = InventoryEnv("direct-1", **keys)
    env.reset()
    day = env.step(np.array([4, 1]))[4]
    assert {key: day[key] for key in money} == money
    assert day["sales"].tolist() == [3, 1]
    env = InventoryEnv("direct-1", sequential=True, **keys)
    env.reset()
    turns = [env.step(units)[4] for units in (4, 1)]
    assert {key: turns[0][key] + turns[1][key] for key in money} == money
    assert [turn["sales"].tolist() for turn in turns] == [[0, 0], [3, 1]]


@pytest.mark.parametrize("observation", ["belief", "raw"])
@pytest.mark.parametrize(
    ("name", "keys"),
    [("censored", {"persistence": 0.2}), ("counts", {"capacity": 4, "trials": 4}), ("substitution", {}), ("pomdp", {})],
    ids=str,
)
def test_episodes_that_looked_alike_get_the_same_details(name, keys, observation):
    repeats = 0
    for before, actions, after, _, info in steps(name, keys | {"observation": observation}, 3000, 3):
        seen = np.column_stack([before, actions, after])
        distinct = len(np.unique(seen, axis=0))
        assert len(np.unique(np.column_stack([seen, *info.values()]), axis=0)) == distinct
        repeats += len(seen) - distinct
    assert repeats > 3000


def test_stable_baselines_gets_them_also_in_an_episodes_last_step():
    envs = SB3VecEnv(gym.make_vec("stockgym/CensoredDemand-v0", 2, persistence=1, horizon=1), details=True)
    envs.reset()
    infos = envs.step(np.array([3, 8]))[3]
    assert [(info["order"], info["sales"]) for info in infos] == [(3, 3), (8, 5)]


def test_a_changed_kernel_needs_details_of_its_own():
    class PaysForOrders(LostSales):
        def advance(self, state, actions, shocks):
            after, rewards = super().advance(state, actions, shocks)
            return after, rewards - actions

    class SaysSo(PaysForOrders):
        def period_details(self, state, actions, after, rewards):
            return super().period_details(state, actions, after, rewards + actions) | {"ordering": actions}

    with pytest.raises(stockgym.InputError, match="period_details"):
        InventoryEnv(PaysForOrders(), details=True)
    env = InventoryEnv(SaysSo(), details=True)
    with pytest.raises(stockgym.InputError, match="period_details"):
        env.model = PaysForOrders()
    env.reset(seed=0)
    _, reward, _, _, info = env.step(3)
    assert (info["ordering"], info["shortage"]) == (3, -reward - 3)
