"""A simulator's environments, its agents, and the messages for mistakes in its class."""

import copy
import doctest
import pickle

import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from gymnasium.utils.env_checker import check_env
from scipy import stats
from simulators import Backlog, Continuous, Drawn, Hidden
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import stockgym
from stockgym.agents import export_policy
from stockgym.agents.options import make_learner, preset
from stockgym.envs import InventoryEnv, InventoryVectorEnv
from stockgym.lab import evaluate
from stockgym.models import simulator


class Budget(Backlog):
    """Two suppliers. The second delivers 1 or 3 units, and only while the stock is not negative."""

    def spaces(self):
        return Box(-20, 20, (1,)), MultiDiscrete([5, 4])

    def masks(self, observations):
        second = np.where(observations[:, :1] < 0, np.arange(4) == 0, np.arange(4) % 2 == 1)
        return np.hstack([np.ones((len(observations), 5), bool), second])

    def transition(self, state, actions, demand):
        return *super().transition(state, actions.sum(axis=1), demand), {"ordered": actions}


def variant(**methods):
    return type("Mine", (Backlog,), {"__module__": __name__, **methods})


def test_the_docstrings_example_runs():
    assert doctest.testmod(simulator) == (0, 3)


@pytest.mark.parametrize("model", [Backlog(), Backlog(horizon=3), Hidden(horizon=3), Budget(), Drawn()], ids=repr)
def test_both_checkers_pass_and_copies_go_on_alike(model):
    env = InventoryEnv(model, render_mode="rgb_array")
    check_env(env, skip_render_check=True)
    check_sb3_env(env, warn=True)
    env.reset(seed=0)
    assert env.render().shape == (320, 640, 3)
    clones = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    action = env.action_space.sample()
    step = env.step(action)
    for clone in clones:
        np.testing.assert_equal(clone.step(action), step)


def test_a_horizon_ends_episodes_and_adds_the_periods_left_to_what_is_observed():
    env = InventoryEnv(Hidden(horizon=2))
    assert env.observation_space == Box(np.float32([-20, 0]), np.float32([20, 2]))
    assert env.reset(seed=0)[0].tolist() == [0, 2]
    steps = [env.step(3) for _ in range(2)]
    assert [(seen[1], terminated) for seen, _, terminated, *_ in steps] == [(1, False), (0, True)]


def test_shocks_and_starts_come_as_often_as_their_laws_say():
    model = Drawn(seed=3)
    _, _, chances, start, _ = model.tables
    rng = np.random.default_rng(0)
    state = model.begin(50_000, rng)
    shocks = model.draw(state, np.zeros(50_000, int), rng)
    assert stats.chisquare(np.bincount(shocks), 50_000 * chances).pvalue > 1e-4
    assert stats.chisquare(np.bincount(-state[:, 0].astype(int)), 50_000 * start).pvalue > 1e-4


def test_a_barred_action_becomes_the_nearest_allowed_one_and_info_is_filled():
    envs = InventoryVectorEnv(Budget(), 4)
    envs.reset(seed=0)
    info = envs.step(np.array([[4, 0], [4, 1], [0, 2], [0, 3]]))[4]
    assert info["ordered"].tolist() == [[4, 1], [4, 1], [0, 1], [0, 3]]


def test_a_transition_may_write_over_its_arguments():
    def transition(self, state, actions, demand):
        state[:, 0] += actions
        actions[:] = 0
        demand[:] = 0
        return state, state[:, 0]

    env = InventoryEnv(variant(transition=transition)())
    env.reset(seed=0)
    assert [env.step(2)[1] for _ in range(3)] == [2, 4, 6]


def test_sample_may_stand_beside_law_if_it_follows_it():
    model = variant(law=Backlog.law, sample=lambda self, count, rng: rng.integers(9, size=count))()
    assert stockgym.exact.solve(model).upper == pytest.approx(-80)


