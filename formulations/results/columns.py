"""The result columns of a batch, filled by group of rows or from single Results."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from formulations.models.formulation import COMPONENT, DECISION, formulation_of
from formulations.results.assembly import REORDERING, balances_in
from formulations.results.result import Result

_BLANK = "#"
_PARTICULAR = r"(?:(?<!\w)'[^']*'(?!\w)|[-+]?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?|#)"


@lru_cache(maxsize=1024)
def wording_of(warning: str) -> str:
    """A warning without its figures and quoted texts, which differ from row to row."""
    return re.sub(_PARTICULAR, _BLANK, warning)


def warnings_by_kind(solved: pd.DataFrame) -> list[tuple[str, int, int, str]]:
    """For each kind of warning in a solved table: its name, how many rows, the first one, and its text."""
    cells, kinds = solved["warnings"].fillna(""), solved.attrs.get("warning_wordings", {})
    codes, wordings = pd.factorize(cells.map({cell: wording_of(cell) for cell in cells.unique()}))
    _, firsts, sizes = np.unique(codes, return_index=True, return_counts=True)
    counts, examples = Counter[str](), dict[str, tuple[int, str]]()
    for wording, first, size in zip(wordings, firsts.tolist(), sizes.tolist(), strict=True):
        for kind, own in dict(_kinds_in(wording, kinds)).items():
            counts[kind] += size
            as_written = re.search(_PARTICULAR.join(map(re.escape, own.split(_BLANK))), cells.iloc[first])
            examples.setdefault(kind, (first, as_written[0] if as_written else cells.iloc[first]))
    return [(kind, count, *examples[kind]) for kind, count in counts.most_common()]


def _kinds_in(wording: str, kinds: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """The kind and the wording of each warning in a cell's wording. `kinds` has each known wording's."""
    for known in sorted(kinds, key=len, reverse=True):
        if known in wording:
            wording = wording.replace(known, "")
            yield kinds[known], known
    if wording.strip():
        yield "other", wording.strip()


TEXTS = ("status", "message", "warnings", "regime", "offer", "take_discount")
FIGURES = ("order_quantity", "cycle_time", "cost", "profit", "variable_cost", "objective_term")
OPTIONAL_FIGURES = ("discount_gain", "implied_rate", "saving", "bound", "gap", "undiscounted_profit")
OPTIONAL_RESULTS = ("offer", "take_discount", *OPTIONAL_FIGURES)


class Answers:
    """Columns by name. A column appears when it is first written, with its other rows empty."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.columns: dict[str, np.ndarray] = {}
        self.warning_kinds: Counter[str] = Counter()
        self.warning_wordings: dict[str, str] = {}
        """The kind of each."""

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.columns:
            self.columns[name] = np.full(self.count, None) if name in TEXTS else np.full(self.count, np.nan)
        return self.columns[name]

    def refuse(self, row: Any, status: str, message: str) -> None:
        """Record that a row has no answer, and why."""
        self["status"][row], self["message"][row] = status, message

    def warn(self, row: int, warnings: Sequence[str]) -> None:
        """Set a row's warnings, and count their kinds."""
        if warnings:
            self["warnings"][row] = " ".join(warnings)
            kinds = {wording_of(warning): getattr(warning, "kind", "other") for warning in warnings}
            self.warning_kinds.update(set(kinds.values()))
            self.warning_wordings |= kinds

    def warn_further(self, row: int, warnings: Sequence[str]) -> None:
        """Add to a row's warnings."""
        earlier = self["warnings"][row]
        self.warn(row, warnings)
        if earlier and warnings:
            self["warnings"][row] = f"{earlier} {self['warnings'][row]}"

    def put_result(self, row: int, result: Result) -> None:
        """Fill a row from a single result."""
        names = ("status", "message", "regime", "take_discount", *FIGURES, *OPTIONAL_FIGURES)
        cells = {name: getattr(result, name) for name in names}
        cells |= {COMPONENT + name: amount for name, amount in result.components.items()}
        cells |= {DECISION + name: result.decisions.get(name) for name in result.problem.decision_names}
        cells |= balances_in(result.decisions)
        if formulation_of(result.model).reorder_point:
            cells |= {name: result.decisions.get(name) for name in REORDERING}
        if result.take_discount is not None:
            cells["offer"] = result.decisions["offer"]
        for name, value in cells.items():
            if value is not None:
                self[name][row] = value
        self.warn(row, result.warnings)

    def put_all(self, rows: np.ndarray, others: "Answers") -> None:
        """Fill some rows from the answers of a smaller batch."""
        for name, column in others.columns.items():
            self[name][rows] = column
        self.warning_kinds += others.warning_kinds
        self.warning_wordings |= others.warning_wordings
