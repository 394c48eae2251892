"""A compiled disjunctive model: one set of functions for all its regimes and all its data.

Variables that a row defines are substituted away. A regime then fixes most of the rest, so the
functions take the few free ones, `z`, and everything else as constants that also say which those are.
"""

from collections.abc import Sequence
from functools import cache, cached_property, lru_cache, partial
from itertools import groupby
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from formulations.solvers.compile.symbolic import Array, Bulk, Graph, column, limits_of, plain_graph
from formulations.solvers.compile.tape import NONE, Tape


def _definitions(tape: Tape, uses: list[set[int]]) -> dict[int, list[int]]:
    """The rows that define each variable without a circle: one, or one in each disjunct of a disjunction."""
    indicators = {indicator for options in tape.disjunctions for indicator in options}
    by_owner: dict[int, dict[int, int]] = {}
    candidates = []
    for index, row in enumerate(tape.rows):
        if row.subject == NONE or row.subject in indicators:
            continue
        if row.owner != NONE:
            by_owner.setdefault(row.subject, {}).setdefault(row.owner, index)
        elif uses[row.value]:
            candidates.append((row.subject, [index]))
    for variable, rows in by_owner.items():
        candidates += [
            (variable, [rows[indicator] for indicator in options])
            for options in tape.disjunctions
            if rows.keys() >= set(options)
        ]

    defined: dict[int, list[int]] = {}
    # For each defined variable, all those that it depends on, also through others.
    needs: dict[int, set[int]] = {}
    for variable, defining in candidates:
        direct = [one for index in defining for one in uses[tape.rows[index].value]]
        needed = set(direct).union(*(needs.get(one, ()) for one in direct))
        if variable not in defined and variable not in needed:
            needs = {other: own | needed if variable in own else own for other, own in needs.items()}
            defined[variable], needs[variable] = defining, needed
    return defined


def _degrees_and_uses(tape: Tape) -> tuple[list[int], list[set[int]]]:
    """For each node its degree, with 2 for anything nonlinear, and its variables."""
    degrees: list[int] = []
    uses: list[set[int]] = []
    for operation, *arguments in tape.nodes:
        degree, used = 0, set()
        if operation == "var":
            degree, used = 1, set(arguments)
        elif operation not in ("num", "par"):
            parts = [degrees[argument] for argument in arguments]
            used.update(*[uses[argument] for argument in arguments])
            if operation in ("sum", "neg"):
                degree = max(parts)
            elif operation == "mul" or (operation == "div" and parts[1] == 0):
                degree = min(sum(parts), 2)
            elif used:
                degree = 2
        degrees.append(degree)
        uses.append(used)
    return degrees, uses


def _by_count(owners: Array) -> list[Array]:
    """The positions of each owner's terms, as a column. Owners with equally many share an array."""
    positions = [np.flatnonzero(owners == owner) for owner in set(owners.tolist()) - {NONE}]
    return [np.array(list(alike)).T for _, alike in groupby(sorted(positions, key=len), len)]


class LinearTerms:
    """The terms of the linear rows, arranged for tightening bounds on many boxes at once.

    Arrays over terms have a line for each box and a column for each term.
    """

    def __init__(self, members: Sequence[Sequence[int]]) -> None:
        # A row without variables gets one term of 0, so that every row has a first term.
        members = [variables or [NONE] for variables in members]
        self.variable = np.array([variable for variables in members for variable in variables], dtype=int)
        self.row = np.repeat(np.arange(len(members)), [len(variables) for variables in members])
        self.first_of_row = np.searchsorted(self.row, np.arange(len(members)))
        self._of_rows, self._of_variables = _by_count(self.row), _by_count(self.variable)

    def rest_of_row(self, terms: Array) -> Array:
        """For each term, the sum of the others in its row. Subtracting it from the total would lose them."""
        rest = np.zeros(terms.shape[::-1])
        for index in self._of_rows:
            own = terms.T[index]
            if len(index) == 2:
                rest[index] = own[::-1]
            elif len(index) > 2:
                rest[index[1:]] = own[:-1].cumsum(axis=0)
                rest[index[:-1]] += own[:0:-1].cumsum(axis=0)[::-1]
        return rest.T

    def tightest(self, pick: np.ufunc, implied: Array, bounds: Array) -> Array:
        """`bounds`, with the `pick` of what its terms imply for each variable that is in a row."""
        bounds = bounds.copy(order="K")
        for index in self._of_variables:
            bounds.T[self.variable[index[0]]] = pick.reduce(implied.T[index])
        return bounds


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

    def take(self, rows: Array) -> "Data":
        """The data sets at these positions."""
        return Data(*(array[rows] for array in self))

    def within(self, variables: Any, least: Array | float, most: Array | float) -> "Data":
        """The data with tighter bounds on one variable or several."""
        low, high = self.low.copy(), self.high.copy()
        low[:, variables] = np.maximum(low[:, variables], least)
        high[:, variables] = np.minimum(high[:, variables], most)
        return self._replace(low=low, high=high)


class Program:
    """A tape with its defined variables substituted away, and its rows sorted by kind."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        degrees, uses = _degrees_and_uses(tape)
        linear = [index for index, row in enumerate(tape.rows) if degrees[row.body] <= 1]
        self.defined = _definitions(tape, uses)
        self.variables_in = [sorted(uses[row.body]) for row in tape.rows]
        self.whole = np.array([variable.whole for variable in tape.variables], dtype=bool)
        indicators = {indicator for options in tape.disjunctions for indicator in options}
        self.kept = np.array([v for v in range(len(tape.variables)) if v not in self.defined], dtype=int)
        self.movable = np.array([v not in indicators for v in self.kept], dtype=bool)

        definitions = {row for rows in self.defined.values() for row in rows}
        by_case = {row for row in definitions if tape.rows[row].owner != NONE}
        self.cases_are_linear = by_case <= set(linear)
        bounded = {i for i, row in enumerate(tape.rows) if (row.low, row.high) != (NONE, NONE)}
        self.linear = [row for row in linear if row in bounded - by_case]
        members = [self.variables_in[row] for row in self.linear]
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
        self.functions = cache(partial(Functions, self))
        """The compiled functions in a given number of free variables."""

    def data(self, parameters: Array) -> Data:
        """The bounds and coefficients for each row of parameters."""
        *limits, coefficients, offsets = self._setup(parameters)
        low, high, row_low, row_high = (np.clip(limit, -UNBOUNDED, UNBOUNDED) for limit in limits)
        return Data(parameters, low, high, row_low, row_high, coefficients, offsets)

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
        # In order, since a long chain of definitions is too deep to recurse through from its end.
        for variable in program.defined:
            value_of(variable)
        rows = [only_if(tape.rows[row].owner, graph[tape.rows[row].body]) for row in program.rows]
        self._z, self._inputs = z, [z, ca.vertcat(fixed, which, p)]
        self._objective = graph[tape.objective]
        self._rows = column(rows + list(map(value_of, program.row_variables)))
        self._variables = column([value_of(variable) for variable in range(len(tape.variables))])

    @cached_property
    def values(self) -> Bulk:
        """The objective and the rows."""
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
    """The program of a tape, compiled once."""
    return Program(tape)
