"""`stockgym plan`"""

import shlex
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from stockgym.cli.flags import AsJson
from stockgym.cli.output import announcing_compilation, note, print_json, print_table
from stockgym.errors import InputError
from stockgym.formats.printing import amount

if TYPE_CHECKING:
    from stockgym.planning import Plan

MOST_ROWS = 50


def _flag(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text)


def command(
    sales: Annotated[Path, Argument(metavar="SALES_FILE", help="CSV or Excel: date, item, sales and closing_stock.")],
    price: Annotated[float | None, _flag("X", "What a unit sells for.")] = None,
    cost: Annotated[float | None, _flag("X", "What a unit costs you.")] = None,
    holding: Annotated[float | None, _flag("X", "The cost of keeping a unit for one period of the file.")] = None,
    lead_time: Annotated[
        int | None, _flag("N", "Periods that pass before an order arrives. 0: it comes overnight.")
    ] = None,
    stock: Annotated[float | None, _flag("X", "On hand now. Default: the last closing stock.")] = None,
    on_order: Annotated[float | None, _flag("X", "Ordered, and still to arrive.")] = None,
    discount: Annotated[float | None, _flag("X", "What money a period later is worth. Default: the same.")] = None,
    perishable: Annotated[bool, Option("--perishable", help="What is left is thrown away each period.")] = False,
    items: Annotated[Path | None, _flag("FILE", "A row for each item, with any of the figures above.")] = None,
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
    from stockgym.cli.progress import counting
    from stockgym.planning import plan
    from stockgym.planning.results import ORDERS, WORKBOOK, check_folder

    files: dict[str, Any] = {"items": items, "in_stock": in_stock, "sold_out": sold_out, "dates": dates}
    keys: dict[str, Any] = {"price": price, "cost": cost, "holding": holding, "lead_time": lead_time, "stock": stock}
    keys |= {"on_order": on_order, "discount": discount, "backtest": backtest, "warm_up": warm_up, "workers": workers}
    keys |= {"columns": _columns(column or []), "sheet": sheet, "date_order": date_order, "decimal": decimal}
    check_folder(out, [sales, *filter(None, files.values())])
    with announcing_compilation(), counting("items") as advance:
        found = plan(
            sales, perishable=perishable, encoding=encoding, missing=missing, progress=advance, **files, **keys
        )
    written = found.save(out, export or [])

    for line in [*found.notes, *(f"{item} is not planned: {reason}." for item, reason in found.skipped)]:
        note(line)
    if as_json:
        print_json(found.as_json() | {"folder": str(written[ORDERS].parent), "files": [*map(str, written.values())]})
    else:
        _print_plan(found)
    orders, _, report, *scenarios = (shlex.quote(str(file)) for file in written.values())
    note(f"The orders are in {orders} and {WORKBOOK}. For charts, open {report} in a browser.")
    for file in scenarios:
        note(f"To try reinforcement learning on that item, which the orders do not need: stockgym train {file}")


def _columns(pairs: list[str]) -> dict[str, str]:
    parts = [[part.strip() for part in pair.split("=", 1)] for pair in pairs]
    if wrong := [pair for pair, own in zip(pairs, parts, strict=True) if len(own) < 2 or not all(own)]:
        raise InputError(f"expected --column ROLE=HEADING, such as sales=Sold, not {wrong[0]!r}")
    return {role.lower().replace("-", "_").replace(" ", "_"): heading for role, heading in parts}


def _print_plan(found: "Plan") -> None:
    shown, period = found.items[:MOST_ROWS], found.items[0].history.calendar.name
    columns: dict[str, Callable[[Any], str]] = {
        "item": lambda own: own.item,
        "order": lambda own: f"{own.order:,}",
        "stock": lambda own: amount(own.terms.stock),
        "past\nsales": lambda own: amount(own.mean_sales),
        "past\ndemand": lambda own: amount(own.mean_demand),
        "sold\nout": lambda own: f"{own.sold_out:.0%}" if found.corrected else "-",
        "next\nfill rate": lambda own: f"{own.fill_rate:.0%}",
        "next\nprofit": lambda own: amount(own.expected_profit),
    }
    if is_worth_seeing := any(own.value_of_seeing for own in shown):
        columns["worth of\nseeing"] = lambda own: amount(own.value_of_seeing)
    print_table(list(columns), [[cell(own) for cell in columns.values()] for own in shown], numeric=True)
    if more := len(found.items) - len(shown):
        print(f"... and {more:,} more, in the orders file")
    arrivals = {own.arrives for own in shown}
    print(
        f"\nPast figures are means for a {period}. Next is when the order arrives"
        + (f", {arrivals.pop()}." if len(arrivals) == 1 else ".")
    )
    if is_worth_seeing:
        print(f"The last column is what it would earn in a {period} to count the customers who find it sold out.")
    print(*(f"{own.item}: {text}\n" for own in shown for text in own.notes), sep="", end="")
    if found.backtested:
        rows = [
            [row["method"], amount(row["profit"]), amount(row["unseen_profit"]), f"{row['fill_rate']:.1%}"]
            for row in found.backtest()
        ]
        if rows:
            print()
            print_table(["backtest", "profit", "unseen", "fill rate"], rows, numeric=True)
        print(f"\n{found.backtest_remark()}")
