"""No bracket excludes the optimum, on thousands of small random models in which edges are common."""

import itertools

import numpy as np
import oracles
import pytest
from routing_oracles import brute_force_transship, random_transship

import stockgym
from stockgym.exact import solve
from stockgym.lab import evaluate

BATCH = 25
DISCOUNTS = 0, 0.5, 0.95, 0.9999
FINITE = {
    "censored": (oracles.random_model, oracles.brute_force),
    "counts": (oracles.random_counts, oracles.brute_force_counts),
    "substitution": (oracles.random_substitution, oracles.brute_force_substitution),
    "two-item": (oracles.random_two_item, oracles.brute_force_two_item),
    "pomdp": (oracles.random_pomdp, oracles.brute_force_pomdp),
}


def batches(count):
    """The first is quick enough for every run of the tests."""
    marks = [(), *[pytest.mark.slow] * (count - 1)]
    seeds = [range(1000 + BATCH * place, 1000 + BATCH * (place + 1)) for place in range(count)]
    return pytest.mark.parametrize(
        "seeds", [pytest.param(own, marks=mark) for own, mark in zip(seeds, marks, strict=True)], ids=str
    )


def assert_holds(found, least, most=None, seed=None):
    """The optimum lies between `least` and `most`, but for the oracle's own rounding."""
    most = least if most is None else most
    slack = 1e-11 * max(abs(least), abs(most), 1)
    assert found.lower is None or found.lower <= most + slack, seed
    assert found.upper is None or found.upper >= least - slack, seed


def plain_optimum(reward, law, discount):
    """[state], by policy iteration on dense tables of [state, action] and [state, action, next state]."""
    rows, choice = np.arange(len(reward)), reward.argmax(axis=1)
    while True:
        values = np.linalg.solve(np.eye(len(rows)) - discount * law[rows, choice], reward[rows, choice])
        worth = reward + discount * law @ values
        if not (better := worth.max(axis=1) > worth[rows, choice] + 1e-14 * abs(values).max()).any():
            return values
        choice = np.where(better, worth.argmax(axis=1), choice)


@batches(24)
@pytest.mark.parametrize("name", FINITE)
def test_with_a_horizon_every_bracket_holds_brute_force(name, seeds):
    make, brute_force = FINITE[name]
    for seed in seeds:
        model = make(seed, horizon=1 + seed % (2 if name == "substitution" else 3), discount=[*DISCOUNTS, 1][seed % 5])
        truth, closed = brute_force(model), solve(model, gap=0)
        assert closed.upper - closed.lower < 1e-7, seed
        methods = ["observed", *["gamma"] * (model.horizon < 3)]  # later, its vectors may multiply
        for found in (closed, solve(model, seconds=0), *(solve(model, method) for method in methods)):
            assert_holds(found, truth, seed=seed)


@batches(16)
def test_without_a_horizon_it_lies_between_a_fixed_level_and_complete_observation(seeds):
    for seed in seeds:
        model = oracles.random_model(seed, discount=(discount := DISCOUNTS[seed % 4]))
        size = model.max_demand + 1
        reward, law = np.zeros((size, size, size)), np.zeros((size,) * 5)
        for stock, last, action, demand in np.ndindex(*[size] * 4):
            level, chance = max(stock, action), model.chain[last, demand]
            profit = model.price * min(demand, level) - model.cost * (level - stock) - model.holding * stock
            reward[stock, last, action] += chance * profit
            law[stock, last, action, max(level - demand, 0), demand] += chance
        reward, law, start = reward.reshape(-1, size), law.reshape(size**2, size, -1), model.max_demand // 2
        fixed = max(plain_optimum(reward[:, [own]], law[:, [own]], discount)[start] for own in range(size))
        observed = plain_optimum(reward, law, discount)[start]
        is_seen = (model.persistence == 1 and model.transition is None) or model.signal_error == 0 or not discount
        for found in (solve(model, gap=1e-6, beliefs=60), solve(model, seconds=0)):
            assert_holds(found, observed if is_seen else fixed, observed, seed)


@batches(20)
def test_direct_deliveries_brackets_hold_the_plain_optimum(seeds):
    for seed in seeds:
        model = oracles.random_direct(seed, discount=DISCOUNTS[seed % 4])
        states, reward, law = oracles.direct_mdp(model)
        truth = plain_optimum(reward, np.broadcast_to(law, (len(law), *law.shape)), model.discount)[
            states.index(model.start)
        ]
        for found in (solve(model, seconds=1), solve(model, seconds=0), solve(model, "lagrangian")):
            assert_holds(found, truth, seed=seed)


@batches(8)
def test_lost_sales_brackets_hold_the_best_of_all_policies(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        demand = (oracles.random_rows(rng, 4) + np.eye(4)[1] / 10) / 1.1
        keys = {"penalty": rng.choice([0, 1, 9]), "holding": rng.choice([0.1, 1, 5])}
        model, costs = stockgym.scenario("lost-sales", probabilities=demand, lead_time=1, max_position=3, **keys), []
        balance = np.arange(4)[:, None] - np.arange(4)
        cost = (model.holding * balance.clip(min=0) - model.penalty * balance.clip(max=0)) @ demand
        for orders in itertools.product(*(range(4 - stock) for stock in range(4))):
            chain = np.array(
                [np.bincount(row.clip(min=0) + order, demand, 4) for row, order in zip(balance, orders, strict=True)]
            )
            costs.append(np.linalg.matrix_power((chain + np.eye(4)) / 2, 2**13)[0] @ cost)
        model = model.replace(max_order=3)
        for found in (solve(model, gap=1e-9), solve(model, seconds=0)):
            assert found.lower - 1e-9 <= min(costs) <= found.upper + 1e-9, seed


@pytest.mark.parametrize("seed", [1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(101, 131))])
def test_customers_at_one_spot_are_bracketed(seed):
    drawn = random_transship(seed)
    instance = drawn.data.model_dump()
    spot = instance["depot"] if seed % 3 == 0 else instance["customers"][0]
    instance["customers"] = [site | {"x": spot["x"], "y": spot["y"]} for site in instance["customers"]]
    keys = {key: getattr(drawn, key) for key in ("rate", "variation", "transshipment")}
    model = stockgym.scenario("transship", instance=instance, **keys)
    if (truth := brute_force_transship(model)) == np.inf:
        with pytest.raises(stockgym.InputError, match="infeasible"):
            solve(model)
        return
    for method in ("extensive", "l-shaped"):
        assert_holds(solve(model, method, gap=0), truth - 1e-6, truth + 1e-6)
    plan = evaluate(model, stockgym.agents.named_policy(model, "two-stage"))
    assert plan.lower <= plan.value + 1e-6
