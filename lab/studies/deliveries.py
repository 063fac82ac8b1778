"""Kleywegt, Nori and Savelsbergh 1998, section 4. Every value here is exact, where the paper simulates some."""

from statistics import fmean
from typing import Any

from matplotlib.figure import Figure

from stockgym.agents import named_policy
from stockgym.arrays import Floats
from stockgym.exact import solve
from stockgym.exact.fleet.kleywegt import Kleywegt, KleywegtOptions
from stockgym.exact.fleet.knapsack import knapsack_policy
from stockgym.lab.studies.plots import Panel, lines
from stockgym.lab.studies.results import Claim, Results, Watch, always
from stockgym.lab.studies.rows import Row, groups, stacked, where
from stockgym.policy import Policy
from stockgym.scenarios import scenario
from stockgym.scoring.states import evaluate_states

AS_IN_THE_PAPER: dict[str, Any] = {"starts": "scenario", "episodes": 64, "days": 100}
POLICIES = ("pi_1", "pi_2", "pi_3", "cbw")
TABLE_1 = {
    1: (0.18, 0.002, 0.002, 0.54),
    2: (1.93, 0.22, 0.15, 5.22),
    3: (1.76, 0.009, 0.009, 10.02),
    4: (0.84, 0.15, 0.10, 16.36),
}
"""Percent lost in the worst state, by each of `POLICIES`."""
TABLE_2: dict[int, dict[tuple[int, ...], tuple[float, ...]]] = {
    5: {
        (1, 4, 3, 2, 0): (81.47, 0.55, 78.89, 0.72),
        (3, 6, 0, 5, 7): (80.63, 0.45, 78.29, 0.68),
        (5, 1, 1, 4, 4): (81.28, 0.46, 78.55, 0.77),
        (7, 7, 2, 1, 5): (80.58, 0.46, 78.03, 0.72),
    },
    6: {
        (6, 2, 3, 7, 3): (75.46, 1.06, 69.34, 0.59),
        (0, 10, 0, 10, 4): (75.84, 0.86, 70.09, 0.99),
        (2, 5, 0, 10, 9): (75.02, 1.05, 69.48, 0.86),
        (10, 6, 8, 6, 0): (74.42, 0.89, 69.18, 0.86),
    },
    7: {
        (2, 3, 0, 5, 6, 4): (53.27, 0.98, 40.48, 1.28),
        (1, 6, 6, 6, 6, 3): (52.75, 1.12, 39.57, 1.20),
        (3, 0, 1, 5, 5, 3): (53.77, 1.58, 41.43, 1.86),
        (6, 4, 2, 4, 0, 2): (53.21, 1.13, 39.76, 2.01),
    },
    8: {
        (3, 4, 0, 7, 8, 6): (64.89, 0.56, 36.55, 2.01),
        (1, 8, 8, 8, 8, 4): (64.87, 0.42, 36.29, 2.46),
        (4, 0, 1, 6, 6, 4): (65.46, 0.26, 36.98, 2.83),
        (7, 5, 2, 5, 0, 3): (65.27, 0.51, 37.92, 2.31),
    },
}
"""In thousands, by start state: the mean and deviation of six runs of pi_3, then of cbw."""
TABLE_2_COLUMNS = ("printed_pi_3", "printed_pi_3_deviation", "printed_cbw", "printed_cbw_deviation")
CLOSE_POINTS = 0.1
"""The paper's losses rest on its own random numbers and ties, so this many percentage points count as the same."""


def _values(instance: int) -> dict[str, Floats]:
    """Each policy's values from every state, by name.

    pi_1 is the knapsack alone, pi_2 and pi_3 are the paper's first two rounds, and kleywegt is our preset.
    """
    model = scenario(f"direct-{instance}")
    policies: dict[str, Policy] = {"optimum": solve(model, gap=0).policy}
    learner = Kleywegt(model, KleywegtOptions(**AS_IN_THE_PAPER), seed=0)
    learner.train_stage()
    policies["pi_1"] = knapsack_policy(learner.model, learner.approximation().worth)
    policies["pi_2"] = learner.latest
    learner.train_stage()
    policies["pi_3"] = learner.latest
    for name in ("cbw", "kleywegt"):
        policies[name] = named_policy(model, name)
    return {name: evaluate_states(model, policy) for name, policy in policies.items()}


