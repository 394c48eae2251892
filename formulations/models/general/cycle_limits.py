"""The longest cycle that the data allow, and why."""

import math
from typing import NamedTuple

from pyomo.common.numeric_types import RegisterNumericType

from formulations.models.general.depletion_time import Depletion, production_of
from formulations.problems.formulas.values import varying_keys
from formulations.problems.general import ramp_end_of, rented_decay_of
from formulations.problems.keys import LARGEST_EXPONENT, LONGEST_CYCLE, Assumed, Values
from formulations.problems.uncertainty import plans_shortages

# A modeller may put problem.max_cycle into an expression.
RegisterNumericType(Assumed)

# After this much decay, a sale takes more units than a bound can hold, so nothing is lost by stopping there.
_MOST_DECAY = 45.0
# The order sets a stretched cycle. This keeps the cap clear of it.
_HEADROOM = 1.001
_ROUNDING = 1 + 1e-11
# Where fewer customers wait than this, the order no longer bounds the cycle in any useful way.
_FEWEST_WAITING = 0.1
_DECAYS = frozenset(("decay_rate", "rented_decay_rate"))
_PHYSICAL = _DECAYS | {"demand", "backlog_fraction", "own_capacity", "production_rate", "production_multiple"}


class Overrun(NamedTuple):
    """What gives way when even the smallest order outlasts the shelf life, or a max_cycle left unset."""

    order: float
    cap: tuple[float, str]
    expiry: float | None
    """The age at which what is left is written off, if anything can be left."""


def cycle_cap(v: Values) -> tuple[float, str]:
    """The longest cycle, and its cause: max_cycle, demand, production or smallest order."""
    overrun = overrun_of(v)
    return overrun.cap if overrun else plain_cap(v)


def smallest_order(v: Values) -> float:
    """The smallest order that min_order and pack_size allow."""
    least, pack = v["min_order"] or 0.0, v["pack_size"]
    return max(math.ceil(least / pack - 1e-9), 1) * pack if pack else least


def has_known_life(v: Values) -> bool:
    """Whether the keys tell beforehand how long an order lasts. Formulas that vary do not."""
    return _PHYSICAL.isdisjoint(varying_keys(v))


def overrun_of(v: Values) -> Overrun | None:
    """Which limit gives way to the smallest order. None if some order fits, or if none would even then."""
    if not (v["pack_size"] or v["min_order"]) or not has_known_life(v):
        return None
    order, expiry, horizon = smallest_order(v), v["shelf_life"] or math.inf, v["horizon"]
    if not horizon and order <= v["demand"] * min(v["max_cycle"], expiry, _holds_up(v)):
        return None
    if order > (v["max_order"] or math.inf) * (1 + 1e-9):
        return None
    backlog, cap = plans_shortages(v), plain_cap(v)
    longest = _dividing(horizon, cap[0])
    if horizon and expiry > horizon:
        expiry = math.inf
    elif horizon and not backlog:
        expiry = _dividing(horizon, expiry)

    lasting, stocked = Depletion(v), min(longest, expiry)
    waiting = v["backlog_fraction"] * lasting.sold(stocked, longest) if backlog else 0.0
    if lasting.order(order - waiting, stocked * _ROUNDING) < math.inf:
        return None

    furthest = _furthest(v) if isinstance(v["max_cycle"], Assumed) else cap[0]
    lasts = lasting.order(order, furthest)
    needed = min(lasts, expiry)
    if needed > min(furthest, horizon or math.inf) * _ROUNDING:
        return None
    if horizon:
        needed = horizon / math.floor(horizon / needed + 1e-9)
    elif backlog:
        unstocked = lasting.sales(order / max(v["backlog_fraction"], _FEWEST_WAITING), furthest)
        needed = max(needed, min(unstocked, furthest))
    if furthest > cap[0] and needed > cap[0]:
        cap = plain_cap(v, (needed * _HEADROOM, "smallest order"))
    return Overrun(order, cap, expiry if lasts > expiry else None)


def _holds_up(v: Values) -> float:
    """Until then, demand is surely at its first level or above, and the cycle is not capped by it."""
    slope, curvature = v["demand_slope"], v["demand_curvature"]
    if slope < 0 or curvature < 0:
        return 0.0
    if v["plateau_demand"] or (v["production_rate"] and (slope or curvature)):
        return min(ramp_end_of(v), plain_cap(v)[0])
    return v["decline_start"] if v["decline_rate"] else math.inf


def _dividing(horizon: float | None, time: float) -> float:
    """The longest cycle up to `time` of which the horizon, if any, holds a whole number."""
    return horizon / max(math.ceil(horizon / time - 1e-9), 1) if horizon else time


def _furthest(v: Values) -> float:
    """How far the cycle can be stretched, with the integrals still accurate."""
    rates = v["decay_rate"] + (v["rented_decay_rate"] or 0) + v["decline_rate"] + v["cost_of_capital"]
    reach = min(LONGEST_CYCLE, LARGEST_EXPONENT / rates if rates else math.inf) / _HEADROOM
    return plain_cap(v, (max(reach, float(v["max_cycle"])), ""))[0]


def plain_cap(v: Values, cap: tuple[float, str] | None = None) -> tuple[float, str]:
    """The earliest of `cap`, which is max_cycle by default, and the times that demand sets."""
    cap = cap or (float(v["max_cycle"]), "max_cycle")
    slope, curvature, capacity = v["demand_slope"], v["demand_curvature"], v["production_rate"]
    if not (slope or curvature or v["plateau_demand"]):
        return cap
    ramp_end = ramp_end_of(v)
    ends = [(_first_negative(v["demand"], slope, curvature), "demand")]
    if capacity is not None:
        ends.append((_first_negative(capacity - v["demand"], -slope, -curvature), "production"))
    ends = [end for end in ends if end[0] < ramp_end]
    if capacity is not None and (v["plateau_demand"] or 0) > capacity:
        ends.append((ramp_end, "production"))
    return min([cap, *ends], key=lambda end: end[0])


def stock_cap(v: Values) -> tuple[float, str]:
    """The latest time at which stock can run out, and its cause: shelf_life or decay."""
    lasts = math.inf
    if v["decay_rate"] and not production_of(v) and _DECAYS.isdisjoint(varying_keys(v)):
        lasts = v["fresh_period"] + _decayed_by(v["decay_rate"] - v["decline_rate"])
        if v["own_capacity"] is not None:
            lasts += _decayed_by(rented_decay_of(v) - v["decline_rate"])
        if v["decline_rate"]:
            lasts += v["decline_start"]
    if v["shelf_life"] is not None and v["shelf_life"] <= lasts:
        return v["shelf_life"], "shelf_life"
    return lasts, "decay"


def _decayed_by(rate: float) -> float:
    return _MOST_DECAY / rate if rate > 0 else math.inf


def _first_negative(constant: float, slope: float, curvature: float) -> float:
    """Where constant + slope t + curvature t^2, positive at 0, first turns negative."""
    discriminant = slope**2 - 4 * curvature * constant
    if discriminant <= 0:
        return math.inf
    # This form of the smaller root also holds for a curvature of 0.
    divisor = math.sqrt(discriminant) - slope
    return 2 * constant / divisor if divisor > 0 else math.inf
