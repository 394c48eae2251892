"""Malumfashi, Aliyu and Dari: a cube root for T, put into the paper's cost totals."""

from math import cbrt, exp
from types import SimpleNamespace

from formulations.checks.replication.published import Entry, rounds_to


def figures(case: str, p: SimpleNamespace) -> dict[str, float]:
    """The figures of one row of the paper's tables, by the authors' arithmetic."""
    T = _cycle_time(case, p)
    return {"T": T, "C": _cost(case, p, T)}


def matches(printed: str, computed: float) -> bool:
    """Whether a computed value agrees with its print."""
    # A bare 0 shows no last digit, and the table's other entries have at least five decimals.
    return abs(computed) < 1e-5 if printed == "0" else rounds_to(printed, computed)


def reading(entry: Entry) -> str:
    """How a cell was computed, in words."""
    if entry.measure == "T":
        return "cube-root formula with the authors' three slips in w, taking their I_p as theta"
    return "cost total with demand divided by theta^2, at the authors' cube-root T, taking their I_p as theta"


def _cycle_time(case: str, p: SimpleNamespace) -> float:
    theta, t1, g = p.theta, p.t1, p.a * p.theta - p.b
    # Two slips: the exponent should be negative, and the last term lacks a factor theta.
    rising = (p.k - 1) * (g * (t1 + (exp(theta * t1) - 1) / theta) + p.b * t1**2 / 2)
    # The third: the peak that is billed lacks its term theta b t1.
    billed_peak = (p.k - 1) * g * (1 - exp(-theta * t1)) / theta**2
    holding = p.h * (rising + theta * p.b * t1**2 / 2) / theta**2
    minus_w = p.c1 + holding + p.c2 * _peak(p) - _earned(case, p, billed_peak)
    return cbrt(minus_w / (p.h * p.b))


def _cost(case: str, p: SimpleNamespace, T: float) -> float:
    theta, t1, g = p.theta, p.t1, p.a * p.theta - p.b
    rising = (p.k - 1) * (g * (t1 + (exp(-theta * t1) - 1) / theta) + theta * p.b * t1**2 / 2)
    falling = (
        (g + theta * p.b * T) * (exp(theta * (T - t1)) - 1) / theta
        - g * (T - t1)
        - theta * p.b * (T**2 - t1**2) / 2
    )
    holding = p.h * (rising + falling) / theta**2
    # Slip: the totals divide demand by theta^2, which the paper's own eqs 8 to 12 do not.
    decay = p.c2 * (_peak(p) - _sold(p, T) / theta**2)
    return (p.c1 + holding + decay - _earned(case, p, _peak(p))) / T


def _peak(p: SimpleNamespace) -> float:
    g = p.a * p.theta - p.b
    return (p.k - 1) * (g * (1 - exp(-p.theta * p.t1)) + p.theta * p.b * p.t1) / p.theta**2


def _sold(p: SimpleNamespace, t: float) -> float:
    return p.a * t + p.b * t**2 / 2


def _earned(case: str, p: SimpleNamespace, peak: float) -> float:
    billed = {"1.1": peak - _sold(p, p.N), "1.2": peak, "2": 0.0}[case]
    return p.c3 * (1 + p.Ie * (p.B - p.N)) * billed
