"""Flags: the reasons for which a buyer should look at an item before ordering."""

from typing import NamedTuple

TITLES = {
    "too_high": "Order too high",
    "scale": "Money, not units?",
    "too_low": "Order too low",
    "not_planned": "Not planned",
    "odd_sale": "Odd sale",
    "large": "Large order",
    "runs_out": "Runs out first",
    "stopped": "Stopped selling",
    "guess": "Little to go on",
}
"""What each kind of flag is called, with the worst kind first."""


class Flag(NamedTuple):
    """One reason to look at an item."""

    kind: str
    """A key of `TITLES`."""
    reason: str
    """In plain words, with the figures."""
    at_stake: float = 0.0
    """What the units in doubt cost, or without a cost, how many they are. It ranks flags of one kind."""

    @property
    def title(self) -> str:
        """The kind, in a few words."""
        return TITLES[self.kind]

    @property
    def rank(self) -> tuple[int, float]:
        """A key that sorts the worst flag first."""
        return list(TITLES).index(self.kind), -self.at_stake


class Flagged(NamedTuple):
    """An exception: an item, and its flags with the worst first."""

    item: str
    flags: tuple[Flag, ...]

    @property
    def reasons(self) -> str:
        """All of its reasons, as one text."""
        return " ".join(flag.reason for flag in self.flags)
