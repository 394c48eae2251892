"""Codes for payment terms, and how a table shows its wordings. The items are invented."""

import json

import openpyxl
import pandas as pd
import pytest
from table_items import read_items

import formulations as fm
from formulations.tables.problem_files import read_terms_codes

ITEM = {"demand": 12000, "order_cost": 80, "unit_cost": 10, "holding_rate": "15%", "cost_of_capital": "12%"}
CODES = {"02": "2/10, net 30", "03": "60 Tage netto", "ZB01": "COD"}
DISCOUNT = "2% off for paying on day 10; or pay in full on day 30"


def table(*terms, **columns):
    return pd.DataFrame(ITEM | {"supplier_terms": list(terms)} | columns)


def readings(frame, **how):
    return {one["text"]: one["reading"] for one in read_items(frame, **how).terms}


def test_a_code_is_solved_as_its_wording_and_stays_in_the_table():
    coded = fm.solve_table(table("02", "03", "zb01 ", "net 45", None), terms_codes=CODES)
    plain = fm.solve_table(table("2/10 net 30", "net 60", "cod", "net 45", "cod"))
    assert coded["cost"].tolist() == plain["cost"].tolist()
    assert coded["supplier_terms"][:2].tolist() == ["02", "03"]
    assert not any(coded["warnings"]) and not coded.attrs["warnings"]


@pytest.mark.parametrize("code", ["03", "3", 3, 3.0, "0003"])
@pytest.mark.parametrize("cell", ["03", "3", 3, 3.0, "3.0", " 003"])
def test_a_number_matches_its_code_however_it_is_stored(cell, code):
    assert list(readings(table(cell, None), terms_codes={code: "2/10 net 30"}).values()) == [DISCOUNT]


def test_codes_that_differ_only_in_zeros():
    codes = {"3": "net 30", "03": "net 60"}
    assert list(readings(table("3", "03"), terms_codes=codes).values()) == [
        "pay in full on day 30",
        "pay in full on day 60",
    ]
    assert "'net 30' or for 'net 60'" in read_items(table(3), terms_codes=codes).faults[0]


@pytest.mark.parametrize("cell", [30, "45", 0, "07", "ZB02", "N60"])
def test_an_unknown_code_is_never_days(cell):
    solved = fm.solve_table(table("02", cell), terms_codes=CODES | {"N30": "net 30 EOM"})
    assert solved["status"].tolist() == ["optimal", "invalid"]
    assert f"supplier_terms = '{cell}': is not in terms_codes" in solved["message"][1]


def test_a_code_with_unusable_terms_spoils_only_its_rows():
    items = read_items(table(1, 2), terms_codes={1: 5, 2: "as agreed", 3: None})
    assert list(items.faults) == [1] and "stands for 'as agreed'" in items.faults[1]
    assert items.inputs["supplier_terms"][0] == "net 5"


def test_codes_in_overrides_defaults_and_customers_terms():
    frame = table("02", None, None, customer_terms=30)
    items = read_items(frame, defaults={"supplier_terms": 3}, terms_codes=CODES)
    assert [(one["text"], one["stands_for"], one["rows"]) for one in items.terms] == [
        ("02", "2/10, net 30", 1),
        ("30", None, 3),
        ("3", "60 Tage netto", 2),
    ]
    assert "'customer_terms' holds 30, read as days" in items.warnings[0]
    assert readings(table("02"), overrides={"supplier_terms": "ZB01"}, terms_codes=CODES) == {
        "ZB01": "pay in full on delivery"
    }
    with pytest.raises(fm.InputError, match="supplier_terms = 9: is not in terms_codes"):
        read_items(frame, defaults={"supplier_terms": 9}, terms_codes=CODES)


@pytest.mark.parametrize("cells", [(1, 2, 3, 4), (2, 30), (11, 12, 13), ("02", "30")])
def test_a_column_that_looks_like_codes_is_a_question(cells):
    with pytest.raises(fm.InputError, match="terms_codes"):
        read_items(table(*cells))
    assert not read_items(table(*cells), columns={"supplier_terms": "supplier_terms (days)"}).warnings


def test_usual_days_of_credit_are_no_codes():
    assert not read_items(table(0, 7, 14, 30)).warnings


def test_a_wordings_other_meaning_is_listed_with_it():
    (wording,) = read_items(table("EOM+2", "EOM+2")).terms
    assert "2 days after month end" in wording["reading"] and "2 months" in wording["doubt"]


