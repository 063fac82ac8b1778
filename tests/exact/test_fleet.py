import tracemalloc

import numpy as np
import pytest
from oracles import brute_force_direct, direct_mdp, random_direct
from scipy.optimize import LinearConstraint, milp

import stockgym
from stockgym.agents import named_policy
from stockgym.clock import counting_work
from stockgym.exact import solve
from stockgym.exact.fleet import factored
from stockgym.exact.fleet.customers import solve_customers
from stockgym.exact.fleet.knapsack import share_fleet
from stockgym.exact.fleet.lagrangian import lagrangian_bound
from stockgym.exact.fleet.simulated import simulated_bracket
from stockgym.lab import evaluate, evaluate_states

# From separate implementations.
OPTIMA = [23789.2479, 33297.5447, 10074.2740, 11737.1459, 80970.3621, 77054.8205, 53531.0457, 66367.1579]
BOUNDS = [25370.6, 33463.2, 10171.0, 13128.4, 84548.6, 78861.3, 55854.6, 68660.1]


@pytest.mark.parametrize("number", range(1, 9))
def test_checked_optima_and_lagrangian_bounds(number):
    best = solve(f"direct-{number}", gap=1e-10)
    assert [best.lower, best.upper] == pytest.approx([OPTIMA[number - 1]] * 2, abs=6e-5)
    assert solve(f"direct-{number}", "lagrangian").value == pytest.approx(BOUNDS[number - 1], abs=0.05)


def test_checked_prices_of_a_trip():
    prices = [lagrangian_bound(stockgym.scenario(name)).price for name in ("direct-1", "direct-2")]
    assert prices == pytest.approx([46.70, 655.41], abs=0.005)


@pytest.mark.parametrize("seed", range(60))
def test_the_factored_solver_equals_brute_force_in_every_state(seed, monkeypatch):
    monkeypatch.setattr(factored, "THREADED_FROM", [0, 10**9][seed % 2])
    monkeypatch.delenv("OMP_NUM_THREADS")
    model = random_direct(seed)
    truth, best = brute_force_direct(model), solve(model, "exact", gap=0)
    assert best.lower <= truth[model.start] <= best.upper < best.lower + 1e-6
    assert evaluate_states(model, best.policy) == pytest.approx(truth, abs=1e-6)
    assert truth[model.start] <= solve(model, "lagrangian").upper

    early = solve(model, "exact", gap=0, seconds=0)
    assert early.lower <= evaluate(model, early.policy, optimum=early).value + 1e-9
    assert truth[model.start] <= early.upper


@pytest.mark.parametrize("seed", range(15))
def test_no_other_price_gives_a_lower_bound(seed):
    model = random_direct(seed)
    fleet, least = model.fleet, lagrangian_bound(model).start
    for price in np.linspace(0, 600, 25):
        own = solve_customers(fleet, price).values[fleet.kind, fleet.start].sum()
        assert least <= own + price * fleet.vehicles / (1 - fleet.discount) + 1e-7


@pytest.mark.parametrize("seed", range(40))
def test_the_knapsack_equals_dynamic_programming_on_all_customers(seed):
    rng = np.random.default_rng(seed)
    fleet = random_direct(seed, copies=70, start=None, vehicle_capacity=1 + seed % 2).fleet
    size = len(fleet.kind)
    fleet = fleet._replace(vehicles=int(rng.integers(1, 2 * size)), trip_cost=fleet.trip_cost / 100)
    # Convex worths make the relaxation fractional, and coarse ones make ties.
    worth = rng.integers([0, 0, 0, 0, 0], [1, 8, 20, 40, 60], (size, 5)) + (seed % 4 < 2) * rng.random((size, 5))
    stock = rng.integers(fleet.sizes, size=(1, size)) // 2
    (level,), _ = share_fleet(fleet, stock, worth, np.arange(size)[None])

    best = np.zeros(fleet.vehicles + 1)
    for customer, (kind, held) in enumerate(zip(fleet.kind, stock[0], strict=True)):
        options = np.full((5, len(best)), -np.inf)
        for y in range(held, fleet.capacity[kind] + 1):
            trips = fleet.trips(y - held)
            options[y, trips:] = best[: max(len(best) - trips, 0)] + worth[customer, y] - trips * fleet.trip_cost[kind]
        best = options.max(axis=0)
    trips = fleet.trips(level - stock[0])
    assert trips.sum() <= fleet.vehicles
    assert ((stock[0] <= level) & (level < fleet.sizes)).all()
    assert worth[np.arange(size), level].sum() - trips @ fleet.trip_cost[fleet.kind] == pytest.approx(best[-1])


@pytest.mark.parametrize("seed", range(8))
def test_many_knapsacks_at_once_get_what_each_gets_alone(seed):
    fleet = random_direct(seed).fleet
    rng = np.random.default_rng(seed)
    levels = np.arange(fleet.capacity.max() + 1)
    worth = np.where(levels <= fleet.capacity[:, None], 20 * rng.random((len(fleet.capacity), len(levels))), -np.inf)
    stock = rng.integers(fleet.sizes, size=(50, len(fleet.sizes)))
    together = share_fleet(fleet, stock, worth)
    alone = share_fleet(fleet, stock, worth, fleet.kind[None])
    assert all(map(np.array_equal, together, alone))


