"""The supplier's offers: a price factor, and a share of the invoice for each due date."""

from typing import NamedTuple

import pyomo.core as pyo

from formulations.models.general.cycle import Cycle
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.variables import define_by_case, disjunction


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
