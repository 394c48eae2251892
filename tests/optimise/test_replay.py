"""Plans replayed over invented sales."""

import json

import numpy as np
import pandas as pd
import pytest

import formulations as fm
from benchmarks.invented_sales import by_week, in_runs

WEEKLY = {"lead_time": "1 week", "review_period": "1 week"}
ITEM = {"order_cost": 20, "unit_cost": 10, "holding_rate": 0.25, "fill_rate": 0.95}


def replayed(sold, **policy):
    return fm.replay(pd.DataFrame([{"sku": "P0"} | WEEKLY | policy]), by_week(np.array([sold])))


def test_a_replay_worked_by_hand():
    # From 15 in stock: 11, then 3. One lot is ordered, but 9 are asked for before it comes.
    # That leaves 4 in sight, so another is ordered. The first lot serves the 6 who wait, and 2 more.
    row = replayed([4, 8, 9, 2, 5], reorder_point=5, order_quantity=10).iloc[0]
    assert (row["units_sold"], row["units_met"], row["orders"]) == (28, 22, 2)
    assert row["average_stock"] == pytest.approx((13 + 7 + 0.5 + 3 + 9.5) / 5)


def unit_by_unit(sold, point, lot, lead, review, life):
    """Each unit on the shelf is the week in which it came."""
    shelf, due, waiting, met, expired = [0] * (point + lot), [], 0, 0, 0
    for week, units in enumerate(sold):
        while week % review == 0 and len(shelf) + len(due) - waiting <= point:
            due += [week + lead] * lot
        shelf += [week] * due.count(week)
        due = [arrival for arrival in due if arrival > week]
        met += min(max(len(shelf) - waiting, 0), units)
        shelf, waiting = shelf[waiting + units :], max(waiting + units - len(shelf), 0)
        fresh = [came for came in shelf if week + 1 - came < life]
        shelf, expired = fresh, expired + len(shelf) - len(fresh)
    return met, expired


def test_it_agrees_with_following_each_unit():
    rng = np.random.default_rng(0)
    sold = 1 + in_runs(rng, [4] * 60, 80, 0.5, 0.8)
    policies = rng.integers([0, 1, 0, 1, 1], [30, 25, 5, 4, 12], (60, 5))
    names = ["reorder_point", "order_quantity", "lead_time_weeks", "review_period_weeks", "shelf_life_weeks"]
    result = fm.replay(pd.DataFrame(policies, columns=names).assign(sku=by_week(sold)["sku"]), by_week(sold))
    expected = [
        unit_by_unit(units, *policy) for units, policy in zip(sold.tolist(), policies.tolist(), strict=True)
    ]
    assert result[["units_met", "units_expired"]].to_numpy() == pytest.approx(np.array(expected))
    assert result["units_expired"].sum() > 0 and result.attrs["fill_rate"] < 0.9


def test_filling_up_once_a_cycle():
    # 25 must last the cycle of two weeks and the lead time of one, in which 30 are asked for.
    row = replayed([10] * 41, order_up_to=25, cycle_time=14 / 365).iloc[0]
    assert (row["units_met"], row["orders"]) == pytest.approx((410 - 20 * 5, 20))


def test_a_delivery_within_a_period_serves_only_what_follows():
    row = replayed([10, 14], reorder_point=0, order_quantity=10, lead_time="3.5 days").iloc[0]
    assert row["units_met"] == pytest.approx(10 + 3)


def test_stock_decays_after_its_fresh_period():
    policy = {"reorder_point": 0, "order_quantity": 101, "decay_rate": "10% per week"}
    assert replayed([1, 0, 0, 0], **policy)["units_decayed"][0] == pytest.approx(100 * -np.expm1(-0.4))
    fresh = replayed([1, 0, 0, 0], **policy, fresh_period="3 weeks")
    assert fresh["units_decayed"][0] == pytest.approx(100 * -np.expm1(-0.1))


def test_it_says_where_the_history_is_too_coarse():
    policy = {"reorder_point": 4, "order_quantity": 10}
    assert replayed([7] * 30, **policy).attrs["warnings"] == []
    result = replayed([7] * 30, **policy, review_period="1 day", lead_time="3 days")
    review, lead_time = result.attrs["warnings"]
    assert "review period" in review and "lead time" in lead_time
    assert result["fill_rate"][0] == pytest.approx(1) and result["fill_rate_by_period"][0] < 0.9


