"""A decaying item in an own and a rented store, with part of the invoice paid on delivery.

"Two-Warehouse Inventory System Model for Deteriorating Items Considering Partial Upstream Trade Credit
Financing"; our copy names no authors. Equation numbers are the paper's, and symbols are those of
docs/models/two-warehouse.md. `KEYS` has the inputs.

    T, tw       the cycle, and the time at which the rented store is empty
    H_r(x, y)   unit-years in the rented store; written H_r(x, tw_plus=y - tw)
    H_w(x)      unit-years in the own store while it waits, from x to tw
    H_o(x, y)   unit-years in the own store while it sells; written H_o(x, T_plus=y - T)
    F, E        unit-years that are financed; and those that earn interest, over D / 2

We add up the terms, since our copy misplaces brackets in the totals of eqs 16 and 19. This is the example:

>>> import formulations as fm
>>> best = fm.solve(fm.load("two-warehouse"))
>>> best.regime, round(best.decisions["tw"], 4), round(best.cycle_time, 4), round(best.cost, 2)
('1', 0.5751, 0.6222, 4106.74)
"""

from collections.abc import Iterator
from typing import Any

import pyomo.core as pyo

from formulations.checks.simulation import simulators
from formulations.models.formulation import Accounts, Layout, cycle_variable, numbers_of
from formulations.models.papers.common import Faults, Shape, overflow, paper_formulation, required
from formulations.models.toolkit.calculus import Expr, Quadrature, Rate, is_zero, nodes_for, pace
from formulations.models.toolkit.variables import Block, define, define_by_case, regions, time_variable
from formulations.problems import keys
from formulations.problems.keys import Caution, Schema, Values, caution


def _faults(values: Values) -> Faults:
    if values["M"] <= values["N"]:
        yield ("M", "N"), "the supplier's credit must outlast the customers'; make M greater than N"
    yield from overflow(values, "alpha", "beta")


def _cautions(v: Values) -> Iterator[Caution]:
    assumptions = {
        "alpha > beta": v["alpha"] > v["beta"],
        "hr - ho > c (alpha - beta)": v["hr"] - v["ho"] > v["c"] * (v["alpha"] - v["beta"]),
        "D > alpha W": v["D"] > v["alpha"] * v["W"],
        "delta <= 0.5": v["delta"] <= 0.5,
        "Ip > Ie": v["Ip"] > v["Ie"],
    }
    for assumption, holds in assumptions.items():
        if not holds:
            yield caution(
                "paper's assumption broken", f"The paper assumes {assumption}; these data break it."
            )


KEYS = Schema(
    "two-warehouse",
    "A decaying item in an own and a rented store; part of the invoice is paid on delivery",
    (
        required("D", keys.FLOW, "demand", above=0),
        required("W", keys.QUANTITY, "capacity of the own store"),
        required("alpha", keys.DECAY, "decay rate in the own store"),
        required("beta", keys.DECAY, "decay rate in the rented store"),
        required("A", keys.MONEY, "order cost"),
        required("c", keys.MONEY, "unit cost"),
        required("p", keys.MONEY, "selling price"),
        required("ho", keys.YEARLY_MONEY, "holding cost in the own store"),
        required("hr", keys.YEARLY_MONEY, "holding cost in the rented store"),
        required("M", keys.PAPER_TIME, "supplier's credit period; above N"),
        required("N", keys.PAPER_TIME, "customers' credit period"),
        required("delta", keys.SHARE, "share of the invoice paid on delivery"),
        required("Ip", keys.INTEREST, "interest charged"),
        required("Ie", keys.INTEREST, "interest earned"),
        keys.MAX_CYCLE,
    ),
    _faults,
    _cautions,
)


CASES = {
    "1": "the supplier is due while the rented store still holds stock",
    "2": "the supplier is due after the rented store is empty, while the own store holds stock",
    "3": "the supplier is due after all stock is sold, but before the last customer pays",
    "4": "the supplier is due after the last customer has paid",
}


def layout(v: Values, moving: tuple[str, ...] = ()) -> Layout:
    """Split a problem into the shape of its equations and their data."""
    paces = tuple(pace(v[rate], max(v["max_cycle"], v["M"])) for rate in ("alpha", "beta"))
    nodes = nodes_for(max(v["alpha"], v["beta"]) * v["max_cycle"])
    return Layout(Shape(tuple(CASES), paces, nodes, moving), numbers_of(v))


