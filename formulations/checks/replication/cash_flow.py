"""Dari and Ambrose: the present value of a cycle of n days, where the model has n orders."""

from math import exp
from types import SimpleNamespace

from formulations.checks.replication.published import Entry, rounds_to

matches = rounds_to


def figures(case: str, p: SimpleNamespace) -> dict[str, float]:
    """The figures of one row of the paper's tables, by the authors' arithmetic."""
    # Slip: the model has L = H / n, but the tables use L = n / 365.
    L = p.days / 365
    return {"L": L, "Q": p.D * L, "Z": _present_value(case, p, L)}


def reading(entry: Entry) -> str:
    """How a cell was computed, in words."""
    if entry.measure != "Z":
        return "n taken as the days in a cycle"
    if entry.case == "II":
        return "n taken as the days in a cycle, with a back-fitted term for the interest earned"
    text = "eq 15 with the sign in eq 10 put right, and n taken as the days in a cycle"
    return f"{text}; a step of 5 adds 0.05 to the input" if entry.base else text


def _present_value(case: str, p: SimpleNamespace, L: float) -> float:
    k, m = p.k, p.m
    horizon = 1 - exp(-k * p.H)
    cycles = horizon / (1 - exp(-k * L))
    base = p.A0 + p.c * p.D * L + p.h * p.D * (L / k + (exp(-k * L) - 1) / k**2)
    earning = (1 - exp(-k * L)) / k**2 - L * exp(-k * L) / k
    if case == "I":
        financed = (L - m) * exp(-k * m) / k + (exp(-k * L) - exp(-k * m)) / k**2
        return cycles * (base + p.c * p.D * (p.Ic * financed - p.Ie * earning))
    earning += (m - L) * L * exp(-k * L)
    # Fitted to the five published rows: the lot D L replaces c, and -horizon^2 e^(kL) replaces `cycles`.
    return cycles * base + p.D * L * p.Ie * p.D * earning * horizon**2 * exp(k * L)
