import json
from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from simulators import Hidden

import stockgym
from stockgym.agents import named_policy
from stockgym.agents.rule import Rule
from stockgym.envs import InventoryEnv
from stockgym.exact import solve
from stockgym.families.base import Baseline
from stockgym.families.simulator import SimulatorFamily
from stockgym.lab import Run, bench, evaluate, explain, read_results, train
from stockgym.policy import FunctionPolicy
from stockgym.scoring.narrowing import RISK, Bracket, Evidence, narrowed


def up_to(level):
    return lambda seen: (level - seen[:, 0]).clip(0, 9)


def exact(profit):
    return Evidence(profit=profit, stderr=0, episodes=0, allowance=0.5)


def simulated(profit):
    return Evidence(profit=profit, stderr=1, episodes=10**9, allowance=0)


def test_the_best_exact_value_is_the_end_in_either_sense():
    scores = [("poor", exact(-30)), ("good", exact(-12)), ("unfair", None), ("impossible", exact(-5))]
    assert narrowed(Bracket(-20, -10, None), "profit", scores) == (-12.5, -10, None, "good")
    assert narrowed(Bracket(10, None, 0.999), "cost", scores) == (10, 12.5, 0.999, "good")
    assert narrowed(Bracket(10, 11, None), "cost", scores) == (10, 11, None, None)
    assert narrowed(Bracket(None, None, None), "cost", scores) == (None, None, None, None)


def test_simulated_values_share_the_risk_and_add_it_to_the_brackets():
    """The normal law's quantiles are 3.0902 at 0.999, and 3.7190 at 0.9999."""
    one = narrowed(Bracket(0, 100, None), "profit", [("a", simulated(50))])
    ten = narrowed(Bracket(0, 100, 0.999), "profit", [("a", simulated(50))] * 10)
    assert (one.lower, one.confidence) == (pytest.approx(50 - 3.0902, abs=1e-4), 0.999)
    assert (ten.lower, ten.confidence) == (pytest.approx(50 - 3.7190, abs=1e-4), 0.998)


def test_a_certain_end_that_is_better_keeps_the_bracket_certain():
    found = narrowed(Bracket(0, 100, None), "profit", [("a", simulated(50)), ("b", exact(49))])
    assert found == (48.5, 100, None, "b")


class Gamble(stockgym.Simulator):
    """Action 1 earns 1, and loses 1,000 once in 500 periods, so it is worth -1 against the optimum of 0.

    A hidden coin tells when, so the optimistic end is nearly 1.
    """

    name: ClassVar[str] = "gamble"
    horizon: int | None = 1

    def spaces(self):
        return Box(0, 1, (1,)), Discrete(2)

    def start(self):
        return np.array([[0.0], [1.0]]), np.array([0.998, 0.002])

    def law(self):
        return np.zeros(1), np.ones(1)

    def observe(self, state):
        return 0 * state

    def transition(self, state, actions, shocks):
        return state, actions * (1 - 1000 * state[:, 0])


def test_a_sample_that_missed_a_rare_loss_gives_no_false_end():
    scores = [evaluate(Gamble(), lambda seen: np.ones(len(seen), int), episodes=100, seed=seed) for seed in range(20)]
    assert sum(score.value > 0 for score in scores) > 10
    assert all(score.lower <= 0 for score in scores)


def test_an_exact_score_closes_an_open_bracket_and_a_simulated_one_is_called_a_confidence_bound():
    certain = evaluate(Hidden(), up_to(6))
    sampled = evaluate(Hidden(), up_to(6), episodes=20_000)
    assert solve(Hidden()).lower is None
    assert (certain.value - 1e-4 < certain.lower < certain.value, certain.confidence) == (True, None)
    assert (sampled.lower < certain.value, sampled.confidence) == (True, 1 - RISK)
    assert "evidence" not in certain.as_json()


def test_a_policy_that_sees_more_never_counts():
    model = stockgym.scenario("censored", max_demand=3)
    wide = solve(model, "observed")
    assert evaluate(model, named_policy(model, "myopic"), optimum=wide).lower is not None
    assert evaluate(model, named_policy(model, "observed"), optimum=wide).lower is None

    tours = stockgym.scenario("tours", customers=3, periods=3, demand="recorded")
    assert evaluate(tours, named_policy(tours, "reorder")).evidence is not None
    assert evaluate(tours, named_policy(tours, "foresight-demand")).evidence is None

    wrapped = gym.wrappers.FrameStackObservation(InventoryEnv(Hidden()), 2)
    assert evaluate(wrapped, lambda frames: up_to(6)(frames[:, -1]), episodes=4).lower is None


class UpTo(Rule):
    level: int = 6

    def policy(self, model):
        return FunctionPolicy(up_to(self.level))


class WithRules(SimulatorFamily):
    rules: ClassVar = {"up-to": UpTo}
    baselines = (Baseline("low", "up-to", {"level": 2}), Baseline("high", "up-to"))


class Ruled(Hidden):
    declared_by = WithRules


def test_explain_shows_the_best_rule_as_the_end():
    found = explain(Ruled())
    assert (found.bracket.set_by, found.bracket.lower) == ("high", pytest.approx(found.table[1].value))


@pytest.mark.slow
def test_a_runs_table_has_no_rule_that_beats_its_bracket(folder):
    stockgym.register(Ruled, "tests/Ruled-v0")
    try:
        results = train(Run.create(Ruled(), "rollout", options={"steps": 1, "batches": 1}))
    finally:
        del gym.registry[stockgym.scenarios.SCENARIOS.pop(Ruled.name).environment]
    agent, _, high = results["table"]
    assert agent["value"] < high["value"] == pytest.approx(results["lower"])


@pytest.mark.slow
def test_a_benchmark_takes_its_end_from_its_best_fair_row_and_names_it(folder, cli):
    (folder / "s.toml").write_text(
        'scenarios = [{ scenario = "transship", customers = 3 }]\npolicies = ["reorder", "foresight-demand"]'
    )
    out = bench("s.toml", workers=1).path
    solved = next(file for file in (out / "jobs").iterdir() if json.loads(file.read_text())["kind"] == "optimum")
    solved.write_text(json.dumps(json.loads(solved.read_text()) | {"upper": 1e9}))  # as from a solver in a hurry

    rows = {row["name"]: row for row in read_results(out).rows()}
    assert rows["reorder"]["upper"] == pytest.approx(rows["reorder"]["value"])
    assert "optimum: The upper end comes from the score of reorder." in cli.text("bench", out)
    for name in ("summary.md", "report.html"):
        assert "The upper end comes from the score of reorder." in (out / name).read_text()
