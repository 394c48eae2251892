"""A solved table: for a terminal, as a workbook, and as data that can be read back."""

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from formulations.output.data import named_columns, spreadsheet_dialect
from formulations.output.document import Column, Dataset, Document, Paragraph, Section, SheetLayout, Table
from formulations.output.styles import MONEY, PERCENT, TENTHS, WHOLE, Shown, Style
from formulations.output.views.totals import (
    HOW_TO_ORDER,
    ORDER_VALUES,
    Summary,
    limit_sentences,
    limit_sheets,
    orders_table,
    settled,
    supplier_orders,
)
from formulations.problems.findings import counted
from formulations.problems.keys import read_price_breaks, write_price_breaks
from formulations.problems.spelling import is_label
from formulations.problems.units import NUMBER
from formulations.tables.cells import NESTED, break_pairs, with_decimal_comma
from formulations.tables.files.reading import ORDERS, SUPPLIERS
from formulations.tables.files.table import Dialect, listed
from formulations.tables.items import Items, Tables
from formulations.tables.saved import naming_columns
from formulations.tables.wordings import Wording, in_words

WIDTH, WIDEST_LABEL = 80, 28

_REORDERING = {"reorder_point": "reorder at", "order_up_to": "fill up to", "safety_stock": "safety stock"}
_CODES = {
    **dict.fromkeys(("order_quantity", "cycle_days", *_REORDERING, "units_expired"), TENTHS.code),
    **dict.fromkeys(("fill_rate", "cycle_service_level"), "0.0#%"),
    "cycle_time": "0.0000",
    "order_multiple": "0",
    "implied_rate": PERCENT.code,
    "gap": "0.0E+00",
}
_USES = {"estimated": "from the history", "carried": "carried through", "overridden": "replaced by --set"}
_MOST_FROZEN, _MOST_WORDINGS = 4, 100
_WRAPPER = textwrap.TextWrapper(WIDTH, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)
_PERCENT = re.compile(rf"({NUMBER})%")


def table_document(tables: Tables, solved: pd.DataFrame, format: str, *, to_file: bool = True) -> Document:
    """The whole answer in one format. `solved` starts with the columns of the items."""
    items = tables.items
    if format == "text":
        return Document("", [*answers(solved, items), *totals(solved)], width=WIDTH)
    if format == "xlsx":
        return Document("", list(_sheets(tables, solved)))
    if format in ("csv", "tsv"):
        dialect, decimal = _owners_dialect(items, format) if to_file else (None, ".")
        return Document(data=Dataset(_as_typed(solved, items, decimal), None, dialect, decimal))
    return Document(data=Dataset(solved))


def answers(solved: pd.DataFrame, items: Items, most: int | None = None) -> list[Section | Table | None]:
    """For a terminal: how to order from each supplier, and then each item, in at most `most` rows each."""
    return [supplier_section(solved, most), _items_table(solved[:most], items)]


def _items_table(solved: pd.DataFrame, items: Items) -> Table:
    first = [0] if items.readings[0]["key"] in (None, "model") else []
    names = sorted({*first, *naming_columns(items.readings)})
    columns = [Column("row", pd.Series(items.table.row_numbers[: len(solved)]), Style())]
    columns += [Column(str(solved.columns[at]), solved.iloc[:, at]) for at in names]
    shown = {
        "order_quantity": ("order quantity", TENTHS),
        "cycle_days": ("cycle days", TENTHS),
        "order_multiple": ("multiple", WHOLE),
        **reordering_columns(solved, TENTHS),
        "cost": ("cost", MONEY),
        # On shared orders, a saving is the supplier's and not the item's.
        **({} if "order_multiple" in solved else {"saving": ("saving", MONEY)}),
    }
    columns += Column.of_frame(solved, shown)
    if "take_discount" in solved:
        columns.append(Column("discount", solved["take_discount"].map({True: "take", False: "skip"})))
    warned = (solved["warnings"].fillna("") != "").map({True: "warning", False: ""})
    notes = solved["status"].astype(str).where(~solved["status"].isin(settled(solved)), warned)
    if (notes != "").any():
        columns.append(Column("note", notes))
    rest = "more rows; -o plan.xlsx saves them all."
    return Table(columns, total=len(items.frame), rest=rest, widest=WIDEST_LABEL)


