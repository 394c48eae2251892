"""What payment terms are worth as a price cut, a cash discount or a rate. Each trial is optimised anew."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

from scipy.optimize import brentq

from formulations.optimise.whatif.runs import ROUNDING, Runner
from formulations.optimise.whatif.steps import changed
from formulations.problems.price_breaks import write_price_breaks
from formulations.problems.problem import Problem, objective_name_of
from formulations.problems.terms import Terms
from formulations.problems.units import DAYS_A_YEAR, as_percent

_USUAL_DISCOUNT_DAY = 10.0
# A break-even is bracketed among these discounts, or these multiples of the implied rate.
_DISCOUNTS, _IMPLIED_RATES = (0.01, 0.04, 0.16, 0.5, 0.9, 0.99), (0.5, 1, 1.25, 2, 4, 16, 64)
_ANY_ORDER = 1e-9
_MOST_TRIALS, _LARGEST_CUT, _LARGEST_RISE = 30, 0.99, 16.0


class Trial(NamedTuple):
    """The yearly figures of the best plan at one price, or NaN where there is none."""

    objective: float = math.nan
    cost: float = math.nan
    purchases: float = math.nan
    discount_gain: float = math.nan


class _Search:
    """Secant steps towards the price cut that meets a target, kept within a bracket once there is one."""

    def __init__(self, target: float, tolerance: float) -> None:
        self.target, self.tolerance, self.found = target, tolerance, math.nan
        self.cut = 0.0
        self._last: tuple[float, float] | None = None
        self._too_little, self._too_much = -math.inf, math.inf

    def goes_on_after(self, trial: Trial) -> bool:
        """Take in the trial at `cut`. Then set `found`, or move `cut` on and ask for another trial."""
        cut, excess = self.cut, trial.objective - self.target
        if math.isnan(excess):
            return False
        if excess > 0:
            self._too_little = cut
        else:
            self._too_much = cut
        # Free freight or a minimum order can make the objective jump past the target.
        is_narrow = self._too_much - self._too_little < 10 * self.tolerance
        if is_narrow or abs(excess) <= self.tolerance * abs(trial.cost):
            self.found = cut
            return False
        slope = (self._last[1] - excess) / (cut - self._last[0]) if self._last else 0.0
        # Without a secant, the objective is taken to fall by the purchases for each unit of cut.
        step = cut + excess / (slope if slope > 0 else trial.purchases / (1 - cut))
        if not self._too_little < step < self._too_much:
            step = (self._too_little + self._too_much) / 2
        self._last, self.cut = (cut, excess), min(max(step, -_LARGEST_RISE), _LARGEST_CUT)
        return self.cut != cut and math.isfinite(self.cut)


def price_cuts(
    uncut: list[Trial], solve: Callable[[dict[int, float]], list[Trial]], target: float, tolerance: float
) -> list[float]:
    """For each alternative, the share off every price that brings its objective to `target`.

    A share below 0 is a rise, and NaN means that none was found. `uncut` holds the alternatives as they are.
    `solve` gets the next cuts by the alternatives' positions, so that it can solve them together.
    """
    searches, trials = [_Search(target, tolerance) for _ in uncut], dict(enumerate(uncut))
    for _ in range(_MOST_TRIALS):
        cuts = {at: searches[at].cut for at, trial in trials.items() if searches[at].goes_on_after(trial)}
        if not cuts:
            break
        trials = dict(zip(cuts, solve(cuts), strict=True))
    return [search.found for search in searches]


def weigh_terms(problem: Problem, target: float, runner: Runner) -> tuple[float, float, float, float]:
    """The break-evens of a problem's terms: the price cut, the discount, its day, and the cost of capital.

    The first three bring `objective_term` to `target`, which may be NaN. At the last, the best plan with a
    cash discount no longer beats the best without. Each is NaN where it does not exist.
    """
    terms, cut, discount, rate = problem["supplier_terms"], math.nan, math.nan, math.nan
    early, net = _discount_day(terms), terms.offers[-1].instalments[0].day

    def trial(edits: Mapping[str, Any]) -> Trial:
        result = runner.solve(problem, edits)
        if result.status != "optimal":
            return Trial()
        figures = result.objective_term, result.cost, result.components["purchase"], result.discount_gain
        return Trial(*(math.nan if figure is None else figure for figure in figures))

    def with_cuts(cuts: Mapping[int, float]) -> list[Trial]:
        return [trial(with_price_cut(problem, cuts[0]))]

    def excess_with(discount: float) -> float:
        found = trial({"supplier_terms": f"{100 * discount:.14f}% off {early:.14f} net {net:.14f}"})
        excess = found.objective - target
        return 0.0 if abs(excess) <= ROUNDING * abs(found.cost) else excess

    def gain_at(rate: float) -> float:
        # With the papers' two rates as well, the time value of money would count twice.
        edits = {"cost_of_capital": as_percent(rate), "interest_charged": None, "interest_earned": None}
        return trial(edits).discount_gain

    if not math.isnan(target):
        # Under the variable cost a cut is written as price breaks, which a formula for the price excludes.
        if "unit_cost" not in problem["formulas"] or objective_name_of(problem) != "variable_cost":
            (cut,) = price_cuts(with_cuts({0: 0}), with_cuts, target, ROUNDING)
        if not math.isnan(early):
            discount = _first_zero(cache(excess_with), _DISCOUNTS)
    if len(terms.offers) > 1:
        implied = max(map(terms.implied_rate, terms.offers[:-1]))
        rate = _first_zero(cache(gain_at), [implied * times for times in _IMPLIED_RATES])
    return cut, discount, math.nan if math.isnan(discount) else early, rate


def days_of_credit(problem: Problem) -> float:
    """The average wait from delivery until the full price is due."""
    instalments = problem["supplier_terms"].offers[-1].instalments
    return round(sum(part.share * part.due(problem["lead_time"]) for part in instalments) * DAYS_A_YEAR, 9)


def with_price_cut(problem: Problem, cut: float) -> dict[str, Any]:
    """The edits that take this share off every price."""
    if "unit_cost" in problem["formulas"]:
        formulas = problem.to_dict()["formulas"]
        return {"formulas": formulas | {"unit_cost": f"{1 - cut!r} * ({formulas['unit_cost']})"}}
    if objective_name_of(problem) != "variable_cost":
        return changed(problem, "unit_cost", -cut).edits
    # The variable cost leaves out the goods at unit_cost, so a lower unit_cost would hide the gain.
    prices = dict([(_ANY_ORDER, problem["unit_cost"]), *(problem["price_breaks"] or ())])
    return {"price_breaks": write_price_breaks(tuple((q, cost * (1 - cut)) for q, cost in prices.items()))}


def _discount_day(terms: Terms) -> float:
    """The day for which a cash discount is priced. NaN where the terms have no room for one."""
    net, *later = terms.offers[-1].instalments
    if later or net.day == 0:
        return math.nan
    if len(terms.offers) > 1:
        return terms.offers[0].instalments[0].day
    return _USUAL_DISCOUNT_DAY if net.day > _USUAL_DISCOUNT_DAY else 0.0


def _first_zero(falling: Callable[[float], float], trials: Iterable[float]) -> float:
    """Where `falling` comes down to 0, between 0 and the last trial. NaN if it does not, or gives NaN."""
    for low, high in pairwise([0.0, *trials]):
        if not falling(low) > 0:
            break
        if falling(high) <= 0:
            # brentq raises this on meeting NaN.
            with suppress(ValueError):
                return float(brentq(falling, low, high, xtol=1e-13, rtol=1e-11))
    return math.nan
