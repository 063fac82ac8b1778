"""Brackets for the models with tours: at odd scales, under limits, and where losses are rare and large."""

import itertools

import numpy as np
import pytest
from routing_oracles import (
    brute_force_sampled,
    brute_force_transship,
    demand_chances,
    random_sampled,
    random_transship,
    rescaled,
)
from scipy.stats import binom

import stockgym
from stockgym import clock
from stockgym.agents import named_policy
from stockgym.exact import solve, two_stage_values
from stockgym.exact.routing.audit import Recourse, audited_cost
from stockgym.exact.routing.confidence import likeliest_paths, listing, margin
from stockgym.exact.routing.limits import GRACE
from stockgym.exact.routing.relaxation import expected_bound
from stockgym.families.routing_bracket import solve_by_hindsight
from stockgym.models.tours import Tours

METHODS = ["extensive", "l-shaped"]


def without_limits(model, most):
    data = model.data.model_dump() | {"vehicle_capacity": most}
    data["depot"] |= {"stock": 1000 * most, "holding": 0}
    return model.replace(instance=data | {"customers": [site | {"capacity": most} for site in data["customers"]]})


def slow_movers(past, periods, customers=1, stock=1, penalty=1e9):
    site = {"x": 30, "y": 40, "stock": stock, "capacity": 2, "holding": 1, "penalty": penalty}
    depot = {"x": 0, "y": 0, "stock": 100, "production": [5] * periods, "holding": 0}
    sites = [site | {"past": past, "demand": [0] * periods}] * customers
    return stockgym.scenario(
        "tours", instance={"vehicle_capacity": 1, "depot": depot, "customers": sites}, demand="sampled"
    )


@pytest.mark.parametrize(("goods", "money"), [(1e-7, 1), (1e-3, 1e5), (3000, 1e-4), (3000, 1e6)])
@pytest.mark.parametrize("seed", [1, 3, 5])
def test_the_bracket_is_true_and_tight_whatever_the_units(seed, goods, money):
    model = random_transship(seed)
    truth = brute_force_transship(rescaled(model, 1, money))
    for method in METHODS:
        best = solve(rescaled(model, goods, money), method, gap=0)
        assert best.lower <= truth <= best.upper < truth + 1e-6 * (1 + truth)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", [5, 28, 140])
def test_huge_capacities_let_no_goods_arrive_without_a_visit(seed, method):
    model = random_transship(seed)
    truth = brute_force_transship(without_limits(rescaled(model, 1), 3000))  # which never binds either
    best = solve(without_limits(rescaled(model, 1e-5), 1e6), method, gap=0)
    assert best.lower <= truth <= best.upper < truth * (1 + 1e-6)
    assert sum(sum(step["loads"]) for step in best.plan) == pytest.approx(best.policy.loads.sum())


def test_the_audit_prices_a_plan_as_the_environment_does_and_refuses_a_broken_one():
    model = stockgym.scenario("transship", scenarios=1, transshipment=False)
    demand, best = model.usual_demand, solve(model, gap=0)
    nothing = Recourse(sent=np.zeros((model.horizon, model.size + 1, 0)), lost=0 * demand)
    costs = stockgym.lab.evaluate(model, best.policy).costs
    assert audited_cost(model, best.policy.loads, demand, nothing) == pytest.approx(costs["holding"])
    for factor in (0.9, 3):
        assert audited_cost(model, factor * best.policy.loads, demand, nothing) == np.inf


@pytest.mark.parametrize(
    ("name", "keys", "method"),
    [
        ("transship", {"customers": 12}, "extensive"),
        ("transship", {"customers": 12}, "l-shaped"),
        ("transship", {"customers": 15, "periods": 4}, "hindsight"),
        ("tours", {"customers": 8, "periods": 6, "demand": "recorded"}, "hindsight"),
    ],
)
def test_counting_work_a_solve_that_is_cut_short_ignores_the_real_clock(name, keys, method, monkeypatch):
    def bracket():
        with clock.counting_work():
            best = solve(stockgym.scenario(name, **keys), method, gap=0, seconds=0.2)
        return best.lower, best.upper, best.stopped

    idle = bracket()
    monkeypatch.setattr("time.perf_counter", itertools.count(0, 1000).__next__)
    assert bracket() == idle
    assert idle[2] == "the time limit"


def test_the_two_stage_policy_reads_the_real_clock_only_if_it_is_given_seconds(monkeypatch):
    model = stockgym.scenario("transship")
    idle = named_policy(model, "two-stage").loads
    monkeypatch.setattr("time.perf_counter", itertools.count(0, 1000).__next__)
    assert np.array_equal(named_policy(model, "two-stage").loads, idle)
    with pytest.raises(stockgym.InputError, match="before it had a plan"):
        named_policy(model, "two-stage", seconds=60)


