"""A fitted history, the forecasts that it gives, and how they compare with a moving average."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from formulations.forecasting.components import seasons_of, smooth, spread, tail_factor, variance_of
from formulations.problems.dated import Calendar, SalesHistory, Spread
from formulations.problems.units import DAYS_A_YEAR

_DAYS_A_WEEK = 7
_MOST_YEARS = 4
# The stock that a plan leaves is valued by the demand after it.
_PERIODS_BEYOND = 13
LEVEL_ERROR_OF_NEW_ITEMS = 0.5
_WEEKS_AVERAGED, _MONTHS_AVERAGED = 13, 6
_MOST_DAYS_HELD_OUT, _LEAST_PERIODS = 92, 8


@dataclass(frozen=True, eq=False)
class Fitted:
    """What a history shows. Each array has an entry for each of its rows."""

    history: SalesHistory
    """The part that was used, with days summed to weeks."""
    level: np.ndarray
    """Units a day at the history's end, without the season. It is 0 for an item that has stopped selling."""
    season: np.ndarray
    """A column for each period of a year, from the history's first on. One column of 1s if there is none."""
    dispersion: np.ndarray
    """The variance of demand over its mean, if the level were known."""
    level_error: np.ndarray
    """The standard deviation of the level, as a share of it. This error lasts from period to period."""
    tail: float = 1.0
    """As in `Spread`, for all items."""

    @property
    def known(self) -> np.ndarray:
        """Whether an item has any sale to go by."""
        return (self.history.sold > 0).any(axis=1)

    def mean(self, edges: np.ndarray) -> np.ndarray:
        """The expected demand from each of some days to the next, with a row an item."""
        days = np.arange(edges[0], edges[-1])
        in_period = np.zeros((self.season.shape[1], len(edges) - 1))
        np.add.at(in_period, (self.phases(days), np.searchsorted(edges, days, side="right") - 1), 1)
        return self.level[:, None] * (self.season @ in_period)

    def sd(self, mean: np.ndarray) -> np.ndarray:
        """The standard deviations that go with `mean`."""
        return np.sqrt(variance_of(mean, self.dispersion[:, None], self.level_error[:, None]))

    def peaks(self) -> tuple[np.ndarray, np.ndarray]:
        """Each item's highest month, from 1 to 12, and its seasonal index."""
        months = self.history.edges[-1].astype("datetime64[M]") + np.arange(13).astype("m8[M]")
        edges = months.astype("datetime64[D]")
        indices = replace(self, level=np.ones(len(self.level))).mean(edges) / np.diff(edges).astype(int)
        return months[indices.argmax(axis=1)].astype(int) % 12 + 1, indices.max(axis=1)

    def phases(self, days: np.ndarray) -> np.ndarray:
        """The column of `season` for each day."""
        year, edges = self.season.shape[1], self.history.edges
        if year == 1:
            return np.zeros(len(days), int)
        lengths = self.history.days
        if lengths.min() == lengths.max():
            return (days - edges[0]).astype(int) // lengths[0] % year
        months = (days.astype("datetime64[M]") - edges[0].astype("datetime64[M]")).astype(int)
        return months * year // 12 % year


def fit(history: SalesHistory) -> Fitted:
    """Find each item's season, then its level without the season, then the spread of its past errors."""
    history = in_weeks(history)
    ages = (history.edges[-1] - history.edges[:-1]).astype(int)
    first = int((ages > _MOST_YEARS * (DAYS_A_YEAR + 1)).sum())
    history = replace(history, sold=history.sold[:, first:], edges=history.edges[first:])
    sold, days = history.sold, history.days
    if not sold.size:
        nothing = np.zeros(len(sold))
        return Fitted(history, nothing, np.ones((len(sold), 1)), nothing, nothing)
    season = seasons_of(sold / days, history.categories, float(days.mean()))
    indices = season[:, np.arange(len(days)) % season.shape[1]]
    exposure = indices * days
    levels = smooth(sold, exposure, indices)
    dispersion, level_error = spread(sold, exposure, levels)
    tail = tail_factor(sold, exposure, levels)
    return Fitted(history, levels.level[:, -1], season, dispersion, level_error, tail)


