"""The named policies that ignore their observations. They apply to every model.

Like agents, they are found on the model for training, which never holds recorded demands that they are scored on.
"""

from pydantic import Field

from stockgym.agents.open_loop.schedule import Schedule
from stockgym.agents.open_loop.search import Search
from stockgym.agents.rule import Rule
from stockgym.clock import counting_work, now
from stockgym.family import family_of
from stockgym.models import Model


class Constant(Rule):
    """The best single action that a search finds, played whatever is observed."""

    seconds: float = Field(default=3, ge=0, le=86_400)
    """About how long the search may take. They are counted in work, so it repeats on a busy machine."""

    def policy(self, model: Model) -> Schedule:
        search = Search(family_of(model).for_training())
        with counting_work():
            tries_all = search.can_try_all(self.seconds)
            best = search.best_constant(self.seconds)
        tried = "Only some actions were simulated, so a better one may exist"
        if tries_all:
            tried = f"All {search.count} actions were simulated"
        best.remark = f"It ignores its observation, and plays {best}. {tried}."
        return best


class OpenLoop(Rule):
    """The best schedule of actions that a search finds, played whatever is observed: an opening, then a cycle."""

    seconds: float = Field(default=6, ge=0, le=86_400)
    """About how long the search may take once it has the policy `constant`. They are counted in work."""
    cycle: int = Field(default=7, ge=1, le=31)
    """The longest cycle that is tried."""

    def policy(self, model: Model) -> Schedule:
        search = Search(family_of(model).for_training())
        constant_seconds = Constant().seconds
        with counting_work():
            tries_all = search.can_try_all(constant_seconds)
            constant = search.best_constant(constant_seconds)
            best = search.best_schedule(constant, self.cycle, now() + self.seconds)
        tried = "Only some actions and schedules were simulated"
        if tries_all:
            tried = f"All {search.count} single actions were simulated, but only some schedules"
        best.remark = f"It ignores its observation, and plays {best}. {tried}, so a better one may exist."
        return best
