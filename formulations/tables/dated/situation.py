"""Find all the tables of a dated plan or a backtest, and read them and its settings into one Situation."""

import datetime
import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from statistics import fmean, multimode
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.forecasting.fit import in_weeks
from formulations.problems.dated import MOST_LINES, Account, Situation, Spread, default_periods
from formulations.problems.findings import counted
from formulations.problems.keys import FLAG, INTEREST, TERMS
from formulations.problems.problem import with_defaults
from formulations.problems.spelling import check_known, shown
from formulations.problems.supplier import read_limits
from formulations.problems.terms import CASH_ON_DELIVERY
from formulations.resources import PathLike
from formulations.tables.dated import settings, stock
from formulations.tables.dated.accounts import Accounts
from formulations.tables.dated.cash import CASH, read_cash
from formulations.tables.dated.decided import DECIDED, places_of_decisions, read_decisions
from formulations.tables.dated.demand import FORECAST, NO_FORECAST, Demands, read_forecast
from formulations.tables.dated.invoices import INVOICES, RECEIVABLES, read_invoices, read_receivables
from formulations.tables.dated.open_orders import OPEN_ORDERS, add_stock_on_order, read_open_orders
from formulations.tables.dated.plan_workbook import going_on_from, written_in
from formulations.tables.dated.settings import read_as, read_period
from formulations.tables.dates import DAY
from formulations.tables.files.reading import Place, Source, find_tables, place_of
from formulations.tables.files.table import NoRows, listed
from formulations.tables.files.text import locate
from formulations.tables.items import Opened, Tables, open_catalogue, read_catalogue
from formulations.tables.questions import attempt, stop_at_questions
from formulations.tables.records import Reading, Records, checked_dict, read
from formulations.tables.sales import History, read_sales, sales_in
from formulations.tables.schema import ColumnMap, TableSchema, currency_of
from formulations.tables.suppliers import Stated
from formulations.tables.wordings import in_words

EXAMPLES: dict[str, dict[str, Any]] = {
    "wholesaler": {
        "start": "2027-01-04",
        "defaults": {"fill_rate": "98%"},
        "open_orders": "wholesaler-open-orders",
        **{name: f"wholesaler-{name}" for name in ("suppliers", "invoices", "cash", "history")},
    }
}
"""The arguments that come with a shipped table of items. Its dates are fixed, so its start is too."""

_FEWEST_PERIODS = 13
_DEBTS = (INVOICES, {"invoice", "amount"}), (OPEN_ORDERS, {"order", "sku", "quantity"})
"""The fields by which, beside a supplier, these tables are known on a sheet of any name."""
_USUAL_PERIODS, _LONGEST_WEEK = 48, 27
_NO_SALES = "a backtest needs past sales; give them with --history (history=)"
_NOT_FOR_THE_PAST = {
    "forecast": "a backtest forecasts each period from the sales before it",
    "decided": "a backtest makes all decisions itself",
}


