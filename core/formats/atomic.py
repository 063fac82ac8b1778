"""Writing a file so that it is always whole: either what it was before, or all of what is new."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stockgym.errors import StockgymError


def write_atomically(path: Path, data: bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise StockgymError(f"cannot write {path}: {error.strerror}; nothing on disk has changed") from None
    finally:
        partial.unlink(missing_ok=True)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_atomically(path, f"{json.dumps(content, indent=2, allow_nan=False)}\n".encode())
