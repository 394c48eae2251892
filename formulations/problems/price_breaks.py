"""Quantity discounts: from each quantity on, a unit cost."""

import re
from collections.abc import Mapping
from itertools import pairwise

from formulations.problems.units import LONGEST_TEXT, NUMBER, read_number

MOST_PRICE_BREAKS = 50

PriceBreaks = tuple[tuple[float, float], ...]

_PAIR = re.compile(rf"\s*({NUMBER})\s*\+?\s*[:=@]\s*[$€£]?\s*({NUMBER})\s*")
_EXPECTED = "expected quantities and unit costs such as '400: 0.72, 800: 0.68', with no thousands separator"


def read_price_breaks(value: object) -> PriceBreaks:
    pairs = _pairs(value)
    if len(pairs) > MOST_PRICE_BREAKS:
        raise ValueError(f"is past the limit of {MOST_PRICE_BREAKS} price breaks")
    breaks = sorted([(read_number(quantity), read_number(cost)) for quantity, cost in pairs])
    if not breaks:
        raise ValueError(_EXPECTED)
    if any(quantity <= 0 or cost <= 0 for quantity, cost in breaks):
        raise ValueError("needs quantities and costs above 0; unit_cost is the price below the first break")
    if any(lower[0] == upper[0] for lower, upper in pairwise(breaks)):
        raise ValueError("gives one quantity twice; keep one cost for it")
    return tuple(breaks)


def write_price_breaks(breaks: PriceBreaks) -> str:
    return ", ".join(f"{repr(quantity).removesuffix('.0')}: {cost!r}" for quantity, cost in breaks)


def _pairs(value: object) -> list[tuple[object, object]]:
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple) and all(isinstance(p, list | tuple) and len(p) == 2 for p in value):
        return [(quantity, cost) for quantity, cost in value]
    if not isinstance(value, str):
        raise ValueError(_EXPECTED)
    if len(value) > LONGEST_TEXT:
        raise ValueError(
            f"is past the limit of {MOST_PRICE_BREAKS} price breaks or {LONGEST_TEXT} characters"
        )
    pairs: list[tuple[object, object]] = []
    for part in re.split(r"[,;|\n]", value):
        if match := _PAIR.fullmatch(part):
            pairs.append((float(match[1]), float(match[2])))
        elif part.strip():
            raise ValueError(_EXPECTED)
    return pairs
