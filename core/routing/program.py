"""A linear program on HiGHS, built from arrays of columns."""

import time
from typing import Any

import highspy
import numpy as np

from stockgym.arrays import Floats, Ints

STATUS = highspy.HighsModelStatus
HOPELESS = STATUS.kInfeasible, STATUS.kUnboundedOrInfeasible

Term = tuple[Any, Any]
"""A coefficient, or an array of them, and the columns that it multiplies."""


class Program:
    """Minimises. After a change, it is solved again from its last basis."""

    def __init__(self, tolerance: float = 1e-7) -> None:
        self.highs, self.constant = highspy.Highs(), 0.0
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("primal_feasibility_tolerance", tolerance)

    def columns(self, shape: tuple[int, ...], cost: Any = 0, upper: Any = np.inf, lower: Any = 0) -> Ints:
        cost, lower, upper = (np.broadcast_to(part, shape).astype(float).ravel() for part in (cost, lower, upper))
        first, none = self.highs.getNumCol(), np.empty(0, np.int32)
        self.highs.addCols(len(cost), cost, lower, upper, 0, none, none, np.empty(0))
        return np.arange(int(first), int(first) + len(cost)).reshape(shape)

    def row(self, lower: float, upper: float, *terms: Term) -> None:
        """No column may come twice."""
        pairs = [np.broadcast_arrays(*term) for term in terms]
        values, columns = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
        kept = abs(values) > 1e-9
        self.highs.addRow(lower, upper, int(kept.sum()), columns[kept].astype(np.int32), values[kept].astype(float))

    @property
    def rows(self) -> int:
        return int(self.highs.getNumRow())

    def allow_violations(self) -> None:
        """Let each row so far be missed either way, at a cost of 1 a unit."""
        count, rows = 2 * self.rows, np.arange(2 * self.rows, dtype=np.int32)
        ones, signs = np.ones(count), np.tile([1.0, -1.0], self.rows)
        self.highs.addCols(count, ones, 0 * ones, np.inf * ones, count, rows, rows // 2, signs)

    def bound(self, columns: Ints, lower: Any, upper: Any) -> None:
        ends = (np.broadcast_to(end, columns.shape).astype(float).ravel() for end in (lower, upper))
        self.highs.changeColsBounds(columns.size, columns.ravel().astype(np.int32), *ends)

    def run(self, deadline: float = np.inf, cutoff: float = np.inf) -> tuple[float, Floats | None]:
        """A bound on the optimum, and the solution if it was reached. The bound is inf if there is none, and -inf if
        the time ran out. It may give up once the bound is past `cutoff`."""
        # HiGHS's limit on a linear program counts all of its runs.
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + max(deadline - time.perf_counter(), 0))
        self.highs.setOptionValue("objective_bound", float(cutoff - self.constant))
        self.highs.run()
        if self.highs.getModelStatus() not in (STATUS.kOptimal, STATUS.kObjectiveBound, *HOPELESS, STATUS.kTimeLimit):
            self.highs.clearSolver()  # a basis that has gone bad
            self.highs.run()
        if (status := self.highs.getModelStatus()) == STATUS.kOptimal:
            return self.highs.getObjectiveValue() + self.constant, np.array(self.highs.getSolution().col_value)
        return np.inf if status in HOPELESS else cutoff if status == STATUS.kObjectiveBound else -np.inf, None

    def drop_slack_rows(self, first: int) -> None:
        """Those from `first` on that do not bind in the last solution."""
        status = self.highs.getBasis().row_status[first:]
        slack = first + np.flatnonzero([own == highspy.HighsBasisStatus.kBasic for own in status])
        self.highs.deleteRows(len(slack), slack.astype(np.int32))

    def reduced_costs(self) -> Floats:
        return np.array(self.highs.getSolution().col_dual)

    def run_whole(self, whole: Ints) -> Floats:
        """The optimum with these columns whole, by HiGHS's own branching. There must be one."""
        mip, index = highspy.Highs(), whole.ravel().astype(np.int32)
        mip.setOptionValue("output_flag", False)
        mip.setOptionValue("mip_rel_gap", 0.0)
        mip.passModel(self.highs.getLp())
        mip.changeColsIntegrality(len(index), index, np.full(len(index), highspy.HighsVarType.kInteger))
        mip.run()
        return np.array(mip.getSolution().col_value)
