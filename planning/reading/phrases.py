"""Lists as they read in a note or a message."""

from collections.abc import Sequence

import numpy as np

from stockgym.arrays import Array


def some(things: Sequence[object] | Array, most: int = 5) -> str:
    """The first few things as a list in a sentence: `a, b and 7 more`."""
    words = [str(thing) for thing in things[:most]]
    if len(things) > most:
        words.append(f"{len(things) - most:,} more")
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def rows_phrase(rows: Array) -> str:
    """Numbers of rows in a sentence: `row 3`, or `rows 3 and 10`."""
    distinct = np.unique(rows)
    noun = "rows" if len(distinct) > 1 else "row"
    return f"{noun} {some(distinct)}"
