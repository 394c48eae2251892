"""The purchase: its price tier, its payment offer, and the limits on its size."""

from itertools import accumulate
from typing import NamedTuple

import pyomo.core as pyo

from formulations.models.general.cycle import Cycle
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.variables import define, define_by_case, disjunction


def tier_price(cycle: Cycle, quantity: Expr) -> Expr:
    b, d, breaks = cycle.block, cycle.data, cycle.shape.breaks
    if not breaks:
        return d.tier_cost if cycle.shape.is_case else d.unit_cost
    costs, starts = [d.unit_cost, *d.break_cost], [0, *d.break_quantity]
    tier = disjunction(b, "tier", range(breaks + 1))
    for number in range(breaks):
        tier[number].up_to = pyo.Constraint(expr=quantity - starts[number + 1] <= 0)
        tier[number + 1].from_on = pyo.Constraint(expr=quantity - starts[number + 1] >= 0)
    price = define_by_case(b, "tier_cost", tier, dict(enumerate(costs)))
    if not cycle.shape.incremental:
        return price

    # The units below the tier cost more than its own price; that excess is spread over the order.
    steps = ((costs[number] - costs[number + 1]) * starts[number + 1] for number in range(breaks))
    excess = define_by_case(b, "tier_excess", tier, dict(enumerate(accumulate(steps, initial=0))))
    # In the first tier the excess is 0 and the order may be too, so the divisor is kept away from 0.
    spread = {number: quantity if number else starts[1] for number in tier}
    divisor = define_by_case(b, "tier_divisor", tier, spread, least=pyo.value(starts[1]))
    return price + excess / divisor


class Payment(NamedTuple):
    factor: Expr
    shares: list[Expr]


def choose_offer(cycle: Cycle, quantity: Expr) -> Payment:
    b, d, credit = cycle.block, cycle.data, cycle.shape.credit
    if not credit.offers:
        return Payment(d.offer_factor[0], d.offer_share)
    dues = len(d.due)
    # Also for a single offer: without any disjunction, GDPopt does not report an optimum as one.
    offer = disjunction(b, "offer", range(len(credit.offers)))
    if credit.threshold:
        *on_credit, small_order = offer.values()
        small_order.threshold = pyo.Constraint(expr=quantity - d.credit_min_order <= 0)
        for disjunct in on_credit:
            disjunct.threshold = pyo.Constraint(expr=quantity - d.credit_min_order >= 0)
    return Payment(
        define_by_case(b, "price_factor", offer, dict(enumerate(d.offer_factor))),
        [
            define_by_case(b, f"share_{due}", offer, dict(enumerate(d.offer_share[due::dues])))
            for due in range(dues)
        ],
    )


def time_owed(cycle: Cycle, payment: Payment) -> Expr:
    """The average time, in years, for which a purchase is owed. A prepayment is never owed."""
    owed = zip(payment.shares, cycle.data.due, cycle.shape.credit.prepaid, strict=True)
    return sum(share * due for share, due, prepaid in owed if not prepaid)


def mean_due(cycle: Cycle, payment: Payment) -> Expr:
    """The mean time, in years, from delivery to payment. A prepayment counts below 0."""
    return sum(share * due for share, due in zip(payment.shares, cycle.data.due, strict=True))


def limit_order(cycle: Cycle, quantity: Expr) -> dict[str, Expr]:
    """Adds the limits that the problem has, and returns the whole numbers among the decisions."""
    b, d, limits = cycle.block, cycle.data, cycle.shape.limits
    counts = {}
    if "min_order" in limits:
        b.min_order = pyo.Constraint(expr=quantity >= d.min_order)
    if "max_order" in limits:
        b.max_order = pyo.Constraint(expr=quantity <= d.max_order)
    if "smallest_order" in limits:
        b.smallest_order_only = pyo.Constraint(expr=quantity <= d.smallest_order)
    if "pack_size" in limits:
        counts["packs"] = define(b, "packs", quantity / d.pack_size, least=0, whole=True)
    if "horizon" in limits:
        counts["n"] = define(b, "n", d.horizon / cycle.length, least=1, whole=True)
        b.within_horizon = pyo.Constraint(expr=cycle.length <= d.horizon)
    return counts
