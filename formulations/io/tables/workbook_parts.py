"""The XML inside an xlsx file.

The usual readers return an error cell or a formula that was never calculated as an empty cell or
as 0, or drop the number format that tells 12% from 0.12. One pass of expat keeps all of that, and
is quicker than openpyxl.
"""

import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from typing import Any
from xml.parsers import expat

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from formulations.io.tables import limits

Attributes = dict[str, str]


@dataclass
class Row:
    number: int
    hidden: bool
    cells: list[Any] = field(default_factory=list)
    styles: list[int] = field(default_factory=list)


class _LocalNames(dict[str, str]):
    def __missing__(self, tag: str) -> str:
        return self.setdefault(tag, tag.rpartition(":")[2])


class Workbook:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.name = archive.filename
        main = next(path for kind, path in self._related("").values() if kind == "officeDocument")
        related = self._related(main)
        parts = dict(related.values())
        self.sheets: dict[str, str] = {}
        self.hidden: set[str] = set()
        self.merged: list[tuple[int, int, int, int]] = []
        self.epoch = WINDOWS_EPOCH
        self.uncalculated = False
        for tag, found in self._elements(main):
            if tag == "sheet":
                kind, path = related[next(value for name, value in found.items() if name.endswith(":id"))]
                if kind == "worksheet":
                    self.sheets[found["name"]] = path
                if found.get("state", "visible") != "visible":
                    self.hidden.add(found["name"])
            elif tag == "workbookPr" and found.get("date1904") in ("1", "true"):
                self.epoch = MAC_EPOCH
            elif tag == "calcPr":
                self.uncalculated = found.get("fullCalcOnLoad") in ("1", "true")
        self.formats = (self._formats(parts["styles"]) if "styles" in parts else []) or ["General"]
        self.strings = self._strings(parts["sharedStrings"]) if "sharedStrings" in parts else []

    def rows(self, sheet: str) -> Iterator[Row]:
        """The rows that hold something. `merged` is the sheet's once they have all been read."""
        self.merged = []
        special = [_converter(code, self.epoch) for code in self.formats]
        local, strings = _LocalNames(), self.strings
        done: list[Row] = []
        pieces: list[str] = []
        row = Row(0, False)
        cell: Attributes = {}
        formula: str | None = None
        text = ""
        column = 0
        phonetic = False

        def start(tag: str, found: Attributes) -> None:
            nonlocal row, cell, formula, text, column, phonetic
            tag = local[tag]
            pieces.clear()
            if tag == "c":
                cell, formula, text = found, None, ""
                column = _column(found["r"].rstrip("0123456789")) if "r" in found else column + 1
            elif tag == "row":
                row, column = (
                    Row(int(found.get("r", row.number + 1)), found.get("hidden") in ("1", "true")),
                    0,
                )
            elif tag == "rPh":
                phonetic = True
            elif tag == "mergeCell":
                self.merged.append(range_boundaries(found["ref"]))

        def end(tag: str) -> None:
            nonlocal formula, text, phonetic
            tag = local[tag]
            if tag == "v" or (tag == "t" and not phonetic):
                text += "".join(pieces)
            elif tag == "c":
                if text or formula is not None:
                    finish()
            elif tag == "f":
                formula = "".join(pieces) or "formula"
            elif tag == "row" and row.cells:
                done.append(row)
            elif tag == "rPh":
                phonetic = False

        def finish() -> None:
            kind, style = cell.get("t", "n"), int(cell.get("s", 0))
            value: Any
            # A program that writes formulas stores no result, or 0, and leaves the rest to Excel.
            if formula and ((not text and kind != "str") or (text == "0" and self.uncalculated)):
                value = f"={formula}"
            elif kind == "n":
                value = int(text) if text.isdigit() and len(text) < 19 else float(text)
                if convert := special[style]:
                    value = convert(value)
            elif kind == "s":
                value = strings[int(text)]
            elif kind == "b":
                value = text in ("1", "true")
            else:
                value = self._text(text)
            if type(value) is str and not value.strip():
                return
            if gap := column - 1 - len(row.cells):
                limits.check_shape(self.name, 0, column)
                if gap < 0:
                    raise ValueError("cells out of order")
                row.cells += [None] * gap
                row.styles += [0] * gap
            row.cells.append(value)
            row.styles.append(style)

        for _ in self._parse(self.sheets[sheet], start, end, pieces.append):
            yield from done
            done.clear()

    def _parse(self, part: str, start: Callable, end: Any = None, text: Any = None) -> Iterator[None]:
        """Feed a part to the handlers, pausing after each block."""
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, text
        parser.StartDoctypeDeclHandler = _refuse_entities
        with self.archive.open(part) as file:
            while block := file.read(1 << 16):
                parser.Parse(block, False)
                yield
        parser.Parse(b"", True)
        yield

    def _elements(self, part: str) -> Iterator[tuple[str, Attributes]]:
        seen: list[tuple[str, Attributes]] = []
        for _ in self._parse(part, lambda tag, found: seen.append((tag.rpartition(":")[2], found))):
            yield from seen
            seen.clear()

    def _related(self, part: str) -> dict[str, tuple[str, str]]:
        folder, name = posixpath.split(part)
        return {
            found["Id"]: (
                found["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, found["Target"])).lstrip("/"),
            )
            for tag, found in self._elements(posixpath.join(folder, "_rels", f"{name}.rels"))
            if tag == "Relationship"
        }

    def _formats(self, part: str) -> list[str]:
        codes, formats, section = dict(BUILTIN_FORMATS), [], ""
        for tag, found in self._elements(part):
            if tag in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
                section = tag
            elif tag == "numFmt" and section == "numFmts":
                codes[int(found["numFmtId"])] = found["formatCode"]
            elif tag == "xf" and section == "cellXfs":
                formats.append(codes.get(int(found.get("numFmtId", 0)), "General"))
        return formats

    def _strings(self, part: str) -> list[str]:
        strings: list[str] = []
        pieces: list[str] = []
        runs: list[str] = []

        def end(tag: str) -> None:
            tag = tag.rpartition(":")[2]
            if tag == "t":
                runs.append("".join(pieces))
            elif tag == "rPh" and runs:
                runs.pop()
            elif tag == "si":
                strings.append(self._text("".join(runs)))
                runs.clear()

        for _ in self._parse(part, lambda tag, found: pieces.clear(), end, pieces.append):
            pass
        return strings

    def _text(self, text: str) -> str:
        if "_x" in text:
            text = re.sub(r"_x(00[0-9A-Fa-f]{2})_", lambda match: chr(int(match[1], 16)), text)
        if len(text) > limits.LONGEST_CELL:
            limits.refuse_long_cell(self.name)
        return text


_column = lru_cache(maxsize=None)(column_index_from_string)


def _refuse_entities(*_: object) -> None:
    raise ValueError("a document type declaration")


def _converter(code: str, epoch: datetime) -> Callable[[float], Any] | None:
    """How to get what a cell shows, for the formats that change what a number is."""
    if re.fullmatch(r"00+", code):
        return lambda number: str(number).zfill(len(code)) if isinstance(number, int) else number
    if not is_date_format(code):
        return None

    def date(number: float) -> Any:
        try:
            return from_excel(number, epoch, timedelta=is_timedelta_format(code))
        except (OverflowError, ValueError):
            return number

    return date
