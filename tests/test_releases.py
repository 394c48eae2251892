"""The two promises: programs written against a release keep working, and what it stored opens whole."""

import json
from pathlib import Path

import pandas as pd
import pytest
from releases.record import ITEMS, interface, plan_dated

import formulations as fm

RELEASES = sorted(path.parent for path in (Path(__file__).parent / "releases").glob("*/interface.json"))
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
# The changelog has the upgrade step for each.
CHANGED_DEFAULTS = dict.fromkeys(
    [("plan", "periods"), ("build_plan", "periods"), ("check_plan", "may_run_short")], "None"
)


def recorded(release):
    return json.loads((release / "interface.json").read_text())


def assert_holds(now, then, path=""):
    """All that was there still is, with the same figures. Sentences may be reworded."""
    if isinstance(then, dict):
        for name in then.keys() - {"solver", "explanation", "offer", "terms", "reason"}:
            assert_holds(now[name], then[name], f"{path}.{name}")
        assert then.keys() <= now.keys(), path
    elif isinstance(then, list):
        assert len(now) == len(then), path
        for pair in zip(now, then, strict=True):
            assert_holds(*pair, path)
    else:
        assert now == (pytest.approx(then, rel=1e-7, abs=1e-9) if isinstance(then, float) else then), path


@every_release
def test_every_call_still_works(release):
    now = interface()["calls"]
    for name, then in recorded(release)["calls"].items():
        if name == "Plan":  # The manual shows its fields, and never a call.
            assert {one[0] for one in then} <= {one[0] for one in now[name]}
            continue
        then = [[*one[:2], CHANGED_DEFAULTS.get((name, one[0]), one[2])] for one in then]
        by_position = [one for one in then if one[1].startswith("POSITIONAL")]
        assert now[name][: len(by_position)] == by_position, name
        # Keywords that were taken together may be spelt out.
        assert [one for one in then if one not in now[name] and one[0] != "tables"] == [], name
        added = [one for one in now[name] if one not in then]
        assert all(default is not None or kind.startswith("VAR") for _, kind, default in added), name


@pytest.mark.parametrize("what", ["attributes", "flags"])
@every_release
def test_every_attribute_and_flag_is_still_there(release, what):
    now = interface()[what]
    for name, then in recorded(release)[what].items():
        assert set(then) <= set(now[name]), name


@every_release
def test_every_key_block_and_column_is_still_there(release, command):
    then = recorded(release)
    for model, keys in then["keys"].items():
        assert set(keys) <= {
            row["key"] for row in json.loads(command("models", model, "--format", "json").out)
        }
    for name, components in then["blocks"].items():
        # The manual showed only the disjuncts. A disjunction of one is no longer written.
        assert set(components) - {"one_offer", "one_case"} <= set(
            fm.build(fm.load(name)).item.component_map()
        )
    item = fm.load("yoghurt")
    assert set(then["columns"]["sensitivity"]) <= set(fm.sensitivity(item, keys=["demand"]))
    assert set(then["columns"]["compare"]) <= set(fm.compare(item, supplier_terms=["net 60", "2/10 net 30"]))


@pytest.mark.parametrize("name", ITEMS)
@every_release
def test_problem_files_and_saved_results(release, name):
    then = json.loads((release / f"{name}.result.json").read_text())
    problem = fm.load(release / f"{name}.toml")
    assert fm.from_dict(then["problem"]) == problem
    assert_holds(fm.solve(problem).to_dict(), then)


@pytest.mark.parametrize("file", ["catalogue.csv", "plan.csv", "plan.xlsx", "plan.parquet"])
@every_release
def test_tables_and_saved_plans(release, file):
    then, now = pd.read_parquet(release / "plan.parquet"), fm.solve_table(release / file)
    assert set(then) <= set(now)
    for column in ("status", "regime", then.columns[0]):
        assert now[column].tolist() == then[column].tolist()
    for column in ("order_quantity", "cost", "profit", "saving"):
        assert now[column].tolist() == pytest.approx(then[column].tolist(), rel=1e-7, nan_ok=True)


DATED = [release for release in RELEASES if (release / "dated").is_dir()]


@pytest.mark.parametrize("release", DATED, ids=lambda path: path.name)
def test_a_workbook_planned_by_supplier(release):
    then = pd.read_json(release / "by-supplier.json")
    now = fm.solve_table(release / "by-supplier.xlsx")
    assert set(then) <= set(now)
    assert now["sku"].tolist() == then["sku"].tolist()
    for column in ("order_quantity", "order_multiple", "cost"):
        assert now[column].tolist() == pytest.approx(then[column].tolist(), rel=1e-5)


@pytest.mark.parametrize("release", DATED, ids=lambda path: path.name)
def test_the_dated_plans_tables_and_files(release, tmp_path):
    plan_dated(release / "dated", tmp_path / "plan.json", tmp_path / "orders.csv")
    then, now = (json.loads(path.read_text()) for path in (release / "dated.json", tmp_path / "plan.json"))
    assert then.keys() <= now.keys() and then["components"].keys() <= now["components"].keys()
    for table in ("orders", "purchase_orders", "payments", "stock", "cash", "discounts_given_up"):
        assert then[table][0].keys() <= now[table][0].keys(), table
    assert set(pd.read_csv(release / "dated-orders.csv")) <= set(pd.read_csv(tmp_path / "orders.csv"))

    def as_read(plan):
        owed = {
            row["invoice"]: row["amount"] + row["discount_taken"]
            for row in plan["payments"]
            if row["invoice"]
        }
        demand = {f"{row['sku']} {row['date']}": row["demand"] for row in plan["stock"]}
        return owed | demand | {row["date"]: row["available"] for row in plan["cash"]}

    assert as_read(now) == pytest.approx(as_read(then))
