"""Quantities by item and period: a row for each, a column for each period, or rows under headings.

A sales history and a forecast are both read this way.
"""

import datetime
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from formulations.errors import InputError
from formulations.problems.findings import counted
from formulations.problems.keys import Kind
from formulations.problems.spelling import LONGEST_NAME, says, shown, words_of
from formulations.problems.units import PERIODS
from formulations.tables.dates import DAY, month_called, read_dates, readings_of
from formulations.tables.files.table import is_total, listed
from formulations.tables.headers import speaks_of_sales
from formulations.tables.labels import is_age
from formulations.tables.names import names_in
from formulations.tables.records import Records
from formulations.tables.schema import COUNT, DATE, NAME, Column, Fit, TableSchema, Unit, scale_in

_COUNTED = re.compile(r" \(\d+\)$")
# Beside a date and a quantity, fewer columns such as M1 and M2 are taken for something else.
_FEWEST_PERIODS, _SURELY_PERIODS = 2, 6
# Columns that name no year are given this one, whose first day is a Monday.
_ANY_YEAR = 2001
_IN_DATES = ("t", "z", "q", "st", "nd", "rd", "th")
_MONTH = np.timedelta64(1, "M")


def skip_headings(records: Records, *identifying: str) -> np.ndarray:
    """Leave out a report's headings and labelled totals, and return the heading above each row, or "".

    A row that has one of the `identifying` fields is neither. A band of ages is a heading that names nothing.
    """
    columns = [names_in(records.frame.iloc[:, at]) for at in range(records.table.frame.shape[1])]
    cells = np.array(columns, dtype=object).T
    filled = cells != ""
    first = filled.argmax(axis=1)
    fields = [name for name, kind in records.schema.fields.items() if kind is DATE or name in identifying]
    telling = [one.position for name in fields for one in records.all(name) if one.position < cells.shape[1]]
    others = filled.copy()
    others[np.arange(len(cells)), first] = False
    headings, current = np.full(len(cells), "", dtype=object), ""
    is_sum, is_heading = np.zeros((2, len(cells)), dtype=bool)
    for row, label in enumerate(cells[np.arange(len(cells)), first]):
        if not others[row, telling].any():
            is_sum[row] = is_total(label) or bool(re.fullmatch(r"\*+", label))
            # Odoo heads a group with its name, its number of rows and its sums.
            is_alone = not others[row].any() or bool(_COUNTED.search(label))
            is_heading[row] = not is_sum[row] and is_alone and cells.shape[1] > 2 and first[row] == 0
        if is_heading[row]:
            kind, _, name = _COUNTED.sub("", label).rpartition(": ")
            current = "" if is_age(label) else name if len(kind.split()) < 3 else label
        headings[row] = current
    # A lone cell in a column of numbers or items is a row that lacks the rest, unless the table has groups.
    is_in_use = any(one.position == 0 for name in identifying for one in records.all(name))
    if is_in_use and not (is_heading[0] and len(cells) > 1):
        is_heading[:], headings[:] = False, ""
    records.leave_out(~filled.any(axis=1))
    records.leave_out(is_heading | is_sum, "headings and totals")
    return headings


def series_schema(name: str, **others: Kind) -> TableSchema:
    """The schema of a history or a forecast, with the `others` fields that it may have."""
    return TableSchema(
        name,
        {"date": DATE, "quantity": COUNT, "sku": NAME, "unit": NAME, **others},
        sections=("series",),
        guessed=("date", "quantity", "sku"),
        layout=f"A {name} has the columns sku, date and quantity, in units and not in money; or sku and a "
        "column for each week or month.",
        has_periods=_heads_periods,
        is_long=True,
    )


class PeriodColumns(NamedTuple):
    """The columns of one period each."""

    positions: list[int]
    days: np.ndarray
    dated: bool
    """False for headers such as Jan or Week 1, whose days are made up."""


class Entries(NamedTuple):
    """Each figure of a table by period, with its row and its day. An empty cell is NaN."""

    rows: np.ndarray
    days: np.ndarray
    quantities: np.ndarray
    wide: PeriodColumns | None


def read_entries(records: Records, preferred: Collection[str] = ()) -> Entries:
    """The figures of a table in either form. Headers of periods with a `preferred` word go first."""
    wide, mapped = None, [one for one in records.candidates.get("date", ()) if one.fit is Fit.MAPPED]
    if all(_period_label(one.header) is not None for one in mapped):
        has_both = "date" in records and "quantity" in records
        fewest = _SURELY_PERIODS if has_both and not mapped else _FEWEST_PERIODS
        others = [at for at, one in enumerate(records.headers) if {*words_of(one)}.isdisjoint(preferred)]
        wide = period_columns(records, others, fewest) or period_columns(records, (), fewest)
    entries = _across(records, wide) if wide else _down(records)
    is_explained = records.findings.faulty or records.findings.of("question")
    if np.isnan(entries.quantities).all() and not is_explained:
        raise InputError(f"{records.table.source}: all its quantities are empty; fill them, or leave it out")
    return entries


