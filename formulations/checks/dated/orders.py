"""A plan's rows as plain values, the check of its order lines, and what a check reports."""

import datetime
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from formulations.errors import InputError
from formulations.problems.dated import DAY_ROUNDING, Account, Calendar, Situation, Stocked
from formulations.problems.problem import Problem
from formulations.problems.units import DAYS_A_YEAR

TOLERANCE = 1e-6
"""That of a MILP solver: relative, but absolute below 1."""
ROUNDING = 1e-9


@dataclass(frozen=True)
class Broken:
    """A broken rule. `supplier`, `sku` and `date` are None where they do not apply."""

    rule: str
    supplier: Any
    sku: Any
    date: datetime.date | None
    sentence: str

    def __str__(self) -> str:
        return self.sentence


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """A plan as the checker replayed it."""

    objective: float
    """The present value. A wrongly paid invoice is priced by its nearest offer."""
    components: dict[str, float]
    """The same as a plan's."""
    stock: pd.DataFrame
    """One row an item and period, item by item."""
    cash: pd.DataFrame
    """One row a period, from the payments as they were given."""
    broken: list[Broken]

    def __repr__(self) -> str:
        return f"Check(objective={self.objective:.10g}, broken={len(self.broken)})"


def slack(size: float) -> float:
    """How far a figure of that size may be off."""
    return TOLERANCE * max(1.0, abs(size))


def exceeds(figure: float, limit: float) -> bool:
    """Whether a figure is above a limit by more than the tolerance."""
    return figure > limit + slack(limit)


def falls_short(figure: float, limit: float, most_slack: float = math.inf) -> bool:
    """Whether a figure is below a limit by more than the tolerance, or than `most_slack` and its rounding."""
    return figure < limit - min(slack(limit), max(most_slack, ROUNDING * limit))


def is_under(quantity: float, threshold: float) -> bool:
    """Whether a quantity misses a threshold. A whole number has no solver's error, however large it is."""
    return falls_short(quantity, threshold, math.inf if quantity % 1 else 0.0)


def differs(figure: float, right: float) -> bool:
    """Whether a figure is NaN, or further from the right one than the tolerance."""
    return not abs(figure - right) <= slack(right)


def shown(figure: float) -> str:
    """A figure with enough digits to show any difference that is reported."""
    return f"{figure:,.9g}"


Row = dict[str, Any]
"""Labels are text, "" if blank. Dates are dates, or None. The rest are floats, or NaN."""


