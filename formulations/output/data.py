"""Writing a solved table as CSV, TSV, JSON, Parquet or a workbook."""

import csv
import datetime
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from formulations.errors import InputError
from formulations.output.saving import replacing
from formulations.problems.price_breaks import read_price_breaks, write_price_breaks
from formulations.tables.cells import NESTED, break_pairs, with_decimal_comma
from formulations.tables.files import limits
from formulations.tables.files.reading import parquet
from formulations.tables.files.table import Dialect, cells_of, chunks, inert, plain
from formulations.tables.items import Items

FORMATS = {".csv": "csv", ".tsv": "tsv", ".xlsx": "xlsx", ".parquet": "parquet", ".json": "json"}

Notes = Sequence[Sequence[Any]]


def check_format(format: str, rows: int) -> None:
    """Refuse, before the rows are solved, what could not be written afterwards."""
    if format == "parquet":
        parquet()
    if format == "xlsx" and rows >= limits.MOST_WORKBOOK_ROWS:
        raise InputError(
            f"a sheet holds {limits.MOST_WORKBOOK_ROWS - 1:,} items, not {rows:,}; write .csv or .parquet"
        )


def save_table(
    target: Path,
    format: str,
    solved: pd.DataFrame,
    items: Items,
    notes: Notes = (),
    suppliers: pd.DataFrame | None = None,
) -> None:
    """`solved` starts with the columns of `items`. A workbook also gets `notes` and `suppliers`."""
    with replacing(target) as scratch:
        if format == "xlsx":
            from formulations.output.tables.plan_sheets import sheets_after, sheets_before
            from formulations.output.views.table import plan_sheet
            from formulations.output.workbook import NotesSheet, write_sheets

            summary = [NotesSheet("Summary", notes)] if notes else []
            write_sheets(
                scratch,
                [
                    *sheets_before(solved),
                    plan_sheet(solved, items),
                    *sheets_after(solved, suppliers),
                    *summary,
                ],
            )
        elif format == "parquet":
            write_parquet(scratch, solved)
        elif format == "json":
            with scratch.open("w", encoding="utf-8") as file:
                write_json(file, solved)
        else:
            dialect, decimal = _owners_dialect(items, format)
            with scratch.open("w", encoding=dialect.encoding, errors="replace", newline="") as file:
                write_csv(file, solved, items, dialect, decimal)


def write_csv(
    file: TextIO,
    solved: pd.DataFrame,
    items: Items | None = None,
    dialect: Dialect | None = None,
    decimal: str = ".",
) -> None:
    dialect = dialect or Dialect()
    names, columns = named_columns(solved)
    kinds = {column.position: column.key.kind.name for column in items.columns if column.key} if items else {}
    if items and items.table.dialect and (items.decimal or decimal) == decimal:
        # The same notation, so the user's cells go back exactly as they were typed.
        for position in kinds:
            columns[position] = items.table.frame.iloc[:, position]
        kinds = {}
    for position, kind in kinds.items():
        columns[position] = with_spelt_breaks(columns[position], kind)
    if dialect.sep_line:
        file.write(f"sep={dialect.delimiter}\n")
    writer = csv.writer(file, delimiter=dialect.delimiter, lineterminator="\n")
    writer.writerow([inert(name) for name in names])
    for chunk in chunks(columns):
        texts = [_as_text(cells, decimal, kinds.get(at)) for at, cells in enumerate(chunk)]
        writer.writerows(zip(*texts, strict=True))


def write_json(file: TextIO, solved: pd.DataFrame) -> None:
    names, columns = named_columns(solved)
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, default=str).encode
    separator = "\n"
    file.write("[")
    for chunk in chunks(columns):
        for row in zip(*map(cells_of, chunk), strict=True):
            file.write(separator + encode(dict(zip(names, map(plain, row), strict=True))))
            separator = ",\n"
    file.write("\n]\n")


def named_columns(solved: pd.DataFrame) -> tuple[list[str], list[pd.Series]]:
    """The columns, and then a Parquet file's index, which is often the article number."""
    names = [str(name) for name in solved.columns]
    columns = [solved.iloc[:, at] for at in range(len(names))]
    if not isinstance(solved.index, pd.RangeIndex) or solved.index.name:
        for level, name in enumerate(solved.index.names):
            if str(name or "index") not in names:
                names.append(str(name or "index"))
                columns.append(pd.Series(solved.index.get_level_values(level)))
    return names, columns


def with_spelt_breaks(cells: pd.Series, kind: str | None) -> pd.Series:
    """Lists of price breaks as the text that reads back the same, for formats that have no lists."""
    if kind != "price breaks" or cells.dtype != object:
        return cells

    def spelt(cell: Any) -> Any:
        pairs = break_pairs(cell) if isinstance(cell, NESTED) else cell
        try:
            return write_price_breaks(read_price_breaks(pairs)) if isinstance(pairs, list) else pairs
        except ValueError:
            return cell

    return pd.Series([spelt(cell) for cell in cells], dtype=object)


def _owners_dialect(items: Items, format: str) -> tuple[Dialect, str]:
    """The form that the spreadsheet which saved the input opens with a double click."""
    own = items.table.dialect
    decimal = items.decimal or ("," if own and own.delimiter == ";" else ".")
    if format == "tsv":
        delimiter = "\t"
    elif own and not items.table.source.lower().endswith(".tsv"):
        delimiter = own.delimiter
    else:
        delimiter = ";" if decimal == "," else ","
    sep_line = bool(own and own.sep_line and format == "csv")
    # Excel needs a byte-order mark to see UTF-8, but ignores it in front of a sep= line.
    if own and (sep_line or own.encoding == "utf-8" or (own.encoding == "utf-16" and delimiter == "\t")):
        return Dialect(delimiter, own.encoding, sep_line), decimal
    return Dialect(delimiter, "utf-8" if _is_ascii(items.frame) else "utf-8-sig"), decimal


def _is_ascii(frame: pd.DataFrame) -> bool:
    texts = (column.tolist() for _, column in frame.items() if column.dtype.kind == "O")
    return all(str(cell).isascii() for cells in (frame.columns, *texts) for cell in cells)


def _as_text(cells: pd.Series, decimal: str, kind: str | None) -> list[str]:
    def number(value: float) -> str:
        return repr(value).removesuffix(".0").replace(".", decimal)

    if cells.dtype == float:
        return [number(value) if value == value else "" for value in cells.tolist()]

    def text(cell: Any) -> str:
        if isinstance(cell, str):
            return inert(with_decimal_comma(cell, kind) if kind and decimal == "," else cell)
        if isinstance(cell, float):
            return number(float(cell))
        if isinstance(cell, datetime.datetime):
            return str(cell).removesuffix(" 00:00:00")
        return "" if cell is None else inert(str(plain(cell)))

    return list(map(text, cells_of(cells)))


def write_parquet(path: Path, solved: pd.DataFrame) -> None:
    module = parquet()
    import pyarrow

    frame = solved.copy(deep=False)
    frame.attrs = {}
    for at, (_, column) in enumerate(solved.items()):
        if column.dtype == object:
            try:
                pyarrow.array(column, from_pandas=True)
            except (pyarrow.ArrowException, OverflowError):
                # A Parquet column has one type, and 0.12 may stand above "2% per day".
                frame.isetitem(at, column.map(str, na_action="ignore"))
    module.write_table(pyarrow.Table.from_pandas(frame), path)
