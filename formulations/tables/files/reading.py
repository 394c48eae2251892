"""Find a table, and read it from a DataFrame, a file or a shipped example."""

import csv
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.spelling import one_line, phrases, squashed
from formulations.resources import PathLike
from formulations.tables.files import limits
from formulations.tables.files.table import (
    Dialect,
    KeyCounter,
    NoRows,
    Table,
    as_typed,
    find_header,
    rows_named,
    tidy,
    totals_rows,
)
from formulations.tables.files.text import decode, locate

DELIMITERS = ",;\t|"
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
Source: TypeAlias = pd.DataFrame | PathLike

ORDERS, LIMITS, SUPPLIERS = "Orders", "Limits", "Suppliers"


def read_delimited(path: Path, count_keys: KeyCounter, stated: str | None, most_rows: int) -> Table:
    """Read a text table, whose delimiter is the one that splits its header into the most known names."""
    limits.check_size(path, path.stat().st_size)
    lines, encoding = _lines(path, None if stated is None else str(stated), most_rows)
    declared = re.fullmatch(r'"?sep=(\\t|[^\w"\r\n])"?[,;\t ]*[\r\n]*', lines[0], re.IGNORECASE)
    if declared:
        # A spreadsheet does not show this line, so it has no row number.
        del lines[0]
    candidates = declared[1].replace("\\t", "\t") if declared else DELIMITERS
    top = [line[: limits.LONGEST_CELL] for line in lines[: limits.HEADER_WITHIN]]
    found = {mark: find_header(_top_rows(top, mark, True), count_keys) for mark in candidates}
    delimiter = max(found, key=lambda mark: found[mark][1:])
    header_at = found[delimiter][0]
    unpadded = next(islice(_top_rows(top, delimiter, False), header_at, None), [])
    padded = len(unpadded) > 1 and all(cell.startswith(" ") for cell in unpadded[1:] if cell)

    records = _records(path, lines, delimiter, padded)
    header = [as_typed(cell) for cell in next(islice(records, header_at, None), [])]
    limits.check_shape(path, len(lines) - header_at - 1, len(header), most_rows)
    frame, numbers, widths, reach = _body(path, records, len(header), header_at + 2)
    table = Table(frame, str(path), numbers, dialect=Dialect(delimiter, encoding, bool(declared)))
    _check_widths(table, widths, reach, delimiter, is_cut=bool(lines) and lines[-1][-1] not in "\r\n")
    return tidy(table, header, count_keys)


def _lines(path: Path, stated: str | None, most_rows: int) -> tuple[list[str], str]:
    raw = path.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")):
        raise InputError(f"{path} is a workbook or a Parquet file, not text; give it its own ending")
    text, encoding = decode(path, raw, stated)
    # Programs from the days of DOS end a file with Ctrl-Z.
    found = _LINE.finditer(text.rstrip("\x1a"))
    lines = [line[0] for line in islice(found, most_rows + 2 * limits.HEADER_WITHIN)]
    if not any(line.strip() for line in lines):
        raise NoRows(f"{path} is empty")
    return lines, encoding


def _top_rows(lines: list[str], delimiter: str, padded: bool) -> list[list[str]]:
    """Split the first lines by a delimiter that may be the wrong one, and so without complaint."""
    rows: list[list[str]] = []
    with suppress(csv.Error):
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=padded):
            rows.append(row[: limits.MOST_COLUMNS])
    return rows


def _records(path: Path, lines: list[str], delimiter: str, padded: bool) -> Iterator[list[str]]:
    """Yield each row's cells. A stray quote is refused with its row, since it could swallow those below."""
    rows = lines_read = 0
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=padded, strict=True)
    try:
        for record in reader:
            rows, lines_read = rows + 1, reader.line_num
            yield record
    except csv.Error as error:
        where, line = f"{path}, row {rows + 1},", lines[lines_read]
        if len(line) > limits.LONGEST_CELL:
            limits.refuse_long_cell(where)
        raise InputError(
            f"{where} is not valid CSV: {error}\n  {one_line(line[:80])}\n"
            'Close each quote, and write a quote within quotes twice, as in "12"" pipe".'
        ) from None


