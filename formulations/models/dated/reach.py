"""Bounds on an item's lines and stock that rule out no best plan. They make the disjunctions tight."""

import math
from collections import defaultdict
from typing import NamedTuple

from formulations.models.dated.outlook import Order, Outlook
from formulations.models.dated.tiers import packs_down, packs_up
from formulations.problems.dated import Account, Ending
from formulations.problems.units import DAYS_A_YEAR

# A line that is this many times all needs would nearly all decay before it is sold.
_MOST_WASTE = 1e6
_TRACE = 1e-9
# Bounds that are within a solver's tolerance of the true figure have led HiGHS's presolve to false optima.
LEEWAY = 1.01


class Reach(NamedTuple):
    """Upper bounds. `lines` is by the period of the order, and the others are by span."""

    lines: dict[int, float]
    undelivered: dict[int, float]
    """The stock at the span's start, without its own planned delivery."""
    on_hand: dict[int, float]
    expired: dict[int, float]
    """Only for the spans in which what expires depends on the orders."""
    forced_short: list[int]
    """The spans that the buyer's decisions leave short, whatever else is ordered."""


def reach_of(outlook: Outlook, ending: Ending, account: Account, shortages: bool) -> Reach:
    """Follow the highest stock that the item's rules allow through its spans."""
    reach, highest = Reach({}, {}, {}, defaultdict(float), []), outlook.opening
    shortages = shortages or bool(outlook.decided)
    wanted = _wanted(outlook, ending)
    for at in outlook.needs:
        span, idle = outlook.spans[at], outlook.idle[at]
        reach.undelivered[at] = stock = highest - idle.expired + span.arriving
        unsold = 0.0
        if span.order in outlook.decided:
            reach.lines[span.order] = unsold = outlook.decided[span.order]
            stock += unsold
        elif span.order is not None:
            order = outlook.orders[span.order]
            sold, cap = outlook.shelf_caps(order)
            cap = max(sold, cap)
            # Older stock that will expire does not count against the cap.
            doomed = sum(
                growth * (outlook.idle[later].expired + reach.expired.get(later, 0.0))
                for later, growth in expiring_within(outlook, order)
            )
            lowest = idle.delivered if shortages or at == outlook.first else max(idle.delivered, 0.0)
            room = cap - min(lowest, max(lowest - doomed, 0.0))
            backlog = _backlog(outlook, at, lowest, shortages)
            most = min(_largest_useful(outlook, account, order, wanted[at], backlog), outlook.tiers[-1].most)
            reach.lines[span.order] = most = max(min(most, packs_down(room, outlook.pack)), 0.0)
            stock = max(stock, min(stock + most, cap + doomed))
            # The cap counts on decay from the first day, so fresh stock may outlast it.
            if outlook.fresh or cap > sold:
                unsold = most if outlook.fresh else min(most, cap - sold)
        if (expiry := outlook.span_on.get(span.start + outlook.life)) is not None:
            demand = sum(one.demand for one in outlook.spans[at:expiry])
            unsold += max(min(span.arriving, stock - demand), 0.0)
            if unsold > _TRACE:
                reach.expired[expiry] += unsold
        highest = span.survival * (stock + idle.expired - span.drain)
        reach.on_hand[at] = max(highest, 0.0) * LEEWAY
        if outlook.decided and highest < span.floor - _TRACE * (1 + span.demand):
            reach.forced_short.append(at)
    return reach._replace(expired={at: outlook.idle[at].expired + more for at, more in reach.expired.items()})


def expiring_within(outlook: Outlook, order: Order) -> list[tuple[int, float]]:
    """The spans in which older stock may expire during a delivery's life.

    Each comes with the stock on the day of the delivery that one unit in that span stands for.
    """
    if outlook.life == math.inf:
        return []
    return [
        (at, math.exp(outlook.decay_rate * (span.start - order.arrival)))
        for at, span in enumerate(outlook.spans)
        if order.arrival < span.start < order.arrival + outlook.life
    ]


def largest_threshold(account: Account) -> float:
    """The order value beyond which the supplier gives nothing more."""
    return max(account.min_order_value, (account.free_freight_from or 0.0) if account.freight else 0.0)


def _wanted(outlook: Outlook, ending: Ending) -> dict[int, float]:
    """By span, the delivery at its start that would serve all later demand and the ending."""
    total = sum(step.units for step in ending.steps[: ending.worth_buying])
    least = max(ending.least, outlook.least_left)
    total += least if outlook.ages else least - outlook.least_left
    most, wanted = _MOST_WASTE * (1 + total + sum(outlook.needs.values())), {}
    for at in reversed(outlook.needs):
        span = outlook.spans[at]
        survival, drawn = outlook.decay(span.end - span.start, span.demand)
        # Where stock ages, the needs are too low a figure, so no other stock is counted on.
        wanted[at] = total = min((drawn if outlook.ages else outlook.needs[at]) + total / survival, most)
    return wanted


def _backlog(outlook: Outlook, at: int, lowest: float, shortages: bool) -> float:
    """The most that a delivery may have to make up for, beside `_wanted`."""
    if outlook.ages:
        return max(-lowest, 0.0)
    return sum(need for earlier, need in outlook.needs.items() if earlier < at) if shortages else 0.0


def _largest_useful(outlook: Outlook, account: Account, order: Order, wanted: float, backlog: float) -> float:
    """A larger line serves no more demand, gets no better tier and meets no further threshold."""
    last = outlook.tiers[-1]
    best_terms = max(last.least, (largest_threshold(account) - last.surcharge) / last.price)
    most = max(wanted + backlog, best_terms)
    if (later := _cheaper_later(outlook, account, order)) is not None:
        until_then = outlook.stock_for(order.arrival, later.arrival, outlook.item.safety_stock)
        waiting = backlog + max(-outlook.opening, 0.0)
        most = min(
            most, max(until_then + waiting, best_terms) + _pays_for_an_order(outlook, account, best_terms)
        )
    return packs_up(most, outlook.pack)


def _cheaper_later(outlook: Outlook, account: Account, order: Order) -> Order | None:
    """The first later order, if it is always free to grow, that supplies a unit for a quarter of what this
    one does after decay."""
    problem, tiers = outlook.item.problem, outlook.tiers
    is_limited = problem["max_order"] or problem["shelf_life"] or outlook.decided
    is_limited = is_limited or account.credit_limit is not None
    if not outlook.decay_rate or outlook.fresh or is_limited or tiers[-1].price > min(t.price for t in tiers):
        return None
    days = math.log(4 * problem["unit_cost"] / _lowest_price(outlook)) / outlook.decay_rate
    return next((later for later in outlook.orders.values() if later.arrival >= order.arrival + days), None)


def _pays_for_an_order(outlook: Outlook, account: Account, size: float) -> float:
    """So many units fewer save more than a further order of `size` costs, stored to the plan's end."""
    problem, pack = outlook.item.problem, outlook.pack or 0.0
    stored = outlook.holding_cost * outlook.clock.calendar.length / DAYS_A_YEAR
    fixed = problem["order_cost"] + account.order_cost + account.freight
    return 2 * (fixed + (size + pack) * (problem["unit_cost"] + stored)) / _lowest_price(outlook) + pack


def _lowest_price(outlook: Outlook) -> float:
    return min(tier.price * offer.factor for tier in outlook.tiers for offer in tier.offers)
