"""A tape as CasADi expressions, from which exact derivatives come."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import attrgetter
from typing import Any

import casadi as ca
import numpy as np

from formulations.solvers.compile.tape import NONE, Tape
from formulations.solvers.interrupts import SolvingLock

Array = np.ndarray

LOCK = SolvingLock()
"""Held while solving: cyipopt hangs under threads, and CasADi's graphs are not thread-safe either."""

# These are ten times as fast as CasADi's overloaded operators, which try every signature.
_binary, _unary = ca.SX.binary, ca.SX.unary
_BINARY = {"mul": ca.OP_MUL, "div": ca.OP_DIV, "pow": ca.OP_POW}


class Graph:
    """The tape's nodes as CasADi expressions. `variable(index)` gives what stands for a variable."""

    def __init__(self, tape: Tape, variable: Callable[[int], Any], parameters: Sequence[Any]) -> None:
        self.nodes, self.variable, self.parameters = tape.nodes, variable, parameters
        self.built: dict[int, Any] = {}

    def __getitem__(self, node: int) -> Any:
        if node not in self.built:
            self.built[node] = self._build(*self.nodes[node])
        return self.built[node]

    def _build(self, operation: str, *arguments: Any) -> Any:
        if operation == "num":
            return ca.SX(arguments[0])
        if operation == "par":
            return self.parameters[arguments[0]]
        if operation == "var":
            return self.variable(arguments[0])
        if operation in _BINARY:
            return _binary(_BINARY[operation], self[arguments[0]], self[arguments[1]])
        if operation != "sum":
            return _unary(getattr(ca, f"OP_{operation.upper()}"), self[arguments[0]])
        if len(arguments) == 2 and self.nodes[arguments[1]] == ("num", -1):
            first = self.nodes[arguments[0]]
            # Pyomo has no expm1, and exp(x) - 1 loses digits that Newton's method needs.
            if first[0] == "exp":
                return _unary(ca.OP_EXPM1, self[first[1]])
        return reduce(partial(_binary, ca.OP_ADD), [self[argument] for argument in arguments])


def plain_graph(tape: Tape) -> tuple[Any, Any, Graph]:
    """Symbols for all the variables and all the parameters, and the tape in terms of them."""
    x, p = ca.SX.sym("x", len(tape.variables)), ca.SX.sym("p", tape.parameters)
    return x, p, Graph(tape, ca.vertsplit(x).__getitem__, ca.vertsplit(p))


def limits_of(tape: Tape, graph: Graph, unbounded: float) -> list[Any]:
    """The variables' lower and upper bounds, and then the rows'."""
    return [
        column([ca.SX(absent) if node == NONE else graph[node] for node in map(attrgetter(side), items)])
        for items in (tape.variables, tape.rows)
        for side, absent in (("low", -unbounded), ("high", unbounded))
    ]


def column(expressions: Sequence[Any]) -> Any:
    """The expressions as a dense CasADi column, which may be empty."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *expressions))
