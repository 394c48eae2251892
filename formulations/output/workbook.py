"""The renderer for workbooks. Rows go to disk as they are written, and text stays text."""

import datetime
import math
import numbers
import re
import tempfile
import textwrap
from collections.abc import Callable, Iterable, Sequence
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

from formulations.output.document import (
    MONEY,
    WHOLE,
    Block,
    Chart,
    Column,
    Document,
    Paragraph,
    Table,
    leaves,
)
from formulations.tables.files import limits
from formulations.tables.files.table import cells_of, chunks, column_letter, plain

_WIDEST_COLUMN = 45
_NOTE_WIDTHS = (42, 80)
_LINE_HEIGHT, _HIGHEST_ROW = 15, 409
_CHART_ROWS = 17
_SURROGATE = re.compile("[\ud800-\udfff]")

_Formats = str | np.ndarray
"""One number format for a column, or one for each of its cells."""
_Entry = tuple[Callable[..., object], Any, Any] | None
"""A cell's writer, value and style, or None for an empty cell."""


def write_workbook(path: Path, document: Document) -> None:
    """Write a sheet for each section that holds a table with titles, and one summary of all the others."""
    summary = []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        book = _Book(path, scratch)
        for block in filter(None, document.blocks):
            parts = list(leaves([block]))
            if table := next((part for part in parts if isinstance(part, Table) and part.header), None):
                said = [part for part in parts if isinstance(part, Paragraph)]
                name = str(said.pop(0)) if said and said[0].role == "heading" else "Table"
                book.add_table(name, table, list(map(str, said)))
            elif parts:
                summary += [*_summary_lines(block), ()]
        if summary:
            book.add_summary(summary)
        try:
            book.file.close()
        except FileCreateError as error:
            raise error.args[0] from None


