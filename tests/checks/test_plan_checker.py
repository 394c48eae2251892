"""The checker of dated plans: it prices plans, and names each rule that a plan breaks."""

import math
from dataclasses import replace

import pandas as pd
import pytest
from dated_cases import START, date_of, situation_of

from formulations.checks.dated import check_plan
from formulations.errors import InputError
from formulations.problems.dated import Calendar
from formulations.results.plan import COLUMNS, COMPONENTS


def orders_of(rows, supplier="S"):
    """From (day, sku, quantity)."""
    rows = [(pd.Timestamp(date_of(day)), supplier, sku, quantity) for day, sku, quantity in rows]
    return pd.DataFrame(rows, columns=["date", "supplier", "sku", "quantity"])


def payments_of(rows, supplier="S"):
    """From (day, an invoice's number or an order's day, amount)."""
    rows = [
        (date_of(day), supplier, *((owed, None) if isinstance(owed, str) else ("", date_of(owed))), amount)
        for day, owed, amount in rows
    ]
    return pd.DataFrame(rows, columns=["date", "supplier", "invoice", "order_date", "amount"])


ORDERS = [(0, "A", 30)]
PAYMENTS = [(37, 0, 300)]
DISCOUNTED = [(17, 0, 294)]


def situation(item=(), supplier=(), others=(), **tables):
    """Four weeks of 10 units, of which the first is in stock. An order takes a week."""
    plain = {"sku": "A", "supplier": "S", "unit_cost": 10, "holding_cost": 0, "on_hand": 10}
    items = [plain | dict(item), *(plain | {"on_hand": 40} | other for other in others)]
    usual = {"supplier": "S", "supplier_terms": "2/10 net 30", "lead_time": "7 days"}
    forecast = {item["sku"]: [10] * 4 for item in items}
    case = {"periods": 4, "items": items, "suppliers": [usual | dict(supplier)], "forecast": forecast}
    return situation_of(case | tables)


def checked(orders=ORDERS, payments=PAYMENTS, columns=(), may_run_short=(), **changes):
    table = orders_of(orders).assign(**dict(columns))
    return check_plan(situation(**changes), table, payments_of(payments), may_run_short=may_run_short)


def invoice(day, **more):
    return [{"invoice": "7", "supplier": "S", "day": day, "amount": 100, **more}]


