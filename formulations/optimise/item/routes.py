"""Solve one problem by the solver that was named, check that by our own search, and prove it if asked."""

import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from formulations.errors import InputError
from formulations.models.formulation import Policy
from formulations.models.toolkit.calculus import QUADRATURE_ERROR
from formulations.optimise.item.compiled import Compiled
from formulations.problems.keys import caution
from formulations.problems.problem import Problem
from formulations.results.result import Result, SolverRun
from formulations.solvers import plugin  # noqa: F401  (GDPopt's subsolvers must be registered)
from formulations.solvers.backends.capabilities import GLOBAL, LOCAL, Run
from formulations.solvers.backends.selection import DEFAULT_SECONDS, Request, has_pyscipopt, quiet_pyomo
from formulations.solvers.compile.gdp import load_point
from formulations.solvers.compile.program import Data
from formulations.solvers.compile.symbolic import Array
from formulations.solvers.outcome import gap_between
from formulations.solvers.proof import Claim, Unproven, floors
from formulations.solvers.search.lanes import Lanes, Regions, lanes_of
from formulations.solvers.search.regimes import (
    Ended,
    Minimise,
    Search,
    in_this_process,
    judged,
    regime_by_regime,
)

TOLERANCE = 1e-4
_MOST_PROVEN_VARIABLES = 6


class Proof(NamedTuple):
    """A proven bound, or the reason why there is none."""

    bound: float | None
    """On the objective term."""
    reason: str = ""
    """Why there is no proof."""


def prove(problem: Problem, compiled: Compiled, search: Search, asked: Request) -> Proof:
    """Prove that no policy beats the search's best by more than TOLERANCE.

    If the proof comes upon a better point instead, the search takes it, and the proof goes on from there.
    """
    if reason := compiled.formulation.unprovable(problem.values, compiled.shape):
        return Proof(None, reason)
    claim = Claim(
        # A hair inside the tolerance, so that rounding cannot put the reported gap past it.
        floor=lambda least: least - 0.999 * TOLERANCE * np.abs(least),
        ratio=(compiled.cycle_total_node, compiled.period_node),
        errors=dict.fromkeys(compiled.integral_nodes, QUADRATURE_ERROR),
        most_variables=_MOST_PROVEN_VARIABLES,
    )
    try:
        return Proof(float(floors(search, claim, asked.within(DEFAULT_SECONDS).deadline)[0]))
    except Unproven as reason:
        return Proof(None, str(reason))


def with_proof(result: Result, proof: Proof) -> Result:
    """The result with its bound, in the terms of its own objective."""
    if proof.bound is None or result.objective is None or not result.objective_term:
        reason = proof.reason or "a relative gap means nothing at an objective of 0"
        unproven = caution("not proven", f"The optimum is not proven: {reason}.")
        return replace(result, warnings=[*result.warnings, unproven])
    bound = proof.bound * result.objective / result.objective_term
    gap = gap_between(result.objective, bound)
    return replace(result, status="optimal", message="", bound=bound, gap=gap)


# Without a time limit, a solver gets this long for one problem.
_SECONDS, _SECONDS_BEFORE_PROOF = 15.0, 5.0
_RATIO_ROUNDS = 12
_SAME_OPTIMUM = 1e-6


class Routed(NamedTuple):
    """What solving one problem gave: our search, and the named solver's own run."""

    search: Search
    """Finished, with the solver's point among its own."""
    run: SolverRun
    incomplete: str = ""
    missed: bool = False
    """Whether our search found a better policy than the solver."""


class _Alone(NamedTuple):
    """What the solver reached by itself."""

    x: Array | None
    objective: float | None
    iterations: list[int | None]
    message: str
    incomplete: str = ""


