"""Solve one problem, or price or simulate a given policy."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.checks.simulation import Policy, Simulation
from formulations.errors import InputError
from formulations.models.blocks import build
from formulations.models.formulation import ExtraCosts, formulation_of
from formulations.models.toolkit.graded import MOST_REFINEMENT
from formulations.optimise.item.compiled import (
    QUADRATURE_TOLERANCE,
    Compiled,
    compiled_for,
    error_in_words,
    regime_errors,
)
from formulations.optimise.item.routes import Routed, by_solver, confirmed, prove, with_proof
from formulations.problems.formulas.sections import read_decisions
from formulations.problems.keys import QUANTITY, YEARS, Key, Values, caution
from formulations.problems.problem import Problem, as_problem, objective_name_of
from formulations.problems.spelling import shown
from formulations.problems.terms import Offer
from formulations.results.assembly import conclude
from formulations.results.result import Result, SolverRun
from formulations.results.text import amount
from formulations.solvers.backends.selection import Request, request
from formulations.solvers.compile.symbolic import LOCK

_POLICIES = {
    "order_quantity": Key("order_quantity", QUANTITY, "units an order", above=0),
    "cycle_time": Key("cycle_time", YEARS, "time between orders", above=0),
}


def solve(
    problem: Problem | Values,
    *,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    certify: bool = False,
    extra_costs: ExtraCosts | None = None,
    warm_start: bool = False,
) -> Result:
    """The best policy over all regimes.

    `solver` is cyipopt where that is installed, and otherwise the Ipopt inside CasADi. `options` go to the
    solver as they are, and `time_limit` is in seconds. `certify` proves the optimum.

    The solver optimises from the model's plain start, and `solver_run` has what it reached. Our own search
    then checks that. With `warm_start` our search goes first and the solver confirms, which is faster.
    """
    problem, asked = as_problem(problem), request(solver, options, time_limit, warm_start)
    with LOCK:
        result = _answer(problem, asked, extra_costs, certify=certify)
    today = problem.values.get("current_order_quantity")
    return result if today is None else with_saving(result, today, extra_costs)


def evaluate(
    problem: Problem | Values,
    *,
    order_quantity: float | str | None = None,
    cycle_time: float | str | None = None,
    decisions: Mapping[str, float | str] | None = None,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    extra_costs: ExtraCosts | None = None,
    warm_start: bool = False,
) -> Result:
    """What a given order quantity or cycle costs, and in `saving` what the optimum would save a year.

    `decisions` fixes some of the problem's own decisions, such as a price, as well or instead. All others,
    such as the offer, are the best for that policy. The status is "feasible", or "infeasible" if the policy
    breaks a limit.
    """
    problem, asked = as_problem(problem), request(solver, options, time_limit, warm_start)
    decided = _decided(problem, decisions)
    policy = None if decided and order_quantity is cycle_time is None else _policy(order_quantity, cycle_time)
    with LOCK:
        refused = _beyond_bounds(problem, decided, asked)
        result = refused or _answer(problem.at(decided), asked, extra_costs, policy)
        optimum = _answer(problem, asked, extra_costs)
    if result.status == "optimal":
        given = [*(policy or ())[:1], *decided]
        message = f"{' and '.join(given)} {'was' if len(given) == 1 else 'were'} given, not optimised."
        result = replace(result, status="feasible", message=message)
    return replace(result, problem=problem, optimum=optimum, saving=_saving(optimum, result))


def _decided(problem: Problem, decisions: object) -> dict[str, float]:
    bounds = {name: problem["decisions"][name] for name in problem.decision_names}
    return {} if decisions is None else read_decisions(bounds, decisions)


def _beyond_bounds(problem: Problem, decided: Mapping[str, float], asked: Request) -> Result | None:
    """The formulas were checked only within the decisions' bounds."""
    for name, value in decided.items():
        low, high = problem["decisions"][name]
        if not low <= value <= high:
            message = f"{name} = {value:.10g} does not fit its bounds, {low:.10g} to {high:.10g}."
            names = problem.model, problem.name, asked.solver.name
            return Result("infeasible", *names, problem, message, objective_name=objective_name_of(problem))
    return None


def with_saving(optimum: Result, today: float, extra_costs: ExtraCosts | None = None) -> Result:
    """The optimum, with what it saves over ordering `today` units."""
    if optimum.cost is None:
        return optimum
    asked = request(None, None, None, warm_start=True)
    with LOCK:
        current = _answer(optimum.problem, asked, extra_costs, ("order_quantity", today))
    unpriced = [no_saving(current.message)] if current.cost is None else []
    return replace(optimum, saving=_saving(optimum, current), warnings=optimum.warnings + unpriced)


def saving_between(best: float, other: float) -> float:
    """What the best policy saves over another one."""
    # At the optimum itself, the difference is rounding of either sign.
    return 0.0 if abs(other - best) <= 1e-12 * abs(best) else other - best


def no_saving(reason: str) -> str:
    """The warning that today's order could not be priced."""
    return caution("today's order breaks a limit", f"No saving is given for current_order_quantity. {reason}")


