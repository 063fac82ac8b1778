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
from stockgym.lab.benchmarks.suite import Job, Suite
from stockgym.lab.runs import Run, versions
from stockgym.scoring.losses import LossMap

FORMAT = 1
INDEX, JOBS, RUNS = "bench.json", "jobs", "runs"
REPORT, TABLE, SUMMARY, LEADERBOARD = "report.html", "results.csv", "summary.csv", "summary.md"

Id = Annotated[str, Field(pattern=r"^[0-9a-f]{20}$")]


class _Stored(BaseModel):
    """Entries that the report has no use for are passed over."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
    mend: ClassVar[str]

    @classmethod
    def read(cls, file: Path) -> Self:
        text = read_text(file)
        try:
            stored = json.loads(text)
            if not isinstance(stored, dict) or type(stored.get("format")) is not int or stored["format"] < 1:
                raise ValueError("it has no format number")
            if stored["format"] <= FORMAT:
                return cls.model_validate(stored)
        except (ValueError, RecursionError) as error:
            first = error.errors()[0] if isinstance(error, ValidationError) else None
            fault = f"{'.'.join(map(str, first['loc']))}: {first['msg']}" if first else error
            raise InputError(f"{file} is damaged ({fault}); {cls.mend}") from None
        raise InputError(f"{file} has format {stored['format']}, and this version reads {FORMAT}; upgrade stockgym")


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
        return self


class ListedEntry(BaseModel):
    name: str
    kind: Literal["policy", "agent"]
    jobs: list[Id]


class ListedScenario(BaseModel):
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
    path: Path

    @classmethod
    @contextmanager
    def open(cls, out: str | PathLike[str] | None, suite: Suite) -> Iterator[Self]:
        """For one process at a time. The default folder is the same each time, so that a second call goes on."""
        default = Path("bench", re.sub(r"[^\w-]+", "-", suite.name).strip("-")[:60] or "suite")
        path = make_folder(default if out is None else out, default)
        with locked(path, "benchmarking"):
            if (path / INDEX).exists():
                try:
                    Index.read(path / INDEX)
                except InputError as error:
                    if Index.mend not in str(error) or not (path / JOBS).is_dir():
                        raise InputError(f"{str(error).removesuffix(Index.mend)} choose another --out") from None
            elif taken := [
                name for name in (JOBS, RUNS, REPORT, TABLE, SUMMARY, LEADERBOARD) if (path / name).exists()
            ]:
                raise InputError(f"{path} already holds {taken[0]}, which is left as it is; choose another --out")
            write_json(path / INDEX, _index(suite))
            make_folder(path / JOBS, path)
            remove_partials(path, (INDEX, REPORT, TABLE, SUMMARY, LEADERBOARD))
            remove_partials(path / JOBS)
            yield cls(path)

    def record(self, job: str) -> Record | None:
        file = self.path / JOBS / f"{job}.json"
        return Record.read(file) if file.exists() else None

    def lacks(self, job: Job, retry: bool) -> bool:
        return (record := self.record(job.id)) is None or (retry and record.status == "failed")

    def save(self, job: Job, outcome: Outcome) -> None:
        """The job's file comes last, so a job is either whole or missing."""
        if outcome.checkpoint is not None:
            shutil.rmtree(folder := self.path / RUNS / job.id, ignore_errors=True)
            model = job.model(**job.keys)
            run = Run.create(model, job.method, seed=job.seed or 0, out=folder, options=job.options)
            run.save_checkpoint(outcome.checkpoint)
        asked = {name: getattr(job, name) for name in ("title", "kind", "method", "options", "seed")}
        write_json(
            self.path / JOBS / f"{job.id}.json", {"format": FORMAT} | asked | outcome.record | {"versions": versions()}
        )


def _index(suite: Suite) -> dict[str, Any]:
    scenarios = [
        {
            "name": name,
            "scenario": optimum.model.name,
            "keys": optimum.keys,
            "sense": optimum.model(**optimum.keys).sense,
            "optimum": optimum.id,
            "entries": [{"name": own, "kind": jobs[0].kind, "jobs": [job.id for job in jobs]} for own, jobs in entries],
        }
        for name, optimum, entries in suite.contests
    ]
    return {"format": FORMAT, "name": suite.name, "scenarios": scenarios}
