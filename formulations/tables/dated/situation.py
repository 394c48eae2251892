"""Find all the tables of a dated plan, and read them and its settings into one `Situation`."""

import datetime
import numbers
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.problems.dated import MOST_LINES, MOST_PERIODS, Calendar, Situation
from formulations.problems.findings import counted
from formulations.problems.general import GENERAL
from formulations.problems.problem import with_defaults
from formulations.problems.spelling import check_known, shown
from formulations.problems.terms import CASH_ON_DELIVERY
from formulations.problems.units import DAYS_A_YEAR, LARGEST_NUMBER, PERIODS, Rate, read_duration, split_rate
from formulations.resources import PathLike
from formulations.tables.cells import read_both_ways
from formulations.tables.dated import ledger, stock
from formulations.tables.dated.forecast import FORECAST, read_forecast
from formulations.tables.dates import checked_order, has_no_year, read_dates
from formulations.tables.files.table import NoRows, listed
from formulations.tables.items import Tables, open_items, read_catalogue
from formulations.tables.records import Reading, Records, checked_dict, read
from formulations.tables.sales import History
from formulations.tables.schema import ColumnMap, TableSchema
from formulations.tables.sheets import Place, Source, find_tables, place_of
from formulations.tables.wordings import in_words

TABLES = ("suppliers", "forecast", "open_orders", "invoices", "cash", "history")

EXAMPLES: dict[str, dict[str, Any]] = {
    "wholesaler": {
        **{name: f"wholesaler-{name.replace('_', '-')}" for name in TABLES},
        "start": "2027-01-04",
        "defaults": {"pack_size": 1, "fill_rate": "98%"},
    }
}
"""The arguments that come with a shipped table of items. Its dates are fixed, so its start is too."""

_LONGEST_PERIOD, _LATEST_YEAR = 366, 2119


