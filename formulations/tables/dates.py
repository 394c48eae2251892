"""Dates, weeks and months as exports spell them.

Each distinct text is read in every order of day, month and year. The texts that allow only one order then
decide for the whole history.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.spelling import phrases, says, shown, vocabulary, words_of
from formulations.tables.cells import factorize_cells
from formulations.tables.files.table import Table
from formulations.tables.names import names_in

ORDERS = ("dmy", "mdy", "ymd")
NOT_A_DATE = np.datetime64("NaT", "D")
DAY = np.timedelta64(1, "D")

_TIME_OF_DAY = r"(?:T|,?\s+|_)\d{1,2}:\d\d.*$"
# Where points part a date, or its month has a name, the day comes first.
_DAY_FIRST = re.compile(r"\d\d?\.\d\d?\.\d{4}|\d\d?\W*[^\W\d]{3}")
_SERIALS = range(20_000, 80_000)
_YEARS = range(1950, 2120)
_LONGEST_DATE = 80
_NEAR = 3
"""Years from a plan's start."""

Readings = dict[str, date]
"""What a cell means in each order that it allows."""


class AmbiguousDates(InputError):
    """The dates of a column can be read in more than one order of day, month and year."""


@cache
def _months() -> dict[str, int]:
    found: dict[str, set[int]] = {}
    for number, month in enumerate(vocabulary()["months"], 1):
        for name in phrases("months", month):
            for length in range(3, len(name) + 1):
                found.setdefault(name[:length], set()).add(number)
    return {start: min(numbers) for start, numbers in found.items() if len(numbers) == 1}


def month_called(word: str) -> int | None:
    """The number of the month that a word names in any of the languages."""
    return _months().get(word)


def has_no_year(cell: object) -> bool:
    """Whether a cell is a date such as 12 Jan, which would pass for January 2012."""
    words = words_of(cell) if isinstance(cell, str) else ()
    return len(words) == 2 and all(word.isalpha() or len(word) <= 2 for word in words)


def days_in(table: Table, at: int, order: str | None) -> np.ndarray:
    """The day of each row, or NaT, from the column at a position and any column of years beside it."""
    header, cells = str(table.frame.columns[at]), table.frame.iloc[:, at]
    worded = [words_of(str(one)) for one in table.frame.columns]
    years = [one for one, words in enumerate(worded) if one != at and says(words, "year") and len(words) <= 2]
    top = cells.iloc[:100].dropna()
    are_names = all(str(one).strip(" .").isalpha() for one in top)
    if years and (are_names or pd.to_numeric(top, errors="coerce").max() <= 53):
        cells = pd.Series(names_in(table.frame.iloc[:, years[0]]), dtype=object) + " " + names_in(cells)
    elif cells.dtype.kind == "M":
        cells = cells.dt.tz_localize(None).dt.normalize()
    elif pd.api.types.infer_dtype(cells) == "string" and top.str.contains(":").any():
        # Without their times, millions of sales have a few hundred dates.
        cells = cells.str.replace(_TIME_OF_DAY, "", regex=True)
    codes, distinct = factorize_cells(cells)
    where, weeks = f"{table.source}, column {shown(header)}", bool(says(worded[at], "week"))
    return np.append(read_dates(distinct.tolist(), order, where, weeks, table.epoch), NOT_A_DATE)[codes]


def read_dates(
    cells: Sequence[Any], order: str | None, where: str, weeks: bool = False, epoch: date = Table.epoch
) -> np.ndarray:
    """A day for each cell, or NaT. `weeks` says that 2024-05 is a week, and not a month."""
    read = [readings_of(cell, weeks, epoch) for cell in cells]
    if not weeks and not all(read):
        as_weeks = [readings_of(cell, True, epoch) for cell in cells]
        # One mistyped month does not make weeks of the others.
        if sum(map(bool, as_weeks)) > 1.5 * sum(map(bool, read)):
            read = as_weeks
    order = order or _only_order(cells, read, where)
    return np.array([one.get(order) for one in read], dtype="datetime64[D]")


