"""Evaluating policies, training agents, the folders that hold runs, benchmarks and studies."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stockgym.errors import ScoreWarning
from stockgym.lab.benchmarks import bench, read_results
from stockgym.lab.explanation import explain
from stockgym.lab.runs import Run
from stockgym.lab.studies import study
from stockgym.lab.training import train
from stockgym.scoring.evaluation import evaluate
from stockgym.scoring.losses import loss_map
from stockgym.scoring.recording import RecordRegret
from stockgym.scoring.score import Score
from stockgym.scoring.states import evaluate_states

if TYPE_CHECKING:
    from stockgym.lab.planning import plan
    from stockgym.scoring.sb3 import GapCallback

__all__ = [
    "GapCallback",
    "RecordRegret",
    "Run",
    "Score",
    "ScoreWarning",
    "bench",
    "evaluate",
    "evaluate_states",
    "explain",
    "loss_map",
    "plan",
    "read_results",
    "study",
    "train",
]


def __getattr__(name: str) -> Any:
    if name in ("plan", "planning"):  # they load pandas
        planning = import_module("stockgym.lab.planning")
        return planning.plan if name == "plan" else planning
    if name == "GapCallback":  # it loads torch
        from stockgym.scoring.sb3 import GapCallback

        return GapCallback
    raise AttributeError(f"module 'stockgym.lab' has no attribute {name!r}")
