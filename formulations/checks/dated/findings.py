"""The rows of a plan as plain values, and what a check of them reports."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from formulations.errors import InputError

TOLERANCE = 1e-6
"""That of a MILP solver: relative, but absolute below 1."""
ROUNDING = 1e-9


@dataclass(frozen=True)
class Broken:
    """A broken rule. `supplier`, `sku` and `date` are None where they do not apply."""

    rule: str
    supplier: Any
    sku: Any
    date: datetime.date | None
    sentence: str

    def __str__(self) -> str:
        return self.sentence


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """A plan as the checker replayed it."""

    objective: float
    """The present value. A wrongly paid invoice is priced by its nearest offer."""
    components: dict[str, float]
    """The same as a plan's."""
    stock: pd.DataFrame
    """One row an item and period, item by item."""
    cash: pd.DataFrame
    """One row a period, from the payments as they were given."""
    broken: list[Broken]

    def __repr__(self) -> str:
        return f"Check(objective={self.objective:.10g}, broken={len(self.broken)})"


def slack(size: float) -> float:
    """How far a figure of that size may be off."""
    return TOLERANCE * max(1.0, abs(size))


def exceeds(figure: float, limit: float) -> bool:
    """Whether a figure is above a limit by more than the tolerance."""
    return figure > limit + slack(limit)


def falls_short(figure: float, limit: float, most_slack: float = math.inf) -> bool:
    """Whether a figure is below a limit by more than the tolerance, or than `most_slack` and its rounding."""
    return figure < limit - min(slack(limit), max(most_slack, ROUNDING * limit))


def is_under(quantity: float, threshold: float) -> bool:
    """Whether a quantity misses a threshold. A whole number has no solver's error, however large it is."""
    return falls_short(quantity, threshold, math.inf if quantity % 1 else 0.0)


def differs(figure: float, right: float) -> bool:
    """Whether a figure is NaN, or further from the right one than the tolerance."""
    return not abs(figure - right) <= slack(right)


def shown(figure: float) -> str:
    """A figure with enough digits to show any difference that is reported."""
    return f"{figure:,.9g}"


Row = dict[str, Any]
"""Labels are text, "" if blank. Dates are dates, or None. The rest are floats, or NaN."""


def label(value: Any) -> str:
    """A name or number as text, for comparing."""
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    # A blank cell turns a column of whole numbers into floats.
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def rows_of(table: pd.DataFrame, name: str, needed: Sequence[str], optional: Sequence[str] = ()) -> list[Row]:
    """The rows of a table of the plan, with those columns."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"the {name} must be a DataFrame, such as plan.{name}")
    if not len(table):
        return []
    if missing := [column for column in needed if column not in table]:
        raise InputError(f"the {name} have no column {', '.join(missing)}; give {', '.join(needed)}")
    columns = {column: _values(column, table[column]) for column in (*needed, *optional) if column in table}
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _values(name: str, column: pd.Series) -> list[Any]:
    if name in ("supplier", "sku", "invoice"):
        return [label(value) for value in column.tolist()]
    if name.endswith("date"):
        stamps = pd.to_datetime(column, errors="coerce", format="ISO8601")
        return [None if stamp is pd.NaT else stamp.date() for stamp in stamps]
    return pd.to_numeric(column, errors="coerce").astype(float).tolist()
