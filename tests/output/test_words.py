"""What a reader is told: of a discounted profit, and in a catalogue's report and workbook."""

import math
import re

import openpyxl
import pandas as pd
import pytest
from test_report import money, rows_in, section

import formulations as fm
from benchmarks.items import mixed_items

ITEM = {"demand": 12000, "order_cost": 80, "unit_cost": 10, "holding_rate": "15%", "cost_of_capital": "12%"}
NO_MARGIN = ITEM | {"selling_price": 10, "supplier_terms": "net 60"}


def page_of(subject, folder):
    fm.report(subject, folder / "report.html")
    return (folder / "report.html").read_text("utf-8")


def test_an_item_sold_at_cost_loses_money_before_discounting(tmp_path):
    result = fm.solve(NO_MARGIN)
    quantity = result.order_quantity
    assert result.profit > 0
    assert result.undiscounted_profit == pytest.approx(-80 * 12000 / quantity - 1.5 * quantity / 2, rel=1e-10)
    page = page_of(result, tmp_path)
    assert f"<dt>Discounted profit a year</dt><dd>{money(result.profit)}" in page
    for said in (" ".join(str(result).split()), result._repr_html_(), page):
        assert "discounted at 12% a year" in said
        assert "Customers are taken to pay at once" in said
        assert money(result.undiscounted_profit) in said


def test_the_note_follows_the_problem():
    assert "pay on the terms 'net 30'" in " ".join(
        str(fm.solve(NO_MARGIN | {"customer_terms": "net 30"})).split()
    )
    for problem in (ITEM, NO_MARGIN | {"cost_of_capital": 0}):
        result = fm.solve(problem)
        assert result.undiscounted_profit is None
        assert "discounted" not in str(result)
        assert "undiscounted_profit" not in fm.solve_table(pd.DataFrame([problem]))


@pytest.mark.parametrize("rate", ["0.5%", "35%"])
def test_the_undiscounted_profit_is_the_simulators_at_a_rate_of_0(rate):
    items = mixed_items(14).assign(cost_of_capital=rate)
    items["selling_price"] = 1.5 * items["unit_cost"]
    solved = fm.solve_table(items, workers=1)
    assert (solved["status"] == "optimal").sum() > 10
    for at in solved.index[solved["status"] == "optimal"]:
        problem = fm.from_dict(items.loc[at].dropna().to_dict())
        result = fm.solve(problem)
        plain = fm.simulate(problem.replace(cost_of_capital=0), result).profit
        for figure in (result.undiscounted_profit, solved["undiscounted_profit"][at]):
            assert figure == pytest.approx(plain, abs=1e-7 * result.cost)


def test_a_tables_totals_and_what_ifs_say_it_too(command, tmp_path):
    pd.DataFrame([NO_MARGIN, NO_MARGIN | {"cost_of_capital": 0}, ITEM]).to_csv(
        tmp_path / "items.csv", index=False
    )
    solved = fm.solve_table(tmp_path / "items.csv")
    plain = money(solved["undiscounted_profit"][0] + solved["profit"][1])
    yoghurt = money(fm.solve(fm.load("yoghurt")).undiscounted_profit)
    for figure, said in (
        (plain, command(tmp_path / "items.csv").out),
        (plain, page_of(solved, tmp_path)),
        (yoghurt, command("sensitivity", "yoghurt", "--keys", "demand").out),
        (yoghurt, command("compare", "yoghurt", "--demand", "18000", "9000").out),
    ):
        assert figure in said
        assert re.search(r"profit is discounted.*taken to pay at once", " ".join(said.split()))


@pytest.fixture(scope="module")
def export():
    """Each row's warning about today's order has other figures, and every other row also loses money."""
    return pd.DataFrame(
        {"Vendor": "North", "Item No.": f"A-{at}", "Item Description": f"Bolt M{at}"}
        | ITEM
        | {"demand": 1000 + at, "selling_price": 9 + 6 * (at % 2), "min_order": 100 + at}
        | {"current_order_quantity": 10 + at}
        for at in range(30)
    )


def test_a_catalogue_starts_with_every_order_and_has_one_entry_a_kind_of_warning(export, tmp_path):
    solved = fm.solve_table(export)
    page = page_of(solved, tmp_path)
    assert re.search(r'<section id="(.*?)"', page)[1] == "orders"
    orders = {row[0]: row[2] for row in rows_in(page, "orders") if row[0] != "item"}
    assert orders == {f"A-{at} Bolt M{at}": f"{solved['order_quantity'][at]:.1f}" for at in range(30)}
    assert "The other 10" in section(page, "orders")

    limit, loss = rows_in(page, "warnings")
    assert limit[:3] == ["today's order breaks a limit", "30", "A-0 Bolt M0"]
    assert loss[:3] == ["negative profit", "15", "A-0 Bolt M0"]
    assert f"{loss[3]} {limit[3]}" == solved["warnings"][0]
    assert [row[1:3] for row in rows_in(page_of(solved[1::2], tmp_path), "warnings")] == [
        ["15", "A-1 Bolt M1"]
    ]


def test_a_workbook_opens_at_the_answer_and_keeps_its_columns(export, command, tmp_path):
    export.to_csv(tmp_path / "items.csv", index=False)
    command(tmp_path / "items.csv", "-o", tmp_path / "plan.xlsx")
    sheet, solved = openpyxl.load_workbook(tmp_path / "plan.xlsx").active, fm.solve_table(export)
    pane = sheet.sheet_view.pane
    assert [cell.value for cell in sheet[1]] == list(solved)
    assert sheet.cell(1, int(pane.xSplit)).value == "Item Description"
    assert math.isclose(sheet[pane.topLeftCell].value, solved["order_quantity"][0])
    again = fm.solve_table(tmp_path / "plan.xlsx")
    assert again["undiscounted_profit"].tolist() == pytest.approx(solved["undiscounted_profit"].tolist())
    assert again.attrs["warnings"] == solved.attrs["warnings"]
