"""Training a run to its end."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from stockgym.errors import InputError
from stockgym.exact.repeatable import repeatably
from stockgym.exact.solution import Solution
from stockgym.family import family_of
from stockgym.formats.atomic import write_atomically
from stockgym.lab.comparison import compare, row_of
from stockgym.lab.runs import BOARD, PICTURE, Run
from stockgym.learner import Learner
from stockgym.models import Model
from stockgym.models.charts import PolicyMap
from stockgym.policy import Policy
from stockgym.scoring.evaluation import best_known_if_any, evaluate_briefly, evaluate_quietly
from stockgym.scoring.score import Score

if TYPE_CHECKING:
    from stockgym.lab.board import Board

SCORES = 40
"""How many scores TensorBoard gets in the course of a run."""
PICTURES = 4
"""How many pictures of the policy it gets."""
WATCH_SECONDS = 15
WATCH_SHARE = 0.2
"""Scores on the way are skipped once they have taken `WATCH_SECONDS` plus this share of the run's time."""
WATCH_EFFORT = 512
"""The work of a score on the way, in episodes of usual length."""
WATCH_SEED = 1
"""The scores on the way use other random numbers than the final one, and choose nothing: the last weights count."""


def train(run: Run, progress: Callable[[int, Score], None] | None = None) -> dict[str, Any]:
    """Train from where the run stands, and return what is then in its results.json.

    The agent meets only the environment; the solver serves to keep score. After every stage a checkpoint is saved,
    so the process can be stopped in any way at any time.

    Args:
        run: From `Run.create` or `Run.open`.
        progress: Called after every stage, with the steps taken and the latest score.
    """
    if not isinstance(run, Run):
        raise InputError(f"train takes a run, from Run.create(scenario) or Run.open(folder), not {run!r}")
    with run.locked():
        learner = run.learner()
        from stockgym.lab.board import Board

        optimum = best_known_if_any(run.model)
        monitor = _Monitor(run, learner, optimum)

        # An unfinished run that stands at its first or last step logs that step again.
        is_logged = run.finished or 0 < learner.steps < run.options.steps
        first_logged = learner.steps + 1 if is_logged else learner.steps
        with closing(Board(run.path / BOARD, first_logged)) as board:
            statistics = _train_stages(run, learner, monitor, board, progress)
            score = evaluate_quietly(run.model, learner, optimum=optimum)
            png = monitor.picture()
            if learner.steps >= first_logged:
                board.log(learner.steps, score, statistics)
                board.show(learner.steps, png)

        rows = [row_of(run.agent, score)]
        if optimum is not None:
            with repeatably():
                ends, rows = compare(run.model, optimum, {run.agent: score})
            if score.lower is not None or score.upper is not None:  # otherwise play has shown that the law is wrong
                score = replace(score, lower=ends.lower, upper=ends.upper, confidence=ends.confidence)
        results = score.as_json() | {"steps": learner.steps, "table": [row._asdict() for row in rows]}
        if png:
            write_atomically(run.path / PICTURE, png)
        run.save_results(results)
    return results


class _Monitor:
    """Brief scores and pictures of a learner in training. It keeps count of the time that the scores take."""

    def __init__(self, run: Run, learner: Learner, optimum: Solution | None) -> None:
        self._run = run
        self._learner = learner
        self._optimum = optimum
        self._solver_maps = _solver_maps(run.model, optimum)
        self._began = time.perf_counter()
        self._scoring_seconds = 0.0

    def score(self) -> Score:
        began = time.perf_counter()
        score = evaluate_briefly(self._run.model, self._learner, WATCH_EFFORT, WATCH_SEED, self._optimum)
        self._scoring_seconds += time.perf_counter() - began
        return score

    def has_time_to_score(self) -> bool:
        """Whether scores are still within their allowance of time. With a discount near 1 they are slow."""
        return self._scoring_seconds < WATCH_SECONDS + WATCH_SHARE * (time.perf_counter() - self._began)

    def picture(self) -> bytes | None:
        """A PNG of the learner's policy beside the solver's, if the family has maps."""
        from stockgym.lab.board import draw_policies

        return draw_policies({self._run.agent: _maps(self._run.model, self._learner), **self._solver_maps})


def _train_stages(
    run: Run, learner: Learner, monitor: _Monitor, board: "Board", progress: Callable[[int, Score], None] | None
) -> dict[str, float]:
    """Train to the last step, with checkpoints and logs on the way. Returns the last stage's statistics."""
    total = run.options.steps
    statistics: dict[str, float] = {}
    score = monitor.score()
    if learner.steps == 0:
        board.log(0, score, statistics)
    while learner.steps < total:
        before = learner.steps
        statistics = learner.train_stage()
        run.save_checkpoint(learner.checkpoint())
        steps = learner.steps
        if steps < total:
            if passes_mark(before, steps, total, SCORES) and monitor.has_time_to_score():
                score = monitor.score()
                board.log(steps, score, statistics)
            if passes_mark(before, steps, total, PICTURES):
                board.show(steps, monitor.picture())
        if progress:
            progress(steps, score)
    return statistics


def passes_mark(before: int, after: int, total: int, marks: int) -> bool:
    """Whether going from `before` to `after` steps reaches one of `marks` evenly spaced points up to `total`."""
    return before * marks // total < after * marks // total


def _solver_maps(model: Model, optimum: Solution | None) -> dict[str, list[PolicyMap]]:
    """The maps of the solver's policy, under a label that says how good that policy is known to be."""
    if optimum is None:
        return {}
    if optimum.value is not None:
        label = "observed"
    elif optimum.confidence is None:
        label = "optimal"
    else:
        label = "solver"
    return {label: _maps(model, optimum.policy)}


def _maps(model: Model, policy: Policy) -> list[PolicyMap]:
    return family_of(model.showing(policy.observation)).policy_maps(policy)
