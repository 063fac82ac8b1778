"""The flags and arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stockgym.scenarios import SCENARIOS

DEFAULT_SCENARIO = "censored"

Scenario = Annotated[str, Argument(metavar="SCENARIO", help="A built-in name, or a TOML, .dat or .pomdp file.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key of the scenario; `stockgym list NAME` shows them."),
]
Options = Annotated[
    list[str] | None, Option("--option", metavar="KEY=VALUE", help="Configure the method, policy or agent.")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else on standard output.")]


def run_folder(source: str | None) -> Path | None:
    """The folder that an argument names, if any. A built-in scenario wins over a folder of the same name."""
    return Path(source) if source is not None and source not in SCENARIOS and Path(source).is_dir() else None
