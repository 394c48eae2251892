"""A vendor as a Pyomo block: it buys or makes lots, ships them to its buyers, and is paid their invoices.

Its profit is written as one term for each buyer, less one of its own, so that the buyers come apart in a
solver. Shipments at equal intervals add up to geometric sums, which are ratios of `Rate.span`.
"""

from collections.abc import Mapping
from operator import mul
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap

from formulations.errors import InputError
from formulations.models.blocks import check_block, check_names
from formulations.models.toolkit.calculus import Expr, Rate, pace
from formulations.models.toolkit.variables import Block, disjunction, time_variable
from formulations.problems.general import unit_holding_cost
from formulations.problems.keys import MAX_CYCLE, SHORTEST_CYCLE, Values
from formulations.problems.problem import Problem
from formulations.problems.spelling import shown
from formulations.problems.vendor import Vendor, as_vendor, check_buyer, check_production

# Stock is a difference divided by a rate. Below this rate, its limit at 0 is the more accurate.
_SLOWEST = 1e-7
# After this much decay in one cycle, no lot is worth buying.
_MOST_DECAY = 45.0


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
