import csv
import json
import math
import tomllib
from collections import Counter
from pathlib import Path

import pytest

from formulations.checks.replication import (
    HEADLINE,
    backlogging,
    cash_flow,
    downstream_epq,
    published_answer,
    reproduce,
    trapezoidal,
    two_warehouse,
)
from formulations.checks.replication import published as tables
from formulations.errors import InputError
from formulations.resources import DATA

# Cells in the file, and cells that match.
COUNTS = {
    "downstream-epq": (726, 726),
    "trapezoidal": (182, 182),
    "two-warehouse": (93, 86),
    "backlogging": (460, 459),
    "cash-flow": (73, 71),
}

# Each example's instance in the reference file, and its printed cycle time, cost and case.
EXAMPLES = {
    "downstream-epq": ("downstream-epq example", 3.601432, 21912.06186, "1.2"),
    "trapezoidal": ("trapezoidal example 1", 0.3797, 13850.37, "1"),
    "trapezoidal-2": ("trapezoidal example 2", 0.1271, 10381.22, "2"),
    "trapezoidal-3": ("trapezoidal example 3", 0.1287, 10500.12, "3"),
    "trapezoidal-4": ("trapezoidal example 4", 0.3777, 14036.46, "4"),
    "trapezoidal-5": ("trapezoidal example 5", 0.1293, 10520.83, "5"),
    "two-warehouse": ("two-warehouse example", 0.6088, 4113.52, "2"),
    "backlogging": ("backlogging example 4.1", 0.4085, 2036.4518, "1"),
    "backlogging-2": ("backlogging example 4.2", 0.3706, 1488.7090, "2"),
    "backlogging-3": ("backlogging example 4.3", 0.3043, 1677.6924, "3"),
    "cash-flow": ("cash-flow example", 0.232876712, 35233.51787, "I"),
}


@pytest.fixture(scope="module")
def cells():
    return reproduce()


@pytest.fixture
def reproduce_edited(tmp_path, monkeypatch):
    """Reproduce a copy of a paper's table in which one column is changed."""

    def run(model, column, change):
        records = list(csv.DictReader((DATA / "published" / f"{model}.csv").read_text().splitlines()))
        (tmp_path / "published").mkdir(exist_ok=True)
        with (tmp_path / "published" / f"{model}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, list(records[0]))
            writer.writeheader()
            writer.writerows(record | {column: change(record[column])} for record in records)
        with monkeypatch.context() as patch:
            patch.setattr(tables, "DATA", tmp_path)
            return reproduce(model)

    return run


def test_counts_for_each_paper(cells):
    total = Counter(cell.model for cell in cells)
    matched = Counter(cell.model for cell in cells if cell.matches)
    assert {model: (total[model], matched[model]) for model in total} == COUNTS


def test_the_unmatched_cells_are_the_known_ones(cells):
    unmatched = {
        (cell.model, cell.table, cell.row, cell.quantity, cell.printed): round(cell.computed, 4)
        for cell in cells
        if not cell.matches
    }
    assert unmatched == {
        ("two-warehouse", "Table 1", "Case 3", "t_w", "0.4630"): 0.4466,
        ("two-warehouse", "Table 1", "Case 3", "T", "0.5106"): 0.4943,
        ("two-warehouse", "Table 1", "Case 3", "TC", "4335.06"): 4335.5479,
        ("two-warehouse", "Table 2", "W=250 A=2500 D=2500", "T", "0.6965"): 0.6964,
        ("two-warehouse", "Table 2", "W=400 A=1500 D=2000", "TC", ""): 3739.7507,
        ("two-warehouse", "Table 2", "W=400 A=2000 D=2500", "TC", "4977.73"): 4977.7025,
        ("two-warehouse", "Table 2", "W=400 A=2500 D=2000", "T", "0.7834"): 0.7839,
        ("backlogging", "Table 1", "theta -30%; example 4.3", "pct_change_T", "0.155"): 0.1152,
        ("cash-flow", "Table 2", "A0 -10", "pct_Z", "-0.01384"): -0.0039,
        ("cash-flow", "Table 2", "k -10", "pct_Z", "-9.17528"): 23.0494,
    }


def test_cells_are_distinct_and_hold_plain_values(cells):
    assert len({(cell.model, cell.table, cell.row, cell.quantity) for cell in cells}) == len(cells)
    for cell in cells:
        assert type(cell.computed) is float and math.isfinite(cell.computed)
        assert type(cell.matches) is bool


@pytest.mark.parametrize("model", COUNTS)
def test_every_input_moves_a_computed_value(model, reproduce_edited):
    before = reproduce(model)
    for key in tables.read_entries(model)[0].inputs:
        after = reproduce_edited(model, key, lambda text: float(text) * 1.05)
        # The first rows are the paper's examples, which are not percentage changes.
        moved = [abs(new.computed / old.computed - 1) for old, new in zip(before[:6], after, strict=False)]
        assert max(moved) > 1e-7, key


@pytest.mark.parametrize("model", COUNTS)
def test_printed_values_decide_the_match_and_nothing_else(model, reproduce_edited):
    after = reproduce_edited(model, "printed", lambda text: "987654.321")
    assert [cell.computed for cell in after] == [cell.computed for cell in reproduce(model)]
    assert not any(cell.matches for cell in after)


@pytest.mark.parametrize(
    ("paper", "printed", "inside", "outside"),
    [
        (backlogging, "1.20", 1.204, 1.206),
        (backlogging, "100", 99.6, 99.4),
        (cash_flow, "-0.25", -0.254, -0.256),
        (downstream_epq, "21746", 21746.4, 21746.6),
        (downstream_epq, "0", -9e-6, -2e-5),
        (trapezoidal, "1.20", 1.186, 1.184),
        (two_warehouse, "1.20", 1.209, 1.211),
        (two_warehouse, "1.20", 1.196, 1.194),
    ],
)
def test_match_rules(paper, printed, inside, outside):
    assert paper.matches(printed, inside)
    assert not paper.matches(printed, outside)


@pytest.mark.parametrize("model", ["trapezoid", ""])
def test_an_unknown_model_names_the_choices(model):
    with pytest.raises(InputError, match=", ".join(COUNTS)):
        reproduce(model)


@pytest.mark.parametrize("example", EXAMPLES)
def test_an_example_has_the_papers_inputs_and_answer(example):
    reference, *printed = EXAMPLES[example]
    lines = (Path(__file__).parents[1] / "reference" / "paper-models.jsonl").read_text().splitlines()
    expected = next(instance["input"] for instance in map(json.loads, lines) if instance["name"] == reference)
    shipped = tomllib.loads((DATA / "examples" / f"{example}.toml").read_text())
    del shipped["name"]
    model = shipped.pop("model")
    assert model == expected.pop("model")
    for key, value in shipped.items():
        if isinstance(value, str) and value.endswith(" days"):
            shipped[key] = int(value.split()[0]) / 365
    assert shipped == pytest.approx(expected, rel=1e-14, abs=0)

    answer = published_answer(example)
    assert [answer.model, answer.cycle_time, answer.cost, answer.case] == [model, *printed]


def test_other_examples_have_no_published_answer():
    assert published_answer("yoghurt") is None


def test_each_paper_is_headed_by_its_own_examples():
    models = {model: {published_answer(name).model for name in names} for model, names in HEADLINE.items()}
    assert models == {model: {model} for model in COUNTS}
