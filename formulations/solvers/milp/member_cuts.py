"""Cuts on what a member's whole numbers cost, once the leading columns are chosen.

The relaxation may serve a member, such as a slow item that spoils and comes in large packs, where no whole
point can, or only a far dearer one. Solving that member alone gives a logic-based Benders cut: unless one
of a few leading columns changes, it costs at least so much.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from formulations.solvers.backends.highs_process import Array, Milp
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.subproblem import QUICK, SHARED, Part

_KEPT = 0.8
"""A leading column is left out of a cut if this share of the member's loss remains without it."""
_NEGLIGIBLE, _NODES = 1e-7, 300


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
