"""A decaying item whose demand rises, holds and falls, with credit on both sides.

K. T. Shukla and M. Suthar, "Supply Chain Deteriorating Inventory System for Retailer Partial Trade Credit
Policy for Trapezoidal Type Demand". Equation numbers are the paper's, and symbols are those of
docs/models/trapezoidal.md. `KEYS` has the inputs.

    T, Q    the cycle, and the order quantity
    R(t)    demand; R[0], R[1] and R[2] are the paper's R_1, R_2 and R_3
    H(x)    unit-years in store from x on: eq 4, integrated from x to T
    W(x)    the integral of t R(t) from 0 to x
    F, E    unit-years that are financed, and that earn interest

The paper's lettered sub-cases only cut these integrals at lambda1 and lambda2, which `over_demand` does for
all of them. We integrate eq 1 itself, so the misprint in eq 4's I_3 plays no part. This is Example 1:

>>> import formulations as fm
>>> best = fm.solve(fm.load("trapezoidal"))
>>> best.regime, round(best.cycle_time, 4), round(best.cost, 2)
('1', 0.3798, 13850.37)
"""

from collections.abc import Iterator, Sequence
from typing import Any

import pyomo.core as pyo

from formulations.checks.simulation import simulators
from formulations.models.formulation import Accounts, Layout, cycle_variable, numbers_of
from formulations.models.papers.common import Faults, Shape, overflow, paper_formulation, required
from formulations.models.toolkit.calculus import Curve, Expr, Flow, Quadrature, Rate, nodes_for, pace
from formulations.models.toolkit.variables import Block, CutTime, clipped, define, define_by_case, regions
from formulations.problems import keys
from formulations.problems.keys import Caution, Schema, Values, caution


def _faults(values: Values) -> Faults:
    if values["lambda1"] > values["lambda2"]:
        yield ("lambda1", "lambda2"), "demand must stop rising before it falls; make lambda1 at most lambda2"
    yield from overflow(values, "theta", "b2")


def _cautions(values: Values) -> Iterator[Caution]:
    if values["b2"] > values["theta"]:
        yield caution(
            "cost falls without end",
            "b2 is above theta, so the cost falls towards 0 as the cycle grows and less is sold: "
            "the answer depends on max_cycle.",
        )


KEYS = Schema(
    "trapezoidal",
    "A decaying item whose demand rises, holds and falls; credit on both sides",
    (
        required("a", keys.FLOW, "demand at the start of the cycle", above=0),
        required("b1", keys.DECAY, "relative growth of demand until lambda1", effect="doubles demand"),
        required("b2", keys.DECAY, "rate at which demand falls after lambda2", effect="halves demand"),
        required("lambda1", keys.PAPER_TIME, "end of the rise"),
        required("lambda2", keys.PAPER_TIME, "start of the fall; lambda1 or later"),
        required("theta", keys.DECAY, "decay rate"),
        required("A", keys.MONEY, "order cost"),
        required("C", keys.MONEY, "unit cost"),
        required("P", keys.MONEY, "selling price"),
        required("h", keys.YEARLY_MONEY, "holding cost"),
        required("Ic", keys.INTEREST, "interest charged"),
        required("Ie", keys.INTEREST, "interest earned"),
        required("M", keys.PAPER_TIME, "supplier's credit period"),
        required("N", keys.PAPER_TIME, "date on which customers pay the rest"),
        required("alpha", keys.SHARE, "share that customers pay at once"),
        keys.MAX_CYCLE,
    ),
    _faults,
    _cautions,
)


CASES = {
    "1": "customers pay before the supplier is due, and the cycle outlasts the supplier's credit M",
    "2": "the cycle ends after customers pay at N, and within the supplier's credit M",
    "3": "the cycle ends before customers pay at N, within the supplier's credit M",
    "4": "the supplier is due before customers pay, and the cycle outlasts the supplier's credit M",
    "5": "the supplier is due before customers pay, and the cycle ends within the supplier's credit M",
}
PHASES = range(3)


def layout(v: Values, moving: tuple[str, ...] = ()) -> Layout:
    """Split a problem into the shape of its equations and their data."""
    longest = v["max_cycle"]
    edges = (0.0, min(v["lambda1"], longest), min(v["lambda2"], longest), longest)

    def in_phases(time: float) -> tuple[float, ...]:
        return tuple(min(max(time, edges[phase]), edges[phase + 1]) for phase in PHASES)

    cases = ("1", "2", "3") if v["N"] <= v["M"] else ("4", "5")
    paces = pace(v["theta"], longest), pace(v["b2"], longest)
    nodes = nodes_for(max(v["theta"], v["b2"]) * longest, degree=1)
    times = {"edge": edges, "at_M": in_phases(v["M"]), "at_N": in_phases(v["N"])}
    return Layout(Shape(tuple(CASES) if moving else cases, paces, nodes, moving), numbers_of(v) | times)


