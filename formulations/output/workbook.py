"""Writing sheets for people, through XlsxWriter. Rows go to disk as they are written."""

import datetime
import inspect
import math
import numbers
import re
import tempfile
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter
from openpyxl.styles.numbers import BUILTIN_FORMATS_REVERSE
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.worksheet import Worksheet

from formulations.tables.files import limits
from formulations.tables.files.table import cells_of, chunks, column_letter, plain

WIDEST_COLUMN = 45
MONEY = "#,##0.00"

Formats = str | np.ndarray
"""One number format for a column, or one for each of its cells."""

_NOTE_WIDTHS = (42, 80)
_LINE_HEIGHT, _HIGHEST_ROW = 15, 409
_CHART_ROWS = 17
_SURROGATE = re.compile("[\ud800-\udfff]")
# Without the wrapper that looks for "A1" notation in every call.
_NUMBER, _TEXT = map(inspect.unwrap, (Worksheet.write_number, Worksheet.write_string))

_Entry = tuple[Callable[..., object], Any, Any] | None
"""A cell's writer, value and style, or None for an empty cell."""


@dataclass(frozen=True)
class SheetColumn:
    title: str
    cells: pd.Series
    formats: Formats = "General"
    result: bool = False
    """A result's title has another colour than an input's."""


@dataclass(frozen=True)
class Chart:
    """A line through some rows of its sheet."""

    title: str
    rows: range
    x: int
    y: int
    """The positions of the columns."""
    x_title: str
    marked: int | None = None
    """The place in `rows` of a point that stands out."""
    name: str | None = "Other values of the limit"
    """The line's entry in the legend. With None there is no legend."""


@dataclass(frozen=True)
class TableSheet:
    """A table with filters and a frozen header."""

    name: str
    columns: Sequence[SheetColumn]
    shade_unless: tuple[int, Sequence[str]] | None = None
    """Rows are shaded unless the column at this position holds one of these words."""
    frozen: int = 1
    """How many columns stay in view."""
    opens_at: int = 0
    """The column that stands beside them when the sheet is opened."""
    charts: Sequence[Chart] = ()
    """They stand to the right of the table."""
    below: Sequence[str] = ()
    """Lines under the table, after an empty row."""
    grouped_by: int = 0
    """A rule is drawn wherever one of this many first columns changes."""


@dataclass(frozen=True)
class NotesSheet:
    """Each line is a heading alone, a label and a value, or empty."""

    name: str
    lines: Sequence[Sequence[Any]]


