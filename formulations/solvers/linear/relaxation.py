"""A part without its whole numbers. It keeps its basis from one solve to the next."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from formulations.solvers.backends.highs import Solution
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.linear.crew import Crew
from formulations.solvers.linear.part import Part

# Measured on a wholesaler's suppliers, these save a quarter of the time.
_SETTINGS = {"presolve": "off", "simplex_scale_strategy": 4}
_SPARE_ITERATIONS = 1000


class _Method(NamedTuple):
    settings: dict[str, Any]
    iterations_a_row: float
    """After which it has stalled, or a fresh start is quicker. That takes about one iteration a row."""


_PRIMAL = _Method({"simplex_strategy": 4}, 0.3)
_DUAL = _Method({}, 1.5)
_AFRESH = _Method({"presolve": "on", "simplex_scale_strategy": 2}, 3), _Method({"solver": "ipm"}, 100)


class Relaxation:
    def __init__(self, crew: Crew, part: Part) -> None:
        self.crew = crew
        self.highs = crew.load(replace(part.milp, whole=np.zeros_like(part.milp.whole)), None, **_SETTINGS)
        self._has_a_point = False

    def start_from(self, other: "Relaxation") -> "Relaxation":
        """`other` has the first of these rows and columns."""
        if (basis := other.highs.getBasis()).valid:
            kinds = type(basis.col_status[0])
            basis.col_status += [kinds.kLower] * (self.highs.getNumCol() - other.highs.getNumCol())
            basis.row_status += [kinds.kBasic] * (self.highs.getNumRow() - other.highs.getNumRow())
            self.highs.setBasis(basis)
        return self

    @contextmanager
    def borrowed(self, part: Part) -> Iterator[None]:
        """Afterwards the part's leading columns are free again, and the basis is today's."""
        basis, has_a_point = self.highs.getBasis(), self._has_a_point
        yield
        self.hold(part.leading, part.milp.low[part.leading], part.milp.high[part.leading])
        if basis.valid:
            self.highs.setBasis(basis)
            self._has_a_point = has_a_point

    @property
    def duals(self) -> Array:
        """Of the last solve, or 0."""
        duals, rows = self.highs.getSolution().row_dual, self.highs.getNumRow()
        return np.array(duals) if len(duals) == rows else np.zeros(rows)

    @property
    def point(self) -> Array | None:
        return np.array(self.highs.getSolution().col_value) if self._has_a_point else None

    def price(self, part: Part) -> "Relaxation":
        cost = part.milp.cost
        self.highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        self.highs.changeObjectiveOffset(part.milp.offset)
        return self

    def hold(self, columns: Array, low: Array, high: Array) -> None:
        self.highs.changeColsBounds(len(columns), columns.astype(np.int32), low, high)
        self._has_a_point = False

    def solve(self, seconds: float = math.inf) -> Solution:
        highs, end, usual = self.highs, time.monotonic() + seconds, self.highs.getOptions()
        # New prices leave the last point feasible, and the primal method goes on from there.
        for method in (_PRIMAL if self._has_a_point else _DUAL, *_AFRESH):
            most = round(method.iterations_a_row * highs.getNumRow()) + _SPARE_ITERATIONS
            for name, value in {**method.settings, "simplex_iteration_limit": most}.items():
                highs.setOptionValue(name, value)
            found = self.crew.run(highs, max(end - time.monotonic(), 0.0))
            highs.passOptions(usual)
            if found.run.verdict != "failed" and highs.getModelStatus().name != "kIterationLimit":
                break
            highs.clearSolver()
        self._has_a_point = found.run.verdict == "solved"
        return found
