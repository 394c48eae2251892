"""A buyer's say in a dated plan: the reason for each line, decisions, closures and room."""

import math

import numpy as np
import pandas as pd
import pytest
from dated_by_hand import by_day, case_of, causes, cheapest_by_enumeration, invoice, perishable_case, plan_of
from dated_cases import REFERENCES, date_of, situation_of, tables_of
from dated_plans import checked, invented_case, planned
from dated_plans import solved as solved_whole

import formulations as fm
from formulations.optimise.dated import solve
from formulations.solvers.milp import shared_rows

SLOW = {"sku": "B", "supplier": "S", "unit_cost": 1, "holding_rate": 0.2, "on_hand": 100}


def with_second_item(case, item=SLOW, demand=0):
    forecast = case["forecast"] | {"B": [demand] * case["periods"]}
    return case | {"items": [*case["items"], item], "forecast": forecast}


def solved(case):
    return planned(**tables_of(case), ending="none", gap=0)


def broken_by(plan, case):
    """The rules of another case that a plan breaks."""
    check = fm.check_plan(situation_of(case), plan.orders, plan.payments)
    return {fault.rule for fault in check.broken}


# Reasons


@pytest.mark.parametrize(
    ("item", "supplier", "reason"),
    [
        ({"on_hand": 100}, {}, "Without it, stock runs out on 2027-01-14."),
        (
            {"on_hand": 140, "safety_stock": 5},
            {},
            "Without it, stock is below the safety stock by 2027-01-17.",
        ),
        ({"on_hand": 10}, {"lead_time": "7 days"}, "Stock runs out before it arrives."),
        ({"on_hand": 100, "min_order": 50}, {}, "2027-01-14. It is the minimum order."),
        ({"on_hand": 100, "price_breaks": "45: 8"}, {}, "2027-01-14. It reaches the price break at 45."),
        ({"on_hand": 100}, {"min_order_value": 500}, "to reach the supplier's minimum order value."),
        (
            {"on_hand": 100},
            {"freight": 90, "free_freight_from": 450},
            "It helps the order to reach free freight.",
        ),
        ({"on_hand": 100, "price_breaks": "45: 8", "pack_size": 8}, {}, "It reaches the price break at 45."),
        # The demand alone is enough for these.
        ({"on_hand": 100, "price_breaks": "40: 8"}, {"min_order_value": 320}, "runs out on 2027-01-14."),
    ],
)
def test_a_line_says_what_it_is_for(item, supplier, reason):
    (said,) = plan_of(item, supplier, periods=2).orders["reason"]
    assert said.endswith(reason)


def test_without_a_line_the_checker_finds_stock_gone_in_the_week_that_its_reason_names():
    case = invented_case(5, items=3)
    case["open_orders"] = []
    for supplier in case["suppliers"]:
        supplier["lead_time"] = "7 days"
    plan = solved(case)
    days = plan.orders["reason"].str.extract(r"runs out on (\S+)\.")[0].dropna()
    assert len(days) > 3
    for row, day in pd.to_datetime(days).items():
        stock = fm.check_plan(plan.situation, plan.orders.drop(row), plan.payments).stock
        first = stock["date"][(stock["sku"] == plan.orders["sku"][row]) & (stock["waiting"] > 1e-6)].min()
        assert 0 <= (day - first).days < 7


# Decisions


def test_a_decided_line_is_not_topped_up_and_its_cost_is_the_difference():
    item = {"order_cost": 50, "pack_size": 24}
    free, plan = plan_of(item), plan_of(item | {"decided": {0: 96}})
    assert by_day(free.orders, "quantity") == {0: 288}
    assert by_day(plan.orders, "quantity") == {0: 96, 7: 192}
    assert plan.orders["reason"][0] == "You decided this quantity."
    assert plan.cost_of_decisions == pytest.approx(plan.objective - free.objective)
    assert plan.cost_of_decisions_range == pytest.approx((plan.cost_of_decisions,) * 2, abs=1e-3)
    assert free.cost_of_decisions is None
    assert broken_by(free, case_of(item | {"decided": {0: 96}})) == {"decision"}


@pytest.mark.parametrize("cash", [None, 0.5], ids=["no limit", "cash"])
def test_pinning_the_plans_own_lines_and_payments_costs_nothing(cash):
    case = invented_case(4, periods=4, cash=cash)
    free = solved(case)
    for item in case["items"]:
        item["decided"] = by_day(free.orders[free.orders["sku"] == item["sku"]], "quantity")
    for one in case["invoices"]:
        one["pay_day"] = min(by_day(free.payments[free.payments["invoice"] == one["invoice"]], "amount"))
    plan = solved(case)
    assert plan.cost_of_decisions == 0
    assert plan.objective == pytest.approx(free.objective)


