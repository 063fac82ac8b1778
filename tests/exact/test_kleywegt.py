from pathlib import Path

import numpy as np
import pytest
from oracles import random_direct
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import stockgym
from stockgym.agents import named_policy
from stockgym.exact import solve
from stockgym.exact.fleet import approximation
from stockgym.exact.fleet.kleywegt import Kleywegt, KleywegtOptions
from stockgym.exact.fleet.weights import Days, fit_weights
from stockgym.lab import evaluate, evaluate_states


@pytest.mark.slow
@pytest.mark.parametrize("weights", ["td", "bellman"])
@pytest.mark.parametrize("number", range(1, 9))
def test_it_loses_at_most_a_fifth_of_a_percent_in_every_state(number, weights):
    model = stockgym.scenario(f"direct-{number}")
    rounds = {"steps": 12_800} if number > 4 else {}
    values = evaluate_states(model, named_policy(model, "kleywegt", weights=weights, **rounds))
    assert (1 - values / evaluate_states(model, solve(model, gap=1e-9).policy)).max() <= 0.002


def learner_after_a_round(**options):
    learner = Kleywegt(stockgym.scenario("direct-4"), KleywegtOptions(**options), 0)
    learner.train_stage()
    return learner


@pytest.mark.parametrize("differences", ["expected", "sampled"])
@pytest.mark.parametrize("options", [{"trace": 0}, {"trace": 0.8, "starts": "scenario", "days": 100, "episodes": 16}])
def test_td_converges_to_the_weights_of_lstd(options, differences):
    def weights(**more):
        learner = learner_after_a_round(differences=differences, **options, **more)
        learner.train_stage()
        return learner.weights

    lstd = weights(weights="lstd")
    distances = [abs(weights(weights="td", passes=passes) / lstd - 1)[1:].max() for passes in (1, 10, 100)]
    assert distances == sorted(distances, reverse=True)
    assert distances[-1] < 1e-3


@pytest.mark.parametrize("method", ["td", "bellman", "lstd"])
def test_weights_that_leave_no_difference_are_found(method):
    rng, truth = np.random.default_rng(0), np.array([300, 0.5, 1.5])
    today, tomorrow = 1e4 + 50 * rng.normal(size=(2, 20, 100, 2))
    reward = truth[0] * (1 - 0.9) + (today - 0.9 * tomorrow) @ truth[1:]
    weights, error = fit_weights(Days(today, tomorrow, reward), 0.9, method, 0.5, 50)
    assert (weights, error) == (pytest.approx(truth, rel=1e-4), pytest.approx(0, abs=1e-3))


def test_it_keeps_its_best_round():
    """On instance 3, the paper's later rounds are worse than its first."""
    model = stockgym.scenario("direct-3")
    learner = named_policy(model, "kleywegt", starts="scenario", episodes=64, days=100, steps=19_200)
    assert evaluate(model, learner).gap < 1e-6
    assert (1 - evaluate_states(model, learner.latest) / evaluate_states(model, learner)).max() > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("number", [4, 5])
def test_the_sampled_look_ahead_comes_close_too(number, monkeypatch):
    monkeypatch.setattr(approximation, "TABLE_BYTES", 0)
    monkeypatch.setattr(approximation, "BATCH", 2**16)
    model = stockgym.scenario(f"direct-{number}", discount=0.9)
    policy = named_policy(model, "kleywegt", steps=2000, episodes=500)
    assert evaluate(model, policy).gap < min(0.01, evaluate(model, named_policy(model, "myopic")).gap + 0.005)


@pytest.mark.parametrize("seed", range(16))
def test_it_copes_with_edge_cases(seed, monkeypatch):
    monkeypatch.setattr(approximation, "TABLE_BYTES", [0, 2**28][seed % 2])
    model = random_direct(seed, discount=[0, 0.7][seed > 1])
    score = evaluate(model, named_policy(model, "kleywegt", steps=400, episodes=100))
    assert score.upper - 0.1 * abs(score.upper) - 1e-6 <= score.value <= score.upper


def test_a_restored_learner_goes_on_as_if_never_stopped():
    whole, resumed = learner_after_a_round(), Kleywegt(stockgym.scenario("direct-4"), KleywegtOptions(), 0)
    whole.train_stage()
    resumed.restore(whole.checkpoint())
    for learner in (whole, resumed):
        learner.train_stage()
    np.testing.assert_equal(whole.checkpoint(), resumed.checkpoint())


@pytest.mark.slow
def test_a_run_logs_weights_errors_and_the_gap(cli):
    result = cli.json("train", "direct-5", "--agent", "kleywegt", "--steps", "19200")
    assert [row["name"] for row in result["table"]] == ["kleywegt", "lagrangian", "myopic", "cbw"]
    assert (result["gap"] < 0.002, result["stderr"]) == (True, 0)
    assert cli.json("eval", result["run"])["value"] == result["value"]
    events = EventAccumulator(str(Path(result["run"], "tensorboard"))).Reload()
    for tag in ("weights/0", "weights/5", "train/bellman_error", "score/gap_percent"):
        assert events.Scalars(tag)[-1].step == 19_200


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["ppo", "maskable-ppo"])
def test_ppo_learns_with_and_without_masks(cli, agent):
    result = cli.json("train", "direct-1", "--agent", agent, "--set", "discount=0.8", "--steps", "120000")
    assert (result["gap"] < 0.1, result["stderr"]) == (True, 0)
    assert cli.json("eval", result["run"])["value"] == result["value"]
