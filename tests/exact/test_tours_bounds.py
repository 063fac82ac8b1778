"""The bracket of `tours` with sampled demand: the bounds from prices, the exact optimum, and the policy above."""

import itertools

import numpy as np
import pytest
from routing_oracles import tour_cost
from tours_oracles import bounds_and_optima, brute_force_tours, random_tours

import stockgym
from stockgym import clock
from stockgym.agents import named_policy
from stockgym.agents.routing.plan_loops import LOAD_PRICES, Plans, decide, screening_table
from stockgym.agents.routing.plans import fit_plans
from stockgym.exact import solve
from stockgym.exact.reference import reference
from stockgym.exact.routing.customers import under_the_law
from stockgym.exact.routing.cut_carrier import CutCarrier
from stockgym.exact.routing.decomposition import ascend, path_bound, penalised_bound, policy_bound
from stockgym.exact.routing.relaxation import expected_bound, relaxed_bound
from stockgym.exact.routing.replay import replay, sampled_demands
from stockgym.families import tours_bracket
from stockgym.lab import evaluate
from stockgym.routing.subsets import subset_lengths


def seeds(quick, all_):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, all_))]


def generated(**keys):
    return stockgym.scenario("tours", **{"instance_seed": 1} | keys)


def costs_of(model, policy, episodes):
    run = replay(model, policy, sampled_demands(model, episodes, 0))
    return run.costs.sum(axis=1) - run.bad_luck


def without_exact(model, seconds):
    with clock.counting_work():
        return tours_bracket.solve_sampled(model, 0, seconds, tours_bracket.FULL._replace(exact_seconds=0))


@pytest.mark.parametrize("seed", seeds(8, 60))
def test_every_bound_is_below_brute_force_wherever_it_stops(seed):
    for name, (bound, optimum) in bounds_and_optima(
        random_tours(seed), rounds=[150, 150, 12, 1][seed // 2 % 4]
    ).items():
        assert -np.inf < bound <= optimum + 1e-7 * max(abs(optimum), 1), name


@pytest.mark.parametrize("seed", seeds(12, 100))
def test_exact_is_brute_force_and_its_policy_costs_that(seed):
    model = random_tours(seed)
    with clock.counting_work():
        best = solve(model, "exact")
    truth = brute_force_tours(model)
    assert best.confidence is None
    assert best.lower <= truth <= best.upper < best.lower + 1e-6 * max(abs(truth), 1)
    if model.penalties.max() < 1e5:  # a sample would miss the rare losses
        costs = costs_of(model, best.policy, 2000)
        assert costs.mean() == pytest.approx(truth, abs=5 * costs.std() / len(costs) ** 0.5, rel=1e-3)


@pytest.mark.parametrize("seed", seeds(3, 30))
def test_the_whole_bracket_holds_brute_force(seed):
    model = random_tours(seed)
    best = without_exact(model, seconds=1)
    assert best.lower <= brute_force_tours(model) <= best.upper


def test_solve_and_eval_close_the_bracket_of_a_tiny_instance():
    model = generated(customers=2, periods=3)
    with clock.counting_work():
        best = solve(model)
    assert best.width < 1e-6
    assert evaluate(model, named_policy(model, "reorder")).lower == best.lower


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({}, "cannot all be listed"),
        ({"customers": 1, "demand": "recorded"}, "demand=sampled"),
        ({"customers": 1, "observation": "foresight"}, "observation=stocks"),
        ({"customers": 3}, "give more"),
    ],
)
def test_exact_says_why_it_does_not_apply(keys, says):
    with clock.counting_work(), pytest.raises(stockgym.InputError, match=says):
        solve(generated(**keys | {"periods": 2}), "exact", seconds=0)


