"""SCIP on an .nl file, as a worker process runs it."""

import re
import time
from collections.abc import Mapping
from typing import Any

from formulations.errors import InputError
from formulations.solvers.backends.capabilities import Run

_VERDICTS = {"optimal": "solved", "gaplimit": "solved", "infeasible": "infeasible", "unbounded": "unbounded"}
_IN_WORDS = {
    "inforunbd": "infeasible or unbounded",
    "timelimit": "time limit",
    "nodelimit": "node limit",
    "gaplimit": "gap limit",
}


def solve_file(path: str, options: Mapping[str, Any], seconds: float) -> tuple[Run, dict[int, float]]:
    """Return how the solve ended, and the best value of each variable by its position in the file."""
    deadline = time.monotonic() + seconds
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(path)
    settings = {
        "misc/catchctrlc": False,
        "display/verblevel": 0,
        "limits/time": max(deadline - time.monotonic(), 0),
    }
    for name, value in {**settings, **options}.items():
        try:
            scip.setParam(name, value)
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"options: SCIP refuses {name} = {value!r}; check the name and the value"
            ) from None

    # The reader names a variable by its kind and its position.
    columns = {
        int(named[1]): one for one in scip.getVars() if (named := re.fullmatch(r"[xbi](\d+)", one.name))
    }
    # The worker must hear that its parent has ended.
    scip.optimizeNogil()
    status, bound = scip.getStatus(), scip.getDualbound()
    run = Run(
        _VERDICTS.get(status, "stopped" if "limit" in status else "failed"),
        scip.getNSols() > 0 and status != "infeasible",
        _IN_WORDS.get(status, status),
        bound if abs(bound) < 1e19 else None,
        scip.getNLPIterations(),
    )
    best = scip.getBestSol() if run.found else None
    return run, {} if best is None else {at: best[one] for at, one in columns.items()}
