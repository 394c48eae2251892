"""`sensitivity`, its grid and its command."""

import csv
import io
import json
import math
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import formulations as fm
from formulations.cli import main

PAPERS = ["downstream-epq", "trapezoidal", "two-warehouse", "backlogging", "cash-flow"]
PUBLISHED = Path(__file__).parents[2] / "data" / "published" / "trapezoidal.csv"
EOQ = {"demand": 1000, "order_cost": 50, "unit_cost": 4, "holding_cost": 2.5}


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["sensitivity", *map(str, arguments)])
    return stopped.value.code, *capsys.readouterr()


def assert_same(row, result):
    assert (row["status"], row["regime"]) == (result.status, result.regime)
    assert row["cost"] == pytest.approx(result.cost, rel=1e-9)
    assert row["order_quantity"] == pytest.approx(result.order_quantity, rel=1e-7)
    assert row["cycle_time"] == pytest.approx(result.cycle_time, rel=1e-7)


@pytest.mark.parametrize("name", ["yoghurt", *PAPERS])
def test_rows_equal_separate_solves(name):
    problem = fm.load(name)
    frame, base = fm.sensitivity(problem), fm.solve(problem)
    numeric = [key for key, value in problem.given.items() if type(value) is float]
    assert list(zip(frame["key"], frame["change"], strict=True)) == [
        (key, change) for key in numeric for change in (-0.2, -0.1, 0.1, 0.2)
    ]
    assert_same(frame.attrs["base"], base)
    for row in frame.to_dict("records"):
        value = problem[row["key"]] * (1 + row["change"])
        assert row["value"] == pytest.approx(value, rel=1e-14)
        try:
            alone = fm.solve(problem.replace(**{row["key"]: value}))
        except fm.InputError:
            assert row["status"] == "invalid"
            continue
        assert_same(row, alone)
        assert row["cost_change_pct"] == pytest.approx(100 * (alone.cost / base.cost - 1), abs=1e-7)
        assert row["regime_switch"] is (alone.regime != base.regime)


@pytest.mark.parametrize("table", [f"Table {number}" for number in range(1, 10)])
def test_the_trapezoidal_papers_tables(table):
    recovered = fm.load("trapezoidal").replace(a=1000, lambda2="30 days", P=30, h=5, Ic=0.3, Ie=0.3)
    bases = {
        "1": recovered.replace(M="60 days", N="40 days"),
        "4": recovered.replace(M="35 days", N="45 days"),
    }
    columns = {"T": "cycle_time", "Q": "order_quantity", "K": "cost"}
    cells = pd.read_csv(PUBLISHED, dtype=str).query("table == @table")
    assert len(cells) == 18
    for cell in cells.itertuples():
        key, value, case = re.fullmatch(r"(\w+)=(.+); case (\d)", cell.row).groups()
        (row,) = fm.sensitivity(bases[case], values={key: [value]}).to_dict("records")
        assert row["regime"] == case
        printed = cell.printed
        if cell.case == "1A":
            # The authors priced this one cell by formula 1A. It falls under 1B, which gives 0.05 more.
            assert (table, printed) == ("Table 7", "14737.57")
            printed = "14737.62"
        last_digit = 10.0 ** -len(printed.partition(".")[2])
        assert abs(row[columns[cell.measure]] - float(printed)) <= 1.5 * last_digit, cell.row


def test_the_square_root_law():
    frame = fm.sensitivity(EOQ, keys=["demand", "holding_cost"], changes=["-75%", "300%"])
    assert list(frame["order_quantity_change_pct"]) == pytest.approx([-50, 100, 100, -50])
    assert list(frame["cost_backlog_change_pct"]) == [0] * 4
    assert frame["profit_change_pct"].isna().all()


def test_a_smaller_loss_is_a_rise():
    frame = fm.sensitivity(EOQ | {"selling_price": 3}, keys="selling_price", changes="10%")
    assert frame.attrs["base"]["profit"] == pytest.approx(-1500)
    assert frame["profit_change_pct"].item() == pytest.approx(20)


def test_there_is_no_percentage_of_zero():
    frame = fm.sensitivity(EOQ, values={"backlog_cost": [5]})
    assert frame["cost_backlog"].item() > 0
    assert math.isnan(frame["cost_backlog_change_pct"].item())
    assert math.isnan(frame["change"].item())


