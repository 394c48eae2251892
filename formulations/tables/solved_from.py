"""The last columns of a solved table, which hold all else that it was solved from.

They are headed "set: KEY", "default: KEY", "map: COLUMN", "code: CODE", "limit: NAME", "supplier: KEY" and
"estimated: KEY". So the table can be saved in any format, sorted or cut down, and solved again as it is.
"""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.spelling import shown
from formulations.problems.supplier import KEYS, Supplier
from formulations.problems.terms import Terms
from formulations.tables.files.table import Table, cells_of, plain
from formulations.tables.records import Reading

_SETTINGS = ("set", "default", "map", "code", "limit")
_HEADER = re.compile(rf"({'|'.join(_SETTINGS)}|supplier|estimated): (.+)")
_NOTHING = "(none)"


class SolvedFrom(NamedTuple):
    """What a table's last columns held."""

    settings: dict[str, dict[str, Any]]
    """For each of set, default, map, code and limit, the values by name."""
    suppliers: Table | None
    estimated: dict[str, pd.Series]
    """The values that a history gave, by key."""


def split(table: Table, reading: Reading) -> tuple[Table, SolvedFrom]:
    """A table without those columns, and what they held. Only a table with results has any.

    Their map and codes join those of the `reading`, in which the user's own go first.
    """
    settings: dict[str, dict[str, Any]] = {kind: {} for kind in _SETTINGS}
    columns: dict[str, dict[str, pd.Series]] = {"supplier": {}, "estimated": {}}
    kept = []
    for at, (header, cells) in enumerate(table.frame.items()):
        found = _HEADER.fullmatch(str(header)) if "cycle_days" in table.frame else None
        if not found:
            kept.append(at)
        elif found[1] in columns:
            columns[found[1]][found[2]] = cells.reset_index(drop=True)
        elif len(values := cells.dropna().unique()) > 1:
            raise InputError(
                f"{table.source}: column {shown(header)} holds one setting for all rows, but has different "
                "values; make them the same, or move them to a column that is called as the key"
            )
        elif len(values):
            settings[found[1]][found[2]] = _read(plain(values[0]))
    reading.remembered |= settings["map"].keys() - reading.mapping.keys()
    reading.mapping = settings["map"] | reading.mapping
    reading.terms_codes = {**settings["code"], **(reading.terms_codes or {})} or reading.terms_codes
    suppliers = None
    if "supplier" in columns["supplier"]:
        frame = pd.DataFrame(columns["supplier"]).dropna(subset="supplier").drop_duplicates()
        numbers = table.row_numbers[frame.index.to_numpy()]
        frame = frame.reset_index(drop=True)
        suppliers = replace(table, frame=frame, row_numbers=numbers, formats={}, faults={}, warnings=[])
    if len(kept) < table.frame.shape[1]:
        formats = {new: table.formats[old] for new, old in enumerate(kept) if old in table.formats}
        table = replace(table, frame=table.frame.iloc[:, kept], formats=formats)
    return table, SolvedFrom(settings, suppliers, columns["estimated"])


def setting_columns(settings: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """The header and the text of a column for each setting."""
    return {f"{kind}: {name}": _written(value) for kind in settings for name, value in settings[kind].items()}


def supplier_columns(of_items: Sequence[Supplier | None], keys: Sequence[str]) -> dict[str, pd.Series]:
    """A column for each key that the items' suppliers give. `keys` are those of their own that were given."""
    distinct = {id(one): one for one in of_items if one}
    rows = {at: _as_row(one, keys) for at, one in distinct.items()}
    frame = pd.DataFrame([rows.get(id(one), {}) for one in of_items], dtype=object)
    typed = {name: cells if name == "supplier" else cells.infer_objects() for name, cells in frame.items()}
    return {f"supplier: {name}": cells for name, cells in typed.items()}


def _as_row(supplier: Supplier, keys: Sequence[str]) -> dict[str, Any]:
    row: dict[str, Any] = {"supplier": supplier.name}
    for key in keys:
        value = getattr(supplier, key)
        row[key] = None if value is None else KEYS[key].kind.write(value)
    return row | {name: _as_cell(value) for name, value in supplier.inherited.items()}


def still_estimated(marks: pd.Series, cells: pd.Series) -> np.ndarray:
    """The rows whose cell is still what a history gave, and has not been typed over."""

    def short(cell: Any) -> str:
        with suppress(ValueError):
            return f"{float(str(cell).replace(',', '.')):.6g}"
        return str(cell)

    pairs = zip(cells_of(marks), cells_of(cells), strict=True)
    return np.array([mark is not None and short(mark) == short(cell) for mark, cell in pairs], dtype=bool)


def _as_cell(value: Any) -> float | str:
    """A number stays one, so that a file gives it the same decimal mark as all others."""
    text = _written(value)
    return float(text) if re.fullmatch(r"-?\d*\.\d+(?:e-?\d+)?", text) else text


def _written(value: Any) -> str:
    if value is None or (isinstance(value, str) and not value):
        return _NOTHING
    if isinstance(value, Mapping | list | tuple):
        return json.dumps(plain(dict(value) if isinstance(value, Mapping) else value), default=str)
    return value.text if isinstance(value, Terms) else str(value)


def _read(cell: Any) -> Any:
    if isinstance(cell, str) and cell.startswith(("[", "{")):
        with suppress(ValueError):
            return json.loads(cell)
    return None if cell == _NOTHING else cell
