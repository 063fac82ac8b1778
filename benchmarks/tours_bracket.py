"""The bracket of `tours` by each of its bounds and policies, at several sizes.

python benchmarks/tours_bracket.py [--customers 10 50 200] [--instance-seed 0] [--seconds 10]

Each bound gets the seconds, counted in work, so the table repeats. With recorded demand, costs are those of one path.
"""

import argparse
import time

import numpy as np

import stockgym
from stockgym import clock
from stockgym.exact.reference import solved_reference
from stockgym.exact.routing.decomposition import path_bound, policy_bound, warm_up
from stockgym.exact.routing.relaxation import expected_bound, relaxed_bound


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--customers", type=int, nargs="+", default=[10, 50, 200])
    parser.add_argument("--instance-seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=10)
    asked = parser.parse_args()
    warm_up()
    print("| customers | demand | two shortest edges | prices | quick bracket | its width | its processor time |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for demand in ("sampled", "recorded"):
        for customers in asked.customers:
            model = stockgym.scenario("tours", customers=customers, instance_seed=asked.instance_seed, demand=demand)
            started = time.process_time()
            quick = solved_reference(model)
            seconds = time.process_time() - started
            with clock.counting_work():
                if model.recorded:
                    path = model.data.column("demand")
                    priced = path_bound(model, path, asked.seconds)
                    edges = relaxed_bound(model, path, quick.upper, np.inf)
                else:
                    dual = policy_bound(model, asked.seconds)
                    priced = -np.inf if dual is None else dual.bound
                    edges = expected_bound(model, quick.upper, np.inf)
            bracket = f"{quick.lower:,.0f} to {quick.upper:,.0f} | {quick.width:.1%} | {seconds:.1f} s"
            print(f"| {customers} | {demand} | {edges:,.0f} | {priced:,.0f} | {bracket} |", flush=True)


if __name__ == "__main__":
    main()
