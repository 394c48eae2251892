"""Uncertain demand against simulation, and in the rest of the library."""

import json
import math
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

import formulations as fm
from formulations.output.plots.canvas import sheet
from formulations.output.plots.cost import service_panel

KNOWN = {"order_cost": 8, "demand": 1300, "unit_cost": 0.75, "holding_cost": 0.225, "lead_time": "1 month"}
ITEM = KNOWN | {"demand_sd": 150, "fill_rate": 0.98}
GAMMA = ITEM | {"demand_distribution": "gamma", "review_period": "7 days"}
LUMPY = {"demand": 4, "unit_cost": 90, "holding_cost": 20, "demand_sd": 5, "review_period": "1 month"}


@pytest.mark.parametrize(
    ("changes", "cycles"),
    [
        ({"review_period": None}, 20_000),
        ({"demand_sd": 400, "fill_rate": 0.9}, 50_000),
        ({"demand_sd": 400, "lead_time": 0, "fill_rate": 0.99}, 20_000),
        ({"lead_time": "200 days", "demand_sd": 300, "fill_rate": 0.95}, 60_000),
        ({"ordering_rule": "order_up_to", "demand_sd": 300, "fill_rate": 0.95}, 40_000),
        (LUMPY | {"fill_rate": 0.95}, 200_000),
    ],
)
def test_gamma_demand_meets_its_fill_rate_in_simulation(changes, cycles):
    result = fm.solve(GAMMA | changes, warm_start=True)
    run = fm.simulate_service(result, cycles=cycles)
    assert result.decisions["safety_stock"] > 0
    assert run.fill_rate_error < 0.002
    assert run.fill_rate == pytest.approx(result.problem.fill_rate, abs=0.005)


def test_the_simulation_sees_too_little_stock():
    result = fm.solve(GAMMA | {"fill_rate": None, "safety_stock": 0})
    run = fm.simulate_service(result)
    assert run.fill_rate == pytest.approx(result.decisions["fill_rate"], abs=0.005)
    assert run.fill_rate < 0.96
    assert run == fm.simulate_service(result) != fm.simulate_service(result, seed=1)


def test_simulated_backlog_and_stock():
    result = fm.solve(GAMMA | {"fill_rate": None, "backlog_cost": 7.5})
    run = fm.simulate_service(result)
    assert run.average_backlog == pytest.approx(result.components["backlog"] / (7.5 + 0.225), rel=0.1)
    assert run.average_stock - run.average_backlog == pytest.approx(
        result.decisions["average_stock"], rel=0.01
    )


def test_expiry_and_cycle_service_err_on_the_safe_side():
    result = fm.solve(GAMMA | {"order_cost": 200, "shelf_life": "90 days"})
    assert 0 < fm.simulate_service(result).units_expired < result.decisions["units_expired"]
    result = fm.solve(GAMMA | {"fill_rate": None, "cycle_service_level": 0.8})
    assert 0.8 < fm.simulate_service(result).cycle_service_level < 0.95


def test_the_mean_cycle_lies_on_the_safety_stock():
    result = fm.solve(ITEM | {"decay_rate": 0.3, "cost_of_capital": 0.1, "supplier_terms": "2/10 net 30"})
    run = fm.simulate(result.problem, result)
    assert run.components == pytest.approx(result.components)
    assert run.peak_stock == pytest.approx(result.decisions["peak_stock"])
    assert run.trajectory["own"].min() == pytest.approx(result.decisions["safety_stock"])
    with pytest.raises(fm.InputError, match="leaves the safety stock open"):
        fm.simulate(ITEM, cycle_time=0.2)


@pytest.mark.parametrize("solver", ["casadi", "ipopt", "bonmin"])
def test_other_solvers_reach_the_optimum(solver, needs):
    needs(solver)
    item = GAMMA | {"review_period": 0}
    assert fm.solve(item, solver=solver).solver_run.objective == pytest.approx(fm.solve(item).cost, rel=1e-7)


def test_the_optimum_is_proven(needs):
    needs("scip")
    result = fm.solve(ITEM, certify=True)
    assert result.bound <= result.cost <= result.bound * 1.0002


def sites(problem, shares):
    """Two customers, each served by one of two sites."""
    m = pyo.ConcreteModel()
    m.serves = pyo.Var(range(2), range(2), bounds=(0, 1), initialize=lambda m, i, j: shares[i][j])
    m.given = pyo.Constraint(range(2), range(2), rule=lambda m, i, j: m.serves[i, j] == shares[i][j])
    m.open, m.site = pyo.Var(range(2), domain=pyo.Binary), pyo.Block(range(2))
    for j in range(2):
        served = m.serves[0, j] + m.serves[1, j]
        fm.attach(
            m.site[j], problem, active=m.open[j], demand=1300 * served, demand_sd=150 * pyo.sqrt(served)
        )
    m.cost = pyo.Objective(expr=sum(site.objective_term for site in m.site.values()))
    return m


