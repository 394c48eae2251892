"""The stock of an item whose demand is uncertain, replayed as what is to be expected."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping

import numpy as np

from formulations.checks.dated.findings import Broken
from formulations.checks.dated.goods import discount_factor
from formulations.checks.dated.stock import Shelf, Stretch
from formulations.problems.dated import Account, Situation, Stocked
from formulations.problems.units import DAYS_A_YEAR


class ExpectedShelf(Shelf):
    """A shelf whose shortages are read from the curves of the item's `risk`, which the situation holds."""

    def __init__(
        self, situation: Situation, account: Account, item: Stocked, lines: Mapping[int, float]
    ) -> None:
        assert item.risk
        self.risk, self._net, self._short, self._shortage_cost = item.risk, item.on_hand, 0.0, 0.0
        super().__init__(situation, account, item, lines)

    def _live_through(self, start: int, end: int) -> Stretch:
        risk, calendar = self.risk, self.calendar
        window = risk.windows[bisect_right(risk.windows, start, key=lambda one: one.start) - 1]
        arrivals, demand = self._arrivals.get(start, 0.0), self._demand(start) * (end - start)
        morning = self._net + arrivals
        if start == window.start:
            self._short = float(np.interp(morning, window.stocks, window.shortages))
            if start >= self.first_delivery:
                factor = discount_factor(self.situation, calendar.date(start // calendar.days))
                days = window.end - start if risk.waits else 1
                self._shortage_cost += factor * risk.price * days * self._short

        waited, lost = self._waiting, 0.0
        if risk.waits:
            self._waiting = self._short
        elif demand:
            lost = (window.tolerated + self._short) * demand / window.demand
        self._net = morning - demand + lost
        on_hand, sold = self._net + self._waiting, demand - lost + waited - self._waiting
        return Stretch(start, end, demand, arrivals, on_hand, self._waiting, lost, 0.0, 0.0, sold, morning)

    def costs(self) -> dict[str, float]:
        """The present values of holding, with its overstay, of expected shortages, and of the last stock."""
        problem, calendar = self.item.problem, self.calendar
        storage = problem["holding_cost"] + problem["holding_rate"] * problem["unit_cost"]
        capital = self.situation.cost_of_capital * problem["unit_cost"]
        a_period = (storage + self.risk.overstay * (storage + capital)) * calendar.days / DAYS_A_YEAR
        stock = sum(
            one.on_hand * discount_factor(self.situation, calendar.date(one.start // calendar.days))
            for one in filter(self._closes, self.stretches)
        )
        return {"holding": a_period * stock, "shortage": self._shortage_cost, "ending": self._ending()}

    def runs_short(self) -> Iterator[Broken]:
        """Nothing: a shortage has its price, and breaks no rule."""
        return iter(())
