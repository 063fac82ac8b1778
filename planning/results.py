"""A whole plan, and the files that it is saved as."""

import codecs
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from stockgym.errors import InputError, unknown
from stockgym.formats.atomic import remove_partials, write_atomically
from stockgym.formats.folders import locked, make_folder
from stockgym.models import Model
from stockgym.planning.backtest import FEWEST, METHODS, Replay
from stockgym.planning.columns import item_rows
from stockgym.planning.export import FIRST_WORDS, item_scenario, scenario_text
from stockgym.planning.flags import Flag, Flagged
from stockgym.planning.items import ItemPlan, Skipped
from stockgym.planning.order_files import file_rows, orders_csv, orders_workbook
from stockgym.planning.periods import Labels
from stockgym.planning.report import report_page
from stockgym.planning.wording import has_profit

ORDERS = "orders.csv"
WORKBOOK = "orders.xlsx"
REPORT = "report.html"
OUR_HEADER = codecs.BOM_UTF8 + b"item,order,arrives,"
"""How an orders file begins. Only a folder that holds one has its files replaced."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The next orders for all items of a sales file. `plan["name"]` is one item's."""

    items: list[ItemPlan]
    skipped: list[Skipped]
    notes: list[str]
    """What was read, assumed and passed over."""
    corrected: bool
    """Whether anything said when the shelf was empty."""
    backtested: bool
    inputs: tuple[Path, ...]
    """The files that were read, which saving never replaces."""
    skipped_labels: Mapping[str, Labels] = field(default_factory=dict)
    """The store, supplier and description of each skipped item, by its name."""

    def __getitem__(self, item: str) -> ItemPlan:
        reason = dict(self.skipped).get(item)
        if reason:
            raise InputError(f"{item!r} has no plan: {reason}")
        if item not in self._by_name:
            raise unknown("item", item, list(self._by_name)[:50])
        return self._by_name[item]

    @cached_property
    def _by_name(self) -> dict[str, ItemPlan]:
        return {plan.item: plan for plan in self.items}

    @cached_property
    def exceptions(self) -> list[Flagged]:
        """The items to look at before ordering, with the worst first. Those that are not planned are among them."""
        flagged = [Flagged(item=plan.item, flags=plan.flags) for plan in self.items if plan.flags]
        flagged += [Flagged(item=item, flags=(Flag.not_planned(reason),)) for item, reason in self.skipped]
        return sorted(flagged, key=lambda exception: exception.rank)

    @cached_property
    def has_shelf_life(self) -> bool:
        """Whether any item has one, so that the tables show waste."""
        return any(plan.terms.shelf_life for plan in self.items)

    def frame(self) -> pd.DataFrame:
        """A DataFrame with a row for each item."""
        return pd.DataFrame(item_rows(self.items)).set_index("item")

    def scenario(self, item: str) -> Model:
        """The item's fitted demand and its terms, as a model for `solve`, `train`, `evaluate` and `gym.make`."""
        return item_scenario(self[item])[0]

    def backtest(self) -> list[dict[str, Any]]:
        """Each method's totals, over the items that could be replayed."""
        replayed = [plan.backtest for plan in self.items if plan.backtest]
        if not replayed:
            return []
        rows = []
        for name in METHODS:
            by_figure = zip(*(replays[name] for replays in replayed), strict=True)
            total = Replay._make(map(sum, by_figure))
            waste = sum(plan.backtest_waste[name] for plan in self.items if plan.backtest_waste)
            rows.append(self._replay_row(name, total, waste) | {"items": len(replayed)})
        return rows

    def backtest_remark(self) -> str:
        """A few sentences on how to read the backtest."""
        rows = self.backtest()
        if not rows:
            return f"No item could be replayed: that takes {FEWEST} recorded periods of warm-up, and as many after."
        replayed = (
            f"Totals over {rows[0]['items']:,} of {len(self.items):,} items, and on average their last"
            f" {rows[0]['periods'] // rows[0]['items']:,} {self.items[0].history.calendar.name}s. Each method saw"
            " only its own sales. Sales-based orders from recent sales; Kaplan-Meier is a usual correction of them."
        )
        if not self.corrected:
            return f"{replayed} The file's sales stand for demand, so all figures miss whatever was lost to stock-outs."
        drawn = f"{replayed} Where the file itself sold out, demand was never seen, and is drawn from our own fit."
        if not any(map(has_profit, self.items)):
            return drawn
        return f"{drawn} The column unseen is the part of each profit that rests on such demand."

    def as_json(self) -> dict[str, Any]:
        """The plan as `stockgym plan --json` prints it."""
        rows = item_rows(self.items)
        content: dict[str, Any] = {"items": rows, "skipped": [skipped._asdict() for skipped in self.skipped]}
        if self.backtested:
            for row, plan in zip(rows, self.items, strict=True):
                replays = plan.backtest or {}
                waste = plan.backtest_waste or {}
                row["backtest"] = [self._replay_row(name, replay, waste[name]) for name, replay in replays.items()]
            content["backtest"] = self.backtest()
        return content | {
            "exceptions": [
                {"item": own.item, "kinds": [flag.kind for flag in own.flags], "reason": own.reasons}
                for own in self.exceptions
            ],
            "period": self.items[0].history.calendar.name,
            "corrected": self.corrected,
            "notes": self.notes,
        }

    def save(self, out: str | PathLike[str] | None = None, export: Iterable[str] = ()) -> dict[str, Path]:
        """Write the orders and the report.

        Args:
            out: The folder. By default it is a new one under `plans/`.
            export: The items to write as scenario files too.

        Returns:
            The files' paths, by their names.
        """
        rows = file_rows(self)
        files = {ORDERS: orders_csv(rows), WORKBOOK: orders_workbook(self, rows), REPORT: report_page(self)}
        for item in dict.fromkeys([export] if isinstance(export, str) else export):
            files[_scenario_name(item, taken=files)] = scenario_text(self[item]).encode()

        check_folder(out, self.inputs, files)
        stem = self.inputs[0].stem[:60] if self.inputs else "plan"
        folder = make_folder(out, Path("plans", stem))
        with locked(folder, "planning"):
            remove_partials(folder, files)
            for name, content in files.items():
                write_atomically(folder / name, content)
        return {name: folder / name for name in files}

    def _replay_row(self, name: str, replay: Replay, waste: float) -> dict[str, Any]:
        figures = replay._asdict() | ({"waste": waste} if self.has_shelf_life else {})
        return {"method": name, "fill_rate": replay.sales / replay.demand if replay.demand else 1.0} | figures


