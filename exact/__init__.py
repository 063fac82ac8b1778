"""Solvers. Each returns a certificate on the optimum, and a policy."""

from stockgym.exact.mdp import FiniteMDP, MDPSolution
from stockgym.exact.methods import solve
from stockgym.exact.observability import design_bounds, value_of_observing
from stockgym.exact.routing.two_stage import two_stage_values
from stockgym.exact.solution import Solution
from stockgym.exact.switching import Switching
from stockgym.exact.zero_memory import ZeroMemory

__all__ = [
    "FiniteMDP",
    "MDPSolution",
    "Solution",
    "Switching",
    "ZeroMemory",
    "design_bounds",
    "solve",
    "two_stage_values",
    "value_of_observing",
]
