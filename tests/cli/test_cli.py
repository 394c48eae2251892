import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

import formulations as fm
from formulations.problems.spelling import SCHEMAS
from formulations.resources import examples

ROOT = Path(__file__).parents[2]
ITEM = "demand = 1000\norder_cost = 500\nunit_cost = 10\nholding_cost = 4\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("item.toml").write_text(ITEM)
    return tmp_path


def python(*arguments):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, check=False)


def as_json(command, *arguments):
    status, out, _ = command(*arguments, "--format", "json")
    assert status == 0
    return json.loads(out)


@pytest.mark.parametrize("words", [["yoghurt"], ["solve", "yoghurt"]])
def test_the_text_is_the_printed_result(command, words):
    assert command(*words) == (0, f"{fm.solve(fm.load('yoghurt'))}\n", "")


def test_the_decision_comes_first(command):
    lines = command("item.toml").out.splitlines()
    assert lines[:3] == ["general model", "", "Order 500 units every 182.5 days."]


def test_json_is_the_result_as_a_dict(command):
    assert as_json(command, "two-warehouse") == fm.solve(fm.load("two-warehouse")).to_dict()


def test_csv_has_one_row(command):
    (row,) = csv.DictReader(command("item.toml", "--format", "CSV").out.splitlines())
    assert (row["status"], float(row["cost_holding"])) == ("optimal", pytest.approx(1000))


def test_warnings_go_to_standard_error_once(command):
    status, out, err = command("item.toml", "--set", "max_cycle=0.25")
    assert (status, "Warning" in out, err.count("Warning: The cycle is at max_cycle")) == (0, False, 1)


@pytest.mark.parametrize(
    ("flags", "quantity"),
    [
        (["--set", "demand=4000"], 1000),
        (["--set", "demand = '4000 per year'"], 1000),
        (["--set", "demand (per month)=750"], 1500),
        (["--set", "holding_cost=", "--set", "holding_rate=10%"], 1000),
        (["--default", "demand=4000"], 500),
        (["--default", "min_order=600"], 600),
        (["--default", "min_order=600", "--set", "min_order=700"], 700),
    ],
    ids=str,
)
def test_set_and_default(command, flags, quantity):
    assert as_json(command, "item.toml", *flags)["order_quantity"] == pytest.approx(quantity)


def test_a_default_that_is_left_out_is_reported(command):
    status, _, err = command("item.toml", "--default", "lost_sale_cost=3", "--default", "demand=5")
    assert status == 0
    assert err == "Warning: --default lost_sale_cost does not apply to this problem, and was left out.\n"


def test_the_solver_can_be_chosen(command):
    assert as_json(command, "item.toml", "--solver", "casadi")["solver"] == "casadi"


@pytest.mark.parametrize(
    "flags",
    [["--order-quantity", 250], ["--cycle-time", "3 months"], ["--set", "current_order_quantity=250"]],
)
def test_evaluate(command, flags):
    assert as_json(command, "evaluate", "item.toml", *flags)["saving"] == pytest.approx(500)


@pytest.mark.parametrize(
    "words",
    [
        ["item.toml", "--set", "min_order=6000", "--set", "max_cycle=5"],
        ["evaluate", "import", "--order-quantity", 5],
    ],
)
def test_infeasible_exits_with_1(command, words):
    status, out, _ = command(*words)
    assert status == 1 and "min_order" in out