def confirmed(compiled: Compiled, data: Data, asked: Request) -> Routed:
    """Our search finds each regime's best point, and the Ipopt in this process starts there."""
    search = Search(compiled.program, data, ipopt := asked.ipopt)
    began, before = time.perf_counter(), ipopt.tally["iterations"]
    search.finish()
    best = int(search.best()[0])
    objective = None if best < 0 or best in search.failures else float(search.objective[best])
    said = next(iter(search.failures.values()), "it started from the points that our search had found")
    run = SolverRun(objective, ipopt.tally["iterations"] - before, time.perf_counter() - began, said)
    return Routed(search, run)


def by_solver(model: Any, compiled: Compiled, data: Data, asked: Request, policy: Policy | None) -> Routed:
    """Let the named solver optimise from the plain start in `model`, and check that by our search."""
    if not asked.solver.nonlinear:
        raise InputError(
            f"solver = {asked.solver.name!r} takes linear models only, and an item's cost is not linear; "
            "leave solver out, or see `tradecredit solvers`"
        )
    # The user's options are for the solver's own run, not for our check of it.
    search = Search(compiled.program, data, replace(asked.ipopt, options={}))
    search.finish()
    starts = np.where(asked.warm_start, search.x, compiled.start_in(model.item))
    if policy is not None:
        model.policy = pyo.Constraint(expr=model.item.component(policy[0]) == policy[1])
    began, least = time.perf_counter(), float(search.objective.min(initial=np.inf))
    with quiet_pyomo(), np.errstate(all="ignore"):
        alone = (_whole if asked.solver.integers else _by_regime)(model, compiled, search, asked, starts)
    iterations = None if None in alone.iterations else sum(filter(None, alone.iterations))
    run = SolverRun(alone.objective, iterations, time.perf_counter() - began, alone.message)

    reached = np.inf if alone.objective is None else alone.objective
    if alone.x is not None and reached < least - 1e-12 * abs(reached):
        search.adopt(alone.x)
        search.finish()
    incomplete, problem = alone.incomplete, model.item.problem
    if incomplete and _can_prove(asked) and prove(problem, compiled, search, asked).bound is not None:
        search.finish()
        incomplete = ""
    least = float(search.objective.min(initial=np.inf))
    return Routed(search, run, incomplete, reached > least + _SAME_OPTIMUM * abs(least))


def _by_regime(model: Any, compiled: Compiled, search: Search, asked: Request, starts: Array) -> _Alone:
    """An NLP solver gets each regime, but for those in which no policy lies."""
    regimes = np.flatnonzero(np.isfinite(search.objective))
    if not len(regimes):
        return _Alone(None, None, [], "no regime has a policy, so it was not called")
    timed, counts = asked.within(_SECONDS), list[int | None]()
    ipopt = timed.ipopt
    minimise = in_this_process(ipopt) if asked.in_process else _outside(model, compiled, timed, counts)
    x, objective, endings = regime_by_regime(search, regimes, starts[regimes], minimise)
    unsolved = {regime: one for regime, one in endings.items() if one.verdict != "solved"}
    if asked.options or asked.deadline is not None:
        # A regime that the user's own limit cut short shows in the status.
        search.failures |= {at: one.message for at, one in unsolved.items() if one.verdict == "stopped"}
    message = "it converged in every regime that has a policy"
    if unsolved:
        first = next(iter(unsolved.values())).message.rstrip(".")
        message = f"it did not converge in {len(unsolved)} of {len(regimes)} regimes ({first})"
    return _Alone(x, objective, [ipopt.tally["iterations"], *counts], message)