def test_a_change_keeps_its_meaning_past_a_year_and_past_100_percent():
    problem = fm.load("yoghurt").replace(fresh_period="11 months", cost_of_capital="90%", decay_rate=0.9)
    written = {"fresh_period": "13.2 months", "cost_of_capital": "108%", "decay_rate": "108%"}
    frame = fm.sensitivity(problem, keys=list(written), changes=["20%"])
    assert len(frame) == 3
    for row in frame.to_dict("records"):
        assert_same(row, fm.solve(problem.replace(**{row["key"]: written[row["key"]]})))
        assert row["warnings"] == ""


def test_listed_values_are_read_as_in_a_file():
    values = {"fresh_period_days": [5, "3 weeks"], "demand": ["50 per day"], "decay_rate": [6, None]}
    frame = fm.sensitivity(fm.load("yoghurt"), values=values)
    assert list(frame["key"]) == ["fresh_period", "fresh_period", "demand", "decay_rate", "decay_rate"]
    assert list(frame["value"]) == pytest.approx([5 / 365, 21 / 365, 18250, 6, 0])
    assert list(frame["change"]) == pytest.approx([-0.5, 1.1, 250 / 18000, 9, -1])
    assert "Was 6% meant?" in frame["warnings"][3]


def test_a_switch_of_regime_is_marked():
    frame = fm.sensitivity(fm.load("yoghurt"), values={"cost_of_capital": ["36%", "38%", "-1%"]})
    assert frame["regime_switch"].dtype == bool
    assert list(frame["regime_switch"]) == [False, True, False]


@pytest.mark.parametrize("how", [{}, {"by_regime": True}, {"extra_costs": {"fee": lambda item: 1.0}}])
def test_an_invalid_change_marks_its_row(how):
    problem = EOQ | {"backlog_cost": 5, "backlog_fraction": 0.95, "selling_price": 9}
    frame = fm.sensitivity(problem, keys="backlog_fraction", changes=["10%", "-10%"], **how)
    assert list(frame["status"] == "invalid") == [True, False]
    assert "backlog_fraction = '104.5%': must be" in frame["message"][0]
    assert list(frame["cost"].isna()) == [True, False]


def test_a_percent_change_moves_the_whole_price_list_and_a_listed_value_does_not():
    problem = fm.from_dict(EOQ | {"price_breaks": "300: 3.5"})
    (moved,) = fm.sensitivity(problem, keys="unit_cost", changes="10%").to_dict("records")
    (listed,) = fm.sensitivity(problem, values={"unit_cost": [4.4]}).to_dict("records")
    assert_same(moved, fm.solve(problem.replace(unit_cost=4.4, price_breaks="300: 3.85")))
    assert_same(listed, fm.solve(problem.replace(unit_cost=4.4)))
    assert "same percentage" in moved["warnings"]
    assert "does not move price_breaks" in listed["warnings"]


def test_a_base_of_zero_does_not_pass_for_no_effect():
    frame = fm.sensitivity(EOQ | {"decay_rate": 0})
    warned = frame["warnings"].str.contains("decay_rate is 0")
    assert list(frame["key"][warned]) == ["decay_rate"] * 4


@pytest.mark.parametrize("by_regime", [False, True])
def test_an_infeasible_base_still_shows_what_would_help(by_regime):
    problem = EOQ | {"min_order": 105, "max_order": 100}
    frame = fm.sensitivity(problem, keys="max_order", changes=["1%", "10%"], by_regime=by_regime)
    assert frame.attrs["base"]["status"] == frame["status"][0] == "infeasible"
    assert frame["order_quantity"][1] == pytest.approx(110)
    assert frame["cost_change_pct"].isna().all()
    assert not frame["regime_switch"].any()


def test_extra_costs_enter_every_row():
    carbon = {"carbon": lambda item: 7.5 * item.average_stock}
    frame = fm.sensitivity(EOQ, keys="order_cost", changes="300%", extra_costs=carbon)
    assert frame.attrs["base"]["order_quantity"] == pytest.approx(100)
    assert frame["cost_carbon"].item() == pytest.approx(750)
    assert frame["cost_carbon_change_pct"].item() == pytest.approx(100)


