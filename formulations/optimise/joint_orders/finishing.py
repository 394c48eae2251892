"""Ipopt finishes the plans: their blocks in one NLP, with whatever is whole held where the sweep left it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from formulations.optimise.joint_orders.curves import in_regimes
from formulations.optimise.joint_orders.orders import Plan, Unit
from formulations.optimise.joint_orders.priced import (
    CYCLE,
    FIGURES,
    VALUE,
    WATCHED,
    Bank,
    size_of,
    with_prices,
    within,
)
from formulations.solvers.backends.ipopt import Point, warm_start
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.search.finishing import Stack
from formulations.solvers.search.lanes import lanes_of
from formulations.solvers.search.regimes import variables_at
from formulations.solvers.search.regions import FEASIBILITY, Regions, tightened

_NEARBY = warm_start(1e-7, 1e-7) | {"tol": 1e-10, "acceptable_tol": 1e-8, "max_iter": 60}


class Cap(NamedTuple):
    """A limit on the sum of a figure, over one unit or over all."""

    figure: int
    value: float
    unit: int | None = None


class Finished(NamedTuple):
    plans: list[Plan]
    prices: Array
    """Of the caps."""


def with_points(bank: Bank, units: Sequence[Unit], plans: Sequence[Plan]) -> list[Plan]:
    """The plans with the variables of their blocks, and with the figures that the blocks themselves give."""
    asked = [(at, plan, plan.joint) for at, plan in enumerate(plans) if plan.joint and not plan.points]
    if not asked:
        return list(plans)
    entries = np.concatenate([units[at].entries for at, _, _ in asked])
    cycles = np.concatenate([plan.cycles for _, plan, _ in asked])
    regimes = np.concatenate([joint.regimes for _, _, joint in asked])
    prices = np.vstack([np.tile(plan.prices, (len(plan.cycles), 1)) for _, plan, _ in asked])
    points: list[Array] = [cycles] * len(entries)
    figures = np.empty((len(entries), len(FIGURES)))
    for at, priced, data in bank.groups(entries):
        data = with_prices(in_regimes(priced, data, regimes[at]), prices[at])
        x = priced.best_at(data, cycles[at], bank.ipopt)
        # A cycle at the very end of its range may be past it by rounding.
        for nudge in (1 - 2 * FEASIBILITY, 1 + 2 * FEASIBILITY):
            if (lost := np.isnan(x).any(axis=1)).any():
                x[lost] = priced.best_at(data, nudge * cycles[at], bank.ipopt)[lost]
        figures[at] = priced.outputs(x, data)[:, : len(FIGURES)]
        for position, point in zip(at.tolist(), x, strict=True):
            points[position] = point
    complete, start = list(plans), 0
    for number, plan, _ in asked:
        part = slice(start, start := start + len(plan.cycles))
        complete[number] = plan._replace(figures=figures[part], points=points[part])
    return complete


def finish(
    bank: Bank, units: Sequence[Unit], plans: Sequence[Plan], caps: Sequence[Cap], aim: Array
) -> Finished | None:
    """Minimise the figures priced by `aim`. The plans need their points. A cap's unit is a position here."""
    entries = np.concatenate([unit.entries for unit in units])
    figures = np.vstack([plan.figures for plan in plans])
    if not np.isfinite(figures).all() or bank.ipopt.out_of_time():
        return None
    points = [point for plan in plans for point in plan.points]
    pinned = np.concatenate(
        [[bool(plan.joint and not plan.joint.movable)] * len(plan.cycles) for plan in plans]
    )
    size = (size_of(figures, aim) or 1.0) / len(entries)

    stacks, parts, place, count = [], [], np.zeros((len(entries), WATCHED), dtype=int), 0
    for at, priced, data in bank.groups(entries):
        program, x = priced.program, np.array([points[position] for position in at])
        whole, cycles = np.round(x[:, program.whole]), x[:, priced.cycle]
        data = within(with_prices(data, aim), program.whole, whole, whole)
        data = within(
            data, priced.cycle, np.where(pinned[at], cycles, 0), np.where(pinned[at], cycles, np.inf)
        )
        with np.errstate(all="ignore"):
            boxes, kept = tightened(program, data, Regions(np.arange(len(x)), data.low, data.high))
            if len(kept) < len(x):
                return None
            lanes = lanes_of(program, data, boxes, watched=WATCHED)
            watched = (lanes.rows >= len(program.rows) - WATCHED) & (lanes.rows < len(program.rows))
            stack = Stack(lanes, lanes.start_at(x), np.zeros(lanes.row_low.shape), size, watched)
        place[at] = count + (np.cumsum(stack.used).reshape(stack.used.shape) - 1)[:, watched]
        count += len(stack.row_low)
        stacks.append(stack)
        parts.append((at, priced, data, boxes))

    starts = np.cumsum([0, *(len(unit.entries) for unit in units)])
    ties, low, high, scales = _ties(plans, caps, starts, place, figures, count)
    nlp = _Tied(stacks, ties, low, high)
    z, multipliers = nlp.start.x, nlp.start.multipliers
    if len(z):
        with np.errstate(all="ignore"):
            verdict, (z, multipliers, _), _, _ = bank.ipopt.solve(nlp, nlp.start, _NEARBY)
        if verdict != "solved":
            return None
    if nlp.violation(z) > 10 * FEASIBILITY:
        return None

    for stack, own, (at, priced, data, boxes) in zip(stacks, nlp.split(z), parts, strict=True):
        x = variables_at(stack.lanes, stack.lanes.snapped(stack.unstacked(own)), boxes.low, boxes.high)
        figures[at] = priced.outputs(x, data)[:, : len(FIGURES)]
        for position, point in zip(at.tolist(), x, strict=True):
            points[position] = point
    finished = [
        plan._replace(
            figures=figures[first:stop], cycles=figures[first:stop, CYCLE], points=points[first:stop]
        )
        for plan, first, stop in zip(plans, starts[:-1], starts[1:], strict=True)
    ]
    prices = nlp.tie_multipliers(multipliers)[: len(caps)] * size / scales[: len(caps)]
    return Finished(finished, np.maximum(prices, 0))