@pytest.mark.parametrize(
    ("words", "fix"),
    [
        (["missing.toml"], "no such file"),
        (["item.toml", "--set", "demand"], "demand=1200"),
        (["item.toml", "--set", "demnd=5"], "did you mean demand?"),
        (["item.toml", "--default", "demnd=5"], "did you mean demand?"),
        (["item.toml", "--set", "cost_of_capital=15"], "write 15% or 0.15"),
        (["item.toml", "--format", "xml"], "'json'"),
        (["item.toml", "--nonsense"], "--nonsense"),
        (["item.toml", "--map", "a=demand"], "for tables"),
        (["item.toml", "--solver", "no-such-solver"], "no-such-solver"),
        (["item.toml", "--time-limit", "-1"], "time_limit"),
        (["item.toml", "-o", "item.toml"], "never overwritten"),
        (["item.toml", "-o", "."], "is a folder"),
        (["item.toml", "-o", "nowhere/out.txt"], "does not exist"),
        (["item.toml", "-o", "out.xlsx"], ".json or .csv"),
        (["item.toml", "-o", "out.html"], ".json or .csv"),
        (["item.toml", "-o", "x" * 300], "cannot be written"),
        (["evaluate", "item.toml"], "--order-quantity or --cycle-time"),
        (["evaluate", "item.toml", "--cycle-time", 30], "'30 days'"),
        (["evaluate", "item.toml", "--order-quantity", "nan"], "finite"),
        (["evaluate", "catalogue", "--order-quantity", 5], "is a table"),
        (["models", "trapezoid"], "did you mean trapezoidal?"),
        (["examples", "yogurt"], "did you mean yoghurt?"),
        (["examples", "yoghurt", "-o", "mine.json"], "is a .toml file"),
        (["examples", "catalogue", "-o", "mine.xlsx"], "is a .csv file"),
        (["reproduce", "general"], "no published tables"),
    ],
    ids=lambda value: str(value)[:60],
)
def test_an_unusable_call_exits_with_2_and_writes_nothing(command, folder, words, fix):
    status, out, err = command(*words)
    assert (status, out) == (2, "")
    assert fix in err
    assert [path.read_text() for path in folder.iterdir()] == [ITEM]


def test_all_faults_are_in_one_message(command):
    err = command("item.toml", "--set", "demand=-1", "--set", "unit_cost=", "--set", "lead_time=21").err
    assert err.count("Error") == 1
    assert all(words in err for words in ("demand = '-1'", "unit_cost is missing", "'21 days'"))


def test_the_suffix_of_the_output_picks_the_format(command):
    for name in ("out.json", "out.csv", "out.txt"):
        assert command("item.toml", "-o", name) == (0, "", "")
    assert json.loads(Path("out.json").read_text())["order_quantity"] == pytest.approx(500)
    assert Path("out.csv").read_text(encoding="utf-8-sig").startswith("name,model,status")
    assert Path("out.txt").read_text() == command("item.toml").out


def test_the_input_is_not_overwritten_through_a_link(command):
    Path("link.txt").symlink_to("item.toml")
    assert command("item.toml", "-o", "link.txt").status == 2
    assert Path("item.toml").read_text() == ITEM


def test_models(command):
    assert [row["model"] for row in as_json(command, "models")] == list(SCHEMAS)
    for name, schema in SCHEMAS.items():
        assert [line.split()[0] for line in command("models", name).out.splitlines()[1:]] == list(schema.keys)


def test_an_example_is_a_file_to_start_from(command):
    assert [line.split()[0] for line in command("examples").out.splitlines()] == list(examples())
    assert command("examples", "yoghurt", "-o", "mine.toml").status == 0
    assert fm.load("mine.toml") == fm.load("yoghurt")


def test_reproduce_lists_every_cell(command):
    cells = as_json(command, "reproduce")
    assert (len(cells), sum(cell["matches"] for cell in cells)) == (1533, 1524)
    assert list(cells[0]) == [
        "model",
        "table",
        "row",
        "quantity",
        "printed",
        "computed",
        "matches",
        "reading",
    ]


def test_reproduce_shows_the_true_optimum(command):
    status, out, _ = command("reproduce", "Cash_Flow")
    (line,) = (line for line in out.splitlines() if "true optimum" in line[:16])
    assert status == 0 and "published" in out
    assert f"{fm.solve(fm.load('cash-flow')).cost:,.2f}" in line


def test_help_loads_neither_pyomo_nor_pandas():
    run = python("-X", "importtime", ROOT / "solve.py", "--help")
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in run.stderr.splitlines()}
    assert run.returncode == 0 and "reproduce" in run.stdout
    assert "typer" in loaded and loaded.isdisjoint({"pyomo", "pandas", "numpy", "casadi", "matplotlib"})


def test_the_script_does_what_the_command_does(command):
    for file in ("item.toml", "missing.toml"):
        run = python(ROOT / "solve.py", file)
        assert (run.returncode, run.stdout, run.stderr) == command(file)
