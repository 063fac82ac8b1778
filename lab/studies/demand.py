"""Ortiz 2008, chapters 3 and 4: bounds on the value of observing demand, beside its true value."""

from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from stockgym.exact import design_bounds, solve, value_of_observing
from stockgym.exact.k_design.histories import Histories
from stockgym.exact.observed import observed_mdp
from stockgym.lab.studies.plots import Panel, lines, panels, stacked
from stockgym.lab.studies.results import Results, Row, Watch, about, always, grid, groups, rises, same, where
from stockgym.models.censored import Censored
from stockgym.models.substitution import Substitution
from stockgym.models.tabular import Tabular

BELIEFS = 200
"""For each scenario's bracket. A limit on beliefs, unlike one on time, gives the same table on every run."""
SWITCHES = (0, 0.2, 0.25, 0.3, 0.5, 0.6, 0.75, 0.8, 0.9, 1)
TABLE_2 = {0: (120, 1e-6), 0.25: (130, 1), 0.5: (140, 2), 0.75: (150, 3), 1: (160, 4)}
"""For each ratio of the two items' margins, item 1's price and holding cost."""


def one_item(watch: Watch) -> Results:
    """Section 3.7."""
    persistences = (0.6, 0.7, 0.8, 0.9, 0.925, 0.95, 0.975, 0.99)
    cases = grid(holding=(0.2, 0.3, 0.5, 1, 2), spread=range(1, 6), persistence=persistences)
    rows = [case | _measure(Censored(**case)) for case in watch(cases)]
    low, high = where(rows, holding=(0.2, 0.3, 0.5)), where(rows, holding=(1, 2))
    means, sums = [row["mean_of_ratios"] for row in rows], [row["ratio_of_means"] for row in rows]
    by_holding = groups(rows, "spread", "persistence").values()
    claims = [
        same("most iterations", 326, max(row["iterations"] for row in rows)),
        about("equation 7: mean for holding up to 0.5", "5%", _mean(low), _beside(low)),
        about("equation 7: mean for holding from 1", "13%", _mean(high), _beside(high)),
        about("equation 7: least", "2%", min(means), f"; ratio of sums {min(sums):.2%}"),
        about("equation 7: most", "35%", max(means), f"; ratio of sums {max(sums):.2%}"),
        always("equation 7 divides by values above 0", (row["lowest_value"] > 0 for row in rows)),
        always("the bound rises with holding", (rises(part, "ratio_of_means", "holding") for part in by_holding)),
    ]
    figures = {"figure-8": _orders_after_sell_outs(Censored(holding=0.5, persistence=0.7, spread=3))}
    for number, holding in ((9, 0.2), (10, 0.5), (11, 1)):
        figures[f"figure-{number}"] = _bounds(rows, "persistence", "spread", holding=holding)
    figures |= {
        "figure-12": _bounds(rows, "spread", "persistence", holding=0.5),
        "figure-13": _bounds(rows, "persistence", "holding", holding=0.2, spread=2),
        "figure-14": _bounds(low, "persistence", "holding", spread=3),
        "figure-15": _bounds(high, "persistence", "holding", spread=3),
    }
    return Results(rows, claims, figures)


