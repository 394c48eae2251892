"""The reference cases of the dated plan, as a `Situation` and as the tables that `fm.plan` reads."""

import datetime
import json
from pathlib import Path

import pandas as pd

from formulations.problems.dated import Account, Calendar, Invoice, Situation, Stocked
from formulations.problems.problem import from_dict
from formulations.problems.terms import read_terms

START = datetime.date(2027, 1, 4)
REFERENCES = [
    json.loads(line)
    for line in (Path(__file__).parent / "reference" / "real-days.jsonl").read_text("utf-8").splitlines()
]
"""Each has a `name`, a `case` and what is `expected`."""

_ACCOUNT_KEYS = (
    "order_cost",
    "freight",
    "free_freight_from",
    "min_order_value",
    "order_every",
    "credit_limit",
    "blocked",
)
_ITEM_FIELDS = ("safety_stock", "tax_rate", "whole_units", "orderable")
_NOT_OF_THE_PROBLEM = (
    "sku",
    "supplier",
    "on_hand",
    "next_order_day",
    "expires_day",
    "decided",
    *_ITEM_FIELDS,
)
_MONEY = ("overdraft", "overdraft_rate", "cash_from_sales", "paid_late", "budget", "limits")
_WITH_UNITS = {"budget": "{}/day", "paid_late": "{} days"}
_DATES = {
    "day": "date",
    "next_order_day": "next_order_date",
    "expires_day": "expires",
    "release_day": "release_date",
    "pay_on_day": "pay_on",
    "due_day": "due_date",
}


def date_of(day):
    return START + datetime.timedelta(days=day)


def situation_of(case):
    calendar = Calendar(START, case["periods"], case.get("days", 7), case.get("bank_holidays"))
    return Situation(
        calendar,
        case.get("cost_of_capital", 0.0),
        tuple(_account(case, supplier, calendar) for supplier in case["suppliers"]),
        _dated(case["cash"], "amount") if "cash" in case else None,
        receivables=_dated(case.get("receivables", ()), "amount"),
        **{key: case[key] for key in _MONEY if key in case},
    )


def tables_of(case):
    """Keyword arguments for `fm.plan`. A table without rows is left out."""
    forecast = [
        {"sku": sku, "day": 7 * period, "quantity": quantity}
        for sku, quantities in case["forecast"].items()
        for period, quantity in enumerate(quantities)
    ]
    decided = [
        {"sku": item["sku"], "day": day, "quantity": quantity}
        for item in case["items"]
        for day, quantity in item.get("decided", {}).items()
    ]
    paying = (one for one in case.get("invoices", ()) if "pay_day" in one)
    decided += [{"invoice": one["invoice"], "pay_on_day": one["pay_day"]} for one in paying]
    rows = case | {
        "forecast": forecast,
        "items": [{"on_hand": 0} | item for item in case["items"]],
        "decided": decided,
        "open_orders": [{"value": 0} | row for row in case.get("open_orders", ())],
        "cash": "cash" in case and [{"day": 0, "amount": 0}][: not case["cash"]] + case["cash"],
        "receivables": [
            {"invoice": f"C-{number}", "due_day": row["day"], "amount": row["amount"]}
            for number, row in enumerate(case.get("receivables", ()))
        ],
    }
    names = ("items", "suppliers", "forecast", "open_orders", "invoices", "cash", "receivables", "decided")
    settings = {key: case[key] for key in ("periods", "bank_holidays", *_MONEY) if key in case}
    settings |= {key: form.format(case[key]) for key, form in _WITH_UNITS.items() if key in case}
    settings |= {"start": START.isoformat(), "cost_of_capital": case.get("cost_of_capital", 0.0)}
    return {name: _table(rows[name]) for name in names if rows.get(name)} | settings


def _table(rows):
    table = pd.DataFrame(map(_as_written, rows)).drop(columns=["decided", "pay_day"], errors="ignore")
    for days, dates in _DATES.items():
        if days in table:
            table[dates] = pd.Timestamp(START) + pd.to_timedelta(table.pop(days), unit="D")
    return table


def _as_written(row):
    row = dict(row)
    if not row.pop("whole_units", True):
        row.setdefault("pack_size", "any")
    if not row.pop("orderable", True):
        row["discontinued"] = "yes"
    if "held" in row:
        row["status"] = row.pop("held")
    if "closed" in row:
        row["closed"] = "; ".join(f"{date_of(first)} to {date_of(last)}" for first, last in row["closed"])
    return row


def _dated(rows, column):
    return tuple((date_of(row["day"]), float(row[column])) for row in rows)


def _account(case, supplier, calendar):
    name = supplier["supplier"]
    inherited = {key: value for key, value in supplier.items() if key not in (*_ACCOUNT_KEYS, "closed")}
    items = [_item(case, inherited | item, calendar) for item in case["items"] if item["supplier"] == name]
    invoices = [
        Invoice(
            row["invoice"],
            date_of(row["day"]),
            row["amount"],
            read_terms((supplier | row).get("supplier_terms", "cod")),
            held=row.get("held", ""),
            release=date_of(row["release_day"]) if "release_day" in row else None,
            pay_on=date_of(row["pay_day"]) if "pay_day" in row else None,
        )
        for row in case.get("invoices", ())
        if row["supplier"] == name
    ]
    return Account(
        name,
        tuple(items),
        tuple(invoices),
        next_order_date=date_of(supplier["next_order_day"]) if "next_order_day" in supplier else None,
        closed=tuple((date_of(first), date_of(last)) for first, last in supplier.get("closed", ())),
        **{key: supplier[key] for key in _ACCOUNT_KEYS if key in supplier},
    )


def _item(case, item, calendar):
    forecast = tuple(map(float, case["forecast"][item["sku"]]))
    stand_ins = {
        "order_cost": 0.0,
        "cost_of_capital": 0.0,
        "demand": sum(forecast) / len(forecast) * 365 / calendar.days or 1.0,
    }
    keys = {key: value for key, value in item.items() if key not in _NOT_OF_THE_PROBLEM}
    open_orders = [row for row in case.get("open_orders", ()) if row["sku"] == item["sku"]]
    return Stocked(
        item["sku"],
        from_dict(stand_ins | keys),
        float(item.get("on_hand", 0)),
        forecast,
        _dated(open_orders, "quantity"),
        expires=date_of(item["expires_day"]) if "expires_day" in item else None,
        decided=tuple((date_of(day), quantity) for day, quantity in item.get("decided", {}).items()),
        **{key: item[key] for key in _ITEM_FIELDS if key in item},
    )
