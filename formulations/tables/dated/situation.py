"""Find all the tables of a dated plan, and read them into one `Situation`."""

import datetime
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from formulations.errors import InputError
from formulations.optimise.table import Tables, read_tables
from formulations.problems.dated import Calendar, Situation
from formulations.problems.general import GENERAL
from formulations.problems.problem import with_defaults
from formulations.problems.spelling import check_known, shown, suggestion
from formulations.problems.terms import CASH_ON_DELIVERY, Terms
from formulations.tables.dated import settings
from formulations.tables.dated.accounts import Accounts
from formulations.tables.dated.cash import read_cash
from formulations.tables.dated.findings import Findings, counted
from formulations.tables.dated.forecast import read_forecast
from formulations.tables.dated.invoices import read_invoices
from formulations.tables.dated.open_orders import read_open_orders
from formulations.tables.dated.records import Reader
from formulations.tables.dated.roles import ROLES
from formulations.tables.dated.stock import at_rate, common_rate, item_rows, stocked_items
from formulations.tables.dates import checked_order
from formulations.tables.files.table import Table, listed
from formulations.tables.headers import ColumnMap, squashed
from formulations.tables.history.reading import History
from formulations.tables.items import decimal_mark, in_words
from formulations.tables.problem_files import PathLike
from formulations.tables.sheets import Source, gives_keys, sheets_of
from formulations.tables.terms_codes import read_terms_codes

TABLES = ("suppliers", "forecast", "open_orders", "invoices", "cash", "history")

EXAMPLES: dict[str, dict[str, Any]] = {
    "wholesaler": {
        **{name: f"wholesaler-{name.replace('_', '-')}" for name in TABLES},
        "start": "2027-01-04",
        "defaults": {"pack_size": 1, "fill_rate": "98%"},
    }
}
"""The arguments that come with a shipped table of items. Its dates are fixed, so its start is too."""


def example_arguments(items: object) -> dict[str, Any]:
    is_name = isinstance(items, str | os.PathLike) and not os.path.isfile(items)
    return EXAMPLES.get(str(items), {}) if is_name else {}


def describe_example(items: object) -> str:
    example = example_arguments(items)
    defaults = "".join(f" --default {key}={value}" for key, value in example["defaults"].items())
    return f"This invented example brings its own tables, and --start {example['start']}{defaults}"


def on_sheets(items: Source, sheet: str | None) -> tuple[str | None, dict[str, Source]]:
    """The sheet of the items, and the other tables that their workbook holds."""
    sheets = sheets_of(items)
    held = [name for name in TABLES if squashed(name) in sheets and squashed(name) != squashed(sheet)]
    others = [name for plain, name in sheets.items() if plain not in ("limits", *map(squashed, held))]
    if not held or not others:
        return sheet, {}
    if sheet is None and "items" not in sheets and len(others) > 1 and "plan" not in sheets:
        raise InputError(
            f"{items}: which of the sheets {listed([repr(name) for name in others], 20)} holds the items? "
            f'Call that one Items, or choose it with --sheet "{others[0]}" (sheet=)'
        )
    if "suppliers" in held and not gives_keys(items, sheets["suppliers"]):
        held.remove("suppliers")
    return sheet or sheets.get("items") or sheets.get("plan") or others[0], dict.fromkeys(held, items)


def unread_sheets(items: Source, sheet: str | None, sources: Mapping[str, object]) -> list[str]:
    """A warning, if a table that is lacking may be in the items' workbook under another name."""
    lacking = [name.replace("_", " ").capitalize() for name in TABLES if sources[name] is None]
    known = {*map(squashed, TABLES), squashed(sheet or "items"), "limits"}
    sheets = sheets_of(items)
    unread = [repr(name) for plain, name in sheets.items() if plain not in known]
    if len(sheets) < 2 or not (unread and lacking):
        return []
    return [
        f"Only sheets with known names are read, and not {listed(unread, 20)}. If one of those holds a table "
        f"that the plan lacks, rename it to one of: {', '.join(lacking)}."
    ]


