"""Reading the tables of a dated plan."""

import datetime
import re
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest
from dated_cases import REFERENCES, START, date_of, situation_of, tables_of

import formulations as fm
from formulations.problems.terms import read_terms
from formulations.tables.dated.situation import read_situation
from formulations.tables.questions import Questions

ITEMS = {"sku": ["A", "B"], "supplier": ["Acme", "Bolt"], "on_hand": [10, 20], "demand": [365, 730]}
KEYS = {"unit_cost": 4.0, "holding_rate": 0.2, "pack_size": 1}
SUPPLIERS = {"supplier": ["Acme", "Bolt"], "supplier_terms": ["2/10 net 30", "net 45"]}
INVOICE = ["invoice", "supplier", "date", "amount"]


def items(**columns):
    return pd.DataFrame(
        {name: cells for name, cells in (ITEMS | KEYS | columns).items() if cells is not None}
    )


def read(table=None, **given):
    usual = {"suppliers": pd.DataFrame(SUPPLIERS), "start": START, "periods": 4, "cost_of_capital": "10%"}
    return read_situation(items() if table is None else table, **usual | given)


def rows(header, *cells):
    return pd.DataFrame(list(cells), columns=header)


def stocked(situation):
    return {item.sku: item for account in situation.accounts for item in account.items}


def owed(situation):
    return {(one.supplier, bill.number): bill.amount for one in situation.accounts for bill in one.invoices}


def warned(situation, *words):
    return any(all(word in warning for word in words) for warning in situation.warnings)


def refusal(table=None, **given):
    with pytest.raises(fm.InputError) as error:
        read(table, **given)
    return str(error.value)


def comparable(situation):
    def item(one):
        keys = dict(one.problem.values) | dict.fromkeys(("cost_of_capital", "demand", "safety_stock"))
        return one.sku, one.on_hand, one.safety_stock, one.forecast, sorted(one.deliveries), keys

    accounts = [(replace(one, items=()), list(map(item, one.items))) for one in situation.accounts]
    return situation.calendar, situation.cost_of_capital, situation.cash, accounts


@pytest.mark.parametrize("reference", REFERENCES, ids=lambda one: one["name"])
def test_the_reference_tables_give_the_reference_situation(reference):
    case = reference["case"]
    money = {key: case[key] for key in ("overdraft", "overdraft_rate") if key in case}
    assert comparable(read_situation(**tables_of(case) | money)) == comparable(situation_of(case))


def test_clean_tables_give_no_warning_and_demand_serves_as_the_forecast():
    situation = read()
    assert situation.warnings == ()
    assert stocked(situation)["B"].forecast == pytest.approx([14] * 4)
    assert situation.cash is None


def test_stock_must_be_given_and_below_0_is_waiting_customers():
    assert "--default on_hand=0" in refusal(items(on_hand=None))
    assert [
        item.on_hand for item in stocked(read(items(on_hand=None), defaults={"on_hand": 0})).values()
    ] == [0, 0]
    assert [item.on_hand for item in stocked(read(items(on_hand=["-3", "(4)"]))).values()] == [-3, -4]


def test_a_plans_columns_do_not_upset_the_steady_models():
    suppliers = pd.DataFrame(SUPPLIERS | {"order_cost": 30, "order_every": "1 week"})
    dated = suppliers.assign(next_order_date="2027-01-11")
    plain = fm.solve_table(items(on_hand=None, cost_of_capital=0.1), suppliers=suppliers)
    solved = fm.solve_table(items(cost_of_capital=0.1), suppliers=dated)
    assert solved["cost"].tolist() == plain["cost"].tolist()
    assert solved.attrs["warnings"] == plain.attrs["warnings"]
    assert read(suppliers=dated).accounts[0].next_order_date == date_of(7)


