"""Our solvers under Pyomo's SolverFactory, for GDPopt and for users' own models."""

import math
import time
from collections.abc import Mapping
from typing import Any

from pyomo.common.collections import Bunch, ComponentMap
from pyomo.common.enums import SolverAPIVersion
from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import NumericLabeler, SymbolMap
from pyomo.opt import (
    Solution,
    SolutionStatus,
    SolverFactory,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from formulations.errors import InputError
from formulations.solvers.backends.ipopt import Ipopt, default_ipopt
from formulations.solvers.backends.pyomo_nlp import solve_nlp
from formulations.solvers.compile.admission import check_data
from formulations.solvers.compile.gdp import (
    Unsupported,
    all_variables,
    first_nonlinear,
    sole_objective,
    wants_duals,
)

_Ending, _Status = TerminationCondition, SolverStatus
_ENDINGS = {
    "solved": (_Ending.optimal, _Status.ok),
    "optimal": (_Ending.optimal, _Status.ok),
    "feasible": (_Ending.feasible, _Status.ok),
    "infeasible": (_Ending.infeasible, _Status.warning),
    "stopped": (_Ending.maxIterations, _Status.warning),
    # GDPopt goes on after this one, and stops at most other kinds of failure.
    "failed": (_Ending.internalSolverError, _Status.error),
}


class _Plugin:
    """The part of Pyomo's solver interface that scripts and GDPopt use."""

    def __init__(self, options: Mapping[str, Any] | None = None, **_: Any) -> None:
        self.options = Bunch(**(options or {}))

    def available(self, exception_flag: bool = True) -> bool:
        return True

    @classmethod
    def api_version(cls) -> Any:
        return SolverAPIVersion.V1

    def license_is_valid(self) -> bool:
        return True

    def __enter__(self) -> "_Plugin":
        return self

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
        results = SolverResults()
        results.solver.termination_condition, results.solver.status = _ENDINGS[verdict]
        results.solver.message, results.solver.iterations = message, ipopt.tally["iterations"]
        if results.solver.status == _Status.ok:
            objective = sole_objective(model)
            results.problem.sense = objective.sense
            value, linear = objective(), first_nonlinear(model) is None
            slack = 1e-6 * (1 + abs(value))
            # A local optimum bounds the others only in a linear model. gdp.mbigm asks for such a bound.
            low, high = (value - slack, value + slack) if linear else _range_of(objective.expr)
            low, high = (low, value) if objective.is_minimizing() else (value, high)
            results.problem.lower_bound = -math.inf if low is None else low
            results.problem.upper_bound = math.inf if high is None else high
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
        raise NotImplementedError


def _keep_solution(model: Any, results: Any) -> None:
    """Put the model's values into the results, where `model.solutions.load_from` finds them."""
    solution, symbols = Solution(), SymbolMap(NumericLabeler("x"))
    solution.status = SolutionStatus(results.solver.termination_condition.value)
    for variable in all_variables(model):
        if not variable.fixed and variable.value is not None:
            solution.variable[symbols.getSymbol(variable)] = {"Value": variable.value}
    for constraint, dual in model.dual.items() if wants_duals(model) else ():
        solution.constraint[symbols.getSymbol(constraint)] = {"Dual": dual}
    results.solution.insert(solution)
    # This is how every plugin hands its symbols to `load_from`.
    results._smap = symbols


def _range_of(expression: Any) -> tuple[float | None, float | None]:
    try:
        return compute_bounds_on_expr(expression)
    except (ArithmeticError, PyomoException):
        return None, None


class IpoptBridge(_Plugin):
    """`tradecredit.ipopt`: any smooth NLP, by the Ipopt in this process."""

    name = "tradecredit.ipopt"

    def _run(self, model: Any, ipopt: Ipopt) -> tuple[str, str]:
        answer = solve_nlp(model, ipopt)
        return answer.verdict, answer.message


class RegimeSearch(_Plugin):
    """`tradecredit.search`: a model with disjunctions or whole numbers, by decomposition."""

    name = "tradecredit.search"

    def _run(self, model: Any, ipopt: Ipopt) -> tuple[str, str]:
        # Late, because it loads SciPy, which every worker of a batch would pay for.
        from formulations.solvers.decomposition.columns import Goal
        from formulations.solvers.decomposition.driver import decompose_and_solve

        outcome = decompose_and_solve(model, ipopt, Goal())
        return outcome.status, outcome.message


def register_solvers() -> None:
    """Make the names tradecredit.ipopt and tradecredit.search known to Pyomo's SolverFactory."""
    register = SolverFactory.register
    register("tradecredit.ipopt", doc="Ipopt through cyipopt or CasADi, with exact derivatives")(IpoptBridge)
    register("tradecredit.search", doc="The regime search, for disjunctions and whole numbers")(RegimeSearch)


register_solvers()
