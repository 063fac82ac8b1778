from itertools import count, pairwise

import pytest
from oracles import CHECKED, brute_force, checked_model, random_model, random_substitution

import stockgym
from stockgym.exact import solve
from stockgym.lab import evaluate

FORMS = ["staggered", "vectors", "histories"]


@pytest.mark.parametrize("setting", CHECKED, ids=str)
@pytest.mark.parametrize("k", [0, 1, 2])
def test_checked_values_and_the_policy_earns_them(setting, k):
    model = checked_model(setting)
    design = solve(model, "k-design", k=k)
    # To the last digit given: one value is 176.5730785001, and stands in the table as 176.573078.
    assert design.value == pytest.approx(CHECKED[setting][1][k], abs=1e-6)
    assert design.value - 1e-9 < design.lower <= design.value
    assert (design.upper, design.stopped) == (None, None)
    assert evaluate(model, design.policy, optimum=design).value == pytest.approx(design.value, abs=1e-8)


@pytest.mark.parametrize("seed", range(30))
def test_finite_horizons_equal_brute_force(seed):
    model = random_model(seed, horizon=4)
    k = seed % 3
    assert solve(model, "k-design", k=k).value == pytest.approx(brute_force(model, k=k), abs=1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_all_forms_agree_and_their_policies_earn_it(seed):
    keys = {"horizon": 1 + seed % 7} if seed % 3 else {"discount": [0, 0.5, 0.8][seed // 3 % 3]}
    model = (random_substitution if seed % 2 else random_model)(seed, **keys)
    k = seed // 2 % 3
    value = solve(model, "k-design", k=k).value
    for form in FORMS:
        design = solve(model, "k-design", k=k, form=form)
        assert design.value == pytest.approx(value, abs=1e-9)
        assert value - 1e-7 < design.lower <= value + 1e-10
        assert evaluate(model, design.policy, optimum=design).value == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "k", "form", "value"),
    [
        ("censored", 1, "staggered", 176.220810),
        ("censored", 1, "vectors", 176.220810),
        ("censored", 2, "histories", 180.572871),
        ("substitution", 2, "histories", 1635.194490),
    ],
)
def test_the_thesiss_forms_give_the_checked_values(name, k, form, value):
    found = solve(name, "k-design", k=k, form=form).value
    assert found == pytest.approx(value, abs=1e-6)
    assert found == pytest.approx(solve(name, "k-design", k=k).value, abs=1e-9)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("ticks", [0, 60, 400])
def test_a_form_that_is_stopped_gives_a_true_bound_or_none(form, ticks, monkeypatch):
    model = stockgym.scenario("censored", max_demand=2, discount=0.99, persistence=0.99)
    clock = count()
    truth = solve(model, "k-design", k=0).value
    monkeypatch.setattr("time.perf_counter", lambda: next(clock))
    if not ticks:
        with pytest.raises(stockgym.InputError, match="before any bound"):
            solve(model, "k-design", k=0, form=form, seconds=ticks)
        return
    design = solve(model, "k-design", k=0, form=form, seconds=ticks)
    assert design.stopped == "the time limit"
    assert design.lower <= evaluate(model, design.policy, optimum=design).value <= truth + 1e-9


@pytest.mark.parametrize("seed", range(20))
def test_the_value_rises_with_k_to_the_optimum_which_is_below_the_observed_one(seed):
    """Ortiz, Propositions 2 and 4."""
    model = (random_substitution if seed % 2 else random_model)(seed, discount=0.8)
    best = solve(model, beliefs=300)
    values = [solve(model, "k-design", k=k).value for k in range(3)]
    assert all(low <= high + 1e-9 for low, high in pairwise([*values, best.upper]))
    assert best.lower <= solve(model, "observed").value + 1e-9


def test_forms_that_would_not_fit_name_what_would(monkeypatch):
    with pytest.raises(stockgym.InputError, match="give k at most 2, or use --option form=bracket"):
        solve("substitution", "k-design", k=5, form="histories")
    monkeypatch.setattr("stockgym.exact.k_design.vectors.MAX_VECTORS", 10)
    with pytest.raises(stockgym.InputError, match=r"vectors multiply.*form=bracket"):
        solve("censored", "k-design", k=3, form="vectors")


def test_a_large_k_is_refused_with_one_that_fits():
    with pytest.raises(stockgym.InputError, match="give k at most 52"):
        solve("censored", "k-design", k=10**15)


def test_a_policy_with_memory_cannot_be_called_as_if_it_had_none():
    model = stockgym.scenario("censored")
    with pytest.raises(stockgym.InputError, match="has memory"):
        solve(model, "k-design").policy(model.observe(model.begin(1)))
