import math
import random
from decimal import Decimal, localcontext
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.general import brute_force, random_policies
from strategies import random_general_problem

import formulations as fm
from formulations.models.toolkit.calculus import (
    FAST,
    NODE_REACH,
    QUADRATURE_ERROR,
    Quadrature,
    Rate,
    nodes_for,
    pace,
)

ITEM = {"demand": 1000, "order_cost": 500, "unit_cost": 10, "selling_price": 20, "holding_cost": 2}
MONEY = (
    *("order_cost", "unit_cost", "selling_price", "holding_cost"),
    *("backlog_cost", "lost_sale_cost", "rented_holding_cost"),
)


def seeded(examples):
    """Every property draws the same seeds, so that each combination of features is compiled once."""
    chosen = settings(max_examples=examples, derandomize=True, deadline=None, database=None)
    return lambda test: chosen(given(seed=st.sampled_from(range(examples)))(test))


def drawn(seed):
    problem = fm.from_dict(random_general_problem(random.Random(seed)))
    result = fm.solve(problem)
    assert result.status == ("infeasible" if result.cost is None else "optimal")
    return problem, result


def objective(result, run):
    return -run.profit if result.objective_name == "profit" else getattr(run, result.objective_name)


def assert_simulator_agrees(result, rel=1e-6):
    run = fm.simulate(result.problem, result)
    # A component that is 0 comes back as the rounding error of the total.
    assert result.components == pytest.approx(run.components, rel=rel, abs=1e-12 * abs(run.cost))
    assert result.objective_term == pytest.approx(objective(result, run), abs=rel * abs(run.cost))
    assert result.order_quantity == pytest.approx(run.order_quantity, rel=rel)
    for name in ("peak_stock", "average_stock", "units_decayed", "price_paid"):
        expected = pytest.approx(getattr(run, name), rel=rel, abs=1e-12 * run.order_quantity)
        assert result.decisions[name] == expected, name
    return run


def assert_same_answer(result, other, factor=1):
    assert other.status == result.status
    if result.cost is not None:
        assert other.objective_term / factor == pytest.approx(
            result.objective_term, abs=1e-8 * abs(result.cost)
        )
        assert other.cycle_time == pytest.approx(result.cycle_time, rel=1e-5)
        assert other.order_quantity == pytest.approx(result.order_quantity, rel=1e-5)


def assert_optimal(data):
    result = fm.solve(data)
    assert result.status == "optimal"
    assert result.objective_term == pytest.approx(brute_force(data)[0], abs=1e-6 * result.cost)
    assert_simulator_agrees(result)
    return result


def meets_limits(problem, run):
    """The limits that `simulate` leaves to its caller."""
    return (
        1e-4 <= run.cycle_time <= problem.max_cycle
        and (problem.min_order or 0) <= run.order_quantity <= (problem.max_order or math.inf)
        and not (problem.pack_size or problem.horizon)
    )


@seeded(40)
def test_the_simulator_agrees_with_the_components(seed):
    _, result = drawn(seed)
    if result.cost is not None:
        assert_simulator_agrees(result)


@seeded(25)
def test_no_distant_policy_beats_the_optimum(seed):
    problem, result = drawn(seed)
    best = brute_force(problem)
    # The oracle holds every limit fast, so it finds no order exactly where one has to give way.
    gave_way = {"order lasts for years", "order outlasts the shelf life"} & {w.kind for w in result.warnings}
    assert (best is None) == (result.cost is None or bool(gave_way))
    if best is not None:
        slack = 1e-6 * abs(result.cost)
        assert result.objective_term == pytest.approx(best[0], abs=slack)
        for policy in random_policies(problem, random.Random(seed), 4):
            assert objective(result, fm.simulate(problem, **policy)) >= result.objective_term - slack


@seeded(25)
def test_no_nearby_policy_beats_the_optimum(seed):
    problem, result = drawn(seed)
    if result.cost is None:
        return
    T, t1, floor = result.cycle_time, result.decisions["stockout_time"], -1e-8 * abs(result.cost)
    if problem.pack_size or problem.horizon:
        for step in (-1, 1):
            count = max(result.decisions["packs" if problem.pack_size else "n"] + step, 1)
            if problem.pack_size:
                assert (fm.evaluate(problem, order_quantity=count * problem.pack_size).saving or 0) >= floor
            else:
                assert (fm.evaluate(problem, cycle_time=problem.horizon / count).saving or 0) >= floor
        return
    steps = [(0.99, 0.99), (1.01, 1.01)]
    if problem.backlog_cost is not None:
        steps += [(1, 0.99), (1, 1.01), (0.99, 1), (1.01, 1)]
    for longer, later in steps:
        try:
            run = fm.simulate(
                problem, cycle_time=T * longer, stockout_time=t1 * later, offer=result.decisions["offer"]
            )
        except fm.InputError:
            continue
        if meets_limits(problem, run):
            assert objective(result, run) - result.objective_term >= floor


