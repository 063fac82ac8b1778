import _thread
import time

import highspy
import numpy as np
import pytest
from scipy.optimize import linprog

from stockgym import clock
from stockgym.routing import program as module
from stockgym.routing.program import Program


def covering(seed, size=30, costs=1.0, money=1.0):
    """A random program with its costs times `costs`, and its optimum, which SciPy finds at the ordinary scale."""
    rng = np.random.default_rng(seed)
    cost, matrix, needs = rng.uniform(1, 2, size), rng.random((size, size)), rng.uniform(100, 200, size)
    program = Program(money)
    columns = program.columns((size,), costs * cost, upper=50)
    for row, need in zip(matrix, needs, strict=True):
        program.row(need, np.inf, (row, columns))
    return program, costs * linprog(cost, -matrix, -needs, bounds=(0, 50)).fun


@pytest.mark.parametrize("costs", [1e-12, 1, 1e12])
def test_in_fitting_units_the_bound_is_the_optimum_at_any_scale(costs):
    program, optimum = covering(0, costs=costs, money=module.unit_near(costs))
    assert program.run()[0] == pytest.approx(optimum, rel=1e-9, abs=0)


@pytest.mark.parametrize("error", [1e-6, 1e-2, 10])
def test_poor_prices_from_highs_weaken_the_bound_and_never_falsify_it(error, monkeypatch):
    program, optimum = covering(0)
    honest = program.highs.getSolution

    def poor():
        found = honest()
        found.row_dual = np.array(found.row_dual) * (1 + error)
        return found

    monkeypatch.setattr(program.highs, "getSolution", poor)
    assert optimum * (1 - 100 * error) < program.run()[0] < optimum


def test_a_run_that_is_cut_short_has_a_true_bound():
    program, optimum = covering(0)
    with clock.counting_work():
        bound, solution = program.run(deadline=0)
    assert solution is None
    assert 0 < bound < optimum


def test_it_proves_that_there_is_no_solution():
    program, _ = covering(0)
    program.row(-np.inf, 10, (1, np.arange(30)))
    assert program.run() == (np.inf, None)


def test_ctrl_c_is_seen_between_slices_of_a_run(monkeypatch):
    program, _ = covering(0)
    run = program.highs.run
    monkeypatch.setattr(module, "SLICE", 0)
    monkeypatch.setattr(program.highs, "run", lambda: (run(), _thread.interrupt_main()))
    with pytest.raises(KeyboardInterrupt):
        program.run()
    assert program.highs.getModelStatus() == highspy.HighsModelStatus.kIterationLimit


def test_ctrl_c_stops_highs_own_branching(monkeypatch):
    """Splitting these numbers evenly takes branching far longer than any test."""
    weights = np.random.default_rng(0).integers(100, size=(6, 50))
    program = Program()
    chosen = program.columns((50,), upper=1)
    for row in weights:
        program.row(row.sum() // 2, row.sum() // 2, (row, chosen))
    run, statuses = highspy.Highs.run, []

    def interrupted(mip):
        mip.setOptionValue("time_limit", 60.0)
        time.sleep(0.2)  # so that the main thread is waiting
        _thread.interrupt_main()
        run(mip)
        statuses.append(mip.getModelStatus())

    monkeypatch.setattr(highspy.Highs, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        program.run_whole(chosen)
    assert statuses == [highspy.HighsModelStatus.kInterrupt]
