"""The purchase: its payment offers and price tiers, the limits on its size, and its regime in words."""

from functools import lru_cache
from typing import Any, NamedTuple

import pyomo.core as pyo

from formulations.models.formulation import Choices
from formulations.models.general.cycle import Cycle
from formulations.models.general.shape import Credit, Shape
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.variables import define, define_by_case, disjunction
from formulations.problems.general import open_offers
from formulations.problems.keys import Values
from formulations.problems.price_breaks import surcharges
from formulations.problems.terms import Offer, Terms


class Schedule(NamedTuple):
    """The offers open to a problem, as a part of its shape and of its data."""

    shape: Credit
    offers: tuple[Offer, ...]
    data: dict[str, tuple[float, ...]]


def schedule_of(values: Values) -> Schedule:
    """The offers of a problem as a table of shares over due dates."""
    credit = values["supplier_terms"], values["credit_min_order"], values["credit_breaks"]
    return _schedule(*credit, values["customer_terms"], values["lead_time"])


@lru_cache(maxsize=4096)
def _schedule(supplier: Terms, threshold: float, breaks: Any, customer: Terms, lead_time: float) -> Schedule:
    on_offer = open_offers(
        {"supplier_terms": supplier, "credit_min_order": threshold, "credit_breaks": breaks}
    )
    offers, starts = tuple(one.offer for one in on_offer), sorted({one.least for one in on_offer})
    # Adding 0 turns the -0.0 of a prepayment without a lead time into 0.0.
    dues = sorted({part.due(lead_time) + 0.0 for offer in offers for part in offer.instalments})
    shares = [
        float(sum(part.share for part in offer.instalments if part.due(lead_time) == due))
        for offer in offers
        for due in dues
    ]
    collected = customer.offers[0].instalments
    labels = [_label(one.offer, one.terms) for one in on_offer]
    if breaks:
        labels = [f"{label}, credit tier {one.tier + 1}" for label, one in zip(labels, on_offer, strict=True)]
    elif len(starts) > 1:
        labels[-1] = "small order"
    shape = Credit(
        offers=tuple(labels),
        last_dues=tuple(
            dues.index(max(part.due(lead_time) for part in offer.instalments)) for offer in offers
        ),
        prepaid=tuple(due < 0 for due in dues),
        lagged=tuple(part.day > 0 for part in collected),
        tiers=tuple(one.tier for one in on_offer) if len(starts) > 1 else (),
    )
    data = {
        "credit_from": tuple(starts),
        "due": tuple(dues),
        "offer_factor": tuple(offer.factor for offer in offers),
        "offer_share": tuple(shares),
        "lag": tuple(part.due() for part in collected),
        "lag_share": tuple(part.share for part in collected),
    }
    return Schedule(shape, offers, data)


def _label(offer: Offer, terms: Terms) -> str:
    if offer.discount:
        return "discount" if len(terms.offers) == 2 else f"discount {terms.offers.index(offer) + 1}"
    if len(offer.instalments) > 1:
        return "instalments"
    if offer.instalments[0].on_order:
        return "prepaid"
    return "net" if offer.instalments[0].day else "cod"


_WORDS = {
    "own": "everything fits into the own store",
    "rented": "part of the order goes to the rented store",
    "written off": "what is left when the shelf life ends is written off",
    "within credit": "stock is sold before the last payment is due",
    "beyond credit": "stock is still on hand when the last payment is due",
}


def label(shape: Shape, choices: Choices) -> str:
    """A regime's short name, such as "discount, tier 2, rented"."""
    parts = [shape.credit.offers[choices.get("offer", 0)]]
    if "tier" in choices:
        parts.append(f"tier {choices['tier'] + 1}")
    return ", ".join(parts + _stock_labels(shape, choices))


def explain(values: Values, shape: Shape, choices: Choices) -> str:
    """A regime in a buyer's words."""
    schedule, offer = schedule_of(values), choices.get("offer", 0)
    parts = [str(schedule.offers[offer])]
    if schedule.shape.offers[offer] == "small order":
        parts[0] += f", as credit starts at {values['credit_min_order']:,.10g} units"
    elif values["credit_breaks"]:
        own = open_offers(values)[offer]
        sizes = f"from {own.least:,.10g}" if own.tier else f"below {own.most:,.10g}"
        parts[0] += f", on the terms for orders {sizes} units"
    if "tier" in choices:
        tier, breaks = choices["tier"], values["price_breaks"]
        start = f"from {breaks[tier - 1][0]:,.10g} units" if tier else f"below {breaks[0][0]:,.10g} units"
        parts.append(f"the price {start} applies")
    return "; ".join(parts + [_WORDS[part] for part in _stock_labels(shape, choices)])


def _stock_labels(shape: Shape, choices: Choices) -> list[str]:
    labels = ["own" if choices["store"] == "own" else "rented"] if "store" in choices else []
    due_cut = shape.cuts.dues[shape.credit.last_dues[choices.get("offer", 0)]] if shape.cuts.dues else 0
    if (
        "credit_used_lies" in choices
        and shape.credit.last_dues[choices.get("offer", 0)] == len(shape.cuts.dues) - 1
    ):
        labels.append("within credit" if choices["credit_used_lies"] == "after" else "beyond credit")
    elif due_cut:
        labels.append("within credit" if choices.get("stockout.ends_in", 0) < due_cut else "beyond credit")
    return [*labels, "written off"] if choices.get("expiry") == "written off" else labels


def tier_price(cycle: Cycle, quantity: Expr) -> Expr:
    """The list price of a unit in an order of this size. Adds the disjunction of the price tiers."""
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
    excess = define_by_case(b, "tier_excess", tier, dict(enumerate(surcharges(costs, starts))))
    # In the first tier the excess is 0 and the order may be too, so the divisor is kept away from 0.
    spread = {number: quantity if number else starts[1] for number in tier}
    divisor = define_by_case(b, "tier_divisor", tier, spread, least=pyo.value(starts[1]))
    return price + excess / divisor


class Payment(NamedTuple):
    """The chosen offer: its factor on the price, and the share that is due on each date."""

    factor: Expr
    shares: list[Expr]


def choose_offer(cycle: Cycle, quantity: Expr) -> Payment:
    """Add the disjunction of the supplier's offers."""
    b, d, credit = cycle.block, cycle.data, cycle.shape.credit
    if not credit.offers:
        return Payment(d.offer_factor[0], d.offer_share)
    dues = len(d.due)
    # Also for a single offer: without any disjunction, GDPopt does not report an optimum as one.
    offer = disjunction(b, "offer", range(len(credit.offers)))
    for number, tier in enumerate(credit.tiers):
        if tier > 0:
            offer[number].from_on = pyo.Constraint(expr=quantity - d.credit_from[tier] >= 0)
        if tier < max(credit.tiers):
            offer[number].up_to = pyo.Constraint(expr=quantity - d.credit_from[tier + 1] <= 0)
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
    """Add the limits on the order, and return the whole numbers among the decisions."""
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
