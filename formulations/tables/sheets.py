"""Where each table is: in a file of its own, or on a sheet that is named after it."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import pandas as pd

from formulations.problems.spelling import phrases, squashed
from formulations.resources import PathLike
from formulations.tables.files.reading import sheet_names

Source: TypeAlias = pd.DataFrame | PathLike

ORDERS, LIMITS, SUPPLIERS = "Orders", "Limits", "Suppliers"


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
