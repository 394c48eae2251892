"""The moving average that a spreadsheet would use, and how the forecast does against it."""

from typing import NamedTuple

import numpy as np

from formulations.forecasting.fit import fit, in_weeks
from formulations.problems.demand import SalesHistory

_WEEKS_AVERAGED, _MONTHS_AVERAGED = 13, 6
_MOST_DAYS_HELD_OUT, _LEAST_PERIODS = 92, 8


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
