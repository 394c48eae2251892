"""What to tell a buyer about reordering, beyond the block's own figures."""

from collections.abc import Iterator

from formulations.models.formulation import Policy
from formulations.models.general.cycle_limits import plain_cap, smallest_order
from formulations.models.general.depletion_time import Depletion, production_of
from formulations.models.general.safety_stock import service_at
from formulations.problems.formulas.values import timed_keys
from formulations.problems.general import demand_varies
from formulations.problems.keys import SHORTEST_CYCLE, Caution, Values, caution
from formulations.problems.uncertainty import (
    LUMPY_VARIATION,
    distribution_of,
    is_random,
    review_period_of,
    service_key_of,
)
from formulations.problems.units import DAYS_A_YEAR

_LUMPY = caution(
    "normal demand that is lumpy",
    "Demand until the next delivery has a standard deviation of over half its mean, where the normal "
    "distribution gives too little stock. Set demand_distribution to gamma.",
)
_EXPIRING = caution(
    "over a tenth expires",
    "More than a tenth of each order is expected to expire. With so short a shelf life, that figure is "
    "rough, and the fill rate may fall short of the one given.",
)


def known_reorder_point(v: Values, largest_backlog: float, cycle_time: float, order: float) -> float | None:
    """Return the stock on hand and on order a lead time before a delivery, if demand and decay are level."""
    if not v["lead_time"] or demand_varies(v) or production_of(v):
        return None
    if v["formulas"] and not {"decay_rate", "rented_decay_rate"}.isdisjoint(timed_keys(v["formulas"])):
        return None
    # Where no shortage is planned, the solver's tolerance leaves a backlog of either sign.
    if largest_backlog > 1e-9 * v["demand"] and v["backlog_fraction"] < 1:
        return None
    if not (v["decay_rate"] or v["rented_decay_rate"]):
        return v["demand"] * v["lead_time"] - largest_backlog
    # Goods on their way do not decay, so only the rest of the lead time counts.
    on_order, rest = divmod(v["lead_time"], cycle_time)
    time, stockout = cycle_time - rest, cycle_time - largest_backlog / v["demand"]
    if time >= stockout:
        return on_order * order - v["demand"] * (time - stockout)
    return on_order * order + Depletion(v).left(order - largest_backlog, time, stockout)


def service_cautions(v: Values, cycle_time: float, expired_share: float) -> Iterator[Caution]:
    """Yield the warnings that depend on the cycle found."""
    if distribution_of(v) == "normal" and is_random(v):
        exposed = service_at(v, cycle_time).exposed
        if exposed.deviation and exposed.deviation > LUMPY_VARIATION * exposed.mean:
            yield _LUMPY
    if expired_share > 0.1:
        yield _EXPIRING


def service_conflict(v: Values, policy: Policy | None) -> list[str]:
    """The limits that safety stock adds, with the best service that the shelf life allows."""
    key = service_key_of(v)
    if key is None:
        return []
    review, life = review_period_of(v), v["shelf_life"]
    days = "day" if review == 1 / DAYS_A_YEAR else "days"
    named = [f"review_period = {review * DAYS_A_YEAR:.6g} {days}"] if review else []
    if life is None or key == "backlog_cost":
        return named
    if key == "safety_stock":
        lasts = v[key] / v["demand"] * DAYS_A_YEAR
        return [*named, f"safety_stock = {v[key]:.10g}, which lasts {lasts:.4g} days"]
    # The shelf life caps the lot and the safety stock together, so the smallest lot serves best.
    if policy and policy[0] == "cycle_time":
        cycle = policy[1]
    else:
        order = policy[1] if policy else smallest_order(v)
        cycle = Depletion(v).order(order, max(plain_cap(v)[0], life)) if order else 0.0
    cycle = max(cycle if policy else min(cycle, life), review, SHORTEST_CYCLE)
    if cycle > life or not (is_random(v) or review):
        return named
    short, stockout = service_at(v, cycle).risks(v["demand"] * (life - cycle))
    if 1 - (short if key == "fill_rate" else stockout) >= v[key]:
        return named
    best = f"the highest fill rate that can be had is {_floored(1 - short)}"
    if key != "fill_rate":
        best += f", at a cycle service level of {_floored(1 - stockout)}"
    return [*named, f"{key} = {v[key] * 100:.6g}% ({best})"]


def _floored(share: float) -> str:
    """Rounded down, so that the figure can be asked for."""
    digits = 2 if share < 0.999 else 4
    return f"{int(share * 10 ** (digits + 2)) / 10**digits:.{digits}f}%"
