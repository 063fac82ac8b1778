"""For each structure that a model can have: a policy's exact value, and a simulated one with little noise.

base.py       what a scorer provides, and plain simulation for a model that has no other
tabular.py    models with tables; chain.py lists a policy's Markov chain on them, and own_values.py steadies it
fleet.py      direct deliveries
pipeline.py   lost sales
routing.py    models with tours
"""

from functools import lru_cache

from stockgym.errors import LawError
from stockgym.exact.agreement import check_law
from stockgym.models import Model
from stockgym.models.direct import DirectDelivery
from stockgym.models.lost_sales import LostSales
from stockgym.models.routing import Routing
from stockgym.models.tabular import Tabular
from stockgym.scoring.scorers.base import Estimate, Exact, Scorer
from stockgym.scoring.scorers.fleet import FleetScorer
from stockgym.scoring.scorers.pipeline import PipelineScorer
from stockgym.scoring.scorers.routing import RoutingScorer
from stockgym.scoring.scorers.tabular import TabularScorer

__all__ = ["Estimate", "Exact", "Scorer", "plain_scorer", "scorer"]

SCORERS: dict[type, type[Scorer]] = {
    Tabular: TabularScorer,
    DirectDelivery: FleetScorer,
    LostSales: PipelineScorer,
    Routing: RoutingScorer,
}


@lru_cache(maxsize=2)  # a training run scores one model many times
def scorer(model: Model) -> Scorer:
    """The scorer for a model's structure, or a plain one if its kernel has none that a solver knows."""
    try:
        check_law(model)
    except LawError as error:
        return plain_scorer(model, error)
    for structure, kind in SCORERS.items():
        if isinstance(model, structure):
            return kind(model)
    return Scorer(model)


def plain_scorer(model: Model, error: LawError) -> Scorer:
    """The scorer for a model whose kernel was seen to depart from the solvers' law.

    With tables, the error is raised instead: the model's author wrote them, and can mend them.
    """
    if isinstance(model, Tabular):
        raise error
    plain = Scorer(model)
    plain.why_plain = str(error)
    return plain
