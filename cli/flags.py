"""The flags that several commands share."""

from typing import Annotated

from typer import Option

DEFAULT_SCENARIO = "censored"

Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key of the scenario; `stockgym list NAME` shows them."),
]
Options = Annotated[
    list[str] | None, Option("--option", metavar="KEY=VALUE", help="Configure the method, policy or agent.")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else on standard output.")]
