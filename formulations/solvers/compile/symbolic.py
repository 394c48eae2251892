"""A tape as CasADi expressions with exact derivatives, evaluated for many points at once."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from operator import attrgetter, itemgetter
from typing import Any, ClassVar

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
_UFUNCS: dict[int, Any] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_SQ: np.square,
    ca.OP_INV: np.reciprocal,
    ca.OP_EXP: np.exp,
    ca.OP_EXPM1: np.expm1,
    ca.OP_LOG: np.log,
    ca.OP_SQRT: np.sqrt,
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_EQ: np.equal,
    ca.OP_TWICE: lambda x, out: np.add(x, x, out),
    ca.OP_IF_ELSE_ZERO: lambda condition, x, out: np.copyto(out, np.where(condition, x, 0.0)),
}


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


class _InNumpy:
    """A CasADi function as a list of NumPy calls. Raises KeyError if NumPy lacks one of its operations.

    The steps pick their operands from one list: the registers, the inputs, the results and the numbers.
    """

    def __init__(self, function: Any) -> None:
        self.registers, inputs = function.sz_w(), function.n_in()
        widths = [*map(function.nnz_in, range(inputs)), *map(function.nnz_out, range(function.n_out()))]
        first = np.cumsum([self.registers, *widths]).tolist()
        self.steps: list[tuple[Callable[..., Any], Callable[[list[Array]], Any]]] = []
        self.numbers: list[Array] = []
        # Inputs and numbers are read where they lie, and not copied into CasADi's registers.
        place: dict[int, int] = {}
        for index in range(function.n_instructions()):
            operation, target = function.instruction_id(index), function.instruction_output(index)
            if operation == ca.OP_CONST:
                place[target[0]] = first[-1] + len(self.numbers)
                self.numbers.append(np.array(function.instruction_constant(index)))
                continue
            source = function.instruction_input(index)
            if operation == ca.OP_INPUT:
                place[target[0]] = first[source[0]] + source[1]
            elif operation == ca.OP_OUTPUT:
                result = first[inputs + target[0]] + target[1]
                self.steps.append((np.copyto, itemgetter(result, place[source[0]])))
            else:
                pick = itemgetter(*(place[one] for one in source), target[0])
                self.steps.append((_UFUNCS[operation], pick))
                place[target[0]] = target[0]

    def run(self, inputs: list[Array], results: list[Array]) -> None:
        """Fill the results, for each row of the inputs."""
        operands = list(np.empty((self.registers, len(inputs[0]))))
        for array in inputs:
            operands.extend(np.ascontiguousarray(array.T))
        for array in results:
            operands.extend(array.T)
        operands += self.numbers
        with np.errstate(all="ignore"):
            for operation, pick in self.steps:
                operation(*pick(operands))


_BLOCKS = (128, 16, 4, 1)
# From this many points on NumPy is faster than CasADi, and this many at a time stay in the cache.
_FEWEST_FOR_NUMPY, _MOST_FOR_NUMPY = 200, 4096
_POINTS_WORTH_TRANSLATING = 4000
# What the search itself does with each point takes about as long as this many operations.
_AROUND_A_POINT = 1500


class Bulk:
    """A function of vectors, applied to each row of its arguments."""

    operations: ClassVar[int] = 0
    """How many all functions have carried out. It measures work, and is the same on every machine."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        dense = [ca.densify(ca.vec(output)) for output in outputs]
        self.function = ca.Function("bulk", list(inputs), dense, {"cse": True})
        self.widths = [output.numel() for output in dense]
        self._operations = self.function.n_instructions() + _AROUND_A_POINT
        self._buffers: dict[int, Any] = {}
        self._points_seen = 0

    def __call__(self, *arguments: Array) -> list[Array]:
        count = len(arguments[0])
        inputs = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
        results = [np.empty((count, width)) for width in self.widths]
        done = 0
        Bulk.operations += count * self._operations
        self._points_seen += count * (count >= _FEWEST_FOR_NUMPY)
        if self._points_seen >= _POINTS_WORTH_TRANSLATING and self._numpy is not None:
            while count - done >= _FEWEST_FOR_NUMPY:
                part = slice(done, min(done + _MOST_FOR_NUMPY, count))
                self._numpy.run([array[part] for array in inputs], [array[part] for array in results])
                done = part.stop
        for size in _BLOCKS:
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

    @cached_property
    def _numpy(self) -> _InNumpy | None:
        try:
            return _InNumpy(self.function)
        except KeyError:
            return None
