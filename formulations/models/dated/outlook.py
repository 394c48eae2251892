"""What is known of an item before any order is chosen: its days, its stock and its needs."""

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from formulations.models.dated.clock import Clock, days_down, days_up, order_days
from formulations.models.dated.tiers import smallest_order, tiers_of
from formulations.problems.dated import Account, Risk, Stocked, Window
from formulations.problems.general import unit_holding_cost
from formulations.problems.units import DAYS_A_YEAR

_ALL_GONE = 300.0
"""An exponent of decay that leaves nothing, and does not overflow."""


class Order(NamedTuple):
    """A chance to order an item."""

    day: int
    arrival: int
    span: int
    """The index of the span that begins with the delivery."""
    next_arrival: int
    """Of the supplier's next order, which may be after the plan."""


class Lot(NamedTuple):
    """Goods that came on one day. Lots are sold, and expire, in the order in which they came."""

    day: int
    decays_from: int
    expires: float
    quantity: float
    order: int | None = None
    """The period of a planned order, whose quantity is a decision."""


class Span(NamedTuple):
    """Days of one period. Goods arrive, expire or begin to decay only at the start of a span."""

    start: int
    end: int
    period: int
    closes: bool
    """Whether it is the period's last."""
    demand: float
    arriving: float
    """From open orders."""
    order: int | None
    """The period whose order can arrive at its start."""
    floor: float
    """The stock that it should end with."""
    survival: float = 1.0
    drain: float = 0.0
    """It ends with at most `survival` times its stock after the deliveries less `drain`. That is exact
    unless stock runs out, or `Outlook.ages` holds."""


class Level(NamedTuple):
    """What happens to the stock in a span."""

    delivered: float
    """The stock just after the deliveries, less the demand that waits."""
    net: float
    """The same at its end."""
    lost: float
    expired: float
    backlog: float = 0.0
    """The uncertain demand that is expected to wait at its end."""

    @property
    def on_hand(self) -> float:
        """The stock at its end."""
        return max(self.net + self.backlog, 0.0)


