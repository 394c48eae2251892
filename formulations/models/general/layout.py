"""From a general problem's keys and formulas to its shape and data, and to a simpler case for each offer.

In a case, what only changes numbers is data: an absent limit is infinite, and an absent instalment is 0.
"""

import math
from bisect import bisect_left
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from formulations.errors import InputError
from formulations.models.formulation import Cases, Choices, Layout, longest_credit
from formulations.models.general.cycle_limits import (
    Depletion,
    bends_of,
    overrun_of,
    plain_cap,
    production_of,
    stock_cap,
)
from formulations.models.general.formulas import PARAMETER, squared
from formulations.models.general.purchase import schedule_of
from formulations.models.general.safety_stock import uncertainty_of
from formulations.models.general.shape import Credit, Cuts, Formulas, Paces, Shape, check_size
from formulations.models.toolkit.calculus import FAST, SLOW, Expr, nodes_for, pace, pace_within
from formulations.models.toolkit.graded import order_for
from formulations.problems.formulas.ranges import Extent, roots_at_bounds, survey_of
from formulations.problems.formulas.rules import faults_in_names
from formulations.problems.formulas.sections import (
    CREDIT_PERIODS,
    SECTIONS,
    WITH_FORMULAS,
    Section,
    net_terms,
    switch_times,
    timed_keys,
    varying_keys,
    with_formula_values,
)
from formulations.problems.formulas.syntax import Formula, roots_in
from formulations.problems.general import GENERAL, demand_varies, objective_of, rented_decay_of
from formulations.problems.keys import Values
from formulations.problems.uncertainty import plans_shortages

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
LIMITS = ("min_order", "max_order", "pack_size", "horizon")

_NUMBERS = (
    *("order_cost", "unit_cost", "selling_price", "holding_cost", "holding_rate", "demand", "demand_slope"),
    *("demand_curvature", "plateau_demand", "decline_rate", "decay_rate", "backlog_cost", "backlog_fraction"),
    *("lost_sale_cost", "production_rate", "production_multiple", "own_capacity", "rented_holding_cost"),
    *("cost_of_capital", "interest_charged", "interest_earned", *LIMITS),
)
_UNCERTAIN = frozenset(("demand", "demand_sd", "lead_time", "lead_time_sd"))
# Two events closer than this, such as 60/365 - 30/365 and 30/365, share a cut.
_SAME_TIME = 1e-12

Times = tuple[float, ...]
Names = tuple[str, ...]
# Nearly all terms fit into this many payments before delivery, and this many from delivery on.
_PREPAYMENTS, _PAYMENTS = 1, 2
_RATES = ("cost_of_capital", "decay_rate", "rented_decay_rate")
# Compiled, the plain form of a rate keeps its digits until rate x time underflows.
_TINY_RATE = 1e-100

Numbers = tuple[float, ...]
_Offer = tuple[Numbers, float, float]
"""Its price factor, due dates and shares, if it is solved apart; and the order sizes to which it is open."""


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


