"""Find each item's supplier, and the purchase orders that belong to a solved table."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.tables.cells import PLACEHOLDERS
from formulations.tables.files.table import Table, cells_of
from formulations.tables.headers import squashed


class SharedOrders(NamedTuple):
    record: Mapping[str, Any]
    rows: np.ndarray
    """The positions of the items on its orders."""
    saving: float | None
    """A year against today's orders, with the shared cost. None unless all its items are priced today."""


def plain_name(name: Any) -> str:
    """Without the case and the spaces that differ between two typings of one name."""
    name = int(name) if isinstance(name, float) and name.is_integer() else name
    text = "" if name is None else unicodedata.normalize("NFKC", str(name)).replace("\u200b", "")
    return " ".join(text.casefold().split())


def supplier_header(solved: pd.DataFrame) -> str | None:
    """The column by which the items found their suppliers."""
    readings = solved.attrs.get("columns", ()) if "suppliers" in solved.attrs else ()
    return next((one["column"] for one in readings if one["key"] == "supplier"), None)


def rows_by_supplier(solved: pd.DataFrame) -> dict[str, np.ndarray]:
    """The positions of each supplier's rows, by the plain form of the name in its record."""
    facts, header, headers = solved.attrs, supplier_header(solved), [str(name) for name in solved.columns]
    if header not in headers:
        return {}
    spellings, rows = facts.get("supplier_spellings", {}), dict[str, list[int]]()
    for at, name in enumerate(map(plain_name, cells_of(solved.iloc[:, headers.index(header)]))):
        rows.setdefault(spellings.get(name, name), []).append(at)
    return {name: np.array(own) for name, own in rows.items()}


def on_shared_orders(solved: pd.DataFrame) -> np.ndarray:
    if "order_multiple" not in solved or not solved.attrs.get("suppliers"):
        return np.zeros(len(solved), dtype=bool)
    return solved["order_multiple"].notna().to_numpy()


def shared_orders_in(solved: pd.DataFrame) -> list[SharedOrders]:
    """The suppliers with a plan and with all their items here. A shared cost cannot be split among items."""
    shared = on_shared_orders(solved)
    if not shared.any():
        return []
    savings = solved["saving"].to_numpy(dtype=float) if "saving" in solved else np.full(len(solved), np.nan)
    by_supplier, found = rows_by_supplier(solved), []
    for record in solved.attrs["suppliers"]:
        rows = by_supplier.get(plain_name(record["supplier"]), np.zeros(0, dtype=int))
        rows = rows[shared[rows]]
        if record["shared_cost"] is not None and len(rows) == record["items"]:
            priced = record["shared_saving"] is not None and np.isfinite(savings[rows]).all()
            saving = float(savings[rows].sum() + record["shared_saving"]) if priced else None
            found.append(SharedOrders(record, rows, saving))
    return found


def names_in(table: Table, at: int) -> list[str]:
    """Plain names, with "" where a row has none."""
    names = map(plain_name, cells_of(table.frame.iloc[:, at]))
    return ["" if name in PLACEHOLDERS - {"na"} else name for name in names]


def matches(wanted: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """For plain names. One that is not known may differ from just one by accents, signs or leading zeros."""
    listed = set(known) - {""}
    counts, loosely = Counter(map(_loose, listed)), {_loose(name): name for name in listed}
    return {
        name: name if name in listed else loosely[_loose(name)]
        for name in dict.fromkeys(wanted)
        if name in listed or (_loose(name) and counts[_loose(name)] == 1)
    }


def best_pair(items: Table, theirs: list[int], suppliers: Table, own: list[int]) -> tuple[int, int]:
    """The column of each table, of those that may name suppliers, by which most items find theirs."""

    def found(pair: tuple[int, int]) -> int:
        wanted = names_in(items, pair[0])
        matched = matches(wanted, names_in(suppliers, pair[1]))
        return sum(name in matched for name in wanted)

    return max(((one, other) for one in theirs for other in own), key=found)


def _loose(name: str) -> str:
    if name.isdigit():
        return name.lstrip("0")
    # Between digits a sign is part of the code: 1-12 is not 11-2.
    if sum(map(str.isdigit, name)) > 1:
        return name.replace(" ", "") if any(map(str.isalpha, name)) else name
    letters = unicodedata.normalize("NFD", name.replace("&", "and"))
    return squashed("".join(letter for letter in letters if not "\u0300" <= letter <= "\u036f"))
