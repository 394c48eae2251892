"""The simulator against the reference optima, closed forms, and the conservation of units and money."""

import json
import math
import random
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from oracles.general import brute_force, optimum, random_policies
from scipy.integrate import quad, trapezoid
from scipy.optimize import brentq
from strategies import general_problems, random_general_problem

from formulations import simulate
from formulations.errors import InputError
from formulations.problems import uncertainty
from formulations.problems.formulas.sections import SECTIONS
from formulations.problems.general import GENERAL, objective_of
from formulations.problems.problem import from_dict

LINES = (Path(__file__).parents[1] / "reference" / "general-model.jsonl").read_text().splitlines()
REFERENCE = [json.loads(line) for line in LINES]
ITEM = {"order_cost": 500, "unit_cost": 10, "selling_price": 20, "holding_cost": 2, "demand": 1000}


def close(value, rel=1e-9):
    return pytest.approx(value, rel=rel, abs=0)


def objective(problem, run):
    goal = objective_of(from_dict(problem).values)
    return -run.profit if goal == "profit" else getattr(run, goal)


def sides(run, column, time):
    """The column just before and just after a time at which the trajectory has a row."""
    values = run.trajectory[column][np.isclose(run.trajectory.time, time, rtol=0, atol=1e-12)]
    return values.iloc[0], values.iloc[-1]


def area(run, column):
    return trapezoid(run.trajectory[column], run.trajectory.time)


def stockout_for(problem, expected, near):
    """The reference omits the stock-out time. Its order quantity gives it away, where it depends on it."""

    def excess(stockout):
        run = simulate(problem, cycle_time=expected["cycle_time"], stockout_time=stockout)
        return run.order_quantity - expected["order_quantity"]

    early = near * (1 - 1e-4)
    late = min(near * (1 + 1e-4), expected["cycle_time"], problem.get("shelf_life", math.inf))
    return brentq(excess, early, late, xtol=1e-10) if excess(early) < 0 < excess(late) else min(near, late)


@pytest.mark.parametrize("instance", REFERENCE, ids=lambda instance: instance["name"])
def test_reference_optimum(instance):
    problem, expected = instance["input"], instance["expected"]
    best = optimum(problem)
    run = simulate(problem, cycle_time=best.cycle_time, stockout_time=best.stockout_time, offer=best.offer)
    goal = objective_of(from_dict(problem).values)
    assert getattr(run, goal) == pytest.approx(expected[goal], abs=1e-6 * expected["cost"])
    assert run.cycle_time == close(expected["cycle_time"], 1e-4)
    assert run.order_quantity == close(expected["order_quantity"], 1e-4)
    assert objective(problem, run) == pytest.approx(best.objective, abs=1e-9 * run.cost)

    # At the reference's own cycle, every total must match, and not just the one that is flat there.
    cycle = stockout = expected["cycle_time"]
    if "backlog_cost" in problem:
        stockout = stockout_for(problem, expected, near=best.stockout_time * cycle / best.cycle_time)
    run = simulate(problem, cycle_time=cycle, stockout_time=stockout, offer=best.offer)
    assert run.order_quantity == close(expected["order_quantity"], 1e-6)
    for total in expected.keys() & {"cost", "profit", "variable_cost"}:
        assert getattr(run, total) == pytest.approx(expected[total], abs=1e-6 * expected["cost"])
    assert (run.profit is None) == ("selling_price" not in problem)


@pytest.mark.parametrize("demand", [1, 1e9])
@pytest.mark.parametrize(("decay", "cycle"), [(0, 0.4), (1e-12, 0.4), (1e-6, 1e-4), (0.5, 0.4), (20, 5)])
def test_decaying_stock(demand, decay, cycle):
    x = decay * cycle
    held = demand * cycle**2 * ((math.expm1(x) - x) / x**2 if x > 1e-3 else 1 / 2 + x / 6)
    run = simulate(ITEM | {"demand": demand, "decay_rate": decay}, cycle_time=cycle)
    assert run.order_quantity == run.peak_stock == close(demand * cycle + decay * held)
    assert run.units_decayed == close(decay * held)
    assert run.average_stock == close(held / cycle)
    assert run.components["holding"] == close(2 * held / cycle)


