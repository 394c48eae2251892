"""Read a table from a sheet of an xlsx workbook.

Its read-only worksheet tells neither hidden rows nor merged cells, and gives either a formula or
its result. So we drive the parser behind it, which has all of these in one pass.
"""

import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, iterparse
from xml.parsers import expat
from xml.parsers.expat import ExpatError
from zlib import error as ZlibError

import numpy as np
import pandas as pd
from openpyxl.packaging.relationship import get_dependents
from openpyxl.reader.workbook import WorkbookParser
from openpyxl.styles.cell_style import CellStyleList
from openpyxl.styles.numbers import BUILTIN_FORMATS, NumberFormatList, is_date_format, is_timedelta_format
from openpyxl.utils.cell import range_boundaries
from openpyxl.utils.datetime import from_excel
from openpyxl.worksheet._reader import FORMULA_TAG, INLINE_STRING, ROW_TAG, WorkSheetParser
from openpyxl.xml.constants import ARC_ROOT_RELS, REL_NS, SHEET_MAIN_NS

from formulations.errors import InputError
from formulations.problems.spelling import shown, suggestion
from formulations.tables.files import limits
from formulations.tables.files.layout import find_header, tidy
from formulations.tables.files.table import KeyCounter, Table, listed, rows_named

# openpyxl builds a tree of all that it reads between two rows.
MOST_TAGS_AT_ONCE = 3_000_000

_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": SHEET_MAIN_NS.encode(),
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": REL_NS.encode(),
}
# One font, print range or attribute that openpyxl does not know would cost the whole workbook.
_NEEDED = {
    "Relationships": (),
    "Relationship": ("Id", "Type", "Target", "TargetMode"),
    "workbook": (),
    "workbookPr": ("date1904",),
    "calcPr": ("fullCalcOnLoad",),
    "sheets": (),
    "sheet": ("name", "sheetId", "state", f"{{{REL_NS}}}id"),
    "styleSheet": (),
    "numFmts": (),
    "numFmt": ("numFmtId", "formatCode"),
    "cellXfs": (),
    "xf": ("numFmtId",),
}


class Part:
    """A stream of XML. Whoever has let go of what was read so far sets `tags` to 0."""

    def __init__(self, file: IO[bytes], where: object) -> None:
        self.file, self.where, self.tags = file, where, 0
        self.prolog: Any = expat.ParserCreate()
        self.prolog.StartDoctypeDeclHandler = self._refuse_entities
        self.prolog.StartElementHandler = lambda *_: setattr(self, "prolog", None)

    def read(self, size: int = 1 << 16) -> bytes:
        block = self.file.read(size)
        self.tags += block.count(b"<")
        if self.tags > MOST_TAGS_AT_ONCE:
            raise InputError(f"{self.where} holds too much besides its cells; copy them to a new workbook")
        if self.prolog:
            self.prolog.Parse(block)
            for strict, usual in _STRICT.items():
                block = block.replace(strict, usual)
        return block

    def _refuse_entities(self, *_: object) -> None:
        raise ValueError("a document type declaration")


class Archive:
    def __init__(self, zipped: zipfile.ZipFile) -> None:
        limits.check_size(zipped.filename, sum(part.file_size for part in zipped.infolist()))
        self.zipped = zipped

    def open(self, name: str) -> Part:
        return Part(self.zipped.open(name), self.zipped.filename)

    def tree(self, name: str) -> ElementTree.Element:
        root = ElementTree.parse(self.open(name)).getroot()
        if _local(root) in _NEEDED:
            for element in root.iter():
                element[:] = [child for child in element if _local(child) in _NEEDED]
                element.attrib = {
                    key: text for key, text in element.items() if key in _NEEDED[_local(element)]
                }
                element.text = None
                if _local(element) == "Relationship" and not {"Type", "Target"} <= element.attrib.keys():
                    raise ValueError("a link that leads nowhere")
        return root

    def read(self, name: str) -> bytes:
        return ElementTree.tostring(self.tree(name))


