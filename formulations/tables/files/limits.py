"""How large a table may be. Each limit is checked before the work that it guards."""

from typing import NoReturn

from formulations.errors import InputError

MOST_ROWS = 2_000_000
MOST_SALES = 10_000_000
MOST_COLUMNS = 1_000
MOST_CELLS = 100_000_000
LONGEST_CELL = 32_767
LARGEST_UNPACKED = 1_000_000_000
MOST_WORKBOOK_ROWS = 1_048_576
HEADER_WITHIN = 100
ROWS_AT_ONCE = 10_000


def check_shape(where: object, rows: int, columns: int, most_rows: int | None = None) -> None:
    """Refuse a table with too many rows, columns or cells."""
    most_rows = most_rows or MOST_ROWS
    if rows > most_rows:
        raise InputError(f"{where} is past the limit of {most_rows:,} rows; split it")
    if columns > MOST_COLUMNS:
        raise InputError(f"{where} is past the limit of {MOST_COLUMNS:,} columns; remove some")
    if rows * columns > MOST_CELLS:
        raise InputError(f"{where} is past the limit of {MOST_CELLS:,} cells; split it or remove columns")


def check_size(where: object, size: int) -> None:
    """Refuse a file with too many bytes."""
    if size > LARGEST_UNPACKED:
        raise InputError(f"{where} is past the limit of {LARGEST_UNPACKED / 1e6:,.0f} MB unpacked; split it")


def refuse_long_cell(where: object) -> NoReturn:
    """Raise the error for a cell that is longer than a spreadsheet allows."""
    raise InputError(f"{where} has a cell past the limit of {LONGEST_CELL:,} characters; shorten it")
