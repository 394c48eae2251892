"""What a dated plan says, in sentences, in its workbook and in its report. The tables are invented."""

import re
from dataclasses import replace
from html import unescape

import openpyxl
import pandas as pd
import pytest

import formulations as fm
from formulations.optimise.dated import solve
from formulations.optimise.dated.solve import solve_plan
from formulations.output.markup import as_text
from formulations.output.plots.over_time import plot_plan
from formulations.output.views import plan_sentences as sentences
from formulations.output.views.plan import plan_document
from formulations.output.views.plan_tables import Views
from formulations.solvers.milp.search import PartSearch
from formulations.tables.dated.situation import read_situation

FORMULA, MARKUP = "=SUM(A1:A9)", "<script>$x$</script>"
ITEMS = pd.DataFrame(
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
)
SUPPLIERS = pd.DataFrame(
    {
        "supplier": [MARKUP, "Bolt"],
        "supplier_terms": ["2/10 net 30", "net 45"],
        "lead_time": "7 days",
        "freight": [0, 25],
    }
)
GIVEN_UP = f"gives up the cash discount from {MARKUP} (@1). That loses 100.00"


def ledger(*rows):
    return pd.DataFrame(list(rows), columns=["invoice", "supplier", "date", "amount"])


def planned(items=ITEMS, **changes):
    given = {
        "suppliers": SUPPLIERS,
        "invoices": ledger(["@1", MARKUP, "2026-12-28", 5000], ["B-2", "Bolt", "2026-11-01", 300]),
        "cash": pd.DataFrame({"date": ["2027-01-04", "2027-01-25"], "amount": [2000, 9000]}),
    }
    return fm.plan(items, start="2027-01-04", periods=5, cost_of_capital="10%", workers=1, **given | changes)


def said_in_each_format(plan, folder):
    fm.save_plan(plan, folder / "plan.xlsx")
    fm.report(plan, folder / "plan.html")
    cells = (cell for row in openpyxl.load_workbook(folder / "plan.xlsx")["Summary"].values for cell in row)
    page = unescape((folder / "plan.html").read_text("utf-8"))
    texts = as_text(plan_document(Views(plan), "text")), " ".join(map(str, cells)), page
    return [" ".join(text.split()) for text in texts]


@pytest.fixture(scope="module")
def plan():
    return planned()


def test_the_workbook_holds_the_whole_plan(plan, tmp_path):
    fm.save_plan(plan, tmp_path / "plan.xlsx")
    sheets = pd.read_excel(tmp_path / "plan.xlsx", sheet_name=None, dtype={"sku": str})
    now, ahead = sheets["Order this week"], sheets["Orders ahead"]
    assert now["sku"].dropna().tolist() == [FORMULA, "0042", "C"]
    for column, total in (("value", "value"), ("order value", "value"), ("freight", "freight")):
        assert now[column].sum() + ahead[column].sum() == pytest.approx(plan.purchase_orders[total].sum())
    assert sheets["Pay this week"]["invoice"].dropna().tolist() == ["B-2"]
    assert sheets["Payments ahead"]["amount"].sum() == pytest.approx(plan.payments["amount"].sum() - 300)
    for sheet, column, own in (
        ("Cash", "balance", plan.cash["balance"]),
        ("Cash", "lowest balance", plan.cash["lowest"]),
        ("Cash by day", "balance", plan.daily_cash["balance"]),
    ):
        assert sheets[sheet][column].dropna().tolist() == pytest.approx(own.tolist(), abs=0.01)
    assert sheets["Shortages"][["sku", "cause", "lost"]].dropna().to_numpy().tolist() == [
        ["C", "lead time", 15]
    ]
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]


