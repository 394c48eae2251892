"""Running any solver but this process's Ipopt on a Pyomo model."""

from collections.abc import Mapping
from typing import Any

from formulations.errors import InputError, SolverUnavailable
from formulations.solvers.backends.availability import has_pyscipopt, quiet_pyomo
from formulations.solvers.backends.gdpopt import run_gdpopt
from formulations.solvers.backends.plugins import run_plugin
from formulations.solvers.backends.request import DEFAULT_SECONDS, Request
from formulations.solvers.backends.run import Run
from formulations.solvers.backends.scip import run_scip


def run_solver(model: Any, asked: Request, settings: Mapping[str, Any] | None = None) -> Run:
    """`settings` are our own options for this solver. The user's override them."""
    solver, options = asked.solver, {**(settings or {}), **asked.options}
    seconds = asked.seconds_left(DEFAULT_SECONDS)
    if seconds <= 0:
        return Run("stopped", False, "the time limit was reached")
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
