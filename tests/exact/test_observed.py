import pytest
from oracles import CHECKED, brute_force, checked_model, random_model

import stockgym
from stockgym.exact import solve


@pytest.mark.parametrize("setting", CHECKED, ids=str)
def test_checked_values(setting):
    best = solve(checked_model(setting), "observed")
    assert best.value == pytest.approx(CHECKED[setting][0], abs=5e-7)
    assert best.lower is None
    assert best.value <= best.upper < best.value + 1e-9


@pytest.mark.parametrize("seed", range(30))
def test_finite_horizons_equal_brute_force(seed):
    model = random_model(seed, horizon=1 + seed % 4)
    assert solve(model, "observed").value == pytest.approx(brute_force(model, observed=True), abs=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_policy_iteration_is_the_limit_of_backward_induction(seed):
    model = random_model(seed, largest=8, discount=0.9)
    limit = solve(model.replace(horizon=400), "observed").value
    assert solve(model, "observed").value == pytest.approx(limit, abs=1e-9)


def test_the_completely_observed_counterpart_has_its_own_optimum():
    best = solve(stockgym.scenario("censored", observation="state"))
    assert [best.lower, best.upper] == pytest.approx([193.035192] * 2, abs=5e-7)
