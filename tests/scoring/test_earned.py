"""An exact value, an error bar and a gap are given only where they are true."""

from typing import ClassVar

import numpy as np
import pytest

import stockgym
from stockgym import InputError
from stockgym.agents import named_policy
from stockgym.errors import LawError
from stockgym.exact import Solution, solve
from stockgym.lab import Run, ScoreWarning, evaluate, evaluate_states, train
from stockgym.models.censored import Censored
from stockgym.models.direct_instances import Direct1
from stockgym.models.lost_sales import LostSales
from stockgym.models.tours import Tours
from stockgym.scoring.scorers import pipeline, scorer, tabular

MODEL = stockgym.scenario("censored", max_demand=4, discount=0.9, observation="state")
RECORDED = stockgym.scenario("tours", customers=3, periods=6, demand="recorded")


def rule(seen):
    return seen[:, 1:].argmax(axis=1)


def up_to(level):
    return lambda seen: (level - seen.sum(axis=1)).clip(0, 20)


def sharing(chance, usual=rule, other=4):
    rng = np.random.default_rng(0)
    return lambda seen: np.full_like(usual(seen), other) if rng.random() < chance else usual(seen)


def counting(calls, usual=rule, other=4, noise=0):
    rng = np.random.default_rng(0)
    made = []

    def policy(seen):
        made.append(None)
        actions = np.full_like(usual(seen), other) if len(made) <= calls else usual(seen)
        actions[rng.random(len(seen)) < noise] = 0
        return actions

    return policy


def smoothing():
    kept = {}

    def policy(seen):
        kept["mean"] = 0.7 * kept.get("mean", seen) + 0.3 * seen
        return rule(kept["mean"])

    return policy


class SharedStart:
    """Its memory is one draw for all episodes."""

    rng = np.random.default_rng(0)

    def act(self, seen, memory=None):
        level = self.rng.integers(5) if memory is None else memory
        return np.full(len(seen), level), level


def half(seen):
    return np.full((len(seen), 3), 0.5)


@pytest.mark.parametrize("episodes", [None, 300])
@pytest.mark.parametrize(
    ("model", "make"),
    [
        (MODEL, lambda: sharing(0.1)),
        (MODEL, lambda: sharing(0.02)),
        (MODEL, lambda: counting(3)),
        (MODEL, lambda: counting(10, noise=0.3)),
        (MODEL, smoothing),
        (MODEL, SharedStart),
        (MODEL, lambda: lambda seen: np.full(len(seen), rule(seen)[0])),
        (MODEL, lambda: lambda seen: rule(seen - 3 * seen.mean(axis=0))),
        (RECORDED, lambda: sharing(0.1, half, 1)),
        (RECORDED, lambda: counting(3, half, 1)),
    ],
)
def test_state_and_shared_draws_get_a_warning(model, make, episodes):
    with pytest.warns(ScoreWarning, match="keeps state between calls"):
        score = evaluate(model, make(), episodes=episodes)
    assert score.episodes
    assert score.as_json()["warnings"] == list(score.warnings)


def test_a_policy_that_keeps_state_is_valued_on_its_first_undisturbed_run():
    class Counting:
        def act(self, seen, memory=None):
            period = np.zeros(len(seen), int) if memory is None else np.minimum(memory + 1, 3)
            return np.where(period < 3, 4, rule(seen)), period

    with pytest.warns(ScoreWarning):
        score = evaluate(MODEL, counting(3))
    assert abs(score.value - evaluate(MODEL, Counting()).value) < 4 * score.stderr


def test_a_policy_that_changes_after_the_audit_is_not_called_exact(monkeypatch):
    listing = tabular.exact_loss
    changed = []
    monkeypatch.setattr(tabular, "exact_loss", lambda *given: changed.append(None) or listing(*given))
    with pytest.warns(ScoreWarning):
        assert evaluate(MODEL, lambda seen: rule(seen) * (not changed)).episodes


@pytest.mark.parametrize("chance", [1e-3, 0.02, 0.5, 1])
@pytest.mark.parametrize("seed", range(3))
def test_a_draw_for_each_row_gets_an_error_bar_and_no_warning(chance, seed):
    rng = np.random.default_rng(seed)

    def policy(seen):
        return np.where(rng.random(len(seen)) < chance, rng.integers(5, size=len(seen)), rule(seen))

    score = evaluate(MODEL, policy)
    assert score.episodes
    assert "warnings" not in score.as_json()


def test_a_coin_in_one_common_state_of_many_is_found():
    model = stockgym.scenario("direct-8")
    rng = np.random.default_rng(0)

    def policy(stocks):
        loads = (8 - stocks).astype(int).clip(max=6)
        loads[~stocks.any(axis=1) & (rng.random(len(stocks)) < 0.5)] = 0
        return loads

    assert evaluate(model, policy, optimum=Solution(None, None, policy, 0)).episodes
    with pytest.raises(InputError, match="random"):
        evaluate_states(model, policy)


def test_a_wrong_exact_value_is_caught_by_the_plain_run(monkeypatch):
    truth = evaluate(MODEL, rule).value
    monkeypatch.setattr(tabular, "exact_loss", lambda *given: 40.0)
    with pytest.warns(ScoreWarning, match="not what it earns in play"):
        score = evaluate(MODEL, rule)
    assert abs(score.value - truth) <= 4 * score.stderr + 1e-9


def test_a_loss_too_rare_for_the_plain_run_does_not_unseat_an_exact_value():
    """Holding 1 unit costs 1 a period, and misses 2 units once in a million periods."""
    law = [1 - 1e-6, 0, 0, 1e-6]
    model = stockgym.scenario("lost-sales", probabilities=law, penalty=1e7, lead_time=1, max_position=3)
    score = evaluate(model, up_to(1), optimum=Solution(None, None, rule, 0))
    assert (score.value, score.episodes) == (pytest.approx(21, rel=1e-4), 0)


