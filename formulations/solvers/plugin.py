"""Our solvers under Pyomo's SolverFactory, for GDPopt and for users' own models."""

import math
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from typing import Any

import pyomo.opt as pyomo_opt
from pyomo.common.collections import Bunch, ComponentMap
from pyomo.common.enums import SolverAPIVersion
from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import NumericLabeler, SymbolMap

from formulations.errors import InputError
from formulations.solvers.backends.ipopt import Ipopt, default_ipopt, solve_nlp
from formulations.solvers.compile.admission import check_data
from formulations.solvers.compile.gdp import (
    Unsupported,
    all_variables,
    first_nonlinear,
    sole_objective,
    wants_duals,
)

_Ending, _Status = pyomo_opt.TerminationCondition, pyomo_opt.SolverStatus
_ENDINGS = {
    "solved": (_Ending.optimal, _Status.ok),
    "optimal": (_Ending.optimal, _Status.ok),
    "feasible": (_Ending.feasible, _Status.ok),
    "infeasible": (_Ending.infeasible, _Status.warning),
    "stopped": (_Ending.maxIterations, _Status.warning),
    # GDPopt goes on after this one, and stops at most other kinds of failure.
    "failed": (_Ending.internalSolverError, _Status.error),
}


class IpoptBridge(AbstractContextManager["IpoptBridge"]):
    """Solves any smooth NLP, by the Ipopt in this process.

    It has the part of Pyomo's solver interface that scripts and GDPopt use.
    """

    name = "tradecredit.ipopt"

    def __init__(self, options: Mapping[str, Any] | None = None, **_: Any) -> None:
        self.options = Bunch(**(options or {}))

    def available(self, exception_flag: bool = True) -> bool:
        """Always, since CasADi brings an Ipopt."""
        return True

    @classmethod
    def api_version(cls) -> Any:
        """Pyomo's original interface."""
        return SolverAPIVersion.V1

    def license_is_valid(self) -> bool:
        """No licence is needed."""
        return True

    def __exit__(self, *_: object) -> None:
        return None

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | None = None,
        tee: bool = False,
        timelimit: float | None = None,
        load_solutions: bool = True,
        **_: Any,
    ) -> Any:
        """Solve the model. Without `load_solutions`, only the results get the solution."""
        for block in model.block_data_objects(active=True):
            if hasattr(block, "as_built"):
                check_data(block)
        before = [] if load_solutions else [(one, one.value, one.stale) for one in all_variables(model)]
        duals = ComponentMap(model.dual) if not load_solutions and wants_duals(model) else None
        chosen = {**({"print_level": 5} if tee else {}), **self.options, **(options or {})}
        ipopt = Ipopt(default_ipopt(), chosen, None if timelimit is None else time.monotonic() + timelimit)
        try:
            verdict, message = self._run(model, ipopt)
        except Unsupported as reason:
            raise InputError(f"This solver cannot take the model: {reason}.") from None
        results = pyomo_opt.SolverResults()
        results.solver.termination_condition, results.solver.status = _ENDINGS[verdict]
        results.solver.message, results.solver.iterations = message, ipopt.tally["iterations"]
        if results.solver.status == _Status.ok:
            _note_bounds(model, results.problem)
            if not load_solutions:
                _keep_solution(model, results)
        for variable, value, stale in before:
            variable.set_value(value, skip_validation=True)
            variable.stale = stale
        if duals is not None:
            model.dual.clear()
            model.dual.update(duals)
        return results

    def _run(self, model: Any, ipopt: Ipopt) -> tuple[str, str]:
        answer = solve_nlp(model, ipopt)
        return answer.verdict, answer.message


class RegimeSearch(IpoptBridge):
    """Solves a model with disjunctions or whole numbers, by decomposition."""

    name = "tradecredit.search"

    def _run(self, model: Any, ipopt: Ipopt) -> tuple[str, str]:
        # Late, because it loads SciPy, which every worker of a batch would pay for.
        from formulations.solvers.decomposition.clusters import Goal
        from formulations.solvers.decomposition.driver import decompose_and_solve

        outcome = decompose_and_solve(model, ipopt, Goal())
        return outcome.status, outcome.message


def _note_bounds(model: Any, problem: Any) -> None:
    """A local optimum bounds the others only in a linear model. gdp.mbigm asks for such a bound."""
    objective = sole_objective(model)
    value, low, high = objective(), None, None
    if first_nonlinear(model) is None:
        low, high = value - 1e-6 * (1 + abs(value)), value + 1e-6 * (1 + abs(value))
    else:
        with suppress(ArithmeticError, PyomoException):
            low, high = compute_bounds_on_expr(objective.expr)
    low, high = (low, value) if objective.is_minimizing() else (value, high)
    problem.sense = objective.sense
    problem.lower_bound = -math.inf if low is None else low
    problem.upper_bound = math.inf if high is None else high


def _keep_solution(model: Any, results: Any) -> None:
    """Put the model's values into the results, where `model.solutions.load_from` finds them."""
    solution, symbols = pyomo_opt.Solution(), SymbolMap(NumericLabeler("x"))
    solution.status = pyomo_opt.SolutionStatus(results.solver.termination_condition.value)
    for variable in all_variables(model):
        if not variable.fixed and variable.value is not None:
            solution.variable[symbols.getSymbol(variable)] = {"Value": variable.value}
    for constraint, dual in model.dual.items() if wants_duals(model) else ():
        solution.constraint[symbols.getSymbol(constraint)] = {"Dual": dual}
    results.solution.insert(solution)
    # Every plugin hands its symbols over like this. By names, `load_from` would not look inside disjuncts.
    results._smap = symbols


def register_solvers() -> None:
    """Make the names tradecredit.ipopt and tradecredit.search known to Pyomo's SolverFactory."""
    register = pyomo_opt.SolverFactory.register
    register(IpoptBridge.name, doc="Ipopt through cyipopt or CasADi, with exact derivatives")(IpoptBridge)
    register(RegimeSearch.name, doc="The regime search, for disjunctions and whole numbers")(RegimeSearch)


register_solvers()
