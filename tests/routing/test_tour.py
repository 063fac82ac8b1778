import itertools

import numpy as np
import pytest
from tsplib import read_distances

from stockgym.routing.tour import length, short_tour
from stockgym.routing.tour_columns import shortest_tour


def random_distances(seed, size):
    """Points in the plane, often at one spot; or numbers that are no distances at all."""
    rng = np.random.default_rng(seed)
    if seed % 3 == 2:
        return (upper := np.triu(rng.integers(100, size=(size, size)), 1)) + upper.T + 0.0
    places = rng.integers([500, 4][seed % 3], size=(size, 2))
    return np.hypot(*(places[:, None] - places).T)


@pytest.mark.parametrize("seed", range(32))
def test_both_find_the_shortest_of_all_tours(seed):
    size = 1 + seed % 8
    distance = random_distances(seed, size)
    best = min(length(distance, np.array([0, *rest])) for rest in itertools.permutations(range(1, size)))
    for tour in (short_tour(distance), shortest_tour(distance)):
        assert (tour[0], sorted(tour)) == (0, list(range(size)))
        assert length(distance, tour) == pytest.approx(best)


@pytest.mark.parametrize("seed", [0, 1, 3, 6])
def test_the_search_is_within_a_percent_of_the_proven_optimum(seed):
    distance = random_distances(seed, 45)
    tour, best = short_tour(distance), length(distance, shortest_tour(distance))
    assert sorted(tour) == list(range(45))
    assert best - 1e-9 <= length(distance, tour) <= 1.01 * best + 1e-9


def test_the_tour_never_changes():
    assert short_tour(random_distances(0, 60).round())[:12].tolist() == [0, 29, 7, 57, 52, 27, 37, 5, 9, 26, 12, 49]


@pytest.mark.parametrize(
    ("name", "optimum"), [("ulysses22", 7013), ("att48", 10628), ("ch150", 6528), ("kroA200", 29368)]
)
def test_tsplib(public_data, name, optimum):
    distance = read_distances(public_data / "tsplib" / f"{name}.tsp")
    assert optimum <= length(distance, short_tour(distance)) <= 1.01 * optimum
