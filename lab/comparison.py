"""The table that a run ends with: the agent, between the optimum and the papers' bounds and rules."""

from contextlib import suppress
from typing import Any, NamedTuple

from stockgym.agents import named_policy
from stockgym.errors import InputError
from stockgym.exact import Solution, solve
from stockgym.models import Model
from stockgym.models.tabular import Tabular
from stockgym.scoring.evaluation import evaluate_quietly

Yardstick = tuple[str, str, dict[str, Any]]
"""A label, a policy's name and its options."""

HIDDEN_DEMAND: list[Yardstick] = [("K design, k=2", "k-design", {}), ("sales as demand", "sales-as-demand", {})]
RULES: dict[str, list[Yardstick]] = {
    "counts": [("best zero-memory", "zero-memory", {}), ("coc", "coc", {}), ("coc, offset=2", "coc", {"offset": 2})],
    "censored": HIDDEN_DEMAND,
    "substitution": HIDDEN_DEMAND,
    "two-item": [("myopic", "myopic", {})],
    "tours": [(name, name, {}) for name in ("lookahead", "reorder", "order-up-to")],
    "transship": [("two-stage", "two-stage", {"seconds": 15}), ("reorder", "reorder", {})],
    "lost-sales": [(name, name, {}) for name in ("capped-base-stock", "base-stock")],
    "direct": [(name, name, {}) for name in ("lagrangian", "myopic", "cbw")],
}


class Row(NamedTuple):
    name: str
    value: float
    stderr: float
    gap: float | None


def yardsticks(model: Model, optimum: Solution) -> list[Row]:
    """All gaps are against `optimum`, so seeing the hidden state has a negative one."""
    rows = []
    if isinstance(model, Tabular) and len(model.tables.prior) > 1:
        observed = solve(model, "observed").value
        assert observed is not None
        rows.append(Row("completely observed", observed, 0.0, optimum.gap(observed)))
    for label, name, options in RULES.get(model.family, []):
        with suppress(InputError):  # it does not apply with these keys, or does not fit
            score = evaluate_quietly(model, named_policy(model, name, **options), optimum=optimum)
            rows.append(Row(label, score.value, score.stderr, score.gap))
    return rows
