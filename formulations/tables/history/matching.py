"""Which item of a history each row of a table is."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.spelling import shown
from formulations.tables.history.headers import fit
from formulations.tables.history.reading import with_index
from formulations.tables.history.sales import Sales


@dataclass(frozen=True)
class Match:
    names: pd.Series
    """The table's column that names the items."""
    items: np.ndarray
    """Each row's item in the history, or -1."""
    lacks: dict[int, str]
    """Why a row has too few sales to go by."""


def match(frame: pd.DataFrame, source: str, keyed: Collection[int], sales: Sales, fewest: int) -> Match:
    """`keyed` are the positions of columns that hold figures. `fewest` periods must have sales."""
    frame = with_index(frame)
    fits = {at: fit(str(header), "sku") for at, header in enumerate(frame.columns) if at not in keyed}
    columns = sorted((at for at in fits if fits[at]), key=lambda at: -fits[at]) or [0] * (0 in fits)
    if not columns and frame.index.dtype.kind in "iu" and not isinstance(frame.index, pd.RangeIndex):
        frame, columns = frame.assign(sku=frame.index), [frame.shape[1]]
    if not columns:
        raise InputError(f"{source} has no column that names the items of the history; add one called sku")
    found = {at: sales.find(frame.iloc[:, at]) for at in columns}
    # A row's number may happen to be another item's code, so a better name wins if it matches at all.
    best = next((at for at in columns if (found[at] >= 0).any()), columns[0])
    names, items = frame.iloc[:, best].reset_index(drop=True), found[best]

    lacks = {}
    for row in np.flatnonzero(items < 0).tolist():
        name = names.iloc[row]
        lacks[row] = (
            f"column {shown(names.name)} is empty, so the history has no sales for it"
            if pd.isna(name)
            else f"{shown(name)} has no row in the history"
        )
    selling, returning = ((sales.net > 0).sum(axis=1), (sales.net < 0).sum(axis=1))
    doubtful = (selling < fewest) | np.isin(np.arange(len(selling)), list(sales.faults))
    for row in np.flatnonzero((items >= 0) & doubtful[items]).tolist():
        item = items[row]
        has = "only returns" if returning[item] else "no sales"
        has = f"sales in only one {sales.periods.name}" if selling[item] else has
        lacks[row] = sales.faults.get(item, f"{shown(sales.names[item])} has {has} in the history")
    return Match(names, items, lacks)
