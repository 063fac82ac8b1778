"""Run folders. `docs/runs.md` describes the format.

Opening one reads JSON and plain arrays. Nothing is unpickled, and names in it are only looked up in our own tables.
"""

import io
import json
import platform
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field

from stockgym.agents.options import make_learner, options_class, preset
from stockgym.arrays import Array
from stockgym.checked import Checked
from stockgym.errors import InputError
from stockgym.formats.atomic import remove_partials, write_atomically, write_json
from stockgym.formats.folders import locked, make_folder
from stockgym.formats.text import read_text
from stockgym.learner import Learner, Options
from stockgym.models import Model
from stockgym.scenarios import is_scenario, model_class, scenario

FORMAT = 1
RUNS = Path("runs")
PLAN = "run.json"
CHECKPOINT = "checkpoint.npz"
RESULTS = "results.json"
PICTURE = "policy.png"
BOARD = "tensorboard"
PACKAGES = ("stockgym", "gymnasium", "numba", "numpy", "scipy", "stable-baselines3", "torch")
MAX_CHECKPOINT_BYTES = 2**30


class _Plan(Checked):
    """The contents of run.json."""

    noun: ClassVar[str] = "entry"

    format: int
    scenario: str
    keys: dict[str, Any]
    agent: str
    options: dict[str, Any]
    seed: int = Field(ge=0, lt=2**63)
    versions: dict[str, str]


