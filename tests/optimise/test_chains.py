"""A vendor and its buyers, whole multiples, and Pyomo's conventions."""

import json
import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import formulations as fm

LINES = (Path(__file__).parents[1] / "reference/chains.jsonl").read_text().splitlines()
INSTANCES = {instance["name"]: instance for instance in map(json.loads, LINES)}
VENDOR = {"order_cost": 600, "unit_cost": 6, "holding_cost": 1.1, "cost_of_capital": 0.08}
BUYER = {"demand": 4000, "order_cost": 90, "unit_cost": 12, "selling_price": 17, "holding_cost": 2.5}
BUYER |= {"cost_of_capital": 0.2, "supplier_terms": "net 30"}
ITEM = {"demand": 5000, "order_cost": 400, "unit_cost": 10, "holding_cost": 2}


@pytest.mark.parametrize("name", INSTANCES)
def test_reference_instance(name):
    case, expected = INSTANCES[name]["case"], INSTANCES[name]["expected"]
    chain = fm.solve_chain(**case, time_limit=600)
    run = fm.simulate_chain(chain)
    sales = sum(lot.revenue for lot in run.lots)
    assert chain.objective == pytest.approx(
        expected["objective"], abs=sales * (1e-4 if "price" in case else 1e-6)
    )
    assert run.objective == pytest.approx(chain.objective, abs=1e-6 * sales)
    assert run.vendor_profit == pytest.approx(chain.vendor_profit, abs=1e-6 * sales)
    if case["mode"] == "together":
        assert (chain.status, chain.shipments) == ("optimal", expected["shipments"])
        assert chain.bound <= expected["objective"] + 1e-9 * sales
        assert chain.vendor_cycle == pytest.approx(expected["vendor_cycle"], rel=1e-3)
    else:
        assert (chain.status, chain.bound) == ("feasible", None)
        assert chain.vendor_profit == pytest.approx(expected["vendor_profit"], abs=1e-6 * sales)


def test_the_textbooks_vendor_that_produces():
    vendor = {"order_cost": 400, "unit_cost": 20, "holding_cost": 4, "production_rate": 3200}
    chain = fm.solve_chain(vendor, [{"demand": 1000, "order_cost": 25, "unit_cost": 25, "holding_cost": 5}])
    assert (round(chain.objective - 20_000, 2), chain.shipments) == (1903.29, {0: 5})


def test_price_and_credit_cancel_where_all_rates_are_equal():
    buyer = BUYER | {"cost_of_capital": VENDOR["cost_of_capital"], "decay_rate": 0.3}
    one, other = (
        fm.solve_chain(VENDOR, [buyer | terms])
        for terms in ({}, {"unit_cost": 9, "supplier_terms": "net 120"})
    )
    assert one.objective == pytest.approx(other.objective, rel=1e-8)
    assert one.vendor_profit > other.vendor_profit + 10_000


def test_at_its_least_credit_a_buyer_is_as_well_off_as_alone():
    both = fm.solve_chain(VENDOR, {"A": BUYER, "B": BUYER | {"demand": 300, "order_cost": 200}}).comparison
    assert both.together.objective < both.alone.objective
    for name, credit in both.least_credit.items():
        joint = both.together.buyers[name]
        longer = joint.problem.replace(supplier_terms=f"net {365 * credit:.9f}")
        assert credit > 30 / 365
        assert fm.simulate(longer, cycle_time=joint.cycle_time).profit == pytest.approx(
            both.alone.buyers[name].profit, rel=1e-7
        )


def test_a_vendors_block_in_a_model_of_ones_own():
    m = pyo.ConcreteModel()
    m.north, m.vendor = pyo.Block(), pyo.Block()
    fm.attach(m.north, BUYER)
    fm.attach_vendor(m.vendor, VENDOR, {"North": m.north})
    m.total = pyo.Objective(expr=m.north.objective_term - m.vendor.profit)
    free = fm.solve_chain(VENDOR, {"North": BUYER})
    assert fm.solve_model(m).objective == pytest.approx(free.objective, rel=1e-8)
    m.trucks = pyo.Constraint(expr=m.vendor.shipments["North"] <= free.shipments["North"] - 1)
    assert fm.solve_model(m).objective > free.objective + 1
    assert m.vendor.shipments["North"].value == free.shipments["North"] - 1


