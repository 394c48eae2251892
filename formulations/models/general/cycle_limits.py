"""How long an order lasts, and the longest cycle that the data allow.

These take floats, since the layout precedes the block.

With decay and varying demand, stock can peak before production stops. The path that it follows while
production runs depends on the data alone, so its turning points can be cuts of the time axis.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from types import SimpleNamespace
from typing import NamedTuple

from pyomo.common.numeric_types import RegisterNumericType

from formulations.models.general.cycle import phases
from formulations.models.general.stock import output_of, surplus_over
from formulations.models.toolkit.calculus import (
    FAST,
    NO_RATE,
    Curve,
    Flow,
    Quadrature,
    Rate,
    built_up,
    needed,
    nodes_for,
    root_between,
)
from formulations.problems.formulas.sections import varying_keys
from formulations.problems.general import ramp_end_of, rented_decay_of
from formulations.problems.keys import LARGEST_EXPONENT, LONGEST_CYCLE, Assumed, Values
from formulations.problems.uncertainty import plans_shortages

# A search in time widens by this much decay at most, so that no exponential overflows.
_DECAY_A_STEP = 100.0

_Piece = tuple[Quadrature, Flow, tuple[float, float], Rate]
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


def production_of(v: Values) -> str:
    """How production is given: as a "rate", as a "multiple" of demand, or "" if the item is bought."""
    return "rate" if v["production_rate"] else "multiple" if v["production_multiple"] else ""


def bends_of(v: Values) -> tuple[float, float]:
    """When demand stops growing, and when it starts to fall."""
    grows = v["demand_slope"] or v["demand_curvature"] or v["plateau_demand"] is not None
    return ramp_end_of(v) if grows else 0.0, v["decline_start"] if v["decline_rate"] else math.inf


class Depletion:
    """When quantities run out, in years from delivery. A time that would be after `until` is infinite."""

    def __init__(self, v: Values) -> None:
        self.v, self.d = v, SimpleNamespace(**v)
        self.production, (self.ramp_end, self.decline) = production_of(v), bends_of(v)
        self.phases = phases(self.d, 2, v["plateau_demand"] is not None, self.ramp_end, self.decline)

    def sold(self, start: float, end: float) -> float:
        """The demand between two times."""
        return self._needed(start, end, 0.0)

    def sales(self, units: float, until: float) -> float:
        """When demand has added up to `units`."""
        return self._emptied(0.0, units, 0.0, until)

    def order(self, units: float, until: float) -> float:
        """When an order of `units` is used up."""
        if self.production:
            return self._produced(units, until)
        if (switch := self._rented_until(units, until)) > until:
            return math.inf
        own = units if self.d.own_capacity is None else min(units, self.d.own_capacity)
        return self._emptied(switch, own * self._undecayed(switch), self.d.decay_rate, until)

    def left(self, units: float, time: float, stockout: float) -> float:
        """Return what is left at `time` of a delivery of `units`, which runs out at `stockout`."""
        if time >= (switch := self._rented_until(units, stockout)):
            return self._needed(time, stockout, self.d.decay_rate)
        rented = self._needed(time, min(switch, stockout), rented_decay_of(self.v))
        return self.d.own_capacity * self._undecayed(time) + rented

    def records(self, longest: float, nodes: int) -> list[float]:
        """The stretches in which production lifts stock to new heights, as start, end, start, end..."""
        d, quad, decay = self.d, Quadrature(None, nodes), Rate(self.d.decay_rate, FAST)
        vertex = -d.demand_slope / (2 * d.demand_curvature) if d.demand_curvature else 0.0
        bends = (min(max(vertex, 0.0), self.ramp_end), self.ramp_end, self.decline)
        times: list[float] = []
        opening = record = 0.0
        # Demand is monotone between these times, so stock turns at most once there.
        for start, end in pairwise(sorted({0.0, longest, *(min(bend, longest) for bend in bends)})):
            surplus = surplus_over(d, self.production, self._demand_from(start))
            stock = partial(built_up, quad, surplus, start, decay=decay, opening=opening)

            def climb(t: float, surplus: Curve = surplus, stock: Curve = stock) -> float:
                return surplus(t) - d.decay_rate * stock(t)

            turns = [root_between(climb, start, end)] if climb(start) * climb(end) < 0 else []
            for first, last in pairwise((start, *turns, end)):
                if stock(last) > record:
                    if stock(first) < record * (1 - 1e-12):
                        first = root_between(stock, first, last, record)
                    times = [*times[:-1], last] if times and times[-1] == first else [*times, first, last]
                    record = stock(last)
            opening = stock(end)
        return times

    def _rented_until(self, units: float, until: float) -> float:
        """When the part of a delivery that exceeds the own store is used up. It is 0 if all fits."""
        excess = 0.0 if self.d.own_capacity is None else units - self.d.own_capacity
        return self._emptied(0.0, excess, rented_decay_of(self.v), until)

    def _undecayed(self, time: float) -> float:
        return math.exp(-self.d.decay_rate * max(time - self.d.fresh_period, 0))

    def _produced(self, units: float, until: float) -> float:
        d, kind = self.d, self.production

        def made(end: float) -> float:
            pieces = self._pieces(0.0, end, 0.0)
            return sum(needed(quad, output_of(d, kind, one), *span, NO_RATE) for quad, one, span, _ in pieces)

        stop, level = _reaches(made, units, 0.0, until, math.inf), 0.0
        if stop > until:
            return math.inf
        for quad, flow, span, decay in self._pieces(0.0, stop, d.decay_rate):
            level = built_up(quad, surplus_over(d, kind, flow), *span, decay, level, flow.decline)
        return self._emptied(stop, level, d.decay_rate, until)

    def _emptied(self, start: float, level: float, rate: float, until: float) -> float:
        step = _DECAY_A_STEP / rate if rate else math.inf
        try:
            return _reaches(lambda end: self._needed(start, end, rate), level, start, until, step)
        except OverflowError:
            # Demand falls faster than stock decays, so some is always left.
            return math.inf

    def _needed(self, start: float, end: float, rate: float) -> float:
        level = 0.0
        for quad, flow, span, decay in reversed(list(self._pieces(start, end, rate))):
            level = needed(quad, flow, *span, decay, level)
        return level

    def _demand_from(self, time: float) -> Flow:
        return self.phases[2 if time >= self.decline else 1 if time >= self.ramp_end else 0]

    def _pieces(self, start: float, end: float, rate: float) -> Iterator[_Piece]:
        fresh = self.d.fresh_period
        bends = (bend for bend in (self.ramp_end, self.decline, fresh) if start < bend < end)
        for first, last in pairwise(sorted({start, end, *bends})):
            flow = self._demand_from(first)
            decay = Rate(rate, FAST) if rate and first >= fresh else NO_RATE
            nodes = nodes_for((decay.value + flow.decline.value) * (last - first), 2)
            yield Quadrature(None, nodes), flow, (first, last), decay


def _reaches(total: Curve, target: float, start: float, until: float, step: float) -> float:
    """When a total that rises from 0 at `start` reaches the target."""
    if target <= 0:
        return start
    early = start
    while early < until:
        late = min(early + min(step, max(early, 1.0)), until)
        if total(late) >= target:
            return root_between(total, early, late, target)
        early = late
    return math.inf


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
