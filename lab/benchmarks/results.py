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
from stockgym.lab.benchmarks.store import INDEX, Index, ListedScenario, Record, Store
from stockgym.scoring.narrowing import Bracket, narrowed

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Target:
    """What gaps in one scenario are measured against."""

    sense: str
    """`profit` or `cost`."""
    record: Record | None
    """The solver's job, or None if that has not ended."""
    bracket: Bracket
    """The solver's, narrowed by any policy or agent that does better than the solver's own."""

    @property
    def ends(self) -> tuple[float | None, float | None]:
        """The lower and the upper bound on the optimum."""
        return self.bracket.lower, self.bracket.upper

    def gap(self, value: float | None) -> float | None:
        """What `value` loses against the optimistic end, as a share of it. None if either is missing."""
        if value is None or self.record is None:
            return None
        optimistic = self.record.upper if self.sense == "profit" else self.record.lower
        return gap_against(optimistic, value, self.sense, self.record.rounding)


@dataclass(frozen=True)
class Standing:
    """One policy or agent on one scenario."""

    name: str
    kind: str
    """`policy` or `agent`."""
    target: Target
    records: list[Record | None]
    """One for each seed; None for a job that has not ended."""

    @property
    def done(self) -> list[Record]:
        """The records of the jobs that gave a score."""
        return [record for record in self.records if record and record.status == "done"]

    @property
    def value(self) -> float | None:
        """The mean score over seeds."""
        return statistics.fmean(record.value or 0 for record in self.done) if self.done else None

    @property
    def margin(self) -> float | None:
        """Half of the value's confidence interval. One seed of an agent says nothing of the others, and gives None.

        All seeds are scored on the same demands, so that error does not average out, and is added in full.
        """
        done = self.done
        fewest = 2 if self.kind == "agent" else 1
        if len(done) < fewest:
            return None
        quantile = (1 + CONFIDENCE) / 2
        from_scoring = ndtri(quantile) * statistics.fmean(record.stderr for record in done)
        from_seeds = 0.0
        if len(done) > 1:
            deviation = statistics.stdev(record.value or 0 for record in done)
            from_seeds = stdtrit(len(done) - 1, quantile) * deviation / math.sqrt(len(done))
        return math.hypot(from_seeds, from_scoring)

    @property
    def gap(self) -> float | None:
        """The gap of the mean score."""
        return self.target.gap(self.value)

    @property
    def gap_margin(self) -> float | None:
        """Half of the gap's confidence interval."""
        if self.value is None or self.margin is None or self.gap is None:
            return None
        gap_at_end = self.target.gap(self.value + self.margin) or 0
        return abs(gap_at_end - self.gap)

    @property
    def seconds(self) -> float | None:
        """How long one core takes to make the policy: the mean over seeds, without scoring."""
        return statistics.fmean(record.seconds for record in self.done) if self.done else None

    @property
    def note(self) -> str:
        """What it sees that no other may, what became of the jobs that gave no score, and doubts about the others."""
        parts = [f"sees {self.sees}"] if self.sees else []
        remarks = [record.remark for record in self.done[:1] if record.open_loop and record.remark]
        parts += [remark.removeprefix("It ").removesuffix(".") for remark in remarks]
        unscored = Counter(
            f"{record.status}: {record.reason}" if record else "not run yet"
            for record in self.records
            if not record or record.status != "done"
        )
        jobs = len(self.records)
        parts += [text if count == jobs else f"{count} of {jobs} {text}" for text, count in unscored.items()]
        parts += dict.fromkeys(warning for record in self.done for warning in record.warnings)
        return "; ".join(parts)

    @property
    def is_open_loop(self) -> bool:
        """Whether it is known to ignore its observations."""
        return bool(self.done) and all(record.open_loop for record in self.done)

    @property
    def sees(self) -> str | None:
        """What it observes, if that is more than the scenario allows."""
        return next((record.sees for record in self.done if record.sees), None)


