"""The table, the cutting planes and the projection of lost sales, against brute force."""

import itertools

import numpy as np
import pytest
from lost_sales_oracle import optimum, random_model

import stockgym
from stockgym.agents import named_policy
from stockgym.clock import counting_work
from stockgym.exact import solve
from stockgym.exact.pipeline import cuts
from stockgym.exact.pipeline.optimum import bound_by_shorter_lead_time, iterate_values
from stockgym.exact.pipeline.projection import arrival_costs, projected_stock
from stockgym.exact.pipeline.simulated import simulate_average
from stockgym.exact.pipeline.table import Extent
from stockgym.lab import evaluate


def zipkin(**keys):
    return stockgym.scenario("zipkin", **keys)


def bounds_by_round(model, count, rounds, threads=1):
    planes, found = cuts.Cuts(model, count), []
    for _ in range(rounds):
        planes.improve(threads)
        found.append(planes.bound())
    return found


@pytest.mark.parametrize("seed", range(30))
def test_the_table_has_the_optimum_with_the_models_limits_and_with_the_newsvendors(seed, monkeypatch):
    model = random_model(np.random.default_rng(seed), lead_times=[seed % 5])
    truth = optimum(model)
    for whole_entries in (10**6, 0):
        monkeypatch.setattr("stockgym.exact.pipeline.table.WHOLE_ENTRIES", whole_entries)
        best, _ = iterate_values(model, 1e-9, 60)
        assert [best.lower, best.upper] == pytest.approx([truth] * 2, rel=1e-7, abs=1e-8)
    assert evaluate(model, best.policy, optimum=best).value == pytest.approx(truth, rel=1e-6, abs=1e-8)


def test_the_cuts_are_below_the_optimum_after_every_round_and_mostly_near_it():
    """A few are far below it, where the penalty is hundreds of times the holding cost."""
    near = 0
    for seed in range(30):
        model = random_model(np.random.default_rng(100 + seed))
        truth, found = optimum(model), max(bounds_by_round(model, 64, 400))
        assert max(found, bound_by_shorter_lead_time(model, 1e-9, 0)) <= truth + 1e-9, seed
        near += found >= 0.9 * truth - 0.02 * model.holding
    assert near >= 27


@pytest.mark.parametrize("distribution", ["poisson", "geometric"])
def test_the_cuts_pass_the_optimum_of_a_shorter_lead_time(distribution):
    """The first has more demands than groups, and the second a tail without an end."""
    model = zipkin(distribution=distribution, mean=6, penalty=19, lead_time=4)
    assert solve(model.replace(lead_time=3)).upper < max(bounds_by_round(model, 200, 500)) < solve(model).lower


def test_threads_change_no_digit(monkeypatch):
    monkeypatch.setattr(cuts, "THREADED_FROM", 1)
    model = zipkin(lead_time=4)
    assert bounds_by_round(model, 64, 40, threads=3) == bounds_by_round(model, 64, 40)

    _, alone = iterate_values(model, 1e-6, 60)
    monkeypatch.setattr("stockgym.exact.pipeline.optimum.THREADED_FROM", 1)
    monkeypatch.setattr("stockgym.exact.pipeline.optimum.solver_threads", lambda: 3)
    assert np.array_equal(iterate_values(model, 1e-6, 60)[1].values, alone.values)


@pytest.mark.parametrize(("order", "position", "open_orders"), [(3, 7, 3), (0, 4, 2), (5, 2, 2), (2, 9, 0)])
def test_the_states_are_counted_without_listing_them(order, position, open_orders):
    listed = itertools.product(range(position + 1), *[range(order + 1)] * open_orders)
    extent = Extent(order, position, open_orders)
    assert extent.states == extent.row_starts()[-1] == sum(sum(held) <= position for held in listed)


@pytest.mark.parametrize(("distribution", "lead_time", "value"), [("poisson", 5, 7.0580), ("poisson", 6, 7.2290)])
def test_checked_optima_at_long_lead_times(distribution, lead_time, value):
    best = solve(zipkin(distribution=distribution, lead_time=lead_time), gap=1e-6)
    assert [best.lower, best.upper] == pytest.approx([value] * 2, abs=6e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("distribution", "lead_time", "value"), [("poisson", 7, "7.3675"), ("geometric", 6, "17.148")])
def test_checked_optima_of_large_tables(distribution, lead_time, value):
    best = solve(zipkin(distribution=distribution, lead_time=lead_time), "exact", gap=1e-6, seconds=3600)
    assert f"{best.upper:.{len(value.partition('.')[2])}f}" == value


