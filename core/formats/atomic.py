"""Writing a file so that it is always whole: either what it was before, or all of what is new."""

import json
import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from stockgym.errors import StockgymError

_PARTIAL = re.compile(r"\.(?P<target>.+)\.\d+\.partial")
_being_written: set[Path] = set()


def write_atomically(path: Path, data: bytes) -> None:
    """Write to a partial file beside `path`, flush that to the disk, and rename it."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        _being_written.add(partial)
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise StockgymError(f"cannot write {path}: {error.strerror}; nothing on disk has changed") from None
    finally:
        _remove(partial)
        _being_written.discard(partial)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write strict, indented JSON, atomically."""
    write_atomically(path, f"{json.dumps(content, indent=2, allow_nan=False)}\n".encode())


def remove_partials(folder: Path, names: Collection[str] | None = None) -> None:
    """Delete what killed processes left of their writes to these files, or to any. Hold the folder's lock."""
    for path in folder.glob(".*.partial"):
        found = _PARTIAL.fullmatch(path.name)
        if found and (names is None or found["target"] in names):
            _remove(path)


def abandon_writes() -> None:
    """Delete what this process is writing, as it is about to end without cleaning up."""
    for partial in _being_written.copy():
        _remove(partial)


def _remove(partial: Path) -> None:
    with suppress(OSError):
        partial.unlink()
