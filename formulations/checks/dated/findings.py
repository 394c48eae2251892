"""What a check reports, and how far off a figure must be to be reported."""

import datetime
from dataclasses import dataclass
from typing import Any

import pandas as pd

TOLERANCE = 1e-6
"""That of a MILP solver: relative, but absolute below 1."""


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
    objective: float
    """The present value with ending="none". A wrongly paid invoice is priced by its nearest offer."""
    components: dict[str, float]
    """The same as a plan's. `ending` is always 0."""
    stock: pd.DataFrame
    """One row an item and period, item by item."""
    cash: pd.DataFrame
    """One row a period, from the payments as they were given."""
    broken: list[Broken]

    def __repr__(self) -> str:
        return f"Check(objective={self.objective:.10g}, broken={len(self.broken)})"


def slack(size: float) -> float:
    return TOLERANCE * max(1.0, abs(size))


def exceeds(figure: float, limit: float) -> bool:
    return figure > limit + slack(limit)


def falls_short(figure: float, limit: float) -> bool:
    return figure < limit - slack(limit)


def differs(figure: float, right: float) -> bool:
    return not abs(figure - right) <= slack(right)


def shown(figure: float) -> str:
    """With enough digits to show any difference that is reported."""
    return f"{figure:,.9g}"
