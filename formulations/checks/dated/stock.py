"""An item's stock, period by period: what it costs, and whether there is too little or too much."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from formulations.checks.dated.findings import TOLERANCE, Broken, exceeds, shown, slack
from formulations.checks.dated.timing import first_order_period, lead_periods, whole_periods
from formulations.problems.dated import Account, Calendar, Stocked
from formulations.problems.units import DAYS_A_YEAR

SHARE_OF_PRICE_BELOW_SAFETY_STOCK = 0.2


class Level(NamedTuple):
    """One period of one item."""

    demand: float
    arrivals: float
    on_hand: float
    waiting: float
    lost: float
    after_arrivals: float
    """The net stock before the period's demand."""


def replay_stock(item: Stocked, calendar: Calendar, deliveries: Mapping[int, float]) -> list[Level]:
    surviving = math.exp(-item.problem["decay_rate"] * calendar.days / DAYS_A_YEAR)
    lead, net, levels = lead_periods(item, calendar), item.on_hand, []
    for period in range(calendar.periods):
        demand, arrivals = item.demand(period), item.arriving(period) + deliveries.get(period, 0.0)
        # `on_hand` is counted on the first day, so it has had no time to decay.
        after_arrivals = (net * surviving if period and net > 0 else net) + arrivals
        lost = max(demand - max(after_arrivals, 0.0), 0.0) if period < lead else 0.0
        net = after_arrivals - (demand - lost)
        levels.append(Level(demand, arrivals, max(0.0, net), max(0.0, -net), lost, after_arrivals))
    return levels


def holding_cost(item: Stocked, calendar: Calendar, levels: list[Level], factors: list[float]) -> float:
    problem = item.problem
    yearly = problem["holding_cost"] + problem["holding_rate"] * problem["unit_cost"]
    held = sum(level.on_hand * factor for level, factor in zip(levels, factors, strict=True))
    return yearly * calendar.days / DAYS_A_YEAR * held


def shortage_cost(item: Stocked, calendar: Calendar, levels: list[Level], factors: list[float]) -> float:
    price, lead = item.problem["selling_price"] or item.problem["unit_cost"], lead_periods(item, calendar)
    short = sum(
        (SHARE_OF_PRICE_BELOW_SAFETY_STOCK * max(item.safety_stock - level.on_hand, 0.0) + level.waiting)
        * factor
        for level, factor in zip(levels[lead:], factors[lead:], strict=True)
    )
    return price * calendar.days / 7 * short


def below_safety_stock(
    account: Account, item: Stocked, calendar: Calendar, levels: list[Level]
) -> Iterator[Broken]:
    lead, largest = lead_periods(item, calendar), item.safety_stock
    for period, level in enumerate(levels):
        # The rounding of a large delivery is still there when little of it is left.
        largest = max(largest, level.after_arrivals)
        net = level.on_hand - level.waiting
        if period >= lead and net < item.safety_stock - slack(largest):
            date = calendar.date(period)
            sentence = (
                f"{item.sku} ends the {calendar.unit} of {date} with a net stock of {shown(net)}, "
                f"below its safety stock of {shown(item.safety_stock)}."
            )
            yield Broken("safety_stock", account.supplier, item.sku, date, sentence)


def past_shelf_life(
    account: Account, item: Stocked, calendar: Calendar, levels: list[Level], deliveries: Mapping[int, float]
) -> Iterator[Broken]:
    if item.problem["shelf_life"] is None:
        return
    life, lead = whole_periods(item.problem["shelf_life"], calendar), lead_periods(item, calendar)
    for period in sorted(period for period in deliveries if period < calendar.periods):
        next_delivery = first_order_period(account, calendar, period - lead + 1) + lead
        unavoidable = item.safety_stock + _demand(item, period, next_delivery) + _smallest_order(item)
        most = max(_demand(item, period, period + life), unavoidable)
        if exceeds(stock := levels[period].after_arrivals, most):
            date = calendar.date(period)
            sentence = (
                f"The delivery on {date} brings the stock of {item.sku} to {shown(stock)}, "
                f"but its shelf life allows {shown(most)}."
            )
            yield Broken("shelf_life", account.supplier, item.sku, date, sentence)


def _demand(item: Stocked, first: int, end: int) -> float:
    known = item.forecast[first:end]
    return sum(known) + (end - first - len(known)) * item.demand(len(item.forecast))


def _smallest_order(item: Stocked) -> float:
    least, pack = item.problem["min_order"] or 0.0, item.problem["pack_size"]
    return pack * max(math.ceil(least / pack - TOLERANCE), 1) if pack else least