def layout(
    v: Values, *, demand_known: bool = True, moving: Names = (), outer: Collection[str] = ()
) -> Layout:
    """Split a problem into the shape of its equations and their data.

    Only a known demand can show that no order fits, and so make a limit give way. Where a credit period is
    `moving`, the terms hold its longest value, and the time axis is not cut there. The
    decisions in `outer` are linked parameters.
    """
    found = ranges_of(v, outer)
    lows: Mapping[str, float] = {}
    if found:
        v, lows, moving = found.widest, found.lows, (*moving, *found.moving)
    backlog, rents, production = plans_shortages(v), v["own_capacity"] is not None, production_of(v)
    overrun = overrun_of(v) if demand_known else None
    expiry = overrun.expiry if overrun else None
    longest = (overrun.cap if overrun else plain_cap(v))[0]
    # Stock that follows a backlog is made later, so its shelf life is a constraint and not a bound.
    catches_up = backlog and production
    longest_stock = longest if catches_up else min(longest, expiry or stock_cap(v)[0])
    if not backlog:
        longest = longest_stock
    credit, schedule = schedule_of(v)
    dues, lags = schedule["due"], schedule["lag"]
    k, decay, rented_decay = v["cost_of_capital"], v["decay_rate"], rented_decay_of(v) if rents else 0.0
    breaks = v["price_breaks"] or ()
    quantities, costs = zip(*breaks, strict=True) if breaks else ((), ())
    uncertainty, spreads = uncertainty_of(v, linked=not (demand_known and _UNCERTAIN.isdisjoint(lows)))

    data: dict[str, Any] = {key: v[key] or 0.0 for key in _NUMBERS}
    data.update(
        schedule,
        selling_price=v["selling_price"] or v["unit_cost"],
        rented_decay_rate=rented_decay,
        longest_stock=longest_stock,
        break_quantity=quantities,
        break_cost=costs,
    )
    data |= spreads
    limits = [*filter(v.get, LIMITS)]
    if overrun:
        data["smallest_order"] = overrun.order
        if not v["horizon"]:
            limits.append("smallest_order")
    if expiry or (catches_up and v["shelf_life"]):
        data["shelf_life"] = expiry or v["shelf_life"]
        limits.append("shelf_life")

    degree = 2 if v["demand_curvature"] else 1 if v["demand_slope"] else 0
    nodes = nodes_for(max(decay, rented_decay) * longest_stock + (k + v["decline_rate"]) * longest, degree)
    bends = (v["fresh_period"] if decay or rented_decay else 0.0, *bends_of(v))
    interest_dues = dues if v["interest_charged"] or v["interest_earned"] else ()
    records: Times = (0.0, math.inf)
    if production and decay and not backlog and demand_varies(v) and not (found and found.formulas.orders):
        records = tuple(Depletion(v).records(longest, nodes))
    switches, formulas = found.switches if found else (), None
    data["edge"], cuts, at = _cuts(bends, interest_dues, lags, records, switches, longest, moving)
    if found:
        cuts, formulas = found.placed(cuts, at)
        data |= found.data

    reach = max(longest, dues[-1], -dues[0], *lags)
    rates = (k, decay, decay + k, rented_decay, rented_decay + k)
    paces = Paces._make([pace(rate, reach) for rate in rates])
    if lows:
        least_k, least = lows.get("cost_of_capital", k), lows.get("decay_rate", decay)
        least_rented = lows.get("rented_decay_rate", rented_decay)
        slowest = (least_k, least, least + least_k, least_rented, least_rented + least_k)
        paces = Paces(*[pace_within(*ends, reach) for ends in zip(slowest, rates, strict=True)])
    shape = Shape(
        cuts,
        paces,
        nodes,
        credit,
        degree,
        v["plateau_demand"] is not None,
        production,
        rents,
        backlog,
        len(breaks),
        bool(breaks) and v["price_break_kind"] == "incremental",
        tuple(limits),
        objective_of(v),
        expiry is not None,
        uncertainty=uncertainty,
        moving=moving,
        formulas=formulas,
    )
    check_size(shape)
    return Layout(shape, data)


@lru_cache(maxsize=4096)
def _cuts(
    bends: Times, dues: Times, lags: Times, records: Times, switches: Times, longest: float, moving: Names
) -> tuple[Times, Cuts, tuple[int, ...]]:
    """The edges of the pieces, the cuts, and the cut of each switch. Most rows of a table share them."""
    collections = tuple(0.0 if moving else due - lag for due in dues for lag in lags)
    if "supplier_credit" in moving:
        dues = (0.0,) * len(dues)
    starts = [0.0]
    for event in sorted(bends + dues + collections + records + switches):
        if starts[-1] + _SAME_TIME < event < longest - _SAME_TIME:
            starts.append(event)

    def cuts_at(events: Times) -> tuple[int, ...]:
        return tuple(bisect_left(starts, event - _SAME_TIME) for event in events)

    decay, ramp_end, decline = cuts_at(bends)
    cuts = Cuts(len(starts), decay, ramp_end, decline, cuts_at(dues), cuts_at(collections), cuts_at(records))
    # A rate may be infinite just after its switch, so there the edge must be exact.
    exact = {cut: time for cut, time in zip(cuts_at(switches), switches, strict=True) if cut}
    return (*(exact.get(cut, start) for cut, start in enumerate(starts)), longest), cuts, cuts_at(switches)


