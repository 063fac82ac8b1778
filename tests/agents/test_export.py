"""A run's policy as a program that needs only torch."""

import subprocess
import sys

import numpy as np
import pytest
import torch

import stockgym
from stockgym.agents import export_policy, named_policy
from stockgym.agents.export.features import NotTraceableError, in_torch
from stockgym.agents.observations import random_policy, visited
from stockgym.agents.options import AGENTS, make_learner, preset
from stockgym.envs import InventoryVectorEnv
from stockgym.families.censored import CensoredFamily
from stockgym.lab import Run
from stockgym.models.censored import Censored
from stockgym.models.two_item import TwoItem
from stockgym.scenarios import SCENARIOS

ELSEWHERE = """
import pathlib, sys
import numpy as np, torch

for file in pathlib.Path(sys.argv[1]).glob("*.pt2"):
    program = torch.export.load(file).module()
    case = np.load(file.with_suffix(".npz"))
    results = {}
    for rows in (1, 5, case["observations"].shape[1]):
        memory = torch.zeros(rows, 2, int(case["units"]))
        actions = []
        for observations in torch.from_numpy(case["observations"][:, :rows]):
            if case["units"]:
                action, memory = program(observations, memory)
            else:
                action = program(observations)
            actions.append(action.numpy())
        results[str(rows)] = np.array(actions)
    np.savez(file.with_suffix(".out.npz"), **results)
assert "stockgym" not in sys.modules
"""
FAMILIES = [name for name in SCENARIOS if name == "direct-4" or not name.startswith("direct")]
QUICK = [
    ("recurrent-ppo", "counts", {"observation": "raw"}),
    ("maskable-ppo", "direct-4", {}),
    ("rollout", "substitution", {"horizon": 7}),
]


def lively(agent, model):
    """A learner with random weights, whose actions vary far more than a new one's."""
    learner = make_learner(model, preset(agent, model, {"episodes": 50} if agent == "kleywegt" else {}), 0)
    if agent == "kleywegt":
        learner.train_stage()
        return learner
    rng = np.random.default_rng(0)
    arrays = learner.checkpoint()
    for name, own in arrays.items():
        if name.startswith("weights/") and own.ndim == 2:
            arrays[name] = rng.normal(0, 1.5 / own.shape[1] ** 0.5, own.shape).astype(own.dtype)
    learner.restore(arrays)
    return learner


def check_elsewhere(folder, cases):
    """On other episodes than those of the export's own check: half follow the policy, and half act at random."""
    expected = []
    for place, (agent, name, keys) in enumerate(cases):
        envs = InventoryVectorEnv(name, 64, **keys)
        policy = lively(agent, envs.model)
        export_policy(envs.model, policy, folder / f"{place}.pt2")
        envs.action_space.seed(5)
        observations, _ = envs.reset(seed=5)
        memory = None
        seen, taken = [], []
        for _ in range(min(envs.model.horizon or 12, 12)):
            actions, memory = policy.act(observations, memory)
            seen.append(observations)
            taken.append(actions)
            observations = envs.step(np.concatenate([actions[:32], envs.action_space.sample()[32:]]))[0]
        np.savez(folder / f"{place}.npz", observations=seen, units=getattr(policy.options, "memory", 0))
        expected.append(np.array(taken))
    subprocess.run([sys.executable, "-c", ELSEWHERE, folder], check=True, cwd=folder)
    for place, taken in enumerate(expected):
        with np.load(folder / f"{place}.out.npz") as results:
            for rows in (1, 5, 64):
                assert results[str(rows)].shape == taken[:, :rows].shape
                np.testing.assert_allclose(results[str(rows)], taken[:, :rows], atol=1e-5, err_msg=str(cases[place]))
    varied = [len(np.unique(np.concatenate(taken), axis=0)) > 1 for taken in expected]
    assert np.mean(varied) > 0.75


def test_memory_turns_and_masks_act_alike_in_a_process_without_stockgym(tmp_path):
    check_elsewhere(tmp_path, QUICK)


def applies(agent, name):
    try:
        preset(agent, stockgym.scenario(name), {})
    except stockgym.InputError:
        return False
    return True


@pytest.mark.slow
@pytest.mark.parametrize("agent", AGENTS)
def test_each_agent_acts_alike_on_each_scenario(tmp_path, agent):
    cases = [(agent, name, {}) for name in FAMILIES if applies(agent, name)]
    if agent == "rollout":
        cases += [(agent, "tours", {"customers": 30, "vehicle_capacity": 300}), (agent, "tours", {"customers": 1})]
    check_elsewhere(tmp_path, cases)


FORMS = [
    *((name, {}) for name in FAMILIES),
    *((name, {"observation": "raw", "horizon": 6}) for name in ("censored", "counts", "substitution", "pomdp")),
    ("censored", {"observation": "raw", "signal_error": 0.2}),
    ("lost-sales", {"lead_time": 4, "distribution": "geometric", "mean": 3.3}),
    ("direct-2", {"observation": "shortages", "copies": 2}),
    ("direct-2", {"sequential": True}),
    ("tours", {"observation": "foresight"}),
]


