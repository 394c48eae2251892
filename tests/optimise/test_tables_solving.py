"""Whole tables, from the input to the results, the summary and the files that are written."""

import csv
import datetime
import io
import json
import math
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from formulations.cli.table import run_table
from formulations.errors import InputError
from formulations.optimise.table import solve_table
from formulations.output.summary import summarise

REFERENCE = [
    json.loads(line)
    for path in sorted((Path(__file__).parents[1] / "reference").glob("*-model*.jsonl"))
    for line in path.read_text().splitlines()
]
ITEM = {"demand": 1300, "order_cost": 8, "unit_cost": 0.75, "holding_cost": 0.225}
QUANTITY = math.sqrt(2 * 8 * 1300 / 0.225)
COST = 1300 * 0.75 + 0.225 * QUANTITY
HEADER = "sku,demand,order_cost,unit_cost,holding_cost\n"
LINE = "00417,1300,8,0.75,0.225\n"


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "items.csv").write_bytes(text.encode(encoding))
        return tmp_path / "items.csv"

    return write


def test_all_reference_instances_in_one_table(tmp_path):
    pd.DataFrame([case["input"] for case in REFERENCE]).to_csv(tmp_path / "all.csv", index=False)
    solved = solve_table(tmp_path / "all.csv")
    assert solved.attrs["warnings"] == []
    for case, row in zip(REFERENCE, solved.to_dict("records"), strict=True):
        expected = case["expected"]
        assert row["status"] == "optimal", (case["name"], row["message"])
        aim = case["input"].get("objective", "profit" if "profit" in expected else "cost")
        assert row[aim] == pytest.approx(expected[aim], abs=1e-6 * abs(expected["cost"])), case["name"]
        assert row["cycle_time"] == pytest.approx(expected["cycle_time"], rel=1e-4), case["name"]


def test_a_frame_comes_back_with_its_index_and_columns(capsys):
    table = pd.DataFrame(
        ITEM | {"demand": [1300, "lots", 5200], "status": "active", 7: "x"}, index=list("bab")
    )
    before = table.copy()
    done = []
    solved = solve_table(table, progress=done.append)
    pd.testing.assert_frame_equal(table, before)
    pd.testing.assert_frame_equal(solved.iloc[:, :6], before.rename(columns={"status": "status_input"}))
    assert solved["status"].tolist() == ["optimal", "invalid", "optimal"]
    assert solved["order_quantity"].dropna().tolist() == pytest.approx([QUANTITY, 2 * QUANTITY])
    assert sum(done) == 3
    assert json.loads(json.dumps(solved.attrs)) == solved.attrs
    assert capsys.readouterr() == ("", "")


def test_a_frame_without_rows():
    solved = solve_table(pd.DataFrame(columns=list(ITEM)))
    assert solved.empty and "order_quantity" in solved
    assert summarise(solved).solved == 0


def test_bad_rows_carry_their_number_and_cost_no_others(save):
    solved = solve_table(save(f"Title\n{HEADER}{LINE}\nb,-5,8,1,1\nc,#N/A,8,1,1\n{LINE}"))
    assert solved["status"].tolist() == ["optimal", "invalid", "invalid", "optimal"]
    assert solved["message"][1].startswith("row 5: demand = -5")
    assert solved["message"][2].startswith("row 6: demand = '#N/A'")
    assert solved["cost"][[0, 3]].tolist() == pytest.approx([COST, COST])
    assert solve_table(save(f"{HEADER}c,#N/A,8,1,1\n"))["status"].tolist() == ["invalid"]


def test_overrides_and_defaults(save):
    path = save("Usage,order_cost,holding_cost\n1300,#REF!,\n1300,1,0.9\n")
    solved = solve_table(
        path,
        columns={"Usage": "demand"},
        overrides={"order_cost": 8},
        defaults={"unit_cost": 1, "holding_cost": 0.225},
    )
    assert solved["order_quantity"].tolist() == pytest.approx([QUANTITY, QUANTITY / 2])


def test_the_summary_keeps_a_present_value_out_of_the_yearly_cost():
    horizon = next(case for case in REFERENCE if case["input"].get("model") == "cash-flow")
    terms = ITEM | {"cost_of_capital": 0.12}
    rows = [
        ITEM | {"current_order_quantity": 1300},
        terms | {"supplier_terms": "2/10 net 30"},
        terms | {"supplier_terms": "0.1/10 net 90"},
        ITEM | {"supplier_terms": "net 30"},
        ITEM | {"demand": 0},
        horizon["input"],
    ]
    solved = solve_table(pd.DataFrame(rows))
    summary = summarise(solved)
    assert summary.statuses == {"optimal": 5, "invalid": 1}
    assert summary.cost.amount == pytest.approx(2 * COST + solved["cost"][1] + solved["cost"][2])
    assert summary.present_value.amount == pytest.approx(horizon["expected"]["cost"])
    assert summary.saving.amount == pytest.approx(8 + 1300 * 0.75 + 0.225 * 650 - COST)
    assert (summary.discounts_offered, summary.discount_gain.rows) == (2, 1)
    assert summary.discount_gain.amount == solved["discount_gain"][1]
    assert summary.warning_kinds == {"credit without a rate": 1}


