"""Solve any Pyomo model: by HiGHS if it is linear, by decomposition if it comes apart, or else whole."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from formulations.errors import InputError, SolverUnavailable
from formulations.solvers import plugin  # noqa: F401  (GDPopt's subsolvers must be registered)
from formulations.solvers.backends.capabilities import GLOBAL, KNOWN, Solver
from formulations.solvers.backends.external import Copy, fault_in, run_solver
from formulations.solvers.backends.highs import running_away, why_no_optimum
from formulations.solvers.backends.ipopt import solve_nlp
from formulations.solvers.backends.selection import Request, is_available, quiet_pyomo
from formulations.solvers.compile.admission import Contents, admit, room_to_recurse
from formulations.solvers.compile.gdp import (
    Unsupported,
    all_variables,
    everywhere,
    first_nonlinear,
    minimised,
    sole_objective,
    wants_duals,
)
from formulations.solvers.compile.tape import SMOOTH
from formulations.solvers.decomposition.clusters import Goal
from formulations.solvers.decomposition.driver import decompose_and_solve
from formulations.solvers.outcome import Outcome, gap_between

# What a MINLP solver's looser tolerances can explain.
_TOLERANCE = 1e-5
_FAR = 1e15
_SECONDS_TO_EXPLAIN = 5.0
_UNPOLISHED = "Ipopt could not polish the answer, so it is accurate to 1e-5 only."
DEFAULT_SECONDS, _SECONDS_AN_ITEM = 60.0, 0.05


def by_minlp(model: Any, asked: Request, gap: float, *, linear: bool) -> Outcome:
    """Give the whole model to a solver that takes whole numbers; check, polish and load its point."""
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
        message, conflicts = ended, list[str]()
        if linear and not solver.disjunctions and run.verdict in ("infeasible", "unbounded"):
            with suppress(Unsupported):
                seconds = max(asked.seconds_left(0), _SECONDS_TO_EXPLAIN)
                message, conflicts = why_no_optimum(copy.model, run.verdict, seconds)
        status = "infeasible" if run.verdict == "infeasible" and believed else "failed"
        return Outcome(status, name, message=message, conflicts=tuple(conflicts))

    raw = Copy(model, variables)
    copy.load_into(raw.variables)
    plan = raw if linear else _polished(raw, asked)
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
    outcome = Outcome("optimal", name, value, notes=(_UNPOLISHED,) if plan is raw and not linear else ())
    if run.bound is not None:
        bound = (min if objective.is_minimizing() else max)(run.bound, value)
        basis = f"The global bound of {name}, within its tolerances."
        outcome = replace(outcome, bound=bound, gap=gap_between(value, bound), bound_basis=basis)
        closed = abs(value - bound) <= max(gap, 0 if linear else _TOLERANCE) * abs(value) + 1e-9
    else:
        # A big M lets a solver claim a value that no true solution reaches.
        closed = run.verdict == "solved" and believed and not is_worse(model, copy.model)
        closed &= not any("gap" in option.lower() or "ratio" in option.lower() for option in asked.options)
    doubt = f"{ended} That does not rule out a better plan."
    return outcome if closed else replace(outcome, status="feasible", message=doubt)


def _polished(raw: Copy, asked: Request) -> Copy:
    try:
        polished = Copy(raw.model, raw.variables).with_choices_fixed()
        solved = solve_nlp(polished.model, asked.ipopt).verdict == "solved"
    except Unsupported:
        return raw
    return polished if solved and (not is_worse(polished.model, raw.model) or fault_in(raw.model)) else raw


def is_worse(new: Any, old: Any) -> bool:
    """Whether one solved model's objective is worse than another's, beyond a solver's tolerance."""
    return minimised(new) - minimised(old) > _TOLERANCE * abs(minimised(old))


def solve_whole(model: Any, asked: Request, goal: Goal, *, named: bool) -> Outcome:
    """Solve a model by the route that suits it. A linear one goes to HiGHS, unless a solver was `named`."""
    try:
        sole_objective(model)
    except Unsupported as reason:
        raise InputError(f"solve_model: {reason}") from None
    contents = admit(model)
    asked = asked.within(max(DEFAULT_SECONDS, _SECONDS_AN_ITEM * contents.items))
    with room_to_recurse(contents.depth), quiet_pyomo():
        copy = Copy(model).without_logic() if everywhere(model, pyo.LogicalConstraint, active=True) else None
        working = model if copy is None else copy.model
        outcome = _by_route(working, asked, goal, contents, named)
        if outcome.objective is not None:
            duals = _duals(working, asked) if wants_duals(model) else {}
            if copy is not None:
                copy.load_into()
                copy.load_booleans_into(model)
            for constraint in model.component_data_objects(pyo.Constraint, active=True) if duals else ():
                model.dual[constraint] = duals.get(constraint.name, 0.0)
    gap = "" if outcome.gap is None else f", gap {outcome.gap:.1e}"
    goal.tell(outcome.status + ("" if outcome.objective is None else f": {outcome.objective:,.2f}{gap}"))
    return outcome


