"""What a study gives, and the files that it is saved as."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from stockgym.errors import InputError
from stockgym.formats.atomic import write_atomically
from stockgym.formats.folders import make_folder
from stockgym.formats.table_file import csv_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROWS, CLAIMS = "results.csv", "comparison.csv"

Row = dict[str, Any]
Watch = Callable[[Sequence[Any]], Iterator[Any]]


class Claim(NamedTuple):
    """Something that the paper states, beside what we get."""

    what: str
    printed: str
    ours: str
    reproduces: bool


@dataclass(frozen=True)
class Results:
    rows: list[Row]
    """One for each case. A value is None where it does not apply."""
    claims: list[Claim]
    figures: Mapping[str, "Figure"]

    def save(self, folder: str | PathLike[str]) -> list[Path]:
        """Write both tables as CSV and each figure as PNG. No file is overwritten."""
        files = {ROWS: csv_bytes(self.rows), CLAIMS: csv_bytes([claim._asdict() for claim in self.claims])}
        for name, figure in self.figures.items():
            figure.savefig(data := io.BytesIO(), format="png")
            files[f"{name}.png"] = data.getvalue()
        refuse_to_overwrite(folder, files)
        path = make_folder(folder, Path())
        for name, content in files.items():
            write_atomically(path / name, content)
        return [path / name for name in files]


def refuse_to_overwrite(folder: str | PathLike[str], names: Iterable[str] = (ROWS, CLAIMS)) -> None:
    if taken := [name for name in names if Path(folder, name).exists()]:
        raise InputError(f"{folder} already holds {taken[0]}, which is left as it is; choose another --out")


def grid(**values: Iterable[Any]) -> list[Row]:
    """Every combination of the values, with the last key changing fastest."""
    return [dict(zip(values, case, strict=True)) for case in product(*values.values())]


def where(rows: Iterable[Row], **wanted: Any) -> list[Row]:
    """The rows with these values. A tuple stands for any of its entries."""
    allowed = {key: value if isinstance(value, tuple) else (value,) for key, value in wanted.items()}
    return [row for row in rows if all(row[key] in values for key, values in allowed.items())]


def groups(rows: Iterable[Row], *keys: str) -> dict[tuple[Any, ...], list[Row]]:
    found: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        found.setdefault(tuple(row[key] for key in keys), []).append(row)
    return found


def rises(rows: Iterable[Row], column: str, along: str, sign: int = 1) -> bool:
    """Whether a column never falls, but for rounding, as another rises. With a `sign` of -1, never rises."""
    values = [sign * row[column] for row in sorted(rows, key=lambda row: row[along])]
    return all(later >= earlier - 1e-9 * max(abs(earlier), 1) for earlier, later in pairwise(values))


def always(what: str, checks: Iterable[bool]) -> Claim:
    """A claim that something holds in every case."""
    held = list(checks)
    return Claim(what, "always", f"in {sum(held)} of {len(held)}", all(held))


def about(what: str, printed: str, share: float, remark: str = "") -> Claim:
    """A claim of a percentage, such as `5%`. It reproduces if ours rounds to it."""
    digits = len(printed.rstrip("%").partition(".")[2])
    return Claim(what, printed, f"{share:.2%}{remark}", f"{share:.{digits}%}" == printed)


def same(what: str, printed: object, ours: object) -> Claim:
    return Claim(what, str(printed), str(ours), printed == ours)
