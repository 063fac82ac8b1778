"""A benchmark's report: one HTML page, and tables as CSV and Markdown."""

import math
from itertools import cycle
from typing import Any

from stockgym.formats.atomic import write_atomically
from stockgym.formats.printing import bracket, percent
from stockgym.formats.table_file import csv_bytes, markdown_table, markdown_text
from stockgym.lab.benchmarks.results import Ranking, Results, Standing
from stockgym.lab.benchmarks.store import LEADERBOARD, REPORT, SUMMARY, TABLE
from stockgym.lab.pages import Scale, polyline, render
from stockgym.scoring.losses import LossMap

COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a4fb5", "#8c6d31"
RULE_COLOUR = "#59636f"
TICKS = {0: "optimum", 1e-4: "0.01%", 1e-3: "0.1%", 1e-2: "1%", 0.1: "10%", 1: "100%"}


def write_report(results: Results) -> None:
    agents = {own.name: None for ranking in results.scenarios for own in ranking.standings if own.kind == "agent"}
    colours = dict(zip(sorted(agents), cycle(COLOURS)))
    sections = [_section(ranking, colours) for ranking in results.scenarios]
    files = {
        REPORT: render("bench.html", title=f"Benchmark: {results.name}", counts=results.counts(), sections=sections),
        TABLE: csv_bytes(results.job_rows()),
        SUMMARY: csv_bytes(results.rows()),
        LEADERBOARD: "\n".join(map(_markdown, results.scenarios)).encode(errors="replace"),
    }
    for name, content in files.items():
        write_atomically(results.path / name, content)


def cells(own: Standing) -> dict[str, str]:
    """A standing as every table shows it."""
    return {
        "name": own.name,
        "value": "-" if own.value is None else f"{own.value:z.4f}",
        "gap": percent(own.gap) + (f" \u00b1 {percent(own.gap_margin)}" if own.gap_margin else ""),
        "runs": str(len(own.done)),
        "seconds": "-" if own.seconds is None else f"{own.seconds:.0f}",
        "note": own.note,
    }


def _remark(ranking: Ranking) -> str:
    if (record := ranking.target.record) is None or record.status != "done":
        return f"Its solver failed: {record.reason}" if record else "It has not been solved yet."
    trust = "" if record.confidence is None else f"That is {record.confidence:.1%} sure."
    return f"{trust} {record.remark or ''}".strip()


def _markdown(ranking: Ranking) -> str:
    rows, sense = [cells(own) for own in ranking.standings], ranking.target.sense
    keys = ["name", "value", "gap", "runs", "seconds"] + ["note"] * any(row["note"] for row in rows)
    table = markdown_table(["name", sense, *keys[2:]], ([row[key] for key in keys] for row in rows))
    about = markdown_text(f"The optimal {sense} is {bracket(*ranking.target.ends)}. {_remark(ranking)}")
    return f"## {markdown_text(ranking.name)}\n\n{about}\n\n{table}"


def _stretched(gap: float) -> float:
    """Logarithmic, but for a straight part near 0."""
    return math.asinh(gap / 4e-5)


def _section(ranking: Ranking, colours: dict[str, str]) -> dict[str, Any]:
    across, up, along = Scale(0, _stretched(2), 28, 294), Scale(0, _stretched(2), 205, 8), Scale(0, 1, 70, 625)
    rows, curves, maps = [], [], []
    for own in ranking.standings:
        colour, margin = colours[own.name] if own.kind == "agent" else RULE_COLOUR, own.gap_margin or 0
        dot = None if own.gap is None else [across(_stretched(own.gap + side * margin)) for side in (-1, 0, 1)]
        rows.append({**cells(own), "colour": colour, "dot": dot})
        if own.gap is not None and (learnt := [record.curve for record in own.done if len(record.curve) > 1]):
            total = max(curve[-1][0] for curve in learnt) or 1
            lines = [
                polyline((along(steps / total), up(_stretched(own.target.gap(value) or 0))) for steps, value in curve)
                for curve in learnt
            ]
            curves.append({"name": own.name, "colour": colour, "steps": f"{total:,}", "lines": lines})
        if own.done and (losses := own.done[0].map) and (own.gap is None or abs(own.gap) > 2e-5):
            maps.append({"name": own.name} | _shaded(losses))
    return {
        "name": ranking.name,
        "sense": ranking.target.sense,
        "optimum": bracket(*ranking.target.ends),
        "remark": _remark(ranking),
        "ticks": [(across(_stretched(gap)), text if gap else "0") for gap, text in TICKS.items()],
        "levels": [(up(_stretched(gap)), text) for gap, text in TICKS.items()],
        "shares": [(along(share / 4), f"{share / 4:.0%}") for share in range(5)],
        "rows": rows,
        "curves": curves,
        "maps": maps,
    }


def _shaded(losses: LossMap) -> dict[str, Any]:
    met = [cell for row in losses.cells for cell in row if cell is not None]
    total, most = sum(max(cell, 0) for cell in met), max(met, default=0)

    def shade(cell: float | None) -> tuple[str, str | None]:
        if cell is None or cell <= 0.005 * total:
            return "", None if cell is None else "#eceff3"
        return f"{100 * cell / total:.0f}", f"rgb(230 110 40 / {0.15 + 0.75 * cell / most:.2f})"

    lines = [(name, [*map(shade, row)]) for name, row in zip(losses.row_names, losses.cells, strict=False)]
    return losses._asdict() | {"total": f"{sum(met):,.0f}" if sum(met) >= 100 else f"{sum(met):.2g}", "lines": lines}
