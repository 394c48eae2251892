"""The lines of the orders: their prices, and the rules that each must keep."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from formulations.checks.dated.findings import TOLERANCE, Broken, differs, exceeds, falls_short, shown
from formulations.checks.dated.rows import Row, label, rows_of
from formulations.checks.dated.timing import first_order_period, lead_periods
from formulations.problems.dated import Account, Calendar, Situation, Stocked
from formulations.problems.problem import Problem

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
