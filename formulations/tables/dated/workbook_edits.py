"""What the buyer has changed in a plan's workbook since it was written."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from formulations.problems.spelling import shown
from formulations.tables.dated.plan_workbook import (
    DUE,
    ORDERS,
    PAYMENTS,
    SheetKind,
    Written,
    as_text,
    kind_of,
)
from formulations.tables.files.table import listed
from formulations.tables.records import Records

_ONLY_YELLOW = (
    "Only its yellow cells are read, as nothing tells what else was changed. Keep the plan's workbook whole, "
    "with its hidden sheet."
)


class Edits(NamedTuple):
    """What the buyer has done to a plan's sheets, beyond what their rows now say."""

    sheets: list[Records]
    """Those that are a plan's."""
    deleted: list[tuple[str, datetime.date]]
    """The lines that are gone, by sku and date."""
    instalments: dict[tuple[Records, int], list[datetime.date]]
    """The due dates that each row of payments stands for."""


def take_edits(tables: Sequence[Records], written: Written | None) -> Edits:
    """Leave only the changed rows of a plan's sheets, with each decision in its yellow cell."""
    edits = Edits([], [], {})
    for kind in (ORDERS, PAYMENTS):
        own = [one for one in tables if kind_of(one.headers) is kind]
        if own and written:
            _compare(own, kind, written, edits)
        # Without the hidden sheet, only a yellow column tells a plan's sheet from a table of decisions.
        for records in (one for one in own if kind.yellow in one.headers):
            if not written:
                records.warn("unknown plan", _ONLY_YELLOW)
            _read_only_yellow(records, kind)
            edits.sheets.append(records)
    return edits


def _read_only_yellow(records: Records, kind: SheetKind) -> None:
    """The yellow column counts whatever it holds, and the plan's own figures beside it do not."""
    records.candidates.pop(kind.field, None)
    records.use(kind.field, records.headers.index(kind.yellow))
    records.leave_out(records.frame[kind.yellow].isna().to_numpy())
    # A sheet's only warnings of its layout are for the notes below it.
    ours = [one for one in records.findings.of("warning") if one.code == "layout" and records.table.sheet]
    records.findings[:] = [one for one in records.findings if one not in ours]


def _compare(sheets: list[Records], kind: SheetKind, written: Written, edits: Edits) -> None:
    """Hold the sheets of one kind against what was written, and move what was typed to the yellow cells."""
    planned, sheets = written.rows(kind), [one for one in sheets if _has_its_columns(one, kind, written)]
    cells = {one: one.frame.reindex(columns=planned.columns).map(as_text) for one in sheets}
    rows = {one: pd.MultiIndex.from_frame(cells[one][list(kind.naming)]) for one in sheets}
    is_gone = ~planned.index.isin([row for own in rows.values() for row in own])
    distinct, is_read = planned[~planned.index.duplicated()], np.zeros(len(planned), dtype=bool)
    unclaimed = planned.index[is_gone].tolist()
    for records, now in cells.items():
        origins = [row if row in distinct.index else _claim(row, unclaimed) for row in rows[records]]
        before = distinct.reindex(origins).reset_index(drop=True)
        # A sheet that was renamed is the one that most of its rows come from.
        sheet = records.table.sheet if records.table.sheet in written.sheets else before["sheet"].mode().max()
        is_read |= planned["sheet"].to_numpy() == sheet
        changed = now.ne(before) & now.columns.isin(records.headers)
        if kind is ORDERS:
            typed = _typed_quantities(records, before, changed)
        else:
            typed = records.frame["pay on"].astype(object).where(changed["pay on"] & (now["invoice"] != ""))
            for row, dates in before[DUE].dropna().items():
                edits.instalments[records, row] = [*map(datetime.date.fromisoformat, dates.split())]
        # The yellow cell of an earlier round gives way to what has been typed since.
        yellow = records.frame[kind.yellow].astype(object)
        is_open = yellow.isna() | ~changed[kind.yellow]
        records.frame[kind.yellow] = yellow.mask(is_open & typed.notna(), typed)

        is_single = before["sheet"].notna() & ~rows[records].duplicated(keep=False)
        for title in kind.fixed:
            is_unread = changed[title] & is_single & (now[title] != "") & (typed.isna() | (title != "value"))
            records.warn("not read", f"A change to {shown(title)} is not read", is_unread.to_numpy())
        is_carried = is_single & (before["sheet"] != sheet) & ~changed[kind.naming[-1]]
        said = "Moved from another sheet, which changes nothing. Type the new date too."
        records.warn("not read", said, is_carried.to_numpy())
        _name_remarks(records, now[kind.naming[0]] == "", written.notes)

    gone, said = planned[is_gone & is_read], "Payments that were deleted are still owed; give a later date"
    if kind is ORDERS:
        gone, said = gone[gone["quantity"] != "0"], "Lines that were deleted are skipped"
        edits.deleted.extend((sku, datetime.date.fromisoformat(day)) for sku, day in gone.index)
    if named := [f"{shown(row[0])} on {row[-1]}" for row in gone.index if row in unclaimed]:
        sheets[0].warn("deleted", f"{said}: {listed(named)}.")