def test_a_plan_meets_its_target_on_new_sales_of_the_same_kind():
    sold = np.random.default_rng(0).gamma(1, 10, (30, 900))
    table = pd.DataFrame({"sku": by_week(sold)["sku"]} | ITEM | WEEKLY | {"order_cost": 4})
    plan = fm.solve_table(table, history=by_week(sold[:, :400]))
    assert fm.replay(plan, by_week(sold[:, 400:])).attrs["fill_rate"] == pytest.approx(0.95, abs=0.01)


@pytest.fixture
def files(tmp_path):
    sales = by_week(in_runs(np.random.default_rng(0), [30, 8], 40, 0.4, 0.6), ["=1+1", "<b>"])
    sales.to_csv(tmp_path / "sales.csv", index=False)
    table = pd.DataFrame({"Article": [*sales["sku"], "new"], "Wait": 14} | ITEM)
    table.to_csv(tmp_path / "items.csv", index=False)
    return tmp_path / "items.csv", tmp_path / "sales.csv"


FLAGS = ("--map", "Wait=lead_time (days)", "--default", "review_period=1 week")


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_frames_saved_plans_and_tables_replay_alike(files, tmp_path, command, suffix):
    table, sales = files
    plan = fm.solve_table(
        table, history=sales, columns={"Wait": "lead_time (days)"}, defaults={"review_period": "1 week"}
    )
    expected = fm.replay(plan, sales)
    assert expected["target"][0] == 0.95 and "no row in the history" in expected["message"][2]
    assert fm.replay(plan.iloc[[1]], sales)["fill_rate"][1] == expected["fill_rate"][1]
    command(table, "--history", sales, *FLAGS, "-o", tmp_path / f"plan.{suffix}")
    for source in (table, tmp_path / f"plan.{suffix}"):
        run = command("replay", source, "--history", sales, *FLAGS, "--format", "json")
        rows = json.loads(run.out)
        assert run.status == 1 and rows[0]["target"] == 0.95
        assert [row["average_stock"] for row in rows[:2]] == pytest.approx(
            expected["average_stock"][:2].tolist()
        )
    run = command("replay", tmp_path / f"plan.{suffix}", "--history", sales, "--format", "json")
    assert json.loads(run.out)[:2] == [pytest.approx(row) for row in rows[:2]]
    assert (
        "Saved as" in command("replay", table, "--history", sales, *FLAGS, "-o", tmp_path / f"r.{suffix}").out
    )


def test_suppliers_give_the_lead_time_and_the_target(files, tmp_path, command):
    _, sales = files
    table = pd.DataFrame({"sku": ["=1+1", "<b>"], "supplier": "Acme", "unit_cost": 10, "holding_rate": 0.25})
    suppliers = pd.DataFrame(
        [{"supplier": "acme", "order_cost": 40, "lead_time": "2 weeks", "fill_rate": 0.95}]
    )
    plan = fm.solve_table(table, suppliers=suppliers, limits={"space": 1e4}, history=sales)
    assert (plan["demand_sd"] > 0).all()
    result = fm.replay(plan, sales)
    typed = pd.DataFrame({name: plan[name].tolist() for name in ("sku", "order_up_to", "cycle_time")})
    expected = fm.replay(typed.assign(lead_time="2 weeks"), sales)["average_stock"].tolist()
    assert result["average_stock"].tolist() == pytest.approx(expected) and result.attrs[
        "target"
    ] == pytest.approx(0.95)

    book, saved = tmp_path / "all.xlsx", tmp_path / "plan.xlsx"
    with pd.ExcelWriter(
        book, engine="xlsxwriter", engine_kwargs={"options": {"strings_to_formulas": False}}
    ) as sheets:
        for name, frame in {"items": table, "suppliers": suppliers, "history": pd.read_csv(sales)}.items():
            frame.to_excel(sheets, sheet_name=name, index=False)
    assert command(book, "-o", saved).status == 0
    for call in ([book], [saved, "--history", sales], [saved, "--history", book, "--suppliers", book]):
        rows = json.loads(command("replay", *call, "--format", "json").out)
        assert [row["average_stock"] for row in rows] == pytest.approx(expected, rel=1e-4)


def test_the_report_shows_stock_over_the_history(files, tmp_path, command):
    table, sales = files
    command("report", table, "--history", sales, *FLAGS, "-o", tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text("utf-8")
    shown = command("replay", table, "--history", sales, *FLAGS).out
    share = next(line.split()[-1] for line in shown.splitlines() if line.startswith("Units met"))
    assert share in page and "Stock of &lt;b&gt; over the replayed history" in page and "<b>" not in page


def test_what_cannot_be_replayed_is_refused(files, command):
    table, sales = files
    with pytest.raises(fm.InputError, match="reorder_point"):
        fm.replay(table, sales)
    assert "--history" in command("replay", "catalogue").err