def test_a_plan_has_one_cost_of_capital():
    table = items(cost_of_capital=["10%", "20%"])
    mean, chosen = read(table, cost_of_capital=None), read(table, cost_of_capital="7%")
    assert (mean.cost_of_capital, chosen.cost_of_capital) == pytest.approx((0.15, 0.07))
    assert warned(mean, "mean of 15.00%") and not chosen.warnings
    assert "--cost-of-capital" in refusal(cost_of_capital=None)
    assert read(cost_of_capital=0).cost_of_capital == 0
    assert (
        read(
            suppliers=pd.DataFrame(SUPPLIERS | {"cost_of_capital": "9%"}), cost_of_capital=None
        ).cost_of_capital
        == 0.09
    )
    ledger = rows([*INVOICE, "Terms"], ["7", "Acme", START, 100, "2/10 net 30"])
    assert "--cost-of-capital" in refusal(suppliers=None, invoices=ledger, cost_of_capital=None)


def test_a_period_is_whole_days():
    situation = read(period="1 month")
    assert situation.calendar.days == 30
    assert warned(situation, "30 days")
    assert "period = '7'" in refusal(period="7")


@pytest.mark.parametrize(
    ("key", "value"), [("production_rate", 5000), ("max_cycle", 0.1), ("backlog_cost", 3)]
)
def test_a_key_that_a_plan_cannot_model_is_refused(key, value):
    table = items(**{key: [value, None]})
    assert f"cannot model {key}: row 0" in refusal(table)
    assert len(stocked(read(table, overrides={key: None}))) == 2


def test_orders_are_whole_units_unless_any_quantity_will_do():
    def packs(table, **given):
        return [item.pack for item in stocked(read(table, **given)).values()]

    assert packs(items(pack_size=[None, 6])) == [1, 6]
    assert packs(items(pack_size=["Any", None]), defaults={"pack_size": 4}) == [None, 4]
    assert packs(items(pack_size=[None, 6]), defaults={"pack_size": "any"}) == [None, 6]
    assert packs(items(), overrides={"pack_size": "any"}) == [None, None]


def test_a_plan_runs_13_periods_past_its_longest_lead_time():
    assert read(items(lead_time=["15 days", "2 days"]), periods=None).calendar.periods == 16


def test_the_settings_about_money():
    given = {"overdraft": "50 000", "overdraft_rate": "14%", "paid_late": "2 weeks", "bank_holidays": "de"}
    situation = read(budget="7/week", cash_from_sales=True, **given)
    assert (situation.overdraft, situation.overdraft_rate, situation.paid_late) == (50_000, 0.14, 14)
    assert situation.cash_from_sales and situation.calendar.bank_holidays == "DE"
    for name, value in (
        ("overdraft", -1),
        ("overdraft", "50,000"),
        ("overdraft_rate", 14),
        ("paid_late", "soon"),
    ):
        assert refusal(**{name: value}).startswith(f"{name} = ")


def test_terms_that_are_set_leave_what_is_owed_alone():
    ledger, orders = (
        rows(INVOICE, ["7", "Bolt", START, 100]),
        rows(["sku", "date", "quantity"], ["B", date_of(3), 5]),
    )
    bolt = read(invoices=ledger, open_orders=orders, overrides={"supplier_terms": "net 90"}).accounts[1]
    assert [one.terms.text for one in bolt.invoices] == ["net 45", "net 45"]
    assert bolt.items[0].problem["supplier_terms"].text == "net 90"


def test_all_questions_of_all_tables_come_in_one_run_and_their_flags_answer_them():
    tables = {
        "table": items(Transit_time=[3, 4]),
        "invoices": rows([*INVOICE, "Retention", "Status"], ["7", "Acme", START, 100, 5, "Limbo"]),
        "open_orders": rows(["sku", "date", "quantity", "Status"], ["A ", date_of(3), 5, "Limbo"]),
        "forecast": rows(["sku", "2027-01", "2027-02"], ["a.", 5, 7], ["B", 5, 7]),
        "cash": rows(["date", "amount", "Dividend"], [START, 500, 70]),
    }
    with pytest.raises(Questions, match=r"^6 questions") as stop:
        read(**tables)
    flags = [re.findall(r'--map "(.*?)=(.*?)"', one.text) for one in stop.value.findings]
    answers = dict(
        own[-1] if one.code == "unread column" else own[0]
        for own, one in zip(flags, stop.value.findings, strict=True)
    )
    assert answers["invoices:Status:Limbo"] == "open" and answers["forecast:sku:a."] == "A"
    assert sum(owed(read(**tables, columns=answers)).values()) == 120


