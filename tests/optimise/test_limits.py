"""Limits that a table's items share, and the balances that they are about."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import formulations as fm

ITEMS = pd.DataFrame(
    {
        "demand": [4000.0, 900, 15000],
        "order_cost": [60.0, 25, 110],
        "unit_cost": [5.0, 14, 2],
        "holding_cost": [1.0, 3, 0.5],
        "unit_space": [2.0, 6, 1],
    }
)
DEMAND, ORDERING, PRICE, HOLDING, SPACE = ITEMS.to_numpy().T


def limited(items=ITEMS, **limits):
    plan = fm.solve_table(items, limits=limits)
    return plan, plan.attrs["limits"][0]


@pytest.mark.parametrize(
    ("name", "price", "per_unit", "per_order"),
    [
        ("space", 0.7, SPACE / 2, 0),
        ("peak_space", 0.2, SPACE, 0),
        ("stock_value", 0.3, PRICE / 2, 0),
        ("orders", 45, 0, 1),
    ],
)
def test_a_limit_has_the_price_of_the_textbook(name, price, per_unit, per_order):
    quantity = np.sqrt((ORDERING + price * per_order) * DEMAND / (HOLDING / 2 + price * per_unit))
    value = (per_unit * quantity + per_order * DEMAND / quantity).sum()
    plan, record = limited(**{name: value})
    assert set(plan["status"]) == {"optimal"}
    assert plan["order_quantity"].tolist() == pytest.approx(quantity, rel=1e-6)
    assert (record["used"], record["price"]) == pytest.approx((value, price), rel=1e-6)
    assert plan.attrs["gap"] <= 1e-6
    values, costs = np.transpose(record["curve"])
    assert len(values) == 5
    assert (np.diff(values) > 0).all()
    assert (np.diff(costs) < 0).all()
    assert costs[0] == pytest.approx(limited(**{name: values[0]})[0]["cost"].sum(), rel=1e-8)


def test_a_limit_with_room_changes_nothing():
    plan, record = limited(space=1e6)
    pd.testing.assert_frame_equal(plan.drop(columns="limit: space"), fm.solve_table(ITEMS))
    assert (record["used"], record["price"]) == (pytest.approx(plan["average_stock"] @ SPACE), 0)


def test_whole_packs_under_a_limit_against_every_choice():
    packs = np.array([150, 40, 500])
    quantities = np.array(list(itertools.product(range(1, 9), repeat=3))) * packs
    costs = (ORDERING * DEMAND / quantities + HOLDING * quantities / 2 + PRICE * DEMAND).sum(axis=1)
    plan, _ = limited(ITEMS.assign(pack_size=packs), space=1500)
    assert set(plan["status"]) == {"optimal"}
    assert plan["cost"].sum() == pytest.approx(costs[quantities @ SPACE / 2 <= 1500].min(), rel=1e-10)


def test_a_discount_competes_with_stock_for_money():
    items = ITEMS.assign(supplier_terms="2/10 net 60", cost_of_capital=0.1)
    free = fm.solve_table(items)
    plan, record = limited(items, working_capital=-5000)
    assert free["take_discount"].all()
    assert not plan["take_discount"].all()
    assert record["used"] == pytest.approx(plan["working_capital"].sum())
    assert record["used"] <= -5000 * (1 - 1e-7)


def test_a_limit_bears_on_planned_shortages_of_a_suppliers_item():
    item = {"supplier": "S", "demand": 1000, "unit_cost": 1, "holding_cost": 2, "backlog_cost": 6}
    holding, backlog = 2 + 3, 6
    cycle = math.sqrt(2 * 80 * (holding + backlog) / (1000 * holding * backlog))
    stock = 1000 * cycle / 2 * (backlog / (holding + backlog)) ** 2
    suppliers = pd.DataFrame([{"supplier": "S", "order_cost": 80}])
    plan = fm.solve_table(pd.DataFrame([item]), suppliers=suppliers, limits={"space": stock})
    assert plan["status"][0] == "optimal"
    assert (plan["cycle_time"][0], plan.attrs["limits"][0]["price"]) == pytest.approx((cycle, 3), rel=1e-5)


def test_a_limit_out_of_reach_gives_the_least_that_can_be_met():
    items = ITEMS.assign(min_order=101)
    plan, record = limited(items, space=100)
    assert set(plan["status"]) == {"infeasible"}
    assert record["least"] == pytest.approx(101 * SPACE.sum() / 2, rel=1e-5)
    assert "454.5" in plan["message"][0]
    assert set(limited(items, space=record["least"])[0]["status"]) == {"optimal"}


def test_two_limits_that_conflict_give_the_least_of_the_second():
    plan = fm.solve_table(ITEMS, limits={"space": 1000, "orders": 10})
    least = np.sqrt(DEMAND * SPACE / 2).sum() ** 2 / 1000
    assert [one["least"] for one in plan.attrs["limits"]] == [None, pytest.approx(least, rel=2e-5)]
    assert "together with space" in plan.attrs["warnings"][0]


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"limits": {"spaec": 5}}, "space"),
        ({"limits": {"space": -5}}, "0 or more"),
        ({"limits": {"space": "lots"}}, "lots"),
        ({"limits": {"space": math.nan}}, "space"),
        ({"limits": 900}, "dict"),
        ({"limits": {"space": 5}, "certify": True}, "certify"),
    ],
)
def test_a_bad_limit_is_named(how, message):
    with pytest.raises(fm.InputError, match=message):
        fm.solve_table(ITEMS, **how)


@pytest.mark.parametrize("how", [{}, {"time_limit": 60}], ids=["together", "one by one"])
def test_every_table_reports_its_balances_and_todays(how):
    items = ITEMS.assign(supplier_terms="30% on order, 70% net 73", lead_time=0.1, current_order_quantity=500)
    plan = fm.solve_table(items, **how)
    for prefix, quantity in (("", plan["order_quantity"].to_numpy()), ("current_", 500)):
        value, spend = PRICE * quantity / 2, PRICE * DEMAND
        assert plan[f"{prefix}stock_value"].tolist() == pytest.approx(value)
        assert plan[f"{prefix}average_payables"].tolist() == pytest.approx(spend * 0.7 * 0.2)
        assert plan[f"{prefix}working_capital"].tolist() == pytest.approx(value - spend * (0.14 - 0.03))


def test_progress_adds_up_and_rows_without_a_plan_are_named():
    told = []
    plan = fm.solve_table(ITEMS.assign(demand=[4000, -1, 15000]), limits={"space": 900}, progress=told.append)
    assert sum(told) == 3
    assert plan["status"].tolist() == ["optimal", "invalid", "optimal"]
    assert plan.attrs["warnings"] == ["The limits leave out the 1 row without a plan."]


def test_a_limit_that_cannot_count_a_row_is_refused():
    table = pd.DataFrame([fm.load(name).to_dict() for name in ("yoghurt", "cash-flow")])
    with pytest.raises(fm.InputError, match="stock_value cannot count rows of the model cash-flow"):
        fm.solve_table(table, limits={"stock_value": 100})
    assert fm.solve_table(table, limits={"space": 500})["average_stock"][0] < 500


def test_the_command_takes_suppliers_and_limits(command, tmp_path):
    ITEMS.assign(supplier="Mill").to_csv(tmp_path / "items.csv", index=False)
    (tmp_path / "suppliers.csv").write_text("supplier,order_cost\nMill,40\n", encoding="utf-8")
    flags = ["--suppliers", str(tmp_path / "suppliers.csv"), "--limit", "space=1200"]
    assert command(str(tmp_path / "items.csv"), *flags, "-o", str(tmp_path / "plan.csv")).status == 0
    plan = pd.read_csv(tmp_path / "plan.csv")
    assert plan["average_stock"] @ SPACE == pytest.approx(1200)
    assert plan["order_multiple"].min() == 1