def test_components_with_partial_backlog():
    problem = ITEM | {"backlog_cost": 6, "backlog_fraction": 0.8, "lost_sale_cost": 3}
    run = simulate(problem, cycle_time=0.5, stockout_time=0.3)
    a_cycle = {
        "ordering": 500,
        "purchase": 10 * (300 + 160),
        "holding": 2 * 300 * 0.3 / 2,
        "rented_holding": 0,
        "backlog": 6 * 160 * 0.2 / 2,
        "lost_sales": 3 * 40,
        "interest_charged": 0,
        "interest_earned": 0,
    }
    assert run.components == close({name: amount / 0.5 for name, amount in a_cycle.items()})
    assert run.profit == close((20 * 460 - sum(a_cycle.values())) / 0.5)
    assert sides(run, "backlog", 0.5) == close((160, 0))


@pytest.mark.parametrize(
    ("cycle", "financed", "earning"), [(0.5, 0.3**2 / 2, 0.2**2 / 2), (0.1, 0, 0.1 * (0.2 - 0.1 / 2))]
)
def test_goyal_interest(cycle, financed, earning):
    problem = ITEM | {"supplier_terms": "net 73", "interest_charged": 0.12, "interest_earned": 0.04}
    run = simulate(problem, cycle_time=cycle)
    assert run.components["interest_charged"] == close(10 * 0.12 * 1000 * financed / cycle)
    assert run.components["interest_earned"] == close(-20 * 0.04 * 1000 * earning / cycle)


@pytest.mark.parametrize("rate", [0.1, 30])
def test_discounting(rate):
    run = simulate(ITEM | {"supplier_terms": "net 73", "cost_of_capital": f"{rate * 100}%"}, cycle_time=2)
    years = -math.expm1(-2 * rate) / rate
    assert run.revenue == close(20000)
    assert run.components["purchase"] == close(20000 * math.exp(-0.2 * rate) / years)
    assert run.components["holding"] == close(2 * 1000 * (2 - years) / rate / years)


@pytest.mark.parametrize(("decay", "cycle"), [(0.2, 0.5), (3, 5), (20, 5), (390, 5)])
def test_production_barely_ahead_of_decay(decay, cycle):
    run = simulate(ITEM | {"production_rate": 1100, "decay_rate": decay}, cycle_time=cycle)
    stop = cycle + math.log((1000 + 100 * math.exp(-decay * cycle)) / 1100) / decay
    assert run.order_quantity == close(1100 * stop)
    assert run.peak_stock == close(-100 * math.expm1(-decay * stop) / decay, 1e-8)
    assert run.units_decayed == close(1100 * stop - 1000 * cycle)


def test_stock_can_peak_before_production_stops():
    run = simulate(ITEM | {"production_rate": 2000, "demand_slope": 900, "decay_rate": 5}, cycle_time=1)
    top = math.log(5 * (1000 + 900 / 5) / 900) / 5
    assert run.peak_stock == close((1000 - 900 * top) / 5)


@pytest.mark.parametrize(("decay", "cycle"), [(0.3, 0.5), (4, 5), (20, 5)])
def test_rented_store_without_decay(decay, cycle):
    store = {"own_capacity": 120, "rented_holding_cost": 0.1, "rented_decay_rate": 0, "decay_rate": decay}
    run = simulate(ITEM | store, cycle_time=cycle)
    emptied = cycle + math.log1p(-120 * decay / 1000 * math.exp(-decay * cycle)) / decay
    assert run.order_quantity == close(120 + 1000 * emptied)
    assert run.components["rented_holding"] == close(0.1 * 1000 * emptied**2 / 2 / cycle)
    assert run.components["holding"] == close(2 * (120 - 1000 * (cycle - emptied)) / decay / cycle)


@pytest.mark.parametrize(("capacity", "own", "rented"), [(0, 0, 500), (500, 500, 0), (900, 500, 0)])
def test_own_store_is_filled_first(capacity, own, rented):
    run = simulate(ITEM | {"own_capacity": capacity, "rented_holding_cost": 3}, cycle_time=0.5)
    assert (run.trajectory.own.max(), run.trajectory.rented.max()) == pytest.approx((own, rented), abs=1e-9)


