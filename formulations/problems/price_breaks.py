"""Rewards for a large order: from each quantity on, a unit cost, or other payment terms."""

import re
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

from formulations.problems.keys import Kind
from formulations.problems.terms import Terms, read_terms
from formulations.problems.units import LONGEST_TEXT, NUMBER, read_number

MOST_PRICE_BREAKS = 50
MOST_CREDIT_BREAKS = 10

PriceBreaks = tuple[tuple[float, float], ...]
CreditBreaks = tuple[tuple[float, Terms], ...]

_PAIR = re.compile(rf"\s*({NUMBER})\s*\+?\s*[:=@]\s*[$€£]?\s*({NUMBER})\s*")
_TOO_MANY = f"is past the limit of {MOST_PRICE_BREAKS} price breaks"
_EXPECTED = "expected quantities and unit costs such as '400: 0.72, 800: 0.68', with no thousands separator"


def read_price_breaks(value: object) -> PriceBreaks:
    """Pairs of a quantity and a unit cost, from text, a mapping or a list. Raises ValueError."""
    if not (pairs := _pairs(value)):
        raise ValueError(_EXPECTED)
    if len(pairs) > MOST_PRICE_BREAKS:
        raise ValueError(_TOO_MANY)
    breaks = sorted([(read_number(quantity), read_number(cost)) for quantity, cost in pairs])
    if any(quantity <= 0 or cost <= 0 for quantity, cost in breaks):
        raise ValueError("needs quantities and costs above 0; unit_cost is the price below the first break")
    if any(lower[0] == upper[0] for lower, upper in pairwise(breaks)):
        raise ValueError("gives one quantity twice; keep one cost for it")
    return tuple(breaks)


def write_price_breaks(breaks: PriceBreaks) -> str:
    """Price breaks as text that reads back equal."""
    return ", ".join(f"{repr(quantity).removesuffix('.0')}: {cost!r}" for quantity, cost in breaks)


def surcharges(costs: Sequence[Any], starts: Sequence[Any]) -> list[Any]:
    """For each tier of incremental breaks, what the units below it cost beyond the tier's own price."""
    steps = ((costs[tier - 1] - costs[tier]) * starts[tier] for tier in range(1, len(costs)))
    return list(accumulate(steps, initial=0))


def _pairs(value: object) -> Sequence[Any]:
    """The quantities with their costs, still unread. There are none if the value has another form."""
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple) and all(isinstance(p, list | tuple) and len(p) == 2 for p in value):
        return value
    if not isinstance(value, str):
        return []
    if len(value) > LONGEST_TEXT:
        raise ValueError(f"{_TOO_MANY} or {LONGEST_TEXT} characters")
    found = [_PAIR.fullmatch(part) for part in re.split(r"[,;|\n]", value) if part.strip()]
    return [(float(pair[1]), float(pair[2])) for pair in found if pair] if all(found) else []


def read_credit_breaks(value: object) -> CreditBreaks:
    """Pairs of a quantity and the terms from that quantity on, from text or a mapping. Raises ValueError."""
    pairs = list(value.items()) if isinstance(value, Mapping) else []
    if isinstance(value, str) and len(value) <= LONGEST_TEXT:
        before, *parts = re.split(rf"(?:^|[;|\n]|,\s)\s*({NUMBER})\s*\+?\s*:", value)
        pairs = [] if before.strip() else list(zip(parts[::2], parts[1::2], strict=True))
    if not 0 < len(pairs) <= MOST_CREDIT_BREAKS:
        raise ValueError(
            f"expected up to {MOST_CREDIT_BREAKS} quantities with their terms, such as "
            "'300: net 45; 600: net 75', with no thousands separator"
        )
    breaks = {read_number(quantity): read_terms(str(terms).strip(" ;\n")) for quantity, terms in pairs}
    if len(breaks) < len(pairs) or min(breaks) <= 0:
        raise ValueError("needs different quantities above 0; supplier_terms hold below the first")
    return tuple(sorted(breaks.items()))


def write_credit_breaks(breaks: CreditBreaks) -> str:
    """Credit breaks as text that reads back equal."""
    return "; ".join(f"{repr(quantity).removesuffix('.0')}: {terms.text}" for quantity, terms in breaks)


BREAKS = Kind("price breaks", "quantity: unit cost", read_price_breaks, write_price_breaks, numeric=False)
CREDIT_BREAKS = Kind(
    "credit breaks", "quantity: terms", read_credit_breaks, write_credit_breaks, numeric=False
)
