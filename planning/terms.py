"""An item's money, lead time and stock, and the limits on its orders."""

from typing import Any, ClassVar, NamedTuple, Self

from pydantic import Field, field_serializer, field_validator, model_validator

from stockgym.checked import Checked
from stockgym.models.base import MAX_DISCOUNT, Money

MAX_QUANTITY = 10**12
SHORTEST_SHELF_LIFE = 0.01
MAX_SHELF_LIFE = 4000
DIGITS = 9
"""The decimals to which times and orders are rounded, so that 14 days are exactly 2 weeks."""
LEAST_PERCENTAGE = 50
"""A fill rate from this to 100 is taken for a percentage. A smaller figure above 1 may be a safety factor."""


class OpenOrder(NamedTuple):
    """An order that has been placed, and has not yet arrived."""

    quantity: float
    due: float | None
    """Its time on the calendar: 7 is the start of period 7, and 7.5 its middle. None if it is not known."""


class Batch(NamedTuple):
    """A part of the stock on hand that arrived at one time."""

    quantity: float
    age: float
    """The periods from its arrival to the start of the next period. It is 0 for what has just come."""


class Terms(Checked):
    """What an item sells for and costs, how long its orders take, and how much of it there is."""

    noun: ClassVar[str] = "term"

    price: Money = 0.0
    cost: Money = 0.0
    holding: Money = 0.0
    """The cost of keeping a unit from one period to the next."""
    lead_time: float = Field(default=0, ge=0, le=100)
    """The periods that pass before an order is on the shelf. A whole number of them is an int."""
    stock: float = Field(default=0.0, ge=0, le=MAX_QUANTITY)
    on_order: float = Field(default=0.0, ge=0, le=MAX_QUANTITY)
    discount: float | None = Field(default=None, gt=0, le=MAX_DISCOUNT)
    """None if `holding` includes the cost of money."""
    perishable: bool = False
    """What is left is thrown away when the next delivery is due: with an order every period, after one period."""
    order_every: int = Field(default=1, ge=1, le=100)
    """The periods from one chance to order to the next."""
    case_pack: float | None = Field(default=None, gt=0, le=MAX_QUANTITY)
    """An order is a whole number of these."""
    min_order: float = Field(default=0.0, ge=0, le=MAX_QUANTITY)
    """An order is 0, or at least this."""
    service: float | None = Field(default=None, gt=0, lt=1)
    """The fill rate to reach. It takes the place of the prices in deciding the order."""
    shelf_life: float | None = None
    """The periods in which a unit can be sold, from its arrival. None if it keeps. A whole number of them is an int."""
    waste_cost: float = Field(default=0.0, ge=-MAX_QUANTITY, le=MAX_QUANTITY)
    """What it costs to throw away a unit that has expired, beyond its cost. It is negative if it still fetches some."""
    batches: tuple[Batch, ...] = Field(default=(), exclude=True)
    """With a shelf life: the parts that make up `stock`, oldest first."""
    open_orders: tuple[OpenOrder, ...] = Field(default=(), exclude=True)
    """The orders that make up `on_order`, if they are listed."""

    @field_validator("lead_time")
    @classmethod
    def _whole_if_it_can_be(cls, periods: float) -> float:
        periods = round(periods, DIGITS)
        return int(periods) if periods == int(periods) else periods

    @field_validator("shelf_life")
    @classmethod
    def _is_a_life(cls, periods: float | None) -> float | None:
        if periods is None:
            return None
        if not SHORTEST_SHELF_LIFE <= periods <= MAX_SHELF_LIFE:
            raise ValueError(
                f"shelf life should be the periods in which a unit can be sold, from {SHORTEST_SHELF_LIFE} to"
                f" {MAX_SHELF_LIFE:,}, not {periods:g}; leave it out for what keeps"
            )
        return cls._whole_if_it_can_be(periods)

    @model_validator(mode="after")
    def _waste_is_a_loss(self) -> Self:
        if self.shelf_life is not None and self.perishable:
            raise ValueError(
                "give --shelf-life or --perishable, not both; what is perishable keeps for one order cycle"
            )
        if self.shelf_life is not None and "cost" in self.model_fields_set and self.waste_loss < 0:
            raise ValueError(
                f"waste cost of {self.waste_cost:g} would let an expired unit fetch more than its cost, {self.cost:g}"
            )
        return self

    @field_serializer("lead_time", "shelf_life")
    def _as_it_is(self, periods: float | None) -> Any:
        return periods

    @field_validator("service", mode="before")
    @classmethod
    def _as_a_share(cls, service: Any) -> Any:
        if not isinstance(service, int | float) or 0 < service < 1:
            return service
        if LEAST_PERCENTAGE <= service < 100:
            return round(service / 100, DIGITS)
        raise ValueError(f"service should be a share of demand above 0 and below 1, such as 0.95, not {service:g}")

    @property
    def unknown_money(self) -> set[str]:
        """Which of `price`, `cost` and `holding` were not given. Only an item with a fill rate can do without them."""
        return set() if self.service is None else {"price", "cost", "holding"} - self.model_fields_set

    @property
    def has_prices(self) -> bool:
        """Whether a profit can be worked out."""
        return self.unknown_money.isdisjoint({"price", "cost"})

    @property
    def is_plain(self) -> bool:
        """Whether any quantity can be ordered in every period, for profit, and arrives between two periods."""
        is_limited = self.order_every > 1 or self.case_pack is not None or self.min_order > 0
        return not is_limited and self.service is None and self.lead_time == int(self.lead_time)

    @property
    def keeping(self) -> float:
        """What is paid for a unit left over."""
        return self.holding + self.cost * self.perishable

    @property
    def whole_life(self) -> int | None:
        """The shelf life to the nearest period, and at least 1, for what has no parts of periods."""
        return None if self.shelf_life is None else max(int(self.shelf_life + 0.5), 1)

    @property
    def waste_loss(self) -> float:
        """What is lost with a unit that expires."""
        return self.cost + self.waste_cost

    @property
    def margin(self) -> float:
        """What a unit sold earns."""
        return self.price - self.cost

    @property
    def overage(self) -> float:
        """What a unit left over costs. With a discount it is as in `censored`: holding is paid a period later."""
        if self.discount is None or self.perishable:
            return self.keeping
        return self.discount * self.holding + (1 - self.discount) * self.cost

    @property
    def critical_ratio(self) -> float:
        """The newsvendor's critical ratio: the chance of not selling out at which one more unit breaks even."""
        return self.margin / (self.margin + self.overage) if self.margin > 0 else 0.0
