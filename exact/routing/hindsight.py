"""No policy costs less than the best plan for one who knew all demands: a bound from hindsight.

Where it fits, that plan's MILP is solved, or bounded when the time is up. For `tours` of any size there are also the
bounds of `relaxation`. The other end of the bracket is the cost of our best policy.
"""

import time
from functools import cache, lru_cache, partial

import numpy as np

from stockgym import clock
from stockgym.arrays import Floats
from stockgym.exact.routing import law
from stockgym.exact.routing.confidence import CONFIDENCE, extreme_paths, listing, margin, surprise_cost
from stockgym.exact.routing.limits import GRACE, TIME_LIMIT, replay_until
from stockgym.exact.routing.lookahead import Lookahead, LookaheadOptions, decision_work
from stockgym.exact.routing.orders import OrderPolicy
from stockgym.exact.routing.planning import MAX_COLUMNS, TOLERANCE, columns_needed, plan
from stockgym.exact.routing.relaxation import expected_bound, relaxed_bound
from stockgym.exact.routing.replay import Replay, sampled_demands
from stockgym.exact.routing.stocks import Stocks
from stockgym.exact.routing.two_stage import PlanPolicy
from stockgym.exact.simulation import SOLVER_STREAM
from stockgym.exact.solution import Solution
from stockgym.models.routing import Routing, Seen
from stockgym.models.tours import Tours
from stockgym.models.transship import Transship
from stockgym.policy import Policy

WORK, FEWEST, MOST, BOUNDED = 3200, 5, 128, 16
"""Sampled demand gets episodes for about WORK customers and periods in all, and hindsight is found on BOUNDED."""
DECISIONS_A_SECOND = 1000
"""For one customer and period, by lookahead at full effort. With less time than that takes, it makes less."""
COLUMNS_A_SECOND = 4000
"""The MILP is tried on a scenario of `tours` if it has about a second for this many columns."""
POLICY_SHARE, PLAN_SHARE = 0.75, 1 / 3
"""The most of the seconds that go to the upper end, and of those to the plan among `transship`'s policies."""
LEAST_SECONDS = 0.5
"""What the lower end gets, even if the upper end has used up the time."""
REORDER_POINTS = (0.5, 0, 0.25, 0.75, 1)
"""As shares of the capacity."""
COLUMN_LIMIT = "the limit on columns"
REMARK = "The lower end is the bound from hindsight, which no policy can be expected to reach."