class Outlook:
    """An item's spans and lots, and its stock if nothing is ordered or if all comes just in time.

    Attributes:
        orders: By period, each order that would arrive within the plan.
        first: The index of the first span that an order can reach. Before it, unmet demand is lost.
        decided: By period, the quantities that the buyer has fixed.
        idle: For each span, the stock if nothing is ordered.
        needs: By span from `first` on, the least that must arrive at its start.
        least_left: The stock that those deliveries leave at the end.
        ages: Whether what is lost depends on the age of the stock that is ordered.
    """

    def __init__(self, item: Stocked, clock: Clock, account: Account) -> None:
        problem, calendar = item.problem, clock.calendar
        self.item, self.clock, self.periods, self.pack = item, clock, calendar.periods, item.pack
        self.tiers = tiers_of(item) if item.orderable and not account.blocked else []
        self.lead = days_up(problem["lead_time"])
        self.decay_rate = problem["decay_rate"] / DAYS_A_YEAR
        self.fresh = days_down(problem["fresh_period"]) if self.decay_rate else 0
        self.life = max(days_down(problem["shelf_life"]), 1) if problem["shelf_life"] else math.inf
        self.ages = bool(self.fresh) or self.life < calendar.length
        self.holding_cost = holding_cost_of(item)
        self.order_days = order_days(account, calendar, self.lead) if self.tiers else []

        chances = [pair for pair in pairwise(self.order_days) if pair[0] + self.lead < calendar.length]
        self.lots = self._lots([day for day, _ in chances])
        self.spans = self._spans()
        self.span_on: dict[float, int] = {span.start: at for at, span in enumerate(self.spans)}
        self.orders = {
            day // calendar.days: Order(
                day, day + self.lead, self.span_on[day + self.lead], later + self.lead
            )
            for day, later in chances
        }
        self.first = min((order.span for order in self.orders.values()), default=len(self.spans))
        self.decided = {calendar.period(date): quantity for date, quantity in item.decided}
        self.idle = self.levels({})
        self.spans = list(map(self._with_drain, self.spans, self.idle))

        self.opening = net = self.idle[self.first - 1].net if self.first else item.on_hand
        self.needs: dict[int, float] = {}
        for at, span in enumerate(self.spans[self.first :], self.first):
            self.needs[at], net = just_in_time(net + span.arriving - span.drain, span.survival, span.floor)
        self.least_left = net

    def decay(self, days: float, demand: float) -> tuple[float, float]:
        """The share of stock that survives that many days, and the stock that their demand draws."""
        exponent = min(self.decay_rate * days, _ALL_GONE)
        return math.exp(-exponent), demand * math.expm1(exponent) / exponent if exponent else demand

    def stock_for(self, start: int, end: int, closing: float = 0.0) -> float:
        """The stock on day `start` that meets the demand until `end` and leaves `closing`, under decay."""
        length, stock = self.clock.calendar.days, closing
        # Past its end the forecast is level, so those periods need no cuts.
        cuts = range((start // length + 1) * length, min(end, len(self.item.forecast) * length + 1), length)
        for first, last in reversed(list(pairwise([start, *cuts, end]))):
            survival, drawn = self.decay(
                last - first, self.item.demand(first // length) * (last - first) / length
            )
            stock = drawn + stock / survival
        return stock

    def shelf_caps(self, order: Order) -> tuple[float, float]:
        """What sells within the shelf life, and the room that the smallest order needs until the next.

        A delivery may lift the stock to the larger of the two.
        """
        if self.life == math.inf:
            return math.inf, 0.0
        sold = self.stock_for(order.arrival, order.arrival + int(self.life))
        until_next = self.stock_for(order.arrival, order.next_arrival, self.item.safety_stock)
        return sold, until_next + smallest_order(self.item)

    def fresh_lots(self, day: int) -> list[Lot]:
        """The lots that do not decay yet on that day."""
        return [lot for lot in self.lots if lot.day <= day < min(lot.decays_from, lot.expires)]

    def younger_lots(self, day: int) -> list[tuple[Lot, float]]:
        """The lots that are kept when older ones expire on that day, each with the share not yet decayed."""
        return [
            (lot, math.exp(-self.decay_rate * max(day - lot.decays_from, 0)))
            for lot in self.lots
            if lot.day < day < lot.expires
        ]

    def levels(self, quantities: Mapping[Any, float], *, as_forecast: bool = False) -> list[Level]:
        """The stock in each span, if these quantities are ordered in their periods.

        For uncertain demand it is what is expected, or `as_forecast` the stock if the forecast comes true.
        """
        if self.item.risk and not as_forecast:
            return self._expected_levels(self.item.risk, quantities)
        expiries, net, levels = {lot.expires for lot in self.lots}, self.item.on_hand, []
        for at, span in enumerate(self.spans):
            expired = 0.0
            if span.start in expiries:
                younger = self.younger_lots(span.start)
                kept = sum(quantities.get(lot.order, lot.quantity) * share for lot, share in younger)
                expired = max(net - kept, 0.0)
            delivered = net - expired + span.arriving + quantities.get(span.order, 0.0)
            net = delivered - span.demand - self._decayed(span, delivered, quantities)
            lost = max(min(delivered, 0.0) - net, 0.0) if at < self.first else 0.0
            net += lost
            levels.append(Level(delivered, net, lost, expired))
        return levels

    def spans_of(self, window: Window) -> list[tuple[int, float]]:
        """The index of each span in a window, with its share of the window's demand."""
        inside = range(self.span_on[window.start], self.span_on.get(window.end, len(self.spans)))
        return [(at, self.spans[at].demand / window.demand if window.demand else 0.0) for at in inside]

    def _expected_levels(self, risk: Risk, quantities: Mapping[Any, float]) -> list[Level]:
        net, levels = self.item.on_hand, []
        for window in risk.windows:
            opening = self.spans[self.span_on[window.start]]
            net += opening.arriving + quantities.get(opening.order, 0.0)
            short = float(np.interp(net, window.stocks, window.shortages))
            for at, share in self.spans_of(window):
                lost = 0.0 if risk.waits else share * (window.tolerated + short)
                levels.append(Level(net, net - self.spans[at].demand + lost, lost, 0.0, short * risk.waits))
                net = levels[-1].net
        return levels

    def _lots(self, order_days: list[int]) -> list[Lot]:
        item, calendar = self.item, self.clock.calendar

        def lot(day: int, quantity: float, order: int | None = None) -> Lot:
            return Lot(day, day + self.fresh, day + self.life, quantity, order)

        lots = []
        if item.on_hand > 0:
            expires = min(calendar.day_of(item.expires), self.life) if item.expires else self.life
            lots.append(lot(0, item.on_hand)._replace(expires=expires))
        lots += [lot(calendar.day_of(date), quantity) for date, quantity in item.deliveries if quantity]
        return lots + [lot(day + self.lead, 0.0, day // calendar.days) for day in order_days]

    def _spans(self) -> list[Span]:
        item, calendar = self.item, self.clock.calendar
        events = {day for lot in self.lots for day in (lot.day, lot.decays_from, lot.expires)}
        cuts = {int(day) for day in events if day < calendar.length}
        arriving: dict[int, float] = defaultdict(float)
        for date, quantity in item.deliveries:
            arriving[calendar.day_of(date)] += quantity
        orders = {lot.day: lot.order for lot in self.lots if lot.order is not None}
        buffers = {window.end: window.buffer for window in item.risk.windows} if item.risk else {}
        spans = []
        for start, end in pairwise(sorted(cuts.union(range(0, calendar.length + 1, calendar.days)))):
            period, closes = start // calendar.days, end % calendar.days == 0
            demand = item.demand(period) * ((end - start) / calendar.days)
            floor = item.safety_stock if closes else 0.0
            floor = buffers.get(end, 0.0) if item.risk else floor
            spans.append(Span(start, end, period, closes, demand, arriving[start], orders.get(start), floor))
        return spans

    def _decayed(self, span: Span, stock: float, quantities: Mapping[Any, float]) -> float:
        """What decays in a span. Old stock that cannot last through it meets its share of the demand."""
        if not self.decay_rate:
            return 0.0
        fresh = self.fresh_lots(span.start) if self.fresh else ()
        old = max(stock - sum(quantities.get(lot.order, lot.quantity) for lot in fresh), 0.0)
        survival, drawn = self.decay(span.end - span.start, span.demand)
        if old < drawn:
            return old * (1 - span.demand / drawn)
        return old - span.demand - survival * (old - drawn)

    def _with_drain(self, span: Span, idle: Level) -> Span:
        # Ordering more never lessens what is lost of the known lots, so their idle losses are certain.
        if self.fresh:
            return span._replace(drain=span.demand + idle.expired + self._decayed(span, idle.delivered, {}))
        survival, drawn = self.decay(span.end - span.start, span.demand)
        return span._replace(survival=survival, drain=drawn + idle.expired)


def just_in_time(spare: float, survival: float, floor: float) -> tuple[float, float]:
    """What must be added to `spare` so that `floor` survives, and the stock that is then left."""
    return max(floor / survival - spare, 0.0), max(spare * survival, floor)


def holding_cost_of(item: Stocked) -> float:
    """The yearly cost of storing one unit, at the list price."""
    problem = item.problem
    return unit_holding_cost(problem["holding_cost"], problem["holding_rate"], problem["unit_cost"])
