"""The linear relaxation of a part, tightened by lot-sizing cuts."""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from formulations.solvers.backends.capabilities import Run
from formulations.solvers.backends.highs_process import Array, Solution
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.lot_sizing import Separator
from formulations.solvers.milp.member_cuts import member_cuts
from formulations.solvers.milp.subproblem import Part

ALL_ROUNDS = 40
"""Enough rounds of cuts to leave only shallow ones."""
# Measured on a wholesaler's suppliers, these save half of the time.
_SETTINGS = {"presolve": "off", "simplex_scale_strategy": 4, "simplex_dual_edge_weight_strategy": 1}
_SPARE_ITERATIONS = 1000
_SLACK = 1e-3
_ROUNDS_TO_PURGE = 3
_STALLED = 6e-5
"""Cutting stops when two rounds raise the bound by less than this share of it."""


class _Method(NamedTuple):
    settings: dict[str, Any]
    iterations_a_row: float
    """After which it has stalled, or a fresh start is quicker. That takes about one iteration a row."""


_PRIMAL = _Method({"simplex_strategy": 4}, 0.3)
_DUAL = _Method({}, 3)
_AFRESH = _Method({"presolve": "on", "simplex_scale_strategy": 2}, 3), _Method({"solver": "ipm"}, 100)


class Relaxation:
    """A part's linear program, kept in HiGHS so that each solve starts from the last basis and cuts."""

    def __init__(self, pool: HighsPool, part: Part, like: "Relaxation | None" = None) -> None:
        """It takes the cuts and the basis of `like`, whose rows and columns are the first of the part's."""
        self.pool, self.part = pool, part
        self._highs = pool.load(replace(part.milp, whole=np.zeros_like(part.milp.whole)), **_SETTINGS)
        self._separator = Separator(part.lots)
        self._cuts, self._least = sparse.csr_array((0, part.size)), np.zeros(0)
        self._is_dear = np.zeros(0, dtype=bool)
        """The cuts that took MILPs to find, and so are never dropped."""
        self._is_feasible, self._rounds = False, 0
        if like is not None:
            self._start_from(like)

    def _start_from(self, other: "Relaxation") -> None:
        cuts = other._cuts.copy()
        cuts.resize((len(other._least), self.part.size))
        self._add(cuts, other._least, other._is_dear)
        if (basis := other._highs.getBasis()).valid:
            kinds, rows, own = type(basis.col_status[0]), basis.row_status, len(other.part.milp.row_low)
            basis.col_status += [kinds.kLower] * (self.part.size - other.part.size)
            basis.row_status = rows[:own] + [kinds.kBasic] * (len(self.part.milp.row_low) - own) + rows[own:]
            self._highs.setBasis(basis)

    def tightened(self) -> Part:
        """Return the part with the present cuts as rows."""
        return self.part.with_rows(self._cuts, self._least, self._least + np.inf)

    def price(self, part: Part) -> None:
        """Take the objective of `part`."""
        self.part = self.part.changed(cost=part.milp.cost, offset=part.milp.offset)
        self._highs.changeColsCost(part.size, np.arange(part.size, dtype=np.int32), part.milp.cost)
        self._highs.changeObjectiveOffset(part.milp.offset)

    def hold(self, low: Array, high: Array, columns: Array | None = None) -> None:
        """Set the bounds of some columns, by default the leading ones."""
        columns = self.part.leading if columns is None else columns
        self._highs.changeColsBounds(len(low), columns.astype(np.int32), low, high)
        self._is_feasible = False

    @property
    def basis(self) -> Any:
        """The last basis. It can be set again for as long as the cuts are the same."""
        return self._highs.getBasis()

    @basis.setter
    def basis(self, basis: Any) -> None:
        """Start the next solve from it."""
        self._highs.setBasis(basis)

    def solve(self, seconds: float = math.inf, rounds: int = 0, cutoff: float = math.inf) -> Solution:
        """Solve, with up to so many rounds of cuts while the bound is below `cutoff`.

        If the time runs out or HiGHS fails in a later round, the last round's solution is returned. A solve
        that passes the cutoff may stop there, with a bound and no point.
        """
        end = time.monotonic() + seconds
        found, bounds = self._run(seconds, cutoff), list[float]()
        while len(bounds) < rounds and (bound := found.run.bound) is not None and bound < cutoff:
            bounds.append(bound)
            has_stalled = len(bounds) > 2 and bound - bounds[-3] <= _STALLED * abs(bound)
            if has_stalled or time.monotonic() > end or not self._cut_off(found.x):
                break
            tighter = self._run(max(end - time.monotonic(), 0.0), cutoff)
            if tighter.run.bound is None and tighter.run.verdict != "infeasible":
                break
            found = tighter
        return found

    def cut_members(self, leaf: Solution, depth: float, *, hurried: bool) -> bool:
        """Add the `member_cuts` of a solved leaf, and return whether there were any."""
        if leaf.duals is None:
            return False
        duals = leaf.duals[: len(self.part.milp.row_low)]
        cuts = list(member_cuts(self.pool, self.tightened(), leaf.x, duals, depth, hurried=hurried))
        if cuts:
            rows, least = map(np.array, zip(*cuts, strict=True))
            self._add(sparse.csr_array(rows), least, is_dear=True)
        return bool(cuts)

    def _cut_off(self, x: Array) -> bool:
        """Add the cuts that the point violates, and now and then drop those that are slack there."""
        cuts, least = self._separator.cuts(x)
        if not len(least):
            return False
        self._rounds += 1
        if self._rounds % _ROUNDS_TO_PURGE == 0:
            is_slack = (self._cuts @ x > self._least + _SLACK) & ~self._is_dear
            rows = np.flatnonzero(is_slack) + len(self.part.milp.row_low)
            self._highs.deleteRows(len(rows), rows.astype(np.int32))
            self._cuts, self._least = self._cuts[np.flatnonzero(~is_slack)], self._least[~is_slack]
            self._is_dear = self._is_dear[~is_slack]
        self._add(cuts, least)
        return True

    def _add(self, cuts: Any, least: Array, is_dear: Array | bool = False) -> None:
        self._is_dear = np.append(self._is_dear, np.broadcast_to(is_dear, len(least)))
        starts, columns = cuts.indptr[:-1].astype(np.int32), cuts.indices.astype(np.int32)
        self._highs.addRows(len(least), least, least + np.inf, cuts.nnz, starts, columns, cuts.data)
        self._cuts = sparse.vstack([self._cuts, cuts], format="csr")
        self._least, self._is_feasible = np.concatenate([self._least, least]), False

    def _run(self, seconds: float, cutoff: float) -> Solution:
        """Run the simplex method from the last basis, and afresh if that stalls or fails."""
        highs, end, usual = self._highs, time.monotonic() + seconds, self._highs.getOptions()
        # New prices leave the last point feasible, and the primal method goes on from there.
        for method in (_PRIMAL if self._is_feasible else _DUAL, *_AFRESH):
            most = round(method.iterations_a_row * highs.getNumRow()) + _SPARE_ITERATIONS
            limits = {
                "simplex_iteration_limit": most,
                "objective_bound": cutoff if method is _DUAL else math.inf,
            }
            for name, value in (method.settings | limits).items():
                highs.setOptionValue(name, value)
            found = self.pool.run(highs, max(end - time.monotonic(), 0.0))
            highs.passOptions(usual)
            if highs.getModelStatus().name == "kObjectiveBound":
                found = found._replace(run=Run("stopped", False, "cut off", cutoff))
            if found.run.verdict != "failed" and highs.getModelStatus().name != "kIterationLimit":
                break
            highs.clearSolver()
        self._is_feasible = found.run.verdict == "solved"
        return found