def test_a_state_beyond_the_table_keeps_its_units():
    model = zipkin(lead_time=4)
    best, values = iterate_values(model, 1e-6, 60)
    assert values.extent[:2] == (8, 32)
    held = np.array([[0, 0, 0, 0], [0, 40, 0, 0], [0, 0, 0, 30], [100, 40, 0, 0], [101, 40, 0, 0]], np.float32)
    first, *others = best.policy(held).tolist()
    assert (first > 0, others) == (True, [0, 0, 0, 0])
    assert values(held)[4] > values(held)[3] > values(held)[0]


@pytest.mark.parametrize("lead_time", [0, 1, 3])
def test_the_projection_is_the_law_over_all_paths_of_demand(lead_time):
    chances = [0.2, 0, 0.5, 0.3]
    model = zipkin(probabilities=chances, lead_time=lead_time)
    held = np.random.default_rng(0).integers(0, 6, (20, max(lead_time, 1)))
    held[0] = 0
    law = projected_stock(model, held)
    expected, costs, orders = np.zeros_like(law), np.zeros(20), np.arange(20) % 4
    for row, own in enumerate(held):
        for *path, last in itertools.product(range(4), repeat=lead_time + 1):
            left, chance = 0 if lead_time else own[0], np.prod([chances[demand] for demand in (*path, last)])
            for arriving, demand in zip(own, path, strict=False):
                left = max(left + arriving - demand, 0)
            expected[row, left] += chance
            costs[row] += chance * max(left + orders[row] - last, 9 * (last - left - orders[row]))
    assert law == pytest.approx(expected, abs=1e-12)
    assert arrival_costs(model, law, orders) == pytest.approx(costs)


@pytest.mark.parametrize("keys", [{"lead_time": 3}, {"lead_time": 4, "probabilities": [0.97, 0, 0.03], "penalty": 99}])
def test_the_simulated_end_is_just_above_the_exact_average(keys):
    model = zipkin(**keys)
    policy = named_policy(model, "projected-stock")
    exact = evaluate(model, policy)
    with counting_work():
        found = simulate_average(model, policy, seconds=2.5, seed=1)
    assert exact.stderr == 0
    assert exact.value < found.upper < 1.02 * exact.value


def test_a_bracket_by_cuts_holds_the_optimum():
    model = zipkin(lead_time=5)
    with counting_work():
        found = solve(model, "cuts", seconds=4)
    assert 0.975 * 7.0580 < found.lower < 7.0580 < found.upper < 1.01 * 7.0580
    assert (found.confidence, "cutting planes" in found.stopped) == (0.999, True)
    with pytest.raises(stockgym.InputError, match="at least 2"):
        solve(zipkin(lead_time=1), "cuts")


@pytest.mark.parametrize(
    "keys",
    [
        {"mean": 150, "lead_time": 12},
        {"mean": 0.02, "penalty": 500, "lead_time": 100},
        {"probabilities": [0, 0, 0, 1], "lead_time": 30},
        {"penalty": 1e9, "lead_time": 12},
        {"max_order": 3, "lead_time": 20},
        {"max_position": 9, "lead_time": 20},
        {"penalty": 0, "lead_time": 20},
        {"max_order": 0, "lead_time": 20},
    ],
    ids=str,
)
def test_odd_problems_get_a_lower_end_that_a_rule_does_not_pass(keys):
    model = zipkin(**keys)
    with counting_work():
        found = solve(model, "cuts", seconds=0.3)
    score = evaluate(model, found.policy, episodes=8, optimum=found)
    assert -1e-9 <= found.lower <= score.value + 4 * score.stderr + 1e-9


@pytest.mark.slow
def test_lead_time_10_is_bracketed_within_3_percent_for_a_score():
    model = zipkin(lead_time=10)
    score = evaluate(model, named_policy(model, "projected-stock"))
    assert 7.3675 < score.lower < score.value < score.upper < 1.03 * score.lower  # the first is lead time 7's optimum


@pytest.mark.parametrize("lead_time", [16, 30, 100])
def test_a_lead_time_too_long_for_the_cuts_gets_a_shorter_ones_bound(lead_time):
    with counting_work():
        assert 7.2290 < cuts.bound_by_cuts(zipkin(lead_time=lead_time), 1) < 7.66  # lead time 6's optimum; a rule at 10


def test_rare_demand_does_not_take_a_sweep_for_each_period_until_it_comes():
    with counting_work():
        best = solve(zipkin(mean=1e-6), seconds=0.1)
    assert (best.stopped, best.upper) == (None, pytest.approx(9e-6))


def test_a_table_must_fit_into_memory(monkeypatch):
    monkeypatch.setattr("stockgym.exact.pipeline.optimum.MEMORY_SHARE", 1e-9)
    with pytest.raises(stockgym.InputError, match="past the limit"):
        solve(zipkin(lead_time=7), "exact")
