"""The dated plan's rules for money and goods, on cases that are small enough to work out or to enumerate."""

import math
import shlex
from pathlib import Path

import pandas as pd
import pytest
from dated_by_hand import by_day, case_of, causes, cheapest_by_enumeration, invoice, perishable_case, plan_of
from dated_cases import date_of, situation_of
from dated_plans import checked, messy_case, planned, solved_whole

import formulations as fm
from formulations.models.dated.limits import cash_limits
from formulations.optimise.dated.solve import solve_plan
from formulations.problems.dated import default_periods, read_bank_holidays

FAULTS = Path(__file__).parents[1] / "faults" / "days"


def from_folder(name, **changes):
    """The plan that a folder's `command` asks for."""
    _, _, items, *words = shlex.split((FAULTS / name / "command").read_text("utf-8"))

    def value(word):
        if word.endswith(".csv"):
            return FAULTS / name / word
        return int(word) if word.isdigit() else word

    flags = zip(words[::2], words[1::2], strict=True)
    return planned(
        value(items), **{flag[2:].replace("-", "_"): value(word) for flag, word in flags} | changes
    )


# Money


@pytest.mark.parametrize(
    ("terms", "holidays", "day"),
    [
        ("net 14", None, 14),
        ("net 12", None, 11),
        ("net 13", None, 11),
        # Martin Luther King Day is on Monday 18 January, and Epiphany on Wednesday the 6th.
        ("net 14", "US", 11),
        ("net 2", "DE", 2),
        ("net 2", "DE-BY", 1),
    ],
)
def test_a_payment_is_made_on_the_last_bank_day_and_discounted_from_it(terms, holidays, day):
    plan = plan_of(demand=0, invoices=invoice(0, supplier_terms=terms), bank_holidays=holidays)
    assert by_day(plan.payments, "amount") == {day: 1000}
    assert plan.objective == pytest.approx(1000 * math.exp(-0.1 * day / 365))


def test_a_plan_that_starts_on_a_saturday_pays_on_monday_and_has_missed_sundays_discount():
    items = pd.DataFrame([{"sku": "A", "supplier": "S", "on_hand": 0, "demand": "7/week", "unit_cost": 10}])
    ledger = {"invoice": ["1", "2"], "supplier": "S", "date": ["2026-11-01", "2026-12-31"], "amount": 100}
    invoices = pd.DataFrame(ledger).assign(supplier_terms="2/10 net 30")
    plan = planned(
        items.assign(holding_rate=0.2), invoices=invoices, start="2027-01-09", periods=2, cost_of_capital=0.1
    )
    paid = plan.payments[plan.payments["invoice"] != ""]
    assert by_day(paid, "amount") == {7: 100, 25: 100}
    assert not (plan.payments["date"] < plan.payments["order_date"]).any()


def test_an_unknown_country_is_named():
    assert read_bank_holidays(" de-by") == "DE-BY"
    for code in ("Germany?", "DE-XX", True):
        with pytest.raises(fm.InputError, match="ISO code"):
            read_bank_holidays(code)


def test_no_discount_is_paid_before_the_cash_comes():
    plan = from_folder("pays-before-cash")
    assert by_day(plan.payments, "amount") == {18: 9000}
    assert plan.cash_binds
    assert plan.cash["lowest"].tolist() == [100, 10100, 1100, 1100]
    assert plan.discounts_given_up["discount"].tolist() == [180]


@pytest.mark.parametrize(("overdraft", "rate", "paid"), [(980, 0.3, 980), (979, 0.3, 1000), (980, 0.9, 1000)])
def test_an_overdraft_pays_for_a_discount_if_it_is_deep_and_cheap_enough(overdraft, rate, paid):
    money = {"cash": [{"day": 18, "amount": 1000}], "overdraft": overdraft, "overdraft_rate": rate}
    plan = plan_of(demand=0, invoices=invoice(-9, supplier_terms="2/10 net 30"), **money)
    assert plan.payments["amount"].tolist() == [paid]
    overdrawn = sum(980 * math.exp(-0.1 * day / 365) for day in range(1, 18)) if paid == 980 else 0
    assert plan.components["interest"] == pytest.approx(overdrawn * (rate - 0.1) / 365)
    assert plan.credit_needed == pytest.approx(980 if rate == 0.3 else 0)
    assert plan.cash_binds == (overdraft == 979)