def _local(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


# A file gives only the number of these formats. openpyxl lacks the East Asian and Thai ones.
BUILT_IN = {
    **dict.fromkeys((*range(27, 37), *range(50, 59), *range(71, 82)), "yyyy-mm-dd"),
    **dict.fromkeys((32, 33, 75, 76, 78, 79, 80), "h:mm:ss"),
    67: "0%",
    68: "0.00%",
    **BUILTIN_FORMATS,
}
_LONGEST_FORMAT = 255
_LITERAL = r'"[^"]*"|\[[^\]]*\]|[\\_*].'


def with_quoted_words(code: str) -> str:
    """`#,##0.00 "USD"` for `#,##0.00 USD`, whose bare S and D would pass for seconds and days."""
    if len(code) > _LONGEST_FORMAT:
        return "General"
    first = re.sub(_LITERAL, "", code).split(";")[0]
    if not re.search(r"[#0?]|general", re.sub(r"(?<=s)[.,]0+", "", first.lower())) or "[s" in code.lower():
        return code
    return re.sub(rf"(?i)({_LITERAL}|general|e[-+])|[a-z]+", lambda word: word[1] or f'"{word[0]}"', code)


def converter(code: str, epoch: datetime) -> Callable[[float], Any] | None:
    """How to get what a cell shows, for the formats that change what a number is."""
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


_TEXT, _RUN, _STRING, _MERGED = (f"{{{SHEET_MAIN_NS}}}{tag}" for tag in ("t", "r", "si", "mergeCell"))
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_DAMAGE = (
    *(zipfile.BadZipFile, ZlibError, EOFError, RuntimeError),
    *(ExpatError, SyntaxError),
    *(ArithmeticError, AttributeError, LookupError, TypeError, ValueError),
)


@dataclass
class Row:
    number: int
    hidden: bool
    cells: list[Any] = field(default_factory=list)
    styles: list[int] = field(default_factory=list)
    """Positions in `Workbook.formats`."""


@contextmanager
def open_workbook(path: Path) -> Iterator["Workbook"]:
    """Sheets are read as they are asked for, so damage may show anywhere in the block."""
    try:
        with zipfile.ZipFile(path) as zipped:
            yield Workbook(Archive(zipped), str(path))
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(
            f"{path} is not an xlsx workbook, or is damaged or has a password; save it again as xlsx"
        ) from None


class Workbook:
    def __init__(self, archive: Archive, name: str) -> None:
        self.archive, self.name = archive, name
        main = _by_kind(get_dependents(archive, ARC_ROOT_RELS))["officeDocument"]
        parser = WorkbookParser(archive, main, keep_links=False)
        parser.parse()
        listed = [(sheet, parser.rels[sheet.id]) for sheet in parser.sheets if sheet.id]
        self.sheets = {sheet.name: link.target for sheet, link in listed if link.Type.endswith("/worksheet")}
        self.hidden = {sheet.name for sheet, _ in listed if sheet.state != "visible"}
        self.merged: list[tuple[int, int, int, int]] = []
        self.epoch = parser.wb.epoch
        # openpyxl takes this flag to be set where the file is silent.
        flags = (found.get("fullCalcOnLoad") for found in archive.tree(main).iterfind("{*}calcPr"))
        self.uncalculated = next(flags, None) in ("1", "true")
        parts = _by_kind(parser.rels.values())
        self.formats = (self._formats(parts["styles"]) if "styles" in parts else []) or ["General"]
        self.strings = list(self._strings(parts["sharedStrings"])) if "sharedStrings" in parts else []

    def rows(self, sheet: str) -> Iterator[Row]:
        """The rows that hold something. `merged` is the sheet's once they have all been read."""
        self.merged = []
        converters = [converter(code, self.epoch) for code in self.formats]
        part = self.archive.open(self.sheets[sheet])
        parser, seen = _CellParser(self), 0
        for _, element in iterparse(part):
            if element.tag == ROW_TAG:
                number, cells = parser.parse_row(element)
                row = Row(number, element.get("hidden") in ("1", "true"))
                element.clear()
                parser.row_dimensions.clear()
                part.tags, seen = 0, seen + 1
                limits.check_shape(self.name, seen, 0)
                self._fill(row, cells, converters)
                if row.cells:
                    yield row
            elif element.tag == _MERGED:
                self.merged.append(range_boundaries(element.get("ref")))

    def _fill(self, row: Row, cells: list[dict[str, Any]], converters: list[Any]) -> None:
        for cell in cells:
            value, style = cell["value"], cell["style_id"] or 0
            if value is None or (type(value) is str and not value.strip()):
                continue
            if cell["data_type"] == "n":
                if not -1e18 < value < 1e18:
                    value = float(value)
                if convert := converters[style]:
                    value = convert(value)
            if gap := cell["column"] - 1 - len(row.cells):
                limits.check_shape(self.name, 0, cell["column"])
                if gap < 0:
                    raise ValueError("cells out of order")
                row.cells += [None] * gap
                row.styles += [0] * gap
            row.cells.append(value)
            row.styles.append(style)

    def _formats(self, part: str) -> list[str]:
        root, codes = self.archive.tree(part), dict(BUILT_IN)
        for found in root.iterfind("{*}numFmts"):
            own = NumberFormatList.from_tree(found).numFmt
            codes |= {one.numFmtId: with_quoted_words(one.formatCode) for one in own}
        styles = (
            style for found in root.iterfind("{*}cellXfs") for style in CellStyleList.from_tree(found).xf
        )
        return [codes.get(style.numFmtId, "General") for style in styles]

    def _strings(self, name: str) -> Iterator[str]:
        """openpyxl's own reader loses the difference between _x0041_, which is "A", and that text itself."""
        part = self.archive.open(name)
        events = iterparse(part, ("start", "end"))
        _, root = next(events)
        for event, element in events:
            if event == "end" and element.tag == _STRING:
                yield self.decoded(_joined(element))
                root.clear()
                part.tags = 0

    def decoded(self, text: str) -> str:
        if "_x" in text:
            halves = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)
            text = halves.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")
        if len(text) > limits.LONGEST_CELL:
            limits.refuse_long_cell(self.name)
        return text


