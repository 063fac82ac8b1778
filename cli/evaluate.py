"""`stockgym eval`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from stockgym.cli.flags import DEFAULT_SCENARIO, AsJson, Options, Settings, run_folder
from stockgym.cli.output import announcing_compilation, note, note_wide_bracket, print_json, print_scores
from stockgym.errors import InputError
from stockgym.formats.scenario_file import parse_pairs
from stockgym.policy import Policy
from stockgym.scenarios import SCENARIOS, scenario

if TYPE_CHECKING:
    from stockgym.models import Model


def command(
    source: Annotated[
        str | None,
        Argument(metavar="[RUN_DIR | SCENARIO]", help="Default: the newest run, or with --policy, censored."),
    ] = None,
    policy: Annotated[str | None, Option(metavar="NAME", help="A policy from `stockgym list`.")] = None,
    episodes: Annotated[int | None, Option(help="Simulate this many, even if the value could be exact.")] = None,
    seed: Annotated[int, Option(help="For the simulation.")] = 0,
    settings: Settings = None,
    options: Options = None,
    as_json: AsJson = False,
) -> None:
    """Score a run's agent, or a named policy on a scenario, against the optimum."""
    from stockgym.agents import named_policy
    from stockgym.lab.evaluation import Sampling, evaluate
    from stockgym.lab.runs import Run

    keys, choices = parse_pairs(settings or []), parse_pairs(options or [])
    Sampling(episodes=episodes, seed=seed)
    with announcing_compilation():
        if policy is None:
            if choices:
                raise InputError("--option configures a --policy; a run keeps the options that it was trained with")
            model, name, chosen = _agent_of_run(source, keys)
        else:
            folder = run_folder(source)
            model = scenario(Run.open(folder).model if folder else source or DEFAULT_SCENARIO, **keys)
            name, chosen = policy, named_policy(model, policy, **choices)
        if chosen.remark:
            note(chosen.remark)
        score = evaluate(model, chosen, episodes=episodes, seed=seed)
    note_wide_bracket(model, score.lower, score.upper)
    if as_json:
        print_json(score.as_json())
    else:
        if chosen.observation == "state":  # its optimum is another, and the title should say so
            model = model.showing("state")
        print_scores(model, score.as_json(), [{"name": name, **score.as_json()}])
        if score.costs:
            print("\n" + ", ".join(f"{part} {cost:z.2f}" for part, cost in score.costs.items()))


def _agent_of_run(source: str | None, keys: dict[str, Any]) -> tuple["Model", str, Policy]:
    from stockgym.agents.rules import POLICIES
    from stockgym.lab.runs import Run, recent_runs

    if source is None:
        if not (recent := recent_runs()):
            raise InputError("there is no run under runs/; give a run folder, or a scenario and --policy")
        note(f"Scoring the newest run, {(source := str(recent[0]))}.")
    elif not Path(source).is_dir() and (
        source in SCENARIOS or Path(source).suffix.lower() in (".toml", ".pomdp", ".dat")
    ):
        raise InputError(f"{source} is a scenario, so add --policy with one of: {', '.join(POLICIES)}")
    run = Run.open(source)
    model = run.model.replace(**keys)
    if run.model.showing(model.observation) is not run.model:
        raise InputError(f"the agent was trained on {run.model.observation} observations; train a new one for others")
    if model.observation_space != run.model.observation_space:
        raise InputError("these keys change the size or range of the observations, so they need a new agent")
    agent = run.policy()
    if not run.finished:
        note(f"This run is unfinished, at {agent.steps:,} of {run.options.steps:,} steps.")
    return model, run.agent, agent
