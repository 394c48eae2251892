"""What the papers print: their tables, and their answers to their examples. See data/published/README.md."""

import csv
from dataclasses import dataclass
from decimal import Decimal

from formulations.resources import DATA


@dataclass(frozen=True)
class Entry:
    """One cell of a published table, with all that is needed to compute it."""

    table: str
    row: str
    quantity: str
    printed: str
    case: str
    measure: str
    inputs: dict[str, float]
    base: dict[str, float]
    """Only where the cell is a percentage change: the input that was moved, as it was before."""
    base_decimals: str


def read_entries(model: str) -> list[Entry]:
    """The cells of one paper, in the order in which it prints them."""
    entries = []
    for record in csv.DictReader((DATA / "published" / f"{model}.csv").read_text("utf-8").splitlines()):
        labels = {one: record.pop(one) for one in ("table", "row", "quantity", "printed", "case", "measure")}
        varied, before, decimals = (record.pop(one, "") for one in ("varied", "base_value", "base_decimals"))
        inputs = {key: float(text) for key, text in record.items()}
        base = {varied: float(before)} if varied else {}
        entries.append(Entry(**labels, inputs=inputs, base=base, base_decimals=decimals))
    return entries


def excess(printed: str, computed: float) -> float:
    """Computed minus printed, in units of the last printed digit."""
    decimals = len(printed.partition(".")[2])
    return float((Decimal(computed) - Decimal(printed)).scaleb(decimals))


def rounds_to(printed: str, computed: float) -> bool:
    """Whether rounding the computed value gives the printed one."""
    return abs(excess(printed, computed)) <= 0.5


@dataclass(frozen=True)
class PublishedAnswer:
    """A paper's answer as printed. `reason` says why it differs from the true optimum, or that it agrees."""

    model: str
    source: str
    cycle_time: float
    cost: float
    case: str
    reason: str


_AGREES = "The authors minimise the exact cost in the right case, so they agree to the digits they print."
_APPROXIMATE = "The authors minimise a quadratic approximation, which slightly understates the cost."

_NO_BALANCE = (
    "The authors fix t1, never balance production against demand, and put a cube root that is not "
    "a minimum into a cost total with a misplaced theta^2."
)
_OUTSIDE_ITS_CASE = (
    "The published point lies outside its own case 2, and case 1, which is cheaper, was computed "
    "with other data."
)
_SIGN_ERROR = "A sign error in the coefficient B3 moves the authors off the minimum and overstates the cost."
_DAYS_FOR_ORDERS = (
    "The authors take n as the days in a cycle instead of the number of orders, so their cycles do "
    "not fill the horizon evenly."
)

# For each shipped example: the table and the row of its answer, and how that compares with the optimum.
_PLACES = {
    "downstream-epq": ("Table 1", "C12", _NO_BALANCE),
    "trapezoidal": ("Example 1", "case 1", _AGREES),
    **{f"trapezoidal-{number}": (f"Example {number}", f"case {number}", _AGREES) for number in (2, 3, 4, 5)},
    "two-warehouse": ("Table 1", "Case 2", _OUTSIDE_ITS_CASE),
    "backlogging": ("Example 4.1", "case 1", _APPROXIMATE),
    "backlogging-2": ("Example 4.2", "case 2", _APPROXIMATE),
    "backlogging-3": ("Example 4.3", "case 3", _SIGN_ERROR),
    "cash-flow": ("Table 1", "case I n=85", _DAYS_FOR_ORDERS),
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
HEADLINE = {model: [model] for model in _MEASURES} | {"backlogging": ["backlogging", "backlogging-3"]}


def published_answer(example: str) -> PublishedAnswer | None:
    """The printed answer to a shipped example, or None if the example comes from no paper."""
    if example not in _PLACES:
        return None
    model, (table, row, reason) = example.rstrip("-0123456789"), _PLACES[example]
    cells = {one.measure: one for one in read_entries(model) if (one.table, one.row) == (table, row)}
    cycle, cost = (cells[measure] for measure in _MEASURES[model])
    return PublishedAnswer(model, table, float(cycle.printed), float(cost.printed), cost.case, reason)
