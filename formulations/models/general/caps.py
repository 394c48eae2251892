"""The longest cycle that the data allow, and why."""

import math

from formulations.problems.general import ramp_end_of, rented_decay_of
from formulations.problems.keys import Values

# After this much decay, a sale takes more units than a bound can hold, so nothing is lost by stopping there.
_MOST_DECAY = 45.0


def cycle_cap(v: Values) -> tuple[float, str]:
    """The longest cycle, and its cause: max_cycle, demand or production."""
    cap = v["max_cycle"], "max_cycle"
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
    if v["decay_rate"] and v["production_rate"] is None and v["production_multiple"] is None:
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
