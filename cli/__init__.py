"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import stockgym
from stockgym.cli import bench, evaluate, explain, export, listing, plan, solve, study, train
from stockgym.cli.flags import Imports
from stockgym.cli.interrupt import INTERRUPTED, interruptible
from stockgym.cli.output import escape_what_cannot_be_printed
from stockgym.errors import StockgymError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command("list")(listing.command)
app.command("solve")(solve.command)
app.command("train")(train.command)
app.command("eval")(evaluate.command)
app.command("bench")(bench.command)
app.command("plan")(plan.command)
app.command("explain")(explain.command)
app.command("study")(study.command)
app.command("export")(export.command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"stockgym {stockgym.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
    imports: Imports = None,
) -> None:
    """Reinforcement learning on inventory problems, scored against a certified optimum."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit: with 0 on success, 1 if a job failed, 2 on bad input, and 130 after Ctrl-C."""
    escape_what_cannot_be_printed()
    try:
        with interruptible(until_exit=arguments is None):
            app(arguments, prog_name="stockgym")
    except (StockgymError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
