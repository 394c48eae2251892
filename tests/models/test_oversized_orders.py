"""Where even the smallest order outlasts the default max_cycle or the shelf life."""

import math
import random

import pandas as pd
import pyomo.environ as pyo
import pytest
from oracles.general import brute_force
from oracles.simulated import objective_of, priced
from strategies import random_oversized_order
from test_general_properties import assert_simulator_agrees

import formulations as fm
from formulations.optimise.item.cost_curve import curve_of

ITEM = {"demand": 12000, "order_cost": 80, "unit_cost": 10, "holding_rate": "15%", "cost_of_capital": "12%"}
WASHERS = ITEM | {"demand": 800, "unit_cost": 0.01, "pack_size": 5000}
MILK = ITEM | {"demand": "23/week", "pack_size": 24, "shelf_life": "7 days"}
LASTS, EXPIRES = "order lasts for years", "order outlasts the shelf life"
WEEK = 7 / 365


def kinds(result):
    return [warning.kind for warning in result.warnings]


def test_a_pack_that_lasts_six_years():
    result = fm.solve(WASHERS)
    assert (result.status, result.order_quantity, kinds(result)) == ("optimal", 5000, [LASTS])
    assert result.cycle_time == pytest.approx(6.25)
    assert "5,000 units, lasts 6.25 years" in result.warnings[0]


@pytest.mark.parametrize(
    ("keys", "order"),
    [
        ({"pack_size": None, "min_order": 4500}, 4500),
        ({"pack_size": 1000, "min_order": 4100}, 5000),
        ({"pack_size": 4900, "demand": 49.5}, 4900),
        ({"decay_rate": 0.03, "fresh_period": 0.5}, 5000),
        ({"backlog_cost": 0.004}, 5000),
        ({"backlog_cost": 0.004, "backlog_fraction": 0.9, "lost_sale_cost": 0.03}, 5000),
        ({"production_rate": 2000, "decay_rate": 0.02}, 5000),
        ({"production_multiple": 3, "demand_slope": -20}, 5000),
        ({"price_breaks": "3000: 0.009", "supplier_terms": "2/10 net 30"}, 5000),
        ({"own_capacity": 2000, "rented_holding_cost": 0.002, "rented_decay_rate": 0.05}, 5000),
        ({"shelf_life": "8 years"}, 5000),
        ({"pack_size": None, "min_order": 3600, "horizon": 6}, 4800),
    ],
)
def test_the_smallest_order_costs_what_it_would_under_a_long_max_cycle(keys, order):
    data = WASHERS | keys
    result = fm.solve(data)
    assert (result.status, result.order_quantity) == ("optimal", pytest.approx(order))
    assert LASTS in kinds(result) and "cycle at its cap" not in kinds(result)
    longer = data | {"max_cycle": min(100, 2 * result.cycle_time), "max_order": order}
    assert result.objective_term == pytest.approx(brute_force(longer)[0], rel=1e-6)
    assert_simulator_agrees(result)


def test_a_pack_that_lasts_for_centuries():
    result = fm.solve(WASHERS | {"demand": 4})
    assert "lasts 1,250 years" in result.warnings[0]
    assert_simulator_agrees(result)


@pytest.mark.parametrize("max_cycle", [5, 6])
def test_a_max_cycle_that_was_given_holds(max_cycle):
    result = fm.solve(WASHERS | {"max_cycle": max_cycle})
    assert result.status == "infeasible" and "max_cycle" in result.message


def test_an_order_that_fits_is_not_stretched():
    result = fm.solve(WASHERS | {"pack_size": 4000, "order_cost": 1e4})
    assert (result.order_quantity, kinds(result)) == (4000, ["cycle at its cap"])
    # Decay uses the pack up in time.
    assert not kinds(fm.solve(WASHERS | {"decay_rate": 0.3}))


def test_demand_that_dies_out_never_uses_the_pack_up():
    result = fm.solve(WASHERS | {"decline_start": 0.5, "decline_rate": 0.5})
    assert result.status == "infeasible" and "decline_rate = 0.5, which does not use up" in result.message


