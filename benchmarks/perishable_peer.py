"""Times mdpax's value iteration, for `perishable.py`, in a Python that has mdpax 0.2.2 and need not have stockgym.

Each line of its input is JSON: a scenario's `name` and `keys`, the `width` to stop at, and the most `seconds` to go on
for. It answers each with a line of JSON. Building the problem, compiling and extracting the policy are not timed.
"""

import json
import sys
import time

import jax

jax.config.update("jax_enable_x64", True)

from mdpax.problems.perishable_inventory.de_moor_single_product import DeMoorSingleProductPerishable  # noqa: E402
from mdpax.problems.perishable_inventory.hendrix_two_product import HendrixTwoProductPerishable  # noqa: E402
from mdpax.solvers.value_iteration import ValueIteration  # noqa: E402

BATCH = 64
"""States in a batch. On a CPU that is faster than the default of 1,024."""


def problem_of(name, keys):
    """The other keys have the same defaults in both libraries."""
    if name == "perishable":
        return DeMoorSingleProductPerishable(
            max_useful_life=keys["life"], lead_time=keys["lead_time"], issue_policy=keys["issue"]
        )
    return HendrixTwoProductPerishable(
        max_useful_life=keys["life"],
        demand_poisson_mean_a=keys["mean"][0],
        demand_poisson_mean_b=keys["mean"][1],
        max_order_quantity_a=keys["max_order"][0],
        max_order_quantity_b=keys["max_order"][1],
    )


def measure(name, keys, width, seconds):
    discount = keys.get("discount", 1.0)
    solver = ValueIteration(problem_of(name, keys), gamma=discount, epsilon=width, max_batch_size=BATCH, verbose=0)
    solver._iteration_step()[0].block_until_ready()  # compiles
    began = time.perf_counter()
    sweeps = 0
    while True:
        values, span = solver._iteration_step()
        is_closed = bool(span < solver.conv_threshold)
        sweeps += 1
        spent = time.perf_counter() - began
        if is_closed or spent > seconds:
            break
        solver.values = values
    change = values - solver.values
    ends = [float(change.min()), float(change.max())]
    if discount < 1:
        ends = [float(values[0]) + discount / (1 - discount) * end for end in ends]
    return {"seconds": spent, "sweeps": sweeps, "is_closed": is_closed, "ends": ends}


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(measure(**json.loads(line))), flush=True)
