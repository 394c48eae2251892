"""When an order runs out, and when stock peaks. These take floats, since the layout precedes the block.

With decay and varying demand, stock can peak before production stops. The path that it follows while
production runs depends on the data alone, so its turning points can be cuts of the time axis.
"""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

from formulations.models.general.cycle import phases
from formulations.models.general.stock import output_of, surplus_over
from formulations.models.toolkit.calculus import FAST, NO_RATE, Quadrature, Rate, nodes_for, root_between
from formulations.models.toolkit.stock import Flow, built_up, needed
from formulations.problems.general import ramp_end_of, rented_decay_of
from formulations.problems.keys import Values

# A search in time widens by this much decay at most, so that no exponential overflows.
_DECAY_A_STEP = 100.0


class Depletion:
    """When quantities run out, in years from delivery. A time that would be after `until` is infinite."""

    def __init__(self, v: Values) -> None:
        self.v, self.d = v, SimpleNamespace(**v)
        self.ramp_end = ramp_end_of(v)
        self.decline = v["decline_start"] if v["decline_rate"] else math.inf
        self.phases = phases(self.d, 2, v["plateau_demand"] is not None, self.ramp_end, self.decline)

    def sold(self, start: float, end: float) -> float:
        """The demand between two times."""
        return self._needed(start, end, 0.0)

    def sales(self, units: float, until: float) -> float:
        """When demand has added up to `units`."""
        return self._emptied(0.0, units, 0.0, until)

    def order(self, units: float, until: float) -> float:
        """When an order of `units` is used up."""
        d = self.d
        if d.production_rate or d.production_multiple:
            return self._produced(units, until)
        if d.own_capacity is None or units <= d.own_capacity:
            return self._emptied(0.0, units, d.decay_rate, until)
        switch = self._emptied(0.0, units - d.own_capacity, rented_decay_of(self.v), until)
        if switch > until:
            return math.inf
        left = d.own_capacity * math.exp(-d.decay_rate * max(switch - d.fresh_period, 0))
        return self._emptied(switch, left, d.decay_rate, until)

    def left(self, units: float, time: float, stockout: float) -> float:
        """Return what is left at `time` of a delivery of `units`, which runs out at `stockout`."""
        d = self.d
        if d.own_capacity is not None and units > d.own_capacity:
            rate = rented_decay_of(self.v)
            switch = self._emptied(0.0, units - d.own_capacity, rate, stockout)
            if time < switch:
                own = d.own_capacity * math.exp(-d.decay_rate * max(time - d.fresh_period, 0))
                return own + self._needed(time, min(switch, stockout), rate)
        return self._needed(time, stockout, d.decay_rate)

    def _produced(self, units: float, until: float) -> float:
        d, kind = self.d, "rate" if self.d.production_rate else "multiple"

        def made(end: float) -> float:
            pieces = self._pieces(0.0, end, 0.0)
            return sum(
                needed(quad, output_of(d, kind, flow), *span, NO_RATE) for quad, flow, span, _ in pieces
            )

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

    def _pieces(
        self, start: float, end: float, rate: float
    ) -> Iterator[tuple[Quadrature, Flow, tuple[float, float], Rate]]:
        fresh = self.d.fresh_period
        bends = (bend for bend in (self.ramp_end, self.decline, fresh) if start < bend < end)
        for first, last in pairwise(sorted({start, end, *bends})):
            flow = self.phases[2 if first >= self.decline else 1 if first >= self.ramp_end else 0]
            decay = Rate(rate, FAST) if rate and first >= fresh else NO_RATE
            nodes = nodes_for((decay.value + flow.decline.value) * (last - first), 2)
            yield Quadrature(None, nodes), flow, (first, last), decay


def _reaches(
    total: Callable[[float], float], target: float, start: float, until: float, step: float
) -> float:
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


def record_stretches(
    d: Any, production: str, plateau: bool, bends: tuple[float, float, float], nodes: int
) -> list[float]:
    """The stretches in which production lifts stock to new heights, as start, end, start, end..."""
    quad, decay = Quadrature(None, nodes), Rate(d.decay_rate, FAST)
    ramp_end, decline_start, longest = bends
    ramp, level, decline = phases(d, 2, plateau, ramp_end, decline_start)
    vertex = min(max(-d.demand_slope / (2 * d.demand_curvature), 0), ramp_end) if d.demand_curvature else 0
    # Demand is monotone in each section, so stock turns at most once in it.
    sections = zip(
        (ramp, ramp, level, decline), pairwise((0, vertex, ramp_end, decline_start, longest)), strict=True
    )

    times: list[float] = []
    opening = record = 0.0
    for demand, (start, end) in sections:
        if end <= start:
            continue
        surplus = surplus_over(d, production, demand)

        def stock(t: float, surplus: Any = surplus, start: float = start, opening: float = opening) -> float:
            return built_up(quad, surplus, start, t, decay, opening)

        def climb(t: float, surplus: Any = surplus, stock: Any = stock) -> float:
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
