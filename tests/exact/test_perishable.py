"""The solver and the scorer of stock that ages, against published values and brute force."""

import numpy as np
import pytest
from perishable_oracle import dense, false_claims, policy_value, random_pair, random_single
from scipy import sparse

from stockgym import InputError, scenario
from stockgym.agents import named_policy
from stockgym.envs import InventoryEnv
from stockgym.errors import LawError, ScoreWarning, TooLargeError
from stockgym.exact import solve
from stockgym.exact.chain import Chain
from stockgym.family import family_of
from stockgym.lab import RecordRegret, evaluate
from stockgym.models.perishable import STOCK, Perishable
from stockgym.models.perishable_pair import SWITCHERS, PerishablePair
from stockgym.policy import FunctionPolicy

ONE = "perishable"
PAIR = "perishable-pair"


@pytest.mark.parametrize(
    ("issue", "life", "lead_time", "cost"),
    [
        ("fifo", 2, 1, 1510.47006),
        ("fifo", 2, 2, 1528.48924),
        ("fifo", 3, 1, 1479.05890),
        ("fifo", 3, 2, 1504.69800),
        ("lifo", 2, 1, 1603.59743),
        ("lifo", 2, 2, 1615.06955),
        ("lifo", 4, 1, 1512.85528),
    ],
)
def test_de_moors_cases_have_the_optima_of_another_solver(issue, life, lead_time, cost):
    model = scenario(ONE, issue=issue, life=life, lead_time=lead_time)
    best = solve(model, gap=1e-10)
    assert (round(best.lower, 5), round(best.upper, 5), best.stopped) == (cost, cost, None)
    score = evaluate(model, best.policy)
    assert (round(score.value, 5), score.episodes) == (cost, 0)


@pytest.mark.parametrize(
    ("mean", "max_order", "profit"),
    [([5, 5], [10, 10], 4.503203), ([7, 3], [14, 6], 4.522572), ([2, 2], [4, 4], 1.543399)],
)
def test_hendrixs_cases_have_the_optima_of_another_solver(mean, max_order, profit):
    model = scenario(PAIR, mean=mean, max_order=max_order)
    best = solve(model, gap=1e-9)
    assert (round(best.lower, 6), round(best.upper, 6), best.stopped) == (profit, profit, None)
    score = evaluate(model, best.policy)
    assert (round(score.value, 6), score.episodes) == (profit, 0)


@pytest.mark.parametrize(
    ("make", "seeds"),
    [
        (random_single, range(40)),
        (random_pair, range(15)),
        pytest.param(random_single, range(40, 300), marks=pytest.mark.slow),
        pytest.param(random_pair, range(15, 120), marks=pytest.mark.slow),
    ],
)
def test_brute_force_refutes_no_bound_however_early_the_solver_stops(make, seeds):
    refuted = {seed: false_claims(make(np.random.default_rng(seed))) for seed in seeds}
    assert {seed: names for seed, names in refuted.items() if names} == {}


def test_a_solver_that_is_cut_short_says_so():
    early = solve(scenario(ONE, life=3), "exact", seconds=0)
    assert early.stopped == "the time limit"
    assert early.lower < 1479.0589 < early.upper


def test_a_chain_with_a_long_period_is_solved():
    """One unit is sold in each period. A cheap order of 1 every time is best, but rules can cycle."""
    model = scenario(ONE, life=4, lead_time=3, probabilities=[0, 1], max_order=4, discount=1, issue="lifo")
    best = solve(model, gap=1e-9)
    assert (best.lower, best.upper, best.stopped) == (pytest.approx(3), pytest.approx(3), None)
    when_empty = FunctionPolicy(lambda held: 4 * (held.sum(axis=1) == 0))
    assert evaluate(model, when_empty).value == pytest.approx((4 * 3 + 3 * 5 + 3 + 2 + 1) / 7)


def test_a_discounted_chain_that_does_not_mix_is_solved_directly():
    moves = sparse.csr_array([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]])
    assert Chain(moves, np.array([1.0, 2, 4])).value(0.9999) == pytest.approx(1 + 0.9999 * 3 / 0.0001)


@pytest.mark.parametrize("model", [scenario(ONE, life=3, lead_time=2), scenario(PAIR, max_order=[5, 7])], ids=str)
def test_threads_change_no_digit(model):
    table = family_of(model).table
    values = np.random.default_rng(0).normal(size=table.grid.states)
    np.testing.assert_equal(table.later_values(values, threads=1), table.later_values(values, threads=3))


def test_a_wide_limit_on_orders_costs_no_time_and_scores_stay_true_beyond_the_table():
    model = scenario(ONE, life=3, max_order=1000)
    best = solve(model, gap=1e-10)
    assert round(best.lower, 5) == 1479.05890
    assert "never orders more than 8" in best.policy.remark
    lavish = named_policy(model, "base-stock", level=25)
    simulated = evaluate(model, lavish, episodes=200)
    assert simulated.value == pytest.approx(evaluate(model, lavish).value, abs=4 * simulated.stderr)


