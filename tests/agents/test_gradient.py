"""The agent that differentiates through the simulator."""

from typing import ClassVar

import array_api_compat
import numpy as np
import pytest
import torch
from gymnasium.spaces import Box, Discrete
from network_oracle import published, stores
from simulators import Backlog

import stockgym
from stockgym.agents import export_policy, named_policy
from stockgym.agents.gradient.relaxation import Relaxation
from stockgym.agents.observations import random_policy, visited
from stockgym.agents.options import make_learner, preset
from stockgym.errors import InputError
from stockgym.lab import evaluate


class Smooth(Backlog):
    """`Backlog` against the array API. It writes over its arguments, as an author may."""

    def transition(self, state, actions, demand):
        xp = array_api_compat.array_namespace(state)
        state[:, 0] = xp.clip(state[:, 0] + actions - demand, -20, 20)
        return state, -xp.maximum(self.holding * state[:, 0], -self.penalty * state[:, 0])


class Packs(Smooth):
    """Continuous actions, which are rounded down to whole units."""

    def spaces(self):
        return Box(-20, 20, (1,)), Box(0, 9.9, (1,))

    def transition(self, state, actions, demand):
        return super().transition(state, state.__array_namespace__().floor(actions[:, 0]), demand)


class Wide(Smooth):
    def spaces(self):
        return Box(-20, 20, (1,)), Discrete(100)


class Pairs(Packs):
    def transition(self, state, actions, demand):
        return Smooth.transition(self, state, actions[:, 0] // 2 * 2, demand)


class Masked(Smooth):
    def masks(self, observations):
        return np.tile(np.arange(10) <= 6, (len(observations), 1))


def trained(model, updates, seed=0, **options):
    chosen = preset("gradient", model, options)
    learner = make_learner(model, chosen.replace(steps=updates * chosen.rollout), seed)
    while learner.steps < learner.options.steps:
        learner.train_stage()
    return learner


SHORT = {"periods": 4, "settling": 3, "batch_size": 128, "learning_rate": 0.03}


@pytest.mark.parametrize("model", [Smooth(), Smooth(horizon=4), Masked(), Wide(), Smooth(discount=1)], ids=repr)
def test_it_learns_a_users_simulator(model):
    assert evaluate(model, trained(model, 150, **SHORT)).gap < 0.02


@pytest.mark.filterwarnings("ignore::stockgym.errors.ScoreWarning")
@pytest.mark.parametrize("model", [Packs(), Pairs()], ids=repr)
def test_gradients_pass_through_a_floor(model):
    assert evaluate(model, trained(model, 150, **SHORT), episodes=256).value > -80 * 1.25


@pytest.mark.parametrize(
    "keys", [{"lead_time": 100}, {"parent": [-1] + [0] * 9999, "lead_time": 2}], ids=["long", "wide"]
)
def test_its_preset_fits_the_largest_networks(keys):
    assert preset("gradient", stockgym.scenario("chain", holding=1, mean=1, penalty=9, **keys), {}).batch_size


def test_the_relaxations_gradient_is_that_of_finite_differences():
    model = published("unlike stores")
    relaxation = Relaxation(model)
    rng = np.random.default_rng(0)
    state = torch.tensor(rng.uniform(0, 9, model.begin(5).shape), requires_grad=True)
    actions = torch.tensor(rng.uniform(-0.99, -0.7, (5, 4)), requires_grad=True)
    demand = model.draw(state, actions, rng)
    assert torch.autograd.gradcheck(lambda *given: relaxation.step(*given, demand), (state, actions))


class Indexed(Smooth):
    def transition(self, state, actions, demand):
        return super().transition(state, state.__array_namespace__().arange(10)[actions], demand)


class Switch(Smooth):
    def transition(self, state, actions, demand):
        return super().transition(state, 6 * (actions > 4), demand)


class Cast(Smooth):
    def transition(self, state, actions, demand):
        xp = state.__array_namespace__()
        after, rewards = super().transition(state, xp.astype(actions, xp.int64), demand)
        return after, rewards - actions / 10


class TwoFaced(Smooth):
    def transition(self, state, actions, demand):
        return super().transition(state, actions + isinstance(state, np.ndarray), demand)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Backlog(), r"does not run on torch: RuntimeError at line \d+ of simulators.py"),
        (Indexed(), "does not run on torch: IndexError"),
        (Switch(), "no gradient to follow"),
        (Cast(), "no gradient to follow"),
        (TwoFaced(), "other results on torch"),
        (stockgym.scenario("censored"), "needs dynamics that run on torch"),
    ],
    ids=lambda own: type(own).__name__,
)
def test_a_model_that_it_cannot_follow_is_refused_with_the_reason(model, message):
    with pytest.raises(InputError, match=message):
        preset("gradient", model, {})


