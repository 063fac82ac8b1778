import itertools

import numpy as np
import pytest
from oracles import brute_force, brute_force_pomdp, random_model, random_pomdp, random_rows

import stockgym
from stockgym.exact import solve
from stockgym.exact.pruning import prune
from stockgym.lab import evaluate


def test_pruning_drops_a_vector_that_only_a_mix_of_others_beats():
    kept, loss = prune(np.array([[1, 0], [0, 1], [0.6, 0.6], [0.79, 0.3], [0.5, 0.5], [1, 0]]), 1e-9)
    assert (sorted(kept.tolist()), loss) == ([[0, 1], [0.6, 0.6], [1, 0]], 0)


@pytest.mark.parametrize("tolerance", [1e-9, 0.05])
def test_pruning_loses_no_more_than_it_says(tolerance):
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(300, 4))
    beliefs = random_rows(rng, (4, 5000)).T
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    beliefs = beliefs[beliefs.sum(axis=1) > 0]
    beliefs /= beliefs.sum(axis=1, keepdims=True)
    kept, loss = prune(vectors, tolerance)
    assert len(kept) < 100
    assert ((beliefs @ vectors.T).max(axis=1) - (beliefs @ kept.T).max(axis=1)).max() <= loss <= tolerance


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize(("make", "oracle"), [(random_model, brute_force), (random_pomdp, brute_force_pomdp)])
def test_finite_horizons_equal_brute_force(make, oracle, seed):
    model = make(seed, horizon=1 + seed % 4)
    best = solve(model, "gamma")
    truth = oracle(model)
    assert best.lower <= truth <= best.upper < best.lower + 1e-8
    assert evaluate(model, best.policy, optimum=best).value == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_without_a_horizon_it_meets_the_other_solver(seed):
    model = random_pomdp(seed, discount=0.5)
    exact = solve(model, "gamma")
    other = solve(model, gap=1e-8)
    assert exact.lower <= other.upper
    assert exact.upper >= other.lower
    assert exact.width <= 1.01e-4


def test_the_tiger_problem_at_discount_three_quarters():
    """The value is pomdp-solve's."""
    best = solve(stockgym.scenario("pomdp", discount=0.75), "gamma", gap=1e-7)
    assert [best.lower, best.upper] == pytest.approx([1.933439] * 2, abs=1e-6)


@pytest.mark.parametrize("ticks", [40, 100, 300])
def test_cut_short_it_is_still_true(ticks, monkeypatch):
    model = stockgym.scenario("pomdp")
    clock = itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr("time.perf_counter", lambda: next(clock))
        early = solve(model, "gamma", seconds=ticks)
    assert early.stopped == "the time limit"
    assert early.lower <= evaluate(model, early.policy).value <= 19.371369 <= early.upper


@pytest.mark.parametrize("limit", [["--option", "vectors=30"], ["--seconds", "0"]])
def test_what_would_not_fit_names_what_would(cli, limit):
    assert "--method bracket" in cli.refusal("solve", "censored", "--method", "gamma", "--set", "horizon=50", *limit)


@pytest.mark.parametrize("scale", [1e-9, 1e-6, 1e6])
@pytest.mark.parametrize("keys", [{"horizon": 10}, {"discount": 0.5}], ids=str)
def test_the_unit_of_money_does_not_matter(scale, keys):
    tiger = stockgym.scenario("pomdp", **keys)
    scaled = tiger.replace(transition=tiger.transition, emission=tiger.emission, reward=scale * np.array(tiger.reward))
    truth = solve(tiger, gap=1e-10)
    found = solve(scaled, "gamma", gap=1e-7)
    assert found.lower / scale <= truth.upper
    assert truth.lower <= found.upper / scale
    assert found.width <= 1e-7


@pytest.mark.parametrize("scale", [1e-12, 1e-6, 1e6, 1e12])
def test_pruning_keeps_the_same_vectors_at_any_scale(scale):
    vectors = np.random.default_rng(0).normal(size=(200, 4))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    plain = prune(vectors, 1e-12)[0]
    scaled = prune(scale * vectors, scale * 1e-12)[0]
    assert np.sort(scaled / scale, axis=0) == pytest.approx(np.sort(plain, axis=0))