@pytest.mark.parametrize(
    ("breaks", "kind", "quantity", "price"),
    [
        ("400: 9, 800: 8", "all_units", 400 * (1 - 1e-8), 10),
        ("400: 9, 800: 8", "all_units", 400 * (1 - 1e-10), 9),
        ("400: 11", "all_units", 400 * (1 + 1e-10), 10),
        ("400: 9, 800: 8", "incremental", 1000, (4000 + 3600 + 1600) / 1000),
    ],
)
def test_price_tier(breaks, kind, quantity, price):
    run = simulate(ITEM | {"price_breaks": breaks, "price_break_kind": kind}, cycle_time=quantity / 1000)
    assert run.price_paid == close(price)


CREDIT = ITEM | {"supplier_terms": "2/10 net 30", "credit_min_order": 400, "cost_of_capital": 0}


@pytest.mark.parametrize(
    ("cycle", "offer", "price", "day"),
    [
        (0.5, None, 10, 30),
        (0.5, 0, 9.8, 10),
        (0.5, "2% off for paying on day 10", 9.8, 10),
        (0.3, None, 10, 0),
        (0.4, None, 10, 30),
        (0.4, "pay in full on delivery", 10, 0),
        (0.4, 2, 10, 0),
    ],
)
def test_offer(cycle, offer, price, day):
    policy = SimpleNamespace(cycle_time=cycle, decisions={"stockout_time": cycle, "offer": offer})
    run = simulate(CREDIT, policy)
    assert run == simulate(from_dict(CREDIT), cycle_time=cycle, offer=offer)
    assert (run.price_paid, *run.due_dates) == close((price, day / 365))


@pytest.mark.parametrize(
    ("problem", "policy", "fix"),
    [
        (ITEM, {}, "give a result, or cycle_time"),
        (ITEM, {"policy": 0.5}, "cycle_time="),
        (ITEM, {"policy": SimpleNamespace(cycle_time=None, decisions={})}, "infeasible"),
        (ITEM, {"policy": SimpleNamespace(cycle_time=1, decisions={}), "cycle_time": 2}, "give either"),
        (ITEM, {"cycle_time": 0}, "above 0"),
        (ITEM, {"cycle_time": math.nan}, "finite"),
        (ITEM, {"cycle_time": "soon"}, "30 days"),
        (ITEM, {"cycle_time": 1, "stockout_time": 0.5}, "backlog_cost"),
        (ITEM | {"backlog_cost": 1}, {"cycle_time": 1, "stockout_time": 2}, "from 0 to cycle_time"),
        (ITEM | {"shelf_life": 0.2}, {"cycle_time": 0.3}, "at most shelf_life"),
        (ITEM | {"demand_slope": -2000}, {"cycle_time": 1}, "at most 0.5$"),
        (ITEM | {"demand_slope": -7000, "demand_curvature": 10000}, {"cycle_time": 1}, "at most 0.2$"),
        (ITEM | {"demand_slope": 400, "production_rate": 1100}, {"cycle_time": 1}, "at most 0.25$"),
        (ITEM | {"decay_rate": 200}, {"cycle_time": 5}, "shorten the cycle"),
        (CREDIT, {"cycle_time": 0.5, "offer": "net 60"}, "'pay in full on day 30'"),
        (CREDIT, {"cycle_time": 0.5, "offer": 3}, "give one of"),
        (CREDIT, {"cycle_time": 0.3, "offer": 0}, "take 'pay in full on delivery'"),
        (CREDIT, {"cycle_time": 0.5, "offer": 2}, "take 'pay in full on day 30'"),
    ],
)
def test_bad_policy(problem, policy, fix):
    with pytest.raises(InputError, match=fix):
        simulate(problem, **policy)


def test_trajectory_has_both_sides_of_each_payment():
    terms = {"supplier_terms": "25% on order, 75% net 73", "lead_time": 0.1, "customer_terms": "net 36.5"}
    run = simulate(ITEM | terms | {"backlog_cost": 6}, cycle_time=0.5, stockout_time=0.45)
    assert list(run.trajectory) == ["time", "own", "rented", "backlog", "payables", "receivables"]
    assert (run.trajectory.time.iloc[0], run.trajectory.time.iloc[-1]) == close((-0.1, 0.7))
    assert run.due_dates == close((-0.1, 0.2))
    assert sides(run, "own", 0) == close((0, 450))
    payables = {
        -0.1: (0, -1125),
        0: (-1125, 3375),
        0.2: (3375, 0),
        0.4: (0, -125),
        0.5: (-125, 375),
        0.7: (375, 0),
    }
    for time, expected in payables.items():
        assert sides(run, "payables", time) == close(expected)
    assert sides(run, "receivables", 0.2) == close((2000, 2000))
    assert sides(run, "receivables", 0.5) == close((1000, 2000))
    assert sides(run, "receivables", 0.6) == close((1000, 0))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(general_problems())
