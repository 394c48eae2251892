"""The stock of an item whose demand is uncertain, replayed as what is to be expected."""

from bisect import bisect_right

import numpy as np

from formulations.checks.dated.stock import Deliveries, Shelf, Stretch
from formulations.problems.dated import Account, Situation, Stocked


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
