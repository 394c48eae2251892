"""Each item's demand in a plan's periods: from a forecast, from its sales or from its key."""

import datetime
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.forecasting.fit import Ahead
from formulations.problems.dated import Calendar, SalesHistory, Spread
from formulations.problems.findings import counted
from formulations.problems.keys import caution
from formulations.problems.spelling import says, shown, words_of
from formulations.problems.units import DAYS_A_YEAR
from formulations.tables.dated.stock import Stock
from formulations.tables.dates import DAY, month_called
from formulations.tables.names import some
from formulations.tables.records import Records
from formulations.tables.sales import Sales, history_of
from formulations.tables.schema import COUNT, NAME
from formulations.tables.series import divide, read_entries, series_schema

FORECAST = series_schema("forecast", version=NAME, sd=COUNT, upper=COUNT)

_MONTH = np.timedelta64(1, "M")
_SHORTEST_MONTH, _SUNDAY = 26, 6
# As in Nixtla's "AutoETS-hi-95", R's "Hi 95" and Prophet's "yhat_upper", whose interval holds 80% by default.
_UPPER = re.compile(r"(?:(.*?)[-_ .]+)?(?:hi|upper)[-_ .]*([1-9]\d(?:\.\d+)?)?%?", re.IGNORECASE)
_USUAL_LEVEL = 80
_DAYS_KEPT = 3 * 365 * DAY
"""Before the plan's start, and after its end."""
# With fewer weeks or months of sales, a buyer's own figure is the better guide.
_FEWEST_PERIODS = 4
# Of a given standard deviation, at most this share is taken for an error that lasts.
_MOST_LASTING = 0.9
_STALE_AFTER_DAYS = 35
_FAR = 2.0

NO_FORECAST = "no forecast"
_SAID = {
    "stopped": "Sales have stopped for {}, so no demand is planned for.",
    "new": "There are no sales to go by for {}, so no demand is planned for. Give demand for a new item.",
    "young": "There are too few sales to go by for {}, so the key demand is used.",
    "lacking": "The forecast lacks {}, and no demand is given, so none is planned for.",
    "steady": "The forecast lacks {}, so the key demand is used.",
    "from sales": "The forecast lacks {}, so their sales are forecast.",
    "overruled": "The key demand of {} is far from the sales, which the plan follows. If you know better, "
    "give it as a --forecast (forecast=).",
}
_HOLES = {
    "sales": "is forecast from the item's sales",
    "demand": "gets the item's demand",
    "mean": "gets the mean of the item's forecast",
}


class Buckets(NamedTuple):
    """The stretches of time that a forecast's figures are for."""

    starts: np.ndarray
    ends: np.ndarray
    """The day after each one's last."""
    name: str
    """As in "by week". Empty where the dates keep to no rhythm, so that each figure lasts until the next."""


def _months(days: np.ndarray, length: int = 1, name: str = "month") -> Buckets:
    """The buckets of so many months that start with the months of some days."""
    months = days.astype("datetime64[M]")
    return Buckets(months.astype(days.dtype), (months + length * _MONTH).astype(days.dtype), name)


def _by_rhythm(days: np.ndarray) -> Buckets:
    """The buckets that start on two or more distinct days, which are in order."""
    periods, steps = divide(days)
    gaps, strides = np.diff(days).astype(int), np.diff(steps)
    if periods.unit == "day":
        return Buckets(days, days + DAY, "day")
    length = periods.length * (int(strides[0]) if (strides == strides[0]).all() else 1)
    name = periods.unit if length == 1 else f"{length} {periods.unit}s"
    if periods.unit == "month" and gaps.min() >= _SHORTEST_MONTH:
        return _months(periods.starts[steps], length, name)
    # A holiday may move a week's date by a day.
    if periods.unit == "week" and gaps.min() > 1 and np.isin(gaps % 7, (0, 1, 6)).all():
        ends = days + 7 * length * DAY
        return Buckets(days, np.append(np.where(gaps <= 7 * length + 1, days[1:], ends[:-1]), ends[-1]), name)
    last = _months(days[-1:]).ends if gaps[-1] >= _SHORTEST_MONTH else days[-1:] + 7 * DAY
    return Buckets(days, np.append(days[1:], last), "")