MISTAKES = [
    ({"spaces": lambda self: Box(0, 1, (1,))}, r"spaces gave Box.*should give a pair"),
    ({"spaces": lambda self: (Discrete(3), Discrete(3))}, r"spaces gave Discrete\(3\) for the observations"),
    ({"spaces": lambda self: (Box(0, 1, (1,)), Box(0, np.inf, (1,)))}, "spaces .* finite limits"),
    ({"spaces": lambda self: (Box(0, 1, (1,)), Discrete(3, start=1))}, "spaces .* count from 0"),
    ({"start": lambda self: 0}, r"start gave a state of shape \(\).*shape \(columns,\)"),
    ({"start": lambda self: np.zeros(2)}, r"start gave a state of shape \(2,\).*shape \(1,\)"),
    ({"start": lambda self: np.full(1, 30)}, r"start leads to the observation \[30.0\]"),
    ({"start": lambda self: np.random.default_rng().random(1)}, "start gave two different states"),
    ({"start": lambda self, count, rng: np.zeros(count)}, r"start gave states of shape \(64,\).*\(64, columns\)"),
    ({"start": lambda self, rng: np.zeros(1)}, r"start must take \(self\), or"),
    ({"law": lambda self: np.arange(9)}, "law gave array.*should give a pair"),
    ({"law": lambda self: (np.arange(9), np.full(8, 1 / 8))}, r"law gave probabilities of shape \(8,\).*\(9,\)"),
    ({"law": lambda self: (np.arange(9), np.full(9, 0.1))}, "law .* sum to 0.9"),
    ({"sample": lambda self, count, rng: rng.normal()}, r"sample gave shocks of shape \(\).*\(count,\)"),
    ({"sample": lambda self, count, rng: np.random.default_rng().random(count)}, "sample .* same seed"),
    ({"law": Backlog.law, "sample": lambda self, count, rng: rng.integers(8, size=count)}, "does not follow law"),
    ({"transition": lambda self, state, actions: 0}, r"transition must take \(self, state, actions, shocks\)"),
    ({"transition": lambda self, s, a, d: s}, "transition gave one ndarray; it should give a pair"),
    ({"transition": lambda self, s, a, d: (s[:, 0], a)}, r"transition gave next states of shape \(11,\).*\(11, 1\)"),
    ({"transition": lambda self, s, a, d: (s + a, a)}, r"transition gave next states of shape \(11, 11\)"),
    ({"transition": lambda self, s, a, d: (s, s)}, r"transition gave rewards of shape \(11, 1\).*\(11,\)"),
    ({"transition": lambda self, s, a, d: (s, a - np.inf)}, "transition gave -inf in its rewards.*masks"),
    ({"transition": lambda self, s, a, d: (s, max(a, 0))}, r"transition raised ValueError at line \d+ of test_sim"),
    ({"transition": lambda self, s, a, d: (s, a, {"x": 1})}, "transition gave .* the info"),
    ({"transition": lambda self, s, a, d: (s, a - d.mean())}, "transition gave two answers"),
    ({"observe": lambda self, state: state[:, 0]}, r"observe gave observations of shape \(11,\).*\(11, 1\)"),
    ({"masks": lambda self, seen: np.ones(10, bool)}, r"masks gave masks of shape \(10,\).*\(11, 10\)"),
    ({"masks": lambda self, seen: np.zeros((len(seen), 10), bool)}, "masks bars every action"),
    ({"start": lambda self: np.ones(1) * (np.random.default_rng().random() < 0.2)}, "start gave two different"),
    ({"start": lambda self, count, rng: np.full((count, 1), rng.random())}, "start shares a draw between rows"),
    ({"sample": lambda self, count, rng: rng.random(count) + rng.random()}, "sample shares a draw between rows"),
    ({"action_masks": lambda self, seen: 0}, "action_masks would go unused"),
    ({"__annotations__": {"details": int}, "details": 1}, "details is an argument of the environments"),
    ({"features": lambda self, seen: seen[:, 0]}, r"features gave features of shape \(11,\)"),
    ({"features": lambda self, seen: seen.astype(float)}, "features gave float64"),
    ({"stock_worth": lambda self, seen: seen}, r"stock_worth gave values of shape \(11, 1\)"),
    ({"resample_hidden_state": lambda self, state, rng: state[:, 0]}, "resample_hidden_state gave states of shape"),
    ({"learning_discount": lambda self: 0.9}, "learning_discount .* @property"),
    ({"describe": lambda self, state: "hi"}, "describe gave 'hi'"),
    ({"start_options": lambda self: ["stock"]}, "start_options .*StartOption"),
    ({"step": lambda self: 0}, "step would replace the step that every Simulator has"),
]


