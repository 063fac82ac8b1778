import numpy as np
import pytest
from oracles import random_two_item
from scipy import stats

import stockgym
from stockgym.agents import named_policy
from stockgym.exact import Switching, solve
from stockgym.lab import evaluate

MODEL = stockgym.scenario("two-item")


def test_ortizs_example_1():
    structure = Switching(MODEL)
    assert (structure.minimum, structure.f[1, 4]) == ((1, 4), pytest.approx(-299))
    assert structure.theorem_4_applies


def test_ortizs_example_2_is_outside_theorem_4_and_myopic_all_the_same(cli):
    structure = Switching(MODEL.replace(switch=0.5))
    assert (structure.minimum, structure.f[4, 2]) == ((4, 2), pytest.approx(-296))
    assert [n for n, found in enumerate(structure.order_sets, 1) if not found.stocks] == [5, 6, 9, 10, 12, 13, 14, 15]
    _, _, remark = cli.run("eval", "two-item", "--policy", "myopic", "--set", "switch=0.5")
    assert "Theorem 4 does not apply. By dynamic programming, the myopic rule is optimal from every stock" in remark


def test_theorem_4_does_not_reach_stocks_beyond_the_default_capacity():
    """Its proof covers P(5) alone."""
    model = MODEL.replace(demand=[2, 2], switch=0.2, holding=[23, 14], price=[202, 240])
    narrow = Switching(model)
    wide = Switching(model.replace(capacity=[6, 10]))
    assert narrow.theorem_4_applies
    assert wide.theorem_4_applies
    assert not narrow.myopic_loss.any()
    assert "errs at" in wide.myopic_verdict()


def test_the_myopic_rule_can_leave_p5_where_the_thesiss_sets_stay_in_it():
    assert ((0, 6), [(0, 6)]) in Switching(MODEL).order_sets
    assert named_policy(MODEL, "myopic")(np.array([0, 6])).tolist() == [1, 6]


def test_sigma_matches_lemmas_3_and_6():
    n, m = np.tril_indices(7)
    uniform, binomial = (Switching(MODEL.replace(demand=[7, 1], switch=law)).sigma[n, m] for law in ("uniform", 0.3))
    assert uniform == pytest.approx(1 / 2 + (n - m) * (n - m + 1) / (2 * (n + 1) * (n + 2)))
    assert binomial == pytest.approx(0.3 + 0.7 * stats.binom.sf(m, n, 0.3))


@pytest.mark.parametrize("seed", range(40))
def test_the_chapters_results_hold_where_they_apply(seed):
    model = random_two_item(seed)
    structure = Switching(model)
    myopic = named_policy(model, "myopic")
    assert np.any(list(structure.regions.values()), axis=0).all()
    assert structure.zero_replenishment[structure.regions[5]].all() or not structure.theorem_1_applies
    assert not structure.myopic_loss.any() or not structure.theorem_4_applies
    # From the empty start the least f can be ordered up to for ever, whatever the theorem says.
    assert evaluate(model, myopic).value == pytest.approx(structure.f.min() / (1 - model.discount), abs=1e-8)
    assert solve(model).lower == pytest.approx(structure.f.min() / (1 - model.discount), abs=1e-7)
    within = np.where(structure.regions[5], structure.f, np.inf)
    for level, stocks in structure.order_sets:
        assert all(within[x1:, x2:].min() == structure.f[level] for x1, x2 in stocks)


@pytest.mark.parametrize("seed", range(30))
def test_more_substitution_never_costs_more(seed):
    """Ortiz, Theorem 2 and Corollary 3. Some of each row's chance moves to the largest number that can switch."""
    model = random_two_item(seed, horizon=[None, 3][seed % 2])
    share = np.random.default_rng(seed).random((len(model.switch), 1))
    more = model.replace(switch=(1 - share) * model.switch_law + share * np.eye(len(share)))
    bounds = solve(model, "switch-bounds")
    assert bounds.lower <= solve(more).upper
    assert solve(more).lower <= solve(model).upper
    assert solve(model).lower <= evaluate(model, bounds.policy).value <= bounds.upper


def test_the_myopic_rule_on_hidden_demand_is_the_newsvendors():
    model = stockgym.scenario("censored")
    level = named_policy(model, "myopic")(model.observe(model.begin(1)))[0]
    under = 14 - 12
    over = 12 - 0.95 * (12 - 1)
    assert level == np.searchsorted(model.chain[5].cumsum(), under / (under + over))