def refined(layout: Layout, steps: int) -> Layout:
    """The layout with its formulas in time integrated by a rule that is this many steps finer."""
    shape: Any = layout.shape
    if not shape.is_sampled:
        return layout
    finer = shape.formulas._replace(refinement=shape.formulas.refinement + steps)
    return Layout(shape._replace(formulas=finer), layout.data)


def linked_layout(values: Values, links: Mapping[str, Expr]) -> tuple[Layout, dict[str, Expr]]:
    """The layout with these keys linked, and the expression for each of its data that they replace."""
    links, outer = dict(links), {name: links[name] for name in links if name in values["parameters"]}
    if outer:
        values = with_linked_parameters(values, outer, links)
        links = {PARAMETER + name if name in outer else name: link for name, link in links.items()}
    if "supplier_credit" in links and values["credit_breaks"]:
        raise InputError("supplier_credit cannot be linked together with credit_breaks; leave one out")
    if "selling_price" in links:
        values = {**values, "selling_price": values["selling_price"] or values["unit_cost"]}
    elif "unit_cost" in links and values["selling_price"] is None:
        links["selling_price"] = links["unit_cost"]
    if "demand" in links and demand_varies(values):
        _check_linked_demand(values, links["demand"])
    if "demand_sd" in links:
        values = {**values, "demand_sd": values["demand_sd"] or 1.0}
        for keys, fix in GENERAL.faults(values):
            raise InputError(f"{', '.join(keys)}, with demand_sd linked: {fix}")
        links["demand_variance"] = squared(links.pop("demand_sd"))
    moving = tuple(key for key in CREDIT_PERIODS if key in links)
    longest = {key: max(longest_credit(key, links[key]), LEAST_CREDIT) for key in moving}
    values = {**values, **linked_keys(longest)}
    shape: Any
    shape, data = layout(values, demand_known="demand" not in links, moving=moving, outer=outer)
    if "demand_variance" in links:
        shape = shape._replace(uncertainty=shape.uncertainty._replace(lumpy=False))
    return Layout(shape, data | dict.fromkeys(moving, 0.0)), links


def linked_keys(solved: Mapping[str, float]) -> dict[str, Any]:
    """The links' values as keys of a problem. A credit period becomes terms."""
    keys: dict[str, Any] = {}
    for link, value in solved.items():
        if link in CREDIT_PERIODS:
            keys[CREDIT_PERIODS[link]] = net_terms(value)
        elif link == "demand_variance":
            keys["demand_sd"] = math.sqrt(max(value, 0))
        else:
            keys[link.removeprefix(PARAMETER)] = value
    return keys


def _check_linked_demand(values: Values, demand: Expr) -> None:
    """The cuts of the time axis are fixed when the block is built, so they must not move with demand."""
    low, high = compute_bounds_on_expr(demand)
    caps = {plain_cap({**values, "demand": level}) for level in (low or 0.0, high or 1e18, values["demand"])}
    falls_to_zero = (low or 0) <= 0 and (values["demand_slope"] < 0 or values["demand_curvature"] < 0)
    if len(caps) > 1 or falls_to_zero:
        raise InputError(
            "demand cannot be linked over this range: with demand_slope or demand_curvature, the longest "
            "cycle would depend on it. Tighten its bounds, or lower max_cycle"
        )
    if values["decay_rate"] and production_of(values):
        raise InputError(
            "demand cannot be linked together with production, decay_rate and demand that varies: the time "
            "of the peak stock would depend on it. Leave one of them out"
        )


def credited(data: dict[str, Any], objective: str) -> Any:
    """What the objective sets against the costs for each unit sold."""
    return 0 if objective == "cost" else data["selling_price" if objective == "profit" else "unit_cost"]