def small(watch: Watch) -> Results:
    """Redo Table 1 and Figure 1, on instances 1 to 4."""
    rows = []
    figures = {}
    for instance in watch(list(TABLE_1)):
        values = _values(instance)
        rows += _worst_losses(instance, values)
        if instance == 3:
            figures["figure-1"] = _figure_1(values)

    claims = [_worst_loss_claim(name, where(rows, policy=name)) for name in POLICIES]
    printed = max(losses[POLICIES.index("pi_3")] for losses in TABLE_1.values())
    ours = max(row["worst_percent"] for row in where(rows, policy="kleywegt"))
    what = "the method at its best, worst of all four, %"
    claims.append(Claim(what=what, printed=str(printed), ours=f"{ours:.3f}", reproduces=ours <= printed))
    return Results(rows=rows, claims=claims, figures=figures)


def _worst_losses(instance: int, values: dict[str, Floats]) -> list[Row]:
    """A row for each policy, with the percentage that it loses in its worst state."""
    printed = dict(zip(POLICIES, TABLE_1[instance], strict=True))
    rows = []
    for name in (*POLICIES, "kleywegt"):
        losses = 1 - values[name] / values["optimum"]
        worst = max(100 * float(losses.max()), 0)
        rows.append({"instance": instance, "policy": name, "worst_percent": worst, "printed": printed.get(name)})
    return rows


def _worst_loss_claim(policy: str, rows: list[Row]) -> Claim:
    def listed(column: str) -> str:
        return ", ".join(f"{round(row[column], 3):g}" for row in rows)

    return Claim(
        what=f"{policy}: worst loss on each instance, %",
        printed=listed("printed"),
        ours=listed("worst_percent"),
        reproduces=all(abs(row["worst_percent"] - row["printed"]) <= CLOSE_POINTS for row in rows),
    )


def _figure_1(values: dict[str, Floats]) -> Figure:
    rows = [
        {"stock of 3": stock, "policy": name, "value": value}
        for name, table in values.items()
        for stock, value in enumerate(table[0, 0])
    ]
    panel = Panel("", rows, "value", "value")
    return lines("Instance 3, with customers 1 and 2 empty", panel, along="stock of 3", series="policy")


def large(watch: Watch) -> Results:
    """Redo Table 2, on instances 5 to 8, with the optimum beside it."""
    rows = []
    for instance in watch(list(TABLE_2)):
        values = _values(instance)
        for number, (start, printed) in enumerate(TABLE_2[instance].items(), 1):
            row: Row = {"instance": instance, "state": number, "start": " ".join(map(str, start))}
            row |= {name: float(table[start]) for name, table in values.items()}
            row |= {name: round(1000 * thousands) for name, thousands in zip(TABLE_2_COLUMNS, printed, strict=True)}
            rows.append(row)

    claims = []
    for name in ("pi_3", "cbw"):
        inside = (_in_printed_interval(row[name], row, name) for row in rows)
        claims.append(always(f"{name}: our value lies in the printed interval", inside))
    claims.append(always("pi_3 beats cbw", (row["pi_3"] > row["cbw"] for row in rows)))

    drawn = []
    for (instance,), part in groups(rows, "instance").items():
        claims.append(_optimum_claim(instance, part))
        shown = stacked(part, "value of", ("optimum", "printed_pi_3", "cbw", "printed_cbw"))
        drawn.append(Panel(f"instance {instance}", shown, "value", "value"))
    figure = lines("Table 2", *drawn, along="state", series="value of")
    return Results(rows=rows, claims=claims, figures={"table-2": figure})


def _in_printed_interval(value: float, row: Row, policy: str) -> bool:
    """Whether a value is within two deviations of a policy's printed mean."""
    return bool(abs(value - row[f"printed_{policy}"]) <= 2 * row[f"printed_{policy}_deviation"])


def _optimum_claim(instance: int, rows: list[Row]) -> Claim:
    def thousands(column: str) -> str:
        return f"{fmean(row[column] for row in rows) / 1000:.2f}"

    return Claim(
        what=f"instance {instance}: pi_3 beside our optimum, thousands",
        printed=thousands("printed_pi_3"),
        ours=thousands("optimum"),
        reproduces=all(_in_printed_interval(row["optimum"], row, "pi_3") for row in rows),
    )
