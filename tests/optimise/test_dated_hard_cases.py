"""Dated plans on which HiGHS once gave a false verdict or never returned, and plans in any currency."""

import shlex
from pathlib import Path

import pyomo.environ as pyo
import pytest
from dated_cases import situation_of
from dated_plans import checked, invented_case, planned

import formulations as fm
from formulations.optimise.dated.solve import solve_plan
from formulations.solvers.backends.capabilities import Run
from formulations.solvers.backends.highs_process import Solution
from formulations.solvers.milp import highs_pool

FAULTS = Path(__file__).parents[1] / "faults" / "solver"
MONEY = ("unit_cost", "selling_price", "order_cost", "freight", "free_freight_from", "min_order_value")


def arguments_of(name):
    """The arguments of `fm.plan` for a folder's `command`."""
    _, _, *words = shlex.split((FAULTS / name / "command").read_text("utf-8"))
    arguments = {}
    for flag, word in zip(["--items", *words[1::2]], words[::2], strict=True):
        value = FAULTS / name / word if word.endswith(".csv") else int(word) if word.isdigit() else word
        arguments[flag[2:].replace("-", "_")] = value
    if "default" in arguments:
        arguments["defaults"] = dict([arguments.pop("default").split("=")])
    return arguments


def test_a_plan_in_rupiah_is_optimal():
    plan = planned(**arguments_of("false-optimal-rupiah"), gap=0)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(1_881_773_264, abs=1))


@pytest.mark.parametrize("name", ["false-bound", "orders-nothing", "false-credit-limit", "hang-millions"])
def test_highs_and_scip_agree(name):
    pytest.importorskip("pyscipopt")
    arguments = arguments_of(name) | {"gap": 1e-6, "time_limit": 60}
    ours, scips = planned(**arguments), planned(**arguments, solver="scip")
    assert ours.status == "optimal"
    assert ours.bound <= scips.objective * (1 + 1e-8)
    assert ours.objective == pytest.approx(scips.objective, rel=2e-6)


@pytest.mark.parametrize("name", ["hang-decay", "hang-rupiah"])
def test_a_plan_on_which_highs_stalled_ends(name):
    plan = planned(**arguments_of(name) | {"time_limit": 2})
    assert len(plan.orders)
    assert plan.gap < 0.1


def in_another_currency(case, rate):
    def changed(row):
        row = row | {key: rate * row[key] for key in (*MONEY, "credit_limit", "amount") if key in row}
        if "price_breaks" in row:
            units, price = row["price_breaks"].split(": ")
            row["price_breaks"] = [(float(units), rate * float(price))]
        return row

    tables = [name for name in ("items", "suppliers", "invoices", "cash") if name in case]
    return case | {name: list(map(changed, case[name])) for name in tables}


@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_does_not_depend_on_the_currency(seed):
    case = invented_case(seed, suppliers=1 + seed % 2, periods=5, cash=[None, 0.5, 0.9][seed % 3])
    plans = {
        rate: checked(solve_plan(situation_of(in_another_currency(case, rate)), ending="none", gap=0))
        for rate in (1, 1e-3, 1e2, 1e5, 1e7)
    }
    for rate, plan in plans.items():
        assert (plan.status, plan.cash_binds) == ("optimal", plans[1].cash_binds)
        assert plan.objective == pytest.approx(rate * plans[1].objective, rel=1e-6)


def failing(monkeypatch, verdict, is_hit):
    """Have the MILPs for which `is_hit(options)` holds end with that verdict, and no point."""
    real = highs_pool.solve_milp

    def solve(milp, options, *more):
        if milp.whole.any() and is_hit(options):
            return Solution(Run(verdict, False, "for a test"), milp.cost * float("nan"), None)
        return real(milp, options, *more)

    monkeypatch.setattr(highs_pool, "solve_milp", solve)


@pytest.mark.parametrize("verdict", ["failed", "stopped"])
def test_a_failed_proof_leaves_a_plan_with_orders_and_a_true_bound(verdict, monkeypatch):
    arguments = arguments_of("orders-nothing")
    exact = planned(**arguments, gap=1e-6)
    failing(monkeypatch, verdict, lambda options: options.get("presolve") == "off")
    plan = planned(**arguments, gap=0.02, time_limit=5)
    assert plan.bound <= exact.objective * (1 + 1e-9) <= plan.objective * (1 + 2e-6)
    assert plan.objective <= 1.1 * exact.objective


def test_a_solver_that_always_fails_is_blamed_and_not_the_user(monkeypatch):
    failing(monkeypatch, "failed", lambda _: True)
    with pytest.raises(fm.SolverUnavailable, match="HiGHS failed"):
        fm.plan(**arguments_of("orders-nothing"))


def test_the_number_of_threads_may_change_between_plans():
    arguments = arguments_of("false-credit-limit")
    first, second = planned(**arguments), planned(**arguments, options={"threads": 2})
    assert second.objective == pytest.approx(first.objective, rel=1e-3)


def test_a_changed_stock_balance_is_not_cut_off():
    arguments = arguments_of("false-optimal-rupiah")
    del arguments["budget"]
    model = fm.build_plan(**arguments)
    for item in model.item.values():
        item.balance.deactivate()
        item.safety_stock.deactivate()
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    assert all(pyo.value(one) < 0.5 for item in model.item.values() for one in item.quantity.values())