def _ties(
    plans: Sequence[Plan], caps: Sequence[Cap], starts: Array, place: Array, figures: Array, count: int
) -> tuple[sparse.csr_array, Array, Array, Array]:
    """The rows between blocks, which are linear in their figures: caps, thresholds and the shared cycles."""
    rows: list[tuple[Array, int, Array, float, float]] = []
    for figure, value, unit in caps:
        members = np.arange(starts[-1]) if unit is None else np.arange(starts[unit], starts[unit + 1])
        rows.append((members, figure, np.ones(len(members)), -np.inf, value))
    for plan, first in zip(plans, starts.tolist(), strict=False):
        if (joint := plan.joint) and joint.threshold:
            members = first + np.flatnonzero(joint.multiples == 1)
            rows.append((members, VALUE, np.ones(len(members)), joint.threshold, np.inf))
        if joint and joint.movable:
            for at, multiple in enumerate(joint.multiples[1:].tolist(), first + 1):
                rows.append((np.array([at, first]), CYCLE, np.array([1, -multiple]), 0, 0))
    scales = np.array(
        [np.abs(figures[members, figure] * weights).sum() or 1.0 for members, figure, weights, *_ in rows]
    )
    weights = np.concatenate([[], *(row[2] / scale for row, scale in zip(rows, scales, strict=True))])
    columns = np.concatenate([[], *(place[members, figure - CYCLE] for members, figure, *_ in rows)]).astype(
        int
    )
    ties = sparse.csr_array(
        (weights, columns, np.cumsum([0, *(len(row[0]) for row in rows)])), shape=(len(rows), count)
    )
    low, high = (np.array([row[side] for row in rows]) / scales for side in (3, 4))
    return ties, low, high, scales


class _Tied:
    """Stacks side by side. Its rows are theirs that have bounds, and `ties`, which are sums of their rows."""

    def __init__(self, stacks: Sequence[Stack], ties: sparse.csr_array, low: Array, high: Array) -> None:
        self.stacks = stacks
        self._columns = np.cumsum([0, *(len(stack.low) for stack in stacks)])
        self._rows = np.cumsum([0, *(len(stack.row_low) for stack in stacks)])
        self.low, self.high, own_low, own_high = (
            np.concatenate([getattr(stack, name) for stack in stacks])
            for name in ("low", "high", "row_low", "row_high")
        )
        own = np.flatnonzero(np.isfinite(own_low) | np.isfinite(own_high))
        self._all = sparse.vstack([ties, sparse.eye_array(len(own_low), format="csr")[own]], format="csr")
        self._limits = np.concatenate([low, own_low[own]]), np.concatenate([high, own_high[own]])

        structures = [stack.jacobianstructure() for stack in stacks]
        rows = np.concatenate([one[0] + first for one, first in zip(structures, self._rows, strict=False)])
        columns = np.concatenate(
            [one[1] + first for one, first in zip(structures, self._columns, strict=False)]
        )
        entries = sparse.csr_array(
            (np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(len(own_low), len(rows))
        )
        # A row that no variable moves would make the Jacobian singular. `violation` still checks it.
        self._kept = np.flatnonzero(np.diff((self._all @ entries).indptr))
        self._sums = self._all[self._kept]
        self.row_low, self.row_high = (limit[self._kept] for limit in self._limits)
        # No row holds two figures of one block, so no two of these terms fall on one place.
        terms = (self._sums @ entries).tocoo()
        self._structure, self._entries, self._weights = (terms.row, columns[terms.col]), terms.col, terms.data
        x = np.concatenate([stack.start.x for stack in stacks])
        self.start = Point(x, np.zeros(len(self._kept)), np.zeros(len(x)))

    def split(self, x: Array) -> list[Array]:
        return np.split(x, self._columns[1:-1])

    def tie_multipliers(self, multipliers: Array) -> Array:
        every = np.zeros(self._all.shape[0])
        every[self._kept] = multipliers
        return every

    def violation(self, x: Array) -> float:
        rows = self._all @ self._of_each("constraints", x)
        return float(np.abs(rows - np.clip(rows, *self._limits)).max(initial=0))

    def objective(self, x: Array) -> float:
        return float(self._of_each("objective", x).sum())

    def gradient(self, x: Array) -> Array:
        return self._of_each("gradient", x)

    def constraints(self, x: Array) -> Array:
        return self._sums @ self._of_each("constraints", x)

    def jacobian(self, x: Array) -> Array:
        return self._weights * self._of_each("jacobian", x)[self._entries]

    def jacobianstructure(self) -> tuple[Array, Array]:
        return self._structure

    def hessian(self, x: Array, multipliers: Array, objective_weight: float) -> Array:
        each = zip(
            self.stacks, self.split(x), np.split(self._sums.T @ multipliers, self._rows[1:-1]), strict=True
        )
        return np.concatenate([stack.hessian(own, weights, objective_weight) for stack, own, weights in each])

    def hessianstructure(self) -> tuple[Array, Array]:
        each = zip(self.stacks, self._columns, strict=False)
        rows, columns = np.hstack([np.array(stack.hessianstructure()) + first for stack, first in each])
        return rows, columns

    def _of_each(self, method: str, x: Array) -> Array:
        return np.hstack(
            [getattr(stack, method)(own) for stack, own in zip(self.stacks, self.split(x), strict=True)]
        )