TWICE = {"orders": [(0, "A", 10), (7, "A", 20)], "payments": [(37, 0, 100), (44, 7, 200)]}
FORTNIGHT = 14 / 365
MIDWEEK = {
    "orders": [(0, "A", 10)],
    "payments": [(37, 0, 100)],
    "open_orders": [{"sku": "A", "day": 17, "quantity": 20}],
}
BREAKING = [
    ("unknown item", "'Z'", {"orders": [*ORDERS, (0, "Z", 1)]}),
    ("unreadable row", "-5", {"orders": [*ORDERS, (7, "A", -5)]}),
    ("unreadable row", "nan", {"payments": [*PAYMENTS, (7, 0, math.nan)]}),
    ("min_order", "31", {"item": {"min_order": 31}}),
    ("max_order", "29.9999", {"item": {"max_order": 29.9999}}),
    ("pack_size", "packs of 4", {"item": {"pack_size": 4}}),
    ("order day", "2027-01-06", {"orders": [(2, "A", 30)]}),
    ("order day", "2027-01-18", TWICE | {"supplier": {"order_every": FORTNIGHT}}),
    ("order day", "2027-01-13", {"supplier": {"next_order_day": 9}}),
    ("order day", "2027-01-15", {"supplier": {"order_every": FORTNIGHT, "next_order_day": -3}}),
    (
        "late delivery",
        "2027-02-01",
        {"orders": [*ORDERS, (21, "A", 1)], "payments": [*PAYMENTS, (58, 21, 10)]},
    ),
    ("unit_price", "9, but it is 10", {"columns": {"unit_price": 9}}),
    ("value", "294, but it is 300", {"columns": {"value": 294}}),
    ("packs", "6, but it is 5", {"columns": {"packs": 6}, "item": {"pack_size": 6}}),
    ("packs", "no pack_size", {"columns": {"packs": 6}}),
    ("delivery_date", "2027-01-11", {"columns": {"delivery_date": "2027-01-04"}}),
    (
        "min_order_value",
        "301",
        {"supplier": {"min_order_value": 301, "freight": 5}, "payments": [(37, 0, 305)]},
    ),
    ("safety_stock", "safety stock of 1", {"item": {"safety_stock": 1}}),
    ("safety_stock", "-1", {"orders": [(0, "A", 29)], "payments": [(37, 0, 290)], "may_run_short": ["B"]}),
    ("shelf_life", "allows 28.57", {"item": {"shelf_life": "20 days"}, "may_run_short": True}),
    ("shelf_life", "allows 25", {"item": {"shelf_life": "3 days", "pack_size": 15}, "may_run_short": True}),
    ("pack_size", "whole units", {"orders": [(0, "A", 30.5)], "payments": [(37, 0, 305)]}),
    ("no orders", "discontinued", {"item": {"orderable": False}}),
    ("no orders", "blocked", {"supplier": {"blocked": True}}),
    ("safety_stock", "runs out before 2027-01-21", MIDWEEK),
    (
        "late payment",
        "asks for 300 on 2027-02-05",
        {"item": {"supplier_terms": "net 27"}, "payments": [(34, 0, 300)]},
    ),
    ("wrong payment", "asks for 360", {"item": {"tax_rate": 0.2}}),
    (
        "extra payment",
        "invoice 7",
        {"invoices": invoice(-5, held="disputed"), "payments": [*PAYMENTS, (25, "7", 100)]},
    ),
    ("cash", "end of 2027-01-21", {"cash": [{"day": 18, "amount": 294}], "payments": DISCOUNTED}),
    ("cash", "overdraft of 293", {"cash": [], "overdraft": 293, "payments": DISCOUNTED}),
    ("cash", "end of 2027-02-10", {"budget": 7}),
    ("missing payment", "300 on 2027-02-10", {"payments": []}),
    ("missing payment", "invoice 7", {"invoices": invoice(-5)}),
    (
        "missing payment",
        "90 on",
        {"item": {"supplier_terms": "30% on order, 70% net 30"}, "payments": [(37, 0, 210)]},
    ),
    ("extra payment", "on top", {"payments": PAYMENTS * 2}),
    ("extra payment", "no such", {"payments": [*PAYMENTS, (0, "8", 5)]}),
    ("early payment", "300 on 2027-02-09", {"payments": [(36, 0, 300)]}),
    ("late payment", "294 on 2027-01-21", {"payments": [(18, 0, 294)]}),
    ("wrong payment", "300.001", {"payments": [(37, 0, 300.001)]}),
    ("wrong payment", "305", {"supplier": {"freight": 5, "free_freight_from": 301}}),
    ("wrong payment", "100 on", {"invoices": invoice(-11), "payments": [*PAYMENTS, (0, "7", 98)]}),
    ("late payment", "2027-01-11", {"item": {"credit_min_order": 31}}),
    ("credit_limit", "owed 294", {"supplier": {"credit_limit": 293}, "payments": DISCOUNTED}),
    (
        "credit_limit",
        "owed 100",
        {
            "supplier": {"credit_limit": 0},
            "item": {"on_hand": 40},
            "orders": [],
            "invoices": invoice(-5),
            "payments": [(25, "7", 100)],
        },
    ),
    (
        "cash",
        "1 more",
        {"cash": [{"day": 0, "amount": 293}, {"day": 21, "amount": 1}], "payments": DISCOUNTED},
    ),
]


@pytest.mark.parametrize(("rule", "words", "changes"), BREAKING, ids=[rule for rule, *_ in BREAKING])
def test_a_broken_rule_is_named(rule, words, changes):
    broken = checked(**changes).broken
    assert {fault.rule for fault in broken} == {rule}
    assert words in broken[0].sentence