def _placed(days: np.ndarray, start: datetime.date, named: bool) -> np.ndarray:
    """Real days for columns that name no year, from the made-up ones of `period_columns`.

    Week 1 and Month 1 are the plan's first. Jan or Week 40 is the one nearest to the start.
    """
    first, today = days.min(), np.datetime64(start)
    weekly = np.abs(np.diff(days).astype(int)).min() == 7
    year, nearby = first.astype("datetime64[Y]"), range(start.year - 1, start.year + 2)
    if weekly:
        origins = [np.datetime64(datetime.date.fromisocalendar(one, 1, 1)) for one in nearby]
        choices = [days - year.astype(days.dtype) + one for one in ([today] if first == year else origins)]
    else:
        months = days.astype("datetime64[M]") - year.astype("datetime64[M]")
        origins = [np.datetime64(f"{one}-01") for one in nearby]
        origins = [today.astype("datetime64[M]")] if first == year and not named else origins
        choices = [(one + months).astype(days.dtype) for one in origins]
    last_days = 7 if weekly else 31
    return next((one for one in choices if one.max() + last_days * DAY > today), choices[-1])


@dataclass(frozen=True)
class Forecast:
    """A row an item, and a column for each period of the plan and for later ones."""

    records: Records
    quantities: np.ndarray
    variances: np.ndarray
    """NaN where a period has a figure without a spread."""
    days_known: np.ndarray
    """How many of a period's days the quantity covers."""
    daily_means: np.ndarray
    """NaN for an item that has no forecast."""

    def variances_of(self, item: int, mean: np.ndarray) -> np.ndarray | None:
        """The variances of a forecast that was continued to `mean`. None if the table gives the item none."""
        variances, quantities = self.variances[item, : len(mean)], self.quantities[item, : len(mean)]
        given = ~np.isnan(variances) & (quantities > 0)
        if not given.any():
            return None
        usual = variances[given].sum() / quantities[given].sum()
        return np.where(given, variances + usual * (mean - quantities), usual * mean)


