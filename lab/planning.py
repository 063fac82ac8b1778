"""The names of `stockgym.planning`, where they were first released."""

from stockgym.planning import ItemPlan, Plan, plan

__all__ = ["ItemPlan", "Plan", "plan"]
