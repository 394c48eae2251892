"""A mapped column's header may state a period or a scale that is not converted. That is a question."""

import re

import pandas as pd
import pytest

import formulations as fm

ITEM = {"demand": 900, "unit_cost": 2.5, "order_cost": 50, "holding_cost": 1}


def solved(header, key, target=None):
    return fm.solve_table(pd.DataFrame([ITEM]).rename(columns={key: header}), columns={header: target or key})


def warnings_for(header, key):
    return solved(header, key).attrs["warnings"]


@pytest.mark.parametrize(
    ("header", "key", "factor"),
    [
        ("Usage (3 months)", "demand", 4),
        ("Sales last 90 days", "demand", 365 / 90),
        ("Sales 30d", "demand", 365 / 30),
        ("Usage per 4 weeks", "demand", 365 / 28),
        ("Usage in 1000s", "demand", 1000),
        ("Price per 100", "unit_cost", 0.01),
        ("Price (per 100)", "unit_cost", 0.01),
        ("Price/1000", "unit_cost", 0.001),
        ("Price in cents", "unit_cost", 0.01),
        *((header, "demand", None) for header in ("Biweekly usage", "Usage 6M", "Demand per working day")),
    ],
)
def test_an_unconverted_unit_is_asked_about_and_then_converted(header, key, factor):
    with pytest.raises(fm.InputError, match="onvert it") as stop:
        solved(header, key)
    *converting, as_it_is = re.findall(r'--map ".*?=(.*?)"', str(stop.value))
    assert solved(header, key, as_it_is)["cost"][0] == pytest.approx(fm.solve(ITEM).cost)
    assert len(converting) == bool(factor)
    for target in converting:
        meant = fm.solve(ITEM | {key: ITEM[key] * factor})
        assert solved(header, key, target)["cost"][0] == pytest.approx(meant.cost)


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
