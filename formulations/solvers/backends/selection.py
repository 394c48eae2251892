"""Which solvers this machine has, and which one the user asked for."""

import difflib
import logging
import math
import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

from formulations.errors import InputError, SolverUnavailable
from formulations.solvers.backends.capabilities import KNOWN, Solver, solver_named
from formulations.solvers.backends.ipopt import Ipopt, default_ipopt, importable
from formulations.solvers.interrupts import INTERRUPTS

# Pyomo would report on standard output each component or expression that Ctrl-C broke off.
for _handler in logging.getLogger("pyomo").handlers:
    _handler.addFilter(lambda record: not INTERRUPTS.pending)


def has_pyscipopt() -> bool:
    """Whether PySCIPOpt is installed and works."""
    return importable("pyscipopt")


def is_available(name: str) -> bool:
    """Whether the solver of this name works on this machine."""
    if name == "cyipopt":
        return importable("cyipopt")
    if name == "highs":
        return find_spec("highspy") is not None
    if name in ("casadi", "gdpopt") or (name == "scip" and has_pyscipopt()):
        return True
    with quiet_pyomo():
        try:
            return bool(pyomo_solver(name).available(exception_flag=False))
        except Exception:
            # Third parties' plugins raise whatever they like when their solver is missing.
            return False


def require(name: str) -> None:
    """Raise SolverUnavailable, with how to install it, unless the solver works here."""
    if is_available(name):
        return
    if name in KNOWN:
        raise SolverUnavailable(f"The solver {name} is not installed. To get it: {KNOWN[name].install}.")
    nearest = difflib.get_close_matches(name.lower(), KNOWN, n=1)
    hint = f" (did you mean {nearest[0]}?)" if nearest else ""
    raise SolverUnavailable(
        f"Pyomo finds no solver {name!r}{hint}. Install it and put it on the PATH, or use one of "
        f"{', '.join(KNOWN)}; `tradecredit solvers` lists those that work here."
    )


def pyomo_solver(name: str) -> Any:
    """Pyomo's plugin for a solver. An executable beside this Python is found without the PATH."""
    import pyomo.environ as pyo

    beside = None if shutil.which(name) else shutil.which(name, path=os.path.dirname(sys.executable))
    if beside and name in KNOWN:
        return pyo.SolverFactory(name, executable=beside)
    return pyo.SolverFactory(name)


_levels_to_restore: list[int] = []
_QUIETING = threading.Lock()


@contextmanager
def quiet_pyomo() -> Iterator[None]:
    """Silence Pyomo's log, which goes to standard output."""
    logger = logging.getLogger("pyomo")
    with _QUIETING:
        # Threads leave in any order. Whichever is last restores the level that the first one found.
        _levels_to_restore.append(logger.level)
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        with _QUIETING:
            logger.setLevel(_levels_to_restore.pop())


DEFAULT_SECONDS = 60.0
"""For a MINLP solver, which could otherwise run for ever."""


@dataclass(frozen=True)
class Request:
    """The solver that the user asked for, with its options and its deadline."""

    solver: Solver
    options: Mapping[str, Any]
    deadline: float | None
    warm_start: bool = False
    """Whether the solver starts from the point that our own search has found."""

    @property
    def in_process(self) -> bool:
        """Whether the solver is the Ipopt inside this process."""
        return self.solver.interface == "ipopt"

    @property
    def ipopt(self) -> Ipopt:
        """The Ipopt for our own search. It gets the user's options only if it is the solver asked for."""
        if self.in_process:
            return Ipopt(self.solver.name, self.options, self.deadline)
        return Ipopt(default_ipopt())

    def within(self, seconds: float) -> "Request":
        """The request with this time limit, unless the user set one."""
        return self if self.deadline is not None else replace(self, deadline=time.monotonic() + seconds)

    def seconds_left(self, default: float) -> float:
        """The time until the deadline, or `default` if there is none."""
        return default if self.deadline is None else max(self.deadline - time.monotonic(), 0.0)


def request(
    solver: str | None, options: Mapping[str, Any] | None, time_limit: float | None, warm_start: bool = False
) -> Request:
    """Check the user's choice of solver, and start the clock."""
    if solver is not None and not isinstance(solver, str):
        raise InputError(f"solver = {solver!r}: expected a name, such as 'cyipopt' or 'scip'")
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"options = {options!r}: expected a mapping, such as {{'max_iter': 100}}")
    is_number = isinstance(time_limit, int | float) and not isinstance(time_limit, bool)
    if time_limit is not None and not (is_number and time_limit > 0):
        raise InputError(f"time_limit = {time_limit!r}: expected a number of seconds above 0")
    if not isinstance(warm_start, bool):
        raise InputError(f"warm_start = {warm_start!r}: expected True or False")
    deadline = None if time_limit in (None, math.inf) else time.monotonic() + (time_limit or 0)
    declared = solver_named((solver or default_ipopt()).strip())
    require(declared.name)
    return Request(declared, dict(options or {}), deadline, warm_start)
