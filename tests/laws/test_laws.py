import numpy as np
import pytest
from scipy import stats

from stockgym.laws import tabulated
from stockgym.laws.parametric import LAWS


@pytest.mark.parametrize("mean", [0.01, 5, 1000])
def test_the_tables_are_scipys(mean):
    units = np.arange(2000)
    assert tabulated.poisson(mean, 2000) == pytest.approx(stats.poisson.pmf(units, mean), rel=1e-9)
    assert tabulated.geometric(mean, 2000) == pytest.approx(stats.geom.pmf(units + 1, 1 / (1 + mean)), rel=1e-9)
    assert tabulated.binomial(1999, mean / 1999) == pytest.approx(stats.binom.pmf(units, 1999, mean / 1999), rel=1e-9)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize(("level", "dispersion"), [(0.3, -1), (6, 0.5), (6, -4), (150, -2)])
def test_a_laws_tails_are_the_sums_of_its_chances(name, level, dispersion):
    law = LAWS[name](dispersion)
    units = np.arange(3000)
    level = np.array([level], float)
    chances = np.exp(law.log_pmf(units, level))
    assert chances.sum() == pytest.approx(1)
    assert law.tail(units[1:], level) == pytest.approx(chances[::-1].cumsum()[-2::-1], abs=1e-10)
    sums = (units * chances)[::-1].cumsum()[-2::-1]
    assert law.partial_expectation(units[1:], level) == pytest.approx(sums, abs=1e-3)
