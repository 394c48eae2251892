"""A model as formulas works wherever a problem does."""

import json

import pandas as pd
import pyomo.environ as pyo
import pytest
from formula_problems import EXAMPLE, assert_simulator_agrees
from scipy.optimize import minimize_scalar

import formulations as fm
from formulations import pieces

ROWS = pd.DataFrame({"sku": ["w", "x", "y"], "a": [3500, 3600, 3900], "life": ["6 months", "1 year", 0.3]})


def profit_with(**changes):
    return fm.solve(EXAMPLE | changes, warm_start=True).profit


@pytest.fixture(scope="module")
def best():
    return fm.solve(EXAMPLE)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(EXAMPLE))
    return tmp_path / "model.json"


def test_evaluate_fixes_a_decision_and_optimises_the_rest(best):
    result = fm.evaluate(EXAMPLE, decisions={"price": 20})
    assert (result.status, result.decisions["price"]) == ("feasible", 20)
    assert result.profit == pytest.approx(profit_with(decisions={"price": [20, 20]}))
    assert result.saving == pytest.approx(best.profit - result.profit)
    for factor in (0.99, 1.01):
        run = fm.simulate(EXAMPLE, cycle_time=factor * result.cycle_time, decisions={"price": 20})
        assert run.profit < result.profit


def test_evaluate_fixes_the_order_or_everything():
    result = fm.evaluate(EXAMPLE, order_quantity=300)
    assert result.order_quantity == pytest.approx(300)
    assert_simulator_agrees(result)
    policy = {"cycle_time": "8 weeks", "decisions": {"price": 21}}
    assert fm.evaluate(EXAMPLE, **policy).profit == pytest.approx(fm.simulate(EXAMPLE, **policy).profit)


def test_decisions_that_do_not_fit():
    assert fm.evaluate(EXAMPLE, decisions={"price": 31}).status == "infeasible"
    with pytest.raises(fm.InputError, match="its decisions are price"):
        fm.evaluate(EXAMPLE, decisions={"prize": 20})
    with pytest.raises(fm.InputError, match="price is a decision"):
        fm.simulate(EXAMPLE, cycle_time=0.1)
    with pytest.raises(fm.InputError, match=r"too long for formulas\.decay_rate"):
        fm.simulate(EXAMPLE, cycle_time=2, decisions={"price": 20})


def test_an_outer_model_decides_a_parameter():
    model = pyo.ConcreteModel()
    model.reach, model.item = pyo.Var(bounds=(0, 1000), initialize=1), pyo.Block()
    fm.attach(model.item, EXAMPLE, a=3500 + model.reach)
    model.objective = pyo.Objective(expr=model.item.objective_term + 0.02 * model.reach**2)
    outcome = fm.solve_model(model)

    alone = minimize_scalar(lambda x: 0.02 * x**2 - profit_with(a=3500 + x), bounds=(0, 1000))
    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(alone.fun, rel=1e-7)
    assert "is proven" not in outcome.bound_basis
    result = fm.read_result(model.item)
    assert result.problem["a"] == pytest.approx(3500 + alone.x, rel=1e-4)
    assert_simulator_agrees(result)


def test_a_link_that_would_make_demand_negative_is_refused():
    model = pyo.ConcreteModel()
    model.a, model.item = pyo.Var(bounds=(1000, 4000)), pyo.Block()
    with pytest.raises(fm.InputError, match=r"with a linked.*formulas\.demand"):
        fm.attach(model.item, EXAMPLE, a=model.a)


def test_two_blocks_share_a_limit():
    model = pyo.ConcreteModel()
    model.item = pyo.Block([0, 1], rule=lambda block, _: fm.attach(block, EXAMPLE) and None)
    model.space = pyo.Constraint(expr=sum(item.peak_stock for item in model.item.values()) <= 250)
    model.objective = pyo.Objective(expr=sum(item.objective_term for item in model.item.values()))
    assert fm.solve_model(model).objective == pytest.approx(-2 * profit_with(max_order=125))


@pytest.mark.parametrize("solver", ["casadi", "ipopt", "gdpopt", "bonmin"])
def test_another_solver_reaches_the_optimum_by_itself(solver, best, needs):
    needs(solver)
    assert -fm.solve(EXAMPLE, solver=solver).solver_run.objective == pytest.approx(best.profit)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_table_has_parameters_as_columns(workers):
    table = fm.solve_table(ROWS, defaults=EXAMPLE, workers=workers)
    for row in table.itertuples():
        alone = fm.solve(EXAMPLE | {"a": row.a, "life": row.life}, warm_start=True)
        assert row.status == "optimal"
        assert (row.profit, row.price) == pytest.approx((alone.profit, alone.decisions["price"]))


