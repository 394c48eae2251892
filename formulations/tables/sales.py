"""A sales history: the units that each item sold in each period."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.findings import counted
from formulations.problems.spelling import shown
from formulations.tables.files.table import Table
from formulations.tables.names import distinct_names, matches, names_in
from formulations.tables.records import Reading, Records, read
from formulations.tables.series import Entries, Periods, divide, period_columns, read_entries, series_schema
from formulations.tables.sheets import Place, Source, place_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

HISTORY = series_schema("history")

_CELLS_AT_ONCE = 1_000_000
_STRAY_AFTER_DAYS, _MOST_STRAYS = 366, 0.05


@dataclass(frozen=True)
class History:
    """A history as the user names it."""

    source: Source | None = None
    columns: Mapping[str, str | None] | None = None
    date_order: str | None = None

    def reading(self, decimal: str | None, encoding: str | None) -> Reading:
        """How it is to be read."""
        return Reading(
            self.columns, decimal, encoding, self.date_order, None, "--history-map", "history_columns"
        )


@dataclass
class Sales:
    """A history once it is read."""

    source: str
    names: list[str]
    periods: Periods
    net: "csr_array"
    """A row an item, net of returns. NaN is a period with no record."""
    reading: str
    """Which columns were read as what."""
    faults: dict[int, str]
    """Why an item's sales cannot be trusted."""
    warnings: list[str]

    def __str__(self) -> str:
        items = counted(len(self.names), "item")
        return f"the sales of {items} over {self.periods.span()}, from {self.source} ({self.reading})"

    def sold(self, items: np.ndarray) -> np.ndarray:
        """A row an item, with NaN before its first sale and where there is no record. Never negative."""
        sold = np.maximum(self.net[items].toarray(), 0)
        sold[~np.logical_or.accumulate(sold > 0, axis=1)] = np.nan
        return sold

    def parts(self, count: int, steps_a_period: int = 1) -> Iterator[slice]:
        """So many items at a time that their periods fit in memory."""
        size = max(_CELLS_AT_ONCE // (len(self.periods) * steps_a_period), 1)
        return (slice(start, start + size) for start in range(0, count, size))


def read_sales(history: History, decimal: str | None = None, encoding: str | None = None) -> Sales:
    """Read the history that the user names. `encoding` applies only to a text file."""
    assert history.source is not None
    return sales_in(place_of("history", history.source), history.reading(decimal, encoding))


def own_sales(table: Table, history: History, decimal: str | None) -> Sales | None:
    """The sales in a table of items, if it has a column for each period."""
    table = replace(table, warnings=[])
    has_sales = period_columns(read(HISTORY, table, history.reading(decimal, None)), only_sales=True)
    return sales_in(table, history.reading(decimal, None)) if has_sales else None


def sales_in(source: Place | Table, reading: Reading) -> Sales:
    """Read a history, and add up its rows by item and period."""
    from scipy.sparse import csr_array

    records = read(HISTORY, source, reading)
    entries, source_name = read_entries(records), records.table.source
    reading.stop_at_questions()
    kept, quantities, columns = _across(records, entries) if entries.wide else _down(records, entries)
    of_rows, names = distinct_names(records.cells("sku"))
    if not names:
        raise InputError(f"{source_name} names no item; give each row its sku")
    rows, quantities = entries.rows[kept], quantities[kept]
    codes, days = pd.factorize(entries.days[kept].astype(np.int64))
    periods, steps = divide(days.astype("datetime64[D]"), entries.wide is None or entries.wide.dated)
    named = of_rows[rows] >= 0
    records.warn(
        "no item", "Left out, with no item", np.unique(rows[~named & (np.nan_to_num(quantities) != 0)])
    )
    if np.count_nonzero(quantities < 0) > max(int(np.count_nonzero(quantities > 0)), 20):
        raise InputError(
            f"{source_name}: most quantities are negative, as in a stock ledger. "
            "Make sales positive and returns negative, and leave the receipts out"
        )
    net = csr_array(
        (quantities[named], (of_rows[rows[named]], steps[codes[named]])), (len(names), len(periods))
    )
    faults = {
        int(of_rows[row]): f"{records.rows([row])} of {source_name}: {fault}"
        for row, fault in reversed(records.findings.faults_by_row().items())
    }
    how = f"the item in {shown(records.columns['sku'].header)}, {columns}"
    return Sales(source_name, names, periods, net, how, faults, records.warnings())


def _across(records: Records, entries: Entries) -> tuple[np.ndarray, np.ndarray, str]:
    """For a column a period: which entries to keep, their quantities, and how the columns were read."""
    assert entries.wide
    first, last = (shown(records.frame.columns[entries.wide.positions[at]]) for at in (0, -1))
    periods, steps = divide(entries.wide.days)
    if len(np.unique(steps)) < len(steps) or len(periods) > 3 * len(steps):
        raise InputError(
            f"{records.table.source}: the columns from {first} to {last} are not one for each day, week or "
            "month; head them with dates such as 2025-01 or 2025-01-06, each once"
        )
    quantities, how = _with_zeros(entries.quantities), f"the periods in {first} to {last}"
    if np.isnan(entries.quantities).any():
        how += ", an empty cell as " + ("no record" if np.isnan(quantities).any() else "no sales")
    # The first row keeps its zeros, so that every period has an entry.
    return (quantities != 0) | (entries.rows == 0), quantities, how


def _down(records: Records, entries: Entries) -> tuple[np.ndarray, np.ndarray, str]:
    """The same for a row a sale."""
    date, quantity = (shown(records.columns[name].header) for name in ("date", "quantity"))
    dated, order = ~np.isnat(entries.days), records.reading.date_order
    undated = np.flatnonzero(~dated & (np.nan_to_num(entries.quantities) != 0))
    if len(undated) > len(dated) / 2 or not dated.any():
        example = shown(records.cells("date")[undated[0]]) if len(undated) else "it"
        raise InputError(
            f"{records.table.source}, column {date}: {example} is no "
            f"date{f' in the order {order}' if order else ''}. "
            'Write dates such as 2025-01-31, or name another column with --history-map "COLUMN=date" '
            "(history_columns=)"
        )
    quantities = _with_zeros(np.where(dated, entries.quantities, 1))
    filled = set(np.flatnonzero(np.isnan(entries.quantities) & (quantities == 0))) - records.findings.faulty
    records.warn("empty quantity", "An empty quantity counts as 0", sorted(filled))
    return (
        dated & ~_strays(records, entries.days),
        quantities,
        f"the date in {date}, the quantity in {quantity}",
    )


def _with_zeros(quantities: np.ndarray) -> np.ndarray:
    """Fill empty cells with 0, as a pivot table means them, unless the table writes its zeros."""
    return np.nan_to_num(quantities) if np.isnan(quantities).sum() > (quantities == 0).sum() else quantities


def _strays(records: Records, days: np.ndarray) -> np.ndarray:
    """The few rows that lie far from all others. One mistyped year would add years without sales."""
    distinct, counts = np.unique(days[~np.isnat(days)], return_counts=True)
    cluster = np.append(0, np.cumsum(np.diff(distinct).astype(int) > _STRAY_AFTER_DAYS))
    sizes = np.bincount(cluster, counts)
    stray = np.isin(days, distinct[sizes[cluster] <= max(_MOST_STRAYS * sizes.sum(), sizes.max() > 5)])
    if stray.any():
        said = f"Left out as more than a year from the other dates, such as {days[stray][0]}"
        records.warn("stray dates", said, stray)
    return stray


class Match(NamedTuple):
    """Which item of a history each row of a table is."""

    names: pd.Series
    """The table's column that names the items."""
    items: np.ndarray
    """Each row's item in the history, or -1."""
    lacks: dict[int, str]
    """Why a row has too few sales to go by."""


def match(records: Records, sales: Sales, fewest: int) -> Match:
    """Find the rows of a table in a history. An item needs sales in at least `fewest` periods."""
    columns, index = (
        [records.frame.iloc[:, one.position] for one in records.naming("sku")],
        records.table.frame.index,
    )
    if not columns and 0 in records.unread:
        columns = [records.frame.iloc[:, 0]]
    if not columns and not isinstance(index, pd.RangeIndex):
        columns = [pd.Series(index, name="sku")]
    if not columns:
        raise InputError(
            f"{records.table.source} has no column that names the items of the history; add one called sku"
        )
    # A row's number may happen to be another item's code, so a better name wins if it matches at all.
    found = [(cells, _items_of(names_in(cells), sales)) for cells in columns]
    names, items = next((pair for pair in found if (pair[1] >= 0).any()), found[0])

    lacks = {}
    for row in np.flatnonzero(items < 0).tolist():
        name = names.iloc[row]
        lacks[row] = (
            f"column {shown(names.name)} is empty, so the history has no sales for it"
            if pd.isna(name)
            else f"{shown(name)} has no row in the history"
        )
    selling, returning = ((sales.net > 0).sum(axis=1), (sales.net < 0).sum(axis=1))
    doubtful = (selling < fewest) | np.isin(np.arange(len(selling)), list(sales.faults))
    for row in np.flatnonzero((items >= 0) & doubtful[items]).tolist():
        item = items[row]
        has = "only returns" if returning[item] else "no sales"
        has = f"sales in only one {sales.periods.name}" if selling[item] else has
        lacks[row] = sales.faults.get(item, f"{shown(sales.names[item])} has {has} in the history")
    return Match(names, items, lacks)


def _items_of(names: list[str], sales: Sales) -> np.ndarray:
    meant = matches(sales.names, names, signs_matter=True)
    items = {meant[name]: at for at, name in enumerate(sales.names) if name in meant}
    items |= {name: at for at, name in enumerate(sales.names)}
    return np.array([items.get(name, -1) for name in names], dtype=int)
