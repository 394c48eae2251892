"""A MILP as matrices, and its solution by HiGHS in a worker process."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from formulations.errors import InputError, SolverUnavailable
from formulations.solvers.backends.capabilities import Run
from formulations.solvers.backends.workers import in_a_worker

Array = np.ndarray

_GRACE_SECONDS = 0.3
"""A worker is killed when it has passed its time limit by this much."""
_VERDICTS = {
    **dict.fromkeys(("kOptimal", "kModelEmpty"), "solved"),
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    **dict.fromkeys(("kTimeLimit", "kIterationLimit", "kSolutionLimit", "kObjectiveTarget"), "stopped"),
}


@dataclass
class Milp:
    """Minimise cost @ x + offset, with row_low <= rows @ x <= row_high."""

    cost: Array
    low: Array
    high: Array
    whole: Array
    rows: Any
    row_low: Array
    row_high: Array
    offset: float = 0.0

    def value(self, x: Array) -> float:
        """The objective at a point."""
        return float(self.cost @ x + self.offset)

    def selected(self, rows: Array, columns: Array) -> "Milp":
        """Keep only these rows and columns."""
        cost, low, high, whole = (one[columns] for one in (self.cost, self.low, self.high, self.whole))
        matrix = self.rows[rows][:, columns]
        return Milp(cost, low, high, whole, matrix, self.row_low[rows], self.row_high[rows], self.offset)


class Solution(NamedTuple):
    """How a solve ended, and its point."""

    run: Run
    x: Array
    duals: Array | None
    """Of the rows, where there is no whole number."""


def solve_milp(
    milp: Milp,
    options: Mapping[str, Any],
    seconds: float,
    start: Array | None = None,
    is_cancelled: Callable[[], bool] = bool,
) -> Solution:
    """Solve a MILP within `seconds`, even if HiGHS never returns.

    Entries of `start` that are not NaN are tried first. The worker is killed once `is_cancelled()` is true.
    """
    job = milp, dict(options), seconds, start
    answer = in_a_worker(_solve_here, job, seconds + _GRACE_SECONDS, is_cancelled)
    return _without_a_point(milp, answer) if isinstance(answer, Run) else answer


def loaded(milp: Milp, options: Mapping[str, Any], start: Array | None = None) -> Any:
    """A HiGHS that holds the MILP, or None if it refuses its numbers."""
    try:
        import highspy
    except ImportError as error:
        raise SolverUnavailable(
            f"HiGHS cannot be loaded ({error}). Beside conda's cyipopt it must come from conda too: "
            "pip uninstall highspy; conda install -c conda-forge highspy. Elsewhere: pip install highspy."
        ) from None

    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        forms = (value, float(value)) if type(value) is int else (value,)
        if not any(highs.setOptionValue(name, form) == highspy.HighsStatus.kOk for form in forms):
            raise InputError(f"options: HiGHS refuses {name} = {value!r}; check the name and the value")
    lp, rows = highspy.HighsLp(), sparse.csc_array(milp.rows)
    lp.num_row_, lp.num_col_ = rows.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_, lp.offset_ = milp.cost, milp.low, milp.high, milp.offset
    lp.row_lower_, lp.row_upper_ = milp.row_low, milp.row_high
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = rows.indptr, rows.indices, rows.data
    if milp.whole.any():
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        lp.integrality_ = [kinds[whole] for whole in milp.whole.tolist()]
    if highs.passModel(lp) == highspy.HighsStatus.kError:
        return None
    if start is not None and milp.whole.any() and (known := np.flatnonzero(np.isfinite(start))).size:
        highs.setSolution(len(known), known.astype(np.int32), start[known])
    return highs


def solution_of(highs: Any, has_whole: bool) -> Solution:
    """Read the verdict, the bound and the point from a HiGHS that has run."""
    status, info, found = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    verdict = _VERDICTS.get(status.name, "failed")
    feasible = verdict == "solved" or (verdict == "stopped" and info.primal_solution_status == 2)
    bound = info.mip_dual_bound if has_whole else info.objective_function_value
    bounded = np.isfinite(bound) and (verdict == "solved" or (verdict == "stopped" and has_whole))
    run = Run(
        verdict,
        feasible,
        highs.modelStatusToString(status).lower(),
        float(bound) if bounded and highs.getNumCol() else None,
        max(info.simplex_iteration_count, 0),
    )
    duals = np.array(found.row_dual) if found.dual_valid and not has_whole else None
    return Solution(run, np.array(found.col_value), duals)


def _without_a_point(milp: Milp, run: Run) -> Solution:
    return Solution(run, milp.cost * np.nan, None)


def _solve_here(milp: Milp, options: dict[str, Any], seconds: float, start: Array | None) -> Solution:
    """Presolve can call a feasible model infeasible, so such a verdict is checked without it."""
    end = time.monotonic() + seconds
    highs = loaded(milp, {"time_limit": float(seconds), **options}, start)
    if highs is None:
        return _without_a_point(milp, Run("failed", False, "a coefficient is too large for HiGHS"))
    highs.run()
    solution, seconds = solution_of(highs, bool(milp.whole.any())), max(end - time.monotonic(), 0.0)
    if highs.getModelStatus().name == "kUnboundedOrInfeasible" and milp.cost.any():
        ending = _solve_here(replace(milp, cost=0 * milp.cost), options, seconds, None).run.verdict
        verdict = "unbounded" if ending == "solved" else ending
        return solution._replace(run=solution.run._replace(verdict=verdict))
    if solution.run.verdict in ("infeasible", "failed") and options.get("presolve") != "off":
        return _solve_here(milp, options | {"presolve": "off"}, seconds, start)
    return solution
