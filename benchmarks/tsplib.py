"""Tours from the local search, beside the optimum, on TSPLIB's files.

python benchmarks/tsplib.py FOLDER    # with .tsp files and optima.csv, which has the columns name and optimum
"""

import csv
import re
import sys
from pathlib import Path

import numpy as np
from measuring import timed

from stockgym.routing.tour import length, short_tour

SEEDS = 10


def read_distances(path):
    text = path.read_text()
    header = dict(re.findall(r"^(\w+)\s*:\s*(\S+)", text, re.MULTILINE))
    size, kind = int(header["DIMENSION"]), header["EDGE_WEIGHT_TYPE"]
    section = "EDGE_WEIGHT_SECTION" if kind == "EXPLICIT" else "NODE_COORD_SECTION"
    numbers = np.array(re.search(rf"{section}([-+.\de\s]*)", text)[1].split(), float)
    if kind == "EXPLICIT":
        masks = {"FULL_MATRIX": np.ones((size, size)), "LOWER_DIAG_ROW": np.tri(size), "UPPER_ROW": 1 - np.tri(size)}
        distance = np.zeros((size, size))
        distance[masks[header["EDGE_WEIGHT_FORMAT"]] > 0] = numbers
        return np.maximum(distance, distance.T)
    places = numbers.reshape(size, 3)[:, 1:]
    if kind == "GEO":  # degrees and minutes, with TSPLIB's own value of pi
        latitude, longitude = (3.141592 * (np.trunc(places) + 5 * (places - np.trunc(places)) / 3) / 180).T
        along = np.cos(np.subtract.outer(longitude, longitude))
        cosine = (1 + along) * np.cos(np.subtract.outer(latitude, latitude))
        cosine -= (1 - along) * np.cos(np.add.outer(latitude, latitude))
        return np.floor(6378.388 * np.arccos((cosine / 2).clip(-1, 1)) + 1) * (1 - np.eye(size))
    squares = ((places[:, None] - places) ** 2).sum(axis=2)
    return {"EUC_2D": np.floor(np.sqrt(squares) + 0.5), "ATT": np.ceil(np.sqrt(squares / 10))}[kind]


def main():
    folder = Path(sys.argv[1])
    with (folder / "optima.csv").open() as file:
        optima = {row["name"]: float(row["optimum"]) for row in csv.DictReader(file)}
    short_tour(1 - np.eye(5))  # compiles
    print(f"| file | above the optimum | worst of {SEEDS} seeds | time |\n| --- | --- | --- | --- |")
    for distance, name in sorted(
        ((read_distances(path), path.stem) for path in folder.glob("*.tsp")), key=lambda pair: len(pair[0])
    ):
        tour, seconds = timed(short_tour, distance, repeats=5)
        worst = max(length(distance, short_tour(distance, seed)) for seed in range(SEEDS))
        excess = " | ".join(f"{found / optima[name] - 1:.2%}" for found in (length(distance, tour), worst))
        print(f"| {name} | {excess} | {1000 * seconds:.1f} ms |")


if __name__ == "__main__":
    main()
