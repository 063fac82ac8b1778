import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import stockgym
from stockgym.agents import named_policy
from stockgym.clock import counting_work
from stockgym.exact import FiniteMDP, solve
from stockgym.exact.pipeline.optimum import bound_by_shorter_lead_time, expected_seconds
from stockgym.lab import evaluate

ID = "stockgym/LostSales-v0"
# Zipkin 2008, Tables 3 and 4: by penalty, for lead times 1 to 4.
OPTIMA = {
    "poisson": {
        4: (4.04, 4.40, 4.60, 4.73),
        9: (5.44, 6.09, 6.53, 6.84),
        19: (6.68, 7.66, 8.36, 8.89),
        39: (7.84, 9.11, 10.04, 10.79),
    },
    "geometric": {
        4: (9.82, 10.24, 10.47, 10.61),
        9: (14.51, 15.50, 16.14, 16.58),
        19: (19.22, 20.89, 22.06, 22.95),
        39: (23.87, 26.21, 27.96, 29.36),
    },
}
BASE_STOCK = {
    4: (4.16, 4.64, 4.98, 5.20),
    9: (5.55, 6.32, 6.86, 7.27),
    19: (6.73, 7.84, 8.60, 9.23),
    39: (7.86, 9.19, 10.22, 11.06),
}


@pytest.mark.parametrize("lead_time", [1, 2, 3, 4])
@pytest.mark.parametrize("penalty", BASE_STOCK)
@pytest.mark.parametrize("distribution", OPTIMA)
def test_zipkins_optima(distribution, penalty, lead_time):
    best = solve(
        stockgym.scenario("lost-sales", distribution=distribution, penalty=penalty, lead_time=lead_time), gap=1e-6
    )
    assert [best.lower, best.upper] == pytest.approx([OPTIMA[distribution][penalty][lead_time - 1]] * 2, abs=0.005)


@pytest.mark.parametrize("lead_time", [1, 2, 3, 4])
@pytest.mark.parametrize("penalty", BASE_STOCK)
def test_zipkins_best_base_stock_and_a_cap_does_no_worse(penalty, lead_time):
    model = stockgym.scenario("lost-sales", penalty=penalty, lead_time=lead_time)
    score = evaluate(model, named_policy(model, "base-stock"))
    # One value is 4.974996, and stands in the table as 4.98: rounded to three decimals, and then to two.
    assert round(score.value, 3) == pytest.approx(BASE_STOCK[penalty][lead_time - 1], abs=0.005 + 1e-12)
    assert score.stderr == 0
    if lead_time < 4:
        assert score.lower <= evaluate(model, named_policy(model, "capped-base-stock")).value <= score.value + 1e-9


def test_the_best_cap_is_found_for_a_law_of_ones_own():
    """Caps above the level all cost the same, so a search from the unused key `mean` would stall among them."""
    model = stockgym.scenario("lost-sales", probabilities=[0.7, 0.2, 0.1])

    def cost(**options):
        return evaluate(model, named_policy(model, "capped-base-stock", **options)).value

    assert cost() == pytest.approx(min(cost(level=level, cap=cap) for level in range(4) for cap in range(4)))


@pytest.mark.parametrize(("lead_time", "value"), [(1, 5.4382), (2, 6.0936), (3, 6.5314), (4, 6.8359)])
def test_checked_values_and_the_policy_earns_them(lead_time, value):
    model = stockgym.scenario("lost-sales", lead_time=lead_time)
    best = solve(model, gap=1e-9)
    assert [best.lower, evaluate(model, best.policy).value] == pytest.approx([value] * 2, abs=5e-5)


@pytest.mark.parametrize("seed", range(12))
def test_it_equals_a_plain_mdp_with_far_higher_caps(seed):
    rng, lead = np.random.default_rng(seed), 1 + seed % 3
    keys = {"mean": rng.uniform(0.2, 0.8), "penalty": rng.choice([0, 1, 4]), "distribution": list(OPTIMA)[seed % 2]}
    model = stockgym.scenario("lost-sales", lead_time=lead, **keys)
    top, demands = model.position_cap + 3, np.arange(80)
    law = stats.poisson.pmf(demands, model.mean) if seed % 2 == 0 else stats.geom.pmf(demands + 1, 1 / (1 + model.mean))
    states = {
        held: n for n, held in enumerate(h for h in itertools.product(range(top + 1), repeat=lead) if sum(h) <= top)
    }
    reward, moves = np.full((len(states), top + 1), -np.inf), np.zeros((len(states), top + 1, len(states)))
    for held, row in states.items():
        for order in range(top + 1 - sum(held)):
            left, (arriving, *rest) = (held[0] - demands).clip(0), (*held[1:], order)
            reward[row, order] = -law @ (left + model.penalty * (demands - held[0]).clip(0))
            np.add.at(moves[row, order], [states[own + arriving, *rest] for own in left], law)
    truth = -FiniteMDP(reward, moves).relative_value_iteration(1e-10).average
    for own in (model, model.replace(max_order=top, max_position=top)):
        best = solve(own, gap=0)
        assert [best.lower, best.upper] == pytest.approx([truth] * 2, abs=1e-8)


