"""What `explain` says about models with tables: what information is worth."""

import math
from collections.abc import Iterator
from dataclasses import asdict

from stockgym.exact import Solution, ZeroMemory, design_bounds, solve, value_of_observing
from stockgym.families.base import Finding
from stockgym.models.tabular import Tabular

DESIGN_SECONDS = 10


def printed_range(lower: float, upper: float, unit: int = 1) -> str:
    """A range in multiples of 1 / `unit`, rounded outwards to two decimals."""
    return f"{math.floor(100 * unit * lower) / 100:.2f} to {math.ceil(100 * unit * upper) / 100:.2f}"


def observing(model: Tabular, optimum: Solution) -> Iterator[Finding]:
    """What seeing the hidden state is worth."""
    if model.shows_all:
        return
    gain = value_of_observing(model, optimum)
    share = "" if gain.shares is None else f", or {printed_range(*gain.shares, 100)} percent of the optimum"
    text = f"Seeing the hidden state is worth {printed_range(gain.lower, gain.upper)}{share}."
    yield Finding("value_of_observing", asdict(gain), text)


def design(model: Tabular, optimum: Solution) -> Iterator[Finding]:
    """Ortiz's bound on what seeing the hidden state is worth, from the K design."""
    if model.shows_all:
        return
    bounds = design_bounds(model, seconds=DESIGN_SECONDS)
    shares = {
        "from the start": bounds.from_start,
        "as a mean of ratios (equations 7 and 15)": bounds.mean_of_ratios if bounds.lowest_value > 0 else None,
        "as a ratio of sums": bounds.ratio_of_means,
    }
    parts = [f"{'undefined' if share is None else format(share, '.2%')} {how}" for how, share in shares.items()]
    yield Finding("design_bounds", asdict(bounds), f"Ortiz's bound on that, with K = 2: {', '.join(parts)}.")


def counting(model: Tabular, optimum: Solution) -> Iterator[Finding]:
    """What better counts would gain, and what a better use of the same counts would."""
    rules = ZeroMemory(model)
    trusting = rules.value(rules.trusting_rule())
    observed = solve(model, "observed").value
    assert observed is not None
    gain = observed - trusting
    yield Finding("perfect_counts", gain, f"Against coc, perfect counts would gain {gain:z.2f}.")

    best = rules.search()
    gain = rules.value(best) - trusting
    text = f"With the same counts, ordering {best.tolist()} for a count of 0, 1, ... gains {gain:z.2f}."
    yield Finding("best_zero_memory", {"orders": best.tolist(), "gain": gain}, text)

    series = rules.power_series(best)
    slope = float(series.terms[1].diagonal() @ rules.tables.prior)
    text = f"While errors are rare, better counts {series.better_readings} under that rule."
    yield Finding("better_counts", {"verdict": series.better_readings, "slope": slope}, text)
