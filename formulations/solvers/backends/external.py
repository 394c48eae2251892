"""Run a solver other than this process's Ipopt, on a transformed copy of a model, and check its answer."""

import logging
import math
import re
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct, Disjunction
from pyomo.opt import SolverResults
from pyomo.repn.plugins.nl_writer import NLWriter

from formulations.errors import InputError, SolverUnavailable
from formulations.solvers.backends.capabilities import Run, Solver, solver_named
from formulations.solvers.backends.selection import (
    DEFAULT_SECONDS,
    Request,
    has_pyscipopt,
    is_available,
    pyomo_solver,
    quiet_pyomo,
)
from formulations.solvers.backends.workers import in_a_worker, solve_file
from formulations.solvers.compile.gdp import all_variables, everywhere, load_point
from formulations.solvers.compile.program import UNBOUNDED
from formulations.solvers.compile.symbolic import Array


class Copy:
    """A clone of a model, with the clones of these of its variables, by default all."""

    def __init__(self, model: Any, variables: Sequence[Any] | None = None) -> None:
        self.originals = all_variables(model) if variables is None else variables
        self.clones: dict[Any, Any] = {}
        """Each component's clone, by the id of the original."""
        self.model = model.clone(self.clones)
        self.variables = [self.clones[id(variable)] for variable in self.originals]

    def point(self) -> Array:
        """The values of the cloned variables, with NaN for none."""
        return np.array([np.nan if variable.value is None else variable.value for variable in self.variables])

    def start_at(self, x: Array) -> "Copy":
        """Give the cloned variables these values."""
        load_point(self.variables, x.tolist())
        return self

    def big_m(self) -> "Copy":
        """Put the disjunctions into big-M form."""
        pyo.TransformationFactory("gdp.bigm").apply_to(self.model)
        return self

    def without_logic(self) -> "Copy":
        """Put linear constraints on binaries in place of the logical ones."""
        before = {id(one) for one in self.model.component_data_objects(Disjunction)}
        # Unlike core.logical_to_linear, this needs no SymPy. It writes counting rules as disjunctions.
        pyo.TransformationFactory("contrib.logical_to_disjunctive").apply_to(self.model)
        if made := [one for one in self.model.component_data_objects(Disjunction) if id(one) not in before]:
            pyo.TransformationFactory("gdp.bigm").apply_to(self.model, targets=made)
        return self

    def load_booleans_into(self, original: Any) -> None:
        """Set the original's Boolean variables from their binaries in the clone."""
        for boolean in everywhere(original, pyo.BooleanVar):
            binary = self.clones[id(boolean)].get_associated_binary()
            if binary is not None and binary.value is not None and not boolean.fixed:
                boolean.set_value(binary.value > 0.5)

    def in_box(self, low: Array, high: Array) -> "Copy":
        """One regime as a plain model: what the box pins is fixed, and other whole numbers are relaxed."""
        for variable, least, most in zip(self.variables, low.tolist(), high.tolist(), strict=True):
            if least == most:
                variable.fix(round(least) if variable.is_integer() else least, skip_validation=True)
                continue
            if least > -UNBOUNDED and (variable.lb is None or least > variable.lb):
                variable.setlb(least)
            if most < UNBOUNDED and (variable.ub is None or most < variable.ub):
                variable.setub(most)
            if variable.is_integer():
                variable.bounds, variable.domain = variable.bounds, pyo.Reals
        return self._in_chosen_regime()

    def with_choices_fixed(self) -> "Copy":
        """A plain NLP, with the disjuncts and whole numbers at their values."""
        for variable in self.variables:
            if variable.is_integer() and variable.value is not None:
                variable.fix(round(variable.value))
        return self._in_chosen_regime()

    def load_into(self, variables: Sequence[Any] | None = None) -> None:
        """Give the clones' values to these variables, by default to the originals."""
        for original, clone in zip(variables or self.originals, self.variables, strict=True):
            if clone.value is not None:
                load_point([original], [clone.value])

    def _in_chosen_regime(self) -> "Copy":
        with quiet_pyomo():
            pyo.TransformationFactory("gdp.fix_disjuncts").apply_to(self.model)
        for constraint in list(self.model.component_data_objects(pyo.Constraint, active=True)):
            # Solvers' file formats refuse a constant row that rounding has put outside its bounds.
            if constraint.body.is_fixed() and min(constraint.lslack(), constraint.uslack()) > -1e-7:
                constraint.deactivate()
        return self