def _body(
    path: Path, records: Iterator[list[str]], width: int, first: int
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, np.ndarray]:
    """The rows that are not blank, their numbers, their lengths, and whether they pass the header's end."""
    parts, numbers, widths, reach = [], [], [], []
    while chunk := list(islice(records, limits.ROWS_AT_ONCE)):
        kept = []
        for number, row in enumerate(chunk, first):
            text = "".join(row)
            if len(text) > limits.LONGEST_CELL and max(map(len, row)) > limits.LONGEST_CELL:
                limits.refuse_long_cell(f"{path}, row {number},")
            if "'" in text:
                row = [as_typed(cell) for cell in row]
            if text.strip():
                numbers.append(number)
                widths.append(len(row))
                reach.append(len(row) > width and bool("".join(row[width:]).strip()))
                kept.append(row if len(row) == width else row[:width] + [""] * (width - len(row)))
        first += len(chunk)
        # Packed text columns, a chunk at a time, keep a million rows small.
        if kept:
            cells = (pd.Series(column, dtype="str") for column in zip(*kept, strict=True))
            parts.append(pd.DataFrame({at: column.mask(column == "") for at, column in enumerate(cells)}))
    frame = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=range(width))
    return frame, np.array(numbers, dtype=int), np.array(widths, dtype=int), np.array(reach, dtype=bool)


def _check_widths(table: Table, widths: np.ndarray, reach: np.ndarray, delimiter: str, is_cut: bool) -> None:
    """Note the rows that have more or fewer cells than the header."""
    width = table.frame.shape[1]
    # Some exports end every row with a delimiter. One row longer than the rest has shifted cells.
    clean = widths[~reach]
    usual = max(width, int(np.bincount(clean).argmax())) if len(clean) > 1 else width
    for at in np.flatnonzero(reach | (widths > usual)):
        table.faults[int(at)] = (
            f"has {widths[at]} cells, but the header has {width}; put quotes around a cell that holds "
            f"{delimiter!r}, or give the column a header"
        )
    short = np.flatnonzero((widths < width) & (widths > 1)).tolist()
    if short == [len(widths) - 1] and is_cut:
        table.faults[short[0]] = f"ends after {widths[-1]} of {width} cells; check that the file is whole"
    elif short:
        rows = rows_named(table.row_numbers[short])
        table.warnings.append(f"Fewer cells than the header, so the last ones count as empty: {rows}.")


def read_table(
    source: pd.DataFrame | PathLike,
    count_keys: KeyCounter,
    sheet: str | None = None,
    encoding: str | None = None,
    most_rows: int | None = None,
) -> Table:
    """Read a table's cells as they stand. `count_keys` only helps to find the header."""
    if not isinstance(source, pd.DataFrame | str | os.PathLike):
        said = f"expected a pandas DataFrame or the path of a table, not {type(source).__name__}"
        raise InputError(f"{said}; pandas.DataFrame(...) makes one")
    path = None if isinstance(source, pd.DataFrame) else locate(source)
    suffix = path.suffix.lower() if path else ""
    if sheet is not None and suffix not in WORKBOOK_SUFFIXES:
        raise InputError(f"{path or 'a DataFrame'} has no sheets; leave out --sheet (sheet=)")
    if encoding is not None and suffix not in TEXT_SUFFIXES:
        raise InputError(f"{path or 'a DataFrame'} is no text file; leave out --encoding (encoding=)")
    if isinstance(source, pd.DataFrame):
        limits.check_shape("the table", len(source), source.shape[1], most_rows)
        return _flag_totals(Table(source, "the table", source.index, in_memory=True))
    assert path is not None
    try:
        if suffix in TEXT_SUFFIXES:
            return read_delimited(path, count_keys, encoding, most_rows or limits.MOST_ROWS)
        if suffix in WORKBOOK_SUFFIXES:
            from formulations.tables.files.workbook import read_workbook

            return read_workbook(path, count_keys, sheet)
        if suffix == ".parquet":
            return _flag_totals(_read_parquet(path, most_rows))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}") from None
    fix = "`load` and `solve` take one problem" if suffix in (".toml", ".json") else "save it as one of these"
    raise InputError(f"{path}: a table must end in .csv, .tsv, .xlsx or .parquet; {fix}")


