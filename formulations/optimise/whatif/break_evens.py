"""What payment terms are worth in other coin. Every trial of a search is solved to its own optimum."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from typing import Any

from scipy.optimize import brentq

from formulations.optimise.whatif.steps import changed
from formulations.problems.price_breaks import write_price_breaks
from formulations.problems.problem import Problem, objective_name_of
from formulations.problems.terms import Terms
from formulations.problems.units import DAYS_A_YEAR, as_percent
from formulations.results.result import Result

Solve = Callable[[Mapping[str, Any]], Result | None]
"""The optimum of one alternative with some keys rewritten, or None if it has none."""

USUAL_DISCOUNT_DAY = 10.0
_SHARES = (0.01, 0.04, 0.16, 0.5, 0.9, 0.99)
# Two optima closer than this share of the cost are the same but for rounding.
ROUNDING = 1e-11
_ANY_ORDER = 1e-9


class _NoAnswer(Exception):
    pass


def days_of_credit(problem: Problem) -> float:
    """The average wait from delivery until the full price is due."""
    instalments = problem["supplier_terms"].offers[-1].instalments
    return round(sum(part.share * part.due(problem["lead_time"]) for part in instalments) * DAYS_A_YEAR, 9)


def with_price_cut(problem: Problem, cut: float) -> dict[str, Any]:
    """The edits that take this share off every price."""
    if objective_name_of(problem) != "variable_cost":
        return changed(problem, "unit_cost", -cut).edits
    # The variable cost leaves out the goods at unit_cost, so a lower unit_cost would hide the gain.
    prices = dict([(_ANY_ORDER, problem["unit_cost"]), *(problem["price_breaks"] or ())])
    return {"price_breaks": write_price_breaks(tuple((q, cost * (1 - cut)) for q, cost in prices.items()))}


def price_cut(problem: Problem, solve: Solve, target: float) -> float:
    """The share off every price that brings `objective_term` to `target`. Below 0 it is a rise."""
    excess = _excess(solve, partial(with_price_cut, problem), target)
    cut = _first_zero(excess, _SHARES)
    if math.isnan(cut):
        return 0.0 - _first_zero(lambda rise: -excess(-rise), (*_SHARES, 4.0, 16.0))
    return cut


def discount_day(terms: Terms) -> float:
    """The day for which a cash discount is priced. NaN where the terms have no room for one."""
    net, *later = terms.offers[-1].instalments
    if later or net.day == 0:
        return math.nan
    if len(terms.offers) > 1:
        return terms.offers[0].instalments[0].day
    return USUAL_DISCOUNT_DAY if net.day > USUAL_DISCOUNT_DAY else 0.0


def cash_discount(problem: Problem, solve: Solve, target: float) -> float:
    """The discount, in place of any on offer, that brings `objective_term` to `target`."""
    terms = problem["supplier_terms"]
    early, net = discount_day(terms), terms.offers[-1].instalments[0].day
    if math.isnan(early):
        return math.nan

    def edits(discount: float) -> dict[str, Any]:
        return {"supplier_terms": f"{100 * discount:.14f}% off {early:.14f} net {net:.14f}"}

    # At 0 the net date alone is as good, and no discount is needed.
    return _first_zero(_excess(solve, edits, target), _SHARES) or math.nan


def cost_of_capital(problem: Problem, solve: Solve) -> float:
    """The rate at which the best plan with a cash discount no longer beats the best without."""
    terms = problem["supplier_terms"]
    if len(terms.offers) == 1:
        return math.nan

    @cache
    def gain(rate: float) -> float:
        # With the papers' two rates as well, the time value of money would count twice.
        edits = {"cost_of_capital": as_percent(rate), "interest_charged": None, "interest_earned": None}
        result = solve(edits)
        if result is None or result.discount_gain is None:
            raise _NoAnswer
        return result.discount_gain

    implied = max(terms.implied_rate(offer) for offer in terms.offers[:-1])
    return _first_zero(gain, [implied * times for times in (0.5, 1, 1.25, 2, 4, 16, 64)]) or math.nan


def _excess(
    solve: Solve, edits: Callable[[float], Mapping[str, Any]], target: float
) -> Callable[[float], float]:
    @cache
    def excess(share: float) -> float:
        result = solve(edits(share))
        if result is None or result.objective_term is None or result.cost is None:
            raise _NoAnswer
        over = result.objective_term - target
        return 0.0 if abs(over) <= ROUNDING * abs(result.cost) else over

    return excess


def _first_zero(falling: Callable[[float], float], trials: Iterable[float]) -> float:
    """Where `falling` comes down to 0, from 0 up to the last trial. NaN if it does not."""
    try:
        low, start = 0.0, falling(0.0)
        if start <= 0:
            return 0.0 if start == 0 else math.nan
        for high in trials:
            if falling(high) <= 0:
                return float(brentq(falling, low, high, xtol=1e-13, rtol=1e-11))
            low = high
    except _NoAnswer:
        pass
    return math.nan
