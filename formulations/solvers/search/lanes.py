"""A program's regimes as boxes of bounds, and as many small NLPs side by side."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from formulations.solvers.compile.program import UNBOUNDED, Data, Functions, Program
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.compile.tape import NONE

FEASIBILITY = 1e-9
"""The relative violation up to which a point counts as feasible."""
_ROUNDING = 1e-12
_PASSES = 12
_MOST_SWITCHES = 6
# Pruning costs a pass over all regions, so it waits until they have multiplied by more than this.
_UNPRUNED_GROWTH = 4
_TERMS_AT_ONCE = 100_000


class Regions(NamedTuple):
    """Boxes of bounds on all of a program's variables."""

    source: Array
    """The data set of each region."""
    low: Array
    high: Array

    def take(self, index: Array | slice) -> "Regions":
        """The regions at these positions."""
        return Regions(self.source[index], self.low[index], self.high[index])


def regions_of(program: Program, data: Data, counted: list[int] | None = None) -> Regions:
    """One region for each data set and each choice of disjuncts and of `counted` whole numbers."""
    regions = Regions(np.arange(len(data.low)), data.low, data.high)
    choices = [(list(options), np.eye(len(options))) for options in program.tape.disjunctions]
    # A switch of the user's own is tried both ways too: relaxed, it could hide one side's minimum.
    for whole in switches_of(program, data)[:_MOST_SWITCHES] if counted is None else counted:
        values = np.arange(np.ceil(data.low[:, whole].min()), np.floor(data.high[:, whole].max()) + 1)
        choices.append(([whole], values[:, None]))
    growth = 1
    for variables, settings in choices:
        if growth > _UNPRUNED_GROWTH:
            regions, growth = tightened(program, data, regions)[0], 1
        chosen = np.tile(settings, (len(regions.source), 1))
        regions = regions.take(np.repeat(np.arange(len(regions.source)), len(settings)))
        regions.low[:, variables] = np.maximum(regions.low[:, variables], chosen)
        regions.high[:, variables] = np.minimum(regions.high[:, variables], chosen)
        growth *= len(settings)
    return tightened(program, data, regions)[0]


def switches_of(program: Program, data: Data) -> Array:
    """The binary variables that are not a disjunct's."""
    binary = program.whole & (data.low >= 0).all(axis=0) & (data.high <= 1).all(axis=0)
    movable = program.kept[program.movable]
    return movable[binary[movable]]


def choices_in(program: Program, low: Array) -> Array:
    """The position of the chosen disjunct in each disjunction."""
    chosen = [low[:, list(options)].argmax(axis=1) for options in program.tape.disjunctions]
    return np.array(chosen, dtype=int).reshape(len(chosen), len(low)).T


def tightened(program: Program, data: Data, regions: Regions) -> tuple[Regions, Array]:
    """The regions that stay non-empty once the linear rows tighten their bounds, and their indices."""
    result = Regions(regions.source, regions.low.copy(), regions.high.copy())
    alive = np.ones(len(regions.source), dtype=bool)
    for part in slices_of(program, regions):
        alive[part] = _tighten(program, data, result.take(part))
    kept = np.flatnonzero(alive)
    return result.take(kept), kept


