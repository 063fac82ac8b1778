"""Benchmarks: scenarios by agents and rules by seeds, stored as they end, and a report on them."""

from collections.abc import Callable
from contextlib import closing
from os import PathLike
from pathlib import Path

from pydantic import Field

from stockgym.checked import Checked
from stockgym.errors import InputError
from stockgym.lab.benchmarks.jobs import Outcome, do_job
from stockgym.lab.benchmarks.results import Results, read_results
from stockgym.lab.benchmarks.store import Store
from stockgym.lab.benchmarks.suite import SUITES, read_suite
from stockgym.lab.workers import Died, on_cores, on_ray

__all__ = ["Results", "bench", "read_results"]


class _Means(Checked):
    workers: int | None = Field(ge=1, le=4096)
    ray: str | None


def bench(
    suite: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    workers: int | None = None,
    ray: str | None = None,
    retry: bool = False,
    progress: Callable[[int, int, str], None] | None = None,
) -> Results:
    """Do the jobs of a built-in suite or a TOML file that `out` does not hold yet, and write the report there.

    `ray` is the address of a cluster to use in place of this machine's cores. `retry` also does the jobs that failed.
    `progress` gets how many jobs have ended, how many there are to do, and a line about the last. If `suite` is a
    folder of results, only its report is written.
    """
    from stockgym.lab.benchmarks.report import write_report

    means = _Means(workers=workers, ray=ray)
    if means.workers and means.ray is not None:
        raise InputError("a Ray cluster decides how many jobs run at once; leave workers out")
    if str(suite) not in SUITES and Path(suite).is_dir():
        if out is not None or retry:
            raise InputError(
                f"{suite} is a folder of results; to do more jobs there, give the suite, with --out {suite}"
            )
        write_report(results := read_results(suite))
        return results

    plan = read_suite(suite)
    with Store.open(out, plan) as store:
        missing = [job for job in plan.jobs() if store.lacks(job, retry)]
        answers = on_cores(do_job, missing, means.workers) if means.ray is None else on_ray(do_job, missing, means.ray)
        with closing(answers):
            for done, (place, answer) in enumerate(answers if missing else (), 1):
                job = missing[place]
                outcome = Outcome({"status": "failed", "reason": answer.reason}) if isinstance(answer, Died) else answer
                store.save(job, outcome)
                if progress:
                    progress(done, len(missing), f"{job.title}: {outcome.record['status']}")
        write_report(results := read_results(store.path))
    return results
