"""A part of a large model, its relaxation, and what is left of it when some columns are fixed."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from formulations.solvers.backends.highs import Milp, Solution
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.milp.highs_pool import HighsPool

SHARED = -1
INTEGRAL = 1e-6
QUICK: dict[str, Any] = {"mip_max_nodes": 30, "mip_heuristic_run_rins": False, "mip_allow_restart": False}
"""Settings for a small MILP of which a good point is wanted, and no proof."""


@dataclass(frozen=True, eq=False)
class Part:
    """One subproblem of a large MILP, such as a supplier, with its use of the rows that all parts share."""

    milp: Milp
    owners: Array
    """Each column's member, or SHARED. Members meet only in a few rows."""
    leading: Array
    """The shared binary columns that, once chosen, leave the members nearly independent."""
    decisions: Array
    """The columns from which all others follow at little effort."""
    tightening: Array
    """Columns whose rows rule out no point, and which a rough relaxation can do without."""
    uses: Any
    """A row for each limit that the parts share."""
    used: Array
    """Those rows' constants."""
    largest_step: float = 0.0
    """The most that one leading column can force it to use."""

    def use(self, x: Array) -> Array:
        """What the point uses of each shared row."""
        return self.uses @ x + self.used

    def is_split(self, x: Array) -> Array:
        """Mark the integer columns that are fractional at the point."""
        return self.milp.whole & (np.abs(x - x.round()) > INTEGRAL)

    def split_members(self, x: Array) -> Array:
        """The members that have a fractional integer column at the point."""
        return np.setdiff1d(self.owners[self.is_split(x)], SHARED)

    def at_prices(self, prices: Array) -> "Part":
        """Add the price of the shared rows to the objective."""
        milp = self.milp
        cost, offset = milp.cost + self.uses.T @ prices, milp.offset + self.used @ prices
        return replace(self, milp=replace(milp, cost=cost, offset=float(offset)))

    def within(self, limits: Array, exactly: bool = False) -> "Part":
        """Add rows that keep the use at most at the limits, or `exactly` at them."""
        return self.with_rows(self.uses, np.where(exactly, limits - self.used, -np.inf), limits - self.used)

    def with_rows(self, rows: Any, low: Array, high: Array) -> "Part":
        """Add the rows `low <= rows @ x <= high`."""
        milp = replace(
            self.milp,
            rows=sparse.vstack([self.milp.rows, rows], format="csr"),
            row_low=np.concatenate([self.milp.row_low, low]),
            row_high=np.concatenate([self.milp.row_high, high]),
        )
        return replace(self, milp=milp)


def continuous_part(cost: Array, uses: Any) -> Part:
    """Make a part of continuous columns from 0 up, without rows of its own."""
    size, none = len(cost), np.zeros(0, dtype=int)
    limits = np.zeros(size), np.full(size, np.inf)
    milp = Milp(cost, *limits, np.zeros(size, dtype=bool), sparse.csr_array((0, size)), none, none)
    return Part(milp, np.full(size, SHARED), none, none, none, uses, np.zeros(uses.shape[0]))


def joined(parts: Sequence[Part]) -> Part:
    """Put parts side by side as one part, whose use is the sum of theirs."""

    def in_a_row(name: str) -> Array:
        return np.concatenate([getattr(part.milp, name) for part in parts])

    starts = np.cumsum([0, *(len(part.milp.cost) for part in parts)])
    members = np.cumsum([0, *(part.owners.max(initial=SHARED) + 1 for part in parts)])
    milp = Milp(
        cost=in_a_row("cost"),
        low=in_a_row("low"),
        high=in_a_row("high"),
        whole=in_a_row("whole"),
        rows=sparse.csr_array(sparse.block_diag([part.milp.rows for part in parts], format="csr")),
        row_low=in_a_row("row_low"),
        row_high=in_a_row("row_high"),
        offset=sum(part.milp.offset for part in parts),
    )
    placed = list(zip(parts, starts, members, strict=False))
    return Part(
        milp,
        np.concatenate([np.where(part.owners < 0, SHARED, part.owners + first) for part, _, first in placed]),
        np.concatenate([part.leading + start for part, start, _ in placed]),
        np.concatenate([part.decisions + start for part, start, _ in placed]),
        np.concatenate([part.tightening + start for part, start, _ in placed]),
        sparse.hstack([part.uses for part in parts], format="csr"),
        np.sum([part.used for part in parts], axis=0),
    )


def split_among(parts: Sequence[Part], x: Array) -> list[Array]:
    """Split a point of the joined parts into one point for each part."""
    return np.split(x, np.cumsum([len(part.milp.cost) for part in parts])[:-1])


