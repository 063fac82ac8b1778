import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from oracles import direct_mdp, random_direct
from sb3_contrib import MaskablePPO
from scipy import stats
from stable_baselines3 import DQN
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import stockgym
from stockgym.envs import SB3VecEnv
from stockgym.lab import evaluate

ID = "stockgym/DirectDelivery-v0"


@pytest.mark.parametrize("sequential", [False, True])
@pytest.mark.parametrize(
    "keys", [{}, {"scenario": "direct-8", "copies": 3}, {"vehicles": 0}, {"observation": "shortages"}], ids=str
)
def test_both_libraries_checkers_pass_without_a_warning(keys, sequential):
    env = gym.make(ID, sequential=sequential, **keys)
    check_env(env.unwrapped, skip_render_check="vehicles" in keys or "observation" in keys)
    check_sb3_env(env, warn=True)


@pytest.mark.parametrize("seed", range(12))
def test_the_kernel_and_the_fleets_tables_follow_the_plain_equations(seed):
    model = random_direct(seed)
    rng = np.random.default_rng(seed)
    count = 20_000
    states, reward, law = direct_mdp(model)
    row = rng.integers(len(states))
    column = rng.choice(np.flatnonzero(np.isfinite(reward[row])))
    stock = np.array([states[row]])
    level = np.array([states[column]])
    assert model.fleet.profits(stock, level).sum() == pytest.approx(reward[row, column])

    state = model.holding(stock.repeat(count, axis=0))
    actions = (level - stock).repeat(count, axis=0)
    state, rewards = model.step(state, actions, model.draw(state, actions, rng))
    assert abs(rewards.mean() - reward[row, column]) <= 4.5 * rewards.std() / count**0.5 + 1e-9
    seen = np.bincount(np.ravel_multi_index(model.stocks(state).T, model.choices), minlength=len(states))
    assert np.minimum(*(tail(seen - less, count, law[column].clip(max=1)) for tail, less in TAILS)).min() > 1e-6


TAILS = (stats.binom.cdf, 0), (stats.binom.sf, 1)


@pytest.mark.parametrize("seed", range(20))
def test_a_repair_keeps_the_fullest_trips_and_the_earlier_customers(seed):
    model = random_direct(seed, copies=2)
    rng = np.random.default_rng(seed)
    stock, actions = rng.integers(model.choices, size=(2, 50, model.size))
    load = model.vehicle_capacity
    for held, asked, delivered in zip(stock, actions, model.repaired(stock, actions), strict=True):
        wanted = np.minimum(asked, model.choices - 1 - held)
        trips = [(min(load, units - done), n) for n, units in enumerate(wanted) for done in range(0, units, load)]
        kept = sorted(trips, key=lambda trip: -trip[0])[: 2 * model.vehicles]
        assert delivered.tolist() == [sum(units for units, n in kept if n == own) for own in range(model.size)]


def test_info_reports_the_repair_in_every_form():
    env = gym.make(ID, start=[3, 0, 0], render_mode="ansi")
    env.reset(seed=0)
    info = env.step([5, 4, 3])[-1]
    assert (info["delivered"].tolist(), info["repaired"]) == ([0, 4, 3], True)
    assert "delivered [0, 4, 3]" in env.render()
    assert not env.step([0, 0, 0])[-1]["repaired"]

    actions = np.array([[1, 1, 1], [1, 1, 0]])
    envs = gym.make_vec(ID, num_envs=2, max_episode_steps=1, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP)
    envs.reset(seed=0)
    assert envs.step(actions)[-1]["final_info"]["repaired"].tolist() == [True, False]
    for_sb3 = SB3VecEnv(gym.make_vec(ID, num_envs=2))
    for_sb3.reset()
    assert [info["delivered"].tolist() for info in for_sb3.step(actions)[-1]] == [[1, 1, 0]] * 2


def test_shortages_are_shown_only_when_demand_was_not_met():
    model = stockgym.scenario("direct-1", observation="shortages")
    state, _ = model.step(model.begin(1), np.array([[2, 2, 0]]), np.array([[1, 2, 3]]))
    assert model.observe(state)[0].tolist() == [1, 0, 0, 0, 0, 1]


