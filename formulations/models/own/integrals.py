"""The integrals of a user's model: finer rules for them, and whether their error has a bound."""

import math
from contextvars import ContextVar
from dataclasses import dataclass, field
from numbers import Real

import pyomo.core as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import expr as kinds

from formulations.models.toolkit.calculus import NODE_REACH, Curve, Expr, gauss_legendre, is_zero, nodes_for
from formulations.models.toolkit.graded import Rule, place_at

# Nothing is known of a user's integrand, so each finer rule is graded more steeply at both ends.
_FINER = ((24, 4), (32, 6), (48, 10), (64, 16), (96, 24), (128, 32))
# Nearer than this share of the length, a node would round to the end itself, unless that is 0.
_NEAREST, _NEAREST_TO_ZERO = 1e-14, 1e-60


@dataclass
class Integrating:
    """How `pieces.integral` works while a model's function runs, and what it has met."""

    refinement: int = 0
    inspects: bool = False
    count: int = 0
    unbounded: list[str] = field(default_factory=list)
    """Where it inspects the integrands: why the error of each has no bound."""


CURRENT: ContextVar[Integrating | None] = ContextVar("integrating", default=None)


def integral(integrand: Curve, start: Expr, end: Expr, *, exponent: float = 0.0) -> Expr:
    """The integral of a function that is smooth between its limits, which may be variables.

    It is accurate to 1e-9 for a cubic times exponentials whose rate x (end - start) is at most `exponent`.
    In a registered model, solving checks its error at the answer, and takes finer rules where it must.
    """
    how, nodes, length = CURRENT.get() or Integrating(), nodes_for(pyo.value(exponent), 2), end - start
    how.count += 1
    if how.inspects and (reason := _why_unbounded(integrand, start, end, nodes)):
        how.unbounded.append(reason)
    if not how.refinement:
        return length * sum(weight * integrand(start + s * length) for s, weight in gauss_legendre(nodes))
    finer, order = _FINER[min(how.refinement, len(_FINER)) - 1]
    rule, terms = Rule(finer + 2 * (nodes - NODE_REACH[0][0]), order, order), []
    for s, weight in gauss_legendre(rule.nodes):
        before, after, slope = place_at(rule, s)
        if after > _NEAREST and before > (_NEAREST_TO_ZERO if is_zero(start) else _NEAREST):
            time = start + before * length if s < 0.5 else end - after * length
            terms.append(weight * slope * integrand(time))
    return length * sum(terms)


class _OtherForm(Exception):
    """The integrand is not a sum of polynomials times exponentials."""


def _why_unbounded(integrand: Curve, start: Expr, end: Expr, nodes: int) -> str:
    """The rule's error has a known bound for polynomials times exponentials that are not too steep."""
    time = pyo.Var(bounds=(min(_range(start)[0], _range(end)[0]), max(_range(start)[1], _range(end)[1])))
    time.construct()
    time.set_value(pyo.value(start + end, exception=False) or 0.0, skip_validation=True)
    try:
        degree, rate = _form(integrand(time), time)
    except _OtherForm:
        return "pieces.integral has an error bound only for polynomials times exponentials"
    if not rate and degree < 2 * nodes:
        return ""
    exponent = rate * max(map(abs, _range(end - start))) + 1.5 * max(degree - 3, 0)
    if exponent + 3 <= dict(NODE_REACH)[nodes]:
        return ""
    if exponent + 3 > NODE_REACH[-1][1]:
        return (
            "an integrand of pieces.integral is too steep for an error bound; tighten the variables' bounds"
        )
    return f"pieces.integral has too few nodes for an error bound; pass exponent={math.ceil(exponent)}"


def _range(value: Expr) -> tuple[float, float]:
    low, high = compute_bounds_on_expr(value)
    return -math.inf if low is None else low, math.inf if high is None else high


def _form(term: Expr, time: Expr) -> tuple[int, float]:
    """The term's degree as a polynomial in the time, and the largest rate among its exponentials."""
    if isinstance(term, Real) or not term.is_expression_type():
        return int(term is time), 0.0
    if term.is_named_expression_type():
        return _form(term.expr, time)
    degrees, rates = zip(*(forms := [_form(part, time) for part in term.args]), strict=True)
    if not any(degrees) and not any(rates):
        return 0, 0.0
    if isinstance(term, kinds.SumExpression | kinds.NegationExpression):
        return max(degrees), max(rates)
    if isinstance(term, kinds.ProductExpression):
        return sum(degrees), sum(rates)
    if isinstance(term, kinds.DivisionExpression) and forms[1] == (0, 0):
        return forms[0]
    if isinstance(term, kinds.PowExpression) and isinstance(term.arg(1), Real) and term.arg(1) in range(99):
        return degrees[0] * int(term.arg(1)), rates[0] * term.arg(1)
    if term.getname() == "exp" and forms[0] == (1, 0):
        slope = kinds.differentiate(term.arg(0), wrt=time, mode="reverse_symbolic")
        return 0, max(map(abs, _range(slope)))
    raise _OtherForm
