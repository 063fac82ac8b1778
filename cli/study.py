"""`stockgym study`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stockgym.cli.flags import AsJson
from stockgym.cli.output import announcing_compilation, note, print_json, print_table
from stockgym.formats.folders import make_folder


def command(
    name: Annotated[str, Argument(metavar="NAME", help="A study from `stockgym list`.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Default: a new folder in studies/.")] = None,
    as_json: AsJson = False,
) -> None:
    """Redo a paper's tables and figures, and show our figures beside the printed ones."""
    from stockgym.cli.progress import watch_cases
    from stockgym.lab.studies import find_study, study
    from stockgym.lab.studies.results import refuse_to_overwrite

    find_study(name)
    if out is not None:
        refuse_to_overwrite(make_folder(out, out))
    with announcing_compilation():
        results = study(name, watch_cases)
    folder = make_folder(out, Path("studies", name))
    files = results.save(folder)
    if as_json:
        claims = [claim._asdict() for claim in results.claims]
        print_json({"claims": claims, "folder": str(folder), "files": [file.name for file in files]})
        return
    rows = [[*claim[:3], "yes" if claim.reproduces else "no"] for claim in results.claims]
    print_table([name, "printed", "ours", "reproduces"], rows)
    note(f"Wrote {len(results.rows)} rows and the figures to {folder}.")
