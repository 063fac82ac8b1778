"""What a planner can say about the files, and about the plan."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, field_validator

from stockgym.checked import Checked
from stockgym.errors import unknown
from stockgym.formats.dates import DateOrder
from stockgym.planning.reading.names import ROLES


class Settings(Checked):
    """The options of `plan` that are not an item's terms."""

    columns: dict[str, str] = Field(default_factory=dict)
    """For a role, such as `sales`, the heading of its column, or `none`."""
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: Literal["zero", "skip"] | None = None
    """What a period without a row stands for."""
    stock_by_age: tuple[NonNegativeFloat, ...] | None = Field(default=None, min_length=1)
    """The stock on hand that has just arrived, that arrived one period ago, and so on."""
    backtest: bool = False
    warm_up: int | None = Field(default=None, ge=7)
    """The periods before the backtest begins."""
    workers: int | None = Field(default=None, ge=1, le=4096)

    @field_validator("columns")
    @classmethod
    def _roles_are_known(cls, columns: dict[str, str]) -> dict[str, str]:
        for role in columns:
            if role not in ROLES:
                raise unknown("kind of column", role, ROLES)
        return columns
