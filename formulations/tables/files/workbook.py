"""Read a table from a sheet of an xlsx workbook, with its cells as a spreadsheet shows them.

openpyxl interprets the formats and dates, but does not read the sheets. Its streaming reader tells neither
hidden rows, merged cells nor formulas without a result, and it refuses a whole workbook for one attribute
that it does not know, as SAP writes them.
"""

import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, iterparse

import numpy as np
import pandas as pd
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from formulations.errors import InputError
from formulations.problems.spelling import shown, suggestion
from formulations.tables.files import limits
from formulations.tables.files.table import (
    KeyCounter,
    NoRows,
    SeveralSheets,
    Table,
    find_header,
    listed,
    tidy,
)

# A row, or a part without rows, is held in memory whole.
MOST_TAGS_AT_ONCE = 3_000_000
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_TRUE = ("1", "true")
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, SyntaxError),
    *(ArithmeticError, AttributeError, LookupError, TypeError, ValueError),
)
# A file gives only the number of these formats. openpyxl lacks the East Asian and Thai ones.
_BUILT_IN = {
    **dict.fromkeys((*range(27, 37), *range(50, 59), *range(71, 82)), "yyyy-mm-dd"),
    **dict.fromkeys((32, 33, 75, 76, 78, 79, 80), "h:mm:ss"),
    67: "0%",
    68: "0.00%",
    **BUILTIN_FORMATS,
}
_LONGEST_FORMAT = 255
_LITERAL = r'"[^"]*"|\[[^\]]*\]|[\\_*].'


def _with_quoted_words(code: str) -> str:
    """Quote the bare words of a number format: in `0.00 USD`, S and D would pass for seconds and days."""
    if len(code) > _LONGEST_FORMAT:
        return "General"
    first = re.sub(_LITERAL, "", code).split(";")[0]
    if not re.search(r"[#0?]|general", re.sub(r"(?<=s)[.,]0+", "", first.lower())) or "[s" in code.lower():
        return code
    return re.sub(rf"(?i)({_LITERAL}|general|e[-+])|[a-z]+", lambda word: word[1] or f'"{word[0]}"', code)


def _converter(code: str, epoch: datetime) -> Callable[[float], Any] | None:
    """Return what turns a number into the date or the padded code that this format shows, if it does."""
    if re.fullmatch(r"00+", code):
        return lambda number: str(number).zfill(len(code)) if isinstance(number, int) else number
    if not is_date_format(code):
        return None
    span = is_timedelta_format(code)

    def date(number: float) -> Any:
        try:
            return from_excel(number, epoch, timedelta=span)
        except (OverflowError, ValueError):
            return number

    return date


class Row(NamedTuple):
    """A row's cells up to the last one that holds something, with their places in `Workbook.formats`."""

    number: int
    hidden: bool
    cells: list[Any]
    styles: list[int]


@contextmanager
def open_workbook(path: Path) -> Iterator["Workbook"]:
    """Open a workbook. Sheets are read as they are asked for, so damage may show anywhere in the block."""
    try:
        with zipfile.ZipFile(path) as archive:
            yield Workbook(archive, str(path))
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(
            f"{path} is not an xlsx workbook, or is damaged or has a password; save it again as xlsx"
        ) from None


