"""A dated plan as its users meet it: the call and the command."""

import itertools
import json
import re
import signal

import pandas as pd
import pyomo.environ as pyo
import pytest
from dated_cases import REFERENCES, tables_of

import formulations as fm
from formulations.checks.dated import check_plan
from formulations.cli import plan as plan_progress
from formulations.optimise.dated import solve
from formulations.tables.dated.situation import read_situation

FORMULA, MARKUP = "=SUM(A1:A9)", "<script>$x$</script>"
TABLES = {
    "items": pd.DataFrame(
        {
            "sku": [FORMULA, "0042", "C"],
            "description": [MARKUP, "Flour", "Salt"],
            "supplier": [MARKUP, "Bolt", "Bolt"],
            "on_hand": [100, 50, 5],
            "demand": ["100/week", "50/week", "20/week"],
            "unit_cost": [4, 10, 2],
            "holding_rate": "20%",
            "pack_size": [10, 1, 1],
        }
    ),
    "suppliers": pd.DataFrame(
        {
            "supplier": [MARKUP, "Bolt"],
            "supplier_terms": ["2/10 net 30", "net 45"],
            "lead_time": "7 days",
            "freight": [0, 25],
        }
    ),
    "invoices": pd.DataFrame(
        {
            "invoice": ["@1", "B-2"],
            "supplier": [MARKUP, "Bolt"],
            "date": ["2026-12-28", "2026-11-01"],
            "amount": [5000, 300],
        }
    ),
    "cash": pd.DataFrame({"date": ["2027-01-04", "2027-01-25"], "amount": [2000, 9000]}),
}
SETTINGS = {"start": "2027-01-04", "periods": 5, "cost_of_capital": "10%"}
GIVEN_UP = f"gives up the cash discount from {MARKUP} (@1). That loses 100.00, or 7"


@pytest.fixture(autouse=True, scope="module")
def every_plan_is_checked():
    solve_plan = solve.solve_plan

    def checked(*arguments, **settings):
        plan = solve_plan(*arguments, **settings)
        if plan.status != "infeasible":
            check = check_plan(plan.situation, plan.orders, plan.payments)
            assert check.broken == []
            assert check.objective == pytest.approx(plan.objective)
        return plan

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solve, "solve_plan", checked)
        yield


def planned(**changes):
    return fm.plan(**TABLES | SETTINGS | changes)


def ledger(*rows):
    return pd.DataFrame(list(rows), columns=TABLES["invoices"].columns)


def paid_on_invoices(plan):
    paid = plan.payments[plan.payments["invoice"] != ""]
    return [(f"{row.date:%m-%d}", row.invoice, round(row.amount, 2)) for row in paid.itertuples()]


@pytest.fixture(scope="module")
def plan():
    return planned()


@pytest.fixture
def run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in TABLES.items():
        table.to_csv(f"{name}.csv", index=False)
    usual = "plan items.csv --suppliers suppliers.csv --invoices invoices.csv --start 2027-01-04 --periods 5"
    return lambda more: command(*f"{usual} --cost-of-capital 10% {more}".split())


def test_the_tables_give_the_reference_optimum_by_both_routes():
    reference = REFERENCES[0]
    tables, optimum = tables_of(reference["case"]), pytest.approx(reference["expected"]["objective"])
    model = fm.build_plan(**tables, ending="none")
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    pyo.SolverFactory("highs").solve(model)
    for plan in (fm.plan(**tables, ending="none", gap=0), fm.read_plan(model)):
        check = check_plan(plan.situation, plan.orders, plan.payments)
        assert isinstance(plan, fm.Plan)
        assert (plan.objective, check.objective, check.broken) == (optimum, optimum, [])


def test_an_untidy_ledger_is_paid_once_and_net_of_credit_notes():
    invoices = ledger(
        ["B-2", "Bolt", "2026-12-01", 300],
        ["B-2", "Bolt", "2026-12-01", 300],
        ["CN-1", "Bolt", "2026-12-20", -120],
        ["G-1", "Gas board", "2026-12-20", 75],
    )
    plan = planned(invoices=invoices, cash=None)
    assert paid_on_invoices(plan) == [("01-04", "G-1", 75), ("01-15", "B-2", 180)]
    assert all(any(words in said for said in plan.warnings) for words in ("paid once", "'Gas board'"))


