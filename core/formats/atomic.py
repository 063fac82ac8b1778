"""Writing a file so that it is always whole: either what it was before, or all of what is new."""

import os
from pathlib import Path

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
