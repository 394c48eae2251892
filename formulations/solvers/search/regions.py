"""The regimes of a program, each as a box of bounds. Those that the linear rows rule out are left out."""

from typing import NamedTuple

import numpy as np

from formulations.solvers.compile.program import UNBOUNDED, Data, Program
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
