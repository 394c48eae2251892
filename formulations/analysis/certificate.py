"""Proof by SCIP that no point in any regime beats the answer by more than the tolerance."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from formulations.analysis.compiled import Compiled
from formulations.analysis.result import Result
from formulations.analysis.routes import excess_over, excess_scale
from formulations.errors import SolverUnavailable
from formulations.models.calculus import QUADRATURE_ERROR
from formulations.problems.keys import caution
from formulations.solvers.availability import KNOWN, has_pyscipopt, quiet_pyomo
from formulations.solvers.copies import Copy
from formulations.solvers.external import DEFAULT_SECONDS
from formulations.solvers.outcome import gap_between
from formulations.solvers.regions import Regions, tightened
from formulations.solvers.request import Request
from formulations.solvers.scip import LEAN_SEARCH, run_scip
from formulations.solvers.search import Search
from formulations.solvers.symbolic import Array

TOLERANCE = 1e-4
_SLICE_EDGES = np.array([2.0, 10.0])
"""As multiples of the best cycle."""
_MOST_HALVINGS = 40


class Proof(NamedTuple):
    bound: float | None
    """On the objective term."""
    reason: str = ""
    """Why there is no proof."""


def require_prover() -> None:
    if not has_pyscipopt():
        raise SolverUnavailable(f"certify needs SCIP, which is not installed. To get it: {KNOWN['scip']}.")


def prove(model: Any, compiled: Compiled, search: Search, asked: Request) -> Proof:
    """If SCIP finds a better point instead, the search adopts it, and the proof goes on from there."""
    asked, cycle = asked.within(DEFAULT_SECONDS), compiled.policies["cycle_time"]
    # What is proven for one target also holds for a lower one, so no slice is visited twice.
    waiting = _slices(search, search.regions, cycle, search.x[search.best()[0], cycle] * _SLICE_EDGES)
    halvings = 0
    while True:
        best = int(search.best()[0])
        least = float(search.objective[best])
        # A hair inside the tolerance, so that rounding cannot put the reported gap past it.
        target = least - 0.999 * TOLERANCE * abs(least)
        if not waiting:
            return Proof(target)
        if not asked.seconds_left(0):
            return Proof(None, "the time limit was reached")
        box = waiting.pop()
        with quiet_pyomo():
            copy = Copy(model, compiled.recording.variables).in_box(box.low[0], box.high[0])
            _count_quadrature_error(copy.model.item)
            excess_over(copy.model, target, excess_scale(model, compiled, search.x[best]))
            run = run_scip(copy.model, LEAN_SEARCH, asked.seconds_left(0), cutoff=0.0)
        if run.verdict == "infeasible":
            continue
        if run.found:
            search.adopt(copy.point())
            search.finish()
        if search.objective.min() < least - TOLERANCE / 10 * abs(least):
            waiting.append(box)
        elif run.message == "timelimit":
            return Proof(None, "the time limit was reached")
        elif halvings < _MOST_HALVINGS and box.low[0, cycle] < box.high[0, cycle]:
            # The point owes its advantage to the error allowance, which is smaller on a narrower slice.
            halvings += 1
            waiting += _slices(search, box, cycle, np.sqrt(box.low[:, cycle] * box.high[:, cycle]))
        else:
            return Proof(None, "the margin is within the numerical error of the integrals or of SCIP")


def _slices(search: Search, regions: Regions, cycle: int, edges: Array) -> list[Regions]:
    """The regions, cut at these cycle times."""
    slices = []
    for start, end in pairwise([-np.inf, *edges, np.inf]):
        low, high = regions.low.copy(), regions.high.copy()
        low[:, cycle], high[:, cycle] = np.maximum(low[:, cycle], start), np.minimum(high[:, cycle], end)
        boxes = tightened(search.program, search.data, Regions(regions.source, low, high))[0]
        slices += [boxes.take(np.array([index])) for index in range(len(boxes.source))]
    return slices


def with_proof(result: Result, proof: Proof) -> Result:
    """The result with its bound, in the terms of its own objective."""
    if proof.bound is None or result.objective is None or not result.objective_term:
        reason = proof.reason or "a relative gap means nothing at an objective of 0"
        return replace(
            result,
            warnings=[*result.warnings, caution("not proven", f"The optimum is not proven: {reason}.")],
        )
    bound = proof.bound * result.objective / result.objective_term
    return replace(
        result, status="optimal", message="", bound=bound, gap=gap_between(result.objective, bound)
    )


def _count_quadrature_error(item: Any) -> None:
    """Let each integral take any value that its exact one could have. The series are exact to rounding."""
    item.integral_error = pyo.Var(list(item.integrals))
    for index, integral in item.integrals.items():
        low, high = compute_bounds_on_expr(integral.expr)
        if low is not None and high is not None:
            error = QUADRATURE_ERROR * max(-low, high)
            item.integral_error[index].bounds = -error, error
        integral.set_value(integral.expr + item.integral_error[index])