@pytest.mark.parametrize("seed", range(10))
def test_a_day_of_turns_is_a_day_and_its_masks_allow_just_what_needs_no_repair(seed):
    model = random_direct(seed)
    rng = np.random.default_rng(seed)
    whole, turns = (gym.make(ID, scenario=model, sequential=sequential).unwrapped for sequential in (False, True))
    for env in (whole, turns):
        env.reset(seed=seed)
    for _ in range(10):
        total = 0
        delivered = []
        for _ in range(model.size):
            action = rng.integers(turns.action_space.n)
            mask = turns.action_masks()
            seen, reward, _, _, info = turns.step(action)
            assert info["repaired"] != mask[action]
            total = total + reward
            delivered = [*delivered, info["delivered"]]
        stocks, reward, _, _, info = whole.step(delivered)
        assert (info["repaired"], reward) == (False, pytest.approx(total))
        assert seen.tolist() == [0, model.vehicles, *stocks]


def test_the_masks_of_the_whole_day_are_each_customers_room():
    env = gym.make(ID, start=[5, 3, 0]).unwrapped
    env.reset(seed=0)
    assert env.action_masks().reshape(3, 6).sum(axis=1).tolist() == [1, 3, 6]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [MaskablePPO, DQN])
def test_plain_agents_train_on_the_sequential_form_and_are_scored_on_whole_days(algorithm):
    envs = gym.make_vec(ID, num_envs=4, sequential=True)
    options = {"n_steps": 16} if algorithm is MaskablePPO else {"buffer_size": 200}
    agent = algorithm("MlpPolicy", SB3VecEnv(envs), seed=0, **options).learn(128)
    turns = envs.unwrapped.model

    def by_hand(stocks):
        left = np.full(len(stocks), 2)
        delivered = np.zeros_like(stocks)
        for turn in range(3):
            seen = np.column_stack([np.full(len(stocks), turn), left, stocks + delivered]).astype(np.float32)
            most = np.minimum(5 - stocks[:, turn], 5 * left)
            masks = {"action_masks": np.arange(6) <= most[:, None]} if algorithm is MaskablePPO else {}
            delivered[:, turn] = np.minimum(agent.predict(seen, deterministic=True, **masks)[0], most)
            left = left - (delivered[:, turn] > 0)
        return delivered

    assert evaluate(turns, agent) == evaluate("direct-1", agent) == evaluate("direct-1", by_hand)


def test_copies_repeat_the_customers_the_start_and_the_fleet():
    model = stockgym.scenario("direct-4", copies=3, start=[1, 2, 3, 4])
    assert (model.fleet.vehicles, model.observe(model.begin(1))[0].tolist()) == (9, [1, 2, 3, 4] * 3)


def test_the_seeded_path_of_v0_never_changes():
    env = gym.make(ID)
    env.reset(seed=0)
    rewards = [env.step(action)[1] for action in itertools.islice(itertools.permutations(range(6), 3), 0, 120, 20)]
    assert rewards == [-55.0, -154.0, -244.5, -74.0, -1.5, 41.0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": [0, 0]}, "needs one for each of 3"),
        ({"start": [0, 6, 0]}, r"start\[1\] is 6, but that customer's capacity is 5"),
        ({"vehicles": -1}, "vehicles should be greater"),
        ({"vehicle_capacity": 0}, "vehicle_capacity should be greater"),
        ({"copies": 50_000}, "150,000 customers"),
        ({"customers": []}, "customers should be a CSV file, or a list"),
        ({"customers": [{"capacity": 3}]}, r"customers\[0\]: demand is missing"),
        ({"customers": [{"capacty": 3}]}, "did you mean 'capacity'"),
        ({"customers": "absent.csv"}, "cannot read absent.csv"),
        ({"horizon": 3}, "unknown key 'horizon'"),
    ],
)
def test_bad_keys_are_refused_by_name(keys, message):
    with pytest.raises(stockgym.InputError, match=message):
        stockgym.scenario("direct-1", **keys)


def test_only_direct_deliveries_have_a_sequential_form_and_a_batch_has_a_limit():
    with pytest.raises(stockgym.InputError, match="no sequential form"):
        gym.make("stockgym/CensoredDemand-v0", sequential=True)
    with pytest.raises(stockgym.InputError, match="give at most 14,911"):
        gym.make_vec(ID, num_envs=10**6, copies=1000)