@pytest.mark.parametrize(("name", "keys"), FORMS, ids=str)
def test_features_in_torch_are_the_models(name, keys):
    model = InventoryVectorEnv(name, **keys).model
    observations = np.concatenate(visited(model, random_policy(model)))
    features = in_torch(model, "features")(torch.from_numpy(observations))
    np.testing.assert_allclose(features, model.features(observations), atol=1e-6)


@pytest.mark.parametrize("name", ["censored", "counts", "substitution", "two-item", "lost-sales", "direct-2"])
def test_masks_in_torch_are_the_models(name):
    model = stockgym.scenario(name)
    if name == "direct-2":
        model = model.one_at_a_time()
    observations = np.concatenate(visited(model, random_policy(model)))
    masks = in_torch(model, "masks")(torch.from_numpy(observations))
    np.testing.assert_equal(masks.numpy(), model.masks(observations))


def test_an_override_is_never_taken_for_its_parents_twin():
    class OwnFamily(CensoredFamily):
        def features(self, observations):
            return observations - 2

    class TwinnedFamily(OwnFamily):
        def features_in_torch(self, observations):
            return observations - 2

    class ByFamily(Censored):
        declared_by = OwnFamily

    class Twinned(Censored):
        declared_by = TwinnedFamily

    class ByModel(Twinned):
        def features(self, observations):
            return observations - 3

        def masks(self, observations):
            return ~super().masks(observations)

    for model, method in ((ByFamily(), "features"), (ByModel(), "features"), (ByModel(), "masks")):
        with pytest.raises(NotTraceableError, match=f"{method}="):
            in_torch(model, method)
    assert in_torch(Twinned(), "features")(torch.zeros(1)) == -2
    assert in_torch(ByFamily(), "masks")(torch.zeros(1, 1)).all()


def test_features_of_your_own_need_a_table_or_their_form_in_torch(tmp_path):
    class Small(TwoItem):
        def features(self, observations):
            return observations - 2

    class Hidden(Censored):
        def features(self, observations):
            return observations - 2

    def load(name):
        return torch.export.load(tmp_path / name).module()

    policy = lively("ppo", Small())
    export_policy(Small(), policy, tmp_path / "table.pt2")
    stocks = np.float32(list(np.ndindex(5, 7)))
    table = load("table.pt2")
    np.testing.assert_equal(table(torch.from_numpy(stocks)).numpy(), policy(stocks))
    for unlisted in ([0.5, 1], [0, 7], [1, -1]):
        with pytest.raises(RuntimeError, match="observation space"):
            table(torch.tensor([unlisted], dtype=torch.float32))

    policy = lively("ppo", Hidden())
    with pytest.raises(stockgym.InputError, match="features="):
        export_policy(Hidden(), policy, tmp_path / "own.pt2")
    with pytest.raises(stockgym.InputError, match="would act otherwise"):
        export_policy(Hidden(), policy, tmp_path / "own.pt2", features=lambda seen: seen)
    export_policy(Hidden(), policy, tmp_path / "own.pt2", features=lambda seen: seen - 2)
    seen = visited(Hidden(), policy)[-1]
    np.testing.assert_equal(load("own.pt2")(torch.from_numpy(seen)).numpy(), policy(seen))


def test_what_is_no_network_is_refused(tmp_path):
    large = stockgym.scenario("direct-4", copies=5)
    with pytest.raises(stockgym.InputError, match="knapsack"):
        export_policy(large, lively("rollout", large), tmp_path / "a.pt2")
    with pytest.raises(stockgym.InputError, match="policy of a run"):
        export_policy(large, named_policy(large, "myopic"), tmp_path / "a.pt2")
    with pytest.raises(stockgym.InputError, match="other observations"):
        export_policy("counts", lively("ppo", Censored()), tmp_path / "a.pt2")
    assert not list(tmp_path.iterdir())


def test_the_command_exports_a_run_and_overwrites_nothing(cli, folder):
    run = Run.create("lost-sales", out="run")
    assert "no weights" in cli.refusal("export", "run", "policy.pt2")
    run.save_checkpoint(lively("ppo", run.model).checkpoint())
    cli.text("export", "run", "policy.pt2")
    seen = visited(run.model, random_policy(run.model))[-1]
    actions = torch.export.load(folder / "policy.pt2").module()(torch.from_numpy(seen))
    np.testing.assert_equal(actions.numpy(), run.policy()(seen))
    assert "exists" in cli.refusal("export", "run", "policy.pt2")
    assert ".pt2" in cli.refusal("export", "run", "policy.onnx")
    assert "not a run" in cli.refusal("export", "censored", "other.pt2")
    assert "--set" in cli.refusal("export", "run", "other.pt2", "--set", "holding=2")
