"""The solver for simulators, at size. Usage: simulators.py [large | dual-sourcing | agents]

large          a million states with 10 actions and 10 shocks, by each criterion; and states without a limit
dual-sourcing  the 15 cases of Böttcher, Asikis and Fragkos, with both index rules
agents         `stockgym train` on the example's models and on dual-sourcing, over 3 seeds
"""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from gymnasium.spaces import Box, Discrete
from measuring import in_own_process, print_row, timed

import stockgym
from stockgym.agents import named_policy
from stockgym.exact import solve
from stockgym.exact.reachable.listing import listing_of
from stockgym.lab import evaluate

EXAMPLE = Path(__file__).parents[1] / "examples" / "backlog.py"
DUAL_SOURCING = [(2, 5, 95, 4), (3, 5, 95, 8), (3, 15, 85, 4), (4, 5, 495, 4), (4, 5, 495, 8)]
"""The lead time, holding, penalty and largest demand."""


class Pipeline(stockgym.Simulator):
    """A net stock of 100 levels, and four open orders of 0 to 9 units."""

    name = "pipeline"
    limit: float = 45

    def spaces(self):
        return Box(np.float32([-self.limit, 0, 0, 0, 0]), np.float32([self.limit + 9, 9, 9, 9, 9])), Discrete(10)

    def start(self):
        return np.zeros(5)

    def law(self):
        return np.arange(10), np.full(10, 0.1)

    def transition(self, state, actions, demand):
        closing = (state[:, 0] - demand).clip(-self.limit, self.limit)
        after = np.column_stack([closing + state[:, 1], state[:, 2:], actions])
        return after, -np.maximum(closing, -9 * closing)


class Line(Pipeline):
    """One stock of a million levels, which take 55,000 periods to reach."""

    limit: float = 500_000

    def spaces(self):
        return Box(-self.limit, self.limit, (1,)), Discrete(10)

    def start(self):
        return np.zeros(1)

    def transition(self, state, actions, demand):
        stock = (state[:, 0] + actions - demand).clip(-self.limit, self.limit)
        return stock[:, None], -np.maximum(stock, -9 * stock)


class EndlessLine(Line):
    limit: float = np.inf


class EndlessPipeline(Pipeline):
    limit: float = np.inf


def solved(kind, keys):
    model = kind(**keys)
    try:
        best = solve(model)
    except stockgym.InputError:
        return "refused", ""
    return f"{listing_of(model).index.size:,}", f"{best.width:.0e}"


def large():
    solve(Line(limit=5))  # compile
    print_row("model", "states", "relative width", "seconds", "peak, MB", header=True)
    for name, kind, keys in [
        ("a stock and 4 open orders, discounted", Pipeline, {}),
        ("the same, by long-run average", Pipeline, {"discount": 1}),
        ("the same, over 50 periods", Pipeline, {"horizon": 50}),
        ("one stock, discounted", Line, {}),
        ("one stock without a limit", EndlessLine, {}),
        ("a stock without a limit, and 4 open orders", EndlessPipeline, {}),
    ]:
        cells, seconds, peak = in_own_process(partial(solved, kind, keys))
        print_row(name, *cells, f"{seconds:.1f}", f"{peak:,.0f}")


def dual_sourcing():
    solve("dual-sourcing")  # compile
    keys = "lead_time", "holding", "penalty", "max_demand", "premium"
    print_row(*keys, "optimum", "seconds", "dual-index", "capped-dual-index", header=True)
    for values in [(*case, premium) for case in DUAL_SOURCING for premium in (5, 10, 20)]:
        model = stockgym.scenario("dual-sourcing", **dict(zip(keys, values, strict=True)))
        best, seconds = timed(solve, model)
        rules = [named_policy(model, name) for name in ("dual-index", "capped-dual-index")]
        gaps = [f"{evaluate(model, rule, optimum=best).gap:z.2%}" for rule in rules]
        print_row(*values, f"{best.lower:.4f}", f"{seconds:.1f}", *gaps)


def agents():
    print_row("scenario", "agent", "values", "gaps", "mean seconds", header=True)
    for scenario, agent in [
        ("backlog", "rollout"),
        ("backlog", "ppo"),
        ("normal-backlog", "sac"),
        ("dual-sourcing", "rollout"),
        ("dual-sourcing", "ppo"),
    ]:
        results, seconds = zip(*(timed(trained, scenario, agent, seed) for seed in range(3)), strict=True)
        values = ", ".join(f"{result['value']:.4f}" for result in results)
        gaps = ", ".join("-" if result["gap"] is None else f"{result['gap']:z.3%}" for result in results)
        print_row(f"`{scenario}`", f"`{agent}`", values, gaps, f"{np.mean(seconds):.0f}")


def trained(scenario, agent, seed):
    command = [Path(sys.executable).with_name("stockgym"), "train", scenario, "--import", EXAMPLE, "--json"]
    with tempfile.TemporaryDirectory() as folder:
        command += ["--agent", agent, "--seed", str(seed), "--out", folder]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


if __name__ == "__main__":
    parts = {"large": large, "dual-sourcing": dual_sourcing, "agents": agents}
    for part in sys.argv[1:] or parts:
        parts[part]()
