"""Papers' tables and figures, redone, with our figures beside the printed ones."""

import inspect
from importlib import import_module
from typing import Any, NamedTuple

from stockgym.errors import unknown
from stockgym.lab.studies.results import Claim, Results, Watch


class Entry(NamedTuple):
    """A study in the table."""

    function: str
    """`module:function` within this package, as text so that listing studies loads no plotting library."""
    summary: str


STUDIES = {
    "ortiz-2.6": Entry("counts:examples", "Two examples in which better counts can lower the profit"),
    "ortiz-2.7": Entry("counts:experiments", "What noisy counts cost two simple rules, in 360 scenarios"),
    "ortiz-3.7": Entry("demand:one_item", "The value of seeing lost demand, in 200 scenarios"),
    "ortiz-4.7": Entry("demand:two_items", "The value of seeing lost demand with substitution, in three experiments"),
    "ortiz-5": Entry("two_item:examples", "Two items with fixed demand: f, its partition, and the myopic rule"),
    "kleywegt-1": Entry(
        "deliveries:small", "Table 1 and Figure 1: the worst loss over all states, on instances 1 to 4"
    ),
    "kleywegt-2": Entry("deliveries:large", "Table 2, with the true optimum beside it, on instances 5 to 8"),
    "roldan": Entry("routing:rules", "Tables 2 to 7 and the Pareto figures; needs --data, a folder of Coelho's files"),
    "chrysochoou": Entry("two_stage:two_stages", "Table 1, on Archetti's files in --data, or on generated instances"),
}


def find_study(name: str) -> Entry:
    """The entry of this name in `STUDIES`. Raises `InputError` if there is none."""
    if name not in STUDIES:
        raise unknown("study", name, STUDIES)
    return STUDIES[name]


def study(name: str, watch: Watch = iter, /, **options: Any) -> Results:
    """Redo a paper's tables and figures.

    Args:
        name: A study that `stockgym list` shows.
        watch: Gets each list of cases and returns an iterator over it, as a progress bar does.
        **options: The study's own, such as `data` for a folder of instance files.

    Returns:
        A row for each case, the paper's claims beside our results, and the figures.
    """
    module, attribute = find_study(name).function.split(":")
    function = getattr(import_module(f"{__name__}.{module}"), attribute)
    _, *known = inspect.signature(function).parameters
    for option in options:
        if option not in known:
            raise unknown("option", option, known)
    results: Results = function(watch, **options)
    return results


__all__ = ["STUDIES", "Claim", "Results", "find_study", "study"]
