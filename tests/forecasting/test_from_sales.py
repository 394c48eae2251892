"""`forecast`, and plans from sales or from other tools' forecasts. All data are invented."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import formulations as fm
from formulations.tables.dated.situation import read_situation

START = pd.Timestamp("2027-01-04")
WEEKS = pd.date_range(START, periods=6, freq="7D")
KEYS = {"on_hand": 0, "unit_cost": 2, "selling_price": 5, "holding_rate": "20%"}


def sales(**sold):
    return pd.concat(
        pd.DataFrame(
            {"sku": sku, "date": pd.date_range(end=START, periods=len(own) + 1, freq="7D")[:-1]}
        ).assign(quantity=own)
        for sku, own in sold.items()
    ).reset_index(drop=True)


def noisy(mean, weeks=60):
    return np.random.default_rng(0).poisson(mean, weeks).tolist()


def items(*skus, **keys):
    return pd.DataFrame({"sku": skus, **KEYS, **keys})


def read(table, **given):
    situation = read_situation(table, **{"start": START, "periods": 6, "cost_of_capital": 0} | given)
    return {item.sku: item for one in situation.accounts for item in one.items}, " ".join(situation.warnings)


def ordered(table, **given):
    plan = fm.plan(table, start=START, periods=6, cost_of_capital=0.1, workers=1, **given)
    return plan.orders.groupby("sku")["quantity"].sum().to_dict(), " ".join(plan.warnings)


def test_a_forecast_follows_the_sales_and_says_what_it_found():
    ahead = fm.forecast(sales(A=noisy(50), B=noisy(9, 30) + [0] * 30), periods=3)
    assert list(ahead.columns) == ["sku", "date", "quantity", "sd"]
    assert ahead["date"].tolist() == [*WEEKS[:3]] * 2
    assert ahead["quantity"].tolist() == pytest.approx([50] * 3 + [0] * 3, rel=0.1)
    assert ahead["sd"][0] == pytest.approx(50**0.5, rel=0.35)
    assert "stopped selling" in ahead.attrs["found"]["B"]
    assert "moving average" in ahead.attrs["accuracy"]


def test_months_are_forecast_by_month_and_numbers_stay_numbers():
    table = pd.DataFrame(
        {"sku": 417, "date": pd.date_range("2026-01", periods=12, freq="MS"), "quantity": 30}
    )
    ahead = fm.forecast(table, periods=2)
    assert ahead["sku"].tolist() == [417, 417]
    assert ahead["date"].dt.strftime("%F").tolist() == ["2027-01-01", "2027-02-01"]


@pytest.mark.parametrize("no", [False, 0, "no"])
def test_a_week_out_of_stock_is_not_a_week_without_demand(no):
    history = sales(A=[40] * 30 + [0] * 10).assign(in_stock=[None] * 30 + [no] * 10)
    assert fm.forecast(history)["quantity"][0] == pytest.approx(40)
    assert read(items("A"), history=history)[0]["A"].forecast[0] == pytest.approx(40)


def test_a_plan_takes_the_forecast_of_the_sales_before_its_start():
    history = sales(A=noisy(20) + [900] * 4)
    found, _ = read(items("A", demand=7), history=history, start=START - pd.Timedelta(weeks=4))
    assert found["A"].forecast[:2] == pytest.approx(fm.forecast(history[:60], periods=2)["quantity"].tolist())
    assert read(items("A"), history=history, overrides={"demand": "7/week"})[0]["A"].forecast[
        0
    ] == pytest.approx(7)


def test_stopped_and_new_items_are_named_and_only_a_known_demand_is_bought():
    history = sales(A=noisy(30), stopped=noisy(400, 34) + [0] * 26)
    table = items("A", "stopped", "launched", "unknown", demand=[None, 9000, "10/week", None], fill_rate=0.95)
    bought, said = ordered(table, history=history)
    assert set(bought) == {"A", "launched"}
    assert bought["launched"] >= 60
    ahead = fm.forecast(history, items=table, periods=1)
    assert ahead["quantity"][1:].tolist() == pytest.approx([0, 10, 0])
    for sku in table["sku"][1:]:
        assert repr(sku) in said and repr(sku) in " ".join(ahead.attrs["warnings"])


def test_a_dying_item_orders_nothing():
    folder = Path(__file__).parents[1] / "faults" / "forecasts" / "dying-item"
    plan = fm.plan(
        folder / "i.csv", forecast=folder / "f0.125.csv", start="2011-10-10", periods=8, cost_of_capital=0.12
    )
    assert plan.orders.empty
    assert any("scaled down" in one for one in plan.warnings)


def test_a_spread_and_a_lost_sale_need_no_target():
    plain, dear = (
        ordered(items("A", demand="100/week", demand_sd="30/week", holding_cost=20, lost_sale_cost=cost))[0]
        for cost in (0, 50)
    )
    assert dear["A"] > plain["A"] + 10


@pytest.mark.parametrize(
    "columns",
    [
        {"quantity": 100, "sd": 20},
        {
            "AutoETS": 100,
            "AutoETS-lo-95": 60.8,
            "AutoETS-lo-80": 74.4,
            "AutoETS-hi-80": 125.6,
            "AutoETS-hi-95": 139.2,
        },
        {
            "trend": 90,
            "yhat_lower": 74.4,
            "yhat_upper": 125.6,
            "trend_lower": 89,
            "trend_upper": 91,
            "yhat": 100,
        },
    ],
    ids=["sd", "Nixtla", "Prophet"],
)
def test_another_tools_forecast_brings_its_spread(columns):
    found, _ = read(
        items("A", fill_rate=0.95), forecast=pd.DataFrame({"unique_id": "A", "ds": WEEKS, **columns})
    )
    assert found["A"].forecast == pytest.approx([100] * 6)
    assert found["A"].spread.variances == pytest.approx([400] * 6, rel=0.01)


def test_the_forecasts_of_two_models_are_a_question():
    table = pd.DataFrame(
        {"unique_id": "A", "ds": WEEKS, "ETS": 9, "ETS-hi-80": 12, "Naive": 5, "Naive-hi-80": 6}
    )
    with pytest.raises(fm.InputError, match='--map "Naive=quantity"'):
        read(items("A"), forecast=table)
    found, _ = read(items("A"), forecast=table, columns={"Naive": "quantity"})
    assert (found["A"].forecast[0], found["A"].spread.variances[0]) == pytest.approx(
        (5, 1.2816**-2), rel=1e-3
    )


def test_a_forecast_that_ends_early_is_continued_from_the_sales_or_is_a_question():
    short = pd.DataFrame({"sku": "A", "date": WEEKS[:2], "quantity": 100})
    found, said = read(items("A"), forecast=short, history=sales(A=[40] * 30))
    assert found["A"].forecast == pytest.approx([100, 100, 40, 40, 40, 40])
    assert "ends early" in said
    with pytest.raises(fm.InputError, match=r"ends early.*--periods 2.*--history"):
        read(items("A"), forecast=short)


def test_our_forecast_read_back_beside_its_sales_has_the_same_spread():
    history = sales(A=noisy(50))
    direct, again = (
        read(items("A"), history=history, forecast=one)[0]["A"] for one in (None, fm.forecast(history))
    )
    assert again.spread.level_error == pytest.approx(direct.spread.level_error)
    assert again.spread.variances[:6] == pytest.approx(direct.spread.variances[:6])


def test_sales_that_cannot_be_meant_stop_the_plan():
    with pytest.raises(fm.InputError, match="names none of the items"):
        read(items("A"), history=sales(Z=[4] * 9))
    with pytest.raises(fm.InputError, match="is not over on 2025-01-06"):
        read(items("A"), history=sales(A=[4] * 9), start="2025-01-06")
    with pytest.raises(fm.InputError, match="lots"):
        read(items("A", demand=9), history=sales(A=[4] * 9 + ["lots"]))
    assert "long before" in read(items("A"), history=sales(A=[4] * 9), start="2028-01-03")[1]
