"""Every figure on speed and memory, as ratios within one run. Run nothing else meanwhile.

pip install quantecon or-gym-inventory gym-invmgmt
python benchmarks/speed.py [PART ...] [--sarsop PATH/TO/pomdpsol] [--pomdp FOLDER]
"""

import argparse
import shutil

import deliveries
import scaling
import solver
import start_up
import stepping


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parts = {
        "environments": stepping.environments,
        "training": stepping.share_of_training,
        "models": lambda: solver.models(sarsop),
        "files": lambda: solver.files(sarsop, asked.pomdp),
        "deliveries": deliveries.main,
        "start": start_up.main,
        "scale": scaling.tenfold,
        "leaks": scaling.leaks,
    }
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--sarsop", metavar="PATH", default="pomdpsol", help="SARSOP's solver")
    parser.add_argument("--pomdp", metavar="FOLDER", help="of public .pomdp files")
    asked = parser.parse_args()
    if unknown := set(asked.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()}")
    sarsop = shutil.which(asked.sarsop)
    for name in asked.parts or parts:
        print(f"\n## {name}\n", flush=True)
        parts[name]()


if __name__ == "__main__":
    main()
