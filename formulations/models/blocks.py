"""Put a problem's formulation on a Pyomo block, which an outer model may link to and switch off.

In a block that can be switched, the limits move into the disjunct `switch["on"]`. Each disjunction gets one
more option, `idle`, which holds exactly when it is off. So they stay flat, and being off is always feasible.
"""

import math
import re
import sys
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from types import SimpleNamespace
from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.block import BlockData
from pyomo.core.base.boolean_var import BooleanVarData
from pyomo.core.base.units_container import UnitsError, units
from pyomo.core.base.var import VarData
from pyomo.core.expr import identify_variables, polynomial_degree
from pyomo.gdp import Disjunct, Disjunction

from formulations.errors import InputError
from formulations.models.formulation import ExtraCosts, Layout, close_accounts, formulation_of, is_amount
from formulations.models.general.formulas import PARAMETER
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.graded import MOST_REFINEMENT
from formulations.models.toolkit.variables import Block, define, disjunction
from formulations.problems.keys import Values
from formulations.problems.problem import Problem, as_problem, with_defaults
from formulations.problems.spelling import shown

_ZERO_WHEN_OFF = (
    *("cost", "cost_component", "objective_term", "cycle_total", "revenue", "profit", "variable_cost"),
    *("order_quantity", "peak_stock", "average_stock", "production_time", "purchase_spend"),
    "average_payables",
)


def build(problem: Problem | Values, *, extra_costs: ExtraCosts | None = None, refinement: int = 0) -> Any:
    """A ConcreteModel with the problem on its block `item`, and an Objective. It needs no solver."""
    model = pyo.ConcreteModel(name="tradecredit")
    model.item = pyo.Block()
    attach(model.item, problem, extra_costs=extra_costs, refinement=refinement)
    model.objective = pyo.Objective(expr=model.item.objective_term)
    return model


def bare_block(problem: Problem, layout: Layout) -> Block:
    """The equations of a layout, without what only users and other solvers need."""
    block, formulation = pyo.Block(concrete=True), formulation_of(problem.model)
    close_accounts(block, formulation.build(block, add_data(block, layout.data, {}), layout.shape), {})
    block.problem, block.layout = problem, layout
    return block


def attach(
    block: Block,
    problem: Problem | Values,
    *,
    extra_costs: ExtraCosts | None = None,
    active: Any = None,
    refinement: int = 0,
    **links: Expr,
) -> Block:
    """Add the problem's variables, constraints and disjunctions to `block`, but no Objective.

    A keyword such as `demand=m.flow` puts an expression of the outer model in place of that key's value.
    `active` is a binary variable. Where it is 0, the item costs, earns and holds nothing. Each step of
    `refinement` takes the integrals of formulas by a finer rule.
    """
    if isinstance(problem, Mapping) and "demand_sd" in links:
        problem = with_defaults(problem, {"demand_sd": 0})
    problem = as_problem(problem)
    check_block(block)
    if not isinstance(extra_costs or {}, Mapping):
        raise InputError("extra_costs must map names to functions, as in {'carbon': lambda item: ...}")
    formulation, linked = formulation_of(problem.model), tuple(links)
    check_links(problem, links)
    if type(refinement) is not int or not 0 <= refinement < MOST_REFINEMENT:
        raise InputError(f"refinement = {shown(refinement)}: expected 0 to {MOST_REFINEMENT - 1}")
    active = binary_of(active)
    if links:
        layout, links = formulation.linked_layout(problem.values, links)
    else:
        layout = formulation.layout(problem.values)
    if refinement:
        layout = formulation.refined(layout, refinement)

    def fill(target: Block, extra_costs: ExtraCosts) -> None:
        theirs = set(target.component_map())
        data = add_data(target, layout.data, links)
        for name in layout.data:
            if name in links and (least := least_of(problem, name)) > -math.inf:
                target.add_component(
                    f"{name}_not_negative", pyo.Constraint(expr=getattr(data, name) >= least)
                )
        accounts = formulation.build(target, data, layout.shape)
        if formulation.glossary is not None:
            making = formulation.in_general_terms(accounts.decisions).get("production_time", 0)
            target.production_time = pyo.Expression(expr=making)
        close_accounts(target, accounts, extra_costs)
        if active is not None:
            target.data.is_active = pyo.Expression(expr=active)
            demand = formulation.in_general_terms({key: getattr(data, key) for key in links}).get("demand")
            make_switchable(target, theirs, target.data.is_active, demand)
        _settle_sole_disjuncts(target, theirs)
        _keep_nonlinear(target)

    check_names(block, lambda trial: fill(trial, {}))
    before, their_parts = set(block.component_map()), ComponentSet(_parts_of(block))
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
    block.as_built = [(part, part.expr) for part in _parts_of(block) if part not in their_parts]
    block.cycle_time.stale, block.first_cycle = True, block.cycle_time.value
    block.tested = formulation.glossary is not None and not extra_costs
    block.unprovable = formulation.unprovable(problem.values, layout.shape)
    return block


