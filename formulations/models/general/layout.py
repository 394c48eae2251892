"""From a general problem's keys, some of which an outer model may decide, to its block's shape and data."""

import math
from bisect import bisect_left
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from formulations.errors import InputError
from formulations.models.formulation import Layout, longest_credit
from formulations.models.general.cycle_limits import overrun_of, plain_cap, stock_cap
from formulations.models.general.depletion_time import Depletion, bends_of, production_of
from formulations.models.general.formula_layout import LEAST_CREDIT, ranges_of, with_linked_parameters
from formulations.models.general.formulas import PARAMETER, squared
from formulations.models.general.purchase import schedule_of
from formulations.models.general.safety_stock import uncertainty_of
from formulations.models.general.shape import Cuts, Paces, Shape, check_size
from formulations.models.toolkit.calculus import Expr, nodes_for, pace, pace_within
from formulations.problems.formulas.values import CREDIT_PERIODS, net_terms
from formulations.problems.general import GENERAL, demand_varies, objective_of, rented_decay_of
from formulations.problems.keys import Values
from formulations.problems.uncertainty import plans_shortages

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