def slices_of(program: Program, regions: Regions) -> list[slice]:
    """The regions in parts whose arrays over terms stay small. There is always one part."""
    size = max(_TERMS_AT_ONCE // max(len(program.terms.row), 1), 1)
    return [slice(start, start + size) for start in range(0, max(len(regions.source), 1), size)]


def _tighten(program: Program, data: Data, regions: Regions) -> Array:
    """Tighten the regions in place, and say which are not empty."""
    _, low, high = regions
    alive, moving = np.ones(len(low), dtype=bool), np.arange(len(low))
    for _ in range(_PASSES):
        box = Regions(regions.source[moving], _lines(low, moving), _lines(high, moving))
        least, most, possible = implied_by_rows(program, data, box)
        new_low = program.terms.tightest(np.maximum, least, box.low)
        new_high = program.terms.tightest(np.minimum, most, box.high)
        # Gains of the size of rounding are ignored, so that exact bounds stay exact.
        new_low = np.where(new_low > box.low + margin(new_low), new_low, box.low)
        new_high = np.where(new_high < box.high - margin(new_high), new_high, box.high)
        whole = program.whole
        new_low[:, whole] = np.ceil(new_low[:, whole] - whole_slack(new_low[:, whole]))
        new_high[:, whole] = np.floor(new_high[:, whole] + whole_slack(new_high[:, whole]))

        overlap = new_low - new_high
        possible &= (overlap <= np.where(whole, 0, margin(new_high, FEASIBILITY))).all(axis=1)
        point = np.where(new_low == box.low, new_low, np.maximum(new_high, box.low))
        pinned = overlap >= -margin(new_high)
        low[moving], high[moving] = np.where(pinned, point, new_low), np.where(pinned, point, new_high)
        alive[moving] = possible
        moving = moving[possible & ((low[moving] != box.low) | (high[moving] != box.high)).any(axis=1)]
        if not len(moving):
            break
    return alive


def _lines(array: Array, index: Array) -> Array:
    """Laid out column by column, since NumPy is slow along lines of a few numbers."""
    return np.asfortranarray(array.take(index, axis=0))


def row_limits(program: Program, data: Data, regions: Regions, rows: list[int]) -> tuple[Array, Array]:
    """The rows' bounds in each region. A row of an unchosen disjunct has none."""
    owners = program.owners[rows]
    holds = (owners == NONE) | (regions.low[:, owners] > 0.5) if regions.low.shape[1] else True
    return (
        np.where(holds, _lines(data.row_low, regions.source)[:, rows], -UNBOUNDED),
        np.where(holds, _lines(data.row_high, regions.source)[:, rows], UNBOUNDED),
    )


def term_ranges(program: Program, data: Data, regions: Regions) -> tuple[Array, Array, Array, Array]:
    """The range of each term of each linear row, and the range that their sum must be in."""
    coefficients, offsets = _lines(data.coefficients, regions.source), _lines(data.offsets, regions.source)
    at_low, at_high = (
        coefficients * bound[:, program.terms.variable] for bound in (regions.low, regions.high)
    )
    row_low, row_high = row_limits(program, data, regions, program.linear)
    return np.minimum(at_low, at_high), np.maximum(at_low, at_high), row_low - offsets, row_high - offsets


def implied_by_rows(program: Program, data: Data, regions: Regions) -> tuple[Array, Array, Array]:
    """The bounds that each linear row implies for each of its variables, and if the rows can hold at all."""
    smallest, largest, row_low, row_high = term_ranges(program, data, regions)
    terms, coefficients = program.terms, _lines(data.coefficients, regions.source)
    absent = coefficients == 0
    divisor = np.where(absent, 1, coefficients)
    rising = divisor > 0
    first = (row_low[:, terms.row] - terms.rest_of_row(largest)) / divisor
    second = (row_high[:, terms.row] - terms.rest_of_row(smallest)) / divisor
    least, most = np.where(rising, first, second), np.where(rising, second, first)
    # A bound that is crossed by no more than rounding in the row's own terms is met, not broken.
    offset = np.abs(_lines(data.offsets, regions.source))[:, terms.row]
    slack_first = FEASIBILITY * (offset + terms.rest_of_row(np.abs(largest))) / np.abs(divisor)
    slack_second = FEASIBILITY * (offset + terms.rest_of_row(np.abs(smallest))) / np.abs(divisor)
    low, high = regions.low[:, terms.variable], regions.high[:, terms.variable]
    below, above = np.where(rising, slack_first, slack_second), np.where(rising, slack_second, slack_first)
    least = np.where(least - below <= high, np.minimum(least, high), least)
    most = np.where(most + above >= low, np.maximum(most, low), most)
    least = np.where(absent | (least < -1e40), -UNBOUNDED, least)
    most = np.where(absent | (most > 1e40), UNBOUNDED, most)
    constant = np.logical_and.reduceat(absent, terms.first_of_row, axis=1)
    broken = constant & ((row_low > FEASIBILITY) | (row_high < -FEASIBILITY))
    return least, most, ~broken.any(axis=1)


def middle_of(low: Array, high: Array, whole: Array) -> Array:
    """Where ranges are cut: by ratio if they span magnitudes, and at a whole number if they hold those."""
    middle = np.where((low > 0) & (high > 4 * low), np.sqrt(np.abs(low * high)), (low + high) / 2)
    return np.where(whole, np.floor(middle), middle)


def halved(low: Array, high: Array, side: Array, whole: Array) -> tuple[Array, Array]:
    """The bounds of the boxes' lower halves and then of their upper ones, each cut across its `side`."""
    box, upper_low, lower_high = np.arange(len(low)), low.copy(), high.copy()
    lower_high[box, side] = middle_of(low, high, whole)[box, side]
    upper_low[box, side] = lower_high[box, side] + whole[side]
    return np.vstack([low, upper_low]), np.vstack([lower_high, high])


def margin(values: Array, relative: float = _ROUNDING) -> Array:
    """How much rounding can move these values."""
    return relative * np.abs(values) + 1e-14


def whole_slack(values: Array) -> Array:
    """How far from a whole number a value may be and still count as one."""
    return np.minimum(FEASIBILITY * np.maximum(np.abs(values), 1), 1e-3)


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
