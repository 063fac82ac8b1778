import numpy as np
import pytest

from stockgym.laws.seasonal import seasonal_forecast


@pytest.mark.parametrize("season", [1, 5, 7])
def test_it_finds_the_season_and_the_noise_that_grows_with_it(season):
    rng = np.random.default_rng(season)
    mean = np.outer(1 + 0.6 * np.sin(2 * np.pi * np.arange(62) / season), rng.uniform(20, 100, 40))
    found = seasonal_forecast(rng.normal(mean, 0.1 * mean)[:52], 10)
    assert found.mean == pytest.approx(mean[52:], rel=0.07)
    assert (found.deviation / mean[52:]).mean(axis=1) == pytest.approx(0.1, rel=0.2)


def test_customers_with_seasons_of_their_own_keep_them():
    mean = 50 + 30 * np.sin(2 * np.pi * (np.arange(55)[:, None] + np.arange(10)) / 5)
    assert seasonal_forecast(np.random.default_rng(0).normal(mean, 2)[:50], 5).mean == pytest.approx(mean[50:], abs=3)


def test_demand_that_lingers_is_expected_to():
    rng = np.random.default_rng(0)
    history = np.zeros((50, 30))
    for period in range(1, 50):
        history[period] = 0.8 * history[period - 1] + rng.normal(size=30)
    means = history.mean(axis=0)
    coming = seasonal_forecast(50 + history, 1).mean[0]
    assert np.corrcoef(coming - means, history[-1] - means)[0, 1] > 0.99


def test_no_demand_and_constant_demand():
    found = seasonal_forecast(np.tile([0.0, 7.0], (50, 1)), 3)
    assert (found.mean.tolist(), found.deviation.any()) == ([[0, 7]] * 3, False)
