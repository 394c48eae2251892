"""The rows of a plan's tables as plain values, also after a trip through a spreadsheet."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from formulations.errors import InputError

Row = dict[str, Any]
"""Labels are text, "" if blank. Dates are dates, or None. The rest are floats, or NaN."""

_LABELS = ("supplier", "sku", "invoice")


def label(value: Any) -> str:
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    # A blank cell turns a column of whole numbers into floats.
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def rows_of(table: pd.DataFrame, name: str, needed: Sequence[str], optional: Sequence[str] = ()) -> list[Row]:
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"the {name} must be a DataFrame, such as plan.{name}")
    if not len(table):
        return []
    if missing := [column for column in needed if column not in table]:
        raise InputError(f"the {name} have no column {', '.join(missing)}; give {', '.join(needed)}")
    columns = {column: _values(column, table[column]) for column in (*needed, *optional) if column in table}
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _values(name: str, column: pd.Series) -> list[Any]:
    if name in _LABELS:
        return [label(value) for value in column.tolist()]
    if name.endswith("date"):
        stamps = pd.to_datetime(column, errors="coerce", format="ISO8601")
        return [None if stamp is pd.NaT else stamp.date() for stamp in stamps]
    return pd.to_numeric(column, errors="coerce").astype(float).tolist()
