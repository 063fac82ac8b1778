"""Ortiz 2008, chapter 2: noisy counts and zero-memory rules."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from stockgym.arrays import Floats
from stockgym.exact import ZeroMemory
from stockgym.lab.studies.plots import Panel, lines
from stockgym.lab.studies.results import Claim, Results, Watch, always, same
from stockgym.lab.studies.rows import Row, falls, grid, groups, rises, stacked, where
from stockgym.models import Model
from stockgym.scenarios import scenario

SIGNS = {"help": "-", "hurt": "+", "make no difference": "0", "help in some states and hurt in others": "mixed"}
"""The sign of the first-order term, alpha-1, by what better counts do."""
PRINTED_SIGNS = {1: ["0", "-", "-", *["mixed"] * 6, "+", "+"], 2: ["0", "-", "-", *["+"] * 8]}
"""Section 2.6: by example and level."""
STOCKS = np.arange(11)
"""The stocks that those examples can have."""

TABLE_1 = [7, 6, 5, 13, 12, 11, 18, 18, 17]
"""Section 2.7: the level ordered up to, for each chance of success and holding cost."""
SUCCESSES = (0.2, 0.5, 0.8)
HOLDING_COSTS = (1.6, 8, 16)
REACHES = (2, 5, 10, 20)
ERRORS = (0, 0.00625, 0.0125, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
CAPACITY = 20
RULES = ("coc", "coc_plus_2", "best_zero_memory")
"""The rule of the completely observed case, which trusts the count; that rule plus 2 units; and the best one found."""


def example(number: int, error: float = 0.01) -> Model:
    """One of section 2.6's two models. In the first, a wrong count is off by 1 twice as often as by 2."""
    distance = abs(np.subtract.outer(STOCKS, STOCKS))
    mistakes: Floats = (distance > 0) / 10
    if number == 1:
        mistakes = (distance == 1) / 3 + (distance == 2) / 6
        mistakes[[0, 10]] *= 2
        mistakes[1, 0] = mistakes[9, 10] = 1 / 2
    demand = np.bincount([1, 2, 10], weights=[0.5, 0.45, 0.05])
    miscount = (1 - error) * np.eye(len(STOCKS)) + error * mistakes
    return scenario("counts", demand=demand, miscount=miscount, holding=1999, cost=1000, price=3000, discount=0.9)


def examples(watch: Watch) -> Results:
    """Redo section 2.6: the first-order term of the power series, for each level ordered up to."""
    rules = {number: ZeroMemory(example(number)) for number in PRINTED_SIGNS}
    cases = grid(example=PRINTED_SIGNS, level=range(len(STOCKS)))
    rows = [case | _first_order_term(rules[case["example"]], **case) for case in watch(cases)]

    claims = []
    for (number, printed), part in groups(rows, "example", "printed_sign").items():
        ours = ", ".join(f"{sign} for {_levels(run)}" for (sign,), run in groups(part, "sign").items())
        claims.append(same(f"example {number}: sign of alpha-1, by level", f"{printed} for {_levels(part)}", ours))
    for number in rules:
        claims.append(same(f"example {number}: best level", 2, int(rules[number].trusting_rule()[0])))

    terms = stacked(rows, "entry", ("most", "from_start", "least"))
    drawn = [Panel(f"example {number}", where(terms, example=number), "value", "alpha-1") for number in rules]
    figure = lines("Above 0, better counts lower the profit", *drawn, along="level", series="entry")
    return Results(rows=rows, claims=claims, figures={"alpha-1": figure})


def _first_order_term(rules: ZeroMemory, example: int, level: int) -> Row:
    series = rules.power_series(np.maximum(level - STOCKS, 0))
    term = series.terms[1]
    return {
        "least": term.min(),
        "from_start": term[0, 0],
        "most": term.max(),
        "sign": SIGNS[series.better_readings],
        "printed_sign": PRINTED_SIGNS[example][level],
    }


def _levels(rows: list[Row]) -> str:
    first = rows[0]["level"]
    last = rows[-1]["level"]
    return str(first) if first == last else f"{first} to {last}"


def experiments(watch: Watch) -> Results:
    """Redo section 2.7. The thesis simulates each rule; here its discounted profit from the start is exact."""
    cases = grid(success=SUCCESSES, holding=HOLDING_COSTS, reach=REACHES, error=ERRORS)
    rows = [case | _profits(case) for case in watch(cases)]
    for part in groups(rows, "success", "holding", "reach").values():
        (without_errors,) = where(part, error=0)
        for row in part:
            row["reduction"] = 1 - row["coc"] / without_errors["coc"]
    return Results(rows=rows, claims=_claims(rows), figures=_figures(rows))


