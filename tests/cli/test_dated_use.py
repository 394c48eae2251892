"""A dated plan as its users meet it: the call, the command, the workbook and the report."""

import itertools
import json
import re
import signal
from dataclasses import replace
from html import unescape
from types import SimpleNamespace

import openpyxl
import pandas as pd
import pyomo.environ as pyo
import pytest
from dated_cases import REFERENCES, tables_of

import formulations as fm
from formulations.checks.dated import check_plan
from formulations.cli import plan as plan_progress
from formulations.optimise.dated import api, solve
from formulations.output.views import plan_sentences as sentences
from formulations.output.views.plan_tables import Views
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
        for module in (solve, api):
            patch.setattr(module, "solve_plan", checked)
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


def test_the_workbook_starts_with_what_to_do_and_holds_the_whole_plan(plan, tmp_path):
    fm.save_plan(plan, tmp_path / "plan.xlsx")
    sheets = pd.read_excel(tmp_path / "plan.xlsx", sheet_name=None, dtype={"sku": str})
    assert list(sheets)[:3] == ["Order this week", "Pay this week", "Cash"]
    now, ahead = sheets["Order this week"], sheets["Orders ahead"]
    assert now["sku"].dropna().tolist() == [FORMULA, "0042", "C"]
    for column, total in (("value", "value"), ("order value", "value"), ("freight", "freight")):
        assert now[column].sum() + ahead[column].sum() == pytest.approx(plan.purchase_orders[total].sum())
    assert sheets["Pay this week"]["invoice"].dropna().tolist() == ["B-2"]
    assert sheets["Payments ahead"]["amount"].sum() == pytest.approx(plan.payments["amount"].sum() - 300)
    assert sheets["Cash"]["balance"].dropna().tolist() == pytest.approx(
        plan.cash["balance"].tolist(), abs=0.01
    )
    assert sheets["Shortages"][["sku", "lost"]].dropna().to_numpy().tolist() == [["C", 15]]

    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    for name in ("Pay this week", "Summary"):
        assert GIVEN_UP in " ".join(str(cell.value) for row in book[name] for cell in row if cell.value)


def test_the_report_draws_cash_and_stock_and_keeps_text_as_text(plan, tmp_path):
    fm.report(plan, tmp_path / "plan.html")
    html = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert re.findall(r'<img alt="(.*?)"', html) == [
        "Payments and cash by week",
        "The value of the stock by week",
    ]
    assert "<script" not in html
    assert GIVEN_UP in unescape(html)
    assert "is no saving" in html


def test_with_enough_cash_the_discount_is_taken():
    for cash, words in (("9000/week", "The cash is enough"), (None, "No cash limit")):
        views = Views(planned(cash=cash))
        assert (
            sentences.to_pay(views)
            == "Pay this week: 5,200.00 in 2 payments, after 100.00 of cash discounts."
        )
        assert sentences.discounts(views).startswith(words)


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
    assert "300.00 less 120.00 of credit note CN-1" in Views(plan).payments(now=False)["note"].tolist()


def test_an_item_that_is_unknown_or_out_of_reach_is_named_and_not_ordered():
    forecast = pd.DataFrame({"sku": ["C", "Z"], "2027-01": 90, "2027-02": 80})
    items = TABLES["items"].assign(on_hand=[100, 900, 5], lead_time=[None, "40 days", None])
    plan = planned(items=items, forecast=forecast, cash=None)
    assert set(plan.orders["sku"]) == {FORMULA, "C"}
    for words in (("'Z'", "the table of items lacks"), ("'0042'", "--periods")):
        assert any(all(word in said for word in words) for said in plan.warnings)


def test_the_payments_that_are_shown_are_whole_cents_that_add_up():
    invoices = ledger(*([f"A-{number}", MARKUP, "2026-12-28", 100.2] for number in range(5)))
    views = Views(planned(invoices=invoices, cash=None))
    assert views.payments(now=True)["amount"].tolist() == [98.2] * 5
    assert "491.00 in 5 payments" in sentences.to_pay(views)
    assert views.cash()["paid"][0] == pytest.approx(491, abs=1e-9)


@pytest.mark.parametrize(
    ("suppliers", "words"),
    [
        ("AB", "2 cash discounts: 100.00 from A (@1) and 100.00 from B (@1). That loses 200.00"),
        ("AAAA", "4 cash discounts: 4 from A (400.00). That loses 400.00"),
        ("AAAABBBCCDE", "3 from B (300.00), 2 from C (200.00) and 2 from other suppliers (200.00). That"),
    ],
)
def test_many_discounts_given_up_still_make_one_sentence(plan, suppliers, words):
    lost = pd.concat([plan.discounts_given_up.assign(supplier=name) for name in suppliers], ignore_index=True)
    assert words in sentences.discounts(Views(replace(plan, discounts_given_up=lost)))


def test_only_shortages_that_the_plan_chose_are_put_down_to_the_cash():
    waiting = planned(items=TABLES["items"].assign(on_hand=[100, 50, -5]))
    assert waiting.cash_binds and waiting.stock["waiting"].max() == 5
    assert "Cash is short" not in " ".join(sentences.shortages(Views(waiting)))
    suppliers = TABLES["suppliers"].assign(supplier_terms="cod")
    starved = planned(suppliers=suppliers, invoices=None, cash="300/week")
    assert "Cash is short, so the plan lets customers wait" in sentences.shortages(Views(starved))[-1]
    assert "A better plan may avoid" in sentences.shortages(Views(replace(starved, status="feasible")))[-1]


def test_only_an_optimal_plan_is_called_so(plan):
    assert "is optimal" in sentences.quality(Views(plan))
    stopped = replace(plan, status="feasible", bound=plan.objective - 250, gap=0.02, message="")
    assert "optimal" not in sentences.quality(Views(stopped))
    assert "saves at most 250.00" in sentences.quality(Views(stopped))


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


def test_a_plan_that_is_far_from_its_bound_comes_with_a_warning(plan):
    def warnings(gap):
        job = SimpleNamespace(gap=1e-3, time_used=1.0)
        solved = solve.Solved([], plan.objective * (1 - gap), True)
        return solve._judged(replace(plan, warnings=[]), solved, job).warnings

    assert warnings(0.01) == []
    assert "a gap of 21%" in warnings(0.21)[0]


def test_cash_that_is_overdrawn_by_itself_is_not_put_down_to_invoices():
    plan = planned(invoices=None, cash=TABLES["cash"].assign(amount=[2000, -9000]))
    assert plan.status == "infeasible"
    assert "allows a plan is 7,000.00" in plan.message and "invoices" not in plan.message