def test_all_faulty_rows_are_named_in_one_error():
    said = refusal(
        items(unit_cost=[-1, 4], on_hand=[1, "many"]),
        invoices=rows(INVOICE, ["1", "Acme", "soon", 50]),
    )
    assert said.startswith("3 rows cannot be used")
    assert all(part in said for part in ("row 0: unit_cost = -1", "row 1: on_hand = 'many'", "'soon'"))


@pytest.mark.parametrize(
    "forecast",
    [
        rows(["sku", "date", "quantity"], ["A", "2027-01-01", 310], ["A", "2027-02-01", 560]),
        rows(["Item No.", "Month", "Forecast"], ["A", "Jan 2027", 310], ["A", "Feb 2027", 560]),
        rows(["sku", "2027-01", "2027-02"], ["A", 310, 560]),
        rows(["sku", "Jan", "Feb"], ["A", 310, 560]),
    ],
)
def test_months_are_spread_by_day(forecast):
    situation = read(forecast=forecast, start="2027-01-18")
    assert stocked(situation)["A"].forecast == pytest.approx([70, 70, 140, 140, 140, 140])
    assert stocked(situation)["B"].forecast == pytest.approx([14] * 4)
    assert warned(situation, "forecast lacks", "'B'")


def test_a_forecast_stands_in_for_demand_and_names_unknown_items():
    forecast = rows(["sku", "2027-01-04", "2027-01-11"], ["A", 5, 7], ["B", 0, 0], ["Z", 1, 1])
    situation = read(items(demand=None), forecast=forecast, periods=2)
    assert stocked(situation)["A"].forecast == pytest.approx([5, 7])
    assert warned(situation, "'Z'", "lacks")
    assert "ends early" in refusal(items(demand=None), forecast=forecast)
    assert "--start" in refusal(forecast=forecast, start="2028-01-03")
    assert "--forecast" in refusal(items(demand=None))
    assert "--forecast" in refusal(items(demand=None, unit_cost=None))


def test_an_invoice_from_an_unknown_supplier_is_still_paid():
    situation = read(invoices=rows(INVOICE, ["7", "Acne", "2026-12-28", 100]))
    assert owed(situation) == {("Acne", "7"): 100}
    assert warned(situation, "'Acne'", "Acme", "due at once")


def test_invoices_with_only_a_due_date_are_paid_on_it():
    situation = read(invoices=rows(["supplier", "Due date", "amount"], ["Acme", "2027-01-20", 100]))
    (invoice,) = situation.accounts[0].invoices
    (offer,) = invoice.terms.offers
    assert offer.instalments[0].due_date(invoice.date) == datetime.date(2027, 1, 20)
    assert warned(situation, "no invoice date")


def test_a_repeated_invoice_is_paid_once_or_refused():
    first, other = ["7", "Acme", "2026-12-28", 100], ["7", "Bolt", "2026-12-28", 30]
    situation = read(invoices=rows(INVOICE, first, first, other))
    assert owed(situation) == {("Acme", "7"): 100, ("Bolt", "7"): 30}
    assert warned(situation, "paid once")
    assert "rows 0, 1: invoice '7' is repeated" in refusal(invoices=rows(INVOICE, first, [*first[:3], 90]))


def test_a_credit_note_is_set_against_the_oldest_invoices():
    ledger = [
        ["2", "Acme", "2026-12-30", 100],
        ["1", "Acme", "2026-12-20", 40],
        ["C", "Acme", "2027-01-02", -50],
    ]
    situation = read(invoices=rows(INVOICE, *ledger, ["D", "Bolt", "2027-01-02", "25.00-"]))
    assert owed(situation) == {("Acme", "2"): 90}
    assert "credit note C" in situation.accounts[0].invoices[0].note
    assert warned(situation, "'D'", "25.00 remains")


