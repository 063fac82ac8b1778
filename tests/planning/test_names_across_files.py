"""An item's name may be typed a little differently in each of a planner's files."""

import pandas as pd
import pytest

from stockgym.lab import plan

DAYS = pd.date_range("2024-04-01", periods=30)


def by_day(name, **columns):
    return pd.concat([pd.DataFrame({"date": DAYS, "item": own, **columns}) for own in (name, "salt")])


@pytest.mark.parametrize("typed", ["RYE FLOUR", "rye flour.", "\uff52\uff59\uff45 flour", "rye  flour"])
def test_a_slip_in_a_name_loses_nothing_of_the_other_files(typed):
    found = plan(
        by_day("rye flour", sales=5),
        sold_out=by_day(typed, sold_out=[1, 0, 0] * 10),
        items=pd.DataFrame({"item": [typed, "salt"], "stock": [7, 1], "supplier": ["Mill", "Mine"]}),
        open_orders=pd.DataFrame({"item": [typed], "quantity": [48], "due date": ["2024-05-02"]}),
        price=3,
        cost=1,
        lead_time=3,
    )["rye flour"]
    assert (found.terms.stock, found.terms.on_order) == (7, 48)
    assert found.history.labels.supplier == "Mill"
    assert found.history.sold_out.sum() == 10
