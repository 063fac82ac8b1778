"""Learners and rules. Only `stockgym.agents.ppo` loads torch."""

from stockgym.agents.adapters import as_policy
from stockgym.agents.rules import named_policy

__all__ = ["as_policy", "named_policy"]
