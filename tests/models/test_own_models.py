"""A registered model works wherever a shipped one does."""

import json
import math
import os
import re
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from own_models import DATA, KEYS, eoq, goyal, goyal_optimum
from pyomo.gdp import Disjunction

import formulations as fm
from formulations import pieces
from formulations.models.formulation import formulation_of

EOQ_KEYS = {"D": "flow", "A": "money", "h": "yearly money"}
ITEM = {"D": 1000, "A": 50, "h": 4}
FILE = "import formulations as fm\nfrom own_models import *\nfm.register_model('{}', goyal, keys=KEYS)\n"
CYCLE, COST = goyal_optimum(40 * 365 / 7, 200, 3, 20, 30 / 365, 0.15, 0.10)


@pytest.fixture
def problem(register):
    return {"model": register(goyal, KEYS), **DATA}


@pytest.fixture
def register(own_models_forgotten):
    def under_a_new_name(function, keys, **more):
        name = f"own-{uuid.uuid4().hex[:8]}"
        fm.register_model(name, function, keys=keys, **more)
        return name

    return under_a_new_name


def table_of(model, rows):
    rng = np.random.default_rng(0)
    spans = {"D": (200, 9000), "A": (20, 400), "h": (1, 6), "c": (5, 50), "M": (0, 0.5)}
    columns = {key: rng.uniform(*span, rows) for key, span in spans.items()}
    table = pd.DataFrame(columns).assign(Ic=0.15, Ie=0.08)
    return table.assign(model=model), [goyal_optimum(*row)[1] for row in table.itertuples(index=False)]


def test_solve_evaluate_and_certify(problem, needs):
    result = fm.solve(problem)
    assert (result.status, result.regime, result.warnings) == ("optimal", "beyond credit", [])
    assert (result.cycle_time, result.cost) == pytest.approx((CYCLE, COST), rel=1e-9)
    assert fm.from_dict(result.to_dict()["problem"]) == result.problem
    assert "Regime: beyond credit." in str(result)
    today = fm.evaluate(problem, order_quantity=100)
    assert today.regime == "within credit" and today.saving == pytest.approx(today.cost - COST)
    needs("scip")
    assert COST * (1 - 1e-4) <= fm.solve(problem, certify=True).bound < COST


@pytest.mark.parametrize("solver", ["casadi", "ipopt", "gdpopt", "bonmin", "scip"])
def test_other_solvers(problem, solver, needs):
    needs(solver)
    assert fm.solve(problem, solver=solver).cost == pytest.approx(COST, rel=1e-7)


def test_attach_beside_a_shipped_model(problem):
    m = pyo.ConcreteModel()
    m.own, m.shipped = pyo.Block(), pyo.Block()
    fm.attach(m.own, problem), fm.attach(m.shipped, fm.load("cash-flow"))
    m.space = pyo.Constraint(expr=m.own.order_quantity <= 300)
    m.total = pyo.Objective(expr=m.own.objective_term + m.shipped.objective_term)
    assert fm.solve_model(m).status == "optimal"
    assert fm.read_result(m.own).cost == pytest.approx(fm.evaluate(problem, order_quantity=300).cost)


def test_a_table_with_workers_sees_a_model_that_was_replaced(problem):
    table, costs = table_of(problem["model"], 200)
    assert fm.solve_table(table, workers=2)["cost"].tolist() == pytest.approx(costs, rel=1e-9)
    fm.register_model(problem["model"], eoq, keys=KEYS, replace=True)
    plain = np.sqrt(2 * table["A"] * table["D"] * table["h"])
    assert fm.solve_table(table, workers=2)["cost"].tolist() == pytest.approx(plain.tolist(), rel=1e-9)


def test_a_table_on_dask(problem):
    from distributed import Client

    table, costs = table_of(problem["model"], 60)
    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1") as client:
        assert fm.solve_table(table, executor=client)["cost"].tolist() == pytest.approx(costs, rel=1e-9)