def solve_by_hindsight(
    model: Routing, gap: float, seconds: float, effort: float = 1, most_columns: int = MAX_COLUMNS
) -> Solution:
    """A bracket in costs, from hindsight to our best policy. An end that rests on a sample is a confidence bound.

    Args:
        model: The scenario.
        gap: How closely each path's MILP is solved.
        seconds: On `clock.now`. There is no upper end if the policy cannot be run within them.
        effort: The most that `lookahead` may make.
        most_columns: The largest MILP that is tried for `tours`.
    """
    _warm_up(isinstance(model, Tours))
    started, began = time.perf_counter(), clock.now()
    size = model.size * model.horizon
    count = min(max(WORK // size, FEWEST), MOST)
    listed = listing(model, count)
    demands = sampled_demands(model, count, 0, SOLVER_STREAM) if listed is None else listed.demands

    policy, runs = _run_best(model, demands, effort, seconds)
    costs = np.array([cost for run in runs for cost in run.costs.sum(axis=1)])
    reached = np.append(costs, np.full(len(demands) - len(costs), np.inf))

    bounds = _Bounds(model, gap, max(began + seconds, clock.now() + LEAST_SECONDS), most_columns)
    certain = bounds.certain(float(costs.mean()) if runs else np.inf)
    upper = None
    if listed is None:
        lower = max(certain, bounds.from_sample(demands[:BOUNDED], reached[:BOUNDED]))
        if runs:
            costs -= np.concatenate([run.bad_luck for run in runs])
            upper = costs.mean() + margin(costs, surprise_cost(model))
    else:
        lower = max(certain, float(listed.chances @ bounds.of_paths(demands, reached)) + listed.least)
        if runs:
            upper = listed.chances[: len(costs)] @ costs + listed.most[len(costs) - 1]
    sampled = listed is None and (upper is not None or lower > certain)
    rounding = TOLERANCE * max(abs(lower), 1)
    return Solution(
        lower=float(lower - rounding),
        upper=None if upper is None else float(upper + TOLERANCE * max(abs(upper), 1)),
        policy=policy,
        seconds=time.perf_counter() - started,
        stopped=TIME_LIMIT if len(costs) < len(demands) else bounds.stopped,
        rounding=float(rounding),
        sense="cost",
        confidence=CONFIDENCE if sampled else None,
        remark=REMARK,
    )


@lru_cache(maxsize=4)
def best_policy(model: Routing, seconds: float, effort: float = 1) -> Policy:
    """For `transship`, the cheapest on its scenarios of some reorder points and the two-stage plan with lost sales.

    The `seconds` for that plan are counted in work, so the policy is the same on a busy machine.
    """
    if isinstance(model, Tours):
        return Lookahead(model, LookaheadOptions(effort=effort))
    assert isinstance(model, Transship)
    with clock.counting_work():
        return _cheapest(model, seconds, 2 * seconds + GRACE)[0]


@cache
def _warm_up(tours: bool) -> None:
    """Compile the loops, so that no solve loses its seconds to that."""
    model = Tours(customers=4, periods=2) if tours else Transship(customers=4, periods=2)
    demands = sampled_demands(model, 1, 0)
    with clock.counting_work():  # which no enclosing count is charged for
        _run_best(model, demands, 0, GRACE)
        _Bounds(model, 1, np.inf, MAX_COLUMNS).of_paths(demands, np.full(1, np.inf))


def _run_best(model: Routing, demands: Floats, effort: float, seconds: float) -> tuple[Policy, list[Replay]]:
    """Our best policy, and its runs on as many of the first demands as its share of the seconds allows."""
    deadline = clock.now() + POLICY_SHARE * seconds
    first_by = max(deadline, clock.now() + GRACE)
    if isinstance(model, Transship):
        policy, found = _cheapest(model, PLAN_SHARE * seconds, first_by)
        if model.paths():
            return policy, [] if found is None else [found]
    else:
        assert isinstance(model, Tours)
        effort = min(effort, _affordable_effort(model, seconds / 2 / model.horizon / len(demands)))
        policy = Lookahead(model, LookaheadOptions(effort=effort))
        if decision_work(model, effort) * model.horizon * min(len(demands), FEWEST) > 2 * (first_by - clock.now()):
            return policy, []

    runs: list[Replay] = []
    done = 0
    while done < len(demands):
        batch = demands[done : done + max(FEWEST, done // 2)]
        run = replay_until(model, policy, batch, deadline if runs else first_by)
        if run is None:
            break
        runs.append(run)
        done += len(batch)
    return policy, runs


def _affordable_effort(model: Tours, seconds: float) -> float:
    """The effort with which a decision of lookahead takes no more than these seconds."""
    least = decision_work(model, 0)
    by_work = max(seconds - least, 0) / (decision_work(model, 1) - least)
    return min(seconds * DECISIONS_A_SECOND / model.size, by_work)


def _cheapest(model: Transship, plan_seconds: float, deadline: float) -> tuple[Policy, Replay | None]:
    """The best of the policies that can be run on the two-stage scenarios by the deadline, and that run."""
    (demands, chances), stocks = model.planned_paths(), Stocks(model, lost_sales=True)
    rules = [OrderPolicy(model, partial(_filling, model.capacity, share), "lsf", "stocks") for share in REORDER_POINTS]
    halfway = (clock.now() + deadline) / 2
    runs: list[tuple[Policy, Replay | None]] = []
    for rule in rules:
        runs.append((rule, replay_until(model, rule, demands, halfway if runs else deadline)))
    if columns_needed(stocks, len(demands)) <= MAX_COLUMNS:
        latest = (clock.now() + deadline) / 2  # the other half is for running the plan, and the best policy
        best = plan(stocks, demands, chances, 1e-4, min(clock.now() + plan_seconds, latest), first_by=latest).best
        if best is not None:
            planned = PlanPolicy(model, best.loads)
            runs.append((planned, replay_until(model, planned, demands, deadline)))
    return min(runs, key=lambda run: np.inf if run[1] is None else chances @ run[1].costs.sum(axis=1))


def _filling(capacity: Floats, share: float, seen: Seen) -> Floats:
    return np.asarray(capacity * (seen.stock < share * capacity))


class _Bounds:
    """Lower bounds that share one deadline. Wherever they take `reached`, it is some policy's cost, or inf."""

    def __init__(self, model: Routing, gap: float, deadline: float, most_columns: int) -> None:
        self.model, self.gap, self.deadline = model, gap, deadline
        self.stocks = Stocks(model, lost_sales=True)
        self.most_columns = min(most_columns, MAX_COLUMNS) if isinstance(model, Tours) else MAX_COLUMNS
        self.relaxed = False
        """Whether `certain` had a bound from the relaxation."""
        self.stopped: str | None = None
        """The first limit that loosened a bound."""

    def certain(self, reached: float) -> float:
        """A bound on the expected cost that needs no paths."""
        least = self.model.depot_charges.least
        if not (isinstance(self.model, Tours) and law.is_known(self.model)):
            return least
        bound = expected_bound(self.model, reached, self.deadline)
        self.relaxed = bound > least
        return bound

    def from_sample(self, demands: Floats, reached: Floats) -> float:
        """A confidence bound on the expected cost, or -inf where it could add little to `certain`."""
        least = self.model.depot_charges.least
        extremes = extreme_paths(self.model)
        count = len(demands)
        seconds_each = (self.deadline - clock.now()) / (count + len(extremes))
        if self.relaxed and not self._milp_fits(seconds_each):
            return -np.inf
        bounds = self.of_paths(np.concatenate([demands, extremes]), np.append(reached, [np.inf] * len(extremes)))
        mean = float(bounds[:count].mean())
        # A missed event saves no more than there is to save, nor than low demands, high ones and the luckiest
        # sampled ones do between them.
        saving = min(surprise_cost(self.model), mean - least)
        if len(extremes):
            cheapest = np.append(bounds[count:], bounds[:count].min())
            saving = min(saving, float((mean - cheapest).clip(min=0).sum()))
        return mean - margin(bounds[:count], saving)

    def of_paths(self, demands: Floats, reached: Floats) -> Floats:
        """A bound on the cost of each path. Each gets an equal share of the time that is left."""
        bounds = np.empty(len(demands))
        for done, (demand, cost) in enumerate(zip(demands, reached, strict=True)):
            now = clock.now()
            bounds[done] = self._of_path(demand, cost, now + max(self.deadline - now, 0) / (len(demands) - done))
        return bounds

    def _of_path(self, demand: Floats, reached: float, deadline: float) -> float:
        lower = self.model.depot_charges.least
        if isinstance(self.model, Tours):
            lower = relaxed_bound(self.model, demand, reached, deadline)
        if not self._milp_fits(deadline - clock.now()):
            return lower
        found = plan(self.stocks, demand[None], np.ones(1), self.gap, deadline)
        self.stopped = self.stopped or found.stopped
        return max(lower, found.lower)

    def _milp_fits(self, seconds: float) -> bool:
        """Whether a path's MILP is worth trying in this time. If not, the limit is noted."""
        columns = columns_needed(self.stocks, 1)
        if columns > self.most_columns:
            self.stopped = self.stopped or COLUMN_LIMIT
            return False
        if isinstance(self.model, Tours) and columns > COLUMNS_A_SECOND * seconds:
            self.stopped = self.stopped or TIME_LIMIT
            return False
        return True
