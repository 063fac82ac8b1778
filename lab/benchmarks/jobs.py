"""Doing one job of a benchmark. It runs in a worker, and touches no file."""

import inspect
import random
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from stockgym.agents.open_loop.schedule import Schedule
from stockgym.agents.options import make_learner, options_class
from stockgym.agents.rules import named_policy
from stockgym.agents.users import imported, is_import_path, users_policy
from stockgym.arrays import Array
from stockgym.errors import InputError
from stockgym.exact import Solution
from stockgym.family import family_of
from stockgym.lab.benchmarks.suite import Job
from stockgym.lab.training import WATCH_SEED, passes_mark
from stockgym.learner import Learner
from stockgym.models import Model
from stockgym.scoring.evaluation import best_known_if_any, evaluate_briefly, scored
from stockgym.scoring.losses import loss_map
from stockgym.scoring.matching import matched

CURVE_POINTS = 10
"""How many points a learning curve has."""
CURVE_EPISODES = 256
"""The most episodes for each of them."""
PRIVILEGED = {"state": "the hidden state", "foresight": "the future"}
"""What a policy sees that others do not, by its kind of observation."""


class Outcome(NamedTuple):
    """What a job gives back: its record, and the weights of a built-in agent."""

    record: dict[str, Any]
    """As JSON would hold it."""
    checkpoint: dict[str, Array] | None = None


class _DoesNotApplyError(Exception):
    """The agent or rule is not for this scenario, so the job is skipped and has not failed."""


def do_job(job: Job) -> Outcome:
    """Do a job. It raises nothing: the record's `status` is done, skipped or failed."""
    try:
        model = job.model(**job.keys)
        record, checkpoint = _optimum(model) if job.kind == "optimum" else _contender(job, model)
    except _DoesNotApplyError as why:
        return Outcome({"status": "skipped", "reason": str(why)})
    except BaseException as error:  # it may be a user's code, which can fail in any way
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return Outcome({"status": "failed", "reason": reason, "traceback": traceback.format_exc()})
    return Outcome(record={"status": "done"} | record, checkpoint=checkpoint)


def _optimum(model: Model) -> Outcome:
    began = time.process_time()
    best = best_known_if_any(model) or _no_optimum(None).in_sense(model.sense)
    fields = {name: getattr(best, name) for name in ("sense", "lower", "upper", "rounding", "confidence", "remark")}
    return Outcome(fields | {"seconds": time.process_time() - began})


def _contender(job: Job, model: Model) -> Outcome:
    """Make or train a policy, and score it. Its `seconds` leave out the time for scoring."""
    curve = []
    seconds = 0.0
    began = time.process_time()
    policy: Any = None
    for steps, policy in _stages(job, model):
        seconds += time.process_time() - began
        if steps is not None:
            with suppress(InputError):  # an early policy may not give valid actions yet
                watched = evaluate_briefly(model, policy, CURVE_EPISODES, WATCH_SEED, _no_optimum(policy))
                curve.append([int(steps), watched.value])
        began = time.process_time()
    seconds += time.process_time() - began
    with matched(model, policy) as match:
        score = scored(match, None, 0, _no_optimum(policy))
        shown = match.player.model.observation
    losses = loss_map(model, policy)
    record: dict[str, Any] = {
        "value": score.value,
        "stderr": score.stderr,
        "episodes": score.episodes,
        "seconds": seconds,
    }
    if score.warnings:
        record["warnings"] = list(score.warnings)
    if shown != model.observation and shown in PRIVILEGED:
        record["sees"] = PRIVILEGED[shown]
    if score.evidence is not None:
        record["evidence"] = score.evidence._asdict()
    if isinstance(policy, Schedule):
        record |= {"open_loop": True, "remark": policy.remark or "It ignores its observation."}
    if curve:
        curve[-1][1] = score.value
    record["curve"] = curve
    record["map"] = None if losses is None else losses._asdict()
    is_built_in = job.kind == "agent" and not is_import_path(job.method) and isinstance(policy, Learner)
    return Outcome(record=record, checkpoint=policy.checkpoint() if is_built_in else None)


def _stages(job: Job, model: Model) -> Iterator[tuple[int | None, Any]]:
    """Yield the steps taken, if they are known, and the policy by then. The last is the one that counts."""
    if is_import_path(job.method):
        yield from _users_stages(job, model)
        return
    try:
        if job.kind == "policy":
            yield None, named_policy(model, job.method, **job.options)
            return
        options = options_class(job.method)(**job.options)
        options.check_fit(model)
    except InputError as error:
        raise _DoesNotApplyError(error) from None
    learner = make_learner(model, options, job.seed or 0)
    while learner.steps < options.steps:
        before = learner.steps
        learner.train_stage()
        if passes_mark(before, learner.steps, options.steps, CURVE_POINTS):
            yield learner.steps, learner


def _users_stages(job: Job, model: Model) -> Iterator[tuple[int | None, Any]]:
    """`_stages` for a user's code. The global generators are seeded, so that code which draws from them repeats."""
    found = imported(job.method, job.folders)
    seed = (job.seed or 0) % 2**32
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)
    if job.kind == "policy":
        yield None, users_policy(job.method, model, job.options, job.folders)
        return
    trained = found(family_of(model).for_training(), job.seed, **job.options)
    if inspect.isgenerator(trained):
        try:
            while True:
                stage = next(trained)
                if not (isinstance(stage, tuple) and len(stage) == 2):
                    raise InputError(f"{job.method} must yield pairs, of the steps taken and a policy")
                yield stage
        except StopIteration as stop:
            trained = stop.value
    if trained is not None:
        yield None, trained


def _no_optimum(policy: Any) -> Solution:
    """A bracket with no ends, for a score without a gap. The optimum is a job of its own."""
    return Solution(lower=None, upper=None, policy=policy, seconds=0)
