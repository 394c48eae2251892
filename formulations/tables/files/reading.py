"""A table from a DataFrame, a file or a shipped example."""

import os
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.resources import PathLike
from formulations.tables.files import limits
from formulations.tables.files.delimited import read_delimited
from formulations.tables.files.layout import totals_rows
from formulations.tables.files.table import KeyCounter, NoRows, Table
from formulations.tables.files.text import locate

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")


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
    from formulations.tables.files.xlsx import open_workbook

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
