"""A whole plan, and the files that it is saved as."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from stockgym.errors import InputError, unknown
from stockgym.formats.atomic import remove_partials, write_atomically
from stockgym.formats.folders import locked, make_folder
from stockgym.formats.table_file import csv_bytes, workbook_bytes
from stockgym.models import Model
from stockgym.planning.backtest import FEWEST, METHODS, Replay
from stockgym.planning.export import item_scenario, scenario_text
from stockgym.planning.items import ItemPlan, Skipped

ORDERS, WORKBOOK, REPORT = "orders.csv", "orders.xlsx", "report.html"
OUR_HEADER = "\ufeffitem,order,arrives,".encode()
"""How an orders file begins. Only a folder that holds one has its files replaced."""


@dataclass(frozen=True, eq=False)
class Plan:
    items: list[ItemPlan]
    skipped: list[Skipped]
    notes: list[str]
    """What was read, assumed and passed over."""
    corrected: bool
    """Whether anything said when the shelf was empty."""
    backtested: bool
    inputs: tuple[Path, ...]

    def __getitem__(self, item: str) -> ItemPlan:
        if reason := dict(self.skipped).get(item):
            raise InputError(f"{item!r} has no plan: {reason}")
        if item not in self._by_name:
            raise unknown("item", item, list(self._by_name)[:50])
        return self._by_name[item]

    @cached_property
    def _by_name(self) -> dict[str, ItemPlan]:
        return {own.item: own for own in self.items}

    def frame(self) -> pd.DataFrame:
        """A row for each item."""
        return pd.DataFrame([own.row() for own in self.items]).set_index("item")

    def scenario(self, item: str) -> Model:
        """The item's fitted demand and its terms, as a model for `solve`, `train`, `evaluate` and `gym.make`."""
        return item_scenario(self[item])[0]

    def backtest(self) -> list[dict[str, Any]]:
        """Each method's totals, over the items that could be replayed."""
        replayed = [own.backtest for own in self.items if own.backtest]
        totals = {
            name: Replay._make(map(sum, zip(*(own[name] for own in replayed), strict=True)))
            for name in METHODS
            if replayed
        }
        return [_replay_row(name, replay) | {"items": len(replayed)} for name, replay in totals.items()]

    def backtest_remark(self) -> str:
        if not (rows := self.backtest()):
            return f"No item could be replayed: that takes {FEWEST} recorded periods of warm-up, and as many after."
        replayed = (
            f"Totals over {rows[0]['items']:,} of {len(self.items):,} items, and on average their last"
            f" {rows[0]['periods'] // rows[0]['items']:,} {self.items[0].history.calendar.name}s. Each method saw"
            " only its own sales. Sales-based orders from recent sales; Kaplan-Meier is a usual correction of them."
        )
        if not self.corrected:
            return f"{replayed} The file's sales stand for demand, so all figures miss whatever was lost to stock-outs."
        return (
            f"{replayed} Where the file itself sold out, demand was never seen, and is drawn from our own fit. The"
            " column unseen is the part of each profit that rests on such demand."
        )

    def as_json(self) -> dict[str, Any]:
        def row(own: ItemPlan) -> dict[str, Any]:
            replays = [_replay_row(*pair) for pair in (own.backtest or {}).items()]
            return own.row() | ({"backtest": replays} if self.backtested else {})

        content = {"items": [*map(row, self.items)], "skipped": [own._asdict() for own in self.skipped]}
        content |= {"backtest": self.backtest()} if self.backtested else {}
        return content | {
            "period": self.items[0].history.calendar.name,
            "corrected": self.corrected,
            "notes": self.notes,
        }

    def save(self, out: str | PathLike[str] | None = None, export: Iterable[str] = ()) -> dict[str, Path]:
        """Write the orders, the report, and a scenario file for each item in `export`. Gives the files by name."""
        from stockgym.planning.report import report_page

        rows = [_file_row(own) for own in self.items]
        rows += [{"item": item, "notes": f"Not planned: {reason}."} for item, reason in self.skipped]
        files = {ORDERS: OUR_HEADER[:3] + csv_bytes(rows), WORKBOOK: workbook_bytes(rows), REPORT: report_page(self)}
        for item in dict.fromkeys([export] if isinstance(export, str) else export):
            stem = re.sub(r"[^\w-]+", "-", item).strip("-")[:50] or "item"
            while f"{stem}.toml".casefold() in map(str.casefold, files):
                stem += "_"
            files[f"{stem}.toml"] = scenario_text(self[item]).encode()

        check_folder(out, self.inputs, files)
        folder = make_folder(out, Path("plans", self.inputs[0].stem[:60] if self.inputs else "plan"))
        with locked(folder, "planning"):
            remove_partials(folder, files)
            for name, content in files.items():
                write_atomically(folder / name, content)
        return {name: folder / name for name in files}


def check_folder(
    out: str | PathLike[str] | None, inputs: Iterable[Path], names: Iterable[str] = (ORDERS, WORKBOOK, REPORT)
) -> None:
    """An error if saving there would replace an input, or anything but an earlier plan."""
    if out is None:
        return
    if (folder := Path(out)).is_file() or (not folder.exists() and folder.suffix.lower() in (".csv", ".xlsx", ".html")):
        raise InputError(f"--out is the folder for {ORDERS} and {REPORT}, so it cannot be {out}")
    for file in (folder / name for name in names if (folder / name).exists()):
        if any(own.exists() and file.samefile(own) for own in inputs):
            raise InputError(f"{file} is an input, and is left as it is; choose another --out")
        mark, marked = (b"# The item ", file) if file.suffix == ".toml" else (OUR_HEADER, folder / ORDERS)
        if not (marked.is_file() and marked.read_bytes().startswith(mark)):
            raise InputError(f"{file} is not a plan as stockgym wrote it, and is left as it is; choose another --out")


def _replay_row(name: str, replay: Replay) -> dict[str, Any]:
    return {"method": name, "fill_rate": replay.sales / replay.demand if replay.demand else 1.0} | replay._asdict()


def _file_row(own: ItemPlan) -> dict[str, Any]:
    row = own.row() | {"notes": " ".join(own.notes)}
    return {
        key: float(f"{value:.6g}") if isinstance(value, float) and key != "order" and abs(value) < 1e5 else value
        for key, value in row.items()
    }
