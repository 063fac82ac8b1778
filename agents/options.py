"""The table of agents, and their presets. Nothing here loads torch before a learner is made."""

import tomllib
from collections.abc import Mapping
from importlib import import_module
from importlib.resources import files
from typing import Any, NamedTuple

from stockgym.agents import sb3_options
from stockgym.agents.gradient.options import GradientOptions
from stockgym.agents.rollout.options import RolloutOptions
from stockgym.errors import unknown
from stockgym.exact.fleet.kleywegt import KleywegtOptions
from stockgym.family import family_of
from stockgym.learner import Learner, Options
from stockgym.models import Model


class Agent(NamedTuple):
    """An entry in the table of agents."""

    options: type[Options]
    learner: str
    """The learner's class, as `module:Class` within `stockgym`."""


AGENTS = {
    "ppo": Agent(sb3_options.PPOOptions, "agents.on_policy:PPOLearner"),
    "rollout": Agent(RolloutOptions, "agents.rollout.learner:RolloutLearner"),
    "gradient": Agent(GradientOptions, "agents.gradient.learner:GradientLearner"),
    "a2c": Agent(sb3_options.A2COptions, "agents.on_policy:A2CLearner"),
    "dqn": Agent(sb3_options.DQNOptions, "agents.off_policy:DQNLearner"),
    "sac": Agent(sb3_options.SACOptions, "agents.off_policy:SACLearner"),
    "recurrent-ppo": Agent(sb3_options.RecurrentPPOOptions, "agents.on_policy:RecurrentLearner"),
    "maskable-ppo": Agent(sb3_options.MaskablePPOOptions, "agents.on_policy:MaskableLearner"),
    "kleywegt": Agent(KleywegtOptions, "exact.fleet.kleywegt:Kleywegt"),
}


def options_class(agent: str) -> type[Options]:
    """The class of an agent's options. Raises `InputError` for an unknown agent."""
    if agent not in AGENTS:
        raise unknown("agent", agent, AGENTS)
    return AGENTS[agent].options


def preset(agent: str, model: Model, changes: Mapping[str, Any]) -> Options:
    """The agent's tuned options for a scenario, with `changes`. Raises `InputError` if it does not apply."""
    options = unchecked_preset(agent, model, changes)
    options.check_fit(model)
    return options


def unchecked_preset(agent: str, model: Model, changes: Mapping[str, Any]) -> Options:
    """The agent's tuned options for a scenario, with `changes`, whether or not the agent applies to it."""
    kind = options_class(agent)
    defaults = tomllib.loads(files("stockgym.agents").joinpath("presets.toml").read_text(encoding="utf-8"))
    tuned = family_of(model).presets.get(agent, {})
    return kind(**{**defaults.get(agent, {}), **tuned, **changes})


def make_learner(model: Model, options: Options, seed: int) -> Learner:
    """A new, untrained learner of the agent that `options` are for."""
    agent = next(agent for agent in AGENTS.values() if agent.options is type(options))
    module, name = agent.learner.split(":")
    learner_class = getattr(import_module(f"stockgym.{module}"), name)
    learner: Learner = learner_class(model, options, seed)
    return learner
