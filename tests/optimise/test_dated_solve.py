"""The search for a dated plan: its plans keep the rules, its bounds are true, and it stops when told to."""

import math
import threading

import numpy as np
import pandas as pd
import pytest
from dated_cases import START, situation_of, tables_of
from dated_plans import checked, invented_case, messy_case, planned

import formulations as fm
from formulations.optimise.dated import by_parts
from formulations.optimise.dated.parts import Job
from formulations.optimise.dated.preparation import prepared
from formulations.optimise.dated.solve import solve_plan
from formulations.solvers.milp import relaxation, search, shared_rows
from formulations.solvers.milp.highs_pool import HighsPool
from formulations.solvers.milp.subproblem import completed


@pytest.fixture
def decomposed(monkeypatch):
    """Call it to have small plans go the way of large ones, or with `one_tree` that of middling ones."""

    def switch(one_tree=False):
        monkeypatch.setattr(search, "SMALL", 0)
        monkeypatch.setattr(shared_rows, "SMALL", 0)
        if not one_tree:
            monkeypatch.setattr(shared_rows, "_MOST_COLUMNS_IN_ONE_TREE", 0)

    return switch


@pytest.mark.parametrize(
    ("cash", "one_tree"), [(None, False), (0.5, False), (0.5, True)], ids=["no limit", "prices", "one tree"]
)
@pytest.mark.parametrize("seed", range(4))
def test_the_decomposition_brackets_the_optimum(seed, cash, one_tree, decomposed):
    arguments = tables_of(invented_case(seed, periods=5, cash=cash))
    exact = planned(**arguments, gap=0)
    assert exact.status == "optimal"
    decomposed(one_tree)
    plan = planned(**arguments, gap=0.01)
    slack = 1e-6 * abs(exact.objective)
    assert plan.cash_binds == exact.cash_binds
    assert plan.bound - slack <= exact.objective <= plan.objective + slack
    assert (plan.status == "optimal") == (plan.gap <= 0.01)
    assert plan.objective <= exact.objective + 0.05 * abs(exact.objective)


@pytest.mark.parametrize("seed", range(8))
def test_the_decomposition_prices_overdrafts_and_sales(seed, decomposed):
    situation = situation_of(messy_case(seed))
    exact = solve_plan(situation, ending="none", gap=0)
    decomposed()
    plan = solve_plan(situation, ending="none", gap=0.01)
    assert (plan.status == "infeasible") == (exact.status == "infeasible")
    if exact.status != "infeasible":
        assert checked(plan).cash_binds == checked(exact).cash_binds
        assert plan.bound <= exact.objective * (1 + 1e-6) <= plan.objective * (1 + 2e-6)
        assert plan.objective <= 1.05 * exact.objective


@pytest.mark.parametrize("seed", [2, 3])
def test_cuts_for_items_that_spoil_keep_the_bound_true(seed, decomposed, monkeypatch):
    """Slow items in large packs decide the order weeks, which the relaxation cannot see."""
    rng, cuts = np.random.default_rng(seed), []
    items = pd.DataFrame({"sku": [*"ABC"], "supplier": "S", "unit_cost": [20, 30, 50], "holding_rate": 0.3})
    items["demand"] = [f"{units}/week" for units in (100, *rng.integers(8, 16, 2))]
    items = items.assign(on_hand=[150, 30, 25], safety_stock=[0, 15, 10], pack_size=[1, 24, 12], order_cost=4)
    items["shelf_life"] = [None, "28 days", "21 days"]
    suppliers = pd.DataFrame([{"supplier": "S", "order_cost": 400, "min_order_value": 1000}])
    arguments = {
        "suppliers": suppliers,
        "start": START,
        "periods": 7,
        "cost_of_capital": 0.1,
        "ending": "none",
    }
    exact = planned(items, **arguments, gap=0)
    decomposed()
    find = relaxation._cut
    monkeypatch.setattr(relaxation, "_cut", lambda *given: cuts.append(find(*given)) or cuts[-1])
    plan = planned(items, **arguments, gap=1e-4)
    assert any(cuts) and plan.status == exact.status == "optimal"
    assert plan.bound <= exact.objective * (1 + 1e-6) <= plan.objective * (1 + 2e-6)


def test_a_stalled_simplex_method_starts_afresh(decomposed, monkeypatch):
    arguments = tables_of(invented_case(1, periods=5, cash=0.5))
    exact = planned(**arguments, gap=0)
    decomposed()
    monkeypatch.setattr(relaxation, "_SPARE_ITERATIONS", 1)
    for method in ("_PRIMAL", "_DUAL"):
        monkeypatch.setattr(relaxation, method, getattr(relaxation, method)._replace(iterations_a_row=0))
    plan = planned(**arguments, gap=0.01)
    assert plan.status == "optimal"
    assert plan.bound <= exact.objective * (1 + 1e-6) <= plan.objective * (1 + 2e-6)