def read_forecast(records: Records, stock: Stock, calendar: Calendar) -> Forecast | None:
    """Spread a forecast over the plan's periods. None if some of its rows are faulty."""
    deviations = _use_interval(records)
    # Past sales may stand beside the forecast.
    rows, days, quantities, wide = read_entries(records, preferred=("forecast", "fcst"))
    label = records.headers[wide.positions[0]] if wide else records.columns["date"].header
    if wide and not wide.dated:
        has_names = any(map(month_called, words_of(label)))
        days = np.tile(_placed(wide.days, calendar.start, has_names), len(records))
        said = f"The columns name no year, so {shown(label)} is taken to start on {days[0]}."
        records.warn("no year", said)
    of_rows = _items(records, stock, np.isin(np.arange(len(records)), rows[np.nan_to_num(quantities) != 0]))
    items, skus = np.where(records.live, of_rows, -1)[rows], np.array(stock.skus, dtype=object)
    sds = records.numbers("upper" if deviations else "sd")[rows]
    sds = (sds - quantities) / deviations if deviations else sds
    fix = "give an sd of 0 or more, or an upper end above the forecast"
    records.fault("sd", f"has a spread below 0; {fix}", rows[sds < 0])
    sizes = stock.sizes(records, of_rows)[rows]
    quantities, sds = quantities * sizes, sds * sizes
    # A statistical forecast may dip just below 0, which is no demand. Any more is a fault.
    means = pd.Series(quantities).groupby(items).transform("mean").to_numpy()
    is_faulty = (quantities < 0) & (-quantities >= means / 10) & (items >= 0)
    records.fault("negative", "has a quantity below 0; write 0, as returns are not planned", rows[is_faulty])
    if len(versions := sorted(set(records.texts("version")[records.live]) - {""})) > 1:
        header = records.columns["version"].header
        flags = " ".join(records.flag(header, "", one) for one in versions[1:10])
        fix = f"To use only {shown(versions[0])}, add {flags}. To add them all up, add {records.flag(header)}"
        records.ask("versions", f"column {shown(header)} names {len(versions)} forecasts. {fix}")
    if records.live[list(records.findings.faulty)].any():
        return None

    start, end = np.datetime64(calendar.start), np.datetime64(calendar.date(calendar.periods))
    dated, kept = days[~np.isnat(days)], (days > start - _DAYS_KEPT) & (days < end + _DAYS_KEPT)
    if not kept.any():
        raise _out_of_range(records, dated, start, end)
    if far := len(dated) - int(kept.sum()):
        records.warn("far", f"Left out as over three years from the plan: {counted(far, 'figure')}.")
    distinct = np.unique(days[kept])
    buckets = _buckets(records, distinct, label, calendar)
    if buckets.ends[-1] <= start or buckets.starts[0] >= end:
        raise _out_of_range(records, np.append(buckets.starts, buckets.ends - DAY), start, end)

    stated = kept & (items >= 0) & ~np.isnan(quantities)
    cells = items[stated], np.searchsorted(distinct, days[stated])
    figures, variances, counts = np.zeros((3, len(skus), len(distinct)))
    np.add.at(figures, cells, np.maximum(quantities[stated], 0))
    np.add.at(variances, cells, sds[stated] ** 2)
    np.add.at(counts, cells, 1)
    if twice := skus[(counts > 1).any(axis=1)].tolist():
        records.warn("repeated", f"Figures for the same date are added up, for {some(twice, 'item')}.")
    known = _known(records, skus, counts > 0, figures, buckets)
    rhythm = f"by {buckets.name}" if buckets.name else "with each figure lasting until the next date"
    span = f"{buckets.starts[0]} to {buckets.ends[-1] - DAY}"
    records.describe(f"a forecast for {counted(int(known.any(axis=1).sum()), 'item')}, {rhythm}, {span},")
    return Forecast(records, *_by_period(figures, variances, known, buckets, calendar))


def _use_interval(records: Records) -> float | None:
    """Read the forecast's widest interval, and return how many standard deviations its upper end lies above.

    The lower end tells less, as it is often cut off at 0.
    """
    ends: dict[str, dict[float, int]] = {}
    for at, header in enumerate(records.headers):
        if (found := _UPPER.fullmatch(header)) and records.targets.get(at, "upper") == "upper":
            ends.setdefault(found[1] or "", {})[float(found[2] or _USUAL_LEVEL)] = at
    if "quantity" not in records and (models := [name for name in ends if name in records.headers]):
        if len(models) > 1:
            flags = " or ".join(records.flag(name, "quantity") for name in models[:10])
            said = f"it holds the forecasts of {len(models)} models"
            records.ask("versions", f"{said}. Choose one with {flags}")
        records.use("quantity", records.headers.index(models[0]))
    own = ends.get(records.columns["quantity"].header if "quantity" in records else "") or ends.get("")
    if own and "sd" not in records:
        records.use("upper", own[max(own)])
    if "sd" in records or "upper" not in records:
        return None
    return NormalDist().inv_cdf(0.5 + max(own or [_USUAL_LEVEL]) / 200)


