"""Why each line is in a plan, and why stock runs short, in words that its figures bear out.

The cause of a shortage is what stands against the order that would prevent it.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from formulations.models.dated.clock import Bill, least_unpaid, order_days, planned_bill
from formulations.models.dated.limits import Row
from formulations.models.dated.outlook import Level, Order, Outlook, Span
from formulations.models.dated.reach import expiring_within
from formulations.models.dated.stock import Stock
from formulations.models.dated.supplier import credit_allowed
from formulations.models.dated.tiers import packs_down, packs_up, tier_for
from formulations.problems.dated import ROOM, Account, Calendar
from formulations.results.text import units

_TRACE = 1e-6
_NEARLY_ALL = 0.9


def reasons_for(
    outlook: Outlook, quantities: Mapping[int, float], account: Account, values: Mapping[int, float]
) -> dict[int, str]:
    """By period, the reason for each of an item's lines. `values` are those of its supplier's orders."""
    lines = {period: quantity for period, quantity in quantities.items() if quantity}
    levels, reasons = outlook.levels(lines) if lines else [], {}
    otherwise = "It is stock for after the plan's end."
    if outlook.item.risk:
        otherwise = "It is stock for higher sales than forecast, or for after the plan's end."
    for period, quantity in lines.items():
        if period in outlook.decided:
            reasons[period] = "You decided this quantity."
            continue
        first = outlook.orders[period].span
        until = min((outlook.orders[later].span for later in lines if later > period), default=len(levels))
        spare = min(levels[at].net - outlook.spans[at].floor for at in range(first, until))
        surplus = packs_down(min(max(spare, 0.0), quantity), outlook.pack)
        without = outlook.levels(lines | {period: 0.0}, as_forecast=True)
        need = _need(outlook, first, without)
        runs_out = next((at for at in range(first, len(levels)) if without[at].net < -_TRACE), first)
        if need and any(level.expired > _TRACE for level in without[: runs_out + 1]):
            need = f"Some stock expires. {need}"
        size = _size(outlook, quantity, surplus, account, values[period])
        closure = _closure(outlook, outlook.orders[period], account)
        reasons[period] = " ".join(filter(None, (need, size, closure))) or otherwise
    return reasons


def first_day_short(span: Span, missing: float) -> int:
    """The day on which stock runs out, in a span at whose end that many units are missing."""
    share = min(missing / span.demand, 1.0) if span.demand else 1.0
    return min(math.floor(span.end - share * (span.end - span.start) + _TRACE), span.end - 1)


def _need(outlook: Outlook, first: int, without: list[Level]) -> str:
    """What would happen from span `first` on, if the line were dropped and the forecast came true."""
    calendar = outlook.clock.calendar
    if (first and without[first - 1].lost > _TRACE) or without[first].delivered < -_TRACE:
        return "Stock runs out before it arrives."
    later = list(zip(outlook.spans[first:], without[first:], strict=True))
    for span, level in later:
        if level.net < -_TRACE:
            return f"Without it, stock runs out on {calendar.date_of(first_day_short(span, -level.net))}."
    for span, level in later:
        if level.net < span.floor - _TRACE:
            return f"Without it, stock is below the safety stock by {calendar.date_of(span.end - 1)}."
    return ""


def _closure(outlook: Outlook, order: Order, account: Account) -> str:
    """A sentence, if a closure rules out the order that would have come next."""
    if not account.closed:
        return ""
    calendar, following = outlook.clock.calendar, order.next_arrival - outlook.lead
    if not any(order.day < day < following for day in order_days(account, calendar)):
        return ""
    return f"The supplier closes, so no later order arrives before {calendar.date_of(order.next_arrival)}."


def _size(outlook: Outlook, quantity: float, surplus: float, account: Account, order_value: float) -> str:
    """The threshold that the line would miss without the `surplus` that it has until the next delivery."""
    if surplus <= _TRACE:
        return ""
    tier, smaller = (tier_for(outlook.tiers, size) for size in (quantity, quantity - surplus))
    is_at_its_start = quantity - (outlook.pack or _TRACE) < tier.least
    if is_at_its_start and tier is not outlook.tiers[0]:
        problem = outlook.item.problem
        if tier.price >= smaller.price:
            return f"It reaches the supplier's credit at {units(problem['credit_min_order'] or tier.least)}."
        start = max(start for start, _ in problem["price_breaks"] if start <= tier.least * (1 + _TRACE))
        return f"It reaches the price break at {units(start)}."
    if is_at_its_start and (outlook.item.problem["min_order"] or 0.0) > (outlook.pack or 0.0):
        return "It is the minimum order."
    thresholds = {"the supplier's minimum order value": account.min_order_value}
    if account.freight and account.free_freight_from:
        thresholds["free freight"] = account.free_freight_from
    for name, threshold in thresholds.items():
        if order_value - surplus * tier.price < threshold <= order_value * (1 + _TRACE):
            return f"It helps the order to reach {name}."
    return ""


class Supply(NamedTuple):
    """An item's block, with its quantities by the period of their order, and its figures by span."""

    block: Any
    quantities: dict[int, float]
    levels: list[Stock]


