"""What goes into a file comes out of it again, and a workbook is read as a spreadsheet shows it."""

import csv
import datetime
import json
import os
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from table_items import read_items

import formulations as fm
from formulations.tables.files import workbook as workbook_reader
from formulations.tables.files.workbook import read_workbook

ITEM = {"demand": 12000, "order_cost": 80, "unit_cost": 10, "holding_cost": 1.5}
NESTED = "".join(
    f'<!ENTITY e{level + 1} "{text}">' for level, text in enumerate(f"&e{n};" * 10 for n in range(9))
)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save_csv(header, cells, encoding="utf-8", at=0):
    with open("items.csv", "w", encoding=encoding, newline="") as file:
        for own, others in ((header, ITEM), *((cell, ITEM.values()) for cell in cells)):
            csv.writer(file).writerow([*list(others)[:at], own, *list(others)[at:]])
    return "items.csv"


def save_workbook(value, code="General", header="note", edit=lambda part: part):
    with xlsxwriter.Workbook("plain.xlsx") as book:
        sheet = book.add_worksheet()
        others = {name: cell for name, cell in ITEM.items() if name != header}
        sheet.write_row(0, 0, [header, *others])
        sheet.write_row(1, 1, others.values())
        sheet.write(1, 0, value, book.add_format({"num_format": code}))
    with zipfile.ZipFile("plain.xlsx") as old, zipfile.ZipFile("items.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name).decode()))
    return "items.xlsx"


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("sku", ["10.10", "10.1"]),
        ("Part no", ["1.10", "417"]),
        ("Field 7", ["10.10", "10.1"]),
        ("x", ["1.10", "2.5"]),
    ],
)
def test_codes_stay_text_in_a_workbook(command, header, cells):
    command(save_csv(header, cells, at=2), "-o", "plan.xlsx")
    assert [cell.value for cell in openpyxl.load_workbook("plan.xlsx").active["C"][1:]] == cells


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
def test_text_comes_back_as_it_went(command, suffix):
    texts = [
        "-A1",
        "'-A1",
        "''=1",
        "=1+1",
        "'-5",
        "-5",
        "'t Hoekje",
        " @a",
        "a\rb",
        "a\nb",
        "<r>a</r>",
        "_x20AC_",
    ]
    pd.DataFrame(ITEM | {"-sku": texts}).to_parquet("items.parquet")
    command("items.parquet", "-o", f"once.{suffix}")
    command(f"once.{suffix}", "-o", f"twice.{suffix}")
    assert read_items(f"twice.{suffix}").frame["-sku"].tolist() == texts


def test_an_apostrophe_in_front_of_a_formula_is_not_part_of_the_text():
    assert read_items(save_csv("sku", ["'-A1"])).frame["sku"][0] == "-A1"


@pytest.mark.parametrize("at", range(5))
@pytest.mark.parametrize(
    "note", ["a,b,c,d,e\nf,g,h,i,j", "1,2,3,4,5\n6,7,8,9,10", "a,b,c\nd,e,f", "a,b,c,d,e\n" * 3]
)
def test_a_quoted_cell_of_several_lines_is_one_cell(at, note):
    items = read_items(save_csv("note", [note, "x"], at=at))
    assert (items.frame["note"].tolist(), items.faults, items.warnings) == ([note, "x"], {}, [])


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize(
    "breaks",
    [
        [[2000, 9.5], [4000, 9]],
        [{"price": 9.5, "qty": 2000}, {"price": 9.0, "qty": 4000}],
        {"2000": 9.5, "4000": 9.0},
        ["2000: 9.5", "4000: 9"],
    ],
)
def test_lists_of_price_breaks_in_parquet(command, breaks, suffix):
    empty = None if isinstance(breaks, dict) else []
    pd.DataFrame(ITEM | {"price_breaks": [breaks, None, empty]}).to_parquet("items.parquet")
    costs = [fm.solve(ITEM | {"price_breaks": "2000: 9.5, 4000: 9"}).cost, *[fm.solve(ITEM).cost] * 2]
    assert command("items.parquet", "-o", f"plan.{suffix}").status == 0
    again = fm.solve_table(f"plan.{suffix}")
    assert again["cost"].tolist() == pytest.approx(costs)
    assert again["cost_input"].astype(float).tolist() == pytest.approx(costs)


def test_a_list_under_another_key_costs_only_its_row():
    pd.DataFrame(ITEM | {"min_order": [[1, 2], None]}).to_parquet("items.parquet")
    assert fm.solve_table("items.parquet")["status"].tolist() == ["invalid", "optimal"]


def test_json_is_valid_with_nan_inside_a_list(command):
    pd.DataFrame(ITEM | {"history": [[1.0, None, float("inf")]]}).to_parquet("items.parquet")
    rows = json.loads(command("items.parquet", "--format", "json").out, parse_constant=pytest.fail)
    assert rows[0]["history"] == [1, None, "inf"]


FOREIGN = {
    "cp1251": ["Молоко", "Хлеб белый", "Сыр российский"],
    "cp1250": ["Žluťoučký kůň", "Příbor stříbrný", "Čerstvé mléko"],
    "cp932": ["牛乳パック", "食パン", "りんごジュース"],
}


@pytest.mark.parametrize("encoding", FOREIGN)
def test_another_encoding_is_refused_until_it_is_named(command, encoding):
    names = FOREIGN[encoding]
    path = save_csv("name", names, encoding)
    with pytest.raises(fm.InputError, match="--encoding"):
        read_items(path)
    solved = fm.solve_table(path, encoding=encoding)
    assert (solved["name"].tolist(), solved.attrs["warnings"]) == (names, [])
    assert names[0] in command(path, "--encoding", encoding).out


