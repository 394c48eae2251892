"""A compiled disjunctive model: one set of functions for all its regimes and all its data.

Variables that a row defines are substituted away. A regime then fixes most of the rest, so the
functions take the few free ones, `z`, and everything else as constants that also say which those are.
"""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from formulations.solvers.compile.presolve import LinearTerms, structure_of
from formulations.solvers.compile.symbolic import Array, Graph, column, limits_of, plain_graph
from formulations.solvers.compile.tape import NONE, Tape
from formulations.solvers.compile.vectorised import Bulk

# Stands for no bound. It is finite so that sums of bounds never give NaN.
UNBOUNDED = 1e100


class Data(NamedTuple):
    """For each data set: its parameters, the bounds that they give, and the linear rows' coefficients."""

    parameters: Array
    low: Array
    high: Array
    row_low: Array
    row_high: Array
    coefficients: Array
    offsets: Array


class Program:
    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        structure = structure_of(tape)
        self.defined, self.variables_in = structure.defined, structure.variables_in
        self.whole = np.array([variable.whole for variable in tape.variables], dtype=bool)
        indicators = {indicator for options in tape.disjunctions for indicator in options}
        self.kept = np.array([v for v in range(len(tape.variables)) if v not in self.defined], dtype=int)
        self.movable = np.array([v not in indicators for v in self.kept], dtype=bool)

        definitions = {row for rows in self.defined.values() for row in rows}
        by_case = {row for row in definitions if tape.rows[row].owner != NONE}
        self.cases_are_linear = by_case <= set(structure.linear)
        bounded = {i for i, row in enumerate(tape.rows) if (row.low, row.high) != (NONE, NONE)}
        self.linear = [row for row in structure.linear if row in bounded - by_case]
        members = [structure.variables_in[row] for row in self.linear]
        self.terms = LinearTerms(members)

        # A linear row in one variable is a bound. The NLP has the other rows, then the defined variables.
        mere_bounds = {
            row for row, variables in zip(self.linear, members, strict=True) if len(variables) <= 1
        }
        self.rows = [row for row in range(len(tape.rows)) if row not in definitions | mere_bounds]
        self.row_variables = [
            variable
            for variable, rows in self.defined.items()
            if rows[0] not in by_case
            or tape.variables[variable] != (NONE, NONE, False)
            or variable in self.terms.variable
        ]
        self.owners = np.array([row.owner for row in tape.rows], dtype=int)
        self._functions: dict[int, Functions] = {}

    def data(self, parameters: Array) -> Data:
        low, high, row_low, row_high, coefficients, offsets = self._setup(parameters)
        limits = (np.clip(limit, -UNBOUNDED, UNBOUNDED) for limit in (low, high, row_low, row_high))
        low, high, row_low, row_high = limits
        return Data(parameters, low, high, row_low, row_high, coefficients, offsets)

    def functions(self, free: int) -> "Functions":
        if free not in self._functions:
            self._functions[free] = Functions(self, free)
        return self._functions[free]

    @cached_property
    def outputs(self) -> Bulk:
        """The objective and the outputs, from all the variables and the parameters."""
        x, p, graph = plain_graph(self.tape)
        return Bulk([x, p], [graph[self.tape.objective], column([graph[node] for node in self.tape.outputs])])

    @cached_property
    def _setup(self) -> Bulk:
        tape = self.tape
        x, p, graph = plain_graph(tape)
        bodies = column([graph[tape.rows[row].body] for row in self.linear])
        jacobian = ca.jacobian(bodies, x)
        coefficients = [
            ca.SX(0) if variable == NONE else jacobian[position, variable]
            for position, variable in zip(self.terms.row.tolist(), self.terms.variable.tolist(), strict=True)
        ]
        outputs = limits_of(tape, graph, UNBOUNDED)
        outputs += ca.substitute([column(coefficients), bodies], [x], [ca.SX.zeros(x.shape)])
        return Bulk([p], outputs)


class Functions:
    """The objective, the rows and their derivatives, in `free` variables. Each is compiled on first use."""

    def __init__(self, program: Program, free: int) -> None:
        tape = program.tape
        self.followers = tape.followers
        z, which = ca.SX.sym("z", free), ca.SX.sym("which", free)
        fixed, p = ca.SX.sym("fixed", len(program.kept)), ca.SX.sym("p", tape.parameters)
        values = {}
        for position, variable in enumerate(program.kept):
            values[variable] = fixed[position]
            for slot in range(free if program.movable[position] else 0):
                values[variable] += (which[slot] == position) * z[slot]

        def only_if(owner: int, expression: Any) -> Any:
            return expression if owner == NONE else ca.if_else(values[owner], expression, 0)

        def value_of(variable: int) -> Any:
            if variable not in values:
                rows = [tape.rows[row] for row in program.defined[variable]]
                values[variable] = sum(only_if(row.owner, graph[row.value]) for row in rows)
            return values[variable]

        graph = Graph(tape, value_of, ca.vertsplit(p))
        rows = [only_if(tape.rows[row].owner, graph[tape.rows[row].body]) for row in program.rows]
        self._z, self._inputs = z, [z, ca.vertcat(fixed, which, p)]
        self._objective, self._rows = (
            graph[tape.objective],
            column(rows + list(map(value_of, program.row_variables))),
        )
        self._variables = column([value_of(variable) for variable in range(len(tape.variables))])

    @cached_property
    def values(self) -> Bulk:
        return Bulk(self._inputs, [self._objective, self._rows])

    @cached_property
    def slopes(self) -> Bulk:
        """The rows and their Jacobian."""
        return Bulk(self._inputs, [self._rows, self._jacobian(self._rows).T])

    @cached_property
    def curvatures(self) -> Bulk:
        """Objective, rows, gradient, Jacobian, and the Hessian of their sum under the given weights."""
        both = ca.vertcat(self._objective, self._rows)
        weights = ca.SX.sym("weights", both.numel())
        first = self._jacobian(both)
        second = self._jacobian(ca.mtimes(first.T, weights))
        return Bulk(
            [*self._inputs, weights], [self._objective, self._rows, first[0, :], first[1:, :].T, second]
        )

    @cached_property
    def variables(self) -> Bulk:
        """The objective, and every variable of the model."""
        return Bulk(self._inputs, [self._objective, self._variables])

    def _jacobian(self, expressions: Any) -> Any:
        # Forward mode: there are few variables, and an overflow in an unchosen disjunct stays masked.
        return ca.jacobian(expressions, self._z, {"allow_reverse": False})


@lru_cache(maxsize=256)
def program_of(tape: Tape) -> Program:
    return Program(tape)
