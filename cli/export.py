"""The command `stockgym export`: a scenario or a policy, in a format for other tools."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from stockgym.cli.flags import Imports, Settings
from stockgym.cli.output import announcing_compilation, note
from stockgym.errors import InputError
from stockgym.formats.pairs import parse_pairs
from stockgym.scenarios import export, is_scenario, scenario


def command(
    source: Annotated[
        str, Argument(metavar="SCENARIO | RUN_DIR", help="A name from `stockgym list`, a scenario file, or a run.")
    ],
    file: Annotated[Path, Argument(metavar="FILE", help="The new file: NAME.pomdp, or for a run, NAME.pt2.")],
    settings: Settings = None,
    imports: Imports = None,
) -> None:
    """Write a scenario as a .pomdp file, for other solvers; or a run's policy as a .pt2 file, for torch alone."""
    keys = parse_pairs(settings or [])
    is_run = not is_scenario(source) and Path(source).is_dir()
    if not is_run and file.suffix != ".pt2":
        export(scenario(source, **keys), file)
        return

    from stockgym.agents.export import export_policy
    from stockgym.lab.runs import Run

    run = Run.open(source)
    model = run.model.replace(**keys)
    with announcing_compilation():
        agent = run.policy()
        if keys and not agent.serves(model):
            raise InputError("this agent's program is made for the keys that it was trained with; leave out --set")
        export_policy(model, agent, file)
    if agent.steps < run.options.steps:
        note(f"This run is unfinished, at {agent.steps:,} of {run.options.steps:,} steps.")
    if model.showing(agent.observation) is not model:
        note(f"The program takes the observations of observation={agent.observation}, as the agent does.")
