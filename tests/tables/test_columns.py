"""A column that should change the answer is never passed over in silence, and no hint makes it worse."""

import re

import pandas as pd
import pytest
from table_items import read_items

import formulations as fm
from formulations.tables.questions import Questions

ITEM = {"demand": 12000, "order_cost": 80, "unit_cost": 10, "holding_rate": "15%", "cost_of_capital": "12%"}


def table(**columns):
    rows = max(map(len, columns.values()))
    return pd.DataFrame({name: [value] * rows for name, value in ITEM.items()} | columns)


def read(header, *cells, without=None, **how):
    frame = table(**{header: cells or [30]})
    if without in ITEM:
        frame, how = frame.drop(columns=without), {"defaults": {without: ITEM[without]}} | how
    return read_items(frame, **how)


def warnings_of(header, *cells, **how):
    return read(header, *cells, **how).warnings


def question_of(header, *cells, **how):
    with pytest.raises(Questions) as stop:
        read(header, *cells, **how)
    (asked,) = stop.value.findings
    return asked.text


def hinted(text):
    return dict([re.search(r'--map "(.*?)=(.*?)"', text).groups()])


def pairs(headers):
    return [(key, header) for key, names in headers.items() for header in names.split("|")]


USUAL = {
    "supplier_terms": "Payment Terms|Payment Terms Code|Zahlungsbedingung|ZTERM|Betalingstermijn|"
    "property_supplier_payment_term_id|Code condition paiement|Cód. términos pago|Condizioni di pagamento",
    "supplier_terms (days)": "PaymentDays|Credit Days|Zahlungsziel",
    "lead_time (days)": "Planlieferzeit|PLIFZ|seller_ids/delay|Délai de livraison (jours)|Levertijd in dagen",
    "min_order": "MOQ|Minimum Order Qty|Mindestbestellmenge|Quantité minimum de commande|Size Minimum",
    "demand": "Jahresverbrauch|Consommation annuelle|Annual usage",
    "demand (per week)": "Wochenbedarf|Avg weekly usage",
    "demand (per day)": "Verbrauch pro Tag",
    "unit_cost": "StandardPrice|Last Direct Cost|valuation_rate|Prix d'achat HT|Inkoopprijs (EUR)",
    "selling_price": "ListPrice|Sales price|Precio de venta|Unit Price",
    "holding_rate (%)": "Carrying cost %",
    "pack_size": "Order Multiple|VPE|Colisage|Case Pack",
}
DOUBTFUL = {
    "supplier_terms": "Days until due|Terms|suplier terms",
    "customer_terms": "Customer Payment Terms|Zahlungsziel Kunde",
    "lead_time": "Transit time",
    "min_order": "Pedido mínimo",
    "demand": "Sales (Qty.)|Qty per year|Usage",
    "demand_sd": "Demand std dev",
    "unit_cost": "Price/unit|Price",
    "fill_rate": "Service level %",
}


@pytest.mark.parametrize(("spelling", "header"), pairs(USUAL))
def test_a_usual_header_is_read_unasked(spelling, header):
    items = read(header, without=spelling.split()[0])
    assert (items.inputs.columns[-1], items.warnings) == (spelling, [])


@pytest.mark.parametrize(("key", "header"), pairs(DOUBTFUL))
def test_a_doubtful_header_is_a_question_that_its_flags_answer(key, header):
    asked = question_of(header, without=key)
    assert read(header, without=key, columns=hinted(asked)).readings[-1]["key"] == key
    assert f'--map "{header}="' in asked
    assert read(header, without=key, columns={header: None}).readings[-1]["use"] == "carried"


@pytest.mark.parametrize("cell", [None, 0, "0,00", "No"])
def test_a_column_that_holds_nothing_is_no_question(cell):
    assert (
        warnings_of("Days until due", cell) == warnings_of("Purchase price", cell, without="unit_cost") == []
    )


def test_the_more_exact_header_wins_and_equals_are_a_question():
    frame = table(**{"Standard cost": [9], "Purchase price": [8]}).drop(columns="unit_cost")
    assert read_items(frame).inputs["unit_cost"].tolist() == [8]
    with pytest.raises(Questions, match="both give unit_cost"):
        read_items(frame.assign(Einkaufspreis=7))


def test_a_price_for_a_hundred_is_divided():
    assert read_items(table(Preiseinheit=[100, 1])).inputs["unit_cost"].tolist() == [0.1, 10]


@pytest.mark.parametrize("cells", [("Net 30", "2/10 net 30", None), ("COD", "N60", "ask Anna"), ("30 days",)])
def test_cells_that_look_like_terms(cells):
    assert hinted(question_of("Field 7", *cells)) == {"Field 7": "supplier_terms"}
    assert warnings_of("Field 7", *cells, columns={"Field 7": None}) == []
    assert warnings_of("Field 7", *cells, overrides={"supplier_terms": "net 30"}) == []


@pytest.mark.parametrize(
    "cells",
    [("30", "60"), ("1/15", "2/10"), ("12 months",), ("red", "net", "blue"), ("5%",), ("-A1", "A2", "D30")],
)
def test_cells_that_do_not(cells):
    assert warnings_of("Field 7", *cells) == []


