"""Suites: what is to be measured. `docs/bench.md` describes their files."""

import hashlib
import json
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import Field, StrictInt

from stockgym.agents.options import unchecked_preset
from stockgym.agents.rules import named_rule
from stockgym.agents.users import is_import_path
from stockgym.checked import Checked
from stockgym.errors import InputError, TooLargeError, unknown
from stockgym.family import family_of
from stockgym.formats.text import read_text
from stockgym.models import Model
from stockgym.scenarios import is_scenario, scenario

SUITES = {path.stem: path for path in sorted(Path(__file__).with_name("suites").glob("*.toml"))}
MAX_JOBS = 100_000
LONG_VALUE = 40
"""A value with this many characters is left out of a name."""

OPEN_LOOP = "open-loop"
"""The policy that joins a scenario's usual rules, so that an easy scenario shows."""

Kind = Literal["optimum", "policy", "agent"]


@dataclass(frozen=True)
class Job:
    """All that a worker needs. The first six fields, `code` and `model_code` decide the result, and so the id."""

    model: type[Model]
    keys: dict[str, Any]
    kind: Kind
    method: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    seed: int | None = None
    title: str = ""
    folders: tuple[str, ...] = ()
    """Where a user's module is looked for first."""
    model_code: tuple[str, ...] = ()
    """Digests of what defines a user's model beyond its keys."""

    @property
    def code(self) -> list[str]:
        """A digest of the user's module, if it is a file in those folders. Other code must not reuse its results."""
        module = Path(*self.method.partition(":")[0].split("."))
        files = [Path(folder, f"{module}.py") for folder in self.folders if is_import_path(self.method)]
        return [_digest(file) for file in files if file.is_file()][:1]

    @cached_property
    def id(self) -> str:
        """A digest of all that decides the result. The job is stored under it."""
        decisive = [self.model.name, self.keys, self.kind, self.method, self.options, self.seed]
        decisive += [*self.code, *self.model_code]
        return hashlib.sha256(json.dumps(decisive, sort_keys=True).encode()).hexdigest()[:20]


class Entry(NamedTuple):
    """A policy or an agent on one scenario."""

    name: str
    jobs: list[Job]
    """One for a policy, and one for each seed for an agent."""


class Contest(NamedTuple):
    """A scenario, and all who are scored on it."""

    name: str
    optimum: Job
    entries: list[Entry]


class Suite(NamedTuple):
    """A suite's file, checked and expanded into jobs."""

    name: str
    contests: list[Contest]

    def jobs(self) -> list[Job]:
        """All jobs, each once and a scenario at a time, so that a worker can reuse what it has solved."""
        jobs = []
        for contest in self.contests:
            jobs.append(contest.optimum)
            for entry in contest.entries:
                jobs += entry.jobs
        return list({job.id: job for job in jobs}.values())


class _Contenders(Checked):
    """Who takes part. A scenario's own lists are added to the suite's."""

    noun: ClassVar[str] = "entry"

    agents: list[Any] = Field(default_factory=list)
    policies: list[Any] | None = None


class _Seeds(Checked):
    seeds: list[Annotated[StrictInt, Field(ge=0, lt=2**63)]] = Field(min_length=1)


class _File(_Contenders):
    name: str | None = None
    seeds: Any = 3
    scenarios: list[Any] = Field(min_length=1)


def read_suite(source: str | PathLike[str]) -> Suite:
    """The suite with a built-in name, or in a TOML file. Raises `InputError` with the place of any fault."""
    path = SUITES.get(source, Path(source)) if isinstance(source, str) else Path(source)
    if not (path.suffix or len(path.parts) > 1 or path.exists()):
        raise unknown("suite", str(source), SUITES)
    text = read_text(path)
    with _at(str(source)):
        try:
            content = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"it is not valid TOML: {error}") from None
        file = _File(**content)
        contests = []
        job_count = 0
        for place, line in enumerate(file.scenarios):
            with _at(f"scenarios[{place}]"):
                contest = _contest(line, file, path.parent)
            contests.append(contest)
            job_count += sum(len(entry.jobs) for entry in contest.entries)
            if job_count > MAX_JOBS:
                raise TooLargeError(f"it has more jobs than the limit of {MAX_JOBS:,}")
        _refuse_duplicates([contest.name for contest in contests])
    return Suite(name=file.name or path.stem, contests=contests)


