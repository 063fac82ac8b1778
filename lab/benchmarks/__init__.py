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
from stockgym.lab.benchmarks.suite import SUITES, Job, read_suite
from stockgym.lab.workers import Died, on_cores, on_ray

__all__ = ["Results", "bench", "read_results"]


class _Where(Checked):
    """Where the jobs run."""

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
    """Do the jobs of a suite that `out` does not hold yet, and write the report there.

    Args:
        suite: A built-in suite or a TOML file. If it is a folder of results, only its report is written.
        out: The folder of results. By default, one in `bench/` that is named after the suite.
        workers: How many jobs run at once on this machine. By default, one for each core.
        ray: The address of a Ray cluster to use in place of this machine's cores.
        retry: Whether to do the jobs that failed again.
        progress: Called with how many jobs have ended, how many there are to do, and a line about the last.

    Returns:
        The results of all the suite's jobs, old and new.
    """
    where = _Where(workers=workers, ray=ray)
    if where.workers and where.ray is not None:
        raise InputError("a Ray cluster decides how many jobs run at once; leave workers out")
    if str(suite) not in SUITES and Path(suite).is_dir():
        if out is not None or retry:
            raise InputError(
                f"{suite} is a folder of results; to do more jobs there, give the suite, with --out {suite}"
            )
        return _report_on(suite)

    plan = read_suite(suite)
    with Store.open(out, plan) as store:
        missing = [job for job in plan.jobs() if store.lacks(job, retry)]
        if missing:
            _do_jobs(missing, where, store, progress)
        return _report_on(store.path)


def _do_jobs(jobs: list[Job], where: _Where, store: Store, progress: Callable[[int, int, str], None] | None) -> None:
    """Do the jobs, and store each as it ends."""
    answers = on_cores(do_job, jobs, where.workers) if where.ray is None else on_ray(do_job, jobs, where.ray)
    with closing(answers):
        for ended, (place, answer) in enumerate(answers, 1):
            job = jobs[place]
            outcome = Outcome({"status": "failed", "reason": answer.reason}) if isinstance(answer, Died) else answer
            store.save(job, outcome)
            if progress:
                progress(ended, len(jobs), f"{job.title}: {outcome.record['status']}")


def _report_on(folder: str | PathLike[str]) -> Results:
    """Read a folder's results, and write their report there."""
    from stockgym.lab.benchmarks.report import write_report

    results = read_results(folder)
    write_report(results)
    return results