def test_a_gradient_that_is_not_a_number_is_an_error():
    class Rooted(Smooth):
        name: ClassVar[str] = "rooted"

        def transition(self, state, actions, demand):
            after, rewards = super().transition(state, actions, demand)
            return after, rewards - (0 * actions) ** 0.5

    with pytest.raises(InputError, match="not a number"):
        trained(Rooted(), 1)


def test_a_restored_learner_goes_on_as_if_never_stopped():
    model = published("warehouse")
    options = preset("gradient", model, {"periods": 2, "settling": 2, "batch_size": 4, "steps": 320})
    first, second = (make_learner(model, options, 3) for _ in range(2))
    first.train_stage()
    second.restore(first.checkpoint())
    first.train_stage()
    second.train_stage()
    np.testing.assert_equal(first.checkpoint(), second.checkpoint())


@pytest.mark.parametrize("parent", [[-1, 0, 0, 0, 0, 0], [3, 3, 5, 5, 3, -1], [1, 2, -1, 2, 3, 3]], ids=str)
def test_it_asks_for_whole_units_that_each_parent_has_and_wastes_none_when_short(parent):
    model = stockgym.scenario("chain", parent=parent, lead_time=[1, 2, 3, 1, 2, 1], holding=1, mean=3, penalty=9)
    learner = trained(model, 1, periods=1, settling=0, batch_size=2)
    state = np.concatenate(visited(model, random_policy(model))).astype(float)
    actions = learner(state.astype(np.float32))
    asked = (actions + 1) * model.shipment_limit / 2
    shipped = model.shipments(state, model.checked_actions(actions, len(state))).to_point.T
    assert asked == pytest.approx(shipped, abs=1e-3)
    smooth = (learner.actor.relaxed(torch.tensor(state)).detach().numpy() + 1) * model.shipment_limit / 2
    assert abs(smooth - shipped).max() < 1


@pytest.mark.slow
@pytest.mark.parametrize("model", [published("chain"), published("unlike stores"), Smooth()], ids=lambda own: own.name)
def test_it_is_exported(model, tmp_path):
    learner = trained(model, 5)
    export_policy(model, learner, tmp_path / "policy.pt2")
    seen = visited(model, learner)[-1]
    assert torch.export.load(tmp_path / "policy.pt2").module()(torch.tensor(seen)).numpy() == pytest.approx(
        learner(seen)
    )


@pytest.mark.slow
def test_it_comes_near_a_chains_optimum_from_the_command_line(cli):
    steps = 200 * preset("gradient", published("chain"), {}).rollout
    result = cli.json("train", "chain", "--agent", "gradient", "--steps", steps)
    assert result["gap"] < 0.003
    assert cli.json("eval", result["run"])["value"] == result["value"]


@pytest.mark.slow
def test_it_beats_the_tuned_rule_with_lost_sales():
    model = stores(3, seed=1, lost_sales=True)
    costs = [evaluate(model, own).value for own in (trained(model, 250), named_policy(model, "echelon-base-stock"))]
    assert costs[0] < costs[1]
