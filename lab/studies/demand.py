"""Ortiz 2008, chapters 3 and 4: bounds on the value of observing demand, beside its true value."""

from itertools import islice
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from stockgym.exact import design_bounds, solve, value_of_observing
from stockgym.exact.k_design.histories import Histories
from stockgym.exact.observed import observed_mdp
from stockgym.lab.studies.plots import Panel, lines, panels
from stockgym.lab.studies.results import Claim, Results, Watch, about, always, same
from stockgym.lab.studies.rows import Row, falls, grid, groups, rises, stacked, where
from stockgym.models.censored import Censored
from stockgym.models.substitution import Substitution
from stockgym.models.tabular import Tabular

BELIEFS = 200
"""The limit on each scenario's bracket. A limit on beliefs, unlike one on time, gives the same table on every run."""
TOLERANCE = 1e-6
"""The thesis stops iterating once no value changes by more than this."""
SETTLED_PERIOD = 400
"""A number of periods to go at which the orders no longer depend on it."""

LOW_HOLDING = (0.2, 0.3, 0.5)
HIGH_HOLDING = (1, 2)
PERSISTENCES = (0.6, 0.7, 0.8, 0.9, 0.925, 0.95, 0.975, 0.99)
SWITCHES = (0, 0.2, 0.25, 0.3, 0.5, 0.6, 0.75, 0.8, 0.9, 1)
TABLE_2 = {0: (120, 1e-6), 0.25: (130, 1), 0.5: (140, 2), 0.75: (150, 3), 1: (160, 4)}
"""For each ratio of the two items' margins, item 1's price and holding cost."""


def one_item(watch: Watch) -> Results:
    """Redo section 3.7: the value of observing lost demand, for one item."""
    cases = grid(holding=LOW_HOLDING + HIGH_HOLDING, spread=range(1, 6), persistence=PERSISTENCES)
    rows = [case | _measure(Censored(**case)) for case in watch(cases)]
    low = where(rows, holding=LOW_HOLDING)
    high = where(rows, holding=HIGH_HOLDING)
    means = [row["mean_of_ratios"] for row in rows]
    sums = [row["ratio_of_means"] for row in rows]
    by_holding = groups(rows, "spread", "persistence").values()
    claims = [
        same("most iterations", 326, max(row["iterations"] for row in rows)),
        _mean_bound_claim("equation 7: mean for holding up to 0.5", "5%", low),
        _mean_bound_claim("equation 7: mean for holding from 1", "13%", high),
        about("equation 7: least", "2%", min(means), f"; ratio of sums {min(sums):.2%}"),
        about("equation 7: most", "35%", max(means), f"; ratio of sums {max(sums):.2%}"),
        always("equation 7 divides by values above 0", (row["lowest_value"] > 0 for row in rows)),
        always("the bound rises with holding", (rises(part, "ratio_of_means", along="holding") for part in by_holding)),
    ]
    figures = {
        "figure-8": _orders_after_sell_outs(Censored(holding=0.5, persistence=0.7, spread=3)),
        "figure-9": _bounds_figure(rows, along="persistence", series="spread", holding=0.2),
        "figure-10": _bounds_figure(rows, along="persistence", series="spread", holding=0.5),
        "figure-11": _bounds_figure(rows, along="persistence", series="spread", holding=1),
        "figure-12": _bounds_figure(rows, along="spread", series="persistence", holding=0.5),
        "figure-13": _bounds_figure(rows, along="persistence", series="holding", holding=0.2, spread=2),
        "figure-14": _bounds_figure(low, along="persistence", series="holding", spread=3),
        "figure-15": _bounds_figure(high, along="persistence", series="holding", spread=3),
    }
    return Results(rows=rows, claims=claims, figures=figures)


def two_items(watch: Watch) -> Results:
    """Redo section 4.7: the value of observing lost demand, for two items with substitution."""
    cases = grid(experiment=[1], similarity=TABLE_2, persistence=[0.85], switch=SWITCHES, k=[2])
    cases += grid(experiment=[2], similarity=(0.75, 0.25), persistence=[0.85], switch=[0.8], k=range(1, 5))
    cases += grid(experiment=[3], similarity=[0.875], persistence=(0.75, 0.85, 0.95), switch=SWITCHES, k=[2])
    rows = [case | _measure(_substitution(case), case["k"]) for case in watch(cases)]
    first = where(rows, experiment=1)
    second = where(rows, experiment=2)
    third = where(rows, experiment=3)

    def gain_of_k(similarity: float) -> float:
        lowest, *_, highest = (row["design"] for row in where(second, similarity=similarity))
        return float(highest / lowest - 1)

    def values_by_k(similarity: float) -> Figure:
        values = stacked(where(second, similarity=similarity), "value of", ("observed", "optimum_lower", "design"))
        panel = Panel("", values, "value", "profit from the start")
        return lines(f"similarity {similarity}", panel, along="k", series="value of")

    by_switch = groups(first, "switch").values()
    by_similarity = groups(second, "similarity").values()
    claims = [
        same("most iterations", 343, max(row["iterations"] for row in rows)),
        always(
            "1: the bound falls as similarity rises",
            (falls(part, "mean_of_ratios", along="similarity") for part in by_switch),
        ),
        always("2: the design's value rises with K", (rises(part, "design", along="k") for part in by_similarity)),
        about("2: K = 4 over K = 1, similarity 0.75", "0.2%", gain_of_k(0.75)),
        about("2: K = 4 over K = 1, similarity 0.25", "13%", gain_of_k(0.25)),
        _mean_bound_claim("3: equation 15 at switch 0", "4.4%", where(third, switch=0)),
        _mean_bound_claim("3: equation 15 at switch 1", "10.85%", where(third, switch=1)),
    ]
    figures = {
        "figure-16": _bounds_figure(first, along="switch", series="similarity"),
        "figure-17": values_by_k(similarity=0.75),
        "figure-18": values_by_k(similarity=0.25),
        "figure-19": _bounds_figure(third, along="switch", series="persistence"),
    }
    return Results(rows=rows, claims=claims, figures=figures)