@pytest.mark.parametrize(("methods", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_gets_a_message_that_names_the_method_and_what_it_should_give(methods, message):
    with pytest.raises(stockgym.InputError, match=rf"Mine\..*{message}"):
        variant(**methods)()


@pytest.mark.parametrize("missing", ["name", "spaces", "start", "law", "transition"])
def test_what_is_missing_is_named(missing):
    parts = {
        name: getattr(Backlog, name) for name in ("name", "spaces", "start", "law", "transition") if name != missing
    }
    with pytest.raises(stockgym.InputError, match=f"Mine( needs a |.){missing}"):
        type("Mine", (stockgym.Simulator,), {"__module__": __name__, **parts})()


@pytest.mark.parametrize("keys", [{"discount": 1.1}, {"discount": 0.999999}, {"horizon": 0}, {"holding": "x"}], ids=str)
def test_bad_keys_are_refused_although_the_class_declares_them_anew(keys):
    with pytest.raises(stockgym.InputError, match=next(iter(keys))):
        Backlog(**keys)


AGENTS = ["ppo", "a2c", "dqn", "rollout", "recurrent-ppo"]


@pytest.mark.parametrize(
    ("model", "agent"),
    [
        *((Hidden(horizon=4), agent) for agent in AGENTS),
        (Budget(discount=1), "maskable-ppo"),
        (Budget(), "rollout"),
    ],
    ids=lambda own: own if isinstance(own, str) else type(own).__name__,
)
def test_every_agent_that_fits_trains_and_is_scored(model, agent):
    learner = make_learner(model, preset(agent, model, {"steps": 1}), seed=0)
    learner.train_stage()
    assert evaluate(model, learner, episodes=16).gap > 0


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["sac", "ppo"])
def test_continuous_actions_span_the_users_box_also_when_exported(agent, tmp_path):
    import torch

    model = Continuous(horizon=3)
    learner = make_learner(model, preset(agent, model, {"steps": 1}), seed=0)
    assert learner.envs.actions(np.float32([[-2], [0], [1]])).tolist() == [[0], [4.5], [9]]
    export_policy(model, learner, tmp_path / "policy.pt2")
    seen = np.float32([[-7.5, 3], [2, 1]])
    exported = torch.export.load(tmp_path / "policy.pt2").module()(torch.from_numpy(seen))
    np.testing.assert_allclose(exported, learner(seen), atol=1e-5)


def test_a_key_without_an_annotation_and_a_mixin_that_displaces_the_machinery_are_refused():
    class Drawing:
        def draw(self, state, actions, rng):
            return 0 * actions

    with pytest.raises(stockgym.InputError, match=r"Mine: Field 'horizon'.*horizon: int \| None = 12"):
        variant(horizon=6)
    with pytest.raises(stockgym.InputError, match=r"Mine\.draw would replace"):
        type("Mine", (Drawing, Backlog), {"__module__": __name__})


def test_rare_shocks_are_not_taken_for_a_shared_draw_and_a_frame_may_have_no_chart():
    def sample(self, count, rng):
        return rng.random((count, 6)) < np.geomspace(1e-4, 0.3, 6)

    model = variant(sample=sample, transition=lambda self, s, a, d: (s, d[:, 0]), describe=lambda self, s: ("a", []))()
    env = InventoryEnv(model, render_mode="rgb_array")
    env.reset(seed=0)
    assert env.render().shape == (320, 640, 3)


def test_masks_are_the_same_with_a_horizon():
    masked = variant(masks=lambda self, seen: np.arange(10) <= 8 - seen.sum(axis=1, keepdims=True))
    env = InventoryEnv(masked(horizon=10, discount=1))
    env.reset(seed=0)
    assert env.action_masks().sum() == 9
    assert stockgym.exact.solve(env.model).lower == pytest.approx(-40)
