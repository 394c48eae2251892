"""The outer model as a MILP over the cells of the clusters' curves, refined where its optimum lies.

Where an axis is a sum of many variables, as a site's demand is, each cell gets its own copy of them all.
That treats a cell as a site of its own, and is far tighter than choosing among the cells of the total.

The lines are bounds, so the MILP's bound is one too. Its solution, priced exactly, is a plan.
"""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from formulations.solvers.backends.highs import (
    Milp,
    NoOptimum,
    Solution,
    conflicting_rows,
    solve_milp,
    why_unbounded,
)
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.decomposition.columns import Family
from formulations.solvers.decomposition.curves import Cell, Cells, Curve, Point
from formulations.solvers.decomposition.master import Shared
from formulations.solvers.decomposition.plans import plan_of, polished
from formulations.solvers.decomposition.search_state import Column, Standing

_FEWEST_TERMS = 2


class Sum(NamedTuple):
    """axis = constant + factors @ (variables - their lower bounds)."""

    row: int
    variables: Array
    factors: Array
    constant: float


def sums_of(curves: list[Curve], shared: Shared) -> dict[int, Sum]:
    """For each axis that an equation gives as a sum of bounded variables, none of them tied."""
    by_row, found = shared.usage.tocsr(), {}
    usable = np.isfinite(shared.high - shared.low) & ~np.isin(np.arange(len(shared.low)), shared.tied)
    for axis in {curve.axis for curve in curves} - {-1}:
        for row in shared.usage[:, [axis]].indices.tolist():
            span = slice(by_row.indptr[row], by_row.indptr[row + 1])
            variables, factors = by_row.indices[span], by_row.data[span]
            own, others = variables == axis, (variables != axis) & (factors != 0)
            is_equation = shared.row_low[row] == shared.row_high[row] and not shared.with_clusters[row]
            if (
                is_equation
                and others.sum() >= _FEWEST_TERMS
                and usable[variables[others]].all()
                and factors[own][0]
            ):
                weights = -factors[others] / factors[own][0]
                constant = shared.row_low[row] / factors[own][0] + weights @ shared.low[variables[others]]
                found[axis] = Sum(row, variables[others], weights, float(constant))
    return found


def _undercuts(cells: list[Cell]) -> Array:
    """For each cell, whether its line is too cheap before its start and after its end.

    A chord of a concave cost is not. It then needs no rows to keep to its cell, and those slow the LP most.
    """
    found = np.ones((len(cells), 2), dtype=bool)
    for mode in {cell.mode for cell in cells}:
        own = [at for at, cell in enumerate(cells) if cell.mode == mode]
        places = np.array([(cells[at].low, cells[at].high) for at in own])
        intercepts, slopes = np.array([(cells[at].intercept, cells[at].slope) for at in own]).T[:, :, None]
        costs = (intercepts + slopes * places).ravel()
        cheaper = intercepts + slopes * places.ravel() < costs - 1e-10 * np.abs(costs)
        whole_axis = (places[0, 0], places[-1, 1]) == cells[own[0]].curve.span
        if whole_axis and (places[1:, 0] == places[:-1, 1]).all():
            before = places.ravel() <= places[:, :1]
            found[own] = np.column_stack([(cheaper & before).any(axis=1), (cheaper & ~before).any(axis=1)])
    return found


