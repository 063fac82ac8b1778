"""Scenario files: TOML, `.pomdp` or `.dat`, known by their content."""

import tomllib
from pathlib import Path
from typing import Any

from stockgym.errors import InputError
from stockgym.formats.pomdp_file import looks_like_pomdp, parse_pomdp
from stockgym.formats.routing_file import looks_like_routing, parse_routing
from stockgym.formats.text import read_text


def read_scenario_file(path: Path) -> tuple[str, dict[str, Any]]:
    """The built-in scenario that the file names, and the keys that it sets."""
    text = read_text(path)
    suffix = path.suffix.lower()
    is_pomdp = looks_like_pomdp(text)
    if looks_like_routing(text) or (suffix == ".dat" and not is_pomdp and "=" not in text):
        return parse_routing(text, path)
    if is_pomdp or suffix == ".pomdp":
        return "pomdp", {"discount": None} | parse_pomdp(text, path)
    try:
        keys = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    name = keys.pop("scenario", None)
    if not isinstance(name, str):
        raise InputError(f'{path} must name its model, in a line such as: scenario = "censored"')
    return name, keys