def test_sensitivity_compare_plot_and_report(problem, tmp_path):
    moved = fm.sensitivity(problem, keys=["A"], changes=["50%"])
    assert moved["cost"][0] == pytest.approx(goyal_optimum(40 * 365 / 7, 300, 3, 20, 30 / 365, 0.15, 0.1)[1])
    assert fm.compare(problem, M=["30 days", "200 days"])["rank"].tolist() == [2, 1]
    optimum = next(line for line in fm.plot_cost(problem).axes[0].lines if line.get_gid() == "optimum")
    assert optimum.get_ydata() == pytest.approx([COST])
    fm.report(problem, tmp_path / "own.html")
    assert "The model has no simulator" in (tmp_path / "own.html").read_text(encoding="utf-8")
    for needs_a_simulator in (fm.plot_stock, fm.plot_credit, lambda one: fm.simulate(one, cycle_time=0.2)):
        with pytest.raises(fm.InputError, match="has no simulator"):
            needs_a_simulator(problem)


def test_the_command(register, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(FILE.format("mine"))
    Path("item.json").write_text(json.dumps({"model": "mine", **DATA}))
    assert "--models FILE.py" in command("item.json").err
    assert json.loads(command("item.json", "--models", "mine.py", "--format", "json").out)[
        "cost"
    ] == pytest.approx(COST)
    table_of("mine", 60)[0].to_csv("items.csv", index=False)
    for line in (
        "item.json --plot all.png",
        "items.csv --workers 2 -o plan.xlsx",
        "evaluate item.json --order-quantity 100",
        "sensitivity item.json --keys D",
        "compare item.json --D 900 1100",
        "export item.json -o own.nl",
        "export item.json --hull -o own.gms",
        "models mine",
    ):
        assert command("--models", "mine.py", *line.split()).status == 0, line


@pytest.mark.parametrize(
    ("code", "said"),
    [("x = 1", "registers no model"), ("\n1 / 0", "line 2 of mine.py raised Zero"), ("def (", "SyntaxError")],
)
def test_a_bad_file_of_models(command, tmp_path, code, said):
    (tmp_path / "mine.py").write_text(code)
    status, _, error = command("models", "--models", tmp_path / "mine.py")
    assert status == 2 and said in error


def test_the_entry_point_and_a_broken_package(tmp_path):
    (tmp_path / "offered.py").write_text(FILE.format("offered"))
    (info := tmp_path / "offered-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: offered\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[tradecredit.models]\nbad = not_there\ngood = offered\n")
    table, costs = table_of("offered", 60)
    table.to_csv(tmp_path / "items.csv", index=False)
    tests = Path(__file__).parents[1]
    done = subprocess.run(
        [sys.executable, tests.parent / "solve.py", tmp_path / "items.csv", "--workers=2", "--format=json"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(tests)])},
        capture_output=True,
        text=True,
    )
    assert [row["cost"] for row in json.loads(done.stdout)] == pytest.approx(costs)
    assert "not_there could not be loaded" in done.stderr


def _fixed(b, d):
    b.rate = pyo.Var()
    b.rate.fix(d.h)
    return eoq(b, d, b.rate)


def _copied(b, d):
    b.rate = pyo.Param(initialize=1 * d.h + 0 * d.D, mutable=True)
    return eoq(b, d, b.rate)


def _bounds_by_a_rule(b, d):
    T = b.cycle_time = pyo.Var(bounds=lambda b: (1e-3, 30 / math.sqrt(pyo.value(d.D * d.h))), initialize=0.01)
    pieces.define(b, "order_quantity", d.D * T)
    return {"ordering": d.A, "holding": d.h * d.D * T**2 / 2}


