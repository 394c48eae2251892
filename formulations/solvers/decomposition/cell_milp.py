"""The outer model as a MILP, in which each cluster's cost is replaced by lines that lie below it.

A *mode* gives a value to each of a cluster's small whole numbers. At most one other tied variable is left:
its *axis*, which is cut into *cells*. On each, a search over the axis and the policy together finds how far
the cost dips below its chord. So the MILP's bound is a true one, and its solution, priced exactly, is a plan.
Cells are cut finer where that solution lies.

Where an axis is a sum of many variables, as a site's demand is, each cell gets its own copy of them all.
That treats a cell as a site of its own, and is far tighter than choosing among the cells of the total.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress, groupby, pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from formulations.solvers.backends.highs import NoOptimum, conflicting_rows, why_unbounded
from formulations.solvers.backends.highs_process import Milp, Solution, solve_milp
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.decomposition.clusters import Column, Family, Least, SearchState, Shared

_MOST_VALUES, _MOST_MODES = 12, 64
_FIRST_CELLS = 3
_NARROWEST = 1e-11
_FEWEST_TERMS = 2
_RELAXED_ROUNDS = 40
# Of the time that is left, so that a plan can still be made of what HiGHS has then.
_SHARE_OF_TIME = 0.9


@dataclass(eq=False)
class ValueFunction:
    """One cluster's least cost, as a function of its tied variables."""

    family: Family
    member: int
    switches: Array
    """The linear variables of the mode."""
    copies: list[int]
    """The cluster's copies of those."""
    axis: int = -1
    """The linear variable along which the function is cut into cells, if any."""
    position: int = -1
    """That of the axis among the family's shared rows."""


class Sample(NamedTuple):
    """A place at which a value function is evaluated."""

    curve: ValueFunction
    mode: tuple[float, ...]
    at: float


@dataclass(eq=False)
class Cell:
    """A stretch of a value function's axis in one mode, with a line that lies below the function."""

    curve: ValueFunction
    mode: tuple[float, ...]
    start: float
    end: float
    low: float = np.nan
    high: float = np.nan
    """The part of it in which policies lie."""
    slope: float = 0.0
    intercept: float = np.inf
    """Infinite for a cell without a policy."""
    dip: float = np.nan
    """Where the cost touches the line."""


def curves_of(shared: Shared) -> list[ValueFunction] | None:
    """Each cluster's value function; or None if one has two axes, an unbounded one, or too many modes."""
    curves = []
    for family, member in shared.homes.values():
        tied = shared.tied[family.rows[member]]
        ties = np.flatnonzero(tied >= 0)
        sizes = (shared.high - shared.low)[tied[ties]] + 1
        small = shared.whole[tied[ties]] & (sizes <= _MOST_VALUES)
        if (~small).sum() > 1 or not np.isfinite(sizes).all() or sizes[small].prod() > _MOST_MODES:
            return None
        curve = ValueFunction(family, member, tied[ties[small]], [family.copy_in(at) for at in ties[small]])
        if not small.all():
            (position,) = ties[~small].tolist()
            curve.axis, curve.position = int(tied[position]), position
        curves.append(curve)
    return curves