def two_items(watch: Watch) -> Results:
    """Section 4.7. The third experiment prints item 1's cost and price the wrong way round."""
    cases = grid(experiment=[1], similarity=TABLE_2, persistence=[0.85], switch=SWITCHES, k=[2])
    cases += grid(experiment=[2], similarity=(0.75, 0.25), persistence=[0.85], switch=[0.8], k=range(1, 5))
    cases += grid(experiment=[3], similarity=[0.875], persistence=(0.75, 0.85, 0.95), switch=SWITCHES, k=[2])
    rows = [case | _measure(_substitution(**case), case["k"]) for case in watch(cases)]
    first, second, third = (where(rows, experiment=number) for number in (1, 2, 3))

    def gain_of_k(similarity: float) -> float:
        lowest, *_, highest = (row["design"] for row in where(second, similarity=similarity))
        return float(highest / lowest - 1)

    nobody, everybody = where(third, switch=0), where(third, switch=1)
    by_switch, by_similarity = groups(first, "switch").values(), groups(second, "similarity").values()
    claims = [
        same("most iterations", 343, max(row["iterations"] for row in rows)),
        always(
            "1: the bound falls as similarity rises",
            (rises(part, "mean_of_ratios", "similarity", -1) for part in by_switch),
        ),
        always("2: the design's value rises with K", (rises(part, "design", "k") for part in by_similarity)),
        about("2: K = 4 over K = 1, similarity 0.75", "0.2%", gain_of_k(0.75)),
        about("2: K = 4 over K = 1, similarity 0.25", "13%", gain_of_k(0.25)),
        about("3: equation 15 at switch 0", "4.4%", _mean(nobody), _beside(nobody)),
        about("3: equation 15 at switch 1", "10.85%", _mean(everybody), _beside(everybody)),
    ]
    figures = {
        "figure-16": _bounds(first, "switch", "similarity"),
        "figure-19": _bounds(third, "switch", "persistence"),
    }
    for number, similarity in ((17, 0.75), (18, 0.25)):
        values = stacked(where(second, similarity=similarity), "value of", ("observed", "optimum_lower", "design"))
        panel = Panel("", values, "value", "profit from the start")
        figures[f"figure-{number}"] = lines(f"similarity {similarity}", "k", "value of", panel)
    return Results(rows, claims, dict(sorted(figures.items())))


def _substitution(experiment: int, similarity: float, persistence: float, switch: float, k: int) -> Tabular:
    keys: dict[str, Any] = {"spread": 1, "cost": (110, 160), "price": (145, 200), "holding": (2.5, 3)}
    if experiment == 1:
        keys = {"price": (TABLE_2[similarity][0], 200), "holding": (TABLE_2[similarity][1], 5)}
    elif experiment == 2:
        keys = {"max_demand": (2, 2), "spread": 1, "price": (TABLE_2[similarity][0], 200)}
    return Substitution(persistence=persistence, switch=switch, **keys)


def _measure(model: Tabular, k: int = 2) -> Row:
    bounds, best = design_bounds(model, k), solve(model, beliefs=BELIEFS)
    shares = value_of_observing(model, best).shares or (None, None)
    return {
        "observed": solve(model, "observed").value,
        **vars(bounds),
        "optimum_lower": best.lower,
        "optimum_upper": best.upper,
        "true_lower": shares[0],
        "true_upper": shares[1],
        "iterations": _iterations(model),
    }


def _iterations(model: Tabular) -> int:
    """Of the completely observed recursion, until no value changes by more than 1e-6: the thesis's stopping rule."""
    mdp = observed_mdp(model.tables)
    values, change, done = np.zeros(len(mdp.reward)), np.inf, 0
    while change > 1e-6:
        new, _ = mdp.bellman_operator(values, model.discount)
        values, change, done = new, abs(new - values).max(), done + 1
    return done


def _mean(rows: list[Row], column: str = "mean_of_ratios") -> float:
    return fmean(row[column] for row in rows)


def _beside(rows: list[Row]) -> str:
    return f"; ratio of sums {_mean(rows, 'ratio_of_means'):.2%}; true, from the start, {_mean(rows, 'true_upper'):.2%}"


def _bounds(rows: list[Row], along: str, series: str, **wanted: float) -> Figure:
    rows, label = where(rows, **wanted), "value of observing, %"
    sound = [row if row["lowest_value"] > 0 else row | {"mean_of_ratios": None} for row in rows]
    return lines(
        ", ".join(f"{key} {value}" for key, value in wanted.items()),
        along,
        series,
        Panel("the thesis's bound, where defined", sound, "mean_of_ratios", label),
        Panel("ratio of sums", rows, "ratio_of_means", label),
        Panel("true, from the start (upper end)", rows, "true_upper", label),
    )


def _orders_after_sell_outs(model: Tabular) -> Figure:
    histories = Histories(model, 2, np.inf)
    choices = next(plan for period, (_, plan) in enumerate(histories.periods()) if period == 400)
    figure, (axes,) = panels("holding 0.5, persistence 0.7, spread 3", 1)
    for count, marker in ((1, "o"), (2, "x")):
        expected = histories.beliefs[count] @ np.arange(len(model.tables.prior))
        axes.scatter(expected, choices.levels[count][:, 0] + 0.2 * (count - 1.5), 14, marker=marker, label=str(count))
    axes.set(xlabel="expected last demand", ylabel="order (the two sets are drawn a little apart)")
    axes.legend(title="sell-outs in a row")
    return figure
