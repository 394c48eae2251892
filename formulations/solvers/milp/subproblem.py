"""A part of a large MILP, and what is left of it when some columns are fixed."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from formulations.solvers.backends.highs_process import Array, Milp, Solution
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.lot_sizing import LotSizing

SHARED = -1
INTEGRAL = 1e-6
QUICK: dict[str, Any] = {
    "mip_max_nodes": 30,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "feasibility_jump", "root_reduced_cost")},
    **{f"mip_heuristic_run_{name}": True for name in ("zi_round", "shifting")},
}
"""Settings for a small MILP of which a good point is wanted, and no proof."""
_ROUNDING_STEPS = 3
_EXACT, _NO_AMOUNT = 1e-9, 1e-3


@dataclass(frozen=True, eq=False)
class Part:
    """One subproblem of a large MILP, such as a supplier, with its use of the rows that all parts share."""

    milp: Milp
    owners: Array
    """Each column's member, such as an item, or SHARED. Members meet only in a few rows."""
    grains: Array
    """By member, the cost of its smallest change."""
    leading: Array
    """The shared binary columns that, once chosen, leave the members nearly independent."""
    shares: Any
    """Two rows for each leading column: the amount that it allows, and the total that this is a share of.
    They are empty unless the column costs nothing, and only says which way a whole amount goes."""
    decisions: Array
    """The columns from which all others follow at little effort."""
    steps: Array
    """By column, the step of a count that is solved as continuous and rounded afterwards, or 0."""
    lots: LotSizing
    uses: Any
    """A row for each limit that the parts share."""
    used: Array
    """Those rows' constants."""
    largest_step: float = 0.0
    """The most that one leading column can force it to use."""

    @property
    def size(self) -> int:
        """The number of columns."""
        return len(self.milp.cost)

    @cached_property
    def fingerprint(self) -> str:
        """A text that only the same MILP with the same decision columns has."""
        milp, rows = self.milp, self.milp.rows
        numbers = milp.cost, [milp.offset], milp.low, milp.high, milp.whole, milp.row_low, milp.row_high
        pattern = rows.data, rows.indices, rows.indptr, self.decisions
        return hashlib.sha256(np.concatenate([*numbers, *pattern]).tobytes()).hexdigest()

    @property
    def chosen(self) -> Array:
        """The decisions and all whole numbers. With these fixed, what is left is a linear program."""
        return np.union1d(self.decisions, np.flatnonzero(self.milp.whole))

    def use(self, x: Array) -> Array:
        """What the point uses of each shared row."""
        return self.uses @ x + self.used

    def is_split(self, x: Array) -> Array:
        """Mark the integer columns that are fractional at the point."""
        return self.milp.whole & (np.abs(x - x.round()) > INTEGRAL)

    def leading_at(self, x: Array) -> Array:
        """The values of the leading columns. One that stands for a share is as whole as that share is."""
        (amount, total), values = (self.shares @ x).reshape(-1, 2).T, x[self.leading]
        values = np.where(np.diff(self.shares.indptr)[1::2] > 0, values.round(), values)
        return np.divide(amount, total, out=values, where=total > _NO_AMOUNT).clip(0, 1)

    def unled(self) -> "Part":
        """Return the part without leading columns."""
        return replace(self, leading=self.leading[:0], shares=self.shares[:0])

    def changed(self, **fields: Any) -> "Part":
        """Replace fields of the MILP."""
        return replace(self, milp=replace(self.milp, **fields))

    def fixed(self, columns: Array, values: Array | float) -> "Part":
        """Fix some columns by their bounds."""
        low, high = self.milp.low.copy(), self.milp.high.copy()
        low[columns] = high[columns] = values
        return self.changed(low=low, high=high)

    def coarse(self) -> "Part":
        """Leave out the cuts, and the rows that hold a member's whole numbers."""
        has_whole = abs(self.milp.rows) @ (self.milp.whole & (self.owners != SHARED)) > 0
        milp = self.milp.selected(np.flatnonzero(~has_whole), np.arange(self.size))
        return replace(self, milp=milp, lots=LotSizing.none(self.size))

    def at_prices(self, prices: Array) -> "Part":
        """Add the price of the shared rows to the objective."""
        cost, offset = self.milp.cost + self.uses.T @ prices, self.milp.offset + self.used @ prices
        return self.changed(cost=cost, offset=float(offset))

    def within(self, limits: Array, exactly: bool = False) -> "Part":
        """Add rows that keep the use at most at the limits, or `exactly` at them."""
        return self.with_rows(self.uses, np.where(exactly, limits - self.used, -np.inf), limits - self.used)

    def with_rows(self, rows: Any, low: Array, high: Array) -> "Part":
        """Add the rows `low <= rows @ x <= high`."""
        return self.changed(
            rows=sparse.vstack([self.milp.rows, rows], format="csr"),
            row_low=np.concatenate([self.milp.row_low, low]),
            row_high=np.concatenate([self.milp.row_high, high]),
        )


