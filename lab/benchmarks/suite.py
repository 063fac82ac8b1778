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
    """Digests of the user's files that define the model."""

    @property
    def code(self) -> list[str]:
        """A digest of the user's module, if it is a file in those folders. Other code must not reuse its results."""
        module = Path(*self.method.partition(":")[0].split("."))
        files = [Path(folder, f"{module}.py") for folder in self.folders if is_import_path(self.method)]
        return [_digest(file) for file in files if file.is_file()][:1]

    @cached_property
    def id(self) -> str:
        decisive = [self.model.name, self.keys, self.kind, self.method, self.options, self.seed]
        decisive += [*self.code, *self.model_code]
        return hashlib.sha256(json.dumps(decisive, sort_keys=True).encode()).hexdigest()[:20]


class Entry(NamedTuple):
    name: str
    jobs: list[Job]
    """One for a policy, and one for each seed for an agent."""


class Contest(NamedTuple):
    """A scenario, and all who are scored on it."""

    name: str
    optimum: Job
    entries: list[Entry]


class Suite(NamedTuple):
    name: str
    contests: list[Contest]

    def jobs(self) -> list[Job]:
        """Each once, a scenario at a time, so that a worker can reuse what it has solved."""
        groups = ([own.optimum, *(job for entry in own.entries for job in entry.jobs)] for own in self.contests)
        return list({job.id: job for group in groups for job in group}.values())


class _Field(Checked):
    """Who takes part. A scenario's own lists are added to the suite's."""

    noun: ClassVar[str] = "entry"

    agents: list[Any] = Field(default_factory=list)
    policies: list[Any] | None = None


class _Seeds(Checked):
    seeds: list[Annotated[StrictInt, Field(ge=0, lt=2**63)]] = Field(min_length=1)


class _File(_Field):
    name: str | None = None
    seeds: Any = 3
    scenarios: list[Any] = Field(min_length=1)


def read_suite(source: str | PathLike[str]) -> Suite:
    path = SUITES.get(source, Path(source)) if isinstance(source, str) else Path(source)
    if not (path.suffix or len(path.parts) > 1 or path.exists()):
        raise unknown("suite", str(source), SUITES)
    text = read_text(path)
    with _at(str(source)):
        try:
            content = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"it is not valid TOML: {error}") from None
        file, contests, count = _File(**content), [], 0
        for place, line in enumerate(file.scenarios):
            with _at(f"scenarios[{place}]"):
                contests.append(_contest(line, file, path.parent))
            if (count := count + sum(len(entry.jobs) for entry in contests[-1].entries)) > MAX_JOBS:
                raise TooLargeError(f"it has more jobs than the limit of {MAX_JOBS:,}")
        _refuse_twins([contest.name for contest in contests])
    return Suite(file.name or path.stem, contests)


def _contest(line: Any, file: _File, folder: Path) -> Contest:
    source, name, keys = _split(line, "scenario")
    own = _Field(**{key: keys.pop(key) for key in ("agents", "policies") if key in keys})
    where = (
        source if is_scenario(source) or not (Path(source).suffix or (folder / source).exists()) else folder / source
    )
    paths = {key: str(folder / keys[key]) for key in scenario(where).file_keys if isinstance(keys.get(key), str)}
    model, name = scenario(where, **keys | paths), name or _describe(source, keys)

    policies = [*(file.policies or []), *(own.policies or [])]
    if file.policies is None and own.policies is None:
        policies = [{"policy": rule, "name": label, **options} for label, rule, options in family_of(model).baselines]
    sources = [Path(source) for source in family_of(model).source_files()]
    shared = Job(
        model=type(model),
        keys=model.settings(),
        kind="optimum",
        title=name,
        folders=(str(folder.resolve()), str(Path.cwd())),
        model_code=tuple(_digest(source) for source in sources if source.is_file()),
    )
    entries = [_entry(line, "policy", shared, model, None) for line in policies]
    entries += [_entry(line, "agent", shared, model, file.seeds) for line in file.agents + own.agents]
    _refuse_twins([entry.name for entry in entries])
    return Contest(name, shared, entries)


def _entry(line: Any, kind: Kind, shared: Job, model: Model, seeds: Any) -> Entry:
    method, name, options = _split(line, kind)
    listed: list[Any] = _listed(options.pop("seeds", seeds)) if kind == "agent" else [None]
    name = name or _describe(method, options)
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
    titles = [f"{shared.title}, {name}" + ("" if seed is None else f", seed {seed}") for seed in listed]
    job = replace(shared, kind=kind, method=method, options=options)
    return Entry(name, [replace(job, seed=seed, title=title) for seed, title in zip(listed, titles, strict=True)])


def _digest(file: Path) -> str:
    return hashlib.sha256(read_text(file).encode()).hexdigest()


def _split(line: Any, key: str) -> tuple[str, str | None, dict[str, Any]]:
    """From a word or a table: what it stands for, the name that it is given, and its other keys."""
    rest = dict(line) if isinstance(line, dict) else {key: line}
    what, name = rest.pop(key, None), rest.pop("name", None)
    if not (isinstance(what, str) and isinstance(name, str | None)):
        raise InputError(f'expected a name in quotes, or a table such as {{{key} = "...", name = "..."}}, not {line!r}')
    return what, name, rest


def _listed(seeds: Any) -> list[int]:
    if type(seeds) is int and 1 <= seeds <= MAX_JOBS:
        return list(range(seeds))
    if not isinstance(seeds, list):
        raise InputError(f"seeds should be how many, from 1 to {MAX_JOBS:,}, or a list of them, not {seeds!r}")
    return list(dict.fromkeys(_Seeds(seeds=seeds).seeds))


def _describe(what: str, keys: dict[str, Any]) -> str:
    return " ".join(
        [what, *(f"{key}={value}" if len(str(value)) < 40 else f"own {key}" for key, value in keys.items())]
    )


def _refuse_twins(names: list[str]) -> None:
    if len(set(names)) < len(names):
        twin = next(name for place, name in enumerate(names) if name in names[:place])
        raise InputError(f'{twin!r} comes twice; give one of them another name = "..."')


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
