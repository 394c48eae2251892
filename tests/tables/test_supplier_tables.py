"""Reading the suppliers' table as people write it."""

import datetime

import pandas as pd
import pytest

import formulations as fm
from formulations.tables.items import read_tables

ITEMS = (
    "sku,supplier,demand,unit_cost,holding_rate\na,Acme,1200,10,20%\nb,Acme,300,4,20%\nc,Bolt,900,7.5,20%\n"
)


@pytest.fixture
def read(tmp_path):
    def read(suppliers, items=ITEMS, encoding="utf-8", **how):
        (tmp_path / "items.csv").write_text(items, encoding=encoding)
        (tmp_path / "suppliers.csv").write_text(suppliers, encoding=encoding)
        how |= {} if encoding == "utf-8" else {"encoding": encoding}
        return read_tables(tmp_path / "items.csv", suppliers=tmp_path / "suppliers.csv", **how)

    return read


def names(tables):
    return [one and one.name for one in tables.suppliers.of_items]


def said(tables):
    return " ".join(tables.items.warnings)


def test_a_bill_term_with_braces_costs_only_its_supplier(read):
    header = "supplier,order_cost,DueDateBillDay,DueDateBillTerm"
    tables = read(f"{header}\nAcme,5,30,{{term}}\nBolt,9,45,DaysAfterBillDate\n")
    assert names(tables) == [None, None, "Bolt"]
    assert "30 {term}" in tables.items.faults[0]
    assert tables.suppliers.inherited[2]["supplier_terms"].text == "net 45"


@pytest.mark.parametrize(
    ("typed", "listed", "warns"),
    [
        (" ACME\u00a0ltd", "Acme Ltd", False),
        ("Acme Ltd.", "Acme Ltd", True),
        ("Muller & Sohn", "Müller and Sohn", True),
        ("42", "0042", True),
    ],
)
def test_another_spelling_finds_its_supplier(read, typed, listed, warns):
    tables = read(f"supplier,order_cost\n{listed},50\nBolt,9\n", ITEMS.replace("Acme", typed))
    assert names(tables) == [listed, listed, "Bolt"]
    assert ("spelt differently" in said(tables)) == warns


@pytest.mark.parametrize(("typed", "listed"), [("AB", "A.B.,1\nA-B"), ("1-12", "11-2"), ("Acne", "Acme")])
def test_a_doubtful_name_is_not_guessed(read, typed, listed):
    tables = read(f"supplier,order_cost\n{listed},50\nBolt,9\n", ITEMS.replace("Acme", typed))
    assert names(tables) == [None, None, "Bolt"]
    assert "not in the suppliers' table" in tables.items.faults[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Acme,50,\nACME,60,", "rows 2, 3): it is listed more than once"),
        ("Acme,fifty,", "order_cost = 'fifty'"),
        ("Acme,-5,", "order_cost = -5"),
        ("Acme,50,7", "write '7 days'"),
        ("Acme,50,,,extra", "supplier 'Acme'"),
    ],
)
def test_a_faulty_supplier_costs_no_other_its_answer(read, rows, message):
    tables = read(f"supplier,order_cost,order_every\n{rows}\nBolt,9,\n")
    assert message in tables.items.faults[0]
    assert list(tables.items.faults) == [0, 1]
    assert tables.suppliers.of_items[2].order_cost == 9


def test_a_supplier_listed_twice_alike_counts_once(read):
    tables = read("supplier,order_cost\nAcme,50\nacme,50.0\nBolt,9\n")
    assert names(tables) == ["Acme", "Acme", "Bolt"]
    assert "counts once" in said(tables)


@pytest.mark.parametrize(
    "text",
    [
        "Vendor;Freight cost [EUR];Minimum order value;Order every (weeks);Lead time (days)\n"
        "Acme;12,5;2.500;2;7",
        "Suppliers, 2026\n\nSupplier,FreightPerOrder,MIN_ORDER_VALUE,order_every,lead_time\n"
        'Acme,€12.50,"2,500",every 2 weeks,1 week',
        "name,freight,min_order_value,order_every,lead_time\n,EUR,EUR,days,days\nAcme,12.5,2500,14,7",
        "supplier,freight,min_order_value,order_every,lead_time,free_freight_from\n"
        "Acme,12.5,2500,Fortnightly,7 days,never",
    ],
)
def test_units_words_and_decimals(read, text):
    acme = read(text + "\n").suppliers.of_items[0]
    assert (acme.freight, acme.min_order_value, acme.free_freight_from) == (12.5, 2500, None)
    assert (acme.order_every * 365, acme.read["lead_time"] * 365) == pytest.approx((14, 7))