def test_exact_is_not_claimed_where_rounding_decides_whether_the_depot_has_a_unit():
    data = generated(customers=1, periods=10).data.model_dump()
    data["depot"] |= {"stock": 0, "production": [0.1] * 10}
    with pytest.raises(stockgym.InputError, match="cannot all be listed"):
        solve(stockgym.scenario("tours", instance=data, demand="sampled"), "exact")


def test_subset_lengths_are_those_of_the_best_order_without_the_triangle_inequality():
    model = generated(customers=5)
    rough = np.random.default_rng(0).integers(1, 100, (6, 6))
    model.__dict__["distance"] = (rough + rough.T) * (1.0 - np.eye(6))
    for subset, length in enumerate(subset_lengths(model.distance)):
        stops = [n + 1 for n in range(5) if subset >> n & 1]
        assert length == min(tour_cost(model, order) for order in itertools.permutations(stops))


def test_the_default_has_a_quick_bracket_above_15700_and_below_lookahead():
    """Hindsight's lower end is 12,861, and lookahead costs 17,404 with a standard error of 23."""
    best = reference(stockgym.scenario("tours"))
    assert 15_700 < best.lower < best.upper < 17_300


def test_with_many_customers_prices_beat_the_two_shortest_edges_by_a_tenth():
    model = generated(customers=30, periods=8)
    demand = model.data.column("demand")
    with clock.counting_work():
        assert policy_bound(model, np.inf, 150).bound > 1.1 * expected_bound(model, np.inf, np.inf)
        assert path_bound(model, demand, np.inf, 150) > 1.1 * relaxed_bound(model, demand, np.inf, np.inf)


def test_the_prices_see_a_depot_that_runs_dry():
    """What the depot and the customers' first stocks cannot cover is lost, at no less than the least penalty."""
    data = generated(customers=4, periods=10).data.model_dump()
    data["depot"] |= {"stock": 0, "production": [20] * 10}
    model = stockgym.scenario("tours", instance=data, demand="sampled")
    lost = model.usual_demand.sum() - 200 - model.data.column("stock").sum()
    with clock.counting_work():
        assert policy_bound(model, np.inf, 300).bound > lost * model.penalties.min()


def test_a_penalty_on_hindsight_raises_the_bound():
    model = generated(periods=8)
    with clock.counting_work():
        dual = ascend(model, under_the_law(model), CutCarrier(model), np.inf, 300)
        assert penalised_bound(model, dual, np.random.default_rng(0), clock.now() + 2, 100) > dual.bound
        assert penalised_bound(model, dual, np.random.default_rng(0), clock.now()) == -np.inf


def test_one_who_sees_todays_demand_is_not_held_to_the_optimum_of_one_who_does_not():
    """Goods cost 5 to hold and next to nothing to bring, so foresight saves nearly all."""
    site = {"x": 1, "y": 0, "stock": 0, "capacity": 30, "holding": 5, "penalty": 50, "past": [5, 9, 15, 12, 8]}
    depot = {"x": 0, "y": 0, "stock": 500, "production": [0] * 3, "holding": 0}
    instance = {"vehicle_capacity": 30, "depot": depot, "customers": [site | {"demand": [0] * 3}]}
    model = stockgym.scenario("tours", instance=instance, demand="sampled")
    score = evaluate(model, named_policy(model, "foresight-demand"))
    assert score.lower <= score.costs["routing"] + 1 < reference(model).lower
    hindsight = solve(model, "hindsight", seconds=1)
    for own in (model, model.showing("foresight")):
        assert evaluate(own, named_policy(model, "foresight-demand"), optimum=reference(model)).lower == score.lower
        assert evaluate(own, named_policy(model, "foresight-demand"), optimum=hindsight).lower == hindsight.lower


def one_site(demand, customers=1, **keys):
    site = {"y": 4, "stock": 0, "capacity": 8, "holding": 1, "penalty": 20, "demand": [3] * 3} | keys
    depot = {"x": 0, "y": 0, "stock": 100, "production": [10] * 3, "holding": 0.01}
    sites = [site | {"x": 3 + number} for number in range(customers)]
    instance = {"vehicle_capacity": 10, "depot": depot, "customers": sites}
    return stockgym.scenario("tours", instance=instance, demand=demand)


