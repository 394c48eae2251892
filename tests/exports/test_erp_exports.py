"""One invented business, exported as each system would, is planned with no map and no question.

The expected figures are worked out from the business, which README.md describes.
"""

from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import formulations as fm

HERE = Path(__file__).parent
TABLES = ("items", "suppliers", "forecast", "open_orders", "invoices")

TERMS = {"supplier_terms": "net 30"}
LEAD_TIME = {"lead_time": "14 days"}
SUPPLIER_NUMBERS = {
    **dict.fromkeys(["10000", "100010", "4"], "Roastery"),
    **dict.fromkeys(["20000", "100020", "7"], "Dairyland"),
}
ITEM_NUMBERS = {"101": "COF-1", "103": "OAT-3", "104": "CUP-4"}


@dataclass(frozen=True)
class Export:
    """What a folder's tables lack, and which parts of the business they can show."""

    from_plain: tuple[str, ...] = ("forecast",)
    defaults: dict[str, str] = field(default_factory=dict)
    terms_codes: dict[str, str] | None = None
    hold: bool = False
    discount: bool = False
    carriage: bool = False


EXPORTS = {
    "plain": Export(),
    "xero": Export(defaults=TERMS | LEAD_TIME, carriage=True),
    "quickbooks": Export(defaults=LEAD_TIME),
    "odoo": Export(hold=True, carriage=True),
    "erpnext": Export(defaults=TERMS | LEAD_TIME),
    "business-central": Export(hold=True, discount=True),
    "sap": Export(defaults=TERMS | LEAD_TIME, hold=True, discount=True),
    "sap-german": Export(terms_codes={"ZB30": "net 30"}, hold=True, discount=True),
    "wide-world-importers": Export(),
    "xero-aged-payables": Export(from_plain=TABLES),
    "quickbooks-unpaid-bills": Export(from_plain=TABLES),
    "odoo-technical-names": Export(from_plain=TABLES, hold=True),
    "erpnext-invoice-list": Export(from_plain=TABLES, defaults=LEAD_TIME, hold=True),
    "shopify": Export(from_plain=TABLES),
    "frepple": Export(from_plain=TABLES),
}
every_export = pytest.mark.parametrize("system", EXPORTS)


def systems_with(table):
    return sorted(path.parent.name for path in HERE.glob(f"*/{table}.csv"))


def plan_from(system, **more_tables):
    export = EXPORTS[system]
    plain = {table: HERE / "plain" / f"{table}.csv" for table in export.from_plain}
    own = {path.stem: path for path in (HERE / system).glob("*.csv") if path.stem in TABLES}
    return fm.plan(
        **(plain | own | more_tables),
        defaults={"holding_rate": "20%", **export.defaults},
        terms_codes=export.terms_codes,
        start="2027-01-04",
        periods=4,
        ending="none",
        cost_of_capital="12%",
        gap=1e-6,
    )


planned = cache(plan_from)


def supplier_name(label):
    """The name of a supplier that a plan gives by name, by number, or by both."""
    first_word = str(label).split()[0]
    return SUPPLIER_NUMBERS.get(first_word, first_word)


def by_item(table, column):
    return {ITEM_NUMBERS.get(str(sku), sku): list(rows[column]) for sku, rows in table.groupby("sku")}


def owed(export):
    """What the open invoices and orders cost, by day and supplier."""
    payments = {
        ("2027-01-04", "Dairyland"): 60 * 9,  # overdue
        ("2027-01-14", "Roastery"): 1800 - 600 - 240,  # less a part payment and a credit note
        ("2027-02-04", "Dairyland"): (200 - 80) * 9,
        ("2027-02-12", "Roastery"): 48 * 14 + (50 * 1.2 if export.carriage else 0),
    }
    if export.discount:
        payments["2027-01-08", "Roastery"] = 3000 * 0.98
    else:
        payments["2027-01-28", "Roastery"] = 3000
    if not export.hold:
        payments["2027-01-22", "Dairyland"] = 80 * 9
    return payments


@every_export
def test_what_is_owed_is_paid_once_on_its_last_day(system):
    plan = planned(system)
    paid = Counter()
    for payment in plan.payments[plan.payments["order_date"].isna()].itertuples():
        paid[f"{payment.date:%Y-%m-%d}", supplier_name(payment.supplier)] += payment.amount
    assert dict(paid) == pytest.approx(owed(EXPORTS[system]))


@every_export
def test_an_invoice_on_hold_is_listed(system):
    assert len(planned(system).held) == (1 if EXPORTS[system].hold else 0)


@every_export
def test_only_the_open_quantities_arrive(system):
    assert by_item(planned(system).stock, "arrivals") == {
        "COF-1": pytest.approx([0, 48, 0, 0]),
        "OAT-3": pytest.approx([200 - 80, 0, 0, 0]),
        "CUP-4": pytest.approx([0, 0, 0, 6]),
    }


@every_export
def test_stock_starts_from_what_is_free(system):
    assert by_item(planned(system).stock, "on_hand") == {
        "COF-1": pytest.approx([150 - 21, 198 - 42, 198 - 63, 198 - 84]),
        "OAT-3": pytest.approx([380 - 35, 380 - 70, 380 - 105, 380 - 140]),
        "CUP-4": pytest.approx([50 - 14, 50 - 28, 50 - 42, 0], abs=1e-6),
    }


@every_export
def test_the_cups_that_lack_are_ordered_at_their_cost_and_lead_time(system):
    orders = planned(system).orders
    assert by_item(orders, "value") == {"CUP-4": pytest.approx([(4 * 14 - 50) * 5])}
    assert list((orders["delivery_date"] - orders["date"]).dt.days) == [14]


@pytest.mark.parametrize("system", systems_with("receivables"))
def test_customers_pay_what_they_still_owe_when_it_is_due(system):
    bank = pd.DataFrame({"date": ["2027-01-04"], "amount": [10_000]})
    cash = plan_from(system, cash=bank, receivables=HERE / system / "receivables.csv").cash
    received_so_far = cash["balance"] + cash["paid"].cumsum() - 10_000
    assert list(received_so_far) == pytest.approx([0, 2400 - 400, 2000, 2000 + 900], abs=1e-6)


@pytest.mark.parametrize("system", systems_with("history"))
def test_only_sales_count_as_demand(system):
    coffee = pd.DataFrame([{"sku": "COF-1", "unit_cost": 14, "order_cost": 25, "holding_rate": "20%"}])
    solved = fm.solve_table(coffee, history=HERE / system / "history.csv")
    assert list(solved["demand"]) == pytest.approx([12 * 30])
