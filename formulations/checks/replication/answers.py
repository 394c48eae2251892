"""The answer that each paper gives for its own examples."""

from dataclasses import dataclass
from typing import NamedTuple

from formulations.checks.replication.published import read_entries


@dataclass(frozen=True)
class PublishedAnswer:
    """A paper's answer as printed. `reason` says why it differs from the true optimum, or that it agrees."""

    model: str
    source: str
    cycle_time: float
    cost: float
    case: str
    reason: str


class _Place(NamedTuple):
    model: str
    table: str
    row: str
    reason: str


_AGREES = "The authors minimise the exact cost in the right case, so they agree to the digits they print."
_APPROXIMATE = "The authors minimise a quadratic approximation, which slightly understates the cost."

_PLACES = {
    "downstream-epq": _Place(
        "downstream-epq",
        "Table 1",
        "C12",
        "The authors fix t1, never balance production against demand, and put a cube root that is not "
        "a minimum into a cost total with a misplaced theta^2.",
    ),
    "trapezoidal": _Place("trapezoidal", "Example 1", "case 1", _AGREES),
    "trapezoidal-2": _Place("trapezoidal", "Example 2", "case 2", _AGREES),
    "trapezoidal-3": _Place("trapezoidal", "Example 3", "case 3", _AGREES),
    "trapezoidal-4": _Place("trapezoidal", "Example 4", "case 4", _AGREES),
    "trapezoidal-5": _Place("trapezoidal", "Example 5", "case 5", _AGREES),
    "two-warehouse": _Place(
        "two-warehouse",
        "Table 1",
        "Case 2",
        "The published point lies outside its own case 2, and case 1, which is cheaper, was computed "
        "with other data.",
    ),
    "backlogging": _Place("backlogging", "Example 4.1", "case 1", _APPROXIMATE),
    "backlogging-2": _Place("backlogging", "Example 4.2", "case 2", _APPROXIMATE),
    "backlogging-3": _Place(
        "backlogging",
        "Example 4.3",
        "case 3",
        "A sign error in the coefficient B3 moves the authors off the minimum and overstates the cost.",
    ),
    "cash-flow": _Place(
        "cash-flow",
        "Table 1",
        "case I n=85",
        "The authors take n as the days in a cycle instead of the number of orders, so their cycles do "
        "not fill the horizon evenly.",
    ),
}

# Each paper's symbols for the cycle time and the cost.
_MEASURES = {
    "downstream-epq": ("T", "C"),
    "trapezoidal": ("T", "K"),
    "two-warehouse": ("T", "TC"),
    "backlogging": ("T", "Z"),
    "cash-flow": ("L", "Z"),
}

# The examples that stand for each paper in a summary.
HEADLINE: dict[str, list[str]] = {
    "downstream-epq": ["downstream-epq"],
    "trapezoidal": ["trapezoidal"],
    "two-warehouse": ["two-warehouse"],
    "backlogging": ["backlogging", "backlogging-3"],
    "cash-flow": ["cash-flow"],
}


def published_answer(example: str) -> PublishedAnswer | None:
    """The printed answer to a shipped example, or None if the example comes from no paper."""
    place = _PLACES.get(example)
    if place is None:
        return None
    row = {
        entry.recipe.measure: entry
        for entry in read_entries(place.model)
        if (entry.table, entry.row) == (place.table, place.row)
    }
    cycle_time, cost = (row[measure] for measure in _MEASURES[place.model])
    return PublishedAnswer(
        model=place.model,
        source=place.table,
        cycle_time=float(cycle_time.printed),
        cost=float(cost.printed),
        case=cost.recipe.case,
        reason=place.reason,
    )
