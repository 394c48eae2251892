"""Proof that no point in any regime beats the answer by more than the tolerance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formulations.errors import SolverUnavailable
from formulations.models.toolkit.calculus import QUADRATURE_ERROR
from formulations.problems.keys import caution
from formulations.results.result import Result
from formulations.solvers.backends.availability import KNOWN, has_pyscipopt
from formulations.solvers.backends.request import DEFAULT_SECONDS, Request
from formulations.solvers.compile.gdp import Unsupported
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.outcome import gap_between
from formulations.solvers.proof.boxes import Unproven, doubts
from formulations.solvers.proof.enclosure import Enclosure
from formulations.solvers.proof.taylor import Taylor, add, multiply
from formulations.solvers.search.regimes import Search
from formulations.solving.compiled import Compiled

TOLERANCE = 1e-4


class Proof(NamedTuple):
    bound: float | None
    """On the objective term."""
    reason: str = ""
    """Why there is no proof."""


def require_prover() -> None:
    if not has_pyscipopt():
        raise SolverUnavailable(f"certify needs SCIP, which is not installed. To get it: {KNOWN['scip']}.")


def prove(compiled: Compiled, search: Search, asked: Request) -> Proof:
    """Show that no cycle costs less than the target's worth of its period.

    If SCIP finds a better point instead, the search adopts it. What is proven for one target also holds
    for a lower one, so the proof goes on from there.
    """

    def target() -> float:
        least = float(search.objective.min())
        # A hair inside the tolerance, so that rounding cannot put the reported gap past it.
        return least - 0.999 * TOLERANCE * abs(least)

    def claim(enclosure: Enclosure) -> tuple[Taylor, Array]:
        period = enclosure.as_model(enclosure.node(compiled.period_node))
        excess = add(enclosure.node(compiled.cycle_total_node), multiply(period, -target()))
        model = enclosure.as_model(excess)
        margin = TOLERANCE * abs(target()) * period.coefficients[0]
        return model, np.maximum(margin / 2, model.radius / 1e4)

    deadline = asked.within(DEFAULT_SECONDS).deadline or 0.0
    errors = dict.fromkeys(compiled.integral_nodes, QUADRATURE_ERROR)
    try:
        for regime in np.argsort(search.objective):
            region = search.regions.take(np.array([regime]))
            for point in doubts(search.program, search.data, region, claim, errors, deadline):
                search.adopt(point)
    except (Unproven, Unsupported) as reason:
        return Proof(None, str(reason))
    return Proof(target())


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
