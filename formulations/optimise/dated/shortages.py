"""Where a plan runs short, and why. The cause is what stands against the order that would prevent it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from formulations.models.dated.clock import Bill, order_days, planned_bill
from formulations.models.dated.outlook import Outlook
from formulations.models.dated.reach import expiring_within
from formulations.models.dated.room import Row
from formulations.models.dated.stock import Stock
from formulations.models.dated.supplier import credit_allowed
from formulations.models.dated.tiers import packs_up
from formulations.optimise.dated.reasons import first_day_short
from formulations.problems.dated import ROOM, Account

_TRACE = 1e-6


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
    """On each day, if the cash binds."""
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
        if idle.lost > _TRACE:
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
    whole_unit = min(outlook.pack or 0.0, 1.0) - _TRACE
    for at in outlook.needs:
        span, level = outlook.spans[at], supply.levels[at]
        period = period if span.order is None else span.order
        if level.waiting or level.below > max(whole_unit, 0.0):
            day = first_day_short(span, level.waiting)
            yield _Short(_cause(supply, purchases, spare, period, at), day, 0.0, level.waiting, level.below)


def _cause(supply: Supply, purchases: Purchases, spare: Spare, period: int, at: int) -> str:
    """Why the order of `period`, the last that reaches span `at`, is not large enough."""
    outlook, level, quantity = supply.block.outlook, supply.levels[at], supply.quantities[period]
    order, tiers, account = outlook.orders[period], outlook.tiers, purchases.account
    enough = max(packs_up(quantity + level.waiting + level.below, outlook.pack), tiers[0].least)
    if period in outlook.decided:
        return "decision"
    calendar, start = outlook.clock.calendar, outlook.spans[at].start
    ruled_out = any(order.day < day <= start - outlook.lead for day in order_days(account, calendar))
    if quantity >= tiers[-1].most * (1 - _TRACE):
        return "closed supplier" if ruled_out else "max_order"
    least_more = max(outlook.pack or _TRACE * enough, tiers[0].least - quantity)
    if order.arrival + outlook.life <= start or least_more > _shelf_room(supply, period):
        return "closed supplier" if ruled_out else "shelf life"
    for (name, day), free in spare.room.items():
        if order.arrival <= day <= start and (enough - quantity) * outlook.item.problem[ROOM[name]] > free:
            return "room"

    tier = next((tier for tier in tiers if enough <= tier.most), tiers[-1])
    value, is_placed = (min(enough, tier.most) - quantity) * tier.price, period in purchases.values
    following = next((later for later, units in supply.quantities.items() if later > period and units), None)
    if not is_placed:
        # A purchase order of its own has costs, so the natural remedy is to place the next one sooner.
        value = max(value, account.min_order_value, purchases.values.get(following, 0.0))  # type: ignore[arg-type]
    value *= 1 + outlook.item.tax_rate
    bill = planned_bill(tier.offers, calendar, order.day, order.arrival)
    if account.credit_limit is not None and _passes_credit_limit(purchases, outlook, bill, value):
        return "credit limit"
    if (headroom := spare.money) is not None:
        # What is bought sooner need not be bought later, so the money is missing only in between.
        until = len(headroom)
        if following is not None:
            later = outlook.orders[following]
            ways = planned_bill(tier.offers, calendar, later.day, later.arrival).ways
            until = calendar.day_of(max(ways[-1].instalments)[0])
        due = np.zeros(len(headroom))
        for date, share in min(
            bill.ways, key=lambda way: outlook.clock.worth_of(way.instalments)
        ).instalments:
            due[calendar.day_of(date) : until] += share * value
        if (due > np.maximum(headroom, 0.0)).any():
            return "cash"
    if enough > tiers[-1].most:
        return "max_order"
    is_too_small = not is_placed and enough * tier.price < account.min_order_value
    return "min_order_value" if is_too_small else "cost"


def _shelf_room(supply: Supply, period: int) -> float:
    """How much more the shelf life lets that order bring."""
    outlook, levels = supply.block.outlook, supply.levels
    order = outlook.orders[period]
    before = levels[order.span - 1].net if order.span else outlook.item.on_hand
    stock = (
        before - levels[order.span].expired + outlook.spans[order.span].arriving + supply.quantities[period]
    )
    doomed = sum(growth * levels[at].expired for at, growth in expiring_within(outlook, order))
    return max(outlook.shelf_caps(order)) * (1 + 1e-9) - stock + doomed


def _passes_credit_limit(purchases: Purchases, outlook: Outlook, bill: Bill, value: float) -> bool:
    """Whether a further bill would, however it is paid, leave too much owed at the end of some period."""
    calendar = outlook.clock.calendar
    for period in range(calendar.period(bill.date), calendar.periods):
        unpaid = min(
            sum(share for date, share in way.instalments if calendar.period(date) > period)
            for way in bill.ways
        )
        if unpaid and purchases.owed[period] + unpaid * value > credit_allowed(
            purchases.account, calendar, period
        ):
            return True
    return False
