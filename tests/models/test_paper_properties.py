import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.papers import MODELS, brute_force, costs, random_policies, random_problem

import formulations as fm


def example(name, **changes):
    """A shipped example as plain numbers, which the oracle reads too."""
    problem = fm.load(name)
    return {"model": problem.model} | problem.given | changes


def policy_of(result):
    if result.model == "cash-flow":
        return {"n": result.decisions["n"]}
    times = {"t1": result.decisions["t1"]} if result.model == "backlogging" else {}
    return times | {"T": result.cycle_time}


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 2**32))
def test_no_feasible_point_beats_the_optimum(model, seed):
    rng = random.Random(seed)
    data = random_problem(model, rng)
    result, best = fm.solve(data), brute_force(data)
    if best is None:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal"
    assert costs(data, **policy_of(result))[result.regime] == pytest.approx(result.cost, rel=1e-8)
    assert result.cost == pytest.approx(best[0], rel=1e-6)
    for policy in random_policies(data, rng, 20):
        assert min(costs(data, **policy).values()) >= result.cost - 1e-8 * abs(result.cost)


RATES = {
    "downstream-epq": ["theta"],
    "trapezoidal": ["theta", "b2"],
    "two-warehouse": ["alpha", "beta"],
    "backlogging": ["theta"],
    "cash-flow": ["k"],
}


@pytest.mark.parametrize("rate", [0.0, 1e-12, 0.0199, 0.0201, 0.7])
@pytest.mark.parametrize("model", MODELS)
def test_integrals_hold_at_vanishing_and_equal_rates(model, rate):
    # At 0.02 the formulations change from a series to the exponential.
    data = example(model, **dict.fromkeys(RATES[model], rate))
    for cycle_time in (0.5, 2.5):
        result = fm.evaluate(data, cycle_time=cycle_time)
        assert result.cost == pytest.approx(costs(data, **policy_of(result))[result.regime], rel=1e-9)


@pytest.mark.parametrize(
    "name", ["downstream-epq", "trapezoidal", "two-warehouse", "backlogging", "cash-flow"]
)
def test_stock_figures_agree_with_the_simulator(name):
    result = fm.solve(fm.load(name))
    run = fm.simulate(result.problem, result)
    assert result.order_quantity == pytest.approx(run.order_quantity, rel=1e-7)
    for figure in ("peak_stock", "average_stock", "units_decayed"):
        assert result.decisions[figure] == pytest.approx(getattr(run, figure), rel=1e-6, abs=1e-9)


def test_the_largest_backlog_is_the_demand_after_the_stock_out():
    result = fm.solve(fm.load("backlogging"))
    waiting = result.problem.lam * (result.cycle_time - result.decisions["t1"])
    assert result.decisions["largest_backlog"] == pytest.approx(waiting)


@pytest.mark.parametrize(
    ("name", "cases"),
    [
        ("downstream-epq", ["1.1", "1.2", "2"]),
        ("trapezoidal", ["1", "2", "3", "4", "5"]),
        ("two-warehouse", ["1", "2", "3", "4"]),
        ("backlogging", ["1", "2", "3"]),
        ("cash-flow", ["I", "II"]),
    ],
)
def test_every_case_is_listed_with_its_best_value_or_a_reason(name, cases):
    result = fm.solve(fm.load(name))
    assert [regime.name for regime in result.regimes] == cases
    for regime in result.regimes:
        assert (regime.status, bool(regime.reason)) == (
            ("empty", True) if regime.cost is None else ("solved", False)
        )
    assert result.cost == min(regime.cost for regime in result.regimes if regime.cost is not None)


@pytest.mark.parametrize(("partial", "case"), [(True, "1.1"), (False, "1.2")])
def test_the_contract_can_be_fixed(partial, case):
    data = example("downstream-epq", partial_payment=partial, t1=1.0)
    result = fm.solve(data)
    assert (result.regime, result.decisions["t1"]) == (case, pytest.approx(1))
    assert result.cost == pytest.approx(brute_force(data)[0], rel=1e-8)


def test_a_cheaper_point_at_the_cap_beats_a_local_minimum():
    data = example("trapezoidal", b2=0.9, theta=0.1)
    result = fm.solve(data)
    assert result.cycle_time == 5
    assert result.cost == pytest.approx(brute_force(data)[0], rel=1e-8)
    assert {warning.kind for warning in result.warnings} == {"cost falls without end", "cycle at its cap"}


@pytest.mark.parametrize("demand", [1, 1e9])
def test_without_decay_or_interest_the_optimum_is_the_classic_lot(demand):
    data = example("trapezoidal", a=demand, A=demand, theta=0, b1=0, b2=0, Ic=0, Ie=0)
    assert fm.solve(data).cycle_time == pytest.approx(math.sqrt(2 / data["h"]), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "changes", "named"),
    [
        ("downstream-epq", {"t1": 1, "max_cycle": 1.5}, "t1 = 1"),
        ("two-warehouse", {"max_cycle": 0.26}, "N = 0.25"),
        ("backlogging", {"max_cycle": 0.2}, "td = 0.2026"),
        ("cash-flow", {"H": 5e-5}, "H = 5e-05"),
    ],
)
def test_without_a_feasible_case_the_limits_are_named(name, changes, named):
    result = fm.solve(example(name, **changes))
    assert (result.status, result.cost) == ("infeasible", None)
    assert named in result.message and "max_cycle" in result.message
