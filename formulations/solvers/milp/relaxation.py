"""The linear relaxation of a part, tightened by lot-sizing cuts and by cuts on single members.

The relaxation may serve a member, such as a slow item that spoils and comes in large packs, where no whole
point can, or only a far dearer one. Solving that member alone gives a logic-based Benders cut: unless one
of a few leading columns changes, it costs at least so much.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from formulations.solvers.backends.capabilities import Run
from formulations.solvers.backends.highs_process import Array, Milp, Solution
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.lot_sizing import Separator
from formulations.solvers.milp.subproblem import QUICK, SHARED, Part

_KEPT = 0.8
"""A leading column is left out of a cut if this share of the member's loss remains without it."""
_NEGLIGIBLE, _NODES = 1e-7, 300
ALL_ROUNDS = 40
"""Enough rounds of cuts to leave only shallow ones."""
# Measured on a wholesaler's suppliers, these save half of the time.
_SETTINGS = {"presolve": "off", "simplex_scale_strategy": 4, "simplex_dual_edge_weight_strategy": 1}
_SPARE_ITERATIONS = 1000
_SLACK = 1e-3
_ROUNDS_TO_PURGE = 3
_STALLED = 6e-5
"""Cutting stops when two rounds raise the bound by less than this share of it."""


def member_cuts(
    pool: HighsPool, part: Part, x: Array, duals: Array, depth: float, *, hurried: bool
) -> Iterator[tuple[Array, float]]:
    """Yield cuts `row @ x >= least` for the members whose whole numbers add over `depth` to a leaf's value.

    `duals` are those of the part's first rows at the leaf `x`. They price what the members share.
    """
    milp, pattern = part.milp, abs(part.milp.rows)
    duals, is_leading = np.pad(duals, (0, len(milp.row_low) - len(duals))), np.zeros(part.size, dtype=bool)
    is_leading[part.leading] = True
    for member in np.setdiff1d(part.owners[part.is_split(x)], SHARED):
        if not (hurried or pool.seconds_left):
            return
        is_own = part.owners == member
        rows = (pattern @ is_own > 0) & (pattern @ ~(is_own | is_leading) == 0)
        columns = np.flatnonzero(is_own | (is_leading & (rows @ pattern > 0)))
        cost = (milp.cost - (duals * ~rows) @ milp.rows) * is_own
        cost[np.abs(cost) < _NEGLIGIBLE] = 0.0
        alone = replace(milp, cost=cost, offset=0.0).selected(np.flatnonzero(rows), columns)
        if cut := _cut(pool, alone, x[columns], np.flatnonzero(is_leading[columns]), depth):
            row = np.zeros(part.size)
            row[columns] = cut[0]
            yield row, cut[1]


def _cut(pool: HighsPool, alone: Milp, x: Array, leading: Array, depth: float) -> tuple[Array, float] | None:
    chosen, relaxed = x.round(), alone.value(x)

    def least_with(held: Array, enough: float) -> float:
        """A bound on the member, which is exact where it is at least `enough`."""
        low, high = alone.low.copy(), alone.high.copy()
        low[held] = high[held] = chosen[held]
        settings = QUICK | {"presolve": "off", "objective_target": enough, "mip_max_nodes": _NODES}
        run = pool.solve(replace(alone, low=low, high=high), pool.patience, depth / 10, None, **settings).run
        return math.inf if run.verdict == "infeasible" else -math.inf if run.bound is None else run.bound

    if (least := least_with(leading, relaxed + depth)) < relaxed + depth:
        return None
    enough = relaxed + _KEPT * (least - relaxed)
    # To hold a column where no row is any the tighter for it changes nothing.
    towards = alone.rows[:, leading].toarray() * (2 * chosen[leading] - 1)
    is_tight = (towards > 0) & (alone.row_high < np.inf)[:, None]
    held = leading[(is_tight | ((towards < 0) & (alone.row_low > -np.inf)[:, None])).any(axis=0)]
    if (lowest := least_with(held[:0], -math.inf)) >= enough:
        return (alone.cost, lowest - _NEGLIGIBLE * abs(lowest)) if lowest < math.inf else None
    for at in held:
        if len(held) > 1 and (without := least_with(held[held != at], enough)) >= enough:
            held, least = held[held != at], without
    changed = np.zeros(len(x))
    changed[held] = 1 - 2 * chosen[held]
    if least == math.inf:
        return changed, 1 - chosen[held].sum()
    if lowest == -math.inf:
        return None
    loss = least - lowest
    return alone.cost + loss * changed, least - loss * chosen[held].sum() - _NEGLIGIBLE * abs(least)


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
