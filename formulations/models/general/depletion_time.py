"""When an order runs out, and when stock peaks. These take floats, since the layout precedes the block.

With decay and varying demand, stock can peak before production stops. The path that it follows while
production runs depends on the data alone, so its turning points can be cuts of the time axis.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from types import SimpleNamespace

from formulations.models.general.cycle import phases
from formulations.models.general.store import output_of, surplus_over
from formulations.models.toolkit.calculus import (
    FAST,
    NO_RATE,
    Curve,
    Quadrature,
    Rate,
    nodes_for,
    root_between,
)
from formulations.models.toolkit.stock import Flow, built_up, needed
from formulations.problems.general import ramp_end_of, rented_decay_of
from formulations.problems.keys import Values

# A search in time widens by this much decay at most, so that no exponential overflows.
_DECAY_A_STEP = 100.0

_Piece = tuple[Quadrature, Flow, tuple[float, float], Rate]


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
