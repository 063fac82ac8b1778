"""Which periods a file of sales is about: coded and swapped dates, and zeros for what is still to come."""

import numpy as np
import pandas as pd
import pytest
from shop_exports import histories, read, said, sales_of

import stockgym

MEANS = {"Bread": 20, "Milk": 8, "Jam": 3}
DAYS = pd.date_range("2025-04-01", "2025-06-29")
NEXT_WEEK = pd.date_range("2025-06-30", periods=7)


def shop_sales(dates=DAYS, means=MEANS):
    rng = np.random.default_rng(0)
    rows = [[date, item, rng.poisson(mean)] for date in dates for item, mean in means.items()]
    return pd.DataFrame(rows, columns=["date", "item", "sales"])


def with_zeros(table, dates, items=MEANS, **columns):
    rows = pd.DataFrame([[date, item, 0] for date in dates for item in items], columns=["date", "item", "sales"])
    return pd.concat([table, rows.assign(**columns)], ignore_index=True)


def first_planned(shop):
    history, _ = shop.items[0]
    return history.calendar.label(history.start + len(history.sales))


def swapped_by_excel(dates):
    return [f"{day:%d/%m/%Y}" if day.day > 12 else pd.Timestamp(day.year, day.day, day.month) for day in dates]


@pytest.mark.parametrize(
    ("headings", "freq", "count"),
    [
        ({"YearWeek": "%G%V"}, "W-MON", 60),
        ({"YearWeek": "%G%V"}, "W-MON", 10),
        ({"Week": "%G-%V"}, "W-MON", 10),
        ({"Year/Wk": "%G/%V"}, "W-MON", 60),
        ({"Zeit": "%G%V"}, "W-MON", 60),
        ({"Week": "%V", "YearWeek": "%G%V"}, "W-MON", 60),
        ({"Year": "%G", "Wk": "%V"}, "W-MON", 60),
        ({"YearMonth": "%Y%m"}, "MS", 18),
        ({"Yr": "%Y", "Month name": "%B"}, "MS", 18),
    ],
)
def test_coded_weeks_and_months_are_their_dates(headings, freq, count):
    table = shop_sales(pd.date_range("2024-01-01", periods=count, freq=freq))
    coded = {heading: table.date.dt.strftime(form) for heading, form in headings.items()}
    shop = read(coded | {"item": table.item, "sales": table.sales})
    assert sales_of(shop) == sales_of(read(table))
    assert histories(shop)["Jam"].calendar == histories(read(table))["Jam"].calendar


@pytest.mark.parametrize(
    ("heading", "cells", "name"),
    [
        ("Year", [2023] * 4 + [2024] * 4, "period"),
        ("Year and quarter", [f"{year} Q{quarter}" for year in (2023, 2024) for quarter in "1234"], "period"),
        ("Year", range(2017, 2025), "year"),
    ],
)
def test_a_row_is_a_year_only_if_it_has_one_to_itself(heading, cells, name):
    assert histories(read({heading: cells, "item": "a", "sales": 5}))["a"].calendar.name == name


@pytest.mark.parametrize("form", ["%b", "%m"])
def test_months_of_a_fiscal_year_are_refused(form):
    months = pd.date_range("2024-07-01", periods=12, freq="MS")
    with pytest.raises(stockgym.InputError, match=r"of Fiscal Year 2025 has no date.*when that year begins"):
        read({"Fiscal Year": 2025, "Month": months.strftime(form), "sales": 5})


def test_periods_that_count_on_need_no_fiscal_year():
    assert sales_of(read({"FY": 2025, "Period": range(1, 9), "sales": 5})) == {"item": [5] * 8}


@pytest.mark.parametrize(
    ("form", "names"),
    [
        ("{} {} 2025", ["avr.", "mai", "juin"]),
        ("{}. {} 2025", ["April", "Mai", "Juni"]),
        ("{} de {} de 2025", ["abril", "mayo", "junio"]),
    ],
)
def test_months_in_other_languages(form, names):
    table = shop_sales()
    shop = read(table.assign(date=[form.format(day.day, names[day.month - 4]) for day in table.date]))
    assert (sales_of(shop), first_planned(shop)) == (sales_of(read(table)), "2025-06-30")


@pytest.mark.parametrize(
    "dates", [DAYS, pd.date_range("2024-01-01", "2024-12-31"), pd.date_range("2024-01-01", periods=70, freq="W")]
)
def test_dates_that_excel_swapped_are_swapped_back(dates, folder):
    table = shop_sales(dates)
    table.assign(date=swapped_by_excel(table.date)).to_excel("sales.xlsx", index=False)
    shop = read("sales.xlsx")
    assert (sales_of(shop), first_planned(shop)) == (sales_of(read(table)), first_planned(read(table)))
    assert "swapped back" in said(shop)