def reordering_columns(solved: pd.DataFrame, style: Style) -> Shown:
    """The levels of stock to show. Without a safety stock, a reorder point is only the lead time's demand."""
    levels = _REORDERING if "cost_safety_stock" in solved else {}
    return {name: (title, style) for name, title in levels.items()}


def supplier_section(solved: pd.DataFrame, most: int | None = None) -> Section | None:
    """For a terminal: how to order from each supplier."""
    orders = supplier_orders(solved)
    if orders.empty:
        return None
    names = [name for name in HOW_TO_ORDER if name != "payment"]
    if not orders["status"].isin(settled(solved)).all():
        names.append("status")
    rest = "more suppliers; -o plan.xlsx saves them all."
    table = orders_table(orders, names, rest=rest, widest=WIDEST_LABEL).first(most)
    note = Paragraph(ORDER_VALUES, "aside") if "mean order" in orders else None
    return Section("", [table, note])


def totals(solved: pd.DataFrame) -> list[Section]:
    """For a terminal: what the limits cost, and the totals."""
    summary, limits = Summary(solved), list(limit_sentences(solved))
    facts: list[tuple[str, Any]] = [*summary.figures()]
    if warnings := solved.attrs["warnings"]:
        facts.append(("Warnings about the table", len(warnings)))
    if summary.warning_kinds:
        facts.append(("Rows with a warning", ""))
        facts += [(f"  {kind}", rows) for kind, rows in summary.warning_kinds.items()]
    notes = [Paragraph(note, "aside") for note in summary.notes()]
    return [Section("", limits), Section("", [Table.of_facts(facts), *notes])]


def reading_lines(tables: Tables) -> Iterator[str]:
    """How the items, the suppliers and the limits were read."""
    items = tables.items
    notation = ", with a decimal comma" if items.decimal == "," else ""
    if items.table.dialect and not (encoding := items.table.dialect.encoding).startswith("utf"):
        notation += f", in the encoding {encoding}"
    yield f"Read {counted(len(items.frame), 'row')} from {items.table.source}{notation}"
    own = sorted_readings([one for one in items.readings if one["use"] != "estimated"])
    yield from _column_lines(*own, "carried through", [one for one in items.terms if "of" not in one])
    if items.history:
        yield f"Read {items.history}"
    if found := tables.suppliers:
        yield f"Read {counted(len(found.names), 'supplier')} from {found.table.source}"
        headers = list(map(str, found.table.frame.columns))
        keys = {headers[found.naming[0]]: "supplier"} | {one.header: one.spelling for one in found.columns}
        same = [header for header, key in keys.items() if header == key]
        others = [(header, key) for header, key in keys.items() if header != key]
        unread = [header for header in headers if header not in keys]
        terms = [one for one in items.terms if "of" in one]
        yield from _column_lines(same, others, unread, "not read", terms)
    if tables.limits:
        yield f"Limits: {', '.join(f'{name} {value:,.10g}' for name, value in tables.limits.items())}"


def _column_lines(
    same: list[str], others: list[tuple[str, str]], unread: list[str], label: str, wordings: list[Wording]
) -> Iterator[str]:
    """How one table's columns were read, and its payment terms. `label` stands before the unread columns."""
    yield from _WRAPPER.wrap(f"keys: {listed(same, 100)}" if same else "")
    yield from (f"  {header} -> {key}" for header, key in others)
    yield from _WRAPPER.wrap(f"{label}: {listed(unread, 30)}" if unread else "")
    yield from (f"  {one['key']} {in_words(one)}" for one in wordings[:_MOST_WORDINGS])
    if (more := len(wordings) - _MOST_WORDINGS) > 0:
        yield f"  ... and {more:,} more wordings, which the summary of -o plan.xlsx lists."


