"""The renderer for workbooks. Rows go to disk as they are written, and text stays text."""

import datetime
import math
import numbers
import re
import tempfile
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cache, partial
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter
from openpyxl.styles.numbers import BUILTIN_FORMATS_REVERSE
from xlsxwriter.exceptions import FileCreateError

from formulations.output.document import Chart, Column, Document, Paragraph, SheetLayout, Table, leaves
from formulations.tables.files import limits
from formulations.tables.files.table import cells_of, chunks, column_letter, plain

_WIDEST_COLUMN = 45
# So many letters across a page print at about 7 points.
_PAGE_WIDTH = 170
_NOTE_WIDTHS = (42, 80)
_LINE_HEIGHT, _HIGHEST_ROW = 15, 409
_CHART_ROWS = 17
_SURROGATE = re.compile("[\ud800-\udfff]")

_Entry = tuple[Callable[..., object], Any, Any]
"""The sheet's method that writes a cell, its value, which is None if it is empty, and its style."""


def write_workbook(path: Path, document: Document) -> None:
    """Write a sheet for each section that holds a table with titles, and one summary of all the others."""
    summary = []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        book = _Book(path, scratch)
        for block in filter(None, document.blocks):
            parts = list(leaves([block]))
            if table := next((part for part in parts if isinstance(part, Table) and any(part.titles)), None):
                said = [part for part in parts if isinstance(part, Paragraph)]
                name = str(said.pop(0)) if said and said[0].role == "heading" else "Table"
                book.add_table(name, table, list(map(str, said)))
            elif parts:
                summary += [*_summary_lines(parts), ()]
        if summary:
            book.add_summary(summary)
        try:
            book.file.close()
        except FileCreateError as error:
            raise error.args[0] from None


def _summary_lines(parts: Iterable[Table | Paragraph]) -> Iterator[Sequence[Any]]:
    """Each line is a heading alone, or a label and a value."""
    for part in parts:
        if isinstance(part, Table):
            yield from zip(*(column.values() for column in part.columns), strict=True)
        else:
            yield (part.text,) if part.role == "heading" else ("", str(part))


