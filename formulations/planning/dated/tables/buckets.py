"""The days that each figure of a forecast stands for."""

import datetime
from typing import NamedTuple

import numpy as np

from formulations.catalogue.history.periods import divide

DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_SHORTEST_MONTH = 26


class Buckets(NamedTuple):
    starts: np.ndarray
    ends: np.ndarray
    """The day after each one's last."""
    name: str
    """As in "by week". Empty where the dates keep to no rhythm, so that each figure lasts until the next."""


def buckets_of(days: np.ndarray) -> Buckets:
    """For two or more distinct days, in order."""
    periods, steps = divide(days)
    gaps, strides = np.diff(days).astype(int), np.diff(steps)
    if periods.unit == "day":
        return Buckets(days, days + DAY, "day")
    length = periods.length * (int(strides[0]) if (strides == strides[0]).all() else 1)
    name = periods.unit if length == 1 else f"{length} {periods.unit}s"
    if periods.unit == "month" and gaps.min() >= _SHORTEST_MONTH:
        months = periods.starts[steps].astype("datetime64[M]")
        return Buckets(months.astype(days.dtype), (months + length * _MONTH).astype(days.dtype), name)
    # A holiday may move a week's date by a day.
    if periods.unit == "week" and gaps.min() > 1 and np.isin(gaps % 7, (0, 1, 6)).all():
        ends = days + 7 * length * DAY
        return Buckets(days, np.append(np.where(gaps <= 7 * length + 1, days[1:], ends[:-1]), ends[-1]), name)
    last = bucket_of(days[-1:], "month").ends if gaps[-1] >= _SHORTEST_MONTH else days[-1:] + 7 * DAY
    return Buckets(days, np.append(days[1:], last), "")


def bucket_of(day: np.ndarray, unit: str, days: int = 7) -> Buckets:
    """For a forecast with a single date."""
    if unit == "month":
        month = day.astype("datetime64[M]")
        return Buckets(month.astype(day.dtype), (month + _MONTH).astype(day.dtype), unit)
    return Buckets(day, day + days * DAY, unit)


def placed(days: np.ndarray, start: datetime.date, named: bool) -> np.ndarray:
    """Real days for columns that name no year, from the made-up ones of `period_columns`.

    Week 1 and Month 1 are the plan's first. Jan or Week 40 is the one nearest to the start.
    """
    first, today = days.min(), np.datetime64(start)
    weekly = np.abs(np.diff(days).astype(int)).min() == 7
    year = first.astype("datetime64[Y]")
    if weekly:
        origins = [
            np.datetime64(datetime.date.fromisocalendar(start.year + step, 1, 1)) for step in (-1, 0, 1)
        ]
        choices = [days - year.astype(days.dtype) + one for one in ([today] if first == year else origins)]
    else:
        months = days.astype("datetime64[M]") - year.astype("datetime64[M]")
        origins = [np.datetime64(f"{start.year + step}-01") for step in (-1, 0, 1)]
        origins = [today.astype("datetime64[M]")] if first == year and not named else origins
        choices = [(one + months).astype(days.dtype) for one in origins]
    last_days = 7 if weekly else 31
    return next((one for one in choices if one.max() + last_days * DAY > today), choices[-1])
