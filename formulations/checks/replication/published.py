"""Read the published tables, and compare a number with its print. See data/published/README.md."""

import csv
from dataclasses import dataclass
from decimal import Decimal

from formulations.resources import DATA


@dataclass(frozen=True)
class Recipe:
    """All that is needed to compute a cell. It leaves out the printed value on purpose."""

    case: str
    measure: str
    inputs: dict[str, float]
    # Set only where the cell is a percentage change: the inputs it is measured against.
    base_inputs: dict[str, float] | None
    base_decimals: int | None


@dataclass(frozen=True)
class Entry:
    """One cell of a published table."""

    table: str
    row: str
    quantity: str
    printed: str
    recipe: Recipe


def read_entries(model: str) -> list[Entry]:
    """The cells of one paper, in the order in which it prints them."""
    with (DATA / "published" / f"{model}.csv").open(encoding="utf-8", newline="") as file:
        return [_entry(record) for record in csv.DictReader(file)]


def _entry(record: dict[str, str]) -> Entry:
    table, row, quantity, printed, case, measure = (
        record.pop(column) for column in ("table", "row", "quantity", "printed", "case", "measure")
    )
    varied, base_value, decimals = (
        record.pop(column, "") for column in ("varied", "base_value", "base_decimals")
    )
    inputs = {key: float(text) for key, text in record.items()}
    base_inputs = inputs | {varied: float(base_value)} if varied else None
    recipe = Recipe(case, measure, inputs, base_inputs, int(decimals) if decimals else None)
    return Entry(table, row, quantity, printed, recipe)


def excess(printed: str, computed: float) -> float:
    """Computed minus printed, in units of the last printed digit."""
    decimals = len(printed.partition(".")[2])
    return float((Decimal(computed) - Decimal(printed)).scaleb(decimals))


def rounds_to(printed: str, computed: float) -> bool:
    return abs(excess(printed, computed)) <= 0.5


def truncates_to(printed: str, computed: float) -> bool:
    away_from_zero = -1 if printed.startswith("-") else 1
    return 0 <= away_from_zero * excess(printed, computed) < 1
