"""A history's levels, seasons and spreads, and the forecast that they give for any periods."""

from dataclasses import dataclass, replace

import numpy as np

from formulations.forecasting.distribution import variance_of
from formulations.forecasting.level import smooth
from formulations.forecasting.season import seasons_of
from formulations.forecasting.spread import spread, tail_factor
from formulations.problems.demand import SalesHistory
from formulations.problems.units import DAYS_A_YEAR

_DAYS_A_WEEK = 7
_MOST_YEARS = 4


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
