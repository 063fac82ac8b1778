import numba
import numpy as np
import pytest
from scipy.optimize import linprog

from stockgym.exact.bracket.hull import WORTHWHILE, best_mix, make_simplex


@numba.njit
def mix(lp, target, beliefs, depths, enough):
    return best_mix(lp, target, beliefs, depths, 0, len(depths), 0, enough)


@pytest.mark.parametrize("seed", range(40))
def test_the_mix_fits_and_is_nearly_as_good_as_highs(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 15)
    count = rng.integers(1, 200)
    beliefs = rng.random((size, count)) ** 3 * (rng.random((size, count)) < 0.7) + np.eye(size)[:, :1] * 1e-3
    beliefs /= beliefs.sum(axis=0)
    target = rng.random(size) * (np.arange(size) != seed % 7 + 1)
    depths = 1 - (beliefs**2).sum(axis=0)
    best = -linprog(-depths, A_ub=beliefs, b_ub=target).fun

    lp = make_simplex(size, count)
    length = mix(lp, target, beliefs, depths, 2 * best)
    columns = lp.basis[:length]
    weights = lp.values[:length]
    assert (weights > 0).all()
    assert (beliefs[:, columns] @ weights <= target * (1 + 1e-14)).all()
    assert depths[columns] @ weights >= best * (1 - 2 * size * WORTHWHILE)