def read_situation(
    items: Source,
    *,
    suppliers: Source | None = None,
    forecast: Source | None = None,
    open_orders: Source | None = None,
    invoices: Source | None = None,
    cash: Source | None = None,
    budget: str | None = None,
    start: datetime.date | str | None = None,
    periods: int = 13,
    period: str | datetime.timedelta = "1 week",
    cost_of_capital: float | str | None = None,
    columns: ColumnMap | None = None,
    overrides: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    terms_codes: Mapping[Any, Any] | pd.DataFrame | pd.Series | PathLike | None = None,
    history: Source | None = None,
    history_columns: ColumnMap | None = None,
    date_order: str | None = None,
) -> Situation:
    """Read the tables and settings of `plan`. All faulty rows are raised as one InputError."""
    if budget is not None and cash is not None:
        raise InputError("give --cash (cash=) or --budget (budget=), not both: a budget is short for a table")
    # A bare number goes the same way as "80000/week", to be told that it lacks its period.
    if (
        not isinstance(cash, pd.DataFrame | None)
        and not os.path.isfile(str(cash))
        and (_meanings(str(cash)) or _meanings(f"{cash}/week"))
    ):
        cash, budget = None, str(cash)
    example = (
        {} if isinstance(items, pd.DataFrame) or os.path.isfile(str(items)) else EXAMPLES.get(str(items), {})
    )
    warnings, order = list[str](), checked_order(date_order)
    calendar = _calendar(example.get("start") if start is None else start, periods, period, order, warnings)
    rate = _read_key("cost_of_capital", cost_of_capital)
    per_period = None if budget is None else _budget(budget, calendar)
    overrides = dict(checked_dict("overrides", overrides))
    defaults = with_defaults(checked_dict("defaults", defaults), example.get("defaults", {}))
    defaults = with_defaults(defaults, {"cost_of_capital": cost_of_capital})
    set_on_hand, default_on_hand = overrides.pop("on_hand", None), defaults.pop("on_hand", None)
    check_known([*overrides, *defaults])

    given = dict(zip(TABLES, (suppliers, forecast, open_orders, invoices, cash, history), strict=True))
    places = _places(items, sheet, given, example, warnings)
    reading = Reading(columns, decimal, encoding, order, terms_codes, start=calendar.start)
    records = open_items(places["items"], reading, overrides, defaults, stock.STOCK)
    if len(records) * calendar.periods > MOST_LINES:
        raise InputError(
            f"{len(records):,} items over {calendar.periods} periods are past the limit of {MOST_LINES:,} "
            "items "
            "times periods; use fewer periods, or plan some suppliers at a time"
        )
    if per_period is not None and "cash" in places:
        del places["cash"]
        warnings.append("The sheet of cash is not read, as a budget is given.")
    notes = [_describe(example)] if example else []
    schemas = (FORECAST, ledger.INVOICES, ledger.OPEN_ORDERS, ledger.CASH)
    predicted, owed, ordered, money = (_open(one, places.get(one.name), reading, notes) for one in schemas)
    if "forecast" in places and not predicted:
        warnings.append("The forecast has no rows, so each item's demand is used.")
    if "cash" in places and not money:
        warnings.append("The table of cash has no rows, so cash is taken to have no limit.")
    sales = History(None, history_columns, order if "history" in places else None)
    optional = ("order_cost", "demand") if "forecast" in places else ("order_cost",)
    tables = read_catalogue(records, places, sales, overrides, defaults, optional)
    if tables.limits:
        warnings.append(f"A dated plan does not keep to the limits on {listed(list(tables.limits))}.")

    skus = stock.read_skus(records, has_open_orders="open_orders" in places)
    demand = predicted and read_forecast(predicted, skus, calendar)
    forecasts = (demand.of if demand else lambda row, yearly: None) if predicted else None
    on_hand = stock.read_on_hand(records, set_on_hand, default_on_hand)
    stocked = stock.stocked_items(tables, on_hand, forecasts, calendar)
    accounts = ledger.Accounts(records, tables.suppliers, stocked)
    usual = _read_key(
        "supplier_terms", {**tables.items.defaults, **tables.items.overrides}.get("supplier_terms")
    )
    if owed:
        ledger.read_invoices(owed, accounts, usual)
    arrivals = ledger.read_open_orders(ordered, skus, accounts, calendar, usual) if ordered else {}
    available = ledger.read_cash(money, calendar) if money else None
    reading.stop_at_questions()
    reading.stop_at_faults(reading.tables)
    if not stocked:
        raise InputError(f"{records.table.source} has no rows; put one item in each row")

    if rate is None:
        terms = (one.terms for account in accounts.finished(stocked) for one in account.invoices)
        has_credit = any(one.offers != (CASH_ON_DELIVERY,) for one in terms)
        rate = stock.common_rate(list(stocked.values()), has_credit, records)
    stocked = {
        row: replace(stock.at_rate(one, rate), **arrivals.get(row, {})) for row, one in stocked.items()
    }
    # A forecast has its own trend and season.
    warnings += reading.warnings(without=["pattern in all sales"] if predicted else [])
    notes += _catalogue_notes(tables)
    for one in filter(None, (predicted, owed, ordered, money)):
        notes += [note.text for note in one.findings.of("note")]
    if per_period:
        notes.append(f"The budget is {per_period[0]:,.2f} a {calendar.unit}")
    return Situation(
        calendar,
        rate,
        accounts.finished(stocked),
        available,
        tuple(dict.fromkeys(warnings)),
        tuple(notes),
        per_period[0] / calendar.days if per_period else None,
    )


def _describe(example: Mapping[str, Any]) -> str:
    defaults = "".join(f" --default {key}={value}" for key, value in example["defaults"].items())
    return f"This invented example brings its own tables, and --start {example['start']}{defaults}"


def _places(
    items: Source,
    sheet: str | None,
    given: Mapping[str, Source | None],
    example: Mapping[str, Any],
    warnings: list[str],
) -> dict[str, Place]:
    """Where each table is. Warn if one that is lacking may be on a sheet of another name."""
    places, others = find_tables(items, sheet, {**given, "limits": None})
    places = {name: place_of(name, example[name]) for name in TABLES if name in example} | places
    if "history" in places:
        places["history"] = places["history"]._replace(is_asked_for=True)
    if others and (lacking := [name.replace("_", " ").capitalize() for name in TABLES if name not in places]):
        warnings.append(
            f"Only sheets with known names are read, and not {listed([*map(repr, others)], 20)}. If one of "
            "those "
            f"holds a table that the plan lacks, rename it to one of: {', '.join(lacking)}."
        )
    return places


def _open(schema: TableSchema, place: Place | None, reading: Reading, notes: list[str]) -> Records | None:
    """None for a table without rows: in a quiet week there may be no open orders."""
    if place is None or (isinstance(place.source, pd.DataFrame) and place.source.empty):
        return None
    try:
        return read(schema, place, reading)
    except NoRows:
        notes.append(f"Found no {schema.title} in {place.source}")
        return None
    except InputError as error:
        raise InputError(f"{schema.name}: {error}") from None


