"""A part without its whole numbers. It keeps its basis from one solve to the next."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from formulations.solvers.backends.highs import Solution
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.linear.crew import Crew
from formulations.solvers.linear.part import Part

# Measured on a wholesaler's suppliers, these save a quarter of the time.
_SETTINGS = {"presolve": "off", "simplex_scale_strategy": 4}
# An old basis may have become singular, and the simplex method may stall. Each remedy starts without one.
_REMEDIES = ({"presolve": "on", "simplex_scale_strategy": 2}, {"solver": "ipm"})
# A solve without a basis takes about one iteration a row.
_ITERATIONS_A_ROW, _SPARE_ITERATIONS = 1.5, 2000
_DUAL, _PRIMAL = 1, 4


class Relaxation:
    def __init__(self, crew: Crew, part: Part) -> None:
        self.crew = crew
        most = round(_ITERATIONS_A_ROW * len(part.milp.row_low)) + _SPARE_ITERATIONS
        relaxed = replace(part.milp, whole=np.zeros_like(part.milp.whole))
        self.highs = crew.load(relaxed, None, **_SETTINGS, simplex_iteration_limit=most)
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

    def price(self, part: Part) -> "Relaxation":
        cost = part.milp.cost
        self.highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        self.highs.changeObjectiveOffset(part.milp.offset)
        return self

    def hold(self, columns: Array, low: Array, high: Array) -> None:
        self.highs.changeColsBounds(len(columns), columns.astype(np.int32), low, high)
        self._has_a_point = False

    def solve(self, seconds: float = math.inf) -> Solution:
        end, usual = time.monotonic() + seconds, self.highs.getOptions()
        # New prices leave the last point feasible, and the primal method goes on from there.
        self.highs.setOptionValue("simplex_strategy", _PRIMAL if self._has_a_point else _DUAL)
        found = self.crew.run(self.highs, seconds)
        for remedy in _REMEDIES:
            if found.run.verdict != "failed" and self.highs.getModelStatus().name != "kIterationLimit":
                break
            self.highs.clearSolver()
            for name, value in {**remedy, "simplex_strategy": _DUAL}.items():
                self.highs.setOptionValue(name, value)
            found = self.crew.run(self.highs, max(end - time.monotonic(), 0.0))
            self.highs.passOptions(usual)
        self._has_a_point = found.run.verdict == "solved"
        return found
