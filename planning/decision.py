"""What a planner of any kind answers with."""

from typing import NamedTuple


class Decision(NamedTuple):
    """An order, and what is expected over the periods that it covers. Quantities are in counts."""

    order: float
    demand: float
    sales: float
    left: float
    """The stock at their end."""
    missed: float
    """The demand that goes unmet before them."""
    pack: int
    """The step in which the order was worked out."""
    method: str
    held: float
    """The closing stock, summed over them."""
    other_order: float | None = None
    """For a fill rate: the order that this one takes turns with, if any."""
    wasted: float = 0.0
    """With a shelf life: how much of this order expires unsold, in those periods or later."""
    expiring: float = 0.0
    """With a shelf life: how much of the stock and the open orders does."""
