"""The stock of an item whose demand is uncertain, as what is to be expected.

Between two deliveries, the expected shortage is a convex function of the stock after the first. The model
holds it above each straight piece of that function, so it stays linear. A sale that is lost leaves the
balance, so it is counted once, and its goods are never bought.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from formulations.models.dated.outlook import Outlook
from formulations.models.dated.reach import LEEWAY, Reach, largest_threshold
from formulations.models.dated.stock import Stock, add_shelf_cap
from formulations.models.dated.tiers import packs_down, packs_up
from formulations.models.toolkit.variables import Block
from formulations.problems.dated import Account, Ending, Risk, Window


def add_expected_stock(b: Block, outlook: Outlook, reach: Reach) -> None:
    """Add the expected stock at the end of each span, which `b.stock` lists, and the expected shortages.

    A window that an order can reach is indexed by its first day. It has the stock `delivered[day]`, and the
    shortage `short[day]` above the lines `short_is[day, piece]`. The other names are those of `add_stock`.
    """
    risk, windows = _risk(outlook), _reached(outlook)
    starts = [window.start for window in windows]
    midway = [span.end for span in outlook.spans[outlook.first :] if not span.closes]
    b.delivered, b.short = pyo.Var(starts, initialize=0), pyo.Var(starts, initialize=0)
    b.on_hand, b.on_hand_before = pyo.Var(b.periods, initialize=0), pyo.Var(midway, initialize=0)
    b.waiting = pyo.Expression(b.periods)
    b.delivered_is, b.short_is = pyo.Constraint(starts), pyo.Constraint(pyo.Any)
    b.balance, b.balance_before, b.shelf_life = (pyo.Constraint(on) for on in (b.periods, midway, b.periods))
    b.stock = [Stock(one.on_hand, one.backlog, 0.0, 0.0, one.lost) for one in outlook.idle]
    for span, known in zip(outlook.spans[: outlook.first], b.stock, strict=False):
        if span.closes:
            b.on_hand[span.period].fix(known.on_hand)
            b.waiting[span.period] = known.waiting

    net = outlook.opening
    for window in windows:
        at, delivered = outlook.span_on[window.start], b.delivered[window.start]
        order, arriving = outlook.spans[at].order, outlook.spans[at].arriving
        b.delivered_is[window.start] = delivered == net + arriving + (
            0 if order is None else b.quantity[order]
        )
        delivered.bounds = window.stocks[0], LEEWAY * reach.on_hand[at]
        if order is not None:
            add_shelf_cap(b, outlook, reach, order, delivered)
        _add_shortage(b, window)
        net = _add_spans(b, outlook, window, risk.waits)
    _note_the_supply_needed(b, outlook, windows)


def _add_shortage(b: Block, window: Window) -> None:
    short, delivered = b.short[window.start], b.delivered[window.start]
    short.bounds = window.shortages[-1], window.shortages[0]
    for piece, (chance, stock) in enumerate(_pieces(window)):
        b.short_is[window.start, piece] = short + chance * delivered >= chance * stock


def _add_spans(b: Block, outlook: Outlook, window: Window, waits: bool) -> Any:
    """Draw a window's stock down through its spans, and return the net stock at its end."""
    short, net = b.short[window.start], b.delivered[window.start]
    most = net.ub + window.shortages[0] * waits
    for at, share in outlook.spans_of(window):
        span = outlook.spans[at]
        on_hand = b.on_hand[span.period] if span.closes else b.on_hand_before[span.end]
        on_hand.bounds = 0, most
        waiting, lost = (short, 0.0) if waits else (0.0, share * (window.tolerated + short))
        b.stock[at] = stock = Stock(on_hand, waiting, 0.0, 0.0, lost)
        if span.closes:
            b.balance[span.period] = stock.net == net - span.demand + lost
            b.waiting[span.period] = waiting
        else:
            b.balance_before[span.end] = stock.net == net - span.demand + lost
        net = stock.net
    return net


def _pieces(window: Window) -> Iterator[tuple[float, float]]:
    """Each straight piece: the chance that a further unit sells, and the stock at which its line meets 0."""
    for (low, more), (high, less) in pairwise(zip(window.stocks, window.shortages, strict=True)):
        chance = (more - less) / (high - low)
        yield chance, low + more / chance


