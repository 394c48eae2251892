"""`forecast`: each item's coming demand and its spread, from past sales."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.forecasting.components import variance_of
from formulations.forecasting.fit import LEVEL_ERROR_OF_NEW_ITEMS, fit, trial
from formulations.problems.general import GENERAL
from formulations.problems.keys import Schema
from formulations.problems.units import DAYS_A_YEAR
from formulations.results.forecast import Forecast
from formulations.tables.dated.settings import read_periods, read_start
from formulations.tables.dates import DAY
from formulations.tables.files.reading import Source, place_of
from formulations.tables.files.table import cells_of
from formulations.tables.names import as_label, some
from formulations.tables.questions import attempt, stop_at_questions
from formulations.tables.records import Reading, Records, read
from formulations.tables.sales import HISTORY, history_of, sales_in
from formulations.tables.schema import NAME, TableSchema
from formulations.tables.suppliers import Stated

_ITEMS = TableSchema(
    "items",
    dict.fromkeys(("sku", "description", "category"), NAME),
    models=[Schema(GENERAL.name, "", (replace(GENERAL.keys["demand"], above=-1.0),))],
    sections=("stock", "keys"),
    guessed=("sku", "description"),
)


def forecast(
    history: Source,
    *,
    items: Source | None = None,
    periods: int = 13,
    start: datetime.date | str | None = None,
    columns: Mapping[str, str | None] | None = None,
    history_columns: Mapping[str, str | None] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Forecast each item's demand from its sales, as a table of sku, date, quantity and sd.

    The periods are those of the history, or weeks if it is by day. `.attrs["found"]` has a sentence for each
    sku, `.attrs["accuracy"]` compares the forecast with a moving average, and `.attrs["warnings"]` names the
    items that have stopped selling or have not begun.

    Args:
        history: sku, date, quantity and perhaps in_stock; or sku and a column for each week or month.
        items: The skus to forecast, by default all. Those of one `category` share a season, and `demand`
            serves for one that has not sold.
        periods: How many to forecast.
        start: The first day. By default it follows the history. Later sales are not used.
        columns, history_columns, date_order, decimal, encoding: As for `solve_table`.
    """
    reading = Reading(columns, decimal, encoding, date_order, history_columns=history_columns)
    return forecasted(history, items, periods, start, reading).frame


def forecasted(source: Source, items: Source | None, periods: Any, start: Any, reading: Reading) -> Forecast:
    """The same forecast, with all that a report shows of it."""
    count, day = read_periods(periods) or 13, read_start(start, reading.date_order)
    table = None if items is None else read(_ITEMS, place_of("items", items), reading)
    records = read(HISTORY, place_of("history", source), reading)
    with attempt(reading):
        if table:
            table.require("sku")
            names = table.texts("sku")
            table.leave_out((names == "") | pd.Series(names).duplicated().to_numpy())
        sales = sales_in(records, set(names) if table else ())
        history = history_of(table, sales, day) if table else sales.history(day)
        skus, rows, yearly = _chosen(table, history.rows) if table else (sales.labels, None, 0.0)
    stop_at_questions(reading, whole=[table or records])

    fitted = fit(history if start is None else history.before(day))
    past = fitted.history
    if not past.sold.size:
        raise InputError(f"no {sales.periods.name} of sales is over on {day}; give a later --start (start=)")
    rows = np.arange(len(skus)) if rows is None else rows
    rows = np.where((rows >= 0) & fitted.known[rows], rows, -1)
    first = past.edges[-1] if start is None else np.datetime64(day)
    if sales.periods.unit == "month":
        months = np.timedelta64(sales.periods.length, "M") * np.arange(count + 1)
        edges = (first.astype("datetime64[M]") + months).astype(first.dtype)
    else:
        edges = first + max(past.days[-1], 7) * DAY * np.arange(count + 1)

    mean, is_new = fitted.mean(edges), rows[:, None] < 0
    own = np.nan_to_num(np.reshape(yearly, (-1, 1))) * np.diff(edges).astype(int) / DAYS_A_YEAR
    sd = np.where(is_new, np.sqrt(variance_of(own, 1.0, LEVEL_ERROR_OF_NEW_ITEMS)), fitted.sd(mean)[rows])
    mean = np.where(is_new, own, mean[rows])
    kinds = {
        "Sales have stopped for {}, so the forecast is 0.": (rows >= 0) & ~mean.any(axis=1),
        "There are no sales to go by for {}, so the key demand is used.": (rows < 0) & mean.any(axis=1),
        "There are no sales to go by for {}, so the forecast is 0. Give a new item its demand in the "
        "table of items.": (rows < 0) & ~mean.any(axis=1),
    }
    warnings = reading.warnings() + [
        said.format(some([skus[at] for at in np.flatnonzero(among)], "item"))
        for said, among in kinds.items()
        if among.any()
    ]
    unit = "week" if sales.periods.unit == "day" and past.days[-1] > 1 else sales.periods.name
    return Forecast(skus, rows, fitted, edges, mean, sd, trial(past), unit, [f"Read {sales}"], warnings)


def _chosen(table: Records, rows: Mapping[int, int]) -> tuple[list[Any], np.ndarray, Any]:
    """The items' skus, their rows in the history or -1, and their own yearly demand."""
    live, labels = np.flatnonzero(table.live).tolist(), cells_of(table.cells("sku"))
    inputs = pd.DataFrame({one.spelling: table.input(one) for one in table.key_columns}, range(len(table)))
    yearly = Stated(inputs, {}, {}).numbers("demand")[live]
    return [as_label(labels[row]) for row in live], np.array([rows.get(row, -1) for row in live], int), yearly
