"""A solved table holds all that it was solved from, in any format."""

import pandas as pd
import pytest

import formulations as fm

ITEMS = "sku;supplier;Usage;Price per 100;Terms\na;Acme;1200;1000,5;Z2\nb;ACME;300;400;\nc;Bolt;900;750;Z1\n"
SUPPLIERS = (
    "supplier;order_cost;freight;order_every;lead_time\nAcme;30;12,5;2 weeks;7,5 days\nBolt;9;;;3 days\n"
)
FLAGS = [
    *("--map", "Usage=demand", "--map", "Price per 100=unit_cost (per 100)", "--map", "Terms=supplier_terms"),
    *("--default", "holding_rate=20%", "--default", "pack_size=12", "--default", "order_cost=4"),
    *("--set", "cost_of_capital=0.12", "--terms-codes", "codes.csv"),
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in (
        ("items", ITEMS),
        ("suppliers", SUPPLIERS),
        ("codes", "code,terms\nZ1,net 30\nZ2,3/10 net 30\n"),
    ):
        (tmp_path / f"{name}.csv").write_text(text)


@pytest.mark.parametrize("more", [[], ["--suppliers", "suppliers.csv", "--limit", "space=150"]])
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_a_saved_table_is_solved_again_without_its_flags(command, suffix, more):
    assert command("items.csv", *FLAGS, *more, "-o", "first.json").status == 0
    assert command("items.csv", *FLAGS, *more, "-o", f"plan.{suffix}").status == 0
    first, again = pd.read_json("first.json"), fm.solve_table(f"plan.{suffix}")
    third = fm.solve_table(again.iloc[::-1]).iloc[::-1]
    for solved in (again, third):
        assert solved["cost"].tolist() == pytest.approx(first["cost"].tolist(), rel=1e-6)
        assert solved["order_quantity"].tolist() == pytest.approx(first["order_quantity"].tolist(), rel=1e-4)


def test_a_flag_that_is_given_again_wins():
    table = pd.DataFrame({"demand": [900], "unit_cost": 4, "order_cost": 9, "holding_rate": 0.2})
    packed = fm.solve_table(table, defaults={"pack_size": 100})
    assert fm.solve_table(packed, defaults={"pack_size": 70})["order_quantity"][0] == pytest.approx(140)
    with pytest.raises(fm.InputError, match="'default: pack_size' holds one setting"):
        fm.solve_table(pd.concat([packed, packed.assign(**{"default: pack_size": "5"})]))


def test_a_newer_history_replaces_the_estimates_that_were_not_typed_over(command):
    def sales(units):
        months = pd.date_range("2026-01-01", periods=12, freq="MS")
        return pd.DataFrame(
            [{"sku": sku, "date": month, "quantity": units} for sku in "ab" for month in months]
        )

    table = pd.DataFrame({"sku": ["a", "b"], "unit_cost": 4, "order_cost": 9, "holding_rate": 0.2})
    plan = fm.solve_table(table, history=sales(10))
    plan.loc[1, "demand"] = 500
    plan.to_csv("plan.csv", index=False)
    assert fm.solve_table("plan.csv")["demand"].tolist() == [120, 500]
    assert fm.solve_table(fm.solve_table("plan.csv"), history=sales(20))["demand"].tolist() == [240, 500]


def test_a_table_planned_by_supplier_that_lacks_them_is_a_question():
    table = pd.DataFrame(
        {"supplier": ["Acme"], "demand": 900, "unit_cost": 4, "order_cost": 1, "holding_rate": 0.2}
    )
    plan = fm.solve_table(table, suppliers="suppliers.csv")
    with pytest.raises(fm.InputError, match="--suppliers"):
        fm.solve_table(plan.drop(columns=[name for name in plan if name.startswith("supplier:")]))


def test_columns_give_the_parameters_of_formulas():
    given = {"order_cost": 50, "unit_cost": 4, "holding_cost": 1, "selling_price": None}
    model = {
        "formulas": {"demand": "a - 40 * price", "selling_price": "price"},
        "decisions": {"price": [5, 30]},
    }
    solved = fm.solve_table(pd.DataFrame({"a": [1500, 1800]}), defaults=given | model)
    alone = [fm.solve(given | model | {"parameters": {"a": a}}).decisions["price"] for a in (1500, 1800)]
    assert solved["price"].tolist() == pytest.approx(alone, rel=1e-4)
    assert fm.solve_table(solved)["price"].tolist() == pytest.approx(alone, rel=1e-4)


def test_an_earlier_result_never_stands_for_a_row_that_is_now_invalid(command):
    assert command("items.csv", *FLAGS, "--suppliers", "suppliers.csv", "-o", "plan.csv").status == 0
    assert command("plan.csv", "--set", "min_order=9", "--set", "max_order=-1").status in (1, 2)
    edited = fm.solve_table("plan.csv").assign(Usage="many")
    assert "average_stock" not in fm.solve_table(edited).dropna(axis=1, how="all")
