"""What a buyer sees of a plan with suppliers and limits, and of a negotiation."""

import math
import re
import zipfile

import openpyxl
import pandas as pd
import pytest

import formulations as fm
from formulations.output.views.totals import Summary
from formulations.tables.items import read_tables

ITEMS = pd.DataFrame(
    {
        "sku": ["a", "b", "c"],
        "supplier": ["Acme", "ACME.", "=Bolt"],
        "kind": ["x", "y", "y"],
        "demand": [1200, 2400, 900],
        "unit_cost": [10, 5, 8],
        "holding_cost": [2, 1, 2],
        "current_order_quantity": [100, 200, 300],
    }
)
SUPPLIERS = pd.DataFrame({"supplier": ["Acme", "=Bolt"], "order_cost": [60, 25], "freight": [36, 0]})
# Textbook figures: each supplier's best cost is sqrt(2 A sum(h D)), and today Acme delivers 12 times.
GOODS, BEST = 31_200, math.sqrt(2 * 96 * 4800) + math.sqrt(2 * 25 * 1800)
TODAY_AT_ACME, TODAY_AT_BOLT = 12 * 96 + 200, 3 * 25 + 300
ON_TERMS = {"suppliers": SUPPLIERS.assign(supplier_terms="2/10 net 30", cost_of_capital="12%")}


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ITEMS.to_csv("items.csv", index=False)
    SUPPLIERS.assign(supplier=["Acme", "'=Bolt"]).to_csv("suppliers.csv", index=False)
    return "items.csv", "--suppliers", "suppliers.csv"


def test_the_totals_and_the_saving_hold_the_shared_costs():
    summary = Summary(fm.solve_table(ITEMS, suppliers=SUPPLIERS))
    assert summary.cost.amount == pytest.approx(GOODS + BEST)
    assert summary.saving.amount == pytest.approx(TODAY_AT_ACME + TODAY_AT_BOLT - BEST)


def test_no_saving_is_claimed_for_a_supplier_with_only_some_of_todays_orders():
    summary = Summary(
        fm.solve_table(ITEMS.assign(current_order_quantity=[100, None, 300]), suppliers=SUPPLIERS)
    )
    assert (summary.saving.amount, summary.saving.rows) == (pytest.approx(TODAY_AT_BOLT - 300), 1)
    assert any("No saving is claimed for Acme" in note for note in summary.notes())


def test_a_part_of_a_plan_holds_only_its_own_suppliers_costs(tmp_path):
    plan = fm.solve_table(ITEMS, suppliers=SUPPLIERS)
    assert Summary(plan[2:]).cost.amount == pytest.approx(7200 + 300)
    assert Summary(plan[1:]).saving.rows == 1
    fm.report(plan, tmp_path / "plan.html", by="kind")
    assert re.search(r"orders that groups share</th>.*?>480\.00<", (tmp_path / "plan.html").read_text(), re.S)


def test_the_screen_starts_with_the_suppliers(command, files):
    done = command(*files)
    assert [line.split() for line in done.out.splitlines()[1:3]] == [
        ["Acme", "73.0", "4,800", "4,800", "no", "discount", "paid", "392.00"],
        ["=Bolt", "60.8", "1,200", "1,200", "no", "discount", "75.00"],
    ]
    assert "--suppliers" not in done.err


def test_the_workbook_leads_with_the_answer_and_reads_back(command, files):
    first = command(*files, "--limit", "space=300", "-o", "plan.xlsx")
    book = openpyxl.load_workbook("plan.xlsx")
    assert book.sheetnames == ["Orders", "Plan", "Limit costs", "Limits", "Suppliers", "Summary"]
    assert (book["Orders"]["A3"].value, book["Orders"]["A3"].data_type) == ("=Bolt", "s")
    assert b"'Limit costs'!$B$2" in zipfile.ZipFile("plan.xlsx").read("xl/charts/chart1.xml")
    again = command("plan.xlsx", "-o", "again.xlsx")
    assert "the plan is at 300, and the limit is 300" in first.out
    assert again.out.replace("again.xlsx", "plan.xlsx") == first.out


def test_the_report_leads_with_the_answer(command, files, tmp_path):
    assert command("report", *files, "--limit", "space=300", "-o", "plan.html").status == 0
    html = (tmp_path / "plan.html").read_text()
    assert (
        html.index('id="suppliers"') < html.index('id="orders"') < html.index('alt="What the limit on space')
    )
    assert "solved on its own" not in html
    assert "ACME." not in html[html.index('id="groups"') : html.index('id="costliest"')]


