"""Chrysochoou and Ziliaskopoulos: two-stage routing with transshipment, by the L-shaped method."""

import time
from itertools import product
from pathlib import Path

from stockgym.errors import InputError
from stockgym.exact.methods import Limits
from stockgym.exact.routing.recourse import Cuts
from stockgym.exact.routing.two_stage import plan_two_stages
from stockgym.lab.studies.plots import Panel, lines
from stockgym.lab.studies.results import Claim, Folder, Results, Watch
from stockgym.lab.studies.rows import Row, grid, groups, where
from stockgym.models import Model
from stockgym.models.transship import Transship, transship
from stockgym.scenarios import scenario

CUSTOMERS = (5, 10, 15, 20)
TABLE_1 = {
    (3, "high"): (0, 0, 0, 0.2),
    (3, "low"): (0, 0, 0, 0.6),
    (5, "high"): (0, 0, 5.6, 9.78),
    (5, "low"): (0, 0, 7.4, 13),
}
"""By scenarios and holding costs: the gap in percent for each of `CUSTOMERS`."""
METHODS: dict[str, Cuts | None] = {"l-shaped": "multi", "extensive": None}
"""The cuts of each method. The extensive form has none."""
GAP = 1e-3
"""The relative gap at which the paper stops."""
CLOSE_POINTS = 0.1
"""A gap that is wider than the printed one by this many percentage points counts as no wider."""


def two_stages(watch: Watch, data: Folder = None, seconds: float = 60) -> Results:
    """Redo Table 1, by the L-shaped method and by the extensive form.

    Args:
        watch: Gets the list of cases, and returns an iterator over it.
        data: The folder that holds Archetti's folders `H3` and `L3`. Without it, instances are generated.
        seconds: The limit on each solve.
    """
    limits = Limits(gap=GAP, seconds=seconds)
    cases = grid(scenarios=(3, 5), holding_costs=("high", "low"), customers=CUSTOMERS)
    models = [transship(_instance(data, **case), "this study") for case in cases]
    rows = []
    for case, model in watch(list(zip(cases, models, strict=True))):
        rows += [case | _solve(model, method, limits) for method in METHODS]

    claims = [_gaps_claim(rows, method, *setting) for method, setting in product(METHODS, TABLE_1)]
    drawn = [
        Panel(f"{scenarios} scenarios, {holding_costs} holding", part, "seconds", "seconds")
        for (scenarios, holding_costs), part in groups(rows, "scenarios", "holding_costs").items()
    ]
    figure = lines(f"To {GAP:.1%}, or for {seconds} s", *drawn, along="customers", series="method")
    return Results(rows=rows, claims=claims, figures={"table-1": figure})


def _instance(data: Folder, scenarios: int, holding_costs: str, customers: int) -> Model:
    if data is None:
        return scenario("transship", scenarios=scenarios, holding_costs=holding_costs, customers=customers)
    folder = "H3" if holding_costs == "high" else "L3"
    return scenario(Path(str(data), folder, f"abs1n{customers}.dat"), scenarios=scenarios)


def _solve(model: Transship, method: str, limits: Limits) -> Row:
    began = time.perf_counter()
    found = plan_two_stages(model, limits.gap, limits.seconds, METHODS[method], restricted=False)
    if found.best is None:
        raise InputError(f"{method} found no plan in {limits.seconds:g} seconds; give more")
    return {
        "method": method,
        "lower": found.lower,
        "upper": found.best.cost,
        "gap": (found.best.cost - found.lower) / (1 + abs(found.lower)),
        "cuts": found.cuts,
        "seconds": time.perf_counter() - began,
    }


def _gaps_claim(rows: list[Row], method: str, scenarios: int, holding_costs: str) -> Claim:
    printed = TABLE_1[scenarios, holding_costs]
    ours = [100 * row["gap"] for row in where(rows, scenarios=scenarios, holding_costs=holding_costs, method=method)]
    excess = [round(gap - printed_gap, 1) for gap, printed_gap in zip(ours, printed, strict=True)]
    return Claim(
        what=f"{method}, {scenarios} scenarios, {holding_costs} holding: gaps in %, no wider",
        printed=", ".join(map(str, printed)),
        ours=", ".join(f"{gap:.1f}" for gap in ours),
        reproduces=max(excess) <= CLOSE_POINTS,
    )
