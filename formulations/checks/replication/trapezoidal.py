"""Shukla and Suthar: the minimum of one case's cost, with exact exponentials."""

from collections.abc import Callable
from itertools import pairwise
from math import exp, expm1, floor
from types import SimpleNamespace

from numpy.polynomial.legendre import leggauss
from scipy.optimize import minimize_scalar

from formulations.checks.replication.published import Entry, excess

# Every published cycle is under half of this, in years.
LONGEST_CYCLE = 1.0
# Exact to rounding error on the smooth pieces of so short a cycle.
_GAUSS = [(float(node), float(weight)) for node, weight in zip(*leggauss(8), strict=True)]


def figures(case: str, p: SimpleNamespace) -> dict[str, float]:
    """The figures of one row of the paper's tables, by the authors' arithmetic."""
    # The paper lets a cycle end only while demand is falling.
    bounds = p.lambda2, LONGEST_CYCLE
    best = minimize_scalar(lambda T: _cost(case, p, T), bounds=bounds, options={"xatol": 1e-10})
    T = float(best.x)
    return {"T": T, "Q": _order_quantity(p, T), "K": float(best.fun), "T_days": 365 * floor(T * 1e4) / 1e4}


def matches(printed: str, computed: float) -> bool:
    """Whether a computed value agrees with its print."""
    # The authors round some values, truncate others, and seem to have worked to ten digits.
    return abs(excess(printed, computed)) <= 1.5


def reading(entry: Entry) -> str:
    """How a cell was computed, in words."""
    if entry.measure == "T_days":
        return "365 times the best T, after cutting T to four decimals"
    rates = ", ".join(f"{key} = {entry.inputs[key]:g}" for key in ("P", "Ic", "Ie"))
    if entry.case == "1A":
        return f"tentative: minimum of formula 1A, although the row falls under 1B, with {rates}"
    return f"minimum of the case's cost, sales weighted by their date, with {rates}"


def _cost(case: str, p: SimpleNamespace, T: float) -> float:
    holding = p.h * _held(p, 0, T)
    charged = p.C * p.Ic * _held(p, p.M, T)
    earned = p.P * p.Ie * _earning(case, p, T)
    return (p.A + p.C * _order_quantity(p, T) + holding + charged - earned) / T


def _earning(case: str, p: SimpleNamespace, T: float) -> float:
    def W(x: float) -> float:
        return _integral(p, lambda t: t * _demand(p, t), 0, x)

    sales = _demand(p, T) * T
    match case:
        case "1":
            return W(p.M) - (1 - p.alpha) * W(p.N)
        case "1A":
            # 1A presumes lambda2 <= N. Otherwise it runs the falling demand backwards over [N, lambda2].
            extra = _integral(p, lambda t: t * expm1(p.b2 * (p.lambda2 - t)), p.N, p.lambda2)
            return _earning("1", p, T) + (1 - p.alpha) * _demand(p, p.lambda2) * extra
        case "2":
            return W(T) - (1 - p.alpha) * W(p.N) + sales * (p.M - T)
        case "3":
            return p.alpha * W(T) + sales * (p.alpha * (p.N - T) + p.M - p.N)
        case "4":
            return p.alpha * W(p.M)
        case "5":
            return p.alpha * (W(T) + sales * (p.M - T))
    raise KeyError(case)


def _demand(p: SimpleNamespace, t: float) -> float:
    return p.a * (1 + p.b1 * min(t, p.lambda1)) * exp(-p.b2 * max(t - p.lambda2, 0))


def _order_quantity(p: SimpleNamespace, T: float) -> float:
    return _integral(p, lambda t: _demand(p, t) * exp(p.theta * t), 0, T)


def _held(p: SimpleNamespace, start: float, T: float) -> float:
    """Unit-years of stock from `start` to T."""
    return _integral(p, lambda t: _demand(p, t) * expm1(p.theta * (t - start)) / p.theta, start, T)


def _integral(p: SimpleNamespace, f: Callable[[float], float], start: float, end: float) -> float:
    if end <= start:
        return 0.0
    edges = [start, *(kink for kink in (p.lambda1, p.lambda2) if start < kink < end), end]
    return sum(
        weight * (right - left) / 2 * f(left + (node + 1) * (right - left) / 2)
        for left, right in pairwise(edges)
        for node, weight in _GAUSS
    )