def write_sheets(path: Path, sheets: Iterable[TableSheet | NotesSheet]) -> None:
    """Text stays text, whatever it looks like."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        book = _Book(path, scratch)
        for sheet in sheets:
            if isinstance(sheet, TableSheet):
                book.add_table(sheet)
            else:
                book.add_notes(sheet)
        try:
            book.file.close()
        except FileCreateError as error:
            raise error.args[0] from None


class _Book:
    def __init__(self, path: Path, scratch: str) -> None:
        self.file = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": scratch, "use_zip64": True})
        self.styles: dict[object, Any] = {}

    def style(self, code: str = "General", **looks: Any) -> Any:
        key = (code, *looks.items()) if looks else code
        if key not in self.styles:
            self.styles[key] = self.file.add_format(
                {"num_format": BUILTIN_FORMATS_REVERSE.get(code, code), **looks}
            )
        return self.styles[key]

    def add_table(self, table: TableSheet) -> None:
        sheet = self.file.add_worksheet(table.name)
        self._lay_out(sheet, table)
        # The attributes of a cell are its address and its style's number, which need no escaping.
        sheet._escape_attributes = str
        first = 1
        for chunk in chunks([column.cells for column in table.columns]):
            rows = slice(first - 1, first - 1 + len(chunk[0]))
            columns = [
                self._entries(cells, own.formats if isinstance(own.formats, str) else own.formats[rows])
                for cells, own in zip(chunk, table.columns, strict=True)
            ]
            for row, line in enumerate(zip(*columns, strict=True), first):
                for at, entry in enumerate(line):
                    if entry:
                        write, value, style = entry
                        write(sheet, row, at, value, style)
            first += len(chunk[0])
        del sheet._escape_attributes
        below = [line for note in table.below for line in textwrap.wrap(note, 150)]
        for row, text in enumerate(below, first + 1):
            sheet.write_string(row, 0, _storable(text), self.style(align="left", indent=1))
        for number, chart in enumerate(table.charts):
            sheet.insert_chart(1 + number * _CHART_ROWS, len(table.columns) + 1, self._chart(table, chart))
        if table.charts or table.below:
            sheet.fit_to_pages(1, 0)

    def _chart(self, table: TableSheet, chart: Chart) -> Any:
        drawn = self.file.add_chart({"type": "scatter", "subtype": "straight_with_markers"})
        marked = (
            [] if chart.marked is None else [(chart.rows[chart.marked :][:1], "This plan", "#E69F00", 10)]
        )
        for rows, name, colour, size in [(chart.rows, chart.name, "#0072B2", 5), *marked]:
            series: dict[str, Any] = {"name": name, "line": {"color": colour}}
            series["marker"] = {
                "type": "circle",
                "size": size,
                "fill": {"color": colour},
                "border": {"none": True},
            }
            for part, at in (("categories", chart.x), ("values", chart.y)):
                series[part] = [table.name, rows[0] + 1, at, rows[-1] + 1, at]
                # Rows that are on disk cannot be copied into the chart, and a preview shows only that copy.
                series[f"{part}_data"] = table.columns[at].cells.iloc[rows.start : rows.stop].tolist()
            drawn.add_series(series)
        plain = {"name_font": {"bold": False}, "num_format": "#,##0", "label_position": "low"}
        grid = {"major_gridlines": {"visible": True, "line": {"color": "#D1D9E0"}}}
        drawn.set_title({"name": chart.title, "name_font": {"size": 12}})
        drawn.set_x_axis({"name": chart.x_title, **plain})
        drawn.set_y_axis({"name": table.columns[chart.y].title, **plain, **grid})
        drawn.set_legend({"position": "bottom" if chart.name else "none"})
        drawn.set_size({"width": 560, "height": 20 * (_CHART_ROWS - 1)})
        return drawn

    def add_notes(self, notes: NotesSheet) -> None:
        sheet = self.file.add_worksheet(notes.name)
        sheet.hide_gridlines(2)
        for at, width in enumerate(_NOTE_WIDTHS):
            sheet.set_column(at, at, width)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        for row, line in enumerate(notes.lines):
            # Not every spreadsheet makes room for wrapped text by itself.
            wrapped = (
                textwrap.wrap(str(value), width) for value, width in zip(line, _NOTE_WIDTHS, strict=False)
            )
            sheet.set_row(row, min(_LINE_HEIGHT * max([1, *map(len, wrapped)]), _HIGHEST_ROW))
            looks = {"align": "left", "valign": "top", "text_wrap": True, "bold": len(line) == 1}
            for at, value in enumerate(line):
                if isinstance(value, int | float) and math.isfinite(value):
                    code = MONEY if isinstance(value, float) else "#,##0"
                    sheet.write_number(row, at, value, self.style(code, **looks))
                elif value != "":
                    sheet.write_string(row, at, _storable(str(value)), self.style("General", **looks))

    def _lay_out(self, sheet: Any, table: TableSheet) -> None:
        for at, column in enumerate(table.columns):
            # Over numbers the title stands to the right, clear of the filter's button.
            words = pd.api.types.infer_dtype(column.cells.iloc[:1000]) in ("string", "empty")
            style = self.style(
                bold=True,
                font_color="#FFFFFF",
                bg_color="#1F4E79" if column.result else "#595959",
                align="left" if words else "right",
                indent=1 if words else 2,
            )
            sheet.write_string(0, at, _storable(column.title), style)
            sheet.set_column(at, at, min(max(len(column.title) + 5, _width(column) + 3), WIDEST_COLUMN))
        rows, last = len(table.columns[0].cells), len(table.columns) - 1
        beside = max(table.opens_at, table.frozen)
        sheet.freeze_panes(1, table.frozen, 1, beside)
        sheet.set_selection(1, beside, 1, beside)
        sheet.autofilter(0, 0, rows, last)
        sheet.repeat_rows(0)
        sheet.set_landscape()
        sheet.ignore_errors({"number_stored_as_text": f"A1:{column_letter(last)}{rows + 1}"})
        if table.shade_unless and rows:
            at, usual = table.shade_unless
            tests = ",".join(f'${column_letter(at)}2<>"{word}"' for word in usual)
            rule = {"type": "formula", "criteria": f"=AND({tests})" if usual[1:] else f"={tests}"}
            shade = self.file.add_format({"bg_color": "#FCE4D6"})
            sheet.conditional_format(1, 0, rows, last, rule | {"format": shade})
        if table.grouped_by and rows:
            changes = ",".join(f"${one}2<>${one}1" for one in map(column_letter, range(table.grouped_by)))
            rule = {"type": "formula", "criteria": f"=OR({changes})"}
            sheet.conditional_format(1, 0, rows, last, rule | {"format": self.file.add_format({"top": 1})})

    def _entries(self, cells: pd.Series, formats: Formats) -> list[_Entry]:
        if not isinstance(formats, str):
            return list(map(self._entry, cells_of(cells), formats.tolist()))
        if cells.dtype == float and not np.isinf(cells).any():
            style = None if formats == "General" else self.style(formats)
            return [(_NUMBER, value, style) if value == value else None for value in cells.tolist()]
        entry = partial(self._entry, code=formats)
        of_text = cache(entry)
        return [of_text(value) if type(value) is str else entry(value) for value in cells_of(cells)]

    def _entry(self, value: Any, code: str) -> _Entry:
        if value is None:
            return None
        if type(value) is not str:
            if _is_number(value):
                return _NUMBER, value, None if code == "General" else self.style(code)
            if isinstance(value, bool | np.bool_):
                return Worksheet.write_boolean, value, self.style('"TRUE";"TRUE";"FALSE"')
            if _is_date(value):
                shown = _date_format(value) if code == "General" else code
                return Worksheet.write_datetime, value, self.style(shown)
            value = str(plain(value)).removesuffix(" 00:00:00")
        if not (text := _storable(value)):
            return None
        if text[0] in "=+-@":
            # The quote prefix keeps "=..." as text even after someone edits the cell.
            return _TEXT, text, self.style("@", align="left", indent=1, quote_prefix=True)
        return _TEXT, text, self.style(code, align="left", indent=1)


def _storable(text: str) -> str:
    text = text[: limits.LONGEST_CELL]
    return text if text.isascii() else _SURROGATE.sub("\ufffd", text)


def _is_number(value: Any) -> bool:
    if type(value) is float:
        return math.isfinite(value)
    if isinstance(value, numbers.Integral):
        # A spreadsheet keeps 15 digits, which would change a longer article number.
        return not isinstance(value, bool) and abs(int(value)) < 10**15
    return isinstance(value, numbers.Real | Decimal) and math.isfinite(value)


def _is_date(value: Any) -> bool:
    """A sheet knows no time zones, no negative spans, and no true dates before March 1900."""
    if isinstance(value, datetime.timedelta):
        return value.days >= 0
    if not isinstance(value, datetime.date | datetime.time) or getattr(value, "tzinfo", None):
        return False
    return isinstance(value, datetime.time) or (value.year, value.month) >= (1900, 3)


def _date_format(value: object) -> str:
    if not isinstance(value, datetime.date):
        return "[h]:mm:ss"
    timed = isinstance(value, datetime.datetime) and value.time() != datetime.time()
    return "yyyy-mm-dd hh:mm" if timed else "yyyy-mm-dd"


def _width(column: SheetColumn) -> int:
    filled, formats = column.cells.dropna(), column.formats
    if filled.empty:
        return 0
    if filled.dtype.kind in "fiu":
        # A formatted number that does not fit shows as ####.
        code = formats if isinstance(formats, str) else max(pd.unique(formats), key=len)
        shown = re.sub(r"\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]", r"\1", code.split(";")[0])
        return len(f"{filled.abs().max():,.0f}") + min(len(re.sub(r'^[#,]*0|["\\]|[_*].', "", shown)), 12) + 1
    return max(len(str(cell).removesuffix(" 00:00:00")) for cell in filled.iloc[:: len(filled) // 2000 + 1])
