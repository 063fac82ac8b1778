"""Evaluating policies, training agents, the folders that hold runs, benchmarks, studies, and planning from sales."""

from typing import TYPE_CHECKING, Any

from stockgym.lab.benchmarks import bench, read_results
from stockgym.lab.evaluation import Score, evaluate, evaluate_states
from stockgym.lab.explanation import explain
from stockgym.lab.losses import loss_map
from stockgym.lab.runs import Run
from stockgym.lab.studies import study
from stockgym.lab.training import train

if TYPE_CHECKING:
    from stockgym.lab.planning import plan

__all__ = [
    "Run",
    "Score",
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
    if name == "plan":  # it loads pandas
        from stockgym.lab.planning import plan

        return plan
    raise AttributeError(f"module 'stockgym.lab' has no attribute {name!r}")