@pytest.mark.parametrize("half", [2.5, 3.5])
def test_a_certain_half_unit_has_the_law_that_is_drawn(half):
    model = one_site("sampled", past=[half] * 4)
    score = evaluate(model, named_policy(model, "optimal"))
    assert [score.lower, score.upper] == pytest.approx([score.value] * 2, rel=1e-5)


def test_with_recorded_demand_optimal_is_the_policy_at_the_upper_end():
    """The past says that nothing sells, which misleads lookahead and not the textbook's rules."""
    model = one_site("recorded", customers=3, past=[0] * 4)
    assert evaluate(model, named_policy(model, "optimal")).value == pytest.approx(reference(model).upper, rel=1e-5)


def test_counting_work_the_bracket_ignores_the_real_clock(monkeypatch):
    model = generated(customers=4, periods=3)
    idle = without_exact(model, seconds=0.6)
    monkeypatch.setattr("time.perf_counter", itertools.count(0, 1000).__next__)
    busy = without_exact(model, seconds=0.6)
    assert (busy.lower, busy.upper) == (idle.lower, idle.upper)


def test_without_time_for_prices_the_bracket_is_that_of_hindsight():
    with clock.counting_work():
        best = solve(generated(customers=5, periods=4), seconds=0)
    assert "hindsight" in best.remark
    assert 0 < best.lower < best.upper


@pytest.mark.parametrize("seed", range(10))
def test_a_decision_is_the_best_of_all_plans_and_loads(seed):
    rng = np.random.default_rng(seed)
    levels, stock, room = np.array([9, 5, 12]), rng.integers(3, size=3), int(rng.integers(16))
    cost = rng.uniform(-1, 3, (2, 3, 12))[..., ::-1].cumsum(axis=2)[..., ::-1].copy()
    lengths = subset_lengths(generated(customers=3, instance_seed=seed).data.distance(rounded=False)) / 300
    prices = 5 * np.array(LOAD_PRICES)
    found = decide(Plans(cost, screening_table(cost, levels, prices), prices), levels, lengths, stock, room)

    def total(plan, loads):
        return lengths[(loads > 0) @ [1, 2, 4]] + cost[plan, range(3), stock + loads].sum()

    all_loads = [np.array(loads) for loads in np.ndindex(*levels - stock) if sum(loads) <= room]
    assert found.loads.sum() <= room
    assert total(found.plan, found.loads) <= found.cost + 1e-9
    assert found.cost <= min(total(plan, loads) for plan in range(2) for loads in all_loads) + 1e-4


def test_plans_come_within_a_percent_of_the_optimum_of_two_customers():
    model = generated(customers=2, periods=8)
    with clock.counting_work():
        best = solve(model, "exact")
    ours = costs_of(model, fit_plans(model, 6, np.random.default_rng(0)), 500)
    assert ours.mean() < 1.01 * costs_of(model, best.policy, 500).mean()


@pytest.mark.parametrize("demand", ["recorded", "sampled"])
def test_a_textbook_rule_gives_the_upper_end_where_it_beats_our_policies(demand, monkeypatch):
    def never_drives(self, observations, memory=None):
        return -np.ones((len(observations), 5)), None

    monkeypatch.setattr("stockgym.agents.routing.lookahead.Lookahead.act", never_drives)
    monkeypatch.setattr("stockgym.agents.routing.plans.PlansPolicy.act", never_drives)
    monkeypatch.setattr("stockgym.families.routing_bracket._warm_up", lambda model_class: None)
    model = generated(customers=5, periods=10, demand=demand)
    with clock.counting_work():
        best = solve(model, gap=0.5, seconds=2)
    assert best.upper < 1.1 * costs_of(model, named_policy(model, "reorder"), 50).mean()
