"""The `KEY=VALUE` pairs of the command line."""

import tomllib
from collections.abc import Iterable
from typing import Any

from stockgym.errors import InputError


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
