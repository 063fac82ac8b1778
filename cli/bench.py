"""`stockgym bench`"""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from stockgym.cli.flags import AsJson, Imports
from stockgym.cli.interrupt import was_interrupted
from stockgym.cli.output import note, print_json, print_table
from stockgym.formats.printing import bracket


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
    from stockgym.lab.benchmarks.report import cells
    from stockgym.lab.benchmarks.store import JOBS, REPORT

    try:
        with counting("jobs", log=True) as advance:
            results = bench(suite, out, workers=workers, ray=ray, retry=retry, progress=advance)
    finally:
        if was_interrupted():
            note("Stopped. The jobs that ended are saved, and the same command goes on.")
    counts, report = results.counts(), results.path / REPORT
    if as_json:
        print_json({"folder": str(results.path), "report": str(report), "jobs": counts, "rows": results.rows()})
    for ranking in [] if as_json else results.scenarios:
        rows = [["optimum", bracket(*ranking.target.ends), "", "", ""]]
        rows += [list(cells(own).values())[:5] for own in ranking.standings]
        print_table([ranking.name, ranking.target.sense, "gap", "runs", "seconds"], rows, numeric=True)
        print(*(f"{own.name}: {own.note}\n" for own in ranking.standings if own.note), sep="")
    note(f"The report is {shlex.quote(str(report))}")
    if counts["failed"]:
        note(f"{counts['failed']} failed; the tracebacks are in {results.path / JOBS}. --retry does them again.")
        raise Exit(1)