class CellMilp:
    """Its columns are the linear variables, a binary for each cell, and then the cells' parts of the axes.

    Its first rows are the shared ones. Those that hold a cluster's terms are left without bounds, or priced.
    """

    def __init__(self, cells: list[Cell], sums: dict[int, Sum], shared: Shared, prices: Array) -> None:
        self.cells = [cell for cell in cells if np.isfinite(cell.intercept)]
        self.first = len(shared.cost)
        self._columns: list[tuple[Array, Array, Array]] = []
        self._entries: list[tuple[Array, ...]] = []
        self._limits: list[tuple[Array, Array]] = []
        self._slopes: list[tuple[Array, Array]] = []
        self._width = self._height = 0
        self.parts: dict[Cell, tuple[Array, Array, Array]] = {}
        """For each cell: columns, their weights in its part of the axis, and the terms that they copy."""
        self.copy_rows: dict[Curve, Array] = {}

        self._add_columns(shared.cost + shared.usage.T @ prices, shared.low, shared.high)
        free, usage = shared.with_clusters, shared.usage.tocoo()
        self._add_rows(np.where(free, -np.inf, shared.row_low), np.where(free, np.inf, shared.row_high))
        self._put(usage.row, usage.col, usage.data)
        chosen = self._add_columns(np.array([cell.intercept for cell in self.cells]), 0, 1)
        by_curve: dict[Curve, list[tuple[Cell, int]]] = {cell.curve: [] for cell in cells}
        for cell, column in zip(self.cells, chosen.tolist(), strict=True):
            by_curve[cell.curve].append((cell, column))
        self._by_curve = {curve: [cell for cell, _ in own] for curve, own in by_curve.items()}
        self.one_each = {curve: int(self._add_rows(1, 1)[0]) for curve in by_curve}
        for curve, own in by_curve.items():
            self._add_curve(curve, own, sums.get(curve.axis), shared)

        cost, low, high = map(np.concatenate, zip(*self._columns, strict=True))
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        for part, slopes in self._slopes:
            cost[part] += slopes
        whole = np.zeros(self._width, dtype=bool)
        whole[: self.first], whole[chosen] = shared.whole, True
        row_low, row_high = map(np.concatenate, zip(*self._limits, strict=True))
        limits = np.where(prices > 0, shared.row_high, shared.row_low)[prices != 0]
        self.milp = Milp(
            cost,
            low,
            high,
            whole,
            sparse.csc_array((values, (rows, columns)), shape=(self._height, self._width)),
            row_low,
            row_high,
            shared.constant - prices[prices != 0] @ limits,
        )

    def used(self, x: Array) -> list[tuple[Cell, float, float]]:
        """The cells that a solution uses: each with its weight, and its place on the axis."""
        found = []
        for at in np.flatnonzero(x[self.first : self.first + len(self.cells)] > 1e-6).tolist():
            cell, weight, place = self.cells[at], x[self.first + at], self.cells[at].low
            if cell in self.parts:
                columns, factors, _ = self.parts[cell]
                place = factors @ x[columns] / weight
                # A concave curve's line may be used outside its own cell.
                homes = (one for one in self._by_curve[cell.curve] if one.mode == cell.mode)
                cell = min([cell, *homes], key=lambda one: max(one.low - place, place - one.high, 0))
                place = min(max(place, cell.low), cell.high)
            found.append((cell, float(weight), float(place)))
        return found

    def _add_curve(
        self, curve: Curve, own: list[tuple[Cell, int]], total: Sum | None, shared: Shared
    ) -> None:
        chosen = np.array([column for _, column in own], dtype=int)
        self._put(self.one_each[curve], chosen, 1)
        for at, variable in enumerate(curve.tied[curve.switches].tolist()):
            self._put(self._add_rows(0, 0), [variable, *chosen], [-1, *(cell.mode[at] for cell, _ in own)])
        if curve.axis < 0:
            return
        if total is None:
            adds_up = self._add_rows(0, 0)
            self._put(adds_up, curve.axis, -1)
        else:
            lows, widths = shared.low[total.variables], (shared.high - shared.low)[total.variables]
            self.copy_rows[curve] = self._add_rows(-lows, -lows)
            self._put(self.copy_rows[curve], total.variables, -1)
        undercuts = _undercuts([cell for cell, _ in own]) | (total is None)
        for (cell, column), needed in zip(own, undercuts, strict=True):
            if total is None:
                part = self._add_columns(np.zeros(1), min(cell.low, 0), max(cell.high, 0))
                columns, factors, terms = part, np.ones(1), np.zeros(0, dtype=int)
                self._put(adds_up, part, 1)
            else:
                terms = np.arange(len(lows))
                if (total.factors > 0).all():
                    # A term that alone would pass the cell's end cannot be in it.
                    step = total.factors * np.where(shared.whole[total.variables], 1, 1e-12)
                    terms = terms[total.constant + step[terms] <= cell.high + 1e-9 * abs(cell.high)]
                copies = self._add_columns(np.zeros(len(terms)), 0, widths[terms])
                self._put(self.copy_rows[curve][terms], copies, 1)
                within = self._add_rows(np.full(len(terms), -np.inf), 0)
                self._put(within, copies, 1)
                self._put(within, column, -widths[terms])
                columns, factors = np.append(copies, column), np.append(total.factors[terms], total.constant)
            self.parts[cell] = columns, factors, terms
            for end, limits in compress(((cell.low, (0, np.inf)), (cell.high, (-np.inf, 0))), needed):
                row = self._add_rows(*limits)
                self._put(row, columns, factors)
                self._put(row, column, -end)
            self._slopes.append((columns, cell.slope * factors))

    def _add_columns(self, cost: Array, low: Array | float, high: Array | float) -> Array:
        self._columns.append((cost, low + 0 * cost, high + 0 * cost))
        self._width += len(cost)
        return np.arange(self._width - len(cost), self._width)

    def _add_rows(self, low: Array | float, high: Array | float) -> Array:
        lows, highs = np.broadcast_arrays(np.atleast_1d(low).astype(float), high)
        self._limits.append((lows, highs))
        self._height += len(lows)
        return np.arange(self._height - len(lows), self._height)

    def _put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        self._entries.append(tuple(np.broadcast_arrays(*map(np.atleast_1d, (rows, columns, values)))))


