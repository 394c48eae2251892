"""Job files, and what `plan` does to keep an answer. The tables are invented."""

import datetime
import json
import os
import re
import signal
import tempfile
import tomllib
from pathlib import Path

import openpyxl
import pytest

from formulations.cli.job import first_day, overridden
from formulations.errors import InputError
from formulations.optimise.dated import solve

TODAY = datetime.date.today()
ITEMS = "sku,Shelf,demand,unit_cost,holding_rate\nA,70,70/week,4,20%\n"
FLAGS = "--map Shelf=on_hand --default order_cost=5 --periods 3 --cost-of-capital 10% --workers 1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for name in ("exports", "jobs"):
        os.mkdir(name)
    Path("exports/items.csv").write_text(ITEMS)
    return tmp_path


@pytest.fixture
def plan(command):
    return lambda line: command("plan", *line.split())


def written(path="jobs/job.toml"):
    return tomllib.loads(Path(path).read_text())


def test_a_saved_job_gives_the_same_plan_from_any_folder_and_flags_override_it(plan, folder, monkeypatch):
    assert (
        plan(f"exports/items.csv {FLAGS} --start 2020-01-06 -o plan.json --save-job jobs/job.toml").status
        == 0
    )
    first = json.loads(Path("plan.json").read_text())
    assert first["format_version"] == 1
    assert (written()["items"], written()["map"]) == ("../exports/items.csv", {"Shelf": "on_hand"})

    os.remove("plan.json")
    monkeypatch.chdir("exports")
    assert plan("../jobs/job.toml").status == 0
    assert json.loads((folder / "plan.json").read_text()) == first

    done = plan("../jobs/job.toml --periods 2 --default lead_time=0 -o other.txt --save-job ../jobs/job.toml")
    assert done.out.startswith("Plan for 2 weeks from Monday 2020-01-06")
    job = written("../jobs/job.toml")
    assert (job["default"], job["output"]) == (
        {"order_cost": "5", "lead_time": "0"},
        ["../exports/other.txt"],
    )


def test_next_weeks_run_does_not_reuse_this_weeks_start(plan):
    plan(f"exports/items.csv {FLAGS} --start {TODAY} --save-job jobs/job.toml")
    assert "start" not in written()

    monday, next_monday = datetime.date(2027, 1, 4), datetime.date(2027, 1, 11)
    job = {"start": monday, "saved_on": datetime.date(2027, 1, 5)}
    for today in (monday, job["saved_on"]):
        assert overridden(job, {}, today) == {"start": monday}
    with pytest.raises(InputError, match="2027-01-04, has passed"):
        overridden(job, {}, next_monday)
    assert overridden(job, {"start": "today"}, next_monday) == {"start": "today"}
    assert [first_day("Monday", day) for day in (monday, job["saved_on"])] == [monday, next_monday]


def test_a_budget_on_the_command_line_takes_the_place_of_the_jobs_cash():
    assert overridden({"cash": Path("cash.csv")}, {"budget": "5/week"}, TODAY) == {"budget": "5/week"}


def test_a_failing_run_starts_a_job_but_does_not_spoil_one(plan):
    assert plan("exports/items.csv --map Nothing=on_hand --save-job jobs/job.toml").status == 2
    before = written()
    assert plan("jobs/job.toml --period never --save-job jobs/job.toml").status == 2
    assert written() == before
    assert plan(f"exports/items.csv {FLAGS} --ending never --save-job jobs/job.toml").status == 2
    assert written() == before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('items = "a.csv"\ninvoice = "b.csv"', "invoice is no key of a job.*invoices"),
        (
            'items = "a.csv"\nperiods = "8"\nmap = 3',
            "(?s)periods = '8': expected a whole.*map = 3: expected a table",
        ),
        ('items = "a.csv"\nstart = "04/01/2027"', "expected a date such as 2027-01-04"),
        ('items = "a.csv"\noutput = [3]', "output = .*expected files"),
        ('items = "a.csv"\nmap = {}\ncolumns = {}', "map is given twice"),
        ('format_version = 2\nitems = "a.csv"', "upgrade tradecredit"),
        ("demand = 5", "names no table of items"),
    ],
)
def test_a_bad_job_is_refused_by_name(plan, text, message):
    Path("job.toml").write_text(text)
    done = plan("job.toml")
    assert done.status == 2
    assert re.search(message, done.err), done.err


