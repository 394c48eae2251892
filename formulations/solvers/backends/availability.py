"""Which solvers this machine has, and how to get the others."""

import difflib
import logging
import os
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import Any

from formulations.errors import SolverUnavailable
from formulations.solvers.backends.declared import KNOWN, solver_named
from formulations.solvers.backends.ipopt import has_cyipopt
from formulations.solvers.interrupts import INTERRUPTS

# Pyomo would report on standard output each component or expression that Ctrl-C broke off.
for _handler in logging.getLogger("pyomo").handlers:
    _handler.addFilter(lambda record: not INTERRUPTS.pending)


@cache
def has_pyscipopt() -> bool:
    try:
        import pyscipopt  # noqa: F401
    except (ImportError, OSError):
        return False
    return True


def is_available(name: str) -> bool:
    interface = solver_named(name).interface
    if name == "cyipopt":
        return has_cyipopt()
    if interface == "highs":
        return find_spec("highspy") is not None
    if (interface != "pyomo" and name in KNOWN) and (interface != "scip" or has_pyscipopt()):
        return True
    with quiet_pyomo():
        try:
            return bool(pyomo_solver(name).available(exception_flag=False))
        except Exception:
            # Third parties' plugins raise whatever they like when their solver is missing.
            return False


def require(name: str) -> None:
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
    """Also finds an executable beside this Python, as in an environment that was not activated."""
    import pyomo.environ as pyo

    beside = None if shutil.which(name) else shutil.which(name, path=os.path.dirname(sys.executable))
    if beside and name in KNOWN:
        return pyo.SolverFactory(name, executable=beside)
    return pyo.SolverFactory(name)


_levels_to_restore: list[int] = []
_QUIETING = threading.Lock()


@contextmanager
def quiet_pyomo() -> Iterator[None]:
    """Pyomo logs to standard output, and the library prints nothing."""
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