def neutral_features(problem, result):
    """Features that the problem lacks, each at a value at which it does nothing."""
    huge, produced = 1e3 * result.order_quantity, problem.production_rate or problem.production_multiple
    features = [
        {"holding_rate": 0},
        {"decay_rate": 1e-13},
        {"cost_of_capital": 0 if problem.interest_charged else 1e-13},
        {"interest_charged": 0, "interest_earned": 0},
        {"demand_slope": 1e-13 * problem.demand},
        {"supplier_terms": "net 0"},
        {"customer_terms": "100% now"},
        {"shelf_life": "99 years"},
        {"min_order": result.order_quantity / 1e3},
        {"max_order": huge},
        {"credit_min_order": result.order_quantity / 1e3},
        {"price_breaks": {result.order_quantity / 2: problem.unit_cost}},
    ]
    if not produced:
        features.append({"own_capacity": huge, "rented_holding_cost": 1e3 * problem.unit_cost})
    if problem.backlog_cost is not None:
        features.append({"backlog_fraction": 1, "lost_sale_cost": 7})
    return [feature for feature in features if feature.keys().isdisjoint(problem.given)]


@seeded(25)
def test_a_feature_at_its_neutral_value_changes_nothing(seed):
    problem, result = drawn(seed)
    if result.cost is not None:
        features = neutral_features(problem, result)
        changes = {
            key: value for one in random.Random(seed).sample(features, 3) for key, value in one.items()
        }
        assert_same_answer(result, fm.solve(problem.replace(**changes)))


@seeded(40)
def test_scaling_all_money_leaves_the_decisions(seed):
    problem, result = drawn(seed)
    for factor in (1e-3, 1e6):
        changes = {key: problem[key] * factor for key in MONEY if problem[key]}
        if problem.price_breaks:
            changes["price_breaks"] = [(start, cost * factor) for start, cost in problem.price_breaks]
        scaled = fm.solve(problem.replace(**changes))
        assert_same_answer(result, scaled, factor)
        assert scaled.decisions.get("offer") == result.decisions.get("offer")


def test_a_rented_store_like_the_own_one_changes_nothing():
    data = ITEM | {"decay_rate": 0.4, "cost_of_capital": 0.1}
    result = fm.solve(data | {"own_capacity": 100, "rented_holding_cost": 2})
    assert result.decisions["rented_quantity"] == pytest.approx(result.order_quantity - 100)
    assert_same_answer(fm.solve(data), result)


@pytest.mark.parametrize(
    ("keys", "cap", "binding"),
    [
        ({"order_cost": 1e6}, 5, "max_cycle"),
        ({"max_cycle": "2 months"}, 1 / 6, "max_cycle"),
        ({"shelf_life": "30 days"}, 30 / 365, "shelf_life"),
        ({"demand_slope": -2000, "objective": "cost"}, 0.5, "demand"),
        ({"demand_curvature": -4000, "objective": "cost"}, 0.5, "demand"),
        ({"demand_slope": 1000, "production_rate": 1300}, 0.3, "production_rate"),
        ({"ramp_end": 0.2, "plateau_demand": 2000, "production_rate": 1300}, 0.2, "production_rate"),
    ],
)
def test_the_cycle_stops_at_its_cap(keys, cap, binding):
    result = assert_optimal(ITEM | keys)
    assert result.cycle_time == pytest.approx(cap, rel=1e-12)
    assert result.binding == (binding,)
    assert ("cycle at its cap" in [warning.kind for warning in result.warnings]) == (binding != "shelf_life")


def test_demand_that_levels_off_in_time_sets_no_cap():
    data = ITEM | {"demand_slope": -2000, "ramp_end": 0.25, "order_cost": 1e6}
    assert assert_optimal(data).cycle_time == 5


