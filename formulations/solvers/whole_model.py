"""Solve any Pyomo model with disjunctions: by decomposition where it comes apart, or by a MINLP solver."""

from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from formulations.errors import InputError, SolverUnavailable
from formulations.solvers import plugin  # noqa: F401  (GDPopt's subsolvers must be registered)
from formulations.solvers.availability import KNOWN, is_available, quiet_pyomo
from formulations.solvers.bridge import solve_nlp
from formulations.solvers.copies import Copy, all_variables
from formulations.solvers.decomposition import OPTIMAL_GAP, decompose_and_solve
from formulations.solvers.external import is_exhaustive, run_solver, takes_whole_numbers
from formulations.solvers.gdp import Unsupported, load_point, sole_objective
from formulations.solvers.outcome import Outcome, gap_between
from formulations.solvers.request import Request

_SCIP_BASIS = "SCIP's global bound on the big-M model, within its tolerances."


def solve_whole(model: Any, asked: Request) -> Outcome:
    try:
        sole_objective(model)
    except Unsupported as reason:
        raise InputError(f"solve_model: {reason}") from None
    if not asked.embedded and takes_whole_numbers(asked.solver):
        return _by_minlp(model, asked)
    try:
        outcome = decompose_and_solve(model, asked.ipopt)
    except Unsupported as reason:
        fallback = next(filter(is_available, ("scip", "bonmin")), None)
        if fallback is None:
            raise SolverUnavailable(
                f"This model does not decompose, because {reason}. It needs a MINLP solver: {KNOWN['scip']}."
            ) from None
        outcome = _by_minlp(model, Request(fallback, {}, asked.deadline))
        note = f"The model does not decompose, because {reason}, so {fallback} solved its big-M form."
        return replace(outcome, notes=(note, *outcome.notes))
    return outcome if asked.embedded or outcome.objective is None else _finished_by(model, asked, outcome)


def _by_minlp(model: Any, asked: Request) -> Outcome:
    variables = all_variables(model)
    copy = Copy(model, variables)
    if not asked.solver.startswith("gdpopt"):
        try:
            with quiet_pyomo():
                copy.big_m()
        except Exception as error:
            # Pyomo raises GDP_Error, ValueError and others here.
            raise InputError(
                f"solve_model: big-M needs finite bounds on every variable in a disjunct: {error}"
            ) from error
    run = run_solver(copy.model, asked, {"limits/gap": OPTIMAL_GAP} if asked.solver == "scip" else {})
    ended = f"{asked.solver} ended with: {run.message}."
    if not run.found:
        proven = run.verdict == "infeasible" and is_exhaustive(asked.solver)
        return Outcome("infeasible" if proven else "failed", asked.solver, message=ended)
    _load(variables, copy)

    polished, notes = _in_its_regime(model, variables), []
    try:
        verdict = solve_nlp(polished.model, asked.ipopt).verdict
    except Unsupported as reason:
        verdict = str(reason)
    if verdict == "solved" and not _worse(polished.model, model):
        _load(variables, polished)
    else:
        notes.append(f"Ipopt did not improve the answer, which holds to {asked.solver}'s own tolerances.")

    objective = sole_objective(model)
    value = float(pyo.value(objective))
    bound = None if run.bound is None else (min if objective.is_minimizing() else max)(run.bound, value)
    closed = run.verdict == "solved" and is_exhaustive(asked.solver)
    return Outcome(
        "optimal" if closed else "feasible",
        asked.solver,
        value,
        bound,
        None if bound is None else gap_between(value, bound),
        _SCIP_BASIS * (bound is not None),
        "" if closed else f"{ended} That does not rule out a better regime.",
        notes=tuple(notes),
    )


def _finished_by(model: Any, asked: Request, outcome: Outcome) -> Outcome:
    """An NLP solver cannot choose regimes, so it gets the model with those of the decomposition fixed."""
    variables = all_variables(model)
    copy = _in_its_regime(model, variables)
    run = run_solver(
        copy.model, asked, {"mu_init": 1e-6, "bound_push": 1e-8} if asked.solver == "ipopt" else {}
    )
    if run.verdict != "solved" or _worse(copy.model, model):
        note = f"{asked.solver} did not confirm the plan ({run.message}), so it is that of {outcome.solver}."
        return replace(outcome, notes=(note,))
    _load(variables, copy)
    return replace(outcome, solver=asked.solver, objective=float(pyo.value(sole_objective(model))))


def _in_its_regime(model: Any, variables: list[Any]) -> Copy:
    copy = Copy(model, variables)
    for variable in copy.variables:
        if variable.is_integer() and variable.value is not None:
            variable.fix(round(variable.value))
    with quiet_pyomo():
        return copy.in_chosen_regime()


def _load(variables: list[Any], copy: Copy) -> None:
    known = [
        (own, clone.value)
        for own, clone in zip(variables, copy.variables, strict=True)
        if clone.value is not None
    ]
    load_point([own for own, _ in known], [value for _, value in known])


def _worse(new: Any, old: Any) -> bool:
    """By more than a MINLP solver's looser tolerances can explain."""
    after, before = sole_objective(new), sole_objective(old)
    return bool((pyo.value(after) - pyo.value(before)) * int(before.sense) > 1e-4 * abs(pyo.value(before)))
