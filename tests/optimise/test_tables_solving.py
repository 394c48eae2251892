"""Whole tables, from the input to the results, the summary and the files that are written."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest

from formulations.optimise.table import solve_table
from formulations.output.views.totals import Summary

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
    assert Summary(solved).solved == 0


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
    summary = Summary(solved)
    assert summary.statuses == {"optimal": 5, "invalid": 1}
    assert summary.cost.amount == pytest.approx(2 * COST + solved["cost"][1] + solved["cost"][2])
    assert summary.present_value.amount == pytest.approx(horizon["expected"]["cost"])
    assert summary.saving.amount == pytest.approx(8 + 1300 * 0.75 + 0.225 * 650 - COST)
    assert (summary.discounts_offered, summary.discount_gain.rows) == (2, 1)
    assert summary.discount_gain.amount == solved["discount_gain"][1]
    assert summary.warning_kinds == {"credit without a rate": 1}


def test_the_sample_catalogue_solves_cleanly():
    solved = solve_table("catalogue")
    summary = Summary(solved)
    assert summary.statuses == {"optimal": 60}
    assert not summary.warning_kinds
    (warning,) = solved.attrs["warnings"]
    assert "same supplier and the same order_cost" in warning
    assert 0 < summary.discount_gain.rows < summary.discounts_offered
