"""The command `stockgym plan`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from stockgym.cli.flags import AsJson
from stockgym.cli.output import announcing_compilation, note, print_json
from stockgym.errors import InputError

MOST_SKIPPED = 10
"""The items that are named as not planned."""


def _flag(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text)


def command(
    sales: Annotated[Path, Argument(metavar="SALES_FILE", help="CSV or Excel: date, item, sales and closing_stock.")],
    price: Annotated[float | None, _flag("X", "What a unit sells for.")] = None,
    cost: Annotated[float | None, _flag("X", "What a unit costs you.")] = None,
    holding: Annotated[float | None, _flag("X", "The cost of keeping a unit for one period of the file.")] = None,
    lead_time: Annotated[
        float | None, _flag("N", "Periods that pass before an order arrives. 0: it comes overnight.")
    ] = None,
    stock: Annotated[float | None, _flag("X", "On hand now. Default: the last closing stock.")] = None,
    on_order: Annotated[float | None, _flag("X", "Ordered, and still to arrive.")] = None,
    discount: Annotated[float | None, _flag("X", "What money a period later is worth. Default: the same.")] = None,
    perishable: Annotated[bool, Option("--perishable", help="What is left is thrown away each period.")] = False,
    order_every: Annotated[int | None, _flag("N", "Periods from one order to the next. Default: 1.")] = None,
    case_pack: Annotated[float | None, _flag("N", "An order is a whole number of these.")] = None,
    min_order: Annotated[float | None, _flag("N", "An order is 0, or at least this.")] = None,
    service: Annotated[float | None, _flag("X", "The fill rate to reach, such as 0.95. Needs no prices.")] = None,
    shelf_life: Annotated[float | None, _flag("N", "Periods in which a unit can be sold, from its arrival.")] = None,
    waste_cost: Annotated[
        float | None, _flag("X", "To throw away an expired unit, beyond its cost. Below 0: what it fetches.")
    ] = None,
    items: Annotated[Path | None, _flag("FILE", "A row for each item, with any of the figures above.")] = None,
    stock_by_age: Annotated[
        str | None, _flag("X,X,...", "On hand now: just arrived, a period old, and so on. Default: worked out.")
    ] = None,
    open_orders: Annotated[Path | None, _flag("FILE", "Each open order's item, quantity and due date.")] = None,
    in_stock: Annotated[
        Path | None, _flag("FILE", "Laid out like the sales: in-stock flags, or closing stock.")
    ] = None,
    sold_out: Annotated[Path | None, _flag("FILE", "The same, with flags that mark the stock-outs.")] = None,
    dates: Annotated[Path | None, _flag("FILE", "Dates and closed days, row by row, for a file without.")] = None,
    column: Annotated[list[str] | None, _flag("ROLE=HEADING", "Name a column, as in sales=Sold. Repeatable.")] = None,
    sheet: Annotated[str | None, _flag("NAME", "The workbook's sheet of sales.")] = None,
    date_order: Annotated[str | None, _flag("dmy|mdy|ymd", "How to read a date such as 01/02/2024.")] = None,
    decimal: Annotated[str | None, _flag("MARK", "The decimal mark: a point or a comma.")] = None,
    encoding: Annotated[str | None, _flag("NAME", "Such as windows-1250, if names come out wrong.")] = None,
    missing: Annotated[str | None, _flag("zero|skip", "What a period without a row stands for.")] = None,
    backtest: Annotated[bool, Option("--backtest", help="Replay the history, beside two usual rules.")] = False,
    warm_up: Annotated[int | None, _flag("N", "Periods before that replay begins. Default: half.")] = None,
    export: Annotated[list[str] | None, _flag("ITEM", "Also write this item as a scenario file. Repeatable.")] = None,
    out: Annotated[Path | None, _flag("DIR", "For the orders and the report. Default: a new one under plans/.")] = None,
    workers: Annotated[int | None, _flag("N", "Items at a time. Default: one for each core.")] = None,
    as_json: AsJson = False,
) -> None:
    """Turn a sales file into the next orders, allowing for the demand that stock-outs hid."""
    from stockgym.cli.plan_output import exception_lines, print_backtest, print_orders
    from stockgym.cli.progress import planning_bars
    from stockgym.planning import plan
    from stockgym.planning.results import ORDERS, WORKBOOK, check_folder

    check_folder(out, [file for file in (sales, items, open_orders, in_stock, sold_out, dates) if file])
    columns = _columns(column or [])
    with announcing_compilation(), planning_bars() as (advance_reading, advance_items):
        found = plan(
            sales,
            price=price,
            cost=cost,
            holding=holding,
            lead_time=lead_time,
            stock=stock,
            on_order=on_order,
            discount=discount,
            perishable=perishable,
            order_every=order_every,
            case_pack=case_pack,
            min_order=min_order,
            service=service,
            shelf_life=shelf_life,
            waste_cost=waste_cost,
            stock_by_age=None if stock_by_age is None else _quantities(stock_by_age),
            items=items,
            open_orders=open_orders,
            in_stock=in_stock,
            sold_out=sold_out,
            dates=dates,
            progress=advance_items,
            reading_progress=advance_reading,
            columns=columns,
            sheet=sheet,
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            missing=missing,
            backtest=backtest,
            warm_up=warm_up,
            workers=workers,
        )
    written = found.save(out, export or [])

    for line in found.notes:
        note(line)
    for item, reason in found.skipped[:MOST_SKIPPED]:
        note(f"{item} is not planned: {reason}.")
    if len(found.skipped) > MOST_SKIPPED:
        note(f"... and {len(found.skipped) - MOST_SKIPPED:,} more are not planned.")
    if as_json:
        print_json(found.as_json() | {"folder": str(written[ORDERS].parent), "files": [*map(str, written.values())]})
        for line in exception_lines(found):
            note(line)
    else:
        print_orders(found)
        if found.backtested:
            print_backtest(found)
        print("", *exception_lines(found), sep="\n", flush=True)
    orders, _, report, *scenarios = (shlex.quote(str(file)) for file in written.values())
    note(f"The orders are in {orders} and {WORKBOOK}. For charts, open {report} in a browser.")
    for file in scenarios:
        note(f"To try reinforcement learning on that item, which the orders do not need: stockgym train {file}")


def _quantities(text: str) -> list[float]:
    """The figures that `--stock-by-age` gives."""
    try:
        return [float(figure) for figure in text.split(",")]
    except ValueError:
        raise InputError(f"expected --stock-by-age as figures, newest first, such as 0,8,3, not {text!r}") from None


def _columns(pairs: list[str]) -> dict[str, str]:
    """The headings that `--column` gives, by role."""
    columns = {}
    for pair in pairs:
        role, _, heading = (part.strip() for part in pair.partition("="))
        if not (role and heading):
            raise InputError(f"expected --column ROLE=HEADING, such as sales=Sold, not {pair!r}")
        role = role.lower().replace("-", "_").replace(" ", "_")
        columns[role] = heading
    return columns