def read_situation(
    items: Source,
    *,
    suppliers: Source | None = None,
    forecast: Source | Literal[False] | None = None,
    open_orders: Source | None = None,
    invoices: Source | None = None,
    cash: Source | None = None,
    budget: str | None = None,
    start: datetime.date | str | None = None,
    periods: int | None = None,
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
    receivables: Source | None = None,
    bank_holidays: str | None = None,
    overdraft: float | str | None = None,
    overdraft_rate: float | str | None = None,
    paid_late: str | datetime.timedelta | None = None,
    cash_from_sales: bool = False,
    decided: Source | None = None,
    limits: Mapping[str, Any] | None = None,
) -> Situation:
    """Read the tables and settings of `plan`. All questions and faulty rows are raised as one `Questions`."""
    if budget is not None and cash is not None:
        raise InputError("give --cash (cash=) or --budget (budget=), not both: a budget is short for a table")
    if _is_name(cash) and settings.is_budget(cash):
        cash, budget = None, str(cash)
    example, warnings = example_of(items), list[str]()
    reading = Reading(columns, decimal, encoding, date_order, terms_codes, history_columns)
    start = example.get("start") if start is None else start
    calendar = settings.read_calendar(start, periods, period, bank_holidays, reading.date_order, warnings)
    reading.start, room = calendar.start, read_limits(limits)
    money = {
        "budget": settings.read_setting("budget", budget, settings.daily_budget),
        "overdraft": read_as("overdraft", overdraft, settings.OVERDRAFT) or 0.0,
        "overdraft_rate": read_as("overdraft_rate", overdraft_rate, INTEREST) or 0.0,
        "paid_late": round(read_as("paid_late", paid_late, settings.DELAY) or 0),
        "cash_from_sales": bool(read_as("cash_from_sales", cash_from_sales, FLAG)),
    }
    rate = read_as("cost_of_capital", cost_of_capital, INTEREST)

    given = {"suppliers": suppliers, "forecast": None if forecast is False else forecast, "cash": cash}
    given |= {"open_orders": open_orders, "invoices": invoices}
    given |= {"history": history, "receivables": receivables}
    places = _places(items, sheet, given, reading, warnings)
    if forecast is False:
        places.pop("forecast", None)
    if budget is not None and places.pop("cash", None) is not None:
        warnings.append("The sheet of cash is not read, as a budget is given.")
    overrides = dict(checked_dict("overrides", overrides))
    defaults = with_defaults(checked_dict("defaults", defaults), example.get("defaults", {}))
    own = stock.take_own(overrides, reading.date_order), stock.take_own(defaults, reading.date_order)
    check_known([*overrides, *defaults])
    # What is owed already keeps its terms.
    keeps_terms = "supplier_terms" in overrides and ("invoices" in places or "open_orders" in places)
    changes = {"supplier_terms": overrides.pop("supplier_terms")} if keeps_terms else {}
    optional = ("order_cost", "demand") if "forecast" in places else ("order_cost",)
    opened = open_catalogue(places, reading, overrides, defaults, stock.STOCK, optional)
    records, notes = opened.items, [_describe(example)] if example else []
    if len(records) * (fewest := calendar.periods or _FEWEST_PERIODS) > MOST_LINES:
        said = f"{len(records):,} items over {fewest} periods are past the limit of {MOST_LINES:,} items"
        raise InputError(f"{said} times periods; use fewer periods, or plan some suppliers at a time")
    schemas = (FORECAST, INVOICES, OPEN_ORDERS, RECEIVABLES, CASH)
    found = [_open(schema, places.get(schema.name), reading, notes) for schema in schemas]
    predicted, owed, ordered, owing, funds = found
    decisions = [_open(DECIDED, place, reading, []) for place in places_of_decisions(decided)]

    goods = table = demands = None
    with attempt(reading):
        goods = stock.select_rows(records, *own)
    if goods is None:
        stop_at_questions(reading)
    assert goods
    priced = {"unit_cost"} if "stock_value" in records else set()
    tables = read_catalogue(opened._replace(given=opened.given | priced, history=None))
    with attempt(reading):
        tables = tables._replace(sales=sales_in(opened.history, goods.skus) if opened.history else None)
    inherited = tables.suppliers.inherited if tables.suppliers else None
    stated = Stated(tables.items.inputs, tables.items.overrides, tables.items.defaults, inherited)
    if not calendar.periods:
        longest = np.nan_to_num(stated.numbers("lead_time"))[records.live].max(initial=0)
        calendar = replace(calendar, periods=default_periods(longest, calendar.days, int(records.live.sum())))
    rate = _common_rate(records, stated) if rate is None else rate
    changes = dict(records.terms.read_shared(changes))
    changes["cost_of_capital"] = f"{100 * rate!r}%" if rate and rate >= 1 else rate or 0.0
    with attempt(reading):
        table = read_forecast(predicted, goods, calendar) if predicted else None
    with attempt(reading):
        is_set = bool(replace(stated, inputs=stated.inputs[[]], defaults={}).given("demand").any())
        demands = Demands(goods, calendar, table, tables.sales, is_set)
        # Where a table of demand is faulty, the items' other faults are still worth finding.
        is_unread = (predicted and not table) or (opened.history and not tables.sales)
        demand_of = (lambda *_: (np.zeros(1), Spread(()))) if is_unread else demands
        stock.read_items(goods, tables, demand_of, calendar.days, changes)
        demands.tell()

    usual = {**changes, **tables.items.defaults, **tables.items.overrides}.get("supplier_terms")
    accounts = Accounts(goods, tables.suppliers, read_as("supplier_terms", usual, TERMS))
    billed = Counter[str]()
    with attempt(reading):
        billed = read_invoices(owed, accounts, calendar.start) if owed else billed
    with attempt(reading):
        if ordered:
            read_open_orders(ordered, accounts, billed, calendar.start)
        elif "open_orders" not in places:
            add_stock_on_order(accounts, calendar.start)
    with attempt(reading):
        theirs = next(iter(multimode(filter(None, stated.words("customer_terms")))), None)
        money["receivables"] = read_receivables(owing, theirs, calendar.start) if owing else ()
    with attempt(reading):
        money["cash"] = read_cash(funds, calendar, bool(owing) or money["cash_from_sales"]) if funds else None
    written = written_in(decided)
    with attempt(reading):
        read_decisions(list(filter(None, decisions)), written, accounts)
    finished = accounts.finished()
    if rate is None:
        _doubt_no_rate(records, finished)
    stop_at_questions(reading, whole=[one for one in reading.tables if one is not opened.history])
    if not goods.items:
        raise InputError(f"{records.table.source} has no items; put one item in each row")

    warnings += reading.warnings(without=["shared order"])
    notes += _notes(opened, tables, len(goods.items))
    if budget is not None:
        notes.append(f"The budget is {money['budget'] * calendar.days:,.2f} a {calendar.unit}")
    money |= {"warnings": tuple(dict.fromkeys(warnings)), "readings": tuple(dict.fromkeys(notes))}
    money |= {"history": demands and demands.history, "currency": _currency(opened)}
    situation = Situation(calendar, rate or 0.0, finished, limits=room if limits else tables.limits, **money)
    return going_on_from(written, situation)


