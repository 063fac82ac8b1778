"""Stock that ages by brute force: a list of units, dense tables and a linear program. It shares no code with ours."""

from collections import defaultdict
from itertools import product
from unittest import mock

import numpy as np
from scipy import stats
from scipy.optimize import linprog

import stockgym
from stockgym.exact import solve
from stockgym.family import family_of

DEMANDS = 24
"""Of a pair's item. With a mean of up to 2, more have a chance below 1e-17."""


def random_single(rng):
    life, lead_time = [(1, 1), (1, 3), (2, 1), (2, 2), (3, 1), (3, 2), (4, 1)][rng.integers(7)]
    law = rng.dirichlet(np.ones(rng.integers(1, 8))) ** 2
    law[rng.random(len(law)) < 0.3] = 0
    law[-1] += not law.any()
    money = {key: rng.choice([0, rng.uniform(0, top)], p=[0.2, 0.8]) for key, top in MONEY.items()}
    return stockgym.scenario(
        "perishable",
        life=life,
        lead_time=lead_time,
        issue=str(rng.choice(["fifo", "lifo"])),
        max_order=rng.integers(3 if life + lead_time > 4 else 5),
        discount=rng.choice([0, 0.5, 0.95, 0.99, 1, 1]),
        probabilities=law / law.sum(),
        **money,
    )


MONEY = {"cost": 3, "penalty": 15, "waste": 5, "holding": 2}


def random_pair(rng):
    life = rng.integers(1, 4)
    return stockgym.scenario(
        "perishable-pair",
        life=life,
        mean=rng.uniform(0.05, 2, 2),
        max_order=rng.permutation([rng.integers([6, 4, 3][life - 1]), rng.integers([6, 3, 2][life - 1])]),
        switch=rng.choice([0, 1, rng.random(), rng.random()]),
        price=rng.uniform(0, 3, 2),
        cost=rng.uniform(0, 1, 2) * (rng.random(2) < 0.8),
    )


def sell(stock, demand, issue="fifo"):
    """The units that are left of each age, oldest first, and how many were sold."""
    units = [age for age, count in enumerate(stock) for _ in range(count)]
    left = (units if issue == "fifo" else units[::-1])[demand:]
    return tuple(left.count(age) for age in range(len(stock))), len(units) - len(left)


def single_period(model, state, order, demand):
    """The next observation, and the reward."""
    left, sold = sell(state[: model.life], demand, model.issue)
    cost = model.cost * order + model.penalty * (demand - sold) + model.waste * left[0] + model.holding * sum(left[1:])
    return (*left[1:], *state[model.life :], order), -cost


def pair_period(model, state, orders, demands):
    """The same, where `demands` counts those who switch with the first item's."""
    after = ()
    reward = 0
    for item in range(2):
        left, sold = sell(state[item * model.life : (item + 1) * model.life], demands[item])
        after += (*left[1:], orders[item])
        reward += model.price[item] * sold - model.cost[item] * orders[item]
    return after, reward


def pair_demands(model, state):
    """The chance of each pair of demands, with any above an item's stock counted as that stock."""
    stocks = sum(state[: model.life]), sum(state[model.life :])
    own, second, switchers = np.indices([DEMANDS] * 3)
    units = np.arange(DEMANDS)
    switching = stats.binom.pmf(units, (units[:, None] - stocks[1]).clip(min=0), model.switch)
    chances = stats.poisson.pmf(units, model.mean[0])[own] * stats.poisson.pmf(units, model.mean[1])[second] * switching
    law = np.zeros(np.add(stocks, 1))
    np.add.at(law, (np.minimum(own + switchers, stocks[0]), np.minimum(second, stocks[1])), chances)
    return dict(np.ndenumerate(law))


def dense(model):
    """All observations and actions, `moves[state, action, next state]` and `rewards[state, action]`."""
    is_pair = model.name == "perishable-pair"
    tops = np.repeat(model.max_order, model.life if is_pair else model.life + model.lead_time - 1)
    states = list(product(*(range(top + 1) for top in tops)))
    actions = list(np.ndindex(*np.add(model.max_order, 1))) if is_pair else list(range(model.max_order + 1))
    number = {state: place for place, state in enumerate(states)}
    moves = np.zeros((len(states), len(actions), len(states)))
    rewards = defaultdict(float)
    for place, state in enumerate(states):
        law = pair_demands(model, state) if is_pair else dict(enumerate(model.probabilities))
        for (column, action), (demand, chance) in product(enumerate(actions), law.items()):
            after, reward = (pair_period if is_pair else single_period)(model, state, action, demand)
            moves[place, column, number[after]] += chance
            rewards[place, column] += chance * reward
    return np.array(states), np.array(actions), moves, np.reshape(list(rewards.values()), moves.shape[:2])


def optimum(moves, rewards, discount):
    """The best profit from the first state, by the linear program in the values of the states that it can reach."""
    reached = np.arange(len(moves)) == 0
    for _ in moves:
        reached = reached | (moves[reached].sum(axis=(0, 1)) > 0)
    moves = moves[reached][:, :, reached]
    rows = (discount * moves - np.eye(len(moves))[:, None]).reshape(-1, len(moves))
    aim = np.eye(len(moves))[0]
    if discount == 1:  # The last variable is the average.
        rows = np.column_stack([rows, -np.ones(len(rows))])
        aim = np.append(0 * aim, 1)
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    tight["presolve"] = False  # At these tolerances it can end without an answer.
    return linprog(aim, rows, -rewards[reached].ravel(), bounds=(None, None), options=tight).fun


def policy_value(model, tables, policy):
    """A policy's profit from the first state."""
    states, actions, moves, rewards = tables
    chosen = [actions.tolist().index(action) for action in policy(states.astype(np.float32)).tolist()]
    every = np.arange(len(states))
    chain = moves[every, chosen]
    if model.discount < 1:
        return np.linalg.solve(np.eye(len(chain)) - model.discount * chain, rewards[every, chosen])[0]
    lazy = (chain + np.eye(len(chain))) / 2
    for _ in range(60):
        lazy = lazy @ lazy
        lazy /= lazy.sum(axis=1, keepdims=True)
    return lazy[0] @ rewards[every, chosen]


def false_claims(model):
    """The names of what the solver says of a model, at full length and cut short, that brute force refutes."""
    tables = dense(model)
    truth = optimum(*tables[2:], model.discount)
    slack = 1e-7 * (1 + abs(truth))  # the linear program's own error
    found = {"closed": solve(model, gap=1e-9), "wide": solve(model, gap=0.05), "one sweep": solve(model, seconds=0)}
    with mock.patch("stockgym.exact.perishable.table.WHOLE_SECONDS", 0):
        found["capped"] = solve(model, gap=1e-9)
    claims = {"relaxed": truth <= family_of(model).table.relaxed_optimum() + slack}
    for name, solution in found.items():
        best = solution.in_sense("profit")
        claims[name] = best.lower - slack <= policy_value(model, tables, best.policy) <= truth + slack
        claims[name] &= truth <= best.upper + slack
        if name in ("closed", "capped"):
            claims[name] &= best.stopped is None and best.upper - best.lower <= slack
    return [name for name, holds in claims.items() if not holds]
