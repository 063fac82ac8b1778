"""Small lost-sales problems, and their optima by brute force, which shares nothing with the solvers."""

import itertools

import numpy as np
from scipy import optimize, sparse

import stockgym


def random_model(rng, lead_times=(2, 3, 4)):
    """Any law on a few values, with gaps and rare ones; and limits that often bind."""
    law = rng.dirichlet(np.full(rng.integers(2, 5), rng.choice([0.3, 1, 5]))) + 1e-3
    law[:-1] *= rng.random(len(law) - 1) > 0.15
    lead_time = int(rng.choice(lead_times))
    roomy = min((lead_time + 1) * (len(law) - 1) + 1, 11)
    return stockgym.scenario(
        "zipkin",
        probabilities=(law / law.sum()).tolist(),
        holding=float(10 ** rng.uniform(-1, 1)),
        penalty=float(10 ** rng.uniform(-1, 2.5)),
        lead_time=lead_time,
        max_order=int(rng.integers(1, len(law) + 1)),
        max_position=int(roomy if rng.random() < 0.7 else rng.integers(1, roomy + 1)),
    )


def optimum(model):
    """The least long-run average cost, by the linear program over how often each state and order occur."""
    lead_time, top = model.lead_time, model.max_position
    states = [held for held in itertools.product(range(top + 1), repeat=max(lead_time, 1)) if sum(held) <= top]
    number = {held: row for row, held in enumerate(states)}
    costs, entries = [], []
    for held in states:
        for order in range(min(model.max_order, top - sum(held)) + 1):
            stock, arriving, *rest = (*held, order) if lead_time else (held[0] + order, 0)
            column, cost = len(costs), 0
            entries += [(number[held], column, 1), (len(states), column, 1)]
            for demand, chance in enumerate(model.probabilities):
                cost += chance * max(model.holding * (stock - demand), model.penalty * (demand - stock))
                entries.append((number[max(stock - demand, 0) + arriving, *rest], column, -chance))
            costs.append(cost)
    rows, columns, values = zip(*entries, strict=True)
    balance = sparse.coo_array((values, (rows, columns)))
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    periods = 1000  # so that the solver's tolerance is a smaller share of a rare state's frequency
    totals = periods * (np.arange(len(states) + 1) == len(states))
    found = optimize.linprog(costs, A_eq=balance, b_eq=totals, options=tight)
    assert found.success
    return found.fun / periods
