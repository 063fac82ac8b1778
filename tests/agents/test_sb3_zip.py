"""Reading an agent that Stable-Baselines3 saved."""

import base64
import io
import json
import pickle
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import stockgym
from stockgym.agents import load_zip
from stockgym.agents.observations import random_policy, visited
from stockgym.envs import InventoryEnv, InventoryVectorEnv, SB3VecEnv
from stockgym.lab import evaluate

SHORT = {"n_steps": 8, "batch_size": 16, "n_epochs": 1}
REPLAY = {"buffer_size": 100, "learning_starts": 8, "batch_size": 8}


def batch(name, **keys):
    return SB3VecEnv(InventoryVectorEnv(name, 2, **keys))


def saved(folder, agent):
    """After a few steps, and with weights that make its actions vary. Large ones would pin continuous actions."""
    agent.learn(16)
    deviation = 0.02 if isinstance(agent.action_space, gym.spaces.Box) else 0.3
    with torch.no_grad():
        for weights in agent.policy.parameters():
            weights.normal_(std=deviation)
    agent.save(folder / "agent.zip")
    return folder / "agent.zip"


def rewritten(path, **members):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()} | members
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    ("library", "name", "settings", "network"),
    [
        (PPO, "censored", SHORT, {}),
        (PPO, "direct-2", SHORT, {"net_arch": {"pi": [9, 7], "vf": [5]}, "activation_fn": torch.nn.ELU}),
        (PPO, "transship", SHORT | {"use_sde": True}, {"squash_output": True, "share_features_extractor": False}),
        (A2C, "lost-sales", {}, {"net_arch": [], "features_extractor_class": FlattenExtractor}),
        (MaskablePPO, "substitution", SHORT, {"activation_fn": torch.nn.PReLU}),
        (DQN, "counts", REPLAY, {}),
        (SAC, "tours", REPLAY, {"net_arch": [8], "activation_fn": torch.nn.Tanh, "n_critics": 1}),
        (TD3, "transship", REPLAY, {"net_arch": {"pi": [8], "qf": [4]}}),
    ],
)
def test_it_acts_as_the_loaded_agent_does(tmp_path, library, name, settings, network):
    model = stockgym.scenario(name)
    path = saved(tmp_path, library("MlpPolicy", batch(name), seed=0, policy_kwargs=network, **settings))
    observations = np.concatenate(visited(model, random_policy(model)))
    masks = {"action_masks": model.masks(observations)} if library is MaskablePPO else {}
    expected = library.load(path).predict(observations, deterministic=True, **masks)[0]
    assert len(np.unique(expected, axis=0)) > 1
    stream = torch.get_rng_state()
    np.testing.assert_equal(load_zip(path, model)(observations), expected)
    assert torch.equal(stream, torch.get_rng_state())


def test_an_agent_for_the_sequential_form_decides_whole_days(tmp_path):
    agent = MaskablePPO("MlpPolicy", batch("direct-2", sequential=True), seed=0, **SHORT)
    policy = load_zip(saved(tmp_path, agent), "direct-2")
    env = InventoryEnv("direct-2", sequential=True)
    observation, _ = env.reset(options={"stock": [3, 0, 5]})
    day = []
    for _ in range(3):
        day.append(int(agent.predict(observation, deterministic=True, action_masks=env.action_masks())[0]))
        observation = env.step(day[-1])[0]
    assert policy(np.float32([3, 0, 5])).tolist() == day


def test_eval_scores_a_zip(cli, folder):
    agent = PPO("MlpPolicy", VecNormalize(batch("two-item"), norm_obs=False), seed=0, **SHORT)
    path = saved(folder, agent)
    expected = evaluate("two-item", lambda seen: agent.predict(seen, deterministic=True)[0])
    assert cli.json("eval", "two-item", "--policy", path)["value"] == pytest.approx(expected.value)
    assert "trained on the observations" in cli.refusal("eval", "censored", "--policy", path)
    assert "--option" in cli.refusal("eval", "two-item", "--policy", path, "--option", "a=1")
    assert "not a file" in cli.refusal("eval", "two-item", "--policy", "missing.zip")


class OwnPolicy(ActorCriticPolicy):
    pass


class OwnFeatures(FlattenExtractor):
    def forward(self, observations):
        return observations / 10


def own(**network):
    return PPO("MlpPolicy", batch("lost-sales"), policy_kwargs=network, **SHORT)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PPO("MlpPolicy", VecNormalize(batch("lost-sales")), **SHORT), "VecNormalize"),
        (lambda: DQN("MlpPolicy", VecNormalize(batch("lost-sales")), **REPLAY), "VecNormalize"),
        (lambda: PPO("MlpPolicy", VecFrameStack(batch("lost-sales"), 2), **SHORT), "the observations"),
        (lambda: PPO("MlpPolicy", batch("lost-sales", penalty=39), **SHORT), "the observations"),
        (lambda: PPO("MlpPolicy", batch("lost-sales", max_order=3), **SHORT), "the actions"),
        (lambda: A2C("MlpPolicy", gym.make("FrozenLake-v1")), "observations"),
        (lambda: RecurrentPPO("MlpLstmPolicy", batch("lost-sales"), **SHORT), "RecurrentActorCriticPolicy"),
        (lambda: PPO(OwnPolicy, batch("lost-sales"), **SHORT), "only an MlpPolicy"),
        (lambda: own(features_extractor_class=OwnFeatures), "features_extractor_class"),
        (lambda: own(activation_fn=lambda: torch.nn.LeakyReLU(0.5)), "activation_fn"),
    ],
)
def test_any_other_agent_is_refused_with_the_mend(tmp_path, make, message):
    with pytest.raises(stockgym.InputError, match=rf"(?s){message}.*evaluate\(env, agent\)"):
        load_zip(saved(tmp_path, make()), "lost-sales")


class Touches:
    """Unpickling it makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_no_pickle_in_the_file_is_run(tmp_path):
    path = saved(tmp_path, own())
    marker = Touches(tmp_path / "ran")
    with zipfile.ZipFile(path) as archive:
        data = json.loads(archive.read("data"))
    data["lr_schedule"][":serialized:"] = base64.b64encode(pickle.dumps(marker)).decode()
    rewritten(path, data=json.dumps(data))
    load_zip(path, "lost-sales")
    weights = io.BytesIO()
    torch.save(marker, weights)
    rewritten(path, **{"policy.pth": weights.getvalue()})
    with pytest.raises(stockgym.InputError, match="not plain weights"):
        load_zip(path, "lost-sales")
    assert not marker.path.exists()


def test_a_damaged_file_is_refused(tmp_path):
    path = saved(tmp_path, own())
    with zipfile.ZipFile(path) as archive:
        data = json.loads(archive.read("data"))
    for text in ["", "[]", "{}", *(json.dumps(data | {"policy_kwargs": {"net_arch": [n]}}) for n in (3, 10**12))]:
        rewritten(path, data=text)
        with pytest.raises(stockgym.InputError, match="damaged"):
            load_zip(path, "lost-sales")
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(stockgym.InputError, match="damaged"):
        load_zip(path, "lost-sales")
