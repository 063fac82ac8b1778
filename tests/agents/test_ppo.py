import numpy as np
import pytest
import torch

import stockgym
from stockgym.agents.on_policy import PPOLearner
from stockgym.agents.options import make_learner, preset
from stockgym.agents.shaping import Shaped
from stockgym.envs import InventoryVectorEnv, SB3VecEnv
from stockgym.lab import evaluate

MODEL = stockgym.scenario("censored")
TINY = {"steps": 2048, "n_envs": 16, "episode_steps": 32, "batch_size": 128}


def trained(model=MODEL, seed=0, **changes):
    learner = PPOLearner(model, preset("ppo", MODEL, changes), seed)
    while learner.steps < learner.options.steps:
        learner.train_stage()
    return learner


@pytest.mark.slow
def test_a_short_run_beats_the_k_design_without_a_solver(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(type(MODEL), "tables", property(lambda _: pytest.fail("the learner read the solvers' tables")))
        learner = trained(steps=600_000)
    assert evaluate(MODEL, learner).value > 180.572871


def test_the_seed_decides_the_weights_and_leaves_the_global_generators_alone():
    torch_state = torch.get_rng_state()
    first, again, other = (trained(seed=seed, **TINY).checkpoint() for seed in (0, 0, 1))
    np.testing.assert_equal(first, again)
    assert not np.array_equal(first["weights/action_net.bias"], other["weights/action_net.bias"])
    assert torch.equal(torch_state, torch.get_rng_state())


def test_a_restored_learner_goes_on_as_if_never_stopped():
    options = preset("ppo", MODEL, TINY)
    saved = PPOLearner(MODEL, options, 0).checkpoint()
    while saved["steps"] < options.steps:
        learner = PPOLearner(MODEL, options, 0)
        learner.restore(saved)
        learner.train_stage()
        saved = learner.checkpoint()
    np.testing.assert_equal(saved, trained(**TINY).checkpoint())


@pytest.mark.parametrize("keys", [{"horizon": 6, "salvage": 5}, {"max_episode_steps": 6}], ids=str)
def test_shaping_adds_only_a_potential_and_the_windfall(keys):
    plain = SB3VecEnv(InventoryVectorEnv("censored", 5, **keys))
    model = plain.envs.model
    shaped, rng, difference = (
        Shaped(InventoryVectorEnv("censored", 5, **keys), model),
        np.random.default_rng(0),
        0,
    )
    for envs in (plain, shaped):
        envs.seed(0)
        envs.reset()
    for period in range(6):
        actions = rng.integers(6, 11, size=5)
        observations, rewards, done, infos = plain.step(actions)
        reached = np.stack([info["terminal_observation"] for info in infos]) if done[0] else observations
        difference += 0.95**period * (shaped.step(actions)[1] - rewards + model.windfall(reached))
    assert difference == pytest.approx(0 if model.horizon else 0.95**6 * model.stock_worth(reached), abs=1e-4)


def test_the_unit_of_money_does_not_matter():
    cents = MODEL.replace(price=14 * 128, cost=12 * 128, holding=128)
    np.testing.assert_equal(trained(cents, **TINY).checkpoint(), trained(**TINY).checkpoint())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"learnig_rate": 1}, "did you mean 'learning_rate'"),
        ({"batch_size": 1000}, "must divide"),
        ({"n_envs": 10**7}, "the limit is"),
        ({"steps": 0}, "steps should be greater"),
    ],
)
def test_bad_options_are_refused(changes, message):
    with pytest.raises(stockgym.InputError, match=message):
        preset("ppo", MODEL, changes)


RAW = MODEL.replace(observation="raw", horizon=8)


def test_a_recurrent_learner_acts_as_its_library_would_and_uses_its_memory():
    learner = make_learner(RAW, preset("recurrent-ppo", MODEL, TINY), 0)
    with torch.no_grad():
        for weights in learner.algorithm.policy.parameters():
            weights.normal_(generator=torch.Generator().manual_seed(0))
    rng, memory, state, forgetful = np.random.default_rng(0), None, None, []
    for period in range(6):
        seen = np.column_stack([rng.integers(11, size=(40, 3)), np.full(40, 8 - period)]).astype(np.float32)
        actions, memory = learner.act(seen, memory)
        theirs, state = learner.algorithm.predict(
            RAW.features(seen), state, np.full(40, period == 0), deterministic=True
        )
        assert np.array_equal(actions, theirs)
        forgetful.append(np.array_equal(actions, learner.act(seen, None)[0]))
    assert not all(forgetful)


def test_a_restored_recurrent_learner_goes_on_as_if_never_stopped():
    options = preset("recurrent-ppo", MODEL, TINY | {"steps": 1024})
    whole, resumed = (make_learner(MODEL.replace(observation="raw"), options, 0) for _ in range(2))
    whole.train_stage()
    resumed.restore(whole.checkpoint())
    for learner in (whole, resumed):
        learner.train_stage()
    np.testing.assert_equal(whole.checkpoint(), resumed.checkpoint())


@pytest.mark.slow
def test_memory_solves_what_no_memoryless_policy_can(cli):
    """A cue is shown once, and pays two periods later. Without memory, half of the guesses are wrong."""
    # States: start, cue a, cue b, wait a, wait b, end.
    moves = np.eye(6)[[1, 3, 4, 5, 5, 5]]
    moves[0, 1:3] = 0.5
    keys = {
        "transition": [moves.tolist()] * 2,
        "emission": [np.eye(3)[[0, 1, 2, 0, 0, 0]].tolist()] * 2,
        # Acting on the cue at once costs, so the last action cannot serve as a memory.
        "reward": [[0, 0, 0, 1, 0, 0], [0, -1, -1, 0, 1, 0]],
        "prior": [1, 0, 0, 0, 0, 0],
        "horizon": 3,
        "discount": 1,
        "observation": "raw",
    }
    settings = [part for key, value in keys.items() for part in ("--set", f"{key}={value}")]
    options = [
        f"--option={pair}" for pair in ("n_envs=64", "n_steps=6", "batch_size=128", "ent_coef=0.5", "steps=15000")
    ]
    result = cli.json("train", "pomdp", "--agent", "recurrent-ppo", *settings, *options)
    assert result["value"] == pytest.approx(1)
    assert cli.json("eval", result["run"])["value"] == result["value"]
