"""A linear program on HiGHS, whose bounds do not rest on HiGHS's tolerances.

Those tolerances are absolute, so each column, each row and the cost have a *unit*, and HiGHS sees multiples of it.

The objective that HiGHS reports is not used. For any dual prices y on the rows of min c.x with a <= Ax <= b and
l <= x <= u, and the reduced costs r = c - A'y,

    c.x >= sum_i min(y_i a_i, y_i b_i) + sum_j min(r_j l_j, r_j u_j).

This is worked out here from HiGHS's prices and our own copy of the program, less an allowance for rounding. Poor prices
give a weak bound, and never a false one. With c = 0, a bound above 0 proves that there is no solution.
The idea is that of Neumaier and Shcherbina (2004).
"""

import math
import threading
from concurrent import futures
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from stockgym import clock
from stockgym.arrays import Floats, Ints

STATUS = highspy.HighsModelStatus
INFEASIBLE = STATUS.kInfeasible, STATUS.kUnboundedOrInfeasible

ROUNDING = 16 * float(np.finfo(float).eps)
"""The allowance for rounding in a sum, as a share of the sizes of its terms."""
LARGEST = 1e14
"""HiGHS refuses much larger coefficients, so it is given this in their place."""
SLICE = 0.6
"""HiGHS hands back control after about this many seconds of work, so that Ctrl-C and the work clock are seen."""
PATIENCE = 50
"""A run is given up as cycling after this many iterations for each row and column."""

# Nominal seconds. A program's size is the number of its rows, columns and coefficients.
ROW_WORK = 2e-5
RUN_WORK = 3e-4
RUN_WORK_BY_SIZE = 1.7e-7
ITERATION_WORK = 1e-5
ITERATION_WORK_BY_ROWS = 4e-8

Term = tuple[Any, Any]
"""A coefficient, or an array of them, and the columns that it multiplies."""


class _Row(NamedTuple):
    lower: float
    upper: float
    unit: float
    values: Floats
    columns: Ints


def unit_near(size: float) -> float:
    """The nearest power of two, since dividing by one is exact; or 1 for a size of 0."""
    return 2.0 ** round(math.log2(max(size, 1e-100))) if size > 0 else 1.0


