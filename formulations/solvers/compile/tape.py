"""A Pyomo model as a flat list of operations, apart from its data.

Models of one structure give equal tapes, so they share one compiled program.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import pyomo.core.expr as pyomo_expr
from pyomo.common.numeric_types import native_types

from formulations.solvers.compile.gdp import Parts, Unsupported

NONE = -1

_OPERATIONS = {
    pyomo_expr.SumExpression: "sum",
    pyomo_expr.NPV_SumExpression: "sum",
    pyomo_expr.ProductExpression: "mul",
    pyomo_expr.DivisionExpression: "div",
    pyomo_expr.NegationExpression: "neg",
    pyomo_expr.PowExpression: "pow",
    pyomo_expr.UnaryFunctionExpression: "function",
}
SMOOTH = {"exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan"}
SMOOTH |= {"asinh", "acosh", "atanh"}


@cache
def operation_of(kind: type) -> str | None:
    """The tape's name for a class of Pyomo's expressions, if it has one."""
    return next((name for known, name in _OPERATIONS.items() if issubclass(kind, known)), None)


class Variable(NamedTuple):
    """A variable's bounds, as nodes of the tape or NONE, and whether it is a whole number."""

    low: int
    high: int
    whole: bool


class Row(NamedTuple):
    """low <= body <= high. Each is a node of the tape, or NONE."""

    body: int
    low: int
    high: int
    owner: int
    """The indicator variable of the disjunct that holds the row."""
    subject: int
    """The variable that the row defines, where it reads `variable == value`."""
    value: int


class Tape(NamedTuple):
    """A model's structure, without its data. It is hashable, so compiled programs can be cached."""

    nodes: tuple[tuple[Any, ...], ...]
    """(operation, *earlier nodes), or a leaf: ("var", index), ("par", index) or ("num", value)."""
    variables: tuple[Variable, ...]
    parameters: int
    rows: tuple[Row, ...]
    disjunctions: tuple[tuple[int, ...], ...]
    objective: int
    outputs: tuple[int, ...]
    followers: tuple[int, ...] = ()
    """Variables that add no local minimum, and whose upper bound is the likeliest to be feasible."""


@dataclass
class Recording:
    """A tape, with the Pyomo objects and the data behind it."""

    tape: Tape
    variables: list[Any]
    parameters: list[float]
    sources: list[Any]
    """The Param, fixed variable or number behind each parameter."""
    disjunctions: list[Any]
    marked: list[int]


def record(
    parts: Parts,
    objective: Any,
    outputs: Sequence[Any] = (),
    *,
    watched: Sequence[Any] = (),
    lift: bool = False,
    first: Sequence[Any] = (),
    marked: Sequence[Any] = (),
    helpers: Mapping[int, Any] | None = None,
    followers: Sequence[Any] = (),
    all_bounds: bool = False,
) -> Recording:
    """Write constraints, an objective and outputs to a tape.

    `watched` become the last rows, without bounds. `lift` makes parameters of plain numbers too.

    The Params in `first` become the first parameters. The recording notes the nodes of `marked`. An
    expression whose id is in `helpers` is recorded as the variable that stands for it. `all_bounds` keeps
    those that the variables' definitions imply.
    """
    writer = _Writer(lift, helpers or {})
    for param in first:
        writer.node(param)
    disjunctions = tuple(
        tuple(writer.variable(disjunct.binary_indicator_var) for disjunct in disjunction.disjuncts)
        for disjunction in parts.disjunctions
    )
    rows = [writer.row(constraint, disjunct) for constraint, disjunct in parts.constraints]
    rows += [Row(writer.node(expression), NONE, NONE, NONE, NONE, NONE) for expression in watched]
    objective_node, output_nodes = writer.node(objective), tuple(map(writer.node, outputs))
    marked_nodes = list(map(writer.node, marked))
    variables = tuple(writer.bounds(variable, all_bounds) for variable in writer.variables)
    tape = Tape(
        tuple(writer.nodes),
        variables,
        len(writer.sources),
        tuple(rows),
        disjunctions,
        objective_node,
        output_nodes,
        tuple(writer.index_of[id(one)] for one in followers if id(one) in writer.index_of),
    )
    values = [float(source if type(source) in native_types else source()) for source in writer.sources]
    return Recording(tape, writer.variables, values, writer.sources, parts.disjunctions, marked_nodes)


