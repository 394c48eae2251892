"""Transformed copies of a model for other solvers, and a check of the point that comes back."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct, Disjunction

from formulations.solvers.backends.selection import quiet_pyomo
from formulations.solvers.compile.gdp import all_variables, everywhere, load_point
from formulations.solvers.compile.program import UNBOUNDED
from formulations.solvers.compile.symbolic import Array


class Copy:
    """A clone of a model, with the clones of these of its variables, by default all."""

    def __init__(self, model: Any, variables: Sequence[Any] | None = None) -> None:
        self.originals = all_variables(model) if variables is None else variables
        self.clones: dict[Any, Any] = {}
        """Each component's clone, by the id of the original."""
        self.model = model.clone(self.clones)
        self.variables = [self.clones[id(variable)] for variable in self.originals]

    def point(self) -> Array:
        """The values of the cloned variables, with NaN for none."""
        return np.array([np.nan if variable.value is None else variable.value for variable in self.variables])

    def start_at(self, x: Array) -> "Copy":
        """Give the cloned variables these values."""
        load_point(self.variables, x.tolist())
        return self

    def big_m(self) -> "Copy":
        """Put the disjunctions into big-M form."""
        pyo.TransformationFactory("gdp.bigm").apply_to(self.model)
        return self

    def without_logic(self) -> "Copy":
        """Put linear constraints on binaries in place of the logical ones."""
        before = {id(one) for one in self.model.component_data_objects(Disjunction)}
        # Unlike core.logical_to_linear, this needs no SymPy. It writes counting rules as disjunctions.
        pyo.TransformationFactory("contrib.logical_to_disjunctive").apply_to(self.model)
        if made := [one for one in self.model.component_data_objects(Disjunction) if id(one) not in before]:
            pyo.TransformationFactory("gdp.bigm").apply_to(self.model, targets=made)
        return self

    def load_booleans_into(self, original: Any) -> None:
        """Set the original's Boolean variables from their binaries in the clone."""
        for boolean in everywhere(original, pyo.BooleanVar):
            binary = self.clones[id(boolean)].get_associated_binary()
            if binary is not None and binary.value is not None and not boolean.fixed:
                boolean.set_value(binary.value > 0.5)

    def in_box(self, low: Array, high: Array) -> "Copy":
        """One regime as a plain model: what the box pins is fixed, and other whole numbers are relaxed."""
        for variable, least, most in zip(self.variables, low.tolist(), high.tolist(), strict=True):
            if least == most:
                variable.fix(round(least) if variable.is_integer() else least, skip_validation=True)
                continue
            if least > -UNBOUNDED and (variable.lb is None or least > variable.lb):
                variable.setlb(least)
            if most < UNBOUNDED and (variable.ub is None or most < variable.ub):
                variable.setub(most)
            if variable.is_integer():
                variable.bounds, variable.domain = variable.bounds, pyo.Reals
        return self._in_chosen_regime()

    def with_choices_fixed(self) -> "Copy":
        """A plain NLP, with the disjuncts and whole numbers at their values."""
        for variable in self.variables:
            if variable.is_integer() and variable.value is not None:
                variable.fix(round(variable.value))
        return self._in_chosen_regime()

    def load_into(self, variables: Sequence[Any] | None = None) -> None:
        """Give the clones' values to these variables, by default to the originals."""
        for original, clone in zip(variables or self.originals, self.variables, strict=True):
            if clone.value is not None:
                load_point([original], [clone.value])

    def _in_chosen_regime(self) -> "Copy":
        with quiet_pyomo():
            pyo.TransformationFactory("gdp.fix_disjuncts").apply_to(self.model)
        for constraint in list(self.model.component_data_objects(pyo.Constraint, active=True)):
            # Solvers' file formats refuse a constant row that rounding has put outside its bounds.
            if constraint.body.is_fixed() and min(constraint.lslack(), constraint.uslack()) > -1e-7:
                constraint.deactivate()
        return self


# Looser than any solver's own tolerance, and far tighter than what leaks through a big M.
_TOLERANCE = 1e-5


def fault_in(block: Any) -> str | None:
    """What the values break, in words; or None."""
    for variable in all_variables(block):
        value = variable.value
        if value is not None and variable.is_integer() and abs(value - round(value)) > _TOLERANCE:
            return f"{variable.name} is {value:.6g}, not a whole number"
    for constraint in _in_force(block, True):
        body = pyo.value(constraint.body, exception=False)
        if body is None:
            continue
        excess = -min(constraint.lslack(), constraint.uslack())
        if excess > _TOLERANCE:
            sizes = [body, *(variable.value for variable in identify_variables(constraint.body))]
            if excess > _TOLERANCE * max(map(abs, sizes)):
                return f"{constraint.name} is violated by {excess:.6g}"
    return None


def _in_force(block: Any, active: bool | None) -> Iterator[Any]:
    yield from block.component_data_objects(pyo.Constraint, active=active, descend_into=pyo.Block)
    for disjunct in block.component_data_objects(Disjunct, descend_into=pyo.Block):
        if (disjunct.binary_indicator_var.value or 0) > 0.5:
            # A transformation switches a disjunct's own constraints off, but they still say what it means.
            yield from _in_force(disjunct, True if disjunct.active else None)
