"""Training a run to its end."""

import time
from collections.abc import Callable
from contextlib import closing
from typing import Any

from stockgym.errors import InputError
from stockgym.exact.repeatable import repeatably
from stockgym.exact.solution import Solution
from stockgym.family import family_of
from stockgym.formats.atomic import write_atomically
from stockgym.lab.comparison import Row, baseline_rows
from stockgym.lab.runs import BOARD, PICTURE, Run
from stockgym.models import Model
from stockgym.models.charts import PolicyMap
from stockgym.policy import Policy
from stockgym.scoring.evaluation import best_known_if_any, evaluate_briefly, evaluate_quietly
from stockgym.scoring.score import Score

SCORES, PICTURES = 40, 4
"""How many of each TensorBoard gets in the course of a run."""
WATCH_SECONDS, WATCH_SHARE = 15, 0.2
"""With a discount near 1 those scores are slow, so some are skipped once they have taken this long plus this share."""
WATCH_EFFORT = 512
"""The work of each, in episodes of usual length."""
WATCH_SEED = 1
"""The scores on the way use other random numbers than the final one, and choose nothing: the last weights count."""


def train(run: Run, progress: Callable[[int, Score], None] | None = None) -> dict[str, Any]:
    """Train from where the run stands, and return what is then in its results.json.

    The agent meets only the environment; the solver serves to keep score. After every stage a checkpoint is saved,
    so the process can be stopped in any way at any time, and `progress` gets the steps taken and the latest score.
    """
    if not isinstance(run, Run):
        raise InputError(f"train takes a run, from Run.create(scenario) or Run.open(folder), not {run!r}")
    with run.locked():
        model, total, learner = run.model, run.options.steps, run.learner()
        from stockgym.lab.board import Board, draw_policies

        optimum = best_known_if_any(model)
        target, began, watched = _target_maps(model, optimum), time.perf_counter(), 0.0

        def picture() -> bytes | None:
            return draw_policies({run.agent: _maps(model, learner), **target})

        def watch() -> Score:
            nonlocal watched
            started = time.perf_counter()
            score = evaluate_briefly(model, learner, WATCH_EFFORT, WATCH_SEED, optimum)
            watched += time.perf_counter() - started
            return score

        def is_due(times: int) -> bool:
            return before * times // total < learner.steps * times // total and learner.steps < total

        # An unfinished run that stands at its first or last step logs that step again.
        first_logged = learner.steps + 1 if 0 < learner.steps < total or run.finished else learner.steps
        with closing(Board(run.path / BOARD, first_logged)) as board:
            score, statistics = watch(), dict[str, float]()
            if not learner.steps:
                board.log(0, score, statistics)
            while (before := learner.steps) < total:
                statistics = learner.train_stage()
                run.save_checkpoint(learner.checkpoint())
                if is_due(SCORES) and watched < WATCH_SECONDS + WATCH_SHARE * (time.perf_counter() - began):
                    board.log(learner.steps, score := watch(), statistics)
                if is_due(PICTURES):
                    board.show(learner.steps, picture())
                if progress:
                    progress(learner.steps, score)
            score, png = evaluate_quietly(model, learner, optimum=optimum), picture()
            if learner.steps >= first_logged:
                board.log(learner.steps, score, statistics)
                board.show(learner.steps, png)

        rows = [Row(run.agent, score.value, score.stderr, score.gap)]
        if optimum is not None:
            with repeatably():
                rows += baseline_rows(model, optimum)
        results = score.as_json() | {"steps": learner.steps, "table": [row._asdict() for row in rows]}
        if png:
            write_atomically(run.path / PICTURE, png)
        run.save_results(results)
    return results


def _target_maps(model: Model, optimum: Solution | None) -> dict[str, list[PolicyMap]]:
    if optimum is None:
        return {}
    policy = optimum.policy
    name = "observed" if optimum.value is not None else "optimal" if optimum.confidence is None else "solver"
    return {name: _maps(model, policy)}


def _maps(model: Model, policy: Policy) -> list[PolicyMap]:
    return family_of(model.showing(policy.observation)).policy_maps(policy)
