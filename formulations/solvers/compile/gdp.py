"""Finding the constraints and disjunctions of a Pyomo model, and loading a point into it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import SumExpression, polynomial_degree
from pyomo.gdp import Disjunct, Disjunction


class Unsupported(Exception):
    """The model has a feature that the regime search cannot handle. The message names it."""


@dataclass
class Parts:
    """Active constraints, each with the disjunct that holds it or None, and active disjunctions."""

    constraints: list[tuple[Any, Any]] = field(default_factory=list)
    disjunctions: list[Any] = field(default_factory=list)


class _Sole:
    """Stands for the disjunction of a disjunct that had no alternative, and became a plain block."""

    xor = True

    def __init__(self, disjunct: Any) -> None:
        self.disjuncts, self.name, self.parent_block = [disjunct], disjunct.name, disjunct.parent_block


def _always_holds(block: Any) -> bool:
    return "always_holds" in vars(block)


def _soles(block: Any) -> list[_Sole]:
    return [_Sole(one) for one in filter(_always_holds, _active(block, pyo.Block))]


def parts_of(block: Any) -> Parts:
    """A block's constraints and disjunctions. Raises Unsupported unless those are flat and exclusive."""
    found = _by_kind(block, in_disjunct=False)
    parts, listed = Parts(), set()
    for constraint in found[pyo.Constraint]:
        home = constraint.parent_block()
        if getattr(home, "inert", None) is not True and not _always_holds(home):
            parts.constraints.append((constraint, None))
    parts.disjunctions = [*found[Disjunction], *_soles(block)]
    for disjunction in parts.disjunctions:
        if not disjunction.xor:
            raise Unsupported(f"more than one disjunct of {disjunction.name} may hold")
        for disjunct in disjunction.disjuncts:
            if id(disjunct) in listed:
                raise Unsupported(f"{disjunct.name} is in two disjunctions")
            listed.add(id(disjunct))
            if disjunct.active:
                own = _by_kind(disjunct, in_disjunct=True)
                parts.constraints += [(constraint, disjunct) for constraint in own[pyo.Constraint]]
    for disjunct in found[Disjunct]:
        if id(disjunct) not in listed:
            raise Unsupported(f"{disjunct.name} is in no active disjunction")
    return parts


def everywhere(block: Any, ctype: type, active: bool | None = None) -> list[Any]:
    """A block's components of one kind, also those inside disjuncts."""
    return list(block.component_data_objects(ctype, active=active, descend_into=(pyo.Block, Disjunct)))


def disjunctions_of(block: Any) -> list[Any]:
    """All disjunctions under a block, also those that a transformation has switched off."""
    return [*everywhere(block, Disjunction), *_soles(block)]


def all_variables(model: Any) -> list[Any]:
    """Every variable of a model, also those inside disjuncts."""
    return everywhere(model, pyo.Var)


def chosen_disjunct(disjunction: Any) -> Any:
    """The disjunct that holds, or None if the model has not been solved."""
    return next((d for d in disjunction.disjuncts if (d.binary_indicator_var.value or 0) > 0.5), None)


def load_point(variables: Iterable[Any], values: Sequence[float]) -> None:
    """Give these values to those of the variables that are not fixed."""
    for variable, value in zip(variables, values, strict=True):
        if not variable.fixed:
            variable.set_value(round(value) if variable.is_integer() else float(value), skip_validation=True)


def sole_objective(model: Any) -> Any:
    """The one active Objective. Raises Unsupported if there are none or several."""
    objectives = list(_active(model, pyo.Objective))
    if len(objectives) != 1:
        raise Unsupported(f"the model needs exactly one active Objective, and has {len(objectives)}")
    return objectives[0]


def first_nonlinear(model: Any) -> Any:
    """An active objective or constraint that is not linear, or None."""
    for ctype in (pyo.Objective, pyo.Constraint):
        for one in everywhere(model, ctype, active=True):
            # Term by term, since one is enough and an objective may hold a thousand items.
            terms = [one.expr if ctype is pyo.Objective else one.body]
            while terms:
                term = terms.pop()
                if type(term) is SumExpression:
                    terms += term.args
                elif polynomial_degree(term) not in (0, 1):
                    return one
    return None


def wants_duals(model: Any) -> bool:
    """Whether the model has a Suffix `dual` for a solver to fill."""
    suffix = model.component("dual")
    return isinstance(suffix, pyo.Suffix) and suffix.import_enabled()


def minimised(model: Any) -> float:
    """The objective's value, with the sign by which less is better."""
    objective = sole_objective(model)
    return float(int(objective.sense) * pyo.value(objective))


def _active(block: Any, *ctypes: type) -> Iterator[Any]:
    return block.component_data_objects(ctypes, active=True, descend_into=pyo.Block)


def _by_kind(block: Any, *, in_disjunct: bool) -> dict[type, list[Any]]:
    """A block's active constraints, disjunctions and disjuncts, from one walk, since walks are slow."""
    found, refused = defaultdict(list), (pyo.LogicalConstraint, pyo.SOSConstraint)
    for one in _active(block, pyo.Constraint, Disjunction, Disjunct, *refused):
        if one.ctype in refused:
            raise Unsupported(f"{one.name} is a {one.ctype.__name__}")
        if one.ctype is Disjunction and in_disjunct:
            raise Unsupported(f"{one.name} is a nested Disjunction")
        found[one.ctype].append(one)
    return found