def searched(
    problem: Problem, asked: Request, extra_costs: ExtraCosts | None, policy: tuple[str, float] | None = None
) -> tuple[Compiled, Routed, float]:
    """Search every regime, with ever finer integrals until those are accurate. Also gives their error."""
    formulation = formulation_of(problem.model)
    layout = formulation.layout(problem.values)
    # A compiled model of the same shape serves, unless the terms differ or a solver needs this very model.
    shared = asked.in_process and not extra_costs
    for refinement in range(MOST_REFINEMENT):
        needs_model = not (shared and asked.warm_start)
        model = build(problem, extra_costs=extra_costs, refinement=refinement) if needs_model else None
        compiled = compiled_for(problem, layout) if model is None or shared else Compiled(model.item)
        data = compiled.data([layout])
        data = compiled.pinned(data, *policy) if policy else data
        if asked.in_process and asked.warm_start:
            routed = confirmed(compiled, data, asked)
        else:
            routed = by_solver(model, compiled, data, asked, policy)
        finished = np.flatnonzero(np.isfinite(routed.search.outputs).all(axis=1))
        error = regime_errors(problem, compiled, routed.search, [layout], finished).max(initial=0)
        if error <= QUADRATURE_TOLERANCE or not asked.seconds_left(1):
            break
        layout = formulation.refined(layout, 1)
    return compiled, routed, float(error)


def _answer(
    problem: Problem,
    asked: Request,
    extra_costs: ExtraCosts | None,
    policy: tuple[str, float] | None = None,
    *,
    certify: bool = False,
) -> Result:
    compiled, (search, run, incomplete, missed), error = searched(problem, asked, extra_costs, policy)
    if error > QUADRATURE_TOLERANCE:
        incomplete = f"{incomplete} {error_in_words(error)}".strip()

    proof, least = None, search.objective.min(initial=np.inf)
    if certify and np.isfinite(least):
        proof = prove(problem, compiled, search, asked)
        # The proof may have found a better point.
        if search.objective.min() < least - 1e-8 * abs(least):
            search.finish()
    readings, solver, labels = compiled.readings(search), asked.solver.name, compiled.labels
    result = conclude(
        problem, compiled.shape, readings, solver, labels=labels, incomplete=incomplete, policy=policy
    )
    notes = [_missed(result, run)] if missed and result.objective_term is not None else []
    result = replace(
        result, extra_costs=extra_costs or None, warnings=result.warnings + notes, solver_run=run
    )
    return result if proof is None else with_proof(result, proof)


def _missed(result: Result, run: SolverRun) -> str:
    alone = f"found no policy: {run.message.rstrip('.')}"
    if run.objective is not None:
        worse = amount(run.objective - (result.objective_term or 0))
        alone = f"stopped at a policy that is worse by {worse} a year"
    return caution(
        "solver missed the optimum",
        f"On its own, {result.solver} {alone}. Our search found a better one, which is the answer given.",
    )


def _policy(order_quantity: object, cycle_time: object) -> tuple[str, float]:
    if (order_quantity is None) == (cycle_time is None):
        raise InputError("give either order_quantity or cycle_time: the policy to evaluate")
    name, value = ("cycle_time", cycle_time) if order_quantity is None else ("order_quantity", order_quantity)
    try:
        return name, _POLICIES[name].read(value)
    except ValueError as fault:
        hint = "; a bare number is years, so write e.g. '30 days'" if name == "cycle_time" else ""
        raise InputError(f"{name} = {shown(value)}: {fault}{hint}") from None


def _saving(optimum: Result, other: Result) -> float | None:
    if optimum.objective_term is None or other.objective_term is None:
        return None
    return saving_between(optimum.objective_term, other.objective_term)


def simulate(
    problem: Problem | Values,
    policy: Policy | None = None,
    *,
    cycle_time: float | str | None = None,
    stockout_time: float | str | None = None,
    offer: Offer | str | int | None = None,
    decisions: Mapping[str, float | str] | None = None,
) -> Simulation:
    """Step through one cycle of `policy`, a result, or of the times given, in years or as "30 days".

    `stockout_time` defaults to the end of the cycle. `offer` is one of the supplier's offers, its text
    or its index; under `credit_min_order`, the terms of a small order follow the others. It defaults to the
    policy's, or else to the full price. The price tier follows from the order quantity. `decisions` has
    the values of the problem's own decisions, and defaults to the policy's.

    With uncertain demand this is the cycle of mean demand, on top of the safety stock. It leaves out what
    happens only by chance, which is expiry and backlog; `simulate_service` shows those.

    A policy that cannot physically be run raises InputError. Limits on the order, `horizon` and
    `max_cycle` are not enforced, so that a policy in use today can be priced even if it breaks them.

    >>> item = {"order_cost": 8, "unit_cost": 0.75, "demand": 1300, "holding_cost": 0.2}
    >>> round(simulate(item, cycle_time="3 months").variable_cost, 6)
    64.5
    """
    problem = as_problem(problem)
    model, formulation = problem.model, formulation_of(problem.model)
    if formulation.simulator is None:
        raise InputError(
            f"the model {model} has no simulator, so its stock and payments cannot be traced over time; "
            "give one with register_model(..., simulator=...)"
        )
    if offer is not None and formulation.offers is None:
        raise InputError(f"offer = {offer!r}: the model {model} has no offers to choose from; leave it out")
    decided = _decided(problem, decisions)
    if problem.decision_names:
        decided = {**getattr(policy, "decisions", {}), **decided}
        if missing := [name for name in problem.decision_names if name not in decided]:
            raise InputError(f"{missing[0]} is a decision; give a result, or its value in decisions={{...}}")
        # Made anew, so that the formulas are checked at these values too, which may be out of bounds.
        problem = as_problem(problem.at(decided).to_dict())
    return formulation.simulator(problem, policy, cycle_time, stockout_time, offer)
