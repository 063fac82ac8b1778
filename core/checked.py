"""Frozen sets of keys that validate on construction: the base of models and of every set of options."""

import reprlib
from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, ValidationError

from stockgym.errors import InputError, unknown

_PLAIN_WORDS = {"a valid tuple": "a list", "a valid integer": "a whole number", "a valid ": "a "}


class Checked(BaseModel):
    """A frozen set of keys. An unknown key, or a value out of range, raises an `InputError` that names the mend."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)
    noun: ClassVar[str] = "option"
    """What an error calls one of the keys."""

    def __init__(self, /, **keys: Any) -> None:
        fields = type(self).model_fields
        for key, value in keys.items():
            if key not in fields:
                raise unknown(self.noun, key, fields)
            plain = value.tolist() if hasattr(value, "tolist") else value
            if isinstance(plain, bool) and fields[key].annotation is not bool:
                raise InputError(f"{key} is not a yes or no, so it cannot be {str(plain).lower()}")
            keys[key] = plain
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InputError(_explain(error.errors()[0])) from None

    # Subclasses cache arrays beside their keys, which pydantic's own comparison would trip over.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.model_dump() == other.model_dump()

    def __hash__(self) -> int:
        return hash((type(self), self.model_dump_json()))


def _explain(error: Mapping[str, Any]) -> str:
    """One of pydantic's errors, in plain words."""
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    key, *inner = error["loc"]
    place = f"{key}" + "".join(f"[{index}]" for index in inner if isinstance(index, int))
    if error["type"] == "missing":
        return f"{place} is missing"
    rule = error["msg"].removeprefix("Input ")
    for detail in (", unable to", ", got a"):
        rule = rule.partition(detail)[0]
    for jargon, plain in _PLAIN_WORDS.items():
        rule = rule.replace(jargon, plain)
    return f"{place} {rule}, not {reprlib.repr(error['input'])}"
