"""A table's cells as they stand in the source, and where it is on its sheet."""

import datetime
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.units import CURRENCY
from formulations.tables.files.limits import ROWS_AT_ONCE

# A spreadsheet would run these as formulas. A negative number or a lone dash is harmless.
# Apostrophes in front count as none, so that a text which has one of its own keeps it.
_FORMULA = re.compile(r"'*(?!-[\d.,]*(?:[eE][-+]?\d+)?%?\Z)\s*[=+\-@]").match

KeyCounter = Callable[[Iterable[object]], int]
"""How many keys a row names, which tells the header from titles and data."""
_TOTAL = (
    r"(?:(?:grand |sub[ -]?|sous[ -])?tota(?:ls?|al|le|les)|sum|suma|(?:zwischen|end)?summe|"
    r"gesamt(?:summe|ergebnis)?|total général|eindtotaal)"
)
_ONLY_TOTAL = re.compile(rf"\s*{_TOTAL}\s*:?\s*", re.IGNORECASE)
_WITH_TOTAL = re.compile(rf"\s*(?:{_TOTAL}(?:[ :].*)?|.* {_TOTAL}:?)\s*", re.IGNORECASE)


class NoRows(InputError):
    """A file or a sheet is empty, or has only a header."""


class SeveralSheets(InputError):
    """More than one sheet of a workbook could hold the table."""


@dataclass(frozen=True)
class Dialect:
    """How a delimited text file is spelt."""

    delimiter: str = ","
    encoding: str = "utf-8"
    sep_line: bool = False


@dataclass
class Table:
    """The cells below a header, with the number that each row has in its source."""

    frame: pd.DataFrame
    source: str
    """What messages call the table."""
    row_numbers: np.ndarray | pd.Index
    in_memory: bool = False
    dialect: Dialect | None = None
    sheet: str | None = None
    epoch: datetime.date = datetime.date(1899, 12, 30)
    """The day from which a date counts that stands as a bare number. Some workbooks count from 1904."""
    formats: dict[int, pd.Categorical] = field(default_factory=dict)
    """A workbook's number formats, by the position of the column."""
    faults: dict[int, str] = field(default_factory=dict)
    """Why a row cannot be trusted, by its position."""
    warnings: list[str] = field(default_factory=list)
    notes: list[Any] = field(default_factory=list)
    """The cells that were left out as notes below the table."""
    hidden: list[int] = field(default_factory=list)
    """The numbers of a workbook's rows that are hidden or filtered out."""


