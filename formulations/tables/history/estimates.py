"""Demand and its spread from each item's sales, and the trends and seasons that these cannot follow.

Real demand comes in runs, so the sales of several periods vary more than independent periods would. The
spread is therefore that of sums over the time that the safety stock has to cover: overlapping batch means.
"""

import calendar
from dataclasses import dataclass

import numpy as np

from formulations.problems.keys import Caution, caution
from formulations.tables.history.sales import Periods

_DAYS_A_WEEK = 7


@dataclass(frozen=True)
class Estimates:
    """An entry an item."""

    demand: np.ndarray
    demand_sd: np.ndarray
    recorded: np.ndarray
    """How many periods each rests on."""
    window: np.ndarray
    """How many periods were summed for the spread."""


def estimate(sold: np.ndarray, cover: np.ndarray, periods: Periods) -> Estimates:
    """`sold` has a row an item, with two records or more. `cover` is the years its stock must last."""
    known = ~np.isnan(sold)
    recorded, mean = known.sum(axis=1), np.nanmean(sold, axis=1)
    # A lead time of 30 days is a month, and no reason to sum two.
    wanted = np.ceil(cover / periods.years - 0.1)
    window = np.clip(wanted, 1, _longest_window(recorded, periods)).astype(int)
    deviations = np.nan_to_num(sold - mean[:, None])
    single = (deviations**2).sum(axis=1) / (recorded - 1)
    summed = single.copy()
    for width in np.unique(window[window > 1]):
        rows = window == width
        sums, whole = _window_sums(deviations[rows], width), _window_sums(known[rows], width) == width
        # Deviations from the history's own mean are too small, by the window's share of the history.
        summed[rows] = (sums**2 * whole).sum(axis=1) / np.maximum(whole.sum(axis=1), 1)
        summed[rows] /= 1 - width / recorded[rows]
    # Sales that happen to alternate have sums that never vary, but no stock can count on that.
    variance = np.maximum(summed, single) / window
    return Estimates(mean / periods.years, np.sqrt(variance / periods.years), recorded, window)


def _longest_window(recorded: np.ndarray, periods: Periods) -> np.ndarray:
    """Longer sums are too few to measure. The cube root is the usual balance of bias and noise.

    Days count as weeks, so that the same sales give about the same spread by day as by week.
    """
    together = _DAYS_A_WEEK if periods.unit == "day" else 1
    return np.maximum(together * np.floor(np.cbrt(recorded / together) + 1e-9), 1).clip(max=recorded // 2)


def _window_sums(values: np.ndarray, width: int) -> np.ndarray:
    running = np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0)))
    return running[:, width:] - running[:, :-width]


# A pattern must be large, and stand out from the noise by so many standard errors.
_STRONG, _CLEAR = 0.5, 4.0
_SEASON_MONTHS, _FEWEST_PERIODS = 3, 8
_FIX = "The plan assumes a steady demand"


def patterns(sold: np.ndarray, periods: Periods, whose: str = "Sales") -> dict[int, Caution]:
    """A warning for each row of `sold` that has a strong trend or season, whichever explains more."""
    known = ~np.isnan(sold)
    recorded, mean = known.sum(axis=1), np.nanmean(sold, axis=1)
    deviations = np.nan_to_num(sold - mean[:, None])
    months = periods.starts.astype("datetime64[M]").astype(int) % 12
    in_season = (months - np.arange(12)[:, None]) % 12 < _SEASON_MONTHS
    with np.errstate(divide="ignore", invalid="ignore"):
        inside = known @ in_season.T.astype(float)
        peaks = deviations @ in_season.T / np.sqrt(inside * (1 - inside / recorded[:, None]))
        start = np.argmax(np.where(np.isfinite(peaks), peaks, -np.inf), axis=1)
        lift, season_score = _fit(in_season[start], deviations, known)
        slope, trend_score = _fit(np.arange(sold.shape[1]), deviations, known)
        off_season = mean - lift * inside[np.arange(len(sold)), start] / recorded
    years, enough = recorded * periods.years, recorded >= _FEWEST_PERIODS
    change = slope * (recorded - 1)
    trend = enough & (np.abs(change) > _STRONG * mean) & (trend_score > _CLEAR)
    season = enough & (years > 0.75) & (lift > _STRONG * off_season) & (season_score > _CLEAR)
    season &= ~trend | (season_score > trend_score)

    found = {}
    for row in np.flatnonzero(trend & ~season).tolist():
        found[row] = caution(
            "trend in sales",
            f"{whose} have a strong trend, or a season: by the end of the history they are "
            f"{min(abs(change[row]) / 2 / mean[row], 1 if change[row] < 0 else np.inf):.0%} "
            f"{'above' if change[row] > 0 else 'below'} their mean. {_FIX}; give demand if you know better.",
        )
    for row in np.flatnonzero(season).tolist():
        first, last = (
            calendar.month_name[(start[row] + later) % 12 + 1] for later in (0, _SEASON_MONTHS - 1)
        )
        found[row] = caution(
            "season in sales",
            f"{whose} seem to have a season: from {first} to {last} they are "
            f"{(off_season[row] + lift[row]) / mean[row] - 1:.0%} above their mean. {_FIX}, "
            "so expect shortages then.",
        )
    return found


def _fit(shape: np.ndarray, deviations: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares multiple of the shape, and how many standard errors it is from 0."""
    recorded = known.sum(axis=1)
    centred = (shape - ((shape * known).sum(axis=1) / recorded)[:, None]) * known
    size = (centred**2).sum(axis=1)
    multiple = (centred * deviations).sum(axis=1) / size
    rest = deviations - multiple[:, None] * centred
    noise = (rest**2).sum(axis=1) + 1e-12 * (deviations**2).sum(axis=1)
    # Runs make the periods worth fewer independent ones.
    runs = np.clip((rest[:, 1:] * rest[:, :-1]).sum(axis=1) / noise, 0, 0.5)
    return multiple, np.abs(multiple) * np.sqrt(size * (recorded - 2) / noise * (1 - runs) / (1 + runs))
