"""The limits that all suppliers share: the cash on every day, and the room after each delivery."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from formulations.models.dated.clock import Clock, days_up, open_bill, order_days, planned_bill
from formulations.models.dated.outlook import Outlook
from formulations.models.dated.stock import Stock
from formulations.models.dated.tiers import decided_tier, tiers_of
from formulations.problems.dated import ROOM, Calendar, Situation
from formulations.problems.terms import Terms
from formulations.problems.units import DAYS_A_YEAR

Row = tuple[str, int]
"""A limit's name, and a day."""
Store = tuple[Outlook, Sequence[Any], Mapping[int, Any]]
"""An item, its `on_hand` and `expired` by span, and its quantities by period: numbers or variables."""


class CashLimits(NamedTuple):
    """The days on which the balance must be checked. On any other it is no lower than on one of these."""

    days: np.ndarray
    available: np.ndarray
    """All that has come in by the end of each, without the overdraft and what the plan sells."""
    interest: np.ndarray
    """The present value of the interest on 1 that is overdrawn from each until the next."""


def cash_limits(situation: Situation) -> CashLimits:
    """The fewest days that make the limit on cash, and the interest, exact."""
    length, paying = situation.calendar.length, _payment_days(situation)
    days = length if situation.budget is None else max([length, *(day + 1 for day in paying)])
    inflow, interest = inflows(situation, days), daily_interest(situation, days)
    rises = (inflow > 0) | situation.cash_from_sales
    falls = sorted({day for day in paying if day < days}.union(np.flatnonzero(inflow < 0).tolist())) or [0]
    # A low point is a day on which money goes out, if some comes in before more does.
    lows = {day for day, later in pairwise(falls) if rises[day + 1 : later + 1].any()} | {falls[-1]}
    if interest.any():
        lows.update(day for day in (*falls, *np.flatnonzero(rises).tolist()) if falls[0] <= day < length)
    checked = np.array(sorted(lows))
    return CashLimits(checked, inflow.cumsum()[checked], np.add.reduceat(interest, checked))


def _payment_days(situation: Situation) -> set[int]:
    """The days on which any plan may pay."""
    calendar, bills = situation.calendar, []
    for account in situation.accounts:
        bills += [open_bill(invoice, calendar) for invoice in account.invoices if invoice.is_payable]
        billings = set()
        for item in account.items:
            lead = days_up(item.problem["lead_time"])
            billings.add((lead, item.problem["supplier_terms"].offers))
            billings.update((lead, tier.offers) for tier in tiers_of(item))
            billings.update((lead, decided_tier(item, quantity).offers) for _, quantity in item.decided)
        # Freight may be billed like an item that is not on the order, so the earliest delivery decides.
        shortest = min((lead for lead, _ in billings), default=0)
        days = [day for day in order_days(account, calendar) if day + shortest < calendar.length]
        bills += [
            planned_bill(offers, calendar, day, day + lead) for lead, offers in billings for day in days
        ]
    return {calendar.day_of(date) for bill in bills for way in bill.ways for date, _ in way.instalments}


def inflows(situation: Situation, days: int) -> np.ndarray:
    """What comes in on each of the first days whatever is planned: cash, budget and receivables."""
    calendar, inflow = situation.calendar, receivables(situation, days)
    for date, amount in situation.cash or ():
        if (day := calendar.day_of(date)) < days:
            inflow[day] += amount
    inflow[:: calendar.days] += (situation.budget or 0.0) * calendar.days
    return inflow


def receivables(situation: Situation, days: int) -> np.ndarray:
    """What customers pay of their open invoices on each of the first days."""
    received = np.zeros(days)
    for date, amount in situation.receivables:
        if (day := situation.calendar.day_of(date) + situation.paid_late) < days:
            received[day] += amount
    return received


