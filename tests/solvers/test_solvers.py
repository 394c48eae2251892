"""One suite over every solver, stock Pyomo on our models, and exports."""

import json
import pickle
import shutil
import subprocess
import sys

import pandas as pd
import pyomo.environ as pyo
import pytest
from instances import PAPERS, REFERENCE

import formulations as fm
from formulations.solvers.backends.highs import milp_of
from formulations.solvers.backends.highs_process import loaded
from formulations.solvers.backends.selection import pyomo_solver

SOLVERS = ["cyipopt", "casadi", "ipopt", "gdpopt", "bonmin", "scip"]
GENERAL = ["textbook all-units discount", "random 1", "edge: backlog in whole packs", "edge: yoghurt"]


CRIPPLED = {
    **{solver: {"max_iter": 0} for solver in ("cyipopt", "casadi", "ipopt", "bonmin")},
    "gdpopt": {"nlp_solver_args": {"options": {"max_iter": 0}}},
    "scip": {"limits/nodes": 0},
}


def assert_reached_alone(result):
    run = result.solver_run
    assert run.objective is not None
    assert run.objective == pytest.approx(result.objective_term, rel=1e-6)
    assert run.iterations > 0 and run.seconds > 0
    assert not any("On its own" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", PAPERS + GENERAL)
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_finds_the_reference_optimum(solver, name, needs, capfd):
    needs(solver)
    problem, expected = REFERENCE[name]["input"], REFERENCE[name]["expected"]
    options = {"limits/nodes": 30} if solver == "scip" else None
    result = fm.solve(problem, solver=solver, options=options, time_limit=300)
    assert result.solver == solver
    assert result.cost == pytest.approx(expected["cost"], rel=1e-5)
    assert result.cycle_time == pytest.approx(expected["cycle_time"], rel=1e-5)
    assert [regime.name for regime in result.regimes] == [regime.name for regime in fm.solve(problem).regimes]
    assert result.status == ("feasible" if solver == "bonmin" else "optimal")
    assert result.bound is None
    if solver != "scip":
        # SCIP is stopped early here, to be quick. The next test has it run to its end.
        assert_reached_alone(result)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_crippled_solver_fails_that_test_and_the_answer_is_still_right(solver, needs):
    needs(solver)
    instance = REFERENCE["textbook all-units discount"]
    problem = instance["input"] | {"decay_rate": 0.3}
    sound = fm.solve(problem, solver=solver, time_limit=300)
    assert_reached_alone(sound)
    result = fm.solve(problem, solver=solver, options=CRIPPLED[solver])
    with pytest.raises(AssertionError):
        assert_reached_alone(result)
    assert result.cost == pytest.approx(sound.cost, rel=1e-9)
    assert any(f"On its own, {solver}" in warning for warning in result.warnings)


def test_a_worse_minimum_is_reported_and_not_returned():
    instance = REFERENCE["trapezoidal example 1, b2=0.8"]
    result = fm.solve(instance["input"])
    assert (result.status, result.cost) == ("optimal", pytest.approx(instance["expected"]["cost"]))
    assert result.solver_run.objective > 1.1 * result.cost
    assert "worse by 1,629.69 a year" in result.warnings[-1]


@pytest.mark.parametrize("solver", ["cyipopt", "casadi", "ipopt"])
def test_a_warm_start_takes_fewer_iterations(solver, needs):
    needs(solver)
    cold, warm = (fm.solve(fm.load("backlogging"), solver=solver, warm_start=w) for w in (False, True))
    assert warm.solver_run.objective == pytest.approx(cold.solver_run.objective, rel=1e-7)
    assert warm.solver_run.iterations < cold.solver_run.iterations


def test_the_plain_start_does_not_depend_on_what_was_solved_before():
    problem = fm.load("backlogging")
    first = fm.solve(problem).to_dict()
    fm.solve(problem.replace(A=30_000))
    assert fm.solve(problem).to_dict() == first


def test_a_table_is_warm_unless_told_otherwise():
    table = pd.DataFrame([REFERENCE["trapezoidal example 1, b2=0.8"]["input"]])
    warm, cold = fm.solve_table(table), fm.solve_table(table, warm_start=False)
    assert cold["cost"][0] == pytest.approx(warm["cost"][0])
    assert ("On its own" in warm["warnings"][0], "On its own" in cold["warnings"][0]) == (False, True)


def knapsack():
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(4), domain=pyo.Binary)
    m.fits = pyo.Constraint(expr=sum(size * m.take[i] for i, size in enumerate((5, 4, 3, 2))) <= 7)
    m.worth = pyo.Objective(expr=sum(v * m.take[i] for i, v in enumerate((9, 7, 6, 2))), sense=pyo.maximize)
    return m


