"""Evaluating policies, training agents, and the folders that hold runs."""

from stockgym.lab.evaluation import Score, evaluate
from stockgym.lab.runs import Run
from stockgym.lab.training import train

__all__ = ["Run", "Score", "evaluate", "train"]