def _down(records: Records) -> Entries:
    column = records.columns.get("quantity")
    for header in [column.header] if column else [records.headers[at] for at in records.unread]:
        is_money = says(words_of(header), "money", "currency") and not says(words_of(header), "quantity")
        if is_money and not (column and "stated" in column.senses):
            said = f"column {shown(header)} is money, but the quantity counts units. Divide it by the price"
            flag = records.flag(header, "quantity (units)")
            records.ask("money for units", f"{said}. If it does count units, add {flag}")
    records.require("date", "quantity")
    unread = [] if "sku" in records else records.unread
    if len(unread) == 1 and records.frame.iloc[:, unread[0]].count() > len(records) / 2:
        records.use("sku", unread[0])
    elif "sku" not in records and (headings := skip_headings(records))[records.live].all():
        records.frame.isetitem(0, headings)
        records.use("sku", 0)
    records.require("sku")
    quantities, days = records.numbers("quantity"), records.dates("date")
    records.fault_undated(records.columns["date"], np.isnat(days) & (np.nan_to_num(quantities) != 0))
    return Entries(np.arange(len(records)), days, quantities, None)


def _across(records: Records, wide: PeriodColumns) -> Entries:
    for name in ("date", "quantity"):
        records.columns.pop(name, None)
        records.candidates.pop(name, None)
    if "sku" not in records and 0 not in (*wide.positions, *records.targets):
        records.use("sku", 0)
    records.require("sku")
    key = records.schema.declared["quantity"]
    for at in wide.positions:
        unit = Unit(scale=scale_in(records.headers[at]) or 1)
        records.columns[f"period {at}"] = Column(at, records.headers[at], key, unit)
    quantities = np.column_stack([records.numbers(f"period {at}") for at in wide.positions])
    rows = np.repeat(np.arange(len(records)), len(wide.days))
    return Entries(rows, np.tile(wide.days, len(records)), quantities.ravel(), wide)


def period_columns(
    records: Records, barred: Collection[int] = (), fewest: int = _FEWEST_PERIODS, only_sales: bool = False
) -> PeriodColumns | None:
    """A table's columns of one period each, but for `barred` ones. Those of sales go before any others."""
    headers, where, order = list(records.frame.columns), records.table.source, records.reading.date_order
    groups: dict[tuple[str, ...], list[int]] = {}
    for at, header in enumerate(headers):
        is_free = at not in barred and records.targets.get(at, "date").startswith("date")
        label = _period_label(header) if is_free else None
        if label is not None and not says(label, "money", "currency", "percent"):
            groups.setdefault(label, []).append(at)
    groups = {label: positions for label, positions in groups.items() if len(positions) >= fewest}
    sales = [label for label in groups if all(map(speaks_of_sales, label))]
    chosen = sales if sales or only_sales else list(groups)
    if len(chosen) > 1:
        first, second = (shown(headers[groups[label][0]]) for label in chosen[:2])
        said = f"{where} has several sets of columns for the periods, such as {first} and {second}"
        raise InputError(f"{said}; keep only those of the units sold")
    if not chosen:
        return None
    positions = groups[chosen[0]]
    cells = [headers[at] for at in positions]
    dated = all(map(readings_of, cells)) or all(readings_of(cell, weeks=True) for cell in cells)
    days = read_dates(cells, order, where) if dated else _undated(cells, where)
    if np.isnat(days).any():
        odd = cells[np.isnat(days).argmax()]
        raise InputError(f"{where}: column {shown(odd)} is no date in the order {order}")
    return PeriodColumns(positions, days, dated)


def _heads_periods(cells: Iterable[object]) -> bool:
    # Quantities such as 45000 pass for dates too, but not in a row whose every number does.
    is_period = [_period_label(cell) is not None for cell in cells if cell is not None]
    return sum(is_period) > max(_FEWEST_PERIODS, len(is_period) / 3)


def _period_label(header: Any) -> tuple[str, ...] | None:
    """The words around the period that a header names, such as "sales"; None if it names none."""
    if isinstance(header, str) and len(header) > LONGEST_NAME:
        return None
    words = words_of(header) if isinstance(header, str) else ()
    numbers = [word for word in words if word.isdecimal()]
    is_numbered = len(numbers) == 1 and len(numbers[0]) <= 3 and says(words, "week", "month")
    if not (is_numbered or any(map(month_called, words)) or readings_of(header) or readings_of(header, True)):
        return None
    others = (word for word in words if not (word.isdecimal() or month_called(word) or word in _IN_DATES))
    return tuple(word for word in others if not says([word], "week", "month"))


