import runpy
from pathlib import Path

import numpy as np
import pytest
from oracles import random_direct
from scipy.stats import binom

import stockgym
from stockgym.clock import counting_work
from stockgym.exact import solve
from stockgym.exact.confidence import LossBound
from stockgym.exact.fleet import ceiling
from stockgym.exact.fleet.knapsack import knapsack_policy
from stockgym.exact.fleet.lagrangian import lagrangian_bound
from stockgym.exact.fleet.simulated import Bands, simulated_bracket


@pytest.fixture(scope="module")
def benchmark():
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "confidence.py"))


def regrets(bound, worth, stocks):
    state = bound.model.holding(stocks)
    return bound.regret(1, state, knapsack_policy(bound.model, worth)(bound.model.observe(state)))


@pytest.mark.parametrize("chance", [0.002, 0.02, 0.5])
def test_the_betting_bound_fails_no_more_often_than_its_risk_whenever_one_stops(chance):
    rng = np.random.default_rng(0)
    failures = 0
    for _ in range(300):
        bound = LossBound(largest=1, risk=0.1)
        guess = 0
        failed = False
        for batch in (1, 2, 3):
            losses = (rng.random(100) < chance).astype(float)
            bound.add(losses, np.full(100, guess))
            failed |= bound.upper < batch * 100 * chance
            guess = losses.mean()
        failures += failed
    assert failures <= 30


def test_the_betting_bound_is_near_the_best_possible_for_a_sample_without_a_loss():
    """With a mean of log(1000) / 5000, all 5,000 are 0 with a chance of 0.001, so no true bound is lower."""
    bound = LossBound(largest=1, risk=0.001)
    bound.add(np.zeros(5000), np.zeros(5000))
    assert np.log(1000) < bound.upper < 1.25 * np.log(1000)


@pytest.mark.parametrize("seed", range(40))
def test_no_state_that_a_day_can_lead_to_has_a_regret_above_the_ceiling(seed):
    model = random_direct(seed, copies=1 + seed % 2, start=None)
    fleet = model.fleet
    bound = lagrangian_bound(model)
    reached = [fleet.closing[kind, : fleet.capacity[kind] + 1].any(axis=0) for kind in fleet.kind]
    stocks = np.array(np.meshgrid(*map(np.flatnonzero, reached))).reshape(model.size, -1).T
    for worth in (bound.worth, fleet.worth):
        assert regrets(bound, worth, stocks).max() <= ceiling.regret_ceiling(bound, worth).height


@pytest.mark.parametrize("risk", [0.1, 1e-11])
def test_with_many_customers_the_ceiling_is_below_the_worst_case_and_covers_what_it_leaves_out(risk, monkeypatch):
    monkeypatch.setattr(ceiling, "RISK", risk)
    customer = {"capacity": 1, "demand": [0.5, 0.5], "trip_cost": 1, "revenue": 10, "penalty": 0, "holding": 0}
    model = stockgym.scenario("direct-1", customers=[customer] * 5, copies=80, vehicles=2, vehicle_capacity=1)
    bound = lagrangian_bound(model)
    empty = np.arange(401)
    regret = regrets(bound, bound.worth, np.arange(400) >= empty[:, None])
    found = ceiling.regret_ceiling(bound, bound.worth)
    assert found.height < regret.max() / 3
    laws = binom.pmf(empty - empty[:, None], 400 - empty[:, None], 0.5)  # from each number left empty yesterday
    assert (laws @ (regret > found.height)).max() <= risk
    assert (laws @ (regret - found.height).clip(min=0)).max() <= found.excess


@pytest.mark.parametrize("discount", [0, 1e-9, 0.3, 0.98, 0.9999])
@pytest.mark.parametrize("episodes", [4, 500])
def test_the_bands_and_the_tail_cover_every_day_after_the_first(discount, episodes):
    bands = Bands(stockgym.scenario("direct-1", discount=discount), episodes)
    assert bands.weights.sum() + bands.tail == pytest.approx(discount / (1 - discount))
    assert (bands.counts >= 1).all()


@pytest.mark.parametrize("case", range(24))
def test_random_brackets_hold_with_rare_demand_and_huge_penalties(benchmark, case):
    assert benchmark["check"](case)[0]


def test_a_loss_that_the_sample_never_meets_is_still_allowed_for():
    """Two of three run out on one day with a chance of 3e-8. One is then empty for a day, at a cost of about 1e5."""
    customer = {"capacity": 1, "demand": [1 - 1e-4, 1e-4], "trip_cost": 0, "revenue": 1, "penalty": 1e9, "holding": 0}
    model = stockgym.scenario("direct-1", customers=[customer] * 3, vehicles=1, start=[1] * 3, discount=0.9)
    truth = solve(model, "exact", gap=0)
    with counting_work():
        found = simulated_bracket(model, 0.2)
    assert found.lower < truth.lower < found.upper - 0.01


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, 9))
def test_a_thousand_customers_are_bracketed_within_one_and_a_half_percent(number):
    model = stockgym.scenario(f"direct-{number}")
    with counting_work():
        assert 0 < solve(model.replace(copies=round(1000 / model.size))).width < 0.015
