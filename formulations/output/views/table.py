"""The solved table as a sheet: which cells are numbers, and how each is shown."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd

from formulations.output.data import named_columns, with_spelt_breaks
from formulations.output.views.suppliers import settled
from formulations.output.workbook import MONEY, Formats, SheetColumn, TableSheet
from formulations.problems.spelling import is_label
from formulations.problems.units import NUMBER
from formulations.tables.items import Items
from formulations.tables.names import naming_columns

RESULT_FORMATS = {
    "order_quantity": "#,##0.0",
    "cycle_time": "0.0000",
    "cycle_days": "#,##0.0",
    "order_multiple": "0",
    **dict.fromkeys(("safety_stock", "reorder_point", "order_up_to", "units_expired"), "#,##0.0"),
    **dict.fromkeys(("fill_rate", "cycle_service_level"), "0.0#%"),
    "implied_rate": "0.0%",
    "gap": "0.0E+00",
}

_MOST_FROZEN = 4
_PERCENT = re.compile(rf"({NUMBER})%")


def plan_sheet(solved: pd.DataFrame, items: Items) -> TableSheet:
    """`solved` starts with the columns of `items`."""
    inputs, columns = items.frame.shape[1], []
    for at, (name, cells) in enumerate(zip(*named_columns(solved), strict=True)):
        if at < inputs:
            columns.append(SheetColumn(name, *_input_column(items, at)))
        else:
            code = RESULT_FORMATS.get(name, MONEY) if cells.dtype.kind == "f" else "General"
            columns.append(SheetColumn(name, cells, code, result=True))
    # Programs rely on the order of the columns, so it is the view that puts the answer beside the item.
    position = list(solved.columns).index
    frozen = max((at + 1 for at in naming_columns(items.readings) if at < _MOST_FROZEN), default=1)
    return TableSheet(
        "Plan", columns, (position("status"), settled(solved)), frozen, position("order_quantity")
    )


def _input_column(items: Items, at: int) -> tuple[pd.Series, Formats]:
    table = items.table
    if table.sheet:
        return table.frame.iloc[:, at], np.asarray(table.formats[at]) if at in table.formats else "General"
    cells = items.frame.iloc[:, at]
    key = next((column.key for column in items.columns if column.position == at), None)
    if not table.dialect:
        return with_spelt_breaks(cells, key.kind.name if key else None), "General"
    if key is None:
        names_the_item = at == 0 or is_label(str(cells.name)) or items.readings[at]["key"] == "name"
        return (cells, "General") if names_the_item else _numbers_if_lossless(cells, items.decimal or ".")
    if key.kind.name in ("rate", "share") and cells.dtype == object:
        shares = {
            cell: float(Decimal(match[1]) / 100)
            for cell in cells.unique()
            if isinstance(cell, str) and (match := _PERCENT.fullmatch(cell))
        }
        formats = np.array(["General", "0.0#%"], dtype=object)[cells.isin(shares).to_numpy(dtype=int)]
        return pd.Series([shares.get(cell, cell) for cell in cells], dtype=object), formats
    return cells, "#,##0.00##" if "money" in key.kind.name else "General"


def _numbers_if_lossless(cells: pd.Series, mark: str) -> tuple[pd.Series, Formats]:
    """A carried column of a CSV becomes numbers only if each then shows just as it was typed."""
    spelling = re.compile(rf"(?!-0\Z)-?(?:0|[1-9]\d{{0,9}})(?:[{mark}](\d{{1,2}}|\d{{4,5}}))?", re.ASCII)
    places = {}
    for cell in cells.dropna().unique():
        if not (match := spelling.fullmatch(cell)):
            return cells, "General"
        places[cell] = f"0.{'0' * len(match[1])}" if match[1] else "General"
    # Amounts have a zero at the end only to fill a fixed number of places. 10.10 beside 10.1 is a code.
    fractions = {cell: code for cell, code in places.items() if code != "General"}
    padded = any(cell.endswith("0") and code != "0.0" for cell, code in fractions.items())
    distinct = {float(cell.replace(mark, ".")) for cell in places}
    if not places or len(distinct) < len(places) or (padded and len(set(fractions.values())) > 1):
        return cells, "General"
    formats = cells.map(places).astype(object).fillna("General").to_numpy()
    return cells.str.replace(mark, ".").astype(float), formats
