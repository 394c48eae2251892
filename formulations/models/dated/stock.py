"""One item's stock from span to span: its deliveries, sales, decay and expiry."""

import math
from typing import Any, NamedTuple

import pyomo.environ as pyo

from formulations.models.dated.outlook import Lot, Outlook, Span
from formulations.models.dated.reach import LEEWAY, Reach, expiring_within
from formulations.models.toolkit.variables import NOTHING, Block, one_of


class Stock(NamedTuple):
    """A span's variables, or numbers where there is nothing to decide."""

    on_hand: Any
    waiting: Any
    below: Any
    """How far `on_hand` is below the safety stock."""
    expired: Any
    """At the span's start. The others are at its end."""
    lost: Any = 0.0

    @property
    def net(self) -> Any:
        """The stock less the demand that waits."""
        return self.on_hand - self.waiting


def add_stock(b: Block, outlook: Outlook, reach: Reach) -> None:
    """Add the stock at the end of each span, which `b.stock` lists, and the rules that tie it to the lines.

    A period's last span has `on_hand[period]`, `waiting[period]` and `balance[period]`. An earlier one has
    `on_hand_before[day]`, `waiting_before[day]` and `balance_before[day]`, by the day on which the next
    span starts.
    """
    spans = [outlook.spans[at] for at in outlook.needs]
    short = [outlook.spans[at] for at in b.short_spans]
    b.on_hand, b.waiting = pyo.Var(b.periods, initialize=0), pyo.Var(b.periods, initialize=0)
    b.below_safety_stock = pyo.Var(
        [span.period for span in short if span.closes], bounds=(0, outlook.item.safety_stock), initialize=0
    )
    b.balance, b.safety_stock, b.shelf_life = (pyo.Constraint(b.periods) for _ in range(3))
    if midway := [span.end for span in spans if not span.closes]:
        b.on_hand_before = pyo.Var(midway, initialize=0)
        b.waiting_before = pyo.Var([span.end for span in short if not span.closes], initialize=0)
        b.balance_before = pyo.Constraint(midway)
    b.expiry = pyo.Block([outlook.spans[at].start for at in reach.expired])
    b.decay = pyo.Block(pyo.NonNegativeIntegers, dense=False)
    b.stock = [_stock_in(b, outlook, reach, at) for at in range(len(outlook.spans))]

    before = outlook.opening
    for at, span in zip(outlook.needs, spans, strict=True):
        stock = b.stock[at]
        if at in reach.expired:
            _add_expiry(b, outlook, at, before)
        delivered = before - stock.expired + span.arriving
        if span.order is not None:
            delivered = delivered + b.quantity[span.order]
            add_shelf_cap(b, outlook, reach, span.order, delivered)
        if span.closes:
            b.balance[span.period] = _balance(b, outlook, reach, at, delivered)
        else:
            b.balance_before[span.end] = _balance(b, outlook, reach, at, delivered)
        if span.floor:
            b.safety_stock[span.period] = stock.on_hand + stock.below >= span.floor
        before = stock.net


def _stock_in(b: Block, outlook: Outlook, reach: Reach, at: int) -> Stock:
    span, idle, shortages = outlook.spans[at], outlook.idle[at], at in b.short_spans
    if at not in outlook.needs:
        known = Stock(idle.on_hand, max(-idle.net, 0.0), 0.0, idle.expired, idle.lost)
        if span.closes:
            b.on_hand[span.period].fix(known.on_hand)
            b.waiting[span.period].fix(known.waiting)
        return known

    on_hand = b.on_hand[span.period] if span.closes else b.on_hand_before[span.end]
    on_hand.bounds = 0, reach.on_hand[at]
    waiting: Any = 0.0
    if span.closes or shortages:
        waiting = b.waiting[span.period] if span.closes else b.waiting_before[span.end]
        waiting.bounds = 0, _most_waiting(b, at)
    below = b.below_safety_stock[span.period] if span.closes and shortages else 0.0
    if at not in reach.expired:
        return Stock(on_hand, waiting, below, idle.expired)
    b.expiry[span.start].expired = pyo.Var(bounds=(idle.expired, reach.expired[at]), initialize=idle.expired)
    return Stock(on_hand, waiting, below, b.expiry[span.start].expired)