@pytest.mark.parametrize("solver", [None, "highs", "cbc", "scip"])
def test_a_linear_model_goes_to_a_milp_solver_whose_optimal_is_believed(solver, needs, capfd):
    needs(solver or "highs")
    outcome = fm.solve_model(m := knapsack(), solver=solver)
    assert (outcome.status, outcome.solver, outcome.objective) == ("optimal", solver or "highs", 13)
    assert [take.value for take in m.take.values()] == [0, 1, 1, 0]
    assert outcome.bound is None or outcome.bound == pytest.approx(13)
    assert capfd.readouterr() == ("", "")


def test_a_highs_that_cannot_be_loaded_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "highspy", None)
    with pytest.raises(fm.SolverUnavailable, match="conda-forge highspy"):
        loaded(milp_of(knapsack())[0], {})


def test_a_linear_solver_is_refused_a_nonlinear_model():
    with pytest.raises(fm.InputError, match="takes linear models only"):
        fm.solve(fm.load("yoghurt"), solver="highs")
    with pytest.raises(fm.InputError, match="takes linear models only, and objective is not"):
        fm.solve_model(fm.build(fm.load("yoghurt")), solver="highs")


def test_the_command_compares_solvers(command, needs):
    for solver in SOLVERS:
        needs(solver)
    status, printed, _ = command("solvers", "--compare", "cash-flow", "--format", "json")
    rows = {row["solver"]: row for row in json.loads(printed)}
    assert (status, list(rows)) == (0, SOLVERS)
    best = fm.solve(fm.load("cash-flow")).objective_term
    assert rows["ipopt"]["objective"] == pytest.approx(best) and rows["ipopt"]["iterations"] > 0


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_reports_infeasible_limits(solver, needs):
    needs(solver)
    result = fm.solve(fm.load("yoghurt").replace(min_order=9000, max_cycle="20 days"), solver=solver)
    assert (result.status, result.cost) == ("infeasible", None)
    assert "min_order" in result.message and "max_cycle" in result.message


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_prices_a_policy(solver, needs):
    needs(solver)
    problem = REFERENCE["textbook all-units discount"]["input"]
    expected = fm.evaluate(problem, order_quantity=500).cost
    assert fm.evaluate(problem, order_quantity=500, solver=solver).cost == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("solver", ["cyipopt", "casadi", "ipopt"])
def test_a_regime_that_does_not_solve_shows_in_the_status(solver, needs):
    needs(solver)
    result = fm.solve(fm.load("two-warehouse"), solver=solver, options={"max_iter": 0})
    assert result.status in ("feasible", "failed")
    assert [regime.status for regime in result.regimes] == ["failed", "failed", "failed", "empty"]
    assert any("not fully searched" in warning for warning in result.warnings)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_time_limit_that_is_reached_shows_in_the_status(solver, needs):
    needs(solver)
    assert fm.solve(fm.load("seasonal"), solver=solver, time_limit=1e-9).status in ("feasible", "failed")