class Cells:
    """The cells of all value functions, and the samples that are known.

    `prices` weigh the shared rows that hold nonlinear terms, which then count as a cost.
    """

    def __init__(
        self, curves: list[ValueFunction], shared: Shared, state: SearchState, prices: Array
    ) -> None:
        self.shared, self.state, self.prices = shared, state, prices
        self.slack: float | None = None
        """What a proof may give up in each cell. None: there are no proofs yet."""
        self._known: dict[Sample, tuple[float, Array]] = {}
        self.cells = [cell for curve in curves for cell in self._first_cells(curve)]
        self.bound(self.cells)

    def _first_cells(self, curve: ValueFunction) -> list[Cell]:
        shared, cuts = self.shared, np.zeros(2)
        if curve.axis >= 0:
            low, high = shared.low[curve.axis], shared.high[curve.axis]
            # Costs bend most at small values.
            cuts = low + (high - low) * np.linspace(0, 1, _FIRST_CELLS + 1) ** (3 if low >= 0 else 1)
            cuts = np.append(np.unique(np.round(cuts) if shared.whole[curve.axis] else cuts)[:-1], high)
            cuts = np.repeat(cuts, 2) if len(cuts) == 1 else cuts
        values = (np.arange(shared.low[at], shared.high[at] + 1).tolist() for at in curve.switches)
        return [Cell(curve, mode, *ends) for mode in product(*values) for ends in pairwise(cuts.tolist())]

    def costs(self, points: Sequence[Sample]) -> Array:
        """The least cost at each sample, infinite where there is no policy."""
        new = [point for point in dict.fromkeys(points) if point not in self._known]
        cells = [Cell(curve, mode, at, at, low=at, high=at) for curve, mode, at in new]
        found = self._search(cells, 1.0, np.zeros(len(new)))
        self._known |= {point: (float(one.value), one.x) for point, one in zip(new, found, strict=True)}
        return np.array([self._known[point][0] for point in points])

    def columns(self, points: Sequence[Sample]) -> list[Column] | None:
        """The best point at each value function's sample, or None if one has no policy."""
        if not np.isfinite(self.costs(points)).all():
            return None
        by_family = groupby(points, lambda point: point.curve.family)
        return self.shared.columns([np.array([self._known[one][1] for one in own]) for _, own in by_family])

    def split(self, cuts: dict[Cell, list[float]]) -> bool:
        """Cut cells at these places and where their cost dips. Says whether any could be cut."""
        parts: dict[Cell, list[Cell]] = {}
        for cell, places in cuts.items():
            whole = cell.curve.axis >= 0 and self.shared.whole[cell.curve.axis]
            edge = max(1e-7 * (cell.high - cell.low), _NARROWEST * max(abs(cell.low), abs(cell.high)))
            for wanted in ([*places, cell.dip], [(cell.low + cell.high) / 2]):
                inside = sorted({round(at) if whole else at for at in wanted if np.isfinite(at)})
                if inside := [at for at in inside if cell.low + edge < at < cell.high - edge]:
                    ends = pairwise([cell.start, *inside, cell.end])
                    parts[cell] = [Cell(cell.curve, cell.mode, *pair) for pair in ends]
                    break
        self.cells = [part for cell in self.cells for part in parts.get(cell, [cell])]
        self.bound([part for own in parts.values() for part in own])
        return bool(parts)

    def bound(self, cells: list[Cell]) -> None:
        """Give each cell its line."""
        for cell in cells:
            cell.low, cell.high, cell.intercept = cell.start, cell.end, np.inf
        lacks_an_end = np.isinf(self._at_ends(cells)).any(axis=1)
        ragged = [cell for cell in compress(cells, lacks_an_end) if cell.low < cell.high]
        for side in (1.0, -1.0):
            edges = self._search(ragged, 0.0, np.full(len(ragged), side), self.slack and 1e-9)
            for cell, edge in zip(ragged, edges, strict=True):
                place = np.clip(side * edge.floor, cell.low, cell.high) if np.isfinite(edge.value) else np.nan
                cell.low, cell.high = (place, cell.high) if side > 0 else (cell.low, place)
            ragged = [cell for cell in ragged if cell.low <= cell.high]
        cells = [cell for cell in cells if cell.low <= cell.high]

        ends = self._at_ends(cells)
        widths = np.array([cell.high - cell.low for cell in cells])
        slopes = np.nan_to_num((ends[:, 1] - ends[:, 0]) / widths, nan=0, posinf=0, neginf=0)
        for cell, slope, own in zip(cells, slopes.tolist(), ends, strict=True):
            cell.slope, cell.intercept = slope, float(min(own - slope * np.array([cell.low, cell.high])))
        wide = [cell for cell in cells if cell.low < cell.high or self.slack]
        dips = self._search(wide, 1.0, -np.array([cell.slope for cell in wide]), self.slack)
        for cell, found in zip(wide, dips, strict=True):
            if found.floor < cell.intercept and cell.curve.axis >= 0:
                cell.dip = float(found.x[cell.curve.family.copy_in(cell.curve.position)])
            cell.intercept = min(cell.intercept, float(found.floor))
            point = Sample(cell.curve, cell.mode, cell.low)
            if cell.low == cell.high and found.value < self._known[point][0]:
                self._known[point] = float(found.value), found.x

    def _at_ends(self, cells: list[Cell]) -> Array:
        points = [Sample(cell.curve, cell.mode, at) for cell in cells for at in (cell.low, cell.high)]
        return self.costs(points).reshape(-1, 2)

    def _search(self, cells: list[Cell], weight: float, tilts: Array, slack: Any = None) -> list[Least]:
        """The least of weight x cost + tilt x axis, in each cell."""
        found: list[Least] = []
        for family, group in groupby(cells, lambda cell: cell.curve.family):
            own = list(group)
            members = np.array([cell.curve.member for cell in own])
            low, high = family.data.low[members], family.data.high[members]
            weights = weight * np.column_stack([np.ones(len(members)), self.prices[family.rows[members]]])
            for line, cell in enumerate(own):
                curve = cell.curve
                low[line, curve.copies] = high[line, curve.copies] = cell.mode
                if curve.axis >= 0:
                    copy = family.copy_in(curve.position)
                    low[line, copy], high[line, copy] = cell.low, cell.high
                    weights[line, 1 + curve.position] = tilts[len(found) + line]
            found += map(Least, *family.least(members, weights, self.state, (low, high), slack))
        return found


class Sum(NamedTuple):
    """axis = constant + factors @ (variables - their lower bounds)."""

    variables: Array
    factors: Array
    constant: float


def sums_of(curves: list[ValueFunction], shared: Shared) -> dict[int, Sum]:
    """For each axis that an equation gives as a sum of bounded variables, none of them tied."""
    by_row, found = shared.usage.tocsr(), {}
    usable = np.isfinite(shared.high - shared.low) & ~np.isin(np.arange(len(shared.low)), shared.tied)
    for axis in {curve.axis for curve in curves} - {-1}:
        for row in shared.usage[:, [axis]].indices.tolist():
            span = slice(by_row.indptr[row], by_row.indptr[row + 1])
            variables, factors = by_row.indices[span], by_row.data[span]
            own, others = variables == axis, (variables != axis) & (factors != 0)
            is_equation = shared.row_low[row] == shared.row_high[row] and not shared.with_clusters[row]
            is_sum = others.sum() >= _FEWEST_TERMS and usable[variables[others]].all()
            if is_equation and is_sum and factors[own][0]:
                weights = -factors[others] / factors[own][0]
                constant = shared.row_low[row] / factors[own][0] + weights @ shared.low[variables[others]]
                found[axis] = Sum(variables[others], weights, float(constant))
    return found


def _undercuts(cells: list[Cell], span: tuple[float, float]) -> Array:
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
        if (places[0, 0], places[-1, 1]) == span and (places[1:, 0] == places[:-1, 1]).all():
            before = places.ravel() <= places[:, :1]
            found[own] = np.column_stack([(cheaper & before).any(axis=1), (cheaper & ~before).any(axis=1)])
    return found


class CellMilp:
    """The MILP that chooses one cell of each value function.

    Its columns are the linear variables, a binary for each cell, and then the cells' parts of the axes.

    Its first rows are the shared ones. Those that hold a cluster's terms are left without bounds, or priced.
    """

    def __init__(self, cells: list[Cell], sums: dict[int, Sum], shared: Shared, prices: Array) -> None:
        self.shared, self.cells = shared, [cell for cell in cells if np.isfinite(cell.intercept)]
        self._columns: list[tuple[Array, ...]] = []
        self._entries: list[tuple[Array, ...]] = []
        self._limits: list[tuple[Array, ...]] = []
        self._width = self._height = 0
        self._places: dict[Cell, tuple[Array, Array]] = {}
        """For each cell, the columns and factors that add up to its part of the axis."""

        self._add_columns(shared.cost + shared.usage.T @ prices, shared.low, shared.high)
        free, usage = shared.with_clusters, shared.usage.tocoo()
        self._add_rows(np.where(free, -np.inf, shared.row_low), np.where(free, np.inf, shared.row_high))
        self._put(usage.row, usage.col, usage.data)
        self._chosen = self._add_columns(np.array([cell.intercept for cell in self.cells]), 0, 1)
        self._by_curve: dict[ValueFunction, dict[Cell, int]] = {cell.curve: {} for cell in cells}
        for cell, column in zip(self.cells, self._chosen.tolist(), strict=True):
            self._by_curve[cell.curve][cell] = column
        for own in self._by_curve.values():
            self._add_row(np.array(list(own.values()), dtype=int), 1, 1, 1)
        for curve, own in self._by_curve.items():
            for at, variable in enumerate(curve.switches.tolist()):
                self._add_row([variable, *own.values()], [-1, *(cell.mode[at] for cell in own)], 0, 0)
            if curve.axis in sums:
                self._add_sum(curve.axis, own, sums[curve.axis])
            elif curve.axis >= 0:
                self._add_axis(curve.axis, own)

        cost, low, high = map(np.concatenate, zip(*self._columns, strict=True))
        for cell, (columns, factors) in self._places.items():
            cost[columns] += cell.slope * factors
        whole = np.zeros(self._width, dtype=bool)
        whole[: len(shared.whole)], whole[self._chosen] = shared.whole, True
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csc_array((values, (rows, columns)), shape=(self._height, self._width))
        row_low, row_high = map(np.concatenate, zip(*self._limits, strict=True))
        offset = shared.constant - float(shared.priced_limits(prices))
        self.milp = Milp(cost, low, high, whole, matrix, row_low, row_high, offset)

    def used(self, x: Array) -> list[tuple[Cell, float, float]]:
        """The cells that a solution uses: each with its weight, and its place on the axis."""
        found = []
        for at in np.flatnonzero(x[self._chosen] > 1e-6).tolist():
            cell, weight, place = self.cells[at], x[self._chosen[at]], self.cells[at].low
            if cell in self._places:
                columns, factors = self._places[cell]
                place = factors @ x[columns] / weight
                # A concave curve's line may be used outside its own cell.
                homes = (one for one in self._by_curve[cell.curve] if one.mode == cell.mode)
                cell = min([cell, *homes], key=lambda one: max(one.low - place, place - one.high, 0))
                place = min(max(place, cell.low), cell.high)
            found.append((cell, float(weight), float(place)))
        return found

    def _add_axis(self, axis: int, own: dict[Cell, int]) -> None:
        """Each cell gets a copy of the axis."""
        adds_up = self._add_row(axis, -1, 0, 0)
        for cell, chosen in own.items():
            copy = self._add_columns(np.zeros(1), min(cell.low, 0), max(cell.high, 0))
            self._put(adds_up, copy, 1)
            self._place(cell, chosen, copy, np.ones(1), (True, True))

    def _add_sum(self, axis: int, own: dict[Cell, int], total: Sum) -> None:
        """Each cell gets a copy of every term of the sum that the axis is."""
        shared = self.shared
        lows, widths = shared.low[total.variables], (shared.high - shared.low)[total.variables]
        adds_up = self._add_rows(-lows, -lows)
        self._put(adds_up, total.variables, -1)
        undercuts = _undercuts(list(own), (shared.low[axis], shared.high[axis]))
        for (cell, chosen), needed in zip(own.items(), undercuts, strict=True):
            terms = np.arange(len(lows))
            if (total.factors > 0).all():
                # A term that alone would pass the cell's end cannot be in it.
                step = total.factors * np.where(shared.whole[total.variables], 1, 1e-12)
                terms = terms[total.constant + step <= cell.high + 1e-9 * abs(cell.high)]
            copies = self._add_columns(np.zeros(len(terms)), 0, widths[terms])
            self._put(adds_up[terms], copies, 1)
            within = self._add_rows(np.full(len(terms), -np.inf), 0)
            self._put(within, copies, 1)
            self._put(within, chosen, -widths[terms])
            factors = np.append(total.factors[terms], total.constant)
            self._place(cell, chosen, np.append(copies, chosen), factors, needed)

    def _place(self, cell: Cell, chosen: int, columns: Array, factors: Array, needed: Sequence[bool]) -> None:
        """Note a cell's part of the axis, and keep it within those of its two ends that are `needed`."""
        self._places[cell] = columns, factors
        for end, low, high in compress(((cell.low, 0, np.inf), (cell.high, -np.inf, 0)), needed):
            self._add_row(np.append(columns, chosen), np.append(factors, -end), low, high)

    def _add_columns(self, cost: Array, low: ArrayLike, high: ArrayLike) -> Array:
        self._columns.append(_alike(cost, low, high))
        self._width += len(cost)
        return np.arange(self._width - len(cost), self._width)

    def _add_rows(self, low: ArrayLike, high: ArrayLike) -> Array:
        self._limits.append(_alike(low, high))
        self._height += np.size(low)
        return np.arange(self._height - np.size(low), self._height)

    def _add_row(self, columns: ArrayLike, values: ArrayLike, low: float, high: float) -> Array:
        self._put(row := self._add_rows(low, high), columns, values)
        return row

    def _put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        self._entries.append(_alike(rows, columns, values))


def _alike(*arrays: ArrayLike) -> tuple[Array, ...]:
    return tuple(np.broadcast_arrays(*np.atleast_1d(*arrays)))


class Refinement:
    """Solves the MILP again and again, with finer cells each time."""

    def __init__(
        self, curves: list[ValueFunction], shared: Shared, state: SearchState, prices: Array
    ) -> None:
        self.curves, self.shared, self.state = curves, shared, state
        self.prices, self.sums = prices, sums_of(curves, shared)
        self.cells = Cells(curves, shared, state, prices)
        self.value, self.linear = np.inf, shared.start
        """The best solution, with the rows that hold nonlinear terms priced and not enforced."""
        self._bound = -np.inf
        self._columns: list[Column] = []

    def run(self) -> None:
        """Refine until the gap closes or the time is up. The state gets the plan and the bound."""
        state = self.state
        proven = sum(curve.family.is_proven(state) for curve in self.curves)
        self._try(self.linear)
        self._rounds(trusted=not proven)
        if proven and not state.doubt:
            self.cells.slack = self._room(0.3) / proven + 1e-12
            self._bound = -np.inf
            self.cells.bound(self.cells.cells)
            self._rounds(trusted=True)
        if self._columns:
            state.offer(self.shared.polished(self._columns, self.linear, state.ipopt))

    def _room(self, share: float) -> float:
        size = next((abs(one) for one in (self.value, self._bound) if np.isfinite(one)), 0.0)
        return share * self.state.goal.gap * size

    def _rounds(self, *, trusted: bool) -> None:
        """First on the LP, which is far cheaper and often has a whole solution; then on the MILP."""
        state, relaxed = self.state, _RELAXED_ROUNDS
        while self._bound < self.value - self._room(0.9) and state.seconds_left():
            model = CellMilp(self.cells.cells, self.sums, self.shared, self.prices)
            run, x, duals = self._solve(model, relaxed > 0)
            if run.verdict == "infeasible":
                self._bound = self.value
                if trusted and self.value == np.inf:
                    self._explain(model)
            self._bound = max(self._bound, -np.inf if run.bound is None else run.bound)
            if trusted:
                state.bound = max(state.bound, self._bound)
            if not run.found:
                break
            if duals is not None and not self.prices.any():
                state.average_prices = -duals[: len(self.prices)]
            self._try(x[: len(self.linear)])
            state.report()
            if self._bound >= self.value - self._room(0.9):
                break
            cut = self._refine(model.used(x))
            if not cut and relaxed <= 0:
                break
            relaxed = relaxed - 1 if cut else 0

    def _solve(self, model: CellMilp, relaxed: bool) -> Solution:
        milp, seconds = model.milp, _SHARE_OF_TIME * self.state.seconds_left()
        start = np.full(len(milp.cost), np.nan)
        if self.value < np.inf:
            start[: len(self.linear)] = np.where(self.shared.whole, self.linear, np.nan)
        options = {"mip_rel_gap": 0.4 * self.state.goal.gap, "mip_abs_gap": 0.0}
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
            Sample(curve, tuple(linear[curve.switches].tolist()), linear[curve.axis] * (curve.axis >= 0))
            for curve in self.curves
        ]
        columns = self.cells.columns(points)
        if columns is None:
            return
        if shared.holds(columns, linear, ~shared.with_clusters):
            value = self.cells.costs(points).sum() + (shared.cost + shared.usage.T @ self.prices) @ linear
            value += shared.constant - shared.priced_limits(self.prices)
            if value < self.value:
                self.value, self.linear, self._columns = float(value), linear, columns
        plan = shared.plan_of(columns, linear)
        if plan is None or any(curve.axis >= 0 and curve.axis not in self.sums for curve in self.curves):
            plan = shared.polished(columns, linear, self.state.ipopt)
        self.state.offer(plan)
        if plan is not None and not self.prices.any() and plan.value < self.value:
            self.value, self.linear, self._columns = plan.value, plan.linear, plan.columns

    def _refine(self, used: list[tuple[Cell, float, float]]) -> bool:
        used = [one for one in used if one[0].low < one[0].high]
        costs = self.cells.costs([Sample(cell.curve, cell.mode, place) for cell, _, place in used])
        allowed = self._room(0.15) / max(sum(weight for _, weight, _ in used), 1) + (self.cells.slack or 0)
        cuts = {
            cell: [place]
            for (cell, _, place), cost in zip(used, costs.tolist(), strict=True)
            if cost - cell.intercept - cell.slope * place > allowed
        }
        return self.cells.split(cuts)

    def _explain(self, model: CellMilp) -> None:
        usable = {cell.curve for cell in model.cells}
        self.state.empty = [one.family.clusters[one.member] for one in self.curves if one not in usable]
        if not self.state.empty:
            elastic = np.flatnonzero(self.shared.written & ~self.shared.with_clusters)
            self.state.conflicting = set(conflicting_rows(model.milp, elastic, self.state.seconds_left()))
