"""Certificates and scores for simulators whose states are listed."""

from functools import cached_property
from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from simulators import Backlog, Continuous, Drawn, DrawnWithMasks, Hidden, Unbounded, brute_force

import stockgym
from stockgym.envs import InventoryEnv
from stockgym.errors import TooLargeError
from stockgym.exact import solve
from stockgym.exact.reachable import listing
from stockgym.exact.reachable.index import ABSENT, RowIndex
from stockgym.exact.reference import reference
from stockgym.lab import RecordRegret, ScoreWarning, evaluate

AIMS = [{"discount": 0.9}, {"discount": 0}, {"discount": 1}, {"horizon": 1}, {"horizon": 3}, {"horizon": 30}]


def up_to(level):
    return lambda seen: (level - seen[:, 0]).clip(0, 9)


def test_backlog_is_solved_to_a_separate_value_iteration():
    stocks = np.arange(-20, 21)
    closing = (stocks[:, None, None] + np.arange(10)[:, None] - np.arange(9)).clip(-20, 20)
    values = np.zeros(41)
    for _ in range(1000):
        values = (0.95 * values[closing + 20] - np.maximum(closing, -9 * closing)).mean(axis=2).max(axis=1)
    best = solve(Backlog())
    assert values[20] - 1e-6 < best.lower <= -80 <= best.upper < values[20] + 1e-6
    assert evaluate(Backlog(), best.policy).value == pytest.approx(-80, abs=1e-7)


@pytest.mark.parametrize("kind", [Drawn, DrawnWithMasks])
@pytest.mark.parametrize("aim", AIMS, ids=str)
def test_brackets_hold_the_brute_force_optimum_however_early_they_stop(kind, aim):
    for seed in range(8):
        model = kind(seed=seed, **aim)
        optimum = brute_force(model)
        slack = 1e-10 * abs(model.tables[1]).max()
        for seconds in (60, 0):
            best = solve(model, seconds=seconds)
            reached = evaluate(model, best.policy, optimum=best)
            assert best.lower - slack <= reached.value <= optimum + slack <= best.upper + 2 * slack
            assert not reached.episodes
            assert best.upper - best.lower < 1e3 * slack or (not seconds and best.stopped)


@pytest.mark.parametrize("aim", AIMS, ids=str)
def test_a_policys_exact_and_simulated_values_are_its_brute_force_value(aim):
    for seed in range(4):
        model = Drawn(seed=seed, **aim)
        states, count, _ = model.tables[0].shape
        actions = np.random.default_rng(seed).integers(count, size=states)
        value = brute_force(model, actions)
        slack = 1e-8 * abs(model.tables[1]).max()
        exact, simulated = (
            evaluate(model, lambda seen, own=actions: own[-seen[:, 0].astype(int)], episodes=episodes)
            for episodes in (None, 200)
        )
        assert exact.value == pytest.approx(value, abs=slack)
        assert simulated.value == pytest.approx(value, abs=5 * simulated.stderr + slack)


def test_costs_are_reported_as_costs():
    class Costs(Backlog):
        sense = "cost"

    score = evaluate(Costs(discount=1), up_to(6))
    # Level 6 leaves 21 / 9 on average, and is short of 3 / 9.
    assert (score.sense, score.value, score.lower) == ("cost", pytest.approx(48 / 9), pytest.approx(4))
    assert score.gap == pytest.approx(1 / 3)


@pytest.mark.parametrize("keys", [{}, {"horizon": 5}], ids=str)
def test_with_a_hidden_part_only_the_optimistic_end_is_given_and_its_policy_says_what_it_sees(keys):
    class Shown(Hidden):
        def spaces(self):
            return Box(-20, 20, (2,)), Discrete(10)

        def observe(self, state):
            return state[:, ::-1]

    model = Hidden(**keys)
    best = solve(model)
    in_view = solve(Shown(**keys))
    assert best.lower is None
    assert best.upper == pytest.approx(in_view.lower)
    assert best.policy.observation == "state"
    assert evaluate(model, best.policy).value == pytest.approx(best.upper)
    exact = evaluate(model, up_to(5))
    simulated = evaluate(model, up_to(5), episodes=500)
    assert exact.gap > 0.1
    assert simulated.value == pytest.approx(exact.value, abs=4 * simulated.stderr)
    with pytest.raises(stockgym.InputError, match="hides part of its state"):
        stockgym.agents.named_policy(model, "optimal")


def test_states_that_differ_by_rounding_are_not_taken_for_hidden():
    class Tenths(Backlog):
        def transition(self, state, actions, demand):
            stock, rewards = super().transition((10 * state).round(), actions, demand)
            return stock / 10 + 1e-13 * (demand[:, None] == 0), rewards

    best = solve(Tenths())
    assert (best.lower, best.upper) == pytest.approx((-80, -80))


