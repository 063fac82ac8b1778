import itertools

import pytest
from oracles import CHECKED, brute_force, checked_model, random_model

import stockgym
from stockgym.exact import solve
from stockgym.exact.bracket import search
from stockgym.lab import evaluate

PRINTED = 5e-5  # SARSOP's brackets are given to four decimals


@pytest.mark.parametrize("setting", CHECKED, ids=str)
def test_checked_brackets_and_the_policy_is_worth_the_lower_end(setting):
    model = checked_model(setting)
    (lower, upper) = CHECKED[setting][2]
    best = solve(model, gap=1e-7)
    assert best.stopped is None
    assert 0 <= best.width <= 1e-7
    assert lower - PRINTED <= best.lower <= best.upper <= upper + PRINTED
    score = evaluate(model, best.policy, optimum=best)
    assert score.stderr == 0
    assert best.lower <= score.value <= best.upper


def test_the_bracket_with_a_signal_lies_within_sarsops():
    best = solve(stockgym.scenario("censored", signal_error=0.3))
    assert best.width <= 1e-4
    assert 189.364 <= best.lower <= best.upper <= 189.802


def test_a_perfect_signal_is_complete_observation_and_a_random_one_is_none():
    assert solve(stockgym.scenario("censored", signal_error=0), gap=1e-9).lower == pytest.approx(193.035192, abs=1e-6)
    useless = solve(stockgym.scenario("censored", signal_error=10 / 11), gap=1e-6)
    assert 184.3218 <= useless.lower <= useless.upper <= 184.3229


@pytest.mark.parametrize("seed", range(100))
def test_finite_horizons_close_on_brute_force(seed):
    model = random_model(seed, horizon=1 + seed % 4, **({"discount": 1} if seed % 5 == 0 else {}))
    best = solve(model, gap=0)
    truth = brute_force(model)
    assert best.lower <= truth <= best.upper < best.lower + 1e-9
    assert evaluate(model, best.policy, optimum=best).value == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("seed", range(15))
def test_infinite_horizons_agree_with_brute_force_up_to_its_tail(seed):
    model = random_model(seed, largest=2, discount=0.1, price=20, cost=5)
    best = solve(model, gap=1e-9)
    tail = 0.1**5 * 40 / 0.9
    assert best.upper - tail <= brute_force(model, periods=5) <= best.lower + tail


@pytest.mark.parametrize("seed", range(30))
def test_a_solve_that_is_cut_short_is_wider_and_still_true(seed):
    model = random_model(seed, largest=6, signal=None, signal_error=None, horizon=None if seed % 3 else 12)
    closed = solve(model, gap=1e-6, beliefs=1000)
    for limits in ({"seconds": 0}, {"beliefs": 0}, {"beliefs": 12}):
        early = solve(model, gap=0, **limits)
        assert early.lower <= closed.upper
        assert early.upper >= closed.lower
        score = evaluate(model, early.policy, optimum=early)
        assert early.lower - 1e-8 <= score.value + 5 * score.stderr


@pytest.mark.parametrize("ticks", [1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144, 233])
def test_the_clock_may_run_out_at_any_step(ticks, monkeypatch):
    model = stockgym.scenario("censored")
    clock = itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr("time.perf_counter", lambda: next(clock))
        early = solve(model, gap=0, seconds=ticks)
    assert early.stopped == "the time limit"
    assert early.upper >= 184.32234
    assert early.lower <= evaluate(model, early.policy, optimum=early).value


def test_memory_is_limited(monkeypatch):
    monkeypatch.setattr(search, "MEMORY", 200_000)
    assert solve(stockgym.scenario("censored", signal_error=0.3), gap=0).stopped == "the memory limit"


def test_a_width_that_rounding_does_not_allow_is_not_called_reached():
    assert solve(stockgym.scenario("censored", holding=1e9)).stopped == "the limit of its precision"


def test_a_problem_that_would_not_fit_is_refused_before_memory_is_taken():
    with pytest.raises(stockgym.InputError, match="--method observed"):
        solve(stockgym.scenario("censored", max_demand=100, horizon=1000))


def test_an_optimum_of_zero_is_closed_and_has_no_gap():
    best = solve(stockgym.scenario("censored", price=10))
    assert best.stopped is None
    assert -1e-9 < best.lower <= 0 <= best.upper < 1e-9
    assert best.width is None


def test_the_policy_is_a_function_of_one_observation_or_of_a_batch():
    model = stockgym.scenario("censored")
    policy = solve(model).policy
    observations = model.observe(model.begin(2))
    assert policy(observations).tolist() == [policy(observations[0])] * 2 == [5, 5]
