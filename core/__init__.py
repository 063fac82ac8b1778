"""Reinforcement learning on inventory problems, scored against a certified optimum.

Importing the package registers its Gymnasium environments. The subpackages load on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stockgym.errors import InputError, StockgymError
from stockgym.policy import Policy
from stockgym.scenarios import export, register, register_environments, scenario

if TYPE_CHECKING:
    from stockgym.models.simulator import Simulator

__version__ = "0.1.0"
__all__ = ["InputError", "Policy", "Simulator", "StockgymError", "export", "register", "scenario"]

register_environments()


def __getattr__(name: str) -> Any:
    if name == "Simulator":  # it loads numba
        return import_module("stockgym.models.simulator").Simulator
    if name in ("agents", "envs", "exact", "lab", "models", "planning"):
        return import_module(f"stockgym.{name}")
    raise AttributeError(f"module 'stockgym' has no attribute {name!r}")