def check_folder(
    out: str | PathLike[str] | None, inputs: Iterable[Path], names: Iterable[str] = (ORDERS, WORKBOOK, REPORT)
) -> None:
    """Raise an InputError if saving files of these names in `out` would replace anything but an earlier plan."""
    if out is None:
        return
    folder = Path(out)
    is_named_as_file = folder.suffix.lower() in (".csv", ".xlsx", ".html")
    if folder.is_file() or (is_named_as_file and not folder.exists()):
        raise InputError(f"--out is the folder for {ORDERS} and {REPORT}, so it cannot be {out}")
    for name in names:
        file = folder / name
        if not file.exists():
            continue
        if any(source.exists() and file.samefile(source) for source in inputs):
            raise InputError(f"{file} is an input, and is left as it is; choose another --out")
        if not _is_ours(file):
            raise InputError(f"{file} is not a plan as stockgym wrote it, and is left as it is; choose another --out")


def _is_ours(file: Path) -> bool:
    """Whether a file is a scenario that we exported, or lies beside our orders."""
    if file.suffix == ".toml":
        return file.is_file() and file.read_bytes().startswith(FIRST_WORDS.encode())
    orders = file.with_name(ORDERS)
    return orders.is_file() and orders.read_bytes().startswith(OUR_HEADER)


def _scenario_name(item: str, taken: Iterable[str]) -> str:
    """A safe name for an item's file, which differs from those taken in more than its capitals."""
    encoding = sys.getfilesystemencoding()
    writable = item.encode(encoding, errors="replace").decode(encoding)
    stem = re.sub(r"[^\w-]+", "-", writable).strip("-")[:50] or "item"
    folded = {name.casefold() for name in taken}
    while f"{stem}.toml".casefold() in folded:
        stem += "_"
    return f"{stem}.toml"
