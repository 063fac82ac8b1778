"""Evaluating policies, training agents, the folders that hold runs, benchmarks, and studies of papers."""

from stockgym.lab.benchmarks import bench, read_results
from stockgym.lab.evaluation import Score, evaluate, evaluate_states
from stockgym.lab.explanation import explain
from stockgym.lab.losses import loss_map
from stockgym.lab.runs import Run
from stockgym.lab.studies import study
from stockgym.lab.training import train

__all__ = [
    "Run",
    "Score",
    "bench",
    "evaluate",
    "evaluate_states",
    "explain",
    "loss_map",
    "read_results",
    "study",
    "train",
]
