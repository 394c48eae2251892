"""Compiled expressions, evaluated for many points at once."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from formulations.solvers.compile.sweeps import Sweeps, sweeps_of
from formulations.solvers.compile.symbolic import Array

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
        if self._points_seen >= _POINTS_WORTH_TRANSLATING and self._sweeps is not None:
            while count - done >= _FEWEST_FOR_NUMPY:
                part = slice(done, min(done + _MOST_FOR_NUMPY, count))
                self._sweeps.run([array[part] for array in inputs], [array[part] for array in results])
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
    def _sweeps(self) -> Sweeps | None:
        return sweeps_of(self.function)
