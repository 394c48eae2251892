"""A proven floor under each data set's minimum, by branching on Taylor models. It needs no other solver.

A box is dropped if a row cannot hold on it, or if the objective, with the rows priced in, stays above the
floor. Where a box's centre is below the floor, the search descends from there, so the floor is close to the
true minimum even if the sampling missed it.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from formulations.solvers.compile.gdp import Unsupported
from formulations.solvers.compile.program import UNBOUNDED
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.proof.taylor import Enclosure, Taylor, add, multiply
from formulations.solvers.search.lanes import needed_limits
from formulations.solvers.search.regimes import Search, least_of_each
from formulations.solvers.search.regions import FEASIBILITY, halved, whole_slack

_TERMS_AT_ONCE = 400_000
# A round costs about the same for one box as for this many.
_FEWEST_AT_ONCE = 12
_NARROWEST = 1e-13
# No variable is halved this many times more often than another.
_MOST_LEAD = 12


class Unproven(Exception):
    """No floor could be proven. The message says why."""


class Unbounded(Unproven):
    """A variable lacks a bound. The argument is its position."""


class Claim(NamedTuple):
    """What is to be proven of a search's objective."""

    floor: Callable[[Array], Array]
    """From the least objective found for each data set to the floor, which is a little below it."""
    ratio: tuple[int, int] | None = None
    """The nodes of its numerator and its positive denominator, which are far easier to bound than it is."""
    errors: Mapping[int, float] = {}
    """The relative errors of some nodes, such as numerical integrals."""
    most_variables: int = 4


class _Boxes(NamedTuple):
    regime: Array
    low: Array
    high: Array
    cuts: Array
    """How often each side has been halved."""

    def take(self, index: Array | slice) -> "_Boxes":
        return _Boxes(*(array[index] for array in self))


def floors(search: Search, claim: Claim, deadline: float | None, most_rounds: float = np.inf) -> Array:
    """Prove the claim and return each data set's floor, infinite if it has no point. Raises Unproven."""
    program, regions = search.program, search.regions
    free = (regions.low < regions.high)[:, program.kept]
    # A nonlinear case may have no value in another regime, so those regimes are not bounded together.
    forms = free if program.cases_are_linear else np.hstack([search.choices, free])
    kinds = np.unique(forms, axis=0, return_inverse=True)[1].ravel()
    with np.errstate(all="ignore"):
        limits = needed_limits(program, search.data, regions)
        for kind in range(kinds.max(initial=-1) + 1):
            regimes = np.flatnonzero(kinds == kind)
            try:
                for _ in _rounds(search, regimes, program.kept[free[regimes[0]]], limits, claim):
                    if deadline is not None and time.monotonic() >= deadline:
                        raise Unproven("the time limit was reached")
                    if (most_rounds := most_rounds - 1) < 0:
                        raise Unproven("it takes too long")
            except Unsupported as reason:
                raise Unproven(str(reason)) from None
    return claim.floor(_least(search))


def _least(search: Search) -> Array:
    return np.append(search.objective, np.inf)[search.best()]


def _rounds(
    search: Search, regimes: Array, free: Array, limits: tuple[Array, Array], claim: Claim
) -> Iterator[None]:
    """Work through the boxes of regimes that have the same form, a batch at a time."""
    low, high = (bound[np.ix_(regimes, free)] for bound in (search.regions.low, search.regions.high))
    for variable in free[(np.maximum(-low, high) >= 1e-50 * UNBOUNDED).any(axis=0)].tolist():
        raise Unbounded(variable)
    if len(free) > claim.most_variables:
        raise Unproven(f"it has over {claim.most_variables} free variables")
    waiting, whole = _Boxes(regimes, low, high, np.zeros(low.shape)), search.program.whole[free]
    at_once = _TERMS_AT_ONCE // (6 ** max(len(free), 2) * 5)
    while len(waiting.regime):
        yield
        boxes, waiting = waiting.take(slice(-at_once, None)), waiting.take(slice(-at_once))
        source, pinned = search.source[boxes.regime], search.regions.low[boxes.regime]
        parameters, least = search.data.parameters[source], _least(search)
        enclosure = Enclosure(search.program, parameters, pinned, free, *boxes[1:3], claim.errors)
        top = enclosure.node(claim.ratio[0] if claim.ratio else search.program.tape.objective)
        bottom = enclosure.node(claim.ratio[1]) if claim.ratio else 1.0
        floor = claim.floor(least)[source]
        known = np.isfinite(floor)
        excess = enclosure.as_model(add(top, multiply(bottom, -np.where(known, floor, 0))))
        rows = list(_rows(enclosure, *(limit[boxes.regime] for limit in limits)))
        priced = _priced(excess, rows)
        possible = ~np.any([row.impossible for row in rows] or [np.zeros(len(source))], axis=0)

        centre = (priced.coefficients[0] + priced.error) / enclosure.as_model(bottom).coefficients[0]
        promising = possible & (~known | (centre < (least[source] - floor) / 2))
        tried = least_of_each(source, np.where(promising & ~np.isnan(centre), centre, np.inf), len(least))
        if len(tried := tried[tried >= 0]):
            points = pinned[tried]
            points[:, free] = (boxes.low + boxes.high)[tried] / 2
            search.descend_from(boxes.regime[tried], points)
        still = np.flatnonzero(possible & ~(known & (np.fmax(excess.least, priced.least) >= 0)))
        wanted = _roughness(priced) + sum(_roughness(row.model) * row.undecided for row in rows)
        halves = _pieces(boxes.take(still), wanted.T[still], whole, _FEWEST_AT_ONCE - len(waiting.regime))
        waiting = _Boxes(*map(np.concatenate, zip(waiting, halves, strict=True)))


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


def _pieces(boxes: _Boxes, wanted: Array, whole: Array, fewest: int) -> _Boxes:
    """Halve each box across the side that is wanted most, and again while there are under `fewest` pieces."""
    if not _can_cut(boxes).any(axis=1).all():
        raise Unproven("the margin is within the numerical error of its terms near one point")
    while len(boxes.regime):
        regime, low, high, cuts = boxes
        can, box = _can_cut(boxes), np.arange(len(low))
        lead = cuts - np.where(can, cuts, np.inf).min(axis=1, keepdims=True)
        side = np.where(can, wanted * (lead < _MOST_LEAD) - 1e-6 * lead, -np.inf).argmax(axis=1)
        cuts[box, side] += 1
        wanted[box, side] /= 2
        twice = np.tile(box, 2)
        boxes, wanted = _Boxes(regime[twice], *halved(low, high, side, whole), cuts[twice]), wanted[twice]
        if len(boxes.regime) >= fewest or not _can_cut(boxes).any(axis=1).all():
            break
    return boxes


def _can_cut(boxes: _Boxes) -> Array:
    size = np.maximum(np.maximum(np.abs(boxes.low), np.abs(boxes.high)), 1e-9)
    return boxes.high - boxes.low > _NARROWEST * size