def _note_the_supply_needed(b: Block, outlook: Outlook, windows: list[Window]) -> None:
    """For the solver's cuts: levels that all orders so far, and a shortfall, must add up to."""
    drawn, lost, b.supply_needed = -outlook.opening, 0.0, {}
    for window in windows:
        at, short = outlook.span_on[window.start], b.short[window.start]
        drawn -= outlook.spans[at].arriving
        aim = window.demand + window.buffer
        pieces = [one for one, low in zip(_pieces(window), window.stocks, strict=False) if low < aim]
        least = window.shortages[-1]
        b.supply_needed[at] = [
            (drawn + stock - least / chance, lost + (1 / chance) * (short - least))
            for chance, stock in pieces[:1] + pieces[1:][-1:]
        ]
        drawn += window.demand - window.tolerated
        if not _risk(outlook).waits:
            drawn, lost = drawn - least, lost + short - least
    b.supply_drawn = drawn, lost


def expected_shortage_cost(b: Block) -> Any:
    """The present value of the shortages that an order could lessen."""
    risk, clock = _risk(b.outlook), b.outlook.clock
    return sum(
        risk.price
        * (window.end - window.start if risk.waits else 1)
        * clock.worth_in(window.start // clock.calendar.days)
        * b.short[window.start]
        for window in _reached(b.outlook)
    )


def overstay_cost(outlook: Outlook) -> float:
    """What a unit in stock is charged a year beyond its holding, since one that is left tends to stay."""
    item = outlook.item
    capital = outlook.clock.cost_of_capital * item.problem["unit_cost"]
    return item.risk.overstay * (outlook.holding_cost + capital) if item.risk else 0.0


def below_a_lost_sale(ending: Ending, outlook: Outlook) -> Ending:
    """An ending under which it never pays to turn a customer away and keep the unit."""
    risk = outlook.item.risk
    if not risk or risk.waits:
        return ending
    most = risk.price * outlook.clock.worth_in(outlook.periods)
    steps = tuple(step._replace(worth=min(step.worth, most)) for step in ending.steps)
    return ending._replace(steps=steps, missing=min(ending.missing, most))


def expected_reach(outlook: Outlook, ending: Ending, account: Account) -> Reach:
    """Bounds that rule out no best plan. `on_hand` has the stock after the deliveries that open a window."""
    reach, windows = Reach({}, {}, {}, {}, []), _reached(outlook)
    last, waits = outlook.tiers[-1], _risk(outlook).waits
    best_terms = max(last.least, (largest_threshold(account) - last.surcharge) / last.price)

    # Working backwards: the stock beyond which no shortage is lessened, and the ending gains too little.
    useful, enough = {}, ending.least + sum(step.units for step in ending.steps[: ending.worth_buying])
    for window in reversed(windows):
        useful[window.start] = enough = max(enough + window.demand, window.stocks[-1])

    highest = outlook.opening
    for window in windows:
        at = outlook.span_on[window.start]
        period, lowest = outlook.spans[at].order, outlook.idle[at].delivered
        reach.undelivered[at] = highest = highest + outlook.spans[at].arriving
        if period in outlook.decided:
            reach.lines[period] = outlook.decided[period]
        elif period is not None:
            room = max(outlook.shelf_caps(outlook.orders[period])) - lowest
            most = min(packs_up(max(useful[window.start] - lowest, best_terms), outlook.pack), last.most)
            reach.lines[period] = max(
                min(most, packs_down(room, outlook.pack) if room < math.inf else most), 0
            )
        reach.on_hand[at] = max(highest := highest + reach.lines.get(period, 0.0), 0.0)  # type: ignore[arg-type]
        highest -= window.demand if waits else 0.0
    return reach


def _risk(outlook: Outlook) -> Risk:
    assert outlook.item.risk
    return outlook.item.risk


def _reached(outlook: Outlook) -> list[Window]:
    """The windows from the first possible delivery on."""
    return [window for window in _risk(outlook).windows if outlook.span_on[window.start] >= outlook.first]