@pytest.mark.parametrize(
    ("vendor", "more", "said"),
    [
        ({"production_rate": 3000}, {}, "production_rate = 3,000 is below the buyers' demand of 4,000"),
        ({"production_rate": 9000, "decay_rate": 0.1}, {}, "decay_rate, production_rate"),
        ({"shipment_costs": 5}, {}, "shipment_cost"),
        ({}, {"credit": ("60 days", "30 days")}, "credit = .* the range is empty"),
        ({}, {"mode": "auction"}, "expected 'together' or 'vendor leads'"),
    ],
)
def test_a_fault_is_named(vendor, more, said):
    with pytest.raises(fm.InputError, match=said):
        fm.solve_chain(VENDOR | vendor, {"North": BUYER}, **more)


@pytest.mark.parametrize("mode", ["together", "vendor leads"])
def test_a_buyer_that_cannot_be_served_is_named(mode):
    buyers = {"North": BUYER, "South": BUYER | {"min_order": 3000}}
    chain = fm.solve_chain(VENDOR | {"max_cycle": 0.5}, buyers, mode=mode)
    assert chain.status == "infeasible" and "'South' cannot be served" in chain.message


def test_production_that_decay_outruns_is_named():
    chain = fm.solve_chain(VENDOR | {"production_rate": 4001}, [BUYER | {"decay_rate": 2, "min_order": 200}])
    assert chain.status == "infeasible" and "production_rate of 4,001 is below" in chain.message


def test_the_command_and_its_report(command, tmp_path):
    buyers = {"<b>North</b>": BUYER, "South": BUYER | {"demand": 900}}
    (tmp_path / "chain.json").write_text(json.dumps({"vendor": VENDOR, "buyers": buyers}))
    assert command("chain", tmp_path / "chain.json", "-o", tmp_path / "chain.html").status == 0
    page = (tmp_path / "chain.html").read_text(encoding="utf-8")
    assert "Who gains" in page and "&lt;b&gt;North" in page and "<b>North" not in page
    record = json.loads(command("chain", tmp_path / "chain.json", "--format", "json").out)
    assert record["objective"] == pytest.approx(fm.solve_chain(VENDOR, buyers).objective)


def test_bombergers_basic_period():
    """His ten products (1966), on 240 days of 8 hours. Enumerating the multiples gives 36.593 a day."""
    costs = 15, 20, 30, 10, 110, 50, 310, 130, 200, 5
    values = 0.0065, 0.1775, 0.1275, 0.1, 2.785, 0.2675, 1.5, 5.9, 0.9, 0.04
    made = 30000, 8000, 9500, 7500, 2000, 6000, 2400, 1300, 2000, 15000
    sold = 400, 400, 800, 1600, 80, 80, 24, 340, 340, 400
    m = pyo.ConcreteModel()
    m.base, m.item = pyo.Var(bounds=(0.01, 1)), pyo.Block(range(10))
    m.k = pyo.Var(range(10), domain=pyo.Integers, bounds=(1, 10))
    for block, cost, value, rate, demand in zip(m.item.values(), costs, values, made, sold, strict=True):
        keys = {"order_cost": cost, "unit_cost": value, "production_rate": 240 * rate, "demand": 240 * demand}
        fm.attach(block, keys | {"holding_rate": 0.1, "max_cycle": 3})
    m.in_step = pyo.Constraint(range(10), rule=lambda m, i: m.item[i].cycle_time == m.k[i] * m.base)
    m.machine = pyo.Constraint(
        expr=30 / 8 / 240 + sum(one.production_time for one in m.item.values()) <= m.base
    )
    m.total = pyo.Objective(expr=sum(one.variable_cost for one in m.item.values()) / 240)
    outcome = fm.solve_model(m, gap=1e-4, time_limit=600)
    assert (outcome.status, round(outcome.objective, 3)) == ("optimal", 36.593)
    assert outcome.bound <= 36.5935


