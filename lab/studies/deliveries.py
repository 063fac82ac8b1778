"""Kleywegt, Nori and Savelsbergh 1998, section 4. Every value here is exact, where the paper simulates some."""

from statistics import fmean
from typing import Any

from stockgym.agents import named_policy
from stockgym.arrays import Floats
from stockgym.exact import solve
from stockgym.exact.fleet.kleywegt import Kleywegt, KleywegtOptions
from stockgym.exact.fleet.knapsack import knapsack_policy
from stockgym.lab.studies.plots import Panel, lines, stacked
from stockgym.lab.studies.results import Claim, Results, Row, Watch, always, groups, where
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


def _values(instance: int) -> dict[str, Floats]:
    """From every state. pi_1 is the knapsack alone, pi_2 and pi_3 the paper's first rounds, and kleywegt our preset."""
    model = scenario(f"direct-{instance}")
    paper = Kleywegt(model, KleywegtOptions(**AS_IN_THE_PAPER), 0)
    paper.train_stage()
    policies: dict[str, Policy] = {
        "optimum": solve(model, gap=0).policy,
        "pi_1": knapsack_policy(paper.model, paper.approximation().worth),
    }
    policies["pi_2"] = paper.latest
    paper.train_stage()
    policies |= {"pi_3": paper.latest} | {name: named_policy(model, name) for name in ("cbw", "kleywegt")}
    return {name: evaluate_states(model, policy) for name, policy in policies.items()}


def small(watch: Watch) -> Results:
    """Table 1, and Figure 1 with the other two customers empty."""
    rows, curve = list[Row](), list[Row]()
    for instance in watch(list(TABLE_1)):
        values = _values(instance)
        best, printed = values.pop("optimum"), dict(zip(POLICIES, TABLE_1[instance], strict=True))
        for name, own in values.items():
            worst = max(100 * float((1 - own / best).max()), 0)
            rows.append({"instance": instance, "policy": name, "worst_percent": worst, "printed": printed.get(name)})
        if instance == 3:
            values = {"optimum": best} | values
            curve = [{"stock of 3": x} | {name: own[0, 0, x] for name, own in values.items()} for x in range(11)]
    claims = [_compare(name, where(rows, policy=name)) for name in POLICIES]
    ours = [row["worst_percent"] for row in where(rows, policy="kleywegt")]
    claims.append(Claim("the method at its best, worst of all four, %", "0.15", f"{max(ours):.3f}", max(ours) <= 0.15))
    panel = Panel("", stacked(curve, "policy", list(curve[0])[1:]), "value", "value")
    return Results(
        rows, claims, {"figure-1": lines("Instance 3, with customers 1 and 2 empty", "stock of 3", "policy", panel)}
    )


def _compare(policy: str, rows: list[Row]) -> Claim:
    """The paper's figures rest on its own random numbers and ties, so within 0.1 points counts as the same."""
    printed, ours = (", ".join(f"{round(row[column], 3):g}" for row in rows) for column in ("printed", "worst_percent"))
    close = all(abs(row["worst_percent"] - row["printed"]) <= 0.1 for row in rows)
    return Claim(f"{policy}: worst loss on each instance, %", printed, ours, close)


def large(watch: Watch) -> Results:
    """Table 2."""
    rows, names = [], ("printed_pi_3", "printed_pi_3_deviation", "printed_cbw", "printed_cbw_deviation")
    for instance in watch(list(TABLE_2)):
        values = _values(instance)
        for number, (start, printed) in enumerate(TABLE_2[instance].items(), 1):
            row: Row = {"instance": instance, "state": number, "start": " ".join(map(str, start))}
            row |= {name: float(own[start]) for name, own in values.items()}
            rows.append(row | {name: round(1000 * figure) for name, figure in zip(names, printed, strict=True)})
    claims = [
        always(
            f"{name}: our value lies in the printed interval",
            (abs(row[name] - row[f"printed_{name}"]) <= 2 * row[f"printed_{name}_deviation"] for row in rows),
        )
        for name in ("pi_3", "cbw")
    ]
    claims.append(always("pi_3 beats cbw", (row["pi_3"] > row["cbw"] for row in rows)))
    drawn = []
    for (instance,), part in groups(rows, "instance").items():
        printed_mean, best = (fmean(row[name] for row in part) / 1000 for name in ("printed_pi_3", "optimum"))
        close = all(abs(row["printed_pi_3"] - row["optimum"]) <= 2 * row["printed_pi_3_deviation"] for row in part)
        claims.append(
            Claim(
                f"instance {instance}: pi_3 beside our optimum, thousands", f"{printed_mean:.2f}", f"{best:.2f}", close
            )
        )
        shown = stacked(part, "value of", ("optimum", "printed_pi_3", "cbw", "printed_cbw"))
        drawn.append(Panel(f"instance {instance}", shown, "value", "value"))
    return Results(rows, claims, {"table-2": lines("Table 2", "state", "value of", *drawn)})