def _by_route(model: Any, asked: Request, goal: Goal, contents: Contents, named: bool) -> Outcome:
    nonlinear = first_nonlinear(model)
    if nonlinear is None and not named and not everywhere(model, pyo.SOSConstraint, active=True):
        asked = replace(asked, solver=KNOWN["highs"])
    solver = asked.solver
    if nonlinear is not None and not solver.nonlinear:
        raise InputError(
            f"solver = {solver.name!r} takes linear models only, and {nonlinear.name} is not linear; leave "
            "solver out, or use attach_curve"
        )
    if solver.integers:
        _check_functions(contents, solver)
        goal.tell(f"{solver.name} has the whole model")
        outcome = by_minlp(model, asked, goal.gap, linear=nonlinear is None)
        return _checked(model, asked, goal, outcome) if solver.disjunctions else outcome

    try:
        outcome = decompose_and_solve(model, asked.ipopt, goal)
    except Unsupported as reason:
        return _by_fallback(model, asked, goal, contents, str(reason))
    if outcome.bound is None and outcome.status == "feasible" and not contents.items:
        outcome = _second_opinion(model, asked, goal, contents, outcome)
    if not asked.in_process and outcome.objective is not None:
        outcome = _finished_by(model, asked, outcome)
    return outcome


def _refused_functions(contents: Contents, solver: Solver) -> list[str]:
    if solver.functions is None and solver.name not in KNOWN:
        return []
    return [one for one in contents.functions if one not in (solver.functions or SMOOTH | {"abs"})]


def _check_functions(contents: Contents, solver: Solver, *, why_whole: str = "") -> None:
    """`why_whole` says why the model does not decompose, where it is we who chose the solver."""
    for function in _refused_functions(contents, solver):
        held = f"solve_model: {contents.functions[function]} holds {function}"
        if why_whole and function in SMOOTH:
            raise InputError(
                f"{held}, and the model does not decompose, because {why_whole}. Such a model goes to "
                f"{solver.name}, which has no {function}; write it with other functions"
            )
        fault = "is not smooth" if why_whole else f"{solver.name} cannot take"
        raise InputError(f"{held}, which {fault}; write it with smooth terms, whole numbers or a disjunction")


def _by_fallback(model: Any, asked: Request, goal: Goal, contents: Contents, why: str) -> Outcome:
    fallback = KNOWN[next(filter(is_available, ("scip", "bonmin")), "scip")]
    _check_functions(contents, fallback, why_whole=why)
    if not is_available(fallback.name):
        raise SolverUnavailable(
            f"This model does not decompose, because {why}. It needs a MINLP solver: {fallback.install}."
        )
    note = f"The model does not decompose, because {why}, so it went to {fallback.name} in big-M form."
    goal.tell(note)
    linear = first_nonlinear(model) is None
    outcome = by_minlp(model, Request(fallback, {}, asked.deadline), goal.gap, linear=linear)
    return replace(outcome, notes=(note, *outcome.notes))


def _second_opinion(model: Any, asked: Request, goal: Goal, contents: Contents, ours: Outcome) -> Outcome:
    """SCIP can search some models globally that our enclosures cannot. Items are beyond it."""
    scip = KNOWN["scip"]
    if not is_available(scip.name) or _refused_functions(contents, scip) or not asked.seconds_left(0):
        return ours
    copy = Copy(model)
    theirs = by_minlp(copy.model, Request(scip, {}, asked.deadline), goal.gap, linear=False)
    if theirs.objective is None or is_worse(copy.model, model):
        return theirs if "unbounded" in theirs.message else ours
    copy.load_into()
    return theirs


def _checked(model: Any, asked: Request, goal: Goal, outcome: Outcome) -> Outcome:
    """An enumeration solves each regime only locally, so its claims need our own bound."""
    if outcome.status == "optimal" or not asked.seconds_left(0):
        return outcome
    try:
        ipopt = replace(asked.ipopt, deadline=asked.deadline)
        ours = decompose_and_solve(model.clone(), ipopt, replace(goal, progress=None))
    except Unsupported:
        return outcome
    if outcome.objective is None:
        return replace(ours, solver=outcome.solver) if ours.status == "infeasible" else outcome
    if ours.bound is None or ours.objective is None:
        return outcome
    sign, theirs = int(sole_objective(model).sense), outcome.objective
    bound = sign * min(sign * ours.bound, sign * theirs)
    gap = gap_between(theirs, bound)
    outcome = replace(outcome, bound=bound, gap=gap, bound_basis=ours.bound_basis)
    if gap <= goal.gap:
        return replace(outcome, status="optimal", message="")
    better = f" The default solver reaches {ours.objective:,.10g}." * (sign * ours.objective < sign * theirs)
    return replace(outcome, message=outcome.message + better)


def _finished_by(model: Any, asked: Request, outcome: Outcome) -> Outcome:
    """An NLP solver cannot choose regimes, so it gets the model with those of the decomposition fixed."""
    copy = Copy(model).with_choices_fixed()
    run = run_solver(copy.model, asked, asked.solver.warm_settings)
    if run.verdict != "solved" or is_worse(copy.model, model):
        note = f"{asked.solver.name} did not confirm the plan of {outcome.solver} ({run.message})."
        return replace(outcome, notes=(*outcome.notes, note))
    copy.load_into()
    return replace(outcome, solver=asked.solver.name, objective=float(pyo.value(sole_objective(model))))


def _duals(model: Any, asked: Request) -> dict[str, float]:
    """By the constraint's name, with the regimes and the whole numbers held as they are."""
    fixed = Copy(model).with_choices_fixed().model
    fixed.dual.clear()
    if first_nonlinear(fixed) is None:
        run_solver(fixed, Request(KNOWN["highs"], {}, None))
    else:
        try:
            solve_nlp(fixed, replace(asked.ipopt, options={}, deadline=None), nearby=True)
        except Unsupported:
            return {}
    return {constraint.name: dual for constraint, dual in fixed.dual.items()}
