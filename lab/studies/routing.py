"""The two routing papers: Roldán, Basagoiti and Coelho 2016, and Chrysochoou and Ziliaskopoulos."""

import time
from itertools import product
from os import PathLike
from pathlib import Path
from statistics import fmean

from matplotlib.figure import Figure

from stockgym.agents import named_policy
from stockgym.errors import InputError
from stockgym.exact.methods import Limits
from stockgym.exact.routing.recourse import Cuts
from stockgym.exact.routing.replay import replay
from stockgym.exact.routing.two_stage import plan_two_stages
from stockgym.lab.studies.plots import Panel, lines, panels
from stockgym.lab.studies.results import Claim, Results, Row, Watch, always, grid, groups, where
from stockgym.models import Model
from stockgym.models.routing import Routing, routing
from stockgym.models.transship import transship
from stockgym.scenarios import scenario

Folder = str | PathLike[str] | None
COSTS, PRIORITIES, POINTS = ("holding", "routing", "shortage"), ("bof", "lsf", "eqd"), (0.25, 0.5, 0.75)
SIZES = (5, 10, 15, 25, 50, 75, 100, 125, 150, 200)
FRACTIONS = [tenths / 10 for tenths in range(11)]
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
CUSTOMERS = (5, 10, 15, 20)
TABLE_1 = {
    (3, "high"): (0, 0, 0, 0.2),
    (3, "low"): (0, 0, 0, 0.6),
    (5, "high"): (0, 0, 5.6, 9.78),
    (5, "low"): (0, 0, 7.4, 13),
}
"""By scenarios and holding costs: the gap in percent for each of `CUSTOMERS`."""
METHODS: dict[str, Cuts | None] = {"l-shaped": "multi", "extensive": None}


def rules(watch: Watch, data: Folder = None) -> Results:
    """`data` holds the files `dirp-N-P-I.dat`. Tables 2 to 6 use those with P 20 and I 1, and Table 7 all."""
    files = [] if data is None else sorted(Path(str(data)).glob("dirp-*.dat"))
    tabled = [f"dirp-{size}-20-1" for size in SIZES]
    if missing := [name for name in tabled if name not in {file.stem for file in files}]:
        raise InputError(f"this study needs --data, a folder of Coelho's standard files; {missing[0]}.dat is missing")
    rows = []
    for file in watch(files):
        model = routing(scenario(file, accounting="roldan"), "this study")
        cases = grid(vehicle=[1], policy=["reorder"], priority=PRIORITIES, fraction=POINTS)
        if file.stem in tabled:
            cases += grid(vehicle=[1], policy=["fixed"], priority=["lsf"], fraction=FRACTIONS)
            cases += grid(vehicle=[0.5], policy=["fixed"], priority=PRIORITIES, fraction=FRACTIONS[1:])
        models = {1: model, 0.5: model.replace(vehicle_capacity=model.vehicle / 2)}
        own = {"file": file.stem, "customers": model.size}
        rows += [own | case | _costs(models[case["vehicle"]], case) for case in cases]

    keys = "vehicle", "policy", "priority", "fraction"
    means = [
        dict(zip(keys, key, strict=True)) | {cost: fmean(row[cost] for row in part) for cost in COSTS}
        for key, part in groups(where(rows, file=tuple(tabled)), *keys).items()
    ]
    claims = [
        claim for key in PRINTED for claim in _tables(*key, where(means, vehicle=1, policy=key[0], priority=key[1]))
    ]
    for priority, printed in TABLE_7.items():
        parts = groups(where(rows, policy="reorder", priority=priority), "fraction").values()
        ours = tuple(round(fmean(sum(row[cost] for cost in COSTS) for row in part)) for part in parts)
        close = all(abs(own / theirs - 1) <= 0.03 for own, theirs in zip(ours, printed, strict=True))
        claims.append(
            Claim(f"Table 7, {priority}: within 3%, on {len(files)} files for 150", str(printed), str(ours), close)
        )
    figures = {
        "figure-3": _pareto("fixed quantities, with half the vehicle", where(means, vehicle=0.5)),
        "figure-4": _pareto("reorder points", where(means, policy="reorder")),
    }
    return Results(rows, claims, figures)


