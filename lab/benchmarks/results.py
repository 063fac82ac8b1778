"""A benchmark's results, with means and confidence intervals over seeds. Reading them runs and imports nothing."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from scipy.special import ndtri, stdtrit

from stockgym.errors import InputError
from stockgym.exact.solution import gap_against
from stockgym.lab.benchmarks.store import INDEX, Index, ListedEntry, Record, Store

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Target:
    """What gaps in one scenario are measured against."""

    sense: str
    record: Record | None

    @property
    def ends(self) -> tuple[float | None, float | None]:
        return (self.record.lower, self.record.upper) if self.record else (None, None)

    def gap(self, value: float | None) -> float | None:
        if value is None or self.record is None:
            return None
        return gap_against(self.ends[self.sense == "profit"], value, self.sense, self.record.rounding)


@dataclass(frozen=True)
class Standing:
    """One policy or agent on one scenario."""

    name: str
    kind: str
    target: Target
    records: list[Record | None]
    """One for each seed; None for a job that has not ended."""

    @property
    def done(self) -> list[Record]:
        return [record for record in self.records if record and record.status == "done"]

    @property
    def value(self) -> float | None:
        return statistics.fmean(record.value or 0 for record in self.done) if self.done else None

    @property
    def margin(self) -> float | None:
        """Half of the value's confidence interval. One seed of an agent says nothing of the others, and gives None.

        All seeds are scored on the same demands, so that error does not average out, and is added in full.
        """
        if len(done := self.done) < (2 if self.kind == "agent" else 1):
            return None
        level, between = (1 + CONFIDENCE) / 2, 0.0
        if len(done) > 1:
            spread = statistics.stdev(record.value or 0 for record in done)
            between = stdtrit(len(done) - 1, level) * spread / math.sqrt(len(done))
        return math.hypot(between, ndtri(level) * statistics.fmean(record.stderr for record in done))

    @property
    def gap(self) -> float | None:
        return self.target.gap(self.value)

    @property
    def gap_margin(self) -> float | None:
        if self.value is None or self.margin is None or self.gap is None:
            return None
        return abs((self.target.gap(self.value + self.margin) or 0) - self.gap)

    @property
    def seconds(self) -> float | None:
        """Of one core, to make the policy: the mean over seeds, without scoring."""
        return statistics.fmean(record.seconds for record in self.done) if self.done else None

    @property
    def note(self) -> str:
        """What it sees that no other may, what became of the jobs that gave no score, and doubts about the others."""
        others = Counter(
            f"{record.status}: {record.reason}" if record else "not run yet"
            for record in self.records
            if not record or record.status != "done"
        )
        whole = len(self.records)
        parts = [text if count == whole else f"{count} of {whole} {text}" for text, count in others.items()]
        parts += dict.fromkeys(warning for record in self.done for warning in record.warnings)
        return "; ".join([f"sees {self.sees}"] * bool(self.sees) + parts)

    @property
    def sees(self) -> str | None:
        return next((record.sees for record in self.done if record.sees), None)


@dataclass(frozen=True)
class Ranking:
    name: str
    target: Target
    standings: list[Standing]
    """The best first, but those that see more than is allowed after the others."""


@dataclass(frozen=True)
class Results:
    name: str
    path: Path
    scenarios: list[Ranking]

    def rows(self) -> list[dict[str, Any]]:
        """One for each scenario and policy or agent."""
        return [
            {"scenario": ranking.name, "name": own.name, "kind": own.kind, "sense": own.target.sense}
            | {key: getattr(own, key) for key in ("value", "margin", "gap", "gap_margin")}
            | dict(zip(("lower", "upper"), own.target.ends, strict=True))
            | {"runs": len(own.done), "seconds": own.seconds, "note": own.note}
            for ranking in self.scenarios
            for own in ranking.standings
        ]

    def job_rows(self) -> list[dict[str, Any]]:
        """One for each of their jobs that has ended."""
        return [
            {"scenario": ranking.name, "name": own.name, "seed": record.seed, "status": record.status}
            | {"value": record.value, "stderr": record.stderr, "gap": own.target.gap(record.value)}
            | {"seconds": record.seconds, "reason": record.reason}
            for ranking in self.scenarios
            for own in ranking.standings
            for record in own.records
            if record
        ]

    def counts(self) -> dict[str, int]:
        """How many jobs are `done`, `skipped`, `failed` and `missing`."""
        records = [ranking.target.record for ranking in self.scenarios]
        records += [record for ranking in self.scenarios for own in ranking.standings for record in own.records]
        found = Counter(record.status if record else "missing" for record in records)
        return {status: found[status] for status in ("done", "skipped", "failed", "missing")}


def read_results(folder: str | PathLike[str]) -> Results:
    store = Store(Path(folder))
    if not (store.path / INDEX).is_file():
        raise InputError(f"{folder} holds no benchmark: it has no {INDEX}")

    def standing(entry: ListedEntry, target: Target) -> Standing:
        return Standing(entry.name, entry.kind, target, [store.record(job) for job in entry.jobs])

    def rank(own: Standing) -> tuple[bool, bool, float]:
        return own.value is None, bool(own.sees), (own.value or 0) * (-1 if own.target.sense == "profit" else 1)

    index, rankings = Index.read(store.path / INDEX), []
    for listed in index.scenarios:
        target = Target(listed.sense, store.record(listed.optimum))
        rankings.append(
            Ranking(listed.name, target, sorted((standing(own, target) for own in listed.entries), key=rank))
        )
    return Results(index.name, store.path, rankings)