def test_an_open_order_brings_goods_and_an_invoice():
    header = ["sku", "date", "quantity", "value"]
    orders = rows(
        header, ["A", "2027-01-13", 30, 120], ["B", "2026-12-01", 5, None], ["Z", "2027-01-05", 1, 9]
    )
    situation = read(open_orders=orders)
    assert [item.deliveries for item in stocked(situation).values()] == [((date_of(9), 30),), ((START, 5),)]
    (invoice,) = situation.accounts[0].invoices
    assert (invoice.date, invoice.amount, invoice.terms) == (date_of(9), 120, read_terms("2/10 net 30"))
    assert sum(owed(situation).values()) == 120 + 5 * 4 + 9
    assert warned(situation, "before the start") and warned(situation, "'Z'")


def test_cash_may_go_out_and_a_budget_is_short_for_it():
    cash = rows(["date", "amount"], ["2027-01-04", 500], ["2027-01-12", -200], ["2027-01-17", 50])
    assert read(cash=cash).cash == ((START, 500), (date_of(8), -200), (date_of(13), 50))
    assert read(budget="70000/week").budget == read(cash="70000/week").budget == pytest.approx(10_000)
    assert "has no rows" in refusal(cash=cash.iloc[:0])
    assert "80000/week" in refusal(budget="80000")
    assert "not both" in refusal(budget="1/week", cash=cash)
    assert "running balance" in refusal(cash=cash.rename(columns={"amount": "balance"}))


@pytest.mark.parametrize("table, year", [("forecast", 2027), ("history", 2026)])
def test_a_table_of_demand_without_any_figure_is_refused(table, year):
    days = pd.date_range(f"{year}-01-04", periods=8, freq="7D")
    assert "empty" in refusal(**{table: pd.DataFrame({"sku": "A", "date": days, "quantity": None})})


def test_too_long_a_plan_is_refused_before_its_cells_are_read():
    assert "300,000" in refusal(
        pd.DataFrame(KEYS | {"sku": range(100_000), "supplier": "Acme", "demand": "?"})
    )
    assert "104" in refusal(periods=105)


def test_one_workbook_holds_all_the_tables(tmp_path):
    tables = {
        "suppliers": pd.DataFrame(SUPPLIERS),
        "forecast": rows(["sku", pd.Timestamp("2027-01-01"), pd.Timestamp("2027-02-01")], ["A", 62, 56]),
        "open_orders": rows(["sku", "date", "quantity"], ["A", date_of(8), 30]),
        "invoices": rows(INVOICE, [17, "Acme", date_of(-3), 100]),
        "cash": rows(["date", "amount"], [START, 500]),
    }
    with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
        for name, table in (tables | {"stock": items()}).items():
            table.to_excel(book, sheet_name=name.replace("_", " ").capitalize(), index=False)
    assert comparable(read(tmp_path / "all.xlsx", suppliers=None)) == comparable(read(**tables))


def test_a_german_export_is_read(tmp_path):
    ledger = (
        "Offene Posten;;;\r\n\r\nRechnungsnummer;Lieferant;Rechnungsdatum;Offener Betrag (€)\r\n"
        "0017;ACME;28.12.2026;1.250,50\r\nSumme;;;1.250,50\r\n"
    )
    (tmp_path / "op.csv").write_bytes(ledger.encode("cp1252"))
    (invoice,) = read(invoices=tmp_path / "op.csv").accounts[0].invoices
    assert (invoice.number, invoice.date, invoice.amount) == ("0017", datetime.date(2026, 12, 28), 1250.5)


def test_the_headers_of_an_accounting_package_are_known():
    header = ["Contact", "Invoice Date", "Invoice Number", "Total", "Amount Due"]
    ledger = rows(header, ["Acme", "22/12/2026", "A-9", "2,310.00", "1,310.00"])
    situation = read(items().rename(columns={"on_hand": "Free Stock"}), invoices=ledger)
    assert (owed(situation), stocked(situation)["B"].on_hand) == ({("Acme", "A-9"): 1310}, 20)
    assert situation.warnings == ()