@pytest.mark.parametrize("marked", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_goes_before_the_named_encoding(marked):
    assert read_items(save_csv("name", ["Молоко"], marked), encoding="cp1251").frame["name"][0] == "Молоко"


def test_utf_8_is_never_taken_for_another_encoding():
    assert read_items(save_csv("name", ["Молоко"])).frame["name"][0] == "Молоко"


def test_western_text_gets_no_warning():
    names = [
        "Crème brûlée",
        "Größe 2 m³",
        "créée",
        "AÇÃO",
        "l’été",
        "Ñandú ½",
        "£5",
        "Jääkaappi",
        "Ø 5×3",
        "ÉTÉ",
    ]
    items = read_items(save_csv("name", names, "cp1252"))
    assert (items.frame["name"].tolist(), items.warnings) == (names, [])


@pytest.mark.parametrize(
    ("encoding", "message"), [("klingon", "unknown"), ("hex", "unknown"), ("ascii", "not text")]
)
def test_an_encoding_that_cannot_be_used(encoding, message):
    with pytest.raises(fm.InputError, match=message):
        read_items(save_csv("name", ["é"]), encoding=encoding)


def test_redirected_output_is_utf_8():
    call = [sys.executable, "-c", "from formulations.cli import main; main()", save_csv("name", ["Łódź"])]
    paths = {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONIOENCODING": "cp1252"}
    assert "Łódź" in subprocess.run(call, capture_output=True, env=os.environ | paths).stdout.decode()


@pytest.mark.parametrize(
    ("value", "code", "shown"),
    [
        (45698, 56, datetime.datetime(2025, 2, 10)),
        (45698, 31, datetime.datetime(2025, 2, 10)),
        (45698.5, "yyyy-mm-dd hh:mm:ss.000", datetime.datetime(2025, 2, 10, 12)),
        (12.5, "#,##0.00 USD", 12.5),
        (12.5, "DKK 0.00;-0.00", 12.5),
        (12.5, "General pcs", 12.5),
        (12.5, "0.00E+00", 12.5),
    ],
)
def test_number_formats(value, code, shown):
    assert read_items(save_workbook(value, code)).frame["note"][0] == shown


def test_escapes_in_a_text():
    path = save_workbook(
        "TEXT", edit=lambda part: part.replace("TEXT", "5 _x20AC_ _xD83D__xDE00_ _x005F_x0041_")
    )
    assert read_items(path).frame["note"][0] == "5 € 😀 _x0041_"


def test_units_that_are_formatted_as_money():
    path = save_workbook(900, "[$€-407] #,##0", "demand")
    with pytest.raises(fm.InputError, match=r'formatted as money.*--map "demand=demand \(units\)"'):
        read_items(path)
    assert read_items(path, columns={"demand": "demand (units)"}).inputs["demand"].tolist() == [900]


def test_a_date_before_1900_is_written_as_text(command):
    pd.DataFrame({"since": [datetime.date(1887, 5, 1), datetime.date(1987, 5, 1)]} | ITEM).to_parquet(
        "a.parquet"
    )
    command("a.parquet", "-o", "plan.xlsx")
    cells = openpyxl.load_workbook("plan.xlsx").active["A"][1:]
    assert [cell.value for cell in cells] == ["1887-05-01", datetime.datetime(1987, 5, 1)]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("schemas.openxmlformats.org/spreadsheetml/2006", "purl.oclc.org/ooxml/spreadsheetml"),
        ("schemas.openxmlformats.org/officeDocument/2006", "purl.oclc.org/ooxml/officeDocument"),
        ('<family val="2"/>', '<family val="34"/>'),
        ("<xf ", '<xf xxid="1" '),
        ("<workbookView ", '<workbookView WindowWidth="1" '),
        ("<pageMargins ", '<pageMargins odd="1" '),
        ('<dimension ref="A1:E2"/>', '<dimension ref="A1"/>'),
    ],
)
def test_workbooks_as_other_programs_write_them(old, new):
    changed = []

    def edit(part):
        changed.append(old in part)
        return part.replace(old, new)

    assert read_items(save_workbook("a", edit=edit)).frame.to_dict("records") == [{"note": "a"} | ITEM]
    assert any(changed)


def test_a_formula_whose_result_is_0():
    path = save_workbook("=1-1", edit=lambda part: part.replace(' fullCalcOnLoad="1"', ""))
    assert read_items(path).frame["note"][0] == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<sst ", f'<!DOCTYPE a [<!ENTITY e0 "c">{NESTED}]><sst x="&e9;" ', "damaged"),
        ("</row>", "<c/>" * 2000 + "</row>", "too much"),
        ('r="E2"', 'r="XFD2"', "1,000 columns"),
    ],
    ids=["entities", "endless row", "far column"],
)
def test_workbooks_past_the_limits(monkeypatch, old, new, message):
    monkeypatch.setattr(workbook_reader, "MOST_TAGS_AT_ONCE", 1000)
    with pytest.raises(fm.InputError, match=message):
        read_items(save_workbook("a", edit=lambda part: part.replace(old, new)))


def test_several_tables_in_one_workbook(tmp_path):
    tables = {
        "Items": {"sku": ["a", "b"], "demand": [1, 2]},
        "Suppliers": {"supplier": ["z"], "freight": [9.5]},
    }
    with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
        for name, columns in tables.items():
            pd.DataFrame(columns).to_excel(book, sheet_name=name, index=False)
    for name, columns in tables.items():
        table = read_workbook(tmp_path / "all.xlsx", lambda row: 0, name.lower())
        assert table.frame.to_dict("list") == columns