class _CellParser(WorkSheetParser):
    def __init__(self, book: Workbook) -> None:
        super().__init__(None, book.strings, data_only=True)
        self.book = book

    def parse_cell(self, element: Element) -> dict[str, Any]:
        kind = element.get("t")
        if kind in ("inlineStr", "d"):
            # As plain text, these are read several times as fast, and an odd font or date does no harm.
            element.set("t", "str")
        cell = super().parse_cell(element)
        if kind in ("inlineStr", "str"):
            inline = element.find(INLINE_STRING)
            cell["value"] = self.book.decoded((cell["value"] or "") if inline is None else _joined(inline))
        elif cell["value"] is None or (cell["value"] == 0 and self.book.uncalculated):
            # A program that writes formulas stores no result, or 0, and leaves the rest to Excel.
            formula = element.find(FORMULA_TAG)
            if formula is not None:
                cell["value"], cell["data_type"] = self.book.decoded(f"={formula.text or 'formula'}"), "f"
        return cell


def _joined(string: Element) -> str:
    return string.findtext(_TEXT, "") + "".join(run.findtext(_TEXT, "") for run in string.findall(_RUN))


def _by_kind(links: Any) -> dict[str, str]:
    return {link.Type.rpartition("/")[2]: link.target for link in links}


def read_workbook(path: Path, count_keys: KeyCounter, sheet: str | None) -> Table:
    with open_workbook(path) as book:
        return read_sheet(book, _guess_sheet(book, count_keys) if sheet is None else sheet, count_keys)


def read_sheet(book: Workbook, sheet: str, count_keys: KeyCounter) -> Table:
    """One table of an open workbook, which may be asked for several."""
    return tidy(*_read_sheet(book, _named_sheet(book, sheet), count_keys), count_keys)


def _named_sheet(book: Workbook, sheet: object) -> str:
    names = list(book.sheets)
    # An int would count from 0 for users of pandas and from 1 for all others.
    if isinstance(sheet, str):
        if sheet in names:
            return sheet
        visible = [name for name in names if name not in book.hidden]
        numbered = {str(number): name for number, name in enumerate(visible, 1)}
        if found := (numbered | {name.strip().casefold(): name for name in names}).get(
            sheet.strip().casefold()
        ):
            return found
    raise InputError(
        f"{book.name} has no sheet {shown(sheet)}{suggestion(str(sheet), names)}; "
        f"give one of the names {listed([repr(name) for name in names], 20)}"
    )


def _guess_sheet(book: Workbook, count_keys: KeyCounter) -> str:
    visible = [name for name in book.sheets if name not in book.hidden] or list(book.sheets)
    if len(visible) == 1:
        return visible[0]
    scores = {
        name: find_header([row.cells for row in islice(book.rows(name), limits.HEADER_WITHIN)], count_keys)[
            1:
        ]
        for name in visible
    }
    tables = [name for name in visible if scores[name][0] > 1] or [
        name for name in visible if scores[name][1]
    ]
    if len(tables) > 1:
        raise InputError(
            f"{book.name} has several sheets that could hold the items: "
            f'{listed([repr(name) for name in tables], 20)}; choose one with --sheet "{tables[0]}" (sheet=)'
        )
    return (tables or visible)[0]


def _read_sheet(book: Workbook, name: str, count_keys: KeyCounter) -> tuple[Table, list]:
    source = f"{book.name}, sheet {name!r}" if len(book.sheets) > 1 else str(book.name)
    rows = book.rows(name)
    top = list(islice(rows, limits.HEADER_WITHIN))
    if not top:
        raise InputError(f"{source} is empty; `tradecredit examples catalogue` prints a table to start from")
    at = find_header([row.cells for row in top], count_keys)[0]
    cells, styles, numbers, hidden = _grid(source, chain(top[at + 1 :], rows), len(top[at].cells))

    # A merged cell holds its value only in its first row, but shows it beside all of them.
    for left, first, _, last in book.merged:
        start, stop = np.searchsorted(numbers, [first, last + 1])
        if start < stop and numbers[start] == first and left <= cells.shape[1]:
            cells[start:stop, left - 1] = cells[start, left - 1]
            styles[start:stop, left - 1] = styles[start, left - 1]

    table = Table(pd.DataFrame(dict(enumerate(map(_typed, cells.T)))), source, numbers, sheet=name)
    codes, formats = pd.factorize(np.array(book.formats, dtype=object))
    for position in np.flatnonzero(styles.any(axis=0) | (book.formats[0] != "General")):
        table.formats[int(position)] = pd.Categorical.from_codes(codes[styles[:, position]], formats)
    if hidden:
        table.warnings.append(f"Hidden or filtered out, but solved and counted: {rows_named(hidden)}.")
    return table, top[at].cells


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