def test_an_average_that_differs_between_states_gets_a_true_bracket_and_an_exact_score():
    class Fork(Backlog):
        def transition(self, state, actions, demand):
            chosen = np.where(state[:, 0] == 0, 1 + (demand < 3), state[:, 0])
            return chosen[:, None], chosen

    best = solve(Fork(discount=1))
    assert best.lower <= 4 / 3 <= best.upper <= best.lower + 2 * best.rounding < 1.34
    assert evaluate(Fork(discount=1), best.policy).value == pytest.approx(4 / 3)


def test_a_periodic_chain_settles():
    class Cycle(Backlog):
        def transition(self, state, actions, demand):
            return (state + 1) % 7, state[:, 0]

    best = solve(Cycle(discount=1))
    assert (best.lower, best.upper) == pytest.approx((3, 3))


def test_states_without_a_limit_get_no_certificate_unless_there_is_a_horizon():
    with pytest.raises(TooLargeError, match=r"seem to have no limit.*Clip them"):
        solve(Unbounded())
    with pytest.warns(ScoreWarning, match="no gap: the states of unbounded seem to have no limit"):
        score = evaluate(Unbounded(), up_to(8))
    assert score.gap is None
    assert score.value == pytest.approx(-80, abs=4 * score.stderr)
    assert solve(Unbounded(horizon=10, discount=1)).lower == pytest.approx(-40)


def test_states_that_leave_their_space_are_given_up_as_soon():
    class Leaving(Unbounded):
        spaces = Backlog.spaces

    with pytest.raises(TooLargeError, match="in 5,001 periods"):
        solve(Leaving())


def test_the_table_keeps_to_its_cap(monkeypatch):
    monkeypatch.setattr(listing, "BOUNDED", listing.BOUNDED._replace(table_bytes=10_000))
    with pytest.raises(TooLargeError, match="too many states"):
        solve(Backlog(holding=1.5))


class SampledStart(Backlog):
    name: ClassVar[str] = "sampled-start"

    def start(self, count, rng):
        return rng.uniform(0, 1, (count, 1))


class SampledShocks(Backlog):
    def sample(self, count, rng):
        return rng.integers(9, size=count)


@pytest.mark.parametrize(
    ("kind", "why"),
    [(Continuous, "continuous"), (SampledShocks, "shocks .* sampled"), (SampledStart, "start .* sampled")],
)
def test_what_cannot_be_listed_is_simulated_and_a_note_says_why(kind, why):
    model = kind()
    with pytest.raises(stockgym.InputError, match=why):
        solve(model)
    with pytest.warns(ScoreWarning, match=why):
        score = evaluate(model, lambda seen: up_to(8)(seen).round().reshape(-1, *model.action_space.shape))
    assert (score.gap, score.lower, score.upper) == (None, None, None)
    assert score.stderr > 0


@pytest.mark.parametrize(
    ("leak", "message"),
    [(lambda demand: np.random.default_rng().random(len(demand)), "draws numbers itself"), (np.mean, "two answers")],
)
def test_a_transition_that_is_impure_only_in_later_states_is_refused(leak, message):
    class Leaky(Backlog):
        def transition(self, state, actions, demand):
            after, rewards = super().transition(state, actions, demand)
            return after, rewards + (state[:, 0] < -10) * leak(demand)

    with pytest.raises(stockgym.InputError, match=message):
        solve(Leaky())


def test_the_solvers_policy_refuses_an_observation_that_cannot_arise():
    with pytest.raises(stockgym.InputError, match=r"cannot reach the observation \[0.5\]"):
        solve(Backlog()).policy(np.array([0.5]))


def test_behind_wrappers_the_score_and_the_regret_are_the_arriving_actions():
    env = gym.wrappers.TransformAction(InventoryEnv(Backlog(discount=1)), lambda action: 9 - action, Discrete(10))
    assert evaluate(env, lambda seen: 9 - up_to(6)(seen)).value == pytest.approx(-48 / 9)
    env = RecordRegret(env)
    env.reset(seed=0)
    assert env.step(9 - 7)[4]["regret"] == pytest.approx(37 / 9 - 4)  # level 7 leaves 28 / 9, and is short of 1 / 9


def test_the_index_numbers_rows_as_a_dict_does():
    rows = np.random.default_rng(0).integers(-30, 30, (20_000, 2)) * np.array([1.0, -0.5])
    numbers = {}
    expected = [numbers.setdefault(tuple(row), len(numbers)) for row in rows.tolist()]
    index = RowIndex(2)
    assert np.concatenate([index.add(part) for part in np.array_split(rows, 7)]).tolist() == expected
    assert index.find(np.array([[-0.0, 0.0], [0.1, 0]])).tolist() == [numbers[0, 0], ABSENT]
    assert np.array_equal(index.rows, list(numbers))


