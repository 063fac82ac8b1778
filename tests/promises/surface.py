"""All that a program can rely on, as lines of text. After adding to it, run this file: it only ever adds lines.

python tests/promises/surface.py
"""

import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import typer

import stockgym
from stockgym.agents.options import AGENTS
from stockgym.agents.rules import POLICIES
from stockgym.cli import app, main
from stockgym.exact.methods import METHODS
from stockgym.lab import benchmarks, planning
from stockgym.lab.benchmarks.suite import SUITES
from stockgym.lab.studies import STUDIES
from stockgym.models.simulator_checks import WRITTEN
from stockgym.planning.settings import Settings
from stockgym.scenarios import SCENARIOS

HERE = Path(__file__).parent
SALES = HERE.parents[1] / "examples/sales.csv"
SUITE = 'scenarios = ["two-item"]\nseeds = 1\npolicies = ["myopic"]'
COMMANDS = [
    "list",
    "list censored",
    "solve censored",
    "solve censored --method observed",
    "solve transship --set customers=3",
    "eval tours --set customers=3 --set periods=3 --set demand=recorded --policy reorder",
    "train direct-1 --agent kleywegt --steps 1",
    "explain censored",
    "explain two-item",
    "study ortiz-5",
    "bench suite.toml --workers 1",
    "plan sales.csv --price 2 --cost 1 --backtest",
    "plan sales.csv --price 2 --cost 1 --backtest --shelf-life 3",
]


def python_names():
    modules = (
        stockgym,
        stockgym.agents,
        stockgym.envs,
        stockgym.exact,
        stockgym.lab,
        stockgym.models,
        benchmarks,
        planning,
    )
    for module in modules:
        for name in module.__all__:
            yield from _described(f"{module.__name__}.{name}", getattr(module, name))
    yield from (f"stockgym.lab.plan(..., {name})" for name in Settings.model_fields)


def _described(path, thing):
    yield path
    if inspect.isclass(thing):
        ours = [own for own in thing.__mro__ if own.__module__.startswith("stockgym")]
        members = {name for own in ours for name in (*vars(own), *vars(own).get("__annotations__", ()))}
        if thing is stockgym.Simulator:  # what its author writes; the rest is Model's, or its own machinery
            members = {*WRITTEN, "name", "sense", "discount", "horizon"}
        for name in members - {"model_config"}:
            if not name.startswith("_") or (name == "__init__" and not dataclasses.is_dataclass(thing)):
                yield from (
                    _described(f"{path}.{name}", getattr(thing, name, None))
                    if inspect.isroutine(getattr(thing, name, None))
                    else [f"{path}.{name}"]
                )
    elif inspect.isroutine(thing) and thing.__module__.startswith("stockgym"):
        for place, own in enumerate(inspect.signature(thing).parameters.values()):
            where = "..." if own.kind in (own.KEYWORD_ONLY, own.VAR_KEYWORD) else place
            yield f"{path}({where}, {own.name}{'' if own.default is own.empty else '=optional'})"


def tables():
    for name, entry in SCENARIOS.items():
        yield f"scenario {name} is {entry.environment}"
        for key, value in stockgym.scenario(name).settings().items():
            yield f"scenario {name} has {key}" + f" = {json.dumps(value)}" * (len(str(value)) < 40)
    for kind, table in {
        "method": METHODS,
        "policy": POLICIES,
        "agent": AGENTS,
        "study": STUDIES,
        "suite": SUITES,
    }.items():
        for name, own in table.items():
            yield f"{kind} {name}"
            yield from (f"{kind} {name} takes {option}" for option in getattr(own, "model_fields", ()))


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"stockgym {name} {flag}" for own in command.params for flag in own.opts if flag.startswith("-"))


def json_keys():
    def keys(path, content):
        for entry in content if isinstance(content, list) else [content]:
            for key, value in entry.items() if isinstance(entry, dict) else ():
                yield f"{path}.{key}"
                yield from keys(f"{path}.{key}", value)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("suite.toml").write_text(SUITE)
        Path("sales.csv").write_text("".join(SALES.read_text().splitlines(keepends=True)[:101]) + "2024-01-01,bad,?,0")
        for command in COMMANDS:
            with contextlib.redirect_stdout(out := io.StringIO()), contextlib.suppress(SystemExit):
                main([*command.split(), "--json"])
            yield from keys(f"stockgym {command.split()[0]} --json ", json.loads(out.getvalue()))


def paths():
    """Each environment's spaces, and its first steps from one seed under fixed actions."""
    for name in {entry.environment for entry in SCENARIOS.values()}:
        env, seen = gym.make(name), []
        space, _ = env.action_space, env.reset(seed=1)
        for step in range(12):
            shares = (0.37 * (step + 1) + 0.21 * np.arange(int(np.prod(space.shape))).reshape(space.shape)) % 1
            action = (
                (2 * shares - 1).astype(np.float32)
                if isinstance(space, gym.spaces.Box)
                else (shares * env.unwrapped.model.choices).astype(np.int64)
            )
            observation, reward, terminated, _, info = env.step(action)
            seen.append(f"{reward:z.2f}/{observation.astype(float) @ np.arange(1, len(observation) + 1):.5g}")
            if terminated:
                env.reset()
        yield f"{name} {space} {env.observation_space.shape} goes {' '.join(seen)}"
        yield from (f"{name} reports {key}" for key in info)


PARTS = {part.__name__: part for part in (python_names, tables, flags, json_keys, paths)}

if __name__ == "__main__":
    for name, part in PARTS.items():
        file = HERE / f"{name}.txt"
        lines = set(part()) | set(file.read_text().splitlines() if file.exists() else ())
        file.write_text("".join(f"{line}\n" for line in sorted(lines)))
