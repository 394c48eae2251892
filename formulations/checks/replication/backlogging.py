"""Babangida and Baraya: the closed-form minimum of a quadratic approximation (eqs 26 to 28)."""

from math import expm1, sqrt
from types import SimpleNamespace

from formulations.checks.replication.published import Entry, rounds_to

matches = rounds_to


def figures(case: str, p: SimpleNamespace) -> dict[str, float]:
    """The figures of one row of the paper's tables, by the authors' arithmetic."""
    A, B, C = _coefficients(case, p)
    t1 = (B + sqrt((2 * A * C - B**2) * p.Cb / (A - p.Cb))) / A
    T = (A * t1 - B) / p.Cb

    def delta(x: float) -> float:
        return A * (A - p.Cb) * x**2 - 2 * B * (A - p.Cb) * x - (2 * p.Cb * C - B**2)

    return {
        "t1": t1,
        "T": T,
        "Z": p.lam / T * (A * t1**2 / 2 - B * t1 + C - p.Cb * T * t1 + p.Cb * T**2 / 2),
        "EOQ": _sold(p, p.td) + p.lam * (expm1(p.theta * (t1 - p.td)) / p.theta + T - t1),
        "t1_days": 365 * t1,
        "T_days": 365 * T,
        "B^2": B**2,
        "2AC": 2 * A * C,
        "Delta(td)": delta(p.td),
        "Delta(M)": delta(p.M),
    }


def reading(entry: Entry) -> str:
    """How a cell was computed, in words."""
    text = "minimum of the authors' quadratic approximation"
    if entry.measure == "EOQ":
        text = f"exact order quantity at the {text}"
    return f"{text}, keeping the sign error in B3" if entry.case == "3" else text


def _coefficients(case: str, p: SimpleNamespace) -> tuple[float, float, float]:
    """The paper's Ai, Bi and Ci."""
    td, M, theta, lam = p.td, p.M, p.theta, p.lam
    charged, earned = p.C * p.Ic, p.S * p.Ie
    a = p.h * (1 + theta * td) + p.C * theta + p.Cb
    b = p.h * theta * td**2 + p.C * theta * td
    c = p.A + p.h * (_dated(p, td) - lam * td**2 * (1 - theta * td) / 2) + p.C * theta * lam * td**2 / 2
    match case:
        case "1":
            fresh = _dated(p, td) - _dated(p, M) - M * (_sold(p, td) - _sold(p, M))
            financed = fresh - lam * td**2 / 2 + lam * M * td + lam * theta * (td - M) * td**2 / 2
            a += charged * (1 + theta * (td - M))
            b += charged * (M + theta * td * (td - M))
            c += charged * financed - earned * _dated(p, M)
        case "2":
            a += charged
            b += charged * M
            c += charged * lam * M**2 / 2 - earned * _dated(p, M)
        case "3":
            a += earned
            # Slip: eq 25 implies a plus sign here.
            b -= earned * (M + td - _sold(p, td) / lam)
            c -= earned * (_dated(p, td) + M * _sold(p, td) - lam * td * (2 * M + td) / 2)
        case _:
            raise KeyError(case)
    return a, b, c / lam


def _sold(p: SimpleNamespace, x: float) -> float:
    """Demand up to x, for x <= td."""
    return p.alpha * x + p.beta * x**2 / 2 + p.gamma * x**3 / 3


def _dated(p: SimpleNamespace, x: float) -> float:
    """The integral of t R(t) up to x."""
    t = min(x, p.td)
    return p.alpha * t**2 / 2 + p.beta * t**3 / 3 + p.gamma * t**4 / 4 + p.lam * (x**2 - t**2) / 2
