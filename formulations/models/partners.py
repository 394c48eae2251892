"""A supplier and a vendor as Pyomo blocks, each tied to the blocks of its items or buyers.

A vendor's profit is written as one term for each buyer, less one of its own, so that the buyers come apart
in a solver. Shipments at equal intervals add up to geometric sums, which are ratios of `Rate.span`.
"""

import math
from collections.abc import Mapping, Sequence
from operator import mul
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap

from formulations.errors import InputError
from formulations.models.blocks import add_data, attach, check_block, check_names
from formulations.models.formulation import Layout, formulation_of
from formulations.models.toolkit.calculus import Expr, Rate, pace
from formulations.models.toolkit.variables import Block, define_by_case, disjunction, time_variable
from formulations.problems.general import GENERAL, unit_holding_cost
from formulations.problems.keys import MAX_CYCLE, SHORTEST_CYCLE, Values
from formulations.problems.problem import Problem
from formulations.problems.spelling import shown
from formulations.problems.supplier import Supplier, on_shared_cycle
from formulations.problems.vendor import Vendor, as_vendor, check_buyer, check_production

_START = 0.1
_OWN_RHYTHM = ("production_rate", "production_multiple", "horizon")
# Stock is a difference divided by a rate. Below this rate, its limit at 0 is the more accurate.
_SLOWEST = 1e-7
# After this much decay in one cycle, no lot is worth buying.
_MOST_DECAY = 45.0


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


class Orders(NamedTuple):
    """What a buyer orders, as its vendor sees it."""

    cycle: Expr
    quantity: Expr
    receipts: Expr
    """What one shipment's invoice is worth to the vendor on the day of delivery, less `shipment_cost`."""


def attach_vendor(block: Block, vendor: Vendor | Values, buyers: Mapping[Any, Block]) -> Block:
    """Add a vendor to `block`, but no Objective. `buyers` maps names to blocks that `attach` has filled.

    The block gets `cycle_time`, the whole number of `shipments[name]` to each buyer in that time, and the
    yearly `profit`. The chain's objective is the sum of the buyers' `objective_term`, less that profit.
    """
    check_block(block)
    vendor = as_vendor(vendor)
    if not hasattr(buyers, "items") or not len(buyers):
        raise InputError("buyers: expected at least one block by name, as in {'North': m.north}")
    for name, buyer in buyers.items():
        try:
            if not isinstance(getattr(buyer, "problem", None), Problem):
                raise InputError("expected a block on which attach was called, such as m.north")
            check_buyer(buyer.problem)
        except InputError as error:
            raise InputError(f"buyer {shown(name)}: {error}") from None
    if len({id(buyer) for buyer in buyers.values()}) < len(buyers):
        raise InputError("buyers: one block stands under two names; give each buyer a block of its own")
    always_served = [one for one in buyers.values() if one.component("switch") is None]
    check_production(vendor, [one.problem for one in always_served if "demand" not in one.linked])

    orders = {name: orders_of(buyer, vendor) for name, buyer in buyers.items()}
    longest = longest_cycle(vendor, max(buyer.cycle_time.ub for buyer in buyers.values()))
    check_names(block, lambda trial: add_vendor(trial, vendor, orders, longest))
    add_vendor(block, vendor, orders, longest)
    return block


def longest_cycle(vendor: Vendor, buyers_longest: float) -> float:
    """The longest time between the vendor's lots: its max_cycle, or else no less than any buyer's."""
    longest = vendor.max_cycle or max(MAX_CYCLE.default, buyers_longest)
    return min(longest, _MOST_DECAY / vendor.decay_rate) if vendor.decay_rate else longest


def orders_of(buyer: Block, vendor: Vendor) -> Orders:
    """A buyer's orders, with the very invoice that its own block pays."""
    worth = 0
    for share, due in zip(buyer.invoice_share.values(), buyer.invoice_due.values(), strict=True):
        prepaid = due.is_fixed() and pyo.value(due) < 0
        rate = vendor.cost_of_capital + (0 if prepaid else vendor.bad_debt_rate)
        worth += share * pyo.exp(-rate * due) if rate else share
    served = 1 if buyer.component("switch") is None else buyer.switch["on"].binary_indicator_var
    receipts = buyer.price_paid * buyer.order_quantity * worth - vendor.shipment_cost * served
    return Orders(buyer.cycle_time, buyer.order_quantity, receipts)


