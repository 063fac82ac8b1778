"""An item's money, lead time and stock."""

from typing import ClassVar

from pydantic import Field

from stockgym.checked import Checked
from stockgym.models.base import MAX_DISCOUNT, Money

MAX_QUANTITY = 10**12


class Terms(Checked):
    """What an item sells for and costs, how long its orders take, and how much of it there is."""

    noun: ClassVar[str] = "term"

    price: Money = 0.0
    cost: Money = 0.0
    holding: Money = 0.0
    """The cost of keeping a unit from one period to the next."""
    lead_time: int = Field(default=0, ge=0, le=100)
    """The whole periods that pass before an order is on the shelf."""
    stock: float = Field(default=0.0, ge=0, le=MAX_QUANTITY)
    on_order: float = Field(default=0.0, ge=0, le=MAX_QUANTITY)
    discount: float | None = Field(default=None, gt=0, le=MAX_DISCOUNT)
    """None if `holding` includes the cost of money."""
    perishable: bool = False
    """What is left at the end of a period is thrown away."""
    order_every: int = Field(default=1, ge=1, le=100)
    """The periods from one chance to order to the next."""
    case_pack: float | None = Field(default=None, gt=0, le=MAX_QUANTITY)
    """An order is a whole number of these."""
    min_order: float = Field(default=0.0, ge=0, le=MAX_QUANTITY)
    """An order is 0, or at least this."""
    service: float | None = Field(default=None, gt=0, lt=1)
    """The fill rate to reach. It takes the place of the prices in deciding the order."""

    @property
    def keeping(self) -> float:
        """What is paid for a unit left over."""
        return self.holding + self.cost * self.perishable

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