def listed(items: Sequence[object] | np.ndarray, most: int = 5) -> str:
    """Join the first few items with commas, and count the rest."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def rows_named(numbers: Sequence[object] | np.ndarray) -> str:
    """Name rows for a message, as in "rows 4, 9"."""
    return f"row{'s' * (len(numbers) > 1)} {listed(numbers)}"


def column_letter(position: int) -> str:
    """Return a spreadsheet's name for a column: A for 0, AA for 26."""
    return (column_letter(position // 26 - 1) if position >= 26 else "") + chr(ord("A") + position % 26)


def inert(text: str) -> str:
    """The text as a CSV file must hold it, if a spreadsheet is not to run it."""
    return f"'{text}" if _FORMULA(text) else text


def as_typed(text: str) -> str:
    """The reverse of `inert`."""
    return text[1:] if text.startswith("'") and _FORMULA(text) else text


def plain(cell: Any) -> Any:
    """A cell of nested arrays as lists and dicts, with None for NaN and text for infinity."""
    if isinstance(cell, float):
        return float(cell) if math.isfinite(cell) else None if math.isnan(cell) else str(cell)
    if isinstance(cell, dict):
        return {str(name): plain(part) for name, part in cell.items()}
    if isinstance(cell, list | tuple) or (isinstance(cell, np.ndarray) and cell.ndim):
        return [plain(part) for part in cell]
    return plain(cell.item()) if isinstance(cell, np.floating | np.integer | np.bool_) else cell


def chunks(columns: list[pd.Series]) -> Iterator[list[pd.Series]]:
    """Yield the columns a few thousand rows at a time."""
    for start in range(0, len(columns[0]), ROWS_AT_ONCE):
        yield [column.iloc[start : start + ROWS_AT_ONCE] for column in columns]


def cells_of(column: pd.Series) -> list:
    """Plain Python values, with None for an empty cell."""
    return column.astype(object).where(column.notna(), None).tolist()


def is_blank(cell: object) -> bool:
    """Tell whether a cell is empty or holds only spaces."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def find_header(rows: Sequence[Sequence[object]], count_keys: KeyCounter) -> tuple[int, int, int]:
    """The position of the header among the first rows, its number of keys, and its number of cells."""
    scores = [(count_keys(row), sum(not is_blank(cell) for cell in row)) for row in rows]
    most = max((keys for keys, _ in scores), default=0)
    if most < 2:
        # One key is no sign: a grade "A" in the data is a paper's symbol too.
        widest = max((cells for _, cells in scores), default=0)
        at = next((at for at, (_, cells) in enumerate(scores) if cells > max(widest / 2, 1)), 0)
    else:
        at = next(at for at, (keys, _) in enumerate(scores) if keys == most)
    return (at, *scores[at]) if scores else (0, 0, 0)


def tidy(table: Table, header: Sequence[object], count_keys: KeyCounter) -> Table:
    """Name the columns of a file's table, and leave out what is no item. The frame has no blank rows."""
    frame = table.frame
    names: dict[str, int] = {}
    for at in range(frame.shape[1]):
        cell = header[at] if at < len(header) else None
        if is_blank(cell) and frame[at].isna().all():
            continue
        name = base = f"column {column_letter(at)}" if is_blank(cell) else str(cell).strip()
        if name in names and count_keys([name]) and len(name) > 3 and name.lower() != "name":
            both = f"columns {column_letter(names[name])} and {column_letter(at)}"
            raise InputError(f"{table.source}: {both} are both called {name!r}; rename or remove one")
        copies = 1
        while name in names:
            copies += 1
            name = f"{base} ({copies})"
        names[name] = at
    kept = list(names.values())
    frame = frame[kept].set_axis(list(names), axis=1)

    keep = np.ones(len(frame), dtype=bool)
    # A printed report repeats its header on each page.
    if names and (again := np.flatnonzero(frame.iloc[:, 0].isin([frame.columns[0]]))).size:
        keep[again] = ~(frame.iloc[again].astype(str) == frame.columns).iloc[:, :3].all(axis=1)
    below = _footer(frame, table)
    table.notes = [frame.iloc[at].dropna().iloc[0] for at in below]
    for what, found in (("totals", totals_rows(frame)), ("a note below the table", below)):
        found = [at for at in found if keep[at]]
        if found:
            keep[found] = False
            table.warnings.append(f"Left out as {what}: {rows_named(table.row_numbers[found])}.")
    if not keep.any():
        raise NoRows(f"{table.source} has no rows below its header")
    moved = np.cumsum(keep) - 1
    table.frame = frame if keep.all() else frame[keep].reset_index(drop=True)
    table.row_numbers = table.row_numbers[keep]
    table.faults = {int(moved[at]): fault for at, fault in table.faults.items() if keep[at]}
    table.formats = {new: table.formats[old][keep] for new, old in enumerate(kept) if old in table.formats}
    return table


def totals_rows(frame: pd.DataFrame) -> list[int]:
    """Rows that start with a label such as "Total" and go on with numbers only."""
    found = []
    unlabelled = np.ones(len(frame), dtype=bool)
    for position in range(frame.shape[1]):
        column = frame.iloc[:, position]
        if column.dtype.kind == "O":
            rows = np.flatnonzero(unlabelled)
            for at, cell in zip(rows, column.iloc[rows].tolist(), strict=True):
                if isinstance(cell, str) and is_total(cell) and _adds_up(frame, int(at), position):
                    found.append(int(at))
        unlabelled &= column.isna().to_numpy()
        if not unlabelled.any():
            break
    return sorted(found)


def is_total(cell: str) -> bool:
    """Tell whether a text is the label of a row of totals."""
    lower = cell.lower()
    return ("tota" in lower or "sum" in lower or "gesamt" in lower) and bool(_WITH_TOTAL.fullmatch(cell))


def _adds_up(frame: pd.DataFrame, at: int, position: int) -> bool:
    """Tell a row of totals from an item called "Total", which has all the cells that its neighbours have."""
    row = frame.iloc[at]
    rest = [cell for cell in row.iloc[position + 1 :] if isinstance(cell, str) and not cell.startswith("=")]
    if at == 0 or any(re.search(r"[^\W\d]", re.sub(CURRENCY, "", cell)) for cell in rest):
        return False
    if _ONLY_TOTAL.fullmatch(row.iloc[position]):
        return True
    above = frame.iloc[max(at - 20, 0) : at].notna().mean().to_numpy() > 0.6
    return bool((above & row.isna().to_numpy()).sum() >= 2)


def _footer(frame: pd.DataFrame, table: Table) -> list[int]:
    """Single cells at the very end, after a blank row or marked as a comment."""
    start = len(frame)
    while start > max(1, len(frame) - 20) and frame.iloc[start - 1].count() == 1 and frame.shape[1] > 2:
        start -= 1
    for at in range(start, len(frame)):
        if table.row_numbers[at] > table.row_numbers[at - 1] + 1 or str(frame.iloc[at, 0]).startswith("#"):
            return list(range(at, len(frame)))
    return []