def test_a_sheet_that_may_hold_a_lacking_table_is_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
        items().to_excel(book, sheet_name="Items", index=False)
        rows(["date", "amount"], [START, 500]).to_excel(book, sheet_name="Cash", index=False)
        rows(INVOICE, [17, "Acme", date_of(-3), 100]).to_excel(book, sheet_name="Old debts", index=False)
    assert "'Old debts' seems to hold invoices" in refusal(tmp_path / "all.xlsx")
    assert warned(read(tmp_path / "all.xlsx", invoices=rows(INVOICE)), "not 'Old debts'.", "Open orders")


def test_a_ledgers_hidden_rows_are_a_question_if_they_would_count(tmp_path):
    ledger = rows([*INVOICE, "Status"], [1, "Acme", START, 10, "Paid"], [2, "Acme", START, 20, "Open"])
    for row in (2, 3):
        with pd.ExcelWriter(tmp_path / f"{row}.xlsx", engine="openpyxl") as book:
            ledger.to_excel(book, index=False)
            book.sheets["Sheet1"].row_dimensions[row].hidden = True
    situation = read(invoices=tmp_path / "2.xlsx")
    assert (owed(situation), situation.warnings) == ({("Acme", "2"): 20}, ())
    assert "Hidden or filtered out: row 3" in refusal(invoices=tmp_path / "3.xlsx")


def test_the_cash_of_past_weeks_may_be_spent():
    cash = rows(["date", "amount"], [date_of(-14), 500], [date_of(-7), 300], [date_of(7), 50])
    assert '--map "date=date"' in refusal(cash=cash)
    assert read(cash=cash, columns={"date": "date"}).cash == ((START, 500), (START, 300), (date_of(7), 50))
    assert read(cash=cash[1:]).cash == ((START, 300), (date_of(7), 50))


def test_a_closure_in_two_columns():
    suppliers = pd.DataFrame(
        SUPPLIERS | {"Closed from": ["2027-12-20", None], "Closed to": ["2028-01-03", None]}
    )
    assert [one.closed for one in read(suppliers=suppliers).accounts] == [((date_of(350), date_of(364)),), ()]


def test_an_order_that_is_paid_still_arrives_and_one_that_is_received_does_not():
    lines = [["A", date_of(1), 5, "Paid"], ["A", date_of(1), 70, "Fully Received"]]
    situation = read(open_orders=rows(["sku", "date", "quantity", "Status"], *lines))
    assert (stocked(situation)["A"].deliveries, owed(situation)) == (((date_of(1), 5),), {})


def test_what_is_received_and_not_billed_is_still_owed():
    header = ["sku", "ETA", "Ordered", "Received", "Billed", "Unit price"]
    situation = read(open_orders=rows(header, ["A", date_of(2), 100, 60, 20, 3]))
    assert (stocked(situation)["A"].deliveries[0][1], sum(owed(situation).values())) == (40, 240)


def test_an_orders_own_cells_may_stand_on_its_first_line_only():
    header = ["Order", "Vendor", "Expected Arrival", "Status", "Product", "Quantity"]
    lines = [["1", "Acme", date_of(2), "Cancelled", "A", 5], [None] * 4 + ["B", 6]]
    lines += [["2", "Bolt", date_of(4), "Confirmed", "A", 7], [None] * 4 + ["B", 8]]
    situation = read(open_orders=rows(header, *lines))
    assert [item.deliveries for item in stocked(situation).values()] == [
        ((date_of(4), 7),),
        ((date_of(4), 8),),
    ]
    assert owed(situation) == {("Bolt", "order 2"): 60}


def test_a_unit_that_nothing_explains_is_a_question():
    table, orders = (
        items(UoM="pcs", pack_size=6),
        rows(["sku", "date", "quantity", "UoM"], ["A", START, 2, "Box"]),
    )
    assert '--map "open_orders:UoM:Box=pack"' in refusal(table, open_orders=orders)

    def arriving(orders, **given):
        return stocked(read(table, open_orders=orders, **given))["A"].deliveries[0][1]

    assert [arriving(orders, columns={"UoM:Box": size}) for size in ("pack", "10")] == [12, 20]
    assert arriving(orders.assign(value=2 * 6 * 4)) == 12
    assert arriving(orders.assign(UoM="Box of 24")) == 48


