"""A last look at each order, against the item's own sales.

Nothing here reads the fitted demand, so a bad order is caught whatever caused it: a misread file, a poor fit, a solver
or a term. The limits are wide, since a list of exceptions that is mostly ordinary items is not read.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stockgym.formats.printing import amount, counted, quantity
from stockgym.planning.expiry import expiring_stock
from stockgym.planning.flags import KINDS, Flag
from stockgym.planning.items import ItemPlan
from stockgym.planning.odd_sales import has_stopped, odd_sales
from stockgym.planning.own_sales import OwnSales, promoted

FEW = 3
"""A difference of this many counts is never worth a flag."""

ABOVE_EVER = 2
"""A position is too high beyond this many times the most that ever sold in a like span."""
HIDDEN = 3
"""Both limits grow by this many times the share of periods that sold out, as those hide the peaks of demand."""
ABOVE_LATELY = 4
"""A position is also too high beyond this many times the most of late, if the item sells in most periods."""
LATELY_YEARS = 1 / 26
FEWEST_LATELY = 6
"""Of late is a fortnight, but at least this many periods, and two spans."""
STEADY_SHARE = 0.8
OFTEN_OUT = 0.2
"""From this share of periods sold out, a reason mentions them."""
PROMOTION_LIFT = 5
"""The most that a planned promotion is taken to multiply sales by."""

MONTHS = 2
SPANS = 4
"""An order is large from that many months of sales, if it is also this many spans' sales."""
LEAST_LARGE = 10
"""And if it is this many counts."""

TOO_LOW = 0.4
"""The share of the usual sales below which an order, with what is left, is too low."""
OFTEN = 0.5
"""The share of spans with a sale from which an empty shelf is a fault, if sales are not few or service matters."""
GOOD_SERVICE = 0.85
MISSED_SHARE = 1 / 3
"""The share of the sales before an order's arrival that must be missed for a flag."""


def looked_at(plan: ItemPlan) -> ItemPlan:
    """The plan with its flags, whose reasons also end its notes. A note that a reason repeats in full gives way."""
    flags = last_look(plan)
    reasons = [flag.reason for flag in flags]
    notes = [note for note in plan.notes if not any(note in reason for reason in reasons)]
    return replace(plan, flags=flags, notes=(*notes, *reasons))


def last_look(plan: ItemPlan) -> tuple[Flag, ...]:
    """Every reason to look at an order before placing it, with the worst first."""
    own = OwnSales(plan.history)
    flags = [*_Order(plan, own).flags(), *odd_sales(own, plan.terms, plan.order)]
    worth = plan.terms.cost or 1
    priced = [flag._replace(at_stake=float(flag.at_stake * worth)) for flag in flags]
    return tuple(sorted(priced, key=lambda flag: list(KINDS).index(flag.kind)))