def test_a_job_and_a_problem_are_not_taken_for_each_other(command, plan):
    Path("item.toml").write_text("demand = 5")
    assert "exists and is no job" in plan(f"exports/items.csv {FLAGS} --save-job item.toml").err
    assert Path("item.toml").read_text() == "demand = 5"
    Path("job.toml").write_text('items = "wholesaler"')
    assert "tradecredit plan job.toml" in command("job.toml").err


def test_an_output_that_cannot_be_written_is_refused_before_the_tables_are_read(plan):
    done = plan(f"exports/items.csv {FLAGS} -o plan.json -o {'x' * 300}.xlsx")
    assert (done.status, "cannot be written" in done.err, "Read" in done.err) == (2, True, False)


def test_an_output_that_fails_after_the_solve_is_kept_and_the_others_are_written(plan, monkeypatch):
    solve_plan = solve.solve_plan

    def solve_while_the_folder_goes(*arguments, **how):
        os.rmdir("jobs")
        return solve_plan(*arguments, **how)

    monkeypatch.setattr(solve, "solve_plan", solve_while_the_folder_goes)
    done = plan(f"exports/items.csv {FLAGS} -o jobs/plan.json -o plan.json")
    assert (done.status, "Saved as plan.json" in done.out, "jobs/plan.json" in done.out) == (2, True, False)
    kept = Path(re.search("is kept as (.*)", done.err)[1])
    assert kept.read_text() == Path("plan.json").read_text()


def test_ctrl_c_says_that_it_stopped(plan, monkeypatch, pythons_own_handler):
    monkeypatch.setattr(solve, "solve_plan", lambda *_, **__: signal.raise_signal(signal.SIGINT))
    done = plan(f"exports/items.csv {FLAGS} -o plan.json")
    assert (done.status, "Stopped by Ctrl-C" in done.err, os.path.exists("plan.json")) == (130, True, False)


def test_an_example_never_replaces_a_file(command):
    done = command("examples", "catalogue", "-o", "exports/items.csv")
    assert (done.status, "never replaces" in done.err, Path("exports/items.csv").read_text()) == (
        2,
        True,
        ITEMS,
    )
    assert [command("examples", "catalogue", "-o", "new.csv").status for _ in range(2)] == [0, 0]


def test_a_workbook_with_decisions_is_kept_when_it_is_replaced(plan):
    line = f"exports/items.csv {FLAGS} --start 2027-01-04 --set on_hand=0 -o plan.xlsx"
    assert (plan(line).status, plan(line).status, os.path.exists("plan-edited.xlsx")) == (0, 0, False)
    book = openpyxl.load_workbook("plan.xlsx")
    sheet = book["Order this week"]
    sheet.cell(2, [cell.value for cell in sheet[1]].index("change quantity to") + 1, 123)
    book.save("plan.xlsx")
    edited = Path("plan.xlsx").read_bytes()
    run = plan(f"{line} --decided plan.xlsx -o plan.csv")
    assert (run.status, Path("plan-edited.xlsx").read_bytes()) == (0, edited)
    assert "kept as plan-edited.xlsx" in run.err
    assert ",123" in Path("plan.csv").read_text()
    assert "kept as plan-edited-2.xlsx" in plan(line).err


def test_the_buyer_is_kept_in_the_job_and_orders_of_another_plan_are_named(plan):
    line = f"exports/items.csv {FLAGS} --set on_hand=0 -o send/"
    plan(f"{line} --start 2099-01-05 --buyer Marlow --save-job jobs/job.toml")
    run = plan("jobs/job.toml --start 2099-01-06")
    assert "not of this plan: PO-20990105-" in run.err
    assert "Marlow" in next(Path("send").glob("PO-20990106-*")).read_text()


@pytest.mark.parametrize(
    "line", ["plan wholesaler --invoices a.csv --invoices b.csv", "yoghurt -o a.csv -o b.csv"]
)
def test_a_second_file_for_one_flag_does_not_drop_the_first(command, line):
    run = command(*line.split())
    assert (run.status, "takes one file, not a.csv and b.csv" in run.err) == (2, True)
