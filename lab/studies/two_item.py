"""Ortiz 2008, chapter 5: its two examples, and its results checked against dynamic programming."""

import numpy as np
from matplotlib.figure import Figure

from stockgym.exact import Switching, solve
from stockgym.lab.studies.plots import Panel, labelled_grid, lines, panels, stacked
from stockgym.lab.studies.results import Results, Row, Watch, always, grid, groups, rises, same
from stockgym.scenarios import scenario

LEVELS = {"xlabel": "item 1's level", "ylabel": "item 2's level"}
STOCKS = {"xlabel": "item 1's stock", "ylabel": "item 2's stock"}


def examples(watch: Watch) -> Results:
    """The rows vary the second example's chance of switching, and item 1's price."""
    first, second = Switching("two-item"), Switching(scenario("two-item", switch=0.5))
    cases = grid(price=(180, 200, 220), switch=[step / 20 for step in range(21)])
    rows = [case | _measure(**case) for case in watch(cases)]
    empty = [number for number, found in enumerate(second.order_sets, 1) if not found.stocks]
    claims = [
        same("example 1: where f is least", (1, 4), first.minimum),
        same("example 1: f there", -299, round(first.f.min())),
        same("example 2: points in P(5)", 15, len(second.order_sets)),
        same("example 2: empty sets", [5, 6, 9, 10, 12, 13, 14, 15], empty),
        always(
            "both examples: a stock's set gives its least f",
            (
                found.f[x1:, x2:].min() == found.f[level]
                for found in (first, second)
                for level, stocks in found.order_sets
                for x1, x2 in stocks
            ),
        ),
        always(
            "Theorem 1: where it applies, item 1 need not be ordered",
            (row["zero_replenishment"] for row in rows if row["theorem_1_applies"]),
        ),
        always(
            "Theorem 2: more switching never costs more",
            (rises(part, "optimum", "switch", -1) for part in groups(rows, "price").values()),
        ),
        always(
            "Theorem 4: where it applies, the myopic rule is optimal",
            (row["myopic_is_optimal"] for row in rows if row["theorem_4_applies"]),
        ),
    ]
    costs = stacked(rows, "cost with", ("nobody_switching", "optimum", "everybody_switching"))
    drawn = [
        Panel(f"item 1's price {price}", part, "value", "cost") for (price,), part in groups(costs, "price").items()
    ]
    figures = {
        "figures-20-21": _first_example(first),
        "figures-22-23": _second_example(second),
        "bounds": lines("Corollary 3", "switch", "cost with", *drawn),
    }
    return Results(rows, claims, figures)


def _measure(price: float, switch: float) -> Row:
    model = scenario("two-item", price=(price, 300), switch=switch)
    structure, bounds = Switching(model), solve(model, "switch-bounds")
    return {
        "level_1": structure.minimum[0],
        "level_2": structure.minimum[1],
        "least_f": structure.f.min(),
        "optimum": solve(model, "observed").value,
        "nobody_switching": bounds.upper,
        "everybody_switching": bounds.lower,
        "theorem_1_applies": structure.theorem_1_applies,
        "zero_replenishment": bool(structure.zero_replenishment[structure.regions[5]].all()),
        "theorem_4_applies": structure.theorem_4_applies,
        "myopic_is_optimal": not structure.myopic_loss.any(),
    }


def _first_example(structure: Switching) -> Figure:
    figure, (left, right) = panels("Example 1", 2)
    regions = Switching(structure.model.replace(capacity=(6, 8))).regions
    names = np.full(regions[1].shape, "", object)
    for number, mask in regions.items():
        names[mask] = [f"{name},{number}".lstrip(",") for name in names[mask]]
    shade = np.select([regions[number] for number in (5, 1, 2, 3, 4)], [0, 2, 3, 4, 3]).astype(float)
    labelled_grid(left, shade, names, LEVELS | {"title": "the partition"})
    labelled_grid(right, structure.f, np.char.mod("%.0f", structure.f), LEVELS | {"title": "f"})
    return figure


def _second_example(structure: Switching) -> Figure:
    figure, every = panels("Example 2", 2)
    rank, chosen = np.full((2, *structure.f.shape), np.nan)
    for number, (level, stocks) in enumerate(structure.order_sets, 1):
        rank[level] = number
        for stock in stocks:
            chosen[stock] = number
    names = LEVELS | {"title": "P(5), ranked by f"}, STOCKS | {"title": "the rank of the level ordered up to"}
    for axes, numbers, name in zip(every, (rank, chosen), names, strict=True):
        labelled_grid(axes, numbers, np.where(np.isnan(numbers), "", np.char.mod("%.0f", numbers)), name)
    return figure
