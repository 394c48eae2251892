"""A workbook that holds several tables, as sheets named after them. A saved plan is one."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from formulations.errors import InputError
from formulations.tables.files.reading import read_table
from formulations.tables.files.table import cells_of
from formulations.tables.headers import squashed
from formulations.tables.problem_files import PathLike
from formulations.tables.supplier_columns import count_keys

Source: TypeAlias = pd.DataFrame | PathLike

ORDERS, LIMITS, SUPPLIERS = "Orders", "Limits", "Suppliers"


class Sources(NamedTuple):
    sheet: str | None
    """That of the items."""
    suppliers: Source | None
    suppliers_sheet: str | None
    limits: dict[str, Any]
    warnings: list[str]


def sources_of(table: Source, sheet: str | None, suppliers: Source | None) -> Sources:
    """Other sheets are used unasked only beside a sheet of items called Items, or in a saved plan."""
    sheets, warnings = sheets_of(table), []
    is_plan = {"plan", "summary"} <= set(sheets) and not {"orders", "limits"}.isdisjoint(sheets)
    own = sheets.get("plan" if is_plan else "items")
    is_whole = own is not None and squashed(sheet or own) == squashed(own)
    limits = _limits_in(table, sheets["limits"]) if is_whole and "limits" in sheets else {}
    if suppliers is None and "suppliers" in sheets and gives_keys(table, sheets["suppliers"]):
        if is_whole:
            suppliers = table
        elif squashed(sheet) != "suppliers":
            warnings.append(
                f"The sheet {sheets['suppliers']!r} is not read. To order by supplier, call the sheet of the "
                "items Items, or give this workbook to --suppliers (suppliers=) as well."
            )
    if sheet is None and (suppliers is not None or limits or is_plan):
        others = [name for plain, name in sheets.items() if plain not in ("suppliers", "limits")]
        sheet = own or (others[0] if len(others) == 1 else None)
    theirs = None if suppliers is None else sheets_of(suppliers).get("suppliers")
    return Sources(sheet, suppliers, theirs, limits, warnings)


def sheets_of(source: Source) -> dict[str, str]:
    if not isinstance(source, str | os.PathLike) or Path(source).suffix.lower() not in (".xlsx", ".xlsm"):
        return {}
    from formulations.tables.files.workbook import open_workbook

    try:
        with open_workbook(Path(source).expanduser()) as book:
            return {squashed(name): name for name in book.sheets if name not in book.hidden}
    except (OSError, InputError):
        # Reading the table will say what is wrong with the file.
        return {}


def gives_keys(table: Source, sheet: str) -> bool:
    """A list of addresses may be called Suppliers too."""
    try:
        return count_keys(read_table(table, count_keys, sheet).frame.columns) > 1
    except InputError as error:
        return "is empty" not in str(error) and "has no rows" not in str(error)


def _limits_in(table: Source, sheet: str) -> dict[str, Any]:
    def count(cells: Iterable[object]) -> int:
        return len({"limit", "value"} & set(map(squashed, cells)))

    try:
        frame = read_table(table, count, sheet).frame.rename(columns=squashed)
    except InputError:
        return {}
    if count(frame.columns) < 2:
        return {}
    rows = zip(cells_of(frame["limit"]), cells_of(frame["value"]), strict=True)
    pairs = [(str(name), value) for name, value in rows if name]
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{table}, sheet {sheet!r} gives a limit twice; keep one row for each")
    return dict(pairs)
