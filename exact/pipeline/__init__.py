"""Solvers for a stock with a pipeline of open orders, by the long-run average cost: its optimum, and any policy's."""