@pytest.mark.parametrize("seed", range(12))
def test_any_policys_exact_values_equal_a_plain_solve_and_simulation_agrees(seed):
    model, rng = random_direct(seed, discount=0.8), np.random.default_rng(seed)
    states, reward, law = direct_mdp(model)
    asked = rng.integers(model.choices, size=(*model.choices, model.size))
    levels = np.array(states) + model.repaired(np.array(states), asked.reshape(len(states), -1))
    chosen = [states.index(tuple(level)) for level in levels]
    truth = np.linalg.solve(np.eye(len(states)) - 0.8 * law[chosen], reward[np.arange(len(states)), chosen])

    def policy(seen):
        return asked[*seen.astype(int).T]

    assert evaluate_states(model, policy).ravel() == pytest.approx(truth, abs=1e-8)
    simulated = evaluate(model, policy, episodes=2000)
    assert abs(simulated.value - truth[states.index(model.start)]) <= 4 * simulated.stderr + 1e-7


def test_a_random_policy_is_simulated_and_has_no_table():
    rng = np.random.default_rng(0)

    def policy(seen):
        return rng.integers(6, size=seen.shape)

    assert evaluate(stockgym.scenario("direct-1", discount=0.5), policy).stderr > 0
    with pytest.raises(stockgym.InputError, match="random or has memory"):
        evaluate_states("direct-1", policy)


def test_the_exact_value_of_a_policy_that_sees_shortages_agrees_with_simulation():
    model = stockgym.scenario("direct-2", discount=0.9)
    cbw = named_policy(model, "cbw")
    exact, simulated = evaluate(model, cbw), evaluate(model, cbw, episodes=4000)
    assert (exact.stderr, exact.value) == (0, pytest.approx(simulated.value, abs=4 * simulated.stderr))
    blind = evaluate(model, lambda seen: cbw(np.hstack([seen, 0 * seen])))
    assert abs(blind.value - exact.value) > 20 * simulated.stderr


@pytest.mark.parametrize("seed", range(10))
def test_cbw_solves_the_papers_integer_program(seed):
    model, rng = stockgym.scenario(f"direct-{1 + seed % 8}"), np.random.default_rng(seed)
    stock, short, size = rng.integers(model.choices) // 2, rng.integers(2, size=model.size), model.size
    revenue, cost, holding, penalty = map(model.column, ("revenue", "trip_cost", "holding", "penalty"))
    largest = np.array([np.flatnonzero(customer.demand)[-1] for customer in model.customers])
    # Deliveries, trips, closing stocks and shortages.
    gains = np.concatenate([revenue + short * penalty - holding / 2, -cost, -holding / 2, -model.discount * penalty])
    one, none = np.eye(size), np.zeros((size, size))
    rows = [[one, none, none, none], [one, -model.vehicle_capacity * one, none, none], [one, none, -one, none]]
    rows += [[-one, none, none, -one], [none[:1], np.ones((1, size)), none[:1], none[:1]]]
    limits = [model.choices - 1 - stock, 0 * stock, largest - stock, stock - largest, [model.vehicles]]
    best = milp(-gains, constraints=LinearConstraint(np.block(rows), ub=np.concatenate(limits)), integrality=1)

    units = named_policy(model, "cbw")(np.concatenate([stock, short]))
    left = stock + units - largest
    assert gains @ np.concatenate([units, model.fleet.trips(units), left.clip(0), (-left).clip(0)]) == pytest.approx(
        -best.fun
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_simulated_bracket_holds_the_optimum_and_its_policy_reaches_it(seed):
    model = random_direct(seed, discount=0.8)
    with counting_work():
        found = simulated_bracket(model, [0, 60][seed % 2])
    assert found.lower <= evaluate(model, found.policy).value <= brute_force_direct(model)[model.start] + 1e-7
    assert (found.confidence, found.stopped) == (0.999, ["the time limit", None][seed % 2])


def test_a_simulated_lower_end_lies_some_errors_below_the_policys_value():
    found = simulated_bracket(model := stockgym.scenario("direct-4", discount=0.8), 60)
    exact, simulated = (evaluate(model, found.policy, episodes=episodes) for episodes in (None, 8192))
    assert 0 < exact.value - found.lower < 8 * simulated.stderr


def test_at_scale_solve_turns_to_the_bound_and_says_that_its_lower_end_is_simulated(cli):
    with counting_work():
        status, out, err = cli.run("solve", "direct-6", "--set", "copies=200", "--seconds", "2")
    assert (status, "holds with 99.9% confidence" in err) == (0, True)
    assert float(out.split("width of ")[1].split(",")[0]) < 0.015


def test_forcing_the_exact_method_is_refused_before_memory_is_taken():
    model = stockgym.scenario("direct-6", copies=2)
    tracemalloc.start()
    with pytest.raises(stockgym.InputError, match="10\\^10 entries for 10 customers"):
        solve(model, "exact")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10**7


def test_a_simulation_that_would_far_outlast_the_limit_is_not_begun():
    best = solve(stockgym.scenario("direct-1", copies=20, discount=0.99999), seconds=1)
    assert (best.lower, best.upper > 0, "too short to simulate" in best.stopped) == (None, True, True)
