"""A history from a table: one row a sale or period, or one column a period."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.keys import QUANTITY, Key
from formulations.problems.spelling import shown, words_of
from formulations.problems.units import LARGEST_NUMBER, NUMBER
from formulations.tables.cells import factorize_cells, read_values
from formulations.tables.dates import NOT_A_DATE, TIME_OF_DAY, checked_order, read_dates, speaks_of
from formulations.tables.files import limits
from formulations.tables.files.reading import TEXT_SUFFIXES, read_table
from formulations.tables.files.table import KeyCounter, Table, listed, rows_named
from formulations.tables.header_units import Unit
from formulations.tables.headers import Column
from formulations.tables.history import headers as heads
from formulations.tables.history.sales import Sales, divide, item_names
from formulations.tables.problem_files import PathLike, locate

_UNITS_SOLD = Key("quantity", QUANTITY, "units sold")
# As accountants and SAP write a return, or with the unit behind it.
_SPELT = re.compile(
    rf"\((\d+)\)|({NUMBER}) ?-|({NUMBER}) ?(?:pcs?|ea|each|units?|st|stk|stück)\.?", re.IGNORECASE
)
_SURELY_PERIODS = 6
_SHEET_NAMES = ("history", "sales")
_STRAY_AFTER_DAYS, _MOST_STRAYS = 366, 0.05


@dataclass(frozen=True)
class History:
    """A history as the user names it."""

    source: pd.DataFrame | PathLike | None = None
    columns: Mapping[str, str | None] | None = None
    date_order: str | None = None


@dataclass
class _Entries:
    """A table's quantities: the row and the day of each."""

    rows: np.ndarray
    days: np.ndarray
    quantities: np.ndarray
    reading: str
    dated: bool = True


def read_sales(history: History, decimal: str | None = None, encoding: str | None = None) -> Sales:
    """`decimal` is "." or ",". `encoding` applies only to a text file."""
    source: Any = history.source
    columns = history.columns or {}
    if not isinstance(columns, Mapping):
        raise InputError(f"history_columns = {shown(columns)}: expected a dict")
    checked_order(history.date_order)
    count_roles, sheet = partial(heads.count_roles, mapped=list(columns)), None
    suffix = locate(source).suffix.lower() if isinstance(source, str) or hasattr(source, "__fspath__") else ""
    if suffix in (".xlsx", ".xlsm"):
        sheet = _sheet_of_sales(source, count_roles)
    encoding = encoding if suffix in TEXT_SUFFIXES else None
    table = read_table(source, count_roles, sheet, encoding, limits.MOST_SALES)
    if table.in_memory:
        table.source = "the history"
    return sales_in(table, history, decimal)


def own_sales(table: Table, history: History, decimal: str | None) -> Sales | None:
    """Those of a table of items that has a column for each period."""
    if not heads.period_columns(list(table.frame.columns), history.date_order, table.source, sure=True):
        return None
    return sales_in(replace(table, warnings=[]), history, decimal)


def sales_in(table: Table, history: History, decimal: str | None) -> Sales:
    table = replace(
        table, frame=with_index(table.frame), faults=dict(table.faults), warnings=list(table.warnings)
    )
    order, headers = checked_order(history.date_order), [str(header) for header in table.frame.columns]
    mapped = heads.mapped_roles(headers, history.columns or {})
    wide = None
    if "date" not in mapped.values():
        # Invoice lines may have columns such as M1 and M2 too.
        could_be_long = all(heads.candidates(headers, role, mapped) for role in ("date", "quantity"))
        fewest = _SURELY_PERIODS if could_be_long else heads.FEWEST_PERIODS
        wide = heads.period_columns(list(table.frame.columns), order, table.source, mapped, fewest=fewest)
    if wide:
        mapped |= dict.fromkeys(wide.positions, "")
        sku = _column(table, "sku", mapped, otherwise=[0] * (0 not in mapped))
        entries = _across(table, wide, decimal)
    else:
        date = _column(table, "date", mapped)
        quantity = _column(table, "quantity", mapped | {date: "date"})
        mapped |= {date: "date", quantity: "quantity"}
        rest = [at for at in range(len(headers)) if at not in mapped]
        sku = _column(table, "sku", mapped, otherwise=rest * (len(rest) == 1))
        entries = _down(table, date, quantity, order, decimal)
    entries.reading = f"the item in {shown(headers[sku])}, {entries.reading}"
    return _summed(table, *item_names(table.frame.iloc[:, sku]), entries)