def test_one_problem_takes_codes_too(tmp_path, command):
    problem = fm.from_dict(ITEM | {"supplier_terms": 2}, terms_codes=CODES)
    assert fm.from_dict(problem.to_dict()) == fm.from_dict(ITEM | {"supplier_terms": "2/10 net 30"})
    item, codes = tmp_path / "item.json", tmp_path / "codes.json"
    item.write_text(json.dumps(ITEM | {"supplier_terms": 2}))
    codes.write_text(json.dumps(CODES))
    assert fm.load(item, terms_codes=codes) == problem
    assert "Take the cash discount" in command(item, "--terms-codes", codes).out
    assert "discount" in command("evaluate", item, "--order-quantity", 900, "--terms-codes", codes).out
    assert command(item, "--terms-codes", codes, "-o", codes).status == 2
    assert json.loads(codes.read_text()) == CODES


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("codes.csv", 'code,terms\n02,"2/10, net 30"\n03,net 60\n'),
        ("codes.csv", "02,2/10 net 30\n03,net 60\n"),
        (
            "codes.csv",
            "Zahlungsbedingungen\n\nSchlüssel;Text\n02;10 Tage 2% Skonto, 30 Tage netto\n03;60 Tage\n",
        ),
        ("codes.csv", "Description,Net days,Terms code\n2/10 net 30,30,2\nNet 60,60,3\nAs agreed,0,4\n"),
        (
            "codes.tsv",
            "Code\tDue Date Calculation\tDiscount %\tDescription\n"
            "2\t30D\t2\t2/10 net 30\n3\t60D\t0\t60 days\n",
        ),
        ("codes.toml", '02 = "2/10 net 30"\n03 = 60\n'),
        ("codes.toml", '[terms_codes]\n"2" = "2/10 net 30"\n"3" = "net 60"\n'),
        ("codes.json", '[{"code": 2, "name": "2/10 net 30"}, {"code": 3, "name": "net 60"}]'),
    ],
)
def test_files_of_codes(tmp_path, name, text):
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert readings(table(2, 3), terms_codes=tmp_path / name) == {"2": DISCOUNT, "3": "pay in full on day 60"}


def test_codes_from_a_workbook_a_frame_a_series_and_one_line(tmp_path):
    frame = pd.DataFrame({"Code": [2, 3], "Terms": ["2/10 net 30", "net 60"]})
    frame.to_excel(tmp_path / "codes.xlsx", index=False)
    frame.to_excel(tmp_path / "bare.xlsx", index=False, header=False)
    (tmp_path / "one.csv").write_text("2,2/10 net 30\n")
    files = (tmp_path / name for name in ("codes.xlsx", "bare.xlsx", "one.csv"))
    for source in (*files, frame, frame.set_index("Code"), frame.set_index("Code")["Terms"]):
        assert readings(table(2), terms_codes=source) == {"2": DISCOUNT}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("code,days,discount %\n2,30,2\n3,60,0\n", "leaves out the discount"),
        ("code,terms\n2,net 30\n2,net 45\n", "listed as 'net 30' and as 'net 45'"),
        ("code,terms\n2,net 30, 2/10\n3,net 60\n4,cod\n", "its row in|in quotes"),
        ("2,net 30, 2/10\n3,net 60\n", "in quotes"),
        ("terms\nnet 30\nnet 60\n", "a column of codes"),
    ],
)
def test_a_doubtful_list_of_codes_gives_no_answer(tmp_path, text, reason):
    (tmp_path / "codes.csv").write_text(text)
    try:
        said = read_items(table(2), terms_codes=tmp_path / "codes.csv").faults[0]
    except fm.InputError as refusal:
        said = str(refusal)
    assert any(one in said for one in reason.split("|"))


@pytest.mark.parametrize("source", ["nowhere.csv", ["net 30"], 3])
def test_what_is_no_list_of_codes(source):
    with pytest.raises(fm.InputError, match="terms_codes"):
        read_terms_codes(source)


def test_each_wording_is_shown_once_everywhere(tmp_path, command):
    items, codes = tmp_path / "items.csv", tmp_path / "codes.json"
    table("net 30 EOM", "03", "net 30 EOM", "<b>soon</b>").to_csv(items, index=False)
    codes.write_text(json.dumps(CODES))
    assert fm.solve_table(items, terms_codes=codes).attrs["terms"] == [
        {
            "key": "supplier_terms",
            "text": text,
            "stands_for": meant,
            "reading": reading,
            "doubt": None,
            "rows": rows,
        }
        for text, meant, reading, rows in (
            ("net 30 EOM", None, "pay in full 30 days after month end", 2),
            ("03", "60 Tage netto", "pay in full on day 60", 1),
            ("<b>soon</b>", None, None, 1),
        )
    ]
    said = command(items, "--terms-codes", codes, "-o", tmp_path / "plan.xlsx").err
    assert "supplier_terms '03' = '60 Tage netto' (1 row): pay in full on day 60" in said
    notes = str(list(openpyxl.load_workbook(tmp_path / "plan.xlsx").worksheets[-1].values))
    command("report", items, "--terms-codes", codes, "-o", tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert "<b>soon" not in page
    for shown in (said, notes, page):
        assert shown.count("30 days after month end") == shown.count("60 Tage netto") == 1