def test_a_wide_sheet_prints_over_further_pages_and_not_smaller(plan, tmp_path):
    fm.save_plan(plan, tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    orders, payments = book["Order this week"], book["Pay this week"]
    assert (orders.page_setup.fitToWidth, orders.print_title_cols) == (2, "$A:$C")
    assert (payments.page_setup.fitToWidth or 1, payments.print_title_cols) == (1, None)


def edited(plan, path, changes):
    """Save a plan's workbook with cells changed. Each is named by sheet, a cell in its row, and header."""
    fm.save_plan(plan, path)
    book = openpyxl.load_workbook(path)
    for (sheet, name, header), value in changes.items():
        headers, *rows = book[sheet].iter_rows()
        row = next(row for row in rows if name in [cell.value for cell in row])
        row[[cell.value for cell in headers].index(header)].value = value
    book.save(path)
    return path


@pytest.mark.parametrize("header", ["change quantity to", "quantity"])
def test_the_changed_cells_of_the_workbook_are_the_decisions(plan, tmp_path, header):
    changes = {("Order this week", "0042", header): 77, ("Order this week", FORMULA, header): 0}
    changes["Pay this week", "B-2", "change date to"] = pd.Timestamp("2027-01-12")
    again = planned(decided=edited(plan, tmp_path / "plan.xlsx", changes))
    today = again.orders[again.orders["date"] == "2027-01-04"].set_index("sku")["quantity"]
    assert today["0042"] == 77 and FORMULA not in today
    assert [item.sku for item in again.situation.items if item.decided] == [FORMULA, "0042"]
    assert again.payments.set_index("invoice")["date"]["B-2"] == pd.Timestamp("2027-01-12")
    assert not any("left out" in warning for warning in again.warnings)


@pytest.mark.parametrize(
    ("changed", "is_edited", "resumed"),
    [({}, False, 3), ({"overrides": {"holding_rate": "300%"}}, False, 1), ({}, True, 1)],
    ids=["same tables", "other costs", "edited by hand"],
)
def test_a_replan_resumes_only_what_still_holds(plan, tmp_path, monkeypatch, changed, is_edited, resumed):
    path = edited(plan, tmp_path / "plan.xlsx", {("Order this week", "0042", "change quantity to"): 77})
    book = openpyxl.load_workbook(path)
    assert book["Search"].sheet_state == "hidden"
    if is_edited:
        book["Search"]["A3"] = book["Search"]["A3"].value.replace(":[", ":[9", 1)
        book.save(path)
    resume, calls = PartSearch.resume, []
    monkeypatch.setattr(PartSearch, "resume", lambda *given: calls.append(resume(*given)) or calls[-1])
    monkeypatch.setattr(solve, "_last_found", {})
    again = planned(decided=path, gap=0, **changed)
    # From the workbook, one supplier is resumed with the decision and both without. Afresh, only one without.
    assert calls == [True] * resumed
    decided = pd.DataFrame({"sku": ["0042"], "date": ["2027-01-04"], "quantity": [77]})
    afresh = planned(decided=decided, gap=0, **changed)
    for figure in ("objective", "bound", "credit_needed", "cost_of_decisions"):
        assert getattr(again, figure) == pytest.approx(getattr(afresh, figure))


NOW, PAY, DAY = "Order this week", "Pay this week", pd.Timestamp("2027-01-04")


def decisions_in(path):
    """The lines and payments that a workbook decides, and the warnings of reading it."""
    owed = ledger(["@1", MARKUP, "2026-12-28", 5000], ["B-2", "Bolt", "2026-11-01", 300])
    given = {"suppliers": SUPPLIERS, "invoices": owed, "start": DAY, "cost_of_capital": "10%"}
    situation = read_situation(ITEMS, decided=path, **given)
    found = {(item.sku, str(day)): units for item in situation.items for day, units in item.decided}
    found |= {one.number: str(one.pay_on) for own in situation.accounts for one in own.invoices if one.pay_on}
    return found, " ".join(situation.warnings)


@pytest.mark.parametrize(
    ("changes", "decided"),
    [
        ({(NOW, FORMULA, "packs"): 3}, {(FORMULA, "2027-01-04"): 30}),
        ({(NOW, "0042", "quantity"): None}, {("0042", "2027-01-04"): 0}),
        ({(NOW, "0042", "quantity"): 500, (NOW, "0042", "value"): 5000}, {("0042", "2027-01-04"): 500}),
        (
            {(NOW, "0042", "quantity"): 500, (NOW, "0042", "change quantity to"): 9},
            {("0042", "2027-01-04"): 9},
        ),
        (
            {(NOW, "0042", "quantity"): 60, (NOW, "0042", "order on"): pd.Timestamp("2027-01-05")},
            {("0042", "2027-01-04"): 0, ("0042", "2027-01-05"): 60},
        ),
        ({(PAY, "B-2", "pay on"): pd.Timestamp("2027-01-20")}, {"B-2": "2027-01-20"}),
    ],
    ids=["packs", "cleared", "with its value", "yellow wins", "moved", "pay on"],
)
def test_a_cell_that_is_typed_over_is_a_decision(plan, tmp_path, changes, decided):
    assert decisions_in(edited(plan, tmp_path / "plan.xlsx", changes))[0] == decided


@pytest.mark.parametrize("header", ["change quantity to", "quantity"])
@pytest.mark.parametrize("word", ["no", "none", "skip", "-", "n/a", "2 packs"])
def test_a_word_for_a_quantity_is_refused(plan, tmp_path, header, word):
    with pytest.raises(fm.InputError, match=r"1 row cannot be used(.|\n)*skips? the line"):
        decisions_in(edited(plan, tmp_path / "plan.xlsx", {(NOW, "0042", header): word}))


def test_deleted_lines_are_skipped_and_what_is_not_read_is_named(plan, tmp_path):
    path = edited(plan, tmp_path / "plan.xlsx", {(NOW, "C", "unit price"): 1, (PAY, "B-2", "amount"): 7})
    book = openpyxl.load_workbook(path)
    book[NOW].delete_rows(next(row[0].row for row in book[NOW].iter_rows() if row[2].value == "0042"))
    book[NOW].cell(book[NOW].max_row + 2, 1, "ask for 20 more salt")
    book["Orders ahead"].append([None, None, "C", None, 12])
    book.save(path)
    decided, warnings = decisions_in(path)
    assert decided == {("0042", "2027-01-04"): 0, ("C", "2027-01-04"): 12}
    for said in (
        "skipped: '0042'",
        "'unit price' is not",
        "'amount' is not",
        "'ask for 20 more salt'",
        "first day",
    ):
        assert said in warnings
    assert "Plan again each" not in warnings


def test_a_second_round_keeps_changes_and_undoes_decisions(plan, tmp_path):
    first = {(NOW, "0042", "change quantity to"): 77, (NOW, FORMULA, "change quantity to"): 0}
    first |= {(NOW, "C", "quantity"): 33, (PAY, "B-2", "change date to"): pd.Timestamp("2027-01-06")}
    again = planned(decided=edited(plan, tmp_path / "plan.xlsx", first))
    second = {(NOW, FORMULA, "change quantity to"): None, (NOW, "C", "quantity"): 34}
    second[PAY, "B-2", "pay on"] = pd.Timestamp("2027-01-07")
    kept = {("0042", "2027-01-04"): 77, ("C", "2027-01-04"): 34, "B-2": "2027-01-07"}
    assert decisions_in(edited(again, tmp_path / "again.xlsx", second))[0] == kept


def reworked(path, change):
    book = openpyxl.load_workbook(path)
    change(book)
    book.save(path)
    return path


def test_sheets_may_be_renamed_and_empty_yellow_columns_deleted(plan, tmp_path):
    def change(book):
        book[NOW].delete_cols([cell.value for cell in book[NOW][1]].index("change quantity to") + 1)
        book[NOW].title, book[PAY].title = "Bestellung", "Zahlungen"
        del book["Orders ahead"], book["Summary"]

    changes = {(NOW, "C", "quantity"): 33, (PAY, "B-2", "change date to"): pd.Timestamp("2027-01-06")}
    path = reworked(edited(plan, tmp_path / "plan.xlsx", changes), change)
    decided, warnings = decisions_in(path)
    assert (decided, "not read" in warnings) == ({("C", "2027-01-04"): 33, "B-2": "2027-01-06"}, False)


@pytest.mark.parametrize("title", ["change quantity to", "order on"])
def test_a_column_that_was_renamed_is_asked_for(plan, tmp_path, title):
    def change(book):
        next(cell for cell in book[NOW][1] if cell.value == title).value = "mine"

    path = reworked(edited(plan, tmp_path / "plan.xlsx", {(NOW, "C", "change quantity to"): 33}), change)
    with pytest.raises(fm.InputError, match=f"the column '{title}' is gone"):
        decisions_in(path)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({(NOW, FORMULA, "quantity"): 120, (NOW, FORMULA, "packs"): 3}, "both changed, and differ"),
        ({(NOW, "C", "sku"): "0042"}, "one of two rows for its item and day"),
        ({(NOW, "C", "quantity"): 9, (NOW, "C", "supplier"): MARKUP}, "'C' is not bought from"),
    ],
)
def test_edits_that_could_mean_two_things_are_refused(plan, tmp_path, changes, said):
    with pytest.raises(fm.InputError, match=said):
        decisions_in(edited(plan, tmp_path / "plan.xlsx", changes))


