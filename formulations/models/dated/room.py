"""The limits on the space and the value of all stock together, which hold just after each delivery."""

from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from formulations.models.dated.clock import Clock
from formulations.models.dated.outlook import Outlook
from formulations.problems.dated import ROOM, Situation

Row = tuple[str, int]
"""A limit's name, and a day."""
Store = tuple[Outlook, Sequence[Any], Mapping[int, Any]]
"""An item, its `on_hand` and `expired` by span, and its quantities by period: numbers or variables."""


def room_limits(situation: Situation) -> dict[Row, float]:
    """What may be in store on each day on which goods can arrive.

    Where today's stock, the open orders and the buyer's decisions take more than a limit, they may.
    """
    if not situation.limits:
        return {}
    clock = Clock(situation.calendar, situation.cost_of_capital)
    outlooks = [Outlook(item, clock, account) for account in situation.accounts for item in account.items]
    days = {span.start for one in outlooks for span in one.spans if span.arriving or span.order is not None}
    rows = [(name, day) for name in situation.limits for day in sorted(days)]
    least = room_taken([(one, one.levels(one.decided), one.decided) for one in outlooks], rows)
    return {row: max(situation.limits[row[0]], taken) for row, taken in zip(rows, least, strict=True)}


def room_used(model: Any, rows: Collection[Row]) -> list[Any]:
    """For each row, the expression of what the model's items take."""
    return room_taken([(item.outlook, item.stock, item.quantity) for item in model.item.values()], rows)


def room_taken(stores: Sequence[Store], rows: Collection[Row]) -> list[Any]:
    """For each row, what these items take just after that day's deliveries."""
    units = {day: [_in_store(*store, day) for store in stores] for day in {day for _, day in rows}}
    sizes = {name: [outlook.item.problem[key] for outlook, _, _ in stores] for name, key in ROOM.items()}
    return [sum(size * one for size, one in zip(sizes[name], units[day], strict=True)) for name, day in rows]


def _in_store(outlook: Outlook, stock: Sequence[Any], quantities: Mapping[int, Any], day: int) -> Any:
    """Within a span, the stock is taken to fall evenly."""
    at = bisect_right(outlook.spans, day, key=lambda span: span.start) - 1
    span, before = outlook.spans[at], stock[at - 1].on_hand if at else max(outlook.item.on_hand, 0.0)
    morning = before - stock[at].expired + span.arriving
    if span.order is not None and span.order in quantities:
        morning = morning + quantities[span.order]
    passed = (day - span.start) / (span.end - span.start)
    return (1 - passed) * morning + passed * stock[at].on_hand if passed else morning


def add_room_limit(m: Any, situation: Situation) -> None:
    """Add the constraints `room_limit[name, day]`."""
    limits = room_limits(situation)
    m.room_limit = pyo.Constraint(list(limits))
    for (row, allowed), used in zip(limits.items(), room_used(m, limits), strict=True):
        if not pyo.is_fixed(used):
            m.room_limit[row] = used <= allowed
