"""Flags: the reasons for which a buyer should look at an item before ordering."""

from typing import NamedTuple, Self


class Kind(NamedTuple):
    """A kind of flag."""

    title: str
    grade: int
    """0 where the order may be wrong, and more for what is less pressing."""


KINDS = {
    "scale": Kind(title="Maybe money, not units", grade=0),
    "too_high": Kind(title="Order too high", grade=0),
    "too_low": Kind(title="Order too low", grade=0),
    "odd_sale": Kind(title="Odd sale", grade=0),
    "guess": Kind(title="Little to go on", grade=0),
    "not_planned": Kind(title="Not planned", grade=1),
    "large": Kind(title="Large order", grade=2),
    "runs_out": Kind(title="Runs out first", grade=3),
    "stopped": Kind(title="Stopped selling", grade=4),
}
"""In the order in which one item's flags are given."""


class Flag(NamedTuple):
    """One reason to look at an item."""

    kind: str
    """A key of `KINDS`."""
    reason: str
    """In plain words, with the figures."""
    at_stake: float = 0.0
    """What the units in doubt cost, or without a cost, how many they are. It ranks flags of one grade."""

    @classmethod
    def not_planned(cls, why: str) -> Self:
        """The flag of an item that was skipped."""
        return cls(kind="not_planned", reason=f"Not planned: {why}.")

    @property
    def title(self) -> str:
        """The kind, in a few words."""
        return KINDS[self.kind].title

    @property
    def rank(self) -> tuple[int, float]:
        """A key that sorts the worst flag first."""
        return KINDS[self.kind].grade, -self.at_stake


class Flagged(NamedTuple):
    """An exception: an item, and its flags with the worst first."""

    item: str
    flags: tuple[Flag, ...]

    @property
    def rank(self) -> tuple[int, float]:
        """A key that sorts the worst exception first."""
        return min(flag.rank for flag in self.flags)

    @property
    def reasons(self) -> str:
        """All of its reasons, as one text."""
        return " ".join(flag.reason for flag in self.flags)
