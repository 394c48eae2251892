"""A solved table as lines for a terminal: which item, what to order, and what it costs."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator

import pandas as pd

from formulations.output.views.suppliers import (
    ORDER_VALUES,
    as_text,
    limit_sentences,
    settled,
    supplier_orders,
)
from formulations.tables.files.table import cells_of
from formulations.tables.items import Items
from formulations.tables.names import naming_columns

WIDEST_LABEL = 28

_FIGURES = {
    "order_quantity": ("order quantity", "{:,.1f}"),
    "cycle_days": ("cycle days", "{:,.1f}"),
    "order_multiple": ("multiple", "{:,.0f}"),
    "reorder_point": ("reorder at", "{:,.1f}"),
    "order_up_to": ("fill up to", "{:,.1f}"),
    "safety_stock": ("safety stock", "{:,.1f}"),
    "cost": ("cost", "{:,.2f}"),
    "saving": ("saving", "{:,.2f}"),
}
_REORDERING = ("reorder_point", "order_up_to", "safety_stock")


def printable(text: object) -> str:
    """A cell may hold line breaks, or codes that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", str(text))


def plan_lines(solved: pd.DataFrame, items: Items) -> Iterator[str]:
    columns = [aligned("row", [str(row) for row in items.table.row_numbers[: len(solved)]], right=True)]
    for at in _labels(items):
        labels = ["" if cell is None else shortened(cell) for cell in cells_of(solved.iloc[:, at])]
        columns.append(aligned(shortened(solved.columns[at]), labels))
    for name, (title, spelling) in _FIGURES.items():
        # On shared orders, a saving is the supplier's and not the item's.
        if name == "saving" and "order_multiple" in solved:
            continue
        # A reorder point alone is only the lead time's demand, and not worth the width.
        if name in solved and (name not in _REORDERING or "cost_safety_stock" in solved):
            cells = ["" if cell is None else spelling.format(cell) for cell in cells_of(solved[name])]
            columns.append(
                aligned(title, ["0.00" if cell == "-0.00" else cell for cell in cells], right=True)
            )
    if "take_discount" in solved:
        words = [
            "" if cell is None else "take" if cell else "skip" for cell in cells_of(solved["take_discount"])
        ]
        columns.append(aligned("discount", words))
    warned = solved["warnings"].fillna("") != ""
    notes = (
        solved["status"]
        .astype(str)
        .where(~solved["status"].isin(settled(solved)), warned.map({True: "warning", False: ""}))
    )
    if (notes != "").any():
        columns.append(aligned("note", notes.tolist()))
    for line in zip(*columns, strict=True):
        yield "  ".join(line).rstrip()


def supplier_lines(solved: pd.DataFrame, most: int | None = None) -> Iterator[str]:
    """The answer for each supplier, and then an empty line."""
    orders = supplier_orders(solved)
    if orders.empty:
        return
    names = ["supplier", "order every (days)", "smallest order", "mean order", "pay early", "freight"]
    names += ["saving on today", *["status"] * (not orders["status"].isin(settled(solved)).all())]
    header, rows, figures = as_text(orders.iloc[:most], names)
    columns = [
        aligned(name, [shortened(row[at]) for row in rows], at in figures) for at, name in enumerate(header)
    ]
    yield from ("  ".join(line).rstrip() for line in zip(*columns, strict=True))
    if len(rows) < len(orders):
        yield f"... and {len(orders) - len(rows):,} more suppliers; -o plan.xlsx saves them all."
    yield from textwrap.wrap(ORDER_VALUES, 80) * ("mean order" in orders)
    yield ""


def limit_lines(solved: pd.DataFrame) -> list[str]:
    lines = [
        line for said in limit_sentences(solved) for line in textwrap.wrap(said, 80, subsequent_indent="  ")
    ]
    return lines + [""] * bool(lines)


def _labels(items: Items) -> list[int]:
    """The first column, unless it is a key, and those that name the item."""
    first = [0] * (items.readings[0]["key"] in (None, "model"))
    return sorted({*first, *naming_columns(items.readings)})


def shortened(cell: object) -> str:
    text = printable(cell)
    return text if len(text) <= WIDEST_LABEL else text[: WIDEST_LABEL - 3] + "..."


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def aligned(title: str, cells: list[str], right: bool = False) -> list[str]:
    cells = [title, *cells]
    widest = max(map(_width, cells))
    return [
        " " * (widest - _width(cell)) + cell if right else cell + " " * (widest - _width(cell))
        for cell in cells
    ]