OWN_TERMS = {"sku": "B", "supplier_terms": "1/10 net 30"}
BOTH = {"others": [OWN_TERMS], "orders": [*ORDERS, (0, "B", 10)]}
KEEPING = {
    "full price": (300, {}),
    "discount": (294, {"payments": DISCOUNTED}),
    "a solver's rounding": (
        300,
        {"orders": [(0, "A", 30 - 1e-6)], "item": {"pack_size": 6, "min_order": 30}},
    ),
    "two rows are one line": (
        307,
        {"orders": [(0, "A", 15)] * 2, "item": {"min_order": 20, "order_cost": 7}},
    ),
    "an empty order is free": (307, {"orders": [*ORDERS, (7, "A", 0)], "supplier": {"order_cost": 7}}),
    "right columns": (
        300,
        {"columns": {"unit_price": 10, "value": 300, "packs": math.nan, "delivery_date": date_of(7)}},
    ),
    "all units": (270, {"item": {"price_breaks": "30: 9, 31: 8"}, "payments": [(37, 0, 270)]}),
    "incremental": (
        270,
        {
            "item": {"price_breaks": "10: 9, 20: 8", "price_break_kind": "incremental"},
            "payments": [(37, 0, 270)],
        },
    ),
    "free freight before the discount": (
        294,
        {"supplier": {"freight": 5, "free_freight_from": 300}, "payments": DISCOUNTED},
    ),
    "freight alone": (
        305,
        {"supplier": {"freight": 5}, "item": {"credit_min_order": 31}, "payments": [(7, 0, 300), (37, 0, 5)]},
    ),
    "freight on the usual terms": (
        304.95,
        {
            "supplier": {"freight": 5},
            "others": [OWN_TERMS, OWN_TERMS | {"sku": "C"}],
            "payments": [*PAYMENTS, (17, 0, 4.95)],
        },
    ),
    "two invoices, two offers": (399, BOTH | {"payments": [*PAYMENTS, (17, 0, 99)]}),
    "two invoices, merged": (393, BOTH | {"payments": [(17, 0, 393)]}),
    "terms from the real delivery": (300, {"item": {"lead_time": "1 day"}, "payments": [(31, 0, 300)]}),
    "end of month": (300, {"item": {"supplier_terms": "net 30 eom"}, "payments": [(57, 0, 300)]}),
    "overdue": (400, {"invoices": invoice(-50), "payments": [*PAYMENTS, (0, "7", 100)]}),
    "last day of a discount": (398, {"invoices": invoice(-10), "payments": [*PAYMENTS, (0, "7", 98)]}),
    "deposit already paid": (
        400,
        {
            "invoices": invoice(-5, supplier_terms="30% on order, 70% net 30"),
            "payments": [*PAYMENTS, (25, "7", 100)],
        },
    ),
    "open invoices over the limit": (
        100,
        {
            "supplier": {"credit_limit": 1},
            "item": {"on_hand": 40},
            "orders": [],
            "invoices": invoice(-11),
            "payments": [(18, "7", 100)],
        },
    ),
    "tax is no cost": (300, {"item": {"tax_rate": 0.2}, "payments": [(37, 0, 360)]}),
    "held until a Saturday": (
        400,
        {"invoices": invoice(-50, held="disputed", release_day=5), "payments": [*PAYMENTS, (7, "7", 100)]},
    ),
    "a customer pays in time": (
        294,
        {"cash": [], "receivables": [{"day": 17, "amount": 294}], "payments": DISCOUNTED},
    ),
    "paid after the plan": (300, {"cash": []}),
}


@pytest.mark.parametrize(("objective", "changes"), KEEPING.values(), ids=KEEPING)
def test_a_plan_that_keeps_the_rules_passes(objective, changes):
    check = checked(**changes)
    assert check.broken == []
    assert check.objective == pytest.approx(objective)


def test_a_broken_rule_says_where():
    (fault,) = checked(item={"safety_stock": 1}).broken
    assert (fault.supplier, fault.sku, fault.date) == ("S", "A", date_of(21))


