"""HiGHS for linear Pyomo models, and the cause when one has no optimum."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from formulations.solvers.backends.capabilities import Run
from formulations.solvers.backends.highs_process import Milp, solve_milp
from formulations.solvers.compile.gdp import Unsupported, load_point, parts_of, sole_objective
from formulations.solvers.compile.symbolic import Array


def milp_of(model: Any) -> tuple[Milp, list[Any], list[Any]]:
    """A model without disjunctions as a MILP, with each column's variable and each row's constraint."""
    objective = sole_objective(model)
    constraints = [constraint for constraint, _ in parts_of(model).constraints]
    variables: dict[int, tuple[int, Any]] = {}
    entries: list[tuple[int, int, float]] = []
    constants = []
    for row, owner in enumerate([objective, *constraints]):
        linear = generate_standard_repn(owner.body if row else owner.expr, quadratic=False)
        if not linear.is_linear():
            raise Unsupported(f"{owner.name} is not linear")
        constants.append(linear.constant)
        for variable, factor in zip(linear.linear_vars, linear.linear_coefs, strict=True):
            entries.append((row, variables.setdefault(id(variable), (len(variables), variable))[0], factor))
    columns, sign = [variable for _, variable in variables.values()], int(objective.sense)
    at_row, at_column, factors = np.array(entries).reshape(-1, 3).T
    matrix = sparse.csr_array(
        (factors, (at_row.astype(int), at_column.astype(int))), shape=(len(constants), len(columns))
    )
    row_low, row_high = (limits - constants[1:] for limits in limits_of(constraints))
    whole = np.array([variable.is_integer() for variable in columns], dtype=bool)
    cost = sign * matrix[[0]].toarray()[0]
    milp = Milp(cost, *limits_of(columns), whole, matrix[1:], row_low, row_high, sign * constants[0])
    return milp, columns, constraints


def run_highs(model: Any, options: Mapping[str, Any], seconds: float) -> Run:
    """Solve a linear Pyomo model and load its solution, with the duals if it has a Suffix for them."""
    milp, columns, constraints = milp_of(model)
    sign = int(sole_objective(model).sense)
    start = np.array([variable.value for variable in columns], dtype=float)
    run, x, duals = solve_milp(milp, options, seconds, np.where(milp.whole, start, np.nan))
    if run.found:
        load_point(columns, x.tolist())
        suffix = model.component("dual")
        if duals is not None and isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
            suffix.update(zip(constraints, (sign * duals).tolist(), strict=True))
    return run._replace(bound=None if run.bound is None else sign * run.bound)


def limits_of(items: list[Any]) -> tuple[Array, Array]:
    """The lower and the upper bounds of variables or constraints."""
    low = np.array([-np.inf if item.lb is None else item.lb for item in items], dtype=float)
    return low, np.array([np.inf if item.ub is None else item.ub for item in items], dtype=float)


_FAR = 1e9
_MOST_NAMED = 20


class NoOptimum(Exception):
    """The model is unbounded. The message says where."""


def running_away(variables: Sequence[Any], x: Array | None) -> str:
    """Word the message for an unbounded model. `x` is its best point within very wide bounds."""
    far = [] if x is None else np.flatnonzero(np.abs(x[: len(variables)]) >= 0.999 * _FAR).tolist()
    names = listed([variables[at].name for at in far]) or "some variable"
    return f"The model is unbounded: the objective improves without end along {names}. Give it a bound."


def why_no_optimum(model: Any, verdict: str, seconds: float) -> tuple[str, list[str]]:
    """The message for a linear model that is "unbounded" or "infeasible", and the constraints in conflict."""
    milp, variables, constraints = milp_of(model)
    if verdict == "unbounded":
        return why_unbounded(milp, variables, seconds), []
    names = [constraints[row].name for row in conflicting_rows(milp, np.arange(len(constraints)), seconds)]
    return cannot_be_met(names), names


def why_unbounded(milp: Milp, variables: Sequence[Any], seconds: float) -> str:
    """Name the variables along which the objective of an unbounded MILP improves."""
    low, high = np.maximum(milp.low, -_FAR), np.minimum(milp.high, _FAR)
    found = solve_milp(replace(milp, low=low, high=high, whole=milp.whole & False), {}, seconds)
    return running_away(variables, found.x if found.run.found else None)


def conflicting_rows(milp: Milp, elastic: Array, seconds: float) -> list[int]:
    """Those of the `elastic` rows that conflict; or, where whole numbers are at fault, that must give way."""
    limits = np.where(np.isfinite(milp.row_high), milp.row_high, milp.row_low)[elastic]
    give = sparse.csc_array(
        (np.maximum(np.abs(limits), 1), (elastic, np.arange(len(elastic)))),
        shape=(len(milp.row_low), len(elastic)),
    )
    none = np.zeros(2 * len(elastic))
    for whole in (milp.whole & False, milp.whole):
        stretched = Milp(
            np.append(0 * milp.cost, none + 1),
            np.append(milp.low, none),
            np.append(milp.high, none + np.inf),
            np.append(whole, none > 0),
            sparse.hstack([milp.rows, give, -give]),
            milp.row_low,
            milp.row_high,
        )
        run, x, duals = solve_milp(stretched, {"mip_rel_gap": 0.1}, seconds / 2)
        given = x[len(milp.cost) :].reshape(2, -1).sum(axis=0) if run.found else none[:0]
        if (given > 1e-9).any():
            return elastic[given > 1e-9 if duals is None else np.abs(duals[elastic]) > 1e-12].tolist()
    return []


def cannot_be_met(names: Sequence[str]) -> str:
    """Word the message for a model in which these constraints conflict."""
    if not names:
        return "The model is infeasible: the variables' bounds and whole numbers leave no solution."
    return f"These constraints cannot be met{' together' if len(names) > 1 else ''}: {listed(names)}."


def listed(names: Sequence[str]) -> str:
    """Join the first names, and count the rest."""
    rest = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + rest
