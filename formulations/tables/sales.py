"""A sales history: the units that each item sold in each period."""

import datetime
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.dated import SalesHistory
from formulations.problems.findings import counted
from formulations.problems.spelling import shown
from formulations.tables.files.reading import Source, place_of
from formulations.tables.files.table import Table
from formulations.tables.labels import units_in
from formulations.tables.names import as_label, distinct_names, exact_name, matches, names_in, near_misses
from formulations.tables.questions import attempt, doubt_unread_flags, stop_at_questions
from formulations.tables.records import Reading, Records, read
from formulations.tables.schema import FLAG, NAME
from formulations.tables.series import Entries, Periods, divide, period_columns, read_entries, series_schema

if TYPE_CHECKING:
    from scipy.sparse import csr_array

HISTORY = series_schema("history", kind=NAME, status=NAME, cancelled=FLAG, in_stock=FLAG)

_CELLS_AT_ONCE = 1_000_000
_STRAY_AFTER_DAYS, _MOST_STRAYS = 366, 0.05


@dataclass(frozen=True)
class History:
    """A history as the user names it."""

    source: Source | None = None
    columns: Mapping[str, str | None] | None = None
    date_order: str | None = None

    def reading(self, **how: Any) -> Reading:
        """How a run with this history is to be read."""
        return Reading(history_columns=self.columns, date_order=self.date_order, **how)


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
    records: Records = field(repr=False)

    def __str__(self) -> str:
        items = counted(len(self.names), "item")
        return f"the sales of {items} over {self.periods.span()}, from {self.source} ({self.reading})"

    @property
    def labels(self) -> list[Any]:
        """The `names` as they were typed, so that a number stays one."""
        cells = self.records.cells("sku").dropna().drop_duplicates().tolist()
        typed = {exact_name(cell): as_label(cell) for cell in cells}
        return [typed.get(name, name) for name in self.names]

    def sold(self, items: np.ndarray) -> np.ndarray:
        """A row an item, with NaN before its first sale and where there is no record. Never negative."""
        sold = np.maximum(self.net[items].toarray(), 0)
        sold[~np.logical_or.accumulate(sold > 0, axis=1)] = np.nan
        return sold

    def history(self, before: datetime.date | None = None) -> SalesHistory:
        """All items' sales, without categories. Periods that name no year are placed `before` that day."""
        items = np.arange(len(self.names))
        return SalesHistory(self.sold(items), self.periods.edges(before), np.full(len(items), "", object), {})

    def parts(self, count: int, steps_a_period: int = 1) -> Iterator[slice]:
        """So many items at a time that their periods fit in memory."""
        size = max(_CELLS_AT_ONCE // (len(self.periods) * steps_a_period), 1)
        return (slice(start, start + size) for start in range(0, count, size))


def read_sales(history: History, decimal: str | None = None, encoding: str | None = None) -> Sales:
    """Read the history that the user names. `encoding` applies only to a text file."""
    assert history.source is not None
    place = place_of("history", history.source)
    return _alone(read(HISTORY, place, history.reading(decimal=decimal, encoding=encoding)))


def own_sales(table: Table, history: History, decimal: str | None) -> Sales | None:
    """The sales in a table of items, if it has a column for each period."""
    records = open_own_sales(table, history.reading(decimal=decimal))
    return _alone(records) if records else None


def open_own_sales(table: Table, reading: Reading) -> Records | None:
    """A table of items as a history, if it has a column for each period."""
    table, schema = replace(table, warnings=[]), series_schema("history")
    has_sales = period_columns(Records(schema, table, reading), only_sales=True)
    return read(schema, table, reading) if has_sales else None


def _alone(records: Records) -> Sales:
    with attempt(records.reading):
        sales = sales_in(records)
    stop_at_questions(records.reading)
    return sales


def sales_in(records: Records, known: Collection[str] = ()) -> Sales:
    """Add up a history's rows by item and period. `known` are the names that the table of items has."""
    from scipy.sparse import csr_array

    records.use_best_known("sku", [name.casefold() for name in known])
    entries, source_name = read_entries(records), records.table.source
    of_rows, names = _items(records, known)
    kept, quantities, how = _across(records, entries) if entries.wide else _down(records, entries, of_rows)
    if not names:
        raise InputError(f"{source_name} names no item; give each row its sku")
    if not (kept := kept & records.live[entries.rows]).any():
        raise InputError(f"{source_name} has no sales: all its rows are something else, or lie years apart")
    rows, quantities = entries.rows[kept], quantities[kept]
    codes, days = pd.factorize(entries.days[kept].astype(np.int64))
    periods, steps = divide(days.astype("datetime64[D]"), entries.wide is None or entries.wide.dated)
    named = of_rows[rows] >= 0
    nameless = np.unique(rows[~named & (np.nan_to_num(quantities) != 0)])
    records.warn("no item", "Left out, with no item", nameless)
    places = of_rows[rows[named]], steps[codes[named]]
    net = csr_array((quantities[named], places), (len(names), len(periods)))
    faults = {
        int(of_rows[row]): f"{records.rows([row])} of {source_name}: {fault}"
        for row, fault in reversed(records.findings.faults_by_row().items())
        if records.live[row]
    }
    how = f"the item in {shown(records.columns['sku'].header)}, {how}"
    return Sales(source_name, names, periods, net, how, faults, records.warnings(), records)


def _items(records: Records, known: Collection[str]) -> tuple[np.ndarray, list[str]]:
    """Each row's item, and their names. 417 and 00417 are one item, unless both are `known`."""
    codes, names = distinct_names(records.cells("sku"))
    longest = {name.lstrip("0"): name for name in sorted(names, key=len) if name.isdigit()}
    known = set(known)
    meant = [longest.get(name.lstrip("0"), name) for name in names]
    meant = [name if {name, long} <= known else long for name, long in zip(names, meant, strict=True)]
    merged, kept = pd.factorize(np.array(meant, dtype=object))
    return np.append(merged, -1)[codes], kept.tolist()


def _units_sold(records: Records, quantities: np.ndarray, items: np.ndarray) -> np.ndarray:
    """Leave out what is cancelled or is no sale, and count sales above 0 and returns below."""
    doubt_unread_flags(records)
    if "status" in records or "cancelled" in records:
        # An order's status may stand on its first line only.
        records.fill_down(("status", "cancelled"), records.continued("sku", "date", "quantity", "status"))
    is_void = records.labels("status", "sale_statuses", ("sold", "cancelled"))["void"]
    records.leave_out(is_void | records.flags("cancelled"), "cancelled or not yet sold")
    column, kind = records.columns["quantity"], records.columns.get("kind")
    kinds = records.labels(kind or "kind", "movements")
    is_known = kinds["sale"] | kinds["return"] | kinds["other"]
    # A plain "Type" may as well be that of the product.
    if kind and (is_known.any() or "plain" not in kind.senses) and records.cells(kind).nunique() > 1:
        records.ask_meaning(kind, kinds["unknown"], ("sale", "return"))
    records.leave_out(kinds["other"], "purchases, transfers or adjustments")
    sold = quantities[records.live & ~kinds["return"]]
    below, above = np.count_nonzero(sold < 0), np.count_nonzero(sold > 0)
    if "negative" in column.senses:
        records.leave_out((quantities > 0) & ~is_known, "receipts")
    elif below >= above > 0 and not kinds["sale"].any() and "positive" not in column.senses and below > 2:
        flags = [records.flag(column.header, f"quantity ({sign})") for sign in ("negative", "positive")]
        said = f"half or more of column {shown(column.header)} is below 0, as in a stock ledger"
        fix = f"If only those rows are sales, add {flags[0]}. If they are returns, add {flags[1]}"
        records.ask("sign", f"{said}. {fix}")
    sign = -1 if "negative" in column.senses or (below > above and "positive" not in column.senses) else 1
    quantities = np.where(kinds["return"], -np.abs(quantities), sign * quantities)
    if unit := records.columns.get("unit"):
        codes, units = distinct_names(records.cells(unit))
        sizes = np.array([*(units_in(one, "") or np.nan for one in units), 1.0])[codes]
        # A unit that we cannot size is the item's own, as long as it is the item's only one.
        counts = pd.Series(codes).where(records.live & (codes >= 0)).groupby(items).transform("nunique")
        is_unknown = np.isnan(sizes) & (counts.to_numpy() > 1) & (items >= 0)
        records.ask_meaning(unit, is_unknown, ("1", "the number of units that it holds"))
        quantities = quantities * np.nan_to_num(sizes, nan=1)
    return quantities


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


def _down(records: Records, entries: Entries, items: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
    """The same for a row a sale."""
    date, quantity = (shown(records.columns[name].header) for name in ("date", "quantity"))
    dated, order = ~np.isnat(entries.days), records.reading.date_order
    undated = np.flatnonzero(~dated & records.live & (np.nan_to_num(entries.quantities) != 0))
    if len(undated) > len(dated) / 2 or not dated.any():
        example = shown(records.cells("date")[undated[0]]) if len(undated) else "it"
        said = f"column {date}: {example} is no date{f' in the order {order}' if order else ''}"
        fix = 'Write dates such as 2025-01-31, or name another column with --history-map "COLUMN=date"'
        raise InputError(f"{records.table.source}, {said}. {fix} (history_columns=)")
    quantities = _with_zeros(np.where(dated, _units_sold(records, entries.quantities, items), 1))
    # An empty in_stock is no sign that the item was out of stock.
    is_out = (records.texts("in_stock") != "") & ~records.flags("in_stock")
    filled = set(np.flatnonzero(np.isnan(entries.quantities) & (quantities == 0) & ~is_out))
    records.warn("empty quantity", "An empty quantity counts as 0", sorted(filled - records.findings.faulty))
    how = f"the date in {date}, the quantity in {quantity}"
    if is_out.any():
        how += f", no demand known where {shown(records.columns['in_stock'].header)} says no"
    return dated & ~_strays(records, entries.days), np.where(is_out, np.nan, quantities), how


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
    naming = records.naming("sku") + records.all("description")
    columns, index = [records.cells(one) for one in naming], records.table.frame.index
    if not columns and 0 in records.unread:
        columns = [records.frame.iloc[:, 0]]
    if not columns and not isinstance(index, pd.RangeIndex):
        columns = [pd.Series(index, name="sku")]
    if not columns:
        said = "has no column that names the items of the history; add one called sku"
        raise InputError(f"{records.table.source} {said}")
    # A row's number may happen to be another item's code, so a better name wins unless it matches far less.
    found = [(cells, _items_of(names_in(cells), sales)) for cells in columns]
    most = max((items >= 0).sum() for _, items in found)
    names, items = next(pair for pair in found if 2 * (pair[1] >= 0).sum() >= most)
    strangers = set(sales.names) - {sales.names[item] for item in items[items >= 0]}
    ask_of_near_misses(sales.records, strangers, names_in(names[items < 0]))

    lacks, nameless = {}, f"column {shown(names.name)} is empty, so the history has no sales for it"
    for row in np.flatnonzero(items < 0).tolist():
        name = names.iloc[row]
        lacks[row] = nameless if pd.isna(name) else f"{shown(name)} has no row in the history"
    selling, returning = ((sales.net > 0).sum(axis=1), (sales.net < 0).sum(axis=1))
    doubtful = (selling < fewest) | np.isin(np.arange(len(selling)), list(sales.faults))
    for row in np.flatnonzero((items >= 0) & doubtful[items]).tolist():
        item = items[row]
        has = "only returns" if returning[item] else "no sales"
        has = f"sales in only one {sales.periods.name}" if selling[item] else has
        lacks[row] = sales.faults.get(item, f"{shown(sales.names[item])} has {has} in the history")
    return Match(names, items, lacks)


def history_of(items: Records, sales: Sales, before: datetime.date | None = None) -> SalesHistory:
    """The sales by the rows of a table of items, with their categories. Unreadable ones fault the row."""
    found, history = match(items, sales, fewest=0), sales.history(before)
    rows = np.flatnonzero((found.items >= 0) & items.live)
    if not len(rows) and items.live.any() and not sales.records.findings.of("question"):
        said = f"it has {shown(sales.names[0])} where they have {shown(found.names[items.live].iloc[0])}"
        fix = f"Spell them alike, or name the column with {sales.records.flag('COLUMN', 'sku')}"
        sales.records.ask("unknown item", f"it names none of the items: {said}. {fix}")
    for row in found.lacks.keys() & rows.tolist():
        items.fault("no sales", f"{found.lacks[row]}; correct that", row)
    history.categories[found.items[rows]] = np.array(items.plain_names("category"), dtype=object)[rows]
    return replace(history, rows=dict(zip(rows.tolist(), found.items[rows].tolist(), strict=True)))


def ask_of_near_misses(records: Records, strangers: Collection[str], skus: Collection[str]) -> None:
    """Ask about the names in a table that are no items, but are nearly those of some."""
    if misses := near_misses(sorted(strangers), skus):
        header, (name, sku) = records.columns["sku"].header, next(iter(misses.items()))
        flags = " ".join(records.flag(header, meant, typed) for typed, meant in list(misses.items())[:10])
        more = f" (and likewise {len(misses) - 1:,} more)" if len(misses) > 1 else ""
        said = f"is {shown(name)} the item {shown(sku)}{more}? If so, spell them alike, or add {flags}"
        records.ask("near miss", f"{said}. If not, leave it out with {records.flag(header, '', name)}")


def _items_of(names: list[str], sales: Sales) -> np.ndarray:
    meant = matches(sales.names, names, signs_matter=True)
    items = {meant[name]: at for at, name in enumerate(sales.names) if name in meant}
    items |= {name: at for at, name in enumerate(sales.names)}
    return np.array([items.get(name, -1) for name in names], dtype=int)