def test_a_date_in_the_past_may_be_that_of_the_order():
    table, orders = items(lead_time="14 days"), rows(["SKU", "Date", "Qty"], ["A", date_of(-3), 5])
    assert '--map "Date=ordered_on"' in refusal(table, open_orders=orders)
    assert stocked(read(table, open_orders=orders, columns={"Date": "ordered_on"}))["A"].deliveries == (
        (date_of(11), 5),
    )


def test_tax_comes_from_the_item_then_its_supplier_then_the_default():
    suppliers = pd.DataFrame(SUPPLIERS | {"VAT %": [7, None]})
    orders = rows(["sku", "date", "quantity", "value"], ["A", START, 5, 100])
    situation = read(suppliers=suppliers, open_orders=orders, defaults={"tax_rate": "19%"})
    assert [item.tax_rate for item in stocked(situation).values()] == [0.07, 0.19]
    assert owed(situation) == {("Acme", "order of A"): pytest.approx(107)}
    assert stocked(read(items(tax_rate=["No VAT", 0.2]), suppliers=suppliers))["A"].tax_rate == 0
    assert "tax_rate:GST on Expenses=20%" in refusal(items(tax_rate=["GST on Expenses", 0.2]))


def test_blocked_suppliers_and_closures():
    closed = ["2027-12-20 to 2028-01-03; 2028-05-01", None]
    suppliers = pd.DataFrame(SUPPLIERS | {"Blocked": ["Payment", "Yes"], "closed": closed})
    acme, bolt = read(suppliers=suppliers, invoices=rows(INVOICE, ["7", "Acme", START, 100])).accounts
    assert [acme.items[0].orderable, bolt.items[0].orderable, bool(acme.invoices[0].held)] == [
        True,
        False,
        True,
    ]
    assert [f"{first} {last}" for first, last in acme.closed] == [
        "2027-12-20 2028-01-03",
        "2028-05-01 2028-05-01",
    ]
    assert "closed = 'Christmas'" in refusal(suppliers=suppliers.assign(closed="Christmas"))


@pytest.mark.parametrize(
    ("text", "spans"),
    [
        ("until 2027-01-24", ["2027-01-04 2027-01-24"]),
        ("geschlossen bis 24.01.2027", ["2027-01-04 2027-01-24"]),
        ("from 2027-01-11 to 2027-01-24", ["2027-01-11 2027-01-24"]),
        ("between 2027-01-11 and 2027-01-24", ["2027-01-11 2027-01-24"]),
        ("2027-01-11 and 2027-01-24", ["2027-01-11 2027-01-11", "2027-01-24 2027-01-24"]),
        ("2027-01-11 → 2027-01-24", ["2027-01-11 2027-01-24"]),
        ("2027-01-11\n2027-01-24", ["2027-01-11 2027-01-11", "2027-01-24 2027-01-24"]),
        (46433, ["2027-02-15 2027-02-15"]),
        ("11.01.-24.01.2027", ["2027-01-11 2027-01-24"]),
        ("Jan 11 - Jan 24, 2027", ["2027-01-11 2027-01-24"]),
        ("20 Dec to 3 Jan 2028", ["2027-12-20 2028-01-03"]),
        ("20 Dec 2027 to 3 Jan 2028", ["2027-12-20 2028-01-03"]),
        (
            "stocktaking 2027-03-01; vom 20.12. bis 03.01.2028",
            ["2027-03-01 2027-03-01", "2027-12-20 2028-01-03"],
        ),
    ],
)
def test_closures_as_buyers_write_them(text, spans):
    situation = read(suppliers=pd.DataFrame(SUPPLIERS | {"closed": [text, None]}))
    assert [f"{first} {last}" for first, last in situation.accounts[0].closed] == spans
    assert any(said.startswith(f"'Acme' is closed: {spans[0][:10]}") for said in situation.readings)


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"closed": "from 2027-01-18"}, "its first and its last day"),
        ({"closed": "2027-01-18 onwards"}, "its first and its last day"),
        ({"closed": "2027-01-18 -"}, "its first and its last day"),
        ({"closed": "2027-01-18 until further notice"}, "its first and its last day"),
        ({"Closed from": "2027-01-18", "Closed to": None}, "its first and its last day"),
        ({"Closed from": "2027-01-18"}, "its first and its last day"),
        ({"closed": "2027-01-11 2027-01-24"}, "write 'to' between"),
        ({"closed": "2027-01-24 to 2027-01-11"}, "ends before it begins"),
    ],
)
def test_a_closure_without_an_end_is_not_taken_for_one_day(columns, said):
    assert said in refusal(suppliers=pd.DataFrame(SUPPLIERS | columns))


