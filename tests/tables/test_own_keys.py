"""The keys of a model that is added at run time work as columns."""

import pytest

from formulations.problems.keys import FLOW, INTEREST, MONEY, Key, Schema
from formulations.problems.spelling import SCHEMAS
from formulations.tables import headers

KINDS = {"D": FLOW, "Ic": INTEREST, "θ": INTEREST, "carbon_price": MONEY, "unit_cost_eur": MONEY}


@pytest.fixture
def carbon(monkeypatch):
    assert headers.split_header("Carbon price") is None
    schema = Schema("carbon", "", tuple(Key(name, kind, "") for name, kind in KINDS.items()))
    monkeypatch.setattr(headers, "SCHEMAS", {**SCHEMAS, "carbon": schema})


def test_symbols_keep_their_case_and_words_need_not(carbon):
    names = ["D (per week)", "d", "Ic %", "θ", "Carbon Price (EUR)"]
    found, *_ = headers.match_columns(names, {}, ["carbon"])
    assert [column.spelling for column in found] == ["D (per week)", "Ic (%)", "θ", "carbon_price"]
    assert headers.count_keys(names, {}) >= 4
    assert headers.resolve_map(["CO2"], {"CO2": "carbon_price"}) == {0: "carbon_price"}


def test_a_model_that_no_row_uses_claims_no_column(carbon):
    found, *_ = headers.match_columns(["Unit cost EUR"], {}, ["general"])
    assert [column.name for column in found] == ["unit_cost"]
