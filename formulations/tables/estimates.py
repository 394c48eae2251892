"""A steady demand and its spread from each item's sales.

An item whose level has moved takes both from the forecaster. For any other, all its sales count alike.
Real demand comes in runs, so several periods vary more than independent ones would. The spread is
therefore that of sums over the time that the safety stock has to cover: overlapping batch means.
"""

import calendar
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from formulations.forecasting.distribution import variance_of
from formulations.forecasting.fit import Fitted, fit
from formulations.problems.keys import Caution, caution
from formulations.problems.spelling import shown
from formulations.problems.uncertainty import SERVICE_KEYS
from formulations.problems.units import DAYS_A_YEAR
from formulations.tables.files.table import listed
from formulations.tables.records import Records
from formulations.tables.row_keys import Stated
from formulations.tables.sales import Sales, match
from formulations.tables.series import Periods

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


@dataclass(frozen=True)
class Estimates:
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


def _unsteady(change: np.ndarray, months: np.ndarray, peaks: np.ndarray) -> Iterator[tuple[int, Caution]]:
    """A warning for each item whose level is far from its mean, and for each that has a strong season."""
    for at in np.flatnonzero(np.abs(change) > _STRONG).tolist():
        said = (
            f"Sales have a strong trend, or a season: today's level is {abs(change[at]):.0%} "
            f"{'above' if change[at] > 0 else 'below'} their mean. The plan assumes that it lasts; "
            "give demand if you know better."
        )
        yield at, caution("trend in sales", said)
    for at in np.flatnonzero(peaks > 1 + _STRONG).tolist():
        said = (
            f"Sales have a season: in {calendar.month_name[months[at]]} they are {peaks[at] - 1:.0%} above "
            "their level. This plan assumes a steady demand, so expect shortages then. A dated plan follows "
            "the season."
        )
        yield at, caution("season in sales", said)


def fill_in(
    records: Records,
    stated: Stated,
    sales: Sales,
    takes: Callable[[str], np.ndarray],
    stale: Mapping[str, np.ndarray],
) -> tuple[dict[str, np.ndarray], dict[int, list[Caution]]]:
    """Columns with what a history gives to the rows that lack it, and the warnings about single rows.

    `takes` tells which rows have a model with a key of some name. `stale` are the rows whose value
    for a key is an earlier history's, and is to be replaced.
    """
    own, found, count = replace(stated, defaults={}), match(records, sales, fewest=2), len(records)
    sound = records.live & ~np.isin(np.arange(count), list(records.findings.faulty))
    wants_demand = sound & takes("demand") & (~own.given("demand") | stale.get("demand", False))
    may_spread = (
        sound
        & takes("demand_sd")
        & (~own.given("demand_sd") | stale.get("demand_sd", False))
        & _may_be_uncertain(stated)
    )
    has_target = np.any([stated.given(key) for key in SERVICE_KEYS], axis=0)
    wants_spread = may_spread & has_target
    wanting = wants_demand | wants_spread
    fitted = fit(sales.history())
    for row in np.flatnonzero(wants_demand & (found.items >= 0) & (fitted.level[found.items] == 0)).tolist():
        found.lacks.setdefault(
            row, f"{shown(found.names.iloc[row])} has stopped selling, so nothing is ordered"
        )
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
        how[some] = _described(estimates, sales, wants_demand[some], wants_spread[some])
        change = np.where(wants_demand[some], estimates.demand / means.demand - 1, 0.0)
        for at, warning in (
            *_too_short(sold, sales).items(),
            *_unsteady(change, months[items], peaks[items]),
        ):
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


def _may_be_uncertain(stated: Stated) -> np.ndarray:
    ruled_out = [stated.numbers(key) for key in _NEVER_UNCERTAIN] + [1 - stated.numbers("backlog_fraction")]
    return ~np.nan_to_num(ruled_out).any(axis=0)


def _cover(stated: Stated) -> np.ndarray:
    """The years from one chance to order until the delivery of the next. A common cycle is not known yet."""
    lead_time, review = (np.nan_to_num(stated.numbers(key)) for key in ("lead_time", "review_period"))
    once_a_cycle = stated.words("ordering_rule") == "order_up_to"
    if stated.inherited:
        once_a_cycle |= [values is not None for values in stated.inherited]
    return np.where(once_a_cycle, np.inf, lead_time + review)


def _described(estimates: Estimates, sales: Sales, demand: np.ndarray, spread: np.ndarray) -> list[str]:
    def described(recorded: int, window: int, demand: bool, spread: bool) -> str:
        parts = [f"demand is {'their mean' if window else 'the level at their end'}"] if demand else []
        source = f"sums over {sales.periods.counted(window)}" if window else "the forecast's errors"
        parts += [f"demand_sd is from {source}"] if spread else []
        return f"{sales.periods.counted(recorded)} of sales: {', '.join(parts)}"

    columns = (estimates.recorded, estimates.window, demand, spread)
    return list(map(described, *(column.tolist() for column in columns)))


def _too_short(sold: np.ndarray, sales: Sales) -> dict[int, Caution]:
    recorded, selling = (~np.isnan(sold)).sum(axis=1), (sold > 0).sum(axis=1)
    short = (
        (recorded < _SHORT_PERIODS) | (recorded * sales.periods.years < _SHORT_YEARS) | (selling < _FEW_SALES)
    )
    return {
        row: caution(
            "short history",
            f"The history is short: {sales.periods.counted(recorded[row])} from the first sale on, with "
            f"sales in {selling[row]} periods. The estimates are rough, and service may fall short.",
        )
        for row in np.flatnonzero(short).tolist()
    }


def _warn_of_the_table(
    records: Records, sales: Sales, items: np.ndarray, wanting: np.ndarray, aimless: np.ndarray
) -> None:
    if not wanting.any():
        said = "The history changes nothing, as no row lacks what it gives: demand and demand_sd."
        records.warn("history unused", said)
    if aimless.any():
        records.warn(
            "no service target",
            f"{aimless.sum():,} of the items have no service target, so they get a demand from the history, "
            "but "
            "no demand_sd and no safety stock. Add a column fill_rate, or --default fill_rate=95% "
            "(defaults=).",
        )
    others = np.setdiff1d(np.arange(len(sales.names)), items)
    if len(others) and (wanting & (items < 0)).any():
        records.warn(
            "unmatched items",
            f"Some rows are not in the history, and {len(others):,} of its items are in no row, such as "
            f"{listed([shown(sales.names[item]) for item in others[:3]])}. Check that both spell them alike.",
        )
