"""A history once it is read: the units that each item sold in each period."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from formulations.catalogue.columns.cells import factorize_cells
from formulations.catalogue.history.periods import Periods
from formulations.problems.spelling import one_line

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_CELLS_AT_ONCE = 1_000_000


@dataclass
class Sales:
    source: str
    names: list[str]
    periods: Periods
    net: "csr_array"
    """A row an item, net of returns. NaN is a period with no record."""
    reading: str
    """Which columns were read as what."""
    faults: dict[int, str] = field(default_factory=dict)
    """Why an item's sales cannot be trusted."""
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        items = f"{len(self.names):,} item{'s' * (len(self.names) != 1)}"
        return f"the sales of {items} over {self.periods.span()}, from {self.source} ({self.reading})"

    def sold(self, items: np.ndarray) -> np.ndarray:
        """A row an item, with NaN before its first sale and where there is no record. Never negative."""
        sold = np.maximum(self.net[items].toarray(), 0)
        sold[~np.logical_or.accumulate(sold > 0, axis=1)] = np.nan
        return sold

    def parts(self, count: int, steps_a_period: int = 1) -> Iterator[slice]:
        """So many items at a time that their periods fit in memory."""
        size = max(_CELLS_AT_ONCE // (len(self.periods) * steps_a_period), 1)
        return (slice(start, start + size) for start in range(0, count, size))

    def find(self, cells: pd.Series) -> np.ndarray:
        """The item that each cell names, or -1."""
        return find_items(self.names, cells)


def find_items(listed: Sequence[str], cells: pd.Series) -> np.ndarray:
    """The position in `listed` of the item that each cell names, or -1."""
    codes, names = item_names(cells)
    known = {name: at for at, name in enumerate(listed)}
    found = [known.get(name, -1) for name in names]
    # Spreadsheets drop the zeros in front of a code, and people its capitals.
    ours = _by_loose_name(listed, set(names))
    for loose, at in _by_loose_name(names, set(known)).items():
        found[at] = ours.get(loose, -1)
    return np.array([*found, -1])[codes]


def item_names(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """The distinct names, and which of them each cell has; -1 for an empty one."""
    codes, distinct = factorize_cells(cells)
    merged, names = pd.factorize(np.array([_name(cell) or None for cell in distinct.tolist()], dtype=object))
    return np.append(merged, -1)[codes], names.tolist()


def _name(cell: Any) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    text = unicodedata.normalize("NFC", one_line(str(int(cell) if whole else cell)))
    return " ".join(text.replace("\u200b", "").split())


def _by_loose_name(names: Sequence[str], taken: set[str]) -> dict[str, int]:
    loose = {at: name.casefold().lstrip("0") for at, name in enumerate(names) if name not in taken}
    counts = Counter(loose.values())
    return {name: at for at, name in loose.items() if counts[name] == 1}
