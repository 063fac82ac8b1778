"""The same as `stockgym eval`. Try `python eval.py --help`."""

from stockgym_launcher import main

if __name__ == "__main__":
    main("eval")
