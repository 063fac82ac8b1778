"""Numbers as they are printed."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal


def bracket(lower: float | None, upper: float | None) -> str:
    """Rounded outwards, so that what is printed is still true."""

    def rounded(value: float, rounding: str) -> str:
        return f"{Decimal(value).quantize(Decimal('0.0001'), context=Context(prec=400, rounding=rounding)):zf}"

    if lower is None:
        return "unknown" if upper is None else f"at most {rounded(upper, ROUND_CEILING)}"
    if upper is None:
        return f"at least {rounded(lower, ROUND_FLOOR)}"
    return f"{rounded(lower, ROUND_FLOOR)} to {rounded(upper, ROUND_CEILING)}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:z.3%}"


def amount(value: float) -> str:
    """For a planner: about three digits, but all of a whole number's."""
    if abs(value) >= 99.95:
        return f"{value:z,.0f}"
    return f"{value:z.{1 if abs(value) >= 10 else 2 if abs(value) >= 0.05 else 3}f}".rstrip("0").rstrip(".")