_RELAXED_ROUNDS = 40
# Of the time that is left, so that a plan can still be made of what HiGHS has then.
_SHARE_OF_TIME = 0.9


class Refinement:
    def __init__(
        self, curves: list[Curve], families: list[Family], shared: Shared, standing: Standing, prices: Array
    ) -> None:
        self.curves, self.families, self.shared, self.standing = curves, families, shared, standing
        self.prices, self.sums = prices, sums_of(curves, shared)
        self.cells = Cells(curves, shared, standing, prices)
        self.value, self.linear = np.inf, shared.start()
        """The best solution, with the rows that hold nonlinear terms priced and not enforced."""
        self._bound = -np.inf
        self._columns: list[Column] = []

    def run(self) -> None:
        standing = self.standing
        proven = sum(curve.family.is_proven(standing) for curve in self.curves)
        self._try(self.linear)
        self._rounds(trusted=not proven)
        if proven and not standing.doubt:
            self.cells.slack = self._room(0.3) / proven + 1e-12
            self._bound = -np.inf
            self.cells.bound(self.cells.cells)
            self._rounds(trusted=True)
        if self._columns:
            standing.offer(polished(self._columns, self.linear, self.families, self.shared, standing.ipopt))

    def _room(self, share: float) -> float:
        size = next((abs(one) for one in (self.value, self._bound) if np.isfinite(one)), 0.0)
        return share * self.standing.goal.gap * size

    def _rounds(self, *, trusted: bool) -> None:
        """First on the LP, which is far cheaper and often has a whole solution; then on the MILP."""
        standing, relaxed = self.standing, _RELAXED_ROUNDS
        while self._bound < self.value - self._room(0.9) and standing.seconds_left():
            model = CellMilp(self.cells.cells, self.sums, self.shared, self.prices)
            run, x, duals = self._solve(model, relaxed > 0)
            if run.verdict == "infeasible":
                self._bound = self.value
                if trusted and self.value == np.inf:
                    self._explain(model)
            self._bound = max(self._bound, -np.inf if run.bound is None else run.bound)
            if trusted:
                standing.bound = max(standing.bound, self._bound)
            if not run.found:
                break
            if duals is not None and not self.prices.any():
                standing.average_prices = -duals[: len(self.prices)]
            self._try(x[: model.first])
            standing.report()
            if self._bound >= self.value - self._room(0.9):
                break
            cut = self._refine(model.used(x))
            if not cut and relaxed <= 0:
                break
            relaxed = relaxed - 1 if cut else 0

    def _solve(self, model: CellMilp, relaxed: bool) -> Solution:
        milp, seconds = model.milp, _SHARE_OF_TIME * self.standing.seconds_left()
        start = np.full(len(milp.cost), np.nan)
        if self.value < np.inf:
            start[: model.first] = np.where(self.shared.whole, self.linear, np.nan)
        options = {"mip_rel_gap": 0.4 * self.standing.goal.gap, "mip_abs_gap": 0.0}
        found = solve_milp(replace(milp, whole=milp.whole & (not relaxed)), options, seconds, start)
        if found.run.verdict == "unbounded":
            raise NoOptimum(why_unbounded(milp, self.shared.variables, seconds))
        return found

    def _try(self, linear: Array) -> None:
        """Make a plan of these values, if their whole numbers are whole."""
        shared = self.shared
        linear = np.where(shared.whole & (np.abs(linear - np.round(linear)) < 1e-5), np.round(linear), linear)
        for axis, total in self.sums.items():
            linear[axis] = total.constant + total.factors @ (linear - shared.low)[total.variables]
        if not np.isfinite(linear).all() or (linear % 1)[shared.whole].any():
            return
        linear = np.clip(linear, shared.low, shared.high) + 0.0
        points = [
            Point(
                curve,
                tuple(linear[curve.tied[curve.switches]].tolist()),
                linear[curve.axis] * (curve.axis >= 0),
            )
            for curve in self.curves
        ]
        columns = self.cells.columns(points)
        if columns is None:
            return
        if shared.holds(columns, linear, ~shared.with_clusters):
            limits = np.where(self.prices > 0, shared.row_high, shared.row_low)[self.prices != 0]
            value = self.cells.costs(points).sum() + (shared.cost + shared.usage.T @ self.prices) @ linear
            value += shared.constant - self.prices[self.prices != 0] @ limits
            if value < self.value:
                self.value, self.linear, self._columns = float(value), linear, columns
        plan = plan_of(columns, linear, shared)
        if plan is None or any(curve.axis >= 0 and curve.axis not in self.sums for curve in self.curves):
            plan = polished(columns, linear, self.families, shared, self.standing.ipopt)
        self.standing.offer(plan)
        if plan is not None and not self.prices.any() and plan.value < self.value:
            self.value, self.linear, self._columns = plan.value, plan.linear, plan.columns

    def _refine(self, used: list[tuple[Cell, float, float]]) -> bool:
        used = [one for one in used if one[0].low < one[0].high]
        costs = self.cells.costs([Point(cell.curve, cell.mode, place) for cell, _, place in used])
        allowed = self._room(0.15) / max(sum(weight for _, weight, _ in used), 1) + (self.cells.slack or 0)
        cuts = {
            cell: [place]
            for (cell, _, place), cost in zip(used, costs.tolist(), strict=True)
            if cost - cell.intercept - cell.slope * place > allowed
        }
        return self.cells.split(cuts)

    def _explain(self, model: CellMilp) -> None:
        usable = {cell.curve for cell in model.cells}
        self.standing.empty = [
            int(one.family.clusters[one.member]) for one in self.curves if one not in usable
        ]
        if not self.standing.empty:
            elastic = np.flatnonzero(self.shared.written & ~self.shared.with_clusters)
            self.standing.conflicting = set(
                conflicting_rows(model.milp, elastic, self.standing.seconds_left())
            )