def restricted(milp: Milp, x: Array, free: Array) -> Milp:
    """Fix all columns at `x`, except those that the mask `free` marks, and drop the rows left empty."""
    held = np.where(free, 0.0, x)
    taken, columns = milp.rows @ held, np.flatnonzero(free)
    moved = replace(
        milp, row_low=milp.row_low - taken, row_high=milp.row_high - taken, offset=milp.value(held)
    )
    return moved.selected(np.flatnonzero(np.diff(milp.rows[:, columns].indptr)), columns)


def solved_again(
    pool: HighsPool,
    milp: Milp,
    x: Array,
    free: Array,
    seconds: float,
    gap: float,
    *,
    warm: bool = False,
    **settings: Any,
) -> Array | None:
    """Optimise the free columns of `x` again. With `warm`, `x` is feasible and the search starts there."""
    found = pool.solve(restricted(milp, x, free), seconds, gap, x[free] if warm else None, **settings)
    if not found.run.found:
        return None
    x = x.copy()
    x[free] = found.x
    return x


def settled(pool: HighsPool, milp: Milp, x: Array, free: Array | bool = True) -> Array | None:
    """Round the integer columns and optimise the rest again, since tolerances let a little past a binary."""
    x = np.where(milp.whole, x.round(), x)
    found = solved_again(pool, milp, x, free & ~milp.whole, math.inf, 0.0)
    if found is None:
        return None
    rows = milp.rows @ found
    violation = np.maximum(milp.row_low - rows, rows - milp.row_high).max(initial=0)
    return found if violation <= 10 * INTEGRAL else None


def completed(pool: HighsPool, part: Part, decisions: Array) -> Array | None:
    """Find the best point with these values of the decision columns."""
    low, high = part.milp.low.copy(), part.milp.high.copy()
    low[part.decisions] = high[part.decisions] = decisions
    milp = replace(part.milp, low=low, high=high)
    found = pool.solve(milp)
    return settled(pool, milp, found.x) if found.run.found else None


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
    """The linear relaxation of a part, kept in HiGHS so that each solve starts from the last basis."""

    def __init__(self, pool: HighsPool, part: Part) -> None:
        self.pool = pool
        self.highs = pool.load(replace(part.milp, whole=np.zeros_like(part.milp.whole)), None, **_SETTINGS)
        self._has_a_point = False

    def start_from(self, other: "Relaxation") -> "Relaxation":
        """Take the basis of `other`, whose rows and columns are the first of this one's."""
        if (basis := other.highs.getBasis()).valid:
            kinds = type(basis.col_status[0])
            basis.col_status += [kinds.kLower] * (self.highs.getNumCol() - other.highs.getNumCol())
            basis.row_status += [kinds.kBasic] * (self.highs.getNumRow() - other.highs.getNumRow())
            self.highs.setBasis(basis)
        return self

    @contextmanager
    def borrowed(self, part: Part) -> Iterator[None]:
        """Restore the basis, and free the part's leading columns, at the end of the block."""
        basis, has_a_point = self.highs.getBasis(), self._has_a_point
        yield
        self.hold(part.leading, part.milp.low[part.leading], part.milp.high[part.leading])
        if basis.valid:
            self.highs.setBasis(basis)
            self._has_a_point = has_a_point

    @property
    def duals(self) -> Array:
        """The row duals of the last solve, or zeros."""
        duals, rows = self.highs.getSolution().row_dual, self.highs.getNumRow()
        return np.array(duals) if len(duals) == rows else np.zeros(rows)

    @property
    def point(self) -> Array | None:
        """The optimum of the last solve, unless a bound has changed since."""
        return np.array(self.highs.getSolution().col_value) if self._has_a_point else None

    def price(self, part: Part) -> "Relaxation":
        """Take the objective of `part`."""
        cost = part.milp.cost
        self.highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        self.highs.changeObjectiveOffset(part.milp.offset)
        return self

    def hold(self, columns: Array, low: Array, high: Array) -> None:
        """Set the bounds of some columns."""
        self.highs.changeColsBounds(len(columns), columns.astype(np.int32), low, high)
        self._has_a_point = False

    def solve(self, seconds: float = math.inf) -> Solution:
        """Solve by the simplex method from the last basis, and afresh if that stalls or fails."""
        highs, end, usual = self.highs, time.monotonic() + seconds, self.highs.getOptions()
        # New prices leave the last point feasible, and the primal method goes on from there.
        for method in (_PRIMAL if self._has_a_point else _DUAL, *_AFRESH):
            most = round(method.iterations_a_row * highs.getNumRow()) + _SPARE_ITERATIONS
            for name, value in {**method.settings, "simplex_iteration_limit": most}.items():
                highs.setOptionValue(name, value)
            found = self.pool.run(highs, max(end - time.monotonic(), 0.0))
            highs.passOptions(usual)
            if found.run.verdict != "failed" and highs.getModelStatus().name != "kIterationLimit":
                break
            highs.clearSolver()
        self._has_a_point = found.run.verdict == "solved"
        return found