def label(value: Any) -> str:
    """A name or number as text, for comparing."""
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    # A blank cell turns a column of whole numbers into floats.
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def rows_of(table: pd.DataFrame, name: str, needed: Sequence[str], optional: Sequence[str] = ()) -> list[Row]:
    """The rows of a table of the plan, with those columns."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"the {name} must be a DataFrame, such as plan.{name}")
    if not len(table):
        return []
    if missing := [column for column in needed if column not in table]:
        raise InputError(f"the {name} have no column {', '.join(missing)}; give {', '.join(needed)}")
    columns = {column: _values(column, table[column]) for column in (*needed, *optional) if column in table}
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _values(name: str, column: pd.Series) -> list[Any]:
    if name in ("supplier", "sku", "invoice"):
        return [label(value) for value in column.tolist()]
    if name.endswith("date"):
        stamps = pd.to_datetime(column, errors="coerce", format="ISO8601")
        return [None if stamp is pd.NaT else stamp.date() for stamp in stamps]
    return pd.to_numeric(column, errors="coerce").astype(float).tolist()


def lead_days(item: Stocked) -> int:
    """The lead time, with a part of a day counted as a day."""
    return math.ceil(item.problem["lead_time"] * DAYS_A_YEAR - DAY_ROUNDING)


def order_day(account: Account, calendar: Calendar, period: int) -> int:
    """The first day, from that period on, on which the supplier takes orders. It may lie past the plan."""
    first = ((account.next_order_date or calendar.start) - calendar.start).days
    earliest = period * calendar.days
    if first >= earliest or not account.order_every:
        return max(first, earliest)
    every = account.order_every * DAYS_A_YEAR
    every = round(every) if abs(every - round(every)) < DAY_ROUNDING else every
    return first + math.floor(math.ceil((earliest - first) / every - ROUNDING) * every + ROUNDING)


def open_order_day(account: Account, calendar: Calendar, item: Stocked, period: int) -> int:
    """The first such day on which the supplier is open, and is open for the item's delivery too."""
    day = order_day(account, calendar, period)
    while any(account.is_closed(calendar.date_of(one)) for one in (day, day + lead_days(item))):
        day = order_day(account, calendar, day // calendar.days + 1)
    return day


def can_be_ordered(item: Stocked, account: Account) -> bool:
    """Whether any order is allowed for the item."""
    has_room = not exceeds(smallest_order(item), item.problem["max_order"] or math.inf)
    return item.orderable and not account.blocked and has_room


def smallest_order(item: Stocked) -> float:
    """`min_order` in whole packs, and at least one."""
    least, pack = item.problem["min_order"] or 0.0, item.pack
    return pack * max(math.ceil(least / pack - ROUNDING), 1) if pack else least


def discount_factor(situation: Situation, date: datetime.date) -> float:
    """The present value of 1 on that date."""
    return math.exp(-situation.cost_of_capital * (date - situation.calendar.start).days / DAYS_A_YEAR)


def present_value(situation: Situation, amounts: Mapping[datetime.date, float]) -> float:
    """That of some amounts, by their dates."""
    return sum(amount * discount_factor(situation, date) for date, amount in amounts.items())


_NEEDED = ("date", "supplier", "sku", "quantity")
_DERIVED = ("unit_price", "value", "packs", "delivery_date")
_Faults = Iterator[tuple[str, str]]
"""Each rule that a line breaks, and how."""


@dataclass(frozen=True)
class Line:
    """What is ordered of an item in one period."""

    item: Stocked
    ordered: int
    delivered: int
    """Both are days."""
    quantity: float
    value: float
    """At the tiers' prices, before any cash discount."""
    is_decided: bool


def line_of(item: Stocked, day: int, quantity: float, is_decided: bool = False) -> Line:
    """The line of a quantity that is ordered on that day."""
    return Line(item, day, day + lead_days(item), quantity, value_of(item.problem, quantity), is_decided)


def read_lines(situation: Situation, orders: pd.DataFrame, broken: list[Broken]) -> list[list[Line]]:
    """The lines of each account. Rows for the same item and period are one line."""
    calendar, accounts = situation.calendar, situation.accounts
    known = {(label(one.supplier), label(item.sku)): (one, item) for one in accounts for item in one.items}
    grouped, lines = defaultdict(list), defaultdict(list)
    for row in rows_of(orders, "orders", _NEEDED, _DERIVED):
        date, supplier, sku, quantity = (row[column] for column in _NEEDED)
        if abs(quantity) <= TOLERANCE:
            continue
        if (supplier, sku) not in known:
            sentence = f"{sku!r} is ordered from {supplier!r}, which has no such item."
            broken.append(Broken("unknown item", supplier, sku, date, sentence))
        elif date is None or not 0 < quantity < math.inf:
            said = f"An order of {sku} has the date {date} and the quantity {shown(quantity)}"
            fix = f"it needs a date such as {calendar.start} and a quantity of 0 or more"
            broken.append(Broken("unreadable row", supplier, sku, date, f"{said}; {fix}."))
        else:
            grouped[supplier, sku, calendar.period(date)].append(row)

    for (supplier, sku, period), rows in grouped.items():
        account, item = known[supplier, sku]
        day, date = order_day(account, calendar, period), rows[0]["date"]
        day = day if day // calendar.days == period else period * calendar.days
        is_decided = any(calendar.period(decided) == period for decided, _ in item.decided)
        line = line_of(item, day, sum(row["quantity"] for row in rows), is_decided)
        lines[id(account)].append(line)
        faults = [] if is_decided else list(_size_faults(line))
        faults += _timing_faults(line, rows, account, calendar)
        faults += [fault for row in rows for fault in _column_faults(line, row, calendar)]
        for rule, fault in faults:
            sentence = f"The order of {shown(line.quantity)} of {sku} on {date} {fault}."
            broken.append(Broken(rule, account.supplier, item.sku, date, sentence))
    return [lines[id(account)] for account in accounts]


def value_of(problem: Problem, quantity: float) -> float:
    """What a quantity costs at its price breaks."""
    price, for_earlier_tiers = problem["unit_cost"], 0.0
    for start, next_price in problem["price_breaks"] or ():
        if is_under(quantity, start):
            break
        if problem["price_break_kind"] == "incremental":
            for_earlier_tiers += start * (price - next_price)
        price = next_price
    return quantity * price + for_earlier_tiers


def _size_faults(line: Line) -> _Faults:
    least, most, pack = line.item.problem["min_order"], line.item.problem["max_order"], line.item.pack
    if least and is_under(line.quantity, least):
        yield "min_order", f"is below the min_order of {shown(least)}"
    if most and exceeds(line.quantity, most):
        yield "max_order", f"is above the max_order of {shown(most)}"
    if pack and differs(line.quantity, round(line.quantity / pack) * pack):
        yield "pack_size", "is not whole units" if pack == 1 else f"is not whole packs of {shown(pack)}"


def _timing_faults(line: Line, rows: list[Row], account: Account, calendar: Calendar) -> _Faults:
    if account.blocked or not line.item.orderable:
        yield "no orders", "goes to a blocked supplier" if account.blocked else "is for a discontinued item"
    allowed = calendar.date_of(order_day(account, calendar, line.ordered // calendar.days))
    if wrong := [row["date"] for row in rows if row["date"] != allowed]:
        yield "order day", f"is placed on no order day: {wrong[0]} would have to be {allowed}"
    placed, arrival = calendar.date_of(line.ordered), calendar.date_of(line.delivered)
    if closed := [date for date in (placed, arrival) if account.is_closed(date)]:
        yield "closed", f"needs the supplier on {closed[0]}, when it is closed"
    if line.delivered >= calendar.length:
        yield "late delivery", f"arrives on {arrival}, after the last {calendar.unit}"


def _column_faults(line: Line, row: Row, calendar: Calendar) -> _Faults:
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
    arrival = calendar.date_of(line.delivered)
    if row.get("delivery_date") not in (None, arrival):
        yield "delivery_date", f"gives delivery_date as {row['delivery_date']}, but it arrives on {arrival}"
