"""Disjunctions whose cases only bound variables. Their convex hull needs no copies of the variables."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from formulations.models.toolkit.variables import Block, disjunction

Range = tuple[float, float]
NOTHING: Range = (0.0, 0.0)


def one_of(block: Block, name: str, variables: Sequence[Any], cases: Mapping[Any, Sequence[Range]]) -> Any:
    """Add the disjuncts `block.<name>[case]`. Each holds every variable to a range."""
    disjuncts = disjunction(block, name, list(cases))
    for case, ranges in cases.items():
        within = disjuncts[case].within = pyo.ConstraintList()
        for variable, (low, high) in zip(variables, ranges, strict=True):
            if low == high:
                within.add(variable == low)
            else:
                within.add((low, variable, high))
    return disjuncts


def only(position: int, count: int, allowed: Range) -> list[Range]:
    """Ranges that hold all variables but one at 0."""
    return [allowed if other == position else NOTHING for other in range(count)]