@pytest.mark.parametrize(
    ("name", "key", "value"), [("two-warehouse", "M", "9 months"), ("yoghurt", "cost_of_capital", "50%")]
)
def test_by_regime_gives_each_regimes_own_best(name, key, value):
    problem = fm.load(name)
    frame = fm.sensitivity(problem, values={key: [value]}, by_regime=True)
    alone, before = fm.solve(problem.replace(**{key: value})), fm.solve(problem).regimes
    assert list(frame["regime"]) == [regime.name for regime in alone.regimes]
    assert list(frame["regime"][frame["best"]]) == [alone.regime]
    assert frame["regime_switch"].all()
    for row, new, old in zip(frame.to_dict("records"), alone.regimes, before, strict=True):
        assert row["status"] == new.status
        if new.cost is not None:
            assert (row[alone.objective_name], row["peak_stock"]) == (
                new.objective,
                new.decisions["peak_stock"],
            )
            change = math.nan if old.cost is None else 100 * (new.cost / old.cost - 1)
            assert row["cost_change_pct"] == pytest.approx(change, nan_ok=True)


def test_a_grid_has_every_combination():
    problem = fm.load("yoghurt")
    values = {"fresh_period": ["5 days", "2 years"], "cost_of_capital": ["10%", "120%"]}
    frame = fm.sensitivity_grid(problem, values=values)
    assert frame.iloc[:, :2].to_numpy().tolist() == [[5 / 365, 0.1], [5 / 365, 1.2], [2, 0.1], [2, 1.2]]
    pairs = [(fresh, rate) for fresh in values["fresh_period"] for rate in values["cost_of_capital"]]
    for row, (fresh, rate) in zip(frame.to_dict("records"), pairs, strict=True):
        assert_same(row, fm.solve(problem.replace(fresh_period=fresh, cost_of_capital=rate)))
    assert list(frame["regime_switch"]) == [False, True, False, True]
    assert frame.attrs["keys"] == list(values)
    assert frame.attrs["base"]["fresh_period"] == 10 / 365


def test_a_grid_of_percent_changes_passes_through_the_base():
    frame = fm.sensitivity_grid(EOQ, keys=["demand", "order_cost"])
    expected = (2 * frame["demand"] * frame["order_cost"] / 2.5) ** 0.5
    assert list(frame["order_quantity"]) == pytest.approx(list(expected))
    assert (len(frame), frame["demand"][12], frame["order_cost"][12]) == (25, 1000, 50)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"changes": [10]}, "10 means 1000%; write 10%"),
        ({"changes": ["-10"]}, "write -10%"),
        ({"changes": [1]}, "1 means 100%"),
        ({"changes": ["10% per day"]}, "expected a percentage"),
        ({"changes": [math.nan]}, "expected a percentage"),
        ({"changes": []}, "changes is an empty list"),
        ({"keys": ["demnad"]}, "did you mean demand"),
        ({"keys": ["supplier_terms"]}, "supplier_terms is not a number"),
        ({"keys": ["max_order"]}, "max_order is not given"),
        ({"values": [1, 2]}, "expected keys and their values"),
        ({"values": {}}, "values is empty"),
        ({"values": {"model": ["cash-flow"]}}, "model cannot be varied"),
        ({"values": {"fresh_period": [21]}}, "fresh_period = 21: 21 means 21 years"),
        ({"values": {"demand": [math.nan]}}, "demand = nan"),
        ({"values": {"lead_time": [0], "lead_time_days": [5]}}, "listed twice"),
        ({"values": {"demand": [900]}, "changes": ["5%"]}, "no key is left to change"),
    ],
)
def test_a_call_that_cannot_be_used(arguments, message):
    with pytest.raises(fm.InputError, match=message):
        fm.sensitivity(EOQ, **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "two keys, and got none"),
        ({"keys": ["demand", "demand"]}, "two keys, and got demand;"),
        ({"keys": ["demand", "decay_rate"]}, "decay_rate is 0"),
        ({"values": {"demand": range(1, 1001), "order_cost": range(1000)}}, "1,000,000 combinations"),
    ],
)
def test_a_grid_that_cannot_be_used(arguments, message):
    with pytest.raises(fm.InputError, match=message):
        fm.sensitivity_grid(EOQ, **arguments)


def test_text_has_units_and_marks(capsys):
    listed = ["--cost-of-capital", "50%", "-1%"]
    code, out, _ = run(capsys, "yoghurt", "--keys", "fresh_period", "--changes", "-10%", *listed)
    rows = [re.split(r" {2,}", line) for line in out.splitlines()[3:7]]
    assert code == 1
    assert [row[-1] for row in rows] == ["discount", "discount", "net *", "invalid"]
    assert [row[:3] for row in rows[1:3]] == [
        ["fresh_period", "-10%", "9 days"],
        ["cost_of_capital", "+316.7%", "50%"],
    ]
    assert f"{fm.solve(fm.load('yoghurt').replace(cost_of_capital=0.5)).profit:,.2f}" in rows[2]
    assert "cost_of_capital = '-1%': must be" in out


