"""Where each table is: given, on a sheet of the items' workbook, or shipped with an example."""

import os
from collections.abc import Mapping
from typing import Any

from formulations.catalogue.columns.headers import squashed
from formulations.errors import InputError
from formulations.io.tables.table import listed
from formulations.planning.sheets import Source, gives_keys, sheets_of

TABLES = ("suppliers", "forecast", "open_orders", "invoices", "cash", "history")

EXAMPLES: dict[str, dict[str, Any]] = {
    "wholesaler": {
        **{name: f"wholesaler-{name.replace('_', '-')}" for name in TABLES},
        "start": "2027-01-04",
        "defaults": {"pack_size": 1, "fill_rate": "98%"},
    }
}
"""The arguments that come with a shipped table of items. Its dates are fixed, so its start is too."""


def example_arguments(items: object) -> dict[str, Any]:
    is_name = isinstance(items, str | os.PathLike) and not os.path.isfile(items)
    return EXAMPLES.get(str(items), {}) if is_name else {}


def describe_example(items: object) -> str:
    example = example_arguments(items)
    defaults = "".join(f" --default {key}={value}" for key, value in example["defaults"].items())
    return f"This invented example brings its own tables, and --start {example['start']}{defaults}"


def on_sheets(items: Source, sheet: str | None) -> tuple[str | None, dict[str, Source]]:
    """The sheet of the items, and the other tables that their workbook holds."""
    sheets = sheets_of(items)
    held = [name for name in TABLES if squashed(name) in sheets and squashed(name) != squashed(sheet)]
    others = [name for plain, name in sheets.items() if plain not in ("limits", *map(squashed, held))]
    if not held or not others:
        return sheet, {}
    if sheet is None and "items" not in sheets and len(others) > 1 and "plan" not in sheets:
        raise InputError(
            f"{items}: which of the sheets {listed([repr(name) for name in others], 20)} holds the items? "
            f'Call that one Items, or choose it with --sheet "{others[0]}" (sheet=)'
        )
    if "suppliers" in held and not gives_keys(items, sheets["suppliers"]):
        held.remove("suppliers")
    return sheet or sheets.get("items") or sheets.get("plan") or others[0], dict.fromkeys(held, items)


def unread_sheets(items: Source, sheet: str | None, sources: Mapping[str, object]) -> list[str]:
    """A warning, if a table that is lacking may be in the items' workbook under another name."""
    lacking = [name.replace("_", " ").capitalize() for name in TABLES if sources[name] is None]
    known = {*map(squashed, TABLES), squashed(sheet or "items"), "limits"}
    sheets = sheets_of(items)
    unread = [repr(name) for plain, name in sheets.items() if plain not in known]
    if len(sheets) < 2 or not (unread and lacking):
        return []
    return [
        f"Only sheets with known names are read, and not {listed(unread, 20)}. If one of those holds a table "
        f"that the plan lacks, rename it to one of: {', '.join(lacking)}."
    ]
