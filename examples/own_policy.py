"""Scoring your own policy: from Python, with `stockgym eval`, or in a benchmark.

python own_policy.py
stockgym eval zipkin --policy own_policy:ConstantOrder --option quantity=4
stockgym bench own_suite.toml
"""

import numpy as np

import stockgym


class ConstantOrder(stockgym.Policy):
    """The same order every period, which does well when the lead time is long."""

    def __init__(self, model, quantity=None):
        self.quantity = round(0.8 * model.mean) if quantity is None else quantity

    def act(self, observations, memory=None):
        return np.full(len(observations), self.quantity), None


def random_search(model, seed, tries=8):
    """An agent: it takes a model and a seed, and returns a policy. This one tries order-up-to levels by simulation."""
    rng = np.random.default_rng(seed)
    envs = stockgym.envs.InventoryVectorEnv(model, num_envs=256)

    def up_to(level):
        return lambda observations: (level - observations.sum(axis=1)).clip(min=0)

    def reward(policy):
        observations, _ = envs.reset(seed=seed)
        total = 0
        for _ in range(100):
            observations, rewards, *_ = envs.step(policy(observations))
            total += rewards.mean()
        return total

    levels = rng.integers(model.action_space.n, size=tries)
    policies = [up_to(level) for level in levels]
    return max(policies, key=reward)


if __name__ == "__main__":
    model = stockgym.scenario("zipkin", lead_time=3, penalty=4, max_order=10, max_position=60)
    score = stockgym.lab.evaluate(model, ConstantOrder(model))
    print(f"A period costs {score.value:.3f}, which is {score.gap:.1%} above the optimum of {score.lower:.3f}.")