def test_an_item_that_is_unknown_or_out_of_reach_is_named_and_not_ordered():
    forecast = pd.DataFrame({"sku": ["C", "Z"], "2027-01": 90, "2027-02": 80})
    items = TABLES["items"].assign(on_hand=[100, 900, 5], lead_time=[None, "40 days", None])
    plan = planned(items=items, forecast=forecast, cash=None)
    assert set(plan.orders["sku"]) == {FORMULA, "C"}
    for words in (("'Z'", "the table of items lacks"), ("'0042'", "--periods")):
        assert any(all(word in said for word in words) for said in plan.warnings)


def test_the_command_sums_up_and_saves_several_files(run, plan, tmp_path):
    done = run("--cash cash.csv -o plan.json -o orders.csv -o plan.png")
    assert done.status == 0
    assert GIVEN_UP in " ".join(done.out.split())
    assert "Read 2 open invoices for 5,300.00" in done.err
    saved = json.loads((tmp_path / "plan.json").read_text(encoding="utf-8"))
    assert saved["objective"] == pytest.approx(plan.objective)
    assert saved["payments"][0]["date"] == "2027-01-04"
    assert f"'{FORMULA}" in (tmp_path / "orders.csv").read_text(encoding="utf-8")
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


def test_a_long_run_reports_its_progress_to_a_log(run, monkeypatch):
    monkeypatch.setattr(plan_progress, "monotonic", itertools.count(step=20).__next__)
    done = run("--time-limit 900")
    assert re.search(r"^Building the model: \d+ of at most 900 s$", done.err, re.MULTILINE)
    assert done.out.startswith("Plan for 5 weeks")


def test_with_no_time_the_command_still_gives_a_plan(run):
    done = run("--cash cash.csv --time-limit 0.001")
    assert done.status == 0
    assert "300.00" in done.out and "is optimal" not in done.out


@pytest.mark.usefixtures("pythons_own_handler")
def test_ctrl_c_stops_the_command_and_leaves_the_file_as_it_was(run, monkeypatch, tmp_path):
    monkeypatch.setattr(solve.Job, "tell", lambda *_: signal.raise_signal(signal.SIGINT))
    (tmp_path / "plan.txt").write_text("last week")
    done = run("-o plan.txt")
    assert (done.status, done.out, (tmp_path / "plan.txt").read_text()) == (130, "", "last week")


def test_a_plan_with_nothing_to_do_is_shown_too(run):
    done = run("--set on_hand=9000 --start 2026-11-02 --periods 2 --period 1day -o a.xlsx -o a.html -o a.txt")
    assert done.status == 0
    assert "Order nothing today" in done.out and "Pay nothing today" in done.out


def test_invoices_that_overdraw_the_cash_leave_no_plan(run, tmp_path):
    done = run("--budget 100/week -o plan.xlsx")
    assert (done.status, done.out) == (1, "")
    assert "There is no plan" in done.err and "200.00" in done.err
    assert not (tmp_path / "plan.xlsx").exists()
    with pytest.raises(fm.InputError, match="there is no plan"):
        fm.report(fm.plan(**TABLES | SETTINGS | {"cash": "100/week"}), tmp_path / "plan.html")


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("-o invoices.csv", "is the input file"),
        ("-o plan.docx", ".xlsx"),
        ("--gap small", "--gap small"),
        ("--ending soon", "steady"),
        ("--budget 80000", "80000/week"),
    ],
)
def test_a_bad_call_is_refused_with_its_fix(run, more, words):
    done = run(more)
    assert done.status == 2
    assert words in done.err


def test_a_bad_argument_is_named():
    with pytest.raises(fm.InputError, match="progress = True"):
        planned(progress=True)
    with pytest.raises(fm.InputError, match=r"no argument invoice .*did you mean invoices"):
        fm.build_plan(TABLES["items"], invoice=TABLES["invoices"])


def test_the_example_is_read_without_a_warning():
    situation = read_situation("wholesaler")
    assert situation.warnings == ()
    assert sum(len(account.items) for account in situation.accounts) == 311
    assert situation.cash and any(account.invoices for account in situation.accounts)


def test_cash_that_is_overdrawn_by_itself_is_not_put_down_to_invoices():
    plan = planned(invoices=None, cash=TABLES["cash"].assign(amount=[2000, -9000]))
    assert plan.status == "infeasible"
    assert "allows a plan is 7,000.00" in plan.message and "invoices" not in plan.message
