"""Each item's demand in a plan: from the table of the forecast, from its sales, or from its key."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.errors import InputError
from formulations.forecasting.ahead import Ahead
from formulations.problems.dated import Calendar
from formulations.problems.demand import SalesHistory, Spread
from formulations.problems.keys import caution
from formulations.problems.units import DAYS_A_YEAR
from formulations.tables.dated.forecast import Forecast
from formulations.tables.dated.stock import Stock
from formulations.tables.dates import DAY
from formulations.tables.names import some
from formulations.tables.sales import Sales, history_of

# With fewer weeks or months of sales, a buyer's own figure is the better guide.
_FEWEST_PERIODS = 4
# Of a given standard deviation, at most this share is taken for an error that lasts.
_MOST_LASTING = 0.9
_STALE_AFTER_DAYS = 35

NO_FORECAST = "no forecast"
_SAID = {
    "stopped": "Sales have stopped for {}, so no demand is planned for.",
    "new": "There are no sales to go by for {}, so no demand is planned for. Give demand for a new item.",
    "young": "There are too few sales to go by for {}, so the key demand is used.",
    "lacking": "The forecast lacks {}, and no demand is given, so none is planned for.",
    "steady": "The forecast lacks {}, so the key demand is used.",
    "from sales": "The forecast lacks {}, so their sales are forecast.",
}
_HOLES = {
    "sales": "is forecast from the item's sales",
    "demand": "gets the item's demand",
    "mean": "gets the mean of the item's forecast",
}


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
            when = calendar.unit + (f" of {first}" if first == last else f"s of {first} to {last}")
            whose = f"{what} for {some([stock.skus[row] for row in rows], 'item')}"
            if source:
                said = f"The forecast {whose}. In the {when}, a day without a figure {_HOLES[source]}."
                self.table.records.warn("holes", said)
                continue
            shorter = f", plan only --periods {periods.min()} (periods=)" if periods.min() else ""
            fix = "let it be continued from past sales with --history (history=) or from a column demand"
            said = f"it {whose}, and lacks the {when}. Extend it{shorter}, or {fix}"
            self.table.records.ask("ends early", said)
