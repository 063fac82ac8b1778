"""Making a folder for results, without touching what is there."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from os import PathLike
from pathlib import Path

from stockgym.errors import InputError, StockgymError


def make_folder(out: str | PathLike[str] | None, default: Path) -> Path:
    """Make the folder `out` if need be; or without it a new one, `default`, with a number added if that is taken."""
    try:
        if out is not None:
            Path(out).mkdir(parents=True, exist_ok=True)
            return Path(out)
        default.parent.mkdir(exist_ok=True)
        # Making a folder either succeeds or finds it made, so no two processes get the same one.
        return next(path for path in _numbered(default) if _made(path))
    except OSError as error:
        raise InputError(f"cannot make the folder {error.filename}: {error.strerror}; choose another --out") from None


@contextmanager
def locked(folder: Path, work: str) -> Iterator[None]:
    """Keep other processes from writing in the folder. The system frees the lock if this one dies."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise StockgymError(f"another process is {work} in {folder}; let it end, or choose another --out") from None
    except OSError as error:
        raise StockgymError(f"cannot write in {folder}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def _numbered(path: Path) -> Iterable[Path]:
    yield path
    yield from (path.with_name(f"{path.name}-{number}") for number in count(2))


def _made(path: Path) -> bool:
    try:
        path.mkdir()
    except FileExistsError:
        return False
    return True