def _cycle_from_quantity(b, d):
    b.order_quantity = pyo.Var(bounds=(1, 2000), initialize=100)
    T = pieces.define(b, "cycle_time", b.order_quantity / d.D)
    return {"ordering": d.A, "holding": d.h * d.D * T**2 / 2}


@pytest.mark.parametrize(
    "function",
    [
        lambda b, d: eoq(b, d, pyo.value(d.h)),
        lambda b, d: eoq(b, d, pyo.value(2 * d.h) / 2),
        lambda b, d: eoq(b, d, math.exp(math.log(d.h))),
        lambda b, d: eoq(b, d, d.h if d.h > 1 else max(d.h, 0)),
        lambda b, d: eoq(b, d, pieces.rate(d.h, 3).value),
        _fixed,
        _copied,
        _cycle_from_quantity,
        _bounds_by_a_rule,
    ],
)
def test_a_function_that_looks_at_a_number_is_right_for_every_row(register, function):
    rows = pd.DataFrame({"D": [90_000, 50, 700], "A": 50, "h": [4, 0.5, 1]})
    solved = fm.solve_table(rows, defaults={"model": register(function, EOQ_KEYS)})
    assert solved["cost"].tolist() == pytest.approx(np.sqrt(100 * rows["D"] * rows["h"]).tolist(), rel=1e-9)


def test_a_function_that_does_not_is_compiled_once(register):
    def started(b, d):
        T = b.cycle_time = pyo.Var(bounds=(1e-3, d.A), initialize=pyo.sqrt(2 * d.A / d.D / d.h))
        pieces.define(b, "order_quantity", d.D * T)
        return {"ordering": d.A, "holding": d.h * d.D * T**2 / 2}

    layout = formulation_of(register(started, EOQ_KEYS)).layout
    assert layout({"D": 9.0, "A": 5.0, "h": 1.0}).shape == layout({"D": 2.0, "A": 3.0, "h": 4.0}).shape


def test_the_long_form(register):
    def backorders(b, d):
        T = b.cycle_time = pyo.Var(bounds=(1e-3, d.longest))
        b.t1 = pyo.Var(bounds=(0, d.longest))
        b.first = pyo.Constraint(expr=b.t1 <= T)
        pieces.define(b, "order_quantity", d.D * T)
        waiting = d.wait * d.D * (T - b.t1) ** 2 / 2
        return {"ordering": d.A, "holding": d.h * d.D * b.t1**2 / 2, "waiting": waiting, "sales": 9 * d.D * T}

    def simulator(p, policy):
        item = {"demand": p.D, "order_cost": p.A, "unit_cost": 1, "holding_cost": p.h, "backlog_cost": p.wait}
        return fm.simulate(item, cycle_time=policy.cycle_time, stockout_time=policy.decisions["t1"])

    keys = EOQ_KEYS | {
        "wait": {"kind": "yearly money", "meaning": "cost of waiting", "above": 0, "most": 100},
        "longest": {"kind": "duration", "default": "2 years"},
    }
    item = {
        "model": register(backorders, keys, revenue="sales", decisions=["t1"], simulator=simulator),
        **ITEM,
    }
    result = fm.solve(item | {"wait": 12})
    cost = math.sqrt(2 * 50 * 1000 * 4 * 12 / 16)
    assert (result.objective_name, result.profit) == ("profit", pytest.approx(9000 - cost))
    assert result.decisions == {"t1": pytest.approx(0.75 * result.cycle_time)}
    assert fm.simulate(result.problem, result).variable_cost == pytest.approx(cost)
    assert fm.plot_stock(result).axes
    assert "upper bound of cycle_time" in fm.solve(item | {"wait": 12, "longest": "9 days"}).warnings[0]
    with pytest.raises(fm.InputError, match="wait = 101: must be above 0 and at most 100"):
        fm.solve(item | {"wait": 101})
    with pytest.raises(fm.InputError, match="wait is missing: give the cost of waiting"):
        fm.solve(item)


