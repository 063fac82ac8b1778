"""A stock that is counted part of the way through a period must first meet the rest of it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from stockgym.lab import plan

DAILY = 2
MONEY = {"price": 5, "cost": 3, "holding": 0.5}
JULY = stats.poisson(30.4 * DAILY)
REST_OF_JUNE = stats.poisson(18 * DAILY)


def up_to_june_12(items="a"):
    dates = [*pd.date_range("2005-01-31", "2025-05-31", freq="ME"), pd.Timestamp("2025-06-12")]
    means = [JULY.mean()] * (len(dates) - 1) + [12 * DAILY]
    rng = np.random.default_rng(0)
    return pd.concat(pd.DataFrame({"date": dates, "item": item, "sales": rng.poisson(means)}) for item in items)


def mean_sales_in_july(supply, order):
    left = np.maximum(supply - REST_OF_JUNE.rvs(100_000, random_state=1), 0)
    return np.minimum(left + order, JULY.rvs(100_000, random_state=2)).mean()


@pytest.mark.parametrize("stock", [20, 40, 70])
def test_the_order_reaches_its_fill_rate_after_the_rest_of_the_month(stock):
    found = plan(up_to_june_12(), stock=stock, service=0.95)["a"]
    assert found.arrives == "2025-07"
    assert mean_sales_in_july(stock, found.order) / JULY.mean() == pytest.approx(0.95, abs=0.02)
    assert not found.flags


def test_only_what_is_missed_from_today_on_is_reported():
    assert "miss a demand" not in " ".join(plan(up_to_june_12(), stock=60, **MONEY)["a"].notes)
    assert "miss a demand of about 3" in " ".join(plan(up_to_june_12(), stock=1, **MONEY)["a"].notes)


def test_an_order_that_is_due_in_the_rest_of_the_month_is_not_overdue():
    open_orders = pd.DataFrame({"item": ["a"], "quantity": [30], "due date": ["2025-06-20"]})
    found = plan(up_to_june_12(), stock=40, open_orders=open_orders, **MONEY)
    assert "overdue" not in " ".join(found.notes)
    assert found["a"].order == pytest.approx(plan(up_to_june_12(), stock=70, **MONEY)["a"].order, abs=1)


def test_without_a_date_the_share_goes_by_the_sales():
    table = up_to_june_12("abcdefgh").replace({pd.Timestamp("2025-06-12"): pd.Timestamp("2025-06-30")})
    recent = table[table.date > "2023"]
    assert plan(recent, stock=40, **MONEY)["a"].history.to_come == pytest.approx(0.6, abs=0.06)
