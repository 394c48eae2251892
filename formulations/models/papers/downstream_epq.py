"""Production of a decaying item with linear demand, when customers get credit.

A. A. Malumfashi, Z. H. Aliyu and S. Dari, "Inventory Model for Deteriorating Items Having Linear Time
Dependent Demand under Downstream Trade Credit". Equation numbers are the paper's, and symbols are those of
docs/models/downstream-epq.md. `KEYS` has the inputs.

    T, t1       the cycle, and the end of production
    R(t), S(x)  demand, which is the paper's D(t); and the units sold until x
    I_1, I_2    stock during production, and after it
    Q           the peak stock, I_1(t1)
    H           unit-years in store
    V           units billed

We add up the terms (eqs 8 to 12, 14, 16 and 17). The printed totals (eqs 13, 15 and 18) differ from that sum:
they divide S(T) by theta^2, and eq 15 keeps eq 13's S(N). This is the paper's example, with t1 free:

>>> import formulations as fm
>>> best = fm.solve(fm.load("downstream-epq"))
>>> best.regime, round(best.decisions["t1"], 4), round(best.cycle_time, 4), round(best.cost, 2)
('1.2', 0.2069, 0.3945, 2258.87)
"""

from typing import Any

import pyomo.core as pyo

from formulations.checks.simulation import simulators
from formulations.models.formulation import Accounts, Layout, cycle_variable, numbers_of
from formulations.models.papers.common import Faults, Shape, overflow, paper_formulation, required
from formulations.models.toolkit import calculus
from formulations.models.toolkit.calculus import Expr, Quadrature, Rate, nodes_for, pace
from formulations.models.toolkit.variables import Block, define, define_by_case, regions, time_variable
from formulations.problems import keys
from formulations.problems.keys import Key, Schema, Values


def _faults(values: Values) -> Faults:
    if values["B"] < values["N"]:
        yield ("B", "N"), "the customer cannot pay before the credit period ends; make B at least N"
    yield from overflow(values, "theta")


KEYS = Schema(
    "downstream-epq",
    "Production of a decaying item with linear demand; customers get credit",
    (
        required("a", keys.FLOW, "demand at the start of the cycle", above=0),
        required("b", keys.NUMBER, "yearly growth of demand: R(t) = a + b t"),
        required("k", keys.NUMBER, "production as a multiple of demand", above=1),
        required("theta", keys.DECAY, "decay rate"),
        required("c1", keys.MONEY, "set-up cost"),
        required("c2", keys.MONEY, "unit cost"),
        required("c3", keys.MONEY, "selling price"),
        required("h", keys.YEARLY_MONEY, "holding cost"),
        required("N", keys.PAPER_TIME, "customers' credit period"),
        required("B", keys.PAPER_TIME, "date on which the customer pays; N or later"),
        required("Ie", keys.INTEREST, "interest earned"),
        Key("t1", keys.YEARS, "end of production", absent="optimised", above=0),
        Key("partial_payment", keys.FLAG, "true leaves out case 1.2, false case 1.1", absent="both cases"),
        keys.MAX_CYCLE,
    ),
    _faults,
)


CASES = {
    "1.1": "the cycle outlasts the credit period N; the customer pays for sales so far at N, the rest at B",
    "1.2": "the cycle outlasts the credit period N; the customer pays for everything at B",
    "2": "the cycle ends within the credit period N",
}


def layout(v: Values, moving: tuple[str, ...] = ()) -> Layout:
    """Split a problem into the shape of its equations and their data."""
    cases = {None: ("1.1", "1.2", "2"), True: ("1.1", "2"), False: ("1.2", "2")}[v["partial_payment"]]
    paces, nodes = (pace(v["theta"], v["max_cycle"]),), nodes_for(v["theta"] * v["max_cycle"], degree=1)
    return Layout(Shape(cases, paces, nodes, moving, fixed=v["t1"] is not None), numbers_of(v))


def build(b: Block, d: Any, shape: Shape) -> Accounts:
    """Write the paper's equations on the block, and return one cycle's costs."""
    quad, theta = Quadrature(b, shape.nodes), Rate(d.theta, *shape.paces)
    wear = calculus.Wear(theta, both=theta)
    R = calculus.Flow(lambda t: d.a + d.b * t)

    def surplus(t: Expr) -> Expr:
        return (d.k - 1) * R(t)  # the right side of eq 3

    def S(x: Expr) -> Expr:
        return d.a * x + d.b * x**2 / 2

    T = b.cycle_time = cycle_variable(d.max_cycle, d.c1, d.h * d.a * (1 - 1 / d.k))
    t1 = b.t1 = time_variable(0, d.max_cycle, T.value / pyo.value(d.k))
    b.production_ends_first = pyo.Constraint(expr=t1 <= T)
    if shape.fixed:
        b.t1_given = pyo.Constraint(expr=t1 - d.t1 == 0)
    if shape.moving:
        b.B_outlasts_N = pyo.Constraint(expr=d.B - d.N >= 0)

    def I_1(t: Expr) -> Expr:
        return calculus.built_up(quad, surplus, 0, t, theta)  # eq 5, which solves eq 3

    def I_2(t: Expr) -> Expr:
        return calculus.needed(quad, R, t, T, theta)  # eq 6, which solves eq 4

    Q = b.peak_stock = pyo.Expression(expr=I_1(t1))
    # Not in the paper, which lets the two curves miss each other.
    b.balance = pyo.Constraint(expr=Q == I_2(t1))
    # I_1 integrated from 0 to t1, and I_2 from t1 to T.
    H = calculus.held_while_making(quad, surplus, 0, t1, wear) + calculus.held_until_sold(
        quad, R, t1, T, wear
    )
    define(b, "order_quantity", d.k * S(t1), least=0)
    b.average_stock = pyo.Expression(expr=H / T)

    case = regions(b, "case", shape.cases, {"1.1": [T >= d.N], "1.2": [T >= d.N], "2": [T <= d.N]})
    V = {
        "1.1": Q - S(d.N),  # eq 12
        "1.2": Q,  # eq 14, which omits the division by T
        "2": 0,  # eq 17
    }

    # Each is divided by T. No interest is charged (eqs 11 and 16).
    costs = {
        "ordering": d.c1,  # eq 8
        "holding": d.h * H,  # eq 9
        "decay": d.c2 * (Q - S(T)),  # eq 10
        "interest_earned": -d.c3 * (1 + d.Ie * (d.B - d.N)) * define_by_case(b, "billed", case, V),
    }
    return Accounts(costs, period=T, decisions={"t1": t1, "peak_stock": Q, "units_decayed": d.theta * H})


FORMULATION = paper_formulation(
    KEYS,
    layout,
    build,
    CASES,
    left_out=lambda shape: "partial_payment leaves it out",
    limits={"t1": "it fixes the cycle"},
    glossary={"t1": "production_time"},
    due_words="customer pays",
    credit_periods=("N",),
    simulator=simulators.DOWNSTREAM_EPQ,
)
