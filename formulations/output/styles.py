"""How a column's numbers are shown."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from formulations.results.text import amount, days, units


class Style(NamedTuple):
    """A way to write numbers as text, and the same as a spreadsheet's number format."""

    write: Callable[[Any], str] = str
    code: Any = "General"
    """One format for the whole column, or an array with one for each cell."""


WHOLE = Style("{:z,.0f}".format, "#,##0")
TENTHS = Style("{:z,.1f}".format, "#,##0.0")
MONEY = Style("{:z,.2f}".format, "#,##0.00")
PERCENT = Style("{:.1%}".format, "0.0%")
AMOUNT, DAYS, UNITS = Style(amount), Style(days), Style(units)

Shown: TypeAlias = Mapping[str, tuple[str, Style | None]]
"""By the name of a frame's column: its title, and the style of its numbers."""