def test_units_and_money_are_conserved(data):
    problem = from_dict(data | {"cost_of_capital": 0})
    for policy in random_policies(problem, random.Random(0), 1):
        run = simulate(problem, **policy)
        table, cycle = run.trajectory, run.cycle_time
        sold = run.revenue * cycle / (problem.selling_price or problem.unit_cost)
        assert sold + run.units_decayed == close(run.order_quantity)
        assert run.components["purchase"] * cycle == close(run.price_paid * run.order_quantity)
        assert sum(run.components.values()) == close(run.cost)

        assert table.time.is_monotonic_increasing
        assert not table.iloc[[0, -1], 1:].to_numpy().any()
        assert (table.own + table.rented).max() <= run.peak_stock * (1 + 1e-9)
        assert table.own.max() <= (problem.own_capacity or math.inf) * (1 + 1e-9)

        # Little's law: the area under a balance is the money that passes through it times its wait.
        offers = problem.supplier_terms.offers
        offer = next((o for o in offers if str(o) == policy["offer"]), None)
        # A small order keeps the prepayment, and loses the credit.
        parts = offer.instalments if offer else [part for part in offers[-1].instalments if part.on_order]
        wait = sum(part.share * part.due(problem.lead_time) for part in parts)
        invoiced = run.price_paid * run.order_quantity
        assert area(run, "payables") == pytest.approx(invoiced * wait, abs=1e-9 * invoiced)
        wait = sum(part.share * part.due() for part in problem.customer_terms.offers[0].instalments)
        # The rows are joined by straight lines, which is all that a plot needs.
        assert area(run, "receivables") == close(run.revenue * cycle * wait, 1e-2)


@pytest.mark.parametrize("seed", range(20))
def test_brute_force_agrees_and_is_not_beaten(seed):
    rng = random.Random(seed)
    problem = random_general_problem(rng)
    best, rivals = optimum(problem), random_policies(problem, rng, 4)
    assert (best is None) == (not rivals)
    if best:
        run = simulate(
            problem, cycle_time=best.cycle_time, stockout_time=best.stockout_time, offer=best.offer
        )
        slack = 1e-9 * max(run.cost, run.revenue)
        assert objective(problem, run) == pytest.approx(best.objective, abs=slack)
        assert (
            min(objective(problem, simulate(problem, **rival)) for rival in rivals) > best.objective - slack
        )


def test_brute_force_on_the_eoq_and_on_impossible_limits():
    eoq = math.sqrt(2 * 500 * 1000 / 2)
    assert brute_force(ITEM) == close((2 * eoq - 10000, eoq / 1000, eoq), 1e-6)
    assert brute_force(ITEM | {"min_order": 300, "shelf_life": 0.2}) is None
    assert brute_force(ITEM | {"min_order": 110, "max_order": 190, "pack_size": 100}) is None


def test_random_problems_are_valid_and_use_every_key():
    rng = random.Random(0)
    used = {key for _ in range(500) for key in from_dict(random_general_problem(rng)).given}
    # One cycle of mean demand does not depend on these.
    others = {"current_order_quantity", "unit_space", *(key.name for key in uncertainty.KEYS)}
    # The tests of formulas draw these.
    others |= {*SECTIONS, "credit_breaks"}
    assert GENERAL.keys.keys() - used == others


def paper(model, keys, values):
    return {"model": model, **dict(zip(keys.split(), values, strict=True))}


EPQ = paper("downstream-epq", "a b k theta c1 c2 c3 h N B Ie", (50, 5, 2, 0.4, 540, 10, 7, 270, 0.2, 2, 0.1))


