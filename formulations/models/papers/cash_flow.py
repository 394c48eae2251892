"""Constant demand over a horizon of n equal cycles, with discounted cash flows.

S. Dari and D. C. Ambrose, "A Cash Flow EOQ Inventory Model for Non-Deteriorating Items with Constant Demand".
Equation numbers are the paper's, and symbols are those of docs/models/cash-flow.md. `KEYS` has the inputs.

    n, L    the number of cycles, and the length of one
    Y(t)    stock at time t
    J(x)    discounted unit-years in store from x on
    F, E    discounted unit-years that are financed, and that earn interest

Eqs 10, 16 and 19 are corrected where marked. The cost is a present value. This is the paper's example:

>>> import formulations as fm
>>> best = fm.solve(fm.load("cash-flow"))
>>> best.regime, round(best.decisions["n"]), round(best.cycle_time, 4), round(best.cost, 1)
('I', 22, 0.2273, 35233.4)
"""

import math
from typing import Any

import pyomo.core as pyo

from formulations.checks.simulation import simulators
from formulations.models.formulation import Accounts, Layout, cycle_variable, numbers_of
from formulations.models.papers.common import Shape, overflow, paper_formulation, required
from formulations.models.toolkit.calculus import Expr, Quadrature, Rate, nodes_for, pace
from formulations.models.toolkit.variables import Block, define, define_by_case, regions
from formulations.problems import keys
from formulations.problems.keys import Schema, Values

KEYS = Schema(
    "cash-flow",
    "Constant demand over a horizon of whole cycles, with discounting and supplier credit",
    (
        required("D", keys.FLOW, "demand", above=0),
        required("A0", keys.MONEY, "order cost"),
        required("c", keys.MONEY, "unit cost"),
        required("h", keys.YEARLY_MONEY, "holding cost"),
        required("k", keys.INTEREST, "discount rate, net of inflation"),
        required("H", keys.YEARS, "horizon", above=0),
        required("m", keys.PAPER_TIME, "supplier's credit period"),
        required("Ic", keys.INTEREST, "interest charged"),
        required("Ie", keys.INTEREST, "interest earned"),
        keys.MAX_CYCLE,
    ),
    lambda values: overflow(values, "k"),
)

CASES = {
    "I": "the cycle outlasts the supplier's credit m",
    "II": "the cycle ends within the supplier's credit m",
}


def layout(v: Values, moving: tuple[str, ...] = ()) -> Layout:
    """Split a problem into the shape of its equations and their data."""
    fewest = max(1, math.ceil(v["H"] / v["max_cycle"] - 1e-9))
    most = math.floor(v["H"] / keys.SHORTEST_CYCLE + 1e-9)
    nodes = nodes_for(v["k"] * min(v["H"], v["max_cycle"]), degree=1)
    shape = Shape(tuple(CASES), (pace(v["k"], v["H"]),), nodes, moving)
    return Layout(shape, numbers_of(v) | {"fewest": float(fewest), "most": float(most)})


def build(b: Block, d: Any, shape: Shape) -> Accounts:
    """Write the paper's equations on the block, and return one cycle's costs."""
    # discount.growth(t) is e^(-k t), and discount.span(t) is (1 - e^(-k t)) / k.
    quad, discount = Quadrature(b, shape.nodes), -Rate(d.k, *shape.paces)
    D, m = d.D, d.m

    L = b.cycle_time = cycle_variable(d.max_cycle, d.A0, D * (d.h + d.c * d.k))
    n = b.n = pyo.Var(domain=pyo.Integers, bounds=(d.fewest, d.most))
    n.set_value(max(round(pyo.value(d.H / L)), 1), skip_validation=True)
    b.whole_cycles = pyo.Constraint(expr=d.H / n == L)  # eq 1

    def Y(t: Expr) -> Expr:
        return D * (L - t)  # eq 5

    def J(x: Expr) -> Expr:
        return quad.integral(lambda t: Y(t) * discount.growth(t), x, L, discount)

    define(b, "order_quantity", D * L, least=0)  # eq 6
    b.peak_stock = pyo.Expression(expr=b.order_quantity)
    b.average_stock = pyo.Expression(expr=b.order_quantity / 2)

    case = regions(b, "case", shape.cases, {"I": [L - m >= 0], "II": [L - m <= 0]})
    E = {"I": quad.integral(lambda t: D * t * discount.growth(t), 0, L, discount)}  # eq 12
    # Eq 16. Its first line lacks the factor t, and its last line and eq 19 print Ic for Ie.
    E["II"] = E["I"] + (m - L) * D * L * discount.growth(L)
    F = {
        "I": J(m),  # the integral in eq 10, whose last line has a wrong sign
        "II": 0,
    }

    # The first cycle's costs. Times (1 - e^(-k H)) / (1 - e^(-k L)), they add up to eq 15 or 19.
    costs = {
        "ordering": d.A0,  # eq 7
        "purchase": d.c * D * L,  # eq 8
        "holding": d.h * J(0),  # eq 9
        "interest_charged": d.c * d.Ic * define_by_case(b, "financed", case, F),  # eq 11
        "interest_earned": -d.c * d.Ie * define_by_case(b, "E", case, E),  # eqs 13 and 17
    }
    decisions = {"n": n, "peak_stock": b.peak_stock, "units_decayed": 0}
    return Accounts(costs, period=discount.span(L), years=discount.span(d.H), decisions=decisions)


FORMULATION = paper_formulation(
    KEYS,
    layout,
    build,
    CASES,
    limits={"H": "it must hold a whole number of cycles"},
    glossary={"H": "horizon"},
    present_value=True,
    credit_periods=("m",),
    simulator=simulators.CASH_FLOW,
)