def test_a_table_refines_only_the_rows_that_need_it_and_refuses_a_bad_row():
    problem, shapes = fm.load("weibull-decay"), [2, 0.3, 0.7, 1, -0.5]
    table = fm.solve_table(pd.DataFrame({"shape": shapes}), defaults=problem.to_dict(), workers=1)
    assert list(table["status"]) == [*["optimal"] * 4, "invalid"]
    for row in table[:4].itertuples():
        run = fm.simulate(problem.replace(shape=row.shape), cycle_time=row.cycle_time)
        assert row.profit == pytest.approx(run.profit, abs=1e-7 * run.cost)


def test_joint_orders_refuse_formulas():
    suppliers = pd.DataFrame({"supplier": ["S"], "order_cost": [200]})
    table = fm.solve_table(ROWS.assign(supplier="S"), defaults=EXAMPLE, suppliers=suppliers, workers=1)
    assert table["profit"].isna().all()
    assert table["message"].str.contains("formulas").all()


def test_sensitivity_and_compare_move_a_parameter():
    moved = fm.sensitivity(EXAMPLE, ["beta"], changes=[0.5])
    assert list(moved["profit"]) == pytest.approx([profit_with(beta=0.3)])
    ranked = fm.compare(EXAMPLE, life=["3 months", "1 year"])
    assert list(ranked["profit"]) == pytest.approx([profit_with(life=0.25), profit_with(life=1)])


def test_the_command_sets_a_parameter(command, file):
    run = command(file, "--set", "a=3600", "--format", "json")
    assert json.loads(run.out)["profit"] == pytest.approx(profit_with(a=3600))


def test_plots_and_the_report(best, tmp_path):
    assert fm.plot_stock(best).axes[0].dataLim.y1 == pytest.approx(best.order_quantity)
    assert fm.plot_cost(best).axes[0].dataLim.y1 == pytest.approx(best.profit)
    fm.report(best, tmp_path / "model.html")
    page = (tmp_path / "model.html").read_text(encoding="utf-8")
    assert "a - b * price + beta * stock" in page and "22.82" in page


@pytest.mark.parametrize("suffix", ["nl", "gms", "bar"])
def test_export(command, file, suffix):
    path = file.with_suffix(f".{suffix}")
    assert command("export", file, "-o", path).status == 0
    assert 1000 < path.stat().st_size < 5e6


@pytest.mark.parametrize("name", ["yang-2020", "price-elasticity", "preservation", "carbon-policy"])
def test_certify_proves_formulas_that_do_not_change_during_the_cycle(name):
    result = fm.solve(fm.load(name), certify=True)
    assert result.status == "optimal" and 0 <= result.gap <= 1e-4


def test_certify_says_why_it_cannot_prove_formulas_in_time():
    result = fm.solve(EXAMPLE, certify=True)
    assert (result.status, result.bound) == ("optimal", None)
    assert "not proven: the integrals of formulas in time" in result.warnings[-1]
    assert fm.solve_model(fm.build(EXAMPLE), certify=True).bound is None


def register_pattern(demand):
    def model(b, d):
        T = b.cycle_time = pyo.Var(bounds=(1e-3, 3), initialize=0.3)
        lot = pieces.define(b, "order_quantity", pieces.integral(lambda t: demand(d.D, t, T), 0, T))
        held = pieces.integral(lambda t: t * demand(d.D, t, T), 0, T)
        return {"ordering": 250, "purchase": 10 * lot, "holding": 2 * held}

    fm.register_model("pattern", model, {"D": "flow"})
    return {"model": "pattern", "D": 500}


@pytest.mark.usefixtures("own_models_forgotten")
def test_the_integral_of_a_registered_model_checks_its_error():
    keys = register_pattern(lambda D, t, T: D * (t / T) ** -0.5)
    result, exact = fm.solve(keys, certify=True), 10_000 + 2 * (250 * 2000 / 3) ** 0.5
    assert (result.status, result.bound, round(result.cost, 2)) == ("optimal", None, 10_816.50)
    assert result.cost == pytest.approx(exact, rel=1e-7)
    assert "error bound only for polynomials times exponentials" in result.warnings[-1]

    table = fm.solve_table(pd.DataFrame([keys, keys]), workers=1)
    assert list(table["cost"]) == pytest.approx([exact, exact], rel=1e-7)
    assert fm.solve_model(fm.build(keys)).status == "feasible"
    assert fm.solve_model(fm.build(keys, refinement=2)).objective == pytest.approx(exact, rel=1e-7)


@pytest.mark.usefixtures("own_models_forgotten")
def test_an_integral_with_an_error_bound_is_still_proven():
    result = fm.solve(register_pattern(lambda D, t, T: D * (1 + t) * pyo.exp(-t / 2)), certify=True)
    assert result.cost * 0.9999 <= result.bound <= result.cost


@pytest.mark.usefixtures("own_models_forgotten")
def test_an_integral_with_a_kink_is_not_called_optimal():
    keys = register_pattern(lambda D, t, T: D * (1 + pyo.sqrt((t / T - 0.37) ** 2)))
    result = fm.solve(keys, warm_start=True)
    assert result.status == "feasible" and "not accurate" in result.message
