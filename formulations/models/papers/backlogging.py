"""An item that stays fresh until td, with backorders and supplier credit.

B. Babangida and Y. M. Baraya, "An Inventory Model for Non-Instantaneous Deteriorating Items with Time
Dependent Quadratic Demand and Complete Backlogging under Trade Credit Policy". Equation numbers are the
paper's, and symbols are those of docs/models/backlogging.md. `KEYS` has the inputs.

    T, t1           the cycle, and the time at which stock runs out
    R(t)            demand before td; afterwards it is lam
    Q_m, Q_d, B_m   stock at delivery, stock at td, and the backlog at T
    H_1(x), H_2(x)  unit-years in store from x on, for x <= td and for x >= td
    F, E            unit-years that are financed, and that earn interest

We solve the exact costs (eqs 20, 23 and 25), not their quadratic approximations (eqs 26 to 28), so the wrong
sign in eq 28's B_3 plays no part. The paper's c and s are its C and S. This is its Example 4.1:

>>> import formulations as fm
>>> best = fm.solve(fm.load("backlogging"))
>>> best.regime, round(best.decisions["t1"], 4), round(best.cycle_time, 4), round(best.cost, 2)
('1', 0.2728, 0.4085, 2036.46)
"""

from typing import Any

import pyomo.core as pyo

from formulations.checks.simulation import simulators
from formulations.models.formulation import Accounts, Layout, cycle_variable, numbers_of
from formulations.models.papers.common import Shape, overflow, paper_formulation, required
from formulations.models.toolkit.calculus import Expr, Quadrature, Rate, nodes_for, pace
from formulations.models.toolkit.variables import Block, define, define_by_case, regions, time_variable
from formulations.problems import keys
from formulations.problems.keys import Schema, Values

KEYS = Schema(
    "backlogging",
    "An item that stays fresh for a while, with backorders and supplier credit",
    (
        required("alpha", keys.FLOW, "demand at the start of the cycle", above=0),
        required("beta", keys.NUMBER, "linear growth of demand before td"),
        required("gamma", keys.NUMBER, "quadratic growth of demand before td"),
        required("lam", keys.FLOW, "demand after td", above=0),
        required("td", keys.PAPER_TIME, "fresh period"),
        required("theta", keys.DECAY, "decay rate after td"),
        required("A", keys.MONEY, "order cost"),
        required("C", keys.MONEY, "unit cost"),
        required("S", keys.MONEY, "selling price"),
        required("h", keys.YEARLY_MONEY, "holding cost"),
        required("Cb", keys.YEARLY_MONEY, "backlog cost"),
        required("M", keys.PAPER_TIME, "supplier's credit period"),
        required("Ic", keys.INTEREST, "interest charged"),
        required("Ie", keys.INTEREST, "interest earned"),
        keys.MAX_CYCLE,
    ),
    lambda values: overflow(values, "theta"),
)


CASES = {
    "1": "the supplier is due while the stock is still fresh",
    "2": "the supplier is due after decay begins and before the stock runs out",
    "3": "the stock runs out before the supplier is due",
}


def layout(v: Values, moving: tuple[str, ...] = ()) -> Layout:
    """Split a problem into the shape of its equations and their data."""
    cases = ("1",) if v["M"] <= v["td"] else ("2", "3")
    paces, nodes = (pace(v["theta"], v["max_cycle"]),), nodes_for(v["theta"] * v["max_cycle"])
    return Layout(Shape(tuple(CASES) if moving else cases, paces, nodes, moving), numbers_of(v))


def build(b: Block, d: Any, shape: Shape) -> Accounts:
    """Write the paper's equations on the block, and return one cycle's costs."""
    quad, theta = Quadrature(b, shape.nodes), Rate(d.theta, *shape.paces)
    td, M, lam = d.td, d.M, d.lam

    def R(t: Expr) -> Expr:
        return d.alpha + d.beta * t + d.gamma * t**2  # eq 1

    T = b.cycle_time = cycle_variable(d.max_cycle, d.A, lam * (d.h + d.C * d.theta))
    t1 = b.t1 = time_variable(0, d.max_cycle, T.value)
    b.stock_runs_out_first = pyo.Constraint(expr=t1 <= T)
    b.stock_outlasts_td = pyo.Constraint(expr=t1 >= td)

    Q_d = lam * theta.span(t1 - td)  # eq 8; theta.span(x) is (e^(theta x) - 1) / theta
    Q_m = b.peak_stock = pyo.Expression(expr=quad.integral(R, 0, td) + Q_d)  # eq 7
    B_m = lam * (T - t1)  # eq 9
    define(b, "order_quantity", Q_m + B_m, least=0)  # eq 10

    def H_2(x: Expr) -> Expr:
        """Eq 5, integrated from x to t1."""
        return lam * quad.integral(theta.span, 0, t1 - x, theta)

    H_2_td = H_2(td)

    def H_1(x: Expr) -> Expr:
        """Eq 4, integrated from x to td, and then eq 5 until t1."""
        return quad.integral(lambda t: R(t) * (t - x), x, td) + Q_d * (td - x) + H_2_td

    def E_until(u: Expr) -> Expr:
        """E, for u = min(M, t1) >= td."""
        fresh = quad.integral(lambda t: R(t) * (t + M - u), 0, td)
        return fresh + quad.integral(lambda t: lam * (t + M - u), td, u)

    H_1_0 = H_1(0)
    b.average_stock = pyo.Expression(expr=H_1_0 / T)
    decayed = d.theta * H_2_td  # eq 12

    where = {"1": [t1 >= td], "2": [t1 >= M], "3": [t1 <= M]}  # eq 17; `layout` compares M with td
    case = regions(b, "case", shape.cases, where)
    for name in case if shape.moving else ():
        case[name].due = pyo.Constraint(expr=M <= td if name == "1" else M >= td)
    F = {
        "1": H_1(M),  # eq 18
        "2": H_2(M),  # eq 21
        "3": 0,
    }
    E = {
        "1": quad.integral(lambda t: R(t) * t, 0, M),  # eq 19
        "2": E_until(M),  # eq 22
        "3": E_until(t1),  # eq 24
    }

    # Their sum over T is eq 20, 23 or 25.
    costs = {
        "ordering": d.A,
        "holding": d.h * H_1_0,  # eqs 14 and 15
        "decay": d.C * decayed,  # eq 13
        "backlog": d.Cb * lam * (T - t1) ** 2 / 2,  # eq 16
        "interest_charged": d.C * d.Ic * define_by_case(b, "financed", case, F),
        "interest_earned": -d.S * d.Ie * define_by_case(b, "E", case, E),
    }
    decisions = {"t1": t1, "peak_stock": Q_m, "units_decayed": decayed, "largest_backlog": B_m}
    return Accounts(costs, period=T, decisions=decisions)


FORMULATION = paper_formulation(
    KEYS,
    layout,
    build,
    CASES,
    left_out=lambda shape: "it needs M > td" if "1" in shape.cases else "it needs M <= td",
    limits={"td": "stock must outlast it"},
    glossary={"t1": "stockout_time"},
    credit_periods=("M",),
    simulator=simulators.BACKLOGGING,
)
