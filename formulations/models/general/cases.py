"""A problem as one simpler problem for each offer and price tier, so that a table needs few shapes.

What only changes numbers becomes data: an absent limit is infinite, and an absent instalment has no share.
"""

import math
from functools import lru_cache
from typing import Any

from formulations.models.formulation import Cases, Choices, Layout
from formulations.models.general.layout import refined
from formulations.models.general.shape import Credit, Paces, Shape
from formulations.models.toolkit.calculus import FAST, SLOW

# Nearly all terms fit into this many payments before delivery, and this many from delivery on.
_PREPAYMENTS, _PAYMENTS = 1, 2
_RATES = ("cost_of_capital", "decay_rate", "rented_decay_rate")
# Compiled, the plain form of a rate keeps its digits until rate x time underflows.
_TINY_RATE = 1e-100

Numbers = tuple[float, ...]
_Offer = tuple[Numbers, float, float]
"""Its price factor, due dates and shares, if it is solved apart; and the order sizes to which it is open."""


def credited(data: dict[str, Any], objective: str) -> Any:
    """What the objective sets against the costs for each unit sold."""
    return 0 if objective == "cost" else data["selling_price" if objective == "profit" else "unit_cost"]


def cases(layout: Layout) -> Cases:
    """Split a problem into one case for each offer and price tier."""
    shape: Any = layout.shape
    d = layout.data
    if shape.formulas:
        # A price that follows a decision is no number. A coarser rule will do, as each row is checked.
        return Cases(refined(layout, -1).shape)
    credit = None
    offers: list[_Offer] = [((), -math.inf, math.inf)]
    # Simple interest cuts the time axis at every offer's dates, so those offers stay together.
    if not shape.cuts.dues:
        terms = d["due"], d["offer_factor"], d["offer_share"], d["credit_from"]
        credit, offers = _offers_apart(shape.credit, *terms)
    tiny = SLOW in shape.paces and any(0 < d[rate] < _TINY_RATE for rate in _RATES)
    common, changed, choices = _common(shape, credit, tiny)
    least, most = d["min_order"] or -math.inf, d["max_order"] or math.inf
    if "smallest_order" in shape.limits:
        most = min(most, d["smallest_order"])
    tiers = [(least, most, d["unit_cost"])]
    if shape.breaks and not shape.incremental:
        starts, costs = d["break_quantity"], d["break_cost"]
        each = zip((least, *starts), (*starts, most), (d["unit_cost"], *costs), strict=True)
        tiers = [(max(start, least), min(end, most), cost) for start, end, cost in each]

    sale = credited(d, shape.objective)
    changes = [
        (max(low, smallest), min(high, largest), cost, sale, *payment)
        for payment, smallest, largest in offers
        for low, high, cost in tiers
    ]
    return Cases(common, changed, changes, choices)


@lru_cache(maxsize=4096)
def _common(
    shape: Shape, credit: Credit | None, tiny: bool
) -> tuple[Shape, tuple[str, ...], tuple[Choices, ...]]:
    """`credit` is that of each offer, where they are solved apart."""
    changed, by_offer = ["min_order", "max_order", "tier_cost", "credited"], [dict[str, int]()]
    if credit:
        changed += ["offer_factor", *["due"] * len(credit.prepaid), *["offer_share"] * len(credit.prepaid)]
        by_offer = [{"offer": number} for number in range(len(shape.credit.offers))]
    apart = shape.breaks and not shape.incremental
    by_tier = [{"tier": number} for number in range(shape.breaks + 1)] if apart else [{}]
    kept = ("pack_size", "horizon", "shelf_life") if shape.catches_up else ("pack_size", "horizon")
    common = shape._replace(
        paces=shape.paces if tiny else Paces(*(FAST if pace == SLOW else pace for pace in shape.paces)),
        credit=credit or shape.credit,
        breaks=0 if apart else shape.breaks,
        limits=("min_order", "max_order", *(limit for limit in shape.limits if limit in kept)),
        objective="",
        is_case=True,
    )
    return common, tuple(changed), tuple(offer | tier for offer in by_offer for tier in by_tier)


@lru_cache(maxsize=4096)
def _offers_apart(
    credit: Credit, dues: Numbers, factors: Numbers, shares: Numbers, starts: Numbers
) -> tuple[Credit, list[_Offer]]:
    count = len(dues)
    paid = [
        [(due, share) for due, share in zip(dues, shares[first : first + count], strict=True) if share]
        for first in range(0, len(shares), count)
    ]
    before = [[part for part in parts if part[0] < 0] for parts in paid]
    after = [[part for part in parts if part[0] >= 0] for parts in paid]
    prepayments, payments = max(_PREPAYMENTS, *map(len, before)), max(_PAYMENTS, *map(len, after))

    offers, sizes = [], (-math.inf, *starts[1:], math.inf)
    for number, (factor, early, late) in enumerate(zip(factors, before, after, strict=True)):
        padded = early + [(0.0, 0.0)] * (prepayments - len(early))
        padded += late + [(0.0, 0.0)] * (payments - len(late))
        dates, parts = zip(*padded, strict=True)
        tier = credit.tiers[number] if credit.tiers else 0
        offers.append(((factor, *dates, *parts), sizes[tier], sizes[tier + 1]))
    prepaid = (True,) * prepayments + (False,) * payments
    return Credit((), (), prepaid, (True,) * len(credit.lagged)), offers