def test_many_items_without_a_supplier_share_the_cash(decomposed, monkeypatch):
    items = pd.DataFrame(
        {"sku": f"A{n}", "demand": f"{20 + 7 * n}/week", "unit_cost": 2 + n, "order_cost": 15, "on_hand": 30}
        | {"holding_rate": 0.2, "supplier_terms": "cod"}
        for n in range(7)
    )
    cash = pd.DataFrame({"date": pd.date_range(START, periods=4, freq="7D"), "amount": 1500})
    arguments = {"cash": cash, "start": START, "periods": 4, "cost_of_capital": 0.1}
    exact = planned(items, **arguments, gap=0)
    decomposed()
    monkeypatch.setattr(shared_rows, "_BUNDLE", 3)
    plan = planned(items, **arguments, gap=0.02)
    assert plan.cash_binds
    assert plan.bound <= exact.objective * (1 + 1e-6) <= plan.objective * (1 + 2e-6)


def test_a_supplier_whose_rules_leave_no_way_runs_short_alone():
    common = {"unit_cost": 2, "selling_price": 3, "holding_rate": 0.2, "order_cost": 5, "demand": "100/week"}
    items = pd.DataFrame(
        [common | {"sku": "capped", "supplier": "S", "max_order": 60}, common | {"sku": "B", "supplier": "T"}]
    )
    plan = planned(items.assign(on_hand=0), start=START, periods=4, cost_of_capital=0.1)
    waiting = plan.stock.groupby("sku")["waiting"].max()
    assert (plan.status, plan.cash_binds) == ("optimal", False)
    assert waiting.to_dict() == pytest.approx({"capped": 160, "B": 0})


@pytest.mark.parametrize("cash", [None, 0.5], ids=["no limit", "cash"])
def test_without_time_there_is_still_a_plan_and_a_true_bound(cash):
    arguments = tables_of(invented_case(7, items=3, periods=5, cash=cash))
    exact, hurried = planned(**arguments, gap=0), planned(**arguments, gap=0, time_limit=1e-3)
    assert hurried.bound is not None
    assert hurried.bound <= exact.objective * (1 + 1e-6) <= hurried.objective * (1 + 2e-6)
    assert (hurried.status == "optimal") == (hurried.gap <= 1e-7)


@pytest.mark.parametrize("stage", ["Building the model", "Pricing the cash", "Sharing out the cash"])
def test_ctrl_c_stops_all_work(stage, decomposed):
    def interrupt(now, _share, _gap):
        if now == stage:
            raise KeyboardInterrupt

    decomposed()
    with pytest.raises(KeyboardInterrupt):
        fm.plan(**tables_of(invented_case(0, periods=5, cash=0.5)), progress=interrupt)
    workers = [thread for thread in threading.enumerate() if thread.name.startswith("highs")]
    for thread in workers:
        thread.join(60)
    assert not any(thread.is_alive() for thread in workers)


def test_progress_is_told_in_shares(decomposed):
    heard = []
    decomposed()
    checked(fm.plan(**tables_of(invented_case(3)), gap=0.05, progress=lambda *news: heard.append(news)))
    assert {"Building the model", "Finding a first plan"} <= {stage for stage, _, _ in heard}
    assert all(0 <= share <= 1 and (gap is None or 0 <= gap < math.inf) for _, share, gap in heard)


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ({"gap": -1}, "gap = -1"),
        ({"gap": "small"}, "gap = 'small'"),
        ({"ending": "soft"}, "'steady' or 'none'"),
        ({"solver": "cyipopt"}, "MILP solver"),
        ({"time_limit": -5}, "time_limit"),
        ({"workers": 0}, "workers"),
    ],
)
def test_a_bad_setting_is_named(argument, words):
    with pytest.raises(fm.InputError, match=words):
        fm.plan(**tables_of(invented_case(0, suppliers=1, items=1)), **argument)


def test_an_order_that_just_misses_free_freight_is_topped_up():
    item = {"sku": "A", "supplier": "S", "unit_cost": 10, "holding_rate": 0.2, "pack_size": 1}
    supplier = {"supplier": "S", "freight": 80, "free_freight_from": 1000}
    case = {"periods": 2, "suppliers": [supplier], "items": [item], "forecast": {"A": [50, 49]}}
    with HighsPool(1, {}, None) as pool:
        job = Job(prepared(situation_of(case)), pool, 0.01)
        one = job.supplier_model(job.situation.accounts[0], short=False)
        units = one.units[one.part.decisions]
        short = completed(pool, one.part, np.array([99, 0]) / units, 60).x
        (topped,) = by_parts._finished(job, by_parts.Draft([one], [False], [short], 0.0)).points
    assert topped[one.part.decisions] * units == pytest.approx([100, 0])
    assert (one.part.milp.value(short) - one.part.milp.value(topped)) * job.unit == pytest.approx(70, abs=2)
