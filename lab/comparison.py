"""The table that a run ends with: the agent, between the optimum and the thesis's bounds and rules."""

from contextlib import suppress
from typing import NamedTuple

from stockgym.agents import named_policy
from stockgym.errors import InputError
from stockgym.exact import Solution, solve
from stockgym.lab.evaluation import evaluate
from stockgym.models import Model


class Row(NamedTuple):
    name: str
    value: float
    stderr: float
    gap: float | None


def yardsticks(model: Model, optimum: Solution) -> list[Row]:
    """All gaps are against `optimum`, so seeing the hidden state has a negative one."""
    observed = solve(model, "observed").value
    assert observed is not None
    rows = [Row("completely observed", observed, 0.0, optimum.gap(observed))]
    for label, name in (("K design, k=2", "k-design"), ("sales as demand", "sales-as-demand")):
        with suppress(InputError):  # it does not apply, or does not fit
            score = evaluate(model, named_policy(model, name), optimum=optimum)
            rows.append(Row(label, score.value, score.stderr, score.gap))
    return rows
