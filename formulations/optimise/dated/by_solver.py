"""Hand a part's scaled matrices and cuts to a MILP solver other than HiGHS."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from formulations.errors import SolverUnavailable
from formulations.solvers.backends.capabilities import GLOBAL
from formulations.solvers.backends.external import run_solver
from formulations.solvers.backends.highs_process import Milp
from formulations.solvers.backends.selection import Request
from formulations.solvers.milp.search import SMALL, PartSearch
from formulations.solvers.milp.subproblem import settled

_LONGEST = 1e7
_EXACT_GAP = 1e-8


def solve_by(asked: Request, search: PartSearch, seconds: float, gap: float) -> None:
    """Give the search that solver's point and bound. It has at least a second. A small part gets no gap."""
    part, solver, end = search.part, asked.solver, time.monotonic() + min(max(seconds, 1.0), _LONGEST)
    if not part.milp.whole.any():
        search.try_exactly(end - time.monotonic())
        return
    search.prove_by_cuts(seconds / 4)
    model = _pyomo_model(search.relaxation.tightened().milp)
    settings = {solver.gap_option: gap if part.size > SMALL else _EXACT_GAP} if solver.gap_option else {}
    run = run_solver(model, replace(asked, deadline=max(end, time.monotonic() + 1.0)), settings)
    if run.verdict == "failed":
        raise SolverUnavailable(f"{solver.name} gave no plan ({run.message}); try solver='highs'")
    if run.found:
        values = [
            low if one.value is None else one.value
            for one, low in zip(model.x.values(), part.milp.low, strict=True)
        ]
        search.offer(settled(search.pool, part, np.array(values)))
    if solver.proves == GLOBAL:
        search.take_verdict(run)


def _pyomo_model(milp: Milp) -> Any:
    m, rows = pyo.ConcreteModel(), milp.rows
    m.x = pyo.Var(
        range(len(milp.cost)),
        domain=lambda _, at: pyo.Integers if milp.whole[at] else pyo.Reals,
        bounds=lambda _, at: (float(milp.low[at]), float(milp.high[at])),
    )
    m.rows = pyo.ConstraintList()
    for start, end, low, high in zip(
        rows.indptr, rows.indptr[1:], milp.row_low.tolist(), milp.row_high.tolist(), strict=False
    ):
        if start < end and (low > -math.inf or high < math.inf):
            terms = zip(rows.data[start:end].tolist(), rows.indices[start:end].tolist(), strict=True)
            m.rows.add((low, sum(factor * m.x[at] for factor, at in terms), high))
    cost = sum(factor * variable for factor, variable in zip(milp.cost.tolist(), m.x.values(), strict=True))
    m.cost = pyo.Objective(expr=cost + float(milp.offset))
    return m
