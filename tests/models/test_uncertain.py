"""Safety stock and reorder points: the reference optima, the keys, and what a buyer is told."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import formulations as fm
from formulations.models.general.safety_stock import Gamma, LumpyGamma, Normal
from formulations.problems.uncertainty import review_period_of

LINES = (Path(__file__).parents[1] / "reference" / "uncertain-demand.jsonl").read_text().splitlines()
INSTANCES = [json.loads(line) for line in LINES]
KNOWN = {"order_cost": 8, "demand": 1300, "unit_cost": 0.75, "holding_cost": 0.225, "lead_time": "1 month"}
ITEM = KNOWN | {"demand_sd": 150, "fill_rate": 0.98}


def decay_while_waiting(keys, expected):
    """The decay of the stock that is on hand in the last part of a cycle, by quadrature."""
    rate, cycle, held = keys.decay_rate, expected["cycle_time"], max(expected["safety_stock"], 0)
    if not rate:
        return 0
    wait = keys.lead_time + review_period_of(keys.values) / 2
    ageing = min(wait, cycle, max(cycle + held / keys.demand - keys.fresh_period, 0))

    def stock(before):
        return keys.demand * math.expm1(rate * before) / rate + held * math.exp(rate * before)

    return rate * integrate.quad(stock, 0, ageing)[0] * max(wait / cycle, 1)


def check(found, one):
    expected, keys = one["expected"], fm.from_dict(one["input"])
    assert found["cost"] == pytest.approx(expected["cost"], rel=1e-6)
    assert found["fill_rate"] == pytest.approx(expected["fill_rate"], abs=1e-5)
    for name in ("order_quantity", "safety_stock", "units_expired"):
        assert found[name] == pytest.approx(expected[name], abs=1e-4 * expected["order_quantity"])
    # The references give the reorder point without what decays while the order is awaited.
    level = expected["reorder_point"] + decay_while_waiting(keys, expected)
    assert found["reorder_point"] == pytest.approx(level, abs=1e-4 * expected["order_quantity"])


@pytest.mark.parametrize("one", INSTANCES, ids=lambda one: one["name"])
def test_reference_optimum(one):
    result = fm.solve(one["input"])
    assert result.status == "optimal"
    check({"cost": result.cost, "order_quantity": result.order_quantity, **result.decisions}, one)
    assert result.solver_run.objective == pytest.approx(result.objective_term, rel=1e-6)
    assert sum(result.components.values()) == pytest.approx(result.cost, rel=1e-10)


def test_reference_optima_as_a_table():
    plan = fm.solve_table(pd.DataFrame([one["input"] for one in INSTANCES]), workers=1)
    assert set(plan["status"]) == {"optimal"}
    for row, one in zip(plan.to_dict("records"), INSTANCES, strict=True):
        check(row, one)


@pytest.mark.parametrize(
    ("kind", "shape"),
    [*((Gamma, shape) for shape in (0.002, 0.3, 2, 40, 5000)), (LumpyGamma, 0.002), (LumpyGamma, 1)],
)
def test_losses_agree_with_scipy(kind, shape):
    mean, deviation = shape, math.sqrt(shape)
    gamma, normal = kind(mean, shape, lambda x: x), Normal(mean, shape, lambda x: x)
    for level in (mean + deviation * np.linspace(-9, 30, 79)).tolist():
        z = (level - mean) / deviation
        loss = deviation * (stats.norm.pdf(z) - z * stats.norm.sf(z))
        assert normal.over(level).first == pytest.approx(loss, abs=1e-8 * deviation)
        if level > 0:
            tails = stats.gamma.sf(level, shape + np.arange(3))
            first = shape * tails[1] - level * tails[0]
            second = (shape * (shape + 1) * tails[2] - 2 * level * shape * tails[1] + level**2 * tails[0]) / 2
            assert gamma.over(level) == pytest.approx(
                (tails[0], first, second), rel=1e-7, abs=1e-7 * deviation
            )
            assert gamma.under(level) == pytest.approx(level - mean + first, abs=1e-7 * deviation)


def test_a_very_lumpy_item_converges():
    lumpy = {"demand": 120, "demand_sd": 330, "unit_cost": 900, "holding_cost": 220, "fill_rate": 0.995}
    result = fm.solve(ITEM | lumpy | {"demand_distribution": "gamma"})
    assert (result.status, result.warnings) == ("optimal", [])


def test_a_standard_deviation_scales_by_the_root_of_time():
    yearly = 40 * math.sqrt(365 / 7)
    assert fm.from_dict(ITEM | {"demand_sd": "40/week"}).demand_sd == pytest.approx(yearly)
    rest = {key: value for key, value in ITEM.items() if key != "demand_sd"}
    plan = fm.solve_table(pd.DataFrame([rest | {"Demand SD (per week)": 40}]))
    assert plan["cost"][0] == pytest.approx(fm.solve(rest | {"demand_sd": yearly}).cost)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fill_rate": None}, "give fill_rate"),
        ({"demand_sd": None}, "give demand_sd"),
        ({"backlog_cost": 3}, "fill_rate = 0.98, backlog_cost = 3: each of these"),
        ({"fill_rate": "100%"}, "at most 99.9999%"),
        ({"fill_rate": 95}, "write 95%"),
        ({"lead_time": None, "lead_time_sd": "2 days"}, "needs lead_time"),
        ({"demand_slope": 100}, "leave out demand_slope"),
        ({"production_rate": 5000}, "leave out production_rate"),
        ({"own_capacity": 50, "rented_holding_cost": 1}, "leave out own_capacity"),
        ({"fill_rate": None, "backlog_cost": 3, "backlog_fraction": 0.5}, "leave out backlog_fraction"),
        ({"fill_rate": None, "backlog_cost": 3, "ordering_rule": "order_up_to"}, "in place of backlog_cost"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(fm.InputError, match=words):
        fm.from_dict(ITEM | changes)


@pytest.mark.parametrize(
    "changes", [{}, {"min_order": 40}, {"demand_distribution": "gamma"}, {"ordering_rule": "order_up_to"}]
)
def test_the_highest_fill_rate_is_the_highest(changes):
    item = ITEM | {"shelf_life": "20 days", "fill_rate": 0.99} | changes
    result = fm.solve(item)
    assert result.status == "infeasible"
    highest = float(re.search(r"can be had is ([\d.]+)%", result.message)[1]) / 100
    assert fm.solve(item | {"fill_rate": highest}).status == "optimal"
    assert fm.solve(item | {"fill_rate": highest + 2e-4}).status == "infeasible"


def test_known_demand_has_a_reorder_point():
    assert fm.solve(KNOWN).decisions["reorder_point"] == pytest.approx(1300 / 12)
    waiting = fm.solve(KNOWN | {"backlog_cost": 1}).decisions
    assert waiting["reorder_point"] == pytest.approx(1300 / 12 - waiting["largest_backlog"])
    assert "reorder_point" not in fm.solve(KNOWN | {"lead_time": 0}).decisions
    assert "reorder_point" not in fm.solve(KNOWN | {"demand_slope": 50}).decisions
    assert fm.solve_table(pd.DataFrame([KNOWN]))["reorder_point"][0] == pytest.approx(1300 / 12)


def test_a_given_safety_stock_needs_no_deviation():
    plain, held = fm.solve(KNOWN), fm.solve(KNOWN | {"safety_stock": 20})
    assert held.cost - plain.cost == pytest.approx(20 * 0.225)
    for name in ("reorder_point", "peak_stock", "average_stock"):
        assert held.decisions[name] - plain.decisions[name] == pytest.approx(20)


def test_sentences_and_warnings():
    text = " ".join(str(fm.solve(ITEM)).split())
    assert "falls to 136.9 units. With a safety stock of 28.6 units, 98.0% of demand is met" in text
    assert not fm.solve(ITEM).warnings
    for changes, words in [
        ({"demand_sd": 200, "demand_distribution": "normal"}, "Set demand_distribution to gamma"),
        ({"order_cost": 200, "shelf_life": "60 days", "fill_rate": 0.99}, "a tenth of each order"),
    ]:
        assert words in " ".join(fm.solve(ITEM | changes).warnings)


def test_no_safety_stock_for_want_of_a_lead_time_is_warned_of():
    at_once = ITEM | {"lead_time": None}
    result, row = fm.solve(at_once), fm.solve_table(pd.DataFrame([at_once])).iloc[0]
    assert result.decisions["safety_stock"] == pytest.approx(0, abs=1e-6)
    assert "Give lead_time" in " ".join(result.warnings) and "Give lead_time" in row["warnings"]


@pytest.mark.parametrize(
    "changes",
    [
        {"review_period": "7 days"},
        {"demand_distribution": "gamma"},
        {"ordering_rule": "order_up_to"},
        {"fill_rate": None, "safety_stock": 20},
    ],
)
def test_safety_stock_that_needs_no_lead_time_is_not_warned_of(changes):
    assert not fm.from_dict(ITEM | {"lead_time": None} | changes).warnings


def test_a_plan_can_be_solved_again():
    plan = first = fm.solve_table(pd.DataFrame([ITEM, KNOWN, ITEM | {"demand_sd": 20, "fill_rate": 0.8}]))
    for _ in range(3):
        plan = fm.solve_table(plan)
        assert plan["fill_rate_input"].tolist()[::2] == [0.98, 0.8]
        assert plan["cost"].tolist() == pytest.approx(first["cost"].tolist())


def test_a_default_target_gives_way_to_a_row_that_sets_its_own_service():
    rows = [KNOWN | {"demand_sd": 150} | own for own in ({}, {"safety_stock": 5}, {"backlog_cost": 7.5})]
    plan = fm.solve_table(pd.DataFrame(rows), defaults={"fill_rate": "98%"})
    assert plan["safety_stock"].tolist() == pytest.approx([28.5549, 5, 18.5337], abs=1e-3)


def test_a_stated_spread_of_0_is_certain_demand():
    assert fm.solve(ITEM | {"demand_sd": 0}).cost == pytest.approx(fm.solve(KNOWN).cost)


def test_lumpy_demand_meets_its_target_by_default():
    lumpy = {"demand": "10/week", "demand_sd": "25/week", "lead_time": "14 days", "fill_rate": "98%"}
    item = lumpy | {"order_cost": 40, "unit_cost": 6, "holding_rate": "15%", "cost_of_capital": "12%"}
    result = fm.solve(item)
    assert result.cost == pytest.approx(fm.solve(item | {"demand_distribution": "gamma"}).cost)
    assert fm.simulate_service(result, cycles=5_000).fill_rate == pytest.approx(0.98, abs=0.01)
    assert fm.solve(item | {"demand_distribution": "normal"}).cost < result.cost


DECAYING = {"demand": "350/week", "order_cost": 400, "unit_cost": 6, "holding_rate": "15%"}
DECAYING |= {"decay_rate": "2% per day", "lead_time": "7 days"}


def test_the_reorder_point_allows_for_decay():
    assert fm.solve(DECAYING).decisions["reorder_point"] == pytest.approx(50 * math.expm1(0.14) / 0.02)


@pytest.mark.parametrize(
    "changes",
    [
        {"lead_time": "25 days"},
        {"fresh_period": "9 days"},
        {"backlog_cost": 200},
        {"own_capacity": 150, "rented_holding_cost": 2, "rented_decay_rate": "1% per day"},
    ],
)
def test_the_reorder_point_is_the_position_a_lead_time_before_a_delivery(changes):
    result = fm.solve(DECAYING | changes)
    path = fm.simulate(result.problem, result).trajectory
    on_order, rest = divmod(result.problem.lead_time, result.cycle_time)
    net = np.interp(result.cycle_time - rest, path["time"], path["own"] + path["rented"] - path["backlog"])
    expected = net + on_order * result.order_quantity
    assert result.decisions["reorder_point"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("changes", [{}, {"order_cost": 800}, {"ordering_rule": "order_up_to"}])
def test_the_fill_rate_is_met_under_decay(changes):
    uncertain = {"demand_sd": "60/week", "demand_distribution": "gamma", "review_period": "7 days"}
    slower = {"decay_rate": "1% per day", "lead_time": "14 days", "order_cost": 40, "fill_rate": 0.98}
    result = fm.solve(DECAYING | uncertain | slower | changes)
    assert 0.978 < fm.simulate_service(result, cycles=4_000).fill_rate < 0.99


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        # The (r, Q) optimum, by SciPy on the textbook's cost. Its reorder point is -2.9.
        ({}, 663.928826),
        ({"demand_distribution": "gamma", "review_period": 0}, 663.928826),
        ({"lead_time": 0}, math.sqrt(2 * 60 * 1000 * 4 * 40 / 44)),
    ],
)
def test_safety_stock_is_negative_where_waiting_is_cheap(changes, cost):
    item = {"demand": 1000, "demand_sd": 45, "lead_time": "5 days", "order_cost": 60, "unit_cost": 10}
    result = fm.solve(item | {"holding_cost": 4, "backlog_cost": 40} | changes)
    assert (result.status, result.variable_cost) == ("optimal", pytest.approx(cost))
    assert result.decisions["safety_stock"] < 0
    assert result.decisions["fill_rate"] == pytest.approx(40 / 44, abs=1e-5)