def test_with_backorders_the_cycle_may_outlast_the_shelf_life():
    result = assert_optimal(ITEM | {"shelf_life": "30 days", "backlog_cost": 6})
    assert result.decisions["stockout_time"] == pytest.approx(30 / 365)
    assert result.cycle_time > 0.3


def test_without_an_order_cost_the_cycle_is_the_shortest():
    result = fm.solve(ITEM | {"order_cost": 0})
    assert result.cycle_time == 1e-4
    assert [warning.kind for warning in result.warnings] == ["cycle at its floor"]


def test_stock_is_not_held_past_a_decay_of_e_to_the_45():
    data = ITEM | {"decay_rate": "2000%"}
    assert fm.evaluate(data, cycle_time=44.9 / 20).status == "feasible"
    late = fm.evaluate(data, cycle_time=45.1 / 20)
    assert late.status == "infeasible" and "decay_rate = 20" in late.message


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"min_order": 500, "max_order": 400}, ["min_order = 500", "max_order = 400"]),
        ({"pack_size": 500, "max_order": 400}, ["pack_size = 500", "max_order = 400"]),
        ({"pack_size": 100, "min_order": 410, "max_order": 490}, ["pack_size", "min_order", "max_order"]),
        ({"min_order": 500, "shelf_life": "30 days", "production_rate": 2000}, ["shelf_life = 30 days"]),
        ({"min_order": 6000, "max_cycle": 5}, ["min_order = 6000", "max_cycle"]),
        ({"pack_size": 6000, "max_cycle": 5}, ["pack_size = 6000", "max_cycle"]),
        ({"max_order": 0.01}, ["max_order = 0.01", "0.0001"]),
        ({"horizon": 1, "min_order": 600, "max_order": 900}, ["horizon = 1", "min_order", "max_order"]),
        (
            {"min_order": 500, "demand_slope": -2000},
            ["min_order = 500", "falls to zero, set by demand_slope"],
        ),
    ],
)
def test_limits_that_no_order_meets_are_named(keys, named):
    result = fm.solve(ITEM | keys)
    assert (result.status, result.order_quantity, result.cost) == ("infeasible", None, None)
    for limit in named:
        assert limit in result.message
    assert brute_force(ITEM | keys) is None


@pytest.mark.parametrize("keys", [{"min_order": 400, "max_order": 400}, {"pack_size": 400, "max_order": 400}])
def test_limits_that_leave_one_order(keys):
    assert fm.solve(ITEM | keys).order_quantity == pytest.approx(400, rel=1e-12)


@pytest.mark.parametrize("demand", [1, 1e9])
@pytest.mark.parametrize("decay", [0, 1e-12, 20, "50% per day"])
def test_extreme_decay_and_demand(decay, demand):
    data = ITEM | {"demand": demand, "order_cost": demand / 2, "decay_rate": decay}
    result = fm.solve(data)
    assert result.status == "optimal"
    assert_simulator_agrees(result)
    rate, T = result.problem.decay_rate, result.cycle_time
    if rate < 1e-9:
        assert (T, result.variable_cost) == pytest.approx((math.sqrt(0.5), demand * math.sqrt(2)), rel=1e-6)
    else:
        # The first-order condition of the lot with exponential decay.
        slope = (10 + 2 / rate) / rate * (rate * T * math.exp(rate * T) - math.expm1(rate * T))
        assert slope == pytest.approx(0.5, rel=1e-6)


@pytest.mark.parametrize("demand", [1, 1e9])
def test_extreme_demand_at_an_ordinary_order_cost(demand):
    result = fm.solve(ITEM | {"demand": demand, "max_cycle": 30})
    assert result.order_quantity == pytest.approx(math.sqrt(2 * 500 * demand / 2), rel=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"production_rate": 2500, "demand_slope": 1200},
        {"production_rate": 1500, "demand_slope": 3000, "demand_curvature": -6000, "ramp_end": 0.05},
        {"production_rate": 2000, "demand_slope": 3600, "demand_curvature": -3600, "max_cycle": 1.2},
        {"production_multiple": 1.5, "decline_start": 0.2, "decline_rate": "300%"},
        {"production_multiple": 1.2, "ramp_end": 0.3, "plateau_demand": 200},
    ],
)
def test_peak_stock_under_production_with_varying_demand_and_decay(keys):
    for cycle_time in (0.3, 1.2):
        result = fm.evaluate(ITEM | keys | {"decay_rate": "400%"}, cycle_time=cycle_time)
        run = assert_simulator_agrees(result)
        assert run.trajectory["own"].max() == pytest.approx(result.decisions["peak_stock"], rel=1e-3)


