"""Cassandra's `.pomdp` format, read into the keys of the `pomdp` model, and written from its arrays."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from stockgym.arrays import Floats
from stockgym.errors import InputError, TooLargeError, unknown
from stockgym.probability import MAX_ENTRIES, MAX_REWARD, ROW_TOLERANCE

SETS = ("states", "actions", "observations")
KEYWORDS = ("discount", "values", *SETS, "start", "T", "O", "R")
AXES = {
    "T": ("actions", "states", "states"),
    "O": ("actions", "states", "observations"),
    "R": ("actions", "states", "states", "observations"),
}
NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def looks_like_pomdp(text: str) -> bool:
    """Whether a file has a line of a `.pomdp` preamble, which no TOML file can have."""
    return re.search(r"^[^\S\n]*(discount|values|states|actions|observations)\s*:", text, re.MULTILINE) is not None


def parse_pomdp(text: str, path: Path) -> dict[str, Any]:
    """The keys of the `pomdp` model. `discount` is among them only if the file has one."""
    parser = _Parser(text)
    try:
        return parser.parse()
    except InputError as error:
        raise type(error)(f"{path}, line {parser.line}: {error}") from None


def pomdp_text(
    discount: float, prior: Floats, transition: Floats, emission: Floats, reward: Floats, comment: str
) -> str:
    """The text of a `.pomdp` file. It always holds rewards, since some solvers ignore `values: cost`.

    Args:
        discount: The discount factor.
        prior: [state], the first belief.
        transition: [action, state, next state]
        emission: [action, next state, observation]
        reward: [action, state, next state, observation]. An axis may have length 1, which stands for all.
        comment: The file's first line.
    """
    actions, states, observations = emission.shape
    lines = [f"# {comment}", f"discount: {_decimal(discount)}", "values: reward"]
    lines += [f"states: {states}", f"actions: {actions}", f"observations: {observations}"]
    lines.append("start: " + " ".join(map(_decimal, prior)))
    for letter, table in (("T", transition.clip(max=1)), ("O", emission.clip(max=1)), ("R", reward)):
        for index in np.argwhere(table):
            places = [str(place) if length > 1 else "*" for place, length in zip(index, table.shape, strict=True)]
            lines.append(f"{letter}: {' : '.join(places)} {_decimal(table[*index])}")
    return "\n".join(lines) + "\n"


def _decimal(number: float) -> str:
    return str(np.format_float_positional(number, trim="0"))


class _Parser:
    """A reader of one file. Words may be spread over lines in any way, and a later entry overrides an earlier one."""

    def __init__(self, text: str) -> None:
        self.words: list[tuple[str, int]] = [
            (word, number)
            for number, line in enumerate(text.split("\n"), 1)
            for word in re.findall(r"[^\s:]+|:", line.partition("#")[0])
        ]
        self.place = 0
        self.line = 1
        self.keys: dict[str, Any] = {}
        self.names: dict[str, dict[str, int]] = {}
        self.sizes: dict[str, int] = {}
        self.tables: dict[str, Floats] = {"R": np.zeros((1, 1, 1, 1))}
        self.row_lines: dict[str, Floats] = {}
        """For T and O, the line that last wrote to each row."""

    def parse(self) -> dict[str, Any]:
        while self.place < len(self.words):
            keyword = self._take("a keyword")
            if keyword not in KEYWORDS:
                if NUMBER.fullmatch(keyword):
                    raise InputError(f"{keyword} is one number too many for the entry before it")
                raise unknown("keyword", keyword, KEYWORDS)
            mode = self._take("include") if keyword == "start" and self._peek() in ("include", "exclude") else None
            if self._take("a colon") != ":":
                raise InputError(f"expected a colon after {keyword}")
            if keyword == "discount":
                self.keys["discount"] = self._number(0, 1)
            elif keyword == "values":
                self._read_values()
            elif keyword in SETS:
                self._read_set(keyword)
            elif keyword == "start":
                self._read_start(mode)
            else:
                self._read_entry(keyword)
        return self.keys | {"transition": self._rows("T"), "emission": self._rows("O"), "reward": self.tables["R"]}

    def _read_values(self) -> None:
        word = self._take("reward or cost")
        if word.removesuffix("s") not in ("reward", "cost"):
            raise unknown("kind of values", word, ("reward", "cost"))
        self.keys["values"] = word.removesuffix("s")

    def _read_set(self, kind: str) -> None:
        if kind in self.sizes:
            raise InputError(f"{kind} are given twice")
        words = []
        for word in self._until_keyword():
            if word in SETS:
                raise InputError(f"expected a colon after {word}")
            if NUMBER.fullmatch(word) and not _is_index(word):
                raise InputError(f"{kind} needs a count or names, and {word} is neither")
            words.append(word)
        counted = len(words) == 1 and _is_index(words[0])
        self.names[kind] = {} if counted else {name: index for index, name in enumerate(words)}
        self.sizes[kind] = int(words[0]) if counted else len(words)
        if not self.sizes[kind] or not (counted or len(self.names[kind]) == len(words)):
            raise InputError(f"{kind} needs a count above 0, or names that all differ")
        states, actions, observations = (self.sizes.get(name, 1) for name in SETS)
        _check_size((actions, states, max(states, observations)))

    def _read_start(self, mode: str | None) -> None:
        if self.row_lines:
            raise InputError("start must come before the T and O entries, which may reset to it")
        size = self._size("states")
        begin = self.place
        words = list(self._until_keyword())
        if not words:
            raise InputError("start needs probabilities or states")
        self.place = begin
        is_one_state = len(words) == 1 and _is_index(words[0], size)
        if mode is None and words == ["uniform"]:
            self._take("uniform")
            prior = np.full(size, 1 / size)
        elif mode is None and NUMBER.fullmatch(words[0]) and not is_one_state:
            prior = np.array([self._number(0, 1 + ROW_TOLERANCE) for _ in range(size)])
        else:
            listed = np.zeros(size, bool)
            for _ in words:
                listed[self._index("states")] = True
            prior = 1.0 * (~listed if mode == "exclude" else listed)
            prior /= max(prior.sum(), 1)
        if abs(prior.sum() - 1) > ROW_TOLERANCE:
            raise InputError(f"the start probabilities sum to {prior.sum():g}; they must sum to 1")
        self.keys["prior"] = prior

    def _read_entry(self, letter: str) -> None:
        shape = tuple(map(self._size, AXES[letter]))
        line = self.line
        index = [self._index("actions")]
        while self._peek() == ":" and len(index) < len(shape):
            self._take("a colon")
            index.append(self._index(AXES[letter][len(index)]))
        rest = shape[len(index) :]
        if letter == "R":
            # Most rewards depend on few axes, so an axis has its full length only once an entry needs that.
            needed = [1 if place == slice(None) else length for place, length in zip(index, shape, strict=False)]
            grown = np.broadcast_shapes(self.tables["R"].shape, (*needed, *rest))
            if grown != self.tables["R"].shape:
                _check_size(grown)
                self.tables["R"] = np.broadcast_to(self.tables["R"], grown).copy()
        else:
            self._table(letter)
            self.row_lines[letter][*index[:2]] = line
        self.tables[letter][*index] = self._block(letter, rest)

    def _block(self, letter: str, shape: tuple[int, ...]) -> Floats:
        """The numbers of an entry, or what a word in their place stands for."""
        word = self._peek()
        if letter == "R" or not shape or word not in ("uniform", "identity", "reset"):
            low, high = (-MAX_REWARD, MAX_REWARD) if letter == "R" else (0, 1 + ROW_TOLERANCE)
            return np.reshape([self._number(low, high) for _ in range(math.prod(shape))], shape)
        self._take(word)
        if word == "identity" and shape == (shape[0],) * 2:
            return np.eye(shape[0])
        if word == "identity" or (word == "reset" and letter != "T"):
            raise InputError(f"{word} does not fit this {letter} entry")
        uniform = np.full(shape[-1], 1 / shape[-1])
        return np.asarray(self.keys.get("prior", uniform)) if word == "reset" else uniform

    def _table(self, letter: str) -> Floats:
        if letter not in self.tables:
            self.tables[letter] = np.zeros(tuple(map(self._size, AXES[letter])))
            self.row_lines[letter] = np.zeros(self.tables[letter].shape[:2])
        return self.tables[letter]

    def _rows(self, letter: str) -> Floats:
        """The table T or O, or an error for its first row that does not sum to 1."""
        sums = self._table(letter).sum(axis=2)
        for action, state in np.argwhere(abs(sums - 1) > ROW_TOLERANCE)[:1]:
            row = f"{letter}: {self._name('actions', action)} : {self._name('states', state)}"
            if not self.row_lines[letter][action, state]:
                raise InputError(f"the file ends with no probabilities for {row}")
            self.line = int(self.row_lines[letter][action, state])
            raise InputError(f"the row {row} sums to {sums[action, state]:g}; it must sum to 1")
        return self.tables[letter]

    def _index(self, kind: str) -> int | slice:
        word = self._take(f"one of the {kind}")
        if word == "*":
            return slice(None)
        if word in self.names[kind]:
            return self.names[kind][word]
        if _is_index(word, self.sizes[kind]):
            return int(word)
        if self.names[kind] and not _is_index(word):
            raise unknown(kind.removesuffix("s"), word, self.names[kind])
        raise InputError(f"{word} is not among the {kind}, which are 0 to {self.sizes[kind] - 1}")

    def _number(self, low: float, high: float) -> float:
        word = self._take("a number")
        if not NUMBER.fullmatch(word) or not math.isfinite(float(word)):
            raise InputError(f"expected a number, not {word!r}; is the entry short of one?")
        if not low <= float(word) <= high:
            raise InputError(f"{word} must be between {low:.0f} and {high:.0f}")
        return float(word)

    def _size(self, kind: str) -> int:
        if kind not in self.sizes:
            raise InputError(f"a line '{kind}: ...' must come before this point")
        return self.sizes[kind]

    def _name(self, kind: str, index: int) -> str:
        return str(list(self.names[kind])[index] if self.names[kind] else index)

    def _until_keyword(self) -> Iterator[str]:
        """The words of a list. It ends at a word that a colon follows, whether or not that is a keyword we know."""
        while self._peek() and self._peek(1) != ":" and (self._peek(), self._peek(2)) != ("start", ":"):
            yield self._take("a word")

    def _peek(self, ahead: int = 0) -> str:
        return self.words[self.place + ahead][0] if self.place + ahead < len(self.words) else ""

    def _take(self, wanted: str) -> str:
        if self.place == len(self.words):
            raise InputError(f"the file ends where {wanted} should follow")
        word, self.line = self.words[self.place]
        self.place += 1
        return word


def _is_index(word: str, size: float = math.inf) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 20 and int(word) < size


def _check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_ENTRIES:
        raise TooLargeError(f"this needs a table of {math.prod(shape):,} numbers, and the limit is {MAX_ENTRIES:,}")
