"""Payment terms as a table of shares over due dates, and the regimes that they give, in words."""

from functools import lru_cache
from typing import NamedTuple

from formulations.models.formulation import Choices
from formulations.models.general.shape import Credit, Shape
from formulations.problems.general import small_order_offer
from formulations.problems.keys import Values
from formulations.problems.terms import Offer, Terms


class Schedule(NamedTuple):
    shape: Credit
    offers: tuple[Offer, ...]
    data: dict[str, tuple[float, ...]]


def schedule_of(values: Values) -> Schedule:
    threshold = values["credit_min_order"] > 0
    return _schedule(values["supplier_terms"], values["customer_terms"], values["lead_time"], threshold)


@lru_cache(maxsize=4096)
def _schedule(supplier: Terms, customer: Terms, lead_time: float, threshold: bool) -> Schedule:
    small = small_order_offer(supplier) if threshold else None
    threshold = small is not None
    offers = (*supplier.offers, small) if small else supplier.offers
    # Adding 0 turns the -0.0 of a prepayment without a lead time into 0.0.
    dues = sorted({part.due(lead_time) + 0.0 for offer in offers for part in offer.instalments})
    shares = [
        float(sum(part.share for part in offer.instalments if part.due(lead_time) == due))
        for offer in offers
        for due in dues
    ]
    collected = customer.offers[0].instalments
    labels = [_label(offer, number, len(supplier.offers)) for number, offer in enumerate(supplier.offers, 1)]
    shape = Credit(
        offers=(*labels, *["small order"] * threshold),
        last_dues=tuple(
            dues.index(max(part.due(lead_time) for part in offer.instalments)) for offer in offers
        ),
        prepaid=tuple(due < 0 for due in dues),
        lagged=tuple(part.day > 0 for part in collected),
        threshold=threshold,
    )
    data = {
        "due": tuple(dues),
        "offer_factor": tuple(offer.factor for offer in offers),
        "offer_share": tuple(shares),
        "lag": tuple(part.due() for part in collected),
        "lag_share": tuple(part.share for part in collected),
    }
    return Schedule(shape, offers, data)


def _label(offer: Offer, number: int, offers: int) -> str:
    if offer.discount:
        return "discount" if offers == 2 else f"discount {number}"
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
    """Such as "discount, tier 2, rented". Time pieces that mean nothing to a buyer are left out."""
    parts = [shape.credit.offers[choices.get("offer", 0)]]
    if "tier" in choices:
        parts.append(f"tier {choices['tier'] + 1}")
    return ", ".join(parts + _stock_labels(shape, choices))


def explain(values: Values, shape: Shape, choices: Choices) -> str:
    schedule, offer = schedule_of(values), choices.get("offer", 0)
    parts = [str(schedule.offers[offer])]
    if schedule.shape.offers[offer] == "small order":
        parts[0] += f", as credit starts at {values['credit_min_order']:,.10g} units"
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
    return labels + ["written off"] * (choices.get("expiry") == "written off")