@pytest.mark.parametrize("solver", ["tradecredit.search", "tradecredit.ipopt"])
def test_load_solutions_is_honoured(solver):
    m = fm.build(ITEM)
    start = m.item.cycle_time.value = 1.0
    results = pyo.SolverFactory(solver).solve(m, load_solutions=False)
    assert m.item.cycle_time.value == start and len(results.solution) == 1
    m.solutions.load_from(results)
    assert m.item.cycle_time.value == pytest.approx(0.08**0.5, rel=1e-6)


def test_a_solution_that_is_loaded_later_has_the_disjuncts_and_the_duals():
    m = fm.build(ITEM | {"price_breaks": "600: 7.5"})
    components = set(m.component_map())
    for _ in range(2):
        results = pyo.SolverFactory("tradecredit.search").solve(m, load_solutions=False)
    assert set(m.component_map()) == components
    assert m.item.tier[1].indicator_var.value is None
    m.solutions.load_from(results)
    assert fm.read_result(m.item).cost == pytest.approx(fm.solve(m.item.problem).cost)
    assert fm.solve_model(m).objective == pytest.approx(fm.solve(m.item.problem).cost)

    m = pyo.ConcreteModel()
    m.x, m.dual = pyo.Var(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.held = pyo.Var()
    m.held.fix(1)
    m.constant, m.least = pyo.Constraint(expr=m.held <= 2), pyo.Constraint(expr=m.x >= 3)
    m.cost = pyo.Objective(expr=m.x**2)
    results = pyo.SolverFactory("tradecredit.ipopt").solve(m, load_solutions=False)
    assert not m.dual
    m.solutions.load_from(results)
    assert (m.dual[m.constant], m.dual[m.least]) == pytest.approx((0, 6))


def test_a_link_in_days_is_not_read_as_years():
    m = pyo.ConcreteModel()
    m.credit, m.item = pyo.Var(bounds=(0, 9), units=pyo.units.day), pyo.Block()
    with pytest.raises(
        fm.InputError, match=re.escape("supplier_credit is linked to an amount in the unit d")
    ):
        fm.attach(m.item, BUYER, supplier_credit=m.credit)
    fm.attach(m.item, BUYER, supplier_credit=m.credit / (365 * pyo.units.day))


@pytest.mark.parametrize(
    "solve", [fm.solve_model, lambda m: pyo.SolverFactory("tradecredit.search").solve(m)]
)
def test_a_param_that_the_equations_do_not_allow_for_is_refused(solve):
    m = fm.build(ITEM)
    m.item.data.decay_rate = 0.9
    with pytest.raises(fm.InputError, match="decay_rate"):
        solve(m)


def test_stock_ipopt_takes_a_model_with_one_regime(needs):
    needs("ipopt")
    m = fm.build(ITEM | {"supplier_terms": "net 30", "cost_of_capital": 0.1})
    assert not list(m.component_objects(Disjunction))
    pyo.assert_optimal_termination(pyo.SolverFactory("ipopt").solve(m))
    assert pyo.value(m.objective) == pytest.approx(fm.solve(m.item.problem).cost, rel=1e-8)


@pytest.mark.parametrize("value", [0, 1e-9, 0.3, 2])
def test_a_rate_may_be_a_decision(value):
    m = pyo.ConcreteModel()
    m.rate = pyo.Var(bounds=(0, 2))
    span = fm.pieces.rate(m.rate, 3).span(1.5)
    m.rate.value = value
    assert pyo.value(span) == pytest.approx(pyo.exp(1.5 * value) / value - 1 / value if value > 0.1 else 1.5)
