"""The keys of each row: those set for all, then its own, then its supplier's, and then the defaults."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from formulations.problems.general import GENERAL
from formulations.problems.problem import overridden, with_defaults
from formulations.problems.spelling import find_key, with_unit
from formulations.problems.supplier import Supplier, is_general
from formulations.tables.cells import factorize_cells


def cells_in(column: pd.Series) -> np.ndarray:
    """A column as an array, with NaN for an empty cell among numbers and None among anything else."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return column.to_numpy()
    return column.to_numpy(dtype=object, na_value=None)


def keys_of(
    columns: Mapping[str, Sequence[Any]],
    row: int,
    supplier: Supplier | None,
    overrides: Mapping[str, Any],
    defaults: Mapping[str, Any],
) -> dict[str, Any]:
    """All the keys of one row, as a problem takes them."""
    given = {key: cell for key, cells in columns.items() if (cell := cells[row]) is not None and cell == cell}
    given = overridden(given, overrides) if overrides else given
    if supplier and is_general({**defaults, **given}):
        given = supplier.passed_to(given)
    return with_defaults(given, defaults) if defaults else given


@dataclass(frozen=True)
class Stated:
    """One key of the general model in all rows, before any row is made a problem."""

    inputs: pd.DataFrame
    """The key columns, as `Items.inputs` has them."""
    overrides: Mapping[str, Any]
    defaults: Mapping[str, Any]
    inherited: Sequence[Mapping[str, Any] | None] | None = None
    """The values that each row's supplier gives; None for a row without a supplier."""

    def given(self, name: str) -> np.ndarray:
        """Which rows have the key."""
        return pd.notna(self._read(name, unreadable=np.inf))

    def numbers(self, name: str) -> np.ndarray:
        """The values in years or per year. NaN where the key is not given, or cannot be read."""
        return self._read(name, unreadable=np.nan).astype(float)

    def words(self, name: str) -> np.ndarray:
        """The values of a key that is no number, or None."""
        return self._read(name, unreadable=None)

    def _read(self, name: str, unreadable: Any) -> np.ndarray:
        found = np.full(len(self.inputs), None, dtype=object)
        for unit, cell in _spelling(self.overrides, name):
            found[:] = None if cell is None else _value(name, cell, unit, unreadable)
            return found
        for unit, cell in _spelling(self.defaults, name):
            found[:] = None if cell is None else _value(name, cell, unit, unreadable)
        for row, values in enumerate(self.inherited or ()):
            if values and name in values:
                found[row] = values[name]
        for unit, cells in _spelling(self.inputs, name):
            codes, distinct = factorize_cells(cells)
            read = np.array([_value(name, cell, unit, unreadable) for cell in distinct.tolist()], object)
            found[codes >= 0] = read[codes[codes >= 0]]
        return found


def _spelling(values: Mapping[str, Any] | pd.DataFrame, name: str) -> Iterator[tuple[str, Any]]:
    for spelt, value in values.items():
        if (found := find_key(GENERAL.name, str(spelt))) and found[0].name == name:
            yield found[1], value


def _value(name: str, cell: Any, unit: str, unreadable: Any) -> Any:
    try:
        return GENERAL.keys[name].read(with_unit(cell, unit))
    except ValueError:
        return unreadable
