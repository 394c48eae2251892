"""Ipopt, through cyipopt or through the copy inside CasADi. Both get the same exact derivatives."""

import os
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from formulations.errors import InputError
from formulations.solvers.backends.casadi_ipopt import solve_by_casadi
from formulations.solvers.backends.lean_cyipopt import problem_class
from formulations.solvers.backends.nlp import Answer, Nlp, Point, WithoutRows
from formulations.solvers.compile.symbolic import LOCK
from formulations.solvers.lock import native_output_to

_DEFAULTS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "tol": 1e-9,
    "acceptable_tol": 1e-7,
    "max_iter": 300,
    # Ipopt would otherwise step outside the bounds, where the cost is that of another regime.
    "bound_relax_factor": 0.0,
}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")


def warm_start(push: float, barrier: float) -> dict[str, Any]:
    pushes = {f"warm_start_{name}": push for name in _PUSHES}
    return {"warm_start_init_point": "yes", "mu_init": barrier, "nlp_scaling_method": "none", **pushes}


@dataclass(frozen=True)
class Ipopt:
    name: str
    """"cyipopt" or "casadi"."""
    options: Mapping[str, Any] = field(default_factory=dict)
    deadline: float | None = None
    """On the clock of time.monotonic."""
    tally: Counter[str] = field(default_factory=Counter, compare=False)

    def out_of_time(self) -> bool:
        return self.deadline is not None and time.monotonic() >= self.deadline

    def solve(self, nlp: Nlp, start: Point, settings: Mapping[str, Any]) -> Answer:
        if len(nlp.row_low) and not len(nlp.jacobianstructure()[0]):
            # Ipopt refuses rows of which none has a derivative. They are for the caller to check.
            answer = self.solve(WithoutRows(nlp), start._replace(multipliers=np.zeros(0)), settings)
            return answer._replace(point=answer.point._replace(multipliers=0 * start.multipliers))
        options = _DEFAULTS | dict(settings)
        if self.deadline is not None:
            options["max_wall_time"] = max(self.deadline - time.monotonic(), 1e-6)
        with LOCK:
            answer = (_by_cyipopt if self.name == "cyipopt" else solve_by_casadi)(
                nlp, start, options | dict(self.options)
            )
        self.tally["iterations"] += answer.iterations
        return answer


def has_cyipopt() -> bool:
    return problem_class() is not None


def default_ipopt() -> str:
    return "cyipopt" if has_cyipopt() else "casadi"


class _Counted:
    def __init__(self, nlp: Nlp) -> None:
        self._nlp, self.iterations = nlp, 0

    def intermediate(self, mode: int, iteration: int, *_: float) -> None:
        self.iterations = iteration

    def __getattr__(self, name: str) -> Any:
        return getattr(self._nlp, name)


def _by_cyipopt(nlp: Nlp, start: Point, options: Mapping[str, Any]) -> Answer:
    counted = _Counted(nlp)
    problem = problem_class()(
        len(nlp.low), len(nlp.row_low), counted, nlp.low, nlp.high, nlp.row_low, nlp.row_high
    )
    for name, value in options.items():
        _add_option(problem, name, value)
    at_bounds = start.bound_multipliers
    x, info = problem.solve(start.x, start.multipliers, np.maximum(-at_bounds, 0), np.maximum(at_bounds, 0))
    problem.close()
    # Status 6 is how a square problem ends.
    verdicts = {
        0: "solved",
        1: "solved",
        6: "solved",
        2: "infeasible",
        -1: "stopped",
        -4: "stopped",
        -5: "stopped",
    }
    if info["status"] == -12:
        raise InputError(f"options: Ipopt cannot use these; {info['status_msg'].decode()}")
    point = Point(x, info["mult_g"], info["mult_x_U"] - info["mult_x_L"])
    return Answer(
        verdicts.get(info["status"], "failed"), point, info["status_msg"].decode(), counted.iterations
    )


_accepted_types: dict[str, type] = {}


def _add_option(problem: Any, name: str, value: Any) -> None:
    """Ipopt tells whole numbers from real ones, and users do not. It prints a complaint at a wrong guess."""
    value = value.item() if isinstance(value, np.generic) else value
    whole = type(value) is int or (type(value) is float and value.is_integer())
    known = _accepted_types.get(name)
    for form in sorted((int(value), float(value)) if whole else (value,), key=lambda x: type(x) is not known):
        try:
            if type(form) is known:
                problem.add_option(name, form)
            else:
                with open(os.devnull, "w") as nowhere, native_output_to(nowhere.fileno()):
                    problem.add_option(name, form)
                _accepted_types[name] = type(form)
        except (TypeError, OverflowError):
            continue
        return
    raise InputError(f"options: Ipopt refuses {name} = {value!r}; check the name and the value")
