"""Draws the manual's pictures: a frame of each environment, some periods into an episode.

python docs/draw.py [SCENARIO ...]
"""

import sys
from pathlib import Path

import gymnasium as gym
from PIL import Image

from stockgym.agents import named_policy
from stockgym.scenarios import SCENARIOS

SCENES = {
    "censored": ("sales-as-demand", 3),
    "counts": ("coc", 4),
    "substitution": ("myopic", 3),
    "two-item": ("myopic", 2),
    "zipkin": ("base-stock", 9),
    "dual-sourcing": ("dual-index", 6),
    "warehouse": ("echelon-base-stock", 12),
    "perishable": ("base-stock", 9),
    "direct-7": ("lagrangian", 4),
    "tours": ("reorder", 3),
    "transship": ("order-up-to", 1),
    "pomdp": ("optimal", 1),
}
NETWORK = {
    "names": ["plant", "north", "south", "Leeds", "York", "Bath", "Kent", "Poole"],
    "parent": [-1, 0, 0, 1, 1, 2, 2, 2],
    "lead_time": [2, 2, 3, 1, 2, 2, 1, 2],
    "holding": [0.3, 0.5, 0.5, 1, 1, 1, 1, 1],
    "mean": [0, 0, 0, 6, 3, 4, 2, 5],
    "penalty": 4,
}

for name in sys.argv[1:] or SCENES:
    rule, periods = SCENES[name]
    keys = {
        "zipkin": {"lead_time": 4},
        "dual-sourcing": {"lead_time": 4},
        "two-item": {"switch": 0.7},
        "warehouse": NETWORK,
        "perishable": {"life": 4, "lead_time": 2, "penalty": 30},
        "tours": {"customers": 25},
    }.get(name, {})
    env = gym.make(SCENARIOS[name].environment, scenario=name, render_mode="rgb_array", **keys)
    model, memory = env.unwrapped.model, None
    policy = named_policy(model, rule)
    env.reset(seed=2)
    for _ in range(periods):
        seen = model.showing(policy.observation).observe(env.unwrapped._episodes.state)
        actions, memory = policy.act(seen, memory)
        env.step(actions[0])
    Image.fromarray(env.render()).quantize(64).save(
        Path(__file__).with_name("pictures") / f"{name.removesuffix('-7')}.png"
    )