@pytest.mark.parametrize("name", ["random 4", "random 7", "random 25"])
def test_pinned_lines_that_fit_the_cash_keep_the_plans_leave_to_run_short(name):
    tables = tables_of(next(one["case"] for one in REFERENCES if one["name"] == name)) | {"ending": "none"}
    free = planned(**tables)
    plan = planned(**tables, decided=free.orders)
    assert (plan.cost_of_decisions, plan.objective) == (0, pytest.approx(free.objective))
    assert (plan.cash_binds, plan.credit_needed) == (True, pytest.approx(free.credit_needed))


@pytest.mark.parametrize("few", [30, 0], ids=["small", "large"])
def test_a_pinned_line_of_an_item_that_must_run_short_leaves_the_plan_as_cheap(monkeypatch, few):
    monkeypatch.setattr(solve, "_FEW_ITEMS", few)
    for seed in range(12):
        case = invented_case(seed, suppliers=3, periods=4)
        case["items"][0] |= {"max_order": 24, "min_order": None, "pack_size": 12}
        free = solved(case)
        line = free.orders[free.orders["sku"] == case["items"][0]["sku"]][-1:]
        if len(line):
            plan = planned(**tables_of(case), ending="none", gap=0, decided=line)
            assert (plan.cost_of_decisions, plan.objective) == (0, pytest.approx(free.objective))


def test_a_decision_saves_nothing_by_making_the_cash_short():
    # Once the cash binds, one unit may wait in place of an order that costs 100.
    owed = invoice(-9, supplier_terms="net 30", pay_day=0)
    cash = [{"day": 0, "amount": 1000}, {"day": 21, "amount": 1000}]
    item = {"on_hand": 279, "order_cost": 100}
    second = SLOW | {"on_hand": 0, "order_cost": 5, "lead_time": "7 days", "selling_price": 1}
    plan = solved(with_second_item(case_of(item, cash=cash, invoices=owed), second, demand=1))
    assert plan.cash_binds
    assert plan.cost_of_decisions > 0


def test_in_a_large_plan_only_the_suppliers_with_decisions_are_planned_again(monkeypatch):
    case = invented_case(2, suppliers=3, periods=4, cash=3)
    case["items"][0]["decided"] = {0: 500}
    whole = solved(case)
    monkeypatch.setattr(solve, "_FEW_ITEMS", 0)
    assert solved(case).cost_of_decisions == pytest.approx(whole.cost_of_decisions)
    assert whole.cost_of_decisions > 0


def test_a_decision_that_takes_another_suppliers_cash_costs_that_suppliers_discount(monkeypatch):
    owed = [*invoice(-1, supplier_terms="net 30"), *invoice(-1, supplier_terms="3/10 net 30")]
    owed[1] |= {"invoice": "B", "supplier": "T"}
    cash = [{"day": 0, "amount": 1000}, {"day": 21, "amount": 5000}]
    case = case_of({"on_hand": 1000}, cash=cash, invoices=owed)
    case["suppliers"].append(case["suppliers"][0] | {"supplier": "T"})
    case["items"] += [SLOW | {"sku": sku, "supplier": "T"} for sku in "BC"]
    case["forecast"] |= {sku: [0] * case["periods"] for sku in "BC"}
    free = solved(case)
    owed[0]["pay_day"] = 0
    monkeypatch.setattr(solve, "_FEW_ITEMS", 0)
    monkeypatch.setattr(solve, "_last_found", {})
    plan = solved(case)
    assert list(plan.discounts_given_up["supplier"]) == ["T"]
    assert plan.cost_of_decisions_range == pytest.approx((plan.objective - free.objective,) * 2, abs=1e-3)
    assert plan.cost_of_decisions > 20


