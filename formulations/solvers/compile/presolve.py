"""What a tape's structure shows: its linear rows with their terms, and the variables that rows define."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from formulations.solvers.compile.symbolic import Array
from formulations.solvers.compile.tape import NONE, Tape


@dataclass
class Structure:
    linear: list[int]
    """The rows that are linear in the variables."""
    variables_in: list[list[int]]
    """The variables of each row."""
    defined: dict[int, list[int]]
    """The rows that define a variable: one, or one in each disjunct of a disjunction."""


def structure_of(tape: Tape) -> Structure:
    degrees, uses = _degrees_and_uses(tape)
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
    needs: dict[int, int] = {}
    for variable, defining in candidates:
        direct = 0
        for index in defining:
            direct |= uses[tape.rows[index].value]
        if variable not in defined and not _closure(direct, needs) >> variable & 1:
            defined[variable], needs[variable] = defining, direct

    linear = [index for index, row in enumerate(tape.rows) if degrees[row.body] <= 1]
    return Structure(linear, [_members(uses[row.body]) for row in tape.rows], defined)


def _degrees_and_uses(tape: Tape) -> tuple[list[int], list[int]]:
    """For each node its degree, with 2 for anything nonlinear, and its variables as a bit mask."""
    degrees: list[int] = []
    uses: list[int] = []
    for operation, *arguments in tape.nodes:
        degree = used = 0
        if operation == "var":
            degree, used = 1, 1 << arguments[0]
        elif operation not in ("num", "par"):
            parts = [degrees[argument] for argument in arguments]
            for argument in arguments:
                used |= uses[argument]
            if operation in ("sum", "neg"):
                degree = max(parts, default=0)
            elif operation == "mul" or (operation == "div" and parts[1] == 0):
                degree = min(sum(parts), 2)
            else:
                degree = 2 if used else 0
        degrees.append(degree)
        uses.append(used)
    return degrees, uses


def _closure(mask: int, needs: dict[int, int]) -> int:
    while True:
        wider = mask
        for variable in _members(mask):
            wider |= needs.get(variable, 0)
        if wider == mask:
            return mask
        mask = wider


def _members(mask: int) -> list[int]:
    return [index for index in range(mask.bit_length()) if mask >> index & 1]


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
