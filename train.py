"""The same as `stockgym train`. Try `python train.py --help`."""

import sys

try:
    from stockgym.cli import main
except ModuleNotFoundError as error:
    sys.exit(f"{error}: run `make install`, then `source .venv/bin/activate`")

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
