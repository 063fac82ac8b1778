"""A plan as the terminal shows it: the orders, the backtest, and last the exceptions, where the eye ends."""

from collections import defaultdict
from collections.abc import Callable, Iterator

from stockgym.cli.output import print_table
from stockgym.formats.printing import amount, counted, quantity
from stockgym.planning import ItemPlan, Plan
from stockgym.planning.reading.phrases import some
from stockgym.planning.wording import cover_text, has_profit, kinds_text, other_notes, total_text

MOST_ROWS = 50
MOST_EXCEPTIONS = 15
MOST_NOTES = 10
"""How many of each are printed."""


def print_orders(found: Plan) -> None:
    """Print a table of the first items, what its columns mean, and those items' notes."""
    shown = found.items[:MOST_ROWS]
    columns = _columns(found, shown)
    print_table(list(columns), [[cell(plan) for cell in columns.values()] for plan in shown], numeric=True)
    if len(found.items) > len(shown):
        print(f"... and {len(found.items) - len(shown):,} more, in the orders file")

    period = shown[0].history.calendar.name
    arrivals = {plan.arrives for plan in found.items}
    when = f" Orders are on the shelf for {arrivals.pop()}." if len(arrivals) == 1 else ""
    print(f"\n{total_text(found.items)}{when}")
    print(f"Forecast and past sales are for a {period}. Cover is the {period}s that stock and open orders last.")
    if "waste" in columns:
        print("Waste is how much of the order is expected to expire unsold.")

    items_by_note = defaultdict(list)
    for plan in shown:
        for text in other_notes(plan):
            items_by_note[text].append(plan.item)
    for text, items in list(items_by_note.items())[:MOST_NOTES]:
        print(f"{some(items, 3)}: {text}")
    if len(items_by_note) > MOST_NOTES:
        print("... and more notes, in the orders file")


def _columns(found: Plan, shown: list[ItemPlan]) -> dict[str, Callable[[ItemPlan], str]]:
    """The columns that say something of these items, so that the table fits a narrow terminal."""
    columns: dict[str, Callable[[ItemPlan], str]] = {
        "item": lambda plan: plan.item,
        "order": lambda plan: quantity(plan.order),
    }
    if any(plan.order_value is not None for plan in shown):
        columns["value"] = lambda plan: "-" if plan.order_value is None else amount(plan.order_value)
    columns["stock"] = lambda plan: amount(plan.terms.stock)
    if any(plan.terms.on_order for plan in shown):
        columns["on\norder"] = lambda plan: amount(plan.terms.on_order)
    if any(plan.cover != 0 for plan in shown):
        columns["cover"] = lambda plan: cover_text(plan.cover)
    columns["forecast"] = lambda plan: amount(plan.forecast)
    columns["past\nsales"] = lambda plan: amount(plan.mean_sales)
    if found.corrected:
        columns["sold\nout"] = lambda plan: f"{plan.sold_out:.0%}"
    columns["fill\nrate"] = lambda plan: f"{plan.fill_rate:.0%}"
    if any(plan.expected_waste is not None for plan in shown):
        columns["waste"] = lambda plan: "-" if plan.expected_waste is None else amount(plan.expected_waste)
    if any(plan.flags for plan in shown):
        columns[""] = lambda plan: "!" if plan.flags else ""
    return columns


def exception_lines(found: Plan) -> Iterator[str]:
    """The worst exceptions of the whole plan, each with its reasons, under a count of all."""
    exceptions = found.exceptions
    if not exceptions:
        yield "No order is far from its item's own sales."
        return
    yield f"Check {counted(len(exceptions), 'item')} before you order. {kinds_text(exceptions)}"
    for exception in exceptions[:MOST_EXCEPTIONS]:
        yield f"! {exception.item}: {exception.reasons}"
    if len(exceptions) > MOST_EXCEPTIONS:
        yield f"... and {len(exceptions) - MOST_EXCEPTIONS:,} more, in the report and the orders file"


def print_backtest(found: Plan) -> None:
    """Print each method's totals, and how to read them."""
    money = {"profit": "profit", "unseen": "unseen_profit"} if any(map(has_profit, found.items)) else {}
    figures = money | ({"waste": "waste"} if found.has_shelf_life else {})
    rows = [
        [row["method"], *(amount(row[key]) for key in figures.values()), f"{row['fill_rate']:.1%}"]
        for row in found.backtest()
    ]
    if rows:
        print()
        print_table(["backtest", *figures, "fill rate"], rows, numeric=True)
    print(f"\n{found.backtest_remark()}")