def _costs(model: Routing, case: Row) -> Row:
    policy = named_policy(model, case["policy"], priority=case["priority"], fraction=case["fraction"])
    return dict(zip(COSTS, replay(model, policy, model.data.column("demand")[None]).costs[0].tolist(), strict=False))


def _tables(policy: str, priority: str, means: list[Row]) -> list[Claim]:
    pairs = list(zip(means, PRINTED[policy, priority], strict=True))
    name = "Tables 2 and 3" if policy == "fixed" else f"Table {4 + PRIORITIES.index(priority)}"
    cents = (abs(ours[COSTS[column]] - printed[column]) <= 0.0051 for ours, printed in pairs for column in (0, 2))
    excess = [ours["routing"] / printed[1] - 1 for ours, printed in pairs if printed[1]]
    within = f"{min(excess):+.1%} to {max(excess):+.1%}"
    return [
        always(f"{name}: holding and stock-outs, to the cent", cents),
        Claim(f"{name}: routing, against the printed", "within 3%", within, max(map(abs, excess)) <= 0.03),
    ]


def _pareto(title: str, means: list[Row]) -> Figure:
    """Filled points are those that no other beats in both costs."""
    figure, every = panels(title, len(PRIORITIES))
    for axes, ((priority,), part) in zip(every, groups(means, "priority").items(), strict=True):
        points = [(row["holding"] + row["shortage"], row["routing"]) for row in part]
        for (x, y), row in zip(points, part, strict=True):
            beaten = any(other != (x, y) and other[0] <= x and other[1] <= y for other in points)
            axes.plot(x, y, "o", color="tab:blue", fillstyle="none" if beaten else "full")
            axes.annotate(f"{row['fraction']:g}", (x, y), (4, 4), textcoords="offset points", size=8)
        axes.set(title=priority, xlabel="holding and stock-outs", ylabel="routing")
        axes.locator_params(axis="x", nbins=4)
        axes.margins(0.12)
    return figure


def two_stages(watch: Watch, data: Folder = None, seconds: float = 60) -> Results:
    """`data` holds the folders `H3` and `L3`. Each solve is to the paper's 0.1%, or for `seconds`."""
    limits, rows = Limits(gap=1e-3, seconds=seconds), []
    cases = grid(scenarios=(3, 5), holding_costs=("high", "low"), customers=CUSTOMERS)
    models = [transship(_instance(data, **case), "this study") for case in cases]
    for case, model in watch(list(zip(cases, models, strict=True))):
        for method, cuts in METHODS.items():
            began = time.perf_counter()
            found = plan_two_stages(model, limits.gap, limits.seconds, cuts, restricted=False)
            if found.best is None:
                raise InputError(f"{method} found no plan in {seconds:g} seconds; give more")
            gap = (found.best.cost - found.lower) / (1 + abs(found.lower))
            ends = {"lower": found.lower, "upper": found.best.cost, "gap": gap, "cuts": found.cuts}
            rows.append(case | {"method": method} | ends | {"seconds": time.perf_counter() - began})
    claims = []
    for method, ((scenarios, costs), printed) in product(METHODS, TABLE_1.items()):
        ours = [100 * row["gap"] for row in where(rows, scenarios=scenarios, holding_costs=costs, method=method)]
        what = f"{method}, {scenarios} scenarios, {costs} holding: gaps in %, no wider"
        close = all(round(own - theirs, 1) <= 0.1 for own, theirs in zip(ours, printed, strict=True))
        claims.append(Claim(what, ", ".join(map(str, printed)), ", ".join(f"{own:.1f}" for own in ours), close))
    parts = groups(rows, "scenarios", "holding_costs").items()
    drawn = [Panel(f"{count} scenarios, {costs} holding", part, "seconds", "seconds") for (count, costs), part in parts]
    return Results(rows, claims, {"table-1": lines(f"To 0.1%, or for {seconds} s", "customers", "method", *drawn)})


def _instance(data: Folder, scenarios: int, holding_costs: str, customers: int) -> Model:
    if data is None:
        return scenario("transship", scenarios=scenarios, holding_costs=holding_costs, customers=customers)
    return scenario(Path(str(data), f"{holding_costs[0].upper()}3", f"abs1n{customers}.dat"), scenarios=scenarios)
