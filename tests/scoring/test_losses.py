import numpy as np
import pytest

import stockgym
from stockgym.agents import named_policy
from stockgym.lab import evaluate, loss_map


def total(losses):
    return np.nansum(np.array(losses.cells, float))


@pytest.mark.parametrize(
    ("name", "keys", "rule"),
    [
        ("censored", {}, "sales-as-demand"),
        ("censored", {"horizon": 6, "salvage": 4, "persistence": 0.4}, "sales-as-demand"),
        ("counts", {"capacity": 6, "trials": 6, "discount": 0.9}, "coc"),
        ("substitution", {"max_demand": [2, 1]}, "sales-as-demand"),
        ("lost-sales", {}, "base-stock"),
        ("direct-4", {}, "cbw"),
    ],
    ids=str,
)
def test_a_map_adds_up_to_the_loss_against_the_optimum(name, keys, rule):
    model = stockgym.scenario(name, **keys)
    score = evaluate(model, policy := named_policy(model, rule))
    loss = abs(score.value - score.upper)
    assert total(loss_map(model, policy)) == pytest.approx(loss, rel=0.15)
    assert abs(total(loss_map(model, named_policy(model, "optimal")))) < 0.01 * loss


def test_a_map_points_at_the_one_bad_decision():
    model = stockgym.scenario("lost-sales", lead_time=1)
    best = named_policy(model, "optimal")
    losses = loss_map(model, lambda seen: np.where(seen[:, 0] == 7, 0, best(seen)))
    row, column = np.unravel_index(np.nanargmax(cells := np.array(losses.cells, float)), cells.shape)
    assert (losses.rows, losses.columns, losses.column_names[column][0]) == ("position", "order", "0")
    assert "7" in losses.row_names[row]
    assert cells[row, column] == pytest.approx(total(losses), rel=1e-3)


def test_with_tours_it_maps_the_costs():
    model = stockgym.scenario("tours", customers=4, periods=30, demand="recorded")
    losses, costs = loss_map(model, policy := named_policy(model, "reorder")), evaluate(model, policy).costs
    assert dict(zip(losses.row_names, np.sum(losses.cells, axis=1), strict=True)) == pytest.approx(costs)
