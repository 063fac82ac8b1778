import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.optimize import linprog
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import stockgym
from stockgym.agents.options import make_learner, preset

TOURS = "stockgym/Tours-v0"
TRANSSHIP = "stockgym/Transshipment-v0"


def small(name, depot_stock=100, **keys):
    """Two customers in a line from the depot, at 5 and at 10."""
    sites = [
        {"x": 3, "y": 4, "stock": 10, "capacity": 30, "holding": 1, "penalty": 7, "past": [9, 11], "demand": [25, 5]},
        {"x": 6, "y": 8, "stock": 0, "capacity": 20, "holding": 2, "penalty": 9, "past": [4, 6], "demand": [4, 5]},
    ]
    depot = {"x": 0, "y": 0, "stock": depot_stock, "production": [6, 8], "holding": 0.5}
    return stockgym.scenario(name, instance={"vehicle_capacity": 30, "depot": depot, "customers": sites}, **keys)


def first_step(model, action):
    env = gym.make(TOURS, scenario=model)
    env.reset(seed=0)
    return env.step(np.array(action, np.float32))


@pytest.mark.parametrize("env_id", [TOURS, TRANSSHIP])
@pytest.mark.parametrize("keys", [{}, {"observation": "foresight"}, {"customers": 1, "periods": 1}], ids=str)
def test_both_libraries_checkers_pass_without_a_warning(env_id, keys):
    env = gym.make(env_id, **keys)
    check_env(env.unwrapped, skip_render_check=bool(keys))
    check_sb3_env(env, warn=True)


def test_a_period_of_tours_by_hand():
    observation, reward, terminated, _, info = first_step(small("tours"), [0.52, 0.5])
    assert (info["loads"].tolist(), info["tour"].tolist(), info["repaired"]) == ([10, 10], [1, 2], False)
    assert (info["routing"], info["shortage"], info["holding"]) == (20, 5 * 7, 2 * 6 + 0.5 * 86)
    assert (reward, terminated, observation.tolist()) == (-110, False, [94, 0, 6, 25, 4, 1])
    assert first_step(small("tours", accounting="roldan"), [0.52, 0.5])[-1]["holding"] == 2 * 6 + 2 * 0.5 * (6 - 20)


@pytest.mark.parametrize(("depot_stock", "loads"), [(100, [15, 15]), (3, [4, 4])])
def test_loads_are_scaled_down_to_the_vehicle_and_to_the_depots_stock(depot_stock, loads):
    info = first_step(small("tours", depot_stock), [1, 7])[-1]
    assert (info["loads"].tolist(), info["repaired"]) == (loads, True)


def test_a_customer_without_a_load_is_not_visited():
    info = first_step(small("tours", routing="exact"), [0.01, 1])[-1]
    assert (info["tour"].tolist(), info["routing"]) == ([2, 0], 20)
    assert first_step(small("tours"), [0, -1])[-1]["routing"] == 0


@pytest.mark.parametrize("action", [[np.nan, 0], [0], "ab", [None, 1]], ids=str)
def test_what_is_no_action_is_refused(action):
    env = gym.make(TOURS, scenario=small("tours")).unwrapped
    env.reset(seed=0)
    with pytest.raises(stockgym.InputError, match="action"):
        env.step(action)


def test_a_batch_equals_single_episodes():
    model = stockgym.scenario("tours", demand="recorded", periods=4)
    rng = np.random.default_rng(0)
    envs = gym.make_vec(TOURS, 3, scenario=model)
    singles = [gym.make(TOURS, scenario=model) for _ in range(3)]
    for env in (envs, *singles):
        env.reset(seed=0)
    for actions in rng.uniform(-1, 1, (4, 3, 10)):
        seen, rewards, *_ = envs.step(actions)
        for row, env in enumerate(singles):
            one, reward, *_ = env.step(actions[row])
            assert (one.tolist(), reward) == (seen[row].tolist(), pytest.approx(rewards[row]))


def test_generated_instances_follow_the_recipes():
    model = stockgym.scenario("tours", customers=300)
    mean = model.past.mean(axis=0).sum()
    assert model.vehicle == pytest.approx(1.5 * mean, rel=0.01)
    assert 2 * mean < model.production[0] < 3 * mean
    assert model.data.depot.stock == model.capacity.sum()
    assert model.penalties == pytest.approx(200 * model.holding)
    low = stockgym.scenario("transship", customers=100, holding_costs="low")
    assert set(low.capacity / low.usual_demand[0]) == {2, 3}
    assert (low.holding.min(), low.holding.max(), low.data.depot.holding) == (0.01, 0.05, 0.03)


def test_an_agent_never_trains_on_recorded_demand():
    model = small("tours")
    learner = make_learner(model, preset("ppo", model, {}), 0)
    assert model.recorded
    assert not learner.envs.envs.model.recorded


def test_scenarios_have_triangular_weights_and_sampling_follows_them():
    model = stockgym.scenario("transship", scenarios=5)
    demands, chances = model.paths()
    assert (demands / model.usual_demand)[:, 0, 0] == pytest.approx([0.8, 0.9, 1, 1.1, 1.2])
    assert 9 * chances == pytest.approx([1, 2, 3, 2, 1])
    factors = model.replace(samples=4).sample(2000, np.random.default_rng(0)) / model.usual_demand
    assert np.unique(factors.round(6), return_counts=True)[1] / factors.size == pytest.approx(chances, abs=0.01)
    assert abs(np.corrcoef(factors[:, 0, 0], factors[:, 1, 1])[0, 1]) < 0.1


@pytest.mark.parametrize("seed", range(25))
def test_transshipment_is_the_cheapest_by_linear_programming(seed):
    model = stockgym.scenario("transship", customers=7, instance_seed=seed, penalty=[None, 20][seed % 2])
    rng = np.random.default_rng(seed)
    paid = np.zeros((1, 4))
    nodes = np.concatenate([rng.uniform(0, 30, 1), rng.uniform(-30, 20, 7)])
    sources = np.flatnonzero(nodes > 0)
    sinks = np.flatnonzero(nodes < 0)
    penalty = model.penalties[0]
    limits = np.vstack([np.kron(np.eye(len(sources)), np.ones(len(sinks))), np.tile(np.eye(len(sinks)), len(sources))])
    savings = 0.1 * model.distance[np.ix_(sources, sinks)] - penalty
    best = linprog(savings.ravel(), limits, abs(nodes[[*sources, *sinks]])).fun - penalty * nodes[sinks].sum()

    depot = nodes[:1].copy()
    balance = nodes[None, 1:].copy()
    model.settle(np.ones(1, int), depot, balance, 0 * balance, paid)
    assert paid[0, 2:].sum() == pytest.approx(best)
    assert depot.sum() + balance.sum() == pytest.approx(nodes.sum() + paid[0, 2] / penalty)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tours", "transship"])
def test_it_trains_and_eval_agrees(cli, name):
    result = cli.json("train", name, "--set", "customers=3", "--set", "periods=3", "--steps", "20000")
    assert (result["sense"], result["value"] > result["lower"]) == ("cost", True)
    assert sum(result["costs"].values()) == pytest.approx(result["value"])
    assert cli.json("eval", result["run"])["value"] == result["value"]
