"""What a block reports, whether it is read from a solved Pyomo model or from the compiled search."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pyomo.core as pyo

from formulations.models.formulation import COMPONENT, DECISION, Choices
from formulations.models.toolkit.variables import Block
from formulations.solvers.compile.gdp import chosen_disjunct, disjunctions_of

_FIGURES = (
    "objective_term",
    "cycle_time",
    "order_quantity",
    "cost",
    "profit",
    "variable_cost",
    "average_stock",
    "shortest_cycle",
    "longest_cycle",
)


class Reading(NamedTuple):
    """One regime's best point, if it has one. `failure` says why its search broke off, if it did."""

    choices: Choices
    figures: Mapping[str, float] | None
    failure: str = ""


def reported(block: Block) -> dict[str, Any]:
    """The block's figures, components and decisions, by the names under which they are reported."""
    figures = {name: block.component(name) for name in _FIGURES if block.component(name) is not None}
    figures |= {COMPONENT + name: cost for name, cost in block.cost_component.items()}
    return figures | {DECISION + name: decision for name, decision in block.decision.items()}


def option_of(block: Block, disjunct: Any) -> tuple[str, Any]:
    """A disjunct as an entry of Choices."""
    return disjunct.parent_component().getname(fully_qualified=True, relative_to=block), disjunct.index()


def reading_of(block: Block) -> Reading | None:
    """The values that the block holds now, or None if it has not been solved."""
    chosen = [chosen_disjunct(disjunction) for disjunction in disjunctions_of(block)]
    if any(disjunct is None for disjunct in chosen):
        return None
    figures = {name: pyo.value(figure, exception=False) for name, figure in reported(block).items()}
    if None in figures.values():
        return None
    return Reading(dict(option_of(block, disjunct) for disjunct in chosen), figures)