def _items(records: Records, stock: Stock, selling: np.ndarray) -> np.ndarray:
    """The item of each row, or less than 0. `selling` are the rows with a quantity."""
    items = stock.find(records, selling)
    names, strangers = records.texts("sku"), selling & (items == -1) & records.live
    records.fault("no item", "names no item; give each row its sku", strangers & (names == ""))
    if unknown := list(dict.fromkeys(filter(None, names[strangers]))):
        if (items < 0).all() and not records.findings.of("question"):
            said = f"it has {shown(unknown[0])} where they have {shown(next(filter(None, stock.skus), ''))}"
            fix = f"Spell them alike, or name the column with {records.flag('COLUMN', 'sku')}"
            records.ask("unknown item", f"it names none of the items: {said}. {fix}")
        said = f"Nothing is ordered for {some(unknown, 'sku')}, which the table of items lacks."
        records.warn("unknown item", said)
    return items


def _buckets(records: Records, days: np.ndarray, label: str, calendar: Calendar) -> Buckets:
    """The buckets of the distinct days. `label` heads their column, or is the first of them."""
    words = words_of(label)
    if len(days) > 1:
        buckets = _by_rhythm(days)
    elif says(words, "month") or _is_month(next(filter(None, records.texts("date")), "")):
        buckets = _months(days)
    elif says(words, "week"):
        buckets = Buckets(days, days + 7 * DAY, "week")
    else:
        buckets = Buckets(days, days + calendar.days * DAY, calendar.unit)
        records.warn("one date", f"There is only one date, so its figures count for one {calendar.unit}.")
    if buckets.name != "week":
        return buckets
    mapped = {word for one in records.targets.values() if one.startswith("date") for word in words_of(one)}
    says_start = {"start", "starting", "beginning"} & {*mapped, *words}
    # "W/E" and "WE" are short for "week ending".
    says_end = {"ending", "end"} & {*words} or "we" in ("".join(words[:1]), "".join(words[:2]))
    if "end" in mapped or (says_end and not says_start):
        return Buckets(buckets.starts - 6 * DAY, buckets.ends - 6 * DAY, "week")
    # pandas and many forecasting tools label a week by its Sunday.
    if buckets.starts[0].item().weekday() == _SUNDAY and calendar.start.weekday() == 0 and not says_start:
        end, start = (records.flag(label, f"date (week {edge})") for edge in ("end", "start"))
        said = "its weeks are labelled by their Sundays, and the plan starts on a Monday"
        fix = f"If each is its week's last day, add {end}. If it is the first, add {start}"
        records.ask("week", f"{said}. {fix}")
    return buckets


def _is_month(date: str) -> bool:
    """Whether a date is spelt as 2027-01 or Jan 2027."""
    return len(words_of(date)) == 2 and not says(words_of(date), "week")


def _known(
    records: Records, skus: np.ndarray, stated: np.ndarray, figures: np.ndarray, buckets: Buckets
) -> np.ndarray:
    """Where an item's demand is known. Some exports write no row for a 0, and others write the 0."""
    listed = stated.any(axis=1, keepdims=True)
    lacking = skus[(listed & ~stated).any(axis=1)].tolist()
    if lacking and not buckets.name:
        said = f"the dates are not a day, a week or a month apart, and {shown(lacking[0])} lacks some of them"
        fix = "so it is unclear what its figures cover; give all items the same dates"
        raise InputError(f"{records.table.source}: {said}, {fix}")
    if buckets.name != "day":
        begun, goes_on = (np.logical_or.accumulate(stated[:, ::way], axis=1)[:, ::way] for way in (1, -1))
        if not (begun & goes_on & ~stated).any() or (stated & (figures == 0)).any():
            return stated
        said = "It holds no 0, so a date without a figure counts as no demand"
        records.warn("no zeros", f"{said}, for {some(lacking, 'item')}.")
    return np.broadcast_to(listed, stated.shape)