@pytest.mark.parametrize(
    ("limit", "statuses"),
    [
        ("least", "invalid optimal optimal"),
        ("above", "invalid invalid optimal"),
        ("most", "optimal optimal invalid"),
    ],
)
def test_a_limit_that_is_another_key(register, limit, statuses):
    model = register(eoq, EOQ_KEYS | {"x": {"kind": "money", limit: "A", "default": None}})
    rows = pd.DataFrame([ITEM | {"x": x} for x in (49, 50, 51, None)])
    assert fm.solve_table(rows, defaults={"model": model})["status"].tolist() == [
        *statuses.split(),
        "optimal",
    ]


def test_looking_at_a_number_logs_nothing(register, caplog):
    fm.solve({"model": register(lambda b, d: eoq(b, d, pyo.value(2 * d.h)), EOQ_KEYS), **ITEM})
    assert caplog.records == []


def test_a_plain_disjunction_and_a_start_taken_from_another_variable(register):
    def tiers(b, d):
        costs = eoq(b, d)
        b.price = pyo.Var(bounds=(0, 10), initialize=b.cycle_time.value)
        Q = b.order_quantity
        b.tier = Disjunction(expr=[[Q <= 400, b.price == 5], [Q >= 400, b.price == 4.5]])
        return costs | {"purchase": b.price * Q}

    result = fm.solve({"model": register(tiers, EOQ_KEYS), **ITEM})
    assert (result.regime, result.cost) == ("tier 1", pytest.approx(4500 + 50 / 0.4 + 4 * 400 / 2))


def test_keys_may_have_the_names_of_a_shipped_models(register, tmp_path):
    names = ("H", "W", "t1", "horizon", "pack_size", "unit_cost", "price_breaks", "supplier_terms")
    item = {"model": register(eoq, EOQ_KEYS | dict.fromkeys(names, "number")), **ITEM} | dict.fromkeys(
        names, 7
    )
    assert str(fm.solve(item)).splitlines()[2] == "Order 158.1 units every 57.7 days."
    assert fm.sensitivity(item)["status"].eq("optimal").all()
    assert fm.compare(item, supplier_terms=[1, 2])["rank"].tolist() == [1, 1]
    assert len(fm.plot_cost(item).axes[0].lines[0].get_xdata()) > 100


def _with(**components):
    def function(b, d):
        for name, component in components.items():
            b.add_component(name, component())
        return {"ordering": d.A}

    return function


def _fixed_quantity():
    quantity = pyo.Var()
    quantity.construct()
    quantity.fix(10)
    return quantity


def _with_data(b, d):
    b.del_component("data")
    b.data = pyo.Var()
    return eoq(b, d)


def _case_left_out(b, d):
    case = pieces.disjunction(b, "case", ["early", "late"])
    return eoq(b, d) | {"fee": pieces.define_by_case(b, "fee", case, {"early": 0})}


def _cycle():
    return pyo.Var(bounds=(0.1, 1))