# Looser than any solver's own tolerance, and far tighter than what leaks through a big M.
_TOLERANCE = 1e-5


def fault_in(block: Any) -> str | None:
    """What the values break, in words; or None."""
    for variable in all_variables(block):
        value = variable.value
        if value is not None and variable.is_integer() and abs(value - round(value)) > _TOLERANCE:
            return f"{variable.name} is {value:.6g}, not a whole number"
    for constraint in _in_force(block, True):
        body = pyo.value(constraint.body, exception=False)
        if body is None:
            continue
        excess = -min(constraint.lslack(), constraint.uslack())
        if excess > _TOLERANCE:
            sizes = [body, *(variable.value for variable in identify_variables(constraint.body))]
            if excess > _TOLERANCE * max(map(abs, sizes)):
                return f"{constraint.name} is violated by {excess:.6g}"
    return None


def _in_force(block: Any, active: bool | None) -> Iterator[Any]:
    yield from block.component_data_objects(pyo.Constraint, active=active, descend_into=pyo.Block)
    for disjunct in block.component_data_objects(Disjunct, descend_into=pyo.Block):
        if (disjunct.binary_indicator_var.value or 0) > 0.5:
            # A transformation switches a disjunct's own constraints off, but they still say what it means.
            yield from _in_force(disjunct, True if disjunct.active else None)


def run_scip(model: Any, options: Mapping[str, Any], seconds: float) -> Run:
    """Solve by PySCIPOpt, through an .nl file, which keeps shared subexpressions shared."""
    deadline = time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        with path.open("w", newline="") as file:
            try:
                written = NLWriter().write(model, file, linear_presolve=False, scale_model=False)
            except InfeasibleConstraintException:
                return Run("infeasible", False, "infeasible")
        left = max(deadline - time.monotonic(), 0.0)
        # SCIP stops itself and keeps its best point. The limit on the process is only a backstop.
        answer = in_a_worker(solve_file, (str(path), dict(options), left), left + max(left / 20, 1.0))
    run, values = (answer, {}) if isinstance(answer, Run) else answer
    load_point([written.variables[at] for at in values], list(values.values()))
    return run


Ending = pyo.TerminationCondition
VERDICTS = {
    **dict.fromkeys((Ending.optimal, Ending.locallyOptimal, Ending.globallyOptimal), "solved"),
    **dict.fromkeys(
        (Ending.maxTimeLimit, Ending.maxIterations, Ending.feasible, Ending.minStepLength), "stopped"
    ),
    Ending.infeasible: "infeasible",
    Ending.unbounded: "unbounded",
}


def run_plugin(model: Any, declared: Solver, options: Mapping[str, Any], seconds: float, **more: Any) -> Run:
    """Solve by a plugin of Pyomo's SolverFactory, and load its point if it has one."""
    solver = pyomo_solver(declared.name)
    if declared.time_option:
        # The solver stops itself and keeps its best point. The limit on the process is only a backstop.
        grace = 1 if declared.nonlinear else max(3, seconds / 10)
        options, seconds = {declared.time_option: seconds, **options}, seconds + grace
    more |= {"load_solutions": False, "options": dict(options), "timelimit": math.ceil(seconds)}
    with tempfile.TemporaryDirectory() as folder:
        log, pattern = Path(folder, "solver.log"), declared.iterations_in_log
        results = solver.solve(model, **more, **({"logfile": str(log)} if pattern else {}))
        counts = re.findall(pattern, log.read_text(errors="replace")) if log.exists() else []
    ending = results.solver.termination_condition
    verdict = VERDICTS.get(ending, "failed")
    found = verdict in ("solved", "stopped") and len(results.solution) > 0
    if found:
        results.solver.status = pyo.SolverStatus.ok
        model.solutions.load_from(results)
    # Some plugins, ours among them, load their solution themselves.
    found |= verdict == "solved" or ending == Ending.feasible
    iterations = sum(map(int, counts)) if counts else getattr(results.solver, "iterations", None)
    sides = results.problem.lower_bound, results.problem.upper_bound
    bound = sides[str(results.problem.sense) in ("maximize", "-1")]
    if declared.nonlinear or not (isinstance(bound, float) and math.isfinite(bound)):
        bound = None
    return Run(verdict, found, str(ending), bound, iterations if type(iterations) is int else None)


_SILENT = logging.getLogger("formulations.gdpopt")
_SILENT.addHandler(logging.NullHandler())