@pytest.mark.parametrize("solver", ["cyipopt", "casadi", "scip"])
def test_an_unknown_option_is_refused(solver, needs):
    needs(solver)
    with pytest.raises(fm.InputError, match="no_such_option"):
        fm.solve(fm.load("yoghurt"), solver=solver, options={"no_such_option": 1})


def test_a_missing_solver_says_how_to_get_one(monkeypatch):
    with pytest.raises(fm.SolverUnavailable, match="did you mean scip"):
        fm.solve(fm.load("yoghurt"), solver="scipp")
    monkeypatch.setattr("formulations.solvers.backends.selection.importable", lambda package: False)
    with pytest.raises(fm.SolverUnavailable, match="conda-forge cyipopt"):
        fm.solve(fm.load("yoghurt"), solver="cyipopt")


def test_any_name_in_solver_factory_works():
    assert fm.solve(fm.load("two-warehouse"), solver="tradecredit.ipopt").cost == pytest.approx(4106.7369)


@pytest.mark.parametrize("use", ["fm.register_solvers()", "fm.build", "fm.attach", "fm.solve"])
def test_the_bridge_is_registered_on_first_use(use):
    check = "pyo.SolverFactory('tradecredit.ipopt').available()"
    code = f"import formulations as fm, pyomo.environ as pyo; {use}; {check}"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_bridge_solves_a_users_nlp_and_refuses_whole_numbers():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.circle = pyo.Constraint(expr=m.x**2 + m.y**2 <= 2)
    m.gain = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    pyo.assert_optimal_termination(pyo.SolverFactory("tradecredit.ipopt").solve(m))
    assert (m.x.value, m.y.value) == pytest.approx((1, 1))
    m.y.domain = pyo.Integers
    with pytest.raises(fm.InputError, match="y is a whole number"):
        pyo.SolverFactory("tradecredit.ipopt").solve(m)


@pytest.mark.parametrize("name", [*PAPERS, *GENERAL, "textbook EOQ"])
def test_stock_pyomo_takes_the_model(name, needs):
    needs("ipopt"), needs("bonmin")
    model = pickle.loads(pickle.dumps(fm.build(REFERENCE[name]["input"]))).clone()
    for transformation in ("gdp.bigm", "gdp.hull"):
        pyo.TransformationFactory(transformation).create_using(model)
    results = pyo.SolverFactory("gdpopt.enumerate").solve(model, nlp_solver="ipopt", minlp_solver="bonmin")
    assert results.solver.termination_condition == pyo.TerminationCondition.optimal
    result = fm.read_result(model.item)
    assert (result.status, result.solver) == ("feasible", "external")
    assert result.cost == pytest.approx(REFERENCE[name]["expected"]["cost"], rel=1e-5)


def test_the_solvers_command_tries_each_solver(command, needs):
    for solver in SOLVERS:
        needs(solver)
    status, printed, _ = command("solvers", "--format", "json")
    assert status == 0
    assert {row["solver"]: row["works"] for row in json.loads(printed)} == dict.fromkeys(
        [*SOLVERS, "highs"], "yes"
    )


@pytest.mark.parametrize(("suffix", "word"), [("gms", "SOLVE"), ("bar", "OBJ: minimize")])
def test_export_writes_gams_and_baron(command, tmp_path, suffix, word):
    assert command("export", "import", "-o", tmp_path / f"model.{suffix}")[0] == 0
    assert [path.name for path in tmp_path.iterdir()] == [f"model.{suffix}"]
    assert word in (tmp_path / f"model.{suffix}").read_text()


def test_an_exported_nl_file_has_the_same_optimum(command, tmp_path, needs):
    needs("bonmin")
    assert command("export", "trapezoidal", "-o", tmp_path / "model.nl")[0] == 0
    bonmin = shutil.which(pyomo_solver("bonmin").executable())
    log = subprocess.run(
        [bonmin, "model.nl"], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    assert "best objective 13850.36" in log
    assert command("export", "trapezoidal", "-o", tmp_path / "model.lp")[0] == 2
