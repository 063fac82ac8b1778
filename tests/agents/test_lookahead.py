import itertools

import numpy as np
import pytest
from plan_checker import plan_cost

import stockgym
from stockgym.agents import named_policy
from stockgym.exact import solve
from stockgym.exact.routing.relaxation import relaxed_bound
from stockgym.exact.routing.replay import replay
from stockgym.lab import evaluate


def generated(seed, **keys):
    return stockgym.scenario("tours", **{"instance_seed": seed, "demand": "recorded", "periods": 8} | keys)


def run(model, name, **options):
    policy = named_policy(model, name, **options)
    return replay(model.showing(policy.observation), policy, model.paths()[0])


def write(model, path):
    data, depot = model.data, model.data.depot
    rows = [
        (model.size, model.horizon, model.vehicle),
        (0, depot.x, depot.y, depot.stock, *depot.production, depot.holding),
    ]
    for number, site in enumerate(data.customers, 1):
        rows.append(
            (number, site.x, site.y, site.stock, *site.past, *site.demand, site.capacity, site.holding, site.penalty)
        )
    path.write_text("\n".join(" ".join(f"{number:g}" for number in row) for row in rows))
    return path


def changed(model, depot=(), sites=lambda site: {}):
    data = model.data.model_dump()
    customers = [site | sites(site) for site in data["customers"]]
    return stockgym.scenario("tours", instance=data | {"depot": data["depot"] | dict(depot), "customers": customers})


@pytest.mark.parametrize("name", ["lookahead", "reorder", "fixed", "order-up-to", "foresight-reorder"])
@pytest.mark.parametrize("scarce", [False, True])
def test_a_separate_checker_finds_each_plan_feasible_at_the_same_cost(cli, folder, name, scarce):
    model = changed(generated(1, customers=6), {"stock": 0, "production": [150] * 8} if scarce else {})
    file = write(model, folder / "own.dat")
    score = cli.json("eval", file, "--policy", name)
    assert score["costs"].keys() == {"holding", "routing", "shortage"}
    assert [plan_cost(file, score["plan"]), sum(score["costs"].values())] == pytest.approx([score["value"]] * 2)
    assert score["lower"] <= score["value"]


def test_the_checker_can_fail(folder):
    model = generated(1)
    file, plan = write(model, folder / "own.dat"), run(model, "order-up-to").plan
    plan[2]["loads"][0] += 1
    with pytest.raises(ValueError, match="overfilled"):
        plan_cost(file, plan)


@pytest.mark.parametrize(("name", "same"), [("lookahead", 5), ("reorder", 5), ("foresight-demand", 4)])
def test_changing_demand_from_period_5_changes_no_decision_up_to_it_unless_the_name_says_so(name, same):
    model = generated(2, customers=15)
    other = changed(model, sites=lambda site: {"demand": [*site["demand"][:4], *[1] * 4]})
    plans = [run(own, name).plan for own in (model, other)]
    assert plans[0][:same] == plans[1][:same]
    assert plans[0][same] != plans[1][same]
    assert model.observation_space == other.observation_space


@pytest.mark.parametrize("season", [1, 7])
def test_it_beats_the_papers_best_rule_by_a_tenth(season):
    models = [generated(seed, customers=size, periods=12, season=season) for seed, size in enumerate((5, 20, 40))]
    ours, theirs = (sum(run(model, name).costs.sum() for model in models) for name in ("lookahead", "reorder"))
    assert ours < 0.9 * theirs


@pytest.mark.parametrize(
    "entries",
    [
        {"x": 1, "y": 1},
        {"penalty": 0},
        {"holding": 0},
        {"stock": 0, "capacity": 0},
        {"past": [0] * 50},
        {"past": [5, 5]},
    ],
    ids=str,
)
@pytest.mark.parametrize("vehicle", [None, 0])
def test_it_copes_with_edge_cases(entries, vehicle):
    model = changed(generated(3, customers=3, periods=3), sites=lambda site: entries).replace(vehicle_capacity=vehicle)
    best = solve(model, seconds=1)
    assert best.lower <= evaluate(model, best.policy, optimum=best).value <= best.upper


@pytest.mark.parametrize("seed", range(10))
def test_hindsight_equals_brute_force_and_its_relaxation_is_below(seed):
    rng = np.random.default_rng(seed)

    def tiny(site):
        return {
            "capacity": 2,
            "stock": int(rng.integers(3)),
            "demand": rng.integers(4, size=3).tolist(),
            "penalty": 500,
        }

    model = changed(generated(seed, customers=2, periods=3), {"stock": 1, "production": [1, 2, 4]}, tiny)
    model = model.replace(vehicle_capacity=3, accounting=["standard", "roldan"][seed % 2])
    actions = np.reshape(list(itertools.product([0, 0.5, 1], repeat=6)), (-1, 3, 2))
    state, costs = model.begin(len(actions)), 0
    for period in range(3):
        state, rewards = model.step(state, actions[:, period], model.draw(state, None, None))
        costs -= rewards
    assert solve(model, gap=0).lower == pytest.approx(costs.min(), abs=2e-3)
    assert relaxed_bound(model, model.paths()[0][0], costs.min(), np.inf) <= costs.min() + 1e-9


def test_with_sampled_demand_both_ends_are_confidence_bounds():
    model = stockgym.scenario("tours", customers=4, periods=4)
    best = solve(model, "hindsight", seconds=1)
    score = evaluate(model, best.policy, episodes=64, optimum=best)
    assert (best.confidence, score.plan) == (0.999, None)
    assert best.lower < score.value < best.upper


@pytest.mark.parametrize("seed", [47, 77, 108, 147, 148])
def test_a_rare_shortage_does_not_slip_through_the_sampled_bracket(seed):
    """On these instances, the plain mean of 16 episodes misses it."""
    model = stockgym.scenario("tours", customers=1, periods=1, instance_seed=seed)
    best, demands = solve(model, "hindsight", seconds=1), model.sample(200_000, np.random.default_rng(0))
    state = model.facing(demands)
    costs = -model.step(state, best.policy.act(model.observe(state[:1]))[0].repeat(len(state), 0), demands[:, 0])[1]
    assert best.lower <= costs.mean() <= best.upper + 4 * costs.std() / len(costs) ** 0.5


def test_bad_luck_has_a_mean_of_zero():
    model = stockgym.scenario("tours", customers=3, periods=1)
    demands = model.sample(400_000, np.random.default_rng(0))[:, 0]
    luck = model.bad_luck(0, np.tile(model.usual_demand[0].round() + np.array([-30, 0, 3]), (len(demands), 1)), demands)
    assert abs(luck.mean()) < 4 * luck.std() / len(luck) ** 0.5 < 1


def test_a_key_of_the_generator_does_not_replace_a_file(cli, folder):
    file = write(generated(0), folder / "own.dat")
    assert "periods is for generating an instance" in cli.refusal("solve", file, "--set", "periods=3")
