"""The backtest, on invented sales."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import formulations as fm

WEEKS = pd.date_range("2026-01-05", periods=36, freq="7D")
ITEMS = pd.DataFrame({"sku": ["A", "B"], "supplier": "S", "unit_cost": [4, 9], "selling_price": [7, 14]})
ITEMS = ITEMS.assign(holding_cost="0.05/week", lead_time="1 week", on_hand=[30, 5])
SOLD = np.random.default_rng(0).poisson([[20], [6]], (2, 36))


def history(sold=SOLD):
    return pd.DataFrame(sold, ITEMS["sku"], WEEKS).reset_index()


def run(sold=SOLD, items=ITEMS, supplier=(), **more):
    suppliers = pd.DataFrame([{"supplier": "S", "order_cost": 0, **dict(supplier)}])
    given = {"suppliers": suppliers, "periods": 6, "cost_of_capital": 0, "workers": 1} | more
    return fm.backtest(items, history(sold), **given)


@pytest.fixture(scope="module")
def plain():
    return run()


def test_it_cannot_see_ahead(plain):
    other = run(np.where(np.arange(36) >= 33, 5 * SOLD, SOLD))
    before, after = (one.orders[one.orders["date"] <= WEEKS[33]] for one in (plain, other))
    assert set(before["policy"]) == {"plan", "min/max"}
    assert before.values.tolist() == after.values.tolist()
    assert other.orders["quantity"].sum() > 1.5 * plain.orders["quantity"].sum()


def test_its_first_order_is_that_of_a_plan(plain):
    plan = fm.plan(
        ITEMS.drop(columns="supplier"), history=history(), start=WEEKS[30], cost_of_capital=0, workers=1
    )
    ours = plain.orders[(plain.orders["date"] == WEEKS[30]) & (plain.orders["policy"] == "plan")]
    assert ours["quantity"].tolist() == pytest.approx(
        plan.orders[plan.orders["date"] == WEEKS[30]]["quantity"].tolist(), abs=1
    )


@pytest.mark.parametrize("policy", ["plan", "min/max"])
def test_its_cost_can_be_worked_out_by_hand(plain, policy):
    orders = plain.orders[plain.orders["policy"] == policy]
    bought = orders.pivot_table("quantity", "date", "sku").reindex(WEEKS[29:35], columns=["A", "B"]).fillna(0)
    stock, cost, met = ITEMS["on_hand"].to_numpy(float), 0.0, 0.0
    for arriving, demand in zip(bought.to_numpy(), SOLD.T[30:], strict=True):
        sold = np.minimum(stock + arriving, demand)
        stock, met = stock + arriving - sold, met + sold.sum()
        cost += (demand - sold) @ [3, 5] + 0.05 * stock.sum()
    assert plain.summary.loc[policy, ["cost", "fill_rate"]].tolist() == pytest.approx(
        [cost, met / SOLD[:, 30:].sum()]
    )


def test_bills_are_paid_from_the_cash_with_the_discounts_that_pay():
    cash = pd.DataFrame({"date": [WEEKS[30]], "amount": 2000})
    test = run(
        supplier={"supplier_terms": "2/10 net 30", "order_every": "2 weeks"}, cash=cash, cost_of_capital=0.1
    )
    for policy, figures in test.summary.iterrows():
        orders, paid = (one[one["policy"] == policy] for one in (test.orders, test.payments))
        assert set(orders["date"]) <= set(WEEKS[30::2])
        due = orders[orders["date"] + pd.Timedelta(days=17) < WEEKS[35] + pd.Timedelta(days=7)]["value"].sum()
        assert (paid["amount"].sum(), figures["discounts"]) == pytest.approx((0.98 * due, 0.02 * due))
        assert figures["lowest_balance"] == pytest.approx(2000 - 0.98 * due)


def test_no_policy_spends_more_than_there_is():
    test = run(cash=pd.DataFrame({"date": [WEEKS[30]], "amount": 300}), periods=4, start=WEEKS[30])
    assert (test.summary["lowest_balance"] >= -1e-6).all()
    assert (test.summary["purchases"] > 0).all()


def test_the_rule_fills_up_to_free_freight_and_a_loss_is_told():
    rules = ITEMS.assign(reorder_point=[45, 15], order_quantity=[20, 6], fill_rate=0.5)
    test = run(items=rules, supplier={"freight": 5, "free_freight_from": 400}, periods=3)
    by_rule, own = (test.orders[test.orders["policy"] == name] for name in ("min/max", "reorder points"))
    assert by_rule.groupby("date")["value"].sum().min() >= 400
    assert not (own["quantity"] % own["sku"].map({"A": 20, "B": 6})).any()
    assert "less than the min/max rule" in test.verdict


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"periods": 0}, "whole number"),
        ({"periods": 36}, "leaves none"),
        ({"start": WEEKS[33]}, "at most --periods 3"),
        ({"forecast": history()}, "leave it out"),
        ({"supliers": None}, "suppliers"),
    ],
)
def test_what_cannot_be_replayed_is_refused(given, said):
    with pytest.raises(fm.InputError, match=said):
        run(**given)


@pytest.mark.parametrize(
    ("arguments", "said", "sheet"),
    [
        ("forecast sales.csv --items items.csv", "A moving average of 13 weeks", "Forecast"),
        ("backtest items.csv --history sales.csv --periods 2 --workers 1", "the min/max rule", "Policies"),
    ],
)
def test_the_commands_write_text_a_workbook_and_a_report(
    command, tmp_path, monkeypatch, arguments, said, sheet
):
    monkeypatch.chdir(tmp_path)
    ITEMS.to_csv("items.csv", index=False)
    history().to_csv("sales.csv", index=False)
    status, out, _ = command(*arguments.split(), "-o", "out.xlsx", "-o", "out.html", "-o", "out.json")
    assert status == 0
    assert said in " ".join(out.split()) and said in (tmp_path / "out.html").read_text("utf-8")
    assert openpyxl.load_workbook("out.xlsx").sheetnames[0] == sheet
