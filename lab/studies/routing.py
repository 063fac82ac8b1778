"""Roldán, Basagoiti and Coelho 2016: simple ordering rules for one vehicle's tours."""

from pathlib import Path
from statistics import fmean

from matplotlib.figure import Figure

from stockgym.agents import named_policy
from stockgym.errors import InputError
from stockgym.exact.routing.replay import replay
from stockgym.lab.studies.plots import panels
from stockgym.lab.studies.results import Claim, Folder, Results, Watch, always
from stockgym.lab.studies.rows import Row, grid, groups, where
from stockgym.models.routing import Routing, routing
from stockgym.scenarios import scenario

COSTS = ("holding", "routing", "shortage")
PRIORITIES = ("bof", "lsf", "eqd")
"""How a vehicle that is too small is shared: big orders first, lowest storage first, or equal quantity discount."""
REORDER_POINTS = (0.25, 0.5, 0.75)
FRACTIONS = [tenths / 10 for tenths in range(11)]
"""The fixed quantities, as shares of a customer's capacity."""
SIZES = (5, 10, 15, 25, 50, 75, 100, 125, 150, 200)
RULE_KEYS = ("vehicle", "policy", "priority", "fraction")
"""The columns that say which rule a row is about. `vehicle` is the share of the file's vehicle capacity."""
PRINTED = {
    ("fixed", "lsf"): [
        (3869.36, 0, 817464.60),
        (3689.84, 63028.93, 545634.20),
        (4616.62, 63028.93, 275232.80),
        (8268.17, 63028.93, 115060.60),
        (9576.26, 63028.93, 47539.00),
        (10712.07, 63028.93, 1047.80),
        (10925.41, 63028.93, 337.20),
        (10935.15, 63028.93, 182.80),
        (10937.22, 63028.93, 123.00),
        (10938.00, 63028.93, 111.60),
        (10938.34, 63028.93, 109.20),
    ],
    ("reorder", "bof"): [(6844.48, 36718.53, 22631.00), (8391.94, 43360.32, 3313.20), (10371.04, 58312.87, 136.40)],
    ("reorder", "lsf"): [(6827.28, 36601.67, 18023.40), (8388.97, 43249.28, 2697.60), (10371.04, 58312.87, 136.40)],
    ("reorder", "eqd"): [(6792.95, 37341.31, 20012.60), (8406.25, 43827.92, 2632.20), (10371.04, 58312.87, 136.40)],
}
"""Tables 2 to 6: the mean of each of `COSTS`, for each fraction."""
TABLE_7 = {"bof": (36740, 34036, 39768), "lsf": (36239, 33412, 39832), "eqd": (38035, 33758, 39841)}
"""The mean total cost at each of `REORDER_POINTS`."""
HALF_A_CENT = 0.0051
"""How far a cost can be from one that is printed in cents, with a little to spare."""
CLOSE = 0.03
"""Costs that rest on the paper's own tours count as the same within this share."""


def rules(watch: Watch, data: Folder = None) -> Results:
    """Redo Tables 2 to 7 and the Pareto figures.

    Args:
        watch: Gets the list of files, and returns an iterator over it.
        data: The folder of Coelho's files `dirp-N-P-I.dat`. Tables 2 to 6 use those with P 20 and I 1, and Table 7 all.
    """
    files = [] if data is None else sorted(Path(str(data)).glob("dirp-*.dat"))
    found = {file.stem for file in files}
    tabled = tuple(f"dirp-{size}-20-1" for size in SIZES)
    for name in tabled:
        if name not in found:
            raise InputError(f"this study needs --data, a folder of Coelho's standard files; {name}.dat is missing")
    rows = []
    for file in watch(files):
        rows += _replay_rules(file, with_fixed=file.stem in tabled)

    means = _mean_costs(where(rows, file=tabled))
    claims = []
    for policy, priority in PRINTED:
        claims += _cost_claims(means, policy, priority)
    claims += [_table_7_claim(rows, priority, len(files)) for priority in TABLE_7]
    figures = {
        "figure-3": _pareto_figure("fixed quantities, with half the vehicle", where(means, vehicle=0.5)),
        "figure-4": _pareto_figure("reorder points", where(means, policy="reorder")),
    }
    return Results(rows=rows, claims=claims, figures=figures)