def test_downstream_epq():
    def need(time):
        return quad(lambda t: (50 + 5 * t) * math.exp(0.4 * t), 0, time)[0]

    stop = brentq(lambda t: 2 * need(t) - need(1), 0, 1)
    run = simulate(EPQ, SimpleNamespace(cycle_time=1, decisions={"t1": stop}))
    assert run.order_quantity == close(2 * (50 * stop + 5 * stop**2 / 2))
    assert run.peak_stock == close(math.exp(-0.4 * stop) * need(stop))
    assert sides(run, "receivables", 2) == close((7 * 52.5, 0))
    assert (run.components, run.cost, run.revenue, run.profit, run.variable_cost) == (
        {},
        None,
        None,
        None,
        None,
    )

    run = simulate(EPQ | {"partial_payment": True, "t1": stop}, cycle_time=1)
    assert run.due_dates == (0.2, 2)
    assert sides(run, "receivables", 0.2) == close((7 * 10.1, 0))
    assert sides(run, "receivables", 2) == close((7 * (52.5 - 10.1), 0))
    assert simulate(EPQ, cycle_time=0.1).due_dates == (0.2,)
    with pytest.raises(InputError, match="leave t1 out"):
        simulate(EPQ | {"t1": stop}, cycle_time=0.9)
    with pytest.raises(InputError, match="no offers"):
        simulate(EPQ, cycle_time=1, offer=0)


def test_trapezoidal():
    def demand(t):
        return 900 * (1 + 0.5 * min(t, 0.1)) * math.exp(-0.8 * max(t - 0.2, 0))

    def stock(time):
        return quad(lambda t: demand(t) * math.exp(0.55 * (t - time)), time, 0.4, points=(0.1, 0.2))[0]

    keys = "a b1 b2 lambda1 lambda2 theta A C P h Ic Ie M N alpha"
    values = 900, 0.5, 0.8, 0.1, 0.2, 0.55, 1000, 10, 20, 7, 0.2, 0.1, 0.25, 0.1, 0.3
    run = simulate(paper("trapezoidal", keys, values), cycle_time=0.4)
    rows = run.trajectory.iloc[1::25]
    assert list(rows.own) == close([stock(time) for time in rows.time])
    assert sides(run, "payables", 0.25) == close((10 * stock(0), 0))
    assert sides(run, "receivables", 0.1) == close((0.7 * 20 * quad(demand, 0, 0.1)[0], 0))


def test_two_warehouse():
    keys = "D W alpha beta A c p ho hr M N delta Ip Ie"
    values = 2000, 100, 0.1, 0.06, 1500, 10, 15, 1, 3, 0.5, 0.25, 0.4, 0.15, 0.12
    cycle = 0.4 + math.log1p(0.1 * 100 / 2000 * math.exp(-0.1 * 0.4)) / 0.1
    run = simulate(paper("two-warehouse", keys, values), cycle_time=cycle)
    quantity = 100 + 2000 / 0.06 * math.expm1(0.06 * 0.4)
    assert run.order_quantity == close(quantity)
    assert sides(run, "own", 0.4) == close((100 * math.exp(-0.1 * 0.4),) * 2)
    assert sides(run, "payables", 0.5) == close((0.6 * 10 * quantity, 0))
    assert run.trajectory.receivables.max() == close(15 * 2000 * 0.25)
    assert (run.due_dates, run.trajectory.time.iloc[-1]) == ((0, 0.5), close(cycle + 0.25))


def test_backlogging():
    keys = "alpha beta gamma lam td theta A C S h Cb M Ic Ie"
    values = 1000, 200, 30, 500, 0.2, 0.3, 250, 15, 25, 2, 20, 0.1, 0.12, 0.08
    run = simulate(paper("backlogging", keys, values), SimpleNamespace(cycle_time=0.6, decisions={"t1": 0.5}))
    aging = 500 * math.expm1(0.3 * 0.3) / 0.3
    lot = aging + 1000 * 0.2 + 200 * 0.2**2 / 2 + 30 * 0.2**3 / 3
    assert (run.peak_stock, run.order_quantity, run.units_decayed) == close((lot, lot + 50, aging - 150))
    assert sides(run, "backlog", 0.6) == close((50, 0))
    assert sides(run, "payables", 0.7) == close((15 * 50, 0))


def test_cash_flow():
    problem = paper("cash-flow", "D A0 c h k H m Ic Ie", (700, 80, 15, 2.6, 0.2, 5, 0.2, 0.16, 0.14))
    run = simulate(problem, cycle_time=0.125)
    assert (run.order_quantity, run.average_stock, run.units_decayed) == close((87.5, 43.75, 0))
    assert sides(run, "payables", 0.2) == close((15 * 87.5, 0))
    assert not run.trajectory.receivables.any()
