"""A plan's own workbook, read back: what was written into it, and what the buyer has changed since."""

import datetime
import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.dated import Found, Situation
from formulations.problems.spelling import shown
from formulations.tables.files.reading import Place, Source, read_table, sheet_names
from formulations.tables.files.table import listed
from formulations.tables.names import exact_name
from formulations.tables.records import Records

HIDDEN_SHEET = "Search"
NEW_QUANTITY, NEW_DATE = "change quantity to", "change date to"
_LETTERS_A_CELL = 10_000
_ORDERS, _PAYMENTS = ("sku", "order on", "quantity", "packs", "unit price"), ("invoice", "pay on", "amount")

Row = tuple[str, str]
"""What tells a row from the others: its sku or invoice, and its date."""


class Written(NamedTuple):
    """What the hidden sheet holds."""

    start: str
    found: Mapping[str, Found]
    rows: dict[str, list[list[Any]]]
    """By sheet, each row's name, date and figures."""
    notes: str
    """All that stands below the tables."""


def rows_as_written(sheet: pd.DataFrame) -> list[list[Any]]:
    """The entry of `Written.rows` for a sheet of orders or of payments."""
    rows = sheet.reindex(columns=_ORDERS if "sku" in sheet else _PAYMENTS).itertuples(index=False)
    return [[exact_name(name), f"{day:%Y-%m-%d}", *figures] for name, day, *figures in rows]


def cells_of_written(written: Written) -> list[str]:
    """The hidden sheet's cells. The first is a checksum of the others."""
    text = json.dumps(written, separators=(",", ":"))
    return [
        _checksum(text),
        *(text[at : at + _LETTERS_A_CELL] for at in range(0, len(text), _LETTERS_A_CELL)),
    ]


def written_in(source: Source | None) -> Written | None:
    """Read those cells back, unless they are gone or changed."""
    with suppress(InputError, TypeError):
        if source is not None and own_sheets(source):
            checksum, *cells = map(str, read_table(source, lambda _: 0, HIDDEN_SHEET).frame.iloc[:, 0])
            if checksum == _checksum(text := "".join(cells)):
                written = Written(*json.loads(text))
                return written._replace(found={name: Found(*one) for name, one in written.found.items()})
    return None


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def own_sheets(source: Source) -> list[Place]:
    """The sheets of orders and payments, if the source is a plan's workbook."""
    sheets = sheet_names(source)
    return [Place(source, one) for one in sheets if one.startswith(("Order", "Pay")) and "Summary" in sheets]


def going_on_from(written: Written | None, situation: Situation) -> Situation:
    """Give a situation what an earlier plan found, and that plan's lines if it had the same start."""
    if written is None:
        return situation
    sheets = (rows for name, rows in written.rows.items() if name.startswith("Order"))
    lines = {
        (sku, datetime.date.fromisoformat(day)): units for rows in sheets for sku, day, units, *_ in rows
    }
    is_comparable = written.start == str(situation.calendar.start)
    return replace(situation, found=written.found, earlier_lines=lines if is_comparable else None)


def has_yellow_cells(records: Records) -> bool:
    """Whether a table is one of a plan's sheets that the buyer may fill in."""
    return NEW_QUANTITY in records.headers or NEW_DATE in records.headers


def take_edits(sheets: Sequence[Records], written: Written | None) -> list[Row]:
    """Leave only the changed rows of a plan's sheets, as decisions. Returns the lines that were deleted.

    A quantity, a number of packs or a date that was typed over counts as if it stood in the yellow cell.
    """
    sheets = list(filter(has_yellow_cells, sheets))
    before = {
        (name, day): figures
        for rows in (written.rows.values() if written else ())
        for name, day, *figures in rows
    }
    present = {row for one in sheets for row in _rows_in(one)}
    deleted = []
    for records in sheets:
        is_order = NEW_QUANTITY in records.headers
        field, at = ("quantity", NEW_QUANTITY) if is_order else ("pay_on", NEW_DATE)
        if written and (own := written.rows.get(str(records.table.sheet))) is not None:
            edits = _edited_lines(records, before) if is_order else _edited_payments(records, before)
            records.frame[at] = edits.where(edits.notna(), records.frame[at].astype(object))
            gone = [(name, day) for name, day, figure, *_ in own if figure and (name, day) not in present]
            deleted += gone if is_order else []
            _warn_of_the_rest(records, gone, written.notes)
        else:
            said = "Only its yellow cells are read, as nothing tells what else was changed"
            records.warn("layout unknown", f"{said}. Keep the plan's workbook whole, with its hidden sheet.")
        # The yellow column counts whatever it holds, and the plan's own figures beside it do not.
        records.candidates.pop(field, None)
        records.use(field, records.headers.index(at))
        records.leave_out(records.frame[at].isna().to_numpy())
    return deleted