def continuous_part(cost: Array, uses: Any, high: Array | float = np.inf) -> Part:
    """Make a part of continuous columns from 0 to `high`, without rows of its own."""
    zeros, none = np.zeros(len(cost)), np.zeros(0, dtype=int)
    milp = Milp(cost, zeros, zeros + high, zeros > 0, sparse.csr_array((0, len(cost))), none, none)
    owners, lots, used = np.full(len(cost), SHARED), LotSizing.none(len(cost)), np.zeros(uses.shape[0])
    return Part(milp, owners, none, none, milp.rows, none, zeros, lots, sparse.csr_array(uses), used)


def joined(parts: Sequence[Part]) -> Part:
    """Put parts side by side as one part, whose use is the sum of theirs."""

    def in_a_row(name: str) -> Array:
        return np.concatenate([getattr(part.milp, name) for part in parts])

    starts = np.cumsum([0, *(part.size for part in parts)])
    members = np.cumsum([0, *(len(part.grains) for part in parts)])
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
        np.concatenate([part.grains for part in parts]),
        np.concatenate([part.leading + start for part, start, _ in placed]),
        sparse.csr_array(sparse.block_diag([part.shares for part in parts], format="csr")),
        np.concatenate([part.decisions + start for part, start, _ in placed]),
        np.concatenate([part.steps for part in parts]),
        LotSizing.joined([part.lots for part in parts]),
        sparse.hstack([part.uses for part in parts], format="csr"),
        np.sum([part.used for part in parts], axis=0),
    )


def use_of(parts: Sequence[Part], points: Sequence[Array]) -> Array:
    """What the parts' points use of each shared row, together."""
    return np.sum([part.use(x) for part, x in zip(parts, points, strict=True)], axis=0)


def split_among(parts: Sequence[Part], x: Array) -> list[Array]:
    """Split a point of the joined parts into one point for each part. Further columns are left out."""
    return np.split(x, np.cumsum([part.size for part in parts]))[:-1]


def restricted(milp: Milp, x: Array, free: Array) -> Milp:
    """Fix all columns at `x`, except those that the mask `free` marks, and drop the rows left empty."""
    held, columns = np.where(free, 0.0, x), np.flatnonzero(free)
    taken = milp.rows @ held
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


def settled(pool: HighsPool, part: Part, x: Array, free: Array | bool = True) -> Array | None:
    """Round the integer columns and optimise the rest again, since tolerances let a little past a binary.

    Returns None unless the result keeps all rows.
    """
    milp = part.milp
    rest, x = free & ~milp.whole, np.where(milp.whole, x.round(), x)
    found = x if _violation(milp, x) <= _EXACT else solved_again(pool, milp, x, rest, pool.patience, 0.0)
    if found is not None and (rest & (part.steps > 0)).any():
        found = _with_whole_counts(pool, part, found, rest)
    return found if found is not None and _violation(milp, found) <= 10 * INTEGRAL else None


def _violation(milp: Milp, x: Array) -> float:
    rows = milp.rows @ x
    return float(np.maximum(milp.row_low - rows, rows - milp.row_high).max(initial=0))


def _with_whole_counts(pool: HighsPool, part: Part, x: Array, free: Array) -> Array | None:
    """Round the relaxed counts, by a MILP in the few steps that each may move."""
    milp, is_count = part.milp, free & (part.steps > 0)
    unit = np.where(is_count, part.steps, 1.0)
    nearest = np.where(is_count, (x / unit).round() * unit, x)
    taken, reach = milp.rows @ nearest, np.where(is_count, _ROUNDING_STEPS, np.inf)
    moves = Milp(
        milp.cost * unit,
        np.maximum((milp.low - nearest) / unit, -reach),
        np.minimum((milp.high - nearest) / unit, reach),
        is_count,
        sparse.csr_array(milp.rows @ sparse.diags_array(unit)),
        milp.row_low - taken,
        milp.row_high - taken,
    )
    gap = 1e-8 * abs(milp.value(x))
    found = solved_again(
        pool, moves, 0 * x, free, pool.patience, gap, mip_feasibility_tolerance=1e-8, **QUICK
    )
    return None if found is None else nearest + unit * np.where(is_count, found.round(), found)


def completed(pool: HighsPool, part: Part, decisions: Array | float, seconds: float) -> Solution:
    """Find the best point with these values of the decision columns."""
    part = part.fixed(part.decisions, decisions)
    for presolve in ("on", "off"):
        run, x, _ = pool.solve(part.milp, seconds, presolve=presolve)
        if not run.found:
            break
        if (exact := settled(pool, part, x)) is not None:
            return Solution(run, exact, None)
    return Solution(run._replace(found=False), x, None)


def restored(pool: HighsPool, part: Part, values: Sequence[float]) -> Array | None:
    """Find the point whose `chosen` columns have these values."""
    part = part.fixed(part.chosen, np.array(values))
    run, x, _ = completed(pool, part, part.milp.low[part.decisions], pool.patience)
    return x if run.found else None
