"""The flags and arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stockgym.plugins import import_models
from stockgym.scenarios import is_scenario

DEFAULT_SCENARIO = "censored"


def _import_all(sources: list[str] | None) -> list[str]:
    for source in sources or ():
        import_models(source)
    return sources or []  # older versions of typer cannot take None here


Scenario = Annotated[str, Argument(metavar="SCENARIO", help="A built-in name, or a TOML, .dat or .pomdp file.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key of the scenario; `stockgym list NAME` shows them."),
]
Options = Annotated[
    list[str] | None, Option("--option", metavar="KEY=VALUE", help="Configure the method, policy or agent.")
]
Imports = Annotated[
    list[str] | None,
    Option(
        "--import",
        metavar="FILE_OR_MODULE",
        help="Load your own models first, from a file or module that calls stockgym.register.",
        callback=_import_all,
        is_eager=True,
    ),
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else on standard output.")]


def run_folder(source: str | None) -> Path | None:
    """The folder that an argument names, if any. A built-in scenario wins over a folder of the same name."""
    return Path(source) if source is not None and not is_scenario(source) and Path(source).is_dir() else None
