"""The phrases that the terminal and the page share."""

from collections import Counter
from collections.abc import Sequence

from stockgym.formats.printing import counted, money
from stockgym.planning.flags import Flagged
from stockgym.planning.items import ItemPlan

LONGEST_COVER = 999


def total_text(plans: Sequence[ItemPlan]) -> str:
    """A sentence on how many items are ordered, and what that costs as far as costs are known."""
    values = [plan.order_value for plan in plans if plan.order]
    known = [value for value in values if value is not None]
    text = f"Order {len(values):,} of {counted(len(plans), 'item')}"
    if not known:
        return f"{text}."
    lacking = f", without the {len(values) - len(known):,} whose cost is not known" if len(known) < len(values) else ""
    return f"{text}, at a cost of {money(sum(known))}{lacking}."


def kinds_text(exceptions: Sequence[Flagged]) -> str:
    """How many items have each kind of flag as their worst."""
    counts = Counter(exception.flags[0].title for exception in exceptions)
    return "; ".join(f"{title}: {count:,}" for title, count in counts.items()) + "."


def cover_text(cover: float | None) -> str:
    """The periods that stock lasts."""
    if cover is None or cover > LONGEST_COVER:
        return f"{LONGEST_COVER}+"
    return f"{cover:.1f}"


def has_profit(plan: ItemPlan) -> bool:
    """Whether there are prices to show an item's profit by. With a fill rate to reach, there may be none."""
    return plan.expected_profit is not None and plan.terms.price > 0


def other_notes(plan: ItemPlan) -> list[str]:
    """An item's notes, without the reasons of its flags."""
    reasons = {flag.reason for flag in plan.flags}
    return [note for note in plan.notes if note not in reasons]
