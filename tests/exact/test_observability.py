from statistics import fmean

import numpy as np
import pytest

import stockgym
from stockgym.exact import design_bounds, solve, value_of_observing
from stockgym.exact.markov import long_run_law


@pytest.mark.parametrize("form", ["bracket", "histories"])
def test_equation_7_at_the_defaults(form):
    """From a separate implementation."""
    bounds = design_bounds("censored", form=form)
    assert (bounds.mean_of_ratios, bounds.ratio_of_means) == pytest.approx((0.102014, 0.064439), abs=5e-7)
    assert bounds.from_start == pytest.approx(193.035192 / 180.572871 - 1)


@pytest.mark.parametrize(("switch", "percent"), [(0, 1.84), (1, 7.93)])
def test_equation_15_in_the_third_experiment(switch, percent):
    model = stockgym.scenario(
        "substitution", switch=switch, spread=1, cost=[110, 160], price=[145, 200], holding=[2.5, 3]
    )
    bounds = [design_bounds(model.replace(persistence=persistence)) for persistence in (0.75, 0.85, 0.95)]
    assert 100 * fmean(found.mean_of_ratios for found in bounds) == pytest.approx(percent, abs=0.005)


def test_the_true_value_can_be_far_below_the_thesiss_bound():
    model = stockgym.scenario("substitution", switch=0.8, price=[130, 200], holding=[1, 5])
    gain = value_of_observing(model, solve(model, beliefs=1000))
    assert design_bounds(model).from_start == pytest.approx(0.40, abs=0.005)
    assert 0.023 < gain.shares[0] < gain.shares[1] < 0.027
    assert gain.lower <= 1732.397654 - 1690.145 <= gain.upper


def test_a_shop_that_earns_nothing_has_no_shares():
    model = stockgym.scenario("censored", price=1, max_demand=3)
    assert value_of_observing(model).shares is None
    assert (design_bounds(model).from_start, design_bounds(model).ratio_of_means) == (None, None)


def test_the_long_run_law_shares_itself_out_over_closed_classes():
    chain = [[0.5, 0.125, 0, 0.375], [0, 0, 1, 0], [0, 0.5, 0.5, 0], [0, 0, 0, 1]]
    assert long_run_law(np.array(chain), np.eye(4)[0]) == pytest.approx([0, 1 / 12, 1 / 6, 3 / 4])


@pytest.mark.parametrize("keys", [{"holding": 3}, {"observation": "state"}], ids=str)
def test_another_problems_optimum_is_refused(keys):
    with pytest.raises(stockgym.InputError, match=f"another problem's: it is for {next(iter(keys))}"):
        value_of_observing("censored", solve(stockgym.scenario("censored", **keys)))