def test_orders_that_the_default_limit_cuts_get_a_warning():
    with pytest.warns(ScoreWarning, match="set max_position"):
        evaluate("lost-sales", up_to(30))
    assert evaluate(stockgym.scenario("lost-sales", max_position=60), up_to(30)).value == pytest.approx(15, abs=0.01)
    assert not evaluate("lost-sales", up_to(20)).warnings


def test_a_chain_that_will_not_fit_is_given_up_early(monkeypatch):
    monkeypatch.setattr("stockgym.exact.pipeline.averages.MAX_MOVES", 1000)
    assert (
        pipeline.list_chain(stockgym.scenario("lost-sales", lead_time=6), stockgym.agents.as_policy(up_to(35))) is None
    )


class WithSetup(LostSales):
    name: ClassVar[str] = "with-setup"

    def advance(self, state, actions, shocks):
        after, rewards = super().advance(state, actions, shocks)
        return after, rewards - 10 * (actions > 0)


class DoubleDemand(LostSales):
    def draw(self, state, actions, rng):
        return 2 * super().draw(state, actions, rng)


class DearDeliveries(Direct1):
    def advance(self, state, actions, shocks):
        after, rewards = super().advance(state, actions, shocks)
        return after, rewards - 1


class Tolls(Tours):
    def advance(self, state, actions, shocks):
        after, rewards = super().advance(state, actions, shocks)
        return after, rewards - 100


class Renamed(LostSales):
    name: ClassVar[str] = "renamed"


@pytest.mark.parametrize("episodes", [None, 64])
def test_a_subclass_is_scored_on_its_own_dynamics_and_has_no_gap(episodes):
    """Base-stock 19 orders whenever something was sold, which fails to happen with a chance of about exp(-5)."""
    with pytest.warns(ScoreWarning, match="no gap"):
        score = evaluate(WithSetup(), up_to(19), episodes=episodes)
    usual = evaluate("lost-sales", up_to(19)).value
    assert score.value == pytest.approx(usual + 10 * (1 - np.exp(-5)), abs=0.1 + 4 * score.stderr)
    assert (score.lower, score.upper, score.gap) == (None, None, None)


@pytest.mark.parametrize("model", [WithSetup(), DoubleDemand(), DearDeliveries(), Tolls(customers=3, periods=3)])
def test_a_subclass_with_other_dynamics_is_not_solved(model):
    with pytest.raises(LawError, match="disagree"):
        solve(model, seconds=1)
    assert not scorer(model).has_law


def test_a_subclass_with_the_same_dynamics_is_solved_and_scored():
    assert evaluate(Renamed(), up_to(19)) == evaluate("lost-sales", up_to(19))


def test_a_departure_that_only_the_policy_meets_is_caught():
    class Bonus(Censored):
        def advance(self, state, actions, shocks):
            after, rewards = super().advance(state, actions, shocks)
            return after, rewards + 50 * ((state[:, 4] == 37) & (actions == 37) & (state[:, 1] == 17))

    model = Bonus(max_demand=40, persistence=1, observation="state")
    with pytest.raises(LawError, match="tables and advance disagree about the reward"):
        evaluate(model, lambda seen: np.full(len(seen), 37))


@pytest.mark.slow
def test_a_model_without_a_known_law_still_trains(tmp_path):
    stockgym.register(WithSetup, "test/WithSetup-v0")
    try:
        results = train(Run.create("with-setup", out=tmp_path / "run", options={"steps": 2048}))
    finally:
        del stockgym.scenarios.SCENARIOS["with-setup"]
    assert results["gap"] is None
    assert "no gap" in results["warnings"][0]


@pytest.mark.parametrize(
    ("solved", "scored", "message"),
    [
        (MODEL.replace(price=20), MODEL, "price=20"),
        (MODEL.replace(observation="belief"), MODEL, "observation=belief"),
        (MODEL, MODEL.replace(observation="belief"), "observation=state"),
        (stockgym.scenario("lost-sales"), MODEL, "LostSales"),
    ],
)
def test_another_problems_optimum_is_refused(solved, scored, message):
    with pytest.raises(InputError, match=message):
        evaluate(scored, rule, optimum=solve(solved))


def test_the_two_stage_optimum_is_refused():
    model = stockgym.scenario("transship", customers=3)
    best = solve(model, seconds=5)
    with pytest.raises(InputError, match="two-stage"):
        evaluate(model, best.policy, optimum=best)


def test_an_optimum_serves_other_views_of_its_problem():
    hidden = MODEL.replace(observation="belief")
    assert evaluate(hidden, named_policy(hidden, "sales-as-demand"), optimum=solve(hidden)).gap > 0
    assert evaluate(hidden, rule, optimum=solve(hidden, "observed")).gap > 0
    assert evaluate(MODEL, rule, optimum=solve(hidden, "observed")).gap >= 0


def test_a_policy_that_looks_at_other_rows_is_caught_although_all_its_episodes_are_alike():
    customer = {"capacity": 3, "demand": [1.0], "trip_cost": 0, "revenue": 0, "penalty": 50, "holding": 1}
    model = stockgym.scenario("direct-1", customers=[customer], start=[2], discount=0.5)

    def above_the_mean(seen):
        return (seen > seen.mean(axis=0)).astype(int)

    with pytest.warns(ScoreWarning, match=r"whatever the batch|depends on the others"):
        score = evaluate(model, above_the_mean)
    assert score.value == pytest.approx(evaluate(model, lambda seen: 0 * seen).value)
