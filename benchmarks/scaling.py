"""Time and memory at ten times the usual size, and over a million steps."""

import tracemalloc
from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
import shops
from measuring import print_row, resident_bytes, timed

import stockgym
from stockgym.agents import named_policy
from stockgym.exact import solve
from stockgym.lab import evaluate, plan
from stockgym.scenarios import SCENARIOS


def batch(name, count, steps=100, **keys):
    envs = gym.make_vec(SCENARIOS[name].environment, count, **keys)
    envs.reset(seed=0)
    actions = np.zeros(envs.action_space.shape, envs.action_space.dtype) + (name != "tours")
    for _ in range(steps):
        envs.step(actions)


def replayed(policy, **keys):
    model = stockgym.scenario("tours", demand="recorded", **keys)
    evaluate(model, rule := named_policy(model, policy), optimum=stockgym.exact.Solution(None, None, rule, 0))


def planned(items, days):
    rng = np.random.default_rng(0)
    demands = [shops.INSIDE["weekdays"](rng, days) for _ in range(items)]
    tables = [shops.sales_table(str(item), own, np.full(days, 17)) for item, own in enumerate(demands)]
    plan(pd.concat(tables), price=14, cost=12, holding=1, workers=1)


JOBS = {
    ("environments", "stepping `censored`"): (4096, partial(batch, "censored")),
    ("environments", "stepping `counts`"): (4096, partial(batch, "counts")),
    ("environments", "stepping `tours`"): (256, partial(batch, "tours", steps=20)),
    ("customers", "stepping `direct-1`"): (300, lambda size: batch("direct-1", 64, copies=size // 3)),
    ("customers", "the Lagrangian bound"): (
        1000,
        lambda size: solve(stockgym.scenario("direct-6", copies=size // 5), "lagrangian"),
    ),
    ("customers", "`reorder` on `tours`"): (20, lambda size: replayed("reorder", customers=size)),
    ("periods", "solving `censored`"): (20, lambda size: solve(stockgym.scenario("censored", horizon=size))),
    ("periods", "`reorder` on `tours`"): (20, lambda size: replayed("reorder", periods=size)),
    ("periods", "`lookahead` on `tours`"): (20, lambda size: replayed("lookahead", periods=size)),
    ("periods", "`plan`"): (365, partial(planned, 5)),
    ("items", "`plan`"): (10, lambda size: planned(size, 365)),
}


def peak_bytes(job, size):
    tracemalloc.start()
    job(size)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def tenfold():
    print_row("ten times the", "in", "from", "time grows by", "memory grows by", header=True)
    for (what, where), (size, job) in JOBS.items():
        job(size)  # compiles
        small, large = (timed(job, own, repeats=3)[1] for own in (size, 10 * size))
        print_row(
            what,
            where,
            f"{size:,}",
            f"{large / small:.1f}",
            f"{peak_bytes(job, 10 * size) / peak_bytes(job, size):.1f}",
        )


def leaks(steps=1_000_000):
    print_row("environment", "resident memory gained in a million steps", header=True)
    for name in sorted({entry.environment for entry in SCENARIOS.values()}):
        env = gym.make(name)
        env.reset(seed=0)
        actions = [env.action_space.sample() for _ in range(1000)]
        for step in range(-20_000, steps):
            if not step:
                before = resident_bytes()
            if any(env.step(actions[step % len(actions)])[2:4]):
                env.reset()
        print_row(f"`{name}`", f"{(resident_bytes() - before) / 2**10:z,.0f} kB")