_OWN_ROLES = {role for roles in ROLES.values() for role in roles} - {"supplier", "supplier_terms"}
"""What a column may be mapped to that means nothing to the steady tables."""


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
    """The arguments are those of `plan`. All the rows that cannot be used are raised as one InputError."""
    for what, given in (("columns", columns), ("overrides", overrides), ("defaults", defaults)):
        if given is not None and not isinstance(given, Mapping):
            raise InputError(f"{what} = {shown(given)}: expected a dict")
    if budget is not None and cash is not None:
        raise InputError("give --cash (cash=) or --budget (budget=), not both: a budget is short for a table")
    if not isinstance(cash, pd.DataFrame | None) and not _is_file(cash) and _is_amount(cash):
        cash, budget = None, str(cash)

    findings, example, order = Findings(), example_arguments(items), checked_order(date_order)
    start = example.get("start") if start is None else start
    calendar = settings.read_calendar(start, periods, period, order, findings)
    rate = None if cost_of_capital is None else settings.read_rate(cost_of_capital)
    available = None if budget is None else settings.read_budget(budget, calendar)
    overrides, defaults = dict(overrides or {}), with_defaults(defaults or {}, example.get("defaults", {}))
    set_on_hand, default_on_hand = overrides.pop("on_hand", None), defaults.pop("on_hand", None)
    check_known([*overrides, *defaults])

    sheet, held = on_sheets(items, sheet)
    named = {"suppliers": suppliers, "forecast": forecast, "open_orders": open_orders, "invoices": invoices}
    named |= {"cash": cash, "history": history}
    sources = {name: held.get(name, example.get(name)) if one is None else one for name, one in named.items()}
    findings.warnings += unread_sheets(items, sheet, sources)
    reader = Reader(findings, calendar.start, columns or {}, decimal_mark(decimal), encoding, order)
    codes = read_terms_codes(terms_codes)
    # Stand-ins for the keys that only a steady table must have.
    optional = {"order_cost": 0.0} | ({} if sources["forecast"] is None else {"demand": 1.0})
    try:
        tables = read_tables(
            items,
            suppliers=sources["suppliers"],
            history=History(
                sources["history"], history_columns, None if sources["history"] is None else order
            ),
            sheet=sheet,
            narrow=partial(_items_columns, calendar),
            columns=_steady_columns(reader.columns),
            overrides=overrides,
            defaults=with_defaults(defaults, optional),
            decimal=decimal,
            encoding=encoding,
            terms_codes=codes,
        )
    except InputError as error:
        lacks_demand = re.search(r"no column for [\w, ]*\bdemand\b", str(error))
        hint = "\nA forecast also gives demand, with --forecast FILE (forecast=)." * bool(lacks_demand)
        raise InputError(f"{error}{hint}") from None
    decoded = {name: tables.items.defaults[name] for name in defaults}
    _take_over(tables, reader, sources["forecast"] is not None)

    rows = item_rows(reader.records("items", tables.items.table), tables, set_on_hand, default_on_hand)
    predicted = reader.open("forecast", sources["forecast"])
    if predicted is None and sources["forecast"] is not None:
        findings.warn("The forecast has no rows, so each item's demand is used.")
    demand = read_forecast(predicted, rows.names, calendar) if predicted else None
    stocked = stocked_items(rows, tables, decoded, demand, predicted is not None, calendar)
    later, findings.readings = findings.readings, [describe_example(items)] if example else []
    rows.records.tell(counted(len(rows.skus), "item"))
    accounts = Accounts(rows.records, tables.suppliers, stocked)
    findings.readings += [*_key_readings(tables), *later]

    usual = _usual_terms(tables)
    if owed := reader.open("invoices", sources["invoices"]):
        read_invoices(owed, accounts, usual, codes)
    ordered = reader.open("open_orders", sources["open_orders"])
    arrivals = read_open_orders(ordered, rows.names, accounts, calendar, usual) if ordered else {}
    if sources["open_orders"] is None:
        for at in filter(rows.records.has_figures, rows.records.candidates("on_order")):
            rows.records.warn(
                f"Column {shown(rows.records.headers[at])} is not read, so those goods may be ordered again. "
                "List them with their dates, and add --open-orders FILE (open_orders=)."
            )
    if available is not None:
        findings.readings.append(f"The budget is {available[0]:,.2f} a {calendar.unit}")
        findings.warnings += ["The sheet of cash is not read, as a budget is given."] * ("cash" in held)
    elif money := reader.open("cash", sources["cash"]):
        available = read_cash(money, calendar)
    elif sources["cash"] is not None:
        findings.warn("The table of cash has no rows, so cash is taken to have no limit.")
    _check_mapping(reader, tables)
    findings.raise_faults()
    if not stocked:
        raise InputError(f"{tables.items.table.source} has no rows; put one item in each row")

    if rate is None:
        terms = (one.terms for account in accounts.finished(stocked) for one in account.invoices)
        has_credit = any(one.offers != (CASH_ON_DELIVERY,) for one in terms)
        rate = common_rate(list(stocked.values()), has_credit, findings)
    stocked = {row: replace(at_rate(one, rate), **arrivals.get(row, {})) for row, one in stocked.items()}
    warnings = tuple(dict.fromkeys(map(str, findings.warnings)))
    return Situation(
        calendar, rate, accounts.finished(stocked), available, warnings, tuple(findings.readings)
    )


