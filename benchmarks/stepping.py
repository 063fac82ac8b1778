"""The environments' speed beside CartPole's and other libraries', and their share of PPO's time."""

import importlib.util
import statistics
import time

import gymnasium as gym
from measuring import print_row

import stockgym
from stockgym.agents.options import make_learner, preset
from stockgym.scenarios import SCENARIOS

OURS = (
    *("lost-sales", "two-item", "censored", "counts", "substitution", "direct-1", "pomdp", "tours", "transship"),
    *("chain", "perishable", "perishable-pair"),
)
PEERS = {
    "or_gym_inventory": ["or_gym_inventory/Newsvendor-v0", "or_gym_inventory/InvManagementLostSales-v0"],
    "gym_invmgmt": ["GymInvMgmt/Serial-v0", "GymInvMgmt/MultiEchelon-v0"],
}
BATCH, ROUNDS = 4096, 31


def stepper(name, batch):
    """A function that takes some random steps, with resets, and gives the seconds for one step of one environment."""
    env = gym.make_vec(name, batch) if batch else gym.make(name)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(20 if batch else 500)]

    def run():
        began = time.perf_counter()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if not batch and (terminated or truncated):
                env.reset()
        return (time.perf_counter() - began) / len(actions) / (batch or 1)

    run()  # compiles
    return run


def beside_cartpole(name, batch, rounds=ROUNDS, theirs=None):
    """Microseconds for a step, and the speed as a multiple of CartPole's. They take turns, so noise hits both alike."""
    own, cartpole = stepper(name, theirs or batch), stepper("CartPole-v1", batch)
    pairs = [(own(), cartpole()) for _ in range(rounds)]
    ratio = statistics.median(reference / ours for ours, reference in pairs)
    return f"{1e6 * statistics.median(ours for ours, _ in pairs):.3g}", f"{ratio:.2g}" if ratio < 1 else f"{ratio:.2f}"


def environments():
    print_row(
        "environment", "single, µs", "against CartPole", f"of {BATCH:,}, µs each", "against its batch", header=True
    )
    for name in OURS:
        own, rounds = SCENARIOS[name].environment, 5 if name in ("tours", "transship") else ROUNDS
        print_row(f"`{name}`", *beside_cartpole(own, None, rounds), *beside_cartpole(own, BATCH, rounds))
    for package, names in PEERS.items():
        if not importlib.util.find_spec(package):
            print_row(package, *["not installed"] * 4)
            continue
        for name in names:  # Gymnasium's loop over 32 of them stands for a batch: they have no form of their own
            print_row(
                f"`{name}`",
                *beside_cartpole(f"{package}:{name}", None, 5),
                *beside_cartpole(f"{package}:{name}", BATCH, 3, 32),
            )


def share_of_training():
    """All that happens below Stable-Baselines3: the environment, the adapter, the features and the shaping."""
    print_row("scenario", "share of PPO's time", header=True)
    for name in OURS:
        model, spent = stockgym.scenario(name), []
        learner = make_learner(model, preset("ppo", model, {}), 0)
        learner.train_stage()  # compiles

        def clocked(function, spent=spent):
            def call(*arguments):
                began, result = time.perf_counter(), function(*arguments)
                spent.append(time.perf_counter() - began)
                return result

            return call

        learner.envs.step, learner.envs.reset = clocked(learner.envs.step), clocked(learner.envs.reset)
        began = time.perf_counter()
        while learner.steps < 300_000:
            learner.train_stage()
        print_row(f"`{name}`", f"{sum(spent) / (time.perf_counter() - began):.1%}")