def test_without_a_plan_the_least_overdraft_and_its_day_are_named():
    cash = [{"day": 0, "amount": 250}, {"day": 10, "amount": 5000}]
    plan = plan_of(demand=0, invoices=invoice(9), cash=cash, overdraft=100)
    assert plan.status == "infeasible"
    assert all(words in plan.message for words in ("2027-01-13", "a plan is 750.00", "650.00 more"))
    assert plan_of(demand=0, invoices=invoice(9), cash=cash, overdraft=750).status == "optimal"


def test_a_budget_holds_until_the_last_payment():
    plan = from_folder("budget-ends")
    weeks = (plan.payments["date"] - pd.Timestamp(date_of(0))).dt.days // 7 + 1
    assert weeks.min() > plan.situation.calendar.periods
    assert (plan.payments["amount"].cumsum() <= 100 * weeks + 1e-6).all()
    assert plan.payments["amount"].sum() == pytest.approx(2600)
    assert causes(plan) == ["cash"]


@pytest.mark.parametrize(("late", "paid"), [(0, 980), (1, 980), (2, 1000)])
def test_customers_who_pay_late_cost_a_discount(late, paid):
    money = {"cash": [], "receivables": [{"day": -3, "amount": 1000}], "paid_late": late}
    plan = plan_of(demand=0, invoices=invoice(-9, supplier_terms="2/10 net 30"), **money)
    assert plan.payments["amount"].tolist() == [paid]
    assert plan.cash["from_customers"].tolist() == [1000, 0, 0, 0]


def test_sales_come_in_on_the_customers_terms_and_pay_for_the_goods():
    terms = {"customer_terms": "net 5", "supplier_terms": "net 14"}
    plan = plan_of(terms, cash=[], cash_from_sales=True, paid_late=2)
    assert plan.cash["from_customers"].tolist() == pytest.approx([0, 980, 980, 980])
    assert by_day(plan.orders, "quantity") == {0: 70, 7: 70, 14: 70, 21: 70}
    assert not plan.cash_binds


def test_demand_that_waits_brings_no_money_until_it_is_served():
    plan = plan_of({"max_order": 35}, periods=2, cash=[{"day": 0, "amount": 1000}], cash_from_sales=True)
    assert plan.cash["from_customers"].tolist() == pytest.approx([490, 490])


@pytest.mark.parametrize(
    ("money", "words"),
    [
        ({"overdraft": 5}, "--overdraft .* none is given"),
        ({"cash_from_sales": True}, "--cash-from-sales .* none is given"),
        ({"cash": [], "paid_late": 15}, "no such receipts"),
        ({"cash": [], "cash_from_sales": True, "item": {"selling_price": None}}, "needs a selling_price"),
    ],
)
def test_money_that_could_have_no_effect_is_refused(money, words):
    with pytest.raises(fm.InputError, match=words):
        plan_of(**money)


def test_only_the_low_points_of_the_balance_get_a_row():
    cash = [{"day": day, "amount": 500} for day in (0, 10, 12)]
    situation = situation_of(case_of(cash=cash))
    assert cash_limits(situation).days.tolist() == [7, 21]
    assert cash_limits(situation).available.tolist() == [500, 1500]


def test_tax_is_paid_and_needs_cash_but_is_no_cost():
    supplier = {"freight": 10}
    plain, taxed = (plan_of({"tax_rate": rate}, supplier) for rate in (0, 0.2))
    assert taxed.payments["amount"].tolist() == pytest.approx((1.2 * plain.payments["amount"]).tolist())
    assert taxed.components == pytest.approx(plain.components)
    assert plan_of({"tax_rate": 0.2}, budget=100).orders["quantity"][0] == 58


@pytest.mark.parametrize(
    ("hold", "paid"), [({}, {}), ({"release_day": 1}, {1: 980}), ({"release_day": 26}, {28: 1000})]
)
def test_a_held_invoice_is_listed_and_not_paid_before_its_release(hold, paid):
    plan = plan_of(demand=0, invoices=invoice(-9, supplier_terms="2/10 net 30", held="disputed", **hold))
    assert by_day(plan.payments, "amount") == paid
    (held,) = plan.held.itertuples()
    assert (held.invoice, held.amount, held.reason) == ("7", 1000, "disputed")
    assert held.due_date.date() == date_of(21)