def _contest(line: Any, file: _File, folder: Path) -> Contest:
    """The contest for one line of `scenarios`. Paths in it are relative to `folder`."""
    source, name, keys = _split(line, "scenario")
    own = _Contenders(**{key: keys.pop(key) for key in ("agents", "policies") if key in keys})
    is_file = not is_scenario(source) and (Path(source).suffix or (folder / source).exists())
    where = folder / source if is_file else source
    paths = {key: str(folder / keys[key]) for key in scenario(where).file_keys if isinstance(keys.get(key), str)}
    model = scenario(where, **keys | paths)
    name = name or _default_name(source, keys)

    policies = [*(file.policies or []), *(own.policies or [])]
    if file.policies is None and own.policies is None:
        policies = [{"policy": rule, "name": label, **options} for label, rule, options in family_of(model).baselines]
        if all(line["policy"] != OPEN_LOOP and line["name"] != OPEN_LOOP for line in policies):
            policies.append(OPEN_LOOP)
    shared = Job(
        model=type(model),
        keys=model.settings(),
        kind="optimum",
        title=name,
        folders=(str(folder.resolve()), str(Path.cwd())),
        model_code=tuple(family_of(model).version()),
    )
    entries = [_entry(line, "policy", shared, model, None) for line in policies]
    entries += [_entry(line, "agent", shared, model, file.seeds) for line in file.agents + own.agents]
    _refuse_duplicates([entry.name for entry in entries])
    return Contest(name=name, optimum=shared, entries=entries)


def _entry(line: Any, kind: Kind, shared: Job, model: Model, seeds: Any) -> Entry:
    """The entry for one line of `policies` or `agents`. Its jobs take their scenario from the job `shared`."""
    method, name, options = _split(line, kind)
    listed: list[Any] = _seed_list(options.pop("seeds", seeds)) if kind == "agent" else [None]
    name = name or _default_name(method, options)
    with _at(f"{kind} {name}"):
        if "seed" in options and kind == "agent":
            raise InputError("an agent takes a list of seeds, such as seeds = [3]")
        if is_import_path(method):
            try:
                json.dumps(options, allow_nan=False)
            except (TypeError, ValueError):
                raise InputError("its options must be text, finite numbers, true or false, or lists of those") from None
        elif kind == "agent":
            options = unchecked_preset(method, model, options).model_dump()
        else:
            options = named_rule(model, method, options).model_dump(exclude_unset=True)
    jobs = []
    for seed in listed:
        title = f"{shared.title}, {name}" if seed is None else f"{shared.title}, {name}, seed {seed}"
        jobs.append(replace(shared, kind=kind, method=method, options=options, seed=seed, title=title))
    return Entry(name=name, jobs=jobs)


def _digest(file: Path) -> str:
    return hashlib.sha256(read_text(file).encode()).hexdigest()


def _split(line: Any, key: str) -> tuple[str, str | None, dict[str, Any]]:
    """Split a word or a table into what it stands for, the name that it is given, and its other keys."""
    rest = dict(line) if isinstance(line, dict) else {key: line}
    what = rest.pop(key, None)
    name = rest.pop("name", None)
    if not (isinstance(what, str) and isinstance(name, str | None)):
        raise InputError(f'expected a name in quotes, or a table such as {{{key} = "...", name = "..."}}, not {line!r}')
    return what, name, rest


def _seed_list(seeds: Any) -> list[int]:
    if type(seeds) is int and 1 <= seeds <= MAX_JOBS:
        return list(range(seeds))
    if not isinstance(seeds, list):
        raise InputError(f"seeds should be how many, from 1 to {MAX_JOBS:,}, or a list of them, not {seeds!r}")
    return list(dict.fromkeys(_Seeds(seeds=seeds).seeds))


def _default_name(what: str, keys: dict[str, Any]) -> str:
    pairs = [f"{key}={value}" if len(str(value)) < LONG_VALUE else f"own {key}" for key, value in keys.items()]
    return " ".join([what, *pairs])


def _refuse_duplicates(names: list[str]) -> None:
    if len(set(names)) < len(names):
        duplicate = next(name for place, name in enumerate(names) if name in names[:place])
        raise InputError(f'{duplicate!r} comes twice; give one of them another name = "..."')


@contextmanager
def _at(place: str) -> Iterator[None]:
    """Put a place in the file before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