@pytest.mark.parametrize(
    "changes", [["--changes", "-10%", "5%"], ["--changes=-10%,5%"], ["--change", "-.1", ".05"]]
)
def test_csv_and_json_hold_the_whole_frame(capsys, changes):
    frame = fm.sensitivity(fm.load("yoghurt").replace(order_cost=90), keys="demand", changes=["-10%", "5%"])
    for form, read in (("json", json.loads), ("csv", lambda text: list(csv.DictReader(io.StringIO(text))))):
        arguments = ["--set", "order_cost=90", *changes, "--format", form, "--keys", "demand"]
        code, out, _ = run(capsys, "yoghurt", *arguments)
        assert code == 0
        assert list(read(out)[0]) == list(frame.columns)
        assert [float(row["profit"]) for row in read(out)] == pytest.approx(list(frame["profit"]))


def test_a_name_stays_text_in_markdown_and_latex(capsys, tmp_path):
    name = "name=<b>A|B</b> *50%* & $x_1$ \\input{x}\nnext"
    for file in ("out.md", "out.tex"):
        assert run(capsys, "yoghurt", "--keys", "order_cost", "--set", name, "-o", tmp_path / file)[:2] == (
            0,
            "",
        )
    markdown, latex = (tmp_path / "out.md").read_text(), (tmp_path / "out.tex").read_text()
    assert r"\<b\>A\|B\</b\> \*50%\* \& \$x\_1\$ \\input{x} next" in markdown
    assert "| order\\_cost | -20% | 96 |" in markdown
    assert [line.count("|") for line in markdown.splitlines() if line.startswith("|")] == [10] * 7
    assert r"{*}50\%{*} \& \$x\_1\$ \textbackslash{}input\{x\} next" in latex
    assert r"order\_cost & -20\% & 96 &" in latex
    assert [line.count("&") for line in latex.splitlines() if line.endswith(r"\\")] == [8] * 6


def test_the_command_by_regime(capsys):
    code, out, _ = run(capsys, "two-warehouse", "--by-regime", "--M", "9 months")
    rows = [line for line in out.splitlines() if "273.75 days" in line]
    assert code == 0
    assert [re.split(r" {2,}", row)[-1] for row in rows] == ["1", "2", "3", "4 (best) *"]


def test_warnings_go_to_standard_error_and_into_a_file(capsys, tmp_path):
    arguments = ["yoghurt", "--selling-price", "1", "3"]
    _, out, err = run(capsys, *arguments)
    assert err.startswith("Warning: selling_price 1: Profit is negative")
    assert "Warning" not in out
    run(capsys, *arguments, "-o", tmp_path / "out.txt")
    assert "Profit is negative" in (tmp_path / "out.txt").read_text()


@pytest.mark.parametrize(
    ("arguments", "drawn"),
    [
        (["--keys", "demand", "order_cost"], "order_cost"),
        (["--keys", "demand", "order_cost", "--by-regime"], "order_cost"),
        (["--grid", "--demand", "9000", "20000", "--cost-of-capital", "10%", "50%"], "discount"),
    ],
)
def test_the_command_plots(capsys, tmp_path, arguments, drawn):
    code, out, _ = run(capsys, "yoghurt", *arguments, "--plot", tmp_path / "plot.svg")
    assert (code, out.split(":")[0]) == (0, "Sensitivity")
    assert drawn in (tmp_path / "plot.svg").read_text().lower()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["yoghurt", "--changes", "10"], "write 10%"),
        (["yoghurt", "--changes", "0,5%"], "expected a percentage"),
        (["yoghurt", "--keys"], "--keys has no values"),
        (["yoghurt", "demand"], "needs its flag"),
        (["yoghurt", "--by-regim"], "did you mean --by-regime?"),
        (["yoghurt", "--grid", "--keys", "demand"], "two keys"),
        (["yoghurt", "--grid", "--by-regime"], "cannot be combined"),
        (["yoghurt", "--plot", "plot.gif"], ".png, .svg or .pdf"),
        (["--keys", "demand", "yoghurt"], "file first"),
        (["catalogue"], "its suppliers are needed too"),
    ],
)
def test_a_command_that_cannot_be_used(capsys, arguments, message):
    code, out, err = run(capsys, *arguments)
    assert (code, out) == (2, "")
    assert message in err


def test_the_commands_load_no_heavy_library_before_they_run():
    code = (
        "import sys, formulations.cli.whatif; print(sorted({'pandas', 'pyomo', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
