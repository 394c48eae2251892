"""Reading the tables of a dated plan."""

import datetime
from dataclasses import replace

import pandas as pd
import pytest
from dated_cases import REFERENCES, START, date_of, situation_of, tables_of

import formulations as fm
from formulations.problems.terms import read_terms
from formulations.tables.dated.situation import read_situation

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
        return one.sku, one.on_hand, one.safety_stock, one.forecast, list(map(one.arriving, range(60))), keys

    accounts = [(replace(one, items=()), list(map(item, one.items))) for one in situation.accounts]
    return situation.calendar, situation.cost_of_capital, situation.cash, accounts


@pytest.mark.parametrize("reference", REFERENCES, ids=lambda one: one["name"])
def test_the_reference_tables_give_the_reference_situation(reference):
    case = reference["case"]
    assert comparable(read_situation(**tables_of(case))) == comparable(situation_of(case))


def test_clean_tables_give_no_warning_and_demand_serves_as_the_forecast():
    situation = read()
    assert situation.warnings == ()
    assert stocked(situation)["B"].forecast == pytest.approx([14] * 4)
    assert situation.cash is None


def test_stock_that_is_not_given_is_none_and_below_0_is_waiting_customers():
    situation = read(items(on_hand=None))
    assert [item.on_hand for item in stocked(situation).values()] == [0, 0]
    assert warned(situation, "on_hand")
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
    assert warned(read(cost_of_capital=None), "--cost-of-capital")


def test_a_period_is_whole_days():
    situation = read(period="1 month")
    assert situation.calendar.days == 30
    assert warned(situation, "30 days")
    assert "period = '7'" in refusal(period="7")


def test_keys_without_effect_and_loose_quantities_are_warned_of():
    situation = read(items(production_rate=[5000, None], pack_size=[None, 6]))
    assert warned(situation, "production_rate", "'A'")
    assert warned(situation, "--default pack_size=1", "'A'")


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
    situation = read(items(demand=None), forecast=forecast)
    assert stocked(situation)["A"].forecast == pytest.approx([5, 7, 6, 6])
    assert warned(situation, "'Z'", "lacks") and warned(situation, "ends early")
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


def test_figures_that_would_change_the_plan_are_not_passed_over_in_silence():
    cash = rows(["date", "Cash in", "Wages", "note"], ["2027-01-04", 900, "(300.00)", "week 1"])
    situation = read(items(on_order=[5, 0], reserved=[0, 2], backorders=0), cash=cash)
    assert len(situation.warnings) == 3
    assert all(warned(situation, name) for name in ("and not 'Wages'.", "'on_order'", "'reserved'"))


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
    assert [item.arrivals for item in stocked(situation).values()] == [(0, 30), (5,)]
    (invoice,) = situation.accounts[0].invoices
    assert (invoice.date, invoice.amount, invoice.terms) == (date_of(9), 120, read_terms("2/10 net 30"))
    assert sum(owed(situation).values()) == 129
    assert (
        warned(situation, "before the start") and warned(situation, "'Z'") and warned(situation, "no value")
    )


def test_cash_may_go_out_and_a_budget_is_short_for_it():
    cash = rows(["date", "amount"], ["2027-01-04", 500], ["2027-01-12", -200], ["2027-01-17", 50])
    assert read(cash=cash).cash == (500, -150, 0, 0)
    assert warned(read(cash=cash.assign(amount=[100, -200, 50])), "2027-01-11", "50.00 more has gone out")
    assert read(budget="80000/week").cash == read(cash="80000/week").cash == pytest.approx([80_000] * 4)
    assert read(budget="700/week", period=datetime.timedelta(days=1)).cash == pytest.approx([100] * 4)
    assert "80000/week" in refusal(budget="80000")
    assert "not both" in refusal(budget="1/week", cash=cash)
    assert "running balance" in refusal(cash=cash.rename(columns={"amount": "balance"}))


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
        rows(INVOICE, [17, "Acme", date_of(-3), 100]).to_excel(book, sheet_name="AP Aging", index=False)
    assert warned(read(tmp_path / "all.xlsx"), "not 'AP Aging'.", "Invoices")


@pytest.mark.parametrize(
    ("status", "is_owed", "is_doubted"),
    [
        ("Paid In Full", False, False),
        ("fully paid", False, False),
        ("Received", True, False),
        ("Not paid", True, False),
        (None, True, False),
        ("Partially Paid", True, True),
        ("On Hold", True, True),
        ("\N{CHECK MARK}", True, True),
    ],
)
def test_an_invoice_goes_by_its_status_or_is_doubted(status, is_owed, is_doubted):
    situation = read(invoices=rows([*INVOICE, "Status"], ["A-1", "Acme", date_of(-3), 100, status]))
    assert (bool(owed(situation)), warned(situation, "counted as open")) == (is_owed, is_doubted)


def test_an_order_that_is_paid_still_arrives_and_one_that_is_received_does_not():
    lines = [["A", date_of(1), 5, 0, "Paid"], ["A", date_of(1), 70, 0, "Fully Received"]]
    situation = read(open_orders=rows(["sku", "date", "quantity", "value", "Status"], *lines))
    assert stocked(situation)["A"].arrivals == (5,)


def test_a_kind_that_is_no_invoice_is_a_credit_note_or_is_doubted():
    kinds = {"Bill": 1000, "CRN": 70, "Creditor invoice": 5, "Payment": 300}
    ledger = rows([*INVOICE, "Type"], *([kind, "Acme", START, total, kind] for kind, total in kinds.items()))
    situation = read(invoices=ledger)
    assert sum(owed(situation).values()) == 1235
    assert warned(situation, "the kind is 'Creditor invoice', 'Payment':")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_sign_in_a_column_of_its_own_is_not_passed_over(sign):
    ledger = rows([*INVOICE, "Dr/Cr"], [1, "Acme", START, 900, "Cr"], [2, "Acme", START, 300 * sign, "Dr"])
    cash = rows(["date", "amount", "Type"], [START, 900, "Receipt"], [START, 300 * sign, "Payment"])
    situation = read(invoices=ledger, cash=cash)
    assert warned(situation, "'Dr/Cr' is not read") == warned(situation, "'Type' is not read") == (sign > 0)


def test_columns_that_would_change_an_order_are_not_passed_over():
    situation = read(items(**{"Qty Allocated": [9, 0], "Status": ["Active", "Discontinued"]}))
    assert warned(situation, "'Qty Allocated' is not read")
    assert warned(situation, "'Discontinued' may be ordered")
