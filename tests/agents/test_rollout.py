import numpy as np
import pytest
import torch
from scipy import stats

import stockgym
from stockgym.agents import named_policy
from stockgym.agents.options import make_learner, preset
from stockgym.agents.rollout.strata import Stratified
from stockgym.agents.rollout.tours import _knapsack
from stockgym.exact.routing.replay import replay
from stockgym.lab import evaluate
from stockgym.scoring.players import KernelPlayer
from stockgym.scoring.scorers import scorer


def trained(model, seed=0, **changes):
    learner = make_learner(model, preset("rollout", model, changes), seed)
    while learner.steps < learner.options.steps:
        learner.train_stage()
    return learner


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys", "gap"),
    [
        ("censored", {}, 0.01),
        ("censored", {"horizon": 4, "salvage": 6}, 0.002),
        ("lost-sales", {"lead_time": 1}, 0.005),
    ],
    ids=str,
)
def test_a_short_run_nears_the_optimum_without_the_solvers_tables(name, keys, gap, monkeypatch):
    model = stockgym.scenario(name, **keys)
    with monkeypatch.context() as patch:
        for table in ("tables", "closing", "costs"):
            patch.setattr(type(model), table, property(lambda _: pytest.fail("it read a table")), raising=False)
        learner = trained(model, steps=1_500_000, samples=4)
    assert evaluate(model, learner).gap < gap


@pytest.mark.slow
def test_trained_on_small_fleets_it_serves_a_thousand_customers_of_another_kind():
    learner, large = trained(stockgym.scenario("direct-4"), steps=2_000_000), stockgym.scenario("direct-6", copies=200)
    assert evaluate("direct-4", learner).gap < 0.005
    bound, myopic = scorer(large), named_policy(large, "myopic")
    players = [KernelPlayer(large, policy) for policy in (learner.serving(large), myopic)]
    ours, theirs = (bound.simulate(player, 2, 0).profit / bound.start for player in players)
    assert theirs < 0.98 < ours


@pytest.mark.slow
def test_on_tours_it_beats_reorder_on_instances_of_other_sizes():
    learner, costs = trained(stockgym.scenario("tours"), steps=700_000, batches=6), 0
    for customers in (7, 15, 30):
        model = stockgym.scenario("tours", customers=customers, instance_seed=5, demand="recorded")
        policies = learner.serving(model), named_policy(model, "reorder")
        costs += np.array([replay(model, policy, model.paths()[0]).costs.sum() for policy in policies])
    assert costs[0] < costs[1]


def test_eval_takes_a_run_to_another_scenario_only_if_its_agent_can_serve_it(cli):
    run = cli.json("train", "direct-1", "--agent", "rollout", "--steps", 1)["run"]
    assert cli.json("eval", "direct-4", "--policy", run)["upper"] == pytest.approx(11737.1459)
    assert cli.json("eval", run, "--set", "copies=2")["upper"] > 2 * 23789
    assert "trained on direct-1" in cli.refusal("eval", "censored", "--policy", run)
    assert "keeps the options" in cli.refusal("eval", "direct-4", "--policy", run, "--option", "width=3")
    assert "no memory" in cli.refusal("train", "censored", "--agent", "rollout", "--set", "observation=raw")
    assert "would not fit" in cli.refusal("train", "censored", "--agent", "rollout", "--option", "samples=10000")


@pytest.mark.parametrize("name", ["censored", "counts", "substitution", "pomdp"])
def test_a_rollout_draws_the_hidden_state_from_the_belief_whatever_it_was(name):
    model, rng = stockgym.scenario(name), np.random.default_rng(1)
    state, action = (
        model.begin(1, rng),
        np.full((1, *model.choices.shape), 2 * (name != "pomdp") + 12 * (name == "counts")),
    )
    for _ in range(3):
        state, _ = model.step(state, action, model.draw(state, action, rng))
    belief, many = model.locate(state)[2][0], state.repeat(20_000, axis=0)
    drawn = model.reimagine(many, np.random.default_rng(0))
    counts = np.bincount(model.locate(drawn)[1], minlength=len(belief))
    assert belief.max() < 1
    assert (stats.binom.cdf(counts, len(many), belief) > 1e-6).all()
    assert np.array_equal(model.observe(drawn), model.observe(many))
    many[:, model.hidden_column] = 0
    assert np.array_equal(model.reimagine(many, np.random.default_rng(0)), drawn)


def test_it_learns_nothing_of_a_files_future():
    model = stockgym.scenario("tours", customers=12, periods=4)
    instance = model.data.model_dump()
    other = instance | {"customers": [site | {"demand": [0] * 4} for site in instance["customers"]]}
    learners = (
        trained(stockgym.scenario("tours", instance=own), steps=1, variety=0, walks=1) for own in (instance, other)
    )
    np.testing.assert_equal(*(learner.checkpoint() for learner in learners))


def test_transship_hides_its_factor_only_until_the_first_demand():
    model, rng = stockgym.scenario("transship"), np.random.default_rng(0)
    state, nothing = model.begin(1, rng).repeat(200, axis=0), np.zeros((200, model.size))
    assert len(np.unique(model.reimagine(state, rng), axis=0)) == 3
    state, _ = model.step(state, nothing, model.draw(state, nothing, rng))
    assert np.array_equal(model.reimagine(state, rng), state)


def test_candidates_meet_the_same_random_numbers():
    learner = make_learner(model := stockgym.scenario("lost-sales"), preset("rollout", model, {"periods": 5}), 0)
    with torch.no_grad():
        returns = learner._roll_out(
            learner.view, model.begin(50), np.array([[9], [9], [2]]).repeat(50, axis=1), np.random.default_rng(0)
        )
    assert torch.equal(returns[0], returns[1])
    assert (returns[0] != returns[2]).all()
    assert returns[0].std() > 0


def test_stratified_numbers_fill_each_stratum_and_are_uniform_row_by_row():
    luck = Stratified(0, 4)
    first, second = luck.random((8000, 2)), luck.random(8000)
    assert (np.sort((4 * first).astype(int).reshape(-1, 4, 2), axis=1) == np.arange(4)[:, None]).all()
    assert stats.kstest(first[::4, 0], "uniform").pvalue > 1e-3
    assert abs(np.corrcoef([*first.T, second]) - np.eye(3)).max() < 0.05
    assert np.array_equal(luck.rewind().random((8000, 2)), first)


def test_the_vehicles_knapsack_always_fits_and_cuts_nothing_that_does():
    rng = np.random.default_rng(0)
    gains, levels, stock = (
        rng.normal(size=(500, 6, 4)).astype(np.float32),
        rng.uniform(0, 9, (1, 6, 3)),
        rng.uniform(0, 4, (500, 6)),
    )
    gains[..., 0], room = 0, rng.uniform(0, 30, 500)
    loads = np.pad(levels - stock[..., None], ((0, 0), (0, 0), (1, 0)))
    free = np.where(loads > 1e-3, gains, 0).argmax(axis=2)
    chosen = _knapsack(gains, levels, np.zeros(500, int), stock, room)
    carried, wanted = (np.take_along_axis(loads, own[..., None], 2).sum(axis=(1, 2)) for own in (chosen, free))
    assert (carried <= room + 1e-6).all()
    assert np.array_equal(chosen[wanted <= room], free[wanted <= room])
    assert 100 < (wanted > room).sum() < 400
