"""Progress: a bar on a terminal, and for training, a line for each tenth in a log."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import (
    BarColumn,
    DownloadColumn,
    MofNCompleteColumn,
    Progress,
    ProgressColumn,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
    track,
)

from stockgym.cli.interrupt import was_interrupted
from stockgym.cli.output import note
from stockgym.lab import Score

Advance = Callable[[int, int, str], None]


def watch_cases(cases: Sequence[Any]) -> Iterator[Any]:
    """Yield a study's cases under a progress bar, and stop after Ctrl-C."""
    console = Console(stderr=True)
    for case in track(cases, "cases", console=console, transient=True, disable=not console.is_terminal):
        if was_interrupted():
            raise KeyboardInterrupt
        yield case


@contextmanager
def counting(what: str, log: bool = False) -> Iterator[Advance]:
    """Show a bar that counts things, and yield the function that advances it.

    That function takes how many are done, of how many, and a line about the last. With `log`, those lines are printed
    if there is no terminal for the bar.
    """
    console = Console(stderr=True)
    columns = TextColumn(what), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(what, total=None)

        def advance(done: int, total: int, line: str) -> None:
            if was_interrupted():
                raise KeyboardInterrupt
            bar.update(task, completed=done, total=total)
            if log and bar.disable:
                note(f"{done} of {total}: {line}")

        yield advance


@contextmanager
def planning_bars() -> Iterator[tuple[Advance, Advance]]:
    """Show a bar for the bytes of a long file while it is read, and then one for the items.

    It yields the functions that advance the two. Each takes how many are done, of how many, and a name.
    """
    console = Console(stderr=True)
    what = TextColumn("{task.description}", markup=False)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        bar.columns = what, BarColumn()
        task = bar.add_task("reading", total=None)

        def show(description: str, count: ProgressColumn, done: int, total: int) -> None:
            if was_interrupted():
                raise KeyboardInterrupt
            if description != bar.tasks[0].description or done < bar.tasks[0].completed:
                bar.columns = what, BarColumn(), count, TimeRemainingColumn()
                bar.reset(task, description=description, total=total, completed=done)
            bar.update(task, completed=done, total=total)

        def advance_reading(done: int, total: int, name: str) -> None:
            show(f"reading {Path(name).name}", DownloadColumn(), done, total)

        def advance_items(done: int, total: int, _: str) -> None:
            show("items", MofNCompleteColumn(), done, total)

        yield advance_reading, advance_items


@contextmanager
def training_bar(agent: str, total: int) -> Iterator[Callable[[int, Score], None]]:
    """Show a bar for `total` steps of training, and yield the function that takes the steps so far and a score."""
    console = Console(stderr=True)
    last_tenth = 0
    columns = (
        TextColumn(agent),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.description}"),
    )
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("starting", total=total)

        def advance(steps: int, score: Score) -> None:
            nonlocal last_tenth
            if was_interrupted():
                raise KeyboardInterrupt
            status = f"value about {score.value:.1f}"
            if score.gap is not None:
                status += f", gap about {score.gap:z.1%}"
            bar.update(task, completed=steps, description=status)
            tenth = 10 * steps // total
            if bar.disable and last_tenth < tenth < 10:
                note(f"{steps / total:4.0%} of {total:,} steps: {status}")
            last_tenth = tenth

        yield advance
