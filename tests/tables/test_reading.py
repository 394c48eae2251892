"""Files as people save them give the same problems as a clean file, or a message that says why not."""

import datetime
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
from table_items import read_items

from formulations.errors import InputError
from formulations.problems.problem import from_dict
from formulations.tables.files import limits

HEADER = ["sku", "demand", "order_cost", "unit_cost", "holding_rate"]
ROWS = [["00417", 18000, 120, 1.4, 0.2], ["Crème €", 950, 1250.5, 21.25, 0.025]]
EXPECTED = [dict(zip(HEADER[1:], row[1:], strict=True)) for row in ROWS]
CLEAN = "".join(",".join(map(str, row)) + "\n" for row in [HEADER, *ROWS])
BASE = {"demand": 1000, "order_cost": 50, "unit_cost": 2, "holding_cost": 1}


def given(items):
    """The values of each row that was read, as the solver gets them."""
    rows = items.inputs.drop(index=list(items.faults)).to_dict("records")
    return [from_dict({key: value for key, value in row.items() if pd.notna(value)}).given for row in rows]


@pytest.fixture
def text(tmp_path):
    def read(content, name="items.csv", **how):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_items(tmp_path / name, **how)

    return read


@pytest.fixture
def workbook(tmp_path):
    def read(rows, edit=lambda sheet: None, **how):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        edit(book.active)
        book.save(tmp_path / "items.xlsx")
        return read_items(tmp_path / "items.xlsx", **how)

    return read


def column(header, *cells, key=None, **how):
    """A table of one valid item a cell, with this column in place of its key's."""
    others = {name: value for name, value in BASE.items() if name != (key or header)}
    return read_items(pd.DataFrame({**others, header: list(cells)}), **how)


def formatted(cells, code):
    def edit(sheet):
        for cell in cells.split():
            sheet[cell].number_format = code

    return edit


FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "space after comma": CLEAN.replace(",", ", "),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "German thousands": CLEAN.replace(",", ";").replace(".", ",").replace("18000", "18.000"),
    "French thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1\u202f250"),
    "Swiss thousands": CLEAN.replace(",", ";").replace("1250", "1'250"),
    "English thousands": CLEAN.replace("18000", '"18,000"').replace("1250.5", '"1,250.50"'),
    "currency in front": CLEAN.replace("120,1.4", "$120,$ 1.40").replace("1250.5", '"USD 1,250.50"'),
    "currency behind": CLEAN.replace(",", ";").replace("120;1.4", "120 €;1,40€").replace(".", ","),
    "percent": CLEAN.replace("0.2", "20%").replace("0.025", "2.5 %"),
    "percent with a comma": CLEAN.replace(",", ";").replace("0.025", "2,5%").replace(".", ","),
    "headers": CLEAN.replace("demand,order_cost,unit_cost", " DEMAND ,Order  Cost,UnitCost"),
    "units": CLEAN.replace("demand,order_cost", "Demand [units/year],Order cost ($ per order)"),
    "titles": 'Demand report, March\n"Exported by: A; B"\n\n' + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n,,,,\n\n"),
    "blank columns": "".join(f",{line.replace(',', ',,', 1)},\n" for line in CLEAN.splitlines()),
    "delimiter behind each row": CLEAN.replace("0.2\n", "0.2,\n").replace("0.025", "0.025,"),
    "totals": CLEAN + "Total,18950,1370.5,22.65,0.225\n",
    "subtotals": CLEAN.replace("0.2\n", "0.2\nDairy Total,18000,,,\n"),
    "footer": CLEAN + "\nSource: the stock system\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_text_files(text, form):
    items = text(FORMS[form])
    assert given(items) == EXPECTED
    assert items.frame["sku"].tolist() == ["00417", "Crème €"]
    assert items.frame.shape == (2, 5)


def test_row_numbers_are_the_spreadsheets(text):
    rows = 'sep=,\nTitle\n\nnote,demand\n"two\nlines",1\n\nx,2\n'
    assert text(rows, defaults=BASE).table.row_numbers.tolist() == [4, 6]


def test_an_item_called_total_is_kept(text):
    assert len(text(CLEAN + "Colgate Total,5,5,5,0.1\n").frame) == 3


