"""Proof that a function is positive on all of one regime, by Taylor models and SCIP.

A box on which the model's range settles the matter is dropped. One whose error is still large is halved.
On the others SCIP searches the polynomials globally, with each one's error counted against the proof.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from formulations.solvers.backends.capabilities import LEAN_SEARCH
from formulations.solvers.backends.external import optimize
from formulations.solvers.compile.program import UNBOUNDED, Data, Program
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.proof.floors import Unproven
from formulations.solvers.proof.taylor import Enclosure, Taylor
from formulations.solvers.search.lanes import needed_limits
from formulations.solvers.search.regions import FEASIBILITY, Regions

_BOXES_AT_ONCE = 256
_NARROWEST = 1e-9
# A row's error must be this small against its range before SCIP is asked.
_ROW_ACCURACY = 1e-4
_SETTINGS = {**LEAN_SEARCH, "limits/nodes": 400, "display/verblevel": 0}


Claim = Callable[[Enclosure], tuple[Taylor, Array]]
"""The function that must be positive, and on each box the error that it can be expected to afford."""


class _Row(NamedTuple):
    model: Taylor
    low: float
    high: float
    whole: bool


def doubts(
    program: Program, data: Data, region: Regions, claim: Claim, errors: Mapping[int, float], deadline: float
) -> Iterator[Array]:
    """Yield the points at which the claim may fail. If this ends, the claim as it then stands is proven.

    The caller may weaken the claim after each point. Its box is then tried again, in halves.
    """
    pinned = region.low[0]
    free = program.kept[(region.low < region.high)[0, program.kept]]
    low, high = region.low[:, free], region.high[:, free]
    while len(low):
        box_low, box_high, low, high = (
            low[-_BOXES_AT_ONCE:],
            high[-_BOXES_AT_ONCE:],
            low[:-_BOXES_AT_ONCE],
            high[:-_BOXES_AT_ONCE],
        )
        _seconds_left(deadline)
        with np.errstate(all="ignore"):
            enclosure = Enclosure(program, data.parameters[0], pinned, free, box_low, box_high, errors)
            function, affordable = claim(enclosure)
            rows = list(_rows(enclosure, data, region, free))
            settled = function.coefficients[0] - function.radius > 0
            accurate = (function.error <= affordable) & np.isfinite(
                function.size + sum(row.model.size for row in rows)
            )
            for row in rows:
                settled |= _cannot_hold(row)
                accurate &= _always_holds(row) | (
                    row.model.error <= _ROW_ACCURACY * row.model.radius + FEASIBILITY * 10 * row.model.size
                )
        for box in np.flatnonzero(accurate & ~settled).tolist():
            settled[box], inside = _ask_scip(function, rows, box, _seconds_left(deadline))
            if inside is not None:
                point = pinned.copy()
                point[free] = box_low[box] + (inside + 1) / 2 * (box_high[box] - box_low[box])
                yield point
        halves = _halves(box_low[~settled], box_high[~settled])
        low, high = np.vstack([low, halves[0]]), np.vstack([high, halves[1]])


def _seconds_left(deadline: float) -> float:
    if time.monotonic() >= deadline:
        raise Unproven("the time limit was reached")
    return max(deadline - time.monotonic(), 0)


def _rows(enclosure: Enclosure, data: Data, region: Regions, free: Array) -> Iterator[_Row]:
    program = enclosure.program
    lows, highs = (limits[0].tolist() for limits in needed_limits(program, data, region))
    for position, row in enumerate(program.rows):
        if lows[position] > -UNBOUNDED or highs[position] < UNBOUNDED:
            model = enclosure.as_model(enclosure.node(program.tape.rows[row].body))
            yield _Row(model, lows[position], highs[position], False)
    for position, variable in enumerate(program.row_variables, len(program.rows)):
        if lows[position] > -UNBOUNDED or highs[position] < UNBOUNDED or program.whole[variable]:
            model = enclosure.as_model(enclosure.variable(variable))
            yield _Row(model, lows[position], highs[position], bool(program.whole[variable]))
    for variable in free[program.whole[free]].tolist():
        yield _Row(enclosure.as_model(enclosure.variable(variable)), -UNBOUNDED, UNBOUNDED, True)


def _range(row: _Row) -> tuple[Array, Array]:
    """With room for the violation that still counts as feasible."""
    centre, reach = row.model.coefficients[0], row.model.radius + FEASIBILITY * row.model.size + 1e-12
    return centre - reach, centre + reach


def _cannot_hold(row: _Row) -> Array:
    least, most = _range(row)
    least, most = np.maximum(least, row.low), np.minimum(most, row.high)
    return np.ceil(least) > most if row.whole else least > most


def _always_holds(row: _Row) -> Array:
    least, most = _range(row)
    return (least >= row.low) & (most <= row.high) & (not row.whole)


def _ask_scip(function: Taylor, rows: list[_Row], box: int, seconds: float) -> tuple[bool, Array | None]:
    """Whether the function is proven positive on the box; if not, perhaps a point at which it may not be."""
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    scip.setParams(_SETTINGS | {"limits/time": min(seconds, 1e6), "limits/solutions": 1})
    variables = [scip.addVar(lb=-1, ub=1) for _ in function.basis.powers[0]]
    monomials = [
        pyscipopt.quickprod(
            variable**power for variable, power in zip(variables, powers, strict=True) if power
        )
        for powers in function.basis.powers
    ]

    def hold(model: Taylor, low: float, high: float, less: Any = 0) -> None:
        """Scaled to the box, so that SCIP's tolerances shrink with it. Negligible terms join the error."""
        scale = float(model.radius[box]) or 1.0
        terms = model.coefficients[1:, box] / scale
        small = np.abs(terms) < 1e-7
        error = float(model.error[box] / scale + np.abs(terms[small]).sum())
        kept = (
            float(term) * one for term, one, drop in zip(terms, monomials[1:], small, strict=True) if not drop
        )
        body, centre = pyscipopt.quicksum(kept) - less / scale, float(model.coefficients[0, box])
        if low > -UNBOUNDED:
            scip.addCons(body >= (low - centre) / scale - error)
        if high < UNBOUNDED:
            scip.addCons(body <= (high - centre) / scale + error)

    hold(function, -UNBOUNDED, 0.0)
    for row in rows:
        if row.whole:
            least, most = (float(side[box]) for side in _range(row))
            first = np.ceil(max(least, row.low))
            hold(
                row.model,
                first,
                first,
                scip.addVar(vtype="I", lb=0, ub=np.floor(min(most, row.high)) - first),
            )
        elif not _always_holds(row)[box]:
            hold(row.model, row.low, row.high)
    try:
        optimize(scip)
    except Exception:
        # PySCIPOpt raises a plain Exception for numerical trouble. The box's halves may fare better.
        return False, None
    if scip.getNSols():
        return False, np.array([scip.getVal(variable) for variable in variables])
    return scip.getStatus() == "infeasible", None


def _halves(low: Array, high: Array) -> tuple[Array, Array]:
    """Each box cut across its widest side; by ratio where that side spans magnitudes."""
    width = high - low
    if len(low) and (not low.shape[1] or (width <= _NARROWEST * np.abs(high)).all(axis=1).any()):
        raise Unproven("the margin is within the numerical error of the integrals")
    if not len(low):
        return low, high
    box, side = np.arange(len(low)), width.argmax(axis=1)
    start, end = low[box, side], high[box, side]
    middle = np.where(end > 16 * np.abs(start), end / 4, (start + end) / 2)
    upper_low, lower_high = low.copy(), high.copy()
    upper_low[box, side] = lower_high[box, side] = middle
    return np.vstack([low, upper_low]), np.vstack([lower_high, high])
