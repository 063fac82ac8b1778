"""Reading the zip that Stable-Baselines3's `save` writes, without running anything in it.

Its `data` is JSON. An entry that JSON cannot hold is a pickle, beside a readable copy of its attributes. A pickle is
only disassembled here, for the names and the bytes of arrays in it, and never loaded.
"""

import base64
import io
import json
import pickletools
import warnings
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import Space, spaces

from stockgym.arrays import Array
from stockgym.errors import InputError

if TYPE_CHECKING:
    import torch

MAX_BYTES = 2**30
PICKLE = ":serialized:"
KIND = ":type:"
FLOATS = ("f2", "f4", "f8")
INTEGERS = ("i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")


def read_archive(path: Path) -> "tuple[dict[str, Any], dict[str, torch.Tensor]]":
    """The attributes of the agent in a zip, and its policy's weights."""
    import torch

    with zipfile.ZipFile(path) as archive:
        for name in ("data", "policy.pth"):
            if name not in archive.namelist():
                raise ValueError(f"it holds no {name}")
            if archive.getinfo(name).file_size > MAX_BYTES:
                raise ValueError(f"its {name} is larger than {MAX_BYTES:,} bytes")
        data = json.loads(archive.read("data"))
        saved = io.BytesIO(archive.read("policy.pth"))
    try:
        with warnings.catch_warnings(action="ignore"):
            weights = torch.load(saved, map_location="cpu", weights_only=True)
    except Exception:  # Torch's own message would advise loading it unsafely.
        raise ValueError("its policy.pth is not plain weights") from None
    return data, weights


def constants(entry: dict[str, Any]) -> list[Any]:
    """The strings and the bytes in an entry's pickle, in order."""
    arguments = (argument for _, argument, _ in pickletools.genops(base64.b64decode(entry[PICKLE])))
    return [argument for argument in arguments if isinstance(argument, str | bytes | bytearray)]


def class_name(entry: dict[str, Any]) -> str | None:
    """`module.Class` for a pickled class, or None if the pickle holds its code."""
    names = constants(entry)
    return ".".join(names) if len(names) == 2 else None


def flat_array(entry: dict[str, Any]) -> Array:
    """The numbers of a pickled array."""
    found = constants(entry)
    dtype = next(name for name in found if name in FLOATS + INTEGERS)
    buffers = [item for item in found if not isinstance(item, str)]
    return np.frombuffer(max(buffers, key=len), dtype)


def space(entry: dict[str, Any]) -> Space[Any]:
    """A pickled Box, Discrete or MultiDiscrete. Raises `InputError` for any other space."""
    kind = entry[KIND].rstrip("'>").rpartition(".")[2]
    if kind == "Discrete":
        return spaces.Discrete(int(entry["n"]), start=int(entry["start"]))
    if kind == "MultiDiscrete":
        return spaces.MultiDiscrete(_attribute(entry, "nvec"), start=_attribute(entry, "start"))
    if kind == "Box":
        low = _attribute(entry, "low")
        return spaces.Box(low, _attribute(entry, "high"), dtype=low.dtype.type)
    raise InputError(f"it was trained on a {kind} space, which no environment of ours has")


def _attribute(entry: dict[str, Any], name: str) -> Array:
    """An array of a space. Its readable copy is rounded and may be cut short, so it comes from the pickle."""
    dtype = np.dtype(entry["dtype"])
    size = dtype.itemsize * int(np.prod(entry["_shape"]))
    found = constants(entry)
    raw = next(item for item in found[found.index(name) :] if not isinstance(item, str) and len(item) == size)
    return np.frombuffer(raw, dtype).reshape(entry["_shape"])
