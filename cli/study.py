"""The command `stockgym study`: a paper's tables and figures."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stockgym.cli.flags import AsJson, Options
from stockgym.cli.output import announcing_compilation, note, print_json, print_table
from stockgym.formats.folders import make_folder
from stockgym.formats.pairs import parse_pairs


def command(
    name: Annotated[str, Argument(metavar="NAME", help="A study from `stockgym list`.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Default: a new folder in studies/.")] = None,
    data: Annotated[Path | None, Option(metavar="DIR", help="The instance files, for a study that takes them.")] = None,
    options: Options = None,
    as_json: AsJson = False,
) -> None:
    """Redo a paper's tables and figures, and show our figures beside the printed ones."""
    from stockgym.cli.progress import watch_cases
    from stockgym.lab.studies import find_study, study
    from stockgym.lab.studies.results import refuse_to_overwrite

    find_study(name)
    if out is not None:
        refuse_to_overwrite(out)
    choices = parse_pairs(options or [])
    if data is not None:
        choices["data"] = data
    with announcing_compilation():
        results = study(name, watch_cases, **choices)
    folder = make_folder(out, Path("studies", name))
    files = results.save(folder)
    if as_json:
        claims = [claim._asdict() for claim in results.claims]
        print_json({"claims": claims, "folder": str(folder), "files": [file.name for file in files]})
        return
    rows = [[*claim[:3], "yes" if claim.reproduces else "no"] for claim in results.claims]
    print_table([name, "printed", "ours", "reproduces"], rows)
    note(f"Wrote {len(results.rows)} rows and the figures to {folder}. The manual's page on fidelity explains each no.")
