"""Which of a history's columns hold the item, the date and the quantity, or one period each."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from formulations.errors import InputError
from formulations.problems.spelling import has_role, says, shown, suggestion, words_of
from formulations.tables.dates import month_called, read_dates, readings_of, speaks_of, words_for
from formulations.tables.files.table import listed
from formulations.tables.headers import LONGEST_HEADER, squashed

ROLES = ("sku", "date", "quantity")
FLAG = "--history-map"
FEWEST_PERIODS = 2

# Columns that name no year are given this one, whose first day is a Monday.
_ANY_YEAR = 2001


@dataclass(frozen=True)
class PeriodColumns:
    positions: list[int]
    days: np.ndarray
    dated: bool


def mapped_roles(headers: Sequence[str], columns: Mapping[str, str | None]) -> dict[int, str]:
    """The user's choices by position. An empty role keeps the column from being read."""
    roles = {}
    for wanted, role in columns.items():
        found = [at for at, header in enumerate(headers) if squashed(header) == squashed(wanted)]
        if not found:
            raise InputError(
                f"{FLAG} (history_columns=) names {shown(wanted)}, which is no column of the history"
                f"{suggestion(str(wanted), headers)}; its columns are {listed(headers, 30)}"
            )
        if role and role not in ROLES:
            raise InputError(
                f"{FLAG} (history_columns=) makes {shown(wanted)} the {shown(role)}; "
                "expected sku, date or quantity"
            )
        roles[found[0]] = role or ""
    return roles


def candidates(headers: Sequence[str], role: str, mapped: Mapping[int, str] | None = None) -> list[int]:
    """The columns that fit the role best."""
    mapped = mapped or {}
    fits = {at: fit(header, role) for at, header in enumerate(headers) if at not in mapped}
    best = max(fits.values(), default=0)
    return [at for at in mapped if mapped[at] == role] or [at for at in fits if best and fits[at] == best]


def fit(header: str, role: str) -> int:
    """How well a header names the role; 0 if it does not."""
    words = words_of(header[:LONGEST_HEADER])
    if role == "sku":
        vague = words_for("vague").issuperset(words)
        named = words == ("name",) or has_role(header, "description")
        return 4 if has_role(header, "sku") else 3 - vague if has_role(header, "item") else int(named)
    if role == "date":
        if says(words, "date") or "".join(words).endswith("date"):
            return 3
        if says(words, "quantity") or speaks_of(words, "sales", "units"):
            return 0
        return 2 if speaks_of(words, "week", "month") else int(speaks_of(words, "date"))
    if _is_money(words) or says(words, "label") or says(words, "date") or "of" in words:
        return 0
    counted = says(words, "quantity") or words == ("units",)
    sold = speaks_of(words, "sales") and not any(_is_foreign(word) for word in words)
    return 2 * bool(counted) + (sold or (bool(counted) and len(words) == 1))


def count_roles(cells: Iterable[object], mapped: Iterable[str] = ()) -> int:
    """How much a row looks like a history's header."""
    cells = [cell for cell in cells if cell is not None and len(str(cell)) <= LONGEST_HEADER]
    texts, chosen = [cell for cell in cells if isinstance(cell, str)], set(map(squashed, mapped))
    named = sum(any(fit(text, role) for text in texts) for role in ROLES)
    named += sum(squashed(text) in chosen for text in texts)
    # Quantities such as 45000 pass for dates too, but not in a row whose every number does.
    periods = sum(_period_label(cell) is not None for cell in cells)
    return named + 2 * (periods > max(FEWEST_PERIODS, len(cells) / 3))


def period_columns(
    headers: Sequence[Any],
    order: str | None,
    where: str,
    unread: Iterable[int] = (),
    sure: bool = False,
    fewest: int = FEWEST_PERIODS,
) -> PeriodColumns | None:
    """The columns of one period each. With `sure`, only those that can be nothing but units sold."""
    groups: dict[tuple[str, ...], list[int]] = {}
    for at in sorted(set(range(len(headers))) - set(unread)):
        if (label := _period_label(headers[at])) is not None and not _is_money(label):
            groups.setdefault(label, []).append(at)
    groups = {label: positions for label, positions in groups.items() if len(positions) >= fewest}
    plain = [label for label in groups if not any(map(_is_foreign, label))]
    chosen = plain if plain or sure else list(groups)
    if len(chosen) > 1:
        first, second = (shown(headers[groups[label][0]]) for label in chosen[:2])
        raise InputError(
            f"{where} has several sets of columns for the periods, such as {first} and {second}; "
            "keep only those of the units sold"
        )
    if not chosen:
        return None
    positions = groups[chosen[0]]
    cells = [headers[at] for at in positions]
    dated = all(map(readings_of, cells)) or all(readings_of(cell, weeks=True) for cell in cells)
    days = read_dates(cells, order, where) if dated else _undated(cells, where)
    if np.isnat(days).any():
        raise InputError(
            f"{where}: column {shown(cells[np.isnat(days).argmax()])} is no date in the order {order}"
        )
    return PeriodColumns(positions, days, dated)


def _is_money(words: Sequence[str]) -> bool:
    return any(says(words, what) for what in ("money", "currency", "percent"))


def _is_foreign(word: str) -> bool:
    """Whether the word speaks of something other than units sold, as in "Forecast Jan" or "Sales person"."""
    known = speaks_of([word], "sales", "units", "week", "month", "date") or says([word], "quantity")
    return not (known or word in ("net", "total", "in", "weekly", "monthly", "daily"))


def _period_label(header: Any) -> tuple[str, ...] | None:
    """The words around the period that a header names, such as "sales"; None if it names none."""
    if not isinstance(header, str):
        return () if readings_of(header) or readings_of(header, weeks=True) else None
    if len(header) > LONGEST_HEADER:
        return None
    words = words_of(header)
    numbers = [word for word in words if word.isdecimal()]
    counted = len(numbers) == 1 and len(numbers[0]) <= 3 and speaks_of(words, "week", "month")
    if not (counted or any(map(month_called, words)) or readings_of(header) or readings_of(header, True)):
        return None
    return tuple(
        word
        for word in words
        if not (word.isdecimal() or month_called(word) or word in ("t", "z", "q", "st", "nd", "rd", "th"))
        and not speaks_of([word], "week", "month")
    )


def _undated(headers: Sequence[Any], where: str) -> np.ndarray:
    """Days for headers such as Jan or Week 7, which must follow one another."""
    worded = [words_of(str(header)) for header in headers]
    named = all(any(map(month_called, words)) for words in worded)
    weeks = not named and speaks_of(worded[0], "week")
    numbers = [
        next(filter(None, map(month_called, words)))
        if named
        else next((int(word) for word in words if word.isdecimal()), 0)
        for words in worded
    ]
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
