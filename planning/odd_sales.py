"""The part of the last look that is about the sales themselves: what in them makes any order doubtful."""

from collections.abc import Iterator

import numpy as np

from stockgym.arrays import Floats
from stockgym.formats.printing import amount, counted
from stockgym.planning.flags import Flag
from stockgym.planning.own_sales import FREAK_RATIO, OwnSales, promoted
from stockgym.planning.terms import Terms

FEWEST = 10
"""With fewer periods than this, little is known."""
NEARLY_ALWAYS = 0.9

SILENT_YEARS = 1 / 26
FEWEST_SILENT = 4
"""An item has stopped selling after a fortnight without a sale, but no fewer periods than this."""
UNLIKELY = 1e-4
"""And if so long a silence had less than this chance."""
ABOVE_GAPS = 1.5
"""And if it is this many times any earlier one of the year before."""

CENTS = 100
FEWEST_AMOUNTS = 4
"""The different sales that it takes to show a common factor."""
FEWEST_JUMPED = 3
"""The periods that it takes to show that sales are on a new scale."""


def odd_sales(own: OwnSales, terms: Terms, order: float) -> Iterator[Flag]:
    """The flags that an item's sales earn, with the units at stake."""
    for kind, reason in (
        ("scale", _money(own, terms) or _jump(own)),
        ("odd_sale", _freak(own)),
        ("guess", _guess(own)),
    ):
        if reason:
            yield Flag(kind=kind, reason=reason, at_stake=order)
    if has_stopped(own):
        yield Flag(kind="stopped", reason=_stopped(own, terms), at_stake=order + terms.stock + terms.on_order)


def has_stopped(own: OwnSales) -> bool:
    """Whether the item has been without a sale for too long to be chance."""
    history = own.history
    is_open = history.calendar.is_open(history.start + np.arange(len(history.sales)))
    selling = np.flatnonzero(history.sales[is_open] > 0)
    if not len(selling):
        return False
    silence = is_open.sum() - 1 - selling[-1]
    selling = selling[selling >= selling[-1] - own.periods_in(1)]
    gaps = np.diff(selling) - 1
    if silence < max(own.periods_in(SILENT_YEARS), FEWEST_SILENT, ABOVE_GAPS * gaps.max(initial=0)):
        return False
    # The chance of a sale is itself unsure. With a flat prior on it, this is the chance of so long a run without one.
    steps = np.arange(silence)
    chance = np.prod((gaps.sum() + 1 + steps) / (gaps.sum() + len(gaps) + 2 + steps))
    return bool(chance < UNLIKELY)


def _last_sale(own: OwnSales) -> tuple[int, str]:
    """The place and the label of the last period with a sale."""
    history = own.history
    place = int(np.flatnonzero(history.sales > 0)[-1])
    return place, history.calendar.label(history.start + place)


def _stopped(own: OwnSales, terms: Terms) -> str:
    history = own.history
    period = history.calendar.name
    place, when = _last_sale(own)
    before = float(np.nanmean(history.sales[: place + 1][-own.periods_in(1) :]))
    silence = len(history.sales) - 1 - place
    reason = (
        f"It has not sold since {when}, {counted(silence, period)} ago; before, it sold {amount(before)} a {period}."
    )
    if not history.recorded[place + 1 :].any():
        reason += " The file has no figures for it since."
    elif history.sold_out[place + 1 :].mean() > 0.5:
        reason += " It was out of stock for most of that time."
    if terms.stock:
        reason += f" It has {amount(terms.stock)} in stock."
    return reason


def _freak(own: OwnSales) -> str | None:
    if not len(own.freaks):
        return None
    history = own.history
    place = int(own.freaks[0])
    when = history.calendar.label(history.start + place)
    if len(own.freaks) > 1:
        sizes = f"It is one of {len(own.freaks)} that are far above all others, and were kept."
    else:
        sizes = "It is far above all others, and was kept."
    return (
        f"Check the sale of {history.sales[place]:g}, on {when}. {sizes} Otherwise, the most in a"
        f" {history.calendar.name} is {amount(own.most(1))}."
    )


def _guess(own: OwnSales) -> str | None:
    history = own.history
    period = history.calendar.name
    telling = len(own.known) + len(own.freaks)
    if telling < FEWEST:
        return f"Only {telling} of its {period}s tell anything, so its demand is a first guess."
    sold_out = history.sold_out[history.recorded]
    if sold_out.mean() > NEARLY_ALWAYS:
        return (
            "It nearly always sold out, so its demand is a guess. Stock more for a while, and plan again. It sold out"
            f" in {sold_out.sum():,} of {counted(len(sold_out), period)}."
        )
    return None


def _money(own: OwnSales, terms: Terms) -> str | None:
    """A reason if the sales are multiples of a price: the item's own, or any that has cents."""
    sales = own.known[own.known > 0]
    if len(sales) < FEWEST or len(np.unique(sales)) < FEWEST_AMOUNTS:
        return None
    prices = [terms.price]
    if _are_multiples(sales, 1 / CENTS).all():
        common = int(np.gcd.reduce(np.rint(sales * CENTS).astype(np.int64)))
        if common > CENTS and common % (CENTS // 2):
            prices.append(common / CENTS)
    for price in prices:
        # Any count is a multiple of a price such as 0.5, and a pack explains its own multiples.
        says_nothing = price < 2 * own.unit or _are_multiples(np.array([terms.case_pack or 1.0]), price).all()
        if not says_nothing and _are_multiples(sales, price).mean() >= NEARLY_ALWAYS:
            return (
                f"Its sales, such as {sales[-1]:,.10g}, are multiples of {price:,.10g}, which looks like its price. If"
                f" they are money and not units, the order is about {amount(price)} times too large."
            )
    return None


def _are_multiples(values: Floats, step: float) -> Floats:
    """Whether each value is a whole number of steps, give or take a float's rounding."""
    return np.asarray(abs(values / step - np.rint(values / step)) < 1e-4)


def _jump(own: OwnSales) -> str | None:
    """A reason if sales have gone over to a far larger scale in the last year, as when a file's unit changes."""
    history = own.history
    places = np.flatnonzero((history.sales > 0) & (promoted(history, len(history.sales)) == 0))
    sales = history.sales[places]
    most_so_far = np.maximum.accumulate(sales)
    for split in FEWEST + np.flatnonzero(sales[FEWEST:] > 2 * most_so_far[FEWEST - 1 : -1]):
        before = np.median(sales[:split][-FEWEST:])
        after = sales[split:]
        is_far = np.median(after[:FEWEST_JUMPED]) >= FREAK_RATIO * before and after.min() > most_so_far[split - 1]
        is_recent = len(history.sales) - places[split] <= own.periods_in(1)
        if len(after) > FEWEST_JUMPED and is_far and is_recent:
            return (
                f"Its sales jump from about {amount(before)} to about {amount(np.median(after))} a"
                f" {history.calendar.name} on {history.calendar.label(history.start + int(places[split]))}. Check that"
                " they are still in the same unit, and not money."
            )
    return None