@pytest.mark.parametrize(
    ("function", "said"),
    [
        (_with(), "no cycle; add a variable, as in b.cycle_time ="),
        (_with(cycle_time=pyo.Var), "needs both bounds"),
        (_with(cycle_time=lambda: pyo.Var(bounds=(0, 1)), order_quantity=_fixed_quantity), "must be above 0"),
        (_with(cycle_time=_cycle), "add pieces.define(b, 'order_quantity'"),
        (_with(cycle_time=_cycle, order_quantity=pyo.Var, cost=pyo.Var), "b.cost is reserved"),
        (
            _with(cycle_time=_cycle, order_quantity=pyo.Var, aim=lambda: pyo.Objective(expr=1)),
            "remove the Obj",
        ),
        (
            lambda b, d: eoq(b, d) | {"fee": "12"},
            "the cost 'fee' is '12', not a number or a Pyomo expression",
        ),
        (lambda b, d: eoq(b, d) | {"fee": b.cycle_time >= 1}, "the cost 'fee' is"),
        (lambda b, d: eoq(b, d) | {"fee": math.nan}, "the cost 'fee' is nan"),
        (lambda b, d: sum(eoq(b, d).values()), "return one cycle's costs by name"),
        (lambda b, d: eoq(b, d) | {"revenue": d.D}, "revenue='revenue'"),
        (lambda b, d: eoq(b, d) | {"fee": d.fee}, "uses d.fee, which is not among its keys"),
        (lambda b, d: eoq(b, d) | {"fee": math.exp(b.cycle_time)}, "use pyo.exp"),
        (lambda b, d: eoq(b, d) | {"fee": max(b.cycle_time, 1)}, "a disjunction in place of if"),
        (lambda b, d: eoq(b, d) | {"fee": abs(b.cycle_time - 1)}, "abs is not a smooth"),
        (lambda b, d: eoq(b, d) | {"fee": np.exp(b.cycle_time)}, "use pyo.exp"),
        (
            lambda b, d: eoq(b, d) | {"fee": math.exp(b.cycle_time.value)},
            "'fee' is computed from a variable's",
        ),
        (lambda b, d: eoq(b, d, pyo.value(d.h)) | {"fee": pyo.value(b.order_quantity)}, "starting value"),
        (lambda b, d: eoq(b, d) | {"Total": d.A}, "'Total' would count twice"),
        (lambda b, d: eoq(b, d) | {"fee": d["A"]}, "write a key as d.A"),
        (lambda b, d: eoq(b, d) | {"fee": 2 * pyo.Var(bounds=(0, 1))}, "not on the block"),
        (lambda b, d: eoq(b, d) | {"fee": _fixed_quantity()}, "not on the block"),
        (_with(cycle_time=_cycle, order_quantity=pyo.Var), "nothing ties order_quantity"),
        (_with_data, "b.data is reserved"),
        (_case_left_out, "fee has no value for the case 'late'"),
        (lambda b: {}, "must take a block and the keys"),
        ("eoq", "expected a function"),
    ],
)
def test_a_wrong_model_is_told_what_to_change(register, function, said):
    with pytest.raises(fm.InputError, match=re.escape(said)):
        fm.solve({"model": register(function, EOQ_KEYS), **ITEM})


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (["D"], "expected each key's name and its kind"),
        ({"D": "flwo"}, "did you mean flow"),
        ({"lambda": "number"}, "use a plain name"),
        ({"name": "number"}, "reserved"),
        ({"model": "number"}, "reserved"),
        ({"D": {"kind": "flow", "defualt": 1}}, "did you mean default"),
        ({"D": {"kind": "flow", "default": -1}}, "must be 0 or more"),
        ({"D": {"kind": "flow", "most": "on"}, "on": "flag"}, "two different numbers"),
    ],
)
def test_wrong_keys(register, keys, said):
    with pytest.raises(fm.InputError, match=said):
        register(eoq, keys)


def test_a_name_that_is_taken(problem):
    with pytest.raises(fm.InputError, match="taken; choose another, or pass replace=True"):
        fm.register_model(problem["model"].upper(), eoq, keys=EOQ_KEYS)
    with pytest.raises(fm.InputError, match="taken by a shipped model"):
        fm.register_model("Cash Flow", eoq, keys=EOQ_KEYS, replace=True)


def test_no_code_outside_a_model_asks_for_its_name():
    package = Path(fm.__file__).parent
    asking = re.compile(r"""(==|!=|\[| in \()\s*["'](general|cash-flow|downstream-epq|two-warehouse)["']""")
    sources = [*package.rglob("*.py"), *package.rglob("*.html")]
    # The replication is about five particular papers, not about models.
    sources = [path for path in sources if path.parent.name != "replication"]
    assert [path.name for path in sources if asking.search(path.read_text(encoding="utf-8"))] == []