def _name_remarks(records: Records, nameless: pd.Series, notes: str) -> None:
    """Warn of the texts in rows that are no line or payment, other than the plan's own notes."""
    cells = (*records.table.notes, *records.frame[nameless].to_numpy(object).ravel())
    if remarks := [shown(one) for one in cells if isinstance(one, str) and one not in notes]:
        records.warn("not read", f"Remarks are not read: {listed(remarks)}.")


def _has_its_columns(records: Records, kind: SheetKind, written: Written) -> bool:
    """Ask for the columns that name the rows. A yellow one that was deleted, and not renamed, is put back."""
    lacking = [title for title in kind.naming if title not in records.headers]
    if kind.yellow not in records.headers:
        ours = {title for titles in written.sheets.values() for title in titles}
        lacking += [] if ours.issuperset(records.headers) else [kind.yellow]
        records.frame[kind.yellow] = None
        records.headers.append(kind.yellow)
    if lacking:
        records.ask("no column", f"the column {shown(lacking[0])} is gone. Put it back, under that name")
        records.leave_out(records.live)
    return not lacking


def _claim(row: tuple[str, ...], unclaimed: list[tuple[str, ...]]) -> tuple[str, ...]:
    """The row that this one was before it got another date, if there is one."""
    origin = next((one for one in unclaimed if one[:-1] == row[:-1]), None)
    if origin:
        unclaimed.remove(origin)
    return origin or row


def _typed_quantities(records: Records, before: pd.DataFrame, changed: pd.DataFrame) -> pd.Series:
    """Each row's quantity, where that or its packs were typed over, or where the row is new or has moved."""
    cells = records.frame.reindex(columns=["sku", "order on", "quantity", "packs"]).astype(object)
    typed, packs, quantity, planned_packs = (
        pd.to_numeric(frame[title], errors="coerce")
        for frame in (cells, before)
        for title in ("quantity", "packs")
    )
    in_packs = packs * (quantity / planned_packs).fillna(1.0)
    has_packs = changed["packs"] & cells["packs"].notna() & quantity.notna()
    differ = has_packs & changed["quantity"] & ~np.isclose(typed, in_packs)
    records.fault("packs", "has a quantity and packs that were both changed, and differ; undo one", differ)
    # A quantity that was cleared is 0.
    found = cells["quantity"].mask(cells["quantity"].isna() & quantity.notna(), 0)
    found = found.where(changed["quantity"] | (changed["order on"] & cells["sku"].notna()))
    found = found.mask(has_packs, in_packs.astype(object).where(in_packs.notna(), cells["packs"]))
    is_twice = cells.duplicated(["sku", "order on"], keep=False) & found.notna()
    said = "is one of two rows for its item and day; keep one, with all its units"
    records.fault("repeated", said, is_twice)
    return found