class Purchases(NamedTuple):
    """What a plan buys from one supplier."""

    account: Account
    supplies: list[Supply]
    values: dict[int, float]
    """Of its purchase orders, by period."""
    owed: np.ndarray
    """At the end of each period."""


class Spare(NamedTuple):
    """What a plan leaves of the limits that its suppliers share."""

    money: np.ndarray | None
    """On each day, if the cash is limited."""
    room: dict[Row, float]


class _Short(NamedTuple):
    cause: str
    day: int
    lost: float = 0.0
    waiting: float = 0.0
    below: float = 0.0


def shortages_of(purchases: Purchases, spare: Spare) -> Iterator[tuple[Any, ...]]:
    """The rows of `Plan.shortages`."""
    account = purchases.account
    for supply in purchases.supplies:
        outlook = supply.block.outlook
        found = [*_lost(outlook, account), *_chosen(supply, purchases, spare)]
        for cause in dict.fromkeys(one.cause for one in found):
            _, days, lost, waiting, below = zip(*(one for one in found if one.cause == cause), strict=True)
            if outlook.item.risk and sum(lost) + max(waiting) < 1:
                # Uncertain demand always has some chance to run out, which is no shortage to report.
                continue
            date = outlook.clock.calendar.date_of(min(days))
            yield date, account.supplier, outlook.item.sku, cause, sum(lost), max(waiting), max(below)


def _lost(outlook: Outlook, account: Account) -> Iterator[_Short]:
    """The demand that is lost before the first delivery can come."""
    if account.blocked or outlook.tiers:
        cause = "closed supplier"
    else:
        cause = "max_order" if outlook.item.orderable else "discontinued"
    lead = outlook.lead if outlook.tiers else 0
    for span, idle in zip(outlook.spans[: outlook.first], outlook.idle, strict=False):
        if idle.lost > _TRACE and not (outlook.item.risk and idle.delivered > span.demand - 1):
            a_day = span.demand / (span.end - span.start)
            runs_out = span.end - idle.lost / a_day
            # Even an order on the first day would be too late for this part.
            too_soon = min(max(lead - runs_out, 0.0) * a_day, idle.lost)
            if too_soon > _TRACE:
                yield _Short("lead time", int(runs_out + _TRACE), too_soon)
            if idle.lost - too_soon > _TRACE:
                yield _Short(cause, int(max(runs_out, lead) + _TRACE), idle.lost - too_soon)


def _chosen(supply: Supply, purchases: Purchases, spare: Spare) -> Iterator[_Short]:
    """The spans that end short although an order could reach them."""
    outlook, period = supply.block.outlook, 0
    for at in outlook.needs:
        span, level = outlook.spans[at], supply.levels[at]
        period, missed = period if span.order is None else span.order, level.lost + level.waiting
        if outlook.item.risk:
            is_short = level.below > max(span.floor / 2, outlook.pack or 0.0) or missed > max(
                span.demand / 2, 1
            )
        else:
            is_short = missed or level.below > max(min(outlook.pack or 0.0, 1.0) - _TRACE, 0.0)
        if is_short:
            cause = _cause(supply, purchases, spare, period, at)
            # Under uncertain demand, some shortage is the plan's own choice. Selling next to none is news.
            is_usual = outlook.item.risk and cause in ("cost", "min_order_value")
            if not is_usual or level.lost > max(_NEARLY_ALL * span.demand, 1.0):
                yield _Short(cause, first_day_short(span, missed), level.lost, level.waiting, level.below)


