"""The table that a run ends with: the agent, between the optimum and the papers' bounds and rules."""

from contextlib import suppress
from typing import NamedTuple

from stockgym.agents import named_policy
from stockgym.errors import InputError
from stockgym.exact import Solution
from stockgym.family import family_of
from stockgym.models import Model
from stockgym.scoring.evaluation import evaluate_quietly


class Row(NamedTuple):
    """One line of the table: a policy's value or a bound, and its gap to the optimum."""

    name: str
    value: float
    stderr: float
    gap: float | None


def baseline_rows(model: Model, optimum: Solution) -> list[Row]:
    """The family's bounds and baselines. All gaps are against `optimum`, so a bound beyond it has a negative one."""
    family = family_of(model)
    rows = [Row(label, value, stderr=0.0, gap=optimum.gap(value)) for label, value in family.bounds().items()]
    for baseline in family.baselines:
        with suppress(InputError):  # it does not apply with these keys, or does not fit
            policy = named_policy(model, baseline.rule, **baseline.options)
            score = evaluate_quietly(model, policy, optimum=optimum)
            rows.append(Row(baseline.label, score.value, stderr=score.stderr, gap=score.gap))
    return rows