@dataclass(frozen=True)
class Run:
    """A folder that holds one agent's training on one scenario. Get one with `create` or `open`."""

    path: Path
    model: Model
    agent: str
    options: Options
    seed: int
    versions: Mapping[str, str]

    @classmethod
    def create(
        cls,
        model: Model | str,
        agent: str = "ppo",
        *,
        seed: int = 0,
        out: str | PathLike[str] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> Self:
        """Make the folder of a new run. `train` then does the training.

        Args:
            model: A scenario, or its name or file.
            agent: One that `stockgym list` shows.
            seed: For the first weights and all draws in training.
            out: The folder. By default it is a new one under `runs/`.
            options: Changes to the agent's preset for this scenario.
        """
        model = scenario(model)
        if not is_scenario(model.name):
            raise InputError(
                f"a run needs a scenario of the table, not {model.name}; add your own with stockgym.register"
            )
        if not model.is_built_in and model_class(model.name) is not type(model):
            warnings.warn(
                f"a run keeps only its scenario's name, so Run.open will take this {type(model).__name__} for a"
                f" {model_class(model.name).__name__}; give it a name of its own, and add it with stockgym.register",
                stacklevel=2,
            )
        chosen = preset(agent, model, options or {})
        run = cls(path=Path(), model=model, agent=agent, options=chosen, seed=seed, versions=versions())
        seed = run._plan().seed  # This checks it, before there is a folder to leave behind.
        path = make_folder(out, RUNS / f"{model.name}-{agent}-seed{seed}")
        run = replace(run, path=path, seed=seed)
        with run.locked():
            if (path / PLAN).exists():
                raise InputError(f"{path} already holds a run; go on with --resume, or choose another --out")
            taken = [name for name in (CHECKPOINT, RESULTS, PICTURE, BOARD) if (path / name).exists()]
            if taken:
                raise InputError(f"{path} already holds {taken[0]}, which a run would overwrite; choose another --out")
            write_json(run.path / PLAN, run._plan().model_dump())
        return run

    @classmethod
    def open(cls, folder: str | PathLike[str]) -> Self:
        """The run in a folder. Raises `InputError` if there is none, or it is damaged or of a newer format."""
        path = Path(folder)
        if not (path / PLAN).is_file():
            reason = f"it has no {PLAN}" if path.exists() else "it does not exist"
            raise InputError(f"{path} is not a run folder: {reason}")
        text = read_text(path / PLAN)
        with _reading(path / PLAN, ValueError, RecursionError):
            stored = json.loads(text)
            if not isinstance(stored, dict) or not isinstance(stored.get("format"), int) or stored["format"] < 1:
                raise InputError("it has no format number")
        if stored["format"] > FORMAT:
            raise InputError(f"{path} has format {stored['format']}, and this version reads {FORMAT}; upgrade stockgym")
        name = stored.get("scenario")
        if isinstance(name, str) and not is_scenario(name):
            raise InputError(
                f"{path} is a run on the unknown scenario {name!r}; for your own, add --import FILE, or import it in"
                " Python first"
            )
        with _reading(path / PLAN, InputError):
            plan = _Plan(**stored)
            model = model_class(plan.scenario)(**plan.keys)
            missing = sorted(model.settings().keys() - plan.keys.keys())
            if missing:
                raise InputError(f"the key {missing[0]} is missing")
            options = options_class(plan.agent)(**plan.options)
        return cls(path=path, model=model, agent=plan.agent, options=options, seed=plan.seed, versions=plan.versions)

    @property
    def finished(self) -> bool:
        """Whether training has ended, and its results are saved."""
        return (self.path / RESULTS).exists()

    def policy(self) -> Learner:
        """The agent as last saved."""
        if not (self.finished or (self.path / CHECKPOINT).exists()):
            raise InputError(f"{self.path} has no {CHECKPOINT}, so no weights; train it with --resume")
        return self.learner()

    def learner(self) -> Learner:
        """The agent as last saved, or a new one if training has not begun."""
        file = self.path / CHECKPOINT
        arrays = _read_arrays(file) if self.finished or file.exists() else None
        learner = make_learner(self.model, self.options, self.seed)
        if arrays is not None:
            with _reading(file, InputError):
                learner.restore(arrays)
        return learner

    def with_steps(self, steps: int) -> Self:
        """This run, now to go on until `steps` in all."""
        run = replace(self, options=self.options.replace(steps=steps))
        if run.options == self.options:
            return self
        with self.locked():
            done = self.learner().steps
            if steps + self.options.rollout <= done:
                raise InputError(f"{self.path} has already taken {done} steps; give --steps at least that")
            write_json(run.path / PLAN, run._plan().model_dump())
            (self.path / RESULTS).unlink(missing_ok=True)
        return run

    def save_checkpoint(self, arrays: Mapping[str, Array]) -> None:
        """Replace the checkpoint with a learner's arrays, atomically."""
        data = io.BytesIO()
        # Before NumPy 2.2, `savez` cannot be told not to pickle: it would store that option as one more array.
        with zipfile.ZipFile(data, "w") as archive:
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w") as entry:
                    np.lib.format.write_array(entry, np.asanyarray(array), allow_pickle=False)
        write_atomically(self.path / CHECKPOINT, data.getvalue())

    def save_results(self, results: Mapping[str, Any]) -> None:
        """Write results.json, which marks the run as finished."""
        write_json(self.path / RESULTS, {"format": FORMAT, **results})

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes out of the folder, and clear away what a killed one was writing."""
        with locked(self.path, "training"):
            remove_partials(self.path, (PLAN, CHECKPOINT, RESULTS, PICTURE))
            yield

    def _plan(self) -> _Plan:
        return _Plan(
            format=FORMAT,
            scenario=self.model.name,
            keys=self.model.settings(),
            agent=self.agent,
            options=self.options.model_dump(),
            seed=self.seed,
            versions=dict(self.versions),
        )


@cache
def versions() -> dict[str, str]:
    """The versions of Python and of the packages that results depend on."""
    return {"python": platform.python_version()} | {name: version(name) for name in PACKAGES}


def recent_runs() -> list[Path]:
    """The run folders under `runs/`, newest first."""
    plans = sorted(RUNS.glob(f"*/{PLAN}"), key=lambda plan: -plan.stat().st_mtime)
    return [plan.parent for plan in plans]


def _read_arrays(file: Path) -> dict[str, Array]:
    # A damaged archive can fail in zipfile, zlib or numpy, with nearly any kind of error.
    with _reading(file, Exception):
        if not file.exists():
            raise InputError("it is missing")
        with zipfile.ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_CHECKPOINT_BYTES:
                raise InputError("it is larger than any checkpoint")
            return {
                name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
                for name in archive.namelist()
            }


@contextmanager
def _reading(file: Path, *faults: type[Exception]) -> Iterator[None]:
    """Report these kinds of error as damage to the file."""
    try:
        yield
    except faults as error:
        raise InputError(f"{file} is damaged ({error}); restore it from a copy, or train a new run") from None