def _cause(supply: Supply, purchases: Purchases, spare: Spare, period: int, at: int) -> str:
    """Why the order of `period`, the last that reaches span `at`, is not large enough."""
    outlook, level, quantity = supply.block.outlook, supply.levels[at], supply.quantities[period]
    order, tiers, account = outlook.orders[period], outlook.tiers, purchases.account
    calendar, start = outlook.clock.calendar, outlook.spans[at].start
    if period in outlook.decided:
        return "decision"
    if rule := _item_rule(supply, period, start):
        is_closed = any(order.day < day <= start - outlook.lead for day in order_days(account, calendar))
        return "closed supplier" if is_closed else rule

    enough = max(packs_up(quantity + level.lost + level.waiting + level.below, outlook.pack), tiers[0].least)
    for (name, day), free in spare.room.items():
        if order.arrival <= day <= start and (enough - quantity) * outlook.item.problem[ROOM[name]] > free:
            return "room"
    least_value = 0.0 if period in purchases.values else account.min_order_value
    bill, value, until = _remedy(supply, period, enough, least_value)
    if account.credit_limit is not None and _passes_credit_limit(purchases, calendar, bill, value):
        return "credit limit"
    if spare.money is not None and _overdraws(spare.money[:until], calendar, bill, value):
        return "cash"
    if enough > tiers[-1].most:
        return "max_order"
    return "min_order_value" if enough * tiers[0].price < least_value else "cost"


def _item_rule(supply: Supply, period: int, day: int) -> str | None:
    """The item's own rule, if one keeps that order from bringing any more for that day."""
    outlook, levels, quantity = supply.block.outlook, supply.levels, supply.quantities[period]
    order = outlook.orders[period]
    if quantity >= outlook.tiers[-1].most * (1 - _TRACE):
        return "max_order"
    before = levels[order.span - 1].net if order.span else outlook.item.on_hand
    doomed = sum(growth * levels[at].expired for at, growth in expiring_within(outlook, order))
    stock = before - levels[order.span].expired + outlook.spans[order.span].arriving - doomed
    larger = max(quantity + (outlook.pack or _TRACE), outlook.tiers[0].least)
    is_too_much = stock + larger > max(outlook.shelf_caps(order)) * (1 + 1e-9)
    return "shelf life" if is_too_much or order.arrival + outlook.life <= day else None


def _remedy(supply: Supply, period: int, enough: float, least_value: float) -> tuple[Bill, float, int | None]:
    """The bill for raising that line to `enough`, its amount, and the day when a later bill is less."""
    outlook, quantity = supply.block.outlook, supply.quantities[period]
    following = next((later for later, units in supply.quantities.items() if later > period and units), None)
    if following is not None and not quantity:
        # A line of its own has costs, so the natural remedy is to order the next one sooner.
        enough = max(enough, supply.quantities[following])
    tier = tier_for(outlook.tiers, enough)
    value = max((min(enough, tier.most) - quantity) * tier.price, least_value) * (1 + outlook.item.tax_rate)

    def bill_of(order: Order) -> Bill:
        return planned_bill(tier.offers, outlook.clock.calendar, order.day, order.arrival)

    until = None
    if following is not None:
        last_payment, _ = max(bill_of(outlook.orders[following]).ways[-1].instalments)
        until = outlook.clock.calendar.day_of(last_payment)
    return bill_of(outlook.orders[period]), value, until


def _overdraws(spare: np.ndarray, calendar: Calendar, bill: Bill, value: float) -> bool:
    """Whether a further bill, however it is paid, takes more than is spare on some day."""
    paid = np.zeros((len(bill.ways), len(spare)))
    for so_far, way in zip(paid, bill.ways, strict=True):
        for date, share in way.instalments:
            so_far[calendar.day_of(date) :] += share * value
    return bool((paid > np.maximum(spare, 0.0)).any(axis=1).all())


def _passes_credit_limit(purchases: Purchases, calendar: Calendar, bill: Bill, value: float) -> bool:
    """Whether a further bill would, however it is paid, leave too much owed at the end of some period."""
    for period in range(calendar.period(bill.date), calendar.periods):
        unpaid = value * least_unpaid(bill, calendar, period)
        if unpaid and purchases.owed[period] + unpaid > credit_allowed(purchases.account, calendar, period):
            return True
    return False