@pytest.mark.parametrize(("decimal", "demand"), [(".", 1.25), ("point", 1.25), (",", 1250), ("comma", 1250)])
def test_an_ambiguous_number_is_asked_about(text, decimal, demand):
    content = "demand;order_cost;unit_cost;holding_cost\n1.250;50;2;1\n"
    with pytest.raises(InputError, match=r"'1.250' \(column 'demand', row 2\).* 1250 .*--decimal"):
        text(content)
    assert given(text(content, decimal=decimal))[0]["demand"] == demand


def test_a_slip_in_the_other_notation_costs_only_its_row():
    items = column("unit_cost", "1.5", "2.5", "1,5")
    assert [row["unit_cost"] for row in given(items)] == [1.5, 2.5]
    assert "'1,5': has a decimal comma" in items.faults[2]
    with pytest.raises(InputError, match=r"'1.5'.*'2,5'.*--decimal"):
        column("unit_cost", "1.5", "1.5", "2,5", "1.250")


@pytest.mark.parametrize(
    ("key", "typed", "meant"),
    [
        ("supplier_terms", "1,5/10 net 30", "1.5/10 net 30"),
        ("supplier_terms", "2/10,1/20,n/30", "2/10, 1/20, net 30"),
        ("supplier_terms", "2/10, 1,5/20, net 30", "2/10, 1.5/20, net 30"),
        ("supplier_terms", "33,5% now; 66,5% net 60", "33.5% now, 66.5% net 60"),
        ("price_breaks", "400: 0,72; 800: 0,68", "400: 0.72, 800: 0.68"),
        ("price_breaks", "400: 0,72 €, 1.000: 0,68 €", "400: 0.72, 1000: 0.68"),
        ("price_breaks", "1,000: 0.72, 2,000: 0.68", "1000: 0.72, 2000: 0.68"),
        ("price_breaks", "400:0.72,800:0.68", "400: 0.72, 800: 0.68"),
        ("price_breaks", "400: 0.72\n800: 0.68", "400: 0.72, 800: 0.68"),
        ("lead_time", "1,5 weeks", "1.5 weeks"),
        ("lead_time", "60/365", "60 days"),
        ("lead_time", pd.Timedelta(days=3), "3 days"),
        ("decay_rate", "0,5% per day", "0.5% per day"),
        ("demand", "1 250,5/week", "1250.5/week"),
        ("demand", "12,34,567", 1234567),
        ("demand", "1.5E+03", 1500),
        ("demand", "１２．５", 12.5),
        ("demand_slope", "−20", -20),
    ],
)
def test_numbers_inside_text(key, typed, meant):
    items = read_items(pd.DataFrame(BASE | {"cost_of_capital": 0.1, key: [typed]}))
    assert given(items) == [from_dict(BASE | {"cost_of_capital": 0.1, key: meant}).given]


def test_a_column_of_text_in_both_notations_is_not_guessed(text):
    header = "demand;order_cost;unit_cost;holding_cost;price_breaks\n"
    items = text(header + "9;9;1,5;1;400: 0.72\n9;9;1,5;1;400: 1.125\n")
    assert given(items)[0]["price_breaks"] == ((400, 0.72),)
    assert "two ways" in items.faults[1]


@pytest.mark.parametrize("cell", ["$5", "1,2,3", "12k", "(5)", "5 5", "nan", True])
def test_what_is_no_number_stays_unreadable(cell):
    with pytest.raises(InputError, match="min_order"):
        given(column("min_order", 1, cell))


@pytest.mark.parametrize(
    ("header", "cell", "key", "value"),
    [
        ("Lead time (days)", 73, "lead_time", 0.2),
        ("lead_time_days", 73, "lead_time", 0.2),
        ("Lead Time in Months", 3, "lead_time", 0.25),
        ("Lead time\n[days]", "3 months", "lead_time", 0.25),
        ("Demand (pcs/month)", 100, "demand", 1200),
        ("Demand (month)", 100, "demand", 1200),
        ("Demand per day", 10, "demand", 3650),
        ("Holding rate %", 20, "holding_rate", 0.2),
        ("Holding rate (% p.a.)", "20%", "holding_rate", 0.2),
        ("Holding rate (% per month)", 2, "holding_rate", 0.24),
        ("Holding rate (per month)", "2%", "holding_rate", 0.24),
        ("Holding cost (€/unit/month)", 0.5, "holding_cost", 6),
        ("Unit cost EUR", 3, "unit_cost", 3),
    ],
)
def test_units_in_headers(header, cell, key, value):
    assert given(column(header, cell, key=key))[0][key] == pytest.approx(value)