def test_the_items_tell_the_decimal_mark_of_a_short_table(read):
    tables = read("supplier;min_order_value\nAcme;2.500\nBolt;0\n", ITEMS.replace(",", ";").replace(".", ","))
    assert tables.suppliers.of_items[0].min_order_value == 2500
    assert "decimal comma" in said(tables)


def test_maps_codes_and_an_encoding_apply_to_both_tables(read):
    tables = read(
        "Фирма,ZTERM,Carriage\nАкме,Z2,30\nBolt,Z1,0\n",
        ITEMS.replace("Acme", "Акме").replace("supplier", "From"),
        encoding="cp1251",
        columns={"Фирма": "supplier", "From": "supplier", "ZTERM": "supplier_terms", "Carriage": "freight"},
        terms_codes={"Z1": "net 30", "Z2": "2/10 net 30"},
    )
    acme = tables.suppliers.of_items[0]
    assert (acme.name, acme.freight, acme.read["supplier_terms"].offers[0].discount) == ("Акме", 30, 0.02)
    assert [one["stands_for"] for one in tables.items.terms] == ["2/10 net 30", "net 30"]


def test_of_a_number_and_a_name_the_column_that_matches_is_used(read):
    assert names(read("Vendor No,Vendor name,freight\n1,Acme,5\n2,Bolt,6\n")) == ["Acme", "Acme", "Bolt"]


@pytest.mark.parametrize(
    ("header", "hint"),
    [
        ("Days until due", "Days until due=supplier_terms"),
        ("Shipping", "Shipping=freight"),
        ("Free delivery", "=free_freight_from"),
        ("Min order", "Min order=min_order_value"),
    ],
)
def test_a_column_that_may_be_misread_gets_its_map(read, header, hint):
    with pytest.raises(fm.InputError, match=hint):
        read(f"supplier,order_cost,{header}\nAcme,5,30\nBolt,5,60\n")


def test_an_erps_zero_is_no_limit_and_ours_is_one(read):
    limits = [
        read(f"supplier,{header}\nAcme,0\nBolt,9\n").suppliers.of_items[0].credit_limit
        for header in ("Credit Limit", "credit_limit")
    ]
    assert limits == [None, 0]


def test_terms_in_two_columns(read):
    rows = "Acme,20,OFFOLLOWINGMONTH\nBolt,30,DAYSAFTERBILLDATE\n"
    acme, _, bolt = read(f"*ContactName,DueDateBillDay,DueDateBillTerm\n{rows}").suppliers.of_items
    (part,) = acme.read["supplier_terms"].offers[0].instalments
    assert part.due_date(datetime.date(2027, 1, 5)) == datetime.date(2027, 2, 20)
    assert bolt.read["supplier_terms"].text == "net 30"


@pytest.mark.parametrize(
    ("headers", "message"),
    [
        ("supplier,freight (per kg),order_cost", "is not a unit of freight"),
        ("supplier,freight,Freight (EUR)", "both give freight"),
        ("supplier,freight (USD),order_cost (EUR)", "nothing is converted"),
        ("who,freight,order_cost", "no column called supplier"),
    ],
)
def test_a_table_that_cannot_be_used_says_why(read, headers, message):
    with pytest.raises(fm.InputError, match=message):
        read(f"{headers}\nAcme,5,30\n")


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as book:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(book, sheet_name=name, index=False)
    return path


def test_a_workbook_holds_all_the_tables(tmp_path):
    items = {"supplier": [7, None], "demand": 900, "unit_cost": 4, "holding_rate": 0.2, "order_cost": 3}
    suppliers, limits = {"supplier": ["007"], "freight": 40}, {"limit": ["space"], "value": 80}
    path = workbook(tmp_path / "all.xlsx", Suppliers=suppliers, Limits=limits, Items=items)
    tables = read_tables(path)
    assert (names(tables), tables.limits) == (["007", None], {"space": 80})
    assert read_tables(path, limits={"orders": 9}).limits == {"orders": 9}

    path = workbook(tmp_path / "named.xlsx", Articles=items, Suppliers=suppliers)
    assert names(read_tables(path, suppliers=path)) == ["007", None]
    assert names(read_tables(path)) == ["007", None]

    path = workbook(tmp_path / "addresses.xlsx", Items=items, Suppliers={"supplier": ["A"], "town": "Ely"})
    assert read_tables(path).suppliers is None