def sheet_names(source: object) -> list[str]:
    """Return a workbook's visible sheets. Anything else has none, and reading it will say what is wrong."""
    if not isinstance(source, str | os.PathLike) or Path(source).suffix.lower() not in WORKBOOK_SUFFIXES:
        return []
    from formulations.tables.files.workbook import open_workbook

    try:
        with open_workbook(locate(source)) as book:
            return book.visible
    except (OSError, InputError):
        return []


def parquet() -> ModuleType:
    """Import the Parquet library, or say how to install it."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError("Parquet files need pyarrow: pip install pyarrow") from None
    return pyarrow.parquet


def _read_parquet(path: Path, most_rows: int | None) -> Table:
    module = parquet()
    import pyarrow

    try:
        with module.ParquetFile(path) as file:
            facts = file.metadata
            limits.check_shape(path, facts.num_rows, facts.num_columns, most_rows)
            groups = map(facts.row_group, range(facts.num_row_groups))
            limits.check_size(path, sum(group.total_byte_size for group in groups))
            frame = file.read().to_pandas(integer_object_nulls=True)
    except pyarrow.ArrowException:
        raise InputError(f"{path} is not a Parquet file, or is cut off; export it again") from None
    if frame.empty:
        raise NoRows(f"{path} has no rows")
    return Table(frame, str(path), np.arange(1, len(frame) + 1))


def _flag_totals(table: Table) -> Table:
    """Mark a row of totals as faulty: a frame keeps all its rows, but a sum is no item."""
    table.faults = dict.fromkeys(totals_rows(table.frame), "looks like a row of totals; remove it")
    return table


class Place(NamedTuple):
    """A table's source, and its sheet if the source is a workbook that names one."""

    source: Source
    sheet: str | None = None
    is_asked_for: bool = True
    """False for a sheet that was found beside the items."""


def place_of(name: str, source: Source) -> Place:
    """Where the table called `name` is, in a source that the user gave for it."""
    return Place(source, _sheet_called(name, sheet_names(source)))


def find_tables(
    items: Source, sheet: str | None, given: Mapping[str, Source | None]
) -> tuple[dict[str, Place], list[str]]:
    """The place of the items and of each table in `given` that there is, and the sheets that hold none.

    A table for which no source is given is looked for among the sheets of the items' workbook.
    """
    sheets = sheet_names(items)
    beside = [one for one in sheets if squashed(one) != squashed(sheet)] if len(sheets) > 1 else []
    held = {name: found for name in given if (found := _sheet_called(name, beside))}
    others = [one for one in sheets if one not in held.values()]
    saved = _sheet_called("plan", sheets) if _sheet_called("summary", sheets) else None
    only = others[0] if len(others) == 1 else None
    sheet = sheet or saved or _sheet_called("items", sheets) or only
    places = {"items": Place(items, sheet)} | {name: Place(items, one, False) for name, one in held.items()}
    places |= {name: place_of(name, source) for name, source in given.items() if source is not None}
    return places, [one for one in others if sheet and squashed(one) != squashed(sheet)]


def _sheet_called(name: str, sheets: list[str]) -> str | None:
    names = (squashed(name), *phrases("sheets", name))
    return next((sheet for one in names for sheet in sheets if squashed(sheet) == one), None)
