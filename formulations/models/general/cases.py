"""A problem as one simpler problem for each offer and price tier, so that a table needs few shapes.

What only changes numbers becomes data: an absent limit is infinite, and an absent instalment has no share.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

from formulations.models.formulation import Cases, Choices, Layout
from formulations.models.general.shape import Credit, Paces, Shape
from formulations.models.toolkit.calculus import FAST, SLOW

# Nearly all terms fit into this many payments before delivery, and this many from delivery on.
_PREPAYMENTS, _PAYMENTS = 1, 2
_RATES = ("cost_of_capital", "decay_rate", "rented_decay_rate")
# Compiled, the plain form of a rate keeps its digits until rate x time underflows.
_TINY_RATE = 1e-100


class _Offer(NamedTuple):
    data: dict[str, Any]
    needs_threshold: bool = False
    below_threshold: bool = False


def credited(data: dict[str, Any], objective: str) -> Any:
    """What the objective sets against the costs for each unit sold."""
    return 0 if objective == "cost" else data["selling_price" if objective == "profit" else "unit_cost"]


def cases(layout: Layout) -> Cases:
    shape: Any = layout.shape
    d = layout.data
    tiny = SLOW in shape.paces and any(0 < d[rate] < _TINY_RATE for rate in _RATES)
    common, offers, choices = _split(shape, d["due"], d["offer_factor"], d["offer_share"], tiny)
    least, most = d["min_order"] or -math.inf, d["max_order"] or math.inf
    if "smallest_order" in shape.limits:
        most = min(most, d["smallest_order"])
    tiers = [(least, most, d["unit_cost"])]
    if shape.breaks and not shape.incremental:
        starts, costs = d["break_quantity"], d["break_cost"]
        each = zip((least, *starts), (*starts, most), (d["unit_cost"], *costs), strict=True)
        tiers = [(max(start, least), min(end, most), cost) for start, end, cost in each]

    data = []
    for payment, needs_threshold, below_threshold in offers:
        for low, high, cost in tiers:
            case = d | payment
            case["min_order"] = max(low, d["credit_min_order"]) if needs_threshold else low
            case["max_order"] = min(high, d["credit_min_order"]) if below_threshold else high
            case["tier_cost"], case["credited"] = cost, credited(d, shape.objective)
            data.append(case)
    return Cases(common, data, choices)


@lru_cache(maxsize=4096)
def _split(
    shape: Shape, dues: tuple[float, ...], factors: tuple[float, ...], shares: tuple[float, ...], tiny: bool
) -> tuple[Shape, list[_Offer], tuple[Choices, ...]]:
    credit, offers, by_offer = shape.credit, [_Offer({})], [dict[str, int]()]
    # Simple interest cuts the time axis at every offer's dates, so those offers stay together.
    if not shape.cuts.dues:
        credit, offers = _offers_apart(credit, dues, factors, shares)
        by_offer = [{"offer": number} for number in range(len(offers))]
    apart = shape.breaks and not shape.incremental
    by_tier = [{"tier": number} for number in range(shape.breaks + 1)] if apart else [{}]
    kept = ("pack_size", "horizon", *["shelf_life"] * shape.catches_up)
    common = shape._replace(
        paces=shape.paces if tiny else Paces(*(FAST if pace == SLOW else pace for pace in shape.paces)),
        credit=credit,
        breaks=0 if apart else shape.breaks,
        limits=("min_order", "max_order", *(limit for limit in shape.limits if limit in kept)),
        objective="",
        is_case=True,
    )
    return common, offers, tuple(offer | tier for offer in by_offer for tier in by_tier)


def _offers_apart(
    credit: Credit, dues: tuple[float, ...], factors: tuple[float, ...], shares: tuple[float, ...]
) -> tuple[Credit, list[_Offer]]:
    count = len(dues)
    paid = [
        [(due, share) for due, share in zip(dues, shares[first : first + count], strict=True) if share]
        for first in range(0, len(shares), count)
    ]
    before = [[part for part in parts if part[0] < 0] for parts in paid]
    after = [[part for part in parts if part[0] >= 0] for parts in paid]
    prepayments, payments = max(_PREPAYMENTS, *map(len, before)), max(_PAYMENTS, *map(len, after))

    offers = []
    for number, (factor, early, late) in enumerate(zip(factors, before, after, strict=True)):
        padded = early + [(0.0, 0.0)] * (prepayments - len(early))
        padded += late + [(0.0, 0.0)] * (payments - len(late))
        dates, parts = zip(*padded, strict=True)
        small = credit.threshold and number == len(factors) - 1
        data = {"due": dates, "offer_factor": (factor,), "offer_share": parts}
        offers.append(_Offer(data, credit.threshold and not small, small))
    prepaid = (True,) * prepayments + (False,) * payments
    return Credit((), (), prepaid, (True,) * len(credit.lagged), threshold=False), offers