def add_vendor(b: Block, vendor: Vendor, orders: Mapping[Any, Orders], longest: float) -> None:
    """Add the vendor's variables, constraints and accounts, for these orders."""
    start = max(pyo.value(one.cycle) for one in orders.values())
    b.cycle_time = time_variable(SHORTEST_CYCLE, longest, start)
    b.buyers = pyo.Set(initialize=list(orders), dimen=None)
    b.shipments = pyo.Var(b.buyers, domain=pyo.Integers, bounds=(1, int(longest / SHORTEST_CYCLE)))
    b.in_step = pyo.Constraint(b.buyers)
    for name, (cycle, _, _) in orders.items():
        b.shipments[name].value = min(round(start / pyo.value(cycle)), b.shipments[name].ub)
        # The variable on the left is the one that our search substitutes away.
        alone = b.cycle_time == b.shipments[name] * cycle
        b.in_step[name] = alone if len(orders) == 1 else cycle == b.cycle_time / b.shipments[name]

    discount = -Rate(vendor.cost_of_capital, pace(vendor.cost_of_capital, longest))
    price, worth = _purchase_price(b, vendor)
    holding = unit_holding_cost(vendor.holding_cost, vendor.holding_rate, price)
    period = discount.span(b.cycle_time)
    if vendor.production_rate:
        lot_cost, parts = _produced(b, vendor, orders, discount, worth, holding)
    else:
        lot_cost, parts = vendor.order_cost, _bought(b, vendor, orders, discount, worth, holding)
    b.margin = pyo.Expression(b.buyers)
    for name, one in orders.items():
        b.margin[name] = one.receipts / discount.span(one.cycle) - parts[name] / period
    b.lot_cost = pyo.Expression(expr=lot_cost / period)
    b.profit = pyo.Expression(expr=sum(b.margin.values()) - b.lot_cost)
    b.objective_term = pyo.Expression(expr=-b.profit)
    # These are as smooth as an item's own equations, so `solve_model` need not search them globally.
    smooth = [*b.margin.values(), b.lot_cost, *(b.component("shipping_rate") or {}).values()]
    b.vouched = ComponentMap((part, part.expr) for part in smooth)


def _purchase_price(b: Block, vendor: Vendor) -> tuple[Expr, Expr]:
    """The price that the vendor pays for a unit, and its present value, over the offers that can win."""
    discount = -Rate(vendor.cost_of_capital, pace(vendor.cost_of_capital, 1))
    best: list[tuple[float, float]] = []
    for offer in sorted(vendor.supplier_terms.offers, key=lambda offer: offer.factor):
        price = vendor.unit_cost * offer.factor
        paid = (part.share * discount.growth(part.due(vendor.lead_time)) for part in offer.instalments)
        worth = price * sum(paid)
        if not best or worth < best[-1][1]:
            best.append((price, worth))
    # Only holding_rate makes a lower price worth more than its present value says.
    if len(best) == 1 or not vendor.holding_rate:
        return best[-1]
    taken = [one.binary_indicator_var for one in disjunction(b, "offer", range(len(best))).values()]
    prices, worths = zip(*best, strict=True)
    return sum(map(mul, taken, prices)), sum(map(mul, taken, worths))


def _bought(
    b: Block, vendor: Vendor, orders: Mapping[Any, Orders], discount: Rate, worth: Expr, holding: Expr
) -> dict[Any, Expr]:
    """What each buyer's part of a lot costs. It arrives at time 0, and is just enough after decay."""
    decay = Rate(vendor.decay_rate, pace(vendor.decay_rate, b.cycle_time.ub))
    wear, parts = decay.value - discount.value, {}
    for name, (cycle, quantity, _) in orders.items():
        bought, shipped = (
            quantity * rate.span(b.cycle_time) / rate.span(cycle) for rate in (decay, discount)
        )
        held = (bought - shipped) / wear if wear > _SLOWEST else bought * (b.cycle_time - cycle) / 2
        parts[name] = worth * bought + holding * held
    return parts


def _produced(
    b: Block, vendor: Vendor, orders: Mapping[Any, Orders], discount: Rate, worth: Expr, holding: Expr
) -> tuple[Expr, dict[Any, Expr]]:
    """What a run costs if it is sold steadily at the rate `demand`, and each buyer's correction to that.

    It starts `head_start` before time 0, just early enough for the first shipments, and is paid for then.
    It never runs out while `demand` is within the production rate.
    """
    T, speed, span, k = b.cycle_time, vendor.production_rate or 0.0, discount.span, vendor.cost_of_capital
    rates = {name: one.quantity / one.cycle for name, one in orders.items()}
    b.shipping_rate = pyo.Expression(b.buyers, initialize=rates)
    first, rate = sum(one.quantity for one in orders.values()) / speed, sum(b.shipping_rate.values())
    b.head_start = time_variable(0, T.ub, pyo.value(first, exception=False) or 0.0)
    b.demand = pyo.Var(bounds=(0, speed), initialize=min(pyo.value(rate, exception=False) or 0.0, speed))
    b.first_shipments = pyo.Constraint(expr=b.head_start == first)
    b.production_rate = pyo.Constraint(expr=b.demand == rate)

    def correction(cycle: Expr, quantity: Expr) -> Expr:
        """To the unit-years in store, for what a buyer is shipped earlier than steadily."""
        return quantity * span(T) * (1 / cycle - 1 / span(cycle)) / k if k > _SLOWEST else -quantity * T / 2

    made, early = b.demand * T, (-discount).growth(b.head_start)
    held = made * (b.head_start + (T - made / speed) / 2)
    if k > _SLOWEST:
        held = (speed * early * span(made / speed) - b.demand * span(T)) / k
    parts = {name: holding * correction(one.cycle, one.quantity) for name, one in orders.items()}
    return (vendor.order_cost + worth * made) * early + holding * held, parts