def test_a_held_invoice_uses_up_the_credit_limit():
    supplier = {"supplier_terms": "net 60", "credit_limit": 1700}
    plan = plan_of((), supplier, invoices=invoice(-9, held="disputed"))
    assert plan.orders["quantity"].sum() == 70
    assert causes(plan) == ["credit limit"]


# Goods


def test_terms_count_from_the_real_delivery_and_waiting_is_charged_by_the_day():
    plan = from_folder("late-payment", ending="steady")
    first = plan.orders.iloc[0]
    assert (f"{first.date:%m-%d}", f"{first.delivery_date:%m-%d}") == ("01-25", "02-04")
    # The stock lasts until 1 February, so three days' demand waits.
    assert plan.components["shortage"] == pytest.approx(30 / 7 * 10 * 3 / 7 * math.exp(-0.12 * 14 / 365))
    assert causes(plan) == ["cash"]
    assert from_folder("late-payment").orders["date"].min() == first.date


def test_stock_must_last_until_an_open_order_comes():
    assert by_day(from_folder("sunday-delivery").orders, "quantity")[0] == 600


def test_orders_are_placed_on_the_suppliers_own_day():
    supplier = {"next_order_day": 2, "order_every": 14 / 365, "lead_time": "3 days"}
    plan = plan_of({"on_hand": 50}, supplier)
    assert by_day(plan.orders, "quantity") == {2: 140, 16: 90}
    assert by_day(plan.orders, "quantity", "delivery_date") == {5: 140, 19: 90}


def test_the_only_order_of_a_plan_lasts_until_the_suppliers_next():
    plan = plan_of({"on_hand": 140}, {"order_every": 182 / 365, "lead_time": "7 days"}, ending="steady")
    assert plan.orders["quantity"].tolist() == [27 * 70 - 140]


def test_a_plan_is_long_enough_for_its_lead_time():
    plan = from_folder("long-lead-time", periods=default_periods(98 / 365, 7, 1))
    assert plan.situation.calendar.periods == 27
    assert by_day(plan.orders, "quantity")[0] == 300
    assert (default_periods(3, 7, 1), default_periods(1, 7, 10_000)) == (104, 30)


def test_a_short_plan_is_refused_only_if_it_would_miss_an_order():
    with pytest.raises(fm.InputError, match=r"too short .*'A'.* at least 15"):
        from_folder("long-lead-time", periods=13)
    plan = from_folder("long-lead-time", periods=13, overrides={"on_hand": 1500})
    assert plan.orders.empty
    assert "none must be placed in its first period" in plan.warnings[0]


@pytest.mark.parametrize(
    ("item", "quantity"), [({}, 13), ({"whole_units": False}, 12.7), ({"pack_size": 0.5}, 13)]
)
def test_orders_are_whole_units_by_default(item, quantity):
    assert plan_of(item, demand=12.7, periods=1).orders["quantity"].tolist() == pytest.approx([quantity])


def test_stock_on_hand_expires():
    plan = from_folder("expired-stock")
    assert by_day(plan.stock[plan.stock["expired"] > 0], "expired") == {21: 70}
    assert plan.orders["delivery_date"].min().date() == date_of(21)
    assert plan.warnings == ["70 units of 1 item ('A-1') expire before they are sold, and are written off."]


@pytest.mark.parametrize(
    ("item", "open_orders", "expired", "bought"),
    [
        ({"on_hand": 500, "expires_day": 10}, [], 400, {7: 40, 14: 70, 21: 70}),
        ({"on_hand": 500, "expires_day": -1}, [], 500, {0: 70, 7: 70, 14: 70, 21: 70}),
        # The delivery of day 21 may come although much is still there, since that is about to expire.
        ({"shelf_life": "17 days"}, [{"sku": "A", "day": 7, "quantity": 500}], 330, {0: 70, 21: 40}),
        ({"shelf_life": "17 days", "min_order": 200}, [], 30, {0: 200, 14: 200}),
    ],
    ids=["a date", "a past date", "an open order", "a smallest order"],
)
def test_the_oldest_is_sold_first_and_the_rest_written_off(item, open_orders, expired, bought):
    plan = plan_of(item, open_orders=open_orders)
    assert plan.stock["expired"].sum() == pytest.approx(expired)
    assert by_day(plan.orders, "quantity") == bought


