"""Small invented exports that were once misread, each run with the command that stands beside it."""

import json
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

FOLDERS = Path(__file__).parents[1] / "faults" / "reading"

# What is paid of the open invoices and orders, and the day by which each part is.
PAID = {
    "total-read-beside-amount-due": {"N-1": [("2027-01-07", 500)]},
    "second-status-column": {"B1": [("2027-01-07", 1200)]},
    "statuses": {},
    "payment-hold-ignored": {"N-1": [("2027-02-15", 1000)], "N-2": [("2027-01-08", 300)]},
    "due-date-overridden": {"N-1": [("2027-01-07", 5000)]},
    "invoice-discount-columns-ignored": {"N-1": [("2027-01-08", 4850)]},
    "discount-base": {"N-1": [("2027-01-08", 486)]},
    "paid-instalment-split-again": {"N-1": [("2027-01-22", 1000)]},
    "instalment-rows-merged": {"N-1": [("2027-01-07", 1000), ("2027-02-05", 1000)]},
    "negative-ledger-pays-nothing": {"P1": [("2027-01-07", 900)], "P2": [("2027-01-08", 800)]},
    "aging-report-groups-refused": {"H-1": [("2027-01-04", 1800)], "H-2": [("2027-01-19", 400)]},
    "part-received-order-paid-in-full": {"N-1": [("2027-01-20", 600)], "order PO-1": [("2027-02-10", 400)]},
    "order-date-read-as-arrival": {"order PO-1": [("2027-03-03", 400)]},
    "order-billed-before-delivery-paid-twice": {"N-1": [("2027-01-19", 1000)]},
}
OWED = {
    "net-of-vat": {"R-2207": 2280, "D-5512": 3600, "order PO-118": 1080},
    "credit-purchase": {"R-2207": 1900, "D-5512": 4000, "order PO-118": 1080},
    "sap-signs": {"order PO-118": 1080},
}
# The first weeks of one item's stock.
STOCK = {
    "open-order-unit-ignored": ("A-1", "arrivals", [0, 120]),
    "order-date-read-as-arrival": ("A-1", "demand", [10, 10]),
    "forecast-in-thousands": ("COF-1", "demand", [400 * 7 / 31] * 2),
    "unavailable-stock-counted": ("A-1", "on_hand", [10 - 10]),
    "slightly-negative-forecast-refused": ("A-1", "demand", [6 * 12.5, 7 * 12.5]),
    "barcode-beats-map": ("1", "demand", [5]),
}
DEMAND = {"cancelled-sales": 1200, "credit-memo-sales": 720, "item-ledger": 1200, "codes-lose-zeros": 1200}
REFUSED = {
    "forecast-in-money": "'Forecast (EUR)' is money",
    "currency-column-ignored": "different currencies",
    "two-currencies": "different currencies",
    "week-end-labels-read-as-starts": '--map "ds=date (week end)"',
    "history-crash": "lie years apart",
}
SINGLE = ("order-without-value", "tax-left-out-of-cash", "cash-in-and-out", "on-order-column")
SINGLE += ("usual-headers", "lot-size-headers-no-warning")


@pytest.fixture
def run(command, tmp_path, monkeypatch):
    def run(folder, *more):
        monkeypatch.chdir(shutil.copytree(FOLDERS / folder, tmp_path / folder))
        return command(*shlex.split(Path("command").read_text())[1:], *more)

    return run


@pytest.fixture
def planned(run):
    def planned(folder):
        done = run(folder, "-o", "plan.json")
        assert done.status == 0, done.err
        saved = json.loads(Path("plan.json").read_text())
        return {
            name: pd.DataFrame(rows)
            for name, rows in saved.items()
            if name != "warnings" and isinstance(rows, list)
        }

    return planned


def owed(plan):
    payments = plan["payments"]
    return payments[payments["order_date"].isna()] if len(payments) else pd.DataFrame(columns=["invoice"])


def test_every_folder_has_a_test():
    assert {path.name for path in FOLDERS.iterdir()} == {*PAID, *OWED, *STOCK, *DEMAND, *REFUSED, *SINGLE}


@pytest.mark.parametrize("folder", PAID)
def test_what_is_paid_and_when(planned, folder):
    plan = planned(folder)
    paid = {
        name: list(zip(own["date"].str[:10], own["amount"].round(2), strict=True))
        for name, own in owed(plan).groupby("invoice")
    }
    assert paid == PAID[folder]
    assert len(plan["held"]) == {"statuses": 2, "payment-hold-ignored": 1}.get(folder, 0)


@pytest.mark.parametrize("folder", OWED)
def test_what_is_owed(planned, folder):
    payments = owed(planned(folder))
    gross = (payments["amount"] + payments["discount_taken"]).groupby(payments["invoice"]).sum()
    assert gross.to_dict() == pytest.approx(OWED[folder])


@pytest.mark.parametrize("folder", STOCK)
def test_stock_and_demand(planned, folder):
    (sku, column, weeks), stock = STOCK[folder], planned(folder)["stock"]
    own = stock[stock["sku"].astype(str) == sku]
    figures = own[column] - (own["arrivals"] if column == "on_hand" else 0)
    assert figures.tolist()[: len(weeks)] == pytest.approx(weeks)


@pytest.mark.parametrize("folder", DEMAND)
def test_only_sales_are_demand(run, folder):
    assert run(folder).status == 0
    assert pd.read_csv("p.csv")["demand"].tolist() == pytest.approx([DEMAND[folder]])


@pytest.mark.parametrize("folder", REFUSED)
def test_what_is_unclear_stops_the_run(run, folder):
    done = run(folder)
    assert done.status == 2 and REFUSED[folder] in done.err


def test_an_order_without_a_value_costs_its_unit_cost(run):
    done = run("order-without-value")
    assert done.status == 1 and "19,000.00" in done.out + done.err


def test_tax_adds_to_each_payment(planned):
    plan = planned("tax-left-out-of-cash")
    assert plan["payments"]["amount"].tolist() == pytest.approx((1.2 * plan["orders"]["value"]).tolist())


def test_cash_is_receipts_less_payments(planned):
    assert planned("cash-in-and-out")["cash"]["available"].tolist() == [1000, 0, 12000, 0]


def test_only_the_item_whose_stock_is_allocated_is_ordered(planned):
    assert set(planned("on-order-column")["orders"]["sku"]) == {"B"}


def test_usual_headers_of_a_steady_table(run):
    (row,) = json.loads(run("usual-headers", "--format", "json").out)
    assert (row["order_quantity"], row["take_discount"]) == (pytest.approx(960), True)


def test_usual_headers_of_lot_sizes(planned):
    assert planned("lot-size-headers-no-warning")["orders"]["quantity"].tolist() == [200]
