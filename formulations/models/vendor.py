"""A vendor as a Pyomo block: it buys or makes lots, ships them to its buyers, and is paid their invoices.

Its profit is written as one term for each buyer, less one of its own, so that the buyers come apart in a
solver. Shipments at equal intervals add up to geometric sums, which are ratios of `Rate.span`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap

from formulations.errors import InputError
from formulations.models.blocks import check_block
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
    certain = (
        one for one in buyers.values() if "demand" not in one.linked and one.component("switch") is None
    )
    check_production(vendor, [one.problem for one in certain])

    orders = {name: orders_of(buyer, vendor) for name, buyer in buyers.items()}
    longest = longest_cycle(vendor, max(buyer.cycle_time.ub for buyer in buyers.values()))
    if block.component_map():
        add_vendor(trial := pyo.Block(concrete=True), vendor, orders, longest)
        if taken := sorted(set(block.component_map()) & set(trial.component_map())):
            raise InputError(
                f"{block.name} already has {', '.join(taken)}; rename yours, or attach to a sub-block"
            )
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
    lots = _Produced(b, vendor, orders, discount) if vendor.production_rate else _Bought(b, vendor, discount)
    period = discount.span(b.cycle_time)
    b.margin = pyo.Expression(b.buyers)
    for name, one in orders.items():
        bought, held = lots.for_buyer(one)
        b.margin[name] = one.receipts / discount.span(one.cycle) - (worth * bought + holding * held) / period
    b.lot_cost = pyo.Expression(expr=lots.cost(vendor.order_cost, worth, holding) / period)
    b.profit = pyo.Expression(expr=sum(b.margin.values()) - b.lot_cost)
    b.objective_term = pyo.Expression(expr=-b.profit)
    # These are as smooth as an item's own equations, so `solve_model` need not search them globally.
    parts = [*b.margin.values(), b.lot_cost, *(b.component("shipping_rate") or {}).values()]
    b.vouched = ComponentMap((part, part.expr) for part in parts)


def _purchase_price(b: Block, vendor: Vendor) -> tuple[Expr, Expr]:
    """The price that the vendor pays for a unit, and its present value, over the offers that can win."""
    discount = -Rate(vendor.cost_of_capital, pace(vendor.cost_of_capital, 1))
    best: list[tuple[float, float]] = []
    for offer in sorted(vendor.supplier_terms.offers, key=lambda offer: offer.factor):
        price = vendor.unit_cost * offer.factor
        worth = price * sum(
            part.share * discount.growth(part.due(vendor.lead_time)) for part in offer.instalments
        )
        if not best or worth < best[-1][1]:
            best.append((price, worth))
    # Only holding_rate makes a lower price worth more than its present value says.
    if len(best) == 1 or not vendor.holding_rate:
        return best[-1]
    taken = [one.binary_indicator_var for one in disjunction(b, "offer", range(len(best))).values()]
    price, worth = (
        sum(one * value for one, value in zip(taken, side, strict=True)) for side in zip(*best, strict=True)
    )
    return price, worth


class _Bought:
    """The lot arrives at time 0, and is just enough for all shipments after decay."""

    def __init__(self, b: Block, vendor: Vendor, discount: Rate) -> None:
        self.cycle, self.discount = b.cycle_time, discount
        self.decay = Rate(vendor.decay_rate, pace(vendor.decay_rate, b.cycle_time.ub))

    def for_buyer(self, orders: Orders) -> tuple[Expr, Expr]:
        """The units that are bought for one buyer, and their discounted unit-years in store."""
        bought, shipped = (
            orders.quantity * rate.span(self.cycle) / rate.span(orders.cycle)
            for rate in (self.decay, self.discount)
        )
        wear = self.decay.value - self.discount.value
        return bought, (bought - shipped) / wear if wear > _SLOWEST else bought * (
            self.cycle - orders.cycle
        ) / 2

    def cost(self, order_cost: float, worth: Expr, holding: Expr) -> Expr:
        """What a lot costs beyond the buyers' parts."""
        return order_cost


class _Produced:
    """The run starts `head_start` before time 0, just early enough for the first shipments.

    Its stock is that of a run that is sold steadily at the rate `demand`, corrected for each buyer by what
    is shipped earlier than that. It never runs out while `demand` is within the production rate.
    """

    def __init__(self, b: Block, vendor: Vendor, orders: Mapping[Any, Orders], discount: Rate) -> None:
        self.block, self.speed, self.discount = b, vendor.production_rate or 0.0, discount
        b.shipping_rate = pyo.Expression(
            b.buyers, initialize={at: one.quantity / one.cycle for at, one in orders.items()}
        )
        b.head_start, b.demand = pyo.Var(bounds=(0, b.cycle_time.ub)), pyo.Var(bounds=(0, self.speed))
        first, rate = sum(one.quantity for one in orders.values()) / self.speed, sum(b.shipping_rate.values())
        b.first_shipments, b.production_rate = (
            pyo.Constraint(expr=one) for one in (b.head_start == first, b.demand == rate)
        )
        for variable, value in ((b.head_start, first), (b.demand, rate)):
            variable.value = min(pyo.value(value, exception=False) or 0.0, variable.ub)

    def for_buyer(self, orders: Orders) -> tuple[Expr, Expr]:
        """No units, as the run is paid for as a whole, and the buyer's correction to the unit-years."""
        cycle, span, rate = self.block.cycle_time, self.discount.span, -self.discount.value
        if rate <= _SLOWEST:
            return 0, -orders.quantity * cycle / 2
        return 0, orders.quantity * span(cycle) * (1 / orders.cycle - 1 / span(orders.cycle)) / rate

    def cost(self, order_cost: float, worth: Expr, holding: Expr) -> Expr:
        """What a run costs beyond the buyers' parts. It is paid for at its start."""
        b, span, rate = self.block, self.discount.span, -self.discount.value
        made, early = b.demand * b.cycle_time, (-self.discount).growth(b.head_start)
        held = made * (b.head_start + (b.cycle_time - made / self.speed) / 2)
        if rate > _SLOWEST:
            held = (self.speed * early * span(made / self.speed) - b.demand * span(b.cycle_time)) / rate
        return (order_cost + worth * made) * early + holding * held
