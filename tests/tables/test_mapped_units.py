"""A mapped column's header may state a period or a scale that is not converted. That is never silent."""

import pandas as pd
import pytest

import formulations as fm

ITEM = {"demand": 900, "unit_cost": 2.5, "order_cost": 50, "holding_cost": 1}
PERIODS = ["Usage (3 months)", "Sales last 90 days", "Sales 30d", "Usage per 4 weeks", "Biweekly usage"]
PERIODS += [
    "Half-yearly usage",
    "Mthly usage",
    "Usage 6M",
    "Usage PCM",
    "Demand per working day",
    "Usage in 1000s",
]


def warnings_for(header, key):
    table = pd.DataFrame([ITEM]).rename(columns={key: header})
    return fm.solve_table(table, columns={header: key}).attrs["warnings"]


@pytest.mark.parametrize(
    ("header", "key"),
    [(header, "demand") for header in PERIODS]
    + [(header, "unit_cost") for header in ("Price (per 100)", "Price/1000", "Price in cents")],
)
def test_an_unconverted_unit_is_named(header, key):
    (warning,) = warnings_for(header, key)
    assert header in warning and "convert it" in warning


@pytest.mark.parametrize(
    "header", ["Annual usage", "Weekly usage", "Sales 2025", "Usage last 12 months", "Qty/month"]
)
def test_a_plain_header_gives_no_warning(header):
    assert warnings_for(header, "demand") == []


def test_price_breaks_in_our_own_spelling_need_no_decimal_mark():
    table = pd.DataFrame([ITEM | {"price_breaks": "400: 2.450, 800: 2.400"}])
    assert fm.solve_table(table)["cost"][0] == pytest.approx(fm.solve(table.iloc[0].to_dict()).cost)


def test_a_price_break_that_looks_like_a_discount_gives_a_warning():
    assert "over 90%" in fm.solve(ITEM | {"price_breaks": "400: 0.05"}).warnings[0]
