"""Ipopt, through cyipopt or through the copy inside CasADi. Both get the same exact derivatives."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple, Protocol

import casadi as ca
import numpy as np

from formulations.errors import InputError
from formulations.solvers.symbolic import LOCK, Array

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


class Nlp(Protocol):
    """An NLP with sparse derivatives, in the form that cyipopt takes. The Hessian is its lower triangle."""

    low: Array
    high: Array
    row_low: Array
    row_high: Array

    def objective(self, x: Array) -> float: ...
    def gradient(self, x: Array) -> Array: ...
    def constraints(self, x: Array) -> Array: ...
    def jacobian(self, x: Array) -> Array: ...
    def jacobianstructure(self) -> tuple[Array, Array]: ...
    def hessian(self, x: Array, multipliers: Array, objective_weight: float) -> Array: ...
    def hessianstructure(self) -> tuple[Array, Array]: ...


class _WithoutRows:
    def __init__(self, nlp: Nlp) -> None:
        self._nlp = nlp
        self.row_low = self.row_high = np.zeros(0)

    def constraints(self, x: Array) -> Array:
        return np.zeros(0)

    def hessian(self, x: Array, multipliers: Array, objective_weight: float) -> Array:
        return self._nlp.hessian(x, np.zeros(len(self._nlp.row_low)), objective_weight)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._nlp, name)


class Point(NamedTuple):
    x: Array
    multipliers: Array
    bound_multipliers: Array
    """Positive at an upper bound and negative at a lower one."""


class Answer(NamedTuple):
    verdict: str
    """"solved", "infeasible", "stopped" (by a limit) or "failed"."""
    point: Point
    message: str


@dataclass(frozen=True)
class Ipopt:
    name: str
    """"cyipopt" or "casadi"."""
    options: Mapping[str, Any] = field(default_factory=dict)
    deadline: float | None = None
    """On the clock of time.monotonic."""

    def out_of_time(self) -> bool:
        return self.deadline is not None and time.monotonic() >= self.deadline

    def solve(self, nlp: Nlp, start: Point, settings: Mapping[str, Any]) -> Answer:
        if len(nlp.row_low) and not len(nlp.jacobianstructure()[0]):
            # Ipopt refuses rows of which none has a derivative. They are for the caller to check.
            answer = self.solve(_WithoutRows(nlp), start._replace(multipliers=np.zeros(0)), settings)
            return answer._replace(point=answer.point._replace(multipliers=0 * start.multipliers))
        options = _DEFAULTS | dict(settings)
        if self.deadline is not None:
            options["max_wall_time"] = max(self.deadline - time.monotonic(), 1e-6)
        with LOCK:
            return (_by_cyipopt if self.name == "cyipopt" else _by_casadi)(
                nlp, start, options | dict(self.options)
            )


@cache
def has_cyipopt() -> bool:
    try:
        import cyipopt  # noqa: F401
    except (ImportError, OSError):
        return False
    return True


def default_ipopt() -> str:
    return "cyipopt" if has_cyipopt() else "casadi"


def _by_cyipopt(nlp: Nlp, start: Point, options: Mapping[str, Any]) -> Answer:
    import cyipopt

    problem = cyipopt.Problem(
        len(nlp.low), len(nlp.row_low), nlp, nlp.low, nlp.high, nlp.row_low, nlp.row_high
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
    return Answer(verdicts.get(info["status"], "failed"), point, info["status_msg"].decode())


def _add_option(problem: Any, name: str, value: Any) -> None:
    # Ipopt tells whole numbers from real ones, and users do not.
    for form in (value, float(value)) if type(value) is int else (value,):
        try:
            problem.add_option(name, form)
        except TypeError:
            continue
        return
    raise InputError(f"options: Ipopt refuses {name} = {value!r}; check the name and the value")


class _Callback(ca.Callback):  # type: ignore[misc]
    """A Python function of (x, p, ...) that CasADi can call."""

    def __init__(
        self, inputs: Mapping[str, int], outputs: Mapping[str, Any], function: Callable[..., Any]
    ) -> None:
        super().__init__()
        self._inputs, self._outputs, self._function = list(inputs.items()), list(outputs.items()), function
        self.construct("_".join(outputs), {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_name_in(self, index: int) -> str:
        return self._inputs[index][0]

    def get_name_out(self, index: int) -> str:
        return self._outputs[index][0]

    def get_sparsity_in(self, index: int) -> Any:
        return ca.Sparsity.dense(self._inputs[index][1])

    def get_sparsity_out(self, index: int) -> Any:
        return self._outputs[index][1]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        values = self._function(*(np.zeros(0) if not a else np.frombuffer(a).copy() for a in arguments))
        for result, value in zip(results, values, strict=True):
            if result:
                np.frombuffer(result)[:] = value
        return 0


def _pattern(shape: tuple[int, int], rows: Array, columns: Array) -> tuple[Any, Array]:
    """CasADi's column-major sparsity, and the order in which it wants the entries."""
    order = np.lexsort((rows, columns))
    starts = np.searchsorted(columns[order], np.arange(shape[1] + 1))
    return ca.Sparsity(*shape, starts.tolist(), rows[order].tolist()), order


def _by_casadi(nlp: Nlp, start: Point, options: Mapping[str, Any]) -> Answer:
    n, m, dense = len(nlp.low), len(nlp.row_low), ca.Sparsity.dense
    jacobian, by_column = _pattern((m, n), *nlp.jacobianstructure())
    hessian, upper = _pattern((n, n), *nlp.hessianstructure()[::-1])
    at = {"x": n, "p": 0}
    values = _Callback(
        at, {"f": dense(1), "g": dense(m)}, lambda x, _: (nlp.objective(x), nlp.constraints(x))
    )
    derivatives = {
        "grad_f": _Callback(
            at, {"f": dense(1), "grad_f_x": dense(n)}, lambda x, _: (nlp.objective(x), nlp.gradient(x))
        ),
        "jac_g": _Callback(
            at,
            {"g": dense(m), "jac_g_x": jacobian},
            lambda x, _: (nlp.constraints(x), nlp.jacobian(x)[by_column]),
        ),
        "hess_lag": _Callback(
            at | {"lam_f": 1, "lam_g": m},
            {"hess_gamma_x_x": hessian},
            lambda x, _, weight, multipliers: (nlp.hessian(x, multipliers, weight[0])[upper],),
        ),
    }
    quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
    try:
        solver = ca.nlpsol("ipopt", "ipopt", values, {**derivatives, **quiet, "ipopt": dict(options)})
        found = solver(
            x0=start.x,
            lam_g0=start.multipliers,
            lam_x0=start.bound_multipliers,
            lbx=nlp.low,
            ubx=nlp.high,
            lbg=nlp.row_low,
            ubg=nlp.row_high,
        )
    except RuntimeError as error:
        reason = str(error).strip().splitlines()[-1].split(": ", 1)[-1]
        if "option" not in str(error).lower():
            return Answer("failed", start, reason)
        raise InputError(f"options: Ipopt refuses them: {reason}; check the names and the values") from None
    status = solver.stats()["return_status"]
    if status == "Invalid_Option":
        raise InputError("options: Ipopt cannot use these; check the names and the values")
    verdict = (
        "stopped" if status.startswith("Maximum") else "infeasible" if "Infeasible" in status else "failed"
    )
    if status in ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found"):
        verdict = "solved"
    point = Point(*(found[name].full().ravel() for name in ("x", "lam_g", "lam_x")))
    return Answer(verdict, point, status.replace("_", " "))