def _rows_in(records: Records) -> list[Row]:
    name, date = ("sku", "date") if NEW_QUANTITY in records.headers else ("invoice", "pay_on")
    # Before the yellow column takes its place, the column of dates is the plain one.
    column = next(iter(records.all(date, "plain")), "")
    return list(zip(records.texts(name), map(str, records.dates(column)), strict=True))


def _differs(records: Records, title: str, planned: np.ndarray) -> np.ndarray:
    """Mark the cells of a column that no longer hold the planned figures."""
    if title not in records.headers:
        return np.zeros(len(records), dtype=bool)
    figures = pd.to_numeric(records.frame[title], errors="coerce").to_numpy(float, na_value=np.nan)
    return ~np.isclose(figures, planned, rtol=1e-9, atol=0, equal_nan=True)


def _edited_lines(records: Records, before: Mapping[Row, list[float]]) -> pd.Series:
    """Each row's new quantity, where that does not come from its yellow cell."""
    rows, cells = _rows_in(records), records.frame.reindex(columns=[NEW_QUANTITY, "quantity", "packs"])
    quantity, packs, price = np.array([before.get(row, [np.nan] * 3) for row in rows], dtype=float).T
    is_known = ~np.isnan(quantity)
    # The yellow cell of an earlier round gives way to what has been typed since.
    is_open = cells[NEW_QUANTITY].isna().to_numpy() | ~_differs(records, NEW_QUANTITY, quantity)
    by_packs = pd.to_numeric(cells["packs"], errors="coerce") * quantity / packs
    edits = by_packs.where(by_packs.notna(), cells["packs"]).where(
        _differs(records, "packs", packs) & is_known
    )
    # A quantity that was cleared is 0, and that of a new or moved row counts as it stands.
    typed = cells["quantity"].astype(object).mask(cells["quantity"].isna() & is_known, 0)
    edits = edits.astype(object).mask(_differs(records, "quantity", quantity), typed)
    said = "A changed unit price is not read. Prices come from the table of items."
    records.warn("price", said, _differs(records, "unit price", price) & (quantity > 0))
    return edits.where(is_open)


def _edited_payments(records: Records, before: Mapping[Row, list[float]]) -> pd.Series:
    """Each row's new date, where that does not come from its yellow cell."""
    rows, cells = _rows_in(records), records.frame.reindex(columns=[NEW_DATE, "pay on"])
    amounts = np.array([before.get(row, [np.nan])[0] for row in rows], dtype=float)
    is_single = ~pd.Series(rows).duplicated(keep=False).to_numpy() & ~np.isnan(amounts)
    said = "A changed amount is not read. What is owed comes from the table of invoices."
    records.warn("amount", said, _differs(records, "amount", amounts) & is_single)
    yellow = map(str, records.dates(next(iter(records.all("pay_on", "changed")), "")))
    is_stale = np.array([(name, day) in before for (name, _), day in zip(rows, yellow, strict=True)])
    is_moved = np.isnan(amounts) & (records.texts("invoice") != "")
    return cells["pay on"].astype(object).where(is_moved & (cells[NEW_DATE].isna() | is_stale))


def _warn_of_the_rest(records: Records, gone: list[Row], notes: str) -> None:
    """Tell what becomes of the rows that are gone, and of remarks."""
    is_order = NEW_QUANTITY in records.headers
    names = records.texts("sku" if is_order else "invoice")
    if gone := [(name, day) for name, day in gone if is_order or name not in names]:
        said = "Lines that are gone from their day are skipped"
        if not is_order:
            said = "Payments that are gone are owed all the same, so give them a later date"
        records.warn("deleted", f"{said}: {listed([f'{shown(name)} on {day}' for name, day in gone])}.")
    nameless = records.frame[names == ""].to_numpy(object).ravel()
    remarks = [one for one in (*records.table.notes, *nameless) if isinstance(one, str) and one not in notes]
    records.findings[:] = [one for one in records.findings if (one.level, one.code) != ("warning", "layout")]
    if remarks:
        records.warn("remark", f"Remarks are not read: {listed([shown(one) for one in remarks])}.")
