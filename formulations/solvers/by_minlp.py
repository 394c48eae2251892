"""A whole model by a MILP or MINLP solver. Its point is checked, and so are its claims."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from formulations.errors import InputError
from formulations.solvers.backends.availability import quiet_pyomo
from formulations.solvers.backends.bridge import solve_nlp
from formulations.solvers.backends.causes import cannot_be_met, conflicting_rows, running_away, why_unbounded
from formulations.solvers.backends.checking import fault_in
from formulations.solvers.backends.copies import Copy
from formulations.solvers.backends.declared import GLOBAL
from formulations.solvers.backends.external import run_solver
from formulations.solvers.backends.highs import milp_of
from formulations.solvers.backends.request import Request
from formulations.solvers.backends.run import Run
from formulations.solvers.compile.gdp import Unsupported, all_variables, minimised, sole_objective
from formulations.solvers.outcome import Outcome, gap_between

# What a MINLP solver's looser tolerances can explain.
_TOLERANCE = 1e-5
_FAR = 1e15
_SECONDS_TO_EXPLAIN = 5.0


def by_minlp(model: Any, asked: Request, gap: float, *, linear: bool) -> Outcome:
    solver, name, variables = asked.solver, asked.solver.name, all_variables(model)
    copy = Copy(model, variables)
    if not solver.disjunctions:
        try:
            with quiet_pyomo():
                copy.big_m()
        except Exception as error:
            # Pyomo raises GDP_Error, ValueError and others here.
            raise InputError(
                f"solve_model: big-M needs finite bounds on all that is in a disjunct: {error}"
            ) from error
    run = run_solver(copy.model, asked, {solver.gap_option: gap} if solver.gap_option else {})
    believed = solver.proves == GLOBAL or (linear and not solver.disjunctions)
    ended = f"{name} ended with: {run.message.rstrip('.')}."
    if not run.found or run.verdict == "unbounded":
        return _without_plan(copy, run, asked, believed, linear)

    raw = plan = Copy(model, variables)
    copy.load_into(raw.variables)
    notes = []
    if not linear:
        plan = _polished(raw, asked)
        notes += ["Ipopt could not polish the answer, so it is accurate to 1e-5 only."] * (plan is raw)
    if fault := fault_in(plan.model):
        if all(one.fixed for one in variables):
            return Outcome("infeasible", name, message=f"Every variable is fixed, and {fault}.")
        return Outcome("failed", name, message=f"{ended} Its point is not a solution: {fault}.")
    plan.load_into(variables)
    copy.load_booleans_into(model)
    objective = sole_objective(model)
    value = float(pyo.value(objective))
    far = [one for one in variables if abs(one.value or 0) >= _FAR and one.bounds[one.value > 0] is None]
    if far:
        return Outcome("failed", name, message=running_away(far, np.full(len(far), np.inf)))
    bound = None if run.bound is None else (min if objective.is_minimizing() else max)(run.bound, value)
    if bound is not None:
        closed = abs(value - bound) <= max(gap, 0 if linear else _TOLERANCE) * abs(value) + 1e-9
    else:
        # A big M lets a solver claim a value that no true solution reaches.
        closed = run.verdict == "solved" and believed and not is_worse(model, copy.model)
        closed &= not any("gap" in option.lower() or "ratio" in option.lower() for option in asked.options)
    return Outcome(
        "optimal" if closed else "feasible",
        name,
        value,
        bound,
        None if bound is None else gap_between(value, bound),
        f"The global bound of {name}, within its tolerances." * (bound is not None),
        "" if closed else f"{ended} That does not rule out a better plan.",
        notes=tuple(notes),
    )


def _without_plan(copy: Copy, run: Run, asked: Request, believed: bool, linear: bool) -> Outcome:
    name, seconds = asked.solver.name, max(asked.seconds_left(0), _SECONDS_TO_EXPLAIN)
    outcome = Outcome("failed", name, message=f"{name} ended with: {run.message.rstrip('.')}.")
    if run.verdict == "infeasible" and believed:
        outcome = replace(outcome, status="infeasible")
    try:
        if linear and run.verdict in ("infeasible", "unbounded") and not asked.solver.disjunctions:
            milp, variables, constraints = milp_of(copy.model)
            if run.verdict == "unbounded":
                return replace(outcome, message=why_unbounded(milp, variables, seconds))
            names = [
                constraints[row].name for row in conflicting_rows(milp, np.arange(len(constraints)), seconds)
            ]
            return replace(outcome, message=cannot_be_met(names), conflicts=tuple(names))
    except Unsupported:
        pass
    return outcome


def _polished(raw: Copy, asked: Request) -> Copy:
    try:
        polished = Copy(raw.model, raw.variables).with_choices_fixed()
        solved = solve_nlp(polished.model, asked.ipopt).verdict == "solved"
    except Unsupported:
        return raw
    return polished if solved and (not is_worse(polished.model, raw.model) or fault_in(raw.model)) else raw


def is_worse(new: Any, old: Any) -> bool:
    return minimised(new) - minimised(old) > _TOLERANCE * abs(minimised(old))