def in_weeks(history: SalesHistory) -> SalesHistory:
    """A history by day as one by week, up to its last day. Any other is returned as it is."""
    count, periods = history.sold.shape
    if periods < _DAYS_A_WEEK or history.days.max() > 1:
        return history
    first = periods % _DAYS_A_WEEK
    days = history.sold[:, first:].reshape(count, -1, _DAYS_A_WEEK)
    known = (~np.isnan(days)).sum(axis=2)
    # The days on record stand for their week, if they are most of it or hold the item's first sale.
    is_first = (np.cumsum(known, axis=1) == known) & (known > 0)
    scale = np.where(known > _DAYS_A_WEEK / 2, _DAYS_A_WEEK / np.maximum(known, 1), np.nan)
    sold = np.nansum(days, axis=2) * np.where(is_first, 1.0, scale)
    return replace(history, sold=sold, edges=history.edges[first::_DAYS_A_WEEK])


class Ahead:
    """What the sales before a calendar's start say of its periods, and of some later ones."""

    def __init__(self, history: SalesHistory, calendar: Calendar) -> None:
        self.fitted, self.periods = fit(history.before(calendar.start)), calendar.periods + _PERIODS_BEYOND
        days = np.timedelta64(calendar.days, "D") * np.arange(self.periods + 1)
        self._means = self.fitted.mean(np.datetime64(calendar.start) + days)
        self._recorded = (~np.isnan(self.fitted.history.sold)).sum(axis=1) * self.fitted.known

    def recorded(self, sku: Any) -> int:
        """How many weeks or months an item's forecast rests on."""
        row = self.fitted.history.rows.get(sku)
        return 0 if row is None else int(self._recorded[row])

    def mean(self, sku: Any) -> np.ndarray:
        """An item's expected demand in each period. It is 0 if the item has not sold yet."""
        return self._means[self.fitted.history.rows[sku]] if self.recorded(sku) else np.zeros(self.periods)

    def spread(self, sku: Any, mean: np.ndarray) -> Spread:
        """The spread around a forecast, which may come from elsewhere."""
        fitted = self.fitted
        if not self.recorded(sku):
            return Spread(tuple(mean.tolist()), LEVEL_ERROR_OF_NEW_ITEMS, fitted.tail)
        row = fitted.history.rows[sku]
        variances = fitted.dispersion[row] * mean
        return Spread(tuple(variances.tolist()), float(fitted.level_error[row]), fitted.tail)


def periods_averaged(history: SalesHistory) -> int:
    """How many weeks or longer periods the moving average takes."""
    return _WEEKS_AVERAGED if history.days.max(initial=0) <= 14 else _MONTHS_AVERAGED


def moving_average(history: SalesHistory) -> tuple[np.ndarray, np.ndarray]:
    """Each item's mean and variance of a day's sales, over its last periods on record."""
    history = in_weeks(history)
    known = ~np.isnan(history.sold)
    recent = known & (np.cumsum(known[:, ::-1], axis=1)[:, ::-1] <= periods_averaged(history))
    sold, days = np.where(recent, history.sold, 0.0), recent * history.days
    mean = sold.sum(axis=1) / np.maximum(days.sum(axis=1), 1)
    squares = (sold - mean[:, None] * days) ** 2 / history.days
    return mean, squares.sum(axis=1) / np.maximum(recent.sum(axis=1) - 1, 1)


class Trial(NamedTuple):
    """The history's last periods, forecast from those before them. Each array has an item's total."""

    periods: int
    sold: np.ndarray
    forecast: np.ndarray
    moving_average: np.ndarray

    def errors(self) -> tuple[float, float]:
        """The absolute errors of the forecast and of the moving average, as shares of all that was sold."""
        ours, theirs = (float(np.abs(one - self.sold).sum() / self.sold.sum()) for one in self[2:])
        return ours, theirs


def trial(history: SalesHistory) -> Trial | None:
    """Hold out the last quarter of a year, or of the history. None if it is too short or has no sales."""
    history = in_weeks(history)
    if len(history.days) < _LEAST_PERIODS:
        return None
    periods = max(min(int(_MOST_DAYS_HELD_OUT // history.days.max()), len(history.days) // 4), 1)
    edges, later = history.edges[-periods - 1 :], history.sold[:, -periods:]
    earlier = history.before(edges[0])
    fitted = fit(earlier)
    judged = ~np.isnan(later) & fitted.known[:, None]
    means = fitted.mean(edges), moving_average(earlier)[0][:, None] * history.days[-periods:]
    totals = [np.sum(values, axis=1, where=judged) for values in (later, *means)]
    return Trial(periods, *totals) if totals[0].any() else None
