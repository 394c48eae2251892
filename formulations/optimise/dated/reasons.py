"""Why each line is in a plan, in a sentence that the plan's own figures bear out."""

import math
from collections.abc import Mapping

from formulations.models.dated.outlook import Level, Outlook, Span
from formulations.models.dated.tiers import packs_down, tier_for
from formulations.problems.dated import Account
from formulations.results.text import units

_TRACE = 1e-6


def reasons_for(
    outlook: Outlook, quantities: Mapping[int, float], account: Account, values: Mapping[int, float]
) -> dict[int, str]:
    """By period, the reason for each of an item's lines. `values` are those of its supplier's orders."""
    lines = {period: quantity for period, quantity in quantities.items() if quantity}
    levels, reasons = outlook.levels(lines) if lines else [], {}
    otherwise = "It is stock for after the plan's end."
    if outlook.item.risk:
        otherwise = "It is stock for higher sales than forecast, or for after the plan's end."
    for period, quantity in lines.items():
        if period in outlook.decided:
            reasons[period] = "You decided this quantity."
            continue
        first = outlook.orders[period].span
        until = min((outlook.orders[later].span for later in lines if later > period), default=len(levels))
        spare = min(levels[at].net - outlook.spans[at].floor for at in range(first, until))
        surplus = packs_down(min(max(spare, 0.0), quantity), outlook.pack)
        need = _need(outlook, first, outlook.levels(lines | {period: 0.0}, as_forecast=True))
        size = _size(outlook, quantity, surplus, account, values[period])
        reasons[period] = " ".join(filter(None, (need, size))) or otherwise
    return reasons


def first_day_short(span: Span, missing: float) -> int:
    """The day on which stock runs out, in a span at whose end that many units are missing."""
    share = min(missing / span.demand, 1.0) if span.demand else 1.0
    return min(math.floor(span.end - share * (span.end - span.start) + _TRACE), span.end - 1)


def _need(outlook: Outlook, first: int, without: list[Level]) -> str:
    """What would happen from span `first` on, if the line were dropped and the forecast came true."""
    calendar = outlook.clock.calendar
    if (first and without[first - 1].lost > _TRACE) or without[first].delivered < -_TRACE:
        return "Stock runs out before it arrives."
    later = list(zip(outlook.spans[first:], without[first:], strict=True))
    for span, level in later:
        if level.net < -_TRACE:
            return f"Without it, stock runs out on {calendar.date_of(first_day_short(span, -level.net))}."
    for span, level in later:
        if level.net < span.floor - _TRACE:
            return f"Without it, stock is below the safety stock by {calendar.date_of(span.end - 1)}."
    return ""


def _size(outlook: Outlook, quantity: float, surplus: float, account: Account, order_value: float) -> str:
    """The threshold that the line would miss without the `surplus` that it has until the next delivery."""
    if surplus <= _TRACE:
        return ""
    tier, smaller = (tier_for(outlook.tiers, size) for size in (quantity, quantity - surplus))
    is_at_its_start = quantity - (outlook.pack or _TRACE) < tier.least
    if is_at_its_start and tier is not outlook.tiers[0]:
        gain = "the price break" if tier.price < smaller.price else "the supplier's credit"
        return f"It reaches {gain} at {units(tier.least)}."
    if is_at_its_start and (outlook.item.problem["min_order"] or 0.0) > (outlook.pack or 0.0):
        return "It is the minimum order."
    thresholds = {"the supplier's minimum order value": account.min_order_value}
    if account.freight and account.free_freight_from:
        thresholds["free freight"] = account.free_freight_from
    for name, threshold in thresholds.items():
        if order_value - surplus * tier.price < threshold <= order_value * (1 + _TRACE):
            return f"It helps the order to reach {name}."
    return ""