def build(b: Block, d: Any, shape: Shape) -> Accounts:
    """Write the paper's equations on the block, and return one cycle's costs."""
    # For a rate r, growth(t) is e^(r t) and span(t) is (e^(r t) - 1) / r.
    quad, (alpha, beta) = Quadrature(b, shape.nodes), map(Rate, (d.alpha, d.beta), shape.paces)
    D, W, M, N, delta = d.D, d.W, d.M, d.N, d.delta

    T = b.cycle_time = cycle_variable(d.max_cycle, d.A, D * (d.hr + d.c * d.beta))
    tw = b.tw = time_variable(0, d.max_cycle, T.value - pyo.value(W / D))
    # Eq 7, before it is solved for T: eqs 6 and 5 agree at tw.
    b.balance = pyo.Constraint(expr=D * alpha.span(T - tw) == W * (-alpha).growth(tw))
    b.rented_store_empties_first = pyo.Constraint(expr=tw <= T)
    b.rented_store_outlasts_N = pyo.Constraint(expr=tw >= N)  # assumption g
    if shape.moving:
        b.M_outlasts_N = pyo.Constraint(expr=M - N >= 0)

    def selling(rate: Rate, before: Expr, after: Expr) -> Expr:
        """Unit-years in a store, from `before` it is empty until `after`, when stock counts as negative."""
        until_empty = D * quad.integral(rate.span, 0, before, rate)
        return until_empty if is_zero(after) else until_empty - D * quad.integral(rate.span, 0, -after, rate)

    def H_r(x: Expr, tw_plus: Expr = 0) -> Expr:
        return selling(beta, tw - x, tw_plus)  # the integral of eq 4

    def H_w(x: Expr) -> Expr:
        return W * (-alpha).growth(x) * (-alpha).span(tw - x)  # the integral of eq 5

    def H_o(x: Expr, T_plus: Expr = 0) -> Expr:
        return selling(alpha, T - x, T_plus)  # the integral of eq 6

    rented, own = H_r(0), H_w(0) + H_o(tw)
    define(b, "order_quantity", W + D * beta.span(tw), least=0)  # eqs 4 and 5 at t = 0
    b.peak_stock = pyo.Expression(expr=b.order_quantity)
    b.average_stock = pyo.Expression(expr=(rented + own) / T)

    # H_r(M, tw + N) is 0 when tw + N < M, for which the paper has no formula. The kink is concave, so each
    # side can hold a minimum.
    sides = {"after M": [tw + N - M >= 0], "before M": [tw + N - M <= 0]}
    side = regions(b, "rented_sales_paid", list(sides), sides)
    H_r_M = define_by_case(b, "rented_financed", side, {"after M": H_r(M, tw_plus=N), "before M": 0})
    H_o_M = H_o(M, T_plus=N)

    where = {"1": [tw >= M], "2": [tw <= M, T >= M], "3": [T <= M, T + N >= M], "4": [T + N <= M]}
    case = regions(b, "case", shape.cases, where)
    F = {
        "1": H_r_M + H_w(M) + H_o(tw, T_plus=N),  # eq 11
        "2": H_r_M + H_o_M,  # eq 14
        "3": H_o_M,  # eq 17
        "4": 0,  # eq 20
    }
    E = {
        "1": (1 - delta) * (M - N) ** 2 + delta * (T - N) ** 2,  # eq 12
        "2": (1 - delta) * (M - N) ** 2 + delta * (T - N) ** 2,  # eq 15
        "3": (T - N) ** 2 + 2 * T * (M - T),  # eq 18
        "4": T**2 + N**2 + 2 * (T + N) * (M - T - N),  # eq 21
    }

    decayed = d.beta * rented + d.alpha * own
    # Their sum over T is eq 13, 16, 19 or 22.
    costs = {
        "ordering": d.A,  # eq 8
        "holding": d.ho * own,  # eq 9, second term
        "rented_holding": d.hr * rented,  # eq 9, first term
        "decay": d.c * decayed,  # eq 10
        "interest_charged": (1 - delta) * d.c * d.Ip * define_by_case(b, "payable", case, F),
        "interest_earned": -d.p * D * d.Ie * define_by_case(b, "E", case, E) / 2,
    }
    decisions = {"tw": tw, "peak_stock": b.peak_stock, "units_decayed": decayed}
    return Accounts(costs, period=T, decisions=decisions)


FORMULATION = paper_formulation(
    KEYS,
    layout,
    build,
    CASES,
    limits={"N": "the rented store must outlast it", "W": "the own store starts full"},
    glossary={"W": "own_capacity"},
    credit_periods=("M", "N"),
    simulator=simulators.TWO_WAREHOUSE,
)
