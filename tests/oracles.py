"""Slow, plain restatements of the models from their equations. They share no code with the solvers."""

import functools
import itertools

import numpy as np

import stockgym

# persistence, spread, holding: observed; K = 0, 1, 2; SARSOP's bracket on the optimum. From separate implementations.
CHECKED = {
    (0.9, 3, 1): (193.035192, (162.607024, 176.220810, 180.572871), (184.3218, 184.3229)),
    (0.6, 5, 0.2): (176.477693, (166.145455, 170.445514, 170.883106), (170.9349, 170.9359)),
    (0.95, 1, 2): (197.718215, (146.468395, 171.351241, 179.467575), (191.4494, 191.4510)),
    (0.7, 3, 0.5): (184.439132, (164.754517, 173.168567, 176.573078), (177.3571, 177.3588)),
    (0.99, 2, 1): (199.519110, (168.497145, 184.217811, 189.374599), (196.7526, 196.7545)),
}


def checked_model(setting):
    persistence, spread, holding = setting
    return stockgym.scenario("censored", persistence=persistence, spread=spread, holding=holding)


def brute_force(model, periods=None, k=None, observed=False):
    """The best value over all histories, by recursion on unnormalised beliefs. With `k`, within the K design."""
    size = model.max_demand + 1
    joint = model.chain[:, :, None] * model.signal_law

    def value(left, stock, weights, sell_outs):
        if left == 0:
            return model.salvage * stock * weights.sum() if model.horizon else 0.0
        ahead = np.einsum("i,ijz->jz", weights, joint)
        forced = k is not None and sell_outs > k
        return max(worth(left, stock, ahead, sell_outs, y) for y in ([size - 1] if forced else range(stock, size)))

    def worth(left, stock, ahead, sell_outs, level):
        total, histories = 0.0, {}
        for demand, signal in zip(*np.nonzero(ahead), strict=True):
            sales = min(demand, level)
            total += ahead[demand, signal] * (
                model.price * sales - model.cost * (level - stock) - model.holding * stock
            )
            seen = (sales, demand) if observed or sales < level else (sales, None, signal)
            histories.setdefault(seen, np.zeros(size))[demand] += ahead[demand, signal]
        for (sales, *_), weights in histories.items():
            total += model.discount * value(left - 1, level - sales, weights, sell_outs + 1 if sales == level else 0)
        return total

    return value(periods or model.horizon, 0, np.eye(size)[model.max_demand // 2], 0)


def fixed_level_value(model, level):
    """The value of always ordering up to `level`, by iterating on (stock, last demand)."""
    size = model.max_demand + 1
    stock, demand = np.indices((size, size))
    top = np.maximum(stock, level)
    sales = np.minimum(demand, top)
    profit = model.price * sales - model.cost * (top - stock) - model.holding * stock
    values = model.salvage * stock * bool(model.horizon)
    for _ in range(model.horizon or int(40 / (1 - model.discount))):
        values = (profit + model.discount * values[top - sales, demand]) @ model.chain.T
    return values[0, model.max_demand // 2]


def random_rows(rng, shape):
    """Rows of probabilities, with some zeros."""
    rows = rng.random(shape) ** 2 * (rng.random(shape) < 0.75)
    rows[..., 0] += rows.sum(axis=-1) == 0
    return rows / rows.sum(axis=-1, keepdims=True)


def random_model(seed, largest=3, **keys):
    """A small model. Edges are common: no demand, free stock, a price below cost, demand that never or always moves."""
    rng = np.random.default_rng(seed)
    size = rng.choice(np.r_[0, np.arange(1, largest + 1).repeat(5)]) + 1
    drawn = {
        "max_demand": size - 1,
        "holding": rng.choice([0, 0.3, 1, 4]),
        "cost": rng.choice([0, 5, 12, 12]),
        "price": rng.choice([4, 13, 14, 20]),
        "salvage": rng.choice([0, 6, 15, -2]),
        "discount": rng.choice([0, 0.5, 0.9, 0.95, 0.99]),
    }
    if rng.random() < 0.4:
        drawn["transition"] = random_rows(rng, (size, size))
    else:
        drawn |= {"persistence": rng.choice([0, 0.3, 0.7, 0.9, 0.98, 1]), "spread": rng.integers(1, 4)}
    drawn |= [
        {},
        {},
        {"signal_error": rng.choice([0, 0.2, 0.6, 1])},
        {"signal": random_rows(rng, (size, 2))},
        {"signal": random_rows(rng, (size, size, 2))},
    ][rng.integers(5)]
    return stockgym.scenario("censored", **drawn | keys)


def random_pomdp(seed, **keys):
    rng = np.random.default_rng(seed)
    actions, states, signals = rng.integers(1, 4), rng.integers(1, 5), rng.integers(1, 4)
    drawn = {
        "transition": random_rows(rng, (actions, states, states)),
        "emission": random_rows(rng, (actions, states, signals)),
        "reward": rng.normal(size=(actions, states, states, signals)[: rng.integers(2, 5)]),
        "prior": random_rows(rng, states),
        "values": rng.choice(["reward", "cost"]),
        "discount": rng.choice([0, 0.5, 0.9]),
    }
    return stockgym.scenario("pomdp", **drawn | keys)


def brute_force_pomdp(model, periods=None):
    """The best value of a `pomdp` model over all histories, in its own sense."""
    reward = np.array(model.reward)
    reward = reward.reshape(reward.shape + (1,) * (4 - reward.ndim))
    joint = np.array(model.transition)[..., None] * np.array(model.emission)[:, None]

    def value(left, weights):
        totals = []
        for action in range(len(joint) if left else 0):
            law = weights[:, None, None] * joint[action]
            later = sum(value(left - 1, after) for after in law.sum(axis=0).T)
            totals.append((law * reward[action]).sum() + model.discount * later)
        return (min if model.values == "cost" else max)(totals, default=0.0)

    return value(periods or model.horizon, np.array(model.prior))


def random_substitution(seed, **keys):
    rng = np.random.default_rng(seed)
    first, second = rng.choice([0, 1, 2, 2, 2]), rng.integers(2)
    drawn = {
        "max_demand": [first, second],
        "persistence": rng.choice([0, 0.6, 0.9]),
        "second_demand": random_rows(rng, second + 1),
        "switch": rng.choice([0, 0.3, 0.8, 1]),
        "price": rng.choice([110, 130, 170, 220], 2),
        "holding": rng.choice([0, 3, 30], 2),
        "salvage": rng.choice([0, 100], 2),
    }
    drawn |= [{}, {"signal_error": 0.3}, {"signal": random_rows(rng, (first + 1, first + 1, 2))}][rng.integers(3)]
    return stockgym.scenario("substitution", **drawn | keys)


def brute_force_substitution(model, k=None):
    """As `brute_force`, following each customer who misses item 1."""
    size, top = model.max_demand[0] + 1, sum(model.max_demand)
    joint = model.chain[:, :, None] * model.signal_law

    def value(left, stock, weights, sell_outs):
        if left == 0:
            return stock @ model.salvage * weights.sum()
        firsts = [size - 1] if k is not None and sell_outs > k else range(stock[0], size)
        levels = itertools.product(firsts, range(stock[1], top + 1))
        ahead = np.einsum("i,ijz->jz", weights, joint)
        return max(worth(left, stock, ahead, sell_outs, np.array(level)) for level in levels)

    def worth(left, stock, ahead, sell_outs, level):
        total, histories = 0.0, {}
        for (demand, signal), (own, chance) in itertools.product(np.argwhere(ahead), enumerate(model.second_demand)):
            for switches in itertools.product([0, 1], repeat=max(demand - level[0], 0)):
                weight = ahead[demand, signal] * chance * np.prod([abs(1 - s - model.switch) for s in switches])
                sales = np.minimum([demand, own + sum(switches)], level)
                total += weight * (sales @ model.price - (level - stock) @ model.cost - stock @ model.holding)
                if weight:
                    histories.setdefault((*sales, signal), np.zeros(size))[demand] += weight
        for (*sales, _), weights in histories.items():
            total += model.discount * value(left - 1, level - sales, weights, (sell_outs + 1) * (sales[0] == level[0]))
        return total

    return value(model.horizon, np.zeros(2, int), np.eye(size)[model.max_demand[0] // 2], 0)


def random_counts(seed, **keys):
    rng = np.random.default_rng(seed)
    capacity = rng.choice([0, 1, 2, 2, 3, 3])
    drawn = {
        "capacity": capacity,
        "demand": random_rows(rng, rng.integers(2, 6)),
        "holding": rng.choice([0, 8, 60]),
        "price": rng.choice([150, 200, 300, 500]),
        "discount": rng.choice([0, 0.5, 0.9, 0.9]),
    }
    if rng.random() < 0.4:
        drawn["miscount"] = random_rows(rng, (capacity + 1, capacity + 1))
    else:
        drawn |= {"error": rng.choice([0, 0.1, 0.5, 1]), "reach": rng.integers(3)}
    return stockgym.scenario("counts", **drawn | keys)


def count_outcomes(model, stock, order):
    """Each (chance, profit, closing stock, count), with the count from the thesis's equation 1."""
    level = min(stock + order, model.capacity)
    for demand, chance in enumerate(model.demand):
        left = max(level - demand, 0)
        profit = model.price * (level - left) - model.cost * order - model.holding * stock
        wrong = [z for z in range(model.capacity + 1) if 0 < abs(z - left) <= model.reach]
        law = {left: 1 - model.error, **dict.fromkeys(wrong, model.error / len(wrong))} if wrong else {left: 1}
        for count, share in enumerate(model.miscount[left]) if model.miscount else law.items():
            yield chance * share, profit, left, count


def brute_force_counts(model):
    size = model.capacity + 1

    def worth(left, weights, order):
        total, after = 0.0, np.zeros((size, size))
        for stock in np.flatnonzero(weights):
            for chance, profit, closing, count in count_outcomes(model, stock, order):
                total += weights[stock] * chance * profit
                after[count, closing] += weights[stock] * chance
        return total + model.discount * sum(value(left - 1, row) for row in after if row.any())

    def value(left, weights):
        return max(worth(left, weights, order) for order in range(size)) if left else 0.0

    return value(model.horizon, np.eye(size)[0])


def rule_values(model, rule):
    """[stock, count]: a zero-memory rule's values, from one equation for each pair."""
    size = model.capacity + 1
    reward, chain = np.zeros((size, size)), np.zeros((size,) * 4)
    for stock, count in np.ndindex(size, size):
        for chance, profit, *after in count_outcomes(model, stock, rule[count]):
            reward[stock, count] += chance * profit
            chain[stock, count, *after] += chance
    system = np.eye(size**2) - model.discount * chain.reshape(size**2, -1)
    return np.linalg.solve(system, reward.ravel()).reshape(size, size)


def random_two_item(seed, **keys):
    rng = np.random.default_rng(seed)
    first = rng.integers(5)
    drawn = {
        "demand": [first, rng.integers(3)],
        "switch": [random_rows(rng, missed + 1).tolist() for missed in range(first + 1)],
        "price": [rng.integers(150, 240), rng.integers(190, 500)],
        "holding": rng.integers(25, size=2),
        "discount": rng.choice([0.5, 0.95, 0.95]),
    }
    return stockgym.scenario("two-item", **drawn | keys)


def brute_force_two_item(model):
    """The least cost over a horizon, by recursion on both stocks."""
    (d1, d2), tops = model.demand, model.capacity or (model.demand[0], sum(model.demand))

    def cost(left, stock, level):
        total = np.subtract(level, stock) @ model.cost + np.dot(level, model.holding)
        for switchers, chance in enumerate(model.switch[max(d1 - level[0], 0)]):
            sales = np.minimum([d1, d2 + switchers], level)
            total += chance * (model.discount * value(left - 1, tuple(level - sales)) - sales @ model.price)
        return total

    @functools.cache
    def value(left, stock):
        levels = itertools.product(*(range(held, top + 1) for held, top in zip(stock, tops, strict=True)))
        return min(cost(left, stock, level) for level in levels) if left else 0.0

    return value(model.horizon, (0, 0))


def random_direct(seed, **keys):
    """Edges are common: no vehicles, one customer, no room, no demand, and trips that never pay."""
    rng = np.random.default_rng(seed)
    customers = [
        {
            "capacity": int(rng.choice([0, 1, 2, 3, 3, 4])),
            "demand": random_rows(rng, rng.integers(1, 7)).tolist(),
            "trip_cost": int(rng.choice([0, 30, 100, 400])),
            "revenue": int(rng.choice([0, 40, 80, 80])),
            "penalty": int(rng.choice([0, 50])),
            "holding": int(rng.choice([0, 5, 30])),
        }
        for _ in range(rng.choice([1, 2, 3, 3]))
    ]
    drawn = {
        "customers": customers,
        "vehicles": rng.choice([0, 1, 2, 2, 3, 9]),
        "vehicle_capacity": rng.choice([1, 2, 3, 9]),
        "discount": rng.choice([0, 0.5, 0.9, 0.98]),
        "start": [int(rng.integers(customer["capacity"] + 1)) for customer in customers],
    }
    return stockgym.scenario("direct-1", **drawn | keys)


def direct_mdp(model):
    """The states, then rewards by state and levels (-inf if not allowed), and the law from levels to states."""
    states = list(itertools.product(*(range(customer.capacity + 1) for customer in model.customers)))
    reward, law = np.full((len(states),) * 2, -np.inf), np.zeros((len(states),) * 2)
    for column, levels in enumerate(states):
        costs = 0.0
        for demands in itertools.product(*(range(len(customer.demand)) for customer in model.customers)):
            day = list(zip(model.customers, levels, demands, strict=True))
            chance = np.prod([customer.demand[d] for customer, _, d in day])
            law[column, states.index(tuple(max(y - d, 0) for _, y, d in day))] += chance
            for customer, y, d in day:
                costs += chance * customer.holding * (y + max(y - d, 0)) / 2
                costs += chance * model.discount * customer.penalty * max(d - y, 0)
        for row, stocks in enumerate(states):
            units = np.subtract(levels, stocks)
            trips = np.ceil(units / model.vehicle_capacity)
            if units.min() >= 0 and trips.sum() <= model.vehicles:
                own = zip(model.customers, units, trips, strict=True)
                reward[row, column] = sum(c.revenue * d - c.trip_cost * k for c, d, k in own) - costs
    return states, reward, law


def brute_force_direct(model):
    """The optimum from every state, by plain value iteration."""
    states, reward, law = direct_mdp(model)
    values = np.zeros(len(states))
    for _ in range(int(36 / (1 - model.discount))):
        values = (reward + model.discount * law @ values).max(axis=1)
    return values.reshape([customer.capacity + 1 for customer in model.customers])