def _outside(model: Any, compiled: Compiled, asked: Request, iterations: list[int | None]) -> Minimise:
    # Late, because they load all of Pyomo's plugins.
    from formulations.solvers.backends.external import Copy, run_solver

    settings = {**asked.solver.settings, **(asked.solver.warm_settings if asked.warm_start else {})}

    def minimise(lanes: Lanes, region: Regions, starts: Array) -> tuple[Array, list[Ended]]:
        # What other variables define follows from the start, so that it fits the regime.
        objective, x = lanes.functions.variables(lanes.start_at(starts), lanes.constants)
        ended = []
        for lane, (size,) in enumerate(np.nan_to_num(np.abs(objective), posinf=0).tolist()):
            run = Run("stopped", False, "the time limit was reached", None, 0)
            if asked.seconds_left(1) > 0:
                copy = Copy(model, compiled.recording.variables).start_at(np.nan_to_num(x[lane]))
                copy.in_box(region.low[lane], region.high[lane])
                copy.model.objective.set_value(copy.model.item.objective_term / (1e-3 * size or 1.0))
                run, x[lane] = run_solver(copy.model, asked, settings), copy.point()
            iterations.append(run.iterations)
            ended.append(Ended(run.verdict, run.message))
        return x, ended

    return minimise


def _whole(model: Any, compiled: Compiled, search: Search, asked: Request, starts: Array) -> _Alone:
    """A MINLP solver gets the whole model, and chooses the regime itself."""
    from formulations.solvers.backends.external import Copy, run_solver

    solver, variables, best = asked.solver, compiled.recording.variables, int(search.best()[0])
    if asked.warm_start and best >= 0:
        load_point(variables, starts[best].tolist())
    item, timed = model.item, asked.within(_SECONDS_BEFORE_PROOF if _can_prove(asked) else _SECONDS)
    if asked.deadline is not None and _can_prove(asked):
        timed = replace(asked, deadline=None).within(min(asked.seconds_left(0) / 2, _SECONDS_BEFORE_PROOF))
    target = pyo.value(item.objective_term, exception=False) or 0.0
    x, objective, counts = None, np.inf, []
    for _ in range(_RATIO_ROUNDS if solver.proves == GLOBAL else 1):
        copy, settings, attempt = Copy(model, variables), dict(solver.settings), timed
        if solver.proves == GLOBAL:
            # A global solver cannot bound the ratio, but it can bound a cycle's excess over a yearly
            # target. The target then moves to what it found (Dinkelbach's method).
            own = copy.model.item
            unit = 0.01 * (abs(target) or 1) * (pyo.value(item.period, exception=False) or 1)
            copy.model.objective.set_value((own.cycle_total - target * own.period) / unit)
            if solver.interface == "scip":
                settings |= {"limits/absgap": 1e-3, solver.gap_option: 0.05}
                attempt = replace(timed, deadline=None).within(timed.seconds_left(0) / 2)
        run = run_solver((copy if solver.disjunctions else copy.big_m()).model, attempt, settings)
        counts.append(run.iterations)
        value, point = _judge(search, copy.point()) if run.found else (np.inf, None)
        if value < objective:
            x, objective = point, value
            load_point(variables, copy.point().tolist())
        if value != objective or not np.isfinite(value) or abs(value - target) <= _SAME_OPTIMUM * abs(value):
            break
        target = value

    incomplete, message = "", run.message
    if run.found and x is None:
        message += ", but its point breaks a constraint"
    if best >= 0 and (run.verdict != "solved" or solver.proves == LOCAL):
        ending = "is a local solver" if run.verdict == "solved" else f"stopped early ({run.message})"
        incomplete = f"{solver.name} {ending}, so it cannot rule out a better regime."
    return _Alone(x, None if x is None else objective, counts, message, incomplete)


def _judge(search: Search, x: Array) -> tuple[float, Array | None]:
    """A point's true objective. A big M lets a solver claim one that the point does not have."""
    regime, point = search.regime_at(x), np.nan_to_num(x)[None, :]
    if not len(regime):
        return np.inf, None
    source, low, high = search.regions.take(regime)
    whole, rounded = search.program.whole, np.clip(np.round(point), low, high)
    box = Regions(source, np.where(whole, rounded, low), np.where(whole, rounded, high))
    objective, point = judged(lanes_of(search.program, search.data, box), box, point)
    return float(objective[0]), point[0]


def _can_prove(asked: Request) -> bool:
    """SCIP rules out the other regimes far sooner one by one than on the big-M model."""
    return asked.solver.interface == "scip" and has_pyscipopt()
