"""Ordering by supplier, against the reference instances, brute force, the simulator and the block."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from oracles.suppliers import OFFERS, least_cost, textbook_optimum
from pyomo.gdp import Disjunct

import formulations as fm
from formulations.output.views.totals import Summary

LINES = (Path(__file__).parents[1] / "reference" / "suppliers.jsonl").read_text(encoding="utf-8").splitlines()
REFERENCE = {one["name"]: one for one in map(json.loads, LINES)}
CERTAIN = [name for name in REFERENCE if not name.startswith("uncertain")]
MILK = {"demand": 18000, "unit_cost": 1.4, "order_cost": 4, "holding_cost": 0.3}


def planned(supplier, items, **how):
    plan = fm.solve_table(
        pd.DataFrame(items).assign(supplier="S"),
        suppliers=pd.DataFrame([{"supplier": "S", **supplier}]),
        **how,
    )
    return plan, plan.attrs["suppliers"][0]


def invented(seed):
    rng = np.random.default_rng(seed)
    items = []
    for _ in range(rng.integers(1, 5)):
        demand, cost = float(rng.integers(300, 5000)), round(rng.uniform(1, 20), 2)
        item = {"demand": demand, "unit_cost": cost, "order_cost": float(rng.integers(0, 40))}
        extras = {
            "price_breaks": f"{demand * rng.uniform(0.1, 0.5):.0f}: {0.97 * cost:.4f}",
            "min_order": round(demand * rng.uniform(0.02, 0.14)),
            "shelf_life": rng.uniform(0.15, 0.6),
        }
        items.append(
            item | {"holding_cost": 0.3 * cost} | {k: v for k, v in extras.items() if rng.random() < 0.35}
        )
    spend = sum(item["demand"] * item["unit_cost"] for item in items)
    extras = {
        "min_order_value": spend * rng.uniform(0.03, 0.25),
        "free_freight_from": spend * rng.uniform(0.05, 0.3),
        "order_every": 7 / 365,
        "credit_limit": spend * rng.uniform(0.0795, 0.083),
    }
    supplier = {"order_cost": float(rng.integers(20, 200)), "freight": 60.0, "cost_of_capital": 0}
    supplier["supplier_terms"] = str(rng.choice(list(OFFERS)))
    return supplier | {k: v for k, v in extras.items() if rng.random() < 0.45}, items


@pytest.fixture(scope="module")
def reference_plan():
    chosen = [REFERENCE[name] for name in CERTAIN]
    items = pd.concat(pd.DataFrame(one["items"]).assign(supplier=one["name"]) for one in chosen)
    return fm.solve_table(
        items, suppliers=pd.DataFrame([one["supplier"] | {"supplier": one["name"]} for one in chosen])
    )


def of_supplier(plan, name):
    return plan[plan["supplier"] == name], next(
        one for one in plan.attrs["suppliers"] if one["supplier"] == name
    )


@pytest.mark.parametrize("name", CERTAIN)
def test_a_reference_instance_matches(reference_plan, name):
    (rows, record), expected = of_supplier(reference_plan, name), REFERENCE[name]["expected"]
    assert record["status"] == "optimal"
    assert record["objective_term"] == pytest.approx(
        expected["objective_term"], abs=1e-9 * expected["item_cost"]
    )
    assert record["bound"] <= expected["objective_term"] + 1e-11 * expected["item_cost"]
    assert record["base_cycle"] == pytest.approx(expected["base_cycle"], rel=1e-5)
    assert rows["order_multiple"].tolist() == expected["multiples"]
    assert rows["order_quantity"].tolist() == pytest.approx(expected["order_quantities"], rel=1e-5)
    assert record["take_discount"] in (None, expected["offer"] == 0)


def test_silver_1976(reference_plan):
    record, items = of_supplier(reference_plan, "Silver 1976")[1], REFERENCE["Silver 1976"]["items"]
    assert round(record["objective_term"], 4) == 218.2516
    apart = sum(math.sqrt(2 * (10 + one["order_cost"]) * one["demand"] * 0.2) for one in items)
    assert record["saving"] == pytest.approx(apart - record["objective_term"], rel=1e-6)


@pytest.mark.parametrize("name", ["random 0", "random 1", "random 5", "random 23"])
def test_the_simulator_agrees_with_a_suppliers_cost(reference_plan, name):
    (rows, record), supplier = of_supplier(reference_plan, name), REFERENCE[name]["supplier"]
    inherited = {key: supplier[key] for key in ("supplier_terms", "lead_time", "cost_of_capital")}
    runs = [
        fm.simulate(item | inherited, cycle_time=multiple * record["base_cycle"], offer=record["offer"])
        for item, multiple in zip(REFERENCE[name]["items"], rows["order_multiple"], strict=True)
    ]
    factor = 1 - float(supplier["supplier_terms"][0]) / 100 if record["take_discount"] else 1
    # At a price break the simulator may fall on either side, by rounding.
    worth = sum(
        run.order_quantity * run.price_paid / factor for run in np.array(runs)[rows["order_multiple"] == 1]
    )
    free = worth >= supplier.get("free_freight_from", math.inf) * (1 - 1e-7)
    rate, dates = supplier["cost_of_capital"], record["base_cycle"] * np.arange(100_000)
    shared = (
        rate
        * ((supplier["order_cost"] + supplier.get("freight", 0) * (not free)) * np.exp(-rate * dates)).sum()
    )
    assert record["order_value"] == pytest.approx(worth, rel=1e-6)
    assert record["cost"] == pytest.approx(sum(run.cost for run in runs) + shared, rel=1e-7)
    assert record["stock_value"] == pytest.approx(
        sum(run.average_stock * run.price_paid for run in runs), rel=1e-6
    )


@pytest.mark.parametrize(("count", "shared"), [(10, 40), (50, 2), (300, 5), (300, 400)])
def test_the_textbook_problem_is_exact(count, shared):
    rng = np.random.default_rng(count)
    line, demand = rng.uniform(1, 30, count), rng.uniform(300, 30_000, count)
    items = {"order_cost": line, "demand": demand, "unit_cost": 1, "holding_cost": 0.4}
    record = planned({"order_cost": shared, "objective": "variable_cost"}, items)[1]
    optimum = textbook_optimum(shared, line, 0.4 * demand)
    assert record["status"] == "optimal"
    assert record["bound"] <= optimum * (1 + 1e-12)
    assert record["objective_term"] == pytest.approx(optimum, rel=3e-8)


def check_against_brute_force(plan, record, least):
    if record["status"] == "infeasible":
        assert least == math.inf
        return
    assert record["status"] == "optimal"
    assert (
        record["objective_term"]
        <= least + 1e-6 * record["shared_cost"] + 1e-6 * plan["variable_cost"].abs().sum()
    )
    assert record["objective_term"] >= least * (1 - 1e-8) or plan["order_multiple"].max() > 7


@pytest.mark.parametrize("seed", range(25))
def test_thresholds_delivery_days_and_credit_against_brute_force(seed):
    supplier, items = invented(seed)
    plan, record = planned(supplier, items)
    least = least_cost(supplier, items)
    check_against_brute_force(plan, record, least)
    assert record["bound"] is None or record["bound"] <= least * (1 + 1e-11)


@pytest.mark.parametrize("seed", range(100, 109))
def test_a_limit_on_a_supplier_against_brute_force(seed):
    supplier, items = invented(seed)
    demand, spend = (
        sum(one["demand"] for one in items),
        sum(one["demand"] * one["unit_cost"] for one in items),
    )
    limits = [
        {"space": 0.06 * demand},
        {"orders": 4},
        {"working_capital": 0.01 * spend, "space": 0.1 * demand},
    ][seed % 3]
    check_against_brute_force(*planned(supplier, items, limits=limits), least_cost(supplier, items, limits))


def attached(name):
    one, m = REFERENCE[name], pyo.ConcreteModel()
    m.dairy = pyo.Block()
    fm.attach_supplier(m.dairy, one["supplier"], {f"sku {at}": item for at, item in enumerate(one["items"])})
    m.total = pyo.Objective(expr=m.dairy.objective_term)
    return m, one["expected"]


@pytest.mark.parametrize("name", ["random 0", "random 1", "random 5", "random 23"])
def test_the_block_starts_at_the_optimum_and_its_constraints_hold_there(name):
    m, expected = attached(name)
    assert pyo.value(m.total) == pytest.approx(expected["objective_term"], abs=1e-9 * expected["item_cost"])
    chosen = [one for one in m.component_data_objects(Disjunct) if one.indicator_var.value]
    for block in (m, *chosen):
        for constraint in block.component_data_objects(pyo.Constraint):
            assert constraint.slack() > -1e-6, constraint.name


def test_another_solver_finds_the_same_optimum_in_the_block(needs):
    needs("scip")
    m, expected = attached("Silver 1976")
    m.dairy.multiple.set_values(dict.fromkeys(m.dairy.names, 1))
    assert fm.solve_model(m, solver="scip").status == "optimal"
    assert pyo.value(m.total) == pytest.approx(expected["objective_term"], abs=1e-6 * expected["item_cost"])
    assert [round(multiple.value) for multiple in m.dairy.multiple.values()] == expected["multiples"]
    assert m.dairy.item["sku 0"].order_quantity.value == pytest.approx(
        expected["order_quantities"][0], rel=1e-3
    )


def test_the_block_refuses_what_it_cannot_hold():
    m = pyo.ConcreteModel()
    m.dairy = pyo.Block()
    for supplier, problems, message in (
        ({"frieght": 5}, [MILK], "freight"),
        ({"order_every": 7}, [MILK], "7 days"),
        ({"order_every": "1 week", "order_every_days": 14}, [MILK], "order_every is given twice"),
        ({}, [], "at least one item"),
        ({}, {"cheese": MILK | {"production_rate": 1e5}}, "cheese.*production_rate"),
    ):
        with pytest.raises(fm.InputError, match=message):
            fm.attach_supplier(m.dairy, supplier, problems)
    assert not list(m.dairy.component_map())


def test_an_item_that_cannot_join_costs_the_others_nothing():
    supplier = {"order_cost": 90, "order_every": "7 days"}
    odd = [
        {"shelf_life": 3 / 365},
        {"min_order": 500, "max_order": 100},
        {"production_rate": 1e5},
        {"demand": -1},
    ]
    plan, record = planned(supplier, [MILK, *(MILK | one for one in odd)])
    assert plan["status"].tolist() == ["optimal", "infeasible", "infeasible", "optimal", "invalid"]
    assert "order_every" in plan["message"][1]
    assert "solved alone" in plan["warnings"][3]
    assert plan["cost"][3] == pytest.approx(fm.solve(MILK | odd[2]).cost)
    assert record["cost"] == pytest.approx(planned(supplier, [MILK])[1]["cost"])
    assert record["saving"] == 0


@pytest.mark.parametrize("key", ["order_cost", "freight", "min_order_value", "credit_limit"])
def test_an_item_with_formulas_is_not_planned_without_its_suppliers_keys(key):
    item = MILK | {"holding_cost": None, "formulas": {"holding_cost": "0.3 + t"}}
    plan, _ = planned({key: 200}, [item, MILK])
    assert plan["status"].tolist() == ["invalid", "optimal"]
    assert "formulas.holding_cost" in plan["message"][0] and key in plan["message"][0]
    assert planned({"lead_time": "5 days"}, [item])[0]["cost"][0] == pytest.approx(fm.solve(item).cost)


def test_delivery_days_may_be_a_year_apart_in_a_comparison():
    items, suppliers = pd.DataFrame([MILK | {"supplier": "S"}]), pd.DataFrame([{"supplier": "S"}])
    frame = fm.compare(items, suppliers=suppliers, order_every="1 year", break_evens=False)
    assert frame["base_cycle"].tolist() == pytest.approx([1])


def test_a_credit_limit_can_force_early_payment_or_be_out_of_reach():
    supplier = {"order_cost": 90, "supplier_terms": "1/10 net 90", "cost_of_capital": 0.2}
    free = planned(supplier, [MILK])[1]
    tight = planned(supplier | {"credit_limit": 2000}, [MILK])[1]
    assert (free["take_discount"], tight["take_discount"], tight["status"]) == (False, True, "optimal")
    assert free["discount_gain"] == pytest.approx(free["cost"] - tight["cost"], rel=1e-6)
    impossible = planned(supplier | {"credit_limit": 100}, [MILK])[1]
    assert impossible["status"] == "infeasible"
    assert f"{math.ceil(18000 * 1.4 * 0.99 * 10 / 365 * 1000) / 1000}" in impossible["message"]


def test_keys_come_from_the_overrides_the_row_the_supplier_and_the_defaults_in_turn():
    items = [{"demand": 1000, "unit_cost": 2, "lead_time": lead} for lead in (0.1, None)]
    supplier = {"order_cost": 50, "lead_time": 0.2, "holding_rate": 0.2, "cost_of_capital": 0.5}
    plan, record = planned(supplier, items, defaults={"lead_time": 0.3}, overrides={"cost_of_capital": 0})
    assert record["base_cycle"] == pytest.approx(math.sqrt(2 * 50 / (2000 * 0.4)), rel=1e-6)
    assert plan["cost_ordering"].tolist() == [0, 0]
    assert plan["reorder_point"].tolist() == pytest.approx([100, 200])


def test_the_totals_include_the_shared_cost_and_do_not_overstate_the_saving():
    items = [MILK | {"current_order_quantity": quantity} for quantity in (900, 1800)]
    plan, record = planned({"order_cost": 90}, items)
    totals = Summary(plan)
    today = 2 * 18000 * 1.4 + 90 * 20 + 4 * (20 + 10) + 0.3 * (450 + 900)
    assert totals.cost.amount == pytest.approx(plan["cost"].sum() + 90 / record["base_cycle"])
    assert totals.saving.amount == pytest.approx(today - totals.cost.amount)


def test_a_time_limit_that_leaves_no_plan_says_so():
    plan, record = planned({"order_cost": 90}, [MILK], limits={"space": 100}, time_limit=1e-6)
    assert (plan["status"][0], record["status"], plan.attrs["gap"]) == ("failed", "failed", None)
    assert "time limit" in plan["message"][0]