@pytest.mark.parametrize("seed", [2, 3])
def test_a_replan_under_tight_cash_leaves_the_other_suppliers_orders_alone(monkeypatch, seed):
    tables = tables_of(invented_case(seed, items=3, suppliers=4, periods=5, cash=0.4))

    first = planned(**tables)
    assert first.cash_binds
    # As for a plan that is too large to be solved exactly, where a search afresh finds another.
    monkeypatch.setattr(shared_rows, "SMALL", 0)
    monkeypatch.setattr(shared_rows, "_MOST_COLUMNS_IN_ONE_TREE", 0)
    line = first.orders.nsmallest(1, "value")
    again = planned(**tables, decided=line[["sku", "date"]].assign(quantity=0), gap="20%")
    before, after = (one.orders[one.orders["supplier"] != line["supplier"].item()] for one in (first, again))
    assert (
        after[["date", "sku", "quantity"]].values.tolist()
        == before[["date", "sku", "quantity"]].values.tolist()
    )
    assert again.cost_of_decisions == pytest.approx(max(again.objective - first.objective, 0.0), abs=1e-3)


def test_lines_of_millions_of_units_make_up_the_minimum_beside_a_decided_one():
    many = SLOW | {"unit_cost": 17.1, "on_hand": 0}
    supplier, cash = {"min_order_value": 80_000_003}, [{"day": 0, "amount": 9e7}]
    case = with_second_item(case_of({"decided": {0: 7}}, supplier, cash=cash), many, demand=2e6)
    plan = planned(**tables_of(case), ending="none")
    assert plan.cash_binds
    assert plan.purchase_orders["value"].min() >= 80_000_003


def test_a_line_before_a_closure_says_so():
    plan = plan_of({"on_hand": 0}, {"closed": [(7, 20)]}, periods=5)
    assert plan.orders["reason"][0].endswith("so no later order arrives before 2027-01-25.")
    assert "closes" not in plan.orders["reason"][1]


@pytest.mark.parametrize(("day", "is_kept"), [(-1, True), (-7, False)])
def test_a_skip_holds_for_the_rest_of_its_week(day, is_kept):
    plan = plan_of({"on_hand": 0, "decided": {day: 0}})
    assert (0 not in by_day(plan.orders, "quantity")) == is_kept
    assert any("have lapsed" in said for said in plan.warnings) != is_kept


def test_a_skipped_line_lets_only_its_own_item_run_short():
    # B would rather keep one unit waiting than pay for an order.
    second = SLOW | {"on_hand": 279, "order_cost": 100}
    plan = solved(with_second_item(case_of({"decided": {0: 0}}), second, demand=70))
    assert plan.shortages[["sku", "cause", "waiting"]].to_numpy().tolist() == [["A", "decision", 70]]
    assert "B" in set(plan.orders["sku"])


def test_a_decision_may_break_the_packs_and_the_minimums_and_is_told_so():
    item = {"on_hand": 280, "pack_size": 24, "min_order": 48, "price_breaks": "10: 9", "decided": {2: 10}}
    plan = plan_of(item, {"min_order_value": 500})
    assert plan.orders[["quantity", "value"]].to_numpy().tolist() == [[10, 90]]
    said = " ".join(plan.warnings)
    for words in (
        "min_order of 48",
        "whole packs of 24",
        "order day, 2027-01-04",
        "min_order_value of 500.00",
    ):
        assert words in said


def test_other_lines_make_up_the_minimum_order_value_if_they_can():
    plan = solved(with_second_item(case_of({"on_hand": 280, "decided": {0: 10}}, {"min_order_value": 150})))
    assert plan.orders["quantity"].tolist() == [10, 50]


@pytest.mark.parametrize(
    ("pay_day", "more", "paid", "words"),
    [
        (0, {}, {0: 980}, None),
        (2, {}, {2: 1000}, None),
        (6, {}, {4: 1000}, "moved to a bank day, 2027-01-08"),
        (28, {}, {28: 1000}, "after its due date, 2027-01-25"),
        (1, {"held": "disputed"}, {1: 980}, "overrules its hold"),
        (18, {"supplier_terms": "50% net 10, 50% net 30"}, {1: 500, 18: 500}, "only the instalment"),
    ],
)
def test_an_invoice_is_paid_on_the_decided_day(pay_day, more, paid, words):
    plan = plan_of(
        demand=0, invoices=invoice(-9, **{"supplier_terms": "2/10 net 30", "pay_day": pay_day} | more)
    )
    assert by_day(plan.payments, "amount") == paid
    assert [words in said for said in plan.warnings] == ([True] if words else [])


def test_paying_in_full_costs_the_discount():
    plan = plan_of(demand=0, invoices=invoice(-9, supplier_terms="2/10 net 30", pay_day=21))
    assert plan.cost_of_decisions == pytest.approx(1000 * math.exp(-2.1 / 365) - 980 * math.exp(-0.1 / 365))
    assert plan.payments["due_date"][0].date() == date_of(21)


