import numpy as np
import pytest

import stockgym
from stockgym.agents import named_policy
from stockgym.exact.routing.replay import replay
from stockgym.lab import evaluate


def first_loads(name, vehicle=1000, **options):
    sites = [
        {"x": n, "y": 0, "holding": 1, "stock": stock, "capacity": capacity, "past": past, "demand": [demand]}
        for n, (stock, capacity, past, demand) in enumerate(
            [(5, 45, [2, 6], 9), (22, 45, [20, 26], 3), (15, 30, [10, 18], 16), (8, 10, [8, 8], 5)], 1
        )
    ]
    depot = {"x": 0, "y": 0, "stock": 1000, "production": [0], "holding": 0}
    model = stockgym.scenario("tours", instance={"vehicle_capacity": vehicle, "depot": depot, "customers": sites})
    policy = named_policy(model, name, **options)
    (step,) = replay(model.showing(policy.observation), policy, model.paths()[0]).plan
    return [dict(zip(*step.values(), strict=True)).get(customer, 0) for customer in range(1, 5)]


@pytest.mark.parametrize(
    ("name", "options", "loads"),
    [
        ("fixed", {"fraction": 0.3}, [14, 14, 9, 2]),
        ("order-up-to", {}, [40, 23, 15, 2]),
        ("reorder", {"fraction": 0.5}, [40, 23, 0, 0]),
        ("reorder", {"point": "mean"}, [0, 23, 0, 0]),
        ("reorder", {"point": "safety"}, [40, 23, 15, 0]),
        ("foresight-demand", {}, [9, 3, 15, 2]),
        ("foresight-reorder", {}, [40, 0, 15, 0]),
        ("order-up-to", {"vehicle": 50, "priority": "bof"}, [40, 10, 0, 0]),
        ("order-up-to", {"vehicle": 50, "priority": "lsf"}, [33, 0, 15, 2]),
        ("order-up-to", {"vehicle": 50, "priority": "eqd"}, [30, 13, 5, 0]),
    ],
)
def test_each_rule_by_hand(name, options, loads):
    assert first_loads(name, **options) == loads


@pytest.mark.parametrize(
    ("name", "options", "printed"),
    [
        ("fixed", {"fraction": 0}, (3869.36, 0, 817464.60)),
        ("fixed", {"fraction": 0.3}, (8268.17, 63028.93, 115060.60)),
        ("reorder", {"fraction": 0.25, "priority": "bof"}, (6844.48, 36718.53, 22631.00)),
        ("reorder", {"fraction": 0.5, "priority": "lsf"}, (8388.97, 43249.28, 2697.60)),
    ],
)
def test_roldans_tables(public_data, name, options, printed):
    models = [
        stockgym.scenario(file, accounting="roldan") for file in public_data.glob("dsirp/standard/dirp-*-20-1.dat")
    ]
    costs = np.mean(
        [replay(model, named_policy(model, name, **options), model.paths()[0]).costs[0] for model in models], 0
    )
    assert costs[[0, 2]] == pytest.approx(printed[::2], abs=0.0051)
    assert costs[1] == pytest.approx(printed[1], rel=0.03)


def test_a_random_policy_on_recorded_demand_is_simulated():
    model, rng = stockgym.scenario("tours", demand="recorded", customers=3, periods=3), np.random.default_rng(0)
    score = evaluate(model, lambda seen: rng.uniform(-1, 1, (len(seen), 3)))
    assert (score.stderr > 0, score.plan) == (True, None)
