"""A CasADi function run by NumPy: each instruction sweeps all the points before the next one runs."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from formulations.solvers.compile.symbolic import Array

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


class Sweeps(NamedTuple):
    """The steps pick their operands from one list: the registers, the inputs, the results and the numbers."""

    steps: list[tuple[Callable[..., Any], Callable[[list[Array]], Any]]]
    registers: int
    numbers: list[Array]

    def run(self, inputs: list[Array], results: list[Array]) -> None:
        operands = list(np.empty((self.registers, len(inputs[0]))))
        for array in inputs:
            operands.extend(np.ascontiguousarray(array.T))
        for array in results:
            operands.extend(array.T)
        operands += self.numbers
        with np.errstate(all="ignore"):
            for operation, pick in self.steps:
                operation(*pick(operands))


def sweeps_of(function: Any) -> Sweeps | None:
    """None if NumPy lacks one of the function's operations."""
    widths = [*map(function.nnz_in, range(function.n_in())), *map(function.nnz_out, range(function.n_out()))]
    first = np.cumsum([function.sz_w(), *widths]).tolist()
    first_result = first[function.n_in() :]
    sweeps = Sweeps([], function.sz_w(), [])
    # Inputs and numbers are read where they lie, and not copied into CasADi's registers.
    place: dict[int, int] = {}
    for index in range(function.n_instructions()):
        operation, target = function.instruction_id(index), function.instruction_output(index)
        if operation == ca.OP_CONST:
            place[target[0]] = first[-1] + len(sweeps.numbers)
            sweeps.numbers.append(np.array(function.instruction_constant(index)))
            continue
        source = function.instruction_input(index)
        if operation == ca.OP_INPUT:
            place[target[0]] = first[source[0]] + source[1]
        elif operation == ca.OP_OUTPUT:
            sweeps.steps.append(
                (np.copyto, itemgetter(first_result[target[0]] + target[1], place[source[0]]))
            )
        elif operation in _UFUNCS:
            sweeps.steps.append((_UFUNCS[operation], itemgetter(*(place[one] for one in source), target[0])))
            place[target[0]] = target[0]
        else:
            return None
    return sweeps
