"""A plan's own workbook: its sheets that may be filled in, and the hidden one with the plan as it was."""

import datetime
import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from formulations.errors import InputError
from formulations.problems.dated import Found, Situation
from formulations.tables.files.limits import HEADER_WITHIN
from formulations.tables.files.reading import Place, Source, read_table, sheet_names
from formulations.tables.files.text import locate
from formulations.tables.names import exact_name

HIDDEN_SHEET = "Search"
NEW_QUANTITY, NEW_DATE = "change quantity to", "change date to"
DUE = "instalments"
"""Beside a payment, and only in the hidden sheet: the due dates of the instalments that it stands for."""
_LETTERS_A_CELL = 10_000


class SheetKind(NamedTuple):
    """The titles of a sheet of orders or of payments."""

    field: str
    yellow: str
    naming: tuple[str, ...]
    """These tell a row from the others. The last is its date."""
    editable: tuple[str, ...]
    fixed: tuple[str, ...]

    @property
    def compared(self) -> tuple[str, ...]:
        """The titles whose cells the hidden sheet keeps."""
        return (*self.naming, self.yellow, *self.editable, *self.fixed)


ORDERS = SheetKind(
    "quantity",
    NEW_QUANTITY,
    ("sku", "order on"),
    ("quantity", "packs"),
    ("supplier", "unit price", "value", "arrives by"),
)
PAYMENTS = SheetKind("pay_on", NEW_DATE, ("invoice", "supplier", "pay on"), (DUE,), ("amount",))


def kind_of(titles: Sequence[Any]) -> SheetKind | None:
    """The kind of sheet that has these titles, if it is one of a plan's."""
    kinds = (one for one in (ORDERS, PAYMENTS) if one.yellow in titles or {*one.naming} <= {*titles})
    return next(kinds, None)


class Written(NamedTuple):
    """What the hidden sheet holds."""

    start: str
    found: Mapping[str, Found]
    sheets: dict[str, dict[str, list[str]]]
    """By sheet and title, the cells as text. A column that need not be compared has none."""
    notes: str
    """All that stands below the tables."""

    def rows(self, kind: SheetKind) -> pd.DataFrame:
        """The rows of the sheets of one kind, by what names them, each with its `sheet`."""
        own = {name: cells for name, cells in self.sheets.items() if kind.yellow in cells}
        frames = [
            pd.DataFrame({title: one for title, one in own[name].items() if one}).assign(sheet=name)
            for name in own
        ]
        rows = pd.concat(frames).reindex(columns=[*kind.compared, "sheet"]).astype(object).fillna("")
        return rows.set_index(list(kind.naming), drop=False)

    @property
    def has_decisions(self) -> bool:
        """Whether any yellow cell was filled in already."""
        return any(any(one.get(NEW_QUANTITY) or one.get(NEW_DATE) or ()) for one in self.sheets.values())


def as_written(columns: Mapping[str, Sequence[Any]]) -> dict[str, list[str]]:
    """The entry of `Written.sheets` for a sheet of orders or of payments."""
    compared = (ORDERS if NEW_QUANTITY in columns else PAYMENTS).compared
    return {title: list(map(as_text, cells)) if title in compared else [] for title, cells in columns.items()}


def as_text(cell: Any) -> str:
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
            return [Place(source, name) for name in sheets if any(kind_of(row.cells) for row in tops[name])]
    return []


def going_on_from(written: Written | None, situation: Situation) -> Situation:
    """Give a situation what an earlier plan found, and that plan's lines if it had the same start."""
    if written is None:
        return situation
    rows = written.rows(ORDERS)[["sku", "order on", "quantity"]].to_numpy().tolist()
    lines = {(sku, datetime.date.fromisoformat(day)): float(units) for sku, day, units in rows}
    is_comparable = written.start == str(situation.calendar.start)
    return replace(situation, found=written.found, earlier_lines=lines if is_comparable else None)
