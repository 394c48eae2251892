"""When production lifts stock to new heights.

With decay and varying demand, stock can peak before production stops. The path that it follows while
production runs depends on the data alone, so its turning points can be cuts of the time axis.
"""

from itertools import pairwise
from typing import Any

from formulations.models.general.demand import phases
from formulations.models.general.production import surplus_over
from formulations.models.toolkit.calculus import FAST, Quadrature, Rate
from formulations.models.toolkit.roots import root_between
from formulations.models.toolkit.stock import built_up


def record_stretches(
    d: Any, production: str, plateau: bool, bends: tuple[float, float, float], nodes: int
) -> list[float]:
    """Start, end, start, end... of the stretches in which stock is the highest so far."""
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