@pytest.mark.parametrize(
    "dates",
    [
        swapped_by_excel(pd.date_range("2025-06-01", "2025-06-14")),
        [*pd.date_range("2024-10-01", "2025-03-31"), *swapped_by_excel(DAYS)],
        swapped_by_excel(pd.date_range("2024-01-01", periods=18, freq="MS")),
    ],
)
def test_dates_that_may_be_swapped_are_refused(dates):
    with pytest.raises(stockgym.InputError, match="swapped"):
        read({"date": dates, "sales": 5})


@pytest.mark.parametrize("first_written", ["2025-06-05", "2025-06-13"])
def test_two_exports_with_their_own_ways_of_writing_dates_are_not_swapped(first_written):
    days = pd.date_range("2025-06-01", "2025-06-29")
    dates = [f"{day:%Y-%m-%d}" if day < pd.Timestamp(first_written) else f"{day:%d/%m/%Y}" for day in days]
    assert sales_of(read({"date": dates, "sales": range(1, 30)})) == {"item": [*range(1, 30)]}


@pytest.mark.parametrize(("items", "means"), [(MEANS, MEANS), (["Bread"], MEANS), (["Bread"], {"Bread": 20})])
def test_planned_rows_with_zeros_are_as_those_with_blanks(items, means):
    past = shop_sales(means=means).assign(promo="N", opening_stock=50)
    table = with_zeros(past, NEXT_WEEK, items, promo="Y", opening_stock=0)
    shop = read(table)
    history, terms = shop.items[0]
    assert (first_planned(shop), sales_of(shop)) == ("2025-06-30", sales_of(read(past)))
    assert (history.promotions[-8:].tolist(), terms.stock) == ([0] + [1] * 7, 50 - history.sales[-1])
    assert "from 2025-06-30 on, so that is taken to be still to come" in said(shop)
    assert first_planned(read(table, missing="zero")) == "2025-07-07"


@pytest.mark.parametrize("count", [1, 6])
def test_months_to_come_in_a_table_of_the_year(count):
    months = pd.date_range("2024-01-01", periods=18 + count, freq="MS").strftime("%Y-%m")
    table = with_zeros(shop_sales(months[:18], {"a": 600, "b": 90}), months[18:], "ab")
    assert first_planned(read(table.pivot_table("sales", "item", "date"))) == "2025-07"


def test_a_usual_shut_sunday_is_past():
    table = shop_sales()
    table.loc[table.date.dt.day_of_week == 6, "sales"] = 0
    assert (first_planned(read(table)), "only zeros" in said(read(table))) == ("2025-06-30", False)
    assert first_planned(read(with_zeros(table, NEXT_WEEK))) == "2025-06-30"


@pytest.mark.parametrize("means", [{"slow": 0.2}, {"discontinued": 20}, {"discontinued": 20, "slow": 0.1}])
def test_the_zeros_of_a_slow_or_discontinued_item_are_past(means):
    assert first_planned(read(with_zeros(shop_sales(means=means), NEXT_WEEK, means))) == "2025-07-07"


def test_zeros_that_a_closure_or_a_stock_out_explains_are_past():
    assert first_planned(read(with_zeros(shop_sales().assign(closed=0), NEXT_WEEK, closed=1))) == "2025-07-07"
    table = shop_sales()
    table["closing_stock"] = np.where(table.date == DAYS[-1], 0, 9)
    assert first_planned(read(with_zeros(table, NEXT_WEEK, closing_stock=0))) == "2025-07-07"


def test_a_winter_without_sales_is_past_if_the_last_one_was_so_too():
    table = shop_sales(pd.date_range("2023-03-01", "2024-12-01", freq="MS"), dict.fromkeys("abc", 300))
    table.loc[table.date.dt.month.isin([11, 12]), "sales"] = 0
    assert first_planned(read(table)) == "2025-01"


def test_a_file_of_stock_flags_keeps_the_last_zeros_in_the_past():
    sales = with_zeros(shop_sales(), NEXT_WEEK)
    flags = sales.assign(in_stock=sales.date < NEXT_WEEK[0]).drop(columns="sales")
    found = stockgym.lab.plan(sales, in_stock=flags, service=0.95)["Bread"]
    assert found.arrives == "2025-07-07"
    assert found.expected_demand == pytest.approx(20, rel=0.1)


def test_a_coded_week_may_have_full_width_digits():
    weeks = ["\uff12\uff10\uff12\uff15\uff10\uff11", *(f"2025{week:02}" for week in range(2, 21))]
    found = stockgym.lab.plan(pd.DataFrame({"YearWeek": weeks, "item": "a", "sales": 5}), service=0.9)
    assert found["a"].periods == 20
