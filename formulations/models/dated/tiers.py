"""The ranges of quantity within which a line has one price and one set of offers."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from formulations.problems.general import small_order_offer
from formulations.problems.problem import Problem
from formulations.problems.terms import Offer

# A tier ends this far short of the next, so that a solver cannot take the wrong price at the break.
_SHORT_OF = 1e-5
_ROUNDING = 1e-9


class Tier(NamedTuple):
    least: float
    most: float
    price: float
    surcharge: float
    """With incremental breaks, what the first units cost beyond `price`."""
    offers: tuple[Offer, ...]


def packs_up(quantity: float, pack: float | None) -> float:
    return math.ceil(quantity / pack - _ROUNDING) * pack if pack and quantity < math.inf else quantity


def packs_down(quantity: float, pack: float | None) -> float:
    return math.floor(quantity / pack + _ROUNDING) * pack if pack and quantity < math.inf else quantity


def smallest_order(problem: Problem) -> float:
    return packs_up(max(problem["min_order"] or 0.0, problem["pack_size"] or 0.0), problem["pack_size"])


def tiers_of(problem: Problem) -> list[Tier]:
    """Those that `min_order`, `max_order` and the packs leave."""
    pack, tiers = problem["pack_size"], []
    least, most = smallest_order(problem), packs_down(problem["max_order"] or math.inf, pack)
    for tier in _priced(problem):
        end = packs_up(tier.most, pack) - pack if pack else tier.most * (1 - _SHORT_OF)
        tier = tier._replace(least=max(packs_up(tier.least, pack), least), most=min(end, most))
        if tier.least <= tier.most * (1 + _ROUNDING):
            tiers.append(tier._replace(most=max(tier.least, tier.most)))
    return tiers


def _priced(problem: Problem) -> Iterator[Tier]:
    terms, breaks = problem["supplier_terms"], dict(problem["price_breaks"] or ())
    small = small_order_offer(terms)
    credit_from = problem["credit_min_order"] if small else 0.0
    price, surcharge = problem["unit_cost"], 0.0
    for start, end in pairwise(sorted({0.0, credit_from, *breaks, math.inf})):
        if problem["price_break_kind"] == "incremental":
            surcharge += start * (price - breaks.get(start, price))
        price = breaks.get(start, price)
        yield Tier(start, end, price, surcharge, (small,) if small and start < credit_from else terms.offers)
