"""Any smooth Pyomo NLP, solved by the Ipopt in this process with exact sparse derivatives."""

from itertools import compress
from typing import Any

import casadi as ca
import numpy as np
from pyomo.gdp import Disjunction

from formulations.solvers.backends.ipopt import Answer, Evaluation, Ipopt, Nlp, Point
from formulations.solvers.compile.gdp import Unsupported, load_point, parts_of, sole_objective, wants_duals
from formulations.solvers.compile.symbolic import LOCK, Array, column, limits_of, plain_graph
from formulations.solvers.compile.tape import Recording, record

# Ipopt's usual leeway at the bounds, because a fixed disjunct often pins a variable to one.
_SETTINGS = {"bound_relax_factor": 1e-10, "honor_original_bounds": "yes", "max_iter": 3000, "tol": 1e-8}
_NEARBY = {"mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8}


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