def _most_waiting(b: Block, at: int) -> float:
    """The most demand that can wait at the end of a span."""
    is_possible = at in b.short_spans or at < b.outlook.first
    return max(-b.outlook.idle[at].net, 0.0) * LEEWAY if is_possible else 0.0


def _units(b: Block, lot: Lot) -> tuple[Any, float]:
    """What a lot brings, and the most that it can."""
    if lot.order is None:
        return lot.quantity, lot.quantity
    return b.quantity[lot.order], b.quantity[lot.order].ub


def _balance(b: Block, outlook: Outlook, reach: Reach, at: int, delivered: Any) -> Any:
    """The equation that leads from the net stock after a span's deliveries to that at its end."""
    span, stock = outlook.spans[at], b.stock[at]
    if not outlook.decay_rate:
        return stock.net == delivered - span.demand
    survival, drawn = outlook.decay(span.end - span.start, span.demand)
    fresh = [_units(b, lot) for lot in outlook.fresh_lots(span.start)] if outlook.fresh else []
    if not fresh and not _most_waiting(b, at):
        return stock.on_hand == survival * (delivered - drawn)

    # Only old stock decays, and it is sold first. Either some of it is `left`, or it leaves a share of the
    # span's demand `unmet`, or it is gone and fresh stock and waiting customers are `behind` already.
    block, fresh_units = b.decay[span.start], sum(units for units, _ in fresh)
    block.unmet = pyo.Var(bounds=(0, span.demand), initialize=0)
    block.behind = pyo.Var(bounds=(0, _most_waiting(b, at) + sum(most for _, most in fresh)), initialize=0)
    short = block.unmet + block.behind
    if fresh:
        block.left = left = pyo.Var(bounds=(0, reach.on_hand[at]), initialize=0)
        block.total = pyo.Constraint(expr=stock.net == fresh_units + left - short)
    else:
        left = stock.on_hand
        block.total = pyo.Constraint(expr=stock.waiting == short)
    if fresh or outlook.life < math.inf:
        _add_old_stock_cases(block, span, left)
    per_unit = drawn / span.demand if span.demand else 1.0
    return left == survival * (delivered - fresh_units - drawn + per_unit * block.unmet + block.behind)


def _add_old_stock_cases(block: Block, span: Span, left: Any) -> None:
    # Without these, the model could let stock decay on purpose, to save its holding or to make room.
    cases = {
        "lasts": [left.bounds, NOTHING, NOTHING],
        "runs out": [NOTHING, block.unmet.bounds, NOTHING],
        "gone": [NOTHING, (span.demand, span.demand), block.behind.bounds],
    }
    one_of(block, "old_stock", [left, block.unmet, block.behind], cases)


def _add_expiry(b: Block, outlook: Outlook, at: int, before: Any) -> None:
    """The oldest stock is sold first, so what expires is all that is there beyond the younger lots."""
    day = outlook.spans[at].start
    block, younger = b.expiry[day], [(*_units(b, lot), share) for lot, share in outlook.younger_lots(day)]
    most = sum(most * share for _, most, share in younger) + _most_waiting(b, at - 1)
    block.drawn = pyo.Var(bounds=(0, most), initialize=0)
    block.oldest_first = pyo.Constraint(
        expr=before - block.expired == sum(units * share for units, _, share in younger) - block.drawn
    )
    cases = {"sold": [NOTHING, block.drawn.bounds], "written off": [block.expired.bounds, NOTHING]}
    one_of(block, "lot", [block.expired, block.drawn], cases)


def add_shelf_cap(b: Block, outlook: Outlook, reach: Reach, period: int, delivered: Any) -> None:
    """Hold the stock after a period's delivery to what sells within the shelf life."""
    order = outlook.orders[period]
    if outlook.life == math.inf or period in outlook.decided or not b.line[period].tiers:
        return
    cap = max(outlook.shelf_caps(order))
    if reach.undelivered[order.span] + b.quantity[period].ub <= cap:
        return
    expiring = expiring_within(outlook, order)
    doomed = sum(growth * b.stock[at].expired for at, growth in expiring)
    certain = sum(growth * outlook.idle[at].expired for at, growth in expiring)
    # Open orders and today's stock may pass the cap. That only rules out a planned delivery.
    excess = max(reach.undelivered[order.span] - certain - cap, 0.0)
    b.shelf_life[period] = delivered - doomed <= cap + excess * (1 - b.line[period].ordered)