class _Book:
    """A workbook that is being written, with the styles that it has used so far."""

    def __init__(self, path: Path, scratch: str) -> None:
        self.file = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": scratch, "use_zip64": True})
        self.style = cache(self._new_style)

    def _new_style(self, code: str = "General", **looks: Any) -> Any:
        # General has the index 0, which XlsxWriter would take for the format "0".
        return self.file.add_format(looks | {"num_format": BUILTIN_FORMATS_REVERSE.get(code) or code})

    def _number_style(self, code: str) -> Any:
        return None if code == "General" else self.style(code)

    def _new_sheet(self, name: str) -> Any:
        sheet = self.file.add_worksheet(name)
        sheet.set_landscape()
        sheet.set_header("&L&A&RPage &P of &N")
        return sheet

    def add_table(self, name: str, table: Table, notes: Sequence[str]) -> None:
        sheet = self._new_sheet(name)
        self._lay_out(sheet, table, fits=bool(notes or table.layout.charts))
        if table.layout.is_hidden:
            sheet.hide()
        wraps = table.layout.is_narrow
        columns = (chain.from_iterable(self._entries(sheet, column, wraps)) for column in table.columns)
        for row, entries in enumerate(zip(*columns, strict=True), 1):
            if wraps:
                sheet.set_row(row, _height((value, _WIDEST_COLUMN) for _, value, _ in entries))
            for at, (write, value, style) in enumerate(entries):
                if value is not None:
                    write(row, at, value, style)
        below = [line for note in notes for line in textwrap.wrap(note, 150)]
        for row, text in enumerate(below, table.length + 2):
            sheet.write_string(row, 0, _storable(text), self.style(align="left", indent=1))
        # Beside a table that fills the page, a chart would shrink the print.
        top, left = (table.length + len(below) + 3, 0) if wraps else (1, len(table.columns) + 1)
        for number, chart in enumerate(table.layout.charts):
            sheet.insert_chart(top + number * _CHART_ROWS, left, self._chart(sheet.name, table, chart))

    def _chart(self, sheet_name: str, table: Table, chart: Chart) -> Any:
        drawn = self.file.add_chart({"type": "scatter", "subtype": "straight_with_markers"})
        lines = [(chart.rows, chart.legend, "#0072B2", 5)]
        if chart.marked is not None:
            lines.append((chart.rows[chart.marked : chart.marked + 1], "This plan", "#E69F00", 10))
        for rows, name, colour, size in lines:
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
        sheet = self._new_sheet("Summary")
        sheet.hide_gridlines(2)
        for at, width in enumerate(_NOTE_WIDTHS):
            sheet.set_column(at, at, width)
        sheet.fit_to_pages(1, 0)
        for row, line in enumerate(lines):
            sheet.set_row(row, _height(zip(line, _NOTE_WIDTHS, strict=False)))
            looks = {"align": "left", "valign": "top", "text_wrap": True, "bold": len(line) == 1}
            for at, value in enumerate(line):
                if isinstance(value, int | float) and math.isfinite(value):
                    code = "#,##0.00" if isinstance(value, float) else "#,##0"
                    sheet.write_number(row, at, value, self.style(code, **looks))
                elif value not in ("", None):
                    sheet.write_string(row, at, _storable(str(value)), self.style("General", **looks))

    def _head(self, sheet: Any, at: int, column: Column, wraps: bool) -> int:
        """Write a column's title and set its width, which is returned."""
        # Over numbers the title stands to the right, clear of the filter's button.
        words = pd.api.types.infer_dtype(_series(column).iloc[:1000]) in ("string", "empty")
        place = {"align": "left", "indent": 1} if words else {"align": "right", "indent": 2}
        colour = "#595959" if column.is_input else "#1F4E79"
        style = self.style(bold=True, font_color="#FFFFFF", bg_color=colour, text_wrap=wraps, **place)
        sheet.write_string(0, at, _storable(column.title), style)
        title = max(column.title.split(), key=len) if wraps else column.title
        width = min(max(len(title) + 5, _width(column) + 3), _WIDEST_COLUMN)
        sheet.set_column(at, at, width)
        return width

    def _lay_out(self, sheet: Any, table: Table, *, fits: bool) -> None:
        """Head the columns, and set how they scroll and print. With `fits`, they shrink to fill few pages."""
        layout = table.layout
        widths = [self._head(sheet, at, column, layout.is_narrow) for at, column in enumerate(table.columns)]
        # A wide table prints over further pages, each of which starts with the columns that stay in view.
        kept = sum(widths[: layout.frozen])
        pages = math.ceil((sum(widths) - kept) / max(_PAGE_WIDTH - kept, _WIDEST_COLUMN))
        if fits:
            sheet.fit_to_pages(max(pages, 1), 0)
        if pages > 1:
            sheet.repeat_columns(0, layout.frozen - 1)
            sheet.print_across()
            # Those columns would repeat the start of each note.
            sheet.print_area(0, 0, table.length, len(widths) - 1)
        if layout.is_narrow:
            sheet.set_row(0, 3 * _LINE_HEIGHT)
            sheet.set_margins(0.3, 0.3, 0.6, 0.5)
        rows, last = table.length, len(table.columns) - 1
        beside = max(layout.opens_at, layout.frozen)
        sheet.freeze_panes(1, layout.frozen, 1, beside)
        sheet.set_selection(1, beside, 1, beside)
        sheet.autofilter(0, 0, rows, last)
        sheet.repeat_rows(0)
        sheet.ignore_errors({"number_stored_as_text": f"A1:{column_letter(last)}{rows + 1}"})
        if rows:
            for first, final, formula, looks in _highlights(layout, last):
                rule = {"type": "formula", "criteria": formula, "format": self.file.add_format(looks)}
                sheet.conditional_format(1, first, rows, final, rule)

    def _entries(self, sheet: Any, column: Column, wraps: bool) -> Iterator[Iterator[_Entry]]:
        """A column's cells, a chunk at a time."""
        codes, entry = _formats(column), partial(self._entry, sheet, wraps)
        each_code = repeat(codes) if isinstance(codes, str) else iter(codes)
        for (cells,) in chunks([_series(column)]):
            if isinstance(codes, str) and cells.dtype == float and not np.isinf(cells).any():
                # Most cells are such numbers, and need not be looked at one by one.
                yield zip(repeat(sheet.write_number), cells_of(cells), repeat(self._number_style(codes)))
            else:
                of_text, pairs = cache(entry), zip(cells_of(cells), each_code, strict=False)
                yield ((of_text if type(value) is str else entry)(value, code) for value, code in pairs)

    def _entry(self, sheet: Any, wraps: bool, value: Any, code: str) -> _Entry:
        """What a sheet cannot hold as a number, a truth value or a date becomes text."""
        if value is None or _is_number(value):
            return sheet.write_number, value, self._number_style(code)
        if isinstance(value, bool | np.bool_):
            return sheet.write_boolean, value, self.style('"TRUE";"TRUE";"FALSE"')
        if _is_date(value):
            return sheet.write_datetime, value, self.style(_date_format(value) if code == "General" else code)
        text = _storable(value if type(value) is str else str(plain(value)).removesuffix(" 00:00:00"))
        if text.startswith(("=", "+", "-", "@")):
            # The quote prefix keeps "=..." as text even after someone edits the cell.
            return sheet.write_string, text, self.style("@", align="left", indent=1, quote_prefix=True)
        return sheet.write_string, text or None, self.style(code, align="left", indent=1, text_wrap=wraps)


def _highlights(layout: SheetLayout, last: int) -> Iterator[tuple[int, int, str, dict[str, Any]]]:
    """The conditional formats: their first and last columns, a formula for the first row, and the looks."""
    if layout.shade_unless:
        at, usual = layout.shade_unless
        tests = ",".join(f'${column_letter(at)}2<>"{word}"' for word in usual)
        yield 0, last, f"=AND({tests})" if usual[1:] else f"={tests}", {"bg_color": "#FCE4D6"}
    if layout.editable is not None:
        yield layout.editable, layout.editable, "=TRUE", {"bg_color": "#FFF2CC"}
    if layout.grouped_by:
        changes = ",".join(f"${one}2<>${one}1" for one in map(column_letter, range(layout.grouped_by)))
        yield 0, last, f"=OR({changes})", {"top": 1}


def _height(cells: Iterable[tuple[Any, int]]) -> int:
    """A row's height, from its cells and their widths. Not every spreadsheet makes room for wrapped text."""
    lines = [len(textwrap.wrap(str(cell), width)) for cell, width in cells if len(str(cell)) > width]
    return min(_LINE_HEIGHT * max([1, *lines]), _HIGHEST_ROW)


def _series(column: Column) -> pd.Series:
    return column.cells if isinstance(column.cells, pd.Series) else pd.Series(column.cells)


def _formats(column: Column) -> str | np.ndarray:
    """One number format for the column, or one for each of its cells."""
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