def cases(layout: Layout) -> Cases:
    """Split a problem into one case for each offer and price tier."""
    shape: Any = layout.shape
    d = layout.data
    if shape.formulas:
        # A price that follows a decision is no number. A coarser rule will do, as each row is checked.
        return Cases(refined(layout, -1).shape)
    credit = None
    offers: list[_Offer] = [((), -math.inf, math.inf)]
    # Simple interest cuts the time axis at every offer's dates, so those offers stay together.
    if not shape.cuts.dues:
        terms = d["due"], d["offer_factor"], d["offer_share"], d["credit_from"]
        credit, offers = _offers_apart(shape.credit, *terms)
    tiny = SLOW in shape.paces and any(0 < d[rate] < _TINY_RATE for rate in _RATES)
    common, changed, choices = _common(shape, credit, tiny)
    least, most = d["min_order"] or -math.inf, d["max_order"] or math.inf
    if "smallest_order" in shape.limits:
        most = min(most, d["smallest_order"])
    tiers = [(least, most, d["unit_cost"])]
    if shape.breaks and not shape.incremental:
        starts, costs = d["break_quantity"], d["break_cost"]
        each = zip((least, *starts), (*starts, most), (d["unit_cost"], *costs), strict=True)
        tiers = [(max(start, least), min(end, most), cost) for start, end, cost in each]

    sale = credited(d, shape.objective)
    changes = [
        (max(low, smallest), min(high, largest), cost, sale, *payment)
        for payment, smallest, largest in offers
        for low, high, cost in tiers
    ]
    return Cases(common, changed, changes, choices)


@lru_cache(maxsize=4096)
def _common(
    shape: Shape, credit: Credit | None, tiny: bool
) -> tuple[Shape, tuple[str, ...], tuple[Choices, ...]]:
    """`credit` is that of each offer, where they are solved apart."""
    changed, by_offer = ["min_order", "max_order", "tier_cost", "credited"], [dict[str, int]()]
    if credit:
        changed += ["offer_factor", *["due"] * len(credit.prepaid), *["offer_share"] * len(credit.prepaid)]
        by_offer = [{"offer": number} for number in range(len(shape.credit.offers))]
    apart = shape.breaks and not shape.incremental
    by_tier = [{"tier": number} for number in range(shape.breaks + 1)] if apart else [{}]
    kept = ("pack_size", "horizon", "shelf_life") if shape.catches_up else ("pack_size", "horizon")
    common = shape._replace(
        paces=shape.paces if tiny else Paces(*(FAST if pace == SLOW else pace for pace in shape.paces)),
        credit=credit or shape.credit,
        breaks=0 if apart else shape.breaks,
        limits=("min_order", "max_order", *(limit for limit in shape.limits if limit in kept)),
        objective="",
        is_case=True,
    )
    return common, tuple(changed), tuple(offer | tier for offer in by_offer for tier in by_tier)


@lru_cache(maxsize=4096)
def _offers_apart(
    credit: Credit, dues: Numbers, factors: Numbers, shares: Numbers, starts: Numbers
) -> tuple[Credit, list[_Offer]]:
    count = len(dues)
    paid = [
        [(due, share) for due, share in zip(dues, shares[first : first + count], strict=True) if share]
        for first in range(0, len(shares), count)
    ]
    before = [[part for part in parts if part[0] < 0] for parts in paid]
    after = [[part for part in parts if part[0] >= 0] for parts in paid]
    prepayments, payments = max(_PREPAYMENTS, *map(len, before)), max(_PAYMENTS, *map(len, after))

    offers, sizes = [], (-math.inf, *starts[1:], math.inf)
    for number, (factor, early, late) in enumerate(zip(factors, before, after, strict=True)):
        padded = early + [(0.0, 0.0)] * (prepayments - len(early))
        padded += late + [(0.0, 0.0)] * (payments - len(late))
        dates, parts = zip(*padded, strict=True)
        tier = credit.tiers[number] if credit.tiers else 0
        offers.append(((factor, *dates, *parts), sizes[tier], sizes[tier + 1]))
    prepaid = (True,) * prepayments + (False,) * payments
    return Credit((), (), prepaid, (True,) * len(credit.lagged)), offers
