"""Replays a plan on one of Coelho's files. It shares no code with stockgym, not even the reader."""

import itertools
import math
from pathlib import Path


def require(holds, what):
    if not holds:
        raise ValueError(f"the plan is infeasible: {what}")


def plan_cost(file, plan):
    """The cost under standard accounting, or a ValueError if the plan breaks a limit."""
    header, depot, *sites = (
        [float(word) for word in line.split()] for line in Path(file).read_text().splitlines() if line.strip()
    )
    periods, vehicle = int(header[1]), header[2]
    require(len(plan) == periods, "it has too many periods, or too few")
    held, stocks, total = depot[3], [site[3] for site in sites], 0.0
    for period, step in enumerate(plan):
        tour, loads = step["tour"], step["loads"]
        held += depot[4 + period] - sum(loads)
        require(len(set(tour)) == len(tour) and all(1 <= stop <= len(sites) for stop in tour), "a stop is wrong")
        require(all(load > 0 and load == int(load) for load in loads), "a load is not a whole, positive number")
        require(sum(loads) <= vehicle and held >= 0, "the vehicle or the depot is overdrawn")
        places = [depot[1:3], *(sites[stop - 1][1:3] for stop in tour), depot[1:3]]
        total += sum(int(math.dist(*pair) + 0.5) for pair in itertools.pairwise(places)) + depot[-1] * held
        delivered = dict(zip(tour, loads, strict=True))
        for place, (*_, capacity, holding, penalty) in enumerate(sites):
            level = stocks[place] + delivered.get(place + 1, 0)
            require(level <= capacity, "a customer is overfilled")
            demand = sites[place][54 + period]
            stocks[place] = max(level - demand, 0)
            total += holding * stocks[place] + penalty * max(demand - level, 0)
    return total
