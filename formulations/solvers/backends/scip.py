"""SCIP through PySCIPOpt. It reads an .nl file, which keeps shared subexpressions shared."""

import re
import tempfile
import time
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn.plugins.nl_writer import NLWriter

from formulations.errors import InputError
from formulations.solvers.backends.capabilities import Run
from formulations.solvers.compile.gdp import load_point
from formulations.solvers.interrupts import INTERRUPTS


def optimize(scip: Any) -> None:
    """SCIP's own handler prints, passes over the user's, and loses a signal that comes as it finishes."""
    scip.setParam("misc/catchctrlc", False)
    listener = _listener()()
    scip.includeEventhdlr(listener, "interrupts", "lets Python hear Ctrl-C")
    try:
        with INTERRUPTS.deferred():
            scip.optimize()
    finally:
        # They refer to each other, which would keep SCIP's memory until the collector runs.
        listener.model = None


@cache
def _listener() -> Any:
    import pyscipopt

    kinds = pyscipopt.SCIP_EVENTTYPE

    class Listener(pyscipopt.Eventhdlr):
        def eventinit(self) -> None:
            for kind in (kinds.PRESOLVEROUND, kinds.LPEVENT, kinds.NODESOLVED, kinds.ROWADDEDSEPA):
                self.model.catchEvent(kind, self)

        def eventexec(self, event: Any) -> None:
            if INTERRUPTS.pending:
                self.model.interruptSolve()

    return Listener


_VERDICTS = {"optimal": "solved", "gaplimit": "solved", "infeasible": "infeasible", "unbounded": "unbounded"}
_IN_WORDS = {
    "inforunbd": "infeasible or unbounded",
    "timelimit": "time limit",
    "nodelimit": "node limit",
    "gaplimit": "gap limit",
}


def run_scip(model: Any, options: Mapping[str, Any], seconds: float) -> Run:
    import pyscipopt

    scip, deadline = pyscipopt.Model(), time.monotonic() + seconds
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        with path.open("w", newline="") as file:
            try:
                written = NLWriter().write(model, file, linear_presolve=False, scale_model=False)
            except InfeasibleConstraintException:
                return Run("infeasible", False, "infeasible")
        scip.readProblem(str(path))
    for name, value in {
        "display/verblevel": 0,
        "limits/time": max(deadline - time.monotonic(), 0),
        **options,
    }.items():
        try:
            scip.setParam(name, value)
        except (KeyError, LookupError, TypeError, ValueError):
            raise InputError(
                f"options: SCIP refuses {name} = {value!r}; check the name and the value"
            ) from None

    # The reader names a variable by its kind and its position in the file.
    columns = {
        int(named[1]): one for one in scip.getVars() if (named := re.fullmatch(r"[xbi](\d+)", one.name))
    }
    try:
        optimize(scip)
    except Exception as error:
        # PySCIPOpt raises a plain Exception for numerical trouble.
        return Run("failed", False, str(error))
    status = scip.getStatus()
    found = scip.getNSols() > 0 and status != "infeasible"
    if found:
        best = scip.getBestSol()
        load_point([written.variables[index] for index in columns], [best[one] for one in columns.values()])
    verdict = _VERDICTS.get(status)
    bound = scip.getDualbound()
    return Run(
        verdict or ("stopped" if "limit" in status else "failed"),
        found,
        _IN_WORDS.get(status, status),
        bound if abs(bound) < 1e19 else None,
        scip.getNLPIterations(),
    )