class _Writer:
    def __init__(self, lift: bool, helpers: Mapping[int, Any]) -> None:
        self.lift, self.helpers = lift, helpers
        self.nodes: dict[tuple[Any, ...], int] = {}
        self.variables: list[Any] = []
        self.sources: list[Any] = []
        self.index_of: dict[int, int] = {}
        self.numbers: dict[float, int] = {}
        # Each entry holds on to its expression, so that the id stays its own.
        self.seen: dict[int, tuple[int, Any]] = {}

    def put(self, *node: Any) -> int:
        return self.nodes.setdefault(node, len(self.nodes))

    def parameter(self, source: Any) -> int:
        self.sources.append(source)
        return self.put("par", len(self.sources) - 1)

    def variable(self, variable: Any) -> int:
        if id(variable) not in self.index_of:
            self.index_of[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return self.index_of[id(variable)]

    def node(self, expression: Any) -> int:
        if type(expression) in native_types:
            number = float(expression)
            if number not in self.numbers:
                lifted = self.lift and number not in (0, 1, -1)
                self.numbers[number] = self.parameter(number) if lifted else self.put("num", number)
            return self.numbers[number]
        if id(expression) not in self.seen:
            node = self.translate(self.helpers.get(id(expression), expression))
            self.seen[id(expression)] = node, expression
        return self.seen[id(expression)][0]

    def translate(self, expression: Any) -> int:
        operation = operation_of(expression.__class__)
        if operation is None:
            if expression.is_named_expression_type():
                return self.node(expression.expr)
            if expression.is_variable_type() and (not expression.fixed or id(expression) in self.index_of):
                return self.put("var", self.variable(expression))
            # A Param, or for instance the larger of a variable's own bound and its domain's.
            if not expression.is_expression_type() or expression.is_fixed():
                return self.parameter(expression)
            raise Unsupported(f"{expression.getname()} is not a smooth expression")
        arguments = expression.args
        if operation == "sum" and not arguments:
            return self.node(0)
        if operation == "function" and (operation := expression.getname()) not in SMOOTH:
            if expression.is_fixed():
                return self.parameter(expression)
            raise Unsupported(f"{operation} is not a smooth function")
        if operation == "pow" and type(arguments[1]) in native_types:
            return self.put("pow", self.node(arguments[0]), self.put("num", float(arguments[1])))
        return self.put(operation, *[self.node(argument) for argument in arguments])

    def limit(self, bound: Any) -> int:
        return NONE if bound is None else self.node(bound)

    def row(self, constraint: Any, disjunct: Any) -> Row:
        low, body, high = constraint.to_bounded_expression()
        owner = NONE if disjunct is None else self.variable(disjunct.binary_indicator_var)
        row = Row(self.node(body), self.limit(low), self.limit(high), owner, NONE, NONE)
        if not constraint.equality or type(body) in native_types:
            return row
        first, *others = body.args if isinstance(body, pyomo_expr.SumExpression) else (body,)
        if id(first) not in self.index_of:
            return row
        value = self.put("sum", row.low, *(self.put("neg", self.node(other)) for other in others))
        return row._replace(subject=self.index_of[id(first)], value=value)

    def bounds(self, variable: Any, implied: bool) -> Variable:
        low, high = variable.lower, variable.upper
        if variable.fixed:
            low = high = variable.value
        elif not implied and (known := getattr(variable.parent_block(), "implied_bounds", None)):
            implied_low, implied_high = known.get(variable.local_name, (None, None))
            low = None if variable.lb == implied_low else low
            high = None if variable.ub == implied_high else high
        return Variable(self.limit(low), self.limit(high), variable.is_integer())
