"""What a block reports, whether it is read from a solved Pyomo model or from the compiled search."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyomo.core as pyo

from formulations.models.formulation import COMPONENT, DECISION, Choices
from formulations.models.toolkit.variables import Block
from formulations.solvers.compile.gdp import chosen_disjunct, disjunctions_of

_FIGURES = (
    *("objective_term", "cycle_time", "order_quantity", "cost", "profit", "variable_cost", "average_stock"),
    *("shortest_cycle", "longest_cycle"),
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


@contextmanager
def terms_evaluated(block: Block) -> Iterator[None]:
    """Within the `with` block, the terms at the quadrature's nodes hold their values, and not their formulas.

    Pyomo walks a shared term once for each use, which takes seconds where integrals are nested.
    """
    terms = [] if block.component("node_terms") is None else list(block.node_terms.values())
    formulas = [term.expr for term in terms]
    try:
        for term in terms:
            if (value := pyo.value(term, exception=False)) is not None:
                term.expr = value
        yield
    finally:
        for term, formula in zip(terms, formulas, strict=True):
            term.expr = formula


def reading_of(block: Block) -> Reading | None:
    """The values that the block holds now, or None if it has not been solved."""
    chosen = [chosen_disjunct(disjunction) for disjunction in disjunctions_of(block)]
    if any(disjunct is None for disjunct in chosen):
        return None
    with terms_evaluated(block):
        figures = {name: pyo.value(figure, exception=False) for name, figure in reported(block).items()}
    if None in figures.values():
        return None
    return Reading(dict(option_of(block, disjunct) for disjunct in chosen), figures)
