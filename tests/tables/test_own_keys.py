"""The keys of a model that is added at run time work as columns."""

import pandas as pd

from formulations.problems.general import GENERAL
from formulations.problems.keys import FLOW, INTEREST, MONEY, Key, Schema
from formulations.tables.files.reading import Place
from formulations.tables.headers import count_names
from formulations.tables.records import Reading, read
from formulations.tables.schema import TableSchema

KINDS = {"D": FLOW, "Ic": INTEREST, "θ": INTEREST, "carbon_price": MONEY, "unit_cost_eur": MONEY}
CARBON = TableSchema("items", {}, [Schema("carbon", "", tuple(Key(*pair, "") for pair in KINDS.items()))])


def spellings(schema, headers, columns=None):
    records = read(schema, Place(pd.DataFrame(columns=headers)), Reading(columns))
    return [column.spelling for column in records.key_columns]


def test_symbols_keep_their_case_and_words_need_not():
    names = ["D (per week)", "d", "Ic %", "θ", "Carbon Price (EUR)"]
    assert spellings(CARBON, names) == ["D (per week)", "Ic (%)", "θ", "carbon_price"]
    assert count_names(names, CARBON, {}) == 4
    assert spellings(CARBON, ["CO2"], {"CO2": "carbon_price"}) == ["carbon_price"]


def test_a_model_that_no_row_uses_claims_no_column():
    assert spellings(CARBON, ["Unit cost EUR"]) == ["unit_cost_eur"]
    assert spellings(TableSchema("items", {}, [GENERAL]), ["Unit cost EUR"]) == ["unit_cost"]
