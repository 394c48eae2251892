"""Models as formulas give the references' answers, the papers', SciPy's and the simulator's."""

import json
import math
import random
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from formula_literature import FAMILIES, PRICED
from formula_problems import EXAMPLE, assert_simulator_agrees, random_formula_problem
from scipy.stats import qmc

import formulations as fm

ROOT = Path(__file__).parents[2]
REFERENCES = list(map(json.loads, (ROOT / "tests/reference/formulas.jsonl").read_text().splitlines()))
ITEM = PRICED | {"cost_of_capital": 0.15}


def solved(problem):
    result = fm.solve(problem, warm_start=True)
    assert result.status == "optimal", result.message
    return result


@pytest.mark.parametrize("instance", REFERENCES, ids=lambda one: one["name"])
def test_the_references(instance):
    result, expected = fm.solve(instance["input"]), instance["expected"]
    assert (result.status, result.objective_name) == ("optimal", expected["objective"])
    assert result.objective == pytest.approx(expected[expected["objective"]], abs=1e-6 * expected["cost"])
    assert result.cycle_time == pytest.approx(expected["cycle_time"], rel=1e-3)
    for name, (low, high) in result.problem["decisions"].items():
        assert result.decisions[name] == pytest.approx(expected[name], abs=1e-3 * (high - low))


def test_a_model_with_a_price_an_expiry_date_and_a_deposit():
    result = solved(EXAMPLE)
    found = round(result.decisions["price"], 3), round(result.cycle_time, 5), round(result.profit, 2)
    assert found == (22.821, 0.15294, 14278.69)


@pytest.mark.parametrize(
    ("change", "printed"),
    [
        ({}, (0.753, 0.257, 376.4)),
        ({"order_cost": 90}, (0.733, 0.339, 510.4)),
        ({"unit_cost": 26}, (0.153, 0.218, 455.2)),
    ],
)
def test_yang_and_others(change, printed):
    result = solved(fm.load("yang-2020").replace(**change))
    found = round(result.decisions["theta"], 3), round(result.cycle_time, 3), round(result.variable_cost, 1)
    assert found == printed


@pytest.mark.parametrize(
    "paper", ["backlogging", "cash-flow", "downstream-epq", "trapezoidal", "two-warehouse"]
)
def test_a_papers_example_as_formulas_has_its_answer_by_keys(paper):
    by_formulas, by_keys = (solved(fm.load(f"{paper}-{form}")) for form in ("formulas", "general"))
    assert by_formulas.components == pytest.approx(by_keys.components, abs=1e-7 * by_keys.cost)
    assert by_formulas.cycle_time == pytest.approx(by_keys.cycle_time, rel=1e-6)
    assert by_formulas.regime == by_keys.regime


def test_the_gallery_has_a_dozen_short_examples_that_the_simulator_confirms():
    guide = (ROOT / "docs/researcher.md").read_text(encoding="utf-8")
    rows = [line.split("|")[1:-1] for line in guide.splitlines() if "../data/examples/" in line]
    assert len(rows) >= 12
    for link, _, days, profit, decided in rows:
        name = link.split("`")[1]
        assert len((ROOT / f"data/examples/{name}.toml").read_text().splitlines()) <= 25
        result = solved(fm.load(name))
        assert (days.strip(), profit.strip()) == (
            f"{result.cycle_time * 365:.1f}",
            f"{result.profit:,.2f}",
        ), name
        for decision in result.problem.decision_names:
            assert f"`{decision}` {result.decisions[decision]:.4g}" in decided, name
        assert not result.warnings, name
        assert_simulator_agrees(result)


@pytest.mark.parametrize("family", FAMILIES)
def test_scipy_prices_the_optimum_alike_and_finds_none_better(family):
    keys, model = FAMILIES[family]
    result = solved(keys)
    problem, cycle, slack = result.problem, result.cycle_time, 1e-7 * result.cost
    shares = (0.3 if problem.backlog_cost else 1, 1)
    low, high = np.array([np.log([0.02, problem.max_cycle]), shares, *problem["decisions"].values()]).T
    best = [math.log(cycle), result.decisions["stockout_time"] / cycle]
    best += [result.decisions[name] for name in problem.decision_names]

    def profit(point):
        length, share, *decisions = np.clip(point, low, high)
        return model(*decisions).profit(math.exp(length), share * math.exp(length))

    assert profit(best) == pytest.approx(result.profit, abs=slack)
    steps = np.diag(high - low) / 200
    distant = low + (high - low) * qmc.Halton(len(low), seed=0).random(12)
    assert max(map(profit, [*(best + steps), *(best - steps), *distant])) <= result.profit + slack


def drawn_with(feature):
    """Seeded problems that have this key. Production with shortages takes long, and has a test of its own."""
    problems = (random_formula_problem(random.Random(f"{feature} {seed}")) for seed in count())
    made = {"production_rate", "production_multiple"}
    return (keys for keys in problems if feature in keys and not (made & {*keys} and "backlog_cost" in keys))


@pytest.mark.parametrize(
    "feature",
    [
        *("production_rate", "production_multiple", "own_capacity", "pack_size", "horizon", "backlog_cost"),
        *("credit_breaks", "price_breaks", "constraints", "yearly_costs", "customer_terms"),
    ],
)
def test_the_simulator_agrees_on_drawn_formulas(feature):
    results = (fm.solve(keys, warm_start=True) for keys in drawn_with(feature))
    result = next(one for one in results if one.status != "infeasible")
    assert result.status == "optimal"
    assert_simulator_agrees(result)


