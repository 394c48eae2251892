"""Constraints that rule out no plan, but bring an item's relaxation close to its optimum.

Stock is sold in the order in which it came. So all that is ever ordered can be laid along one axis, and each
stretch of that axis is needed by a known period. A line serves a stretch only as far as it is ordered at all:
the facility-location form of lot sizing. Under decay, the axis counts units as they were in the first period.
"""

import math
from typing import Any, NamedTuple

import pyomo.environ as pyo

from formulations.models.dated.ending import Ending
from formulations.models.dated.outlook import Outlook, packs_up
from formulations.models.toolkit.variables import Block

_LATE_PERIODS = 3
_MOST_DECAY = 1e-3


class Stretch(NamedTuple):
    """A stretch of the axis of all units, with the period by which it is needed."""

    start: float
    end: float
    due: int
    step: int | None = None
    """Of the ending, for a stretch that need not be bought."""


def add_cover(b: Block, outlook: Outlook, ending: Ending, shortages: bool) -> None:
    """Add the block `cover` to an item."""
    if not outlook.orders or outlook.survival ** len(outlook.needs) < _MOST_DECAY:
        return
    c = b.cover = pyo.Block()
    c.rules = pyo.ConstraintList()
    scale = {period: outlook.survival ** (outlook.lead - period) for period in outlook.needs}
    reached, total = {}, 0.0
    for period, need in outlook.needs.items():
        reached[period] = total = total + need * scale[period]
    pack = outlook.pack if outlook.survival == 1 else None
    stretches = _stretches(outlook, ending, reached, scale, pack)
    late = _LATE_PERIODS if shortages else 0

    arcs = []
    for order, line in b.line.items():
        arrival = order + outlook.lead
        reach = _reach(outlook, order, scale[arrival])
        for tier in line.tiers:
            for at, stretch in enumerate(stretches):
                if arrival <= stretch.due + late and stretch.start < reach:
                    arcs.append((order, tier, at, min(stretch.end, reach) - stretch.start))
    c.serves = pyo.Var(range(len(arcs)), bounds=lambda _, arc: (0, arcs[arc][-1]), initialize=0)
    by_line: dict[tuple[int, int], list[Any]] = {}
    by_stretch: list[list[tuple[int, Any]]] = [[] for _ in stretches]
    for (order, tier, at, most), serves in zip(arcs, c.serves.values(), strict=True):
        c.rules.add(serves <= most * b.line[order].tier[tier].binary_indicator_var)
        by_line.setdefault((order, tier), []).append(serves)
        by_stretch[at].append((order + outlook.lead, serves))
    for (order, tier), served in by_line.items():
        c.rules.add(sum(served) <= scale[order + outlook.lead] * b.line[order].units[tier])

    def unserved(at: int, period: int) -> Any:
        served = sum(serves for arrival, serves in by_stretch[at] if arrival <= period)
        return stretches[at].end - stretches[at].start - served

    last = outlook.periods - 1
    for at, stretch in enumerate(stretches):
        if stretch.step is not None:
            c.rules.add(scale[last] * b.left[stretch.step] <= sum(serves for _, serves in by_stretch[at]))
        elif by_stretch[at]:
            c.rules.add(unserved(at, last) >= 0 if shortages else unserved(at, last) == 0)
    if shortages:
        for period, needed in reached.items():
            recent = [
                at for at, one in enumerate(stretches) if one.step is None and 0 <= period - one.due <= late
            ]
            # Stock above the safety stock, which open orders may bring, hides a part of what is missing.
            if recent and outlook.needs[period]:
                short = scale[period] * (b.below_safety_stock[period] + b.waiting[period])
                _at_least(c, short, sum(unserved(at, period) for at in recent), needed, pack)
    if outlook.pack:
        _whole_packs(b, outlook, shortages)


def _stretches(
    outlook: Outlook, ending: Ending, reached: dict[int, float], scale: dict[int, float], pack: float | None
) -> list[Stretch]:
    stretches, start, last = [], 0.0, outlook.periods - 1
    for period, needed in reached.items():
        if (end := packs_up(needed, pack)) > start * (1 + 1e-9) + 1e-9:
            stretches.append(Stretch(start, end, period))
            start = end
    end = reached[last]
    for number, step in enumerate(ending.steps[: ending.worth_buying]):
        begin, end = end, end + step.units * scale[last]
        if begin >= start * (1 - 1e-9) - 1e-8:
            stretches.append(Stretch(begin, end, last, number))
    return stretches


def _reach(outlook: Outlook, order: int, scale: float) -> float:
    """How far along the axis the shelf life lets that order go. Under decay that is not known beforehand."""
    cap, net, period = max(outlook.shelf_caps(order)), outlook.opening, outlook.lead
    if cap == math.inf or outlook.survival < 1:
        return math.inf
    for period in range(outlook.lead, order + outlook.lead):
        net = outlook.unaided(net, period) - outlook.item.demand(period)
    return cap - outlook.unaided(net, order + outlook.lead)


def _at_least(c: Block, short: Any, unserved: Any, needed: float, pack: float | None) -> None:
    """`unserved` counts whole packs, of which the last is only partly needed."""
    spare = packs_up(needed, pack) - needed
    c.rules.add(short >= unserved - spare)
    if pack and spare > 0:
        c.rules.add(short >= unserved * (1 - spare / pack))


def _whole_packs(b: Block, outlook: Outlook, shortages: bool) -> None:
    """All that has arrived is whole packs, so a need for a part of one is a need for all of it."""
    pack, needed, item = outlook.pack or 1.0, 0.0, outlook.item
    for period, need in outlook.needs.items():
        needed += need
        packs = [line.packs for order, line in b.line.items() if order + outlook.lead <= period]
        if not (need and packs):
            continue
        if not shortages:
            if outlook.survival < 1:
                b.cover.rules.add(sum(packs) >= round(packs_up(needed, pack) / pack))
        elif outlook.survival == 1:
            below = b.below_safety_stock[period] + b.waiting[period]
            for short, level in ((below, needed), (b.waiting[period], needed - item.safety_stock))[
                : 1 + bool(item.safety_stock)
            ]:
                if level > 0 and (spare := packs_up(level, pack) - level) > 1e-9:
                    b.cover.rules.add(short >= (pack - spare) * (round((level + spare) / pack) - sum(packs)))