def _is_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.isfile(source)


def _is_amount(cash: object) -> bool:
    """A bare number goes the same way as "80000/week", to be told that it lacks its period."""
    return settings.is_budget(cash) or settings.is_budget(f"{cash}/week")


def _steady_columns(columns: ColumnMap) -> ColumnMap:
    """A column with a role in the items' or the suppliers' table is kept from being read as a key."""
    unread = {*ROLES["items"], *ROLES["suppliers"]} & _OWN_ROLES
    return {
        header: None if target in unread else target
        for header, target in columns.items()
        if target in unread or target not in _OWN_ROLES
    }


def _items_columns(calendar: Calendar, items: Table, columns: ColumnMap) -> ColumnMap:
    """It is called before any cell is read, so a table that is too long is refused here."""
    settings.check_size(len(items.frame), calendar)
    headers = set(map(squashed, items.frame.columns))
    return {
        header: None if target == "supplier" else target
        for header, target in columns.items()
        if squashed(header) in headers
    }


def _take_over(tables: Tables, reader: Reader, has_forecast: bool) -> None:
    items = tables.items
    # A repeated sku is a fault here, with a message of its own, and a forecast has its own trend and season.
    moot = ["solved as an item of its own", *["The items' total sales"] * has_forecast]
    reader.findings.warnings += [said for said in items.warnings if not any(words in said for words in moot)]
    if tables.limits:
        reader.findings.warn(f"A dated plan does not keep to the limits on {listed(list(tables.limits))}.")
    reader.items_mark = items.table.dialect.delimiter if items.table.dialect else "", items.decimal or ""


def _key_readings(tables: Tables) -> list[str]:
    """Columns that give a key under another name, each wording of terms, and a history."""
    columns = [*tables.items.columns, *(tables.suppliers.columns if tables.suppliers else ())]
    renamed = [one for one in columns if one.key and one.header != one.spelling]
    pairs = ", ".join(f"{shown(one.header)} as {one.spelling}" for one in renamed)
    lines = [f"Read {pairs}"] * bool(pairs)
    lines += [f"Terms {in_words(one)}" for one in tables.items.terms if one["key"] == "supplier_terms"]
    if sales := tables.sales:
        lines.append(f"Read {replace(sales, source=os.path.basename(sales.source))}")
    return lines


def _usual_terms(tables: Tables) -> Terms | None:
    given = {**tables.items.defaults, **tables.items.overrides}.get("supplier_terms")
    try:
        return None if given is None else GENERAL.keys["supplier_terms"].read(given)
    except ValueError as fault:
        raise InputError(f"supplier_terms = {shown(given)}: {fault}") from None


def _check_mapping(reader: Reader, tables: Tables) -> None:
    headers = set(map(squashed, reader.headers))
    steady = [tables.items.table, *([tables.suppliers.table] if tables.suppliers else [])]
    checked = {squashed(header) for table in steady for header in table.frame.columns}
    roles = sorted({role for roles in ROLES.values() for role in roles})
    for header, target in reader.columns.items():
        if squashed(header) not in headers:
            raise InputError(
                f"--map (columns=) names {shown(header)}, which is no column of any table"
                f"{suggestion(str(header), reader.headers)}"
            )
        if target and target not in roles and squashed(header) not in checked:
            raise InputError(
                f"--map (columns=) makes {shown(header)} the {shown(target)}, which its table has no use for"
                f"{suggestion(str(target), roles)}"
            )
