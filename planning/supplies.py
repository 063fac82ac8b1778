"""When an item's stock and open orders are there to sell, and the order that is decided on them."""

import numpy as np

from stockgym.arrays import Floats
from stockgym.planning.orders import Decision, Planner
from stockgym.planning.periods import History, Series
from stockgym.planning.terms import Terms


def next_order(planner: Planner, history: History, series: Series, beliefs: Floats) -> Decision:
    """The order to place after an item's history. `series` is that history in counts, and `beliefs` is by period."""
    terms = planner.terms
    unit = history.unit
    quantities, due = _arrivals(terms, series.end)
    has_supplies = bool(terms.stock or terms.on_order) and not terms.perishable
    if not (history.to_come and has_supplies and len(series) > 1):
        return planner.decide(beliefs[-1], series.end, terms.stock / unit, quantities / unit, due)

    # Today's stock must also meet the rest of the last period. So the plan goes back to that period's start, with an
    # empty shelf to which the stock comes today. What that shelf loses before today was not really lost.
    today = 1 - history.to_come
    longer = terms.model_copy(update={"lead_time": terms.lead_time + 1})
    earlier = Planner(planner.demand, planner.calendar, longer, unit, planner.seed)
    quantities = np.append(terms.stock, quantities)
    due = np.append(today, np.maximum(due + 1, today))
    decision = earlier.decide(beliefs[-2], series.end - 1, 0, quantities / unit, due)
    before_today = today * float(planner.demand.filled(series)[-1])
    return decision._replace(missed=max(decision.missed - before_today, 0))


def _arrivals(terms: Terms, now: int) -> tuple[Floats, Floats]:
    """What is on order, and the periods that pass before each part arrives.

    What has no due date is shared among the earlier orders that would still be on their way, or else arrives at once.
    """
    dated = [(order.quantity, order.due - now) for order in terms.open_orders if order.due is not None]
    undated = sum(order.quantity for order in terms.open_orders if order.due is None)
    if not terms.open_orders:
        undated = terms.on_order
    earlier = np.arange(1, terms.lead_time // terms.order_every + 1)
    times = terms.lead_time - terms.order_every * earlier if len(earlier) else np.zeros(1)
    if terms.perishable:  # it is for an earlier cycle
        undated = 0
    quantities, due = np.array([*dated, *((undated / len(times), time) for time in times)]).T
    return quantities, due
