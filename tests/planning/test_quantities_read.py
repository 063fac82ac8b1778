"""How much was sold, and is in stock: units of measure, refunds, exports that overlap, and today's stock."""

import numpy as np
import pandas as pd
import pytest
from shop_exports import DAYS, PRICES, by_day, histories, order_lines, read, said, sales_of

import stockgym
from stockgym.formats import grid
from stockgym.planning.reading import ledger

L = order_lines()
TILL = pd.DataFrame({"Date": L["at"], "Receipt": L.order, "SKU": L.sku, "Qty": L.units})
IS_PACK = L.index % 9 == 0
RNG = np.random.default_rng(0)
DAILY = pd.DataFrame({"date": DAYS.repeat(2), "item": ["Bread", "Milk"] * 60, "sales": RNG.poisson([20, 8] * 60)})


def between(first, last):
    return L.day.between(DAYS[first], DAYS[last])


@pytest.mark.parametrize(
    ("plain", "other", "size"),
    [("EA", "CASE12", 12), ("each", "Box of 6", 6), ("pcs", "24-pack", 24), ("EA", "DOZ", 12), ("kg", "g", 0.001)],
)
def test_an_items_units_of_measure_are_brought_to_one(plain, other, size):
    sizes = np.where(IS_PACK, size, 1)
    shop = read(TILL.assign(UOM=np.where(IS_PACK, other, plain), Price=L.price * sizes), {"cost": 1.0})
    for item, sales in by_day(L.assign(units=L.units * sizes)).items():
        assert sales_of(shop)[item] == pytest.approx(sales)
    assert sorted(terms.price for _, terms in shop.items) == sorted(PRICES)


def test_an_item_in_one_unit_stays_in_it():
    assert sales_of(read(TILL.assign(UOM=np.where(L.sku == "71053", "CASE12", "EA")))) == by_day(L)


def test_units_in_a_table_with_a_row_for_each_item():
    table = {"item": "a", "unit": ["EA", "CS6"], "2024-01": [1, 2], "2024-02": [3, 4]}
    assert sales_of(read(table)) == {"a": [13, 27]}


def test_a_pack_of_no_size_is_refused():
    table = TILL.assign(Unit=np.where(IS_PACK, "Case", "EA"))
    with pytest.raises(stockgym.InputError, match=r"does not say how many.*--column unit=none"):
        read(table)
    assert sales_of(read(table, columns={"unit": "none"})) == by_day(L)


def test_a_figure_with_its_unit_is_named():
    with pytest.raises(stockgym.InputError, match=r"row 2, '5\.000 kg', under sales, is not a number"):
        read(DAILY.assign(sales="5.000 kg"))


@pytest.mark.parametrize("sign", [1, -1])
def test_refunded_units_come_off_their_lines(sign):
    table = TILL.assign(**{"Refunded qty": sign * IS_PACK})
    assert sales_of(read(table)) == by_day(L.assign(units=L.units - IS_PACK))
    assert sales_of(read(table, columns={"refunded": "none"})) == by_day(L)
    assert sales_of(read(table.rename(columns={"Qty": "Net qty"}))) == by_day(L)


def test_returns_in_a_table_of_periods_get_a_warning():
    table = DAILY.assign(Returns=1)
    assert (sales_of(read(table)), "are not taken off" in said(read(table))) == (sales_of(read(DAILY)), True)
    assert sales_of(read(table, columns={"refunded": "Returns"})) == sales_of(read(DAILY.assign(sales=DAILY.sales - 1)))


def test_items_as_headings_above_their_lines():
    rows = []
    for name, lines in L.groupby("name"):
        rows.append([name, "", "", ""])
        rows += [["", f"{line.day:%m/%d/%Y}", line.order, line.units] for line in lines.itertuples()]
        rows.append([f"Total for {name}", "", "", lines.units.sum()])
    assert sales_of(read(pd.DataFrame(rows, columns=["", "Date", "Num", "Qty"]))) == by_day(L, "name")


@pytest.mark.parametrize("in_parts", [False, True])
@pytest.mark.parametrize("spans", [[(0, 40), (15, 59)], [(0, 30), (30, 59)], [(0, 30), (10, 40), (20, 59)]])
def test_days_that_exports_share_count_once(spans, in_parts, folder, monkeypatch):
    pd.concat([TILL[between(*span)] for span in spans]).to_csv("sales.csv", index=False)
    if in_parts:
        monkeypatch.setattr(grid, "HEAD_CELLS", 900)
        monkeypatch.setattr(grid, "PART_CELLS", 450)
        monkeypatch.setattr(ledger, "MERGE_FROM", 100)
    shop = read("sales.csv")
    assert (sales_of(shop), "Each counts once" in said(shop)) == (by_day(L), True)


def test_one_stores_exports_may_overlap():
    table = pd.concat([TILL.assign(Store="N"), TILL.assign(Store="S"), TILL[between(5, 9)].assign(Store="S")])
    found = sales_of(read(table))
    assert found["N/71053"] == found["S/71053"] == by_day(L)["71053"]


@pytest.mark.parametrize(
    "table",
    [
        pd.concat([TILL, TILL[between(15, 40) & L.day.duplicated()]]),
        pd.concat([TILL, TILL[between(15, 40)]]).drop(columns="Receipt").assign(Date=lambda own: own.Date.dt.date),
    ],
)
def test_copies_that_are_not_certain_get_a_warning(table):
    shop = read(table)
    assert np.sum(list(sales_of(shop).values())) == table.Qty.sum()
    assert "more than once, and all are counted" in said(shop)


def test_units_that_are_rung_up_one_by_one_are_no_copies():
    shop = read(TILL.loc[L.index.repeat(L.units)].assign(Qty=1))
    assert (sales_of(shop), "more than once" in said(shop)) == (by_day(L), False)


@pytest.mark.parametrize(
    ("heading", "stocks"),
    [("Current stock", [0, 30]), ("Current stock", [0, 0]), ("Stock", [0, 30]), ("Available", [0, 30])],
)
def test_todays_stock_on_every_row_is_no_history(heading, stocks):
    shop = read(DAILY.assign(**{heading: stocks * 60}))
    assert [(history.sold_out.sum(), terms.stock) for history, terms in shop.items] == [(0, own) for own in stocks]
    assert "taken for today's stock" in said(shop)


@pytest.mark.parametrize(
    ("heading", "stocks"),
    [("Closing stock", [0, 0] * 60), ("Stock", [0, 0] * 60), ("Stock", [0, 3, 0, 5] * 30), ("Leftover", [0, 3] * 60)],
)
def test_a_shop_may_sell_out_every_day(heading, stocks):
    assert histories(read(DAILY.assign(**{heading: stocks})))["Bread"].sold_out.all()


def test_a_shop_may_put_out_the_same_amount_every_day():
    bread = histories(read(DAILY.assign(sales=DAILY.sales.clip(upper=22), stock=22)))["Bread"]
    assert bread.sold_out.tolist() == (bread.sales == 22).tolist()