@pytest.mark.parametrize(("fresh", "quantity"), [(0, 779), (3, 725), (7, 700)])
def test_decay_acts_within_a_period_after_the_fresh_days(fresh, quantity):
    # 100 a day for t days of decay need 100 (exp(0.03 t) - 1) / 0.03.
    plan = plan_of({"decay_rate": 0.03 * 365, "fresh_period": fresh / 365}, demand=700, periods=2)
    assert plan.orders["quantity"][0] == quantity


@pytest.mark.parametrize(
    ("item", "supplier", "expected"),
    [
        ({"on_hand": 30}, {"lead_time": "10 days"}, [("lead time", 3, 70)]),
        ({"on_hand": 30}, {"next_order_day": 14}, [("closed supplier", 3, 110)]),
        (
            {},
            {"lead_time": "2 days", "next_order_day": 7},
            [("lead time", 0, 20), ("closed supplier", 2, 70)],
        ),
        ({"on_hand": 30}, {"blocked": True}, [("closed supplier", 3, 250)]),
        ({"on_hand": 30, "orderable": False}, {}, [("discontinued", 3, 250)]),
        ({"max_order": 60}, {}, [("max_order", 6, 0)]),
        ({"shelf_life": "4 days"}, {}, [("shelf life", 4, 0)]),
    ],
)
def test_a_shortage_has_its_cause_its_first_day_and_its_lost_demand(item, supplier, expected):
    plan = plan_of(item, supplier)
    rows = [(row.cause, row.date.date(), round(row.lost)) for row in plan.shortages.itertuples()]
    assert rows == [(cause, date_of(day), lost) for cause, day, lost in expected]
    if expected[0][2]:
        assert plan.components["shortage"] == 0


def test_a_credit_limit_is_named():
    plan = from_folder("credit-limit-unnamed")
    assert causes(plan) == ["credit limit"]
    assert "credit limit" in plan.warnings[0]


def test_cash_is_not_blamed_where_it_would_have_covered_the_order():
    # The cash binds in the first week alone. In the last, an order costs more than one unit's waiting.
    cash = [{"day": 2, "amount": 9000}]
    case = case_of(
        {"on_hand": 279, "order_cost": 100}, cash=cash, invoices=invoice(-9, supplier_terms="2/10 net 30")
    )
    plan = checked(solve_plan(situation_of(case), ending="none"))
    assert plan.cash_binds
    assert causes(plan) == ["cost"]


@pytest.mark.parametrize("name", ["crash-max-order", "crash-min-order-value"])
def test_an_item_without_a_steady_plan_still_gets_a_dated_one(name):
    plan = from_folder(name)
    assert plan.status == "optimal"
    assert len(plan.orders)


def test_a_key_that_the_plan_cannot_model_is_refused():
    with pytest.raises(fm.InputError, match=r"cannot model yearly_costs, given for 1 item \('A'\)"):
        plan_of({"yearly_costs": {"rent": "2 * 50"}})


def test_the_gap_may_be_a_percentage():
    assert from_folder("expired-stock", gap="1%").gap <= 0.01


# Both, at random


@pytest.mark.parametrize("seed", range(12))
def test_the_checker_reprices_a_messy_plan(seed):
    plan = solved_whole(
        situation_of(messy_case(seed)), ending="none" if seed % 3 else "steady", shortages=True
    )
    check = fm.check_plan(plan.situation, plan.orders, plan.payments)
    assert check.broken == []
    assert check.components == pytest.approx(plan.components, abs=1e-5 * abs(plan.objective))
    for name in ("stock", "cash"):
        pd.testing.assert_frame_equal(getattr(check, name), getattr(plan, name), check_dtype=False, atol=0.05)


@pytest.mark.parametrize("seed", [*range(8), 72])
def test_no_enumerated_plan_for_a_perishable_item_is_cheaper(seed):
    situation = situation_of(perishable_case(seed))
    shortages = bool(seed % 2) or cheapest_by_enumeration(situation, False) is None
    plan = checked(solved_whole(situation, ending="none", shortages=shortages))
    assert plan.objective == pytest.approx(cheapest_by_enumeration(situation, shortages), rel=1e-6)