@pytest.mark.parametrize(
    ("name", "keys", "method"),
    [
        ("tours", {"customers": 150, "periods": 120}, "hindsight"),
        ("transship", {"customers": 3, "periods": 100, "scenarios": 100}, "extensive"),
    ],
)
def test_where_no_policy_fits_in_the_seconds_there_is_no_upper_end(name, keys, method):
    with clock.counting_work():
        best = solve(stockgym.scenario(name, **keys), method, seconds=0.1)
        assert clock.now() < GRACE + 1
    assert (best.upper, best.stopped, best.lower > 0) == (None, "the time limit", True)
    assert best.problem.two_stage == (method == "extensive")


def test_the_two_stage_values_say_so_if_the_seconds_give_no_plan(monkeypatch):
    monkeypatch.setattr("time.perf_counter", itertools.count(0, 1000).__next__)
    with pytest.raises(stockgym.InputError, match="give more seconds"):
        two_stage_values("transship")


@pytest.mark.parametrize("name", ["tours", "transship"])
def test_the_listed_law_is_the_one_that_the_model_draws_from(name):
    model = stockgym.scenario(name, customers=2, periods=2, **({"samples": 2} if name == "transship" else {}))
    drawn = model.sample(100_000, np.random.default_rng(0))
    for n, t in np.ndindex(2, 2):
        demands, chances = (part[t] for part in model.demand_law(n))
        shares = (drawn[:, t, n, None] <= demands).mean(axis=0)
        assert abs(shares - chances.cumsum()).max() < 0.007  # Kolmogorov's bound, at 1 in 10,000


def test_paths_are_listed_once_each_with_the_likeliest_first():
    model = stockgym.scenario("transship", customers=2, periods=2, samples=1)
    paths, chances = zip(*likeliest_paths([model.demand_law(n) for n in range(2)]), strict=True)
    assert len({path.tobytes() for path in paths}) == len(paths) == 3**4
    assert list(chances) == sorted(chances, reverse=True)
    assert np.tensordot(chances, paths, 1) == pytest.approx(model.usual_demand)


def test_a_subclass_that_draws_its_own_demand_is_not_bounded_by_our_law():
    class Quiet(Tours):
        def sample(self, count, rng):
            return np.zeros((count, self.horizon, self.size))

    model = Quiet(customers=3, periods=6)
    idle = model.horizon * model.holding @ model.data.column("stock")
    idle += model.data.depot.holding * (model.data.depot.stock + model.production[:-1].cumsum()).sum()
    with clock.counting_work():
        assert solve_by_hindsight(model, 1e-4, 1).lower <= idle < expected_bound(model, np.inf, np.inf)


@pytest.mark.parametrize("chance", [0.01, 0.1, 0.3, 0.5, 0.8])
@pytest.mark.parametrize("count", [5, 16, 128])
def test_the_margin_covers_a_loss_of_any_chance(count, chance):
    samples = [np.arange(count) < seen for seen in range(count + 1)]
    missed = [sample.mean() + margin(sample.astype(float), 1) < chance for sample in samples]
    assert binom.pmf(np.arange(count + 1), count, chance) @ missed <= 0.0005


def test_where_few_paths_are_likely_the_bracket_is_certain():
    model = slow_movers([0] * 20 + [1] + [0] * 29, periods=2, stock=0)
    best, truth = solve(model, "hindsight", seconds=5), brute_force_sampled(model)
    assert 1e-4 < demand_chances(model, 0, 0)[1] < 1e-3
    assert best.confidence is None
    assert best.lower <= truth <= best.upper


def test_a_loss_that_no_sampled_episode_meets_is_inside_the_bracket():
    """The vehicle refills one customer a day, so a loss needs two to run low at once."""
    model = slow_movers([0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], periods=8, customers=3, stock=2)
    with clock.counting_work():
        best = solve_by_hindsight(model, 1e-4, 3, most_columns=0)
    assert listing(model, 128) is None
    assert best.lower <= brute_force_sampled(model) <= best.upper


@pytest.mark.parametrize("seed", [seed for seed in range(40) if seed % 4])
def test_the_relaxation_under_the_law_is_below_brute_force(seed):
    model = random_sampled(seed)
    assert expected_bound(model, np.inf, np.inf) <= brute_force_sampled(model) * (1 + 1e-9) + 1e-9


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 40))])
def test_the_bracket_holds_the_optimum_of_brute_force(seed):
    model = random_sampled(seed)
    with clock.counting_work():
        best = solve(model, "hindsight", seconds=2)
    assert best.lower <= brute_force_sampled(model) <= best.upper
