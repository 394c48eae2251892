"""Letting an outer model switch an item off.

Its limits move into the disjunct `switch["on"]`. Each of its disjunctions gets one more option, `idle`, which
holds exactly when it is off. So the disjunctions stay flat, and an item that is off is always feasible.
"""

from typing import Any

import pyomo.core as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.boolean_var import BooleanVarData
from pyomo.core.base.var import VarData
from pyomo.core.expr import polynomial_degree
from pyomo.gdp import Disjunct, Disjunction

from formulations.errors import InputError
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.variables import Block, define, disjunction
from formulations.problems.spelling import shown

_ZERO_WHEN_OFF = (
    *("cost", "cost_component", "objective_term", "cycle_total", "revenue", "profit", "variable_cost"),
    *(
        "order_quantity",
        "peak_stock",
        "average_stock",
        "production_time",
        "purchase_spend",
        "average_payables",
    ),
)


def binary_of(active: Any) -> Any:
    """`active` as a binary variable, or None."""
    if isinstance(active, BooleanVarData) and active.get_associated_binary() is not None:
        active = active.get_associated_binary()
    is_switch = isinstance(active, VarData) and active.is_integer() and None not in active.bounds
    if active is None or (is_switch and active.lb >= 0 and active.ub <= 1):
        return active
    raise InputError(
        f"active = {shown(active)}: expected one binary variable, such as m.open[j] "
        "of pyo.Var(sites, domain=pyo.Binary)"
    )


def make_switchable(block: Block, theirs: set[str], active: Expr, demand: Expr | None) -> None:
    """Rewrite an attached item so that it costs and holds nothing where `active` is 0.

    `theirs` are the user's components on the block, and `demand` is the linked demand, if there is one.
    """
    own = [component for name, component in block.component_map().items() if name not in theirs]
    own += [
        inner
        for component in own
        if component.ctype is pyo.Block
        and not component.is_indexed()
        and component.component("ends_in") is None
        for inner in component.component_objects(descend_into=pyo.Block)
    ]
    switch = disjunction(block, "switch", ["on", "off"])
    on, off = switch["on"].binary_indicator_var, switch["off"].binary_indicator_var
    block.switched = pyo.Constraint(expr=active - on == 0)
    if demand is not None:
        switch["off"].no_demand = pyo.Constraint(expr=demand == 0)
    for constraint in [component for component in own if component.ctype is pyo.Constraint]:
        _hold_only_when_on(constraint, switch)

    choices = [one for component in own if component.ctype is Disjunction for one in component.values()]
    block.idle = Disjunct(range(len(choices)))
    block.idle_when_off = pyo.ConstraintList()
    for idle, choice in zip(block.idle.values(), choices, strict=True):
        for name, constraint in choice.disjuncts[0].component_map(pyo.Constraint).items():
            if name.endswith("_is") and not constraint.is_indexed():
                idle.add_component(name, pyo.Constraint(expr=constraint.expr))
        choice.disjuncts.append(idle)
        block.idle_when_off.add(idle.binary_indicator_var - off == 0)
    _zero_when_off(block, on)


def _hold_only_when_on(constraint: Any, switch: Any) -> None:
    home, name = constraint.parent_block(), constraint.local_name
    defined = name.removesuffix("_is") in getattr(home, "implied_bounds", ())
    variable = home.component(name.removesuffix("_is")) if defined else None
    if name.endswith("_not_negative") or (variable is not None and not variable.is_integer()):
        return
    for row in constraint.values():
        _make_linear(row, variable, switch.parent_block())
    home.del_component(constraint)
    switch["on"].add_component(unique_component_name(switch["on"], name), constraint)
    if variable is not None:
        switch["off"].add_component(name, pyo.Constraint(expr=variable - variable.lb == 0))


def _make_linear(row: Any, whole: Any, block: Block) -> None:
    """gdp.hull needs linear disjuncts, so a variable takes the place of a nonlinear side."""
    low, body, high = row.to_bounded_expression()
    if polynomial_degree(body) in (0, 1):
        return
    name = unique_component_name(block, f"side_of_{row.parent_component().local_name}")
    if whole is not None:
        row.set_value(whole - define(block, name, row.expr.arg(1)) == 0)
    else:
        side = define(block, name, body)
        row.set_value(side - low == 0 if row.equality else (low, side, high))


def _zero_when_off(block: Block, on: Any) -> None:
    """The figures move to `if_active`, and their names go to the same times the switch."""
    block.if_active = pyo.Block()
    block.if_active.implied_bounds = dict(getattr(block, "implied_bounds", {}))
    for name in _ZERO_WHEN_OFF:
        if (figure := block.component(name)) is None:
            continue
        block.del_component(figure)
        block.if_active.add_component(name, figure)
        if name == "order_quantity":
            if (definition := block.component("order_quantity_is")) is not None:
                block.del_component(definition)
                block.if_active.order_quantity_is = definition
            define(block, name, on * figure, least=0)
        elif figure.is_indexed():
            block.add_component(
                name, pyo.Expression(list(figure), initialize={at: on * figure[at] for at in figure})
            )
        else:
            block.add_component(name, pyo.Expression(expr=on * figure))
