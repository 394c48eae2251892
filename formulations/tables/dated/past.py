"""The tables and the periods of a backtest."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from formulations.errors import InputError
from formulations.forecasting.fit import in_weeks
from formulations.problems.dated import Situation
from formulations.problems.findings import counted
from formulations.problems.problem import with_defaults
from formulations.problems.spelling import shown
from formulations.tables.dated.demand import NO_FORECAST
from formulations.tables.dated.settings import read_period
from formulations.tables.dated.situation import example_of, read_situation
from formulations.tables.dates import DAY
from formulations.tables.files.text import locate
from formulations.tables.records import checked_dict
from formulations.tables.sales import History, read_sales
from formulations.tables.sheets import Source

_USUAL_PERIODS, _LONGEST_WEEK = 48, 27
_NO_SALES = "a backtest needs past sales; give them with --history (history=)"
_NOT_FOR_THE_PAST = {
    "forecast": "a backtest forecasts each period from the sales before it",
    "decided": "a backtest makes all decisions itself",
}


class Past(NamedTuple):
    """The situation at the start, with all sales. A stock that is not given is NaN."""

    situation: Situation
    edges: list[datetime.date]
    """The first day of each period, and the day after the last."""

    @property
    def span(self) -> str:
        """The periods in words."""
        days = (self.edges[1] - self.edges[0]).days
        is_month = days > _LONGEST_WEEK and days < 32 and all(day.day == 1 for day in self.edges)
        unit = "month" if is_month else self.situation.calendar.unit
        return f"{counted(len(self.edges) - 1, unit)} from {self.edges[0]}"


def read_past(
    items: Source, history: Source | None, start: Any, periods: Any, tables: Mapping[str, Any]
) -> Past:
    """Read the arguments of `backtest`."""
    for name in (name for name in _NOT_FOR_THE_PAST if tables.get(name) is not None):
        raise InputError(f"--{name} ({name}=): {_NOT_FOR_THE_PAST[name]}; leave it out")
    if periods is not None and not (str(periods).isdecimal() and (periods := int(periods))):
        raise InputError(f"periods = {shown(periods)}: expected a whole number of 1 or more, such as 26")
    given = {name: value for name, value in tables.items() if value is not None}
    defaults = {"on_hand": math.nan} | dict(checked_dict("defaults", given.get("defaults")))
    if example := example_of(items):
        # Its ledgers and its cash are those of a later day.
        items, defaults = locate(str(items)), with_defaults(defaults, example["defaults"])
        given.setdefault("suppliers", example["suppliers"])
        history = example["history"] if history is None else history
    given |= {"defaults": defaults, "history": history, "forecast": False}

    start = _usual_start(items, periods, given) if start is None else start
    situation = read_situation(items, start=start, **given)
    if not situation.history:
        raise InputError(_NO_SALES)
    edges, last = in_weeks(situation.history).edges, situation.history.edges[-1] - DAY
    first, days = np.datetime64(situation.calendar.start), situation.calendar.days
    if "period" in given or np.diff(edges).max().astype(int) <= _LONGEST_WEEK:
        edges = np.arange(first, edges[-1] + DAY, days * DAY)
    else:
        edges = np.append(first, edges[edges > first])
    if len(edges) <= (periods or 1):
        fix = f"give at most --periods {len(edges) - 1} (periods=), or" if len(edges) > 1 else "give"
        said = f"the sales end on {last}, too soon for {counted(periods or 1, 'period')}"
        raise InputError(f"{said} from {first}; {fix} an earlier --start (start=)")
    # Which items have no demand may change with each period.
    warnings = tuple(said for said in situation.warnings if getattr(said, "kind", "") != NO_FORECAST)
    return Past(replace(situation, warnings=warnings), edges[: periods and periods + 1].tolist())


def _usual_start(items: Source, periods: int | None, given: Mapping[str, Any]) -> datetime.date:
    """The day that leaves so many of the history's periods, or else 48 or its later half."""
    source = items if given["history"] is None else given["history"]
    history = History(source, given.get("history_columns"), given.get("date_order"))
    try:
        sales = read_sales(history, given.get("decimal"), given.get("encoding"))
    except InputError:
        if given["history"] is None:
            raise InputError(_NO_SALES) from None
        raise
    edges = in_weeks(sales.history(datetime.date.today())).edges
    if "period" in given:
        days = round(read_period(given["period"]))
        edges = np.arange(edges[-1], edges[0] - DAY, -days * DAY)[::-1]
    if (count := periods or max(min(_USUAL_PERIODS, (len(edges) - 1) // 2), 1)) >= len(edges) - 1:
        said = f"the history has {counted(len(edges) - 1, 'period')}, which leaves none to forecast the first"
        raise InputError(f"{said} of {count} from; give more sales, or fewer --periods (periods=)")
    return edges[-1 - count].item()