@pytest.mark.parametrize(
    ("formulas", "keys"),
    [
        ({"decay_rate": "0.1 * 0.2 * t**-0.8"}, {}),
        ({"decay_rate": "0.2 / sqrt(0.25 - t)"}, {"max_cycle": 0.25}),
        ({"decay_rate": "0 if t < 0.02 else 0.1 * (t - 0.02)**-0.5"}, {"production_rate": 2000}),
        ({"decay_rate": "2 * t"}, {"production_rate": 2000, "backlog_cost": 4, "backlog_fraction": 0.9}),
        ({"decay_rate": "0.3 * exp(2 * t)"}, {"own_capacity": 90, "rented_holding_cost": 3}),
        ({"holding_cost": "3 * t**-0.5"}, {}),
        ({"demand": "-300 * log(t / cycle_time)"}, {}),
        ({"demand": "500 * (1 - t / cycle_time)**-0.5"}, {}),
        ({"demand": "0 if t < 0.05 else 1000"}, {}),
        ({"demand": "1000 * exp(-40 * t)"}, {}),
        ({"demand": "200 * stock**beta"}, {"decisions": {"beta": [0, 0.3]}}),
        ({"backlog_fraction": "exp(-50 * wait)"}, {"backlog_cost": 1}),
        ({}, {"backlog_cost": 5, "yearly_costs": {"rent": "60 * sqrt(average_stock) + sqrt(units_decayed)"}}),
    ],
    ids=str,
)
def test_rates_that_are_steep_or_infinite(formulas, keys):
    item = {key: value for key, value in (ITEM | {"demand": 1000}).items() if key not in formulas}
    assert_simulator_agrees(solved(item | keys | {"formulas": formulas}), 2e-7)


def test_stock_that_peaks_before_production_stops():
    demand = "1000 if t < 0.1 else 1490"
    keys = ITEM | {"production_rate": 1500, "decay_rate": "90%", "formulas": {"demand": demand}}
    result = fm.evaluate(keys, cycle_time=0.5, warm_start=True)
    assert result.decisions["production_time"] > 0.4
    assert result.decisions["peak_stock"] == pytest.approx(500 * -math.expm1(-0.09) / 0.9)


def test_an_answer_whose_integrals_stay_rough_is_not_called_optimal(monkeypatch):
    monkeypatch.setattr("formulations.optimise.item.solve.MOST_REFINEMENT", 1)
    result = fm.solve(ITEM | {"demand": 1000, "formulas": {"decay_rate": "0.005 * t**-0.95"}})
    assert result.status == "feasible"
    assert "not accurate to 1e-07" in result.message


def test_a_decision_on_its_bound_and_a_constraint_are_binding():
    keys = EXAMPLE | {"decisions": {"price": [11, 20]}, "constraints": {"shelf": "average_stock <= 80"}}
    result = solved(keys)
    assert set(result.binding) == {"price", "shelf"}
    assert (result.decisions["price"], result.decisions["average_stock"]) == pytest.approx((20, 80))


def test_a_yearly_cost_is_a_component_that_is_not_discounted_and_may_be_negative():
    item = ITEM | {"demand": 1000}
    result = solved(item | {"yearly_costs": {"grant": "-100", "carbon": "30 / cycle_time"}})
    same = fm.solve(item, extra_costs={"grant": lambda _: -100, "carbon": lambda b: 30 / b.cycle_time})
    assert result.components == pytest.approx(same.components)
    assert result.components["grant"] == pytest.approx(-100)
    assert result.components["carbon"] == pytest.approx(30 / result.cycle_time)


def test_formulas_of_parameters_alone_are_the_keys():
    by_keys = ITEM | {"demand": 1000, "customer_terms": "net 15", "max_order": 200}
    formulas = {"supplier_credit": "M", "customer_credit": "N", "max_order": "2 * W", "cost_of_capital": "r"}
    keys = {
        key: by_keys[key] for key in ("order_cost", "unit_cost", "selling_price", "holding_cost", "demand")
    }
    keys |= {"formulas": formulas, "parameters": {"M": "73 days", "N": "15 days", "W": 100, "r": "15%"}}
    assert solved(keys).components == pytest.approx(solved(by_keys).components)


@pytest.mark.parametrize(
    "rates", [{"cost_of_capital": 0.15}, {"interest_charged": 0.13, "interest_earned": 0.06}]
)
@pytest.mark.parametrize("second", [500, 2000])
def test_credit_breaks_need_no_formula_and_give_the_best_of_their_ranges(rates, second):
    item = PRICED | rates | {"demand": 1000, "supplier_terms": "net 10"}
    result = fm.solve(item | {"credit_breaks": f"300: 1/10 net 45; {second}: net 120"}, certify=True)
    ranges = [
        {"max_order": 300},
        {"supplier_terms": "1/10 net 45", "min_order": 300, "max_order": second},
        {"supplier_terms": "net 120", "min_order": second},
    ]
    best = max((solved(item | one) for one in ranges), key=lambda one: one.profit)
    assert (result.profit, result.order_quantity) == pytest.approx((best.profit, best.order_quantity))
    assert result.profit <= result.bound <= result.profit * 1.0001
    assert_simulator_agrees(result)


def test_an_order_that_outlasts_the_longest_cycle_names_that_limit():
    result = fm.solve(ITEM | {"formulas": {"demand": "1000 + 0.1 * stock"}, "min_order": 20000})
    assert result.status == "infeasible"
    assert "min_order = 20000, a cycle from 0.0001 to 5 years (max_cycle)" in result.message