def test_the_components_and_the_cash():
    check = checked(
        item={"order_cost": 2, "holding_cost": 365 / 7, "safety_stock": 5, "selling_price": 15},
        supplier={"order_cost": 4, "freight": 50},
        invoices=invoice(-50),
        cash=[{"day": 0, "amount": 500}],
        payments=[(0, "7", 100), (17, 0, 343)],
        may_run_short=["A"],
    )
    assert check.broken == []
    assert check.components == pytest.approx(
        {
            "open_invoices": 100,
            "goods": 294,
            "freight": 49,
            "ordering": 6,
            "holding": 30,
            "shortage": 15,
            "interest": 0,
            "ending": 0,
        }
    )
    assert check.cash["balance"].tolist() == [400, 400, 57, 57]


def test_a_check_has_the_components_and_columns_of_a_plan():
    check = checked()
    assert tuple(check.components) == COMPONENTS
    assert tuple(check.stock) == COLUMNS["stock"]
    assert tuple(check.cash) == COLUMNS["cash"]


def test_stock_decays_within_a_period():
    halving = {"decay_rate": math.log(2) * 365 / 7, "on_hand": 150}
    # dI/dt = -ln(2) I - 10, with t in weeks.
    offset = 10 / math.log(2)
    left = [(150 + offset) / 2**week - offset for week in (1, 2, 3)]
    assert checked(orders=[], payments=[], item=halving).stock["on_hand"].tolist() == pytest.approx(
        [*left, 0]
    )


def test_waiting_customers_are_served_first_and_are_never_lost():
    open_orders = [{"sku": "A", "day": 0, "quantity": 3}]
    check = checked(item={"on_hand": -5}, open_orders=open_orders, may_run_short=True)
    assert check.stock["lost"].tolist() == [10, 0, 0, 0]
    assert check.stock["waiting"].tolist() == [2, 0, 0, 2]
    assert check.components["shortage"] == pytest.approx(2 * 10)


def test_running_short_is_priced_by_the_week():
    daily = replace(situation(item={"lead_time": 0}), calendar=Calendar(START, 2, 1))
    check = check_plan(daily, pd.DataFrame(), pd.DataFrame(), may_run_short=True)
    assert check.objective == pytest.approx(10 * 10 / 7)


def test_a_plan_is_read_back_from_csv(tmp_path):
    orders_of(ORDERS).to_csv(tmp_path / "orders.csv")
    payments_of([*PAYMENTS, (0, "7", 100)]).to_csv(tmp_path / "payments.csv")
    tables = [pd.read_csv(tmp_path / name) for name in ("orders.csv", "payments.csv")]
    assert check_plan(situation(invoices=invoice(-50)), *tables).broken == []


def test_many_items_without_a_supplier_take_offers_of_their_own():
    plain = situation()
    (account,) = plain.accounts
    skus = range(300)
    accounts = tuple(replace(account, supplier="", items=(replace(account.items[0], sku=n),)) for n in skus)
    orders = orders_of([(0, n, 30 + n) for n in skus], "")
    payments = payments_of([(37, 0, 10 * (30 + n)) if n % 3 else (17, 0, 9.8 * (30 + n)) for n in skus], "")
    check = check_plan(replace(plain, accounts=accounts), orders, payments)
    assert check.broken == []
    assert check.objective == pytest.approx(payments["amount"].sum())


def test_a_missing_column_is_named():
    with pytest.raises(InputError, match="orders have no column quantity"):
        check_plan(situation(), orders_of(ORDERS).drop(columns="quantity"), payments_of(PAYMENTS))


@pytest.mark.parametrize(("quantity", "price"), [(2_597_816, 10), (2_597_817, 9), (2_597_816.999_999, 9)])
def test_one_unit_in_millions_misses_a_price_break(quantity, price):
    item = {"price_breaks": "2597817: 9"}
    assert not checked([(0, "A", quantity)], [(37, 0, quantity * price)], item=item).broken


@pytest.mark.parametrize(("threshold", "freight"), [(33_940.00, 0), (33_940.01, 46)])
def test_an_order_that_is_a_cent_short_pays_freight(threshold, freight):
    supplier = {"freight": 46, "free_freight_from": threshold}
    assert not checked([(0, "A", 3394)], [(37, 0, 33_940 + freight)], supplier=supplier).broken