def _undated(headers: Sequence[Any], where: str) -> np.ndarray:
    """Days for headers such as Jan or Week 7, which must follow one another."""
    worded = [words_of(str(header)) for header in headers]
    numbers = [next(filter(None, map(month_called, words)), 0) for words in worded]
    weeks = not all(numbers) and says(worded[0], "week")
    if not all(numbers):
        numbers = [next((int(word) for word in words if word.isdecimal()), 0) for words in worded]
    rounds = (52, 53) if weeks else (12,)
    for way in (1, -1):
        if all(any((way * (b - a)) % count == 1 for count in rounds) for a, b in pairwise(numbers)):
            steps = np.arange(len(numbers))[::way] + max(numbers[::way][0] - 1, 0)
            start = np.datetime64(datetime.date(_ANY_YEAR, 1, 1))
            return start + 7 * steps if weeks else (start.astype("datetime64[M]") + steps).astype(start.dtype)
    raise InputError(
        f"{where}: the columns {listed([shown(header) for header in headers], 4)} name no year, and do not "
        "follow one another; head them with dates such as 2025-01 or 2025-01-06"
    )


@dataclass(frozen=True)
class Periods:
    """The days, weeks or months of a table by period."""

    unit: str
    """day, week or month."""
    length: int
    """A period's number of units: 3 months for a quarter."""
    starts: np.ndarray
    """Each period's first day."""
    dated: bool = True
    """False for columns such as Jan or Week 1, whose `starts` are made up."""

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def years(self) -> float:
        """How long a period is."""
        top, bottom = PERIODS[self.unit]
        return self.length * top / bottom

    @property
    def name(self) -> str:
        """What one period is called."""
        return self.unit if self.length == 1 else f"{self.length}-{self.unit} period"

    def edges(self, before: datetime.date | None = None) -> np.ndarray:
        """The `starts` and the day after the last period. Made-up days are moved to just `before` a day."""
        if self.unit != "month":
            edges = np.append(self.starts, self.starts[-1] + self.length * PERIODS[self.unit][0] * DAY)
            return edges if self.dated or not before else edges + (np.datetime64(before) - edges[-1])
        months = self.starts.astype("datetime64[M]")
        months = np.append(months, months[-1] + self.length * _MONTH)
        if before and not self.dated:
            months += (np.datetime64(before, "M") - months[-1]).astype(int) // 12 * 12 * _MONTH
        return months.astype(self.starts.dtype)

    def counted(self, periods: int) -> str:
        """The length of so many periods, as in "6 weeks"."""
        return counted(int(periods) * self.length, self.unit)

    def span(self) -> str:
        """Their length in all, with the first and the last."""
        first, last = np.datetime_as_string(self.starts[[0, -1]], "M" if self.unit == "month" else "D")
        return self.counted(len(self)) + (f", {first} to {last}" if self.dated else "")


def divide(days: np.ndarray, dated: bool = True) -> tuple[Periods, np.ndarray]:
    """The periods that the spacing of the days shows, and the period of each day."""
    distinct = np.unique(days)
    gaps = np.diff(distinct).astype(int)
    usual = float(np.median(gaps)) if len(gaps) else 1
    months = days.astype("datetime64[M]")
    # Thirteen periods of four weeks are no months, but those of a 4-4-5 calendar are.
    in_weeks = len(gaps) > 1 and (gaps == gaps[0]).all() and gaps[0] % 7 == 0
    if usual >= 26 and not in_weeks:
        unit, steps = "month", _month_steps(days, distinct)
    elif usual >= 6:
        weekday = np.bincount((distinct - distinct[0]).astype(int) % 7).argmax()
        weeks = ((days - distinct[0]).astype(int) - weekday + 3) // 7
        unit, steps = "week", weeks - weeks.min()
    else:
        unit, steps = "day", (days - distinct[0]).astype(int)
    length = max(int(np.gcd.reduce(steps)), 1) if len(distinct) > 3 and unit != "day" else 1
    offsets = np.arange(0, steps.max() + 1, length)
    starts = months.min() + offsets if unit == "month" else distinct[0] + offsets * PERIODS[unit][0]
    return Periods(unit, length, starts.astype("datetime64[D]"), dated), steps // length


def _month_steps(days: np.ndarray, distinct: np.ndarray) -> np.ndarray:
    """Fiscal months start now before and now after the 1st, so they go by their middles."""
    shared = len(np.unique(distinct.astype("datetime64[M]"))) < len(distinct)
    into_month = (distinct - distinct.astype("datetime64[M]")).astype(int)
    shared &= bool(((into_month < 10) | (into_month > 19)).all())
    months = (days + np.timedelta64(14 * shared, "D")).astype("datetime64[M]")
    return (months - months.min()).astype(int)
