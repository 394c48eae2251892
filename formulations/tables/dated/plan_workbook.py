"""A plan's own workbook, read back: what was written into it, and what the buyer has changed since."""

import datetime
import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.dated import Found, Situation
from formulations.problems.spelling import shown
from formulations.tables.files.limits import HEADER_WITHIN
from formulations.tables.files.reading import Place, Source, read_table, sheet_names
from formulations.tables.files.table import listed
from formulations.tables.files.text import locate
from formulations.tables.names import exact_name
from formulations.tables.records import Records

HIDDEN_SHEET = "Search"
NEW_QUANTITY, NEW_DATE = "change quantity to", "change date to"
DUE = "instalments"
"""Beside a payment, and only in the hidden sheet: the due dates of the instalments that it stands for."""
_LETTERS_A_CELL = 10_000


class _Kind(NamedTuple):
    """The titles of a sheet of orders or of payments."""

    field: str
    yellow: str
    naming: tuple[str, ...]
    """These tell a row from the others. The last is its date."""
    editable: tuple[str, ...]
    fixed: tuple[str, ...]


_ORDERS = _Kind(
    "quantity",
    NEW_QUANTITY,
    ("sku", "order on"),
    ("quantity", "packs"),
    ("supplier", "unit price", "value", "arrives by"),
)
_PAYMENTS = _Kind("pay_on", NEW_DATE, ("invoice", "supplier", "pay on"), (DUE,), ("amount",))


def _kind_of(titles: Sequence[Any]) -> _Kind | None:
    return next(
        (one for one in (_ORDERS, _PAYMENTS) if one.yellow in titles or {*one.naming} <= {*titles}), None
    )


class Written(NamedTuple):
    """What the hidden sheet holds."""

    start: str
    found: Mapping[str, Found]
    sheets: dict[str, dict[str, list[str]]]
    """By sheet and title, the cells as text. A column that need not be compared has none."""
    notes: str
    """All that stands below the tables."""

    def rows(self, kind: _Kind) -> pd.DataFrame:
        """The rows of the sheets of one kind, by what names them, each with its `sheet`."""
        own = {name: cells for name, cells in self.sheets.items() if kind.yellow in cells}
        frames = [
            pd.DataFrame({title: one for title, one in own[name].items() if one}).assign(sheet=name)
            for name in own
        ]
        titles = [*kind.naming, kind.yellow, *kind.editable, *kind.fixed, "sheet"]
        rows = pd.concat(frames).reindex(columns=titles).astype(object).fillna("")
        return rows.set_index(list(kind.naming), drop=False)

    @property
    def has_decisions(self) -> bool:
        """Whether any yellow cell was filled in already."""
        return any(any(one.get(NEW_QUANTITY) or one.get(NEW_DATE) or ()) for one in self.sheets.values())


def as_written(columns: Mapping[str, Sequence[Any]]) -> dict[str, list[str]]:
    """The entry of `Written.sheets` for a sheet of orders or of payments."""
    kind = _ORDERS if NEW_QUANTITY in columns else _PAYMENTS
    compared = (*kind.naming, kind.yellow, *kind.editable, *kind.fixed)
    return {title: list(map(_text, cells)) if title in compared else [] for title, cells in columns.items()}


def _text(cell: Any) -> str:
    """A cell in a form that a spreadsheet's saving does not change."""
    if pd.isna(cell):
        return ""
    if isinstance(cell, datetime.date):
        return f"{cell:%Y-%m-%d}"
    return f"{cell:.12g}" if isinstance(cell, Real) and float(cell) % 1 else exact_name(cell)


def cells_of_written(written: Written) -> list[str]:
    """The hidden sheet's cells. The first is a checksum of the others."""
    # A space at the end of a cell would not survive.
    text = json.dumps(written, separators=(",", ":")).replace(" ", r"\u0020")
    return [
        _checksum(text),
        *(text[at : at + _LETTERS_A_CELL] for at in range(0, len(text), _LETTERS_A_CELL)),
    ]


def written_in(source: Source | None) -> Written | None:
    """Read those cells back, unless they are gone or changed."""
    with suppress(InputError):
        if source is not None and sheet_names(source):
            checksum, *cells = map(str, read_table(source, lambda _: 0, HIDDEN_SHEET).frame.iloc[:, 0])
            if checksum == _checksum(text := "".join(cells)):
                written = Written(*json.loads(text))
                return written._replace(found={name: Found(*one) for name, one in written.found.items()})
    return None


def _checksum(text: str) -> str:
    """It covers the names of the fields too, so that a sheet in another layout is not misread."""
    return hashlib.sha256(f"{Written._fields}{text}".encode()).hexdigest()


