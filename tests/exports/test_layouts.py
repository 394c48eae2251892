"""Small invented tables in the layouts of many systems, each read with no question that it does not need.

A case starts with "## its name", and then "-> what it must give" if that is not the file's usual. "? words"
is a question with those words. A line "> entry=target" is the answer to a question that must come first.
"""

import datetime
import re
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

from formulations.tables.dated.situation import read_situation
from formulations.tables.questions import Questions

START = datetime.date(2027, 1, 4)
ITEMS = pd.DataFrame(
    {"sku": ["A-1", "B-2"], "supplier": ["Acme", "Bolt"], "on_hand": 9, "unit_cost": [10, 5], "pack_size": 12}
)
DEFAULTS = {"demand": 365, "holding_rate": 0.2, "supplier_terms": "net 30"}


def due(situation):
    """What falls due by supplier and day, and below 0 each cash discount that is still to be had."""
    found = Counter()
    for account in situation.accounts:
        for invoice in (one for one in account.invoices if one.is_payable):
            *early, net = invoice.terms.offers
            parts = [(part, part.share) for part in net.instalments]
            for part, share in parts + [(one.instalments[0], -one.discount) for one in early]:
                found[f"{account.supplier} {part.due_date(invoice.date)}"] += share * invoice.amount
    return [f"{when} {round(amount, 2):g}" for when, amount in found.items()]


def arriving(situation):
    items = [item for account in situation.accounts for item in account.items]
    owed = sum(one.amount for account in situation.accounts for one in account.invoices)
    return [*(f"{item.sku} {day} {units:g}" for item in items for day, units in item.deliveries), f"{owed:g}"]


def by_day(flows):
    found = Counter()
    for day, amount in flows:
        found[day] += amount
    return [f"{day} {amount:g}" for day, amount in found.items() if amount]


def free(situation):
    items = (item for account in situation.accounts for item in account.items)
    return [f"{item.sku} {item.on_hand:g} at {item.problem['unit_cost']:g}" for item in items]


def rules(situation):
    (account,) = (one for one in situation.accounts if one.items[0].sku == "A-1")
    item = account.items[0]
    days = round(365 * item.problem["lead_time"])
    return [str(item.problem["supplier_terms"]), f"{days} days", *["blocked"] * (not item.orderable)]


TABLES = {
    "invoices": (due, "Acme 2027-01-14 500, Bolt 2027-01-20 600"),
    "open_orders": (arriving, "A-1 2027-01-12 40, 400"),
    "cash": (lambda situation: by_day(situation.cash), "2027-01-04 900, 2027-01-11 -300"),
    "receivables": (lambda situation: by_day(situation.receivables), "2027-01-14 500"),
    "items": (free, "A-1 70 at 10"),
    "suppliers": (rules, "pay in full on day 45, 7 days"),
}


def cases():
    for table, (_, usual) in TABLES.items():
        text = (Path(__file__).parent / "layouts" / f"{table}.txt").read_text(encoding="utf-8")
        for case in text.split("\n## ")[1:]:
            title, _, cells = case.partition("\n")
            name, _, expected = title.partition(" -> ")
            yield pytest.param(table, cells, expected or usual, id=f"{table}: {name}")


@pytest.mark.parametrize(("table", "cells", "expected"), list(cases()))
def test_a_layout(table, cells, expected, tmp_path):
    answers = dict(re.findall(r"(?m)^> (.*)=(.*)$", cells))
    (tmp_path / "export.csv").write_text(re.sub(r"(?m)^> .*\n", "", cells), encoding="utf-8")

    def read(**how):
        tables = {"items": ITEMS, table: tmp_path / "export.csv"}
        return read_situation(**tables, defaults=DEFAULTS, start=START, cost_of_capital=0.1, **how)

    if expected.startswith("? ") or answers:
        with pytest.raises(Questions, match=None if answers else re.escape(expected[2:])):
            read()
    if not expected.startswith("? "):
        situation = read(date_order=answers.pop("date_order", None), columns=answers)
        assert sorted(TABLES[table][0](situation)) == sorted(expected.split(", "))