def with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame's index as its last columns, where it is more than the rows' numbers."""
    index = frame.index
    if index.names == [None] and index.dtype.kind in "iu":
        return frame
    frame = frame.copy(deep=False)
    for level, name in enumerate(index.names):
        labels = index.get_level_values(level)
        name = name or ("date" if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) else "item")
        if name not in frame.columns:
            frame[name] = labels
    return frame


def has_sheet_of_sales(source: Any) -> bool:
    from formulations.tables.files.workbook import open_workbook

    with open_workbook(locate(source)) as book:
        return any(name.strip().casefold() in _SHEET_NAMES for name in book.sheets)


def _sheet_of_sales(source: Any, count_roles: KeyCounter) -> str:
    from formulations.tables.files.workbook import open_workbook

    with open_workbook(locate(source)) as book:
        names = [name for name in book.sheets if name not in book.hidden] or list(book.sheets)
        fitting = [name for name in names if name.strip().casefold() in _SHEET_NAMES] or [
            name
            for name in names
            if len(names) == 1
            or any(count_roles(row.cells) >= 3 for row in islice(book.rows(name), limits.HEADER_WITHIN))
        ]
    if len(fitting) != 1:
        raise InputError(
            f"{source}: which of the sheets {listed([repr(name) for name in names], 20)} holds the sales? "
            "Call that one 'history'"
        )
    return fitting[0]


def _column(table: Table, role: str, mapped: Mapping[int, str], otherwise: list[int] | None = None) -> int:
    headers = [str(header) for header in table.frame.columns]
    found = heads.candidates(headers, role, mapped) or otherwise
    if not found:
        raise InputError(
            f"{table.source} has no column for the {role}. Its columns are "
            f"{listed([shown(header) for header in headers], 30) or 'none'}.\n"
            "A history has the columns sku, date and quantity, or sku and a column for each period, such as "
            f'2025-01. Name a column with {heads.FLAG} "COLUMN={role}" (history_columns=).'
        )
    if len(found) > 1:
        first, second = (headers[at] for at in found[:2])
        table.warnings.append(
            f"Column {shown(first)} is read as the {role}. If it is {shown(second)}, "
            f'add {heads.FLAG} "{second}={role}".'
        )
    return found[0]


def _across(table: Table, wide: heads.PeriodColumns, decimal: str | None) -> _Entries:
    first, last = (shown(table.frame.columns[wide.positions[at]]) for at in (0, -1))
    periods, steps = divide(wide.days)
    if len(np.unique(steps)) < len(steps) or len(periods) > 3 * len(steps):
        raise InputError(
            f"{table.source}: the columns from {first} to {last} are not one for each day, week or month; "
            "head them with dates such as 2025-01 or 2025-01-06, each once"
        )
    quantities = np.column_stack(_quantities(table, wide.positions, decimal))
    empty = np.isnan(quantities)
    # A pivot table leaves a period without sales empty. Where such periods hold 0, an empty cell is unknown.
    if not empty.any() or empty.sum() <= (quantities == 0).sum():
        meaning = ", an empty cell as no record" * bool(empty.any())
    else:
        quantities[empty], meaning = 0, ", an empty cell as no sales"
    kept = quantities != 0
    kept[:1] = True
    rows, columns = np.nonzero(kept)
    reading = f"the periods in {first} to {last}{meaning}"
    return _Entries(rows, wide.days[columns], quantities[kept], reading, wide.dated)


def days_in(table: Table, date: int, order: str | None) -> np.ndarray:
    """The day of each row, or NaT, from the column at this position and any column of years."""
    headers, cells = [str(header) for header in table.frame.columns], table.frame.iloc[:, date]
    years = [at for at, header in enumerate(headers) if at != date and _is_year(header)]
    if (years and pd.to_numeric(cells.iloc[:100], errors="coerce").max() <= 53) or _are_names(cells, years):
        cells = _as_text(table.frame.iloc[:, years[0]]) + " " + _as_text(cells)
    if cells.dtype.kind == "M":
        cells = cells.dt.tz_localize(None).dt.normalize()
    elif pd.api.types.infer_dtype(cells) == "string" and cells.iloc[:100].str.contains(":").any():
        # Without their times, millions of sales have a few hundred dates.
        cells = cells.str.replace(TIME_OF_DAY, "", regex=True)
    codes, distinct = factorize_cells(cells)
    where = f"{table.source}, column {shown(headers[date])}"
    weeks = speaks_of(words_of(headers[date]), "week")
    return np.append(read_dates(distinct.tolist(), order, where, weeks), NOT_A_DATE)[codes]


def _down(table: Table, date: int, quantity: int, order: str | None, decimal: str | None) -> _Entries:
    headers, days = [str(header) for header in table.frame.columns], days_in(table, date, order)
    where = f"{table.source}, column {shown(headers[date])}"
    (quantities,) = _quantities(table, [quantity], decimal)

    undated = np.flatnonzero(np.isnat(days) & (np.nan_to_num(quantities) != 0))
    if len(undated) > len(days) / 2 or np.isnat(days).all():
        example = shown(table.frame.iat[undated[0], date]) if len(undated) else "it"
        raise InputError(
            f"{where}: {example} is no date{f' in the order {order}' * bool(order)}. Write dates such as "
            f'2025-01-31, or name another column with {heads.FLAG} "COLUMN=date" (history_columns=)'
        )
    for at, cell in zip(undated.tolist(), table.frame.iloc[undated, date].tolist(), strict=True):
        table.faults.setdefault(at, "has no date" if pd.isna(cell) else f"has {shown(cell)} for a date")
    empty = np.isnan(quantities) & ~np.isnat(days)
    if empty.sum() > (quantities == 0).sum():
        quantities[empty] = 0
        if blank := [at for at in np.flatnonzero(empty) if at not in table.faults]:
            table.warnings.append(f"An empty quantity counts as 0: {rows_named(table.row_numbers[blank])}.")
    rows = np.flatnonzero(~np.isnat(days) & ~_strays(table, days))
    reading = f"the date in {shown(headers[date])}, the quantity in {shown(headers[quantity])}"
    return _Entries(rows, days[rows], quantities[rows], reading)


def _is_year(header: str) -> bool:
    return speaks_of(words_of(header), "year") and len(words_of(header)) <= 2


def _are_names(cells: pd.Series, years: list[int]) -> bool:
    return bool(years) and all(str(cell).strip(" .").isalpha() for cell in cells.iloc[:100].dropna())


def _as_text(cells: pd.Series) -> pd.Series:
    codes, names = item_names(cells)
    return pd.Series(np.array([*names, ""], dtype=object)[codes], dtype=object)


def _strays(table: Table, days: np.ndarray) -> np.ndarray:
    """One mistyped year would add years without sales to every item."""
    distinct, counts = np.unique(days[~np.isnat(days)], return_counts=True)
    cluster = np.append(0, np.cumsum(np.diff(distinct).astype(int) > _STRAY_AFTER_DAYS))
    sizes = np.bincount(cluster, counts)
    stray = np.isin(days, distinct[sizes[cluster] <= max(_MOST_STRAYS * sizes.sum(), sizes.max() > 5)])
    if stray.any():
        table.warnings.append(
            f"Left out as more than a year from the other dates, such as {days[stray][0]}: "
            f"{rows_named(table.row_numbers[stray])}."
        )
    return stray


def _quantities(table: Table, positions: list[int], decimal: str | None) -> list[np.ndarray]:
    """NaN for an empty cell. A cell that is no number is a fault of its row."""
    headers = table.frame.columns
    columns = [Column(at, str(headers[at]), "quantity", _UNITS_SOLD, Unit(), False) for at in positions]
    values = read_values(table, columns, decimal)
    table.warnings += [warning for warning in values.warnings if "formatted as money" in warning][:1]
    found = []
    for column in columns:
        cells = values.columns[column.position]
        if cells.dtype.kind in "fiu":
            numbers = cells.to_numpy(dtype=float, copy=True)
        else:
            codes, distinct = factorize_cells(cells)
            numbers = np.array([*map(number_in, distinct.tolist()), np.nan])[codes]
        for at in np.flatnonzero(np.abs(numbers) > LARGEST_NUMBER).tolist():
            fault = f"has {shown(table.frame.iat[at, column.position])} in column {shown(column.header)}"
            table.faults.setdefault(at, f"{fault}, which is no number of units")
            numbers[at] = np.nan
        found.append(numbers)
    return found


def number_in(cell: Any) -> float:
    """Infinity for a cell that is no number."""
    if isinstance(cell, str):
        match = _SPELT.fullmatch(cell)
        return np.inf if not match else float(match[3]) if match[3] else -float(match[1] or match[2])
    try:
        return np.inf if isinstance(cell, bool) else float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.inf


def _summed(table: Table, items: np.ndarray, names: list[str], entries: _Entries) -> Sales:
    from scipy.sparse import csr_array

    if not names:
        raise InputError(f"{table.source} names no item; give each row its sku")
    codes, days = pd.factorize(entries.days.astype(np.int64))
    periods, steps = divide(days.astype("datetime64[D]"), entries.dated)
    item, quantities = items[entries.rows], entries.quantities
    named = item >= 0
    if len(nameless := np.unique(entries.rows[~named & (np.nan_to_num(quantities) != 0)])):
        table.warnings.append(f"Left out, with no item: {rows_named(table.row_numbers[nameless])}.")
    if np.count_nonzero(quantities < 0) > max(int(np.count_nonzero(quantities > 0)), 20):
        raise InputError(
            f"{table.source}: most quantities are negative, as in a stock ledger. "
            "Make sales positive and returns negative, and leave the receipts out"
        )
    net = csr_array((quantities[named], (item[named], steps[codes[named]])), (len(names), len(periods)))
    faults = {
        int(items[at]): f"row {table.row_numbers[at]} of {table.source} {fault}"
        for at, fault in sorted(table.faults.items(), reverse=True)
        if items[at] >= 0
    }
    warnings = [f"In {table.source}: {warning[0].lower()}{warning[1:]}" for warning in table.warnings]
    return Sales(table.source, names, periods, net, entries.reading, faults, warnings)
