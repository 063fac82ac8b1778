import pytest
from oracles import CHECKED, brute_force, checked_model, random_model

import stockgym
from stockgym.exact import solve
from stockgym.lab import evaluate


@pytest.mark.parametrize("setting", CHECKED, ids=str)
@pytest.mark.parametrize("k", [0, 1, 2])
def test_checked_values_and_the_policy_earns_them(setting, k):
    model = checked_model(setting)
    design = solve(model, "k-design", k=k)
    # To the last digit given: one value is 176.5730785001, and stands in the table as 176.573078.
    assert design.value == pytest.approx(CHECKED[setting][1][k], abs=1e-6)
    assert design.value - 1e-9 < design.lower <= design.value
    assert (design.upper, design.stopped) == (None, None)
    assert evaluate(model, design.policy, optimum=design).value == pytest.approx(design.value, abs=1e-8)


@pytest.mark.parametrize("seed", range(30))
def test_finite_horizons_equal_brute_force(seed):
    model, k = random_model(seed, horizon=4), seed % 3
    assert solve(model, "k-design", k=k).value == pytest.approx(brute_force(model, k=k), abs=1e-9)


def test_the_value_rises_with_k_towards_the_optimum():
    """Ortiz, Proposition 2."""
    model = stockgym.scenario("censored", max_demand=5, signal_error=0.5)
    values = [solve(model, "k-design", k=k).value for k in range(4)]
    assert values == sorted(values)
    assert values[-1] <= solve(model, gap=1e-3).upper


def test_a_large_k_is_refused_with_one_that_fits():
    with pytest.raises(stockgym.InputError, match="give k at most 52"):
        solve("censored", "k-design", k=10**15)


def test_a_policy_with_memory_cannot_be_called_as_if_it_had_none():
    model = stockgym.scenario("censored")
    with pytest.raises(stockgym.InputError, match="has memory"):
        solve(model, "k-design").policy(model.observe(model.start(1)))
