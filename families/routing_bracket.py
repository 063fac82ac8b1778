"""The bracket of a model with tours: a bound from hindsight below, and the cost of our best policy above."""

import time
from abc import ABC, abstractmethod
from functools import cache, lru_cache, partial
from typing import ClassVar

import numpy as np

from stockgym import clock
from stockgym.agents.routing.lookahead import Lookahead, LookaheadOptions, decision_work
from stockgym.agents.routing.orders import OrderPolicy
from stockgym.agents.routing.rules import OrderUpTo, Reorder
from stockgym.arrays import Floats
from stockgym.exact.confidence import CONFIDENCE
from stockgym.exact.routing import decomposition
from stockgym.exact.routing.confidence import listing, margin, surprise_cost
from stockgym.exact.routing.hindsight import SMALL_MILP, HindsightBounds, RelaxedBounds
from stockgym.exact.routing.limits import GRACE, TIME_LIMIT, replay_until
from stockgym.exact.routing.planning import MAX_COLUMNS, TOLERANCE, columns_needed, plan
from stockgym.exact.routing.replay import Replay, sampled_demands
from stockgym.exact.routing.stocks import Stocks
from stockgym.exact.routing.two_stage import PlanPolicy
from stockgym.exact.simulation import SOLVER_STREAM
from stockgym.exact.solution import Solution
from stockgym.models.routing import Routing, Seen
from stockgym.models.tours import Tours
from stockgym.models.transship import Transship, transship
from stockgym.policy import Policy

SAMPLED_DEMANDS = 3200
"""Sampled demand gets episodes for about this many customers and periods in all."""
FEWEST_EPISODES = 5
MOST_EPISODES = 128
BOUNDED_EPISODES = 16
"""How many of the sampled episodes get a bound from hindsight."""
DECISIONS_A_SECOND = 1000
"""For one customer and period, by lookahead at full effort. With less time than that takes, it makes less."""
POLICY_SHARE = 0.75
"""The most of the seconds that go to the upper end."""
PLAN_SHARE = 1 / 3
"""The most of the seconds that go to the two-stage plan, which is one of `transship`'s policies."""
PLAN_GAP = 1e-4
LEAST_SECONDS = 0.5
"""What the lower end gets, even if the upper end has used up the time."""
REORDER_POINTS = (0.5, 0, 0.25, 0.75, 1)
"""As shares of the capacity."""
QUICK_SECONDS = 15
"""The most nominal seconds of the bracket that scores are measured against."""
QUICK_ROUNDS = 500
"""The most rounds of its search for prices."""
REMARK = "The lower end is the bound from hindsight, which no policy can be expected to reach."


def solve_by_hindsight(
    model: Routing, gap: float, seconds: float, most_columns: int = MAX_COLUMNS, most_rounds: float = np.inf
) -> Solution:
    """A bracket in costs, from hindsight to our best policy. An end that rests on a sample is a confidence bound.

    Args:
        model: The scenario.
        gap: How closely each path's MILP is solved.
        seconds: On `clock.now`. There is no upper end if the policy cannot be run within them.
        most_columns: The largest MILP that is tried for `tours`.
        most_rounds: Of the search for prices for `tours`.
    """
    ends = _ends_of(model)
    _warm_up(ends.model_class)
    ends.warm_up_prices()
    started = time.perf_counter()
    deadline = clock.now() + seconds

    episodes = usual_episodes(model)
    listed = listing(model, episodes)
    demands = sampled_demands(model, episodes, 0, SOLVER_STREAM) if listed is None else listed.demands

    policy, runs = ends.run_best_policy(demands, seconds)
    costs = np.array([cost for run in runs for cost in run.costs.sum(axis=1)])
    reached = np.append(costs, np.full(len(demands) - len(costs), np.inf))

    bounds = ends.bounds(gap, max(deadline, clock.now() + LEAST_SECONDS), most_columns, most_rounds)
    certain = bounds.certain(float(costs.mean()) if runs else np.inf)
    upper = None
    if listed is None:
        lower = max(certain, bounds.from_sample(demands[:BOUNDED_EPISODES], reached[:BOUNDED_EPISODES]))
        if runs:
            costs -= np.concatenate([run.bad_luck for run in runs])
            upper = costs.mean() + margin(costs, surprise_cost(model))
    else:
        lower = max(certain, float(listed.chances @ bounds.of_paths(demands, reached)) + listed.least)
        if runs:
            upper = listed.chances[: len(costs)] @ costs + listed.most[len(costs) - 1]

    sampled = listed is None and (upper is not None or lower > certain)
    return Solution(
        lower=float(lower - rounding_of(lower)),
        upper=None if upper is None else float(upper + rounding_of(upper)),
        policy=policy,
        seconds=time.perf_counter() - started,
        stopped=TIME_LIMIT if len(costs) < len(demands) else bounds.stopped,
        rounding=float(rounding_of(lower)),
        sense="cost",
        confidence=CONFIDENCE if sampled else None,
        remark=REMARK,
    )