def test_what_outlasts_the_shelf_life_is_written_off():
    result = fm.solve(MILK | {"cost_of_capital": None, "selling_price": 20})
    assert (result.status, result.order_quantity, kinds(result)) == ("optimal", 24, [EXPIRES])
    assert (result.cycle_time, result.decisions["units_written_off"]) == pytest.approx((WEEK, 1))
    weekly = {"ordering": 80, "purchase": 230, "write_off": 10, "holding": 1.5 * 12.5 * WEEK}
    assert {name: cost * WEEK for name, cost in result.components.items() if cost} == pytest.approx(weekly)
    assert result.profit * WEEK == pytest.approx(23 * 20 - sum(weekly.values()))
    assert "Each order leaves 1 unit to be written off." in str(result)
    own = fm.simulate(result.problem, result).trajectory["own"]
    assert own.tolist()[-2:] == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("keys", "left"),
    [
        ({"pack_size": 10, "min_order": 21}, 7),
        (
            {"pack_size": 30, "decay_rate": 5},
            30 * math.exp(-5 * WEEK) + 23 / WEEK * math.expm1(-5 * WEEK) / 5,
        ),
        ({"pack_size": 60, "own_capacity": 50, "rented_holding_cost": 9}, 37),
        ({"pack_size": 60, "own_capacity": 10, "rented_holding_cost": 9}, 37),
        ({"pack_size": 60, "production_multiple": 4}, 37),
        ({"pack_size": 9000, "price_breaks": "100: 9", "price_break_kind": "incremental"}, 8977),
        ({"supplier_terms": "net 3", "interest_charged": 0.2, "interest_earned": 0.1}, 1),
        ({"pack_size": None, "min_order": 24, "horizon": 1}, 24 - 23 / WEEK / 53),
        ({"max_cycle": 1}, 1),
        ({"backlog_cost": 9, "backlog_fraction": 0, "lost_sale_cost": 50}, 1),
        ({"backlog_cost": 1, "max_cycle": "14 days", "pack_size": 48}, 2),
    ],
)
def test_writing_off_combines_with_the_other_features(keys, left):
    result = fm.solve(MILK | keys)
    assert result.status == "optimal" and EXPIRES in kinds(result)
    assert result.decisions["units_written_off"] == pytest.approx(left, rel=1e-7)
    assert_simulator_agrees(result)


def test_waiting_customers_may_take_a_part_of_what_would_be_written_off():
    problem = fm.from_dict(MILK | {"backlog_cost": 2000, "max_cycle": "14 days", "pack_size": 48})
    result = fm.solve(problem)
    assert 2 < result.decisions["units_written_off"] < 25
    tried = [
        priced(problem, WEEK * (1 + waiting / 23), WEEK, None, units_written_off=25 - waiting)
        for waiting in range(24)
    ]
    assert [run.order_quantity for run in tried] == pytest.approx([48] * 24)
    least = min(objective_of(problem, run) for run in tried)
    assert least * (1 - 1e-3) < result.objective_term <= least * (1 + 1e-9)


@pytest.mark.parametrize(
    "keys", [{"pack_size": 23}, {"pack_size": 12}, {"backlog_cost": 9}, {"decay_rate": 9}]
)
def test_nothing_is_written_off_where_an_order_fits(keys):
    result = fm.solve(MILK | keys)
    assert "write_off" not in result.components and EXPIRES not in kinds(result)
    assert result.objective_term == pytest.approx(brute_force(MILK | keys)[0], rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_simulator_agrees_on_any_oversized_order(seed):
    result = fm.solve(random_oversized_order(random.Random(seed)))
    assert result.status == "optimal"
    assert_simulator_agrees(result)


@pytest.mark.parametrize("data", [WASHERS, MILK])
def test_only_the_smallest_order_can_be_evaluated(data):
    same = fm.evaluate(data, order_quantity=data["pack_size"])
    assert (same.saving, same.warnings) == (0, same.optimum.warnings)
    double = fm.evaluate(data, order_quantity=2 * data["pack_size"])
    assert double.status == "infeasible" and "only the smallest order" in double.message


def test_a_table_gives_the_same_answers():
    rows = [WASHERS, MILK, ITEM, MILK | {"pack_size": 48}, WASHERS | {"max_cycle": 5}]
    table = fm.solve_table(pd.DataFrame(rows))
    results = [fm.solve(row) for row in rows]
    assert table["status"].tolist() == [result.status for result in results]
    assert table["warnings"].tolist() == [" ".join(result.warnings) for result in results]
    assert table["cost"][:4].tolist() == pytest.approx([result.cost for result in results[:4]])
    assert table["cost_write_off"][1] == pytest.approx(results[1].components["write_off"])


@pytest.mark.parametrize("data", [WASHERS, MILK])
def test_a_block_gives_the_same_answer(data):
    model = fm.build(data)
    fm.solve_model(model)
    result, alone = fm.read_result(model), fm.solve(data)
    assert (result.cost, result.warnings) == (pytest.approx(alone.cost), alone.warnings)


@pytest.mark.parametrize(("data", "least"), [(WASHERS, 1000), (MILK, 24 / WEEK)])
def test_a_linked_demand_must_use_the_order_up(data, least):
    model = pyo.ConcreteModel()
    model.flow, model.item = pyo.Var(bounds=(500, 2000), initialize=1500), pyo.Block()
    fm.attach(model.item, data, demand=model.flow)
    model.objective = pyo.Objective(expr=model.item.objective_term + 100 * model.flow)
    fm.solve_model(model)
    assert model.flow.value == pytest.approx(least, rel=1e-6)
    result = fm.read_result(model.item)
    assert result.cost == pytest.approx(fm.solve(data | {"demand": least}).cost, rel=1e-6)
    assert kinds(result) == ["cycle at its cap"] * (data is WASHERS)


@pytest.mark.parametrize("data", [WASHERS, MILK])
def test_a_minimum_order_that_leaves_one_cycle_is_plotted(data):
    result = fm.solve(data | {"pack_size": None, "min_order": data["pack_size"]})
    solved = [point for point in curve_of(result).points if point.status == "solved"]
    assert [point.objective for point in solved] == pytest.approx([result.cost])
    assert fm.plot_cost(result).axes and fm.plot_stock(result).axes
