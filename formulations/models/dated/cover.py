"""An item's block as a lot-sizing problem: the lots that can be ordered, and the targets that they cover.

The solver derives its cuts from this. They are no part of the model, since a user's change could make them
false. Under decay, all amounts are counted in units as they were before the first delivery.
"""

from typing import Any, NamedTuple

from formulations.models.toolkit.variables import Block

_MOST_GROWTH = 1e3
"""Past this much decay, later amounts would swamp earlier ones."""


class Lot(NamedTuple):
    """A line in one price tier. `slot` counts the item's deliveries from 0."""

    slot: int
    least: float
    pack: float
    price: float
    amount: Any
    ordered: Any


class Target(NamedTuple):
    """The lots up to `slot`, and the `shortfall`, add up to at least `level`."""

    slot: int
    level: float
    shortfall: Any


def cover_of(b: Block) -> tuple[list[Lot], list[Target]]:
    """List an item's lots, and the targets that its demand, its safety stock and the ending set."""
    outlook, lots, targets = b.outlook, list[Lot](), list[Target]()
    slot, growth, drawn = -1, 1.0, -outlook.opening
    for at in outlook.needs:
        span, stock = outlook.spans[at], b.stock[at]
        if span.order is not None and (line := b.line[span.order]).tiers:
            slot += 1
            for number, tier in line.tiers.items():
                amount, ordered = growth * line.units[number], line.tier[number].binary_indicator_var
                least, pack = growth * tier.least, growth * (line.pack or 0.0)
                lots.append(Lot(slot, least, pack, tier.price / growth, amount, ordered))
        if outlook.item.risk:
            targets += [Target(slot, level, shortfall) for level, shortfall in b.supply_needed.get(at, ())]
            continue
        drawn += growth * (span.drain - span.arriving)
        if growth > _MOST_GROWTH * span.survival:
            break
        growth /= span.survival
        if span.floor:
            targets.append(Target(slot, drawn + growth * span.floor, growth * (stock.waiting + stock.below)))
        if at in b.short_spans or not span.floor:
            targets.append(Target(slot, drawn, growth * stock.waiting))
    else:
        level, unfilled = b.end.least, 0.0
        if outlook.item.risk:
            drawn, unfilled = b.supply_drawn
        for number, step in enumerate(b.end.steps[: b.end.worth_buying]):
            level, unfilled = level + step.units, unfilled + step.units - b.left[number]
            targets.append(Target(slot, drawn + growth * level, growth * (unfilled + b.missing)))
    return lots, [target for target in targets if target.slot >= 0 and target.level > 0]
