"""The numbers that the five papers print, recomputed by their authors' own arithmetic, slips included."""

from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType, SimpleNamespace

from formulations.checks.replication import backlogging, cash_flow, downstream_epq, trapezoidal, two_warehouse
from formulations.checks.replication.published import (
    HEADLINE,
    Entry,
    PublishedAnswer,
    published_answer,
    read_entries,
)
from formulations.errors import InputError

__all__ = ["HEADLINE", "Cell", "PublishedAnswer", "published_answer", "reproduce"]

# Each has figures(case, inputs), matches(printed, computed) and reading(entry).
PAPERS: dict[str, ModuleType] = {
    "downstream-epq": downstream_epq,
    "trapezoidal": trapezoidal,
    "two-warehouse": two_warehouse,
    "backlogging": backlogging,
    "cash-flow": cash_flow,
}


@dataclass(frozen=True)
class Cell:
    """A printed number beside its recomputed value. `reading` says how that value was computed.

    `printed` is empty for a cell that is blank in our copy of the paper; such a cell never matches.
    """

    model: str
    table: str
    row: str
    quantity: str
    printed: str
    computed: float
    matches: bool
    reading: str


def reproduce(model: str | None = None) -> list[Cell]:
    """Recompute the cells of one paper, or of all five."""
    if model is not None and model not in list(PAPERS):
        raise InputError(f"model = {model!r} has no published tables. Choose one of: {', '.join(PAPERS)}.")
    return [_cell(name, entry) for name in PAPERS if model in (None, name) for entry in read_entries(name)]


def _cell(model: str, entry: Entry) -> Cell:
    paper = PAPERS[model]
    value, reading = _figures(model, entry.case, **entry.inputs)[entry.measure], paper.reading(entry)
    if entry.base:
        base = _figures(model, entry.case, **entry.inputs | entry.base)[entry.measure]
        reading += "; percentage change from the example"
        if entry.base_decimals:
            base = round(base, int(entry.base_decimals))
            reading += f" rounded to {entry.base_decimals} decimals"
        value = 100 * (value / base - 1)
    matches = bool(entry.printed) and paper.matches(entry.printed, value)
    return Cell(model, entry.table, entry.row, entry.quantity, entry.printed, value, matches, reading)


# The cells of a row share one search.
@lru_cache(maxsize=1024)
def _figures(model: str, case: str, /, **inputs: float) -> dict[str, float]:
    return PAPERS[model].figures(case, SimpleNamespace(**inputs))
