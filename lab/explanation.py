"""What a scenario's solvers say beyond its optimum: what information is worth, and which of the theory applies."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from stockgym.errors import InputError
from stockgym.exact import Solution, Switching, ZeroMemory, design_bounds, solve, two_stage_values, value_of_observing
from stockgym.exact.repeatable import repeatably
from stockgym.lab.comparison import Row, yardsticks
from stockgym.models import Model
from stockgym.models.tabular import tabular
from stockgym.scenarios import scenario
from stockgym.scoring.evaluation import best_known


class Finding(NamedTuple):
    name: str
    value: Any
    """As JSON would hold it."""
    text: str


@dataclass(frozen=True)
class Explanation:
    optimum: Solution
    table: list[Row]
    findings: list[Finding]


@repeatably()
def explain(model: Model | str) -> Explanation:
    """The optimum, the rules that apply beside it, and every finding that applies and fits."""
    model = scenario(model)
    optimum = best_known(model)
    table, findings = yardsticks(model, optimum), []
    for analysis in (_observing, _design, _counting, _switching, _two_stages):
        try:
            findings += list(analysis(model, optimum))
        except InputError:  # it does not apply, or does not fit
            continue
    return Explanation(optimum, table, findings)


def _observing(model: Model, optimum: Solution) -> Iterator[Finding]:
    if not tabular(model).shows_all:
        gain = value_of_observing(model, optimum)
        share = "" if gain.shares is None else f", or {_range(*gain.shares, 100)} percent of the optimum"
        text = f"Seeing the hidden state is worth {_range(gain.lower, gain.upper)}{share}."
        yield Finding("value_of_observing", asdict(gain), text)


def _range(lower: float, upper: float, unit: int = 1) -> str:
    """Rounded outwards."""
    return f"{math.floor(100 * unit * lower) / 100:.2f} to {math.ceil(100 * unit * upper) / 100:.2f}"


def _design(model: Model, _: Solution) -> Iterator[Finding]:
    if tabular(model).shows_all:
        return
    bounds = design_bounds(model, seconds=10)
    shares = {
        "from the start": bounds.from_start,
        "as a mean of ratios (equations 7 and 15)": bounds.mean_of_ratios if bounds.lowest_value > 0 else None,
        "as a ratio of sums": bounds.ratio_of_means,
    }
    parts = [f"{'undefined' if share is None else format(share, '.2%')} {how}" for how, share in shares.items()]
    yield Finding("design_bounds", asdict(bounds), f"Ortiz's bound on that, with K = 2: {', '.join(parts)}.")


def _counting(model: Model, optimum: Solution) -> Iterator[Finding]:
    rules = ZeroMemory(model)
    coc, best = rules.trusting_rule(), rules.search()
    observed = solve(model, "observed").value
    assert observed is not None
    counting, policy = observed - rules.value(coc), rules.value(best) - rules.value(coc)
    yield Finding("perfect_counts", counting, f"Against coc, perfect counts would gain {counting:z.2f}.")
    text = f"With the same counts, ordering {best.tolist()} for a count of 0, 1, ... gains {policy:z.2f}."
    yield Finding("best_zero_memory", {"orders": best.tolist(), "gain": policy}, text)
    series = rules.power_series(best)
    slope = float(series.terms[1].diagonal() @ rules.tables.prior)
    text = f"While errors are rare, better counts {series.better_readings} under that rule."
    yield Finding("better_counts", {"verdict": series.better_readings, "slope": slope}, text)


def _two_stages(model: Model, _: Solution) -> Iterator[Finding]:
    things = {
        "stochastic_solution": "planning for all scenarios, and not for their mean,",
        "perfect_information": "knowing the scenario beforehand",
        "transshipment": "transshipment",
    }
    for name, saved in asdict(two_stage_values(model)).items():
        worth = "is what makes every scenario feasible" if saved is None else f"saves {_range(*saved)}"
        yield Finding(f"value_of_{name}", saved, f"In the two-stage problem, {things[name]} {worth}.")


def _switching(model: Model, _: Solution) -> Iterator[Finding]:
    structure, bounds = Switching(model), solve(model, "switch-bounds")
    levels, least = structure.minimum, float(structure.f.min())
    yield Finding("least_f", {"levels": levels, "f": least}, f"f is least at levels {levels}, with {least:z.2f}.")
    text = f"The optimum would be {bounds.upper:z.2f} if nobody switched, and {bounds.lower:z.2f} if everybody did."
    yield Finding("switch_bounds", {"nobody": bounds.upper, "everybody": bounds.lower}, text)
    applies = structure.theorem_1_applies
    verdict = "applies: item 1 need never be ordered" if applies else "does not apply: item 1 may be worth ordering"
    yield Finding("theorem_1_applies", applies, f"Ortiz's Theorem 1 {verdict}.")
    checks = {"theorem_4_applies": structure.theorem_4_applies, "optimal": not structure.myopic_loss.any()}
    yield Finding("myopic", checks, structure.myopic_verdict())
