"""Learners and rules. Importing this loads no torch."""

from stockgym.agents.adapters import as_policy
from stockgym.agents.export import export_policy
from stockgym.agents.rules import named_policy
from stockgym.agents.sb3_zip import load_zip

__all__ = ["as_policy", "export_policy", "load_zip", "named_policy"]