def test_a_limit_that_cannot_be_met_is_told_with_its_least(command, files):
    done = command(*files, "--set", "min_order=100", "--limit", "space=10", "-o", "plan.xlsx")
    assert done.status == 1
    assert "The least that can is 150" in " ".join(done.out.split())


def test_the_example_is_read_without_a_fault():
    tables = read_tables("wholesaler", suppliers="wholesaler-suppliers")
    assert (len(tables.items.frame), len(tables.suppliers.valid), tables.items.faults) == (311, 14, {})


def at_acme(terms, factor=1.0):
    suppliers = ON_TERMS["suppliers"].assign(supplier_terms=terms)
    plan = fm.solve_table(ITEMS.assign(unit_cost=ITEMS["unit_cost"] * factor), suppliers=suppliers)
    return plan.attrs["suppliers"][0]


def test_an_offer_is_weighed_against_today():
    offers = [{"supplier_terms": "net 60", "unit_cost": "+1%"}, {"supplier_terms": "3/10 net 30"}]
    frame, today = fm.compare(ITEMS, supplier="acme", alternatives=offers, **ON_TERMS), at_acme("2/10 net 30")
    assert frame["rank"].tolist() == [3, 1]
    for row, factor in zip(frame.itertuples(), (1.01, 1), strict=True):
        own = at_acme(row.supplier_terms, factor)
        assert row.yearly_change == pytest.approx(own["cost"] - today["cost"])
        assert row.working_capital_change == pytest.approx(own["working_capital"] - today["working_capital"])
        even = at_acme(row.supplier_terms, factor * (1 - row.break_even_price_cut))
        assert even["cost"] == pytest.approx(today["cost"], rel=1e-7)


def test_sensitivity_moves_a_suppliers_keys_and_its_items():
    frame = fm.sensitivity(ITEMS, ["freight", "holding_cost"], "-50%", suppliers=SUPPLIERS, supplier="Acme")
    changes = [math.sqrt(2 * 78 * 4800) - 960, math.sqrt(2 * 96 * 2400) - 960]
    assert frame["yearly_change"].tolist() == pytest.approx(changes)
    assert frame["break_even_price_cut"].tolist() == pytest.approx(
        [one / 24_000 for one in changes], rel=1e-5
    )


def test_an_alternative_that_loses_an_item_is_no_saving():
    items = ITEMS.assign(max_order=[None, 500, None])
    row = fm.compare(items, suppliers=SUPPLIERS, supplier="Acme", order_every=["3 months"]).iloc[0]
    assert row["status"] == "infeasible"
    assert row[["yearly_change", "rank", "break_even_price_cut"]].isna().all()


def test_the_sentences_say_whose_price(command, files):
    done = command("compare", *files, "--supplier", "Acme", "--alternative", "unit_cost=+1%", "freight=0")
    text = " ".join(done.out.split())
    assert "prices +1% costs 240.00 a year more. It needs a price cut of 0.99% from Acme" in text
    assert "freight 0 saves 201.05 a year. It beats today until Acme raises its prices by 0.838%" in text
    assert "freight -10%" in " ".join(command("sensitivity", *files, "--supplier", "Acme").out.split())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--freight", "0"], "choose one with --supplier (supplier=): 'Acme', '=Bolt'"),
        (["--supplier", "Acne", "--freight", "0"], "did you mean Acme?"),
        (["--supplier", "Acme", "--unit-cost", "9"], "such as '+1%'"),
        (["--supplier", "Acme", "--frieght", "9"], "did you mean --freight?"),
        (["--supplier", "Acme", "--order-every", "2"], "2 means 2 years; write '2 days'"),
        (["--supplier", "Acme", "--freight", "0", "-o", "suppliers.csv"], "suppliers.csv"),
    ],
)
def test_a_comparison_that_cannot_be_made_says_why(command, files, words, message):
    done = command("compare", *files, *words)
    assert done.status == 2
    assert message in done.err


def test_a_comparison_that_leaves_out_an_item_says_so_and_fails(command, tmp_path):
    items = "sku,supplier,demand,unit_cost,holding_rate\na,North,1200,5,20%\nb,North,-4,5,20%\n"
    (tmp_path / "items.csv").write_text(items)
    (tmp_path / "suppliers.csv").write_text("supplier,order_cost\nNorth,50\n")
    done = command(
        "compare", tmp_path / "items.csv", "--suppliers", tmp_path / "suppliers.csv", "--freight", 9
    )
    assert (done.status, "North (only 1 of its 2 items)" in done.out) == (1, True)
