"""Printing. Results go to standard output; notes and progress go to standard error."""

import codecs
import io
import json
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from stockgym.errors import InputError
from stockgym.family import family_of
from stockgym.formats.printing import bracket, percent

if TYPE_CHECKING:
    from stockgym.models import Model

WIDE_BRACKET = 1e-3
"""The relative width from which a bracket gets a note."""
LONGEST_VALUE = 24
"""The most characters of a list or a table that are printed as a key's value."""
FILE_COLUMNS = 120
"""The width of a table that does not go to a terminal."""
ESCAPING = "stockgym-escape"
"""The name of our handler for characters that a stream cannot encode."""


def escape_what_cannot_be_printed() -> None:
    """Have both streams write a character that their encoding lacks as its escape, where they would raise an error."""
    codecs.register_error(ESCAPING, _escaped)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=ESCAPING)


def _escaped(error: UnicodeError) -> tuple[str | bytes, int]:
    """What to write for such characters. The bytes of a path that could not be decoded go out as they came in."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    try:
        return codecs.lookup_error("surrogateescape")(error)
    except UnicodeError:
        return codecs.backslashreplace_errors(error)


def _as_printed(text: str) -> str:
    """The text as standard output will have it, so that a table can allow for its width."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, errors="backslashreplace").decode(encoding)


def note(text: str) -> None:
    """Print a line on standard error."""
    print(text, file=sys.stderr, flush=True)


def note_warnings(warnings: Iterable[str]) -> None:
    """Print a score's warnings on standard error."""
    for warning in warnings:
        note(f"Warning: {warning}.")


def print_json(content: Mapping[str, Any]) -> None:
    """Print one line of strict JSON."""
    print(json.dumps(content, allow_nan=False))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], numeric: bool = False) -> None:
    """Print a table. With `numeric`, all columns but the first are aligned to the right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, heading in enumerate(headings):
        table.add_column(_as_printed(heading), justify="right" if numeric and place else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(_as_printed, row))
    width = None if sys.stdout.isatty() else FILE_COLUMNS
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)


def print_scores(model: "Model", optimum: Mapping[str, Any], rows: Iterable[Mapping[str, Any]]) -> None:
    """Print policies' scores, under the bracket that their gaps are measured against.

    Args:
        model: The scenario, for the title.
        optimum: The bracket's `lower`, `upper` and `confidence`.
        rows: Each policy's `name`, `value`, `stderr` and `gap`, and perhaps `episodes`.
    """
    lower = optimum["lower"]
    upper = optimum["upper"]
    confidence = optimum["confidence"]
    trust = "certified" if confidence is None else f"{confidence:.1%} sure"
    if lower is None and upper is None:
        trust = "-"
    lines = [["optimum", bracket(lower, upper), trust, percent(_width(model, lower, upper))]]
    for row in rows:
        error = f"{row['stderr']:.4f}" if row["stderr"] or row.get("episodes") else "exact"
        lines.append([row["name"], f"{row['value']:z.4f}", error, percent(row["gap"])])
    print_table([title(model), model.sense, "std. error", "gap"], lines, numeric=True)


def note_wide_bracket(model: "Model", lower: float | None, upper: float | None) -> None:
    """Say so if the bracket is too wide for a gap to be the true loss."""
    family_note = family_of(model).gap_note
    if lower is None and upper is None:  # the score's own warning says why
        return
    if family_note:
        note(family_note)
    elif lower is None or upper is None or (_width(model, lower, upper) or 0) > WIDE_BRACKET:
        note(f"The optimum is only known to be {bracket(lower, upper)}, so a gap may overstate the true loss.")


def _width(model: "Model", lower: float | None, upper: float | None) -> float | None:
    """A bracket's width, relative to its optimistic end; None if it is open, or that end prints as 0."""
    if lower is None or upper is None:
        return None
    optimistic = upper if model.sense == "profit" else lower
    return (upper - lower) / abs(optimistic) if round(optimistic, 4) else None


def is_table(value: object) -> bool:
    """Whether a key's value is too long a table to print."""
    return isinstance(value, list | dict) and len(str(value)) > LONGEST_VALUE


def title(model: "Model") -> str:
    """The scenario's name, with the keys that differ from its defaults."""
    try:
        defaults = type(model)().settings()
    except InputError:  # some key has no default
        defaults = {}
    changed = {key: value for key, value in model.settings().items() if value != defaults.get(key)}
    keys = [f"own {key}" if is_table(value) else f"{key}={value}" for key, value in changed.items()]
    return " ".join([model.name, *keys])


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Explain the pause, once, if numba has to compile."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                note("Compiling. This happens once, and takes some seconds.")

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield
