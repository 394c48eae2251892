"""Many small NLPs side by side: one lane for each data set, regime and starting point."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from formulations.solvers.compile.program import UNBOUNDED, Data, Functions, Program
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.compile.tape import NONE
from formulations.solvers.search.regions import (
    FEASIBILITY,
    Regions,
    margin,
    row_limits,
    slices_of,
    term_ranges,
)


class Local(NamedTuple):
    """Each lane's functions and derivatives at a point."""

    objective: Array
    rows: Array
    gradient: Array
    jacobian: Array
    hessian: Array


@dataclass(frozen=True)
class Lanes:
    """Small NLPs that share their functions. Each array has a line for each lane."""

    functions: Functions
    constants: Array
    low: Array
    high: Array
    """Bounds of the free variables. A lane with fewer of them has slots pinned at 0."""
    rows: Array
    """Which of the program's rows some lane needs."""
    all_rows: int
    row_low: Array
    row_high: Array
    variables: Array
    """The model's variable in each slot, or NONE."""

    def __len__(self) -> int:
        return len(self.low)

    @property
    def following(self) -> Array:
        """Which slots hold a variable that needs no starts of its own."""
        return np.isin(self.variables, self.functions.followers)

    def take(self, index: Array) -> "Lanes":
        """The lanes at these positions."""
        names = ("constants", "low", "high", "row_low", "row_high", "variables")
        return replace(self, **{name: getattr(self, name).take(index, axis=0) for name in names})

    def start_at(self, points: Array) -> Array:
        """The free variables' part of points in all the model's variables."""
        return np.clip(np.take_along_axis(points, self.variables, axis=1), self.low, self.high)

    def values(self, z: Array) -> tuple[Array, Array]:
        """The objective and the rows at each lane's point."""
        objective, rows = self.functions.values(z, self.constants)
        return objective[:, 0], rows[:, self.rows]

    def slopes(self, z: Array) -> tuple[Array, Array]:
        """The rows and their Jacobian at each lane's point."""
        rows, jacobian = self.functions.slopes(z, self.constants)
        return rows[:, self.rows], jacobian.reshape(len(z), self.all_rows, z.shape[1])[:, self.rows]

    def local(self, z: Array, multipliers: Array, objective_weight: Array | float = 1.0) -> Local:
        """All values and derivatives, with the Hessian of the Lagrangian at these multipliers."""
        count, free = z.shape
        weights = np.zeros((count, 1 + self.all_rows))
        weights[:, 0], weights[:, 1 + self.rows] = objective_weight, multipliers
        objective, rows, gradient, jacobian, hessian = self.functions.curvatures(z, self.constants, weights)
        jacobian, hessian = jacobian.reshape(count, self.all_rows, free), hessian.reshape(count, free, free)
        return Local(objective[:, 0], rows[:, self.rows], gradient, jacobian[:, self.rows], hessian)

    def excess(self, rows: Array) -> Array:
        """By how much each row is above its upper bound, or (negative) below its lower one."""
        return rows - np.clip(rows, self.row_low, self.row_high)

    def sizes(self, z: Array) -> Array:
        """The scale on which each variable matters: its own size, but not 0."""
        size, width = np.abs(z), self.high - self.low
        largest = size.max(axis=1, keepdims=True)
        floor = 1e-2 * np.minimum(width, np.where(largest > 0, largest, 1.0))
        return np.where(width > 0, np.maximum(size, floor), 1.0)

    def violation(self, z: Array) -> Array:
        """The largest violation of a row, as the relative change of the variables that would mend it."""
        if not len(self.rows):
            return np.zeros(len(z))
        rows, jacobian = self.slopes(z)
        worst = (np.abs(self.excess(rows)) / row_sizes(rows, jacobian, self.sizes(z))).max(axis=1)
        return np.where(np.isnan(worst), np.inf, worst)

    def snapped(self, z: Array) -> Array:
        """The points, with whatever is all but on a bound put exactly on it."""
        near = FEASIBILITY * self.sizes(z)
        return np.where(z - self.low <= near, self.low, np.where(self.high - z <= near, self.high, z))


def row_sizes(rows: Array, jacobian: Array, sizes: Array) -> Array:
    """The scale of each row: how far it moves when the variables move by their sizes."""
    reach = np.einsum("nmd,nd->nm", np.abs(jacobian), sizes)
    return np.where(reach > 0, np.maximum(reach, 1e-3 * np.abs(rows)), np.maximum(np.abs(rows), 1.0))


def objective_sizes(local: Local, sizes: Array) -> Array:
    """How much of the objective moves with the variables. Fixed costs often swamp that part."""
    curvature = np.abs(np.einsum("ndd->nd", local.hessian))
    moving = ((np.abs(local.gradient) + curvature * sizes) * sizes).sum(axis=1)
    size = np.maximum(moving, 1e-4 * np.abs(local.objective))
    return np.where(size > 0, size, 1.0)


def lanes_of(program: Program, data: Data, regions: Regions, *, slots: int = 1, watched: int = 0) -> Lanes:
    """One lane a region, with at least `slots` variables. `watched` last rows are kept without bounds."""
    low, high = regions.low[:, program.kept], regions.high[:, program.kept]
    free = low < high
    slots = max(slots, int(free.sum(axis=1).max(initial=0)))
    order = np.argsort(~free, axis=1, kind="stable")[:, :slots]
    used = np.take_along_axis(free, order, axis=1)
    limits = [needed_limits(program, data, regions.take(part)) for part in slices_of(program, regions)]
    row_low, row_high = map(np.vstack, zip(*limits, strict=True))
    needed = ((row_low > -UNBOUNDED) | (row_high < UNBOUNDED)).any(axis=0)
    needed[len(program.rows) - watched : len(program.rows)] = True
    rows = np.flatnonzero(needed)
    return Lanes(
        program.functions(order.shape[1]),
        np.hstack([np.where(free, 0, low), np.where(used, order, NONE), data.parameters[regions.source]]),
        np.where(used, np.take_along_axis(low, order, axis=1), 0),
        np.where(used, np.take_along_axis(high, order, axis=1), 0),
        rows,
        len(needed),
        row_low[:, rows],
        row_high[:, rows],
        np.where(used, program.kept[order], NONE),
    )


def needed_limits(program: Program, data: Data, regions: Regions) -> tuple[Array, Array]:
    """Bounds on the program's rows, less those that a region's box implies: they would be degenerate."""
    row_low, row_high = row_limits(program, data, regions, program.rows)
    row_low = np.hstack([row_low, regions.low[:, program.row_variables]])
    row_high = np.hstack([row_high, regions.high[:, program.row_variables]])
    smallest, largest, least, most = term_ranges(program, data, regions)
    defining = [program.defined[variable][0] for variable in program.row_variables]
    subjects = [NONE] * len(program.rows) + program.row_variables
    for position, (row, subject) in enumerate(zip(program.rows + defining, subjects, strict=True)):
        if row not in program.linear:
            continue
        at = program.linear.index(row)
        others = (program.terms.row == at) & (program.terms.variable != subject)
        lows, highs = smallest[:, others], largest[:, others]
        floor, ceiling = least[:, at], most[:, at]
        if subject != NONE:
            # The row defines a variable, whose range is the row's less that of the other terms.
            lows, highs = np.hstack([least[:, [at]], -highs]), np.hstack([most[:, [at]], -lows])
            floor, ceiling = row_low[:, position], row_high[:, position]
        # Rounding is of the size of the terms, which may cancel in the sum.
        holds_low = lows.sum(axis=1) >= floor - margin(np.abs(lows).sum(axis=1), 1e-11)
        holds_high = highs.sum(axis=1) <= ceiling + margin(np.abs(highs).sum(axis=1), 1e-11)
        row_low[holds_low, position], row_high[holds_high, position] = -UNBOUNDED, UNBOUNDED
    return row_low, row_high