@pytest.mark.parametrize("distribution", OPTIMA)
def test_the_environment_and_the_simulation_agree_with_the_exact_average(distribution):
    model = stockgym.scenario("lost-sales", distribution=distribution, lead_time=3)
    policy, envs = named_policy(model, "base-stock", level=18), gym.make_vec(ID, 2000, scenario=model)
    (seen, _), costs, exact = envs.reset(seed=0), 0, evaluate(model, policy).value
    for period in range(150):
        seen, rewards, *_ = envs.step(policy(seen))
        costs -= rewards * (period >= 50) / 100
    assert costs.mean() == pytest.approx(exact, abs=4 * costs.std() / 2000**0.5)
    simulated = evaluate(model, policy, episodes=200)
    assert 0 < abs(simulated.value - exact) < 4 * simulated.stderr < 0.01 * exact


def test_a_random_policy_is_simulated():
    rng = np.random.default_rng(0)
    assert evaluate("lost-sales", lambda seen: rng.integers(0, 3, len(seen)) * (seen.sum(axis=1) < 18)).stderr > 0


def test_a_long_lead_time_is_bracketed_without_its_table(monkeypatch):
    monkeypatch.setattr("stockgym.families.lost_sales.LARGE_SECONDS", 5)
    model = stockgym.scenario("lost-sales", lead_time=12)
    score = evaluate(model, named_policy(model, "capped-base-stock", level=100, cap=4), episodes=8)
    assert 7.2290 < score.lower < score.upper < score.value  # the first is the optimum at lead time 6
    assert score.confidence == 0.999
    with pytest.raises(stockgym.InputError, match="past the limit"):
        solve(model, "exact")


@pytest.mark.parametrize("keys", [{}, {"lead_time": 1, "distribution": "geometric"}, {"penalty": 0}], ids=str)
def test_both_libraries_checkers_pass_without_a_warning(keys):
    env = gym.make(ID, **keys)
    check_env(env.unwrapped)
    check_sb3_env(env, warn=True)


def test_it_trains_and_eval_agrees(cli):
    result = cli.json("train", "lost-sales", "--set", "lead_time=1", "--set", "mean=2", "--steps", "100000")
    assert (result["gap"] < 0.1, len(result["table"])) == (True, 3)
    assert cli.json("eval", result["run"])["value"] == result["value"]


def test_a_policy_that_settles_slowly_is_not_flattered():
    model, five = stockgym.scenario("lost-sales", lead_time=1, max_position=100), lambda seen: np.full(len(seen), 5)
    exact, simulated = (evaluate(model, five, episodes=episodes) for episodes in (None, 256))
    assert (exact.value, exact.stderr) == (pytest.approx(45.46, abs=0.005), 0)  # by a separate chain
    assert simulated.value == pytest.approx(exact.value, abs=4 * simulated.stderr)


@pytest.mark.parametrize("keys", [{"max_position": 7}, {"max_position": 9, "max_order": 2}, {"max_position": 40}])
def test_a_shorter_lead_time_bounds_the_optimum_whatever_its_limits(keys):
    model = stockgym.scenario("lost-sales", mean=2, lead_time=4, **keys)
    with counting_work():
        found = bound_by_shorter_lead_time(model, 1e-6, expected_seconds(model.replace(lead_time=2)) * 1.1)
    assert solve(model).lower / 2 < found < solve(model).lower


def test_a_position_that_only_max_position_keeps_in_range_gets_a_lower_end():
    found = solve(stockgym.scenario("lost-sales", mean=600, max_position=1000, lead_time=3), seconds=0)
    assert (found.lower > 0, found.upper) == (True, None)
