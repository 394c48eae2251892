"""A dated plan as its users meet it: the call, the command, the workbook and the report."""

import json
import re
from dataclasses import replace
from html import unescape

import openpyxl
import pandas as pd
import pyomo.environ as pyo
import pytest
from dated_cases import REFERENCES, tables_of

import formulations as fm
from formulations.checks.dated import check_plan
from formulations.planning.dated.tables.situation import read_situation
from formulations.present.dated import sentences
from formulations.present.dated.views import Views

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
GIVEN_UP = f"gives up 1 cash discount: 100.00 from {MARKUP} (@1). That loses 100.00, or 7"


def planned(**changes):
    plan = fm.plan(**TABLES | SETTINGS | changes)
    assert check_plan(plan.situation, plan.orders, plan.payments, may_run_short=plan.cash_binds).broken == []
    return plan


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


def test_only_an_optimal_plan_is_called_so(plan):
    assert "is optimal" in sentences.quality(Views(plan))
    stopped = replace(plan, status="feasible", bound=plan.objective - 250, gap=0.02, message="")
    assert "optimal" not in sentences.quality(Views(stopped))
    assert "at most 250.00 less" in sentences.quality(Views(stopped))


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


def test_the_example_is_read_without_a_warning():
    situation = read_situation("wholesaler")
    assert situation.warnings == ()
    assert sum(len(account.items) for account in situation.accounts) == 311
    assert situation.cash and any(account.invoices for account in situation.accounts)