def _replay_rules(file: Path, with_fixed: bool) -> list[Row]:
    """A row for each rule, with its costs on the file's own demands."""
    model = routing(scenario(file, accounting="roldan"), "this study")
    by_vehicle = {1: model, 0.5: model.replace(vehicle_capacity=model.vehicle / 2)}
    cases = grid(vehicle=[1], policy=["reorder"], priority=PRIORITIES, fraction=REORDER_POINTS)
    if with_fixed:
        cases += grid(vehicle=[1], policy=["fixed"], priority=["lsf"], fraction=FRACTIONS)
        cases += grid(vehicle=[0.5], policy=["fixed"], priority=PRIORITIES, fraction=FRACTIONS[1:])
    instance = {"file": file.stem, "customers": model.size}
    return [instance | case | _costs(by_vehicle[case["vehicle"]], case) for case in cases]


def _costs(model: Routing, case: Row) -> Row:
    policy = named_policy(model, case["policy"], priority=case["priority"], fraction=case["fraction"])
    demands = model.data.column("demand")[None]
    costs = replay(model, policy, demands).costs[0]
    return dict(zip(COSTS, costs.tolist(), strict=False))


def _mean_costs(rows: list[Row]) -> list[Row]:
    """A row for each rule, with its mean costs over the files."""
    means = []
    for values, part in groups(rows, *RULE_KEYS).items():
        rule = dict(zip(RULE_KEYS, values, strict=True))
        means.append(rule | {cost: fmean(row[cost] for row in part) for cost in COSTS})
    return means


def _cost_claims(means: list[Row], policy: str, priority: str) -> list[Claim]:
    """The claims of one of Tables 2 to 6."""
    name = "Tables 2 and 3" if policy == "fixed" else f"Table {4 + PRIORITIES.index(priority)}"
    rows = where(means, vehicle=1, policy=policy, priority=priority)
    to_the_cent = []
    excess = []
    for row, (holding, tours, shortage) in zip(rows, PRINTED[policy, priority], strict=True):
        to_the_cent.append(abs(row["holding"] - holding) <= HALF_A_CENT)
        to_the_cent.append(abs(row["shortage"] - shortage) <= HALF_A_CENT)
        if tours:
            excess.append(row["routing"] / tours - 1)
    routing_claim = Claim(
        what=f"{name}: routing, against the printed",
        printed=f"within {CLOSE:.0%}",
        ours=f"{min(excess):+.1%} to {max(excess):+.1%}",
        reproduces=max(map(abs, excess)) <= CLOSE,
    )
    return [always(f"{name}: holding and stock-outs, to the cent", to_the_cent), routing_claim]


def _table_7_claim(rows: list[Row], priority: str, files: int) -> Claim:
    def total(row: Row) -> float:
        return float(sum(row[cost] for cost in COSTS))

    by_point = groups(where(rows, policy="reorder", priority=priority), "fraction").values()
    ours = tuple(round(fmean(map(total, part))) for part in by_point)
    printed = TABLE_7[priority]
    return Claim(
        what=f"Table 7, {priority}: within {CLOSE:.0%}, on {files} files for 150",
        printed=str(printed),
        ours=str(ours),
        reproduces=all(abs(cost / theirs - 1) <= CLOSE for cost, theirs in zip(ours, printed, strict=True)),
    )


def _pareto_figure(title: str, means: list[Row]) -> Figure:
    """Routing against the other costs, for each priority. Filled points are those that no other dominates."""
    figure, all_axes = panels(title, len(PRIORITIES))
    for axes, ((priority,), part) in zip(all_axes, groups(means, "priority").items(), strict=True):
        points = [(row["holding"] + row["shortage"], row["routing"]) for row in part]
        for (x, y), row in zip(points, part, strict=True):
            dominated = any(other != (x, y) and other[0] <= x and other[1] <= y for other in points)
            axes.plot(x, y, "o", color="tab:blue", fillstyle="none" if dominated else "full")
            axes.annotate(f"{row['fraction']:g}", (x, y), xytext=(4, 4), textcoords="offset points", size=8)
        axes.set(title=priority, xlabel="holding and stock-outs", ylabel="routing")
        axes.locator_params(axis="x", nbins=4)
        axes.margins(0.12)
    return figure
