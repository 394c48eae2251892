"""The renderers for programs: CSV, TSV, JSON and Parquet."""

import csv
import datetime
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from formulations.output.document import Dataset, Document, Table, leaves
from formulations.tables.files.reading import parquet
from formulations.tables.files.table import Dialect, cells_of, chunks, inert, plain


def write_data(file: TextIO, document: Document, format: str) -> None:
    """Write the document as "csv", "tsv" or "json"."""
    data = _dataset_of(document)
    if format == "json":
        _write_json(file, data.frame if data.record is None else data.record)
        file.write("\n")
    else:
        _write_csv(file, data, format)


def _dataset_of(document: Document) -> Dataset:
    """The document's data, or else its first table."""
    if document.data:
        return document.data
    table = next(leaf for leaf in leaves(document.blocks) if isinstance(leaf, Table))
    return Dataset(pd.DataFrame({column.title: column.values() for column in table.columns}, dtype=object))


def spreadsheet_dialect(frame: pd.DataFrame, delimiter: str = ",") -> Dialect:
    """A dialect with a byte-order mark if there is text outside ASCII, which Excel needs to see UTF-8."""
    texts = (column.tolist() for _, column in frame.items() if column.dtype.kind == "O")
    is_ascii = all(str(cell).isascii() for cells in (frame.columns, *texts) for cell in cells)
    return Dialect(delimiter, "utf-8" if is_ascii else "utf-8-sig")


def _write_csv(file: TextIO, data: Dataset, format: str) -> None:
    """Write "csv" or "tsv" in which no text can turn into a spreadsheet's formula."""
    dialect, (names, columns) = data.dialect or Dialect(), named_columns(data.frame)
    if dialect.sep_line:
        file.write(f"sep={dialect.delimiter}\n")
    writer = csv.writer(file, delimiter="\t" if format == "tsv" else dialect.delimiter, lineterminator="\n")
    writer.writerow([inert(name) for name in names])
    for chunk in chunks(columns):
        texts = ([_as_text(cell, data.decimal) for cell in cells_of(cells)] for cells in chunk)
        writer.writerows(zip(*texts, strict=True))


def _write_json(file: TextIO, value: Any) -> None:
    """Write a frame as a list with a row a line, or a record whose values may be frames."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, default=str).encode
    separator = "\n"
    if isinstance(value, pd.DataFrame):
        names, columns = named_columns(value)
        file.write("[")
        for chunk in chunks(columns):
            for row in zip(*map(cells_of, chunk), strict=True):
                file.write(separator + encode(dict(zip(names, map(plain, row), strict=True))))
                separator = ",\n"
        file.write("\n]")
    elif isinstance(value, Mapping):
        file.write("{")
        for name, part in value.items():
            file.write(f"{separator}{encode(str(name))}: ")
            _write_json(file, part)
            separator = ",\n"
        file.write("\n}")
    else:
        file.write(encode(plain(value)))


def write_parquet(path: Path, document: Document) -> None:
    """Write the data without its attrs. A column of mixed types becomes text."""
    module = parquet()
    import pyarrow

    frame = _dataset_of(document).frame.copy(deep=False)
    frame.attrs = {}
    for at, (_, column) in enumerate(list(frame.items())):
        if column.dtype == object:
            try:
                pyarrow.array(column, from_pandas=True)
            except (pyarrow.ArrowException, OverflowError):
                # A Parquet column has one type, and 0.12 may stand above "2% per day".
                frame.isetitem(at, column.map(str, na_action="ignore"))
    module.write_table(pyarrow.Table.from_pandas(frame), path)


def named_columns(frame: pd.DataFrame) -> tuple[list[str], list[pd.Series]]:
    """The names and the columns, with the index last if it means something, such as an article number."""
    names = [str(name) for name in frame.columns]
    columns = [frame.iloc[:, at] for at in range(len(names))]
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
        for level, name in enumerate(frame.index.names):
            if str(name or "index") not in names:
                names.append(str(name or "index"))
                columns.append(pd.Series(frame.index.get_level_values(level)))
    return names, columns


def _as_text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return repr(float(cell)).removesuffix(".0").replace(".", decimal)
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else inert(cell if isinstance(cell, str) else str(plain(cell)))
