"""An order's margin is that of the periods which it covers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from stockgym.lab import plan


def planned(prices, **terms):
    """An item that sells 100 a day at any price, usually for 5, with these prices in the coming days."""
    sales = np.random.default_rng(0).poisson(100, 200)
    past = np.where(np.arange(200) % 20 == 5, 2.5, 5)
    dates = pd.date_range("2024-01-01", periods=200 + len(prices))
    table = {"date": dates, "item": "a", "sales": [*sales, *[np.nan] * len(prices)], "price": [*past, *prices]}
    return plan(pd.DataFrame(table), cost=2, holding=0, perishable=True, **terms)["a"]


def newsvendor(price, order):
    return price * stats.poisson(100).expect(lambda demand: np.minimum(demand, order)) - 2 * order


@pytest.mark.parametrize(("price", "stocked_for"), [(2.2, 2.2), (12, 12), (1, 5)])
def test_a_planned_price_sets_the_profit_and_unless_it_is_a_loss_the_order(price, stocked_for):
    found = planned([price])
    assert found.order == pytest.approx(stats.poisson(100).ppf(1 - 2 / stocked_for), abs=3)
    assert found.expected_profit == pytest.approx(newsvendor(price, found.order), rel=0.04, abs=1)
    assert any(f"planned price comes to {price:.2f}" in note for note in found.notes)


def test_only_the_covered_periods_count():
    assert "comes to 4.00" in " ".join(planned([2.5, 3, 5], lead_time=1, order_every=2).notes)
    assert "planned price" not in " ".join(planned([2.5, 5], lead_time=1).notes)


def test_a_price_that_is_given_holds():
    found = planned([2.5], price=8)
    assert found.expected_profit == pytest.approx(newsvendor(8, found.order), rel=0.04)