def _profits(case: Row) -> Row:
    """The level that coc orders up to, and the profit of each of `RULES`."""
    rules = ZeroMemory(scenario("counts", **case))
    coc = rules.trusting_rule()
    return {
        "level": int(coc[0]),
        "coc": rules.value(coc),
        "coc_plus_2": rules.value(np.minimum(coc + 2, CAPACITY)),
        "best_zero_memory": rules.value(rules.search()),
    }


def _figures(rows: list[Row]) -> dict[str, Figure]:
    def reduction(title: str = "", **wanted: object) -> Panel:
        return Panel(title, where(rows, **wanted), "reduction", "profit lost by coc, %")

    def profit(title: str = "", **wanted: object) -> Panel:
        return Panel(title, stacked(where(rows, **wanted), "rule", RULES), "value", "profit from the start")

    def by_error(title: str, series: str, *drawn: Panel) -> Figure:
        return lines(title, *drawn, along="error", series=series)

    small_errors = reduction(success=0.2, reach=5, error=ERRORS[:5])
    by_reach = [reduction(f"reach {reach}", holding=16, reach=reach) for reach in REACHES]
    by_holding = [profit(f"holding {holding}", success=0.2, reach=20, holding=holding) for holding in HOLDING_COSTS]
    return {
        "figure-1": by_error("success 0.2, reach 5: small errors", "holding", small_errors),
        "figure-2": by_error("success 0.2, reach 5", "holding", reduction(success=0.2, reach=5)),
        "figure-3": by_error("holding 16", "success", *by_reach),
        "figure-4": by_error("success 0.5, holding 8", "reach", reduction(success=0.5, holding=8)),
        "figure-5": by_error("success 0.2, holding 1.6, reach 2", "rule", profit(success=0.2, holding=1.6, reach=2)),
        "figure-6": by_error("success 0.2, reach 20", "rule", *by_holding),
        "figure-7": by_error("success 0.8, holding 8, reach 2", "rule", profit(success=0.8, holding=8, reach=2)),
    }


def _claims(rows: list[Row]) -> list[Claim]:
    def trend(what: str, among: list[Row], column: str, moves: Callable[..., bool], along: str) -> Claim:
        held_fixed = [key for key in ("success", "holding", "reach", "error") if key != along]
        return always(what, (moves(part, column, along) for part in groups(among, *held_fixed).values()))

    noisy = where(rows, error=ERRORS[1:])
    rare_errors = where(rows, reach=(5, 10, 20), error=ERRORS[:6])
    return [
        same("Table 1: levels", TABLE_1, [row["level"] for row in where(rows, reach=2, error=0)]),
        trend("better counts help coc", rows, "coc", falls, along="error"),
        always("the share of profit lost is below the error rate", (row["reduction"] < row["error"] for row in noisy)),
        trend("the loss rises with holding", noisy, "reduction", rises, along="holding"),
        trend("the loss rises with demand's variability", noisy, "reduction", falls, along="success"),
        trend("the loss rises with reach", noisy, "reduction", rises, along="reach"),
        always("at reach 2, coc beats coc + 2", (row["coc"] > row["coc_plus_2"] for row in where(rows, reach=2))),
        always(
            "up to error 0.1, coc + 2 loses, or at holding 1.6 gains under 1%",
            (row["coc_plus_2"] < row["coc"] * (1.01 if row["holding"] == 1.6 else 1) for row in rare_errors),
        ),
        *_figure_7_claims(rows),
    ]


def _figure_7_claims(rows: list[Row]) -> list[Claim]:
    """Whether better counts help coc + 2: at the thesis's capacity, and at one that never cuts the rule short."""
    roomy = 2 * CAPACITY
    roomy_profits = []
    for error in ERRORS:
        rules = ZeroMemory(scenario("counts", success=0.8, reach=2, error=error, capacity=roomy))
        roomy_profits.append(rules.value(np.minimum(rules.trusting_rule() + 2, roomy)))
    helps = {
        CAPACITY: falls(where(rows, success=0.8, holding=8, reach=2), "coc_plus_2", along="error"),
        roomy: roomy_profits == sorted(roomy_profits, reverse=True),
    }
    return [
        same(f"Figure 7: better counts help coc + 2, at capacity {capacity}", "no", "yes" if helped else "no")
        for capacity, helped in helps.items()
    ]
