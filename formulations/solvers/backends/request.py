"""Which solver the user asked for, with its options and its time limit."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from formulations.errors import InputError
from formulations.solvers.backends.availability import require
from formulations.solvers.backends.declared import Solver, solver_named
from formulations.solvers.backends.ipopt import Ipopt, default_ipopt

DEFAULT_SECONDS = 60.0
"""For a MINLP solver, which could otherwise run for ever."""


@dataclass(frozen=True)
class Request:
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
        """Beside another solver, Ipopt only screens and polishes, so the options are not for it."""
        if self.in_process:
            return Ipopt(self.solver.name, self.options, self.deadline)
        return Ipopt(default_ipopt())

    def within(self, seconds: float) -> "Request":
        """With this time limit, unless the user set one."""
        return self if self.deadline is not None else replace(self, deadline=time.monotonic() + seconds)

    def seconds_left(self, default: float) -> float:
        return default if self.deadline is None else max(self.deadline - time.monotonic(), 0.0)


def request(
    solver: str | None, options: Mapping[str, Any] | None, time_limit: float | None, warm_start: bool = False
) -> Request:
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
