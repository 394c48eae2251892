"""A proven floor under each data set's minimum, by branching on Taylor models. It needs no other solver.

A box is dropped if a row cannot hold on it, or if the objective, with the rows priced in, stays above the
floor. Where a box's centre is below the floor, the search descends from there, so the floor is close to the
true minimum even if the sampling missed it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from formulations.solvers.compile.gdp import Unsupported
from formulations.solvers.compile.program import UNBOUNDED
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.proof.boxes import Unproven
from formulations.solvers.proof.taylor import Enclosure, Taylor
from formulations.solvers.search.lanes import needed_limits
from formulations.solvers.search.regimes import Search, least_of_each
from formulations.solvers.search.regions import FEASIBILITY, whole_slack

MOST_VARIABLES = 4
_TERMS_AT_ONCE = 400_000
_NARROWEST = 1e-13
# No variable is halved this many times more often than another.
_MOST_LEAD = 12


class Unbounded(Unproven):
    """A variable lacks a bound. The argument is its position."""


class _Boxes(NamedTuple):
    regime: Array
    low: Array
    high: Array
    cuts: Array
    """How often each side has been halved."""

    def take(self, index: Array | slice) -> "_Boxes":
        return _Boxes(*(array[index] for array in self))


def floors(search: Search, slack: Array, most_rounds: float = np.inf) -> Array:
    """Each data set's least objective, less its slack; infinite if it has no point. Raises Unproven."""
    program, regions = search.program, search.regions
    free = (regions.low < regions.high)[:, program.kept]
    kinds = np.unique(np.hstack([search.choices, free]), axis=0, return_inverse=True)[1].ravel()
    with np.errstate(all="ignore"):
        limits = needed_limits(program, search.data, regions)
        for kind in range(kinds.max(initial=-1) + 1):
            regimes = np.flatnonzero(kinds == kind)
            try:
                for _ in _rounds(search, regimes, program.kept[free[regimes[0]]], limits, slack):
                    if (most_rounds := most_rounds - 1) < 0:
                        raise Unproven("it takes too long")
            except Unsupported as reason:
                raise Unproven(str(reason)) from None
    return _least(search) - slack


def _least(search: Search) -> Array:
    best = search.best()
    return np.append(search.objective, np.inf)[best]


def _rounds(
    search: Search, regimes: Array, free: Array, limits: tuple[Array, Array], slack: Array
) -> Iterator[None]:
    """Work through the boxes of regimes that have the same form, a batch at a time."""
    low, high = (bound[np.ix_(regimes, free)] for bound in (search.regions.low, search.regions.high))
    for variable in free[(np.maximum(-low, high) >= 1e-50 * UNBOUNDED).any(axis=0)].tolist():
        raise Unbounded(variable)
    if len(free) > MOST_VARIABLES:
        raise Unproven(f"it has over {MOST_VARIABLES} free variables")
    waiting, whole = _Boxes(regimes, low, high, np.zeros(low.shape)), search.program.whole[free]
    at_once = _TERMS_AT_ONCE // (6 ** max(len(free), 2) * 5)
    while len(waiting.regime):
        if search.ipopt.out_of_time():
            raise Unproven("the time limit was reached")
        boxes, waiting = waiting.take(slice(-at_once, None)), waiting.take(slice(-at_once))
        source, pinned = search.source[boxes.regime], search.regions.low[boxes.regime]
        enclosure = Enclosure(search.program, search.data.parameters[source], pinned, free, *boxes[1:3], {})
        objective = enclosure.as_model(enclosure.node(search.program.tape.objective))
        rows = list(_rows(enclosure, *(limit[boxes.regime] for limit in limits)))
        priced = _priced(objective, rows)
        possible = ~np.any([row.impossible for row in rows] or [np.zeros(len(source))], axis=0)

        centre = np.where(possible, priced.coefficients[0] + priced.error, np.nan)
        promising = np.where(centre < (_least(search) - slack / 2)[source], centre, np.inf)
        tried = least_of_each(source, promising, len(slack))
        if len(tried := tried[tried >= 0]):
            points = pinned[tried]
            points[:, free] = (boxes.low + boxes.high)[tried] / 2
            search.descend_from(boxes.regime[tried], points)
        floor = (_least(search) - slack)[source]
        still = np.flatnonzero(possible & ~(np.fmax(objective.least, priced.least) >= floor))
        wanted = _roughness(priced) + sum(_roughness(row.model) * row.undecided for row in rows)
        halves = _halves(boxes.take(still), wanted.T[still], whole)
        waiting = _Boxes(*map(np.concatenate, zip(waiting, halves, strict=True)))
        yield


