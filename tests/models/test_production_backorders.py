import math
import random

import numpy as np
import pytest
from oracles.simulated import least_objective
from strategies import random_production_with_backorders
from test_general_properties import assert_simulator_agrees

import formulations as fm

TEXTBOOK = {"demand": 500, "order_cost": 600, "unit_cost": 40, "holding_cost": 9.6, "backlog_cost": 100}
MADE = TEXTBOOK | {"production_rate": 600}
RICH = TEXTBOOK | {"backlog_cost": 20, "selling_price": 46, "decay_rate": 0.2, "backlog_fraction": 0.9}
RICH |= {"supplier_terms": "30% on order, 70% net 60", "lead_time": "20 days", "customer_terms": "net 30"}
RATES = [{"cost_of_capital": 0.15}, {"interest_charged": 0.15, "interest_earned": 0.08}]


@pytest.mark.parametrize("made", [{"production_rate": 600}, {"production_multiple": 1.2}])
def test_the_textbook_lot(made):
    result = fm.solve(TEXTBOOK | made)
    assert (result.order_quantity, result.variable_cost) == pytest.approx((641.0928, 935.9019), abs=5e-5)
    swing = result.order_quantity / 6
    expected = {"peak_stock": swing * 100 / 109.6, "largest_backlog": swing * 9.6 / 109.6}
    expected["production_time"] = result.order_quantity / 600
    expected["backlog_cleared_time"] = expected["largest_backlog"] / 100
    assert {name: result.decisions[name] for name in expected} == pytest.approx(expected, rel=1e-6)


def test_the_queue_is_served_before_any_stock_builds_up():
    result = fm.solve(MADE | {"supplier_terms": "net 30"})
    table = fm.simulate(result.problem, result).trajectory
    assert not ((table["own"] > 1e-6) & (table["backlog"] > 1e-6)).any()
    assert table["backlog"].tolist()[1] == pytest.approx(result.decisions["largest_backlog"])
    assert table["payables"].max() == pytest.approx(40 * result.order_quantity)


@pytest.mark.parametrize("rates", RATES)
def test_very_fast_production_is_a_delivery(rates):
    made, delivered = fm.solve(RICH | rates | {"production_multiple": 1e6}), fm.solve(RICH | rates)
    assert made.decisions["largest_backlog"] > 10
    assert made.components == pytest.approx(delivered.components, rel=1e-4)


@pytest.mark.parametrize("rates", RATES)
def test_the_gain_from_a_backlog_vanishes_as_waiting_gets_dear(rates):
    data = RICH | rates | {"production_rate": 900, "backlog_fraction": None}
    never = fm.solve(data | {"backlog_cost": None})
    gains = [never.objective_term - fm.solve(data | {"backlog_cost": b}).objective_term for b in (1e4, 1e6)]
    assert 0 < gains[1] == pytest.approx(gains[0] / 100, rel=0.01)


@pytest.mark.parametrize("seed", range(5, 13))
def test_the_simulator_agrees_with_the_components(seed):
    result = fm.solve(random_production_with_backorders(random.Random(seed)))
    assert result.status == "optimal"
    assert_simulator_agrees(result)


@pytest.mark.parametrize(
    "keys",
    [
        RATES[0] | {"production_rate": 900},
        RATES[1] | {"production_multiple": 2.5, "price_breaks": "150: 39", "price_break_kind": "incremental"},
        RATES[0] | {"production_rate": 900, "decay_rate": 0, "demand_slope": 200, "ramp_end": 0.3},
    ],
)
def test_a_search_over_the_simulator_finds_the_same_optimum(keys):
    problem = fm.from_dict(RICH | keys)
    result = fm.solve(problem)
    assert_simulator_agrees(result)
    gap = least_objective(problem, None, np.geomspace(0.1, 3, 5)) - result.objective_term
    assert -1e-9 * result.cost <= gap <= 1e-6 * result.cost


def test_whole_packs():
    result = fm.solve(MADE | {"pack_size": 250})
    holding = 9.6 * 100 / 109.6 / 6
    assert result.order_quantity == pytest.approx(750)
    assert result.variable_cost == pytest.approx(600 * 500 / 750 + holding * 750 / 2)


def test_the_shelf_life_counts_from_the_first_unit_in_stock():
    result = fm.solve(MADE | {"shelf_life": 0.5})
    assert result.decisions["stockout_time"] - result.decisions["backlog_cleared_time"] == pytest.approx(0.5)
    assert result.binding == ("shelf_life",)
    assert_simulator_agrees(result)
    with pytest.raises(fm.InputError, match="shelf_life"):
        fm.simulate(result.problem, cycle_time=0.6)


def test_a_backlog_that_production_cannot_clear_is_refused():
    with pytest.raises(fm.InputError, match=r"stockout_time = 0.5: production has not served the 250"):
        fm.simulate(MADE, cycle_time=1, stockout_time=0.5)
    assert math.isclose(fm.simulate(MADE, cycle_time=1.2, stockout_time=1).peak_stock, 0, abs_tol=1e-6)
