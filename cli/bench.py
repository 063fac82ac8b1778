"""The command `stockgym bench`: a suite of benchmarks, and its report."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from stockgym.cli.flags import AsJson, Imports
from stockgym.cli.interrupt import was_interrupted
from stockgym.cli.output import note, print_json, print_table
from stockgym.formats.printing import bracket

if TYPE_CHECKING:
    from stockgym.lab.benchmarks import Results


def command(
    suite: Annotated[
        str, Argument(metavar="[SUITE]", help="A name from `stockgym list`, a TOML file, or a folder of results.")
    ] = "quick",
    out: Annotated[Path | None, Option(metavar="DIR", help="Default: bench/ and the suite's name.")] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Jobs at a time. Default: one for each core.")] = None,
    ray: Annotated[str | None, Option(metavar="ADDRESS", help="Use this Ray cluster, not the local cores.")] = None,
    retry: Annotated[bool, Option("--retry", help="Also do the jobs that failed.")] = False,
    as_json: AsJson = False,
    imports: Imports = None,
) -> None:
    """Score agents and rules on scenarios, over seeds, and write a report. A second call does only what is missing."""
    from stockgym.cli.progress import counting
    from stockgym.lab.benchmarks import bench
    from stockgym.lab.benchmarks.store import JOBS, REPORT

    try:
        with counting("jobs", log=True) as advance:
            results = bench(suite, out, workers=workers, ray=ray, retry=retry, progress=advance)
    finally:
        if was_interrupted():
            note("Stopped. The jobs that ended are saved, and the same command goes on.")
    counts = results.counts()
    report = results.path / REPORT
    if as_json:
        print_json({"folder": str(results.path), "report": str(report), "jobs": counts, "rows": results.rows()})
    else:
        _print_rankings(results)
    note(f"The report is {shlex.quote(str(report))}")
    if counts["failed"]:
        note(f"{counts['failed']} failed; the tracebacks are in {results.path / JOBS}. --retry does them again.")
        raise Exit(1)


def _print_rankings(results: "Results") -> None:
    """Print a table for each scenario, with its notes."""
    from stockgym.lab.benchmarks.report import about_the_ends, cells

    for ranking in results.scenarios:
        headings = [ranking.name, ranking.target.sense, "gap", "runs", "seconds"]
        rows = [["optimum", bracket(*ranking.target.ends), "", "", ""]]
        rows += [list(cells(standing).values())[: len(headings)] for standing in ranking.standings]
        print_table(headings, rows, numeric=True)
        if about_the_ends(ranking.target):
            print(f"optimum: {about_the_ends(ranking.target)}")
        for standing in ranking.standings:
            if standing.note:
                print(f"{standing.name}: {standing.note}")
        print()
