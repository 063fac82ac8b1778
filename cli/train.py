"""The command `stockgym train`: a new or resumed run."""

import shlex
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from stockgym.cli.flags import DEFAULT_SCENARIO, AsJson, Imports, Options, Settings, run_folder
from stockgym.cli.interrupt import was_interrupted
from stockgym.cli.output import announcing_compilation, note, note_warnings, note_wide_bracket, print_json, print_scores
from stockgym.errors import InputError
from stockgym.formats.pairs import parse_pairs
from stockgym.scenarios import scenario

if TYPE_CHECKING:
    from stockgym.lab import Run


def command(
    source: Annotated[
        str | None,
        Argument(
            metavar="[SCENARIO]", help=f"A built-in name, or a TOML, .dat or .pomdp file. Default: {DEFAULT_SCENARIO}."
        ),
    ] = None,
    agent: Annotated[str | None, Option(metavar="NAME", help="Default: ppo.")] = None,
    seed: Annotated[int | None, Option(metavar="N", help="Default: 0.")] = None,
    steps: Annotated[int | None, Option(metavar="N", help="Environment steps in all. Default: the preset's.")] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="The run's folder. Default: a new one in runs/.")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on with --out, or with the newest unfinished run.")] = False,
    settings: Settings = None,
    options: Options = None,
    as_json: AsJson = False,
    imports: Imports = None,
) -> None:
    """Train an agent, and show how far it is from the optimum."""
    from stockgym.cli.progress import training_bar
    from stockgym.lab import Run, train

    keys = parse_pairs(settings or [])
    choices = parse_pairs(options or [])
    if steps is not None:
        choices["steps"] = steps
    with announcing_compilation():
        if resume:
            if out is None and run_folder(source):
                out = run_folder(source)
                source = None
            run = _reopen(out, source, keys, agent, seed, choices)
        else:
            model = scenario(source or DEFAULT_SCENARIO, **keys)
            run = Run.create(model, agent or "ppo", seed=seed or 0, out=out, options=choices)
        folder = shlex.quote(str(run.path))
        try:
            note(f"Training in {run.path}. Watch with: tensorboard --logdir {folder}")
            with training_bar(run.agent, run.options.steps) as advance:
                results = train(run, advance)
        finally:
            if was_interrupted():
                note(f"Stopped, and saved. Go on with: stockgym train --out {folder} --resume")
    note_warnings(results.get("warnings", ()))
    note_wide_bracket(run.model, results["lower"], results["upper"])
    if as_json:
        print_json(results | {"run": str(run.path)})
    else:
        print_scores(run.model, results, results["table"])


def _reopen(
    out: Path | None,
    source: str | None,
    keys: dict[str, Any],
    agent: str | None,
    seed: int | None,
    choices: dict[str, Any],
) -> "Run":
    """The run to go on with. Whatever the command line says must agree with it, except for the number of steps."""
    from stockgym.lab.runs import Run, recent_runs

    def conflict(run: Run) -> str | None:
        """The first setting in which the command line differs from a run, if any."""
        model = scenario(run.model if source in (None, run.model.name) else str(source), **keys)
        options = run.options.replace(**choices | {"steps": run.options.steps})
        asked = {"scenario": model.name, "agent": agent or run.agent, "seed": run.seed if seed is None else seed}
        held = {"scenario": run.model.name, "agent": run.agent, "seed": run.seed}
        asked |= model.settings() | options.model_dump()
        held |= run.model.settings() | run.options.model_dump()
        return next((key for key in asked if asked[key] != held.get(key)), None)

    def newest_that_fits() -> Run:
        for path in recent_runs():
            with suppress(InputError):  # a damaged run, or one that these keys make no sense for, is not the one meant
                run = Run.open(path)
                if not run.finished and not conflict(run):
                    return run
        raise InputError("no unfinished run under runs/ fits this command; name the run with --out")

    if out is None:
        run = newest_that_fits()
    else:
        run = Run.open(out)
        key = conflict(run)
        if key:
            raise InputError(f"{out} was started with another {key}; leave {key} out, or start a new run")
    return run.with_steps(choices.get("steps", run.options.steps))
