"""The pieces from which the six models are written, for writing another: see `register_model`."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr.numvalue import is_potentially_variable

from formulations.errors import InputError
from formulations.models.own.equations import CURRENT, integral
from formulations.models.toolkit.calculus import FAST, Expr, Rate, pace_within
from formulations.models.toolkit.variables import Block, CutTime, define, define_by_case, disjunction

__all__ = ["cut_time", "define", "define_by_case", "disjunction", "integral", "rate"]


def rate(value: Expr, longest: float) -> Rate:
    """A rate r whose `growth(t)` is e^(r t) and whose `span(t)` is (e^(r t) - 1) / r.

    Both are accurate for times up to `longest`, also where r is 0 or 1e-12. The rate may be a decision.
    """
    if is_potentially_variable(value):
        low, high = compute_bounds_on_expr(value, ignore_fixed=True)
        if low is None or high is None:
            raise InputError("pieces.rate: a rate that is a decision needs bounds on all its variables")
    else:
        low = high = pyo.value(value)
    # The plain form is the same function, and shows a proof that it is made of exponentials.
    if (how := CURRENT.get()) and how.inspects and (low or high):
        return Rate(value, FAST)
    return Rate(value, pace_within(low, high, pyo.value(longest)))


def cut_time(block: Block, name: str, time: Any, edges: Sequence[float]) -> list[Any]:
    """The variable `time` clipped to each piece between rising `edges`, which must span its bounds.

    Adds a disjunction that says in which piece it ends. An integral of a function that bends at the edges
    is then the sum, over the pieces, of a smooth integral from `edges[i]` to the i-th clipped time.
    """
    return list(CutTime(block, name, time, edges, range(len(edges))).reached.values())
