"""Shared code asks a model's family, and never which model it has."""

import ast
import importlib
import inspect
import pkgutil
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from simulators import Backlog

import stockgym
from stockgym.agents import named_policy
from stockgym.agents.options import make_learner, preset
from stockgym.agents.rule import Rule
from stockgym.envs import InventoryEnv
from stockgym.families.base import Baseline
from stockgym.families.simulator import SimulatorFamily
from stockgym.family import family_of
from stockgym.models import Model
from stockgym.models.censored import Censored
from stockgym.policy import FunctionPolicy
from stockgym.scenarios import SCENARIOS

ROOT = Path(__file__).parents[1]
SHARED = ["agents", "cli", "core", "envs", "exact", "lab", "planning", "scoring", "families/base.py"]
MODELS = [
    importlib.import_module(f"stockgym.models.{module.name}")
    for module in pkgutil.iter_modules(stockgym.models.__path__)
]
CLASSES = {
    name
    for module in MODELS
    for name, kind in inspect.getmembers(module, inspect.isclass)
    if issubclass(kind, Model) and kind is not Model
}
NAMES = {*SCENARIOS, "direct"}


def shared_files():
    files = [file for top in SHARED for file in ([ROOT / top] if top.endswith(".py") else (ROOT / top).rglob("*.py"))]
    return [file for file in files if file.parent != ROOT / "core/models" or file.name == "base.py"]


def mentions(node, names):
    return any(getattr(part, "id", getattr(part, "attr", None)) in names for part in ast.walk(node))


def has_a_models_name(node):
    return any(isinstance(part, ast.Constant) and part.value in NAMES for part in ast.walk(node))


def asks_which_model(node):
    """A test of a model's class or name, or a table that is looked up by either."""
    match node:
        case ast.Call(func=ast.Name(id="isinstance" | "issubclass"), args=[_, kinds]):
            return mentions(kinds, CLASSES)
        case ast.Call(func=ast.Name(id="hasattr" | "getattr"), args=[ast.Name(id="model"), ast.Constant() as name, *_]):
            return name.value not in Model.__class_vars__
        case ast.Call(func=ast.Attribute(attr="get" | "startswith") as method, args=[key, *_]):
            is_by_name = ast.unparse(key).endswith("model.family")
            return is_by_name or (mentions(method, {"name", "family"}) and has_a_models_name(key))
        case ast.Subscript(slice=key):
            return ast.unparse(key).endswith("model.family")
        case ast.Compare():
            is_of_class = mentions(node, CLASSES) and mentions(node, {"type", "__class__"})
            return is_of_class or (mentions(node, {"name", "family", "__name__"}) and has_a_models_name(node))
        case ast.MatchClass(cls=kind):
            return mentions(kind, CLASSES)
        case ast.Match(subject=subject):
            return mentions(subject, {"name", "family"}) and has_a_models_name(node)
        case ast.Dict(keys=keys):
            return any(key is not None and mentions(key, CLASSES) for key in keys)
    return False


def test_no_shared_code_tests_a_models_class_or_name():
    files = shared_files()
    found = [
        f"{file.relative_to(ROOT)}:{node.lineno}"
        for file in files
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if asks_which_model(node)
    ]
    assert len(files) > 100
    assert found == []


@pytest.mark.parametrize(
    "code",
    [
        "isinstance(model, LostSales | Tabular)",
        "issubclass(kind, models.Simulator)",
        "type(model) is Tours",
        "model.name == 'tours'",
        "model.family in ('direct', 'counts')",
        "model.name.startswith('direct')",
        "RULES.get(model.family)",
        "RULES[run.model.family]",
        "hasattr(model, 'tables')",
        "SCORERS = {Routing: f}",
        "match model:\n    case Censored(): pass",
        "match model.name:\n    case 'pomdp': pass",
    ],
)
def test_that_check_finds_each_way_of_asking(code):
    assert any(asks_which_model(node) for node in ast.walk(ast.parse(code)))


@pytest.mark.parametrize("name", ["features", "stock_worth", "windfall", "reimagine"])
def test_a_learner_uses_an_override_of_a_released_aid_which_can_still_call_its_parents(name):
    calls = []

    def override(self, *arguments):
        calls.append(name)
        return getattr(Censored, name)(self, *arguments)

    def weights(model):
        learner = make_learner(model, preset("rollout", model, {"steps": 1, "batches": 1}), seed=0)
        learner.train_stage()
        return learner.checkpoint()

    np.testing.assert_equal(
        weights(type("Mine", (Censored,), {"__module__": __name__, name: override})()), weights(Censored())
    )
    assert calls


def test_overrides_of_pictures_and_of_the_learning_discount_count():
    class Mine(Censored):
        @property
        def learning_discount(self):
            return super().learning_discount / 2

        def describe(self, state):
            text, charts = super().describe(state)
            return text.upper(), charts

    env = InventoryEnv(Mine(), render_mode="ansi")
    env.reset(seed=0)
    assert "STOCK 0" in env.render()
    assert family_of(Mine()).learning_discount == 0.475
    assert make_learner(Mine(), preset("ppo", Mine(), {}), seed=0).algorithm.gamma == 0.475


def test_a_family_from_outside_gives_its_rules_baselines_and_presets():
    class UpTo(Rule):
        level: int = 8

        def policy(self, model):
            return FunctionPolicy(lambda seen: (self.level - seen[:, 0]).clip(0, 9))

    class Ours(SimulatorFamily):
        rules: ClassVar = {"up-to": UpTo}
        baselines = (Baseline("level 6", "up-to", {"level": 6}),)
        presets: ClassVar = {"ppo": {"width": 8}}

    class Mine(Backlog):
        declared_by = Ours

    assert named_policy(Mine(), "up-to", level=5)(np.ones(1)) == 4
    assert preset("ppo", Mine(), {}).width == 8
    assert [(row.name, row.gap) for row in stockgym.lab.explain(Mine()).table] == [("level 6", pytest.approx(1 / 3))]
    with pytest.raises(stockgym.InputError, match="did you mean 'up-to'"):
        named_policy(Mine(), "upto")
    with pytest.raises(stockgym.InputError, match="cbw needs a direct-delivery scenario"):
        named_policy(Mine(), "cbw")
