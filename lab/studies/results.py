"""What a study gives, and the files that it is saved as."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from stockgym.errors import InputError
from stockgym.formats.atomic import write_atomically
from stockgym.formats.folders import make_folder
from stockgym.formats.table_file import csv_bytes
from stockgym.lab.studies.rows import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROWS = "results.csv"
CLAIMS = "comparison.csv"

Folder = str | PathLike[str] | None
"""Where a study's instance files are, if it was given any."""
Watch = Callable[[Sequence[Any]], Iterator[Any]]
"""Gets a list of cases and returns an iterator over it, as a progress bar does."""


class Claim(NamedTuple):
    """Something that the paper states, beside what we get."""

    what: str
    printed: str
    ours: str
    reproduces: bool


@dataclass(frozen=True)
class Results:
    """A study's table of cases, the paper's claims beside our results, and the figures by name."""

    rows: list[Row]
    """One for each case. A value is None where it does not apply."""
    claims: list[Claim]
    figures: Mapping[str, "Figure"]

    def save(self, folder: str | PathLike[str]) -> list[Path]:
        """Write both tables as CSV and each figure as PNG, and return their paths. No file is overwritten."""
        files = {ROWS: csv_bytes(self.rows), CLAIMS: csv_bytes([claim._asdict() for claim in self.claims])}
        for name, figure in self.figures.items():
            png = io.BytesIO()
            figure.savefig(png, format="png")
            files[f"{name}.png"] = png.getvalue()
        refuse_to_overwrite(folder, files)
        path = make_folder(folder, Path())
        for name, content in files.items():
            write_atomically(path / name, content)
        return [path / name for name in files]


def refuse_to_overwrite(folder: str | PathLike[str], names: Iterable[str] = (ROWS, CLAIMS)) -> None:
    """Raise `InputError` if the folder holds a file with one of these names."""
    for name in names:
        if Path(folder, name).exists():
            raise InputError(f"{folder} already holds {name}, which is left as it is; choose another --out")


def always(what: str, checks: Iterable[bool]) -> Claim:
    """A claim that something holds in every case."""
    held = list(checks)
    return Claim(what=what, printed="always", ours=f"in {sum(held)} of {len(held)}", reproduces=all(held))


def about(what: str, printed: str, share: float, remark: str = "") -> Claim:
    """A claim of a percentage, such as `5%`. It reproduces if our `share` rounds to it."""
    decimals = len(printed.rstrip("%").partition(".")[2])
    rounded = f"{share:.{decimals}%}"
    return Claim(what=what, printed=printed, ours=f"{share:.2%}{remark}", reproduces=rounded == printed)


def same(what: str, printed: object, ours: object) -> Claim:
    """A claim that reproduces only if our result equals the printed one."""
    return Claim(what=what, printed=str(printed), ours=str(ours), reproduces=printed == ours)
