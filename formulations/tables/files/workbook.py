"""Read a table from a sheet of an xlsx workbook."""

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.spelling import shown, suggestion
from formulations.tables.files import limits
from formulations.tables.files.layout import find_header, tidy
from formulations.tables.files.table import KeyCounter, NoRows, SeveralSheets, Table, listed
from formulations.tables.files.xlsx import Row, Workbook, open_workbook


def read_workbook(path: Path, count_keys: KeyCounter, sheet: str | None) -> Table:
    """Read the named sheet, or else the only one that could hold the table."""
    with open_workbook(path) as book:
        name = _guess_sheet(book, count_keys) if sheet is None else _named_sheet(book, sheet)
        return _read_sheet(book, name, count_keys)


def _named_sheet(book: Workbook, sheet: object) -> str:
    names = list(book.sheets)
    loosely = {str(number): name for number, name in enumerate(book.visible, 1)}
    loosely |= {name.strip().casefold(): name for name in names}
    # An int would count from 0 for users of pandas and from 1 for all others.
    if isinstance(sheet, str) and (found := loosely.get(sheet.strip().casefold())):
        return sheet if sheet in names else found
    raise InputError(
        f"{book.name} has no sheet {shown(sheet)}{suggestion(str(sheet), names)}; "
        f"give one of the names {listed([repr(name) for name in names], 20)}"
    )


def _guess_sheet(book: Workbook, count_keys: KeyCounter) -> str:
    visible = book.visible or list(book.sheets)
    if len(visible) == 1:
        return visible[0]
    tops = {name: [row.cells for row in islice(book.rows(name), limits.HEADER_WITHIN)] for name in visible}
    scores = {name: find_header(top, count_keys)[1:] for name, top in tops.items()}
    tables = [name for name, (keys, _) in scores.items() if keys > 1]
    tables = tables or [name for name, (_, cells) in scores.items() if cells]
    if len(tables) > 1:
        raise SeveralSheets(
            f"{book.name} has several sheets that could hold the items: "
            f'{listed([repr(name) for name in tables], 20)}; choose one with --sheet "{tables[0]}" (sheet=)'
        )
    return (tables or visible)[0]


def _read_sheet(book: Workbook, name: str, count_keys: KeyCounter) -> Table:
    source = f"{book.name}, sheet {name!r}" if len(book.sheets) > 1 else str(book.name)
    rows = book.rows(name)
    top = list(islice(rows, limits.HEADER_WITHIN))
    if not top:
        raise NoRows(f"{source} is empty")
    at = find_header([row.cells for row in top], count_keys)[0]
    cells, styles, numbers, hidden = _grid(source, chain(top[at + 1 :], rows), len(top[at].cells))

    # A merged cell holds its value only in its first row, but shows it beside all of them.
    for left, first, _, last in book.merged:
        start, stop = np.searchsorted(numbers, [first, last + 1])
        if start < stop and numbers[start] == first and left <= cells.shape[1]:
            cells[start:stop, left - 1] = cells[start, left - 1]
            styles[start:stop, left - 1] = styles[start, left - 1]

    table = Table(pd.DataFrame(dict(enumerate(map(_typed, cells.T)))), source, numbers, sheet=name)
    table.epoch, table.hidden = book.epoch.date(), hidden
    codes, formats = pd.factorize(np.array(book.formats, dtype=object))
    for position in np.flatnonzero(styles.any(axis=0) | (book.formats[0] != "General")):
        table.formats[int(position)] = pd.Categorical.from_codes(codes[styles[:, position]], formats)
    return tidy(table, top[at].cells, count_keys)


def _grid(source: str, rows: Iterator[Row], width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, list]:
    kept = []
    for row in rows:
        kept.append(row)
        width = max(width, len(row.cells))
        limits.check_shape(source, len(kept), width)
    cells = np.full((len(kept), width), None, dtype=object)
    styles = np.zeros(cells.shape, dtype=np.int32)
    for at, row in enumerate(kept):
        cells[at, : len(row.cells)] = row.cells
        styles[at, : len(row.cells)] = row.styles
    numbers = np.array([row.number for row in kept], dtype=int)
    return cells, styles, numbers, [row.number for row in kept if row.hidden]


def _typed(cells: np.ndarray) -> pd.Series:
    column = pd.Series(cells, dtype=object)
    if pd.api.types.infer_dtype(column) == "integer" and column.hasnans:
        # As floats, article numbers would come out as 417.0.
        return column.astype("Int64")
    return column.infer_objects()
