"""The same as `stockgym train`. Try `python train.py --help`."""

from stockgym_launcher import main

if __name__ == "__main__":
    main("train")
