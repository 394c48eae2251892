"""Supply-chain models written in the obvious way, and the blocks that they are written with."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from networks import INSTANCES, location, model_of
from pyomo.gdp import Disjunct

import formulations as fm
from formulations.solvers.compile.gdp import first_nonlinear

ITEM = {"demand": 3000, "order_cost": 120, "unit_cost": 8, "holding_rate": 0.2, "cost_of_capital": 0.12}
TWO_RATES = {
    **{"demand": 3000, "order_cost": 220, "unit_cost": 8, "selling_price": 11, "holding_cost": 1.5},
    **{"interest_charged": 0.15, "interest_earned": 0.06, "decay_rate": 0.2},
}
EXAMPLES = ["downstream-epq", "trapezoidal", "two-warehouse", "backlogging", "cash-flow"]
EXAMPLES += ["yoghurt", "import", "seasonal", "made-to-stock"]


def alone(problem, **links):
    m = pyo.ConcreteModel()
    m.on, m.level, m.item = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 1), initialize=0.5), pyo.Block()
    fm.attach(m.item, problem, **{key: link(m) for key, link in links.items()})
    m.total = pyo.Objective(expr=m.item.objective_term)
    return m


@pytest.mark.parametrize("name", INSTANCES)
def test_reference_instance(name):
    model, expected = model_of(name), INSTANCES[name]["expected"]
    outcome = fm.solve_model(model, time_limit=600)
    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(expected, rel=1e-6)
    assert pyo.value(model.total) == pytest.approx(outcome.objective, rel=1e-9)
    assert int(model.total.sense) * (outcome.bound - expected) <= 1e-9 * expected


def test_the_simulator_confirms_the_cheaper_of_two_good_prices():
    """The dearer one gives 41,032.52, which is easily taken for the optimum."""
    case = INSTANCES["segments 12"]["case"]
    demand = sum(n / (1 + np.exp((11.7285 - middle) / width)) for n, middle, width in case["segments"])
    run = fm.simulate(case["item"] | {"demand": demand, "selling_price": 11.7285}, cycle_time=0.06988)
    assert run.profit == pytest.approx(INSTANCES["segments 12"]["expected"], rel=1e-7)


def test_location_reports_each_site_and_its_progress(capfd):
    model, lines = model_of("location 6 x 30"), []
    outcome = fm.solve_model(model, gap=1e-3, certify=True, progress=lines.append, time_limit=600)
    assert outcome.gap <= 1e-3 and "is proven" in outcome.bound_basis
    assert "6 parts" in lines[0] and "optimal: 313,0" in lines[-1]
    for site, is_open in zip(model.site.values(), model.open.values(), strict=True):
        result = fm.read_result(site)
        if is_open.value:
            assert result.cost == pytest.approx(fm.solve(result.problem).cost, rel=1e-9)
        else:
            assert (result.regime, result.cost, result.order_quantity) == ("inactive", 0, 0)
            assert "Order nothing." in str(result)
    assert sum(fm.read_result(site).problem.demand for site in model.site.values()) == sum(
        INSTANCES["location 6 x 30"]["case"]["demand"]
    )
    assert capfd.readouterr() == ("", "")


def test_location_with_a_shared_limit_on_stock():
    model = model_of("location 6 x 30")
    free = fm.solve_model(model).objective
    stock = sum(site.average_stock for site in model.site.values())
    model.space = pyo.Constraint(expr=stock <= 0.7 * pyo.value(stock))
    outcome = fm.solve_model(model, gap=1e-4, time_limit=600)
    assert outcome.status == "optimal" and outcome.bound > free
    assert pyo.value(stock) == pytest.approx(model.space.ub) and outcome.prices["space"] > 0


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_item_that_is_on_is_itself_and_one_that_is_off_is_nothing(name):
    problem = fm.load(name)
    m, best = alone(problem, active=lambda m: m.on), fm.solve(problem)
    for transformation in ("gdp.bigm", "gdp.hull"):
        pyo.TransformationFactory(transformation).create_using(pickle.loads(pickle.dumps(m)))
    m.on.fix(1)
    assert fm.solve_model(m).objective == pytest.approx(best.objective_term, rel=1e-9)
    result = fm.read_result(m.item)
    assert (result.regime, result.components) == (best.regime, pytest.approx(best.components, rel=1e-6))
    m.on.fix(0)
    assert fm.solve_model(m).objective == 0
    figures = (
        "cost order_quantity peak_stock average_stock production_time revenue purchase_spend average_payables"
    )
    assert all(pyo.value(getattr(m.item, figure, 0)) == 0 for figure in figures.split())
    assert fm.read_result(m.item).regime == "inactive"


@pytest.mark.parametrize(
    "problem",
    [
        ITEM | {"min_order": 900, "max_order": 500},
        ITEM | {"pack_size": 10**6, "max_cycle": 1},
        fm.load("backlogging").replace(td=3, max_cycle=2),
    ],
)
def test_the_limits_of_an_item_that_is_off_do_not_apply(problem):
    m = alone(problem, active=lambda m: m.on)
    m.total.expr -= 1e9 * m.on
    assert (fm.solve_model(m).status, m.on.value) == ("optimal", 0)


def test_a_linked_demand_needs_its_item_to_be_on():
    m = alone(ITEM, active=lambda m: m.on, demand=lambda m: 3000 * m.level)
    m.level.setlb(0.5)
    assert fm.solve_model(m).objective == pytest.approx(fm.solve(ITEM | {"demand": 1500}).cost, rel=1e-9)


def test_stock_gdpopt_switches_an_item():
    m = alone(ITEM, active=lambda m: m.on)
    m.total.expr -= 1e6 * m.on
    pyo.SolverFactory("gdpopt.enumerate").solve(
        m, nlp_solver="tradecredit.ipopt", minlp_solver="tradecredit.search"
    )
    assert fm.read_result(m.item).cost == pytest.approx(fm.solve(ITEM).cost)


@pytest.mark.parametrize(
    "features",
    [
        {"customer_terms": "40% now, 60% net 25", "credit_min_order": 400},
        {"supplier_terms": "2/10 net 45", "fresh_period": "20 days", "backlog_cost": 5},
        {"supplier_terms": "net 30", "production_multiple": 2, "cost_of_capital": 0.05},
        {"supplier_terms": "net 30", "own_capacity": 300, "rented_holding_cost": 2},
        {
            "interest_charged": None,
            "interest_earned": None,
            "cost_of_capital": 0.2,
            "supplier_terms": "net 9",
        },
    ],
)
@pytest.mark.parametrize("side", ["supplier", "customer"])
def test_a_linked_credit_period_acts_like_its_terms(side, features):
    problem = fm.from_dict(TWO_RATES | features)
    m = alone(problem, **{f"{side}_credit": lambda m: m.level})
    for days in (4, 22, 50, 200):
        m.level.fix(days / 365)
        expected = fm.solve(problem.replace(**{f"{side}_terms": f"net {days}"}), warm_start=True)
        assert fm.solve_model(m).objective == pytest.approx(expected.objective_term, rel=1e-9)
        result = fm.read_result(m.item)
        assert (result.regime, result.problem) == (expected.regime, expected.problem)


@pytest.mark.parametrize(
    ("name", "key", "values"),
    [
        ("backlogging", "M", (0.05, 0.23, 0.9)),
        ("trapezoidal", "M", (0.01, 0.1, 0.9)),
        ("trapezoidal", "N", (0.01, 0.1, 0.9)),
        ("two-warehouse", "M", (0.3, 0.6, 0.95)),
        ("two-warehouse", "N", (0.01, 0.05)),
        ("downstream-epq", "N", (0.01, 0.03)),
        ("cash-flow", "m", (0.01, 0.9)),
    ],
)
def test_a_papers_credit_period_can_be_linked(name, key, values):
    m = alone(fm.load(name), **{key: lambda m: m.level})
    for value in values:
        m.level.bounds = value, value
        expected = fm.solve(fm.load(name).replace(**{key: value}), warm_start=True)
        assert fm.solve_model(m).objective == pytest.approx(expected.objective_term, rel=1e-8)
        assert (fm.read_result(m.item).regime, fm.read_result(m.item).problem[key]) == (
            expected.regime,
            value,
        )


def test_credit_as_a_decision_under_the_two_rates():
    m = alone(TWO_RATES, supplier_credit=lambda m: m.level, unit_cost=lambda m: 8 + 1.5 * m.level**2)
    outcome = fm.solve_model(m, time_limit=600)

    def term(years):
        keys = {"supplier_terms": f"net {365 * years:.9f}", "unit_cost": 8 + 1.5 * years**2}
        return fm.solve(TWO_RATES | keys, warm_start=True).objective_term

    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(term(m.level.value), rel=1e-9)
    assert outcome.objective <= min(map(term, np.linspace(0.02, 1, 25)))


def test_production_time_and_duals():
    m = alone(fm.load("made-to-stock"))
    free = fm.solve_model(m).objective
    m.dual, limit = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.value(m.item.production_time) / 2
    m.machine = pyo.Constraint(expr=m.item.production_time <= limit)
    tight = fm.solve_model(m).objective
    price = m.dual[m.machine]
    m.machine.set_value(m.item.production_time <= limit * 1.0001)
    assert tight > free
    assert price == pytest.approx((fm.solve_model(m).objective - tight) / (1e-4 * limit), rel=1e-3)


@pytest.mark.parametrize(
    ("links", "said"),
    [
        ({"active": lambda m: m.level}, "active = level: expected one binary variable"),
        ({"active": lambda m: 1 - m.on}, "expected one binary variable"),
        ({"active": lambda m: True}, "expected one binary variable"),
        ({"demand": lambda m: "350/week"}, "demand = '350/week': expected one numeric Pyomo variable"),
        ({"demand": lambda m: m.level >= 1}, "expected one numeric Pyomo variable"),
        ({"demand": lambda m: pyo.Var([1, 2])}, "expected one numeric Pyomo variable"),
        ({"demand": lambda m: -5}, "a number from 0 up"),
        ({"customer_credit": lambda m: 180 * m.level}, "can reach 180 years; it is in years"),
        ({"supplier_terms": lambda m: m.level}, "supplier_terms cannot be linked; only demand"),
    ],
)
def test_a_link_of_the_wrong_kind_is_named(links, said):
    with pytest.raises(fm.InputError, match=said):
        alone(ITEM, **links)


def test_curves_with_stock_highs():
    instance = INSTANCES["location 6 x 30"]
    m = location(instance["case"], fm.attach_curve)
    assert first_nonlinear(m) is None and not list(m.component_objects(Disjunct))
    with pytest.raises(fm.InputError, match="has not been solved"):
        fm.read_result(m.site[0])
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m))
    assert pyo.value(m.total) == pytest.approx(instance["expected"], rel=2e-4)
    for site in m.site.values():
        assert 0 < site.error <= 1e-4
        assert fm.read_result(site).cost == pytest.approx(pyo.value(site.objective_term), rel=1e-4, abs=1e-6)


def on_a_curve(problem, key, bounds, **more):
    m = pyo.ConcreteModel()
    m.level, m.on, m.item = pyo.Var(bounds=bounds), pyo.Var(domain=pyo.Binary), pyo.Block()
    fm.attach_curve(m.item, problem, **{key: m.level}, active=m.on, **more)
    m.total = pyo.Objective(expr=m.item.objective_term)
    m.on.fix(1)
    return m


@pytest.mark.parametrize(
    ("problem", "key", "bounds"),
    [
        (ITEM | {"price_breaks": "600: 7.5", "shelf_life": 0.2, "min_order": 100}, "demand", (0, 9000)),
        (ITEM | {"pack_size": 250, "supplier_terms": "2/10 net 30"}, "demand", (100, 20_000)),
        (TWO_RATES, "selling_price", (8, 20)),
        (TWO_RATES, "supplier_credit", (0, 0.5)),
        (fm.load("backlogging"), "M", (0, 1)),
    ],
)
def test_a_curve_is_within_its_tolerance_between_the_samples(problem, key, bounds):
    m = on_a_curve(problem, key, bounds, tolerance=3e-4)
    for value in bounds[0] + (bounds[1] - bounds[0]) * np.random.default_rng(1).random(8) ** 2:
        m.level.fix(value)
        outcome, exact = fm.solve_model(m), alone(problem, **{key: lambda _, value=value: float(value)})
        assert outcome.status == fm.solve_model(exact).status
        if outcome.status == "optimal":
            result = fm.read_result(m.item)
            assert result.objective_term == pytest.approx(pyo.value(exact.total), rel=1e-9)
            assert outcome.objective == pytest.approx(result.objective_term, abs=3e-4 * abs(result.cost))


def test_a_curve_that_is_off_frees_its_price_and_not_its_demand():
    for key, status in (("selling_price", "optimal"), ("demand", "infeasible")):
        m = on_a_curve(TWO_RATES, key, (9, 20))
        m.on.fix(0)
        assert fm.solve_model(m).status == status


@pytest.mark.parametrize(
    ("links", "said"),
    [
        ({}, "exactly one key"),
        ({"demand": lambda x: x[0], "unit_cost": lambda x: x[0]}, "exactly one key"),
        ({"demand": lambda x: x[0] ** 2}, "needs a linear expression"),
        ({"demand": lambda x: x[1]}, "demand is unbounded"),
        ({"demand": lambda x: x[0], "tolerance": lambda x: 0}, "tolerance = 0"),
        ({"demand": lambda x: x[0], "active": lambda x: x[0]}, "one binary variable"),
    ],
)
def test_mistakes_with_a_curve(links, said):
    m = pyo.ConcreteModel()
    m.x, m.item = pyo.Var([0, 1], bounds={0: (1, 9), 1: (1, None)}), pyo.Block()
    with pytest.raises(fm.InputError, match=said):
        fm.attach_curve(m.item, ITEM, **{key: link(m.x) for key, link in links.items()})
