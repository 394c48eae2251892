"""What the stock that is left at the end saves later.

In the steady model, each unit that is sold carries the same cost: the yearly cost, goods and orders included,
over the yearly demand. A unit that is left saves that cost on the day it is sold, and is stored until then.
"""

import math
from collections.abc import Iterator
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from formulations.models.dated.clock import planned_bill
from formulations.models.dated.outlook import Outlook, just_in_time
from formulations.models.dated.tiers import packs_up
from formulations.problems.dated import Ending, Step

_FINE_STEPS = 8
_MOST_YEARS = 30


def ending_of(outlook: Outlook, cost_per_unit: float) -> Ending:
    """The worth of the item's last stock, as a few steps of falling worth."""
    cheapest = _cheapest(outlook)
    stock, worth, missing, committed = _run_down(outlook, cost_per_unit, cheapest)
    slopes = np.diff(worth) / np.diff(stock)
    dear = int((slopes > cheapest).sum())
    # Fine steps where the plan chooses how much to leave, and coarse ones where only a minimum takes it.
    stride = max(round(dear / _FINE_STEPS), 1)
    chosen = list(range(0, dear + stride, stride))
    while chosen[-1] < len(stock) - 1:
        stride *= 3
        chosen.append(chosen[-1] + stride)
    points = stock[np.minimum(chosen, len(stock) - 1)]
    if not outlook.decay_rate:
        # Only whole packs can be left, so steps between them would only weaken the relaxation.
        bought = sum(outlook.needs.values()) + committed
        points = np.array([0.0, *(packs_up(bought + point, outlook.pack) - bought for point in points)])
    points = np.unique(points.round(9).clip(0))
    steps = tuple(
        Step(float(high - low), float((after - before) / (high - low)))
        for (low, high), (before, after) in zip(
            pairwise(points), pairwise(np.interp(points, stock, worth)), strict=True
        )
    )
    worth_buying = sum(step.worth > cheapest for step in steps)
    return Ending(outlook.least_left + committed, steps, worth_buying, missing)


def _cheapest(outlook: Outlook) -> float:
    """The lowest present value at which the last order can buy a unit."""
    clock, last = outlook.clock, outlook.orders[max(outlook.orders)]
    return min(
        tier.price * clock.worth_of(way.instalments)
        for tier in outlook.tiers
        for way in planned_bill(tier.offers, clock.calendar, last.day, last.arrival).ways
    )


class _RunDown(NamedTuple):
    stock: np.ndarray
    """What lasts for each number of later periods, beyond `committed`."""
    worth: np.ndarray
    missing: float
    committed: float
    """What the plan's only order must also bring, as the supplier's next delivery is later still."""


def _run_down(outlook: Outlook, cost_per_unit: float, cheapest: float) -> _RunDown:
    """Follow the stock that is left through the periods after the plan."""
    clock, decay_rate = outlook.clock, outlook.item.problem["decay_rate"]
    rate = clock.cost_of_capital + decay_rate

    def worth_of_one(periods_later: int) -> float:
        wait = (periods_later + 0.5) * clock.years
        stored = -math.expm1(-rate * wait) / rate if rate else wait
        saved = cost_per_unit * math.exp(-rate * wait) - outlook.holding_cost * stored
        return clock.worth_in(outlook.periods) * saved

    stock, worth, committed = [0.0], [0.0], 0.0
    forced = 2 * max(tier.least for tier in outlook.tiers) + (outlook.pack or 0.0)
    enough, last = math.inf, 0
    order, calendar = outlook.orders[max(outlook.orders)], clock.calendar
    until_next = (order.next_arrival - calendar.length) / calendar.days if len(outlook.orders) == 1 else 0.0
    # Stock that is left came with the last delivery at best, and must sell within its life.
    periods = min(_MOST_YEARS / clock.years, (order.arrival + outlook.life - calendar.length) / calendar.days)
    for later, need in zip(range(math.floor(periods)), _later_needs(outlook), strict=False):
        each, kept = worth_of_one(later), math.exp(-decay_rate * later * clock.years)
        if kept < 1e-6:
            break
        share = min(max(until_next - later, 0.0), 1.0)
        committed += share * need / kept
        if share == 1:
            continue
        if each <= cheapest and enough == math.inf:
            enough, last = 3 * stock[-1] + forced, 2 * later + outlook.periods
        if each <= 0 or (stock[-1] >= enough and later >= last):
            break
        if (units := (1 - share) * need / kept) > 1e-9 * (1 + stock[-1]):
            stock.append(stock[-1] + units)
            worth.append(worth[-1] + each * units)
    # A committed unit that is missing must be bought later, and makes a customer wait as well.
    problem = outlook.item.problem
    waiting = (problem["selling_price"] or problem["unit_cost"]) if committed else 0.0
    return _RunDown(np.array(stock), np.array(worth), max(worth_of_one(0), 0.0) + waiting, committed)


def _later_needs(outlook: Outlook) -> Iterator[float]:
    """What must arrive in each period after the plan, counted in whole periods."""
    item, length, net = outlook.item, outlook.clock.calendar.days, outlook.least_left
    known = [lot for lot in outlook.lots if lot.quantity]
    for period in count(outlook.periods):
        start, end = period * length, (period + 1) * length
        if any(start <= lot.expires < end for lot in known):
            net = min(net, sum(lot.quantity for lot in known if lot.day < start and lot.expires >= end))
        net += sum(lot.quantity for lot in known if start <= lot.day < end)
        survival, drawn = outlook.decay(length, item.demand(period))
        need, net = just_in_time(net - drawn, survival, item.safety_stock)
        yield need
