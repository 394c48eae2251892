"""The dated plan's model gives the optima that are known in other ways."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from dated_cases import REFERENCES, START, tables_of
from dated_plans import checked, planned, solved
from scipy import stats

import formulations as fm

WEEK = 7 / 365
BY_NAME = {one["name"]: one for one in REFERENCES}
LOT_SIZING = {
    "periods": 4,
    "suppliers": [{"supplier": "S"}],
    "forecast": {"A": [90, 120, 80, 70]},
    "items": [{"sku": "A", "supplier": "S", "unit_cost": 1, "order_cost": 500, "holding_cost": 2 / WEEK}],
}
WITH_CASH = next(one for one in REFERENCES if one["expected"]["cash_binds"])


@pytest.mark.parametrize("reference", REFERENCES, ids=list(BY_NAME))
def test_reference_optimum(reference):
    plan = planned(**tables_of(reference["case"]), ending="none")
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(reference["expected"]["objective"], rel=1e-6)
    assert plan.cash_binds == reference["expected"]["cash_binds"]


@pytest.mark.parametrize("reference", [BY_NAME["random 0"], WITH_CASH], ids=["no limit", "cash"])
def test_scip_gives_the_same(reference, needs):
    needs("scip")
    plan = planned(**tables_of(reference["case"]), ending="none", solver="scip")
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(reference["expected"]["objective"], rel=1e-6)


def wagner_whitin(demand, order_cost, holding):
    best = [0.0]
    for end in range(1, len(demand) + 1):
        best.append(
            min(
                best[first]
                + order_cost * any(demand[first:end])
                + holding * sum(wait * units for wait, units in enumerate(demand[first:end]))
                for first in range(end)
            )
        )
    return best[-1]


@pytest.mark.parametrize("seed", range(4))
def test_one_item_without_credit_is_wagner_whitin(seed):
    rng = np.random.default_rng(seed)
    periods, order_cost = int(rng.integers(8, 27)), int(rng.integers(20, 400))
    demand = (rng.integers(0, 150, periods) * (rng.random(periods) > 0.2)).tolist()
    item = {"sku": "A", "supplier": "S", "unit_cost": 2, "order_cost": order_cost, "holding_cost": 0.5 / WEEK}
    case = {"periods": periods, "suppliers": [{"supplier": "S"}], "items": [item], "forecast": {"A": demand}}
    plan = planned(**tables_of(case), ending="none")
    assert plan.objective == pytest.approx(2 * sum(demand) + wagner_whitin(demand, order_cost, 0.5), rel=1e-9)


@pytest.mark.parametrize(
    ("cycle", "periods", "keys"),
    [(3.4, 8, {}), (5, 6, {"supplier_terms": "net 30", "safety_stock": 40}), (12, 6, {})],
    ids=["short cycle", "credit", "twice the plan's length"],
)
def test_replanning_every_week_costs_what_the_steady_optimum_does(cycle, periods, keys):
    week, price, holding, interest = 100, 8.0, 1.2, 0.12
    carrying = (holding + interest * price) * week / WEEK
    order_cost = carrying * (cycle * WEEK) ** 2 / 2
    item = {"sku": "A", "demand": week / WEEK, "unit_cost": price, "holding_cost": holding} | keys
    stock, deliveries, now = keys.get("safety_stock", 0), [], 0
    while len(deliveries) < 3:
        assert now < 4 * cycle
        items = pd.DataFrame([item | {"order_cost": order_cost, "on_hand": stock}])
        start = pd.Timestamp(START) + pd.Timedelta(weeks=now)
        orders = planned(items, start=start, periods=periods, cost_of_capital=interest).orders
        if ordered := orders.loc[orders["date"] == start, "quantity"].sum():
            deliveries.append((now, stock + ordered - keys.get("safety_stock", 0)))
        stock, now = max(stock + ordered - week, 0), now + 1

    def cost_of_a_cycle(weeks, top):
        return order_cost + carrying * WEEK**2 * weeks * (top / week - weeks / 2)

    spent = sum(cost_of_a_cycle(end - begin, top) for (begin, top), (end, _) in pairwise(deliveries))
    best = min(cost_of_a_cycle(weeks, weeks * week) / weeks for weeks in range(1, 40))
    assert best * (1 - 1e-9) <= spent / deliveries[-1][0] <= 1.02 * best


def test_without_an_ending_a_slow_mover_orders_too_little():
    item = {"sku": "A", "demand": "10/week", "unit_cost": 1, "holding_rate": 0.3, "order_cost": 50}
    arguments = {
        "items": pd.DataFrame([item | {"on_hand": 0}]),
        "start": START,
        "periods": 6,
        "cost_of_capital": 0.1,
    }
    steady = fm.solve({key: value for key, value in item.items() if key != "sku"} | {"cost_of_capital": 0.1})
    assert planned(**arguments, ending="none").orders["quantity"].tolist() == pytest.approx([60])
    assert planned(**arguments).orders["quantity"].tolist() == pytest.approx(
        [steady.order_quantity], rel=0.15
    )


def test_a_service_target_gives_the_safety_stock():
    item = {"demand": 5200, "demand_sd": 400, "cycle_service_level": 0.95, "lead_time": "14 days"}
    item |= {"unit_cost": 5, "holding_rate": 0.2, "order_cost": 0.01}
    plan = planned(pd.DataFrame([item | {"sku": "A", "on_hand": 400}]), start=START, periods=6)
    # The 95% point of two weeks' lead time and one of review, less their mean.
    mean, variance = 5200 * 3 * WEEK, 400**2 * 3 * WEEK
    expected = stats.gamma(mean**2 / variance, scale=variance / mean).ppf(0.95) - mean
    assert plan.stock["safety_stock"].tolist() == pytest.approx([expected] * 6, rel=0.03)
    assert plan.stock["on_hand"][3:].tolist() == pytest.approx([expected] * 3, rel=0.03)


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
@pytest.mark.parametrize("reference", [BY_NAME["random 0"], WITH_CASH], ids=["no limit", "cash"])
def test_the_built_model_has_the_same_optimum(reference, transformation):
    model = fm.build_plan(**tables_of(reference["case"]), ending="none")
    plan = checked(solved(model, transformation))
    assert plan.objective == pytest.approx(reference["expected"]["objective"], rel=1e-6)
    assert (plan.status, plan.bound) == ("feasible", None)


def test_a_modellers_constraint_holds_in_the_plan():
    model = fm.build_plan(**tables_of(LOT_SIZING), ending="none")
    model.shelf = pyo.Constraint(model.periods, rule=lambda m, t: m.item["A"].on_hand[t] <= 100)
    plan = checked(solved(model))
    # The best plan holds 120 after the first week. Now that week's order serves it alone.
    assert plan.orders["quantity"].tolist() == pytest.approx([90, 120, 150])
    assert plan.objective == pytest.approx(360 + 3 * 500 + 2 * 70)
    assert plan.stock["on_hand"].max() <= 100 + 1e-6


def test_a_modeller_may_change_the_stock_balance():
    model = fm.build_plan(**tables_of(LOT_SIZING), ending="none")
    item = model.item["A"]
    # A sister warehouse sends 150 in the third week, which leaves only the first two to buy for.
    item.balance[2].set_value(item.on_hand[2] == item.on_hand[1] + item.quantity[2] + 150 - 80)
    assert solved(model).objective == pytest.approx(500 + 210 + 2 * (120 + 70))


def test_a_rule_that_was_switched_off_is_named():
    case = WITH_CASH["case"]
    model = fm.build_plan(**tables_of(case), ending="none", shortages=False)
    model.cash_limit.deactivate()
    plan = solved(model)
    assert "breaks" in plan.message
    assert any("cash" in warning for warning in plan.warnings)


def test_only_a_solved_plan_model_can_be_read():
    with pytest.raises(fm.InputError, match="holds no solution"):
        fm.read_plan(fm.build_plan(**tables_of(BY_NAME["random 0"]["case"]), shortages=False))
    with pytest.raises(fm.InputError, match="build_plan"):
        fm.read_plan(pyo.ConcreteModel())


def test_the_checker_names_what_it_was_wrongly_given():
    plan = planned(**tables_of(LOT_SIZING), ending="none")
    with pytest.raises(fm.InputError, match="`situation` first"):
        fm.check_plan(plan, plan.orders, plan.payments)
    with pytest.raises(fm.InputError, match="orders must be a DataFrame"):
        fm.check_plan(plan.situation, "orders.csv", plan.payments)