class Workbook:
    """An open workbook: the names of its `sheets`, which are `visible`, and its number `formats`."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        limits.check_size(name, sum(part.file_size for part in archive.infolist()))
        self.archive, self.name = archive, name
        main = dict(self._links("").values())["officeDocument"]
        links = self._links(main)
        self.parts = dict(links.values())
        self.sheets: dict[str, str] = {}
        self.merged: list[tuple[int, int, int, int]] = []
        self.epoch, self.uncalculated, hidden = WINDOWS_EPOCH, False, set()
        for tag, element in self._elements(main, "sheet", "workbookPr", "calcPr"):
            if tag == "sheet":
                link = next((text for key, text in element.items() if key.endswith("}id")), "")
                if link and links[link][0] == "worksheet":
                    self.sheets[element.attrib["name"]] = links[link][1]
                if element.get("state", "visible") != "visible":
                    hidden.add(element.attrib["name"])
            elif element.get("date1904") in _TRUE:
                self.epoch = MAC_EPOCH
            elif element.get("fullCalcOnLoad") in _TRUE:
                self.uncalculated = True
        self.visible = [name for name in self.sheets if name not in hidden]

    @cached_property
    def formats(self) -> list[str]:
        """The number format of each style."""
        codes, styles = dict(_BUILT_IN), []
        for tag, element in self._elements(self.parts.get("styles"), "numFmts", "cellXfs"):
            for child in element:
                number = int(child.get("numFmtId", 0))
                if tag == "numFmts":
                    codes[number] = _with_quoted_words(child.attrib["formatCode"])
                else:
                    styles.append(number)
        return [codes.get(number, "General") for number in styles] or ["General"]

    @cached_property
    def _strings(self) -> list[str]:
        return [self._text(string) for _, string in self._elements(self.parts.get("sharedStrings"), "si")]

    def rows(self, sheet: str) -> Iterator[Row]:
        """Yield the rows that hold something. `merged` is the sheet's once they have all been read."""
        self.merged, number = [], 0
        converters = [_converter(code, self.epoch) for code in self.formats]
        for seen, (tag, element) in enumerate(self._elements(self.sheets[sheet], "row", "mergeCell")):
            limits.check_shape(self.name, seen, 0)
            if tag == "mergeCell":
                self.merged.append(range_boundaries(element.get("ref")))
                continue
            number = int(float(element.get("r", number + 1)))
            cells, styles = self._cells(element, converters)
            if cells:
                yield Row(number, element.get("hidden") in _TRUE, cells, styles)

    def _cells(self, row: Element, converters: list[Any]) -> tuple[list[Any], list[int]]:
        namespace, column, cells, styles = row.tag.removesuffix("row"), 0, list[Any](), list[int]()
        for cell in row.findall(f"{namespace}c"):
            place = cell.get("r")
            column = column_index_from_string(place.rstrip("0123456789")) if place else column + 1
            value, style = self._value(cell, namespace), int(cell.get("s") or 0)
            if value is None or (type(value) is str and not value.strip()):
                continue
            if type(value) in (int, float) and (convert := converters[style]):
                value = convert(value)
            if gap := column - 1 - len(cells):
                limits.check_shape(self.name, 0, column)
                if gap < 0:
                    raise ValueError("cells out of order")
                cells += [None] * gap
                styles += [0] * gap
            cells.append(value)
            styles.append(style)
        return cells, styles

    def _value(self, cell: Element, namespace: str) -> Any:
        """Return what a cell holds: the result of its formula, or the formula if that has none."""
        kind, stored = cell.get("t", "n"), cell.findtext(f"{namespace}v") or ""
        if kind in ("inlineStr", "str"):
            inline = cell.find(f"{namespace}is")
            return self._unescaped(stored) if inline is None else self._text(inline)
        # A program that writes formulas stores no result, or 0, and leaves the rest to Excel.
        if not stored or (stored == "0" and self.uncalculated):
            formula = cell.findtext(f"{namespace}f")
            if formula is not None:
                return self._unescaped(f"={formula or 'formula'}")
        if not stored:
            return None
        if kind == "n":
            return int(stored) if stored.lstrip("-").isdecimal() and len(stored) <= 18 else float(stored)
        if kind == "b":
            return stored in _TRUE
        return self._strings[int(stored)] if kind == "s" else stored

    def _text(self, string: Element) -> str:
        namespace = string.tag[: string.tag.find("}") + 1]
        runs = (string, *string.findall(f"{namespace}r"))
        return self._unescaped("".join(run.findtext(f"{namespace}t", "") for run in runs))

    def _unescaped(self, text: str) -> str:
        if "_x" in text:
            halves = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)
            text = halves.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")
        if len(text) > limits.LONGEST_CELL:
            limits.refuse_long_cell(self.name)
        return text

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """Return the kind and the path of each part that this one refers to, by the link's id."""
        folder, name = posixpath.split(part)
        return {
            link.attrib["Id"]: (
                link.attrib["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for _, link in self._elements(posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship")
        }

    def _elements(self, part: str | None, *wanted: str) -> Iterator[tuple[str, Element]]:
        """Yield a part's elements with these tags, in any namespace, and forget each once it is used."""
        if part is None:
            return
        held = 0
        with self.archive.open(part) as file:
            for _, element in iterparse(file):
                held += 1
                if (tag := element.tag.rpartition("}")[2]) in wanted:
                    yield tag, element
                    element.clear()
                    held = 0
                elif held > MOST_TAGS_AT_ONCE:
                    raise InputError(f"{self.name} holds too much besides its cells; copy them to a new file")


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
