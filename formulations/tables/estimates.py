"""A steady demand and its spread from each item's sales.

An item whose level has moved takes both from the forecaster. For any other, all its sales count alike.
Real demand comes in runs, so several periods vary more than independent ones would. The spread is
therefore that of sums over the time that the safety stock has to cover: overlapping batch means.
"""

import calendar
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from formulations.forecasting.components import variance_of
from formulations.forecasting.fit import Fitted, fit
from formulations.problems.keys import Caution, caution
from formulations.problems.spelling import shown
from formulations.problems.uncertainty import SERVICE_KEYS
from formulations.problems.units import DAYS_A_YEAR
from formulations.tables.files.table import listed
from formulations.tables.records import Records
from formulations.tables.sales import Sales, match
from formulations.tables.series import Periods
from formulations.tables.suppliers import Stated

HOW = "demand_estimate"
"""The column that says how each estimate was made."""

_SHORT_PERIODS, _SHORT_YEARS, _FEW_SALES = 12, 0.49, 5
_NEVER_UNCERTAIN = (
    *("production_rate", "production_multiple", "own_capacity"),
    *("demand_slope", "demand_curvature", "decline_rate", "plateau_demand"),
)
_DAYS_A_WEEK = 7
# A level has moved if it is so many standard errors from the mean. It is about as exact as so many periods.
_CLEAR, _PERIODS_OF_A_LEVEL = 1.5, 13
_STRONG = 0.5
_MOST_PERIODS_COVERED = 4
"""Where a supplier's cycle, which is not known yet, sets the time that the stock must last."""


class Estimates(NamedTuple):
    """Yearly demand and its spread, with an entry an item."""

    demand: np.ndarray
    demand_sd: np.ndarray
    recorded: np.ndarray
    """How many periods each rests on."""
    window: np.ndarray
    """How many periods were summed for the spread. It is 0 where the level has moved."""


def estimate(sold: np.ndarray, cover: np.ndarray, periods: Periods) -> Estimates:
    """Estimate demand from `sold`, which has a row an item. `cover` is the years that its stock must last."""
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
    """The most periods to sum, as longer sums are too few to measure.

    The cube root is the usual balance of bias and noise. Days count as weeks, so that the same sales give
    about the same spread by day as by week.
    """
    together = _DAYS_A_WEEK if periods.unit == "day" else 1
    return np.maximum(together * np.floor(np.cbrt(recorded / together) + 1e-9), 1).clip(max=recorded // 2)


def _window_sums(values: np.ndarray, width: int) -> np.ndarray:
    running = np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0)))
    return running[:, width:] - running[:, :-width]


def at_todays_level(means: Estimates, fitted: Fitted, rows: np.ndarray, cover: np.ndarray) -> Estimates:
    """Replace the estimates of those among some `rows` of the history whose level has clearly moved."""
    today, dispersion = fitted.level[rows] * DAYS_A_YEAR, fitted.dispersion[rows]
    period = fitted.history.days.mean() / DAYS_A_YEAR
    error = np.sqrt(dispersion * means.demand / (period * _PERIODS_OF_A_LEVEL))
    moved = (np.abs(today - means.demand) > _CLEAR * error + 1e-9 * today) & (today > 0)
    years = np.where(np.isinf(cover), _MOST_PERIODS_COVERED * period, np.maximum(cover, period))
    spread = np.sqrt(variance_of(today * years, dispersion, fitted.level_error[rows]) / years)
    demand, spread = np.where(moved, today, means.demand), np.where(moved, spread, means.demand_sd)
    return Estimates(demand, spread, means.recorded, np.where(moved, 0, means.window))


