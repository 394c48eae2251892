"""A forecast for the periods of a dated plan."""

from typing import Any

import numpy as np

from formulations.forecasting.fit import fit
from formulations.problems.dated import Calendar
from formulations.problems.demand import SalesHistory, Spread

# The stock that a plan leaves is valued by the demand after it.
_PERIODS_BEYOND = 13
LEVEL_ERROR_OF_NEW_ITEMS = 0.5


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