class Program:
    """A linear program that is minimised, and after a change is solved again from its last basis.

    All numbers that go in and come out are in the caller's own terms.

    Args:
        money: The unit of the cost.
        tolerance: By how many of its units HiGHS may miss a row or a column's bound.
    """

    def __init__(self, money: float = 1.0, tolerance: float = 1e-7) -> None:
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("presolve", "off")  # after it, a run that is cut short leaves no basis or prices
        self.highs.setOptionValue("primal_feasibility_tolerance", tolerance)
        self.money = money
        self.constant = 0.0
        self.cost, self.lower, self.upper, self.unit = np.empty((4, 0))
        self.reduced_costs = np.empty(0)
        """The slope of the last bound in each column that is fixed."""
        self._row_lower, self._row_upper, self._row_unit = np.empty((3, 0))
        self._matrix = sparse.csr_array((0, 0))
        self._transposed: tuple[Any, Any] | None = None
        self._new_rows: list[_Row] = []

    def columns(self, shape: tuple[int, ...], cost: Any = 0, *, upper: Any, lower: Any = 0, unit: float = 1.0) -> Ints:
        """Add columns, and return their indices in this shape.

        The cost and the bounds are broadcast to it. Bounds must be finite, and the tighter they are, the less poor
        prices can cost.
        """
        cost, lower, upper = (np.broadcast_to(part, shape).astype(float).ravel() for part in (cost, lower, upper))
        first = len(self.cost)
        self.cost = np.concatenate([self.cost, cost])
        self.lower = np.concatenate([self.lower, lower])
        self.upper = np.concatenate([self.upper, upper])
        self.unit = np.concatenate([self.unit, np.full(len(cost), unit)])
        scaled = (cost * unit / self.money).clip(-LARGEST, LARGEST)
        none = np.empty(0, np.int32)
        self.highs.addCols(len(cost), scaled, lower / unit, upper / unit, 0, none, none, np.empty(0))
        return np.arange(first, first + len(cost)).reshape(shape)

    def row(self, lower: float, upper: float, *terms: Term, unit: float = 1.0) -> None:
        """Require `lower <= the sum of the terms <= upper`."""
        values = np.concatenate([np.full(np.shape(own), value, float).ravel() for value, own in terms])
        columns = np.concatenate([own.ravel() for _, own in terms])
        self._new_rows.append(_Row(lower=lower, upper=upper, unit=unit, values=values, columns=columns))
        clock.spend(ROW_WORK)

    @property
    def rows(self) -> int:
        """How many rows there are."""
        return len(self._row_unit) + len(self._new_rows)

    def allow_violations(self) -> None:
        """Let each row be missed either way, at a cost of 1 for each of its units. Nothing may be added afterwards.

        `run` then bounds the cost of a solution without violations. So without other costs, above 0 there is none.
        """
        self._pass_new_rows()
        count = 2 * self.rows
        places = np.arange(count, dtype=np.int32)
        ones = np.ones(count)
        rows = places // 2
        signs = (-1.0) ** places
        self.highs.addCols(count, ones, np.zeros(count), np.full(count, np.inf), count, places, rows, signs)

    def bound(self, columns: Ints, lower: Any, upper: Any) -> None:
        """Give these columns new bounds."""
        self.lower[columns] = lower
        self.upper[columns] = upper
        flat = columns.ravel().astype(np.int32)
        unit = self.unit[flat]
        self.highs.changeColsBounds(len(flat), flat, self.lower[flat] / unit, self.upper[flat] / unit)

    def run(self, deadline: float = np.inf, cutoff: float = np.inf) -> tuple[float, Floats | None]:
        """A proven bound on the optimum, and HiGHS's solution if it reached one.

        The bound is inf if there is proven to be no solution. The run ends at `deadline` on `clock.now`, and may end
        once the bound is past `cutoff`.
        """
        self._pass_new_rows()
        if (self.lower > self.upper).any():
            return np.inf, None
        best = -np.inf
        for afresh in (False, True):
            if afresh:
                self.highs.clearSolver()  # its basis may have gone bad
            status = self._simplex(deadline, np.inf if afresh else cutoff)
            if status in INFEASIBLE and self._proven_infeasible():
                return np.inf, None
            found = self.highs.getSolution()
            if found.dual_valid:
                prices = np.array(found.row_dual) * self.money / self._row_unit
                bound, self.reduced_costs = self._bound_from(prices, self.cost)
                bound += self.constant
                if status == STATUS.kOptimal:
                    solution = np.array(found.col_value)[: len(self.unit)] * self.unit
                    return bound, solution.clip(self.lower, self.upper)
                best = max(best, bound)
            if best >= cutoff or clock.now() >= deadline:
                break
        return best, None

    def drop_slack_rows(self, first: int) -> None:
        """Drop the rows from `first` on that do not bind in the last solution."""
        status = self.highs.getBasis().row_status[first:]
        slack = first + np.flatnonzero([own == highspy.HighsBasisStatus.kBasic for own in status])
        self.highs.deleteRows(len(slack), slack.astype(np.int32))
        kept = np.delete(np.arange(len(self._row_unit)), slack)
        self._row_lower = self._row_lower[kept]
        self._row_upper = self._row_upper[kept]
        self._row_unit = self._row_unit[kept]
        self._matrix = self._matrix[kept]
        self._transposed = None

    def run_whole(self, whole: Ints) -> Floats:
        """The optimum with these columns whole, by HiGHS's own branching. There must be one, and their unit be 1."""
        self._pass_new_rows()
        index = whole.ravel().astype(np.int32)
        mip = highspy.Highs()
        mip.setOptionValue("output_flag", False)
        mip.setOptionValue("mip_rel_gap", 0.0)
        mip.passModel(self.highs.getLp())
        mip.changeColsIntegrality(len(index), index, np.full(len(index), highspy.HighsVarType.kInteger))
        _run_until_interrupted(mip)
        return np.asarray(np.array(mip.getSolution().col_value) * self.unit)

    def _pass_new_rows(self) -> None:
        """Add the waiting rows to our matrix, and in their units to HiGHS's."""
        if not self._new_rows:
            return
        lowers, uppers, units, values, columns = zip(*self._new_rows, strict=True)
        self._new_rows = []
        lower, upper, unit = np.array([lowers, uppers, units], float)
        starts = np.cumsum([0, *map(len, values)])
        new = sparse.csr_array((np.concatenate(values), np.concatenate(columns), starts), (len(unit), len(self.cost)))
        new.sum_duplicates()
        new.eliminate_zeros()

        row_units = unit.repeat(np.diff(new.indptr))
        scaled = (new.data * self.unit[new.indices] / row_units).clip(-LARGEST, LARGEST)
        self.highs.addRows(
            len(unit),
            (lower / unit).clip(max=LARGEST),
            (upper / unit).clip(min=-LARGEST),
            new.nnz,
            new.indptr[:-1].astype(np.int32),
            new.indices.astype(np.int32),
            scaled,
        )

        self._row_lower = np.concatenate([self._row_lower, lower])
        self._row_upper = np.concatenate([self._row_upper, upper])
        self._row_unit = np.concatenate([self._row_unit, unit])
        self._matrix.resize(self._matrix.shape[0], len(self.cost))
        self._matrix = sparse.vstack([self._matrix, new], format="csr")
        self._transposed = None

    def _simplex(self, deadline: float, cutoff: float) -> Any:
        """Run HiGHS a slice at a time, and return its last status."""
        size = self.rows + len(self.cost) + self._matrix.nnz
        iteration_work = ITERATION_WORK + ITERATION_WORK_BY_ROWS * self.rows
        # A little past the cutoff, since our bound is a little below HiGHS's.
        self.highs.setOptionValue("objective_bound", float((cutoff + 1e-9 * abs(cutoff) - self.constant) / self.money))
        patience = PATIENCE * (self.rows + len(self.cost))
        while True:
            left = max(deadline - clock.now(), 0)
            # HiGHS's limit on time counts all of its runs.
            self.highs.setOptionValue("time_limit", np.inf if clock.counts_work() else self.highs.getRunTime() + left)
            self.highs.setOptionValue("simplex_iteration_limit", 1 + int(min(SLICE, left) / iteration_work))
            self.highs.run()
            iterations = max(self.highs.getInfo().simplex_iteration_count, 1)
            clock.spend(RUN_WORK + RUN_WORK_BY_SIZE * size + iterations * iteration_work)
            patience -= iterations
            status = self.highs.getModelStatus()
            if status != STATUS.kIterationLimit or patience < 0 or clock.now() >= deadline:
                return status

    def _proven_infeasible(self) -> bool:
        """Whether HiGHS's dual ray is a Farkas certificate."""
        _, exists, ray = self.highs.getDualRay()
        if not exists:
            return False
        bound, _ = self._bound_from(np.asarray(ray) / self._row_unit, 0 * self.cost)
        return bound > 0

    def _bound_from(self, prices: Floats, cost: Floats) -> tuple[float, Floats]:
        """The bound that these prices give on `cost`, and the reduced costs."""
        if self._transposed is None:
            self._transposed = self._matrix.T, abs(self._matrix).T
        matrix, sizes = self._transposed
        sides = np.where(prices > 0, self._row_lower, self._row_upper)
        usable = np.isfinite(sides) & np.isfinite(prices)
        prices = np.where(usable, prices, 0)
        by_row = prices * np.where(usable, sides, 0)
        reduced = cost - matrix @ prices
        error = ROUNDING * (abs(cost) + sizes @ abs(prices))
        at_lower = reduced * self.lower - error * abs(self.lower)
        at_upper = reduced * self.upper - error * abs(self.upper)
        by_column = np.minimum(at_lower, at_upper)
        rounding = ROUNDING * (abs(by_row).sum() + abs(by_column).sum())
        return float(by_row.sum() + by_column.sum() - rounding), reduced


def _run_until_interrupted(mip: Any) -> None:
    """Run HiGHS in a thread, since Ctrl-C reaches only Python's own code, and HiGHS swallows it in a callback."""
    unwanted = threading.Event()
    mip.cbMipInterrupt.subscribe(lambda event: event.interrupt(unwanted.is_set()))
    with futures.ThreadPoolExecutor(1) as pool:
        try:
            running = pool.submit(mip.run)
            while not running.done():
                futures.wait([running], SLICE)
        finally:
            unwanted.set()
    running.result()
