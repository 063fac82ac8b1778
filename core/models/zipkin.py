"""Lost sales with a lead time, within limits that follow from the demand alone."""

import math
from functools import cached_property
from typing import ClassVar

from pydantic import Field

from stockgym.models.lost_sales import LostSales

LARGEST_POSITION = 20_000
MEANS_IN_AN_ORDER = 8


class Zipkin(LostSales):
    """One item whose orders take time to arrive, and whose unmet demand is lost. Its limits give a policy no help.

    Actions
        The quantity to order, up to `max_order`. It is cut so that the position stays within `max_position`.
    Observations
        The stock, then the `lead_time - 1` open orders, oldest first. With no lead time, the stock.
    Rewards
        The period's cost, negated. Values are long-run averages for a period.
    Start
        No stock, and no open order.
    Episode end
        There is only truncation.
    Arguments
        The keys below.
    """

    name: ClassVar[str] = "zipkin"
    declared_by = "stockgym.families.zipkin:ZipkinFamily"
    largest_position: ClassVar[int] = LARGEST_POSITION

    lead_time: int = Field(default=2, ge=0, le=100)
    """How many periods after it is placed an order can first meet demand. With 0, it meets today's."""
    max_order: int | None = Field(default=None, ge=0, le=LARGEST_POSITION)
    """The largest order; none for 8 times the mean demand."""
    max_position: int | None = Field(default=None, ge=0, le=LARGEST_POSITION)
    """The most stock and open orders together; none for lead_time + 1 times the larger of max_order and its default."""

    @cached_property
    def _usual_order_cap(self) -> int:
        # The mean of a law given as a table has rounding errors, which must not cost a whole unit.
        return max(math.floor(round(MEANS_IN_AN_ORDER * self.mean_demand, 9)), 1)

    @property
    def order_cap(self) -> int:
        return self._usual_order_cap if self.max_order is None else self.max_order

    @cached_property
    def position_cap(self) -> int:
        """The most stock and open orders together. A low `max_order` does not lower it, as that would be a help."""
        if self.max_position is not None:
            return self.max_position
        return (self.lead_time + 1) * max(self.order_cap, self._usual_order_cap)

    @property
    def is_capped_by_optimum(self) -> bool:
        return False