def test_a_decision_that_the_cash_cannot_pay_is_named():
    plan = plan_of({"decided": {0: 500}}, cash=[{"day": 0, "amount": 3000}])
    assert plan.status == "infeasible"
    assert "decision on 500 of 'A' (2027-01-04)" in plan.message and "2,000.00" in plan.message


@pytest.mark.parametrize(
    ("decided", "supplier", "words"),
    [
        ({-1: 5}, {}, "before the plan's start"),
        ({21: 5}, {"lead_time": "7 days"}, "after the plan's end"),
        ({7: 5}, {"order_every": 14 / 365}, "next order day is 2027-01-18"),
        ({7: 5}, {"closed": [(7, 14)]}, "next order day is 2027-01-25"),
        ({0: 5}, {"blocked": True}, "blocked"),
        ({0: 5, 3: 6}, {}, "two decisions"),
        ({0: 500}, {"supplier_terms": "net 60", "credit_limit": 100}, "keeps your decisions"),
    ],
)
def test_a_decision_that_no_plan_can_keep_is_refused(decided, supplier, words):
    with pytest.raises(fm.InputError, match=words):
        plan_of({"decided": decided}, supplier)


# Closures and room


def test_a_closure_rules_out_orders_and_deliveries():
    item, supplier = {"on_hand": 70}, {"lead_time": "7 days"}
    plan = plan_of(item, supplier | {"closed": [(14, 20)]}, periods=5)
    assert by_day(plan.orders, "quantity") == {0: 210, 21: 70}
    assert broken_by(
        plan_of(item, supplier, periods=5), case_of(item, supplier | {"closed": [(14, 20)]}, periods=5)
    ) == {"closed"}


def test_a_closure_that_outlasts_the_shelf_life_is_named():
    assert causes(plan_of({"shelf_life": "10 days"}, {"closed": [(7, 13)]})) == ["closed supplier"]


@pytest.mark.parametrize("limits", [{"space": 300}, {"stock_value": 1500}])
def test_room_holds_just_after_each_delivery(limits):
    item = {"order_cost": 500, "unit_space": 2}
    plan = plan_of(item, limits=limits)
    assert by_day(plan.orders, "quantity") == {0: 140, 14: 140}
    assert (plan.room["used"] / plan.room["allowed"]).tolist() == pytest.approx([14 / 15, 7 / 15] * 2)
    assert broken_by(plan_of(item), case_of(item, limits=limits)) == set(limits)


def test_stock_that_is_over_the_limit_only_rules_out_adding_to_it():
    case = with_second_item(case_of(limits={"space": 250}), SLOW | {"on_hand": 400}, demand=100)
    plan = solved(case)
    assert min(by_day(plan.orders, "quantity")) == 14
    assert causes(plan) == ["room"]
    assert "take space to 400.00 on 2027-01-04" in plan.warnings[-1]


def test_a_limit_that_a_plan_cannot_keep_is_refused():
    with pytest.raises(fm.InputError, match="cannot keep the limit orders"):
        plan_of(limits={"orders": 12})


def overruled_case(seed):
    """A perishable item with a decision or a closure, or two items that share a small store."""
    rng, case = np.random.default_rng([seed, 2]), perishable_case(seed)
    if seed % 3 == 0:
        case["items"][0]["decided"] = {7 * int(rng.integers(0, 3)): int(rng.choice([0, 25, 130]))}
    elif seed % 3 == 1:
        case["suppliers"][0]["closed"] = [
            (first := int(rng.integers(0, 15)), first + int(rng.integers(0, 9)))
        ]
    else:
        second = SLOW | {
            "on_hand": 30,
            "pack_size": 40,
            "order_cost": 60,
            "unit_space": 2,
            "lead_time": "3 days",
        }
        case = with_second_item(
            case | {"periods": 3, "limits": {"space": int(rng.integers(150, 300))}}, second, 30
        )
    return case


@pytest.mark.parametrize("seed", range(12))
def test_no_enumerated_plan_is_cheaper(seed):
    situation = situation_of(overruled_case(seed))
    plan = checked(
        solved_whole(fm.build_plan(**tables_of(overruled_case(seed)), ending="none", shortages=True))
    )
    most = 120 if situation.limits else 200
    assert plan.objective == pytest.approx(cheapest_by_enumeration(situation, True, most), rel=1e-6)