def daily_interest(situation: Situation, days: int) -> np.ndarray:
    """The present value of the interest on 1 that is overdrawn at the end of each of the first days."""
    clock = Clock(situation.calendar, situation.cost_of_capital)
    # The cost of capital is counted already, by discounting.
    rate = max(situation.overdraft_rate - situation.cost_of_capital, 0.0) if situation.overdraft else 0.0
    charged = range(min(days, situation.calendar.length))
    return np.pad([rate / DAYS_A_YEAR * clock.worth(day) for day in charged], (0, days - len(charged)))


def receipts(outlook: Outlook, stock: Sequence[Stock], paid_late: int) -> dict[int, Any]:
    """By day, what customers pay for an item. `stock` has numbers or variables for each span.

    What a span sells is spread evenly over its days.
    """
    problem, by_day = outlook.item.problem, defaultdict(list)
    waited = [max(-outlook.item.on_hand, 0.0), *(one.waiting for one in stock)]
    for span, one, (before, after) in zip(outlook.spans, stock, pairwise(waited), strict=True):
        sold = span.demand - one.lost + before - after
        for day, share in _due_shares(
            problem["customer_terms"], outlook.clock.calendar, span.start, span.end
        ):
            by_day[day + paid_late].append((problem["selling_price"] or 0.0) * share * sold)
    return {day: sum(parts) for day, parts in by_day.items()}


@lru_cache(maxsize=4096)
def _due_shares(terms: Terms, calendar: Calendar, start: int, end: int) -> list[tuple[int, float]]:
    """The share of even sales from `start` to `end` that falls due on each day."""
    shares: dict[int, float] = defaultdict(float)
    for day in range(start, end):
        for part in terms.offers[-1].instalments:
            shares[calendar.day_of(part.due_date(calendar.date_of(day)))] += part.share / (end - start)
    return list(shares.items())


def add_outflow(m: Any, situation: Situation) -> None:
    """Add `outflow[day]`, the payments less the receipts from sales, for the days that have any."""
    flows = defaultdict(list)
    for supplier in m.supplier.values():
        for day, paid in supplier.paid_on.items():
            flows[day].append(paid)
    if situation.cash_from_sales:
        for item in m.item.values():
            for day, received in receipts(item.outlook, item.stock, situation.paid_late).items():
                flows[day].append(-received)
    m.outflow = pyo.Expression(sorted(flows), rule=lambda _, day: sum(flows[day]))


def add_cash_limit(m: Any, situation: Situation) -> Any:
    """Add the balance at the end of each period and its limit on each day, and return the interest."""
    length, limits, overdraft = situation.calendar.days, cash_limits(situation), situation.overdraft
    periods = range(max(situation.calendar.periods, limits.days[-1] // length + 1))
    inflow, is_limited = inflows(situation, len(periods) * length).tolist(), overdraft < math.inf

    def change(start: int, end: int) -> Any:
        return sum(inflow[start:end]) - sum(m.outflow[day] for day in range(start, end) if day in m.outflow)

    m.balance = pyo.Var(periods, bounds=(-overdraft if is_limited else None, None), initialize=0)
    m.cash_limit = pyo.Constraint(periods)
    for t in periods:
        m.cash_limit[t] = m.balance[t] == (m.balance[t - 1] if t else 0) + change(
            t * length, (t + 1) * length
        )

    rates = dict(zip(limits.days.tolist(), limits.interest.tolist(), strict=True))
    charged = [day for day, rate in rates.items() if rate]
    m.overdrawn = pyo.Var(charged, bounds=(0, overdraft if is_limited else None), initialize=0)
    m.daily_limit = pyo.Constraint(list(rates))
    for day, rate in rates.items():
        # Counted back from the period's end, so that switching off `cash_limit` frees these rows too.
        balance = m.balance[day // length] - change(day + 1, (day // length + 1) * length)
        if rate:
            m.daily_limit[day] = balance + m.overdrawn[day] >= 0
        elif is_limited:
            m.daily_limit[day] = balance >= -overdraft
    return sum(rates[day] * m.overdrawn[day] for day in charged)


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
