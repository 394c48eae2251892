"""From the keys of a general problem to the shape and the data of its block."""

import math
from bisect import bisect_left
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

from formulations.models.formulation import Layout
from formulations.models.general.cycle_limits import overrun_of, plain_cap, stock_cap
from formulations.models.general.depletion_time import record_stretches
from formulations.models.general.offers import schedule_of
from formulations.models.general.safety_stock import uncertainty_of
from formulations.models.general.shape import Cuts, Paces, Shape, check_size
from formulations.models.toolkit.calculus import nodes_for, pace
from formulations.problems.general import demand_varies, objective_of, ramp_end_of, rented_decay_of
from formulations.problems.keys import Values
from formulations.problems.uncertainty import plans_shortages

LIMITS = ("min_order", "max_order", "pack_size", "horizon")

_NUMBERS = (
    *("order_cost", "unit_cost", "selling_price", "holding_cost", "holding_rate", "demand", "demand_slope"),
    *("demand_curvature", "plateau_demand", "decline_rate", "decay_rate", "backlog_cost", "backlog_fraction"),
    *("lost_sale_cost", "production_rate", "production_multiple", "own_capacity", "rented_holding_cost"),
    *("cost_of_capital", "interest_charged", "interest_earned", "credit_min_order", *LIMITS),
)
# Two events closer than this, such as 60/365 - 30/365 and 30/365, share a cut.
_SAME_TIME = 1e-12

Times = tuple[float, ...]


def layout(v: Values, *, demand_known: bool = True, moving: tuple[str, ...] = ()) -> Layout:
    """Only a known demand can show that no order fits, and so make a limit give way.

    Where a credit period is `moving`, the terms hold its longest value, and the time axis is not cut there.
    """
    backlog, rents = plans_shortages(v), v["own_capacity"] is not None
    production = "rate" if v["production_rate"] else "multiple" if v["production_multiple"] else ""
    overrun = overrun_of(v) if demand_known else None
    expiry = overrun.expiry if overrun else None
    longest = (overrun.cap if overrun else plain_cap(v))[0]
    # Stock that follows a backlog is made later, so its shelf life is a constraint and not a bound.
    catches_up = backlog and production
    longest_stock = longest if catches_up else min(longest, expiry or stock_cap(v)[0])
    if not backlog:
        longest = longest_stock
    schedule = schedule_of(v)
    dues, lags = schedule.data["due"], schedule.data["lag"]
    k, decay, rented_decay = v["cost_of_capital"], v["decay_rate"], rented_decay_of(v) if rents else 0.0
    breaks = v["price_breaks"] or ()

    data: dict[str, Any] = {key: v[key] or 0.0 for key in _NUMBERS}
    data.update(
        schedule.data,
        selling_price=v["selling_price"] or v["unit_cost"],
        rented_decay_rate=rented_decay,
        longest_stock=longest_stock,
        break_quantity=tuple([quantity for quantity, _ in breaks]),
        break_cost=tuple([cost for _, cost in breaks]),
    )
    uncertainty, uncertain_data = uncertainty_of(v, linked=not demand_known)
    data.update(uncertain_data)
    limits = [key for key in LIMITS if v[key]]
    if overrun:
        data["smallest_order"] = overrun.order
        limits += ["smallest_order"] * (not v["horizon"])
    if expiry or (catches_up and v["shelf_life"]):
        data["shelf_life"] = expiry or v["shelf_life"]
        limits.append("shelf_life")

    degree = 2 if v["demand_curvature"] else 1 if v["demand_slope"] else 0
    plateau = v["plateau_demand"] is not None
    nodes = nodes_for(max(decay, rented_decay) * longest_stock + (k + v["decline_rate"]) * longest, degree)
    ramp_end = ramp_end_of(v) if degree or plateau else 0.0
    decline = v["decline_start"] if v["decline_rate"] else math.inf
    fresh = v["fresh_period"] if decay or rented_decay else 0.0
    simple_interest = dues if v["interest_charged"] or v["interest_earned"] else ()
    records = [0.0, math.inf]
    if production and decay and not backlog and demand_varies(v):
        bends = (min(ramp_end, longest), min(decline, longest), longest)
        records = record_stretches(SimpleNamespace(**data), production, plateau, bends, nodes)

    data["edge"], cuts = _cuts(
        (fresh, ramp_end, decline), simple_interest, lags, tuple(records), longest, moving
    )

    reach = max(longest, dues[-1], -dues[0], *lags)
    paces = Paces(
        pace(k, reach),
        pace(decay, reach),
        pace(decay + k, reach),
        pace(rented_decay, reach),
        pace(rented_decay + k, reach),
    )
    shape = Shape(
        cuts,
        paces,
        nodes,
        schedule.shape,
        degree,
        plateau,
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
    )
    check_size(shape)
    return Layout(shape, data)


@lru_cache(maxsize=4096)
def _cuts(
    bends: Times, dues: Times, lags: Times, records: Times, longest: float, moving: tuple[str, ...]
) -> tuple[Times, Cuts]:
    """Most rows of a table share their dates."""
    collections = [0.0 if moving else due - lag for due in dues for lag in lags]
    if "supplier_credit" in moving:
        dues = (0.0,) * len(dues)
    edges, at = _cut([*bends, *dues, *collections, *records], longest)
    after_dues = 3 + len(dues)
    after_collections = after_dues + len(collections)
    return edges, Cuts(
        len(edges) - 1,
        at[0],
        at[1],
        at[2],
        at[3:after_dues],
        at[after_dues:after_collections],
        at[after_collections:],
    )


def _cut(events: list[float], longest: float) -> tuple[tuple[float, ...], tuple[int, ...]]:
    """The edges of the pieces, and the index of each event among them."""
    edges = [0.0]
    for event in sorted(events):
        if edges[-1] + _SAME_TIME < event < longest - _SAME_TIME:
            edges.append(event)
    pieces = len(edges)
    at = [bisect_left(edges, event - _SAME_TIME, 0, pieces) for event in events]
    return (*edges, longest), tuple(at)
