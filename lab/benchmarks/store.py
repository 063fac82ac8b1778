"""The folder that holds a benchmark's results. `docs/bench.md` describes the format."""

import json
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from stockgym.errors import InputError
from stockgym.formats.atomic import remove_partials, write_json
from stockgym.formats.folders import locked, make_folder
from stockgym.formats.text import read_text
from stockgym.lab.benchmarks.jobs import Outcome
from stockgym.lab.benchmarks.suite import Contest, Job, Suite
from stockgym.lab.runs import Run, versions
from stockgym.scoring.losses import LossMap
from stockgym.scoring.narrowing import Evidence

FORMAT = 1

INDEX = "bench.json"
JOBS = "jobs"
RUNS = "runs"
REPORT = "report.html"
TABLE = "results.csv"
SUMMARY = "summary.csv"
LEADERBOARD = "summary.md"
REPORT_FILES = REPORT, TABLE, SUMMARY, LEADERBOARD

MAX_FOLDER_NAME = 60

Id = Annotated[str, Field(pattern=r"^[0-9a-f]{20}$")]


class _Stored(BaseModel):
    """A JSON file with a format number. Entries that the report has no use for are passed over."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
    mend: ClassVar[str]
    """What to do about a damaged file."""

    @classmethod
    def read(cls, file: Path) -> Self:
        """Read the file. Raises `InputError` if it is damaged, or of a later format."""
        text = read_text(file)
        try:
            stored = json.loads(text)
            number = stored.get("format") if isinstance(stored, dict) else None
            if type(number) is not int or number < 1:
                raise ValueError("it has no format number")
            if number <= FORMAT:
                return cls.model_validate(stored)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{file} is damaged ({_fault(error)}); {cls.mend}") from None
        raise InputError(f"{file} has format {number}, and this version reads {FORMAT}; upgrade stockgym")


def _fault(error: Exception) -> str:
    """What is wrong with a file: the first thing, if there are several."""
    if not isinstance(error, ValidationError):
        return str(error)
    first = error.errors()[0]
    place = ".".join(map(str, first["loc"]))
    return f"{place}: {first['msg']}"


class Record(_Stored):
    """A job's file."""

    mend: ClassVar[str] = "delete it, and the job will be done again"

    status: Literal["done", "skipped", "failed"]
    reason: str = ""
    seed: int | None = None
    seconds: float = 0
    value: float | None = None
    stderr: float = Field(default=0, ge=0)
    sees: str | None = None
    open_loop: bool = False
    evidence: Evidence | None = None
    warnings: list[str] = []
    curve: list[tuple[int, float]] = []
    map: LossMap | None = None
    lower: float | None = None
    upper: float | None = None
    rounding: float = 0
    confidence: float | None = None
    remark: str | None = None
    kind: str

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.status == "done" and self.kind != "optimum" and self.value is None:
            raise ValueError("it has no value")
        if self.evidence and (min(self.evidence[1:]) < 0 or self.evidence.episodes == 1):
            raise ValueError("its evidence is impossible")
        return self


class ListedEntry(BaseModel):
    """A policy or agent in the index, with the id of its job for each seed."""

    name: str
    kind: Literal["policy", "agent"]
    jobs: list[Id]


class ListedScenario(BaseModel):
    """A scenario in the index, with the id of the job that solves it."""

    name: str
    sense: Literal["profit", "cost"]
    optimum: Id
    entries: list[ListedEntry]


class Index(_Stored):
    """The suite as last run."""

    mend: ClassVar[str] = "run the suite again with --out, which writes it anew and keeps the jobs"

    name: str
    scenarios: list[ListedScenario]


@dataclass(frozen=True)
class Store:
    """A folder of results."""

    path: Path

    @classmethod
    @contextmanager
    def open(cls, out: str | PathLike[str] | None, suite: Suite) -> Iterator[Self]:
        """Make or reopen a suite's folder, and lock it against other processes.

        Without `out`, the folder is the same each time, so that a second call goes on where the first stopped.
        """
        default = _default_folder(suite)
        path = make_folder(default if out is None else out, default)
        with locked(path, "benchmarking"):
            _refuse_foreign_files(path)
            write_json(path / INDEX, _index(suite))
            make_folder(path / JOBS, path)
            remove_partials(path, (INDEX, *REPORT_FILES))
            remove_partials(path / JOBS)
            yield cls(path)

    def record(self, job: str) -> Record | None:
        """The record of the job with this id, or None if it has not ended."""
        file = self._job_file(job)
        return Record.read(file) if file.exists() else None

    def lacks(self, job: Job, retry: bool) -> bool:
        """Whether a job is still to do. With `retry`, one that failed is too."""
        record = self.record(job.id)
        return record is None or (retry and record.status == "failed")

    def save(self, job: Job, outcome: Outcome) -> None:
        """Store a job's run, if it trained one, and then its record. So a job is either whole or missing."""
        if outcome.checkpoint is not None:
            folder = self.path / RUNS / job.id
            shutil.rmtree(folder, ignore_errors=True)
            model = job.model(**job.keys)
            run = Run.create(model, job.method, seed=job.seed or 0, out=folder, options=job.options)
            run.save_checkpoint(outcome.checkpoint)
        stored = {
            "format": FORMAT,
            "title": job.title,
            "kind": job.kind,
            "method": job.method,
            "options": job.options,
            "seed": job.seed,
            **outcome.record,
            "versions": versions(),
        }
        write_json(self._job_file(job.id), stored)

    def _job_file(self, job: str) -> Path:
        return self.path / JOBS / f"{job}.json"


def _default_folder(suite: Suite) -> Path:
    name = re.sub(r"[^\w-]+", "-", suite.name).strip("-")
    return Path("bench", name[:MAX_FOLDER_NAME] or "suite")


def _refuse_foreign_files(path: Path) -> None:
    """Raise `InputError` if a benchmark in this folder would overwrite what may not be its own."""
    if not (path / INDEX).exists():
        for name in (JOBS, RUNS, *REPORT_FILES):
            if (path / name).exists():
                raise InputError(f"{path} already holds {name}, which is left as it is; choose another --out")
        return
    try:
        Index.read(path / INDEX)
    except InputError as error:
        # A damaged index beside a folder of jobs is a benchmark's own, and is written anew.
        is_damaged = Index.mend in str(error)
        if not (is_damaged and (path / JOBS).is_dir()):
            raise InputError(f"{str(error).removesuffix(Index.mend)} choose another --out") from None


def _index(suite: Suite) -> dict[str, Any]:
    return {"format": FORMAT, "name": suite.name, "scenarios": [_listed(contest) for contest in suite.contests]}


def _listed(contest: Contest) -> dict[str, Any]:
    optimum = contest.optimum
    entries = [
        {"name": entry.name, "kind": entry.jobs[0].kind, "jobs": [job.id for job in entry.jobs]}
        for entry in contest.entries
    ]
    return {
        "name": contest.name,
        "scenario": optimum.model.name,
        "keys": optimum.keys,
        "sense": optimum.model(**optimum.keys).sense,
        "optimum": optimum.id,
        "entries": entries,
    }