class _Row(NamedTuple):
    model: Taylor
    low: Array
    high: Array
    impossible: Array
    undecided: Array


def _rows(enclosure: Enclosure, lows: Array, highs: Array) -> Iterator[_Row]:
    program = enclosure.program
    for position, row in enumerate([*program.rows, *program.row_variables]):
        is_variable, low, high = position >= len(program.rows), lows[:, position], highs[:, position]
        whole = is_variable and program.whole[row]
        if not (whole or (low > -UNBOUNDED).any() or (high < UNBOUNDED).any()):
            continue
        value = enclosure.variable(row) if is_variable else enclosure.node(program.tape.rows[row].body)
        model = enclosure.as_model(value)
        room = FEASIBILITY * np.abs(model.ends).max(axis=0) + 1e-12
        least, most = model.least - room, room - _negated(model).least
        if whole:
            low, high = np.ceil(np.fmax(least, low) - whole_slack(low)), np.floor(np.fmin(most, high))
        impossible = (most < low) | (least > high) | (low > high)
        yield _Row(model, low, high, impossible, ~((least + 2 * room >= low) & (most - 2 * room <= high)))


def _negated(model: Taylor) -> Taylor:
    return model._replace(coefficients=-model.coefficients, span=(-model.span[1], -model.span[0]))


def _priced(objective: Taylor, rows: list[_Row]) -> Taylor:
    """The objective plus multiples of the rows' excess. Where the rows hold, that is never more.

    Near a minimum on a constraint, the right multiple cancels the slope, which would defeat the bound.
    """
    count = objective.basis.exponents.shape[1]
    terms, error = objective.coefficients.copy(), objective.error.copy()
    for model, low, high, _, undecided in [*rows, *rows] if len(rows) > 1 else rows:
        slopes, own = terms[1 : 1 + count], model.coefficients[1 : 1 + count]
        trials = np.vstack([0 * error, -slopes / own])
        excess = model.coefficients[0] - np.where(trials > 0, high, low)
        gains = trials * excess - np.abs(trials) * model.error
        gains[0] = 0
        gains -= np.abs(slopes[None] + trials[:, None] * np.nan_to_num(own)[None]).sum(axis=1)
        best = np.nan_to_num(gains, nan=-np.inf, posinf=-np.inf).argmax(axis=0) * undecided
        boxes = np.flatnonzero(best)
        price = trials[best[boxes], boxes]
        terms[1:, boxes] += price * model.coefficients[1:, boxes]
        terms[0, boxes] += price * excess[best[boxes], boxes]
        error[boxes] += np.abs(price) * model.error[boxes]
    return Taylor(objective.basis, terms, error, objective.blame)


def _roughness(model: Taylor) -> Array:
    """Each variable's share in how far the model is from constant, its curved terms counting most."""
    exponents = model.basis.exponents
    weights = exponents * np.where(exponents.sum(axis=1) > 1, 1.0, 0.1)[:, None]
    shares = weights.T @ np.abs(model.coefficients) + 2 * model.blame
    return np.nan_to_num(shares / shares.sum(axis=0))


def _halves(boxes: _Boxes, wanted: Array, whole: Array) -> _Boxes:
    """Each box cut across the side that is wanted most; by ratio where that side spans magnitudes."""
    regime, low, high, cuts = boxes
    can = high - low > _NARROWEST * np.maximum(np.maximum(np.abs(low), np.abs(high)), 1e-9)
    if not can.any(axis=1).all():
        raise Unproven("its terms cannot be bounded closely enough near one point")
    if not len(regime):
        return boxes
    lead = cuts - np.where(can, cuts, np.inf).min(axis=1, keepdims=True)
    box = np.arange(len(low))
    side = np.where(can, wanted * (lead < _MOST_LEAD) - 1e-6 * lead, -np.inf).argmax(axis=1)
    start, end = low[box, side], high[box, side]
    middle = np.where((start > 0) & (end > 4 * start), np.sqrt(np.abs(start * end)), (start + end) / 2)
    upper_low, lower_high, cuts = low.copy(), high.copy(), cuts.copy()
    lower_high[box, side] = np.where(whole[side], np.floor(middle), middle)
    upper_low[box, side] = lower_high[box, side] + whole[side]
    cuts[box, side] += 1
    return _Boxes(
        np.tile(regime, 2),
        np.vstack([low, upper_low]),
        np.vstack([lower_high, high]),
        np.vstack([cuts, cuts]),
    )
