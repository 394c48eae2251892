"""Any smooth Pyomo NLP, solved by the Ipopt in this process with exact sparse derivatives."""

from typing import Any

import casadi as ca
import numpy as np
from pyomo.gdp import Disjunction

from formulations.solvers.backends.ipopt import Answer, Ipopt, Nlp, Point
from formulations.solvers.compile.gdp import Unsupported, load_point, parts_of, sole_objective, wants_duals
from formulations.solvers.compile.symbolic import LOCK, Array, column, limits_of, plain_graph
from formulations.solvers.compile.tape import Recording, record

# Ipopt's usual leeway at the bounds, because a fixed disjunct often pins a variable to one.
_SETTINGS = {"bound_relax_factor": 1e-10, "honor_original_bounds": "yes", "max_iter": 3000, "tol": 1e-8}
_NEARBY = {"mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8}


class SparseNlp(Nlp):
    """A recorded model as an `Nlp`, with derivatives from CasADi."""

    def __init__(self, recording: Recording) -> None:
        tape = recording.tape
        x, p, graph = plain_graph(tape)
        objective, rows = graph[tape.objective], column([graph[row.body] for row in tape.rows])
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", len(tape.rows))
        jacobian = ca.jacobian(rows, x)
        hessian = ca.tril(ca.hessian(weight * objective + ca.dot(multipliers, rows), x)[0])
        limits = limits_of(tape, graph, np.inf)
        self._data = ca.DM(recording.parameters)
        self.low, self.high, self.row_low, self.row_high = (
            limit.full().ravel() for limit in ca.Function("limits", [p], limits)(self._data)
        )
        self._patterns = [
            np.array(matrix.sparsity().get_triplet(), dtype=int) for matrix in (jacobian, hessian)
        ]
        first = {"objective": objective, "gradient": ca.gradient(objective, x), "rows": rows}
        self._functions = {name: ca.Function(name, [x, p], [ca.densify(f)]) for name, f in first.items()}
        self._functions["jacobian"] = ca.Function("first", [x, p], [jacobian])
        self._functions["hessian"] = ca.Function("second", [x, p, multipliers, weight], [hessian])

    def _call(self, name: str, x: Array, *more: Any) -> Array:
        return np.array(self._functions[name](x, self._data, *more).nonzeros())

    def objective(self, x: Array) -> float:
        """The objective at a point."""
        return float(self._call("objective", x)[0])

    def gradient(self, x: Array) -> Array:
        """The objective's gradient."""
        return self._call("gradient", x)

    def constraints(self, x: Array) -> Array:
        """The value of each row."""
        return self._call("rows", x)

    def jacobian(self, x: Array) -> Array:
        """The Jacobian's entries."""
        return self._call("jacobian", x)

    def jacobianstructure(self) -> tuple[Array, Array]:
        """The row and the column of each entry of the Jacobian."""
        return self._patterns[0][0], self._patterns[0][1]

    def hessian(self, x: Array, multipliers: Array, objective_weight: float) -> Array:
        """The entries of the Lagrangian's Hessian."""
        return self._call("hessian", x, multipliers, objective_weight)

    def hessianstructure(self) -> tuple[Array, Array]:
        """The row and the column of each entry of the Hessian."""
        return self._patterns[1][0], self._patterns[1][1]


def solve_nlp(model: Any, ipopt: Ipopt, *, nearby: bool = False) -> Answer:
    """Solve a smooth NLP and load its solution, with the duals if it has a Suffix `dual`.

    `nearby` says that the model's values are all but optimal, and must not be left for another minimum.
    """
    if next(model.component_data_objects(Disjunction, active=True), None) is not None:
        raise Unsupported("the model has disjunctions; use gdp.fix_disjuncts first, or solve_model")
    objective, parts = sole_objective(model), parts_of(model)
    sign = 1 if objective.is_minimizing() else -1
    with LOCK:
        # gdp.mbigm borrows a disjunct from another model, without the rows that define its variables.
        borrows = any(constraint.model() is not model.model() for constraint, _ in parts.constraints)
        recording = record(parts, sign * objective.expr, all_bounds=borrows or not parts.constraints)
        loose = [
            variable.name for variable in recording.variables if variable.is_integer() and not variable.fixed
        ]
        if loose:
            raise Unsupported(
                f"{loose[0]} is a whole number that Ipopt would relax; fix it, or use solve_model"
            )
        nlp = SparseNlp(recording)
        start = np.clip([variable.value or 0.0 for variable in recording.variables], nlp.low, nlp.high)
        point = Point(start, np.zeros(len(nlp.row_low)), np.zeros(len(start)))
        answer = _solve_moving_rows(nlp, point, ipopt, _SETTINGS | (_NEARBY if nearby else {}))
    if answer.verdict == "solved":
        load_point(recording.variables, answer.point.x.tolist())
        if wants_duals(model):
            for (constraint, _), multiplier in zip(parts.constraints, answer.point.multipliers, strict=True):
                model.dual[constraint] = -sign * float(multiplier)
    return answer


def _solve_moving_rows(nlp: SparseNlp, start: Point, ipopt: Ipopt, settings: dict[str, Any]) -> Answer:
    """Rows without a free variable are checked here, as Ipopt would count them against its freedom."""
    still = np.setdiff1d(np.arange(len(nlp.row_low)), nlp.jacobianstructure()[0])
    values = nlp.constraints(start.x)[still]
    if (
        np.abs(values - np.clip(values, nlp.row_low[still], nlp.row_high[still]))
        > 1e-7 * (1 + np.abs(values))
    ).any():
        return Answer("infeasible", start, "a constraint without free variables is violated")
    if not len(start.x):
        return Answer("solved", start, "there is nothing to decide")
    nlp.row_low[still], nlp.row_high[still] = -np.inf, np.inf
    equations = nlp.row_low == nlp.row_high
    if equations.sum() > (nlp.low < nlp.high).sum():
        nlp.row_low, nlp.row_high = nlp.row_low - 1e-9 * equations, nlp.row_high + 1e-9 * equations
    return ipopt.solve(nlp, start, settings)