_RELAY = "tradecredit.relay"
_OUT_OF_TIME = Run("stopped", False, "the time limit was reached")
_ENDINGS = {"solved": Ending.optimal, "infeasible": Ending.infeasible, "unbounded": Ending.unbounded}


@pyo.SolverFactory.register(_RELAY, doc="Internal: relays GDPopt's subproblems")
class _Relay:
    """Keeps GDPopt's subsolvers to its deadline, and notes their runs. The solving lock allows one user."""

    deadline: ClassVar[float]
    runs: ClassVar[list[Run]]

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def solve(self, model: Any, *, to: str, options: Mapping[str, Any] | None = None, **more: Any) -> Any:
        run, results = _OUT_OF_TIME, SolverResults()
        if (seconds := self.deadline - time.monotonic()) > 0:
            run = run_plugin(model, solver_named(to), options or {}, seconds, **more)
        self.runs.append(run)
        results.solver.termination_condition = _ENDINGS.get(run.verdict, Ending.internalSolverError)
        return results


def run_gdpopt(model: Any, name: str, options: Mapping[str, Any], seconds: float) -> Run:
    """Solve by GDPopt, which changes the model. It enumerates unless another algorithm is named."""
    arguments: dict[str, Any] = {"time_limit": math.ceil(seconds), "logger": _SILENT, **options}
    subsolvers = {
        "nlp_solver": "tradecredit.ipopt",
        "minlp_solver": "bonmin" if is_available("bonmin") else "tradecredit.search",
        **({"mip_solver": "highs"} if name in ("gdpopt", "gdpopt.enumerate") else {}),
    }
    for role, default in subsolvers.items():
        arguments[f"{role}_args"] = {**arguments.get(f"{role}_args", {}), "to": arguments.get(role, default)}
        arguments[role] = _RELAY
    _Relay.deadline, _Relay.runs = time.monotonic() + seconds, []
    _leave_out_closed_disjuncts(model)
    results = pyo.SolverFactory("gdpopt.enumerate" if name == "gdpopt" else name).solve(model, **arguments)
    ending, problem = results.solver.termination_condition, results.problem
    if ending == Ending.unknown and _Relay.runs:
        # GDPopt hands a model without choices to its subsolver, and does not say how that ended.
        return _Relay.runs[-1]
    incumbent = problem.upper_bound if problem.sense == pyo.minimize else problem.lower_bound
    found = incumbent is not None and math.isfinite(incumbent)
    verdict, message = VERDICTS.get(ending, "stopped" if found else "failed"), str(ending)
    if skipped := [run.message for run in _Relay.runs if run.verdict not in _ENDINGS]:
        verdict = "stopped"
        message = f"its subsolver did not finish {len(skipped)} of the regimes ({skipped[0]})"
    return Run(verdict, found, message, None, sum(run.iterations or 0 for run in _Relay.runs))


def _leave_out_closed_disjuncts(model: Any) -> None:
    """The enumeration would choose a disjunct that the user has ruled out."""
    for disjunction in everywhere(model, Disjunction, active=True):
        free = [one for one in disjunction.disjuncts if not one.indicator_var.fixed]
        chosen = [one for one in disjunction.disjuncts if one.indicator_var.fixed and one.indicator_var.value]
        left = {id(one): one for one in (chosen if chosen and disjunction.xor else chosen + free)}
        for disjunct in disjunction.disjuncts:
            if id(disjunct) not in left:
                disjunct.deactivate()
        if left:
            disjunction.disjuncts[:] = left.values()


def run_solver(model: Any, asked: Request, settings: Mapping[str, Any] | None = None) -> Run:
    """Solve by the solver that was asked for. The user's options override our `settings`."""
    solver, options = asked.solver, {**(settings or {}), **asked.options}
    seconds = asked.seconds_left(DEFAULT_SECONDS)
    if seconds <= 0:
        return _OUT_OF_TIME
    with quiet_pyomo():
        try:
            if solver.interface == "scip" and has_pyscipopt():
                return run_scip(model, options, seconds)
            if solver.interface == "highs":
                from formulations.solvers.backends.highs import run_highs

                return run_highs(model, options, seconds)
            if solver.interface == "gdpopt":
                return run_gdpopt(model, solver.name, options, seconds)
            return run_plugin(model, solver, options, seconds)
        except (InputError, SolverUnavailable):
            raise
        except Exception as error:
            # A solver that crashes, or cannot take the model, raises whatever its plugin likes.
            return Run("failed", False, " ".join(str(error).split())[:300] or type(error).__name__)
