"""A supplier as a Pyomo block: its items' blocks, tied to one base cycle."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

from formulations.models.blocks import add_data, attach
from formulations.models.formulation import Layout, formulation_of
from formulations.models.toolkit.calculus import Rate, pace
from formulations.models.toolkit.variables import Block, define_by_case, disjunction, time_variable
from formulations.problems.general import GENERAL
from formulations.problems.keys import SHORTEST_CYCLE
from formulations.problems.problem import Problem
from formulations.problems.supplier import Supplier, on_shared_cycle

_START = 0.1
_OWN_RHYTHM = ("production_rate", "production_multiple", "horizon")


class FreightCase(NamedTuple):
    """One way of settling an order's freight: the least that the order must be worth, and what is charged."""

    least_value: float
    freight: float


def freight_cases(supplier: Any) -> dict[str, FreightCase]:
    """The case "paid", and "free" if the freight can be waived. Any record with a supplier's keys will do."""
    cases = {"paid": FreightCase(supplier.min_order_value, supplier.freight)}
    if supplier.freight and supplier.free_freight_from is not None:
        cases["free"] = FreightCase(max(supplier.min_order_value, supplier.free_freight_from), 0.0)
    return cases


def cost_per_order(supplier: Supplier, free_freight: bool) -> float:
    """The cost of one purchase order, with its freight."""
    return supplier.order_cost + freight_cases(supplier)["free" if free_freight else "paid"].freight


def why_alone(problem: Problem) -> str:
    """What keeps an item from sharing a cycle, or "" if nothing does."""
    formulation = formulation_of(problem.model)
    if formulation.schema is not GENERAL:
        return f"the model {problem.model}"
    if key := next((key for key in _OWN_RHYTHM if problem[key]), None):
        return key
    if problem.beyond_numbers:
        return " and ".join(problem.beyond_numbers)
    shape: Any = formulation.layout(on_shared_cycle(problem).values).shape
    if "smallest_order" in shape.limits:
        return "a smallest order that outlasts shelf_life or max_cycle"
    return ""


def shared_layout(supplier: Supplier, problems: Sequence[Problem], longest: float) -> Layout:
    """The shape and the data of the purchase orders. `longest` is the longest base cycle."""
    rate = supplier.cost_of_capital(problems)
    ways = tuple(freight_cases(supplier))
    data = {f"{way}_order": cost_per_order(supplier, way == "free") for way in ways}
    return Layout((pace(rate, longest), ways), data | {"cost_of_capital": rate, "longest": longest})


def add_purchase_orders(b: Block, layout: Layout) -> None:
    """Add `base_cycle`, any disjuncts `freight`, `orders` a year, and their yearly `shared_cost`."""
    shape: Any = layout.shape
    discounting, ways = shape
    d = add_data(b, layout.data, {})
    b.base_cycle = time_variable(SHORTEST_CYCLE, d.longest, _START)
    per_order = d.paid_order
    if "free" in ways:
        cost = {"paid": d.paid_order, "free": d.free_order}
        per_order = define_by_case(b, "cost_per_order", disjunction(b, "freight", ways), cost)
    b.orders = pyo.Expression(expr=1 / b.base_cycle)
    discount = -Rate(d.cost_of_capital, discounting)
    b.shared_cost = pyo.Expression(expr=per_order / discount.span(b.base_cycle))


def fill_block(b: Block, supplier: Supplier, problems: Mapping[Any, Problem]) -> None:
    """Add the supplier's items, their shared cycle, its limits and its totals to the block."""
    b.names = pyo.Set(initialize=list(problems), dimen=None)
    b.item = pyo.Block(b.names)
    for name, problem in problems.items():
        attach(b.item[name], problem)
    longest = min(item.cycle_time.ub for item in b.item.values())
    add_purchase_orders(b, shared_layout(supplier, list(problems.values()), longest))
    if supplier.order_every:
        most = max(math.floor(longest / supplier.order_every + 1e-9), 1)
        b.trucks = pyo.Var(domain=pyo.Integers, bounds=(1, most), initialize=1)
        b.on_delivery_days = pyo.Constraint(expr=b.base_cycle == b.trucks * supplier.order_every)
    _share_the_cycle(b, supplier.order_every or SHORTEST_CYCLE)

    b.order_value = pyo.Expression(expr=sum(b.every_order[at] * b.item[at].order_value for at in b.names))
    if supplier.min_order_value:
        b.min_order_value = pyo.Constraint(expr=b.order_value >= supplier.min_order_value)
    if free := freight_cases(supplier).get("free"):
        b.freight["free"].earned = pyo.Constraint(expr=b.order_value >= free.least_value)
    for figure in ("stock_value", "average_payables", "working_capital"):
        b.add_component(figure, pyo.Expression(expr=sum(item.component(figure) for item in b.item.values())))
    if supplier.credit_limit is not None:
        b.credit_limit = pyo.Constraint(expr=b.average_payables <= supplier.credit_limit)
    _pay_as_a_whole(b, supplier, problems)
    for total in ("cost", "objective_term"):
        of_items = sum(item.component(total) for item in b.item.values())
        b.add_component(total, pyo.Expression(expr=of_items + b.shared_cost))


def _share_the_cycle(b: Block, shortest: float) -> None:
    most = {name: max(math.floor(b.item[name].cycle_time.ub / shortest + 1e-9), 1) for name in b.names}
    bounds = {name: (1, most[name]) for name in b.names}
    b.multiple = pyo.Var(b.names, domain=pyo.Integers, bounds=bounds, initialize=1)
    b.every_order = pyo.Var(b.names, domain=pyo.Binary, initialize=1)
    b.shared_cycle, b.on_every_order, b.on_some_orders = (pyo.Constraint(b.names) for _ in range(3))
    for name in b.names:
        b.shared_cycle[name] = b.item[name].cycle_time == b.multiple[name] * b.base_cycle
        b.on_every_order[name] = b.multiple[name] <= 1 + most[name] * (1 - b.every_order[name])
        b.on_some_orders[name] = b.multiple[name] >= 2 - b.every_order[name]
    b.no_empty_order = pyo.Constraint(expr=sum(b.every_order.values()) >= 1)


def _pay_as_a_whole(b: Block, supplier: Supplier, problems: Mapping[Any, Problem]) -> None:
    """An item takes the invoice's offer, unless its order is too small for credit."""
    terms = supplier.terms(list(problems.values()))
    if terms is None or len(terms.offers) == 1:
        return
    b.offer = pyo.Var(range(len(terms.offers)), domain=pyo.Binary, initialize=0)
    b.one_offer = pyo.Constraint(expr=sum(b.offer.values()) == 1)
    b.same_offer = pyo.ConstraintList()
    for name, problem in problems.items():
        if problem["supplier_terms"].offers == terms.offers:
            for number, chosen in b.offer.items():
                b.same_offer.add(b.item[name].offer[number].binary_indicator_var <= chosen)
