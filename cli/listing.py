"""The command `stockgym list`: all that has a name, or one scenario's keys."""

from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from stockgym.cli.flags import AsJson, Imports
from stockgym.cli.output import is_table, print_json, print_table
from stockgym.errors import InputError
from stockgym.plugins import load_installed
from stockgym.scenarios import SCENARIOS, scenario

if TYPE_CHECKING:
    from stockgym.checked import Checked


def command(
    source: Annotated[str | None, Argument(metavar="[SCENARIO]", help="Show this one's keys and options.")] = None,
    as_json: AsJson = False,
    imports: Imports = None,
) -> None:
    """List the scenarios, methods, policies, agents, studies and suites, or one scenario's keys."""
    sections = _catalogue() if source is None else _keys(source)
    if as_json:
        print_json(sections)
        return
    for place, (heading, rows) in enumerate(sections.items()):
        if place:
            print()
        lines = [[_text(cell) for cell in row.values()] for row in rows]
        print_table([heading.replace("_", " "), *list(rows[0])[1:]], lines)


def _text(cell: object) -> str:
    if cell is None:
        return "none"
    return "a table" if is_table(cell) else str(cell)


def _catalogue() -> dict[str, list[dict[str, Any]]]:
    """The rows of each section of `stockgym list`."""
    from stockgym.agents.options import AGENTS
    from stockgym.agents.rules import POLICIES
    from stockgym.exact.methods import METHODS
    from stockgym.lab.benchmarks.suite import SUITES
    from stockgym.lab.studies import STUDIES

    load_installed()
    return {
        "scenarios": [
            {"name": name, "environment": entry.environment, "summary": entry.summary}
            for name, entry in SCENARIOS.items()
        ],
        "methods": [{"name": name, "summary": method.__doc__} for name, method in METHODS.items()],
        "policies": [{"name": name, "summary": rule.__doc__} for name, rule in POLICIES.items()],
        "agents": [{"name": name, "summary": agent.options.__doc__} for name, agent in AGENTS.items()],
        "studies": [{"name": name, "summary": entry.summary} for name, entry in STUDIES.items()],
        "suites": [
            {"name": name, "summary": path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")}
            for name, path in SUITES.items()
        ],
    }


def _keys(source: str) -> dict[str, list[dict[str, Any]]]:
    """The rows of `stockgym list SCENARIO`: its keys, and the preset of each agent that applies."""
    from stockgym.agents.options import AGENTS, preset

    model = scenario(source)
    sections = {"keys": _fields(model, model.settings())}
    for agent in AGENTS:
        with suppress(InputError):  # it does not apply
            options = preset(agent, model, {})
            sections[f"{agent.replace('-', '_')}_options"] = _fields(options, options.model_dump())
    return sections


def _fields(checked: "Checked", values: dict[str, Any]) -> list[dict[str, Any]]:
    return [{"name": key, "value": value, "meaning": _meaning(type(checked), key)} for key, value in values.items()]


def _meaning(kind: type["Checked"], key: str) -> str:
    """A key's docstring; or if it was declared anew without one, its parent's."""
    declared = [getattr(parent, "model_fields", {}).get(key) for parent in kind.__mro__]
    return next((field.description for field in declared if field and field.description), "")
