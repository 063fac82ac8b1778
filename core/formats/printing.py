"""Numbers as they are printed."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal


def bracket(lower: float | None, upper: float | None) -> str:
    """Two bounds, rounded outwards, so that what is printed is still true."""

    def rounded(value: float, rounding: str) -> str:
        context = Context(prec=400, rounding=rounding)  # enough digits for any float
        return f"{Decimal(value).quantize(Decimal('0.0001'), context=context):zf}"

    if lower is None:
        return "unknown" if upper is None else f"at most {rounded(upper, ROUND_CEILING)}"
    if upper is None:
        return f"at least {rounded(lower, ROUND_FLOOR)}"
    return f"{rounded(lower, ROUND_FLOOR)} to {rounded(upper, ROUND_CEILING)}"


def percent(share: float | None) -> str:
    """A share as a percentage, or a dash for none."""
    return "-" if share is None else f"{share:z.3%}"


def amount(value: float) -> str:
    """A quantity or a sum of money, to about three digits, but with all of its whole part."""
    if abs(value) >= 99.95:
        return f"{value:z,.0f}"
    if abs(value) >= 10:
        decimals = 1
    elif abs(value) >= 0.05:
        decimals = 2
    else:
        decimals = 3
    return f"{value:z.{decimals}f}".rstrip("0").rstrip(".")


def counted(count: float, noun: str) -> str:
    """A number of things: `1 day`, or `1,200 items`."""
    return f"{amount(count)} {noun}{'' if count == 1 else 's'}"


def quantity(value: float) -> str:
    """A quantity with all of its digits, as an order needs them: `1,200`, or `12.345`."""
    return f"{value:z,.9f}".rstrip("0").rstrip(".")


def money(value: float) -> str:
    """A sum of money, to the cent."""
    return f"{value:z,.2f}"