def quick_hindsight(model: Routing) -> Solution:
    """`solve_by_hindsight` with little work, since hindsight never closes on a policy."""
    return solve_by_hindsight(model, 1e-4, QUICK_SECONDS, SMALL_MILP, QUICK_ROUNDS)


@lru_cache(maxsize=4)
def best_policy(model: Routing, seconds: float) -> Policy:
    """Our best policy beside hindsight: `lookahead` for `tours`; for `transship` a reorder point or the two-stage plan.

    Args:
        model: The scenario.
        seconds: For that plan. They are counted in work, so the policy is the same on a busy machine.
    """
    return _ends_of(model).best_policy(seconds)


def usual_episodes(model: Routing) -> int:
    """How many paths of demand are sampled or listed for the bracket from hindsight."""
    return min(max(SAMPLED_DEMANDS // (model.size * model.horizon), FEWEST_EPISODES), MOST_EPISODES)


def textbook_policies(model: Tours) -> list[Policy]:
    """The rules that a table shows beside `lookahead`, which they can beat where it is far from its usual instances."""
    return [Reorder().policy(model), OrderUpTo().policy(model)]


def affordable_effort(model: Tours, seconds: float) -> float:
    """The effort with which a decision of lookahead takes no more than these seconds."""
    least = decision_work(model, 0)
    by_work = max(seconds - least, 0) / (decision_work(model, 1) - least)
    return min(seconds * DECISIONS_A_SECOND / model.size, by_work)


class _Ends(ABC):
    """Where the two ends of one model's bracket come from."""

    model_class: ClassVar[type[Tours] | type[Transship]]

    def warm_up_prices(self) -> None:  # noqa: B027
        """Compile the search for prices, if it will run against the real clock."""

    @abstractmethod
    def bounds(self, gap: float, deadline: float, most_columns: int, most_rounds: float) -> HindsightBounds:
        """The lower bounds that suit the model."""

    @abstractmethod
    def best_policy(self, seconds: float) -> Policy:
        """Our best policy, with these nominal seconds to choose it."""

    @abstractmethod
    def run_best_policy(self, demands: Floats, seconds: float) -> tuple[Policy, list[Replay]]:
        """Our best policy, and its runs on as many of the first demands as its share of the seconds allows."""


class _ToursEnds(_Ends):
    """The relaxation or the MILP below, and `lookahead` above."""

    model_class = Tours

    def __init__(self, model: Tours) -> None:
        self.model = model

    def warm_up_prices(self) -> None:
        if not clock.counts_work():
            decomposition.warm_up()

    def bounds(self, gap: float, deadline: float, most_columns: int, most_rounds: float) -> HindsightBounds:
        return RelaxedBounds(self.model, gap, deadline, most_columns, most_rounds)

    def best_policy(self, seconds: float) -> Policy:
        return Lookahead(self.model, LookaheadOptions())

    def run_best_policy(self, demands: Floats, seconds: float) -> tuple[Policy, list[Replay]]:
        model = self.model
        deadline, first_by = _policy_deadlines(seconds)
        effort = min(affordable_effort(model, seconds / 2 / model.horizon / len(demands)), 1)
        policy: Policy = Lookahead(model, LookaheadOptions(effort=effort))

        work = decision_work(model, effort)
        first_batch_work = work * model.horizon * min(len(demands), FEWEST_EPISODES)
        if first_batch_work > 2 * (first_by - clock.now()):
            return policy, []
        runs = run_in_batches(model, policy, demands, deadline, first_by, work)
        if runs and model.recorded:
            for rule in textbook_policies(model):
                run = replay_until(model, rule, demands, first_by)
                if run is not None and run.costs.sum() < runs[0].costs.sum():
                    policy = rule
                    runs = [run]
        return policy, runs


class _TransshipEnds(_Ends):
    """The MILP below, and above, the cheapest of some reorder points and the two-stage plan with lost sales."""

    model_class = Transship

    def __init__(self, model: Transship) -> None:
        self.model = model

    def bounds(self, gap: float, deadline: float, most_columns: int, most_rounds: float) -> HindsightBounds:
        # There is no relaxation to fall back on, so any MILP that fits in memory is tried.
        return HindsightBounds(self.model, gap, deadline)

    def best_policy(self, seconds: float) -> Policy:
        with clock.counting_work():
            return self._cheapest(seconds, 2 * seconds + GRACE)[0]

    def run_best_policy(self, demands: Floats, seconds: float) -> tuple[Policy, list[Replay]]:
        deadline, first_by = _policy_deadlines(seconds)
        policy, run = self._cheapest(PLAN_SHARE * seconds, first_by)
        if self.model.paths():  # it was chosen on these very demands
            return policy, [] if run is None else [run]
        return policy, run_in_batches(self.model, policy, demands, deadline, first_by)

    def _cheapest(self, plan_seconds: float, deadline: float) -> tuple[Policy, Replay | None]:
        """The best of the policies that can be run on the two-stage scenarios by the deadline, and that run."""
        model = self.model
        demands, chances = model.planned_paths()
        stocks = Stocks(model, lost_sales=True)
        rules = [OrderPolicy(model, partial(_fill_below, model.capacity, s), "lsf", "stocks") for s in REORDER_POINTS]

        halfway = (clock.now() + deadline) / 2
        runs: list[tuple[Policy, Replay | None]] = []
        for rule in rules:
            runs.append((rule, replay_until(model, rule, demands, halfway if runs else deadline)))

        if columns_needed(stocks, len(demands)) <= MAX_COLUMNS:
            latest = (clock.now() + deadline) / 2  # the other half is for running the plan, and the best policy
            plan_by = min(clock.now() + plan_seconds, latest)
            best = plan(stocks, demands, chances, PLAN_GAP, plan_by, first_by=latest).best
            if best is not None:
                planned = PlanPolicy(model, best.loads)
                runs.append((planned, replay_until(model, planned, demands, deadline)))

        costs = [np.inf if run is None else chances @ run.costs.sum(axis=1) for _, run in runs]
        return runs[int(np.argmin(costs))]


def _ends_of(model: Routing) -> _Ends:
    if isinstance(model, Tours):
        return _ToursEnds(model)
    return _TransshipEnds(transship(model, "hindsight"))


@cache
def _warm_up(model_class: type[Tours] | type[Transship]) -> None:
    """Compile the loops, so that no solve loses its seconds to that."""
    model = model_class(customers=4, periods=2)
    ends = _ends_of(model)
    demands = sampled_demands(model, 1, 0)
    with clock.counting_work():  # which no enclosing count is charged for
        ends.run_best_policy(demands, GRACE)
        ends.bounds(1, np.inf, MAX_COLUMNS, 0).of_paths(demands, np.full(1, np.inf))


def _policy_deadlines(seconds: float) -> tuple[float, float]:
    """When the runs of the policy must end, and when the first of them must, which may be later."""
    deadline = clock.now() + POLICY_SHARE * seconds
    return deadline, max(deadline, clock.now() + GRACE)


def run_in_batches(
    model: Routing, policy: Policy, demands: Floats, deadline: float, first_by: float, policy_work: float = 0
) -> list[Replay]:
    """Runs on growing batches of the demands, until one does not end in time."""
    runs: list[Replay] = []
    done = 0
    while done < len(demands):
        batch = demands[done : done + max(FEWEST_EPISODES, done // 2)]
        run = replay_until(model, policy, batch, deadline if runs else first_by, policy_work)
        if run is None:
            break
        runs.append(run)
        done += len(batch)
    return runs


def _fill_below(capacity: Floats, share: float, seen: Seen) -> Floats:
    """The orders that fill each customer whose stock is below this share of its capacity."""
    return np.asarray(capacity * (seen.stock < share * capacity))


def rounding_of(cost: float) -> float:
    """How far an end of a bracket is moved outwards, to allow for rounding."""
    return TOLERANCE * max(abs(cost), 1)
