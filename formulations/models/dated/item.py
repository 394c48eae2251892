"""One item's lines and the costs of its stock, and the same as a lot-sizing problem."""

from typing import Any, NamedTuple

import pyomo.environ as pyo

from formulations.models.dated.expected import (
    add_expected_stock,
    expected_reach,
    expected_shortage_cost,
    overstay_cost,
)
from formulations.models.dated.outlook import Outlook
from formulations.models.dated.reach import reach_of
from formulations.models.dated.stock import add_stock
from formulations.models.dated.tiers import decided_tier
from formulations.models.toolkit.variables import NOTHING, Block, one_of, only
from formulations.problems.dated import Account, Ending

# Of the selling price, for each unit and week below the safety stock. A waiting customer costs all of it.
BELOW_SAFETY_STOCK = 0.2
_DAYS_A_WEEK = 7
_MOST_GROWTH = 1e3
"""Past this much decay, later amounts would swamp earlier ones."""


def add_item(b: Block, outlook: Outlook, ending: Ending, account: Account, shortages: bool) -> None:
    """Fill an item's block: its lines, its stock, and the costs that `ITEM_COSTS` names."""
    shortages = shortages or outlook.item.may_run_short
    b.outlook, b.end, b.may_run_short = outlook, ending, shortages
    b.periods = pyo.RangeSet(0, outlook.periods - 1)
    b.quantity = pyo.Var(b.periods, bounds=(0, 0), initialize=0)
    b.line = pyo.Block(list(outlook.orders))
    risk = outlook.item.risk
    reach = (
        expected_reach(outlook, ending, account) if risk else reach_of(outlook, ending, account, shortages)
    )
    for period, line in b.line.items():
        _add_line(line, b.quantity[period], outlook, reach.lines[period])
    b.short_spans = list(outlook.needs) if shortages and not risk else reach.forced_short
    b.forced_short = b.short_spans if outlook.item.may_run_short else reach.forced_short
    (add_expected_stock if risk else add_stock)(b, outlook, reach)
    # With these at 0, the model is the one that is built without shortages.
    optional = (b.stock[at] for at in b.short_spans if at not in b.forced_short)
    b.short_variables = [
        one for stock in optional for one in (stock.waiting, stock.below) if not isinstance(one, float)
    ]

    clock, order_cost = outlook.clock, outlook.item.problem["order_cost"]
    b.ordering = pyo.Expression(
        expr=sum(
            order_cost * clock.worth(order.day) * b.line[t].ordered for t, order in outlook.orders.items()
        )
    )
    a_period = (outlook.holding_cost + overstay_cost(outlook)) * clock.years
    b.holding = pyo.Expression(expr=sum(a_period * clock.worth_in(t) * b.on_hand[t] for t in b.periods))
    b.shortage = pyo.Expression(expr=expected_shortage_cost(b) if risk else _shortage(b, outlook))
    _add_ending(b, ending)


def _add_line(line: Block, quantity: Any, outlook: Outlook, most: float) -> None:
    """Its disjuncts `tier` count from 1, and 0 is no order."""
    is_decided = line.index() in outlook.decided
    allowed = [decided_tier(outlook.item, most)] if is_decided else outlook.tiers
    line.tiers = tiers = {
        number: tier._replace(most=min(tier.most, most))
        for number, tier in enumerate(allowed, 1)
        if tier.least <= most and most > 0
    }
    line.pack = None if is_decided else outlook.pack
    quantity.bounds = most if is_decided else 0, max((tier.most for tier in tiers.values()), default=0)
    quantity.set_value(quantity.lb)
    line.units = pyo.Var(list(tiers), bounds=lambda _, number: (0, tiers[number].most), initialize=0)
    line.in_one_tier = pyo.Constraint(expr=quantity == sum(line.units.values()))
    if line.pack:
        line.packs = pyo.Var(domain=pyo.Integers, bounds=(0, round(quantity.ub / line.pack)), initialize=0)
        line.whole_packs = pyo.Constraint(expr=quantity == line.pack * line.packs)
    cases = {0: [NOTHING] * len(tiers)}
    for at, (number, tier) in enumerate(tiers.items()):
        cases[number] = only(at, len(tiers), (tier.least, tier.most))
    if tiers:
        one_of(line, "tier", list(line.units.values()), cases)
    line.ordered = pyo.Expression(expr=sum(line.tier[number].binary_indicator_var for number in tiers))
    line.value = pyo.Expression(list(tiers))
    for number, tier in tiers.items():
        surcharge = tier.surcharge * line.tier[number].binary_indicator_var if tier.surcharge else 0
        line.value[number] = tier.price * line.units[number] + surcharge


def _shortage(b: Block, outlook: Outlook) -> Any:
    """Demand that waits at a span's end is charged for its days, and at the plan's end for a period."""
    clock, problem, charges = outlook.clock, outlook.item.problem, []
    a_day = (problem["selling_price"] or problem["unit_cost"]) / _DAYS_A_WEEK
    for at in b.short_spans:
        span, stock = outlook.spans[at], b.stock[at]
        below = BELOW_SAFETY_STOCK * clock.calendar.days if span.floor else 0.0
        days = clock.calendar.days if span.end == clock.calendar.length else span.end - span.start
        # Waiting must never be the cheaper, or the model would keep its safety stock from customers.
        waiting = max(days, below)
        rate = a_day * clock.worth_in(span.period)
        charges.append(rate * waiting * stock.waiting + rate * below * stock.below)
    return sum(charges)


def _add_ending(b: Block, ending: Ending) -> None:
    b.left = pyo.Var(range(len(ending.steps)), bounds=lambda _, at: (0, ending.steps[at].units), initialize=0)
    credit = sum(step.worth * b.left[at] for at, step in enumerate(ending.steps))
    if ending.steps or ending.missing:
        last = b.stock[-1]
        waiting = b.outlook.idle[-1].backlog if b.outlook.item.risk else last.waiting.ub
        b.missing = pyo.Var(bounds=(0, ending.least + waiting), initialize=0)
        b.left_over = pyo.Constraint(expr=sum(b.left.values()) - b.missing <= last.net - ending.least)
        credit -= ending.missing * b.missing
    b.ending = pyo.Expression(expr=-credit)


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
    """List an item's lots, and the targets that its demand, its safety stock and the ending set.

    The solver derives its cuts from them. Those are no part of the model, since a user's change could make
    them false. Under decay, all amounts are counted in units as they were before the first delivery.
    """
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