def test_the_sample_catalogue_solves_cleanly():
    solved = solve_table("catalogue")
    summary = summarise(solved)
    assert summary.statuses == {"optimal": 60}
    assert not summary.warning_kinds
    (warning,) = solved.attrs["warnings"]
    assert "same supplier and the same order_cost" in warning
    assert 0 < summary.discount_gain.rows < summary.discounts_offered


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".parquet"])
def test_an_output_can_be_fed_back_in(save, tmp_path, suffix):
    source = save(
        "sku;Demand;order_cost;unit_cost;Holding rate (%);price_breaks;supplier_terms\n"
        "00417;1.300;8 €;0,75;30;;\n"
        '00418;2.600;8 €;0,75;2,5%;"400: 0,72; 1.000: 0,68";1,5/10 net 30\n'
    )
    assert run_table(source, output=tmp_path / f"plan{suffix}") == 0
    first, second = solve_table(source), solve_table(tmp_path / f"plan{suffix}")
    assert second["sku"].tolist() == ["00417", "00418"]
    assert first["order_quantity"][0] == pytest.approx(QUANTITY)
    assert second["cost"].tolist() == pytest.approx(first["cost"].tolist())
    assert "cost_input" in second
    assert second.attrs["warnings"] == []


@pytest.mark.parametrize(
    ("start", "encoding", "written"),
    [("", "cp1252", "utf-8-sig"), ("sep=;\n", "cp1252", "cp1252"), ("", "utf-8", "utf-8")],
)
def test_a_csv_goes_back_in_its_owners_form(save, tmp_path, start, encoding, written):
    typed = start + HEADER.replace(",", ";") + "Crème;1.300;8,00 €;0,75;0,225"
    run_table(save(typed, encoding), output=tmp_path / "plan.csv")
    lines = (tmp_path / "plan.csv").read_bytes().splitlines()
    for line, own in zip(lines, typed.encode(written).splitlines(), strict=True):
        assert line.startswith(own)
    assert b";304,04" in lines[-1]


TEXTS = ["=1+1", "+49 30", "-A1", "@home", "<b>&", "007", "_x0041_\x07"]


def test_text_stays_text_in_a_csv(save, capsys):
    run_table(save(HEADER + "".join(LINE.replace("00417", text) for text in [*TEXTS, "-5"])), format="csv")
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [row["sku"] for row in rows] == [*(f"'{text}" for text in TEXTS[:4]), *TEXTS[4:], "-5"]


def test_the_workbook_is_ready_to_use(save, tmp_path):
    lines = "".join(LINE.replace("00417", text).replace("\n", ",12.50\n") for text in TEXTS)
    run_table(save(HEADER.replace("\n", ",=weight\n") + lines), output=tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    sheet = book.worksheets[0]
    columns = {cells[0].value: cells for cells in sheet.columns}
    assert [cell.value for cell in columns["sku"][1:-1]] == TEXTS[:-1]
    assert solve_table(tmp_path / "plan.xlsx")["sku"].tolist() == TEXTS
    assert {cell.data_type for cell in (*columns["sku"], *sheet[1])} == {"s"}
    assert (columns["=weight"][1].value, columns["=weight"][1].number_format) == (12.5, "0.00")
    cost = columns["cost"][1]
    assert (cost.value, cost.number_format) == (pytest.approx(COST), "#,##0.00")
    assert sheet.column_dimensions[cost.column_letter].width > len("1,043.41")
    pane = sheet.sheet_view.pane
    assert (pane.xSplit, pane.ySplit, pane.topLeftCell) == (1, 1, columns["order_quantity"][1].coordinate)
    assert dict(book["Summary"].values)["Total cost a year"] == pytest.approx(len(TEXTS) * COST)


def test_a_workbook_keeps_its_cells_and_their_formats(tmp_path, capsys):
    book = openpyxl.Workbook()
    cells = [1300, 8, 0.75, 0.3, datetime.datetime(2025, 3, 1), True]
    book.active.append(["demand", "order_cost", "unit_cost", "holding_rate (%)", "checked", "active"])
    book.active.append(cells)
    book.active["D2"].number_format = "0%"
    book.save(tmp_path / "items.xlsx")
    run_table(tmp_path / "items.xlsx", output=tmp_path / "plan.xlsx")
    row = openpyxl.load_workbook(tmp_path / "plan.xlsx").active[2]
    assert [cell.value for cell in row[:6]] == cells
    assert row[3].number_format == "0%"
    capsys.readouterr()
    run_table(tmp_path / "items.xlsx", format="csv")
    assert "\n1300,8,0.75,30%,2025-03-01,True,optimal," in capsys.readouterr().out


def test_results_go_to_stdout_and_the_rest_to_stderr(save, capsys):
    path = save(HEADER.replace("demand", "Usage") + LINE + "b,0,8,1,1\n")
    assert run_table(path, format="json", columns={"Usage": "demand"}) == 1
    out, err = capsys.readouterr()
    assert [row["cost"] for row in json.loads(out)] == [pytest.approx(COST), None]
    assert "Usage -> demand" in err and "row 3: demand" in err and "Rows invalid" in err
    assert "\x1b" not in err and "Solving" not in err

    assert run_table(save(HEADER + LINE)) == 0
    out = capsys.readouterr().out
    assert out.splitlines()[1].split() == ["2", "00417", "304.0", "85.4", "1,043.41"]
    assert "Total cost a year" in out


@pytest.mark.parametrize(
    ("name", "format", "message"),
    [
        ("items.csv", None, "never overwritten"),
        ("plan.pdf", None, "end the name"),
        ("a.xlsx", "csv", "agree"),
    ],
)
def test_an_unusable_output_is_refused(save, tmp_path, name, format, message):
    with pytest.raises(InputError, match=message):
        run_table(save(HEADER + LINE), output=tmp_path / name, format=format)


def test_an_interrupted_write_leaves_the_old_file(save, tmp_path, monkeypatch):
    def interrupt(columns):
        raise KeyboardInterrupt

    monkeypatch.setattr("formulations.output.tables.writing.chunks", interrupt)
    (tmp_path / "plan.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        run_table(save(HEADER + LINE), output=tmp_path / "plan.csv")
    assert (tmp_path / "plan.csv").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["items.csv", "plan.csv"]
