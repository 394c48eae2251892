"""Each required dependency at work. CI also runs this file, alone, with all of them at their lower bounds."""

import json
import math

import pandas as pd
import pyomo.environ as pyo
import pytest

import formulations as fm
from formulations.cli.app import _COMMANDS

TABLE = "sku,demand,order_cost,unit_cost,holding_rate\n00417,1300,8,0.75,30%\n=A1,5200,8,0.75,30%\n"
EOQS = [math.sqrt(2 * demand * 8 / 0.225) for demand in (1300, 5200)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "items.csv").write_text(TABLE)
    return tmp_path


@pytest.mark.parametrize("name", _COMMANDS)
def test_each_command_has_its_help(command, name):
    status, out, _ = command(name, "--help")
    assert (status, f"Usage: tradecredit {name}" in out) == (0, True)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        ("backlogging", "2,036.46"),
        ("yoghurt --solver casadi --option max_cpu_time=60", "11,111.72"),
        ("evaluate yoghurt --order-quantity 1000", "The optimum, 1,840 units"),
        ("sensitivity yoghurt --keys demand --changes -20% 20%", "8,661.85"),
        ("compare yoghurt --supplier-terms net30 net60", "0.981%"),
        ("models general", "cost_of_capital"),
    ],
)
def test_the_main_commands(command, call, said):
    status, out, err = command(*call.split())
    assert (status, said in out) == (0, True), out + err


def test_a_bad_call_is_one_message(command):
    status, _, err = command("yoghurt", "--format", "odd")
    assert (status, "odd" in err) == (2, True)


def test_a_table_goes_through_workers_to_a_workbook_and_back(command):
    assert command("items.csv", "-o", "plan.xlsx", "--workers", "2").status == 0
    rows = json.loads(command("plan.xlsx", "--format", "json").out)
    assert [row["sku"] for row in rows] == ["00417", "=A1"]
    assert [row["order_quantity"] for row in rows] == pytest.approx(EOQS)


@pytest.mark.parametrize(("subject", "said"), [("backlogging", "2,036.46"), ("items.csv", "304.0")])
def test_reports(command, folder, subject, said):
    assert command("report", subject, "-o", "report.html").status == 0
    page = (folder / "report.html").read_text("utf-8")
    assert said in page
    assert "<img" in page


def test_a_dated_plan_from_a_saved_job_keeps_bank_holidays(command, folder):
    items = "sku,supplier,on hand,demand,order_cost,unit_cost,holding_rate\nCrème,Müller,0,10/week,8,2,30%\n"
    (folder / "items.csv").write_bytes(items.encode("cp1252"))
    (folder / "open.csv").write_text("invoice,supplier,amount,due\nR-1,Müller,500,2027-01-01\n", "utf-8")
    flags = "--invoices open.csv --start 2026-12-21 --periods 4 --cost-of-capital 10% --bank-holidays DE"
    first = command("plan", "items.csv", *flags.split(), "--save-job", "job.toml")
    assert first.status == 0, first.err
    assert command("plan", "job.toml", "-o", "plan.json").status == 0
    plan = json.loads((folder / "plan.json").read_text("utf-8"))
    assert plan["orders"][0]["sku"] == "Crème"
    assert [row["date"] for row in plan["payments"] if row["invoice"]] == ["2026-12-31"]


def test_items_that_share_a_limit():
    model = pyo.ConcreteModel()
    model.item = pyo.Block(range(2))
    for at, item in enumerate(pd.read_csv("items.csv").drop(columns="sku").to_dict("records")):
        fm.attach(model.item[at], item)
    model.room = pyo.Constraint(expr=sum(item.order_quantity for item in model.item.values()) <= 600)
    model.cost = pyo.Objective(expr=sum(item.objective_term for item in model.item.values()))
    assert fm.solve_model(model).status == "optimal"
    assert [item.order_quantity.value for item in model.item.values()] == pytest.approx([200, 400], rel=1e-2)


def test_a_linear_model():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), within=pyo.NonNegativeIntegers)
    model.room = pyo.Constraint(expr=3 * model.x[0] + 5 * model.x[1] <= 11)
    model.gain = pyo.Objective(expr=4 * model.x[0] + 7 * model.x[1], sense=pyo.maximize)
    assert fm.solve_model(model, solver="highs").objective == pytest.approx(15)