class _Order:
    """An order beside the item's sales. Periods count from the first after the history."""

    def __init__(self, plan: ItemPlan, own: OwnSales) -> None:
        terms = plan.terms
        self.plan = plan
        self.terms = terms
        self.own = own
        self.period = plan.history.calendar.name
        self.few = FEW * own.unit

        self.arrival = math.floor(terms.lead_time)
        while not own.open_periods(self.arrival, self.arrival + 1):
            self.arrival += 1
        self.stop = max(math.ceil(terms.lead_time), self.arrival) + terms.order_every
        """The first period that is left to the next order."""
        self.first = self.arrival if terms.perishable else 0
        self.length = own.open_periods(self.first, self.stop)
        """The open periods that the order and the stock must last for."""
        if terms.perishable:  # only what is due in this order's own cycle is there to sell
            self.held = self._due_from(terms.lead_time) - self._due_from(self.stop)
        else:
            self.held = terms.stock + terms.on_order - self._due_from(self.stop)
            self.held -= expiring_stock(terms, lambda time: own.rate * time, before=self.stop)
            self.held = max(self.held - plan.history.to_come * own.rate, 0)
        self.position = self.held + plan.order

    def _due_from(self, time: float) -> float:
        """The open orders that are known to arrive no sooner than this many periods from now."""
        dated = [(order.quantity, order.due) for order in self.terms.open_orders if order.due is not None]
        return sum(size for size, due in dated if due - self.own.end >= time)

    def flags(self) -> Iterator[Flag]:
        """What is amiss with the order."""
        plan = self.plan
        silent = has_stopped(self.own)
        if silent and plan.order:
            reason = f"The order is {quantity(plan.order)}, though it no longer seems to sell."
            yield Flag(kind="too_high", reason=reason, at_stake=plan.order)
        if silent or not len(self.own.known):
            return
        if plan.order and not self.own.known.any():
            reason = f"The order is {quantity(plan.order)}, but it has never sold."
            yield Flag(kind="too_high", reason=reason, at_stake=plan.order)
            return
        too_much = (self._far_above() or self._months_of_sales()) if plan.order else None
        yield from filter(None, [too_much, self._too_low(), self._runs_out()])

    def _far_above(self) -> Flag | None:
        """A flag if the order takes the stock far above the most that sold in a like span, ever or of late."""
        own = self.own
        span = counted(self.length, self.period)
        most = own.most(self.length)
        allowance = 1 + HIDDEN * float(np.mean(own.history.sold_out[own.ordinary > 0]))
        limit = allowance * ABOVE_EVER * most + self.few
        yardstick = f"the most it ever sold in {span} is {amount(most)}"
        if len(own.known) < self.length:
            yardstick = f"its sales so far would come to {amount(most)} in {span}"

        last = max(own.periods_in(LATELY_YEARS), FEWEST_LATELY, 2 * self.length)
        if self.position <= limit and np.mean(own.known > 0) >= STEADY_SHARE:
            most = own.most(self.length, last)
            in_season = own.a_year_ago(self.first, self.stop).max(initial=0)
            limit = allowance * max(ABOVE_LATELY * most, ABOVE_EVER * in_season) + self.few
            yardstick = f"in its last {counted(last, self.period)}, the most it sold in {span} is {amount(most)}"
        if self.position <= limit:
            return None

        held = f", which makes {amount(self.position)} with what is in stock and on order" if self.held else ""
        cause = self._cause(limit - self.held, limit * PROMOTION_LIFT - self.held)
        reason = f"The order is {quantity(self.plan.order)}{held}, but {yardstick}.{cause or self._hidden_demand()}"
        at_stake = min(self.position - most, self.plan.order)
        return Flag(kind="large" if cause else "too_high", reason=reason, at_stake=at_stake)

    def _months_of_sales(self) -> Flag | None:
        """A flag if the order alone would take months to sell, and last year's season does not explain it."""
        own = self.own
        order = self.plan.order
        month = own.history.calendar.per_year / 12
        lasting = max(math.ceil(MONTHS * month), SPANS * (self.stop - self.first))
        limit = max(own.rate * own.open_periods(0, lasting), LEAST_LARGE * own.unit)
        if order < limit or not own.rate or order <= ABOVE_EVER * self._in_season():
            return None
        months = order / (own.rate * own.open_periods(0, lasting) / lasting * month)
        reason = (
            f"The order of {quantity(order)} is about {counted(round(months), 'month')} of its sales, of"
            f" {amount(own.rate)} a {self.period}.{self._cause(limit, math.inf) or self._hidden_demand()}"
        )
        return Flag(kind="large", reason=reason, at_stake=order)

    def _in_season(self) -> float:
        """The middle of what sold at about this time last year, or 0."""
        sums = self.own.a_year_ago(self.first, self.stop)
        return float(np.median(sums)) if len(sums) else 0.0

    def _cause(self, usual: float, under_promotion: float) -> str:
        """A sentence on the term or the promotion that makes the order large, or nothing.

        Args:
            usual: The largest order that would need no reason.
            under_promotion: The largest that a promotion explains.
        """
        order = self.plan.order
        pack = self.terms.case_pack or 0
        minimum = self.terms.min_order
        if minimum > pack and order < minimum + max(pack, self.own.unit):
            return f" The reason is the minimum order, of {amount(minimum)}."
        if pack > self.own.unit and order - pack <= max(usual, 0):
            return f" The reason is the case pack, of {amount(pack)}."
        history = self.own.history
        planned = promoted(history, len(history.sales) + self.stop)[len(history.sales) + self.first :]
        if planned.any() and order <= under_promotion:
            when = history.calendar.label(self.own.end + self.first + int(planned.argmax()))
            return f" A promotion is planned for {when}."
        return ""

    def _hidden_demand(self) -> str:
        """A sentence that says so if the sales may be far below the demand, or nothing."""
        if self.plan.sold_out < OFTEN_OUT:
            return ""
        return f" It sold out in {self.plan.sold_out:.0%} of its {self.period}s, so more may be wanted."

    def _usual(self, first: int, stop: int) -> float:
        """What a span usually sells, on the low side: of late, in the very last ones, and at this time last year."""
        sums = self.own.like_spans(first, stop)
        if not len(sums):
            return 0.0
        return float(min(np.median(sums), sums[:2].max(), *self.own.a_year_ago(first, stop)))

    def _too_low(self) -> Flag | None:
        """A flag if the order, with what will be left when it arrives, is far below the sales until the next one."""
        own = self.own
        terms = self.terms
        order = self.plan.order
        stop = self.arrival + min(terms.order_every, math.ceil(terms.shelf_life or terms.order_every))
        usual = self._usual(self.arrival, stop)
        before = self._usual(0, self.arrival) if self.arrival else 0
        available = order + max(self.held - (0 if terms.perishable else before), 0)
        until_next = counted(own.open_periods(self.arrival, stop), self.period)

        sums = own.like_spans(self.arrival, stop)
        sells_often = len(sums) > FEW and sums[:2].any() and np.mean(sums > 0) >= OFTEN
        ratio = terms.critical_ratio if terms.shelf_life is None else 0  # with waste, an empty shelf may well pay
        wants_service = (terms.service or ratio) >= GOOD_SERVICE
        is_worth_stocking = sells_often and (wants_service or self._loses_money() or sums.mean() >= self.few)
        if usual >= self.few and available < TOO_LOW * usual:
            sells = f"it usually sells {amount(usual)} in {until_next}"
        elif not available and is_worth_stocking:
            usual = float(sums.mean())
            sells = f"of late it sells about {amount(usual)} in {until_next}"
        else:
            return None

        ordered = f"The order is only {quantity(order)}" if order else "Nothing is ordered"
        left = f"about {amount(available - order)}" if available > order else "nothing"
        reason = f"{ordered}, but {sells}, and {left} will be left by {self.plan.arrives}.{self._cause_of_little()}"
        return Flag(kind="too_low", reason=reason, at_stake=usual - available)

    def _loses_money(self) -> bool:
        return self.terms.service is None and self.terms.margin <= 0

    def _cause_of_little(self) -> str:
        """A sentence on the term that holds the order back, or nothing."""
        terms = self.terms
        if self._loses_money():
            return f" Its price of {amount(terms.price)} does not cover its cost of {amount(terms.cost)}."
        least = max(terms.min_order, terms.case_pack or 0)
        if not self.plan.order and least > self.own.unit:
            return f" The least that can be ordered is {amount(least)}."
        return ""

    def _runs_out(self) -> Flag | None:
        """A flag if the stock will not last until the order arrives. A stock that was never given tells nothing."""
        terms = self.terms
        if terms.perishable or not terms.lead_time or "stock" not in terms.model_fields_set:
            return None
        dues = [order.due - self.own.end for order in terms.open_orders if order.due is not None]
        times = [time for time in (terms.lead_time, *dues) if 0 < time <= terms.lead_time]
        shortages = filter(None, map(self._short_before, times))
        return max(shortages, key=lambda flag: flag.at_stake, default=None)

    def _short_before(self, time: float) -> Flag | None:
        """A flag if much of the usual sales will be missed before the delivery that is this many periods from now."""
        terms = self.terms
        usual = self._usual(0, math.ceil(time)) * time / math.ceil(time)
        coming = terms.on_order - self._due_from(time)
        expiring = expiring_stock(terms, lambda until: usual * until / time, before=time)
        missed = usual - (terms.stock - expiring) - coming
        if missed < max(self.few, MISSED_SHARE * usual):
            return None
        if time == terms.lead_time:
            delivery = f"an order can arrive, on {self.plan.arrives}"
        else:
            delivery = f"an open order is due, on {self.own.history.calendar.label(self.own.end + math.floor(time))}"
        on_the_way = f" and {amount(coming)} on the way" if coming >= self.own.unit else ""
        too_old = f" ({amount(expiring)} of it will expire)" if expiring >= self.own.unit else ""
        reason = (
            f"It will run out before {delivery}: it has {amount(terms.stock)} in stock{too_old}{on_the_way}, and"
            f" usually sells {amount(usual)} in that time."
        )
        return Flag(kind="runs_out", reason=reason, at_stake=missed)
