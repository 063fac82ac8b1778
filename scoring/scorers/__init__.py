"""For each structure that a model can have: a policy's exact value, and a simulated one with little noise.

base.py        what a scorer provides, and plain simulation for a model that has no other
tabular.py     models with tables; chain.py lists a policy's Markov chain on them, and own_values.py steadies it
fleet.py       direct deliveries
network.py     trees of stock points
perishable.py  stock that ages
pipeline.py    lost sales
routing.py     models with tours
simulator.py   simulators whose states are listed
"""

from functools import lru_cache

from stockgym.errors import LawError
from stockgym.exact.agreement import check_law
from stockgym.family import family_of
from stockgym.models import Model
from stockgym.scoring.scorers.base import Estimate, Exact, Regret, Scorer

__all__ = ["Estimate", "Exact", "Regret", "Scorer", "plain_scorer", "scorer"]


@lru_cache(maxsize=2)  # a training run scores one model many times
def scorer(model: Model) -> Scorer:
    """The scorer for a model's structure, or a plain one if its kernel has none that a solver knows."""
    try:
        check_law(model)
    except LawError as error:
        return plain_scorer(model, error)
    return family_of(model).scorer()


def plain_scorer(model: Model, error: LawError) -> Scorer:
    """The scorer for a model whose kernel was seen to depart from the solvers' law.

    If the model's author wrote that law, and so can mend it, the error is raised instead.
    """
    law = family_of(model).law
    if law is not None and law.is_users_own:
        raise error
    plain = Scorer(model)
    plain.why_plain = str(error)
    return plain