@pytest.mark.parametrize(
    ("header", "key"),
    [
        ("Demand (000s)", "demand"),
        ("Demand (days)", "demand"),
        ("Demand (M)", "demand"),
        ("Demand ($)", "demand"),
        ("Unit cost (per 100)", "unit_cost"),
        ("Unit cost (cents)", "unit_cost"),
        ("Unit cost (€/kg)", "unit_cost"),
        ("Holding cost (%)", "holding_cost"),
        ("Lead time (shifts)", "lead_time"),
        ("Min order (cases)", "min_order"),
    ],
)
def test_a_unit_that_is_not_understood_is_asked_about(header, key):
    with pytest.raises(InputError, match="--map") as refusal:
        column(header, 0.5, key=key)
    assert header in str(refusal.value)
    assert given(column(header, 0.5, key=key, columns={header: key}))[0][key] == 0.5


def test_rates_that_may_be_out_by_a_hundred():
    with pytest.raises(InputError, match=r"Is that 0.2% or 20%"):
        column("holding_rate (%)", 0.2)
    mapped = column("holding_rate (%)", 0.2, columns={"holding_rate (%)": "holding_rate (fraction)"})
    assert given(mapped)[0]["holding_rate"] == 0.2
    assert "write 2%" in column("holding_rate (per month)", 2).faults[0]
    with pytest.raises(InputError, match="1200%"):
        given(column("cost_of_capital (per year)", 12))


def test_mapping_keeps_the_headers_unit_unless_it_gives_its_own():
    def demand(target):
        items = column("Monthly usage", 100, key="demand", columns={"monthly  USAGE": target})
        return given(items)[0]["demand"]

    assert (demand("demand"), demand("demand (per year)")) == (1200, 100)


@pytest.mark.parametrize(
    ("columns", "message"), [({"Usge": "demand"}, "mean Usage"), ({"Usage": "demnd"}, "mean demand")]
)
def test_a_wrong_mapping_names_the_nearest(columns, message):
    with pytest.raises(InputError, match=message):
        column("Usage", 1, columns=columns)


def test_two_columns_for_one_key(text):
    with pytest.raises(InputError, match=r"'demand' \(A\) and 'Demand per week' \(E\)"):
        column("Demand per week", 7)
    assert given(column("Demand per week", 7, columns={"demand": None}))[0]["demand"] == 365
    assert given(column("Usage", 7, columns={"Usage": "demand"}))[0]["demand"] == 7
    with pytest.raises(InputError, match="columns A and B are both called 'demand'"):
        text(CLEAN.replace("sku", "demand"))


def test_another_models_key_is_carried_with_a_warning_and_a_repeated_one_is_asked_about():
    items = column("W", 5)
    assert given(items) == [BASE] and "two-warehouse" in items.warnings[0]
    with pytest.raises(InputError, match="another column has its name"):
        column("demand.1", 5)


def test_a_rate_of_decay_without_a_percent_sign(text):
    content = "demand,order_cost,unit_cost,holding_cost,decay_rate\n9,9,9,1,5\n"
    with pytest.raises(InputError, match="Is that 5% or 500%"):
        text(content)
    for unit, rate in (("%", 0.05), ("fraction", 5)):
        assert given(text(content, columns={"decay_rate": f"decay_rate ({unit})"}))[0]["decay_rate"] == rate


def test_terms_with_a_leading_zero_may_be_a_code(text):
    content = "demand,order_cost,unit_cost,holding_cost,supplier_terms\n9,9,9,1,02\n9,9,9,1,030\n"
    with pytest.raises(InputError, match="--terms-codes"):
        text(content)
    assert str(
        given(text(content, terms_codes={"02": "net 45", "030": "cod"}))[0]["supplier_terms"]
    ).endswith("45")


@pytest.mark.parametrize(("cell", "days"), [("2W", 14), ("<10D>", 10), ("14T", 14), ("7 00:00:00", 7)])
def test_durations_as_systems_write_them(cell, days):
    assert given(column("Lead Time Calculation", cell))[0]["lead_time"] == pytest.approx(days / 365)


def test_paper_symbols_keep_their_case():
    paper = {"D": 900, "A0": 50, "c": 2, "h": 1, "k": 0.1, "H": 5, "m (days)": 73, "Ic": 0.1, "Ie": 0.05}
    items = read_items(pd.DataFrame([{"Model": "Cash Flow", "C": "grade", "M": 9, **paper}]))
    assert [given(items)[0][key] for key in ("h", "H", "c", "m")] == [1, 5, 2, 0.2]


