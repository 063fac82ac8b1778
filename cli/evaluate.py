"""The command `stockgym eval`: the score of an agent or a policy."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from stockgym.cli.flags import DEFAULT_SCENARIO, AsJson, Imports, Options, Settings, run_folder
from stockgym.cli.output import announcing_compilation, note, note_warnings, note_wide_bracket, print_json, print_scores
from stockgym.errors import InputError
from stockgym.formats.pairs import parse_pairs
from stockgym.policy import Policy
from stockgym.scenarios import is_scenario, scenario

if TYPE_CHECKING:
    from stockgym.lab import Run, Score
    from stockgym.models import Model

KEEPS_OPTIONS = "--option configures a --policy by name; a run keeps the options that it was trained with"
SCENARIO_SUFFIXES = (".toml", ".pomdp", ".dat")


def command(
    source: Annotated[
        str | None,
        Argument(metavar="[RUN_DIR | SCENARIO]", help="Default: the newest run, or with --policy, censored."),
    ] = None,
    policy: Annotated[
        str | None,
        Option(metavar="NAME", help="A policy from `stockgym list`, a run's folder, an SB3 .zip, or MODULE:NAME."),
    ] = None,
    episodes: Annotated[int | None, Option(help="Simulate this many, even if the value could be exact.")] = None,
    seed: Annotated[int, Option(help="For the simulation.")] = 0,
    settings: Settings = None,
    options: Options = None,
    as_json: AsJson = False,
    imports: Imports = None,
) -> None:
    """Score a run's agent, or a named policy on a scenario, against the optimum."""
    from stockgym.exact.repeatable import one_blas_thread
    from stockgym.lab.runs import Run
    from stockgym.scoring.evaluation import Sampling, evaluate_quietly

    keys = parse_pairs(settings or [])
    choices = parse_pairs(options or [])
    Sampling(episodes=episodes, seed=seed)  # Bad values are refused before any slow work.
    with announcing_compilation(), one_blas_thread():
        if policy is None:
            if choices:
                raise InputError(KEEPS_OPTIONS)
            model, name, chosen = _agent_of_run(source, keys)
        else:
            folder = run_folder(source)
            model = scenario(Run.open(folder).model if folder else source or DEFAULT_SCENARIO, **keys)
            name = policy
            chosen = _policy(policy, model, choices)
        remark = getattr(chosen, "remark", None)
        if remark:
            note(remark)
        score = evaluate_quietly(model, chosen, episodes=episodes, seed=seed)
    note_warnings(score.warnings)
    note_wide_bracket(model, score.lower, score.upper)
    if as_json:
        print_json(score.as_json())
    else:
        _print_score(model, name, chosen, score)


def _print_score(model: "Model", name: str, policy: Policy, score: "Score") -> None:
    if getattr(policy, "observation", None) == "state":  # its optimum is another, and the title should say so
        model = model.showing("state")
    print_scores(model, score.as_json(), [{"name": name, **score.as_json()}])
    if score.costs:
        print("\n" + ", ".join(f"{part} {cost:z.2f}" for part, cost in score.costs.items()))


def _policy(name: str, model: "Model", options: dict[str, Any]) -> Policy:
    """What `--policy` names: a run's agent, a saved agent, a user's policy, or a rule."""
    from stockgym.agents.rules import POLICIES, named_policy
    from stockgym.agents.sb3_zip import load_zip
    from stockgym.agents.users import is_import_path, users_policy
    from stockgym.lab.runs import Run

    if Path(name).is_dir() and name not in POLICIES:
        if options:
            raise InputError(KEEPS_OPTIONS)
        return _agent_for(Run.open(name), model)
    if Path(name).suffix.lower() == ".zip":
        if options:
            raise InputError("--option configures a --policy by name; a saved agent takes none")
        return load_zip(name, model)
    if is_import_path(name):
        return users_policy(name, model, options)
    return named_policy(model, name, **options)


def _agent_of_run(source: str | None, keys: dict[str, Any]) -> tuple["Model", str, Policy]:
    """A run's model with `keys`, its agent's name, and the agent. With no source, the run is the newest."""
    from stockgym.agents.rules import POLICIES
    from stockgym.lab.runs import Run, recent_runs

    if source is None:
        recent = recent_runs()
        if not recent:
            raise InputError("there is no run under runs/; give a run folder, or a scenario and --policy")
        source = str(recent[0])
        note(f"Scoring the newest run, {source}.")
    elif not Path(source).is_dir() and (is_scenario(source) or Path(source).suffix.lower() in SCENARIO_SUFFIXES):
        raise InputError(f"{source} is a scenario, so add --policy with one of: {', '.join(POLICIES)}")
    run = Run.open(source)
    model = run.model.replace(**keys)
    if run.model.showing(model.observation) is not run.model:
        raise InputError(f"the agent was trained on {run.model.observation} observations; train a new one for others")
    return model, run.agent, _agent_for(run, model)


def _agent_for(run: "Run", model: "Model") -> Policy:
    """A run's agent. Raises `InputError` if it cannot act in `model`."""
    agent = run.policy()
    if not agent.serves(model):
        if model.family != run.model.family:
            raise InputError(f"the agent was trained on {run.model.name}, so {model.name} needs a new one")
        if model.showing(run.model.observation).observation_space != run.model.observation_space:
            raise InputError("these keys change the size or range of the observations, so they need a new agent")
    if agent.steps < run.options.steps:
        note(f"This run is unfinished, at {agent.steps:,} of {run.options.steps:,} steps.")
    return agent