def _by_period(
    figures: np.ndarray, variances: np.ndarray, known: np.ndarray, buckets: Buckets, calendar: Calendar
) -> tuple[np.ndarray, ...]:
    """The arrays of a `Forecast`, from those that have a column for each bucket."""
    starts, ends = ((days - np.datetime64(calendar.start)).astype(int) for days in buckets[:2])
    edges = np.arange(max(calendar.periods, ends[-1] // calendar.days) + 1) * calendar.days

    def days_in_periods(ends: np.ndarray) -> np.ndarray:
        return np.maximum(np.minimum(ends[:, None], edges[1:]) - np.maximum(starts[:, None], edges[:-1]), 0)

    shares = days_in_periods(ends) / (ends - starts)[:, None]
    quantities = figures @ shares
    variances = np.where(np.isnan(variances) @ shares > 0, np.nan, np.nan_to_num(variances) @ shares)
    if buckets.name == "day":
        # A day without a row is a day without sales, such as a Sunday.
        ends = np.append(starts[1:], ends[-1])
    days_known = known.astype(float) @ days_in_periods(ends)
    # An item whose figures are all past still has their mean.
    ahead = days_known.any(axis=1)
    total = np.where(ahead, quantities.sum(axis=1), figures.sum(axis=1))
    days = np.where(ahead, days_known.sum(axis=1), known @ (ends - starts))
    return quantities, variances, days_known, total / np.where(days > 0, days, np.nan)


def _out_of_range(records: Records, days: np.ndarray, start: np.datetime64, end: np.datetime64) -> InputError:
    span = f"runs from {days.min()} to {days.max()}" if len(days) else "has no dates"
    fix = "give a forecast for those days, or the plan's first day with --start (start=)"
    return InputError(f"{records.table.source} {span}, but the plan runs from {start} to {end - DAY}; {fix}")


class Demands:
    """The sources of demand, by the rows of the items. `is_set` puts the key demand before the sales."""

    def __init__(
        self, stock: Stock, calendar: Calendar, table: Forecast | None, sales: Sales | None, is_set: bool
    ) -> None:
        self.stock, self.calendar, self.table, self.is_set = stock, calendar, table, is_set
        self._history = sales and history_of(stock.records, sales, calendar.start)
        self._ahead = self._history and Ahead(self._history, calendar)
        self._noted: dict[str, list[int]] = defaultdict(list)
        self._holes: dict[tuple[str, str], dict[int, np.ndarray]] = defaultdict(dict)
        if sales and self._history:
            self._doubt_the_dates(sales, self._history.edges)

    @property
    def history(self) -> SalesHistory | None:
        """The sales, by the skus of the items that have been read."""
        if not self._history:
            return None
        rows, items = self._history.rows, self.stock.items
        return replace(self._history, rows={items[row].sku: at for row, at in rows.items() if row in items})

    def __call__(self, row: int, yearly: float | None, has_sd: bool) -> tuple[np.ndarray, Spread | None]:
        """An item's demand by period, and its spread. `yearly` and `has_sd` tell what its own keys give."""
        ahead, calendar = self._ahead, self.calendar
        steady = np.full(calendar.periods, (yearly or 0.0) * calendar.days / DAYS_A_YEAR)
        fewest = 1 if yearly is None else np.inf if self.is_set else _FEWEST_PERIODS
        ours = ahead.mean(row) if ahead and ahead.recorded(row) >= fewest else None
        if self.table and not np.isnan(self.table.daily_means[row]):
            source = "sales" if ours is not None else "mean" if yearly is None else "demand"
            mean = self._continued(self.table, row, source, steady if ours is None else ours)
            if (variances := self.table.variances_of(row, mean)) is not None:
                return mean, self._given_spread(row, mean, variances)
        elif ours is not None:
            mean = ours
            if self.table or not mean.any():
                self._noted["from sales" if mean.any() else "stopped"].append(row)
            if yearly is not None and mean.any() and not 1 / _FAR < steady[0] / mean.mean() < _FAR:
                self._noted["overruled"].append(row)
        elif ahead or self.table or yearly is not None:
            mean, (with_key, without) = steady, ("young", "new") if ahead else ("steady", "lacking")
            if self.table or (ahead and not self.is_set):
                self._noted[without if yearly is None else with_key].append(row)
        else:
            fix = "give it, past sales with --history (history=), or a forecast with --forecast (forecast=)"
            raise InputError(f"demand is missing: {fix}")
        return mean, ahead.spread(row, mean) if ahead and not has_sd else None

    def _continued(self, table: Forecast, row: int, source: str, other: np.ndarray) -> np.ndarray:
        """The table's figures, with those of another source for the days that have none."""
        calendar = self.calendar
        unknown = 1 - table.days_known[row] / calendar.days
        holes = unknown[: calendar.periods] > 0
        late, early = (np.logical_and.accumulate(holes[::way])[::way] for way in (1, -1))
        kinds = {"starts late": late & ~early, "ends early": early, "has gaps": ~late & ~early}
        for what, where in kinds.items():
            if (periods := np.flatnonzero(holes & where)).size:
                is_guess = what == "ends early" and source == "mean" and unknown[calendar.periods - 1] == 1
                self._holes[what, "" if is_guess else source][row] = periods
        if source == "mean":
            other = np.full(calendar.periods, table.daily_means[row] * calendar.days)
        later = int(np.logical_and.accumulate(unknown[calendar.periods :] == 0).sum())
        mean = table.quantities[row, : calendar.periods + later].copy()
        mean[: calendar.periods] += unknown[: calendar.periods] * other[: calendar.periods]
        return mean

    def _given_spread(self, row: int, mean: np.ndarray, variances: np.ndarray) -> Spread:
        """Only an item's sales tell how much of its error lasts from period to period."""
        if not (self._ahead and self._ahead.recorded(row) and mean.any()):
            return Spread(tuple(variances.tolist()))
        ours, selling = self._ahead.spread(row, mean), mean > 0
        least_share = float((np.sqrt(variances[selling]) / mean[selling]).min())
        error = min(ours.level_error, _MOST_LASTING * least_share)
        return Spread(tuple((variances - (error * mean) ** 2).tolist()), error, ours.tail)

    def _doubt_the_dates(self, sales: Sales, edges: np.ndarray) -> None:
        start = np.datetime64(self.calendar.start)
        if edges[1] > start:
            said = f"its first {sales.periods.name} is not over on {start}, when the plan starts"
            sales.records.ask("no past", f"{said}. Give earlier sales, or a later --start (start=)")
        elif (start - edges[-1]).astype(int) > _STALE_AFTER_DAYS:
            said = f"The sales end on {edges[-1] - DAY}, long before the plan starts on {start}"
            sales.records.warn("stale", f"{said}. The forecast takes their last level to hold still.")

    def tell(self) -> None:
        """Name the items whose demand is not simply that of the forecast or of their sales."""
        stock, calendar = self.stock, self.calendar
        for reason, said in _SAID.items():
            items = (stock.items[row] for row in self._noted[reason] if row in stock.items)
            if skus := [one.sku for one in items if one.orderable or any(one.forecast)]:
                stock.records.warn(NO_FORECAST, caution(NO_FORECAST, said.format(some(skus, "item"))))
        for (what, source), rows in self._holes.items():
            assert self.table
            periods: Any = np.concatenate([*rows.values()])
            first, last = calendar.date(int(periods.min())), calendar.date(int(periods.max()))
            when = (
                f"{calendar.unit} of {first}" if first == last else f"{calendar.unit}s of {first} to {last}"
            )
            whose = f"{what} for {some([stock.skus[row] for row in rows], 'item')}"
            if source:
                said = f"The forecast {whose}. In the {when}, a day without a figure {_HOLES[source]}."
                self.table.records.warn("holes", said)
                continue
            shorter = f", plan only --periods {periods.min()} (periods=)" if periods.min() else ""
            fix = "let it be continued from past sales with --history (history=) or from a column demand"
            said = f"it {whose}, and lacks the {when}. Extend it{shorter}, or {fix}"
            self.table.records.ask("ends early", said)