@pytest.mark.parametrize(("typed", "ordered"), [("2027-01-06", "2027-01-04"), ("2027-01-10", "2027-01-11")])
def test_a_line_that_is_moved_by_some_days_goes_to_an_order_day(plan, tmp_path, typed, ordered):
    changes = {(NOW, "C", "quantity"): 33, (NOW, "C", "order on"): pd.Timestamp(typed)}
    lines = planned(decided=edited(plan, tmp_path / "plan.xlsx", changes)).orders.query("sku == 'C'")
    assert lines[["date", "quantity"]].iloc[0].tolist() == [pd.Timestamp(ordered), 33]


def test_each_instalment_is_moved_and_put_back_by_its_own_row(tmp_path):
    owed = ledger(["I-1", "Bolt", "2026-12-28", 800]).assign(supplier_terms="50% net 10, 50% net 39")

    def paid_after(earlier, changes):
        path = edited(earlier, tmp_path / "plan.xlsx", changes)
        made = planned(cash=None, invoices=owed, decided=path)
        assert not fm.check_plan(made.situation, made.orders, made.payments).broken
        return made, [f"{day:%m-%d}" for day in made.payments.query("invoice == 'I-1'")["date"]]

    first, day = planned(cash=None, invoices=owed), pd.Timestamp
    late, days = paid_after(first, {(PAY, "I-1", "change date to"): day("2027-01-29")})
    assert days == ["01-29", "02-05"]
    assert paid_after(late, {("Payments ahead", day("2027-02-05"), "pay on"): day("2027-01-15")})[1] == [
        "01-15",
        "01-29",
    ]
    undone, days = paid_after(late, {("Payments ahead", "I-1", "change date to"): None})
    assert (days, undone.cost_of_decisions) == (["01-07", "02-05"], None)


