"""A linear Pyomo model as matrices, scaled so that HiGHS can be trusted with them.

The model's disjuncts may only bound variables, which makes their hull small.

HiGHS's tolerances are absolute. Costs or bounds above a million give false optima and false infeasibility,
and huge bounds on whole numbers can stall it. All factors are powers of two, so scaling rounds nothing.
"""

from collections.abc import Sequence
from itertools import accumulate, chain, pairwise
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from scipy import sparse

from formulations.solvers.backends.highs import limits_of
from formulations.solvers.backends.highs_process import Array, Milp
from formulations.solvers.compile.gdp import Unsupported, parts_of, sole_objective

_NUMBERS = (int, float, np.float64)
LARGEST = 2.0**19
_SMALLEST = 2.0**7
_NEGLIGIBLE = 1e-7
"""A group whose bounds are all smaller holds only rounding errors."""


class Figures(NamedTuple):
    """Linear expressions, as `rows @ x + constants`."""

    rows: Any
    constants: Array


class Matrices(NamedTuple):
    """A model as a MILP, with each column's variable."""

    milp: Milp
    variables: list[Any]
    figures: list[Figures]


class _Rows:
    def __init__(self) -> None:
        self.columns: dict[int, int] = {}
        self.variables: list[Any] = []
        self.indices: list[int] = []
        self.factors: list[float] = []
        self.ends, self.low, self.high = [0], [], []  # type: ignore[var-annotated]

    def close(self, low: float | None, high: float | None, constant: float = 0.0) -> None:
        self.ends.append(len(self.indices))
        self.low.append(-np.inf if low is None else low - constant)
        self.high.append(np.inf if high is None else high - constant)

    def add(self, term: Any, factor: float = 1.0) -> float:
        """Add the variables of `factor * term` to the open row, and return its constant.

        Pyomo's own visitors know every kind of expression, and would hold up the first plan.
        """
        kind = type(term)
        if kind in _NUMBERS:
            return factor * term
        if kind is nodes.MonomialTermExpression or kind is nodes.ProductExpression:
            left, right = term.args
            if type(left) in _NUMBERS:
                return self.add(right, factor * left)
            if type(right) in _NUMBERS:
                return self.add(left, factor * right)
        elif kind is nodes.LinearExpression or kind is nodes.SumExpression:
            return sum([self.add(part, factor) for part in term.args])
        elif kind is nodes.NegationExpression:
            return self.add(term.args[0], -factor)
        elif term.is_variable_type():
            if term.fixed:
                return factor * term.value
            if (column := self.columns.get(id(term))) is None:
                column = self.columns[id(term)] = len(self.variables)
                self.variables.append(term)
            self.indices.append(column)
            self.factors.append(factor)
            return 0.0
        elif term.is_named_expression_type():
            return self.add(term.expr, factor)
        elif not term.is_potentially_variable():
            return factor * term()
        raise Unsupported(f"{term} is not a sum of variables times numbers")


def matrices_of(model: Any, figures: Sequence[Sequence[Any]] = ()) -> Matrices:
    """Convert a linear model, and groups of expressions, to matrices. Disjunctions become their hull."""
    rows, parts = _Rows(), parts_of(model)
    for expression in (sole_objective(model).expr, *chain(*figures)):
        rows.close(0.0, 0.0, rows.add(expression))
    ranges: dict[int, dict[int, tuple[Any, float, float]]] = {}
    for constraint, disjunct in parts.constraints:
        low, body, high = constraint.to_bounded_expression()
        if disjunct is None:
            rows.close(low, high, rows.add(body))
        elif body.is_variable_type():
            ranges.setdefault(id(disjunct), {})[id(body)] = body, low, high
        else:
            raise Unsupported(f"{constraint.name} does more than bound a variable")
    for disjunction in parts.disjunctions:
        chosen = [disjunct.binary_indicator_var for disjunct in disjunction.disjuncts]
        cases = [ranges[id(disjunct)] for disjunct in disjunction.disjuncts]
        rows.close(1.0, 1.0, sum(map(rows.add, chosen)))
        for key, (variable, _, _) in cases[0].items():
            for side, least, most in ((1, 0.0, None), (2, None, 0.0)):
                ends = [(one, case[key][side]) for one, case in zip(chosen, cases, strict=True)]
                if side == 2 or any(end for _, end in ends):
                    rows.close(
                        least, most, rows.add(variable) + sum(rows.add(one, -end) for one, end in ends if end)
                    )

    matrix = sparse.csr_array(
        (rows.factors, rows.indices, rows.ends), shape=(len(rows.low), len(rows.variables))
    )
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    starts = list(accumulate(map(len, figures), initial=1))
    first, low, high = starts[-1], np.array(rows.low), np.array(rows.high)
    whole = np.array([variable.is_integer() for variable in rows.variables], dtype=bool)
    cost = matrix[[0]].toarray()[0]
    milp = Milp(cost, *limits_of(rows.variables), whole, matrix[first:], low[first:], high[first:], -low[0])
    groups = [Figures(matrix[start:end], -low[start:end]) for start, end in pairwise(starts)]
    return Matrices(milp, rows.variables, groups)


class Scaled(NamedTuple):
    """A scaled MILP. A column's value times its unit is the original's."""

    milp: Milp
    units: Array
    steps: Array
    """For a count that is too large to stay whole, the size of one in the scaled column. Otherwise 0."""


def power_of_two(sizes: Array | float) -> Array:
    """Round sizes up to powers of two."""
    return 2.0 ** np.ceil(np.log2(sizes))


def scaled(milp: Milp, groups: Array, cost_unit: float) -> Scaled:
    """Scale a MILP whose columns are bounded. Continuous columns of one group get the same unit."""
    sizes = np.maximum(np.abs(milp.low), np.abs(milp.high))
    is_relaxed = milp.whole & (sizes > LARGEST)
    whole, (_, group) = milp.whole & ~is_relaxed, np.unique(groups, return_inverse=True)
    largest = np.zeros(group.max(initial=0) + 1)
    np.maximum.at(largest, group[~milp.whole], sizes[~milp.whole])
    sizes = np.where(milp.whole, sizes, largest[group])
    sizes = np.where(whole | (sizes < _NEGLIGIBLE), LARGEST, sizes)
    units = power_of_two(sizes / sizes.clip(_SMALLEST, LARGEST))

    rows = sparse.csr_array(milp.rows @ sparse.diags_array(units))
    widest = np.zeros(rows.shape[0])
    np.maximum.at(widest, rows.tocoo().row, np.abs(rows.data) * ~whole[rows.indices])
    factors = 1 / power_of_two(np.where(widest > 0, widest, 1.0))
    result = Milp(
        cost=milp.cost * units / cost_unit,
        low=milp.low / units,
        high=milp.high / units,
        whole=whole,
        rows=sparse.csr_array(sparse.diags_array(factors) @ rows),
        row_low=milp.row_low * factors,
        row_high=milp.row_high * factors,
        offset=milp.offset / cost_unit,
    )
    return Scaled(result, units, is_relaxed / units)
