"""A benchmark's report: one HTML page, and tables as CSV and Markdown."""

import math
from itertools import cycle
from typing import Any

from stockgym.formats.atomic import write_atomically
from stockgym.formats.printing import bracket, percent
from stockgym.formats.table_file import csv_bytes, markdown_table, markdown_text
from stockgym.lab.benchmarks.results import Ranking, Results, Standing, Target
from stockgym.lab.benchmarks.store import LEADERBOARD, REPORT, SUMMARY, TABLE
from stockgym.lab.pages import Scale, polyline, render
from stockgym.scoring.losses import LossMap

COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a4fb5", "#8c6d31"
"""The agents' colours, in the order of their names."""
RULE_COLOUR = "#59636f"
NO_LOSS_COLOUR = "#eceff3"
TICKS = {0: "optimum", 1e-4: "0.01%", 1e-3: "0.1%", 1e-2: "1%", 0.1: "10%", 1: "100%"}
LINEAR_BELOW = 4e-5
"""The scale of gaps is about straight below this, and logarithmic above it."""
LARGEST_GAP = 2
"""The end of that scale."""
NEGLIGIBLE_GAP = 2e-5
"""A policy that is this near the optimum gets no map of its losses."""
NEGLIGIBLE_SHARE = 0.005
"""A cell of a map with no more than this share of the loss gets no number."""


def _stretched(gap: float) -> float:
    return math.asinh(gap / LINEAR_BELOW)


# The places are pixels of the drawings in `bench.html`.
_GAP_IN_TABLE = Scale(low=0, high=_stretched(LARGEST_GAP), first=28, last=294)
_GAP_IN_CURVES = Scale(low=0, high=_stretched(LARGEST_GAP), first=205, last=8)
_STEPS_IN_CURVES = Scale(low=0, high=1, first=70, last=625)


def write_report(results: Results) -> None:
    """Write the page and the tables into the results' folder, in place of any earlier ones."""
    standings = [standing for ranking in results.scenarios for standing in ranking.standings]
    agents = {standing.name for standing in standings if standing.kind == "agent"}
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


def cells(standing: Standing) -> dict[str, str]:
    """A standing as every table shows it, by column."""
    gap = percent(standing.gap)
    if standing.gap_margin:
        gap += f" \u00b1 {percent(standing.gap_margin)}"
    return {
        "name": standing.name,
        "value": "-" if standing.value is None else f"{standing.value:z.4f}",
        "gap": gap,
        "runs": str(len(standing.done)),
        "seconds": "-" if standing.seconds is None else f"{standing.seconds:.0f}",
        "note": standing.note,
    }


def _remark(ranking: Ranking) -> str:
    """What a reader must know about a scenario's bracket."""
    record = ranking.target.record
    if record is None:
        return "It has not been solved yet."
    if record.status != "done":
        return f"Its solver failed: {record.reason}"
    return f"{about_the_ends(ranking.target)} {record.remark or ''}".strip()


def about_the_ends(target: Target) -> str:
    """How sure a bracket is, if it is not certain; and who gave its policy end, if the solver did not."""
    ends = target.bracket
    sentences = [] if ends.confidence is None else [f"That is {ends.confidence:.1%} sure."]
    if ends.set_by is not None:
        end = "lower" if target.sense == "profit" else "upper"
        sentences.append(f"The {end} end comes from the score of {ends.set_by}.")
    return " ".join(sentences)


def _markdown(ranking: Ranking) -> str:
    """A scenario's part of the leaderboard."""
    sense = ranking.target.sense
    rows = [cells(standing) for standing in ranking.standings]
    columns = ["name", "value", "gap", "runs", "seconds"]
    if any(row["note"] for row in rows):
        columns.append("note")
    header = [sense if column == "value" else column for column in columns]
    table = markdown_table(header, ([row[column] for column in columns] for row in rows))
    about = markdown_text(f"The optimal {sense} is {bracket(*ranking.target.ends)}. {_remark(ranking)}")
    return f"## {markdown_text(ranking.name)}\n\n{about}\n\n{table}"


def _section(ranking: Ranking, colours: dict[str, str]) -> dict[str, Any]:
    """What the page's template needs for one scenario."""
    rows = []
    curves = []
    maps = []
    for standing in ranking.standings:
        colour = colours[standing.name] if standing.kind == "agent" else RULE_COLOUR
        rows.append({**cells(standing), "colour": colour, "dot": _dot(standing)})

        learning = [record.curve for record in standing.done if len(record.curve) > 1]
        if learning and standing.gap is not None:
            curves.append({"name": standing.name, "colour": colour} | _curves(learning, ranking.target))

        losses = standing.done[0].map if standing.done else None
        is_optimal = standing.gap is not None and abs(standing.gap) <= NEGLIGIBLE_GAP
        if losses and not is_optimal:
            maps.append({"name": standing.name} | _shaded(losses))
    return {
        "name": ranking.name,
        "sense": ranking.target.sense,
        "optimum": bracket(*ranking.target.ends),
        "remark": _remark(ranking),
        "ticks": [(_GAP_IN_TABLE(_stretched(gap)), text if gap else "0") for gap, text in TICKS.items()],
        "levels": [(_GAP_IN_CURVES(_stretched(gap)), text) for gap, text in TICKS.items()],
        "shares": [(_STEPS_IN_CURVES(share), f"{share:.0%}") for share in (0, 0.25, 0.5, 0.75, 1)],
        "rows": rows,
        "open_loop": None if ranking.best_open_loop is None else cells(ranking.best_open_loop),
        "curves": curves,
        "maps": maps,
    }


def _dot(standing: Standing) -> list[float] | None:
    """Where a gap's confidence interval begins, has its middle and ends. None without a gap."""
    gap = standing.gap
    if gap is None:
        return None
    margin = standing.gap_margin or 0
    return [_GAP_IN_TABLE(_stretched(point)) for point in (gap - margin, gap, gap + margin)]


def _curves(curves: list[list[tuple[int, float]]], target: Target) -> dict[str, Any]:
    """An agent's learning curves, from each seed's pairs of steps and value."""
    total = max(curve[-1][0] for curve in curves) or 1

    def point(steps: int, value: float) -> tuple[float, float]:
        gap = target.gap(value) or 0
        return _STEPS_IN_CURVES(steps / total), _GAP_IN_CURVES(_stretched(gap))

    lines = [polyline(point(steps, value) for steps, value in curve) for curve in curves]
    return {"steps": f"{total:,}", "lines": lines}


def _shaded(losses: LossMap) -> dict[str, Any]:
    """A map of losses, with a text and a colour for each cell."""
    visited = [cell for row in losses.cells for cell in row if cell is not None]
    gross = sum(max(cell, 0) for cell in visited)
    net = sum(visited)
    largest = max(visited, default=0)

    def shade(cell: float | None) -> tuple[str, str | None]:
        if cell is None:
            return "", None
        if cell <= NEGLIGIBLE_SHARE * gross:
            return "", NO_LOSS_COLOUR
        opacity = 0.15 + 0.75 * cell / largest
        return f"{100 * cell / gross:.0f}", f"rgb(230 110 40 / {opacity:.2f})"

    lines = [(name, [shade(cell) for cell in row]) for name, row in zip(losses.row_names, losses.cells, strict=False)]
    total = f"{net:,.0f}" if net >= 100 else f"{net:.2g}"
    return losses._asdict() | {"total": total, "lines": lines}
