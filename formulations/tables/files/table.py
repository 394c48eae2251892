"""A table's cells as they stand in the source, and what is needed to write them back."""

import datetime
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.tables.files.limits import ROWS_AT_ONCE

# A spreadsheet would run these as formulas. A negative number or a lone dash is harmless.
# Apostrophes in front count as none, so that a text which has one of its own keeps it.
_FORMULA = re.compile(r"'*(?!-[\d.,]*(?:[eE][-+]?\d+)?%?\Z)\s*[=+\-@]").match

KeyCounter = Callable[[Iterable[object]], int]
"""How many keys a row names, which tells the header from titles and data."""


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
