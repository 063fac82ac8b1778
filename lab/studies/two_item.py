"""Ortiz 2008, chapter 5: its two examples, and its results checked against dynamic programming."""

import numpy as np
from matplotlib.figure import Figure

from stockgym.arrays import Array, Floats
from stockgym.exact import Switching, solve
from stockgym.lab.studies.plots import Panel, labelled_grid, lines, panels
from stockgym.lab.studies.results import Claim, Results, Watch, always, same
from stockgym.lab.studies.rows import Row, falls, grid, groups, stacked
from stockgym.scenarios import scenario

LEVELS = {"xlabel": "item 1's level", "ylabel": "item 2's level"}
STOCKS = {"xlabel": "item 1's stock", "ylabel": "item 2's stock"}
REGION_SHADES = {5: 0, 1: 2, 2: 3, 3: 4, 4: 3}
"""Each region's place on the colour scale. Where regions overlap, the first one here counts."""


def examples(watch: Watch) -> Results:
    """Redo chapter 5. The rows vary the second example's chance of switching, and item 1's price."""
    first = Switching("two-item")
    second = Switching(scenario("two-item", switch=0.5))
    cases = grid(price=(180, 200, 220), switch=[step / 20 for step in range(21)])
    rows = [case | _measure(**case) for case in watch(cases)]
    claims = _example_claims(first, second) + _theorem_claims(rows)
    figures = {
        "figures-20-21": _first_example(first),
        "figures-22-23": _second_example(second),
        "bounds": _bounds_figure(rows),
    }
    return Results(rows=rows, claims=claims, figures=figures)


def _example_claims(first: Switching, second: Switching) -> list[Claim]:
    empty = [number for number, order_set in enumerate(second.order_sets, 1) if not order_set.stocks]
    gives_least_f = [
        example.f[x1:, x2:].min() == example.f[level]
        for example in (first, second)
        for level, stocks in example.order_sets
        for x1, x2 in stocks
    ]
    return [
        same("example 1: where f is least", (1, 4), first.minimum),
        same("example 1: f there", -299, round(first.f.min())),
        same("example 2: points in P(5)", 15, len(second.order_sets)),
        same("example 2: empty sets", [5, 6, 9, 10, 12, 13, 14, 15], empty),
        always("both examples: a stock's set gives its least f", gives_least_f),
    ]


def _theorem_claims(rows: list[Row]) -> list[Claim]:
    return [
        always(
            "Theorem 1: where it applies, item 1 need not be ordered",
            (row["zero_replenishment"] for row in rows if row["theorem_1_applies"]),
        ),
        always(
            "Theorem 2: more switching never costs more",
            (falls(part, "optimum", along="switch") for part in groups(rows, "price").values()),
        ),
        always(
            "Theorem 4: where it applies, the myopic rule is optimal",
            (row["myopic_is_optimal"] for row in rows if row["theorem_4_applies"]),
        ),
    ]


def _measure(price: float, switch: float) -> Row:
    """What the theorems say of one case, and what dynamic programming finds."""
    model = scenario("two-item", price=(price, 300), switch=switch)
    structure = Switching(model)
    bounds = solve(model, "switch-bounds")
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


def _bounds_figure(rows: list[Row]) -> Figure:
    """The optimum between its two bounds, against the chance of switching."""
    costs = stacked(rows, "cost with", ("nobody_switching", "optimum", "everybody_switching"))
    by_price = groups(costs, "price")
    drawn = [Panel(f"item 1's price {price}", part, "value", "cost") for (price,), part in by_price.items()]
    return lines("Corollary 3", *drawn, along="switch", series="cost with")


def _first_example(structure: Switching) -> Figure:
    """Figures 20 and 21: the partition of the levels, and f."""
    regions = Switching(structure.model.replace(capacity=(6, 8))).regions
    names = np.full(regions[1].shape, "", object)
    for number, mask in regions.items():
        names[mask] = [f"{name},{number}".lstrip(",") for name in names[mask]]
    shade = np.select([regions[number] for number in REGION_SHADES], list(REGION_SHADES.values())).astype(float)

    figure, (left, right) = panels("Example 1", 2)
    labelled_grid(left, shade, names, LEVELS | {"title": "the partition"})
    labelled_grid(right, structure.f, _whole_numbers(structure.f), LEVELS | {"title": "f"})
    return figure


def _second_example(structure: Switching) -> Figure:
    """Figures 22 and 23: the levels in P(5), and which of them each stock orders up to."""
    rank = np.full(structure.f.shape, np.nan)
    chosen = np.full(structure.f.shape, np.nan)
    for number, (level, stocks) in enumerate(structure.order_sets, 1):
        rank[level] = number
        for stock in stocks:
            chosen[stock] = number

    figure, (left, right) = panels("Example 2", 2)
    labelled_grid(left, rank, _whole_numbers(rank), LEVELS | {"title": "P(5), ranked by f"})
    labelled_grid(right, chosen, _whole_numbers(chosen), STOCKS | {"title": "the rank of the level ordered up to"})
    return figure


def _whole_numbers(numbers: Floats) -> Array:
    """Each number as text, or nothing for NaN."""
    return np.where(np.isnan(numbers), "", np.char.mod("%.0f", numbers))
