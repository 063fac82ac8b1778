"""Lower bounds on the cost of any policy, from hindsight.

No policy costs less than the best plan for one who knew all demands D in advance, so

    E[cost(policy, D)] >= E[min over plans of cost(plan, D)].

This is the wait-and-see, or perfect-information, bound. The minimum is a MILP for each path of demand, whose own lower
bound counts if the time is up. For `tours` of any size there are also the bounds of `decomposition`, and the
quicker ones of `relaxation`.
"""

import numpy as np

from stockgym import clock
from stockgym.arrays import Floats
from stockgym.exact.routing.confidence import extreme_paths, margin, surprise_cost
from stockgym.exact.routing.decomposition import MOST_ROUNDS, can_decompose, path_bound
from stockgym.exact.routing.limits import TIME_LIMIT
from stockgym.exact.routing.planning import MAX_COLUMNS, columns_needed, plan
from stockgym.exact.routing.relaxation import expected_bound, relaxed_bound
from stockgym.exact.routing.stocks import Stocks
from stockgym.models.routing import Routing
from stockgym.models.tours import Tours

COLUMNS_A_SECOND = 4000
"""Where there is a relaxation to fall back on, a MILP is tried only if it has about a second for this many columns."""
SMALL_MILP = 400
"""The most columns in a MILP for `tours` that is likely to be solved, and not cut off by the clock."""
COLUMN_LIMIT = "the limit on columns"


class HindsightBounds:
    """Lower bounds from each path's MILP, which share one deadline.

    Wherever a method takes `reached`, it is the cost of some policy, or inf. It only steers a search.

    Args:
        model: The scenario.
        gap: The relative gap to which each MILP is solved.
        deadline: On `clock.now`.
        most_columns: The largest MILP that is tried.
    """

    def __init__(self, model: Routing, gap: float, deadline: float, most_columns: int = MAX_COLUMNS) -> None:
        self.model = model
        self.gap = gap
        self.deadline = deadline
        self.most_columns = min(most_columns, MAX_COLUMNS)
        self.stocks = Stocks(model, lost_sales=True)
        self.stopped: str | None = None
        """The first limit that loosened a bound."""

    def certain(self, reached: float) -> float:
        """A bound on the expected cost that needs no paths of demand."""
        return self.model.depot_charges.least

    def from_sample(self, demands: Floats, reached: Floats) -> float:
        """A confidence bound on the expected cost, or -inf where it could add little to `certain`.

        Args:
            demands: [path, period, customer], sampled independently.
            reached: [path].
        """
        extremes = extreme_paths(self.model)
        count = len(demands)
        seconds_each = (self.deadline - clock.now()) / (count + len(extremes))
        if not self._worth_sampling(seconds_each):
            return -np.inf

        bounds = self.of_paths(np.concatenate([demands, extremes]), np.append(reached, [np.inf] * len(extremes)))
        sampled = bounds[:count]
        mean = float(sampled.mean())

        # A missed event saves no more than there is to save, nor than low demands, high ones and the luckiest
        # sampled ones do between them.
        saving = min(surprise_cost(self.model), mean - self.model.depot_charges.least)
        if len(extremes):
            cheapest = np.append(bounds[count:], sampled.min())
            saving = min(saving, float((mean - cheapest).clip(min=0).sum()))
        return mean - margin(sampled, saving)

    def of_paths(self, demands: Floats, reached: Floats) -> Floats:
        """A bound on the cost of each path. Each gets an equal share of the time that is left.

        Args:
            demands: [path, period, customer].
            reached: [path].
        """
        bounds = np.empty(len(demands))
        for done, (demand, cost) in enumerate(zip(demands, reached, strict=True)):
            now = clock.now()
            seconds = max(self.deadline - now, 0) / (len(demands) - done)
            bounds[done] = self._of_path(demand, cost, now + seconds)
        return bounds

    def _of_path(self, demand: Floats, reached: float, deadline: float) -> float:
        lower = self._without_milp(demand, reached, deadline)
        if not self._milp_fits(deadline - clock.now()):
            return lower
        found = plan(self.stocks, demand[None], np.ones(1), self.gap, deadline)
        self.stopped = self.stopped or found.stopped
        return max(lower, found.lower)

    def _without_milp(self, demand: Floats, reached: float, deadline: float) -> float:
        """A cheap bound on the cost of one path."""
        return self.model.depot_charges.least

    def _worth_sampling(self, seconds_each: float) -> bool:
        """Whether paths that get these seconds each could improve on `certain`."""
        return True

    def _milp_fits(self, seconds: float) -> bool:
        """Whether a path's MILP is worth trying in this time. If not, the limit is noted."""
        if columns_needed(self.stocks, 1) > self.most_columns:
            self.stopped = self.stopped or COLUMN_LIMIT
            return False
        return True


class RelaxedBounds(HindsightBounds):
    """Lower bounds for `tours`, which fall back on Lagrangian relaxations where a MILP is too large or too slow.

    Args:
        model: The scenario.
        gap: The relative gap to which each MILP is solved.
        deadline: On `clock.now`.
        most_columns: The largest MILP that is tried.
        most_rounds: Of the search for prices in `decomposition`, for all paths together.
    """

    model: Tours

    def __init__(
        self, model: Tours, gap: float, deadline: float, most_columns: int = MAX_COLUMNS, most_rounds: float = np.inf
    ) -> None:
        super().__init__(model, gap, deadline, most_columns)
        self.most_rounds = most_rounds
        self._rounds_each = 0
        self._has_expected_bound = False

    def of_paths(self, demands: Floats, reached: Floats) -> Floats:
        self._rounds_each = int(min(self.most_rounds / len(demands), MOST_ROUNDS))
        return super().of_paths(demands, reached)

    def certain(self, reached: float) -> float:
        least = super().certain(reached)
        if not self.model.has_demand_law:
            return least
        bound = expected_bound(self.model, reached, self.deadline)
        self._has_expected_bound = bound > least
        return bound

    def _without_milp(self, demand: Floats, reached: float, deadline: float) -> float:
        lower = relaxed_bound(self.model, demand, reached, deadline)
        seconds = deadline - clock.now()
        if self._milp_fits(seconds):
            if columns_needed(self.stocks, 1) <= SMALL_MILP:
                return lower
            seconds /= 2
        return max(lower, path_bound(self.model, demand, clock.now() + seconds, self._rounds_each))

    def _worth_sampling(self, seconds_each: float) -> bool:
        can_price = self.most_rounds == np.inf and can_decompose(self.model, seconds_each / 2)
        return not self._has_expected_bound or self._milp_fits(seconds_each) or can_price

    def _milp_fits(self, seconds: float) -> bool:
        if not super()._milp_fits(seconds):
            return False
        if columns_needed(self.stocks, 1) > COLUMNS_A_SECOND * seconds:
            self.stopped = self.stopped or TIME_LIMIT
            return False
        return True
