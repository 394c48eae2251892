"""Putting a problem's formulation on a Pyomo block."""

import math
from collections.abc import Iterator, Mapping
from numbers import Real
from types import SimpleNamespace
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct

from formulations.errors import InputError
from formulations.models.formulation import (
    ExtraCosts,
    Formulation,
    Layout,
    close_accounts,
    formulation_of,
    is_amount,
)
from formulations.models.switching import binary_of, make_switchable
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.variables import Block
from formulations.problems.keys import Schema, Values
from formulations.problems.problem import Problem, as_problem
from formulations.problems.spelling import shown

_PARTS, _BLOCKS = (pyo.Constraint, pyo.Expression), (pyo.Block, Disjunct)


def build(problem: Problem | Values, *, extra_costs: ExtraCosts | None = None) -> Any:
    """A ConcreteModel with the problem on its block `item`, and an Objective. It needs no solver."""
    model = pyo.ConcreteModel(name="tradecredit")
    model.item = pyo.Block()
    attach(model.item, problem, extra_costs=extra_costs)
    model.objective = pyo.Objective(expr=model.item.objective_term)
    return model


def bare_block(problem: Problem, layout: Layout) -> Block:
    """The equations of a layout, without what only users and other solvers need."""
    block, formulation = pyo.Block(concrete=True), formulation_of(problem.model)
    data = _add_data(block, layout, {}, formulation.schema)
    close_accounts(block, formulation.build(block, data, layout.shape), {})
    block.problem, block.layout = problem, layout
    return block


def attach(
    block: Block,
    problem: Problem | Values,
    *,
    extra_costs: ExtraCosts | None = None,
    active: Any = None,
    **links: Expr,
) -> Block:
    """Add the problem's variables, constraints and disjunctions to `block`, but no Objective.

    A keyword such as `demand=m.flow` puts an expression of the outer model in place of that key's value.
    `active` is a binary variable. Where it is 0, the item costs, earns and holds nothing.
    """
    problem = as_problem(problem)
    check_block(block)
    if not isinstance(extra_costs or {}, Mapping):
        raise InputError("extra_costs must map names to functions, as in {'carbon': lambda item: ...}")
    formulation, linked = formulation_of(problem.model), tuple(links)
    check_links(formulation, links)
    active = binary_of(active)
    if links and formulation.linked_layout:
        layout, links = formulation.linked_layout(problem.values, links)
    else:
        layout = formulation.layout(problem.values)

    def fill(target: Block, extra_costs: ExtraCosts) -> None:
        theirs = set(target.component_map())
        data = _add_data(target, layout, links, formulation.schema)
        for name, excess in formulation.link_rules(data).items() if links else ():
            target.add_component(name, pyo.Constraint(expr=excess >= 0))
        accounts = formulation.build(target, data, layout.shape)
        if formulation.glossary is not None:
            making = formulation.in_general_terms(accounts.decisions).get("production_time", 0)
            target.production_time = pyo.Expression(expr=making)
        close_accounts(target, accounts, extra_costs)
        if active is not None:
            target.data.is_active = pyo.Expression(expr=active)
            demand = formulation.in_general_terms({key: getattr(data, key) for key in links}).get("demand")
            make_switchable(target, theirs, target.data.is_active, demand)
        _keep_nonlinear(target)

    before = set(block.component_map())
    if before - {"indicator_var", "binary_indicator_var"}:
        trial = pyo.Block(concrete=True)
        fill(trial, {})
        if taken := sorted(before & set(trial.component_map())):
            raise InputError(
                f"{block.name} already has {', '.join(taken)}; rename yours, or attach to a sub-block"
            )
    try:
        fill(block, extra_costs or {})
    except Exception:
        for name in set(block.component_map()) - before:
            block.del_component(name)
        raise
    block.problem, block.layout, block.linked = problem, layout, linked
    # The data that the links became: a standard deviation is held as its variance.
    block.linked_data = [name for name in links if name in linked or name not in formulation.schema.keys]
    # What `solve_model` needs to tell the item's own equations from the user's.
    block.links = list(block.data.component_data_objects(pyo.Expression))
    block.as_built = [(part, part.expr) for part in _own_parts(block, before)]
    block.tested = formulation.glossary is not None and not extra_costs
    return block


def _keep_nonlinear(block: Block) -> None:
    """GDPopt hands a regime whose constraints are all linear to a MIP solver, whatever the objective.

    One nonlinear constraint that never binds keeps it with the NLP solver. Our own search skips it.
    """
    block.for_gdpopt = pyo.Block()
    block.for_gdpopt.inert = True
    block.for_gdpopt.unused = pyo.Var(bounds=(0, 1), initialize=0.5)
    block.for_gdpopt.nonlinear = pyo.Constraint(expr=block.for_gdpopt.unused**2 <= 4)


def _own_parts(block: Block, theirs: set[str]) -> Iterator[Any]:
    for name, component in block.component_map().items():
        if name not in theirs and component.ctype in _PARTS:
            yield from component.values()
        elif name not in theirs and component.ctype in _BLOCKS:
            for inner in component.values():
                yield from inner.component_data_objects(_PARTS, descend_into=_BLOCKS)


def check_links(formulation: Formulation, links: Mapping[str, Expr]) -> None:
    """Refuse a link to a key that cannot be linked, or to something that is no amount."""
    for key, value in links.items():
        if key not in formulation.linkable:
            allowed = f"only {', '.join(formulation.linkable)}" if formulation.linkable else "no key"
            raise InputError(f"{key} cannot be linked; {allowed} of the {formulation.schema.name} model can")
        if not is_amount(value) or (isinstance(value, Real) and value < least_of(formulation.schema, key)):
            raise InputError(
                f"{key} = {shown(value)}: expected one numeric Pyomo variable or "
                "expression, or a number from 0 up; a value with a unit belongs in the problem"
            )


def least_of(schema: Schema, key: str) -> float:
    """The least value that a linked key may take."""
    return schema.keys[key].least if key in schema.keys else 0.0


def check_block(block: Block) -> None:
    """Refuse anything but one Pyomo block that holds no problem yet."""
    if not isinstance(block, BlockData):
        raise InputError("attach needs one Pyomo block, such as m.item or m.item[sku]")
    if block.component("objective_term") is not None:
        raise InputError(f"{block.name} already holds a problem; give each problem a block of its own")
    if not block.parent_component().is_constructed():
        block.parent_component().construct()


def _add_data(block: Block, layout: Layout, links: Mapping[str, Expr], schema: Schema) -> SimpleNamespace:
    """The data as mutable Params, so that one compiled model serves every problem of its shape."""
    block.data = pyo.Block()
    data = {}
    for name, value in layout.data.items():
        if name in links:
            data[name] = pyo.Expression(expr=links[name])
            block.data.add_component(name, data[name])
            if (least := least_of(schema, name)) > -math.inf:
                block.add_component(f"{name}_not_negative", pyo.Constraint(expr=data[name] >= least))
        elif isinstance(value, tuple):
            param = pyo.Param(
                range(len(value)), initialize=dict(enumerate(value)), mutable=True, within=pyo.Reals
            )
            block.data.add_component(name, param)
            data[name] = list(param.values())
        else:
            data[name] = pyo.Param(initialize=value, mutable=True, within=pyo.Reals)
            block.data.add_component(name, data[name])
    return SimpleNamespace(**data)
