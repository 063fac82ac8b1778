"""The table that a run ends with: the agent, between the optimum and the papers' bounds and rules."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from stockgym.agents import named_policy
from stockgym.errors import InputError
from stockgym.exact import Solution
from stockgym.family import family_of
from stockgym.models import Model
from stockgym.scoring.evaluation import evaluate_quietly
from stockgym.scoring.narrowing import Bracket, narrowed
from stockgym.scoring.score import Score


class Row(NamedTuple):
    """One line of the table: a policy's value or a bound, and its gap to the optimum."""

    name: str
    value: float
    stderr: float
    gap: float | None


class Comparison(NamedTuple):
    """The table's rows, and the bracket above them, whose policy end allows for every policy among them."""

    bracket: Bracket
    rows: list[Row]


def compare(model: Model, optimum: Solution, agents: Mapping[str, Score]) -> Comparison:
    """The agents, and then the family's bounds and baselines.

    Args:
        model: The scenario.
        optimum: What all gaps are against, so a bound beyond it has a negative one.
        agents: Their scores, by name.
    """
    family = family_of(model)
    bounds = [Row(label, value, stderr=0.0, gap=optimum.gap(value)) for label, value in family.bounds().items()]
    rules = []
    for baseline in family.baselines:
        with suppress(InputError):  # it does not apply with these keys, or does not fit
            policy = named_policy(model, baseline.rule, **baseline.options)
            rules.append((baseline.label, evaluate_quietly(model, policy, optimum=optimum)))
    own = Bracket(optimum.lower, optimum.upper, optimum.confidence)
    bracket = narrowed(own, model.sense, [(name, score.evidence) for name, score in [*agents.items(), *rules]])
    rows = [*(row_of(*agent) for agent in agents.items()), *bounds, *(row_of(*rule) for rule in rules)]
    return Comparison(bracket=bracket, rows=rows)


def row_of(name: str, score: Score) -> Row:
    """A policy's line of the table."""
    return Row(name=name, value=score.value, stderr=score.stderr, gap=score.gap)
