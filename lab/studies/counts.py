"""Ortiz 2008, chapter 2: noisy counts and zero-memory rules."""

import numpy as np

from stockgym.arrays import Floats
from stockgym.exact import ZeroMemory
from stockgym.lab.studies.plots import Panel, lines, stacked
from stockgym.lab.studies.results import Claim, Results, Row, Watch, always, grid, groups, rises, same, where
from stockgym.models import Model
from stockgym.scenarios import scenario

SIGNS = {"help": "-", "hurt": "+", "make no difference": "0", "help in some states and hurt in others": "mixed"}
PRINTED_SIGNS = {1: ["0", "-", "-", *["mixed"] * 6, "+", "+"], 2: ["0", "-", "-", *["+"] * 8]}
TABLE_1 = [7, 6, 5, 13, 12, 11, 18, 18, 17]
ERRORS = (0, 0.00625, 0.0125, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)


def example(number: int, error: float = 0.01) -> Model:
    """Section 2.6's two models. In the first, a wrong count is off by 1 twice as often as by 2."""
    distance = abs(np.subtract.outer(np.arange(11), np.arange(11)))
    mistakes: Floats = (distance > 0) / 10
    if number == 1:
        mistakes = (distance == 1) / 3 + (distance == 2) / 6
        mistakes[[0, 10]] *= 2
        mistakes[1, 0] = mistakes[9, 10] = 1 / 2
    demand = np.bincount([1, 2, 10], [0.5, 0.45, 0.05])
    miscount = (1 - error) * np.eye(11) + error * mistakes
    return scenario("counts", demand=demand, miscount=miscount, holding=1999, cost=1000, price=3000, discount=0.9)


def examples(watch: Watch) -> Results:
    """Section 2.6: the first-order term of the power series, for each level ordered up to."""
    rows, claims, rules = [], [], {number: ZeroMemory(example(number)) for number in PRINTED_SIGNS}
    for case in watch(grid(example=PRINTED_SIGNS, level=range(11))):
        series = rules[case["example"]].power_series(np.maximum(case["level"] - np.arange(11), 0))
        first, printed = series.terms[1], PRINTED_SIGNS[case["example"]][case["level"]]
        ends = {"least": first.min(), "from_start": first[0, 0], "most": first.max()}
        rows.append(case | ends | {"sign": SIGNS[series.better_readings], "printed_sign": printed})
    for (number, printed), part in groups(rows, "example", "printed_sign").items():
        found = [f"{sign} for {_span(run)}" for (sign,), run in groups(part, "sign").items()]
        what = f"example {number}: sign of alpha-1, by level"
        claims.append(same(what, f"{printed} for {_span(part)}", ", ".join(found)))
    claims += [same(f"example {number}: best level", 2, int(rules[number].trusting_rule()[0])) for number in rules]
    terms = stacked(rows, "entry", ("most", "from_start", "least"))
    drawn = [Panel(f"example {number}", where(terms, example=number), "value", "alpha-1") for number in rules]
    return Results(
        rows, claims, {"alpha-1": lines("Above 0, better counts lower the profit", "level", "entry", *drawn)}
    )


def _span(rows: list[Row]) -> str:
    return " to ".join(dict.fromkeys(str(row["level"]) for row in (rows[0], rows[-1])))


def experiments(watch: Watch) -> Results:
    """Section 2.7. The thesis simulates each rule; here its discounted profit from the start is exact."""
    rows = []
    for case in watch(grid(success=(0.2, 0.5, 0.8), holding=(1.6, 8, 16), reach=(2, 5, 10, 20), error=ERRORS)):
        rules = ZeroMemory(scenario("counts", **case))
        coc = rules.trusting_rule()
        tried = {"coc": coc, "coc_plus_2": np.minimum(coc + 2, 20), "best_zero_memory": rules.search()}
        row = case | {"level": int(coc[0])} | {name: rules.value(rule) for name, rule in tried.items()}
        rows.append(row)
    for part in groups(rows, "success", "holding", "reach").values():
        for row in part:
            row["reduction"] = 1 - row["coc"] / where(part, error=0)[0]["coc"]

    def reduction(title: str, **wanted: object) -> Panel:
        return Panel(title, where(rows, **wanted), "reduction", "profit lost by coc, %")

    def profit(title: str, **wanted: object) -> Panel:
        profits = stacked(where(rows, **wanted), "rule", ("coc", "coc_plus_2", "best_zero_memory"))
        return Panel(title, profits, "value", "profit from the start")

    small, both = reduction("", success=0.2, reach=5, error=ERRORS[:5]), reduction("", success=0.2, reach=5)
    by_reach = [reduction(f"reach {reach}", holding=16, reach=reach) for reach in (2, 5, 10, 20)]
    by_holding = [profit(f"holding {holding}", success=0.2, reach=20, holding=holding) for holding in (1.6, 8, 16)]
    figures = {
        "figure-1": lines("success 0.2, reach 5: small errors", "error", "holding", small),
        "figure-2": lines("success 0.2, reach 5", "error", "holding", both),
        "figure-3": lines("holding 16", "error", "success", *by_reach),
        "figure-4": lines("success 0.5, holding 8", "error", "reach", reduction("", success=0.5, holding=8)),
        "figure-5": lines(
            "success 0.2, holding 1.6, reach 2", "error", "rule", profit("", success=0.2, holding=1.6, reach=2)
        ),
        "figure-6": lines("success 0.2, reach 20", "error", "rule", *by_holding),
        "figure-7": lines(
            "success 0.8, holding 8, reach 2", "error", "rule", profit("", success=0.8, holding=8, reach=2)
        ),
    }
    return Results(rows, _claims(rows), figures)


def _claims(rows: list[Row]) -> list[Claim]:
    noisy, axes = where(rows, error=ERRORS[1:]), ("success", "holding", "reach", "error")

    def trend(what: str, among: list[Row], column: str, along: str, sign: int = 1) -> Claim:
        parts = groups(among, *(axis for axis in axes if axis != along)).values()
        return always(what, (rises(part, column, along, sign) for part in parts))

    rare = where(rows, reach=(5, 10, 20), error=ERRORS[:6])
    roomy = [ZeroMemory(scenario("counts", success=0.8, reach=2, error=error, capacity=40)) for error in ERRORS]
    plus_2 = [rules.value(np.minimum(rules.trusting_rule() + 2, 40)) for rules in roomy]
    adaptive = {
        20: rises(where(rows, success=0.8, holding=8, reach=2), "coc_plus_2", "error", -1),
        40: plus_2 == sorted(plus_2, reverse=True),
    }
    return [
        same("Table 1: levels", TABLE_1, [row["level"] for row in where(rows, reach=2, error=0)]),
        trend("better counts help coc", rows, "coc", "error", -1),
        always("the share of profit lost is below the error rate", (row["reduction"] < row["error"] for row in noisy)),
        trend("the loss rises with holding", noisy, "reduction", "holding"),
        trend("the loss rises with demand's variability", noisy, "reduction", "success", -1),
        trend("the loss rises with reach", noisy, "reduction", "reach"),
        always("at reach 2, coc beats coc + 2", (row["coc"] > row["coc_plus_2"] for row in where(rows, reach=2))),
        always(
            "up to error 0.1, coc + 2 loses, or at holding 1.6 gains under 1%",
            (row["coc_plus_2"] < row["coc"] * (1.01 if row["holding"] == 1.6 else 1) for row in rare),
        ),
        *(
            same(f"Figure 7: better counts help coc + 2, at capacity {capacity}", "no", "yes" if helps else "no")
            for capacity, helps in adaptive.items()
        ),
    ]
