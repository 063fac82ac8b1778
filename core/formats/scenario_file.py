"""Scenario files, and the `KEY=VALUE` pairs of the command line. Both are TOML, or a file is `.pomdp` or `.dat`."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from stockgym.errors import InputError
from stockgym.formats.pomdp_file import looks_like_pomdp, parse_pomdp
from stockgym.formats.routing_file import looks_like_routing, parse_routing
from stockgym.formats.text import read_text


def read_scenario_file(path: Path) -> tuple[str, dict[str, Any]]:
    """The built-in scenario that the file names, and the keys that it sets."""
    text = read_text(path)
    if looks_like_routing(text) or (path.suffix.lower() == ".dat" and not looks_like_pomdp(text) and "=" not in text):
        return parse_routing(text, path)
    if looks_like_pomdp(text) or path.suffix.lower() == ".pomdp":
        return "pomdp", {"discount": None} | parse_pomdp(text, path)
    try:
        keys = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    name = keys.pop("scenario", None)
    if not isinstance(name, str):
        raise InputError(f'{path} must name its model, in a line such as: scenario = "censored"')
    return name, keys


def parse_pairs(pairs: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` pairs as a dictionary. A value is TOML, or `none`, or else a bare word. The last of a key wins."""
    keys = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals and value):
            raise InputError(f"expected KEY=VALUE, such as holding=0.5, not {pair!r}")
        keys[key] = _parse_value(key, value)
    return keys


def _parse_value(key: str, text: str) -> Any:
    if text.lower() == "none":
        return None
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError) as error:
        if text.startswith("["):
            raise InputError(f"{key} is not a TOML list such as [[0.5, 0.5], [0, 1]]: {error}") from None
        return text
    return value
