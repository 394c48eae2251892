"""What is known of an item before any order is chosen: its stock without orders, its needs and its caps."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from formulations.models.dated.tiers import smallest_order, tiers_of
from formulations.models.dated.timing import Clock
from formulations.problems.dated import Stocked


class Level(NamedTuple):
    net: float
    lost: float


class Outlook:
    def __init__(self, item: Stocked, clock: Clock, order_periods: Sequence[int]) -> None:
        problem, periods = item.problem, clock.calendar.periods
        self.item, self.clock, self.periods = item, clock, periods
        self.pack: float | None = problem["pack_size"]
        self.tiers = tiers_of(problem)
        self.lead = clock.periods_up(problem["lead_time"])
        self.survival = math.exp(-problem["decay_rate"] * clock.years)
        self.holding_cost = problem["holding_cost"] + problem["holding_rate"] * problem["unit_cost"]
        self._order_periods = order_periods
        self.orders = [period for period in order_periods if period + self.lead < periods and self.tiers]
        """The periods in which a line can be ordered."""
        self.helpless: list[Level] = []
        """The periods before any order can arrive."""
        net = item.on_hand
        for period in range(min(self.lead, periods)):
            stock = self.unaided(net, period)
            net = max(stock - item.demand(period), min(stock, 0.0))
            self.helpless.append(Level(net, net - stock + item.demand(period)))
        self.opening = net
        """The net stock with which the first period that an order can reach begins."""
        self.needs: dict[int, float] = {}
        """By period, the least that must arrive if every order is just in time."""
        for period in range(self.lead, periods):
            self.needs[period], net = self.need(net, period)
        self.least_left = net

    def survives(self, period: int) -> float:
        """The share of the last period's stock with which this one begins."""
        return self.survival if period else 1.0

    def unaided(self, net: float, period: int) -> float:
        """The stock before the period's demand, without a planned delivery."""
        return max(net, 0.0) * self.survives(period) + min(net, 0.0) + self.item.arriving(period)

    def need(self, net: float, period: int) -> tuple[float, float]:
        """What must arrive to keep the safety stock, and the stock that the period then ends with."""
        left = self.unaided(net, period) - self.item.demand(period)
        return max(self.item.safety_stock - left, 0.0), max(left, self.item.safety_stock)

    def shelf_caps(self, order: int) -> tuple[float, float]:
        """The stock just after that order's delivery is at most the larger of these."""
        item, arrival = self.item, order + self.lead
        if not item.problem["shelf_life"]:
            return math.inf, 0.0
        fresh = self.clock.periods_down(item.problem["shelf_life"])
        wait = self._order_periods[bisect_right(self._order_periods, order)] - order
        sold, until_next = (sum(map(item.demand, range(arrival, arrival + count))) for count in (fresh, wait))
        return sold, item.safety_stock + until_next + smallest_order(item.problem)