def fill_in(
    records: Records, stated: Stated, sales: Sales, lacking: Mapping[str, np.ndarray]
) -> tuple[dict[str, np.ndarray], dict[int, list[Caution]]]:
    """Columns with what a history gives to the rows that lack it, and the warnings about single rows.

    `lacking` has those rows for demand and for demand_sd.
    """
    found, count = match(records, sales, fewest=2), len(records)
    sound = records.live & ~np.isin(np.arange(count), list(records.findings.faulty))
    ruled_out = [stated.numbers(key) for key in _NEVER_UNCERTAIN] + [1 - stated.numbers("backlog_fraction")]
    wants_demand = sound & lacking["demand"]
    may_spread = sound & lacking["demand_sd"] & ~np.nan_to_num(ruled_out).any(axis=0)
    has_target = np.any([stated.given(key) for key in SERVICE_KEYS], axis=0)
    wants_spread = may_spread & has_target
    wanting = wants_demand | wants_spread
    fitted = fit(sales.history())
    for row in np.flatnonzero(wants_demand & (found.items >= 0) & (fitted.level[found.items] == 0)).tolist():
        name = shown(found.names.iloc[row])
        found.lacks.setdefault(row, f"{name} has stopped selling, so nothing is ordered")
    rows = np.flatnonzero(wanting & ~np.isin(np.arange(count), list(found.lacks)))

    cautions, has_demand = dict[int, list[Caution]](), stated.given("demand")
    for row, lack in found.lacks.items():
        if wanting[row] and has_demand[row]:
            cautions[row] = [caution("no sales to go by", f"Nothing was estimated, as {lack}.")]
        elif wanting[row]:
            fix = "correct that" if found.items[row] in sales.faults else "give its demand and demand_sd"
            records.fault("no sales", f"{lack}; {fix}", row)

    demand, spread = np.full((2, count), np.nan)
    how, cover, (months, peaks) = np.full(count, None), _cover(stated), fitted.peaks()
    for part in sales.parts(len(rows)):
        some = rows[part]
        sold = sales.sold(items := found.items[some])
        means = estimate(sold, cover[some], sales.periods)
        estimates = at_todays_level(means, fitted, items, cover[some])
        demand[some], spread[some] = estimates.demand, estimates.demand_sd
        bases = zip(estimates.recorded, estimates.window, wants_demand[some], wants_spread[some], strict=True)
        how[some] = [_described(sales.periods, *basis) for basis in bases]
        change = np.where(wants_demand[some], estimates.demand / means.demand - 1, 0.0)
        for at, warning in _cautions(sold, sales.periods, change, months[items], peaks[items]):
            cautions.setdefault(int(some[at]), []).append(warning)

    estimated = ~np.isnan(demand)
    _warn_of_the_table(records, sales, found.items, wanting, estimated & may_spread & ~has_target)
    is_random = estimated & (wants_spread | stated.given("demand_sd")) & ~stated.given("demand_distribution")
    columns = {
        "demand": np.where(wants_demand, demand, np.nan),
        "demand_sd": np.where(wants_spread, spread, np.nan),
        "demand_distribution": np.where(is_random, "gamma", None),  # type: ignore[call-overload]
        HOW: how,
    }
    return columns, cautions


def _cover(stated: Stated) -> np.ndarray:
    """The years from one chance to order until the delivery of the next. A common cycle is not known yet."""
    lead_time, review = (np.nan_to_num(stated.numbers(key)) for key in ("lead_time", "review_period"))
    once_a_cycle = stated.words("ordering_rule") == "order_up_to"
    if stated.inherited:
        once_a_cycle |= [values is not None for values in stated.inherited]
    return np.where(once_a_cycle, np.inf, lead_time + review)


def _described(periods: Periods, recorded: int, window: int, demand: bool, spread: bool) -> str:
    parts = [f"demand is {'their mean' if window else 'the level at their end'}"] if demand else []
    source = f"sums over {periods.counted(window)}" if window else "the forecast's errors"
    parts += [f"demand_sd is from {source}"] if spread else []
    return f"{periods.counted(recorded)} of sales: {', '.join(parts)}"


def _cautions(
    sold: np.ndarray, periods: Periods, change: np.ndarray, months: np.ndarray, peaks: np.ndarray
) -> Iterator[tuple[int, Caution]]:
    """Warn of each item that has a short history, a level far from its mean, or a strong season."""
    recorded, selling = (~np.isnan(sold)).sum(axis=1), (sold > 0).sum(axis=1)
    is_short = (recorded < _SHORT_PERIODS) | (recorded * periods.years < _SHORT_YEARS)
    for at in np.flatnonzero(is_short | (selling < _FEW_SALES)).tolist():
        said = f"The history is short: {periods.counted(recorded[at])} from the first sale on, with sales in "
        said += f"{selling[at]} periods. The estimates are rough, and service may fall short."
        yield at, caution("short history", said)
    for at in np.flatnonzero(np.abs(change) > _STRONG).tolist():
        level = f"today's level is {abs(change[at]):.0%} {'above' if change[at] > 0 else 'below'} their mean"
        then = "The plan assumes that it lasts; give demand if you know better."
        yield at, caution("trend in sales", f"Sales have a strong trend, or a season: {level}. {then}")
    for at in np.flatnonzero(peaks > 1 + _STRONG).tolist():
        peak = f"in {calendar.month_name[months[at]]} they are {peaks[at] - 1:.0%} above their level"
        then = "This plan assumes a steady demand, so expect shortages then. A dated plan follows the season."
        yield at, caution("season in sales", f"Sales have a season: {peak}. {then}")


def _warn_of_the_table(
    records: Records, sales: Sales, items: np.ndarray, wanting: np.ndarray, aimless: np.ndarray
) -> None:
    if not wanting.any():
        said = "The history changes nothing, as no row lacks what it gives: demand and demand_sd."
        records.warn("history unused", said)
    if aimless.any():
        said = f"{aimless.sum():,} of the items have no service target, so they get a demand from the history"
        fix = "Add a column fill_rate, or --default fill_rate=95% (defaults=)."
        records.warn("no service target", f"{said}, but no demand_sd and no safety stock. {fix}")
    others = np.setdiff1d(np.arange(len(sales.names)), items)
    if len(others) and (wanting & (items < 0)).any():
        said = f"Some rows are not in the history, and {len(others):,} of its items are in no row"
        examples = listed([shown(sales.names[item]) for item in others[:3]])
        records.warn("unmatched items", f"{said}, such as {examples}. Check that both spell them alike.")
