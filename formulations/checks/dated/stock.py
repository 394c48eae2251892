"""An item's stock, replayed lot by lot, or as what is to be expected of uncertain demand."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from formulations.checks.dated.orders import (
    Broken,
    can_be_ordered,
    differs,
    discount_factor,
    exceeds,
    lead_days,
    open_order_day,
    shown,
    slack,
    smallest_order,
)
from formulations.problems.dated import DAY_ROUNDING, ROOM, Account, Situation, Stocked
from formulations.problems.units import DAYS_A_YEAR

SHARE_OF_PRICE_BELOW_SAFETY_STOCK = 0.2
_LARGEST_EXPONENT = 300.0
Deliveries = Mapping[int, float]
"""Quantities by the day on which they arrive."""


class Stretch(NamedTuple):
    """The days from `start` to before `end`, within which nothing arrives, expires or begins to decay."""

    start: int
    end: int
    demand: float
    arrivals: float
    on_hand: float
    waiting: float
    lost: float
    expired: float
    decayed: float
    sold: float
    after_arrivals: float
    """The net stock on its first morning."""


@dataclass
class _Lot:
    units: float
    decays_from: int
    expires: float


class Shelf:
    """An item's stock through the plan, under the deliveries of its lines.

    Attributes:
        stretches: What happened, in order.
        decided: The quantities that the buyer has fixed, by the day of their delivery.
        first_delivery: The first day on which any order could arrive. Before it, unmet demand is lost.
    """

    def __init__(self, situation: Situation, account: Account, item: Stocked, lines: Deliveries) -> None:
        self.situation, self.account, self.item, self.lines = situation, account, item, lines
        self.calendar = calendar = situation.calendar
        problem = item.problem
        self.rate = problem["decay_rate"] / DAYS_A_YEAR
        self.fresh = _whole_days(problem["fresh_period"]) if self.rate else 0
        self.life = max(_whole_days(problem["shelf_life"]), 1) if problem["shelf_life"] else math.inf
        periods = range(calendar.periods if can_be_ordered(item, account) else 0)
        possible = {open_order_day(account, calendar, item, period) + lead_days(item) for period in periods}
        self.decided = {calendar.day_of(date) + lead_days(item): units for date, units in item.decided}
        self.first_delivery = min(possible, default=math.inf)

        self._arrivals = defaultdict(float, dict.fromkeys(possible, 0.0) | dict(lines))
        for date, quantity in item.deliveries:
            if quantity:
                self._arrivals[calendar.day_of(date)] += quantity
        days = {day + later for day in self._arrivals for later in (0, self.fresh, self.life)}
        self._lots, self._waiting = [], max(-item.on_hand, 0.0)
        if item.on_hand > 0:
            expires = min(self.life, calendar.day_of(item.expires) if item.expires else math.inf)
            self._lots.append(_Lot(item.on_hand, self.fresh, expires))
            days |= {self.fresh, expires}
        cuts = {int(day) for day in days if day < calendar.length}
        cuts.update(range(0, calendar.length + 1, calendar.days))
        self.stretches = [self._live_through(start, end) for start, end in pairwise(sorted(cuts))]

    def _live_through(self, start: int, end: int) -> Stretch:
        expired = sum(lot.units for lot in self._lots if lot.expires <= start)
        self._lots = [lot for lot in self._lots if lot.expires > start and lot.units]
        if arrivals := self._arrivals.get(start, 0.0):
            self._lots.append(_Lot(arrivals, start + self.fresh, start + self.life))
        stock, waited = sum(lot.units for lot in self._lots), self._waiting
        self._waiting = _take(self._lots, waited)

        demand, exponent = self._demand(start) * (end - start), self.rate * (end - start)
        # Under decay, each unit that is sold takes more than one from the first morning's stock.
        per_unit = math.expm1(exponent) / exponent if exponent else 1.0
        old = [lot for lot in self._lots if lot.decays_from <= start]
        unmet = _take(old, demand * per_unit) / per_unit
        for lot in old:
            lot.units *= math.exp(-exponent)
        unmet = _take(self._lots, unmet)

        lost = unmet if start < self.first_delivery else 0.0
        self._waiting += unmet - lost
        on_hand, sold = sum(lot.units for lot in self._lots), demand - lost + waited - self._waiting
        decayed = max(stock - sold - on_hand, 0.0) if exponent else 0.0
        figures = demand, arrivals, on_hand, self._waiting, lost, expired, decayed, sold, stock - waited
        return Stretch(start, end, *figures)

    def _demand(self, day: int) -> float:
        return self.item.demand(day // self.calendar.days) / self.calendar.days

    def _closes(self, stretch: Stretch) -> bool:
        return stretch.end % self.calendar.days == 0

    def _factor(self, day: int) -> float:
        """Holding and shortage are discounted from the first day of their period."""
        return discount_factor(self.situation, self.calendar.date(day // self.calendar.days))

    def costs(self) -> dict[str, float]:
        """The present values of holding, running short, and the stock that is left."""
        problem, risk = self.item.problem, self.item.risk
        a_year = problem["holding_cost"] + problem["holding_rate"] * problem["unit_cost"]
        if risk:
            a_year += risk.overstay * (a_year + self.situation.cost_of_capital * problem["unit_cost"])
        stock = sum(one.on_hand * self._factor(one.start) for one in self.stretches if self._closes(one))
        holding = a_year * stock * self.calendar.days / DAYS_A_YEAR
        return {"holding": holding, "shortage": self._shortage(), "ending": self._ending()}

    def _shortage(self) -> float:
        problem, length, short = self.item.problem, self.calendar.days, 0.0
        for one in (one for one in self.stretches if one.start >= self.first_delivery):
            safety_stock = self.item.safety_stock if self._closes(one) else 0.0
            days_below = SHARE_OF_PRICE_BELOW_SAFETY_STOCK * length if safety_stock else 0.0
            days_waiting = length if one is self.stretches[-1] else max(one.end - one.start, days_below)
            unit_days = days_waiting * one.waiting + days_below * max(safety_stock - one.on_hand, 0.0)
            short += self._factor(one.start) * unit_days
        return short * (problem["selling_price"] or problem["unit_cost"]) / 7

    def _ending(self) -> float:
        ending, last = self.item.ending, self.stretches[-1]
        left = last.on_hand - last.waiting - ending.least
        cost = ending.missing * max(-left, 0.0)
        for step in ending.steps:
            cost -= step.worth * min(max(left, 0.0), step.units)
            left -= step.units
        return cost

    def in_store(self, day: int) -> float:
        """The units just after that day's deliveries. Within a stretch they are taken to fall evenly."""
        at, one = next((at, one) for at, one in enumerate(self.stretches) if day < one.end)
        before = self.stretches[at - 1].on_hand if at else max(self.item.on_hand, 0.0)
        morning = before - one.expired + one.arrivals
        return morning + (one.on_hand - morning) * (day - one.start) / (one.end - one.start)

    def overruled(self) -> Iterator[Broken]:
        """Each decision of the buyer's that the lines do not keep."""
        for day, units in self.decided.items():
            if differs(ordered := self.lines.get(day, 0.0), units):
                date = self.calendar.date_of(day - lead_days(self.item))
                said = f"On {date} the plan orders {shown(ordered)} of {self.item.sku}"
                sentence = f"{said}, but {shown(units)} was decided."
                yield Broken("decision", self.account.supplier, self.item.sku, date, sentence)

    def runs_short(self) -> Iterator[Broken]:
        """Each period that ends below the safety stock, and each day before which the stock has run out."""
        item, calendar, largest = self.item, self.calendar, self.item.safety_stock
        for one in self.stretches:
            # The rounding of a large delivery is still there when little of it is left.
            largest = max(largest, one.after_arrivals)
            net, least = one.on_hand - one.waiting, item.safety_stock if self._closes(one) else 0.0
            if one.start < self.first_delivery or net >= least - slack(largest):
                continue
            if self._closes(one):
                date = calendar.date(one.start // calendar.days)
                said = f"{item.sku} ends the {calendar.unit} of {date} with a net stock of {shown(net)}"
                sentence = f"{said}, below its safety stock of {shown(least)}."
            else:
                date = calendar.date_of(one.end)
                sentence = f"{item.sku} runs out before {date}, and {shown(-net)} units of demand wait."
            yield Broken("safety_stock", self.account.supplier, item.sku, date, sentence)

    def past_shelf_life(self) -> Iterator[Broken]:
        """Each delivery that lifts the stock, without what older lots lose, above what its life allows."""
        item, calendar = self.item, self.calendar
        for one in self.stretches:
            if self.life == math.inf or one.start not in self.lines or one.start in self.decided:
                continue
            period = (one.start - lead_days(item)) // calendar.days
            next_delivery = open_order_day(self.account, calendar, item, period + 1) + lead_days(item)
            unavoidable = self._lasting(one.start, next_delivery, item.safety_stock) + smallest_order(item)
            most = max(self._lasting(one.start, one.start + int(self.life), 0.0), unavoidable)
            within = (later for later in self.stretches if one.start < later.start < one.start + self.life)
            most += sum(later.expired * math.exp(self.rate * (later.start - one.start)) for later in within)
            if exceeds(one.after_arrivals, most):
                date = calendar.date_of(one.start)
                said = f"The delivery on {date} brings the stock of {item.sku} to {shown(one.after_arrivals)}"
                sentence = f"{said}, but its shelf life allows {shown(most)}."
                yield Broken("shelf_life", self.account.supplier, item.sku, date, sentence)

    def _lasting(self, start: int, end: int, left: float) -> float:
        """The stock on day `start` of which `left` remains on day `end`, if all of it decays."""
        per_unit = math.expm1(self.rate) / self.rate if self.rate else 1.0
        days = np.arange(start, end)
        forecast = np.array([*self.item.forecast, self.item.demand(len(self.item.forecast))])
        demand = forecast[np.minimum(days // self.calendar.days, len(forecast) - 1)] / self.calendar.days
        growth = np.exp(np.minimum(self.rate * np.arange(end - start + 1), _LARGEST_EXPONENT))
        return float(per_unit * demand @ growth[:-1] + left * growth[-1])


def over_the_room(situation: Situation, shelves: Sequence[Shelf]) -> Iterator[Broken]:
    """Each delivery after which the stock passes a limit, and more than it would without planned lines."""
    if not situation.limits:
        return
    unavoidable = [Shelf(situation, one.account, one.item, one.decided) for one in shelves]
    for day in sorted({one.start for shelf in shelves for one in shelf.stretches if one.arrivals}):
        for name, limit in situation.limits.items():
            used = sum(one.item.problem[ROOM[name]] * one.in_store(day) for one in shelves)
            least = sum(one.item.problem[ROOM[name]] * one.in_store(day) for one in unavoidable)
            if exceeds(used, max(limit, least)):
                date = situation.calendar.date_of(day)
                said = f"{name} is {shown(used)}, above its limit of {shown(limit)}"
                yield Broken(name, None, None, date, f"After the deliveries of {date}, {said}.")


def _whole_days(years: float) -> int:
    return math.floor(years * DAYS_A_YEAR + DAY_ROUNDING)


def _take(lots: list[_Lot], wanted: float) -> float:
    """Take units from the oldest lots first, and return what is still wanted."""
    for lot in lots:
        taken = min(lot.units, wanted)
        lot.units, wanted = lot.units - taken, wanted - taken
    return wanted


class ExpectedShelf(Shelf):
    """A shelf whose shortages are read from the curves of the item's `risk`, which the situation holds."""

    def __init__(self, situation: Situation, account: Account, item: Stocked, lines: Deliveries) -> None:
        assert item.risk
        self.risk, self._net, self._short, self._shortage_cost = item.risk, item.on_hand, 0.0, 0.0
        super().__init__(situation, account, item, lines)

    def _live_through(self, start: int, end: int) -> Stretch:
        risk = self.risk
        window = risk.windows[bisect_right(risk.windows, start, key=lambda one: one.start) - 1]
        arrivals, demand = self._arrivals.get(start, 0.0), self._demand(start) * (end - start)
        morning = self._net + arrivals
        if start == window.start:
            self._short = float(np.interp(morning, window.stocks, window.shortages))
            if start >= self.first_delivery:
                days = window.end - start if risk.waits else 1
                self._shortage_cost += self._factor(start) * risk.price * days * self._short

        waited, lost = self._waiting, 0.0
        if risk.waits:
            self._waiting = self._short
        elif demand:
            lost = (window.tolerated + self._short) * demand / window.demand
        self._net = morning - demand + lost
        on_hand, sold = self._net + self._waiting, demand - lost + waited - self._waiting
        return Stretch(start, end, demand, arrivals, on_hand, self._waiting, lost, 0.0, 0.0, sold, morning)

    def _shortage(self) -> float:
        return self._shortage_cost