def _catalogue_notes(tables: Tables) -> list[str]:
    """How the items, the suppliers, their terms and a history were read."""
    items, suppliers = tables.items, tables.suppliers
    items.records.describe(counted(len(items.frame), "item"))
    if suppliers:
        suppliers.read.describe(counted(len(suppliers.names), "supplier"))
    lines = [one.text for one in items.records.findings.of("note")]
    lines += [one.text for one in suppliers.read.findings.of("note")] if suppliers else []
    columns = [*items.columns, *(suppliers.columns if suppliers else ())]
    if pairs := [f"{shown(one.header)} as {one.spelling}" for one in columns if one.header != one.spelling]:
        lines.append(f"Read {', '.join(pairs)}")
    lines += [f"Terms {in_words(one)}" for one in tables.items.terms if one["key"] == "supplier_terms"]
    if sales := tables.sales:
        lines.append(f"Read {replace(sales, source=os.path.basename(sales.source))}")
    return lines


def _read_key(name: str, value: Any) -> Any:
    try:
        return None if value is None else GENERAL.keys[name].read(value)
    except ValueError as fault:
        raise InputError(f"{name} = {shown(value)}: {fault}") from None


def _calendar(start: Any, periods: Any, period: Any, order: str | None, warnings: list[str]) -> Calendar:
    is_whole = isinstance(periods, numbers.Integral) and not isinstance(periods, bool)
    if not is_whole or int(periods) < 1:
        raise InputError(f"periods = {shown(periods)}: expected a whole number of 1 or more, such as 13")
    if periods > MOST_PERIODS:
        raise InputError(
            f"periods = {shown(periods)}: is past the limit of {MOST_PERIODS}; use fewer and longer periods"
        )
    return Calendar(_first_day(start, order), int(periods), _days(period, warnings))


def _budget(budget: Any, calendar: Calendar) -> tuple[float, ...]:
    """Each period's share of a budget."""
    meanings = _meanings(budget) if isinstance(budget, str) else {}
    if len(meanings) != 1 or not 0 <= float(next(iter(meanings.values())).digits) <= LARGEST_NUMBER:
        raise InputError(
            f"budget = {shown(budget)}: expected an amount of 0 or more and its period, with no thousands "
            "separator, such as '80000/week' or '350000/month'"
        )
    (rate,) = meanings.values()
    top, bottom = PERIODS[rate.period]
    return (float(rate.digits) * (calendar.days * bottom / (top * DAYS_A_YEAR)),) * calendar.periods


def _meanings(text: str) -> dict[float, Rate]:
    """The amounts a period that a text may mean, with a decimal point and with a comma."""
    rates = (
        split_rate(one) for one in read_both_ways(text.strip()[:100], "money")[:2] if isinstance(one, str)
    )
    return {
        float(rate.digits): rate for rate in rates if rate and rate.period in PERIODS and not rate.percent
    }


def _first_day(start: Any, order: str | None) -> datetime.date:
    if start is None or str(start).strip().lower() == "today":
        return datetime.date.today()
    (day,) = read_dates([start], order, "start")
    if np.isnat(day) or has_no_year(start) or day.item().year > _LATEST_YEAR:
        raise InputError(f"start = {shown(start)}: expected a date such as 2027-01-04")
    return day.item()


def _days(period: Any, warnings: list[str]) -> int:
    if isinstance(period, datetime.timedelta):
        days = period / datetime.timedelta(days=1)
    else:
        text = str(period).strip().lower()
        text = {"daily": "day", "weekly": "week", "monthly": "month"}.get(text, text)
        try:
            years = read_duration(f"1 {text}" if text in PERIODS else text) if text[-1:].isalpha() else 0.0
        except ValueError:
            years = 0.0
        days = years * DAYS_A_YEAR
    if not 1 - 1e-9 <= days <= _LONGEST_PERIOD:
        raise InputError(
            f"period = {shown(period)}: expected from 1 day to 1 year, with its unit, such as '1 week' or "
            "'14 days'"
        )
    if abs(days - round(days)) > 1e-6:
        warnings.append(f"A period is whole days, so {shown(period)} is taken as {round(days)} days.")
    return round(days)
