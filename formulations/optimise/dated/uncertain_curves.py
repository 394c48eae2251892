"""The shortage to expect between two deliveries, as a function of the stock after the first."""

import math
from typing import NamedTuple

import numpy as np

from formulations.forecasting.distribution import draw, exceeded_with, expected_shortage
from formulations.models.dated.outlook import Outlook
from formulations.problems.demand import Spread
from formulations.problems.units import DAYS_A_YEAR

# A curve has its points where the chance of a shortage is these powers of the one that is aimed at.
POWERS = np.array(
    [0.01, 0.04, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.35, 1.5, 1.7, 2, 2.5]
)
# So many draws of a projection run short at the chance that is aimed at, within these limits on all draws.
_SHORT_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 100, 2_000, 50_000
# Solvers take a flatter piece for level.
_LEAST_CHANCE = 1e-5
_FEW_POINTS = 6


class Curve(NamedTuple):
    """Rising stocks, and the expected shortage with each."""

    stocks: np.ndarray
    shortages: np.ndarray

    def at(self, stock: float) -> float:
        """The shortage with that stock."""
        return float(np.interp(stock, self.stocks, self.shortages))

    def stock_for(self, shortage: float) -> float:
        """The least stock that leaves no more than that shortage, or else the highest."""
        return float(np.interp(-shortage, -self.shortages, self.stocks))

    def beyond(self, allowed: float, sales: float) -> "Curve":
        """The shortage beyond what is `allowed`. It is at least what the stock lacks of `sales`."""
        curve = self.convex()
        allowed = max(allowed, curve.shortages[-1]) if allowed else 0.0
        stocks = np.append(curve.stocks, [curve.stock_for(allowed), max(sales, curve.stocks[0])])
        shortages = np.maximum(np.interp(stocks, *curve) - allowed, sales - stocks)
        return Curve(stocks, shortages.clip(0.0, max(sales, 0.0))).convex()

    def thinned(self) -> np.ndarray:
        """A few of its stocks, the first and the last among them, for an order that will be planned again."""
        return self.stocks[np.unique(np.linspace(0, len(self.stocks) - 1, _FEW_POINTS).round().astype(int))]

    def through(self, stocks: np.ndarray) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The stocks and the shortages of the curve that joins its points at `stocks`."""
        stocks, shortages = Curve(stocks, np.interp(stocks, *self)).convex()
        return tuple(stocks.tolist()), tuple(shortages.tolist())

    def convex(self) -> "Curve":
        """The lower convex hull, as far as it falls."""
        kept: list[tuple[float, float]] = []
        for point in sorted(zip(self.stocks.tolist(), self.shortages.tolist(), strict=True)):
            if kept and _chance(kept[-1], point) < _LEAST_CHANCE:
                continue
            while len(kept) > 1 and _chance(kept[-2], kept[-1]) <= _chance(kept[-1], point) * (1 + 1e-6):
                kept.pop()
            kept.append(point)
        return Curve(*np.array(kept).T)


def _chance(low: tuple[float, float], high: tuple[float, float]) -> float:
    """The share of the units between two points that sell."""
    width = high[0] - low[0]
    return (low[1] - high[1]) / width if width > 1e-9 * (1 + abs(high[0])) else 0.0


class Demand:
    """An item's uncertain demand between any two days. `widening` multiplies all its variances."""

    def __init__(self, outlook: Outlook, spread: Spread, widening: float) -> None:
        item, calendar = outlook.item, outlook.clock.calendar
        periods = math.ceil((outlook.order_days[-1] + outlook.lead) / calendar.days) + 1
        means, given = [item.demand(t) for t in range(periods)], spread.variances[:periods]
        variances = [*given, *[sum(given) / len(given)] * (periods - len(given))]
        self._days = calendar.days * np.arange(periods + 1)
        self._means, self._variances = np.cumsum([0, *means]), widening * np.cumsum([0, *variances])
        self.outlook, self.level_error = outlook, spread.level_error * math.sqrt(widening)
        self.is_whole = item.whole_units
        self._late = item.problem["lead_time_sd"] * DAYS_A_YEAR

    def mean(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The expected demand from each start to its end."""
        return self._between(self._means, starts, ends)

    def variance(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Its variance, with the level's error and what an uncertain lead time adds."""
        mean = self.mean(starts, ends)
        return self._own_variance(starts, ends, self._late) + (self.level_error * mean) ** 2

    def levels(self, ordered: np.ndarray, ends: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """A row a window: 0, and the demands from its order to its end that have those `chances` or more."""
        mean, variance = self.mean(ordered, ends)[:, None], self.variance(ordered, ends)[:, None]
        levels = np.pad(exceeded_with(chances[:, None] ** POWERS, mean, variance), ((0, 0), (1, 0)))
        return np.ceil(levels) if self.is_whole else levels

    def beyond(self, levels: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """A row a stretch of days: its expected demand beyond each of its `levels`."""
        mean, variance = self.mean(starts, ends)[:, None], self.variance(starts, ends)[:, None]
        return expected_shortage(mean, variance, levels, self.is_whole)

    def curves(
        self, levels: np.ndarray, ordered: np.ndarray, starts: np.ndarray, ends: np.ndarray
    ) -> list[Curve]:
        """For each window, what is lost in it if its order fills the stock on hand and on order to `levels`.

        Each order can react to all sales before it, so only the spread from its own day on counts.
        """
        early, in_all = self.beyond(levels, ordered, starts), self.beyond(levels, ordered, ends)
        stocks = np.maximum(levels - self.mean(ordered, starts)[:, None] + early, 0.0)
        return [Curve(*pair) for pair in zip(stocks, np.maximum(in_all - early, 0.0), strict=True)]

    def project(self, end: int, chance: float) -> tuple[list[float], Curve]:
        """Follow today's stock to the first possible delivery, with the sales lost that it cannot meet.

        Returns:
            What each span until then is expected to lose, and what is lost from then to `end` as a function
            of the first order.
        """
        outlook = self.outlook
        *before, first = outlook.spans[: outlook.first + 1]
        edges = np.array([*(span.start for span in before), first.start, end])
        variances = self._own_variance(edges[:-1], edges[1:], np.append(np.zeros(len(before)), self._late))
        count = int(np.clip(_SHORT_DRAWS / chance, _FEWEST_DRAWS, _MOST_DRAWS))
        *sales, last = draw(
            self.mean(edges[:-1], edges[1:]), variances, self.level_error, self.is_whole, count
        )

        stock, expected, lost = np.full(count, outlook.item.on_hand), outlook.item.on_hand, []
        for span, demand in zip(before, sales, strict=True):
            stock, expected = stock + span.arriving, expected + span.arriving
            unmet = float(np.maximum(demand - stock, 0.0).mean())
            lost.append(min(max(unmet, span.demand - expected), span.demand))
            stock, expected = np.maximum(stock - demand, 0.0), expected - span.demand + lost[-1]

        lacking = np.sort(last - stock - first.arriving)
        orders = np.append(
            0.0, lacking[((1 - chance**POWERS) * count).astype(int).clip(max=count - 1)].clip(0)
        )
        orders = np.unique(np.ceil(orders) if self.is_whole else orders)
        return lost, Curve(orders, np.maximum(lacking - orders[:, None], 0.0).mean(axis=1))

    def _own_variance(self, starts: np.ndarray, ends: np.ndarray, late: np.ndarray | float) -> np.ndarray:
        """The variance if the level were known, where a delivery's day has the standard deviation `late`."""
        a_day = self.mean(starts, ends) / np.maximum(ends - starts, 1)
        return self._between(self._variances, starts, ends) + (a_day * late) ** 2

    def _between(self, totals: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return np.interp(ends, self._days, totals) - np.interp(starts, self._days, totals)