def _settle_sole_disjuncts(block: Block, theirs: set[str]) -> None:
    """Make a plain block of each disjunct that has no alternative, so that an NLP solver takes the model.

    Our own search knows it by `always_holds`, and still reads the regime's name from it.
    """
    for choice in list(block.component_objects(Disjunction, descend_into=False)):
        if choice.local_name not in theirs and not choice.is_indexed() and len(choice.disjuncts) == 1:
            (sole,) = choice.disjuncts
            block.del_component(choice)
            sole.indicator_var.fix(True)
            sole.always_holds = True
            sole.parent_block().reclassify_component_type(sole.parent_component(), pyo.Block)


def _keep_nonlinear(block: Block) -> None:
    """GDPopt hands a regime whose constraints are all linear to a MIP solver, whatever the objective.

    One nonlinear constraint that never binds keeps it with the NLP solver. Our own search skips it.
    """
    block.for_gdpopt = pyo.Block()
    block.for_gdpopt.inert = True
    block.for_gdpopt.unused = pyo.Var(bounds=(0, 1), initialize=0.5)
    limit: Expr = 4
    if next(block.component_data_objects(Disjunction), None) is None:
        # Nor does GDPopt say that it found an optimum, unless it counts a disjunction or an integer.
        limit = block.for_gdpopt.two = pyo.Var(domain=pyo.Integers, bounds=(2, 2), initialize=2)
    block.for_gdpopt.nonlinear = pyo.Constraint(expr=block.for_gdpopt.unused**2 <= limit)


def _parts_of(block: Block) -> Any:
    return block.component_data_objects((pyo.Constraint, pyo.Expression), descend_into=(pyo.Block, Disjunct))


def check_links(problem: Problem, links: Mapping[str, Expr]) -> None:
    """Refuse a link to a key that cannot be linked, or to something that is no amount."""
    linkable = formulation_of(problem.model).linkable(problem.values)
    for key, value in links.items():
        if key not in linkable:
            allowed = f"only {', '.join(linkable)}" if linkable else "no key"
            raise InputError(f"{key} cannot be linked; {allowed} of the {problem.model} model can")
        if not is_amount(value) or (isinstance(value, Real) and value < least_of(problem, key)):
            raise InputError(
                f"{key} = {shown(value)}: expected one numeric Pyomo variable or "
                "expression, or a number from 0 up; a value with a unit belongs in the problem"
            )
        if unit := _other_time_unit(value):
            raise InputError(
                f"{key} is linked to an amount in the unit {unit}, but a block counts in years of 365 days; "
                "convert it to a plain number, as in m.days / (365 * pyo.units.day)"
            )


def _other_time_unit(value: Expr) -> str:
    """An expression's unit, if that holds a time other than the year."""
    # Pyomo's units need pint, and asking for them would import it.
    if "pint" not in sys.modules or isinstance(value, Real):
        return ""
    try:
        unit = str(units.get_units(value))
    except UnitsError:
        unit = ", ".join(
            str(one.get_units()) for one in identify_variables(value) if one.get_units() is not None
        )
    parts = (units.pint_registry.Unit(name) for name in re.findall(r"[^\W\d]\w*", unit))
    return unit if any(part.dimensionality == {"[time]": 1} and part != "year" for part in parts) else ""


def least_of(problem: Problem, key: str) -> float:
    """The least value that a linked key may take."""
    if key in problem.parameter_values or key.startswith(PARAMETER):
        return -math.inf
    keys = formulation_of(problem.model).schema.keys
    return keys[key].least if key in keys else 0.0


def check_block(block: Block) -> None:
    """Refuse anything but one Pyomo block that holds no problem yet."""
    if not isinstance(block, BlockData):
        raise InputError("attach needs one Pyomo block, such as m.item or m.item[sku]")
    if block.component("objective_term") is not None:
        raise InputError(f"{block.name} already holds a problem; give each problem a block of its own")
    if not block.parent_component().is_constructed():
        block.parent_component().construct()


def check_names(block: Block, fill: Callable[[Block], None]) -> None:
    """Refuse a block that already uses a name which `fill` would add."""
    if theirs := set(block.component_map()) - {"indicator_var", "binary_indicator_var"}:
        fill(trial := pyo.Block(concrete=True))
        if taken := ", ".join(sorted(theirs & set(trial.component_map()))):
            raise InputError(f"{block.name} already has {taken}; rename yours, or attach to a sub-block")


def add_data(block: Block, data: Mapping[str, Any], links: Mapping[str, Expr]) -> SimpleNamespace:
    """The data as mutable Params, so that one compiled model serves every problem of its shape."""
    block.data, param = pyo.Block(), partial(pyo.Param, mutable=True, within=pyo.Reals)
    named = {}
    for name, value in data.items():
        if isinstance(value, tuple):
            block.data.add_component(name, param(range(len(value)), initialize=dict(enumerate(value))))
            named[name] = list(block.data.component(name).values())
        else:
            named[name] = pyo.Expression(expr=links[name]) if name in links else param(initialize=value)
            block.data.add_component(name, named[name])
    return SimpleNamespace(**named)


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
    for part in [one for one in own if one.ctype is pyo.Block and not one.is_indexed()]:
        # A cut time only splits a variable into pieces, which is possible whether it is on or off.
        if part.component("ends_in") is None:
            own += part.component_objects(descend_into=pyo.Block)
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
            switched = {at: on * entry for at, entry in figure.items()}
            block.add_component(name, pyo.Expression(list(switched), initialize=switched))
        else:
            block.add_component(name, pyo.Expression(expr=on * figure))
