"""The inventory models. Each is written once, and serves the environments, the solvers and the evaluator."""

from stockgym.models.base import Model

__all__ = ["Model"]
