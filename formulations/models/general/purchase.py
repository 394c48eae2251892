"""The purchase: its payment offers and price tiers, the limits on its size, and its regime in words."""

from functools import lru_cache
from typing import Any

import pyomo.core as pyo

from formulations.models.formulation import Choices
from formulations.models.general.cycle import Cycle
from formulations.models.general.shape import Credit, Shape
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.variables import define, define_by_case, disjunction
from formulations.problems.general import open_offers
from formulations.problems.keys import Values, surcharges
from formulations.problems.terms import Offer, Terms

Schedule = tuple[Credit, dict[str, tuple[float, ...]]]


def schedule_of(values: Values) -> Schedule:
    """The offers of a problem, as a part of its shape and of its data: a table of shares over due dates."""
    credit = values["supplier_terms"], values["credit_min_order"], values["credit_breaks"]
    return _schedule(*credit, values["customer_terms"], values["lead_time"])


@lru_cache(maxsize=4096)
def _schedule(supplier: Terms, threshold: float, breaks: Any, customer: Terms, lead_time: float) -> Schedule:
    offers = open_offers({"supplier_terms": supplier, "credit_min_order": threshold, "credit_breaks": breaks})
    starts, collected = sorted({one.least for one in offers}), customer.offers[0].instalments
    # Adding 0 turns the -0.0 of a prepayment without a lead time into 0.0.
    paid = [[(part.due(lead_time) + 0.0, part.share) for part in one.offer.instalments] for one in offers]
    dues = sorted({date for parts in paid for date, _ in parts})
    shares = [sum(share for date, share in parts if date == due) for parts in paid for due in dues]
    labels = [_label(one.offer, one.terms) for one in offers]
    if breaks:
        labels = [f"{label}, credit tier {one.tier + 1}" for label, one in zip(labels, offers, strict=True)]
    elif len(starts) > 1:
        labels[-1] = "small order"
    shape = Credit(
        offers=tuple(labels),
        last_dues=tuple(dues.index(max(date for date, _ in parts)) for parts in paid),
        prepaid=tuple(due < 0 for due in dues),
        lagged=tuple(part.day > 0 for part in collected),
        tiers=tuple(one.tier for one in offers) if len(starts) > 1 else (),
    )
    return shape, {
        "credit_from": tuple(starts),
        "due": tuple(dues),
        "offer_factor": tuple(one.offer.factor for one in offers),
        "offer_share": tuple(map(float, shares)),
        "lag": tuple(part.due() for part in collected),
        "lag_share": tuple(part.share for part in collected),
    }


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
    number = choices.get("offer", 0)
    own = open_offers(values)[number]
    parts = [str(own.offer)]
    if schedule_of(values)[0].offers[number] == "small order":
        parts[0] += f", as credit starts at {values['credit_min_order']:,.10g} units"
    elif values["credit_breaks"]:
        sizes = f"from {own.least:,.10g}" if own.tier else f"below {own.most:,.10g}"
        parts[0] += f", on the terms for orders {sizes} units"
    if "tier" in choices:
        tier, breaks = choices["tier"], values["price_breaks"]
        start = f"from {breaks[tier - 1][0]:,.10g} units" if tier else f"below {breaks[0][0]:,.10g} units"
        parts.append(f"the price {start} applies")
    return "; ".join(parts + [_WORDS[part] for part in _stock_labels(shape, choices)])


def _stock_labels(shape: Shape, choices: Choices) -> list[str]:
    labels = ["own" if choices["store"] == "own" else "rented"] if "store" in choices else []
    dues, last_due = shape.cuts.dues, shape.credit.last_dues[choices.get("offer", 0)]
    if "credit_used_lies" in choices and last_due == len(dues) - 1:
        labels.append("within credit" if choices["credit_used_lies"] == "after" else "beyond credit")
    elif dues and (due_cut := dues[last_due]):
        labels.append("within credit" if choices.get("stockout.ends_in", 0) < due_cut else "beyond credit")
    return [*labels, "written off"] if choices.get("expiry") == "written off" else labels


def tier_price(cycle: Cycle, quantity: Expr) -> Expr:
    """The list price of a unit in an order of this size. Adds the disjunction of the price tiers."""
    b, d, breaks = cycle.block, cycle.data, cycle.shape.breaks
    if not breaks:
        return d.tier_cost if cycle.shape.is_case else d.unit_cost
    costs, starts = [d.unit_cost, *d.break_cost], [0, *d.break_quantity]
    tier = disjunction(b, "tier", range(breaks + 1))
    for number in tier:
        _keep_to_tier(tier[number], quantity, starts, number)
    price = define_by_case(b, "tier_cost", tier, costs)
    if not cycle.shape.incremental:
        return price

    # The units below the tier cost more than its own price; that excess is spread over the order.
    excess = define_by_case(b, "tier_excess", tier, surcharges(costs, starts))
    # In the first tier the excess is 0 and the order may be too, so the divisor is kept away from 0.
    spread = {number: quantity if number else starts[1] for number in tier}
    divisor = define_by_case(b, "tier_divisor", tier, spread, least=pyo.value(starts[1]))
    return price + excess / divisor


def choose_offer(cycle: Cycle, quantity: Expr) -> tuple[Expr, list[Expr]]:
    """Add the disjunction of the offers. Gives the factor on the price, and the share due on each date."""
    b, d, credit, dues = cycle.block, cycle.data, cycle.shape.credit, len(cycle.data.due)
    if not credit.offers:
        return d.offer_factor[0], d.offer_share
    # Also for a single offer, so that every block has `offer[0]`.
    offer = disjunction(b, "offer", range(len(credit.offers)))
    for number, tier in enumerate(credit.tiers):
        _keep_to_tier(offer[number], quantity, d.credit_from, tier)
    factor = define_by_case(b, "price_factor", offer, d.offer_factor)
    return factor, [define_by_case(b, f"share_{due}", offer, d.offer_share[due::dues]) for due in range(dues)]


def _keep_to_tier(disjunct: Any, quantity: Expr, starts: list[Expr], tier: int) -> None:
    if tier > 0:
        disjunct.from_on = pyo.Constraint(expr=quantity - starts[tier] >= 0)
    if tier + 1 < len(starts):
        disjunct.up_to = pyo.Constraint(expr=quantity - starts[tier + 1] <= 0)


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