def test_a_review_period_is_refused_only_where_the_plan_would_order_more_often():
    table = items(review_period=["21 days", "1 week"])
    assert "cannot model review_period: row 0." in refusal(table)
    assert len(read(table, suppliers=pd.DataFrame(SUPPLIERS | {"order_every": "3 weeks"})).items) == 2


def test_a_demand_that_the_sales_overrule_is_named():
    weeks = pd.date_range(end="2026-12-28", periods=20, freq="7D")
    sales = pd.DataFrame(
        [(sku, day, 14) for sku in "AB" for day in weeks], columns=["sku", "date", "quantity"]
    )
    (said,) = read(items(demand=[9000, 730]), history=sales).warnings
    assert said.startswith("The key demand of 1 item ('A') is far from the sales")


@pytest.mark.parametrize("value", ["30.000", "1.500"])
def test_a_limit_whose_point_may_part_thousands_is_refused(value):
    assert "may be thousands" in refusal(limits={"stock_value": value})


def test_stock_by_warehouse_is_added_up_and_may_expire():
    table = items(
        sku="A",
        supplier="Acme",
        demand=None,
        Warehouse=["North", "South"],
        Reserved=[1, 2],
        expires="2027-02-01",
    )
    (item,) = stocked(read(table, defaults={"demand": 365})).values()
    assert (item.on_hand, item.expires) == (27, datetime.date(2027, 2, 1))
    assert "is repeated" in refusal(table.assign(demand=365))


@pytest.mark.parametrize(
    ("columns", "opening"),
    [
        ({"amount": [900, 300], "Type": ["Receipt", "Payment"]}, []),
        ({"Cash in": [900, None], "Wages": [None, "(200.00)"], "Rent": [0, 100]}, []),
        ({"Debit": [900, None], "Credit": [None, 300], "Balance": [950, 650]}, [50]),
        ({"Debit": [None, 300], "Credit": [900, None], "Balance": [950, 650]}, [50]),
        ({"Opening balance": [50, 950], "Net": [900, -300], "Closing balance": [950, 650]}, [50]),
    ],
)
def test_cash_in_its_usual_layouts(columns, opening):
    cash = read(cash=pd.DataFrame({"date": [START, date_of(7)], **columns})).cash
    assert [amount for _, amount in cash] == [*opening, 900, -300]


def test_debit_and_credit_of_cash_are_a_question_without_a_balance():
    assert '--map "Credit=money_in"' in refusal(cash=rows(["date", "Debit", "Credit"], [START, 5, 9]))


def test_customers_pay_on_the_due_date_or_by_their_terms():
    ledger = rows(["customer", "date", "amount"], ["Deli", date_of(-5), 100], ["Deli", date_of(-2), -30])
    assert '--default "customer_terms=net 30"' in refusal(receivables=ledger)
    assert read(receivables=ledger, defaults={"customer_terms": "net 30"}).receivables == ((date_of(25), 70),)
    late = read(receivables=ledger.rename(columns={"date": "due_date"}))
    assert late.receivables == ((START, 70),) and warned(late, "70.00 is overdue")


def test_weeks_that_end_on_their_date():
    forecast = rows(["sku", "2027-01-10", "2027-01-17"], ["A", 5, 7])
    assert '--map "2027-01-10=date (week end)"' in refusal(forecast=forecast)
    situation = read(forecast=forecast, columns={"2027-01-10": "date (week end)"})
    assert stocked(situation)["A"].forecast[:2] == (5, 7)