def readings_of(cell: Any, weeks: bool = False, epoch: date = Table.epoch) -> Readings:
    """The day that a cell means in each order. A spreadsheet's serial number counts from `epoch`."""
    if isinstance(cell, pd.Period):
        cell = cell.start_time
    if isinstance(cell, date | np.datetime64):
        return {} if pd.isna(cell) else dict.fromkeys(ORDERS, pd.Timestamp(cell).date())
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = re.sub(_TIME_OF_DAY, "", str(cell)[:_LONGEST_DATE].strip())
    if re.fullmatch(r"\d{5}(?:[.,]\d+)?", text) and int(text[:5]) in _SERIALS:
        return dict.fromkeys(ORDERS, epoch + timedelta(int(text[:5])))
    words = words_of(text)
    numbers = [word for word in words if word.isdecimal()]
    # The last, because "mar" is also a Tuesday.
    month = next(filter(None, map(month_called, reversed(words))), None)
    found = {}
    for order in ORDERS:
        with suppress(ValueError):
            if month:
                found[order] = _with_named_month(numbers, month, order)
            else:
                found[order] = _from_numbers(numbers, order, weeks or bool(says(words, "week")), words)
    return found


def _with_named_month(numbers: list[str], month: int, order: str) -> date:
    if len(numbers) == 1:
        return date(_year(numbers[0]), month, 1)
    day, year = numbers
    if len(day) == 4 or (order == "ymd" and len(year) != 4):
        day, year = year, day
    return date(_year(year), month, int(day))


def _from_numbers(numbers: list[str], order: str, weeks: bool, words: tuple[str, ...]) -> date:
    if len(numbers) == 1 and len(packed := numbers[0]) in (6, 8):
        year_first = len(packed) == 6 or (int(packed[:4]) in _YEARS and int(packed[4:6]) <= 12)
        cuts = (packed[:4], packed[4:6], packed[6:]) if year_first else (packed[:2], packed[2:4], packed[4:])
        numbers = list(filter(None, cuts))
    if len(numbers) == 2:
        part, year = sorted(numbers, key=len)
        if len(year) != 4 or int(part) > 53:
            raise ValueError
        if weeks:
            # Systems that do not count weeks as ISO does have a week 53 in every year.
            return date.fromisocalendar(_year(year), 1, 1) + timedelta(weeks=int(part) - 1)
        return date(_year(year), 3 * int(part) - 2 if "q" in words else int(part), 1)
    first, _, last = numbers
    if len(first) == 4:
        order = "ymd"
    elif len(last) == 4 and order == "ymd":
        raise ValueError
    parts = dict(zip(order, numbers, strict=True))
    if max(len(parts["m"]), len(parts["d"])) > 2:
        raise ValueError
    return date(_year(parts["y"]), int(parts["m"]), int(parts["d"]))


def _year(digits: str) -> int:
    if len(digits) == 2:
        return int(digits) + (2000 if int(digits) < 69 else 1900)
    if int(digits) not in _YEARS:
        raise ValueError
    return int(digits)


def order_shown(cells: Sequence[Any], near: date | None) -> str | None:
    """The order that some dates show, if they allow only one, or only one puts them `near` a day."""
    read = [one for one in map(readings_of, cells) if one]
    fitting = _orders(read)[1]
    if near and len(fitting) > 1:
        fitting = [one for one in fitting if all(abs(own[one].year - near.year) <= _NEAR for own in read)]
    return fitting[0] if len(fitting) == 1 else None


def _orders(read: list[Readings]) -> tuple[list[str], list[str]]:
    """The orders that are likely for some dates, and those of them that fit all."""
    years = {order: len({one[order].year for one in read if order in one}) for order in ORDERS}
    # 15/03/24 may be a day in 2015, but its neighbours then scatter over thirty years.
    likely = [order for order in ORDERS if years[order] <= min(filter(None, years.values()), default=0) + 1]
    return likely, [order for order in likely if all(order in one for one in read)]


def _only_order(cells: Sequence[Any], read: list[Readings], where: str) -> str:
    dated = [(cell, one) for cell, one in zip(cells, read, strict=True) if one]
    likely, fitting = _orders([one for _, one in dated])
    if "dmy" in fitting and all(_DAY_FIRST.match(str(cell)) for cell, _ in dated):
        return "dmy"
    if not fitting:
        best = max(likely, key=lambda order: sum(order in one for _, one in dated))
        odd, other = next((cell, next(iter(one))) for cell, one in dated if best not in one)
        raise InputError(
            f"{where}: {shown(odd)} is a date only in the order {other}, but others are in the order {best}. "
            f"Write them all alike, or choose with --date-order {best} (date_order=)"
        )
    for cell, one in dated:
        meanings = {one[order]: order for order in reversed(fitting)}
        if len(meanings) > 1:
            days = " or ".join(f"{day.day} {day:%B %Y}" for day in reversed(meanings))
            flags = " or ".join(f"--date-order {order}" for order in reversed(meanings.values()))
            said = f"{where}: {shown(cell)} may be {days}, and no other date tells which"
            raise AmbiguousDates(f"{said}; choose with {flags} (date_order=)")
    return fitting[0]
