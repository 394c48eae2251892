"""The goods of a plan: its order lines, their deliveries, and each item's stock."""

import datetime
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from formulations.checks.dated.findings import (
    TOLERANCE,
    Broken,
    Row,
    differs,
    exceeds,
    falls_short,
    label,
    rows_of,
    shown,
    slack,
)
from formulations.problems.dated import Account, Calendar, Situation, Stocked
from formulations.problems.problem import Problem
from formulations.problems.units import DAYS_A_YEAR

# Durations are in years, so a whole number of periods is seldom exactly whole.
_ROUNDING = 1e-9


def lead_periods(item: Stocked, calendar: Calendar) -> int:
    return math.ceil(item.problem["lead_time"] * DAYS_A_YEAR / calendar.days - _ROUNDING)


def whole_periods(years: float, calendar: Calendar) -> int:
    return math.floor(years * DAYS_A_YEAR / calendar.days + _ROUNDING)


def first_order_period(account: Account, calendar: Calendar, earliest: int) -> int:
    """The first period from `earliest` on in which the supplier takes orders. It may lie past the plan."""
    first = account.next_order_date or calendar.start
    if not account.order_every:
        return max(earliest, calendar.period(first))
    offset = (first - calendar.start).days / calendar.days
    step = account.order_every * DAYS_A_YEAR / calendar.days
    steps = max(math.ceil((earliest - offset - _ROUNDING) / step), 0)
    return max(earliest, math.floor(offset + steps * step + _ROUNDING))


def discount_factor(situation: Situation, date: datetime.date) -> float:
    return math.exp(-situation.cost_of_capital * (date - situation.calendar.start).days / DAYS_A_YEAR)


_NEEDED = ("date", "supplier", "sku", "quantity")
_DERIVED = ("unit_price", "value", "packs", "delivery_date")


@dataclass(frozen=True)
class Line:
    item: Stocked
    ordered: int
    delivered: int
    """Both are periods."""
    quantity: float
    value: float
    """At the tiers' prices, before any cash discount."""


def read_lines(situation: Situation, orders: pd.DataFrame, broken: list[Broken]) -> list[list[Line]]:
    """The lines of each account. Rows for the same item and period are one line."""
    calendar, accounts = situation.calendar, situation.accounts
    known = {
        (label(account.supplier), label(item.sku)): (at, item)
        for at, account in enumerate(accounts)
        for item in account.items
    }
    grouped = defaultdict(list)
    for row in rows_of(orders, "orders", _NEEDED, _DERIVED):
        date, supplier, sku, quantity = (row[column] for column in _NEEDED)
        if abs(quantity) <= TOLERANCE:
            continue
        if (supplier, sku) not in known:
            sentence = f"{sku!r} is ordered from {supplier!r}, which has no such item."
            broken.append(Broken("unknown item", supplier, sku, date, sentence))
        elif date is None or not 0 < quantity < math.inf:
            sentence = (
                f"An order of {sku} has the date {date} and the quantity {shown(quantity)}; "
                f"it needs a date such as {calendar.start} and a quantity of 0 or more."
            )
            broken.append(Broken("unreadable row", supplier, sku, date, sentence))
        else:
            grouped[supplier, sku, calendar.period(date)].append(row)

    lines: list[list[Line]] = [[] for _ in accounts]
    for (supplier, sku, period), rows in grouped.items():
        at, item = known[supplier, sku]
        quantity = sum(row["quantity"] for row in rows)
        delivered = period + lead_periods(item, calendar)
        line = Line(item, period, delivered, quantity, value_of(item.problem, quantity))
        lines[at].append(line)
        faults = [*_size_faults(line), *_timing_faults(line, rows, accounts[at], calendar)]
        faults += [fault for row in rows for fault in _column_faults(line, row, calendar)]
        for rule, fault in faults:
            date = rows[0]["date"]
            sentence = f"The order of {shown(quantity)} of {sku} on {date} {fault}."
            broken.append(Broken(rule, accounts[at].supplier, item.sku, date, sentence))
    return lines


def value_of(problem: Problem, quantity: float) -> float:
    price = problem["unit_cost"]
    incremental = problem["price_break_kind"] == "incremental"
    for_earlier_tiers = 0.0
    for start, next_price in problem["price_breaks"] or ():
        if falls_short(quantity, start):
            break
        if incremental:
            for_earlier_tiers += start * (price - next_price)
        price = next_price
    return quantity * price + for_earlier_tiers


def _size_faults(line: Line) -> Iterator[tuple[str, str]]:
    least, most, pack = (line.item.problem[key] for key in ("min_order", "max_order", "pack_size"))
    if least and falls_short(line.quantity, least):
        yield "min_order", f"is below the min_order of {shown(least)}"
    if most and exceeds(line.quantity, most):
        yield "max_order", f"is above the max_order of {shown(most)}"
    if pack and differs(line.quantity, round(line.quantity / pack) * pack):
        yield "pack_size", f"is not whole packs of {shown(pack)}"


def _timing_faults(
    line: Line, rows: list[Row], account: Account, calendar: Calendar
) -> Iterator[tuple[str, str]]:
    allowed = calendar.date(first_order_period(account, calendar, line.ordered))
    if wrong := [row["date"] for row in rows if row["date"] != allowed]:
        yield "order day", f"is placed on no order day: {wrong[0]} would have to be {allowed}"
    if line.delivered >= calendar.periods:
        yield "late delivery", f"arrives on {calendar.date(line.delivered)}, after the last {calendar.unit}"


def _column_faults(line: Line, row: Row, calendar: Calendar) -> Iterator[tuple[str, str]]:
    """A blank cell claims nothing."""
    price, pack = line.value / line.quantity, line.item.problem["pack_size"]
    right = {"unit_price": price, "value": price * row["quantity"]}
    if pack:
        right["packs"] = row["quantity"] / pack
    elif not math.isnan(row.get("packs", math.nan)):
        yield "packs", f"gives packs as {shown(row['packs'])}, but the item has no pack_size"
    for column, figure in right.items():
        given = row.get(column, math.nan)
        if not math.isnan(given) and differs(given, figure):
            yield column, f"gives {column} as {shown(given)}, but it is {shown(figure)}"
    arrival = calendar.date(line.delivered)
    if row.get("delivery_date") not in (None, arrival):
        yield "delivery_date", f"gives delivery_date as {row['delivery_date']}, but it arrives on {arrival}"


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
