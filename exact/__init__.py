"""Solvers. Each returns a certificate on the optimum, and a policy."""

from stockgym.exact.mdp import FiniteMDP, MDPSolution
from stockgym.exact.methods import solve
from stockgym.exact.solution import Solution

__all__ = ["FiniteMDP", "MDPSolution", "Solution", "solve"]
