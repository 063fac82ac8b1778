"""The items that a table names, and what it says about them."""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Ints
from stockgym.planning.periods import Labels
from stockgym.planning.reading.blanks import Blanks
from stockgym.planning.reading.cells import LONE_ITEM, read_items
from stockgym.planning.reading.ledger import Codes
from stockgym.planning.reading.measures import in_one_unit
from stockgym.planning.reading.names import words
from stockgym.planning.reading.spellings import folded
from stockgym.planning.reading.table import Table

LABELS = "supplier", "description"
NO_VARIANT = frozenset({"", "regular", "default", "default title"})

_CHARGE = re.compile(
    r"((dotcom|standard|express|next day|flat rate|free|local|uk|international) )?"
    r"(postage|shipping|carriage|freight|delivery|versand(kosten)?)"
    r"( (and )?(packing|packaging|handling))?( (costs?|charges?))?"
    r"|(\w+ ){0,2}(fees?|surcharge|commission)|(bank|service|card|handling|packing) charges?|amazonfee|gratuity"
    r"|rounding|adjust bad debt|custom amount|sales tax|vat"
)
_VAGUE_CHARGE = re.compile(r"manual|discount|samples|tips?|tax|adjustment.*|coupon|none|unknown|error|null")


class Name(NamedTuple):
    """What a row calls its item."""

    store: str
    product: str
    stand_in: str = ""
    """The description, if the product is blank."""
    unit: str = ""


class Catalogue:
    """Numbers the items of a table, in each of its parts in turn, and gathers their labels."""

    def __init__(self, table: Table, fallback: int | None = None) -> None:
        """`fallback` is the place of the names, if no column has the role `item`."""
        roles = table.roles
        self.table = table
        self.item = roles.get("item", fallback)
        self.columns = {} if self.item is None else {"product": Blanks(table, self.item)}
        if "store" in roles:
            self.columns["store"] = Blanks(table, roles["store"], of_order=True)
        if "region" in roles:
            self.columns["region"] = Blanks(table, roles["region"], of_order=True)
        self.places = [column.place for column in self.columns.values()]
        self.places += [roles[role] for role in (*LABELS, "variant") if role in roles and self.item is not None]
        self.places += [roles["unit"]] if "unit" in roles else []
        self.has_codes = "description" in roles or "variant" not in roles
        self.names: Codes[Name] = Codes()
        self.counts: dict[str, Counter[tuple[int, str]]] = {role: Counter() for role in LABELS if role in roles}

    def read(self, part: Table) -> Ints:
        """[row]: the number of its name."""
        part.refuse_uncalculated([column.place for column in self.columns.values()])
        texts = {role: column.filled(part) for role, column in self.columns.items()}
        texts |= {role: part.cells[:, part.roles[role]] for role in (*LABELS, "variant", "unit") if role in part.roles}
        kinds = np.zeros(len(part.rows), np.int64)
        for cells in texts.values():
            codes, distinct = pd.factorize(cells)
            kinds = pd.factorize(kinds * len(distinct) + codes)[0]
        _, firsts, sizes = np.unique(kinds, return_index=True, return_counts=True)

        blank = [""] * len(firsts)
        shown = defaultdict(lambda: blank, {role: cells[firsts].tolist() for role, cells in texts.items()})
        stores = ["/".join(filter(None, pair)) for pair in zip(shown["region"], shown["store"], strict=True)]
        names = map(self._name, stores, shown["product"], shown["description"], shown["variant"], shown["unit"])
        numbers = self.names.of(names)
        for role, counts in self.counts.items():
            for number, text, size in zip(numbers.tolist(), shown[role], sizes.tolist(), strict=True):
                if text:
                    counts[number, text] += size
        return np.asarray(numbers[kinds])

    def labels(self) -> list[Labels]:
        """[name]: what the table says of it. A blank product is the one with its description, or else that."""
        names = list(self.names.numbers)
        described = defaultdict(set)
        for number, text in self.counts.get("description", ()):
            if names[number].product:
                described[text].add(names[number].product)
        only_product = {text: min(products) for text, products in described.items() if len(products) == 1}
        products = [name.product or only_product.get(name.stand_in, name.stand_in) for name in names]
        owners = [(name.store, product) for name, product in zip(names, products, strict=True)]
        usual = {role: _commonest(counts, owners) for role, counts in self.counts.items()}
        return [
            Labels(
                store=store, product=product, **{role: texts.get((store, product), "") for role, texts in usual.items()}
            )
            for store, product in owners
        ]

    def stores(self) -> Ints:
        """[name]: a code for its store, which stays the same as more names are read."""
        return np.asarray(pd.factorize(np.array([name.store for name in self.names.numbers], object))[0], np.int64)

    def bring_to_one_unit(self, frame: pd.DataFrame) -> None:
        """Change the records of each item that the table has in several units of measure."""
        if "unit" in self.table.roles:
            units = [name.unit for name in self.names.numbers]
            in_one_unit(frame, self.labels(), units, self.table.name, self.table.notes)

    def _name(self, store: str, product: str, description: str, variant: str, unit: str) -> Name:
        if self.item is None:
            return Name(store=store, product=store if "store" in self.columns else LONE_ITEM, unit=unit)
        suffix = "" if variant.casefold() in NO_VARIANT else f" ({variant})"
        if not product:
            return Name(store=store, product="", stand_in=description and description + suffix, unit=unit)
        return Name(store=store, product=product if self.has_codes else product + suffix, unit=unit)


def _commonest(counts: Counter[tuple[int, str]], owners: list[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """Each owner's commonest text, and in a tie the last in the alphabet."""
    totals: Counter[tuple[tuple[str, str], str]] = Counter()
    for (number, text), count in counts.items():
        totals[owners[number], text] += count
    return dict(sorted(totals, key=lambda pair: (totals[pair], pair[1])))


def item_name(labels: Labels, has_products: bool) -> str:
    """An item's name: `store/product`, or whichever of the two the table has."""
    return f"{labels.store}/{labels.product}" if labels.store and has_products else labels.product


def are_charges(labels: list[Labels], on_receipts: bool) -> Array:
    """[name]: whether it is postage, a fee or the like. A word such as `Manual` shows that only `on_receipts`."""

    def is_charge(text: str) -> bool:
        phrase = " ".join(words(text))
        return bool(_CHARGE.fullmatch(phrase) or (on_receipts and _VAGUE_CHARGE.fullmatch(phrase)))

    verdicts = {text: is_charge(text) for text in {own.description or own.product for own in labels}}
    found = np.array([verdicts[own.description or own.product] for own in labels])
    return np.zeros_like(found) if found.all() else found


def with_listed_labels(labels: dict[str, Labels], table: Table) -> dict[str, Labels]:
    """Each item's labels, with the supplier and the description that an items file gives, which go first."""
    roles = [role for role in LABELS if role in table.roles]
    if not roles:
        return labels
    names = read_items(table)[0].tolist()
    rows = {folded(name): row for row, name in enumerate(names)} | {name: row for row, name in enumerate(names)}
    found = dict(labels)
    for item, own in labels.items():
        spellings = item, folded(item), own.product, folded(own.product)
        row = next((rows[name] for name in spellings if name in rows), None)
        if row is not None:
            texts = {role: table.cells[row, table.roles[role]] for role in roles}
            found[item] = own._replace(**{role: text for role, text in texts.items() if text})
    return found