def own_sheets(source: Source) -> list[Place]:
    """The sheets of orders and payments, whatever they are called now, if the source is a plan's workbook."""
    if isinstance(source, pd.DataFrame) or not (sheets := sheet_names(source)):
        return []
    from formulations.tables.files.workbook import open_workbook

    with suppress(InputError), open_workbook(locate(source)) as book:
        if HIDDEN_SHEET in book.sheets or "Summary" in sheets:
            tops = {name: islice(book.rows(name), HEADER_WITHIN) for name in sheets}
            return [Place(source, name) for name in sheets if any(_kind_of(row.cells) for row in tops[name])]
    return []


def going_on_from(written: Written | None, situation: Situation) -> Situation:
    """Give a situation what an earlier plan found, and that plan's lines if it had the same start."""
    if written is None:
        return situation
    rows = written.rows(_ORDERS)[["sku", "order on", "quantity"]].to_numpy().tolist()
    lines = {(sku, datetime.date.fromisoformat(day)): float(units) for sku, day, units in rows}
    is_comparable = written.start == str(situation.calendar.start)
    return replace(situation, found=written.found, earlier_lines=lines if is_comparable else None)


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
    for kind in (_ORDERS, _PAYMENTS):
        # Without the hidden sheet, only a yellow column tells a plan's sheet from a table of decisions.
        own = [
            one for one in tables if _kind_of(one.headers) is kind and (written or kind.yellow in one.headers)
        ]
        if own and written:
            _compare(own, kind, written, edits)
        for records in own:
            if not written:
                said = "Only its yellow cells are read, as nothing tells what else was changed"
                records.warn(
                    "unknown plan", f"{said}. Keep the plan's workbook whole, with its hidden sheet."
                )
            # A sheet's only warnings of its layout are for the notes below it.
            ours = [
                one for one in records.findings.of("warning") if one.code == "layout" and records.table.sheet
            ]
            records.findings[:] = [one for one in records.findings if one not in ours]
            # The yellow column counts whatever it holds, and the plan's own figures beside it do not.
            records.candidates.pop(kind.field, None)
            records.use(kind.field, records.headers.index(kind.yellow))
            records.leave_out(records.frame[kind.yellow].isna().to_numpy())
        edits.sheets.extend(own)
    return edits


def _compare(sheets: list[Records], kind: _Kind, written: Written, edits: Edits) -> None:
    """Hold the sheets of one kind against what was written, and move what was typed to the yellow cells."""
    planned, sheets = written.rows(kind), [one for one in sheets if _has_its_columns(one, kind, written)]
    cells = {one: one.frame.reindex(columns=planned.columns).map(_text) for one in sheets}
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
        if kind is _ORDERS:
            typed = _typed_quantities(records, before, changed)
        else:
            typed = records.frame["pay on"].astype(object).where(changed["pay on"] & (now["invoice"] != ""))
            for row, dates in before[DUE].dropna().items():
                edits.instalments[records, row] = [*map(datetime.date.fromisoformat, dates.split())]
        # The yellow cell of an earlier round gives way to what has been typed since.
        yellow = records.frame[kind.yellow].astype(object)
        records.frame[kind.yellow] = yellow.mask(
            (yellow.isna() | ~changed[kind.yellow]) & typed.notna(), typed
        )

        is_single = before["sheet"].notna() & ~rows[records].duplicated(keep=False)
        for title in kind.fixed:
            is_unread = changed[title] & is_single & (now[title] != "") & (typed.isna() | (title != "value"))
            records.warn("not read", f"A change to {shown(title)} is not read", is_unread.to_numpy())
        is_carried = is_single & (before["sheet"] != sheet) & ~changed[kind.naming[-1]]
        said = "Moved from another sheet, which changes nothing. Type the new date too."
        records.warn("not read", said, is_carried.to_numpy())
        nameless = records.frame[now[kind.naming[0]] == ""].to_numpy(object).ravel()
        texts = (one for one in (*records.table.notes, *nameless) if isinstance(one, str))
        if remarks := [shown(one) for one in texts if one not in written.notes]:
            records.warn("not read", f"Remarks are not read: {listed(remarks)}.")

    gone, said = planned[is_gone & is_read], "Payments that were deleted are still owed; give a later date"
    if kind is _ORDERS:
        gone, said = gone[gone["quantity"] != "0"], "Lines that were deleted are skipped"
        edits.deleted.extend((sku, datetime.date.fromisoformat(day)) for sku, day in gone.index)
    if named := [f"{shown(row[0])} on {row[-1]}" for row in gone.index if row in unclaimed]:
        sheets[0].warn("deleted", f"{said}: {listed(named)}.")


def _has_its_columns(records: Records, kind: _Kind, written: Written) -> bool:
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
    records.fault(
        "repeated", "is one of two rows for its item and day; keep one, with all its units", is_twice
    )
    return found