def test_a_missing_column_or_a_product_model_is_one_message():
    with pytest.raises(InputError, match=r"(?s)Usage=demand.*no column for demand"):
        column("Usage", 5, key="demand")
    with pytest.raises(InputError, match=r'XR-200.*--map "Model="'):
        column("Model", "XR-200")
    assert given(column("Model", "XR-200", columns={"Model": ""})) == [BASE]


def test_placeholders_errors_and_currencies():
    items = column("min_order", "N/A", "-", "#REF!", " ", 5)
    assert [row.get("min_order") for row in given(items)] == [None, None, None, 5]
    assert "not given: rows 0, 1" in items.warnings[0]
    assert "spreadsheet's error" in items.faults[2]
    with pytest.raises(InputError, match=r"different currencies.*EUR .* and \$ "):
        read_items(pd.DataFrame(BASE | {"order_cost": ["€5", "€5"], "unit_cost": ["2 EUR", "$2"]}))
    with pytest.raises(InputError, match=r'different currencies.*--map "Currency="'):
        column("Currency", "EUR", "JPY")
    assert len(given(read_items(pd.DataFrame(BASE | {"unit_cost": ["$2"], "Currency": "CAD"})))) == 1


def test_ragged_rows(text):
    header = "sku,demand,order_cost,unit_cost,holding_cost,min_order\n"
    items = text(header + "a,9,9,9,9,9\nb,1,250,9,9,9,\nc,9,9,9,9\nd,1,250,9,9,9,9\ne,9,9,9,9,\n")
    assert list(items.faults) == [1, 3]
    assert "has 7 cells" in items.faults[1]
    assert "row 4" in items.warnings[0]
    assert "file is whole" in text(header + "a,9,9,9,9,9\nb,9,9,9,1").faults[1]


@pytest.mark.parametrize("row", ['"open,1,9,9,0.1', '"12" pipe,4,9,9,0.1'])
def test_a_stray_quote_is_refused_with_its_row(text, row):
    with pytest.raises(InputError, match="row 3, is not valid CSV") as refusal:
        text("\n".join([",".join(HEADER), 'pipe 12",3,9,9,0.1', row, "b,2,9,9,0.1"]))
    assert row in str(refusal.value)


def test_a_row_of_units_joins_the_headers(text, workbook):
    units = ["", "per week", "EUR", "[EUR]", "-"]
    weekly = [row | {"demand": pytest.approx(row["demand"] * 365 / 7)} for row in EXPECTED]
    for items in (text(CLEAN.replace("\n", f"\n{','.join(units)}\n", 1)), workbook([HEADER, units, *ROWS])):
        assert given(items) == weekly
        assert (items.frame.columns[1], items.table.row_numbers.tolist()) == ("demand (per week)", [3, 4])
    with pytest.raises(InputError, match="different currencies"):
        text(CLEAN.replace("\n", "\n,,EUR,USD,\n", 1))
    with pytest.raises(InputError, match=r"row of units.*demand \(per week\)"):
        read_items(pd.DataFrame([units, *ROWS], columns=HEADER))


def test_workbook_with_titles_blanks_and_numbers_as_text(workbook):
    rows = [["Items"], [], [None, *HEADER], [None, 417, "18,000", "120", "1.40", 0.2], [], [None, *ROWS[1]]]
    items = workbook(rows, formatted("B4", "00000"))
    assert given(items) == EXPECTED
    assert items.table.row_numbers.tolist() == [4, 6]
    assert items.frame["sku"][0] == "00417"


@pytest.mark.parametrize(
    ("header", "cell", "code", "rate"),
    [
        ("holding_rate", 0.2, "0%", 0.2),
        ("holding_rate", 1.5, "0%", 1.5),
        ("holding_rate (%)", 0.2, "0.00%", 0.2),
        ("holding_rate (%)", 20, "0.00", 0.2),
        ("holding_rate (%)", 20, '0"%"', 0.2),
        ("holding_rate", 0.5, "0.0\\ \\%", 0.005),
        ("holding_rate (% per month)", 0.02, "0%", 0.24),
        ("holding_rate (per month)", 0.02, "0%", 0.24),
    ],
)
def test_a_percent_cell_is_divided_once(workbook, header, cell, code, rate):
    items = workbook([[*BASE, header], [*BASE.values(), cell]], formatted("E2", code))
    assert given(items)[0]["holding_rate"] == pytest.approx(rate)