def _summary_lines(block: Block) -> list[Sequence[Any]]:
    """Each line is a heading alone, or a label and a value."""
    lines: list[Sequence[Any]] = []
    for part in leaves([block]):
        if isinstance(part, Table):
            lines += zip(*(column.values() for column in part.columns), strict=True)
        else:
            lines.append((part.text,) if part.role == "heading" else ("", str(part)))
    return lines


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

    def add_table(self, name: str, table: Table, notes: Sequence[str]) -> None:
        sheet = self.file.add_worksheet(name)
        self._lay_out(sheet, table)
        first, formats = 1, list(map(_formats, table.columns))
        for chunk in chunks([_series(column) for column in table.columns]):
            rows = slice(first - 1, first - 1 + len(chunk[0]))
            columns = [
                self._entries(cells, own if isinstance(own, str) else own[rows], table.layout.is_narrow)
                for cells, own in zip(chunk, formats, strict=True)
            ]
            for row, line in enumerate(zip(*columns, strict=True), first):
                if table.layout.is_narrow:
                    sheet.set_row(row, _height((entry[1], _WIDEST_COLUMN) for entry in line if entry))
                for at, entry in enumerate(line):
                    if entry:
                        write, value, style = entry
                        write(sheet, row, at, value, style)
            first += len(chunk[0])
        below = [line for note in notes for line in textwrap.wrap(note, 150)]
        for row, text in enumerate(below, first + 1):
            sheet.write_string(row, 0, _storable(text), self.style(align="left", indent=1))
        for number, chart in enumerate(table.layout.charts):
            drawn = self._chart(sheet.name, table, chart)
            sheet.insert_chart(1 + number * _CHART_ROWS, len(table.columns) + 1, drawn)
        if table.layout.charts or notes:
            sheet.fit_to_pages(1, 0)

    def _chart(self, sheet_name: str, table: Table, chart: Chart) -> Any:
        drawn = self.file.add_chart({"type": "scatter", "subtype": "straight_with_markers"})
        marked = (
            [] if chart.marked is None else [(chart.rows[chart.marked :][:1], "This plan", "#E69F00", 10)]
        )
        for rows, name, colour, size in [(chart.rows, chart.legend, "#0072B2", 5), *marked]:
            marker = {"type": "circle", "size": size, "fill": {"color": colour}, "border": {"none": True}}
            series: dict[str, Any] = {"name": name, "line": {"color": colour}, "marker": marker}
            for part, at in (("categories", chart.x), ("values", chart.y)):
                series[part] = [sheet_name, rows[0] + 1, at, rows[-1] + 1, at]
                # Rows that are on disk cannot be copied into the chart, and a preview shows only that copy.
                series[f"{part}_data"] = table.columns[at].values()[rows.start : rows.stop]
            drawn.add_series(series)
        plain = {"name_font": {"bold": False}, "num_format": "#,##0", "label_position": "low"}
        grid = {"major_gridlines": {"visible": True, "line": {"color": "#D1D9E0"}}}
        drawn.set_title({"name": chart.title, "name_font": {"size": 12}})
        drawn.set_x_axis({"name": chart.x_title, **plain})
        drawn.set_y_axis({"name": table.columns[chart.y].title, **plain, **grid})
        drawn.set_legend({"position": "bottom" if chart.legend else "none"})
        drawn.set_size({"width": 560, "height": 20 * (_CHART_ROWS - 1)})
        return drawn

    def add_summary(self, lines: Sequence[Sequence[Any]]) -> None:
        sheet = self.file.add_worksheet("Summary")
        sheet.hide_gridlines(2)
        for at, width in enumerate(_NOTE_WIDTHS):
            sheet.set_column(at, at, width)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        for row, line in enumerate(lines):
            sheet.set_row(row, _height(zip(line, _NOTE_WIDTHS, strict=False)))
            looks = {"align": "left", "valign": "top", "text_wrap": True, "bold": len(line) == 1}
            for at, value in enumerate(line):
                if isinstance(value, int | float) and math.isfinite(value):
                    code = MONEY.code if isinstance(value, float) else WHOLE.code
                    sheet.write_number(row, at, value, self.style(code, **looks))
                elif value not in ("", None):
                    sheet.write_string(row, at, _storable(str(value)), self.style("General", **looks))

    def _lay_out(self, sheet: Any, table: Table) -> None:
        layout = table.layout
        for at, column in enumerate(table.columns):
            # Over numbers the title stands to the right, clear of the filter's button.
            words = pd.api.types.infer_dtype(_series(column).iloc[:1000]) in ("string", "empty")
            style = self.style(
                bold=True,
                font_color="#FFFFFF",
                bg_color="#595959" if column.is_input else "#1F4E79",
                align="left" if words else "right",
                indent=1 if words else 2,
                text_wrap=layout.is_narrow,
            )
            sheet.write_string(0, at, _storable(column.title), style)
            title = max(column.title.split(), key=len) if layout.is_narrow else column.title
            sheet.set_column(at, at, min(max(len(title) + 5, _width(column) + 3), _WIDEST_COLUMN))
        if layout.is_narrow:
            sheet.set_row(0, 3 * _LINE_HEIGHT)
            sheet.set_margins(0.3, 0.3, 0.5, 0.5)
        rows, last = table.length, len(table.columns) - 1
        beside = max(layout.opens_at, layout.frozen)
        sheet.freeze_panes(1, layout.frozen, 1, beside)
        sheet.set_selection(1, beside, 1, beside)
        sheet.autofilter(0, 0, rows, last)
        sheet.repeat_rows(0)
        sheet.set_landscape()
        sheet.ignore_errors({"number_stored_as_text": f"A1:{column_letter(last)}{rows + 1}"})
        if layout.shade_unless and rows:
            at, usual = layout.shade_unless
            tests = ",".join(f'${column_letter(at)}2<>"{word}"' for word in usual)
            rule = {"type": "formula", "criteria": f"=AND({tests})" if usual[1:] else f"={tests}"}
            shade = self.file.add_format({"bg_color": "#FCE4D6"})
            sheet.conditional_format(1, 0, rows, last, rule | {"format": shade})
        if layout.editable is not None and rows:
            rule = {
                "type": "formula",
                "criteria": "=TRUE",
                "format": self.file.add_format({"bg_color": "#FFF2CC"}),
            }
            sheet.conditional_format(1, layout.editable, rows, layout.editable, rule)
        if layout.grouped_by and rows:
            changes = ",".join(f"${one}2<>${one}1" for one in map(column_letter, range(layout.grouped_by)))
            rule = {"type": "formula", "criteria": f"=OR({changes})"}
            sheet.conditional_format(1, 0, rows, last, rule | {"format": self.file.add_format({"top": 1})})

    def _entries(self, cells: pd.Series, formats: _Formats, wraps: bool) -> list[_Entry]:
        if not isinstance(formats, str):
            return list(map(self._entry, cells_of(cells), formats.tolist()))
        if cells.dtype == float and not np.isinf(cells).any():
            style = None if formats == "General" else self.style(formats)
            return [
                (Worksheet.write_number, value, style) if value == value else None for value in cells.tolist()
            ]
        entry = partial(self._entry, code=formats, wraps=wraps)
        of_text = cache(entry)
        return [of_text(value) if type(value) is str else entry(value) for value in cells_of(cells)]

    def _entry(self, value: Any, code: str, wraps: bool = False) -> _Entry:
        if value is None:
            return None
        if type(value) is not str:
            if _is_number(value):
                return Worksheet.write_number, value, None if code == "General" else self.style(code)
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
            return Worksheet.write_string, text, self.style("@", align="left", indent=1, quote_prefix=True)
        return Worksheet.write_string, text, self.style(code, align="left", indent=1, text_wrap=wraps)


def _height(cells: Iterable[tuple[Any, int]]) -> int:
    """A row's height, from its cells and their widths. Not every spreadsheet makes room for wrapped text."""
    lines = [len(textwrap.wrap(str(cell), width)) for cell, width in cells if len(str(cell)) > width]
    return min(_LINE_HEIGHT * max([1, *lines]), _HIGHEST_ROW)


def _series(column: Column) -> pd.Series:
    return column.cells if isinstance(column.cells, pd.Series) else pd.Series(column.cells)


def _formats(column: Column) -> _Formats:
    if column.codes is not None:
        return column.codes
    return column.style.code if column.style else "General"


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


def _width(column: Column) -> int:
    filled, formats = _series(column).dropna(), _formats(column)
    if filled.empty:
        return 0
    if filled.dtype.kind in "fiu":
        # A formatted number that does not fit shows as ####.
        code = formats if isinstance(formats, str) else max(pd.unique(formats), key=len)
        shown = re.sub(r"\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]", r"\1", code.split(";")[0])
        return len(f"{filled.abs().max():,.0f}") + min(len(re.sub(r'^[#,]*0|["\\]|[_*].', "", shown)), 12) + 1
    return max(len(str(cell).removesuffix(" 00:00:00")) for cell in filled.iloc[:: len(filled) // 2000 + 1])