def test_a_replan_names_the_other_lines_that_change(plan, tmp_path):
    path = edited(plan, tmp_path / "plan.xlsx", {(NOW, "0042", "change quantity to"): 77})
    again = planned(ITEMS.assign(on_hand=[100, 50, 900]), decided=path)
    before = plan.orders.query("sku == 'C'")["quantity"].iloc[0]
    assert f"C from {before:.0f}" in " ".join(said for _, said in sentences.outcome(Views(again)))
    assert "0042 from" not in " ".join(said for _, said in sentences.outcome(Views(again)))


def test_the_cover_and_the_reason_allow_for_stock_that_expires():
    items = ITEMS.assign(on_hand=[100, 1000, 5], expires=[None, "2027-01-11", None])
    line = Views(planned(items, cash=None)).lines(now=True).set_index("sku").loc["0042"]
    assert line["weeks of cover"] == pytest.approx(1 + line["quantity"] / 50)
    assert line["reason"].startswith("Some stock expires.")


def test_a_purchase_order_has_what_a_supplier_needs_and_keeps_its_number(tmp_path):
    items = ITEMS.assign(
        unit=["kg", "sack", "kg"], currency="EUR", **{"Vendor Item No.": ["x", "B-77", "B-78"]}
    )
    suppliers = SUPPLIERS.assign(Address=["", "1 Mill Lane"], City=["", "Leeds"], Email="a@example.com")
    alone = planned(items[1:], suppliers=suppliers[1:], cash=None, invoices=None)
    fm.save_plan(alone, f"{tmp_path}/send/", buyer=MARKUP)
    page = (tmp_path / "send" / "PO-20270104-64231-bolt.html").read_text("utf-8")
    assert "<script" not in page
    for text in (MARKUP, "1 Mill Lane, Leeds", "B-77", "sack", "Total EUR"):
        assert f">{text}<" in unescape(page)


