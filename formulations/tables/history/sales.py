"""A history once it is read: its periods, and the units that each item sold in each."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from formulations.problems.spelling import one_line
from formulations.problems.units import PERIODS
from formulations.tables.cells import factorize_cells

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Periods:
    unit: str
    """day, week or month."""
    length: int
    """A period's number of units: 3 months for a quarter."""
    starts: np.ndarray
    """Each period's first day."""
    dated: bool = True
    """False for columns such as Jan or Week 1, whose `starts` are made up."""

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def years(self) -> float:
        """How long a period is."""
        top, bottom = PERIODS[self.unit]
        return self.length * top / bottom

    @property
    def name(self) -> str:
        return self.unit if self.length == 1 else f"{self.length}-{self.unit} period"

    def counted(self, periods: int) -> str:
        units = int(periods) * self.length
        return f"{units:,} {self.unit}{'s' * (units != 1)}"

    def span(self) -> str:
        first, last = self.starts[[0, -1]].astype(
            "datetime64[M]" if self.unit == "month" else "datetime64[D]"
        )
        return self.counted(len(self)) + f", {first} to {last}" * self.dated


def divide(days: np.ndarray, dated: bool = True) -> tuple[Periods, np.ndarray]:
    """The periods that the spacing of the days shows, and the period of each day."""
    distinct = np.unique(days)
    gaps = np.diff(distinct).astype(int)
    usual = float(np.median(gaps)) if len(gaps) else 1
    months = days.astype("datetime64[M]")
    # Thirteen periods of four weeks are no months, but those of a 4-4-5 calendar are.
    in_weeks = len(gaps) > 1 and (gaps == gaps[0]).all() and gaps[0] % 7 == 0
    if usual >= 26 and not in_weeks:
        unit, steps = "month", _month_steps(days, distinct)
    elif usual >= 6:
        weekday = np.bincount((distinct - distinct[0]).astype(int) % 7).argmax()
        weeks = ((days - distinct[0]).astype(int) - weekday + 3) // 7
        unit, steps = "week", weeks - weeks.min()
    else:
        unit, steps = "day", (days - distinct[0]).astype(int)
    length = max(int(np.gcd.reduce(steps)), 1) if len(distinct) > 3 and unit != "day" else 1
    offsets = np.arange(0, steps.max() + 1, length)
    starts = months.min() + offsets if unit == "month" else distinct[0] + offsets * PERIODS[unit][0]
    return Periods(unit, length, starts.astype("datetime64[D]"), dated), steps // length


def _month_steps(days: np.ndarray, distinct: np.ndarray) -> np.ndarray:
    """Fiscal months start now before and now after the 1st, so they go by their middles."""
    shared = len(np.unique(distinct.astype("datetime64[M]"))) < len(distinct)
    months = (days + np.timedelta64(14 * shared, "D")).astype("datetime64[M]")
    return (months - months.min()).astype(int)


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