def _substitution(case: Row) -> Tabular:
    """The model of one of section 4.7's cases."""
    keys: dict[str, Any]
    if case["experiment"] == 1:
        price, holding = TABLE_2[case["similarity"]]
        keys = {"price": (price, 200), "holding": (holding, 5)}
    elif case["experiment"] == 2:
        price, _ = TABLE_2[case["similarity"]]
        keys = {"max_demand": (2, 2), "spread": 1, "price": (price, 200)}
    else:
        # The thesis prints item 1's cost and price the wrong way round.
        keys = {"spread": 1, "cost": (110, 160), "price": (145, 200), "holding": (2.5, 3)}
    return Substitution(persistence=case["persistence"], switch=case["switch"], **keys)


def _measure(model: Tabular, k: int = 2) -> Row:
    """The thesis's bounds on the value of observing, and a bracket on its true value."""
    bounds = design_bounds(model, k)
    best = solve(model, beliefs=BELIEFS)
    true_lower, true_upper = value_of_observing(model, best).shares or (None, None)
    return {
        "observed": solve(model, "observed").value,
        **vars(bounds),
        "optimum_lower": best.lower,
        "optimum_upper": best.upper,
        "true_lower": true_lower,
        "true_upper": true_upper,
        "iterations": _iterations(model),
    }


def _iterations(model: Tabular) -> int:
    """How many iterations the completely observed recursion takes, by the thesis's stopping rule."""
    mdp = observed_mdp(model.tables)
    values = np.zeros(len(mdp.reward))
    change = np.inf
    iterations = 0
    while change > TOLERANCE:
        updated, _ = mdp.bellman_operator(values, model.discount)
        change = abs(updated - values).max()
        values = updated
        iterations += 1
    return iterations


def _mean_bound_claim(what: str, printed: str, rows: list[Row]) -> Claim:
    """A claim of the thesis's bound, as a mean over the rows, with the ratio of sums and the true value beside it."""

    def mean(column: str) -> float:
        return fmean(row[column] for row in rows)

    remark = f"; ratio of sums {mean('ratio_of_means'):.2%}; true, from the start, {mean('true_upper'):.2%}"
    return about(what, printed, mean("mean_of_ratios"), remark)


def _bounds_figure(rows: list[Row], along: str, series: str, **wanted: float) -> Figure:
    """The two bounds and the true value of observing, side by side, for the rows with the `wanted` values."""
    rows = where(rows, **wanted)
    defined = [row if row["lowest_value"] > 0 else row | {"mean_of_ratios": None} for row in rows]
    label = "value of observing, %"
    return lines(
        ", ".join(f"{key} {value}" for key, value in wanted.items()),
        Panel("the thesis's bound, where defined", defined, "mean_of_ratios", label),
        Panel("ratio of sums", rows, "ratio_of_means", label),
        Panel("true, from the start (upper end)", rows, "true_upper", label),
        along=along,
        series=series,
    )


def _orders_after_sell_outs(model: Tabular) -> Figure:
    """Figure 8: the order against the expected last demand, after one and after two sell-outs."""
    histories = Histories(model, 2, np.inf)
    _, choices = next(islice(histories.periods(), SETTLED_PERIOD, None))
    demands = np.arange(len(model.tables.prior))
    figure, (axes,) = panels("holding 0.5, persistence 0.7, spread 3", 1)
    for sell_outs, marker, shift in ((1, "o", -0.1), (2, "x", 0.1)):
        expected = histories.beliefs[sell_outs] @ demands
        orders = choices.levels[sell_outs][:, 0]
        axes.scatter(expected, orders + shift, s=14, marker=marker, label=str(sell_outs))
    axes.set(xlabel="expected last demand", ylabel="order (the two sets are drawn a little apart)")
    axes.legend(title="sell-outs in a row")
    return figure