def sorted_readings(readings: Sequence[Mapping]) -> tuple[list[str], list[tuple[str, str]], list[str]]:
    """The columns that are named as their keys, the others with what they were read as, and those unread."""
    read = [(one["column"], _read_as(one)) for one in readings if one["key"]]
    carried = [one["column"] for one in readings if one["use"] == "carried"]
    same = [header for header, key in read if header == key]
    return same, [(header, key) for header, key in read if header != key], carried


def _read_as(reading: Mapping) -> str:
    if reading["use"] == "read":
        return f"{reading['key']} ({reading['unit']})" if reading["unit"] else reading["key"]
    return _USES[reading["use"]]


def _sheets(tables: Tables, solved: pd.DataFrame) -> Iterator[Section]:
    """The answer, then the inputs for solving it again, then all that the command prints."""
    items, summary, orders = tables.items, Summary(solved), supplier_orders(solved)
    if len(orders):
        layout = SheetLayout(shade_unless=(list(orders).index("status"), settled(solved)))
        notes = [ORDER_VALUES, *summary.caveats()] if "mean order" in orders else []
        yield Section(ORDERS, [orders_table(orders, list(map(str, orders)), layout=layout), *notes])
    yield Section("Plan", [_plan_sheet(solved, items)])
    yield from limit_sheets(solved)
    if tables.suppliers and (given := tables.suppliers.frame) is not None:
        yield Section(SUPPLIERS, [Table.of_frame(given, {}, list(given))])
    facts: dict[str, list[Any]] = {
        "Totals": [*summary.figures(), *(("Note", note) for note in summary.notes())],
        "Rows with a warning": list(summary.warning_kinds.items()),
        "Warnings about the table": [("", warning) for warning in solved.attrs["warnings"]],
        "Set in every row": list(solved.attrs["overrides"].items()),
        "Used where a row has no value": list(solved.attrs["defaults"].items()),
        "Sales history": [("Read", items.history)] if items.history else [],
        "How the payment terms were read": [(one["key"], in_words(one)) for one in items.terms],
        "How each column was read": [
            (one["column"], f"as {_read_as(one)}" if one["use"] == "read" else _read_as(one))
            for one in items.readings
        ],
    }
    yield from (Section(heading, [Table.of_facts(rows)]) for heading, rows in facts.items() if rows)


def _plan_sheet(solved: pd.DataFrame, items: Items) -> Table:
    columns = []
    for at, (name, cells) in enumerate(zip(*named_columns(solved), strict=True)):
        if at < items.frame.shape[1]:
            cells, codes = _input_column(items, at)
            columns.append(Column(name, cells, Style(code=codes), is_input=True))
        else:
            code = _CODES.get(name, MONEY.code) if cells.dtype.kind == "f" else "General"
            columns.append(Column(name, cells, Style(code=code)))
    # Programs rely on the order of the columns, so the sheet is scrolled to put the answer beside the item.
    position = list(solved.columns).index
    frozen = max((at + 1 for at in naming_columns(items.readings) if at < _MOST_FROZEN), default=1)
    shade = (position("status"), settled(solved))
    return Table(columns, layout=SheetLayout(frozen, position("order_quantity"), shade))


def _input_column(items: Items, at: int) -> tuple[pd.Series, Any]:
    """An input's cells, and their number format or formats."""
    table = items.table
    if table.sheet:
        return table.frame.iloc[:, at], np.asarray(table.formats[at]) if at in table.formats else "General"
    cells = items.frame.iloc[:, at]
    key = next((column.key for column in items.columns if column.position == at), None)
    if not table.dialect:
        return _with_spelt_breaks(cells, key.kind.name if key else None), "General"
    if key is None:
        names_the_item = at == 0 or is_label(str(cells.name)) or items.readings[at]["key"] == "name"
        return (cells, "General") if names_the_item else _numbers_if_lossless(cells, items.decimal or ".")
    if key.kind.name in ("rate", "share") and cells.dtype == object:
        shares = {
            cell: float(Decimal(match[1]) / 100)
            for cell in cells.unique()
            if isinstance(cell, str) and (match := _PERCENT.fullmatch(cell))
        }
        formats = np.array(["General", "0.0#%"], dtype=object)[cells.isin(shares).to_numpy(dtype=int)]
        return pd.Series([shares.get(cell, cell) for cell in cells], dtype=object), formats
    return cells, "#,##0.00##" if "money" in key.kind.name else "General"