def test_a_unit_in_the_number_format(workbook):
    items = workbook([list(BASE), list(BASE.values())], formatted("A2", '#,##0" /month"'))
    assert given(items)[0]["demand"] == 12000


def test_workbook_cells_that_hold_no_value(workbook):
    cells = [datetime.date(2025, 2, 10), "=Z1", "#DIV/0!", "net 30"]
    faults = workbook([[*BASE, "supplier_terms"], *([*BASE.values(), cell] for cell in cells)]).faults
    assert list(faults) == [0, 1, 2]
    assert "date" in faults[0] and "formula" in faults[1] and "error" in faults[2]


@pytest.mark.parametrize(("stored", "faulty"), [("7", False), ("0", True)])
def test_a_formula_gives_its_stored_result_but_not_a_stand_in(workbook, tmp_path, stored, faulty):
    workbook([[*BASE, "min_order"], [*BASE.values(), "=3+4"]])
    with zipfile.ZipFile(tmp_path / "items.xlsx") as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
        for part in old.namelist():
            new.writestr(part, old.read(part).replace(b"</f>", f"</f><v>{stored}</v>".encode()))
    assert given(read_items(tmp_path / "new.xlsx")) == ([] if faulty else [BASE | {"min_order": 7}])


def test_merged_cells_and_hidden_rows(workbook):
    def edit(sheet):
        sheet.merge_cells("E2:E3")
        sheet.row_dimensions[4].hidden = True

    items = workbook([[*BASE, "min_order"], *[[*BASE.values(), 7]] * 2, list(BASE.values())], edit)
    assert [row.get("min_order") for row in given(items)] == [7, 7, None]
    assert "row 4" in items.warnings[0]


def test_choice_of_sheet(workbook):
    def sheets(state):
        def edit(sheet):
            sheet.parent.create_sheet("Notes", 0).append(["Ask Anna", "by Friday"])
            old = sheet.parent.create_sheet("Last year")
            old.append(HEADER)
            old.append(ROWS[1])
            old.sheet_state = state

        return edit

    rows = [HEADER, *ROWS]
    assert given(workbook(rows, sheets("hidden"))) == EXPECTED
    assert given(workbook(rows, sheets("visible"), sheet="last year")) == EXPECTED[1:]
    with pytest.raises(InputError, match=r"'Sheet', 'Last year'.*--sheet"):
        workbook(rows, sheets("visible"))
    with pytest.raises(InputError, match="did you mean Last year"):
        workbook(rows, sheets("visible"), sheet="Last yr")


def test_parquet(tmp_path, monkeypatch):
    pd.DataFrame(ROWS, columns=HEADER).to_parquet(tmp_path / "items.parquet")
    assert given(read_items(tmp_path / "items.parquet")) == EXPECTED
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        read_items(tmp_path / "items.parquet")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "\n\n", "is empty"),
        ("a.csv", "sep=;\n", "no rows"),
        ("a.csv", ",".join(HEADER), "no rows"),
        ("a.csv", b"\x89PNG\0\0\x81", "not text"),
        ("a.csv", b"PK\x03\x04", "workbook"),
        ("a.xlsx", CLEAN, "not an xlsx"),
        ("a.parquet", CLEAN, "not a Parquet"),
        ("a.xls", CLEAN, "must end in"),
    ],
)
def test_files_that_are_no_table(text, name, content, message):
    with pytest.raises(InputError, match=message):
        text(content, name)


@pytest.mark.parametrize(
    ("start", "piece", "times", "message"),
    [
        (CLEAN, "a,1\n", limits.MOST_ROWS, "2,000,000 rows"),
        (CLEAN, "x", limits.LONGEST_CELL + 1, "row 4, has a cell past"),
        (CLEAN, "x", 500_000, "row 4, has a cell past"),
        ("demand,order_cost", ",x", limits.MOST_COLUMNS, "1,000 columns"),
    ],
    ids=["rows", "cell", "huge cell", "columns"],
)
def test_limits_of_text_files(text, start, piece, times, message):
    with pytest.raises(InputError, match=message):
        text(start + piece * times)


def test_a_large_workbook_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LARGEST_UNPACKED", 2_000_000)
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2_000_001)
    with pytest.raises(InputError, match="2 MB unpacked"):
        read_items(tmp_path / "large.xlsx")