def build(b: Block, d: Any, shape: Shape) -> Accounts:
    """Write the paper's equations on the block, and return one cycle's costs."""
    # theta.growth(t) is e^(theta t), and theta.span(t) is (e^(theta t) - 1) / theta.
    quad, (theta, b2) = Quadrature(b, shape.nodes), map(Rate, (d.theta, d.b2), shape.paces)
    M, N, alpha, lambda1, lambda2 = d.M, d.N, d.alpha, d.edge[1], d.edge[2]
    plateau = d.a * (1 + d.b1 * lambda1)
    # Assumption 3. The last phase falls at the rate b2 from lambda2 on.
    R = (Flow(lambda t: d.a * (1 + d.b1 * t)), Flow(lambda t: plateau), Flow(lambda t: plateau, b2, lambda2))

    T = b.cycle_time = cycle_variable(d.max_cycle, d.A, d.a * (d.h + d.C * d.theta))
    phase = CutTime(b, "phase", T, d.edge, range(4))
    # The times 0 and T, clipped to each of the three phases. So are at_M and at_N.
    at_0, at_T = d.edge, [phase.reached[i] for i in PHASES]
    at_M, at_N = (
        [clipped(b, f"{key}_in_{i}", getattr(d, key), at_0[i], at_0[i + 1]) for i in PHASES]
        if key in shape.moving
        else getattr(d, f"at_{key}")
        for key in "MN"
    )

    def over_demand(g: Curve, start: Sequence[Expr], end: Sequence[Expr], *rates: Rate) -> Expr:
        """The integral of R g between two clipped times."""

        def within(i: int) -> Expr:
            return quad.integral(lambda t: R[i](t) * g(t), start[i], end[i], R[i].decline, *rates)

        return sum(map(within, PHASES))

    def H(x: Expr, at_x: Sequence[Expr]) -> Expr:
        return over_demand(lambda t: theta.span(t - x), at_x, at_T, theta)

    def W(at_x: Sequence[Expr]) -> Expr:
        return over_demand(lambda t: t, at_0, at_x)

    Q = over_demand(theta.growth, at_0, at_T, theta)  # eq 5
    H_0, H_M = H(0, at_0), H(M, at_M)
    R_T = R[0](at_T[0]) * (-b2).growth(at_T[2] - lambda2)
    W_T, W_M, W_N = W(at_T), W(at_M), W(at_N)
    define(b, "order_quantity", Q, least=0)
    b.peak_stock = pyo.Expression(expr=b.order_quantity)
    b.average_stock = pyo.Expression(expr=H_0 / T)

    # Eq 34 holds for N <= M and eq 51 for N > M; the text before each has it the other way round.
    where = {"1": [T >= M], "2": [T >= N, T <= M], "3": [T <= N], "4": [T >= M], "5": [T <= M]}
    case = regions(b, "case", shape.cases, where)
    for name in case if shape.moving else ():
        case[name].order = pyo.Constraint(expr=N >= M if name in ("4", "5") else N <= M)
    # Eq 9, which prints the limits 0 and M for M and T.
    F = {
        "1": H_M,  # eqs 12, 14, 16, 18, 20 and 22
        "2": 0,  # eqs 25, 27 and 29
        "3": 0,  # eq 32
        "4": H_M,  # eqs 36, 38, 40, 42, 44 and 46
        "5": 0,  # eq 49
    }
    # Eq 10. Its factor t is missing from eqs 13, 15, 17, 19, 37, 39, 41, 43 and 45.
    E = {
        "1": W_M - (1 - alpha) * W_N,  # eqs 11, 13, 15, 17, 19 and 21
        "2": W_T - (1 - alpha) * W_N + R_T * T * (M - T),  # eqs 24, 26 and 28
        "3": alpha * W_T + R_T * T * (alpha * (N - T) + M - N),  # eq 31
        "4": alpha * W_M,  # eqs 35, 37, 39, 41, 43 and 45
        "5": alpha * (W_T + R_T * T * (M - T)),  # eq 48
    }

    # Their sum over T is eq 23, 30, 33, 47 or 50.
    costs = {
        "ordering": d.A,  # eq 7
        "purchase": d.C * Q,  # eq 6
        "holding": d.h * H_0,  # eq 8
        "interest_charged": d.C * d.Ic * define_by_case(b, "financed", case, F),
        "interest_earned": -d.P * d.Ie * define_by_case(b, "E", case, E),
    }
    return Accounts(costs, period=T, decisions={"peak_stock": b.peak_stock, "units_decayed": d.theta * H_0})


FORMULATION = paper_formulation(
    KEYS,
    layout,
    build,
    CASES,
    left_out=lambda shape: "it needs N > M" if "1" in shape.cases else "it needs N <= M",
    credit_periods=("M", "N"),
    simulator=simulators.TRAPEZOIDAL,
)