def test_a_workbook_without_changes_is_a_question(plan, tmp_path):
    with pytest.raises(fm.InputError, match="nothing is decided"):
        planned(decided=edited(plan, tmp_path / "plan.xlsx", {}))


def test_the_report_draws_the_balance_by_day_and_keeps_text_as_text(plan, tmp_path):
    assert all(GIVEN_UP in said for said in said_in_each_format(plan, tmp_path))
    html = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert re.findall(r'<img alt="(.*?)"', html)[0] == "The balance at the end of each day"
    assert ("<script" in html, "is no saving" in html) == (False, True)
    drawn = plot_plan(Views(plan)).axes[0].lines[0].get_ydata()
    assert drawn[:-1] == pytest.approx(plan.daily_cash["balance"].to_numpy(), abs=0.01)


def test_the_credit_that_is_needed_and_an_overdrafts_interest_are_told(plan, tmp_path):
    short = Views(replace(plan, credit_needed=3200.004))
    assert "an overdraft of 3,200.01, cash would not limit" in sentences.overdraft(short)
    # With 2,000 in the bank and 300 due, paying 4,900 on Thursday the 7th lacks 3,200 until the 25th.
    situation = replace(planned(ITEMS.assign(on_hand=9000)).situation, overdraft=4000, overdraft_rate=0.12)
    for said in said_in_each_format(solve_plan(situation, workers=1), tmp_path):
        assert "lowest on Thursday 2027-01-07, at -3,200.00" in said
        assert f"used on 18 days. At 12% a year the interest is {3200 * 0.12 * 18 / 365:.2f}" in said


def test_a_held_invoice_is_listed_with_its_reason(plan, tmp_path):
    first, *others = plan.situation.accounts
    first = replace(first, invoices=tuple(replace(one, held="disputed") for one in first.invoices))
    held = solve_plan(replace(plan.situation, accounts=(first, *others)), workers=1)
    text, summary, page = said_in_each_format(held, tmp_path)
    assert all("On hold: 1 invoice for 5,000.00" in said for said in (text, summary, page))
    assert "disputed" in text and "disputed" in page
    assert pd.read_excel(tmp_path / "plan.xlsx", "On hold")["reason"][0] == "disputed"


def test_with_enough_cash_the_discount_is_taken():
    for budget, words in (("9000/week", "The cash is enough"), (None, "No cash limit")):
        views = Views(planned(cash=None, budget=budget))
        assert "5,200.00 in 2 payments, after 100.00 of cash discounts." in sentences.to_pay(views)
        assert (sentences.discounts(views).startswith(words), sentences.overdraft(views)) == (True, "")


def test_the_payments_that_are_shown_are_whole_cents_that_add_up():
    invoices = ledger(*([f"A-{number}", MARKUP, "2026-12-28", 100.2] for number in range(5)))
    views = Views(planned(invoices=invoices, cash=None))
    assert views.payments(now=True)["amount"].tolist() == [98.2] * 5
    assert "491.00 in 5 payments" in sentences.to_pay(views)
    assert views.cash()["paid"][0] == pytest.approx(491, abs=1e-9)


@pytest.mark.parametrize(
    ("suppliers", "words"),
    [
        ("AB", "2 cash discounts, from A (100.00), B (100.00). That loses 200.00"),
        ("AAAA", "4 cash discounts, from A (400.00). That loses 400.00"),
        ("AAAABBBCCDE", "from A (400.00), B (300.00), C (200.00) and 2 more. That"),
    ],
)
def test_many_discounts_given_up_still_make_one_sentence(plan, suppliers, words):
    lost = pd.concat([plan.discounts_given_up.assign(supplier=name) for name in suppliers], ignore_index=True)
    assert words in sentences.discounts(Views(replace(plan, discounts_given_up=lost)))


def test_each_shortage_is_put_down_to_its_own_cause(plan):
    (said,) = sentences.shortages(Views(plan))
    assert said.startswith("Demand is lost for 1 item ('C'), because the lead time")
    starved = planned(
        suppliers=SUPPLIERS.assign(supplier_terms="cod"), invoices=None, cash=None, budget="300/week"
    )
    assert re.search("Customers wait for .*because the cash", " ".join(sentences.shortages(Views(starved))))
    assert "A better plan may avoid" in sentences.shortages(Views(replace(starved, status="feasible")))[-1]


