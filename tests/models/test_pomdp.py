import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from oracles import brute_force_pomdp, random_pomdp
from scipy import stats
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import stockgym
from stockgym import InputError
from stockgym.exact import solve
from stockgym.lab import evaluate

ID = "stockgym/Pomdp-v0"
TIGER = stockgym.scenario("pomdp")
TABLES = {key: getattr(TIGER, key) for key in ("transition", "emission", "reward")}
TIGER_COSTS = TIGER.replace(**TABLES | {"reward": 5 - np.array(TIGER.reward)}, values="cost")


def test_the_default_is_the_tiger_problem():
    """The value is pomdp-solve's."""
    best = solve(TIGER, gap=1e-9)
    assert [best.lower, best.upper, evaluate(TIGER, best.policy).value] == pytest.approx([19.371368] * 3, abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_the_bracket_and_its_policy_equal_brute_force(seed):
    model = random_pomdp(seed, horizon=1 + seed % 4)
    best = solve(model, gap=0)
    truth = brute_force_pomdp(model)
    assert best.lower <= truth <= best.upper < best.lower + 1e-9
    score = evaluate(model, best.policy, optimum=best)
    assert (score.value, score.episodes) == (pytest.approx(truth, abs=1e-6), 0)


def test_costs_are_reported_as_costs_and_the_gap_is_against_the_lower_end():
    best = solve(TIGER_COSTS, gap=1e-8)
    listening = evaluate(TIGER_COSTS, lambda seen: np.zeros(len(seen)))
    assert (best.sense, listening.sense) == ("cost", "cost")
    assert best.lower == pytest.approx(100 - 19.371368, abs=1e-5)
    assert listening.value == pytest.approx(120)
    assert listening.gap == pytest.approx((120 - listening.lower) / listening.lower)
    observed = solve(TIGER_COSTS, "observed")
    assert (observed.value, observed.lower, observed.upper) == (pytest.approx(-100), pytest.approx(-100), None)


@pytest.mark.parametrize("seed", [1, 4, 7, 10])
@pytest.mark.parametrize("observation", ["belief", "raw", "state"])
def test_exact_simulated_and_plain_values_agree(seed, observation):
    model = random_pomdp(seed, horizon=5, discount=0.9, observation=observation)

    def policy(seen):
        return (7 * seen[:, 0] + seen[:, -1]).astype(int) % model.action_space.n

    envs = gym.make_vec(ID, 20_000, scenario=model)
    totals = 0
    seen, _ = envs.reset(seed=0)
    for period in range(5):
        seen, rewards, *_ = envs.step(policy(seen))
        totals += model.sign * 0.9**period * rewards
    exact = evaluate(model, policy)
    simulated = evaluate(model, policy, episodes=2000)
    assert abs(totals.mean() - exact.value) <= 4 * stats.sem(totals) + 1e-9
    assert abs(simulated.value - exact.value) <= 4 * simulated.stderr + 1e-9


def test_the_belief_is_the_posterior_and_hides_the_state():
    rng = np.random.default_rng(0)
    count = 50_000
    state = TIGER.begin(count, rng)
    listen = np.zeros(count, int)
    for _ in range(2):
        state, _ = TIGER.step(state, listen, TIGER.draw(state, listen, rng))
    beliefs = TIGER.observe(state)[:, 1].round(5)
    hidden = TIGER.locate(state)[1]
    assert np.unique(beliefs) == pytest.approx([0.0225 / 0.745, 0.5, 0.7225 / 0.745], abs=1e-5)
    for belief in np.unique(beliefs):
        group = hidden[beliefs == belief]
        assert stats.binomtest(group.sum(), len(group), float(belief)).pvalue > 1e-4


@pytest.mark.parametrize("observation", ["belief", "raw", "state"])
@pytest.mark.parametrize("horizon", [None, 3])
def test_both_libraries_checkers_pass_without_a_warning(observation, horizon):
    env = gym.make(ID, observation=observation, horizon=horizon)
    check_env(env.unwrapped)
    check_sb3_env(env, warn=True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reward": TIGER.reward}, "emission is missing"),
        (TABLES | {"transition": np.ones((3, 1, 1))}, "transition has shape"),
        (TABLES | {"reward": np.ones((2, 2))}, "reward has shape"),
        (TABLES | {"reward": np.full((3, 2), np.nan)}, "finite numbers"),
        (TABLES | {"emission": np.ones((3, 2, 2))}, r"row emission\[0\]\[0\] sums to 2"),
        ({"prior": [0.5, 0.6]}, "row prior sums to 1.1"),
        ({"prior": [1]}, "prior has shape"),
    ],
)
def test_bad_arrays_are_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        stockgym.scenario("pomdp", **keys)


def test_rules_for_sell_outs_do_not_apply(cli):
    assert "selling out" in cli.refusal("solve", "pomdp", "--method", "k-design")
    assert "selling out" in cli.refusal("eval", "pomdp", "--policy", "sales-as-demand")


def test_a_run_on_a_file_of_costs_outlives_the_file(cli, folder):
    lines = "discount: 0.5, values: cost, states: 2, actions: 2, observations: 2, T: * uniform, O: * identity"
    (folder / "guess.pomdp").write_text(f"{lines}, R: * : * : * : * 3, R: 0 : 0 : * : * 1".replace(", ", "\n"))
    result = cli.json("train", "guess.pomdp", "--steps", "30000")
    (folder / "guess.pomdp").unlink()
    assert (result["sense"], result["value"], result["gap"]) == ("cost", pytest.approx(4), pytest.approx(0, abs=1e-5))
    assert [row["name"] for row in result["table"]] == ["ppo", "completely observed"]
    assert cli.json("eval", result["run"])["value"] == result["value"]