@dataclass(frozen=True)
class Ranking:
    """All policies and agents on one scenario."""

    name: str
    target: Target
    standings: list[Standing]
    """The best first, but those that see more than is allowed after the others."""

    @property
    def best_open_loop(self) -> Standing | None:
        """The best of those that ignore their observations, if there are any."""
        return next((standing for standing in self.standings if standing.is_open_loop), None)


@dataclass(frozen=True)
class Results:
    """A benchmark's results: the suite's name, the folder that holds them, and a ranking for each scenario."""

    name: str
    path: Path
    scenarios: list[Ranking]

    def rows(self) -> list[dict[str, Any]]:
        """The rows of `summary.csv`: one for each scenario and policy or agent."""
        return [_summary_row(ranking, standing) for ranking in self.scenarios for standing in ranking.standings]

    def job_rows(self) -> list[dict[str, Any]]:
        """The rows of `results.csv`: one for each job of a policy or agent that has ended."""
        return [
            _job_row(ranking, standing, record)
            for ranking in self.scenarios
            for standing in ranking.standings
            for record in standing.records
            if record
        ]

    def counts(self) -> dict[str, int]:
        """How many jobs are `done`, `skipped`, `failed` and `missing`."""
        records = []
        for ranking in self.scenarios:
            records.append(ranking.target.record)
            for standing in ranking.standings:
                records += standing.records
        found = Counter(record.status if record else "missing" for record in records)
        return {status: found[status] for status in ("done", "skipped", "failed", "missing")}


def read_results(folder: str | PathLike[str]) -> Results:
    """Read the results that `bench` has stored in a folder, whether or not all jobs have ended."""
    store = Store(Path(folder))
    if not (store.path / INDEX).is_file():
        raise InputError(f"{folder} holds no benchmark: it has no {INDEX}")
    index = Index.read(store.path / INDEX)
    rankings = [_read_ranking(store, scenario) for scenario in index.scenarios]
    return Results(name=index.name, path=store.path, scenarios=rankings)


def _read_ranking(store: Store, scenario: ListedScenario) -> Ranking:
    solved = store.record(scenario.optimum)
    entries = [(entry, [store.record(job) for job in entry.jobs]) for entry in scenario.entries]
    own = Bracket(solved.lower, solved.upper, solved.confidence) if solved else Bracket(None, None, None)
    scores = [(entry.name, record.evidence) for entry, records in entries for record in records if record]
    target = Target(sense=scenario.sense, record=solved, bracket=narrowed(own, scenario.sense, scores))
    standings = [
        Standing(name=entry.name, kind=entry.kind, target=target, records=records) for entry, records in entries
    ]
    return Ranking(name=scenario.name, target=target, standings=sorted(standings, key=_rank))


def _rank(standing: Standing) -> tuple[bool, bool, float]:
    """The key that sorts the best first, then those that see too much, and last those without a score."""
    value = standing.value or 0
    cost = -value if standing.target.sense == "profit" else value
    return standing.value is None, bool(standing.sees), cost


def _summary_row(ranking: Ranking, standing: Standing) -> dict[str, Any]:
    lower, upper = ranking.target.ends
    return {
        "scenario": ranking.name,
        "name": standing.name,
        "kind": standing.kind,
        "sense": ranking.target.sense,
        "value": standing.value,
        "margin": standing.margin,
        "gap": standing.gap,
        "gap_margin": standing.gap_margin,
        "lower": lower,
        "upper": upper,
        "runs": len(standing.done),
        "seconds": standing.seconds,
        "note": standing.note,
        "confidence": ranking.target.bracket.confidence,
        "open_loop": standing.is_open_loop,
    }


def _job_row(ranking: Ranking, standing: Standing, record: Record) -> dict[str, Any]:
    return {
        "scenario": ranking.name,
        "name": standing.name,
        "seed": record.seed,
        "status": record.status,
        "value": record.value,
        "stderr": record.stderr,
        "gap": ranking.target.gap(record.value),
        "seconds": record.seconds,
        "reason": record.reason,
    }
