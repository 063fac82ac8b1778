"""What all agents promise alike."""

import numpy as np
import pytest

import stockgym
from stockgym.agents.options import AGENTS, make_learner, preset
from stockgym.lab import evaluate

SMALL = {"n_envs": 8, "episode_steps": 8, "n_steps": 4, "steps": 128}
REPLAY = SMALL | {"buffer_size": 64, "batch_size": 16, "gradient_steps": 2}
ROLLOUT = {"walks": 2, "batches": 2, "batch_size": 8, "episode_steps": 4, "samples": 2, "periods": 2, "steps": 1000}
TINY = {"a2c": SMALL, "dqn": REPLAY, "sac": REPLAY, "maskable-ppo": SMALL | {"batch_size": 16}, "rollout": ROLLOUT}
FAMILIES = ["counts", "censored", "substitution", "two-item", "lost-sales", "direct-1", "tours", "transship", "pomdp"]
BARRED = {
    "dqn": ({"tours", "transship"}, "continuous; use sac or ppo"),
    "sac": (set(FAMILIES) - {"tours", "transship"}, "needs continuous actions"),
    "maskable-ppo": ({"counts", "pomdp", "tours", "transship"}, "no action to mask|continuous"),
    "gradient": (set(FAMILIES), "needs dynamics that run on torch"),
    "kleywegt": (set(FAMILIES) - {"direct-1"}, "needs a direct-delivery scenario"),
}


@pytest.mark.parametrize("agent", AGENTS)
def test_an_agent_has_a_preset_or_says_why_not(agent):
    barred, reason = BARRED.get(agent, (set(), ""))
    for name in FAMILIES:
        if name in barred:
            with pytest.raises(stockgym.InputError, match=reason):
                preset(agent, stockgym.scenario(name), {})
        else:
            assert preset(agent, stockgym.scenario(name), {"steps": 7}).steps == 7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "name"), [(agent, name) for agent in TINY for name in FAMILIES if name not in BARRED.get(agent, [()])[0]]
)
def test_stopped_after_every_stage_it_ends_with_the_same_weights_and_acts_within_the_space(agent, name):
    model = stockgym.scenario(name, **{"customers": 3, "periods": 4} if name == "tours" else {})
    options = preset(agent, model, TINY[agent])
    whole = make_learner(model, options, 0)
    first = saved = whole.checkpoint()
    stages = 0
    while whole.steps < options.steps:
        whole.train_stage()
        (resumed := make_learner(model, options, 0)).restore(saved)
        resumed.train_stage()
        saved, stages = resumed.checkpoint(), stages + 1
    np.testing.assert_equal(saved, whole.checkpoint())
    assert stages > 1
    assert any(not np.array_equal(saved[key], first[key]) for key in saved if key.startswith("weights"))
    assert len(model.decide(whole, model.observe(model.begin(3)), None)[0]) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "name", "options", "gap"),
    [
        ("a2c", "two-item", {"steps": 150_000, "learning_rate": 0.01}, 0.03),
        ("dqn", "two-item", {"steps": 100_000}, 0.03),
        ("maskable-ppo", "two-item", {"steps": 100_000, "n_envs": 128}, 0.03),
        ("sac", "transship", {"steps": 30_000}, 0.35),
    ],
)
def test_a_short_run_learns(agent, name, options, gap):
    model = stockgym.scenario(name)
    learner = make_learner(model, preset(agent, model, options), 0)
    before = evaluate(model, learner).gap
    while learner.steps < options["steps"]:
        learner.train_stage()
    assert evaluate(model, learner).gap < gap < before


@pytest.mark.parametrize("name", ["censored", "substitution", "two-item", "lost-sales"])
def test_masks_leave_one_action_for_each_different_effect(name):
    model, rng = stockgym.scenario(name), np.random.default_rng(0)
    every, state = np.array(list(np.ndindex(*model.choices.ravel()))).reshape(-1, *model.choices.shape), model.begin(1)
    for _ in range(6):
        many = state.repeat(len(every), axis=0)
        effect = model.pipelines(many[:, 1:], every)[:, -1] if name == "lost-sales" else model.levels(many, every)
        assert sorted(effect[model.joint_masks(model.observe(state))[0]]) == sorted(set(effect))
        state, _ = model.step(state, every[-1:], model.draw(state, every[-1:], rng))