def test_units_decayed_and_average_stock_in_closed_form():
    result = fm.evaluate(ITEM | {"decay_rate": 0.5}, cycle_time=0.8)
    decayed = 1000 * math.expm1(0.4) / 0.5 - 800
    assert result.decisions["units_decayed"] == pytest.approx(decayed, rel=1e-9)
    assert result.decisions["average_stock"] == pytest.approx(decayed / 0.5 / 0.8, rel=1e-9)


@pytest.mark.parametrize("rate", [0, 1e-12, 0.3])
def test_integrals_hold_at_vanishing_and_equal_rates(rate):
    data = ITEM | dict.fromkeys(("decay_rate", "rented_decay_rate", "decline_rate", "cost_of_capital"), rate)
    data |= {"demand_slope": 300, "decline_start": 0.2, "own_capacity": 300, "rented_holding_cost": 3}
    data |= {"backlog_cost": 9, "supplier_terms": "net 90", "interest_charged": 0.1, "interest_earned": 0.05}
    assert_simulator_agrees(fm.evaluate(data, cycle_time=1.5), rel=1e-9)


@pytest.mark.parametrize("rate", [1e-12, 1e-6, 0.02, 0.0201, 20])
@pytest.mark.parametrize("time", [1e-4, 0.3, 5])
def test_span_holds_at_any_rate(rate, time):
    for signed in (rate, -rate):
        expected = math.expm1(signed * time) / signed
        assert Rate(signed, pace(signed, 5)).span(time) == pytest.approx(expected, rel=1e-9)


def moments(rate, count):
    """The integrals of x^n e^(-rate x) from 0 to 1, in enough digits to survive any cancellation."""
    found = [(1 - (-rate).exp()) / rate]
    for n in range(1, count):
        found.append((n * found[-1] - (-rate).exp()) / rate)
    return found


def single_signed(degree, exponent):
    """Roots of the polynomials whose sums give all that keep their sign from 0 to 1."""
    # A double root hurts most where the exponential has its weight. Binary fractions multiply exactly.
    inside = {round(2**15 * min(step / 4 / exponent, 1)) / 2**15 for step in range(1, 21)} | {0.25, 0.5, 0.75}
    for zeros, ones in product(range(degree + 1), repeat=2):
        ends = [0.0] * zeros + [1.0] * ones
        if len(ends) <= degree:
            yield ends
        if len(ends) + 2 <= degree:
            yield from ([*ends, root, root] for root in sorted(inside))


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize(("nodes", "reach"), NODE_REACH)
def test_each_rule_meets_the_quadrature_error_at_its_reach(nodes, reach, degree):
    exponent = reach - 1.5 * degree
    assert nodes_for(exponent, degree) == nodes
    quadrature, rate = Quadrature(None, nodes), Rate(-exponent, FAST)
    with localcontext(prec=60):
        a = Decimal(exponent)
        falling, plain = moments(a, 4), [1 / Decimal(n + 1) for n in range(4)]
        # The rules are symmetric, so these also stand for their mirror images, which grow.
        shapes = [
            (rate.growth, falling),
            (rate.span, [(p - f) / a for p, f in zip(plain, falling, strict=True)]),
            (
                lambda x: rate.growth(x) * rate.span(1 - x),
                [(f - p * (-a).exp()) / a for p, f in zip(plain, falling, strict=True)],
            ),
        ]
        for roots, (shape, exact) in product(single_signed(degree + 1, exponent), shapes):
            coefficients = np.polynomial.polynomial.polyfromroots(roots)
            expected = float(sum(Decimal(c) * moment for c, moment in zip(coefficients, exact, strict=False)))

            def integrand(x, roots=roots, shape=shape):
                return shape(x) * math.prod(x - root for root in roots)

            found = quadrature.integral(integrand, 0, 1, rate)
            assert abs(found / expected - 1) <= QUADRATURE_ERROR, roots


DYING_DEMAND = [
    {"demand_slope": -2400, "demand_curvature": -8700, "pack_size": 7},
    {"decline_start": 0.05, "decline_rate": 8, "pack_size": 11},
    {"decline_start": 0.05, "decline_rate": 10, "pack_size": 120, "backlog_cost": 40},
]


