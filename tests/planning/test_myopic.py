from functools import cache

import numpy as np
import pytest
from scipy import stats

import stockgym
from stockgym.planning.myopic import MarkovForecast, outlook


def random_forecast(rng, states, periods):
    belief, *chain = rng.dirichlet(np.ones(states), states + 1)
    return MarkovForecast(belief, np.array(chain), rng.dirichlet(np.full(4, 0.4), (periods, states)))


@pytest.mark.parametrize("seed", range(20))
def test_with_independent_periods_it_equals_brute_force(seed):
    forecast = random_forecast(np.random.default_rng(seed), 1, 4)
    stock = seed % 3

    @cache
    def worth(period, level):
        def later(left):
            return max(worth(period + 1, own) for own in range(left, 8)) if period < 3 else 0

        outcomes = [(min(demand, level), max(level - demand, 0)) for demand in range(4)]
        return forecast.laws[period, 0] @ [2 * sales - 0.7 * left + 0.9 * later(left) for sales, left in outcomes]

    found = outlook(forecast, stock, np.zeros(0, int), 2, 0.7, 0.9)
    assert found.worth[found.best] == pytest.approx(max(worth(0, level) for level in range(stock, 8)))


@pytest.mark.parametrize("seed", range(5))
def test_what_it_expects_after_a_lead_time_equals_a_sum_over_all_paths(seed):
    forecast = random_forecast(np.random.default_rng(seed), 2, 3)
    sales = np.zeros(4)
    left = np.zeros(4)
    for states in np.ndindex(2, 2, 2):
        for demands in np.ndindex(4, 4, 4):
            chance = forecast.belief[states[0]] * forecast.chain[states[:-1], states[1:]].prod()
            chance *= forecast.laws[range(3), states, demands].prod()
            level = max(max(1 + 2 - demands[0], 0) + 1 - demands[1], 0) + np.arange(4)
            sales = sales + chance * level.clip(max=demands[2])
            left = left + chance * (level - demands[2]).clip(min=0)
    found = outlook(forecast, 1, np.array([2, 1]), 2, 0.7, 1)
    assert np.array(found) == pytest.approx(np.array([2 * sales - 0.7 * left, sales, left]))


def test_on_lost_sales_it_is_near_the_optimum():
    model = stockgym.scenario("lost-sales")
    law = stats.poisson.pmf(np.arange(25), 5)
    forecast = MarkovForecast(np.ones(1), np.ones((1, 1)), np.tile(law, (9, 1, 1)))
    order = cache(lambda stock, coming: outlook(forecast, stock, np.array([0, coming]), 9, 1, 1).best)
    score = stockgym.lab.evaluate(model, lambda seen: np.array([order(*row) for row in seen.astype(int).tolist()]))
    assert 0 < score.gap < 0.025