@pytest.mark.parametrize("problem", [ITEM, GAMMA | {"demand_sd": None}])
def test_a_linked_deviation_pools_risk_and_may_be_zero(problem):
    m = sites(problem, [(1, 0), (1, 0)])
    outcome = fm.solve_model(m, time_limit=20)
    pooled = fm.solve(problem | {"demand": 2600, "demand_sd": 150 * math.sqrt(2)})
    assert outcome.objective == pytest.approx(pooled.cost, rel=1e-6)
    site = fm.read_result(m.site[0])
    assert site.problem.demand_sd == pytest.approx(150 * math.sqrt(2))
    assert site.decisions["safety_stock"] == pytest.approx(pooled.decisions["safety_stock"], rel=1e-3)
    assert fm.read_result(m.site[1]).cost == 0


def test_a_linked_deviation_may_be_far_from_the_given_one():
    m = pyo.ConcreteModel()
    m.site = pyo.Block()
    fm.attach(m.site, GAMMA | {"demand_sd": 5000}, demand_sd=30)
    m.cost = pyo.Objective(expr=m.site.objective_term)
    assert fm.solve_model(m).objective == pytest.approx(fm.solve(GAMMA | {"demand_sd": 30}).cost, rel=1e-8)


def test_a_linked_deviation_needs_a_service():
    with pytest.raises(fm.InputError, match="give fill_rate"):
        sites(KNOWN, [(1, 0), (1, 0)])


def uncertain_suppliers():
    lines = (Path(__file__).parents[1] / "reference" / "suppliers.jsonl").read_text().splitlines()
    return [one for one in map(json.loads, lines) if one["name"].startswith("uncertain")]


@pytest.mark.parametrize("one", uncertain_suppliers(), ids=lambda one: one["name"])
def test_a_supplier_of_uncertain_items(one):
    items, supplier = pd.DataFrame(one["items"]), pd.DataFrame([one["supplier"]])
    plan = fm.solve_table(items.assign(supplier="a"), suppliers=supplier.assign(supplier="a"), workers=1)
    expected = one["expected"]
    found = plan.attrs["suppliers"][0]["objective_term"]
    assert found == pytest.approx(expected["objective_term"], abs=1e-6 * expected["item_cost"])
    assert plan["order_multiple"].tolist() == expected["multiples"]
    assert (plan["order_up_to"] > plan["safety_stock"]).all()


def test_a_reorder_point_that_a_supplier_overrules_is_warned_of():
    asked = {"ordering_rule": "reorder_point"}
    shared = [ITEM | asked, ITEM, ITEM | {"ordering_rule": "order_up_to"}, KNOWN | asked | {"pack_size": 6}]
    items = pd.DataFrame([*(one | {"supplier": "a"} for one in shared), ITEM | asked])
    plan = fm.solve_table(items, suppliers=pd.DataFrame([{"supplier": "a", "order_cost": 20}]), workers=1)
    assert plan["order_up_to"].notna().tolist() == [True, True, True, False, False]
    assert plan["warnings"].str.contains("planned with order_up_to").tolist() == [True, *[False] * 4]


def test_a_limit_shrinks_the_orders_and_keeps_the_service():
    items = pd.DataFrame([ITEM, GAMMA])
    free = fm.solve_table(items)
    room = 0.8 * free["average_stock"].sum()
    tight = fm.solve_table(items, limits={"space": room})
    assert tight["average_stock"].sum() == pytest.approx(room)
    assert tight["fill_rate"].tolist() == pytest.approx([0.98, 0.98])
    assert (tight["safety_stock"] > free["safety_stock"]).all()


def test_sensitivity_and_evaluate():
    frame = fm.sensitivity(ITEM, values={"fill_rate": ["95%", "99%"], "demand_sd": ["30/week"]})
    assert frame["fill_rate"].tolist() == pytest.approx([0.95, 0.99, 0.98])
    assert frame["safety_stock"][0] < 28 < frame["safety_stock"][1]
    small = fm.evaluate(ITEM, order_quantity=100)
    assert small.decisions["fill_rate"] == pytest.approx(0.98)
    assert small.decisions["safety_stock"] > small.optimum.decisions["safety_stock"]


def test_cost_against_service():
    result = fm.solve(ITEM)
    fill, extra = sheet([service_panel(result)]).axes[0].lines[0].get_data()
    assert list(extra) == sorted(extra, key=lambda cost: round(cost, 6))
    assert extra[-1] == pytest.approx(
        fm.solve(ITEM | {"fill_rate": 0.999}).cost - fm.solve(ITEM | {"fill_rate": 0.8}).cost
    )
    assert fill[-1] == pytest.approx(99.9)
    assert service_panel(fm.solve(KNOWN)) is None


def test_the_report(tmp_path):
    fm.report(fm.solve(KNOWN | {"demand_sd": 150, "backlog_cost": 7.5}), tmp_path / "item.html")
    page = (tmp_path / "item.html").read_text()
    for words in ("Reorder point", "126.9 units", "against the share of demand that is met from stock"):
        assert words in page
