"""One item's lines and stock."""

import math
from typing import Any

import pyomo.environ as pyo

from formulations.models.dated.cases import NOTHING, one_of, only
from formulations.models.dated.ending import Ending
from formulations.models.dated.outlook import Outlook, Tier, packs_down, packs_up
from formulations.models.toolkit.variables import Block

# Of the selling price, for each unit and week below the safety stock. A waiting customer costs all of it.
BELOW_SAFETY_STOCK = 0.2


def add_item(b: Block, outlook: Outlook, ending: Ending, largest_threshold: float, shortages: bool) -> None:
    b.outlook, b.may_run_short = outlook, shortages
    b.periods = pyo.RangeSet(0, outlook.periods - 1)
    b.quantity = pyo.Var(b.periods, bounds=(0, 0), initialize=0)
    b.line = pyo.Block(outlook.orders)
    lowest, highest = _stock_before_delivery(outlook, shortages), {}
    net = outlook.opening
    for period in outlook.needs:
        stock = outlook.unaided(net, period)
        if (order := period - outlook.lead) in b.line:
            cap = max(outlook.shelf_caps(order))
            most = _largest_useful(outlook, ending, period, largest_threshold, shortages)
            most = min(most, packs_down(cap - lowest[period], outlook.pack))
            _add_line(b.line[order], b.quantity[order], outlook, most)
            stock = max(stock, min(stock + b.quantity[order].ub, cap))
        highest[period], net = stock, stock - outlook.item.demand(period)

    _add_stock(b, outlook, highest, lowest, shortages)
    clock, problem = outlook.clock, outlook.item.problem
    b.ordering = pyo.Expression(
        expr=sum(
            problem["order_cost"] * clock.worth_in(order) * line.ordered for order, line in b.line.items()
        )
    )
    b.holding = pyo.Expression(
        expr=sum(outlook.holding_cost * clock.years * clock.worth_in(t) * b.on_hand[t] for t in b.periods)
    )
    a_period = (problem["selling_price"] or problem["unit_cost"]) * clock.calendar.days / 7
    b.shortage = pyo.Expression(
        expr=sum(
            a_period * clock.worth_in(t) * (BELOW_SAFETY_STOCK * b.below_safety_stock[t] + b.waiting[t])
            for t in b.below_safety_stock
        )
    )
    _add_ending(b, outlook, ending, shortages)


def _largest_useful(
    outlook: Outlook, ending: Ending, arrival: int, threshold: float, shortages: bool
) -> float:
    """A larger line serves no more demand, gets no better tier and meets no further threshold."""
    wanted = sum(step.units for step in ending.steps[: ending.worth_buying])
    for period in reversed(range(arrival, outlook.periods)):
        wanted = outlook.needs[period] + (
            wanted if period == outlook.periods - 1 else wanted / outlook.survival
        )
        # Past this, nearly all of a line would decay before it is sold.
        wanted = min(wanted, 1e6 * (1 + sum(outlook.needs.values())))
    if shortages:
        wanted += sum(need for period, need in outlook.needs.items() if period < arrival)
    last = outlook.tiers[-1]
    return packs_up(max(wanted, last.least, (threshold - last.surcharge) / last.price), outlook.pack)


def _stock_before_delivery(outlook: Outlook, shortages: bool) -> dict[int, float]:
    """By period, the least that it can be."""
    lowest, net = {}, outlook.opening
    for period in outlook.needs:
        lowest[period] = outlook.unaided(net, period)
        net = lowest[period] - outlook.item.demand(period) if shortages else outlook.need(net, period)[1]
    return lowest


def _add_line(line: Block, quantity: Any, outlook: Outlook, most: float) -> None:
    """Its disjuncts `tier` count from 1, and 0 is no order."""
    tiers: dict[int, Tier] = {
        number: tier._replace(most=min(tier.most, most))
        for number, tier in enumerate(outlook.tiers, 1)
        if tier.least <= most and most > 0
    }
    line.tiers = tiers
    quantity.setub(max((tier.most for tier in tiers.values()), default=0))
    line.units = pyo.Var(list(tiers), bounds=lambda _, number: (0, tiers[number].most), initialize=0)
    line.in_one_tier = pyo.Constraint(expr=quantity == sum(line.units.values()))
    if outlook.pack:
        line.packs = pyo.Var(domain=pyo.Integers, bounds=(0, round(quantity.ub / outlook.pack)), initialize=0)
        line.whole_packs = pyo.Constraint(expr=quantity == outlook.pack * line.packs)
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


def _add_stock(
    b: Block, outlook: Outlook, highest: dict[int, float], lowest: dict[int, float], shortages: bool
) -> None:
    """`highest` and `lowest` bound the stock before each period's demand."""
    item = outlook.item
    b.on_hand, b.waiting = pyo.Var(b.periods, initialize=0), pyo.Var(b.periods, initialize=0)
    b.below_safety_stock = pyo.Var(list(outlook.needs) if shortages else [], bounds=(0, item.safety_stock))
    for period, level in enumerate(outlook.before_first_delivery):
        b.on_hand[period].fix(max(level.net, 0.0))
        b.waiting[period].fix(max(-level.net, 0.0))
    b.balance, b.safety_stock, b.shelf_life = (pyo.Constraint(b.periods) for _ in range(3))
    b.sign = pyo.Block(b.periods, dense=False)
    for period in outlook.needs:
        demand, order = item.demand(period), period - outlook.lead
        on_hand, waiting = b.on_hand[period], b.waiting[period]
        on_hand.bounds = 0, max(highest[period] - demand, 0.0) * (1 + 1e-9) + 1e-9
        waiting.bounds = 0, max(demand - lowest[period], 0.0) * (1 + 1e-9) if shortages else 0
        before = outlook.unaided(outlook.opening, period)
        if order:
            before = outlook.survival * b.on_hand[period - 1] - b.waiting[period - 1] + item.arriving(period)
        b.balance[period] = on_hand - waiting == before + b.quantity[order] - demand
        if item.safety_stock:
            b.safety_stock[period] = (
                on_hand + (b.below_safety_stock[period] if shortages else 0) >= item.safety_stock
            )
        if order in b.line and (cap := max(outlook.shelf_caps(order))) < math.inf:
            # Open orders and today's stock may pass the cap. That only rules out a planned delivery.
            excess = max(highest[period] - cap, 0.0)
            b.shelf_life[period] = on_hand - waiting + demand <= cap + excess * (1 - b.line[order].ordered)
        if waiting.ub and outlook.survival < 1 and item.problem["shelf_life"]:
            # Or else stock could be kept from waiting customers, to decay and make room under the cap.
            cases = {"stocked": [on_hand.bounds, NOTHING], "short": [NOTHING, waiting.bounds]}
            one_of(b.sign[period], "stock", [on_hand, waiting], cases)
    for variable in b.below_safety_stock.values():
        variable.set_value(0)


def _add_ending(b: Block, outlook: Outlook, ending: Ending, shortages: bool) -> None:
    b.left = pyo.Var(range(len(ending.steps)), bounds=lambda _, at: (0, ending.steps[at].units), initialize=0)
    credit = sum(step.worth * b.left[at] for at, step in enumerate(ending.steps))
    if ending.steps or ending.missing:
        last = outlook.periods - 1
        b.missing = pyo.Var(bounds=(0, (outlook.least_left + b.waiting[last].ub) * shortages), initialize=0)
        b.left_over = pyo.Constraint(
            expr=sum(b.left.values()) - b.missing <= b.on_hand[last] - b.waiting[last] - outlook.least_left
        )
        credit -= ending.missing * b.missing
    b.ending = pyo.Expression(expr=-credit)
