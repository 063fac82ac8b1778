import itertools

import numpy as np
import pytest
from oracles import random_counts, rule_values

import stockgym
from stockgym.exact import ZeroMemory, solve
from stockgym.lab import evaluate
from stockgym.scoring.scorers import chain


def random_rule(model, seed):
    return np.random.default_rng(seed).integers(model.capacity + 1, size=model.capacity + 1)


@pytest.mark.parametrize("seed", range(30))
def test_lemma_1_equals_the_plain_equations_and_the_listed_chain(seed, monkeypatch):
    model = random_counts(seed, observation="raw")
    rule = random_rule(model, seed)
    observed = solve(model, "observed")
    truth = rule_values(model, rule)
    assert ZeroMemory(model).values(rule) == pytest.approx(truth, abs=1e-9)
    monkeypatch.setattr("stockgym.scoring.scorers.tabular.zero_memory_rule", lambda *_: None)
    assert evaluate(model, ZeroMemory(model).policy(rule), optimum=observed).value == pytest.approx(truth[0, 0])


def test_eval_uses_lemma_1_for_any_function_of_the_count_alone(monkeypatch):
    model = stockgym.scenario("counts", observation="raw", capacity=40, reach=40)
    rule = random_rule(model, 0)
    observed = solve(model, "observed")
    monkeypatch.setattr(chain, "BUDGET", 0)
    score = evaluate(model, lambda seen: rule[seen[:, 0].astype(int)], optimum=observed)
    assert (score.value, score.stderr) == (pytest.approx(ZeroMemory(model).value(rule)), 0)


def test_a_policy_that_also_reads_its_last_order_is_not_taken_for_one():
    model = stockgym.scenario("counts", observation="raw")
    assert chain.zero_memory_rule(model, stockgym.agents.as_policy(lambda seen: 10 + (seen[:, 1] == 10))) is None


@pytest.mark.parametrize("seed", range(30))
def test_the_power_series_equals_lemma_1(seed):
    model = random_counts(seed)
    rule = random_rule(model, seed)
    readings = model.tables.readings
    series = ZeroMemory(model).power_series(rule, terms=80)
    assert 2 * model.discount * series.radius >= 1 - model.discount or series.radius == np.inf
    for error in (0, min(series.radius / 2, 1)):
        miscount = (1 - error) * np.eye(len(rule)) + error * readings.mistakes
        assert series.at(error) == pytest.approx(rule_values(model.replace(miscount=miscount), rule), abs=1e-8)


@pytest.mark.parametrize("seed", range(15))
def test_better_counts_never_hurt_coc_and_leave_a_constant_rule_alone(seed):
    """Ortiz, Corollaries 1 and 2."""
    rules = ZeroMemory(random_counts(seed))
    assert rules.power_series(rules.trusting_rule()).better_readings in ("help", "make no difference")
    assert rules.power_series(0 * rules.hidden + rules.hidden[-1]).better_readings == "make no difference"


@pytest.mark.parametrize("seed", range(30))
def test_the_search_finds_the_best_of_all_rules_on_small_models(seed):
    model = random_counts(seed)
    rules = ZeroMemory(model)
    size = model.capacity + 1
    found = solve(model, "zero-memory")
    assert found.value == pytest.approx(max(map(rules.value, itertools.product(range(size), repeat=size))), abs=1e-5)
    assert found.lower <= solve(model, beliefs=50).upper


def test_at_the_defaults_the_best_rule_gains_nearly_all_that_any_policy_can():
    assert 36420 < solve("counts", "zero-memory").value < 36439.22


def test_readings_that_never_come_get_the_trusting_order():
    rules = ZeroMemory(stockgym.scenario("counts", error=0))
    assert rules.search().tolist() == rules.trusting_rule().tolist()


def test_a_policy_need_not_cope_with_counts_that_it_never_meets():
    model = stockgym.scenario("counts", observation="raw", error=0)
    score = evaluate(model, lambda seen: 12 - seen[:, 0].astype(int))
    assert (score.value, score.stderr) == (pytest.approx(37019.6261), 0)


@pytest.mark.parametrize("seed", range(10))
def test_rare_randomness_is_found_on_a_small_model_too(seed):
    model = stockgym.scenario("counts", observation="raw", capacity=2, trials=2)
    rng = np.random.default_rng(seed)
    assert evaluate(model, lambda seen: 2 * (rng.random(len(seen)) < 2e-4)).episodes


def test_bad_rules_and_models_are_refused():
    with pytest.raises(stockgym.InputError, match="expected 21 actions"):
        ZeroMemory("counts").value([1, 2])
    with pytest.raises(stockgym.InputError, match="no horizon"):
        ZeroMemory(stockgym.scenario("counts", horizon=5))