def _numbers_if_lossless(cells: pd.Series, mark: str) -> tuple[pd.Series, Any]:
    """A carried column of a CSV becomes numbers only if each then shows just as it was typed."""
    spelling = re.compile(rf"(?!-0\Z)-?(?:0|[1-9]\d{{0,9}})(?:[{mark}](\d{{1,2}}|\d{{4,5}}))?", re.ASCII)
    places = {}
    for cell in cells.dropna().unique():
        if not (match := spelling.fullmatch(cell)):
            return cells, "General"
        places[cell] = f"0.{'0' * len(match[1])}" if match[1] else "General"
    # Amounts have a zero at the end only to fill a fixed number of places. 10.10 beside 10.1 is a code.
    fractions = {cell: code for cell, code in places.items() if code != "General"}
    padded = any(cell.endswith("0") and code != "0.0" for cell, code in fractions.items())
    distinct = {float(cell.replace(mark, ".")) for cell in places}
    if not places or len(distinct) < len(places) or (padded and len(set(fractions.values())) > 1):
        return cells, "General"
    formats = cells.map(places).astype(object).fillna("General").to_numpy()
    return cells.str.replace(mark, ".").astype(float), formats


def _as_typed(solved: pd.DataFrame, items: Items, decimal: str) -> pd.DataFrame:
    """The table with its keys' cells spelt so that they read back the same with this decimal mark."""
    frame = solved.copy(deep=False)
    frame.attrs = {}
    is_same_notation = items.table.dialect and (items.decimal or decimal) == decimal
    for at, kind in ((column.position, column.key.kind.name) for column in items.columns if column.key):
        if is_same_notation:
            cells = items.table.frame.iloc[:, at]
        else:
            cells = _with_spelt_breaks(solved.iloc[:, at], kind)
            if decimal == "," and cells.dtype.kind == "O":
                texts = [with_decimal_comma(cell, kind) if isinstance(cell, str) else cell for cell in cells]
                cells = pd.Series(texts, dtype=object)
        frame.isetitem(at, cells.set_axis(frame.index))
    return frame


def _with_spelt_breaks(cells: pd.Series, kind: str | None) -> pd.Series:
    """Lists of price breaks as the text that reads back the same, for formats that have no lists."""
    if kind != "price breaks" or cells.dtype != object:
        return cells

    def spelt(cell: Any) -> Any:
        pairs = break_pairs(cell) if isinstance(cell, NESTED) else cell
        try:
            return write_price_breaks(read_price_breaks(pairs)) if isinstance(pairs, list) else pairs
        except ValueError:
            return cell

    return pd.Series([spelt(cell) for cell in cells], dtype=object)


def _owners_dialect(items: Items, format: str) -> tuple[Dialect, str]:
    """The dialect and decimal mark that the spreadsheet which saved the input opens with a double click."""
    own = items.table.dialect
    decimal = items.decimal or ("," if own and own.delimiter == ";" else ".")
    if format == "tsv":
        delimiter = "\t"
    elif own and not items.table.source.lower().endswith(".tsv"):
        delimiter = own.delimiter
    else:
        delimiter = ";" if decimal == "," else ","
    sep_line = bool(own and own.sep_line and format == "csv")
    # Excel needs a byte-order mark to see UTF-8, but ignores it in front of a sep= line.
    if own and (sep_line or own.encoding == "utf-8" or (own.encoding == "utf-16" and delimiter == "\t")):
        return Dialect(delimiter, own.encoding, sep_line), decimal
    return spreadsheet_dialect(items.frame, delimiter), decimal