def test_an_average_that_runs_away_gets_a_warning():
    with pytest.warns(ScoreWarning) as caught:
        evaluate(Unbounded(discount=1), lambda seen: np.full(len(seen), 3), episodes=4)
    assert "still drifting" in str(caught[0].message)


def test_a_global_that_changes_leaves_no_stale_answer():
    rent = [0.0]

    class Rented(Backlog):
        def transition(self, state, actions, demand):
            after, rewards = super().transition(state, actions, demand)
            return after, rewards - rent[0]

    old = Rented()
    best = solve(old)
    assert evaluate(old, up_to(8)).value == pytest.approx(-80)
    rent[0] = 0.01
    score = evaluate(Rented(), up_to(8))
    assert (solve(Rented()).upper, score.value, score.upper) == pytest.approx([-80.2] * 3)
    for use in (solve, lambda model: evaluate(model, up_to(8), episodes=8)):
        with pytest.raises(stockgym.InputError, match="behaves otherwise than when it was made"):
            use(old)
    with pytest.raises(stockgym.InputError, match="behaved otherwise"):
        evaluate(Rented(), up_to(8), optimum=best)


def test_a_copy_with_other_keys_is_another_model():
    class Uniform(Backlog):
        top: int = 8

        def law(self):
            return np.arange(self.top + 1), np.full(self.top + 1, 1 / (self.top + 1))

    assert solve(Uniform().model_copy(update={"top": 4})).upper == pytest.approx(-40)


def test_models_with_the_state_in_view_do_not_share_a_reference(monkeypatch):
    monkeypatch.setattr("stockgym.exact.reference.SLOW", 0)
    for premium, optimum in [(5, 16.7698), (10, 19.7333)]:
        model = stockgym.scenario("dual-sourcing", premium=premium).showing("state")
        assert reference(model).lower == pytest.approx(optimum, abs=1e-4)


def test_a_choice_between_classes_goes_by_their_averages_and_not_by_a_bribe():
    class Bribe(Backlog):
        def transition(self, state, actions, demand):
            is_first = state[:, 0] == 0
            chosen = np.where(is_first, 1 + (actions == 9), state[:, 0])
            return chosen[:, None], np.where(is_first, 1e4 * (actions < 9), chosen)

    best = solve(Bribe(discount=1))
    assert (best.lower, best.upper) == pytest.approx((2, 2))
    assert best.policy(np.zeros(1)) == 9


@pytest.mark.parametrize("season", [7, 30])
def test_seasons_do_not_bias_a_simulated_average(season):
    class Seasons(SampledShocks):
        def spaces(self):
            return Box(0, 30, (1,)), Discrete(10)

        def transition(self, state, actions, demand):
            return (state + 1) % season, season * (state[:, 0] == 0) + (demand - 4) / 100

    with pytest.warns(ScoreWarning, match="sampled"):
        score = evaluate(Seasons(discount=1), up_to(0))
    assert score.value == pytest.approx(1, abs=4 * score.stderr)
    assert score.stderr < 0.002


class Unconnected(Drawn):
    """Without the way back to state 0, and with some states that cannot be left."""

    @cached_property
    def tables(self):
        following, *others = Drawn(seed=self.seed).tables
        following = following.copy()
        following[:, :, 0] = following[:, :, 1]
        following[2::3] = np.arange(len(following))[2::3, None, None]
        return following, *others


def test_brackets_hold_the_best_of_all_policies_where_there_are_several_closed_classes():
    closed = []
    for model in (Unconnected(seed=seed, discount=1) for seed in range(60)):
        following, rewards, chances, start, _ = model.tables
        states, actions, _ = following.shape
        if states < 3 or actions**states > 1100:
            continue
        choices = np.array(list(np.ndindex(*[actions] * states)))
        chains = np.einsum("k,pskt->pst", chances, np.eye(states)[following[np.arange(states), choices]])
        limits = (chains + np.eye(states)) / 2
        for _ in range(25):
            limits = limits @ limits
            limits /= limits.sum(axis=2, keepdims=True)
        averages = np.einsum("pst,pt->ps", limits, (rewards @ chances)[np.arange(states), choices])
        optimum = (averages[:, : len(start)] @ start).max()
        best = solve(model)
        slack = 1e-7 * abs(rewards).max()
        assert best.lower - slack <= optimum <= best.upper + slack
        closed.append(not best.stopped)
    assert len(closed) > 15
    assert np.mean(closed) > 0.8
