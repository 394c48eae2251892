"""What a problem's formulas add to its layout: their ranges, their switches, and their rule of quadrature."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from formulations.errors import InputError
from formulations.models.general.depletion_time import production_of
from formulations.models.general.formulas import PARAMETER
from formulations.models.general.shape import Cuts, Formulas
from formulations.models.toolkit.calculus import Expr
from formulations.models.toolkit.graded import order_for
from formulations.problems.formulas.ranges import Extent, roots_at_bounds
from formulations.problems.formulas.rules import faults_in_names
from formulations.problems.formulas.sections import SECTIONS, WITH_FORMULAS, Section
from formulations.problems.formulas.survey import survey_of
from formulations.problems.formulas.syntax import Formula, roots_in
from formulations.problems.formulas.values import (
    CREDIT_PERIODS,
    net_terms,
    switch_times,
    timed_keys,
    varying_keys,
    with_formula_values,
)
from formulations.problems.general import GENERAL, demand_varies
from formulations.problems.keys import Values

# Whether these are 0, or how large they get, decides the form of the equations.
_SHAPING = {
    *("decay_rate", "rented_decay_rate", "cost_of_capital", "interest_charged", "interest_earned"),
    *("lead_time", "lead_time_sd", "demand_sd", "safety_stock"),
}
# A credit period that moves needs a due date after delivery, even if its bounds are both 0.
LEAST_CREDIT = 0.1
# A link without a bound is checked this far.
_UNBOUNDED = 1e9
_STEEPEST = 20


class Ranges(NamedTuple):
    """A problem with formulas, as its layout needs it."""

    widest: Values
    """The values, with each rate that a formula decides at its largest."""
    lows: Mapping[str, float]
    """The least value of each key that follows a decision."""
    moving: tuple[str, ...]
    switches: tuple[float, ...]
    """The times of all switches, in the order of `formulas.timed`."""
    formulas: Formulas
    """Its timed formulas still lack their cuts."""
    data: dict[str, Any]

    def placed(self, cuts: Cuts, at: tuple[int, ...]) -> tuple[Cuts, Formulas]:
        """The cuts and the formulas, given the cut at which each switch lies."""
        places = iter(at)
        timed = {
            key: (one, tuple(next(places) for _ in one.switches)) for key, one in self.formulas.timed.items()
        }
        demand, of_demand = timed.get("demand", (None, ()))
        of_sales = cuts.collections if demand and "stock" in demand.names else ()
        cuts = cuts._replace(demand_switches=of_demand, stock_switches=(*at, *of_sales))
        return cuts, self.formulas._replace(timed=Section(timed))


def ranges_of(values: Values, outer: Collection[str]) -> Ranges | None:
    """None if the formulas are all plain numbers. The decisions in `outer` are linked parameters."""
    varying = varying_keys(values)
    if not (varying or values["yearly_costs"] or values["constraints"]):
        return None
    # A key that is absent follows the formula of its default.
    sources = {key: key for key in varying}
    if "unit_cost" in varying and values["selling_price"] is None:
        sources["selling_price"] = "unit_cost"
    if "decay_rate" in varying and values["rented_decay_rate"] is None and values["own_capacity"] is not None:
        sources["rented_decay_rate"] = "decay_rate"
    found = survey_of(GENERAL, values).extents
    extents = {key: found[source] for key, source in sources.items()}
    formulas = {key: values["formulas"][source] for key, source in sources.items()}
    timed = {key: formulas.pop(key) for key in timed_keys(Section(formulas))}

    widest = {key: extents[key].high if key in formulas else 0.0 for key in _SHAPING & {*extents}}
    moving = tuple(key for key in CREDIT_PERIODS if key in formulas)
    terms = {CREDIT_PERIODS[key]: net_terms(max(extents[key].high, LEAST_CREDIT)) for key in moving}
    # The closed forms know beforehand when stock peaks, which a decision would move.
    peak_moves = production_of(values) and "decay_rate" in formulas and demand_varies(values)
    orders = _orders(timed, extents) if timed or peak_moves else None

    own = {name: bounds for name, bounds in values["decisions"].items() if name not in outer}
    data: dict[str, Any] = {PARAMETER + name: float(value) for name, value in values["parameters"].items()}
    data |= {PARAMETER + name: 0.0 for name in outer}
    data["decision_low"] = tuple(float(low) for low, _ in own.values())
    data["decision_high"] = tuple(float(high) for _, high in own.values())
    own_terms = values["yearly_costs"], values["constraints"]
    return Ranges(
        {**values, **widest, **terms},
        {key: extents[key].low for key in formulas},
        moving,
        tuple(time for one in timed.values() for time in switch_times(one, values["parameters"])),
        Formulas(_gradings(own, values), Section(formulas), Section(timed), *own_terms, orders),
        data,
    )


def _gradings(decisions: Collection[str], values: Values) -> Section:
    """Each bound at which a power vanishes gets an order that makes it at least a square."""
    orders: dict[str, Any] = dict.fromkeys(decisions)
    for formula in (one for section in WITH_FORMULAS for one in values[section].values()):
        for name, is_upper, power in roots_at_bounds(formula, values):
            if name in orders:
                order = min(math.ceil(2 / power), _STEEPEST) if power > 0 else 1
                low, high = orders[name] or (1, 1)
                orders[name] = (low, max(high, order)) if is_upper else (max(low, order), high)
    return Section(orders)


def _orders(timed: Mapping[str, Formula], extents: Mapping[str, Extent]) -> tuple[int, int]:
    left = max((order_for(extents[key].left) for key in timed), default=1)
    right = max((order_for(extents[key].right) for key in timed), default=1)
    if "demand" in timed and any("stock" in root.parts[0].names for root in roots_in(timed["demand"].root)):
        # Stock is 0 where a delivery runs out, and also where production starts.
        left, right = max(left, order_for(0.0)), max(right, order_for(0.0))
    return left, right


def with_linked_parameters(values: Values, outer: Mapping[str, Expr], links: Collection[str]) -> Values:
    """The values with these parameters as decisions, within their links' bounds. Raises InputError."""
    bounds = {}
    for name, link in outer.items():
        low, high = compute_bounds_on_expr(link, ignore_fixed=True)
        bounds[name] = -_UNBOUNDED if low is None else float(low), _UNBOUNDED if high is None else float(high)
    parameters = Section({name: value for name, value in values["parameters"].items() if name not in outer})
    values = with_formula_values(
        {**values, "parameters": parameters, "decisions": values["decisions"] | bounds}
    )

    entries = (
        faults_in_names(GENERAL, {key: values[key] for key in SECTIONS}) or survey_of(GENERAL, values).faults
    )
    faults = [f"{section}.{name}: {fix}" for section, name, fix in entries]
    faults += [
        f"{key} follows it, so it cannot be linked too" for key in varying_keys(values) if key in links
    ]
    if faults := faults or [f"{', '.join(keys)}: {fix}" for keys, fix in GENERAL.faults(values)]:
        raise InputError(
            f"with {', '.join(outer)} linked, and so a decision within the link's bounds: {faults[0]}"
        )
    return values
