"""Evaluating policies, training agents, the folders that hold runs, and studies of papers."""

from stockgym.lab.evaluation import Score, evaluate, evaluate_states
from stockgym.lab.explanation import explain
from stockgym.lab.runs import Run
from stockgym.lab.studies import study
from stockgym.lab.training import train

__all__ = ["Run", "Score", "evaluate", "evaluate_states", "explain", "study", "train"]
