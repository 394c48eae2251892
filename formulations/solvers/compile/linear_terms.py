"""The terms of a program's linear rows, in one flat list, so that a long row does not widen the others."""

from collections.abc import Sequence

import numpy as np

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.compile.tape import NONE


class LinearTerms:
    """Arrays over terms have a line for each box and a column for each term."""

    def __init__(self, members: Sequence[Sequence[int]]) -> None:
        # A row without variables gets one term of 0, so that every row has a first term.
        members = [variables or [NONE] for variables in members]
        self.variable = np.array([variable for variables in members for variable in variables], dtype=int)
        self.row = np.repeat(np.arange(len(members)), [len(variables) for variables in members])
        self.first_of_row = np.searchsorted(self.row, np.arange(len(members)))

        lengths = np.bincount(self.row)
        self._rows_by_length = [
            self.first_of_row[lengths == length] + np.arange(length)[:, None]
            for length in sorted(set(lengths.tolist()) - {1})
        ]
        real = np.flatnonzero(self.variable != NONE)
        by_variable = real[np.argsort(self.variable[real], kind="stable")]
        _, first, counts = np.unique(self.variable[by_variable], return_index=True, return_counts=True)
        self._variables_by_count = [
            by_variable[first[counts == count] + np.arange(count)[:, None]] for count in set(counts.tolist())
        ]

    def __len__(self) -> int:
        return len(self.row)

    def rest_of_row(self, terms: Array) -> Array:
        """For each term, the sum of the others in its row. Subtracting it from the total would lose them."""
        rest = np.zeros(terms.shape[::-1])
        for index in self._rows_by_length:
            own = terms.T[index]
            if len(index) == 2:
                rest[index] = own[::-1]
            else:
                rest[index[1:]] = own[:-1].cumsum(axis=0)
                rest[index[:-1]] += own[:0:-1].cumsum(axis=0)[::-1]
        return rest.T

    def tightest(self, pick: np.ufunc, implied: Array, bounds: Array) -> Array:
        """`bounds`, with the `pick` of what its terms imply for each variable that is in a row."""
        bounds = bounds.copy(order="K")
        for index in self._variables_by_count:
            bounds.T[self.variable[index[0]]] = pick.reduce(implied.T[index])
        return bounds