def _currency(opened: Opened) -> str:
    """The one currency that the items and the suppliers name, or ""."""
    tables = [one for one in (opened.items, opened.suppliers) if one]
    named = {currency_of(text) for one in tables for text in set(one.texts("currency")[one.live])}
    named |= {column.unit.currency for one in tables for column in one.money}
    return "".join(named) if len(named - {""}) == 1 else ""


def _is_name(source: Any) -> bool:
    """Whether something that is given for a table is neither a DataFrame nor a file."""
    return not isinstance(source, pd.DataFrame | None) and not os.path.isfile(str(source))


def example_of(items: Source) -> dict[str, Any]:
    """What comes with these items, if they are a shipped example."""
    return EXAMPLES.get(str(items), {}) if _is_name(items) else {}


def _describe(example: Mapping[str, Any]) -> str:
    defaults = "".join(f" --default {key}={value}" for key, value in example["defaults"].items())
    return f"This invented example brings its own tables, and --start {example['start']}{defaults}"


def _places(
    items: Source, sheet: str | None, given: dict[str, Source | None], reading: Reading, warnings: list[str]
) -> dict[str, Place]:
    """Where each table is. Ask if a sheet of another name holds debts, which the plan would lack."""
    places, others = find_tables(items, sheet, {**given, "limits": None})
    places = {name: place_of(name, one) for name, one in example_of(items).items() if name in given} | places
    if "history" in places:
        places["history"] = places["history"]._replace(is_asked_for=True)
    for other, (schema, telling) in product(others, [one for one in _DEBTS if one[0].name not in places]):
        with suppress(InputError):
            if {"supplier", *telling} <= read(schema, Place(items, other), Reading()).columns.keys():
                said = f"The sheet {other!r} seems to hold {schema.title}, and is not read"
                fix = f"Call it {schema.title.capitalize()!r}; or hide it, if it is not to count"
                reading.refusals.append(f"{said}. {fix}")
    if others and (lacking := [name.replace("_", " ").capitalize() for name in given if name not in places]):
        said = f"Only sheets with known names are read, and not {listed([*map(repr, others)], 20)}"
        fix = f"If one of those holds a table that the plan lacks, rename it to one of: {', '.join(lacking)}"
        warnings.append(f"{said}. {fix}.")
    return places


