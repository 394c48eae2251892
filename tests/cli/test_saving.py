"""The files that the command writes for a table, and what it prints."""

import csv
import datetime
import io
import json
import math

import openpyxl
import pytest

from formulations.optimise.table import solve_table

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


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".parquet"])
def test_an_output_can_be_fed_back_in(command, save, tmp_path, suffix):
    source = save(
        "sku;Demand;order_cost;unit_cost;Holding rate (%);price_breaks;supplier_terms;cost_of_capital\n"
        "00417;1.300;8 €;0,75;30;;;\n"
        '00418;2.600;8 €;0,75;2,5%;"400: 0,72; 1.000: 0,68";1,5/10 net 30;12%\n'
    )
    assert command(source, "-o", tmp_path / f"plan{suffix}").status == 0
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
def test_a_csv_goes_back_in_its_owners_form(command, save, tmp_path, start, encoding, written):
    typed = start + HEADER.replace(",", ";") + "Crème;1.300;8,00 €;0,75;0,225"
    command(save(typed, encoding), "-o", tmp_path / "plan.csv")
    lines = (tmp_path / "plan.csv").read_bytes().splitlines()
    for line, own in zip(lines, typed.encode(written).splitlines(), strict=True):
        assert line.startswith(own)
    assert b";304,04" in lines[-1]


TEXTS = ["=1+1", "+49 30", "-A1", "@home", "<b>&", "007", "_x0041_\x07"]


def test_text_stays_text_in_a_csv(command, save):
    path = save(HEADER + "".join(LINE.replace("00417", text) for text in [*TEXTS, "-5"]))
    rows = list(csv.DictReader(io.StringIO(command(path, "--format", "csv").out)))
    assert [row["sku"] for row in rows] == [*(f"'{text}" for text in TEXTS[:4]), *TEXTS[4:], "-5"]


def test_the_workbook_is_ready_to_use(command, save, tmp_path):
    lines = "".join(LINE.replace("00417", text).replace("\n", ",12.50\n") for text in TEXTS)
    command(save(HEADER.replace("\n", ",=weight\n") + lines), "-o", tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    sheet = book.worksheets[0]
    columns = {cells[0].value: cells for cells in sheet.columns}
    assert [cell.value for cell in columns["sku"][1:-1]] == TEXTS[:-1]
    assert solve_table(tmp_path / "plan.xlsx")["sku"].tolist() == TEXTS
    assert {cell.data_type for cell in (*columns["sku"], *sheet[1])} == {"s"}
    assert columns["status"][1].number_format == "General"
    assert (columns["=weight"][1].value, columns["=weight"][1].number_format) == (12.5, "0.00")
    cost = columns["cost"][1]
    assert (cost.value, cost.number_format) == (pytest.approx(COST), "#,##0.00")
    assert sheet.column_dimensions[cost.column_letter].width > len("1,043.41")
    pane = sheet.sheet_view.pane
    assert (pane.xSplit, pane.ySplit, pane.topLeftCell) == (1, 1, columns["order_quantity"][1].coordinate)
    assert dict(book["Summary"].values)["Total cost a year"] == pytest.approx(len(TEXTS) * COST)


def test_a_workbook_keeps_its_cells_and_their_formats(command, tmp_path):
    book = openpyxl.Workbook()
    cells = [1300, 8, 0.75, 0.3, datetime.datetime(2025, 3, 1), True]
    book.active.append(["demand", "order_cost", "unit_cost", "holding_rate (%)", "checked", "active"])
    book.active.append(cells)
    book.active["D2"].number_format = "0%"
    book.save(tmp_path / "items.xlsx")
    command(tmp_path / "items.xlsx", "-o", tmp_path / "plan.xlsx")
    row = openpyxl.load_workbook(tmp_path / "plan.xlsx").active[2]
    assert [cell.value for cell in row[:6]] == cells
    assert row[3].number_format == "0%"
    out = command(tmp_path / "items.xlsx", "--format", "csv").out
    assert "\n1300,8,0.75,30%,2025-03-01,True,optimal," in out


def test_results_go_to_stdout_and_the_rest_to_stderr(command, save):
    path = save(HEADER.replace("demand", "Usage") + LINE + "b,0,8,1,1\n")
    status, out, err = command(path, "--format", "json", "--map", "Usage=demand")
    assert status == 1
    assert [row["cost"] for row in json.loads(out)] == [pytest.approx(COST), None]
    assert "Usage -> demand" in err and "row 3: demand" in err and "Rows invalid" in err
    assert "\x1b" not in err and "Solving" not in err

    status, out, _ = command(save(HEADER + LINE))
    assert status == 0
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
def test_an_unusable_output_is_refused(command, save, tmp_path, name, format, message):
    done = command(save(HEADER + LINE), "-o", tmp_path / name, *(["--format", format] if format else []))
    assert (done.status, message in done.err) == (2, True)


def test_an_interrupted_write_leaves_the_old_file(command, save, tmp_path, monkeypatch):
    def interrupt(columns):
        raise KeyboardInterrupt

    monkeypatch.setattr("formulations.output.data.chunks", interrupt)
    (tmp_path / "plan.csv").write_text("old")
    assert command(save(HEADER + LINE), "-o", tmp_path / "plan.csv").status == 130
    assert (tmp_path / "plan.csv").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["items.csv", "plan.csv"]