@pytest.mark.parametrize(
    "header", ["scrap_rate", "credit_limit", "Incoterms", "Demand value", "Cost center", "Order date"]
)
def test_something_else_is_carried(header):
    assert warnings_of(header, without="demand") == warnings_of(header, without="holding_rate") == []


@pytest.mark.parametrize("header", ["Min order value", "Min order $", "Mindestbestellwert", "MinOrderAmount"])
def test_money_is_never_offered_as_units(header):
    asked = question_of(header, 500)
    assert "money" in asked and hinted(asked) == {header: ""}


def test_nor_where_the_unit_is_a_currency():
    with pytest.raises(fm.InputError, match="is money") as refusal:
        warnings_of("Min order (EUR)", 500)
    assert hinted(str(refusal.value)) == {"Min order (EUR)": ""}


@pytest.mark.parametrize("name", ["scrap_rate", "credit_limit", "min_order_value", "tax_rate", "remarks"])
def test_an_unknown_key_is_offered_none_of_another_kind(name):
    for call in (
        lambda: fm.from_dict(ITEM | {name: 1}),
        lambda: fm.solve_table(table(x=[1]), overrides={name: 1}),
    ):
        with pytest.raises(fm.InputError, match="unknown key") as refusal:
            call()
        assert "did you mean" not in str(refusal.value)


@pytest.mark.parametrize(
    ("header", "key"),
    [
        ("Weekly sales value", "demand"),
        ("Jahresumsatz", "demand"),
        ("Sales (EUR)", "demand"),
        ("Min order value", "min_order"),
        ("Order qty", "order_cost"),
    ],
)
def test_a_mapping_between_money_and_units_is_a_question(header, key):
    asked = question_of(header, without=key, columns={header: key})
    assert "money" in asked and "units" in asked
    assert read(header, without=key, columns=hinted(asked)).readings[-1]["key"] == key


@pytest.mark.parametrize(
    ("header", "period", "yearly"),
    [
        ("Avg wkly sales", "week", 365 / 7),
        ("Wochenbedarf", "week", 365 / 7),
        ("Ventes mensuelles", "month", 12),
        ("Verbrauch pro Tag", "day", 365),
    ],
)
def test_a_period_that_is_abbreviated_or_foreign(header, period, yearly):
    frame = table(**{header: [100]}).drop(columns="demand")
    solved = fm.solve_table(frame, columns={header: "demand"})
    assert f"demand (per {period})" in solved.attrs["warnings"][0]
    assert solved["cost"][0] == pytest.approx(fm.solve(ITEM | {"demand": 100 * yearly}).cost)


def test_a_period_that_is_not_converted_is_hinted_as_itself():
    asked = question_of("Sales week", without="demand", columns={"Sales week": "demand"})
    assert hinted(asked) == {"Sales week": "demand (per week)"}


def test_a_foreign_unit_in_brackets():
    assert list(read_items(table(**{"Lead time (Tage)": [9]})).inputs)[-1] == "lead_time (days)"


@pytest.mark.parametrize("header", ["sku", "Item No.", "Artikelnummer", "ProductID", "Código de artículo"])
def test_an_item_on_two_rows(header):
    (warning,) = warnings_of(header, "A1", "B2", "a1 ", None, None)
    assert "'A1' more than once, in rows 0, 2." in warning
    assert warnings_of(header, "10.1", "10.10", None, None) == []


def test_items_with_binary_names():
    assert warnings_of("sku", b"\xff1", b"\xff2") == []


def test_a_repeated_description_is_no_repeated_item():
    assert read_items(table(Material=["steel"] * 2, Part=[1, 2])).warnings == []


@pytest.mark.parametrize(
    ("key", "zero", "value"),
    [
        ("shelf_life", 0, 0.02),
        ("shelf_life", "0 days", "9 days"),
        ("max_order", "0,00", "90"),
        ("pack_size", 0, 70),
    ],
)
def test_zero_means_none_where_it_cannot_be_meant(key, zero, value):
    solved = fm.solve_table(table(**{key: [zero, value, zero]}))
    assert solved.attrs["warnings"] == [f"In column '{key}', 0 counts as not given: rows 0, 2."]
    plain, limited = fm.solve(ITEM).cost, fm.solve(ITEM | {key: value}).cost
    assert solved["cost"].tolist() == pytest.approx([plain, limited, plain])
    assert solved[key][0] == zero


def test_zero_stays_zero_elsewhere():
    solved = fm.solve_table(table(demand=[0, 5], min_order=[0, 0]))
    assert (solved["status"].tolist(), solved.attrs["warnings"]) == (["invalid", "optimal"], [])


@pytest.mark.parametrize("header", ["supplier", "Vendor No.", "Lieferant"])
def test_rows_that_may_share_an_order(header):
    (warning,) = warnings_of(header, "Acme", "Zeta", "ACME", None, None)
    assert warning.startswith("2 rows") and "('Acme')" in warning and "docs/suppliers.md" in warning
    assert warnings_of(header, "Acme", "Zeta", "ACME", without="order_cost") == [warning]
    assert warnings_of(header, "Acme", "Acme", overrides={"order_cost": 0}) == []
    assert read_items(table(**{header: ["Acme"] * 2, "order_cost": [80, 20]})).warnings == []