def _open(schema: TableSchema, place: Place | None, reading: Reading, notes: list[str]) -> Records | None:
    """None for a table without rows: in a quiet week there may be no open orders."""
    if place is None:
        return None
    try:
        if not (isinstance(place.source, pd.DataFrame) and place.source.empty):
            return read(schema, place, reading)
    except NoRows:
        notes.append(f"Found no {schema.title} in {place.source}")
    except InputError as error:
        reading.refusals.append(f"{schema.name}: {error}")
        return None
    if schema is CASH:
        fix = "Give today's balance, or leave it out for a plan without a limit"
        reading.refusals.append(f"The table of cash has no rows. {fix}")
    elif schema is FORECAST:
        reading.refusals.append("The table of the forecast has no rows. Fill it, or leave it out")
    return None


def _common_rate(records: Records, stated: Stated) -> float | None:
    """The rate of a plan that was given no cost_of_capital of its own, if the items have any."""
    by_row = stated.numbers("cost_of_capital")
    is_unreadable = stated.given("cost_of_capital") & np.isnan(by_row)
    records.fault("rate", "its cost_of_capital cannot be read; write a rate such as 12%", is_unreadable)
    rates = by_row[records.live & ~np.isnan(by_row)].tolist()
    if len(set(rates)) < 2:
        return rates[0] if rates else None
    said = f"The items' cost_of_capital runs from {min(rates):.2%} to {max(rates):.2%}"
    used = f"A plan has one rate, so their mean of {fmean(rates):.2%} is used"
    records.warn("rates differ", f"{said}. {used}. Choose another with --cost-of-capital.")
    return fmean(rates)


def _doubt_no_rate(records: Records, accounts: Sequence[Account]) -> None:
    terms = {one.terms for account in accounts for one in account.invoices}
    terms |= {one.problem["supplier_terms"] for account in accounts for one in account.items}
    fix = "Add --cost-of-capital 12% (cost_of_capital=), or whatever money costs you"
    if any(len(one.offers) > 1 for one in terms):
        said = "a cash discount is on offer, but no rate says what paying early costs"
        records.ask("no rate", f"{said}. {fix}; 0 is accepted")
    elif any(one.offers != (CASH_ON_DELIVERY,) for one in terms):
        said = "The terms give credit, but no rate is given, so paying later looks worthless"
        records.warn("no rate", f"{said}. {fix}.")


def _notes(opened: Opened, tables: Tables, count: int) -> list[str]:
    """How each table, the terms and a history were read."""
    items, suppliers = tables.items, tables.suppliers
    opened.items.describe(counted(count, "item"))
    if suppliers:
        suppliers.read.describe(counted(len(suppliers.names), "supplier"))
    own = [one for one in (opened.items, opened.suppliers) if one]
    lines = [note.text for one in own for note in one.findings.of("note")]
    columns = [*items.columns, *(suppliers.columns if suppliers else ())]
    if pairs := [f"{shown(one.header)} as {one.spelling}" for one in columns if one.header != one.spelling]:
        lines.append(f"Read {', '.join(pairs)}")
    wordings = opened.items.terms.wordings() + [one for one in items.terms if "of" in one]
    lines += [f"Terms {in_words(one)}" for one in wordings if one["key"] == "supplier_terms"]
    if sales := tables.sales:
        lines.append(f"Read {replace(sales, source=os.path.basename(sales.source))}")
    others = (one for one in opened.items.reading.tables if one not in own)
    return lines + [note.text for one in others for note in one.findings.of("note")]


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
