"""When an item's stock and open orders are there to sell, and the order that is decided on them."""

import numpy as np

from stockgym.arrays import Floats
from stockgym.planning.decision import Decision
from stockgym.planning.orders import Planner
from stockgym.planning.periods import History, Series
from stockgym.planning.shelf import Lot
from stockgym.planning.shelf_orders import ShelfPlanner
from stockgym.planning.terms import Terms


def next_order(planner: Planner, history: History, series: Series, beliefs: Floats) -> Decision:
    """The order to place after an item's history. `series` is that history in counts, and `beliefs` is by period."""
    if isinstance(planner, ShelfPlanner):
        return _next_ageing_order(planner, history, series, beliefs)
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
    return _from_today(decision, planner, series, today)


def _next_ageing_order(planner: ShelfPlanner, history: History, series: Series, beliefs: Floats) -> Decision:
    """The same for an item with a shelf life. An open order is fresh when it comes, however late that is."""
    terms = planner.terms
    unit = history.unit
    quantities, due = _arrivals(terms, series.end)
    goes_back = bool(history.to_come and (terms.stock or terms.on_order) and len(series) > 1)
    today = 1 - history.to_come if goes_back else 0
    lots = [Lot(batch.quantity / unit, today, goes_back + planner.life - batch.age) for batch in terms.batches]
    for quantity, time in zip(quantities.tolist(), np.maximum(due + goes_back, today).tolist(), strict=True):
        lots.append(Lot(quantity / unit, time, time + planner.life))
    if not goes_back:
        return planner.decide_for_lots(beliefs[-1], series.end, lots)

    longer = terms.model_copy(update={"lead_time": terms.lead_time + 1})
    earlier = ShelfPlanner(planner.demand, planner.calendar, longer, unit, planner.seed)
    return _from_today(earlier.decide_for_lots(beliefs[-2], series.end - 1, lots), planner, series, today)


def _from_today(decision: Decision, planner: Planner, series: Series, today: float) -> Decision:
    """A decision from the last period's start, without the demand that it missed in the share `today` of that."""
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
    if times.any() and any(batch.age == 0 for batch in terms.batches):  # what was due now is in the stock
        times = times[times > 0]
    if terms.perishable:  # it is for an earlier cycle
        undated = 0
    quantities, due = np.array([*dated, *((undated / len(times), time) for time in times)]).T
    return quantities, due
