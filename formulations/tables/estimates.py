"""Demand and its spread from each item's sales, and the trends and seasons that these cannot follow.

Real demand comes in runs, so the sales of several periods vary more than independent periods would. The
spread is therefore that of sums over the time that the safety stock has to cover: overlapping batch means.
"""

import calendar
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from formulations.problems.keys import Caution, caution
from formulations.problems.spelling import shown
from formulations.problems.uncertainty import SERVICE_KEYS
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


@dataclass(frozen=True)
class Estimates:
    """Yearly demand and its spread, with an entry an item."""

    demand: np.ndarray
    demand_sd: np.ndarray
    recorded: np.ndarray
    """How many periods each rests on."""
    window: np.ndarray
    """How many periods were summed for the spread."""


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
    rows = np.flatnonzero(wanting & ~np.isin(np.arange(count), list(found.lacks)))

    cautions, has_demand = dict[int, list[Caution]](), stated.given("demand")
    for row, lack in found.lacks.items():
        if wanting[row] and has_demand[row]:
            cautions[row] = [caution("no sales to go by", f"Nothing was estimated, as {lack}.")]
        elif wanting[row]:
            fix = "correct that" if found.items[row] in sales.faults else "give its demand and demand_sd"
            records.fault("no sales", f"{lack}; {fix}", row)

    demand, spread = np.full((2, count), np.nan)
    how, total, cover = np.full(count, None), np.zeros(len(sales.periods)), _cover(stated)
    for part in sales.parts(len(rows)):
        some = rows[part]
        sold = sales.sold(found.items[some])
        estimates = estimate(sold, cover[some], sales.periods)
        demand[some], spread[some] = estimates.demand, estimates.demand_sd
        how[some] = _described(estimates, sales, wants_demand[some], wants_spread[some])
        total += np.nansum(sold, axis=0)
        for at, warning in (*_too_short(sold, sales).items(), *patterns(sold, sales.periods).items()):
            cautions.setdefault(int(some[at]), []).append(warning)

    estimated = ~np.isnan(demand)
    _warn_of_the_table(records, sales, found.items, wanting, estimated & may_spread & ~has_target)
    for said in (
        patterns(total[None], sales.periods, "The items' total sales").values() if len(rows) > 1 else ()
    ):
        records.warn("pattern in all sales", said)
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
        parts = ["demand is their mean"] if demand else []
        parts += [f"demand_sd is from sums over {sales.periods.counted(window)}"] if spread else []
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
