"""Rows that add up the others. The name raises the question, and the figures answer it."""

import re

import numpy as np
import pandas as pd

from stockgym.arrays import Array
from stockgym.planning.periods import Labels
from stockgym.planning.reading.names import TOTALS, key, words

TOLERANCE = 0.01
"""By what share rounding may keep a total from the sum of its parts."""
MOST_PERIODS = 0.8

_TOTAL = re.compile(r"(.* )?(totals?|subtotals?|sum|summe|gesamt|totale|totaal|overall)( .*)?|all( \w+s)?")


def are_totals(frame: pd.DataFrame, labels: list[Labels]) -> Array:
    """[name]: whether its product or its store is called a total and adds up the others, or has no figures at all."""
    found = np.zeros(len(labels), bool)
    for texts in ([own.store for own in labels], [own.product for own in labels]):
        codes, distinct = pd.factorize(np.array(texts, object))
        suspects = [code for code, text in enumerate(distinct) if _is_called_total(text)]
        if not suspects:
            continue
        if "sales" not in frame:
            found |= np.isin(codes, [code for code in suspects if distinct[code].casefold() in TOTALS])
            continue
        kept = frame.loc[~found[frame["name"]] & frame["when"].notna(), ["name", "when", "sales", "returned", "lines"]]
        net = kept["sales"] - kept["returned"] * kept["lines"]
        owners = codes[kept["name"]]
        found |= np.isin(codes, _that_add_up(net, kept["when"], owners, suspects, distinct))
    return found


def _is_called_total(text: str) -> bool:
    return key(text) in TOTALS or bool(_TOTAL.fullmatch(" ".join(words(text))))


def _that_add_up(net: pd.Series, when: pd.Series, owners: Array, suspects: list[int], texts: Array) -> list[int]:
    """The suspects that are totals: each by itself, or several together as the subtotals of groups are."""
    is_suspect = np.isin(owners, suspects)
    plain = net[~is_suspect].groupby(when[~is_suspect]).sum()
    sums = net[is_suspect].groupby([when[is_suspect], owners[is_suspect]]).sum(min_count=1).unstack()
    sums = sums.reindex(index=sums.index.union(plain.index), columns=suspects)
    plain = plain.reindex(sums.index, fill_value=0)

    # A product may be called so too, and is then among the parts of the true total.
    bare = [code for code in suspects if "".join(words(texts[code])) in TOTALS]
    named = sums.drop(columns=bare)
    found = [code for code in bare if sums[code].isna().all()]
    for code in suspects:
        rest = plain + named.drop(columns=code, errors="ignore").sum(axis=1)
        all_others = plain + sums.drop(columns=code).sum(axis=1)
        if any(_matches(sums[code], parts) for parts in (plain, rest, all_others)):
            found.append(code)
    left = [code for code in suspects if code not in found]
    subtotals = [code for code in left if words(texts[code])[-1] in ("total", "subtotal")]
    for group in (left, subtotals):
        if len(group) > 1 and _matches(sums[group].sum(axis=1, min_count=1), plain):
            return found + group
    return found


def _matches(total: pd.Series, parts: pd.Series) -> bool:
    """Whether figures by period are the sum of the parts: in most periods that they are for, or over all."""
    selling = total > 0
    if not selling.any():
        return False
    by_period = np.isclose(total[selling], parts[selling], rtol=TOLERANCE).mean() >= MOST_PERIODS
    is_rarer = selling.sum() < (parts > 0).sum() / 2
    return bool(by_period or (is_rarer and np.isclose(total.sum(), parts.sum(), rtol=TOLERANCE)))