@pytest.mark.parametrize("model", [scenario(ONE, life=30, lead_time=5), scenario(PAIR, life=8)], ids=[ONE, PAIR])
def test_a_table_that_is_too_large_gives_a_bound_and_no_optimal_policy(model):
    with pytest.raises(TooLargeError, match=r"about 10\^\d+; give a shorter life"):
        solve(model, "exact")
    with pytest.raises(TooLargeError, match="no policy to vouch for"):
        named_policy(model, "optimal")
    bound = solve(model)
    assert bound.width is None
    assert "its table has about" in bound.stopped
    score = evaluate(model, bound.policy, episodes=16)
    assert score.gap * abs(bound.optimistic) > 4 * score.stderr


def test_too_few_seconds_for_a_table_give_a_bound_at_once():
    bound = solve(scenario(PAIR, life=3, max_order=[15, 15]), seconds=1)
    assert (bound.lower, bound.upper) == (None, pytest.approx(5))
    assert "16,777,216 states; give at least" in bound.stopped


@pytest.mark.parametrize("make", [random_single, random_pair])
@pytest.mark.parametrize("seed", range(8))
def test_a_random_tables_exact_and_simulated_values_are_brute_forces(make, seed):
    rng = np.random.default_rng(seed)
    model = make(rng)
    tables = states, actions, _, _ = dense(model)
    chosen = dict(zip(map(tuple, states.tolist()), rng.choice(actions, len(states)), strict=True))
    policy = FunctionPolicy(lambda held: np.array([chosen[tuple(row)] for row in held.tolist()]))
    truth = model.sign * policy_value(model, tables, policy)
    exact = evaluate(model, policy)
    assert (exact.value, exact.episodes) == (pytest.approx(truth, rel=1e-7, abs=1e-7), 0)
    simulated = evaluate(model, policy, episodes=32)
    assert simulated.value == pytest.approx(truth, rel=1e-6, abs=5 * simulated.stderr + 1e-6)


@pytest.mark.parametrize("name", [ONE, PAIR])
def test_a_simulated_gap_is_known_to_a_hundredth_of_a_per_cent(name):
    model = scenario(name)
    rule = named_policy(model, "base-stock", level=7 if name == ONE else [13, 12])
    score = evaluate(model, rule, episodes=4096 if name == ONE else 256)
    assert score.stderr < 1e-4 * score.value
    assert score.value == pytest.approx(evaluate(model, rule).value, abs=4 * score.stderr)


@pytest.mark.parametrize("name", [ONE, PAIR])
def test_only_the_optimal_action_has_no_regret(name):
    env = RecordRegret(InventoryEnv(name))
    policy = named_policy(scenario(name), "optimal")
    held, _ = env.reset(seed=0)
    for _ in range(20):
        held, *_, info = env.step(policy(held))
        assert info["regret"] == pytest.approx(0, abs=1e-6)
    assert env.step(env.unwrapped.model.choices - 1)[-1]["regret"] > 0.1


def test_the_optimal_policy_refuses_what_is_no_observation():
    policy = solve(ONE).policy
    for wrong in ([1, 2, 3], [-1, 0], [0, 11], [0.5, 1], [np.nan, 0]):
        with pytest.raises(InputError, match="expected observations of whole numbers"):
            policy(np.array(wrong, np.float32))


class WithFee(Perishable):
    def advance(self, state, actions, shocks):
        after, rewards = super().advance(state, actions, shocks)
        return after, rewards - 0.5 * (actions > 0)


class WithFeeInItsMeansToo(WithFee):
    def mean_rewards(self, held, actions):
        return super().mean_rewards(held, actions) - 0.5 * (actions > 0)


class Shuffled(Perishable):
    """It keeps the right number of units, at other ages."""

    def advance(self, state, actions, shocks):
        after, rewards = super().advance(state, actions, shocks)
        after[:, [STOCK, STOCK + 1]] = after[:, [STOCK + 1, STOCK]]
        return after, rewards


class Busier(Perishable):
    def draw(self, state, actions, rng):
        return super().draw(state, actions, rng) + (rng.random(len(state)) < 0.1)


class Stocked(Perishable):
    def starts(self):
        states, chances = super().starts()
        states[:, STOCK] = 2
        return states, chances


class Loyal(PerishablePair):
    def draw(self, state, actions, rng):
        shocks = super().draw(state, actions, rng)
        shocks[:, SWITCHERS] = 0
        return shocks


@pytest.mark.parametrize(
    ("kind", "what"),
    [
        (WithFee, "reward"),
        (WithFeeInItsMeansToo, "mean_rewards"),
        (Shuffled, "next state"),
        (Busier, "outcomes"),
        (Stocked, "start"),
        (Loyal, "outcomes"),
    ],
)
def test_a_subclass_with_other_dynamics_is_never_given_our_optimum(kind, what):
    model = kind(life=3, max_order=5 if issubclass(kind, Perishable) else (3, 3))
    with pytest.raises(LawError, match=what):
        solve(model)
    with pytest.warns(ScoreWarning, match="there is no gap"):
        score = evaluate(model, lambda held: np.full((len(held), *model.choices.shape), 3), episodes=8)
    assert (score.lower, score.upper, score.gap) == (None, None, None)


@pytest.mark.parametrize("parent", [Perishable, PerishablePair])
def test_a_subclass_with_our_dynamics_has_our_optimum(parent):
    mine = type("Mine", (parent,), {"__module__": __name__})()
    assert solve(mine).lower == solve(parent()).lower
