import numpy as np
import pytest
from routing_oracles import brute_force_transship, plan_cost, random_transship

import stockgym
from stockgym.agents import named_policy
from stockgym.clock import counting_work
from stockgym.exact import solve, two_stage_values
from stockgym.lab import evaluate

METHODS = [("extensive", {}), ("l-shaped", {}), ("l-shaped", {"cuts": "single"})]
SETTINGS = [{"scenarios": 1, "transshipment": False}, {}, {"scenarios": 5}, {"rate": 0.01}]
# The first column is Archetti's, and the rest from a separate implementation.
CHECKED = {
    "H3/abs1n5": [2108.34, 2195.5530, 2188.3102, 1265.4765],
    "L3/abs1n5": [1235.92, 1327.1400, 1319.9533, 403.4735],
    "H3/abs2n5": [1767.06, 1858.7440, 1836.6584, 1215.7920],
    "L3/abs2n5": [988.66, 1072.0190, 1048.2604, 435.6190],
}


@pytest.mark.parametrize("seed", range(20))
def test_both_methods_equal_brute_force_over_all_visits(seed):
    truth = brute_force_transship(model := random_transship(seed))
    for method, options in METHODS:
        if truth == np.inf:
            with pytest.raises(stockgym.InputError, match="infeasible"):
                solve(model, method, **options)
            continue
        best = solve(model, method, gap=0, **options)
        assert (best.stopped, best.lower <= truth <= best.upper < best.lower * (1 + 4e-7)) == (None, True)
        assert plan_cost(model, best.plan) == pytest.approx(truth, abs=1e-3)


@pytest.mark.parametrize(("method", "options"), METHODS, ids=str)
@pytest.mark.parametrize("name", CHECKED)
def test_checked_values(public_data, name, method, options):
    for keys, value in zip(SETTINGS, CHECKED[name], strict=True):
        best = solve(stockgym.scenario(public_data / f"archetti/{name}.dat", **keys), method, gap=0, **options)
        assert best.lower - 5e-5 <= value <= best.upper + 5e-5 < best.lower + 1e-3


@pytest.mark.parametrize(("name", "cost"), [("H3/abs2n15", 5443.34), ("L3/abs1n15", 2131.04), ("L6/abs1n5", 3187.3)])
def test_archettis_known_costs(public_data, name, cost):
    best = solve(stockgym.scenario(public_data / f"archetti/{name}.dat", **SETTINGS[0]), gap=0)
    assert [best.lower, best.upper] == pytest.approx([cost] * 2, abs=0.005)


@pytest.mark.parametrize("method", ["extensive", "l-shaped"])
def test_wherever_it_stops_it_has_a_bracket_and_a_feasible_plan(method):
    model = stockgym.scenario("transship", customers=6, instance_seed=1)
    truth, widths = solve(model, gap=0), []
    for seconds in (0, 0.02, 0.05, 0.2):
        with counting_work():
            found = solve(model, method, gap=0, seconds=seconds)
        assert found.lower <= truth.upper
        assert truth.lower <= plan_cost(model, found.plan) <= found.upper + 1e-3
        widths.append(found.upper - found.lower)
    assert widths[0] > widths[-1]


def test_the_papers_inequalities_can_cut_off_the_optimum_so_they_prove_no_lower_end():
    model = stockgym.scenario("transship", rate=0.01)
    restricted = solve(model, "l-shaped", inequalities=True)
    assert (restricted.lower, restricted.value > 1.1 * solve(model).upper) == (None, True)


def test_the_values_of_scenarios_foresight_and_transshipment():
    model = stockgym.scenario("transship", customers=3, variation=0.1, instance_seed=2)
    values, best = two_stage_values(model), solve(model, gap=0).upper
    mean_plan = solve(model.replace(scenarios=1), gap=0).plan
    assert (values.stochastic_solution, plan_cost(model, mean_plan)) == (None, np.inf)
    assert values.transshipment == pytest.approx(
        [solve(model.replace(transshipment=False), gap=0).upper - best] * 2, abs=0.01
    )
    knowing = solve(model.replace(penalty=1e4), "hindsight", gap=0).lower
    assert values.perfect_information == pytest.approx([best - knowing] * 2, abs=0.01)
    assert two_stage_values(model.replace(variation=0.9)).transshipment is None


def test_the_value_of_the_stochastic_solution_where_the_mean_plan_is_feasible():
    model = stockgym.scenario("transship", customers=3, periods=2)
    loss = plan_cost(model, solve(model.replace(scenarios=1), gap=0).plan) - solve(model, gap=0).upper
    assert 0 < loss < np.inf
    assert two_stage_values(model).stochastic_solution == pytest.approx([loss] * 2, abs=0.01)


def test_in_the_environment_a_plan_for_one_scenario_costs_what_was_planned():
    model = stockgym.scenario("transship", **SETTINGS[0], penalty=100)
    score = evaluate(model, named_policy(model, "two-stage"))
    assert (score.value, score.gap) == (pytest.approx(solve(model).upper, rel=1e-6), pytest.approx(0, abs=2e-4))


@pytest.mark.parametrize("seed", range(8))
def test_no_policy_beats_hindsight(seed):
    model = random_transship(seed).replace(samples=None)
    for name in ("optimal", "reorder", "foresight-demand"):
        score = evaluate(model, named_policy(model, name))
        assert (score.stderr, score.value >= score.lower) == (0, True)


def test_a_policy_can_beat_the_two_stage_optimum_and_so_is_never_scored_against_it():
    model = stockgym.scenario("transship", penalty=0)  # so that a policy can cost less than any two-stage plan
    best = solve(model)
    policy = named_policy(model, "fixed", fraction=0)
    assert evaluate(model, policy).value < best.lower
    with pytest.raises(stockgym.InputError, match="two-stage"):
        evaluate(model, policy, optimum=best)


def test_each_command_says_which_optimum_it_shows(cli):
    _, out, err = cli.run("solve", "transship")
    assert "period 3: " in out
    assert "two-stage problem" in err
    assert "hindsight" in cli.run("eval", "transship", "--policy", "two-stage")[2]
    assert len(cli.json("solve", "transship")["plan"]) == 3
    assert len(cli.json("explain", "transship", "--set", "customers=3")["findings"]) == 3


def test_the_best_policy_is_no_worse_than_the_rules_where_a_fixed_plan_is_poor():
    model = stockgym.scenario("transship", variation=1, transshipment=False)
    best, plain = (evaluate(model, named_policy(model, name)).value for name in ("optimal", "order-up-to"))
    assert best <= plain + 1e-6


def test_a_rule_is_scored_where_no_program_fits(monkeypatch):
    monkeypatch.setattr("stockgym.exact.routing.hindsight.MAX_COLUMNS", 0)
    monkeypatch.setattr("stockgym.families.routing_bracket.MAX_COLUMNS", 0)
    model = stockgym.scenario("transship", instance_seed=99)
    score = evaluate(model, named_policy(model, "reorder"))
    assert score.lower == pytest.approx(model.depot_charges.least, abs=0.01)
    assert score.lower < score.upper <= score.value + 0.01
