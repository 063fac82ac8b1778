"""The same as `stockgym eval`. Try `python eval.py --help`."""

import sys

try:
    from stockgym.cli import main
except ModuleNotFoundError as error:
    sys.exit(f"{error}: run `make install`, then `source .venv/bin/activate`")

if __name__ == "__main__":
    main(["eval", *sys.argv[1:]])