@pytest.mark.parametrize("keys", DYING_DEMAND)
def test_whole_packs_where_the_order_has_stopped_growing(keys):
    result = assert_optimal(ITEM | {"objective": "cost"} | keys)
    assert result.order_quantity == pytest.approx(result.decisions["packs"] * keys["pack_size"])


def test_a_second_minimum_beside_the_diagonal():
    item = {"demand": 59030, "order_cost": 234400, "unit_cost": 16.99, "holding_rate": 0.5343}
    falling = {
        "demand_slope": -2277,
        "demand_curvature": -13300,
        "decline_start": 0.726,
        "decline_rate": 0.4453,
    }
    stock = {"decay_rate": 0.3718, "fresh_period": 0.7732, "backlog_cost": 65.87, "backlog_fraction": 0.994}
    credit = {"supplier_terms": "net 181", "interest_charged": 0.04265, "interest_earned": 0.1444}
    prices = {"selling_price": 20.64, "lost_sale_cost": 1.849, "price_breaks": "37170: 16.86"}
    assert assert_optimal(item | falling | stock | credit | prices | {"objective": "cost"}).cycle_time == 5


def test_the_end_of_demand_is_a_saddle_and_no_minimum():
    item = {"demand": 2512, "order_cost": 122.5, "unit_cost": 1.049, "holding_cost": 0.4146}
    stock = {
        "demand_curvature": -6034,
        "decay_rate": 0.1536,
        "backlog_cost": 11.15,
        "backlog_fraction": 0.7944,
    }
    prices = {"selling_price": 1.16, "price_breaks": "744.4: 0.9642", "cost_of_capital": 0.02215}
    result = assert_optimal(item | stock | prices)
    assert result.decisions["stockout_time"] < 0.99 * result.cycle_time


def test_a_given_order_is_priced_at_the_better_of_two_cycles():
    item = {"demand": 275.5, "order_cost": 61.05, "unit_cost": 9.852, "holding_cost": 0.7537}
    lost = {"demand_slope": -106.1, "backlog_cost": 11.78, "backlog_fraction": 0, "lost_sale_cost": 1.902}
    money = {"objective": "variable_cost", "cost_of_capital": 0.1076, "supplier_terms": "net 35"}
    problem = item | lost | money | {"own_capacity": 18.23, "rented_holding_cost": 0.3145}
    best = brute_force(problem | {"min_order": 224, "pack_size": 224, "max_order": 224})
    assert fm.evaluate(problem, order_quantity=224).objective_term == pytest.approx(best[0], rel=1e-6)


def test_an_order_that_lies_between_two_flat_corners():
    item = {"demand": 38220, "order_cost": 2787, "unit_cost": 1.48, "holding_rate": 0.5, "decay_rate": 0.6764}
    problem = item | {"demand_slope": 5474, "demand_curvature": -154000, "backlog_cost": 3.97}
    given = assert_optimal(problem | {"min_order": 14685, "max_order": 14685, "pack_size": 14685})
    assert fm.evaluate(problem, order_quantity=14685).cost == pytest.approx(given.cost)


def test_orders_of_tens_of_millions_are_not_lost_to_rounding():
    item = {"demand": 2.168e8, "order_cost": 2.644e6, "unit_cost": 0.9276, "holding_rate": 0.1389}
    credit = {"supplier_terms": "0.24/31 net 124", "interest_charged": 0.2882, "interest_earned": 0.0931}
    problem = item | credit | {"own_capacity": 9352000, "rented_holding_cost": 0.1551}
    for quantity in np.linspace(5e7, 7e7, 20):
        result = fm.evaluate(problem, order_quantity=float(quantity))
        assert result.cycle_time == pytest.approx(quantity / item["demand"])


@pytest.mark.parametrize(
    ("terms", "small"),
    [
        ("prepaid", "prepaid"),
        ("30% on order, 70% on delivery", "30% on order, 70% on delivery"),
        ("30% on order, 70% net 60", "30% on order, 70% on delivery"),
        ("30% now, 70% net 60", "cod"),
        ("2/10 net 30", "cod"),
    ],
)
def test_a_small_order_loses_the_credit_and_keeps_the_prepayment(terms, small):
    data = ITEM | {"lead_time": "40 days", "cost_of_capital": 0.12}
    result = assert_optimal(data | {"supplier_terms": terms, "credit_min_order": 4000})
    assert_same_answer(result, fm.solve(data | {"supplier_terms": small}))
    assert result.cost >= fm.solve(data | {"supplier_terms": terms}).cost * (1 - 1e-12)
