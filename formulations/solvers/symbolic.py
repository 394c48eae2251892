"""A tape as CasADi expressions, from which exact derivatives come, and their evaluation in bulk."""

import operator
import threading
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from formulations.solvers.tape import NONE, Tape

Array = np.ndarray

LOCK = threading.RLock()
"""Held while solving: cyipopt hangs under threads, and CasADi's graphs are not thread-safe either."""

_BINARY = {"mul": operator.mul, "div": operator.truediv, "pow": operator.pow}


class Graph:
    """The tape's nodes as CasADi expressions. `variable(index)` gives what stands for a variable."""

    def __init__(self, tape: Tape, variable: Callable[[int], Any], parameters: Sequence[Any]) -> None:
        self.nodes, self.variable, self.parameters = tape.nodes, variable, parameters
        self.built: dict[int, Any] = {}

    def __getitem__(self, node: int) -> Any:
        if node not in self.built:
            self.built[node] = self._build(*self.nodes[node])
        return self.built[node]

    def limit(self, node: int, absent: float) -> Any:
        return ca.SX(absent) if node == NONE else self[node]

    def _build(self, operation: str, *arguments: Any) -> Any:
        if operation == "num":
            return ca.SX(arguments[0])
        if operation == "par":
            return self.parameters[arguments[0]]
        if operation == "var":
            return self.variable(arguments[0])
        if operation in _BINARY:
            return _BINARY[operation](self[arguments[0]], self[arguments[1]])
        if operation == "neg":
            return -self[arguments[0]]
        if operation != "sum":
            return getattr(ca, operation)(self[arguments[0]])
        if len(arguments) == 2 and self.nodes[arguments[1]] == ("num", -1):
            first = self.nodes[arguments[0]]
            # Pyomo has no expm1, and exp(x) - 1 loses digits that Newton's method needs.
            if first[0] == "exp":
                return ca.expm1(self[first[1]])
        return reduce(operator.add, (self[argument] for argument in arguments), ca.SX(0))


def plain_graph(tape: Tape) -> tuple[Any, Any, Graph]:
    """Symbols for all the variables and all the parameters, and the tape in terms of them."""
    x, p = ca.SX.sym("x", len(tape.variables)), ca.SX.sym("p", tape.parameters)
    return x, p, Graph(tape, x.__getitem__, ca.vertsplit(p))


def column(expressions: Sequence[Any]) -> Any:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *expressions))


class Bulk:
    """A function of vectors, applied to each row of its arguments."""

    _BLOCKS = (1024, 128, 16, 4, 1)

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        dense = [ca.densify(ca.vec(output)) for output in outputs]
        self.function = ca.Function("bulk", list(inputs), dense, {"cse": True})
        self.widths = [output.numel() for output in dense]
        self._buffers: dict[int, Any] = {}

    def __call__(self, *arguments: Array) -> list[Array]:
        count = len(arguments[0])
        inputs = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
        results = [np.empty((count, width)) for width in self.widths]
        done = 0
        for size in self._BLOCKS:
            while count - done >= size:
                buffer, run = self._buffer(size)
                for setter, arrays in ((buffer.set_arg, inputs), (buffer.set_res, results)):
                    for index, array in enumerate(arrays):
                        if array.size:
                            setter(index, array[done : done + size].data)
                run()
                done += size
        return results

    def _buffer(self, size: int) -> Any:
        if size not in self._buffers:
            self._buffers[size] = (self.function.map(size) if size > 1 else self.function).buffer()
        return self._buffers[size]