def test_only_an_optimal_plan_is_called_so_and_a_gap_is_also_given_in_money(plan):
    assert "is optimal" in sentences.quality(Views(plan))
    gaps = {"bound": plan.objective - 250, "gap": 0.02, "gap_without_goods": 0.4}
    said = sentences.quality(Views(replace(plan, status="feasible", message="", **gaps)))
    assert "optimal" not in said
    assert "saves at most 250.00, which is 40.00% of the costs without the goods" in said


def test_the_workbook_starts_with_the_exceptions(tmp_path):
    items = ITEMS.assign(
        on_hand=[100, 2000, 5], shelf_life=["3 days", None, None], min_order=[None, None, 400]
    )
    plan = planned(items, cash=None)
    fm.save_plan(plan, tmp_path / "plan.xlsx")
    first = pd.read_excel(tmp_path / "plan.xlsx", dtype={"sku": str}).dropna(subset="sku")
    found = {(row.what, row.sku): row.units for row in first.itertuples()}
    assert found[("runs out", "C")] == 15
    assert found[("expires", FORMULA)] == round(plan.stock["expired"].sum(), 1)
    assert (found[("large order", "C")], found[("in excess", "0042")]) == (400, pytest.approx(2000 - 26 * 50))
    assert first["what"].iloc[0] == "runs out"


def test_a_lines_cover_counts_the_stock_and_what_is_on_its_way():
    ordered = pd.DataFrame({"sku": ["0042"], "date": "2027-01-20", "quantity": 30, "value": 0})
    views = Views(planned(open_orders=ordered, cash=None))
    line = views.lines(now=True).set_index("sku").loc["0042"]
    assert line[["in stock", "on its way", "demand a week"]].tolist() == pytest.approx([50, 30, 50])
    assert line["weeks of cover"] == pytest.approx((80 + line["quantity"]) / 50)


def test_a_folder_gets_purchase_orders_and_files_to_import(tmp_path):
    plan = planned(cash=None)
    fm.save_plan(plan, f"{tmp_path}/send/")
    names = sorted(path.name for path in tmp_path.glob("send/[!.]*"))
    pages = ["PO-20270104-19407-script-x-script.html", "PO-20270104-64231-bolt.html"]
    assert names == [*pages, "order-lines-2027-01-04.csv", "payments-2027-01-04.csv"]
    first, bolt = ((tmp_path / "send" / name).read_text("utf-8") for name in pages)
    assert ("<script" in first, MARKUP in unescape(first), "Flour" in first) == (False, True, False)
    order = plan.purchase_orders.query("supplier == 'Bolt'").iloc[0]
    assert f">{order['value'] + 25:,.2f}<" in bolt and "net 45" in bolt

    lines, paid = (pd.read_csv(tmp_path / "send" / name, dtype={"sku": str}) for name in names[2:])
    assert lines["sku"].tolist() == [f"'{FORMULA}", "0042", "C"]
    assert lines["value"].sum() == pytest.approx(
        plan.orders["value"][plan.orders["date"] < "2027-01-11"].sum()
    )
    figures = paid.set_index("invoice").loc["'@1", ["gross_amount", "discount", "amount", "due_date"]]
    assert figures.tolist() == [5000, 100, 4900, "2027-01-07"]


def test_a_folder_loses_only_the_unchanged_files_of_the_plan_that_is_replaced(plan, tmp_path):
    (tmp_path / "payments-2027-01-04.csv").write_text("mine")
    fm.save_plan(plan, tmp_path)
    (signed,) = tmp_path.glob("PO-*-script-*")
    signed.write_text("signed")
    with pytest.warns(UserWarning, match=f"not of this plan: {signed.name}"):
        fm.save_plan(planned(ITEMS.assign(on_hand=9000)), tmp_path)
    assert {path.name: path.stat().st_size < 9 for path in tmp_path.glob("[!.]*")} == {
        signed.name: True,
        "payments-2027-01-04.csv": True,
        "payments-2027-01-04-2.csv": False,
        "order-lines-2027-01-04.csv": False,
    }
