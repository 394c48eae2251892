"""The quantities in which an item can be ordered, and their prices."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from formulations.problems.dated import Stocked
from formulations.problems.general import small_order_offer
from formulations.problems.keys import surcharges
from formulations.problems.problem import Problem
from formulations.problems.terms import Offer

# A tier ends this far short of the next, so that a solver cannot take the wrong price at the break.
_SHORT_OF = 1e-5
_ROUNDING = 1e-9


class Tier(NamedTuple):
    """A range of quantities that have the same price and the same offers."""

    least: float
    most: float
    price: float
    surcharge: float
    """With incremental breaks, what the first units cost beyond `price`."""
    offers: tuple[Offer, ...]


def packs_up(quantity: float, pack: float | None) -> float:
    """Round a quantity up to whole packs."""
    return math.ceil(quantity / pack - _ROUNDING) * pack if pack and quantity < math.inf else quantity


def packs_down(quantity: float, pack: float | None) -> float:
    """Round a quantity down to whole packs."""
    return math.floor(quantity / pack + _ROUNDING) * pack if pack and quantity < math.inf else quantity


def smallest_order(item: Stocked) -> float:
    """The least that a line can hold."""
    return packs_up(max(item.problem["min_order"] or 0.0, item.pack or 0.0), item.pack)


def tiers_of(item: Stocked) -> list[Tier]:
    """The item's tiers, cut to `min_order`, `max_order` and whole packs."""
    pack, tiers = item.pack, []
    least, most = smallest_order(item), packs_down(item.problem["max_order"] or math.inf, pack)
    for tier in _uncut_tiers(item.problem):
        end = packs_up(tier.most, pack) - pack if pack else tier.most * (1 - _SHORT_OF)
        tier = tier._replace(least=max(packs_up(tier.least, pack), least), most=min(end, most))
        if tier.least <= tier.most * (1 + _ROUNDING):
            tiers.append(tier._replace(most=max(tier.least, tier.most)))
    return tiers


def tier_for(tiers: Sequence[Tier], quantity: float) -> Tier:
    """The first tier that reaches a quantity, or else the last."""
    return next((tier for tier in tiers if quantity <= tier.most), tiers[-1])


def decided_tier(item: Stocked, quantity: float) -> Tier:
    """The tier that holds only this quantity, whatever the item's rules for the size of a line."""
    tier = next(tier for tier in _uncut_tiers(item.problem) if quantity < tier.most * (1 - _ROUNDING))
    return tier._replace(least=quantity, most=quantity)


def _uncut_tiers(problem: Problem) -> Iterator[Tier]:
    terms, breaks = problem["supplier_terms"], dict(problem["price_breaks"] or ())
    small = small_order_offer(terms)
    credit_from = problem["credit_min_order"] if small else 0.0
    starts, prices = sorted({0.0, credit_from, *breaks}), [problem["unit_cost"]]
    for start in starts[1:]:
        prices.append(breaks.get(start, prices[-1]))
    is_incremental = problem["price_break_kind"] == "incremental"
    extra = surcharges(prices, starts) if is_incremental else [0.0] * len(starts)
    for start, end, price, surcharge in zip(starts, [*starts[1:], math.inf], prices, extra, strict=True):
        yield Tier(start, end, price, surcharge, (small,) if small and start < credit_from else terms.offers)
