"""Learners and rules. Importing this loads no torch."""

from stockgym.agents.adapters import as_policy
from stockgym.agents.rules import named_policy

__all__ = ["as_policy", "named_policy"]