def test_two_forecasts_in_one_table_are_not_added_up():
    lines = [
        ["A", day, units, name]
        for name, units in (("low", 31), ("high", 62))
        for day in ("2027-01-01", "2027-02-01")
    ]
    forecast = rows(["sku", "date", "yhat", "Scenario"], *lines)
    assert '--map "Scenario:low="' in refusal(forecast=forecast)
    assert stocked(read(forecast=forecast, columns={"Scenario:low": ""}))["A"].forecast[0] == pytest.approx(
        14
    )


def test_decisions_fix_lines_and_payments():
    ledger = rows(INVOICE, ["7", "Acme", START, 100], ["7", "Bolt", START, 50])
    header = ["sku", "date", "quantity", "supplier", "invoice", "pay_on"]
    decided = rows(header, ["A", START, 0, None, None, None], [None, None, None, "Bolt", 7, date_of(9)])
    acme, bolt = read(invoices=ledger, decided=decided).accounts
    assert (acme.items[0].decided, acme.invoices[0].pay_on, bolt.invoices[0].pay_on) == (
        ((START, 0),),
        None,
        date_of(9),
    )
    assert "several suppliers" in refusal(invoices=ledger, decided=decided.drop(columns="supplier"))
    assert "'Z' is none of the items" in refusal(decided=rows(header[:3], ["Z", START, 1]))
    assert "another quantity" in refusal(decided=rows(header[:3], ["A", START, 1], ["A", START, 2]))


def test_a_bills_number_goes_before_its_id():
    header = ["Bill ID", "Bill Number", "Vendor Name", "Bill Date", "Balance"]
    situation = read(invoices=rows(header, ["460000000098765", "B-17", "Acme", "2026-12-28", 100]))
    assert owed(situation) == {("Acme", "B-17"): 100}


def test_several_unknown_labels_are_not_offered_one_meaning():
    ledger = [["1", "Acme", "2026-12-28", 100, "Z8"], ["2", "Acme", "2026-12-28", 50, "Z9"]]
    said = refusal(invoices=rows([*INVOICE, "Status"], *ledger))
    assert '"Status:Z8=MEANING"' in said
    assert "open or held" in said


@pytest.mark.parametrize("how", ["overrides", "defaults"])
def test_a_setting_for_expires_is_read_as_a_date_or_refused(how):
    assert "expires = 'soon': expected a date" in refusal(**{how: {"expires": "soon"}})
    assert stocked(read(**{how: {"expires": "9999-12-31"}}))["A"].expires is None
    situation = read(**{how: {"expires": "01/02/2027"}}, date_order="dmy")
    assert stocked(situation)["A"].expires == datetime.date(2027, 2, 1)


def test_batches_whose_dates_are_in_two_orders_are_refused():
    assert "Write them all alike" in refusal(items(sku="A", expires=["13/02/2027", "02/13/2027"]))


@pytest.mark.parametrize(("cell", "code"), [(0.05, "0%"), (5, '0"%"'), (5, "General"), ("5%", "0%")])
def test_the_discount_of_an_open_order_is_what_its_workbook_shows(cell, code, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["sku", "date", "quantity", "price", "discount"])
    book.active.append(["A", date_of(3), 100, 4, cell])
    book.active["E2"].number_format = code
    book.save(tmp_path / "orders.xlsx")
    assert list(owed(read(open_orders=tmp_path / "orders.xlsx")).values()) == [pytest.approx(380)]


def test_a_short_row_among_the_decisions_is_named(tmp_path):
    cells = "sku,date,change quantity to,note\nA,2027-01-04,5\nB,2027-01-04,7,more\n"
    (tmp_path / "decided.csv").write_text(cells)
    assert warned(read(decided=tmp_path / "decided.csv"), "ewer cells than the header")


def test_invoices_are_read_beside_a_table_of_suppliers_without_rows():
    given = {"suppliers": rows(list(SUPPLIERS)), "invoices": rows(INVOICE, ["1", "Acme", START, 50])}
    assert owed(read(items(supplier=[None, None]), **given)) == {("Acme", "1"): 50}
