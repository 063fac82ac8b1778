"""Names that are slips for others: `MUG` or `Mug.` in a few rows, where many have `Mug`."""

import re
from collections import Counter, defaultdict

from stockgym.arrays import Array
from stockgym.formats.numbers import PLAIN_WIDTH
from stockgym.planning.periods import Labels
from stockgym.planning.reading.phrases import some

RARE = 0.1
"""The most rows that a slip can have, as a share of those with the usual spelling."""


def without_slips(labels: list[Labels], rows: Array, notes: list[str]) -> list[Labels]:
    """[name]: its labels, in the usual spelling of its store and product. `rows` counts each name's rows."""
    stores = _slips([(own.store, "") for own in labels], rows)
    products = _slips([(own.product, own.description) for own in labels], rows)
    if not (stores or products):
        return labels
    taken = [f"{slip!r} for {usual!r}" for slip, usual in sorted((stores | products).items())]
    notes.append(f"Took rare spellings for the usual ones: {some(taken)}.")
    return [
        own._replace(store=stores.get(own.store, own.store), product=products.get(own.product, own.product))
        for own in labels
    ]


def _slips(described: list[tuple[str, str]], rows: Array) -> dict[str, str]:
    """The usual spelling of each slip among some names. A name with a description of its own is no slip."""
    counts: Counter[str] = Counter()
    for (name, _), count in zip(described, rows.tolist(), strict=True):
        counts[name] += int(count)
    descriptions = {name: "" if text == name else folded(text) for name, text in described}
    spellings = defaultdict(list)
    for name, _ in counts.most_common():
        spellings[folded(name)].append(name)
    return {
        name: usual
        for usual, *others in spellings.values()
        for name in others
        if name and usual and counts[name] <= RARE * counts[usual] and descriptions[name] in ("", descriptions[usual])
    }


def folded(name: str) -> str:
    """A name without what a slip changes: capitals, the width of letters, doubled spaces and a final full stop."""
    return re.sub(r"\s+", " ", name.translate(PLAIN_WIDTH).casefold()).removesuffix(".")
