"""Lists as they read in a note or a message."""

from collections.abc import Sequence

import numpy as np

from stockgym.arrays import Array

SHOWN = 5
"""The things that a list names."""


def some(things: Sequence[object] | Array, most: int = SHOWN, count: int = 0) -> str:
    """The first few things as a list in a sentence: `a, b and 7 more`. There are `count`, if not all are given."""
    words = [str(thing) for thing in things[:most]]
    others = max(len(things), count) - len(words)
    if others:
        words.append(f"{others:,} more")
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def rows_phrase(rows: Array, count: int = 0) -> str:
    """Numbers of rows in a sentence: `row 3`, or `rows 3 and 10`. There are `count`, if not all are given."""
    distinct = np.unique(rows)
    noun = "rows" if max(len(distinct), count) > 1 else "row"
    return f"{noun} {some(distinct, count=count)}"
