"""Ipopt in this process, through cyipopt or CasADi, for a compiled NLP or any smooth Pyomo model."""

import os
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from itertools import compress
from typing import Any, NamedTuple, Protocol

import casadi as ca
import numpy as np
from pyomo.gdp import Disjunction

from formulations.errors import InputError
from formulations.solvers.compile.gdp import Unsupported, load_point, parts_of, sole_objective, wants_duals
from formulations.solvers.compile.symbolic import LOCK, Array, column, limits_of, plain_graph
from formulations.solvers.compile.tape import Recording, record
from formulations.solvers.interrupts import INTERRUPTS, native_output_to

# Ipopt's usual leeway at the bounds, because a fixed disjunct often pins a variable to one.
_SETTINGS = {"bound_relax_factor": 1e-10, "honor_original_bounds": "yes", "max_iter": 3000, "tol": 1e-8}
_NEARBY = {"mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8}


class Evaluation(NamedTuple):
    """An NLP's functions and their first derivatives at a point."""

    objective: float
    gradient: Array
    rows: Array
    jacobian: Array


class Nlp(Protocol):
    """An NLP with sparse derivatives. Ipopt refuses it if it has rows, and no variable moves any of them."""

    low: Array
    high: Array
    row_low: Array
    row_high: Array
    jacobian_pattern: Array
    """Two lines: the row and the column of each entry."""
    hessian_pattern: Array
    """The same, for the lower triangle."""

    def at(self, x: Array) -> Evaluation:
        """The functions and their first derivatives."""

    def hessian(self, x: Array, multipliers: Array, objective_weight: float) -> Array:
        """The entries of the Lagrangian's Hessian."""


class _Asked:
    """An NLP as Ipopt asks for it: one piece at a time. The names are those that cyipopt calls."""

    def __init__(self, nlp: Nlp) -> None:
        self.nlp, self.hessian, self.iterations = nlp, nlp.hessian, 0
        self._last: tuple[Array, Evaluation] | None = None

    def at(self, x: Array) -> Evaluation:
        if self._last is None or not np.array_equal(x, self._last[0]):
            self._last = x.copy(), self.nlp.at(x)
        return self._last[1]

    def objective(self, x: Array) -> float:
        return self.at(x).objective

    def gradient(self, x: Array) -> Array:
        return self.at(x).gradient

    def constraints(self, x: Array) -> Array:
        return self.at(x).rows

    def jacobian(self, x: Array) -> Array:
        return self.at(x).jacobian

    def jacobianstructure(self) -> Array:
        return self.nlp.jacobian_pattern

    def hessianstructure(self) -> Array:
        return self.nlp.hessian_pattern

    def intermediate(self, mode: int, iteration: int, *_: float) -> None:
        self.iterations = iteration


class Point(NamedTuple):
    """Primal and dual values, at which Ipopt starts or ends."""

    x: Array
    multipliers: Array
    bound_multipliers: Array
    """Positive at an upper bound and negative at a lower one."""


class Answer(NamedTuple):
    """How one call of Ipopt ended."""

    verdict: str
    """"solved", "infeasible", "stopped" (by a limit) or "failed"."""
    point: Point
    message: str
    iterations: int = 0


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
                # Ipopt soon gives up on a function that has no value.
                np.frombuffer(result)[:] = np.nan if INTERRUPTS.pending else value
        return 0


def _pattern(shape: tuple[int, int], rows: Array, columns: Array) -> tuple[Any, Array]:
    """CasADi's column-major sparsity, and the order in which it wants the entries."""
    order = np.lexsort((rows, columns))
    starts = np.searchsorted(columns[order], np.arange(shape[1] + 1))
    return ca.Sparsity(*shape, starts.tolist(), rows[order].tolist()), order


_CASADI_VERDICTS = {
    **dict.fromkeys(("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found"), "solved"),
    "Infeasible_Problem_Detected": "infeasible",
}


def _by_casadi(nlp: Nlp, start: Point, options: Mapping[str, Any]) -> Answer:
    """Solve by the Ipopt inside CasADi, which calls back for the NLP's values and derivatives."""
    n, m, dense = len(nlp.low), len(nlp.row_low), ca.Sparsity.dense
    jacobian, by_column = _pattern((m, n), *nlp.jacobian_pattern)
    hessian, upper = _pattern((n, n), *nlp.hessian_pattern[::-1])
    asked, at = _Asked(nlp), {"x": n, "p": 0}
    values = _Callback(
        at, {"f": dense(1), "g": dense(m)}, lambda x, _: (asked.objective(x), asked.constraints(x))
    )
    derivatives = {
        "grad_f": _Callback(
            at, {"f": dense(1), "grad_f_x": dense(n)}, lambda x, _: (asked.objective(x), asked.gradient(x))
        ),
        "jac_g": _Callback(
            at,
            {"g": dense(m), "jac_g_x": jacobian},
            lambda x, _: (asked.constraints(x), asked.jacobian(x)[by_column]),
        ),
        "hess_lag": _Callback(
            at | {"lam_f": 1, "lam_g": m},
            {"hess_gamma_x_x": hessian},
            lambda x, _, weight, multipliers: (asked.hessian(x, multipliers, weight[0])[upper],),
        ),
    }
    quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
    solver = None
    try:
        solver = ca.nlpsol("ipopt", "ipopt", values, {**derivatives, **quiet, "ipopt": dict(options)})
        limits = {"lbx": nlp.low, "ubx": nlp.high, "lbg": nlp.row_low, "ubg": nlp.row_high}
        with INTERRUPTS.deferred():
            found = solver(x0=start.x, lam_g0=start.multipliers, lam_x0=start.bound_multipliers, **limits)
    except RuntimeError as error:
        reason = str(error).strip().splitlines()[-1].split(": ", 1)[-1]
        # Setting up reads the options, and CasADi does not name one that has the wrong type.
        mistyped = solver is None and "type mismatch" in str(error)
        if not mistyped and "option" not in str(error).lower():
            return Answer("failed", start, reason)
        raise InputError(f"options: Ipopt refuses them: {reason}; check the names and the values") from None
    status = solver.stats()["return_status"]
    if status == "Invalid_Option":
        raise InputError("options: Ipopt cannot use these; check the names and the values")
    verdict = "stopped" if status.startswith("Maximum") else _CASADI_VERDICTS.get(status, "failed")
    point = Point(*(found[name].full().ravel() for name in ("x", "lam_g", "lam_x")))
    return Answer(verdict, point, status.replace("_", " "), solver.stats().get("iter_count", 0))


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
    """Ipopt's options for a start that it may move only `push` away from its bounds."""
    pushes = {f"warm_start_{name}": push for name in _PUSHES}
    return {"warm_start_init_point": "yes", "mu_init": barrier, "nlp_scaling_method": "none", **pushes}


@dataclass(frozen=True)
class Ipopt:
    """The Ipopt in this process, with the user's options and deadline."""

    name: str
    """"cyipopt" or "casadi"."""
    options: Mapping[str, Any] = field(default_factory=dict)
    deadline: float | None = None
    """On the clock of time.monotonic."""
    tally: Counter[str] = field(default_factory=Counter, compare=False)

    def out_of_time(self) -> bool:
        """Whether the deadline has passed."""
        return self.deadline is not None and time.monotonic() >= self.deadline

    def solve(self, nlp: Nlp, start: Point, settings: Mapping[str, Any]) -> Answer:
        """Solve an NLP from a start. The user's options override our `settings`."""
        options = _DEFAULTS | dict(settings)
        if self.deadline is not None:
            options["max_wall_time"] = max(self.deadline - time.monotonic(), 1e-6)
        solve = _by_cyipopt if self.name == "cyipopt" else _by_casadi
        with LOCK:
            answer = solve(nlp, start, options | dict(self.options))
        self.tally["iterations"] += answer.iterations
        return answer


@cache
def importable(package: str) -> bool:
    """Whether an optional package is installed, and its compiled libraries load."""
    try:
        import_module(package)
    except (ImportError, OSError):
        return False
    return True


def default_ipopt() -> str:
    """The name of the Ipopt to use when none is asked for."""
    return "cyipopt" if importable("cyipopt") else "casadi"


# By Ipopt's status. 6 is how a square problem ends.
_VERDICTS = dict.fromkeys((0, 1, 6), "solved") | {2: "infeasible"} | dict.fromkeys((-1, -4, -5), "stopped")


def _by_cyipopt(nlp: Nlp, start: Point, options: Mapping[str, Any]) -> Answer:
    import cyipopt

    asked, limits = _Asked(nlp), (nlp.low, nlp.high, nlp.row_low, nlp.row_high)
    problem = cyipopt.Problem(len(nlp.low), len(nlp.row_low), asked, *limits)
    for name, value in options.items():
        _add_option(problem, name, value)
    at_bounds = start.bound_multipliers
    x, info = problem.solve(start.x, start.multipliers, np.maximum(-at_bounds, 0), np.maximum(at_bounds, 0))
    problem.close()
    status, message = info["status"], info["status_msg"].decode()
    if status == -12:
        raise InputError(f"options: Ipopt cannot use these; {message}")
    point = Point(x, info["mult_g"], info["mult_x_U"] - info["mult_x_L"])
    return Answer(_VERDICTS.get(status, "failed"), point, message, asked.iterations)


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


class SparseNlp(Nlp):
    """A recorded model as an `Nlp`, with derivatives from CasADi.

    It has only the rows that are `moving`, as Ipopt would count the others against its freedom.
    """

    def __init__(self, recording: Recording) -> None:
        tape, self._data = recording.tape, ca.DM(recording.parameters)
        x, p, graph = plain_graph(tape)
        objective, bodies = graph[tape.objective], [graph[row.body] for row in tape.rows]
        setup = ca.Function("setup", [x, p], [*limits_of(tape, graph, np.inf), column(bodies)])
        self.low, self.high, low, high, values = (one.full().ravel() for one in setup(0, self._data))
        self.moving = np.isin(np.arange(len(bodies)), ca.jacobian_sparsity(column(bodies), x).row())
        still, bounds = values[~self.moving], (low[~self.moving], high[~self.moving])
        self.is_broken = (np.abs(still - np.clip(still, *bounds)) > 1e-7 * (1 + np.abs(still))).any()
        # Ipopt refuses more equations than variables, even where they agree.
        equations = (low == high) & self.moving
        play = 1e-9 * equations * (equations.sum() > (self.low < self.high).sum())
        self.row_low, self.row_high = (low - play)[self.moving], (high + play)[self.moving]

        rows = column(list(compress(bodies, self.moving)))
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", rows.numel())
        jacobian = ca.jacobian(rows, x)
        hessian = ca.tril(ca.hessian(weight * objective + ca.dot(multipliers, rows), x)[0])
        self.jacobian_pattern = np.array(jacobian.sparsity().get_triplet(), dtype=int)
        self.hessian_pattern = np.array(hessian.sparsity().get_triplet(), dtype=int)
        first = [ca.densify(objective), ca.densify(ca.gradient(objective, x)), rows, jacobian]
        self._first = ca.Function("first", [x, p], first)
        self._second = ca.Function("second", [x, p, multipliers, weight], [hessian])

    def at(self, x: Array) -> Evaluation:
        """The functions and their first derivatives."""
        objective, *others = (np.array(one.nonzeros()) for one in self._first(x, self._data))
        return Evaluation(float(objective[0]), *others)

    def hessian(self, x: Array, multipliers: Array, objective_weight: float) -> Array:
        """The entries of the Lagrangian's Hessian."""
        return np.array(self._second(x, self._data, multipliers, objective_weight).nonzeros())


def solve_nlp(model: Any, ipopt: Ipopt, *, nearby: bool = False) -> Answer:
    """Solve a smooth NLP and load its solution, with the duals if it has a Suffix `dual`.

    `nearby` says that the model's values are all but optimal, and must not be left for another minimum.
    """
    if next(model.component_data_objects(Disjunction, active=True), None) is not None:
        raise Unsupported("the model has disjunctions; use gdp.fix_disjuncts first, or solve_model")
    objective, parts = sole_objective(model), parts_of(model)
    sign = int(objective.sense)
    with LOCK:
        # gdp.mbigm borrows a disjunct from another model, without the rows that define its variables.
        borrows = any(constraint.model() is not model.model() for constraint, _ in parts.constraints)
        recording = record(parts, sign * objective.expr, all_bounds=borrows or not parts.constraints)
        for one in recording.variables:
            if one.is_integer() and not one.fixed:
                raise Unsupported(
                    f"{one.name} is a whole number that Ipopt would relax; fix it, or use solve_model"
                )
        nlp = SparseNlp(recording)
        x = np.clip([variable.value or 0.0 for variable in recording.variables], nlp.low, nlp.high)
        start = Point(x, np.zeros(len(nlp.row_low)), np.zeros(len(x)))
        if nlp.is_broken:
            return Answer("infeasible", start, "a constraint without free variables is violated")
        answer = Answer("solved", start, "there is nothing to decide")
        if len(x):
            answer = ipopt.solve(nlp, start, _SETTINGS | (_NEARBY if nearby else {}))
    if answer.verdict == "solved":
        load_point(recording.variables, answer.point.x.tolist())
        if wants_duals(model):
            duals = np.zeros(len(parts.constraints))
            duals[nlp.moving] = -sign * answer.point.multipliers
            for (constraint, _), dual in zip(parts.constraints, duals.tolist(), strict=True):
                model.dual[constraint] = dual
    return answer
