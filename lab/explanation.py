"""What a scenario's solvers say beyond its optimum: what information is worth, and which of the theory applies."""

from dataclasses import dataclass

from stockgym.errors import InputError
from stockgym.exact import Solution
from stockgym.exact.reference import best_known
from stockgym.exact.repeatable import repeatably
from stockgym.families.base import Finding
from stockgym.family import family_of
from stockgym.lab.comparison import Row, compare
from stockgym.models import Model
from stockgym.scenarios import scenario
from stockgym.scoring.narrowing import Bracket


@dataclass(frozen=True)
class Explanation:
    """What `explain` returns: the optimum, a row for each bound and rule, and the findings."""

    optimum: Solution
    table: list[Row]
    findings: list[Finding]
    bracket: Bracket | None = None
    """The ends of `optimum`, narrowed by any rule that does better than its policy."""


@repeatably()
def explain(model: Model | str) -> Explanation:
    """The optimum, the rules that apply beside it, and every finding that applies and fits."""
    model = scenario(model)
    optimum = best_known(model)
    bracket, table = compare(model, optimum, {})
    findings = []
    for analysis in family_of(model).analyses:
        try:
            findings += list(analysis(model, optimum))
        except InputError:  # it does not apply, or does not fit
            continue
    return Explanation(optimum=optimum, table=table, findings=findings, bracket=bracket)
